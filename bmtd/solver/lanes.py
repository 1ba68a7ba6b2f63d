"""What the bounds and the heuristics need to know about vehicles, from the prices in `terms`."""

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.formulation import terms
from bmtd.formulation.routes import RouteTable

_SPARED = 0.98  # of the duals, so that no vehicle becomes free
_PIECES = 12  # of a lane's cost in the program that gives them


def direct_lane_cost(problem: Problem) -> Floats:
    """Return (pair,): the exact cost of its direct lane, which no other pair shares; 0 without vehicles."""
    return direct_lanes(problem)[0]


def direct_lanes(problem: Problem, prices: Floats | None = None) -> tuple[Floats, Floats]:
    """Return that cost and the vehicles that give it, if each also pays these `node_prices`."""
    flow, (origins, destinations) = terms.load(problem), problem.pairs
    if problem.settings.vehicles is None:
        return np.zeros(len(flow)), np.zeros(len(flow))
    size = terms.vehicle_capacity(problem, LegKind.DIRECT)
    each = terms.vehicle_cost(problem, LegKind.DIRECT, origins, destinations)
    if prices is not None:
        each = each + (prices[0, destinations] - prices[0, origins])
    spot = terms.spot_cost(problem, LegKind.DIRECT, origins, destinations) * size
    loads = terms.paid_loads(problem, flow / size)
    # The cost is convex in the count, so the best whole count lies next to the newsvendor quantile.
    count = np.floor(np.where(_busiest(loads, spot, each) < spot, loads, 0.0).max(axis=1))
    counts = np.maximum([count, count + 1], 1)
    costs = np.array([n * each + (spot * np.maximum(loads - n[:, None], 0)).sum(1) for n in counts])
    return costs.min(axis=0), counts[costs.argmin(axis=0), np.arange(len(flow))]


def node_prices(table: RouteTable) -> Floats | None:
    """Return (LegKind, node): multipliers of the rows that bring vehicles home; None without `empty`.

    A vehicle then pays the price at its end, and earns that at its start. In a balanced fleet that adds up to
    nothing. Since no empty run earns more than it costs, the lanes so priced cost no more than they truly do
    with their empty runs. Any such prices are valid. These are the duals of the linear program in which each
    node uses its nearest hub, and all workers find the same.
    """
    problem, vehicles = table.problem, table.problem.settings.vehicles
    if vehicles is None or not vehicles.empty or not table.hubs:
        return None
    distances, lanes, (origins, destinations) = problem.network.distances, table.lanes, problem.pairs
    nearest = (distances + distances.T)[:, table.hubs].argmin(axis=1)
    driven = table.route_lanes[
        np.arange(len(origins)), 1 + nearest[origins] * len(table.hubs) + nearest[destinations]
    ]
    flow = np.zeros((len(lanes.kind) + 1, len(problem.scenarios)))
    for leg in driven.T:
        np.add.at(flow, leg, terms.load(problem))
    fleets, prices = terms.fleets(problem), np.zeros((len(LegKind), problem.network.size))
    used = np.unique(driven[driven >= 0])
    for fleet in np.unique(fleets[lanes.kind[used]]).tolist():
        ours = used[fleets[lanes.kind[used]] == fleet]
        prices[fleets == fleet] = _duals(lanes, ours, flow[ours], terms.empty_cost(problem, fleet))
    return prices


def _duals(lanes: terms.Lanes, ours: Ints, flow: Floats, empty: Floats) -> Floats:
    """Return (node,): the prices of one fleet, whose vehicles past the first may be fractions."""
    from scipy.optimize import linprog
    from scipy.sparse import csc_array

    size, room = len(empty), lanes.capacity[ours, None]
    loads, spot = flow / room, lanes.spot_cost[ours] * room
    ends = np.maximum(
        np.column_stack([0 * room, np.quantile(loads, np.linspace(0, 1, _PIECES), axis=1).T]), 1
    )
    middles = (ends[:, 1:] + ends[:, :-1]) / 2
    slopes = lanes.vehicle_cost[ours, None] - (spot[:, None] * (loads[:, None] > middles[..., None])).sum(2)
    roads = np.nonzero(~np.eye(size, dtype=bool))
    start, end = (
        np.append(each[ours].repeat(_PIECES), road) for each, road in zip(lanes[1:3], roads, strict=True)
    )
    cost, most = np.append(slopes, empty[roads]), np.append(np.diff(ends), np.full(len(roads[0]), np.inf))
    columns, unit = np.tile(np.arange(len(cost)), 2), float(empty.max()) or 1.0
    leaving = csc_array(
        (np.repeat([1.0, -1.0], len(cost)), (np.append(start, end), columns)), (size, len(cost))
    )
    spare = np.bincount(lanes.end[ours], minlength=size) - np.bincount(lanes.start[ours], minlength=size)
    found = linprog(  # type: ignore[call-overload]  # its stubs know no sparse matrix
        cost / unit, A_eq=leaving, b_eq=spare, bounds=np.column_stack([0 * cost, most]), method="highs-ds"
    )
    prices = unit * found.eqlin.marginals if found.success else np.zeros(size)
    for _ in range(size):  # takes out what the solver's tolerance let through
        prices = (prices + empty).min(axis=1)
    prices = _SPARED * (prices - prices.min())
    return prices if (prices[:, None] - prices <= (1 + _SPARED) / 2 * empty).all() else np.zeros(size)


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
