"""A hub set's costs and rules, as arrays for the annealer."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.settings import threshold
from bmtd.core.topology import Topology
from bmtd.formulation import terms
from bmtd.formulation.routes import RouteTable


class Landscape(NamedTuple):
    value: Floats  # (pair, route), in units of the score; inf where not allowed
    cost_share: Floats  # (pair, route): the part of `value` that counts against max_cost
    origins: Ints
    destinations: Ints
    at_node: Ints  # (node, place): the pairs that start or end there, then −1
    first: Ints  # (route,)
    last: Ints  # (route,)
    hubs: Ints  # (hub,): node indices
    spoke: Floats  # (node, hub), cost
    link: Floats  # (hub, hub), cost
    level_cost: Floats  # (hub, level); inf past a hub's last
    limit: int  # allocations per node
    per_cost: float
    max_cost: float  # of the costs that a design can change
    unit: float  # what rerouting one pair typically changes


def landscape_of(table: RouteTable, topology: Topology) -> Landscape:
    problem, hubs = table.problem, np.array(table.hubs)
    settings, (origins, destinations), size = problem.settings, problem.pairs, problem.network.size
    per_cost, weights = problem.rate("cost")[1], settings.weights
    value = per_cost * table.cost + problem.rate("emission")[1] * table.emission
    level_cost = np.full((len(hubs), max(1, *(len(problem.levels[hub]) for hub in table.hubs))), np.inf)
    level_cost[:, 0] = 0.0
    for position, hub in enumerate(table.hubs):
        level_cost[position, : len(problem.levels[hub])] = terms.level_cost(problem, hub)
    at_node = np.full((size, 2 * size), -1)
    for node, places in enumerate(at_node):
        touching = np.flatnonzero((origins == node) | (destinations == node))
        places[: len(touching)] = touching
    # What one pair's route can change: its own cost, and its share of the time terms.
    latest = float(problem.scenarios.travel.max(axis=(1, 2)).mean())
    timed = problem.rate("cvar")[1] * latest
    timed += weights.late * (settings.risk.service_target is not None)
    timed += weights.hold * (settings.risk.hold_limit is not None)
    unchangeable = settings.costs.node * size + sum(problem.hub_cost[hub] for hub in table.hubs)
    return Landscape(
        value=np.where(table.allowed(topology), value, np.inf),
        cost_share=table.cost,
        origins=np.ascontiguousarray(origins),
        destinations=np.ascontiguousarray(destinations),
        at_node=at_node,
        first=table.first,
        last=table.last,
        hubs=hubs,
        spoke=problem.spoke_cost.take(hubs, axis=1),
        link=problem.hub_link_cost[np.ix_(hubs, hubs)],
        level_cost=level_cost,
        limit=topology.allocation_limit(settings.design.max_allocations) or len(hubs),
        per_cost=per_cost,
        max_cost=max(threshold(settings.risk.max_cost) - unchangeable, 0.0),
        unit=float(0.5 * value.std(axis=1).mean() + 0.2 * timed / len(value)) or 1.0,
    )
