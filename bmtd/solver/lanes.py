"""What the bounds and the heuristics need to know about vehicles, from the prices in `terms`."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.formulation import terms


def direct_lane_cost(problem: Problem) -> Floats:
    """Return (pair,): the exact cost of its direct lane, which no other pair shares; 0 without vehicles."""
    flow, (origins, destinations) = terms.load(problem), problem.pairs
    if problem.settings.vehicles is None:
        return np.zeros(len(flow))
    size = terms.vehicle_capacity(problem, LegKind.DIRECT)
    each = terms.vehicle_cost(problem, LegKind.DIRECT, origins, destinations)
    spot = terms.spot_cost(problem, LegKind.DIRECT, origins, destinations)
    loads, spot = terms.paid_loads(problem, flow / size), spot * size
    # The cost is convex in the count, so the best whole count lies next to the newsvendor quantile.
    count = np.floor(np.where(_busiest(loads, spot, each) < spot, loads, 0.0).max(axis=1))
    counts = np.maximum([count, count + 1], 1)
    return np.min([n * each + (spot * np.maximum(loads - n[:, None], 0)).sum(1) for n in counts], axis=0)


def lane_rates(problem: Problem) -> Floats:
    """Return (LegKind, pair): prices a unit of distance. A lane costs at least what they charge its pairs.

    Take prices by scenario that stay below spot hire, and that charge a full vehicle no more than it costs.
    They charge a flow no more than any number of vehicles does. The busiest scenarios get them.
    """
    flow, size = terms.load(problem), problem.network.size
    rates = np.zeros((len(LegKind), len(flow)))
    if problem.settings.vehicles is None:
        return rates
    nodes, hubs = np.arange(size)[:, None], np.array(problem.network.candidates)
    arcs = (nodes, hubs), (hubs[:, None], hubs), (hubs, nodes)
    groups = problem.pairs[0], np.zeros(len(flow), dtype=np.int64), problem.pairs[1]  # that share lanes
    for position, (kind, ends, group) in enumerate(zip(list(LegKind)[1:], arcs, groups, strict=True), 1):
        length = problem.network.distances[ends]
        if (moves := length > 0).any():
            each = (terms.vehicle_cost(problem, kind, *ends)[moves] / length[moves]).min()
            spot = (terms.spot_cost(problem, kind, *ends)[moves] / length[moves, None]).min(axis=0)
            totals = np.zeros((size, flow.shape[1]))
            np.add.at(totals, group, flow)
            budget = np.full(size, each / terms.vehicle_capacity(problem, kind))
            prices = _busiest(totals, np.broadcast_to(spot, totals.shape), budget)
            rates[position] = (prices[group] * flow).sum(axis=1)
    return rates


def _busiest(flow: Floats, most: Floats, budget: Floats) -> Floats:
    """Spread each row's budget over its scenarios, the busiest first, with at most so much in each."""
    order = np.argsort(-flow, axis=1, kind="stable")
    room = np.take_along_axis(most, order, axis=1)
    spread = np.empty(flow.shape)
    np.put_along_axis(spread, order, np.clip(budget[:, None] - (room.cumsum(axis=1) - room), 0, room), axis=1)
    return spread
