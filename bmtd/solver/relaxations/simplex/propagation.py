"""Domain propagation. Each rule keeps every design of the node that scores below the cutoff.

The *gap* is what lies between the proven bound and the cutoff. Moving a column off its best value adds its
reduced cost to that bound, so all such moves together must stay within the gap.
"""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import (
    ROUNDING,
    Risk,
    Traffic,
    excess_over,
    hold_at,
    hold_slope,
    ranked,
    route_hours,
)
from bmtd.solver.jit import inner, int64, kernel, vectorised
from bmtd.solver.relaxations.simplex.columns import ANY_OVER, LATE, OVER, Columns
from bmtd.solver.relaxations.simplex.domain import HIGH, LOW, NO, UNKNOWN, YES, Domain
from bmtd.solver.relaxations.simplex.lp import PAIRS, PERMANENT, Lp, route_column


@kernel
def settle(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp) -> None:
    """Take over the pairs that have left the program."""
    hours = domain.work[0]
    for p in range(len(lp.place)):
        if lp.place[p] < 0 and not domain.settled[p]:
            r, domain.settled[p] = lp.key[p], True
            route_hours(traffic, p, r, hours)
            for b in range(len(hours) - 1):
                domain.slowest[r, b] = max(domain.slowest[r, b], hours[b])
            for j in links_of(traffic, columns, p, r):
                if j >= 0:
                    lp.lower[j] = max(lp.lower[j], 1.0)


@inner
def links_of(traffic: Traffic, columns: Columns, p: int, r: int) -> tuple[int, int, int]:
    """Return the columns of a route's spokes and hub link; −1 for none."""
    k, m = traffic.first[r], traffic.last[r]
    if k < 0:
        return -1, -1, -1
    inward, outward = columns.spoke[traffic.origin[p], k], columns.spoke[traffic.destination[p], m]
    return inward, (outward if outward != inward else -1), columns.hub_link[k, m]


@inner
def _limit(columns: Columns, lp: Lp, j: int, lower: float, upper: float) -> None:
    if j >= lp.scalars or columns.integer[j]:
        lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
    if j < lp.scalars:
        lp.lower[j] = max(lp.lower[j], lower)
    lp.upper[j] = min(lp.upper[j], upper)


@kernel
def fix_columns(traffic: Traffic, columns: Columns, lp: Lp, gap: float) -> bool:
    """Apply the reduced costs, the permanent rows and the need of links. Return False if nothing fits."""
    for j in range(lp.scalars):
        d = lp.reduced[j]
        if abs(d) * (lp.upper[j] - lp.lower[j]) > gap:
            if d > 0:
                _limit(columns, lp, j, lp.lower[j], lp.lower[j] + gap / d)
            else:
                _limit(columns, lp, j, lp.upper[j] + gap / d, lp.upper[j])
    for _ in range(2):
        for row in range(lp.size[PERMANENT]):
            spare = 1e-9 - lp.rhs[row]
            for entry in range(lp.row_start[row], lp.row_start[row + 1]):
                a, j = lp.value[entry], lp.column[entry]
                spare += a * (lp.upper[j] if a > 0 else lp.lower[j])
            if spare < 0:
                return False
            for entry in range(lp.row_start[row], lp.row_start[row + 1]):
                a, j = lp.value[entry], lp.column[entry]
                if abs(a) * (lp.upper[j] - lp.lower[j]) > spare:
                    if a > 0:
                        _limit(columns, lp, j, lp.upper[j] + spare / -a, lp.upper[j])
                    else:
                        _limit(columns, lp, j, lp.lower[j], lp.lower[j] + spare / -a)
        forced = False
        for f in range(lp.size[PAIRS]):
            p, left, inward, outward, between = lp.pairs[f], 0, int64(-1), int64(-1), int64(-1)
            for c in range(lp.start[f], lp.start[f + 1]):
                j = route_column(lp, p, lp.live[c])
                if lp.upper[j] > 0:
                    price, links = lp.reduced[j], links_of(traffic, columns, p, lp.live[c])
                    for link in links:
                        if link >= 0 and lp.lower[link] == 0:
                            price += max(lp.reduced[link], 0.0) if lp.upper[link] > 0 else np.inf
                    if price > gap:
                        lp.upper[j] = 0.0
                        continue
                    inward = links[0] if left == 0 or links[0] == inward else -1
                    outward = links[1] if left == 0 or links[1] == outward else -1
                    between = links[2] if left == 0 or links[2] == between else -1
                    left += 1
            if left == 0:
                return False
            for link in (inward, outward, between):
                if link >= 0 and lp.lower[link] == 0:
                    lp.lower[link], forced = 1.0, True
        if not forced:
            break
    fits = True
    for j in range(lp.scalars):
        fits &= lp.lower[j] <= lp.upper[j]
    return fits


@inner
def _set(domain: Domain, kind: int, b: int, state: int) -> bool:
    contradicts = domain.flag[kind, b] == -state
    domain.flag[kind, b] = state
    return not contradicts


@inner
def _count(columns: Columns, domain: Domain, lp: Lp, kind: int) -> bool:
    """Make each group's column agree with the flags that it counts."""
    flags, groups = domain.flag[kind], columns.groups[kind]
    for g in range(groups if columns.flag[kind] >= 0 else 0):
        j, sure, possible = columns.flag[kind] + g, 0, 0
        for b in range(g, len(flags), groups):
            sure, possible = sure + int64(flags[b] == YES), possible + int64(flags[b] != NO)
        lp.lower[j], lp.upper[j] = max(lp.lower[j], sure), min(lp.upper[j], possible)
        if lp.lower[j] > lp.upper[j]:
            return False
        if sure < possible and (lp.upper[j] == sure or lp.lower[j] == possible):
            for b in range(g, len(flags), groups):
                flags[b] = flags[b] if flags[b] != UNKNOWN else NO if lp.upper[j] == sure else YES
    return True


@kernel
def bound_holds(traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, times: bool) -> bool:
    """Make the overruns agree with the uses, and bound the hold times. Return False if no design is left."""
    hubs, count = traffic.rate.shape
    use, flag, fits = domain.use, domain.flag, True
    for _ in range(2 if risk.has_hold else 0):
        for kind in range(ANY_OVER, OVER + hubs):
            fits &= _count(columns, domain, lp, kind)
        for b in range(count):
            possible, last = 0, 0
            for k in range(hubs):
                limit = traffic.most_use[k, b]
                if use[LOW, k, b] > limit * (1 + 4 * ROUNDING) or flag[OVER + k, b] == YES:
                    fits &= _set(domain, OVER + k, b, int64(YES)) & _set(
                        domain, int64(ANY_OVER), b, int64(YES)
                    )
                    use[LOW, k, b] = max(use[LOW, k, b], min(limit, 1e300) * (1 - ROUNDING))
                if use[HIGH, k, b] < limit * (1 - 4 * ROUNDING) or NO in (
                    flag[OVER + k, b],
                    flag[ANY_OVER, b],
                ):
                    fits &= _set(domain, OVER + k, b, int64(NO))
                    use[HIGH, k, b] = min(use[HIGH, k, b], limit * (1 + ROUNDING))
                else:
                    possible, last = possible + 1, k
            if possible == 0:
                fits &= _set(domain, int64(ANY_OVER), b, int64(NO))
            elif possible == 1 and flag[ANY_OVER, b] == YES:
                flag[OVER + last, b] = YES
    for k in range(hubs if times and fits else 0):
        for b in range(count):
            domain.hold[LOW, k, b] = hold_at(traffic, k, b, use[LOW, k, b])
            domain.hold[HIGH, k, b] = hold_at(traffic, k, b, use[HIGH, k, b])
    return fits


@vectorised
def _scan(hours: Floats, hold: Floats, k: int, m: int, work: Floats, latest: Floats, target: float) -> float:
    """Return what a route's lateness at the low holds adds to the bound: all too much if it is too slow."""
    first, second, late_price, price = hold[LOW, k], hold[LOW, m], work[2], 0.0
    for b in range(len(latest)):
        arrival = hours[b] + first[b] + second[b]
        price += 1e200 if arrival > latest[b] else late_price[b] if arrival > target else 0.0
    return price


@vectorised
def _may_matter(hours: Floats, hold: Floats, k: int, m: int, work: Floats) -> bool:
    """Tell whether the route can arrive after `work[3]`, and lower `work[1]` to its soonest arrival."""
    least, level, count = work[1], work[3], 0
    low_first, low_second, high_first, high_second = hold[LOW, k], hold[LOW, m], hold[HIGH, k], hold[HIGH, m]
    for b in range(len(low_first)):
        arrival = hours[b] + low_first[b] + low_second[b]
        least[b] = arrival if arrival < least[b] else least[b]
        count += hours[b] + high_first[b] + high_second[b] > level[b]
    return count > 0


@inner
def _ceilings(risk: Risk, columns: Columns, domain: Domain, lp: Lp, max_cvar: float) -> bool:
    """Bound the value at risk from below and each arrival from above, with the others at their floors."""
    soonest, latest, count = domain.soonest, domain.latest, len(domain.soonest)
    for b in range(count):
        if soonest[b] > risk.target and not _set(domain, int64(LATE), b, int64(YES)):
            return False
    if not _count(columns, domain, lp, int64(LATE)):
        return False
    for b in range(count):
        latest[b] = risk.target if domain.flag[LATE, b] == NO else np.inf
    if risk.has_cvar:
        z = columns.value_at_risk
        lp.lower[z] = max(lp.lower[z], ranked(soonest, risk.rank, domain.work[0]) * (1 - ROUNDING))
        spare = (max_cvar - lp.lower[z]) * risk.tail - excess_over(soonest, lp.lower[z])
        if spare < -1e-9 * lp.lower[z] or lp.lower[z] > lp.upper[z]:
            return False
        # An arrival above `edge` counts in full in the tail's sum, in place of one that is at most `edge`.
        size = max(risk.tail, 1.0)
        edge = ranked(soonest, int(size), domain.work[0])
        least = ranked(soonest, risk.rank, domain.work[0])
        spare = size * (max_cvar - least) - excess_over(soonest, least)
        for b in range(count):
            by_columns = lp.upper[z] + lp.upper[columns.excess + b % columns.groups[-1]]
            latest[b] = min(latest[b], min(max(soonest[b], edge) + spare, by_columns) * (1 + 1e-9))
    return True


@kernel
def bound_arrivals(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, gap: float, max_cvar: float
) -> bool:
    """Raise the arrivals' floors, drop routes that are too slow and cap the hold times.

    Return False if no design is left.
    """
    soonest, hold, work, count = domain.soonest, domain.hold, domain.work, len(domain.soonest)
    hours, least, late_price, level = work[0], work[1], work[2], work[3]
    for r in range(len(lp.ends)):
        k, m = lp.ends[r, 0], lp.ends[r, 1]
        for b in range(count):
            soonest[b] = max(soonest[b], domain.slowest[r, b] + hold[LOW, k, b] + hold[LOW, m, b])
    if not _ceilings(risk, columns, domain, lp, max_cvar):
        return False
    for b in range(count):
        late_price[b], level[b] = 0.0, lp.lower[columns.value_at_risk] if risk.has_cvar else np.inf
        if domain.flag[LATE, b] != YES:
            level[b] = min(level[b], risk.target)
        level[b] = max(level[b], soonest[b])
    for g in range(columns.groups[LATE] if columns.flag[LATE] >= 0 else 0):
        j, sure = columns.flag[LATE] + g, 0
        for b in range(g, count, columns.groups[LATE]):
            sure += domain.flag[LATE, b] == YES
        for b in range(g, count if sure == lp.lower[j] else 0, columns.groups[LATE]):
            late_price[b] = max(lp.reduced[j], 0.0) if domain.flag[LATE, b] == UNKNOWN else 0.0
    for f in range(lp.size[PAIRS]):
        p = lp.pairs[f]
        if not domain.timed[p]:
            continue
        matters, left = False, 0
        for b in range(count):
            least[b] = 1e300
        for c in range(lp.start[f], lp.start[f + 1]):
            r = lp.live[c]
            j, k, m = route_column(lp, p, r), lp.ends[r, 0], lp.ends[r, 1]
            if lp.upper[j] > 0:
                route_hours(traffic, p, r, hours)
                if lp.reduced[j] + _scan(hours, hold, k, m, work, domain.latest, risk.target) > gap:
                    lp.upper[j] = 0.0
                else:
                    matters, left = matters | _may_matter(hours, hold, k, m, work), left + 1
        if left == 0:
            return False
        domain.timed[p] = matters
        for b in range(count):
            soonest[b] = max(soonest[b], least[b])
    if not _ceilings(risk, columns, domain, lp, max_cvar):
        return False

    for r in range(1, len(lp.ends)):
        for end in range(2):
            k, m = lp.ends[r, end], lp.ends[r, 1 - end]
            for b in range(count if k < len(traffic.rate) else 0):
                most = domain.latest[b] - domain.slowest[r, b] - hold[LOW, m, b]
                if hold[HIGH, k, b] > most + 1e-9 and traffic.rate[k, b] > 0:  # a Newton step stays above
                    rate = traffic.rate[k, b]
                    slope = rate * hold_slope(
                        domain.use[HIGH, k, b] * rate, traffic.congestion[k], traffic.power
                    )
                    domain.use[HIGH, k, b] -= (hold[HIGH, k, b] - most - 1e-9) / slope
                    hold[HIGH, k, b] = hold_at(traffic, k, b, domain.use[HIGH, k, b])
    return True
