"""Seeded problems for brute force that mix every setting with awkward numbers.

They have ties, zeros, non-metric and asymmetric arcs, self-flows, limits that are met exactly, and up to
four open hubs. About half also have numbers of very different size, from 1e-12 to 1e9.
"""

import dataclasses
import math

import numpy as np

from bmtd.core.design import Design
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings, Weights
from bmtd.core.topology import Topology
from tests.brute import all_designs, single_allocations
from tests.units import in_other_units

# Candidate hubs, the most that may open, served pairs, and the most levels of a hub.
SHAPES = (
    (2, 1, 8, 3),
    (4, 1, 6, 3),
    (2, 2, 5, 2),
    (2, 2, 3, 3),
    (3, 2, 4, 2),
    (3, 3, 3, 2),
    (3, 3, 4, 1),
    (4, 4, 3, 1),
)
DENSE_SHAPES = ((4, 2, 3, 9), (5, 3, 2, 7), (4, 4, 1, 7), (3, 3, 2, 8))  # with the nodes last, and no pairs
KINDS = ("direct", "spoke", "hub_link")


def mixed_problem(seed, *, carrier=False, extreme=None, dense=False, research=False):
    """Return the problem of this seed, with a scale. It may be infeasible under some topologies, or all.

    `carrier` adds vehicles, promises and costs of change. `extreme` turns the numbers of very different
    size on or off; by default the seed decides. A `dense` problem has more nodes and serves most pairs, so
    brute force can only list its `single_allocations`. `research` adds unequal probabilities, limits by hub,
    handling by node, direct sorting, one-off sums, whole spot vehicles and empty runs.
    """
    draw = _Draw(np.random.default_rng([2607, seed]), seed % 2 == 1 if extreme is None else extreme)
    problem = _problem(draw, f"mixed-{seed}", dense)
    if carrier:
        problem = _for_a_carrier(draw, problem)
    if research:
        problem = _for_research(draw, problem)
    if draw.extreme and draw.chance(0.6):
        factors = {
            "money": (1e-9, 1e-3, 1, 1e6),
            "hours": (1 / 24, 1, 60, 3600),
            "parcels": (1e-12, 1e-3, 1, 1e6),
        }
        problem = in_other_units(problem, **{name: draw.one_of(*each) for name, each in factors.items()})
    problem = _with_requirements(draw, _with_goals(draw, problem, carrier, dense))
    return _with_limits_by_hub(draw, problem) if research else problem


class _Draw:
    def __init__(self, rng, extreme):
        self.rng, self.extreme, self.whole = rng, extreme, rng.random() < 0.4

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def one_of(self, *values):
        return values[self.rng.integers(len(values))]

    def numbers(self, high, shape=(), zero=0.0, outliers=(1e-12, 1e-6, 1e4, 1e9)):
        """Return numbers up to `high`: few distinct ones where ties are wanted, and now and then outliers."""
        values = self.rng.integers(1, 4, shape) / 3 if self.whole else self.rng.uniform(0.05, 1, shape)
        values = high * values * (self.rng.random(shape) >= zero)
        if self.extreme and self.chance(0.12):
            values = values * np.where(
                self.rng.random(shape) < (0.25 if shape else 1), self.one_of(*outliers), 1
            )
        return values

    def amount(self, high, zero=0.3, **options):
        return float(self.numbers(high, (), zero, **options))

    def by(self, keys, high, zero=0.3, **options):
        """Return one value, or a table by these keys."""
        if self.chance(0.6):
            return self.amount(high, zero, **options)
        return dict(zip(keys, self.numbers(high, (len(keys),), zero, **options).tolist(), strict=True))

    def by_pair(self, nodes, high, zero=0.3):
        if self.chance(0.6):
            return self.amount(high, zero)
        table = self.numbers(high, (len(nodes), len(nodes)), zero).tolist()
        return {node: dict(zip(nodes, row, strict=True)) for node, row in zip(nodes, table, strict=True)}

    def among(self, values):
        """Return a limit that some of these values meet: one of them exactly, or a little more or less."""
        value = np.quantile(values, self.one_of(0, 0.02, 0.1, 0.3, 0.6), method="lower")
        return float(value * self.one_of(1, 1, 1.03, 0.999))


def _problem(draw, name, dense):
    rng, (candidates, most, pairs, levels) = draw.rng, draw.one_of(*SHAPES)
    size = int(rng.integers(max(candidates, 3), 7))
    if dense:
        candidates, most, levels, size = draw.one_of(*DENSE_SHAPES)
        pairs = int(rng.integers(size * (size - 1) // 2, size * (size - 1) + 1))
    nodes = tuple(f"n{i}" for i in range(size))
    hubs = tuple(nodes[i] for i in rng.permutation(size)[:candidates])
    distances = draw.numbers(120, (size, size), zero=draw.one_of(0, 0, 0.15))
    if draw.chance(0.4):
        points = rng.uniform(0, 100, (size, 2))
        distances = np.linalg.norm(points[:, None] - points, axis=2)
    # Most pairs share an end, so that its allocations can run out.
    busy = np.arange(size) == rng.integers(size)
    odds = (1 + 9.0 * (busy[:, None] | busy)) * np.where(np.eye(size), draw.one_of(1e-9, 1e-9, 1), 1)
    served = np.zeros((size, size), dtype=bool)
    served.flat[rng.choice(size * size, pairs, replace=False, p=(odds / odds.sum()).ravel())] = True

    count = draw.one_of(1, 2, 3, 5, 8)
    shape = (count, size, size)
    demand = draw.numbers(60, shape, zero=draw.one_of(0, 0, 0.4)) * served
    travel = draw.numbers(9, shape) if draw.chance(0.4) else distances / 60 * draw.numbers(3, shape)
    reliability = draw.numbers(0.6, (count, size), outliers=(1,)) + 0.4
    if draw.extreme and draw.chance(0.12):
        reliability[rng.random(reliability.shape) < 0.2] = 2.5e-5
    multiplier = draw.numbers(2, (count, 3, size, size) if draw.chance(0.25) else (count,), zero=0.05)
    world = Scenarios(
        demand, travel, np.minimum(reliability, 1) if draw.chance(0.7) else np.ones((count, size)), multiplier
    )

    def grid():
        return tuple(draw.numbers(120, (draw.one_of(0, 1, levels, levels),)).tolist())

    fewest = draw.one_of(0, 1, 1, most)
    settings = {
        "design": {
            "min_hubs": fewest,
            "max_hubs": most,
            "max_allocations": draw.one_of(1, 2, 2, 2, 3),
            "capacity_levels": {hub: grid() for hub in hubs} if draw.chance(0.5) else grid(),
        },
        "costs": {
            "node": draw.amount(20),
            "hub": draw.by(hubs, draw.one_of(5, 80)),
            "direct_link": draw.by_pair(nodes, 200),
            "hub_link": draw.by_pair(nodes, 30, zero=0.5),
            "spoke": draw.by_pair(nodes, 20, zero=0.5),
            "capacity": draw.amount(0.6),
            "capacity_basis": draw.one_of("installed", "effective"),
            "sorting": draw.amount(0.4),
            "transport": draw.amount(0.06, zero=0.05),
            "collection": draw.one_of(1.0, 1.0, 0.0, 0.5, 3.0),
            "transfer": draw.one_of(0.0, 0.2, 0.7, 1.0),
            "distribution": draw.one_of(1.0, 1.0, 0.0, 2.0),
            "emission_rate": draw.amount(0.01),
            "emission_price": draw.amount(2, zero=0.6),
        },
        "times": {
            "handling": draw.amount(1.5),
            "congestion": draw.by(hubs, 0.9),
            "congestion_power": draw.one_of(1.0, 1.5, 2.0, 2.0, 4.0, 7.0 if draw.extreme else 3.0),
        },
        "risk": {"alpha": draw.one_of(0.0, 0.3, 0.5, 0.9, 0.999), "hold_penalty": draw.one_of("any", "sum")},
        "weights": {"late": 1.0},
    }
    network = Network(nodes, distances, candidate_hubs=hubs)
    return Problem(network, world, Settings.model_validate(settings), served, demand.mean(axis=0), name)


def _for_a_carrier(draw, problem):
    nodes, hubs = problem.network.nodes, problem.network.candidate_hubs
    if draw.chance(0.8):
        # No lane needs more vehicles than a float can count.
        capacity = draw.by(KINDS, 75, zero=0, outliers=(1e-3, 1e4, 1e9))
        spot = draw.one_of(1.0, 1.5, 1.5, 2.0, {"direct": 4.0, "hub_link": 1.1}, 1e6 if draw.extreme else 3.0)
        vehicles = {"capacity": capacity, "cost": draw.by(KINDS, 1.5, zero=0.05), "spot": spot}
        problem = problem.changed(vehicles=vehicles, costs={"transport": draw.amount(0.02, zero=0.7)})
    if draw.chance(0.75):
        promise = draw.by_pair(nodes, 15, zero=0.05)
        problem = problem.changed(risk={"promise": promise}, costs={"late_parcel": draw.amount(6, zero=0.4)})
    if draw.chance(0.6):
        is_open = [hub for hub in problem.network.candidates if draw.chance(0.5)]
        today = dataclasses.replace(
            Design.fully_connected(nodes, problem.served),
            topology=Topology.DMAHS,
            capacity={hub: max(problem.levels[hub], default=None) for hub in is_open},
        )
        costs = {"opening": draw.by(hubs, 90), "closing": draw.by(hubs, 150)}
        problem = dataclasses.replace(problem, today=today).changed(costs=costs)
    return problem


def _for_research(draw, problem):
    nodes, hubs = problem.network.nodes, problem.network.candidate_hubs
    if draw.chance(0.75):
        odds = draw.numbers(1, (len(problem.scenarios),), outliers=(1e-3,))
        world = dataclasses.replace(problem.scenarios, probability=odds / odds.sum())
        problem = dataclasses.replace(problem, scenarios=world)
    costs = {"direct_sorting": draw.amount(1, zero=0.5)}
    if problem.today is not None:
        units = {"days_per_year": 250, "write_off_years": 8, "discount_rate": draw.one_of(0, 0.07)}
        problem = dataclasses.replace(problem, provenance={"units": units})
        costs |= {"opening_once": draw.by(hubs, 1e5), "closing_once": draw.by(hubs, 1e5)}
    if (vehicles := problem.settings.vehicles) is not None:
        few = problem.pair_demand.sum(axis=0).max() < 4 * min(vehicles.by_leg("capacity"))  # for brute force
        empty = draw.one_of(None, 0.6) if few and not draw.extreme else None
        problem = problem.changed(vehicles={"whole_spot": draw.chance(0.3), "empty": empty})
    return problem.changed(costs=costs, times={"handling": draw.by(nodes, 1.5)})


def _with_limits_by_hub(draw, problem):
    limit, hubs = problem.settings.risk.hold_limit, problem.network.candidate_hubs
    if limit is not None and draw.chance(0.7):
        problem = problem.changed(
            risk={"hold_limit": {hub: limit * draw.one_of(0.5, 1, 1, 3) for hub in hubs}}
        )
    if limit is not None and draw.chance(0.4):
        shares = {hub: draw.one_of(0.0, 0.5, 0.8, 1.0) for hub in hubs}
        problem = problem.changed(risk={"min_hold_reliability": shares})
    return problem


def _with_goals(draw, problem, carrier, dense):
    """Set weights, a scale and limits that suit what the designs can do."""
    designs, risk, scale = single_allocations(problem) if dense else all_designs(problem, "DMAHS"), {}, {}
    figures = {"cost": designs.expected_cost, "cvar": designs.cvar_arrival, "emission": designs.emission}
    style = draw.one_of("own units", "range", "range", "near the best")
    for name, values in figures.items():
        low = float(values.min())
        high = float(values.max() if style == "range" else np.quantile(values, 0.1))
        scale[name] = (0.0, 1.0) if style == "own units" else (low, high if high > low * 1.0001 else low)
    weights = {name: draw.amount(0.9, zero=0.4, outliers=(1e-4, 1e3)) for name in Weights.model_fields}
    if draw.chance(0.7):
        risk["service_target"] = draw.among(
            designs.arrival.max(axis=1) if draw.chance(0.5) else designs.arrival
        )
        risk["min_service_reliability"] = draw.one_of(None, None, None, 0.5, 0.8, 1.0)
    if draw.chance(0.7):
        holds = designs.hold[designs.hold > 0]
        risk["hold_limit"] = draw.among(holds) if holds.size and draw.chance(0.85) else 0.0
        risk["min_hold_reliability"] = draw.one_of(None, None, None, 0.5, 0.8, 1.0)
    for key, name in (("max_cvar", "cvar"), ("max_cost", "cost")):
        risk[key] = draw.among(figures[name]) if draw.chance(0.15) else None
    if carrier and not math.isnan(designs.on_time_share[0]) and draw.chance(0.6):
        share = 1 - draw.among(1 - designs.on_time_share)
        risk["min_on_time_share"] = min(share, 1.0) if share > 1e-6 else 0.0
    return problem.changed(
        risk=risk, scale=scale, weights=weights if any(weights.values()) else {"cost": 1.0}
    )


def _with_requirements(draw, problem):
    nodes, hubs = problem.network.nodes, problem.network.candidate_hubs
    pairs = [(nodes[i], nodes[j]) for i, j in draw.rng.permutation(np.argwhere(problem.served))]
    levels = [level for each in problem.grid.values() for level in each]
    requirements = {
        "open_hubs": hubs[:1],
        "closed_hubs": hubs[-1:],
        "capacity": {hubs[0]: 0.8 * max(levels, default=problem.total_demand or 1.0)},
        "direct_links": pairs[:1],
        "no_direct_links": pairs[-1:],
    }
    return problem.changed(require={key: value for key, value in requirements.items() if draw.chance(0.08)})


def verdict(outcome, best, tolerance):
    """Say what is wrong with an outcome, given the true optimum; nothing if it is right or unproven."""
    if best == math.inf:
        return "a design where there is none" if outcome.design else None
    unit = max(1.0, abs(best))
    if outcome.status == "infeasible":
        return "called infeasible"
    if outcome.bound is not None and outcome.bound > best + 1e-6 * unit:
        return f"a bound of {outcome.bound:.9g} above the optimum"
    if outcome.score is not None and outcome.score < best - 1e-8 * unit:
        return f"a score of {outcome.score:.9g} below the optimum"
    if outcome.status == "optimal" and outcome.score > best + (1.001 * tolerance + 1e-8) * unit:
        return f"{outcome.score:.9g} called optimal"
    return None
