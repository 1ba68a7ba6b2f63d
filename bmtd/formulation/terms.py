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
    """Return what every design pays, in FC too."""
    return problem.settings.costs.node * problem.network.size


def hub_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (hub,): what it adds to have the hub open."""
    return np.array([problem.hub_cost[hub] for hub in hubs], dtype=np.float64)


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


# Loads and times.


def load(problem: Problem) -> Floats:
    """Return (pair, scenario): the parcels that a pair adds to each hub it passes. Do not write to it."""
    return problem.pair_demand


def mean_load(problem: Problem) -> Floats:
    """Return (pair,)."""
    return load(problem).mean(axis=1)


def leg_hours(problem: Problem, hubs: Hubs) -> ByLeg:
    """Return the hours of each leg with its handling, so that a route's time on the way is their sum.

    The axes are: direct (pair, scenario), collection (node, hub, scenario), hub link (first hub, last hub,
    scenario) and distribution (node, hub, scenario). A pair's time counts only where its `load` is above 0.
    """
    travel, handling, hubs = problem.scenarios.travel_by_arc, problem.settings.times.handling, _indices(hubs)
    nodes = np.arange(problem.network.size)[:, None]
    return ByLeg(
        direct=travel[problem.pairs] + handling,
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
