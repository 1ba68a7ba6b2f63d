"""Benders cuts on what a lane costs beyond its rates.

For any prices by scenario between 0 and spot hire, n vehicles and a flow cost at least

    Σ price · flow + n · (vehicle cost − capacity · Σ price).

Where the last factor is negative, n is at most its upper bound. Where it is positive, n is at least its
lower bound, and at least any weighted mean of the pairs' shares in the lane.
"""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import Fleet, Traffic, lane_cost, lanes_of
from bmtd.solver.jit import inner, kernel
from bmtd.solver.relaxations.propagation.box import PAIRS, add_multiple, dot, route_column
from bmtd.solver.relaxations.propagation.columns import Columns
from bmtd.solver.relaxations.simplex.lp import Lp, add_entry, end_row, has_room
from bmtd.solver.relaxations.simplex.point import USED, Point

WORTH_A_CUT = 1e-5  # vehicles


@inner
def _drives(traffic: Traffic, fleet: Fleet, p: int, r: int, lane: int) -> bool:
    return bool(lanes_of(traffic, fleet, p, r)[fleet.kind[lane] - 1] == lane)


@kernel
def close_lanes(traffic: Traffic, fleet: Fleet, columns: Columns, lp: Lp) -> None:
    """Rule out the routes over lanes that may have no vehicle."""
    for f in range(lp.size[PAIRS]):
        for c in range(lp.start[f], lp.start[f + 1]):
            for lane in lanes_of(traffic, fleet, lp.pairs[f], lp.live[c]):
                if lane >= 0 and lp.upper[columns.vehicles + lane] < 1:
                    lp.upper[route_column(lp, lp.pairs[f], lp.live[c])] = 0.0


@inner
def _find_flows(traffic: Traffic, fleet: Fleet, columns: Columns, lp: Lp, point: Point) -> None:
    """Write the flows. `by_scalar` gets each lane's largest share of a route, and what its rates charge."""
    lanes, count = point.flow.shape
    for lane in range(lanes):
        point.by_scalar[columns.vehicles + lane] = point.by_scalar[columns.surplus + lane] = 0.0
        for b in range(count):
            point.flow[lane, b] = 0.0
    for p in range(len(lp.place)):
        f = lp.place[p]
        for c in range(lp.start[f] if f >= 0 else -1, lp.start[f + 1] if f >= 0 else 0):
            r = lp.live[c] if f >= 0 else lp.key[p]
            share = lp.x[route_column(lp, p, r)] if f >= 0 else 1.0
            for lane in lanes_of(traffic, fleet, p, r):
                if lane >= 0 and share > USED:
                    j = columns.vehicles + lane
                    add_multiple(point.flow[lane], traffic.demand[p], share, count)
                    point.by_scalar[j] = max(point.by_scalar[j], min(share, 1.0))
                    point.by_scalar[columns.surplus + lane] += (
                        share * fleet.rate[fleet.kind[lane], p] * fleet.length[lane]
                    )
                    if f < 0:
                        lp.lower[j] = max(lp.lower[j], min(lp.upper[j], 1.0))


@inner
def _best_count(fleet: Fleet, lane: int, flow: Floats, fewest: float, most: float, price: Floats) -> float:
    """Return the best fractional number of vehicles within the bounds, and write the prices that show it."""
    size, spot = fleet.capacity[lane], fleet.spot_cost[lane]
    budget = fleet.vehicle_cost[lane] / size
    for b in range(len(flow)):
        price[b] = spot[b] if flow[b] > most * size else 0.0
        budget -= price[b]
    reached = most * size
    while budget > 0:  # the next busiest scenarios, down to the newsvendor quantile
        level = -1.0
        for b in range(len(flow)):
            if price[b] == 0 and spot[b] > 0 and flow[b] > level:
                level = flow[b]
        if level <= fewest * size:
            return fewest
        reached = level
        for b in range(len(flow)):
            if flow[b] == level and price[b] == 0 and budget > 0:
                price[b] = min(spot[b], budget)
                budget -= price[b]
    return float(reached / size)


@kernel
def weigh_lanes(traffic: Traffic, fleet: Fleet, columns: Columns, lp: Lp, point: Point) -> None:
    """Write each lane's best fractional number of vehicles, and what rounding it would add to the score."""
    _find_flows(traffic, fleet, columns, lp, point)
    for lane in range(len(point.flow)):
        j, flow = columns.vehicles + lane, point.flow[lane]
        fewest = min(max(lp.lower[j], point.by_scalar[j]), lp.upper[j])
        count = point.vehicles[lane] = _best_count(fleet, lane, flow, fewest, lp.upper[j], point.top)
        whole = min(
            lane_cost(fleet, lane, flow, max(np.floor(count), 1.0)),
            lane_cost(fleet, lane, flow, np.ceil(count)),
        )
        paid = (
            point.by_scalar[columns.surplus + lane] / fleet.vehicle_cost[lane] + lp.x[columns.surplus + lane]
        )
        if lp.lower[j] == 0 < count <= 1:  # what the program leaves unpaid of the first vehicle
            point.vehicles[lane], extra = (
                min(count, 0.999),
                (whole / fleet.vehicle_cost[lane] - paid) * min(count, 0.5),
            )
        else:
            extra = (whole - lane_cost(fleet, lane, flow, count)) / fleet.vehicle_cost[lane]
        point.rounding[lane] = extra * lp.cost[columns.surplus + lane]


@inner
def _share(traffic: Traffic, fleet: Fleet, lp: Lp, p: int, lane: int) -> float:
    share, f = 0.0, lp.place[p]
    for c in range(lp.start[f], lp.start[f + 1]):
        if _drives(traffic, fleet, p, lp.live[c], lane):
            share += lp.x[route_column(lp, p, lp.live[c])]
    return share


@inner
def _may_drive(traffic: Traffic, fleet: Fleet, p: int, lane: int) -> bool:
    kind = fleet.kind[lane]
    for k in range(len(fleet.hub_link) if kind != 2 else 0):
        if lane == (
            fleet.collection[traffic.origin[p], k]
            if kind == 1
            else fleet.distribution[traffic.destination[p], k]
        ):
            return True
    return bool(kind == 2)


@kernel
def cut_lanes(traffic: Traffic, fleet: Fleet, columns: Columns, lp: Lp, point: Point) -> None:
    """Add a cut for each lane that costs more than the solution pays."""
    _find_flows(traffic, fleet, columns, lp, point)
    price, count = point.top, point.flow.shape[1]
    for lane in range(len(point.flow)):
        j, u, flow, unit = (
            columns.vehicles + lane,
            columns.surplus + lane,
            point.flow[lane],
            fleet.vehicle_cost[lane],
        )
        used = min(point.by_scalar[j], lp.upper[j])
        vehicles = _best_count(fleet, lane, flow, max(lp.lower[j], used), lp.upper[j], price)
        unpaid = (lane_cost(fleet, lane, flow, vehicles) - point.by_scalar[u]) / unit - lp.x[u]
        if unpaid < WORTH_A_CUT or not has_room(lp, lp.start[lp.size[PAIRS]] + 1):
            continue
        slope, sharers = 1.0, 0.0
        for b in range(count):
            slope -= price[b] * fleet.capacity[lane] / unit
        for f in range(lp.size[PAIRS] if slope > 0 and used > lp.lower[j] else 0):
            p = lp.pairs[f]
            if _may_drive(traffic, fleet, p, lane) and _share(traffic, fleet, lp, p, lane) >= 0.9 * used:
                sharers += traffic.demand[p, count] + 1e-100
        rhs = 0.0 if sharers else slope * (lp.lower[j] if slope > 0 else lp.upper[j])
        add_entry(lp, u, 1.0)
        for p in range(len(lp.place)):
            f = lp.place[p]
            if not _may_drive(traffic, fleet, p, lane):
                continue
            charge = (
                dot(price, traffic.demand[p], count) - fleet.rate[fleet.kind[lane], p] * fleet.length[lane]
            ) / unit
            if f < 0:
                rhs += charge * _drives(traffic, fleet, p, lp.key[p], lane)
                continue
            if sharers and _share(traffic, fleet, lp, p, lane) >= 0.9 * used:
                charge += slope * (traffic.demand[p, count] + 1e-100) / sharers
            for c in range(lp.start[f], lp.start[f + 1]):
                column = route_column(lp, p, lp.live[c])
                if lp.upper[column] > 0 and _drives(traffic, fleet, p, lp.live[c], lane):
                    add_entry(lp, column, -charge)
        end_row(lp, rhs - 1e-10 * (1 + abs(rhs)))
