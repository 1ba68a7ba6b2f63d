"""Seeded instances, small enough for brute force, that between them use every feature of the model."""

import dataclasses
import math

import numpy as np

from bmtd.core.design import Design
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from tests.brute import all_designs

NAMES = ("Aston", "Bray", "Cork", "Derby")


def tiny_problem(seed, *, carrier=False, **section_changes):
    """Return the instance of this seed, with a scale. Keywords change its settings as `Problem.changed` does.

    Some seeds are infeasible under some topologies, or all. To have none that is, pass `**UNCONSTRAINED`.
    `carrier` adds some of vehicles, promises and the costs of changing today's network to the same instance.
    """
    rng = np.random.default_rng([2605, seed])
    size = int(rng.integers(3, 5))
    nodes = NAMES[:size]
    hubs = tuple(nodes[i] for i in rng.permutation(size)[: 3 if rng.random() < 0.4 else 2])
    distances = rng.uniform(40, 400, (size, size)).round()
    if rng.random() < 0.3:
        distances = np.minimum(distances, distances.T)
    network = Network(nodes, distances, candidate_hubs=hubs)
    served = _served(rng, size, pairs=4 if len(hubs) == 3 else int(rng.integers(4, 7)))
    scenarios = _scenarios(rng, network, served)
    settings = Settings.model_validate(_settings(rng, network, served))
    problem = Problem(network, scenarios, settings, served, scenarios.demand.mean(axis=0), f"tiny-{seed}")
    if carrier:
        problem = _for_a_carrier(problem, np.random.default_rng([2606, seed]))
    if seed % 3 == 2:
        problem = _with_binding_limit(problem, kind=seed // 3 % 4)
    if carrier and seed % 3 == 1 and problem.promise is not None:
        problem = _with_binding_share(problem)
    return problem.changed(**section_changes)


UNCONSTRAINED = {
    "risk": dict.fromkeys(
        ("min_service_reliability", "min_hold_reliability", "max_cvar", "max_cost", "min_on_time_share")
    ),
    "require": {
        "open_hubs": (),
        "closed_hubs": (),
        "capacity": {},
        "direct_links": (),
        "no_direct_links": (),
    },
}


def _with_binding_limit(problem, kind):
    """Set one limit halfway between what the MAHS optimum does without it and the best that can be done."""
    weights = {"cost": 0.4, "cvar": 0.5 if kind == 3 else 0.03, "emission": 0.05}
    free = problem.changed(weights=weights | {"late": 0.0, "hold": 0.0}, **UNCONSTRAINED)
    designs = all_designs(free, "MAHS")
    rank = math.ceil(0.75 * len(problem.scenarios)) - 1
    key, values, chance = [
        ("service_target", np.sort(designs.arrival)[:, rank], {"min_service_reliability": 0.75}),
        ("hold_limit", np.sort(designs.hold, axis=1)[:, rank].max(axis=1), {"min_hold_reliability": 0.75}),
        ("max_cvar", designs.cvar_arrival, {}),
        ("max_cost", designs.expected_cost, {}),
    ][kind]
    limit = float(values[0] + values.min()) / 2 * 1.0001  # not on a knife's edge where the two are the same
    return free.changed(risk={key: limit} | chance, weights={"late": 0.01, "hold": 0.01})


def _with_binding_share(problem):
    """Ask for an on-time share halfway between that of the DMAHS optimum and the best that can be had."""
    shares = all_designs(problem, "DMAHS").on_time_share
    return problem.changed(
        risk={"min_on_time_share": float(shares[0] + shares.max()) / 2 if len(shares) else 0.5}
    )


def _for_a_carrier(problem, rng):
    nodes, hubs = problem.network.nodes, problem.network.candidate_hubs

    def one_or_by(keys, low, high):
        values = rng.uniform(low, high, len(keys)).round(2).tolist()
        return dict(zip(keys, values, strict=True)) if rng.random() < 0.4 else values[0]

    if rng.random() < 0.8:
        kinds = ("direct", "spoke", "hub_link")
        vehicles = {"capacity": one_or_by(kinds, 8, 70), "cost": one_or_by(kinds, 0.1, 0.6)}
        vehicles |= [{}, {"spot": 1.0}, {"spot": one_or_by(kinds, 1.1, 4)}][rng.choice(3, p=[0.4, 0.1, 0.5])]
        problem = problem.changed(
            vehicles=vehicles, costs={"transport": float(rng.choice([0.0, 0.0, 0.005]))}
        )
    if rng.random() < 0.7:
        by_pair = {node: dict(zip(nodes, rng.uniform(3, 16, 4).tolist(), strict=False)) for node in nodes}
        problem = problem.changed(
            risk={"promise": by_pair if rng.random() < 0.5 else float(rng.uniform(4, 14))}
        )
    if problem.promise is not None and rng.random() < 0.6:
        problem = problem.changed(costs={"late_parcel": float(rng.uniform(0.5, 8))})
    if rng.random() < 0.6:
        today = Design.fully_connected(nodes, problem.served)
        is_open = [hub for hub in problem.network.candidates if rng.random() < 0.5]
        capacity = {hub: max(problem.levels[hub], default=None) for hub in is_open}
        problem = dataclasses.replace(
            problem, today=dataclasses.replace(today, capacity=capacity).under(Topology.DMAHS)
        )
        problem = problem.changed(
            costs={"opening": one_or_by(hubs, 0, 120), "closing": one_or_by(hubs, 0, 200)}
        )
    return problem


def _served(rng, size, pairs):
    eligible = np.ones((size, size), dtype=bool) if rng.random() < 0.35 else ~np.eye(size, dtype=bool)
    served = np.zeros(size * size, dtype=bool)
    served[rng.choice(np.flatnonzero(eligible), pairs, replace=False)] = True
    return served.reshape(size, size)


def _scenarios(rng, network, served):
    count, size = int(rng.choice([1, 4, 5, 6, 7], p=[0.08, 0.23, 0.23, 0.23, 0.23])), network.size
    shape = (count, size, size)
    day = rng.lognormal(0, 0.3, (count, 1, 1))
    demand = (1.0 + rng.poisson(rng.uniform(5, 30, (size, size)) * day)) * served
    if count > 1 and rng.random() < 0.5:
        demand[1:] *= rng.random(shape)[1:] > 0.3
        if rng.random() < 0.3:
            demand[-1] = 0
    # Some arcs are far slower than their length suggests, so that a detour can be the quick way.
    pace = rng.choice([1.0, 2.5], (size, size), p=[0.75, 0.25])
    travel = network.distances / 60 * pace * rng.lognormal(0, 0.25, shape)
    cost = rng.lognormal(0, 0.2, (count, 3, size, size) if rng.random() < 0.3 else count)
    return Scenarios(demand, travel, rng.uniform(0.6, 1, (count, size)), cost)


def _settings(rng, network, served):
    nodes, hubs = network.nodes, network.candidate_hubs

    def chance(probability):
        return bool(rng.random() < probability)

    def one_of(*values):
        return values[rng.integers(len(values))]

    def amount(high, zero=0.2):
        return 0.0 if chance(zero) else float(rng.uniform(0.1, 1) * high)

    def per_hub(high):
        return {hub: amount(high) for hub in hubs} if chance(0.3) else amount(high)

    def per_pair(high):
        return {i: {j: amount(high) for j in nodes} for i in nodes} if chance(0.3) else amount(high)

    def levels(count):
        return tuple(float(level) for level in rng.choice([20, 30, 45, 70, 110], count, replace=False))

    def sometimes(probability, value):
        return value if chance(probability) else None

    min_hubs = one_of(0, 1, 1, 1, 2)
    grid = one_of(
        (), levels(1), levels(2), levels(2), levels(2), {hub: levels(rng.integers(3)) for hub in hubs}
    )
    target, limit = sometimes(0.85, float(rng.uniform(8, 20))), sometimes(0.85, float(rng.uniform(0.8, 4)))
    weights = {name: amount(0.5, zero=0.25) for name in ("cvar", "emission", "late", "hold")}
    weights = (
        {"cost": 1.0} if chance(0.1) else weights | {"cost": amount(1, zero=0.1 * (weights["cvar"] > 0))}
    )

    pairs = [(nodes[i], nodes[j]) for i, j in rng.permutation(np.argwhere(served))]
    requirements = {
        "open_hubs": hubs[:1],
        "closed_hubs": hubs[-1:],
        "capacity": {hubs[0]: 55.0},
        "direct_links": pairs[:1],
        "no_direct_links": pairs[-1:],
    }
    return {
        "design": {
            "min_hubs": min_hubs,
            "max_hubs": one_of(None, None, 2, max(min_hubs, 1)),
            "max_allocations": one_of(1, 2, 2, 2),
            "capacity_levels": grid,
        },
        "costs": {
            "node": amount(20),
            "hub": per_hub(60),
            "direct_link": per_pair(300),
            "hub_link": per_pair(30),
            "spoke": per_pair(20),
            "capacity": amount(1.5),
            "capacity_basis": one_of("installed", "effective"),
            "sorting": amount(0.4),
            "transport": 0.02,
            "collection": one_of(1.0, 1.0, 1.5),
            "transfer": one_of(0.2, 0.4, 0.7),
            "distribution": one_of(1.0, 1.0, 1.25),
            "emission_rate": amount(0.002),
            "emission_price": amount(2),
        },
        "times": {
            "speed": 60.0,
            "handling": amount(0.6),
            "congestion": per_hub(0.5),
            "congestion_power": one_of(1.0, 1.28, 2.0, 2.0, 3.0),
        },
        "risk": {
            "alpha": one_of(0.0, 0.5, 0.6, 0.7, 0.75, 0.9),
            "service_target": target,
            "hold_limit": limit,
            "hold_penalty": one_of("any", "sum"),
            "min_service_reliability": sometimes(0.25 * (target is not None), one_of(0.5, 0.75, 1.0)),
            "min_hold_reliability": sometimes(0.25 * (limit is not None), one_of(0.5, 0.75, 1.0)),
            "max_cvar": sometimes(0.12, float(rng.uniform(9, 20))),
            "max_cost": sometimes(0.12, float(rng.uniform(500, 1300))),
        },
        "weights": weights,
        "scale": {"cost": (400.0, 1400.0), "cvar": (6.0, 26.0), "emission": (10.0, 60.0)},
        "require": {key: value for key, value in requirements.items() if chance(0.07)},
    }
