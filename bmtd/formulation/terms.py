"""Each term of the model, once: what a leg, a hub and a link cost, emit, carry and take.

The Pyomo blocks, the bounds and the heuristics all take their numbers from here. Only the evaluator
has its own, on purpose. Costs and emissions are means over the scenarios. Pairs are in the order of
`problem.pairs`, and `hubs` is a list of node indices.

A direct route is one leg. Any other is a collection, a hub link and a distribution, and a visit to each
distinct hub; on a route through one hub, the hub link leads from the hub to itself and adds nothing.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK

Hubs = Sequence[int] | Ints
Hours = TypeVar("Hours", float, Floats)


class ByLeg(NamedTuple):
    """One array for each kind of leg, in the order of `LegKind`."""

    direct: Floats
    collection: Floats
    hub_link: Floats
    distribution: Floats


# What a pair adds on a leg. `start` and `end` are node indices that broadcast to (pair, ...), or to
# (1, ...) where all pairs share the arcs.


def leg_length(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return the arcs' distances, with the factor of this kind of leg."""
    costs = problem.settings.costs
    factor = dict(zip(LegKind, (1.0, costs.collection, costs.transfer, costs.distribution), strict=True))
    return factor[kind] * problem.network.distances[start, end]


def emission_per_length(problem: Problem) -> Floats:
    """Return (pair,)."""
    return problem.settings.costs.emission_rate * mean_load(problem)


def cost_per_length(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (pair, ...): transport and the price of emission. The other axes are 1 unless κ is by arc."""
    costs, multiplier, parcels = problem.settings.costs, problem.scenarios.cost, load(problem)
    if multiplier.ndim == 1:
        priced = _by_pair(parcels @ multiplier, start)
    elif len(by_arc := np.moveaxis(multiplier[:, kind.vehicle, start, end], 0, 1)) == 1:
        priced = np.tensordot(parcels, by_arc[0], axes=1)
    else:
        priced = np.einsum("pb,pb...->p...", parcels, by_arc)
    emitted = _by_pair(emission_per_length(problem), start)
    return costs.transport / len(multiplier) * priced + costs.emission_price * emitted


def leg_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (pair, ...). A direct leg includes its link, which no other pair shares."""
    cost = cost_per_length(problem, kind, start, end) * leg_length(problem, kind, start, end)
    return cost + problem.direct_link_cost[start, end] if kind is LegKind.DIRECT else cost


def leg_emission(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (pair, ...)."""
    return _by_pair(emission_per_length(problem), start) * leg_length(problem, kind, start, end)


def by_leg(term: Callable[[Problem, LegKind, Ints, Ints], Floats], problem: Problem, hubs: Hubs) -> ByLeg:
    """Return a term for every leg over these hubs: (pair,), (pair, hub), (pair, hub, hub), (pair, hub)."""
    (origins, destinations), hubs = problem.pairs, _indices(hubs)
    return ByLeg(
        term(problem, LegKind.DIRECT, origins, destinations),
        term(problem, LegKind.COLLECTION, origins[:, None], hubs[None]),
        term(problem, LegKind.HUB_LINK, hubs[None, :, None], hubs[None, None]),
        term(problem, LegKind.DISTRIBUTION, hubs[None], destinations[:, None]),
    )


def visit_cost(problem: Problem) -> Floats:
    """Return (pair,): what the pair pays at each distinct hub of its route."""
    return problem.settings.costs.sorting * mean_load(problem)


# Fixed costs.


def constant_cost(problem: Problem) -> float:
    """Return what every design pays, in FC too. That includes closing all of today's hubs: see `hub_cost`."""
    return problem.settings.costs.node * problem.network.size + sum(problem.closing_cost.values())


def hub_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (hub,): what it adds to have the hub open; below 0 where closing it costs more."""
    opening, closing = problem.opening_cost, problem.closing_cost
    added = [problem.hub_cost[hub] + opening.get(hub, 0.0) - closing.get(hub, 0.0) for hub in hubs]
    return np.array(added, dtype=np.float64)


def level_cost(problem: Problem, hub: int) -> Floats:
    """Return the cost of each of `problem.levels[hub]`."""
    costs = problem.settings.costs
    share = problem.scenarios.reliability[:, hub].mean() if costs.capacity_basis == "effective" else 1.0
    return costs.capacity * share * np.array(problem.levels[hub], dtype=np.float64)


def spoke_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (node, hub): paid once for both directions, where a route uses the spoke."""
    return problem.spoke_cost[:, _indices(hubs)]


def hub_link_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (first hub, last hub): paid once, where a route uses the link; 0 from a hub to itself."""
    return problem.hub_link_cost[np.ix_(_indices(hubs), _indices(hubs))]


# Vehicles. A lane with n ≥ 1 of them and a flow f(b), the `load` of the pairs that drive it, costs
# n · vehicle_cost + Σ_b spot_cost(b) · max(0, f(b) − n · capacity). These need `[vehicles]`.


class Lanes(NamedTuple):
    """Every lane that a route over a list of hubs can drive, and the lane of each leg: −1 if it stays put."""

    kind: Ints  # (lane,): a position in `LegKind`
    start: Ints  # (lane,): a node
    end: Ints  # (lane,)
    capacity: Floats  # (lane,): the parcels in a vehicle
    vehicle_cost: Floats  # (lane,)
    spot_cost: Floats  # (lane, scenario)
    direct: Ints  # (pair,)
    collection: Ints  # (node, hub)
    hub_link: Ints  # (first hub, last hub)
    distribution: Ints  # (node, hub)


def vehicle_capacity(problem: Problem, kind: LegKind) -> float:
    """Return the parcels in a vehicle."""
    return _of_vehicles(problem, kind, "capacity")


def vehicle_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return the expected cost of one scheduled vehicle on each of these arcs."""
    return _trip_cost(problem, kind, start, end).sum(axis=-1)


def spot_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (..., scenario): what a parcel that goes by spot hire in a scenario adds to expected cost."""
    markup = _of_vehicles(problem, kind, "spot") / vehicle_capacity(problem, kind)
    return markup * _trip_cost(problem, kind, start, end)


def lanes(problem: Problem, hubs: Hubs) -> Lanes:
    """Return the lanes over these hubs with their prices, numbered kind by kind."""
    hubs, nodes = _indices(hubs), np.arange(problem.network.size)[:, None]
    legs = problem.pairs, (nodes, hubs), (hubs[:, None], hubs), (hubs, nodes)
    columns, numbers, count = [], [], 0
    for position, (kind, ends) in enumerate(zip(LegKind, legs, strict=True)):
        starts, stops = np.broadcast_arrays(*ends)
        start, end = starts[moves := starts != stops], stops[moves]
        same = np.ones(len(start), dtype=np.int64)
        prices = vehicle_cost(problem, kind, start, end), spot_cost(problem, kind, start, end)
        columns.append((position * same, start, end, vehicle_capacity(problem, kind) * same, *prices))
        numbers.append(np.where(moves, count + moves.cumsum().reshape(moves.shape) - 1, -1))
        count += len(start)
    return Lanes._make([*map(np.concatenate, zip(*columns, strict=True)), *numbers])


def _trip_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (..., scenario): a vehicle's cost in each scenario, times that scenario's probability."""
    multiplier = problem.scenarios.cost
    by_arc = (
        multiplier if multiplier.ndim == 1 else np.moveaxis(multiplier[:, kind.vehicle, start, end], 0, -1)
    )
    trip = _of_vehicles(problem, kind, "cost") * problem.network.distances[start, end]
    return trip[..., None] * by_arc / len(multiplier)


def _of_vehicles(problem: Problem, kind: LegKind, key: str) -> float:
    assert problem.settings.vehicles is not None
    return problem.settings.vehicles.by_leg(key)[kind.vehicle]


# Promises. A pair's `load` in a scenario is late if the pair arrives after its `promise`.


def promise(problem: Problem) -> Floats:
    """Return (pair,): the latest arrival that is on time, in hours, with the room that rounding needs."""
    given = np.full(len(load(problem)), np.inf) if problem.promise is None else problem.promise
    return given * (1 + LIMIT_SLACK)


def late_parcel_cost(problem: Problem) -> float:
    """Return what a parcel that is late in one scenario adds to expected cost."""
    return problem.settings.costs.late_parcel / len(problem.scenarios)


def fewest_on_time(problem: Problem) -> float:
    """Return how many parcels must be on time, summed over pairs and scenarios; 0 without a limit."""
    share = problem.settings.risk.min_on_time_share or 0.0
    return share / (1 + LIMIT_SLACK) * float(load(problem).sum())


# Loads and times.


def load(problem: Problem) -> Floats:
    """Return (pair, scenario): the parcels that a pair adds to each hub it passes. Do not write to it."""
    return problem.pair_demand


def mean_load(problem: Problem) -> Floats:
    """Return (pair,)."""
    return load(problem).mean(axis=1)


def leg_hours(problem: Problem, hubs: Hubs, *, direct: bool = True) -> ByLeg:
    """Return the hours of each leg with its handling, so that a route's time on the way is their sum.

    The axes are: direct (pair, scenario), collection (node, hub, scenario), hub link (first hub, last hub,
    scenario) and distribution (node, hub, scenario). A pair's time counts only where its `load` is above 0.
    Without `direct` that array, which is large and the same for all hubs, is left empty.
    """
    travel, handling, hubs = problem.scenarios.travel_by_arc, problem.settings.times.handling, _indices(hubs)
    nodes = np.arange(problem.network.size)[:, None]
    return ByLeg(
        direct=travel[problem.pairs] + handling if direct else np.zeros((0, 0)),
        collection=travel[nodes, hubs] + handling,
        hub_link=travel[hubs[:, None], hubs],
        distribution=travel[hubs, nodes] + handling,
    )


def hold_time(utilisation: Hours, congestion: float | Hours, power: float) -> Hours:
    """Return a hub's hold time at a utilisation, which is load / (capacity · reliability).

    It is convex and rising. Numba compiles this function and the next as they stand.
    """
    return utilisation + congestion * utilisation**power


def hold_slope(utilisation: Hours, congestion: float | Hours, power: float) -> Hours:
    """Return the derivative of `hold_time` in the utilisation."""
    return 1 + congestion * power * utilisation ** (power - 1)


def _indices(hubs: Hubs) -> Ints:
    return np.asarray(hubs, dtype=np.int64)


def _by_pair(values: Floats, arcs: Ints) -> Floats:
    """Give (pair,) as many axes as the arcs have."""
    return values.reshape(-1, *[1] * (arcs.ndim - 1))
