"""Routes: what their legs cost, emit and take.

A direct route is one leg. Any other is a collection, a hub link and a distribution, and a visit to each
distinct hub; on a route through one hub, the hub link leads from the hub to itself and adds nothing.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_cost,
    add_rows,
    add_variables,
    impossible,
    priced,
    total,
)
from bmtd.formulation.terms.demand import Hubs, indices, load, mean_load, probability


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
    costs, multiplier = problem.settings.costs, problem.scenarios.cost
    chance = probability(problem)
    if multiplier.ndim == 1:
        parcels = _by_pair(load(problem) @ (chance * multiplier), start)
    elif len(by_arc := np.moveaxis(multiplier[:, kind.vehicle, start, end], 0, 1)) == 1:
        parcels = np.tensordot(load(problem) * chance, by_arc[0], axes=1)
    else:
        parcels = np.einsum("pb,pb...->p...", load(problem) * chance, by_arc)
    emitted = _by_pair(emission_per_length(problem), start)
    return costs.transport * parcels + costs.emission_price * emitted


def leg_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (pair, ...). A direct leg includes its link, which no other pair shares, and its sorting."""
    cost = cost_per_length(problem, kind, start, end) * leg_length(problem, kind, start, end)
    if kind is not LegKind.DIRECT:
        return cost
    sorting = problem.settings.costs.direct_sorting * _by_pair(mean_load(problem), start) * (start != end)
    return cost + problem.direct_link_cost[start, end] + sorting


def leg_emission(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (pair, ...)."""
    return _by_pair(emission_per_length(problem), start) * leg_length(problem, kind, start, end)


def by_leg(term: Callable[[Problem, LegKind, Ints, Ints], Floats], problem: Problem, hubs: Hubs) -> ByLeg:
    """Return a term for every leg over these hubs: (pair,), (pair, hub), (pair, hub, hub), (pair, hub)."""
    (origins, destinations), hubs = problem.pairs, indices(hubs)
    return ByLeg(
        term(problem, LegKind.DIRECT, origins, destinations),
        term(problem, LegKind.COLLECTION, origins[:, None], hubs[None]),
        term(problem, LegKind.HUB_LINK, hubs[None, :, None], hubs[None, None]),
        term(problem, LegKind.DISTRIBUTION, hubs[None], destinations[:, None]),
    )


def visit_cost(problem: Problem) -> Floats:
    """Return (pair,): what the pair pays at each distinct hub of its route."""
    return problem.settings.costs.sorting * mean_load(problem)


def leg_hours(problem: Problem, hubs: Hubs, *, direct: bool = True) -> ByLeg:
    """Return the hours of each leg with its handling, so that a route's time on the way is their sum.

    The axes are: direct (pair, scenario), collection (node, hub, scenario), hub link (first hub, last hub,
    scenario) and distribution (node, hub, scenario). A pair's time counts only where its `load` is above 0.
    Without `direct` that array, which is large and the same for all hubs, is left empty.
    """
    travel, handling, hubs = problem.scenarios.travel_by_arc, problem.handling[:, None], indices(hubs)
    nodes = np.arange(problem.network.size)[:, None]
    return ByLeg(
        direct=travel[problem.pairs] + handling[problem.pairs[0]] if direct else np.zeros((0, 0)),
        collection=travel[nodes, hubs] + handling[:, None],
        hub_link=travel[hubs[:, None], hubs],
        distribution=travel[hubs, nodes] + handling[:, None],
    )


def _by_pair(values: Floats, arcs: Ints) -> Floats:
    """Give (pair,) as many axes as the arcs have."""
    return values.reshape(-1, *[1] * (arcs.ndim - 1))


def add_routes(model: Model) -> None:
    """Each served pair takes one route: direct[i,j] + Σ route[i,j,k,l] = 1."""
    frame = model.frame
    allowed, pairs = frame.allowed, frame.pairs
    vias = [(first, last) for first in frame.hubs for last in frame.hubs]
    keys = [pairs[p] for p in np.flatnonzero(allowed[:, 0])]
    direct = add_variables(model, "direct", keys, allowed[:, :1], within=pyo.Binary)
    long_keys = [pairs[p] + vias[r] for p, r in np.argwhere(allowed[:, 1:]).tolist()]
    by_hubs = add_variables(model, "route", long_keys, allowed[:, 1:], within=pyo.Binary)
    route = np.hstack([direct, by_hubs])  # by position, the direct route is route 0
    frame.variables["route"], frame.exists["route"] = route, allowed
    del frame.variables["direct"], frame.exists["direct"]
    rows = {
        pair: total(route[p, allowed[p]]) == 1 if allowed[p].any() else impossible(model)
        for p, pair in enumerate(pairs)
    }
    add_rows(model, "one_route", rows)
    add_cost(model, priced(model, "route", frame.table.cost), _route_costs)
    model.emission = pyo.Expression(expr=priced(model, "route", frame.table.emission))


def _route_costs(model: Model) -> list[Any]:
    """Return the routes' cost in each scenario, which is their expected cost if no other can happen."""
    table = model.frame.table
    alone = (table.problem.scenarios.take(np.array([b])) for b in model.scenarios)
    tables = (
        replace(table, problem=replace(table.problem, scenarios=each, constraints=None)) for each in alone
    )
    return [priced(model, "route", each.cost) for each in tables]
