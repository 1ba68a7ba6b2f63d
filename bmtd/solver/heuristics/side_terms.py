"""The annealer's estimates of vehicles, promises and own constraints, kept up to date move by move."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.heuristics.circulation import (
    Circulation,
    bring_home,
    circulation_of,
    count_direct,
    price_lane,
    recount,
    toll,
)
from bmtd.solver.hub_set import Fleet, HubSet, Traffic, hold_at, lanes_of, late_parcels
from bmtd.solver.jit import inner, kernel, record, vectorised

SURPLUS, LATE, CHANGED = range(3)  # the places in `SideTerms.totals`
UTILISATIONS = 13  # multiples of a hub's present utilisation at which lateness is tabulated,
USE_STEP = 1.12  # each so many times the one before


@record
class Limits(NamedTuple):
    """Own constraints, each at least `least`, in units of a typical coefficient."""

    least: Floats  # (row,)
    by_cost: Floats  # (row,): the coefficient of the costs that a design can change
    start: Ints  # (pair · routes + route + 1,), into the next two
    row: Ints
    value: Floats
    others: Floats  # (entry, 4): row, 0 to 2 for a level, spoke or hub link, its flat place, and the value
    activity: Floats  # (2, row): of the routes, and of all


@record
class SideTerms(NamedTuple):
    traffic: Traffic
    fleet: Fleet
    by_rate: Floats  # (pair, route); see `HubSet.by_rate`
    flow: Floats  # (lane, scenario)
    lanes: Floats  # (lane, 4): its pairs, vehicles and cost, and 1 if the last two are out of date
    changed: Ints  # those lanes
    circulation: Circulation
    late: Floats  # (pair, route): parcels, at the hold times of the run's start
    by_utilisation: Floats  # (hub, USES): the parcels that another utilisation of the hub would add to those
    utilisation: Floats  # (2, hub): the mean utilisation at the start, and the mean load now
    late_cost: float
    most_late: float
    limits: Limits
    totals: Floats


def side_terms_of(hub_set: HubSet, choice: Ints, level: Ints) -> SideTerms | None:
    """Return them with no route counted yet, for a run that starts at this design; None if there are none."""
    traffic, fleet, risk, none = hub_set.traffic, hub_set.fleet, hub_set.risk, np.zeros((0, 0))
    (hubs, count), lanes = traffic.rate.shape, len(fleet.kind)
    if not (lanes or risk.has_promises or hub_set.own_rows is not None):
        return None
    side = SideTerms(
        traffic=traffic,
        fleet=fleet,
        by_rate=hub_set.by_rate if lanes else none,
        flow=np.zeros((lanes, count)),
        lanes=np.zeros((lanes, 4)),
        changed=np.zeros(lanes, np.int64),
        circulation=circulation_of(hub_set),
        late=np.zeros(hub_set.value.shape) if risk.has_promises else none,
        by_utilisation=np.zeros((hubs, UTILISATIONS)),
        utilisation=np.zeros((2, hubs)),
        late_cost=risk.late_cost,
        most_late=risk.most_late,
        limits=_limits(hub_set),
        totals=np.zeros(3),
    )
    if risk.has_promises:
        utilisation = (
            hub_set.table.through[choice].T @ traffic.demand / traffic.capacity[np.arange(hubs), level, None]
        )
        side.utilisation[0] = utilisation[:, -1] + 1e-300
        _tabulate(side, choice, utilisation, np.zeros((hubs + 1, count)), np.zeros(count))
    return side


def _limits(hub_set: HubSet) -> Limits:
    ints, floats = np.zeros(0, np.int64), np.zeros(0)
    if (rows := hub_set.own_rows) is None or not len(rows.least):
        return Limits(floats, floats, ints, ints, floats, np.zeros((0, 4)), np.zeros((2, 0)))
    lower, upper, _ = rows.domain
    least = rows.least - rows.own.maximum(0) @ upper - rows.own.minimum(0) @ lower
    by_cost, blocks = rows.expected_cost @ np.ones(1), rows[1:5]
    unit = sum(abs(each).sum(axis=1) for each in blocks) / (
        sum(np.diff(each.indptr) for each in blocks) + 1e-9
    )
    unit += abs(by_cost) * hub_set.cost.mean() + 1e-100
    route, others = rows.route.tocsc(), [each.tocoo() for each in blocks[:3]]
    listed = [
        np.column_stack([a.row, 0 * a.row + i, a.col, a.data / unit[a.row]]) for i, a in enumerate(others)
    ]
    return Limits(
        *((least - by_cost * hub_set.fixed_cost) / unit, by_cost / unit, route.indptr.astype(np.int64)),
        *(route.indices.astype(np.int64), route.data / unit[route.indices]),
        *(np.vstack(listed), np.zeros((2, len(least)))),
    )


@kernel
def _tabulate(side: SideTerms, choice: Ints, utilisation: Floats, hold: Floats, hours: Floats) -> None:
    traffic = side.traffic
    for k in range(len(utilisation)):
        for b in range(len(hours)):
            hold[k, b] = hold_at(traffic, k, b, utilisation[k, b])
    for p in range(len(choice)):
        for r in range(len(traffic.first)):
            side.late[p, r] = late_parcels(traffic, p, r, hold, hours)
    for k in range(len(utilisation)):
        for step in range(UTILISATIONS + 1):
            factor = USE_STEP ** (step - UTILISATIONS // 2) if step < UTILISATIONS else 1.0
            for b in range(len(hours)):
                hold[k, b] = hold_at(traffic, k, b, utilisation[k, b] * factor)
            for p in range(len(choice) if step < UTILISATIONS else 0):
                r = choice[p]
                if traffic.first[r] == k or traffic.last[r] == k:
                    side.by_utilisation[k, step] += late_parcels(traffic, p, r, hold, hours) - side.late[p, r]


@vectorised
def count_route(side: SideTerms, p: int, r: int, sign: float) -> None:
    """Count a pair's route in, with a sign of 1, or out."""
    traffic, totals, limits = side.traffic, side.totals, side.limits
    demand, k, m = traffic.demand[p], traffic.first[r], traffic.last[r]
    if len(side.flow):
        totals[SURPLUS] -= sign * side.by_rate[p, r]
        if k < 0:
            count_direct(side.circulation, p, sign)
        for lane in lanes_of(traffic, side.fleet, p, r):
            if lane >= 0:
                flow = side.flow[lane]
                for b in range(len(flow)):
                    flow[b] += sign * demand[b]
                side.lanes[lane, 0] += sign
                if side.lanes[lane, 3] == 0:
                    side.lanes[lane, 3], side.changed[int(totals[CHANGED])] = 1.0, lane
                    totals[CHANGED] += 1
    if len(side.late):
        totals[LATE] += sign * side.late[p, r]
        if k >= 0:
            side.utilisation[1, k] += sign * demand[-1]
            side.utilisation[1, m] += sign * demand[-1] * (m != k)
    if len(limits.least):
        j = p * len(traffic.first) + r
        for entry in range(limits.start[j], limits.start[j + 1]):
            limits.activity[0, limits.row[entry]] += sign * limits.value[entry]


@inner
def _schedule(side: SideTerms, lane: int) -> float:
    """Return a lane's cost at its best number of vehicles, which is found from the last in widening steps."""
    if side.lanes[lane, 0] == 0:
        recount(side.circulation, lane, 0.0)
        return 0.0
    fleet, flow, extra = side.fleet, side.flow[lane], toll(side.circulation, lane)
    count, step, misses = max(side.lanes[lane, 1], 1.0), 1.0, 0
    cost = price_lane(side.circulation, fleet, lane, flow, count) + extra * count
    while misses < 2:
        other = np.inf
        if count + step >= 1:
            other = price_lane(side.circulation, fleet, lane, flow, count + step) + extra * (count + step)
        if other < cost:
            count, cost, step, misses = count + step, other, 2 * step, 0
        else:
            step, misses = (-step, misses + 1) if abs(step) == 1 else (np.sign(step), 0)
    side.lanes[lane, 1] = count
    recount(side.circulation, lane, count)
    return cost - extra * count


@inner
def price_side_terms(
    side: SideTerms, level: Ints, spokes: Ints, links: Ints, cost: float, enough: float
) -> tuple[float, float]:
    """Return what they add to `cost`, and by how much they miss their limits.

    Where they add more than `enough`, any amount between the two may be returned.
    """
    totals, limits, miss = side.totals, side.limits, 0.0
    for i in range(int(totals[CHANGED])):
        lane = side.changed[i]
        now = _schedule(side, lane)
        totals[SURPLUS] += now - side.lanes[lane, 2]
        side.lanes[lane, 2], side.lanes[lane, 3] = now, 0.0
    totals[CHANGED], money = 0.0, totals[SURPLUS]
    if len(side.circulation.spare):
        money += bring_home(side.circulation, side.fleet, side.flow, enough - money)
    if len(side.late):
        late = totals[LATE]
        for k in range(len(level)):
            ratio = side.utilisation[1, k] / side.traffic.capacity[k, level[k]] / side.utilisation[0, k]
            place = min(
                max(np.log(max(ratio, 1e-9)) / np.log(USE_STEP) + UTILISATIONS // 2, 0.0), 2.0 * UTILISATIONS
            )
            step = min(int(place), UTILISATIONS - 2)
            late += side.by_utilisation[k, step] + (place - step) * (
                side.by_utilisation[k, step + 1] - side.by_utilisation[k, step]
            )
        money += side.late_cost * late
        beyond = (late - side.most_late) / (side.traffic.total[-1] * side.flow.shape[1] + 1e-300)
        miss += 0.01 + 300 * beyond if beyond > 1e-12 else 0.0
    activity, hubs = limits.activity[1], len(level)
    for row in range(len(activity)):
        activity[row] = limits.activity[0, row] + limits.by_cost[row] * (cost + money)
    for entry in limits.others:
        i, j = divmod(int(entry[2]), side.traffic.capacity.shape[1] if entry[1] == 0 else hubs)
        present = level[i] == j if entry[1] == 0 else (spokes[i, j] if entry[1] == 1 else links[i, j]) > 0
        activity[int(entry[0])] += entry[3] * present
    for row in range(len(activity)):
        miss += 0.1 + limits.least[row] - activity[row] if activity[row] < limits.least[row] else 0.0
    return money, miss
