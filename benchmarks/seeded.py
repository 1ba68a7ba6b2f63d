"""Simulated problems that are too large for brute force, and small enough to solve by the hundred."""

import numpy as np

import bmtd


def seeded_problem(seed: int, nodes: tuple[int, int] = (6, 12), *, carrier: bool = False) -> bmtd.Problem:
    """Return this seed's problem, of a size within `nodes`. A `carrier` has vehicles, promises or both."""
    rng = np.random.default_rng([2608, seed])
    size, count = int(rng.integers(nodes[0], nodes[1] + 1)), int(rng.choice([5, 10, 20]))
    names, others, shape = [f"n{i}" for i in range(size)], 1 - np.eye(size), (count, size, size)
    points, mass = rng.uniform(0, 600, (size, 2)), rng.lognormal(0, 0.5, size)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    flows = 20 * np.outer(mass, mass) * others
    demand = rng.poisson(flows * rng.lognormal(0, 0.2, (count, 1, 1))).astype(float)
    travel = distances / 60 * rng.lognormal(0, 0.15, shape)
    scenarios = bmtd.Scenarios(
        demand, travel, rng.uniform(0.7, 1, (count, size)), rng.lognormal(0, 0.1, count)
    )
    total, slowest = float(flows.sum()), float(distances.max()) / 60
    settings = {
        "design": {"max_hubs": 3, "capacity_levels": [round(total * each) for each in (0.15, 0.3, 0.5)]},
        "costs": {
            "hub": total * rng.uniform(0.2, 1.5),
            "direct_link": rng.uniform(50, 300),
            "hub_link": rng.uniform(0, 100),
            "spoke": rng.uniform(0, 60),
            "capacity": rng.uniform(0.5, 4),
            "sorting": 0.1,
            "transport": 0.02,
            "transfer": rng.uniform(0.3, 0.9),
        },
        "times": {"handling": 0.3, "congestion": rng.uniform(0, 0.1)},
        "risk": {
            "alpha": 0.8,
            "service_target": slowest * rng.uniform(1.2, 2),
            "hold_limit": rng.uniform(2, 5),
        },
    }
    if carrier:
        settings["weights"] = {"cost": 1}
        if seed % 3 != 0:
            settings["vehicles"] = {"capacity": rng.uniform(40, 150), "cost": 1.3}
            settings["costs"] |= {"transport": 0, "direct_link": 0}
        if seed % 3 != 1:
            settings["risk"] |= {"promise": slowest * rng.uniform(1, 1.6), "min_on_time_share": 0.9}
    hubs = 3 if carrier else int(rng.integers(3, 5))
    given = {"nodes": names, "distances": distances, "candidate_hubs": hubs, "scenarios": scenarios}
    return bmtd.make_problem(**given, settings=settings, name=f"seeded-{seed}")
