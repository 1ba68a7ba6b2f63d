"""Staircase cuts on a scenario's latest arrival A, for the CVaR and for lateness.

Take a set S of at most two hubs, and let X be the sum of their hold times. Give each route the value

    v = hours on the way + Σ low hold of its hubs outside S − Σ high hold of the hubs of S that it skips.

Then A − X ≥ v for every chosen route. So for any level θ and any pair, "A − X ≥ θ" is at least the share of
that pair's routes with v ≥ θ. Integrating over θ, with the best pair at each level, gives a staircase that
is linear in the routes, and exact at whole routes for the right S. These are mixing inequalities (Günlük
and Pochet). X is convex in the loads, so its tangent may stand in for it.

For lateness, and any M > 0: M · late ≥ X − high X + the staircase of high X + v − target, cut off at 0 and
M. When late the right side is at most M, and when not, high X + v − target is at most high X − X.
"""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import Risk, Traffic, excess_over, hours_in, ranked, route_hours
from bmtd.solver.jit import inner, int64, kernel, vectorised
from bmtd.solver.relaxations.propagation.box import PAIRS, route_column
from bmtd.solver.relaxations.propagation.columns import LATE, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, NO, UNKNOWN, YES, Domain
from bmtd.solver.relaxations.simplex.lp import Lp, add_entry, add_load, end_row, has_room
from bmtd.solver.relaxations.simplex.point import CRITICAL, USED, VIOLATED, Point, level_offset

SURELY_LATE = 1e30  # stands for v where a route is late whatever the loads
PAIR, ROUTE, SHARE, HOURS, VALUE = range(5)  # the fields of `Point.entries`
ON_TIME_A_ROUND = 24


@vectorised
def _lead(hours: Floats, first: Floats, second: Floats, p: float, level: Floats, leader: Floats) -> None:
    for b in range(len(first)):
        arrival = hours[b] + first[b] + second[b]
        later = arrival > level[b]
        level[b], leader[b] = arrival if later else level[b], p if later else leader[b]


@vectorised
def _weigh(hours: Floats, first: Floats, second: Floats, share: float, level: Floats, weight: Floats) -> None:
    for b in range(len(first)):
        weight[b] += share * max(hours[b] + first[b] + second[b] - level[b], 0.0)


@inner
def _find_critical(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, point: Point
) -> None:
    """List each scenario's latest whole pair, and the split pairs that arrive furthest after it."""
    count = len(domain.soonest)
    hours, level, leader, weight, least = (
        domain.work[0],
        domain.work[1],
        domain.work[2],
        domain.work[3],
        domain.work[4],
    )
    for b in range(count):
        level[b] = lp.lower[columns.value_at_risk] if risk.has_cvar else np.inf
        level[b] = max(
            domain.soonest[b], level[b] if domain.flag[LATE, b] == YES else min(level[b], risk.target)
        )
        leader[b], least[b], point.critical[b, 0], point.critical[b, 1] = -1.0, 0.0, -1, -1
    for r in range(len(lp.ends)):
        _lead(domain.slowest[r], point.hold[lp.ends[r, 0]], point.hold[lp.ends[r, 1]], -1.0, level, leader)
    for f in range(lp.size[PAIRS]):
        p = lp.pairs[f]
        r = lp.key[p]
        if domain.timed[p] and lp.x[route_column(lp, p, r)] > 1 - USED:
            route_hours(traffic, p, r, hours)
            _lead(hours, point.hold[lp.ends[r, 0]], point.hold[lp.ends[r, 1]], float(p), level, leader)
    for b in range(count):
        point.critical[b, 0], point.weight[b, 0] = int(leader[b]), np.inf if leader[b] >= 0 else 0.0
        if domain.flag[LATE, b] != YES:
            level[b] = min(level[b], risk.target)
    for f in range(lp.size[PAIRS]):
        p = lp.pairs[f]
        if not domain.timed[p] or lp.x[route_column(lp, p, lp.key[p])] > 1 - USED:
            continue
        for b in range(count):
            weight[b] = 0.0
        for c in range(lp.start[f], lp.start[f + 1]):
            r = lp.live[c]
            if lp.x[route_column(lp, p, r)] > USED:
                route_hours(traffic, p, r, hours)
                share = lp.x[route_column(lp, p, r)]
                _weigh(hours, point.hold[lp.ends[r, 0]], point.hold[lp.ends[r, 1]], share, level, weight)
        for b in range(count):
            if weight[b] > least[b]:
                critical, weights, i = point.critical[b], point.weight[b], 0
                while i < CRITICAL and critical[i] >= 0:
                    i += 1
                critical[i + 1] = -1
                while i > 0 and weight[b] > weights[i - 1]:
                    critical[i], weights[i], i = critical[i - 1], weights[i - 1], i - 1
                critical[i], weights[i] = p, weight[b]
                least[b] = weights[CRITICAL] if critical[1] >= 0 and _length(critical) > CRITICAL else 0.0


@inner
def _length(critical: Floats) -> int:
    i = 0
    while critical[i] >= 0:
        i += 1
    return i


@inner
def _gather(traffic: Traffic, lp: Lp, point: Point, b: int) -> int:
    """Write the critical pairs' routes in use as entries, pair by pair. Return their number."""
    count = 0
    for p in point.critical[b]:
        if p < 0:
            break
        for c in range(lp.start[lp.place[p]], lp.start[lp.place[p] + 1]):
            share = lp.x[route_column(lp, p, lp.live[c])]
            if share > USED:
                entry = point.entries[count]
                entry[PAIR], entry[ROUTE], entry[SHARE] = p, lp.live[c], share
                entry[HOURS], count = hours_in(traffic, p, lp.live[c], b), count + 1
    return count


@inner
def _value(domain: Domain, lp: Lp, point: Point, b: int, r: int, hours: float, target: float) -> float:
    low = domain.hold[LOW, lp.ends[r, 0], b] + domain.hold[LOW, lp.ends[r, 1], b]
    return float(SURELY_LATE if hours + low > target else hours + point.by_route[0, r])


@inner
def _climb(
    domain: Domain, lp: Lp, point: Point, b: int, s: int, count: int, level: float, target: float
) -> tuple[int, float, float]:
    """Write the staircase for the hubs of route s, from the top down, as steps (level, pair, share).

    Return the number of steps, X and high X. After the last step stands the base.
    """
    k, m, offset, entries, steps = lp.ends[s, 0], lp.ends[s, 1], point.by_route[0], point.entries, point.steps
    high = point.most_hold[k, b] + point.most_hold[m, b]
    base = max(domain.soonest[b], level) - high
    for r in range(len(lp.ends)):
        offset[r] = -high
        for end in range(2):
            hub = lp.ends[r, end]
            offset[r] += point.most_hold[hub, b] if (hub == k) | (hub == m) else domain.hold[LOW, hub, b]
        base = max(base, domain.slowest[r, b] + offset[r])
    for i in range(count):
        entries[i, VALUE] = _value(domain, lp, point, b, int(entries[i, ROUTE]), entries[i, HOURS], target)
    length, reached = 0, 0.0
    while reached < 1 - USED:
        highest, first = base, 0
        for i in range(count):
            first = first if entries[i, PAIR] == entries[first, PAIR] else i
            if entries[i, VALUE] > highest:
                share, other = 0.0, first
                while other < count and entries[other, PAIR] == entries[i, PAIR]:
                    share += entries[other, SHARE] if entries[other, VALUE] >= entries[i, VALUE] else 0.0
                    other += 1
                if share > reached + USED:
                    highest = entries[i, VALUE]
                    steps[length, 0], steps[length, 1], steps[length, 2] = highest, entries[i, PAIR], share
        if highest == base:
            break
        reached, length = steps[length, 2], length + 1
    steps[length, 0] = base
    return length, point.hold[k, b] + point.hold[m, b], high


@inner
def _area(steps: Floats, length: int, top: float) -> float:
    """Return the base plus the integral of the staircase, both cut off at `top`."""
    area = min(steps[length, 0], top)
    for j in range(length):
        area += steps[j, 2] * max(min(steps[j, 0], top) - steps[j + 1, 0], 0.0)
    return float(area)


@inner
def _choose(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, point: Point, b: int
) -> None:
    """Find the scenario's strongest staircases, among those for the hubs of the routes that arrive last."""
    count, worth, hubs = _gather(traffic, lp, point, b), point.by_route[1], len(traffic.rate)
    lower_bound = max(lp.lower[columns.value_at_risk], domain.soonest[b]) if risk.has_cvar else np.inf
    target = np.inf if domain.flag[LATE, b] == YES else risk.target
    point.arrival[b], point.flag[LATE, b], point.chosen[0, b], point.chosen[1, b] = lower_bound, 0.0, -1, -1
    latest, last = -np.inf, 0
    for r in range(len(lp.ends)):
        arrival = domain.slowest[r, b] + point.hold[lp.ends[r, 0], b] + point.hold[lp.ends[r, 1], b]
        latest, last, worth[r] = max(latest, arrival), r if arrival > latest else last, 0.0
    for i in range(-1, count):
        r = last if i < 0 else int(point.entries[i, ROUTE])
        k, m = lp.ends[r, 0], lp.ends[r, 1]
        arrival = latest if i < 0 else point.entries[i, HOURS] + point.hold[k, b] + point.hold[m, b]
        if arrival > min(lower_bound, target):
            worth[0] = max(worth[0], arrival)
            for s in (1 + k * hubs + k, 1 + m * hubs + m, 1 + min(k, m) * hubs + max(k, m)):
                if k < hubs and (m < hubs or s == 1 + k * hubs + k):
                    worth[s] = max(worth[s], arrival)
    for s in range(len(lp.ends)):
        if worth[s] > lower_bound:
            length, x, _ = _climb(domain, lp, point, b, s, count, lower_bound, np.inf)
            value = x + _area(point.steps, length, np.inf)
            if value > point.arrival[b] + 1e-9:
                point.arrival[b], point.chosen[0, b] = value, s
        if worth[s] > target:
            length, x, high = _climb(domain, lp, point, b, s, count, target, target)
            low = domain.hold[LOW, lp.ends[s, 0], b] + domain.hold[LOW, lp.ends[s, 1], b]
            zero, widest = target - high, max(high - low, 1e-3 * target, 1e-9)
            for j in range(length + 1):
                top = max(min(point.steps[j, 0], zero + widest), zero + 1e-3 * widest)
                value = (x + _area(point.steps, length, top) - target) / (top - zero)
                if value > point.flag[LATE, b] + 1e-9:
                    point.flag[LATE, b], point.chosen[1, b], point.top[b] = value, s, top


@inner
def _subtract(
    traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, point: Point, b: int, level: float, late: bool
) -> float:
    """Take the chosen minorant from the row that is being written. Return its constant."""
    s, target, top = point.chosen[int64(late), b], level if late else np.inf, point.top[b] if late else np.inf
    if s < 0:
        return float(point.arrival[b])
    length, x, high = _climb(domain, lp, point, b, s, _gather(traffic, lp, point, b), level, target)
    factor, steps = 1 / (top - level + high) if late else 1.0, point.steps
    constant = factor * (x + min(steps[length, 0], top) - (level if late else 0.0))
    for end in range(2):
        k = lp.ends[s, end]
        if k < len(traffic.rate) and traffic.rate[k, b] > 0:
            slope = factor * point.slope[k, b]
            least, c = domain.capacity[LOW, k], point.capacity[k]
            before = level_offset(domain, k, b, least, c)
            constant += slope * (before - point.utilisation[k, b])
            add_load(lp, k, b, -slope / c)
            for e in range(1, traffic.capacity.shape[1]):
                if columns.level[k, e] >= 0 and least < traffic.capacity[k, e] <= domain.capacity[HIGH, k]:
                    offset = level_offset(domain, k, b, traffic.capacity[k, e], c)
                    add_entry(lp, columns.level[k, e], slope * (before - offset))
                    before = offset
    for step in range(length):
        p, most_hold = int(steps[step, 1]), top if step == 0 else min(steps[step, 0], top)
        for c in range(lp.start[lp.place[p]], lp.start[lp.place[p] + 1]):
            r = lp.live[c]
            value = _value(domain, lp, point, b, r, hours_in(traffic, p, r, b), target)
            if min(value, most_hold) > steps[step + 1, 0] and lp.upper[route_column(lp, p, r)] > 0:
                add_entry(lp, route_column(lp, p, r), -factor * (min(value, most_hold) - steps[step + 1, 0]))
    return float(constant)


@kernel
def weigh_arrivals(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, point: Point
) -> float:
    """Find each scenario's strongest staircases, and return the worth of their values at the point."""
    _find_critical(traffic, risk, columns, domain, lp, point)
    worth = 0.0
    for b in range(len(domain.soonest)):
        _choose(traffic, risk, columns, domain, lp, point, b)
        worth += point.price[LATE] * min(point.flag[LATE, b], 1.0)
    if risk.has_cvar:
        level = ranked(point.arrival, risk.rank, domain.work[0])
        worth += point.price[-1] * (level + excess_over(point.arrival, level) / risk.tail)
    return worth


@kernel
def cut_arrivals(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, point: Point
) -> None:
    """Add, for each group, the sum of its scenarios' strongest staircases if the point breaks that."""
    count, groups, z = len(domain.soonest), columns.groups[-1], columns.value_at_risk
    most = (count // columns.groups[LATE] + 1) * (
        (CRITICAL + 2) * 3 * len(lp.ends) + 2 * traffic.capacity.size
    ) + 2  # entries
    # Σ excess ≥ Σ (arrival − value at risk) over any of a group's scenarios, as each excess is ≥ 0.
    best = (
        ranked(point.arrival, min(risk.rank + risk.rank // 3 + 1, count), domain.work[0])
        if risk.has_cvar
        else 0.0
    )
    for g in range(groups if risk.has_cvar else 0):
        level, members, asked = max(lp.x[z], best - 1e-9), 0, 0.0
        for b in range(g, count, groups):
            if point.arrival[b] > level:
                members, asked = members + 1, asked + point.arrival[b] - lp.x[z]
        if asked > lp.x[columns.excess + g] + VIOLATED and has_room(lp, most):
            rhs = 0.0
            for b in range(g, count, groups):
                if point.arrival[b] > level:
                    rhs += _subtract(traffic, columns, domain, lp, point, b, lp.lower[z], False)
            add_entry(lp, columns.excess + g, 1.0)
            add_entry(lp, z, float(members))
            end_row(lp, rhs * (1 - 1e-12))

    groups = columns.groups[LATE]
    for g in range(groups if columns.flag[LATE] >= 0 else 0):
        sure = asked = 0.0
        for b in range(g, count, groups):
            sure += domain.flag[LATE, b] == YES
            asked += point.flag[LATE, b] * (domain.flag[LATE, b] == UNKNOWN)
        if sure + asked > lp.x[columns.flag[LATE] + g] + VIOLATED and has_room(lp, most):
            for b in range(g, count, groups):
                if point.flag[LATE, b] > 0 and domain.flag[LATE, b] == UNKNOWN:
                    sure += _subtract(traffic, columns, domain, lp, point, b, risk.target, True)
            add_entry(lp, columns.flag[LATE] + g, 1.0)
            end_row(lp, sure - 1e-10)
    broken = domain.work[1, :count]
    for b in range(count):
        broken[b] = point.flag[LATE, b] * (domain.flag[LATE, b] == NO)
    least = max(ranked(broken, min(ON_TIME_A_ROUND, count), domain.work[0]), VIOLATED)
    for b in range(count):
        if broken[b] >= least and has_room(lp, most):
            end_row(lp, _subtract(traffic, columns, domain, lp, point, b, risk.target, True) - 1e-10)
