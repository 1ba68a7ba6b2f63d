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
from bmtd.solver.relaxations.propagation.box import PAIRS, PERMANENT, Box, route_column
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, LATE, OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, NO, UNKNOWN, YES, Domain


@kernel
def settle(traffic: Traffic, columns: Columns, domain: Domain, box: Box) -> None:
    """Take over the pairs that have left the program."""
    hours = domain.work[0]
    for p in range(len(box.place)):
        if box.place[p] < 0 and not domain.settled[p]:
            r, domain.settled[p] = box.key[p], True
            route_hours(traffic, p, r, hours)
            for b in range(len(hours) - 1):
                domain.slowest[r, b] = max(domain.slowest[r, b], hours[b])
            for j in links_of(traffic, columns, p, r):
                if j >= 0:
                    box.lower[j] = max(box.lower[j], 1.0)


@inner
def links_of(traffic: Traffic, columns: Columns, p: int, r: int) -> tuple[int, int, int]:
    """Return the columns of a route's spokes and hub link; −1 for none."""
    k, m = traffic.first[r], traffic.last[r]
    if k < 0:
        return -1, -1, -1
    inward, outward = columns.spoke[traffic.origin[p], k], columns.spoke[traffic.destination[p], m]
    return inward, (outward if outward != inward else -1), columns.hub_link[k, m]


@inner
def _limit(columns: Columns, box: Box, j: int, lower: float, upper: float) -> None:
    if j >= box.scalars or columns.integer[j]:
        lower, upper = np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
    if j < box.scalars:
        box.lower[j] = max(box.lower[j], lower)
    box.upper[j] = min(box.upper[j], upper)


@kernel
def fix_columns(traffic: Traffic, columns: Columns, box: Box, gap: float) -> bool:
    """Apply the reduced costs, the permanent rows and the need of links. Return False if nothing fits."""
    for j in range(box.scalars):
        d = box.reduced[j]
        if abs(d) * (box.upper[j] - box.lower[j]) > gap:
            if d > 0:
                _limit(columns, box, j, box.lower[j], box.lower[j] + gap / d)
            else:
                _limit(columns, box, j, box.upper[j] + gap / d, box.upper[j])
    for _ in range(2):
        for row in range(box.size[PERMANENT]):
            spare = 1e-9 - box.rhs[row]
            for entry in range(box.row_start[row], box.row_start[row + 1]):
                a, j = box.value[entry], box.column[entry]
                spare += a * (box.upper[j] if a > 0 else box.lower[j])
            if spare < 0:
                return False
            for entry in range(box.row_start[row], box.row_start[row + 1]):
                a, j = box.value[entry], box.column[entry]
                if abs(a) * (box.upper[j] - box.lower[j]) > spare:
                    if a > 0:
                        _limit(columns, box, j, box.upper[j] + spare / -a, box.upper[j])
                    else:
                        _limit(columns, box, j, box.lower[j], box.lower[j] + spare / -a)
        forced = False
        for f in range(box.size[PAIRS]):
            p, left, inward, outward, between = box.pairs[f], 0, int64(-1), int64(-1), int64(-1)
            for c in range(box.start[f], box.start[f + 1]):
                j = route_column(box, p, box.live[c])
                if box.upper[j] > 0:
                    price, links = box.reduced[j], links_of(traffic, columns, p, box.live[c])
                    for link in links:
                        if link >= 0 and box.lower[link] == 0:
                            price += max(box.reduced[link], 0.0) if box.upper[link] > 0 else np.inf
                    if price > gap:
                        box.upper[j] = 0.0
                        continue
                    inward = links[0] if left == 0 or links[0] == inward else -1
                    outward = links[1] if left == 0 or links[1] == outward else -1
                    between = links[2] if left == 0 or links[2] == between else -1
                    left += 1
            if left == 0:
                return False
            for link in (inward, outward, between):
                if link >= 0 and box.lower[link] == 0:
                    box.lower[link], forced = 1.0, True
        if not forced:
            break
    fits = True
    for j in range(box.scalars):
        fits &= box.lower[j] <= box.upper[j]
    return fits


@inner
def _set(domain: Domain, kind: int, b: int, state: int) -> bool:
    contradicts = domain.flag[kind, b] == -state
    domain.flag[kind, b] = state
    return not contradicts


@inner
def _count(columns: Columns, domain: Domain, box: Box, kind: int) -> bool:
    """Make each group's column agree with the flags that it counts."""
    flags, groups = domain.flag[kind], columns.groups[kind]
    for g in range(groups if columns.flag[kind] >= 0 else 0):
        j, sure, possible = columns.flag[kind] + g, 0, 0
        for b in range(g, len(flags), groups):
            sure, possible = sure + int64(flags[b] == YES), possible + int64(flags[b] != NO)
        box.lower[j], box.upper[j] = max(box.lower[j], sure), min(box.upper[j], possible)
        if box.lower[j] > box.upper[j]:
            return False
        if sure < possible and (box.upper[j] == sure or box.lower[j] == possible):
            for b in range(g, len(flags), groups):
                flags[b] = flags[b] if flags[b] != UNKNOWN else NO if box.upper[j] == sure else YES
    return True


@kernel
def bound_holds(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, box: Box, times: bool
) -> bool:
    """Make overruns and utilisations agree, and bound the hold times. Return False if no design is left."""
    hubs, count = traffic.rate.shape
    utilisation, flag, fits = domain.utilisation, domain.flag, True
    for _ in range(2 if risk.has_hold else 0):
        for kind in range(ANY_OVER, OVER + hubs):
            fits &= _count(columns, domain, box, kind)
        for b in range(count):
            possible, last = 0, 0
            for k in range(hubs):
                limit = traffic.most_utilisation[k, b]
                if utilisation[LOW, k, b] > limit * (1 + 4 * ROUNDING) or flag[OVER + k, b] == YES:
                    fits &= _set(domain, OVER + k, b, int64(YES)) & _set(
                        domain, int64(ANY_OVER), b, int64(YES)
                    )
                    utilisation[LOW, k, b] = max(utilisation[LOW, k, b], min(limit, 1e300) * (1 - ROUNDING))
                if utilisation[HIGH, k, b] < limit * (1 - 4 * ROUNDING) or NO in (
                    flag[OVER + k, b],
                    flag[ANY_OVER, b],
                ):
                    fits &= _set(domain, OVER + k, b, int64(NO))
                    utilisation[HIGH, k, b] = min(utilisation[HIGH, k, b], limit * (1 + ROUNDING))
                else:
                    possible, last = possible + 1, k
            if possible == 0:
                fits &= _set(domain, int64(ANY_OVER), b, int64(NO))
            elif possible == 1 and flag[ANY_OVER, b] == YES:
                flag[OVER + last, b] = YES
    for k in range(hubs if times and fits else 0):
        for b in range(count):
            domain.hold[LOW, k, b] = hold_at(traffic, k, b, utilisation[LOW, k, b])
            domain.hold[HIGH, k, b] = hold_at(traffic, k, b, utilisation[HIGH, k, b])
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
def _limit_arrivals(risk: Risk, columns: Columns, domain: Domain, box: Box, max_cvar: float) -> bool:
    """Bound the value at risk from below, and each arrival from above with the others at their soonest."""
    soonest, latest, count = domain.soonest, domain.latest, len(domain.soonest)
    for b in range(count):
        if soonest[b] > risk.target and not _set(domain, int64(LATE), b, int64(YES)):
            return False
    if not _count(columns, domain, box, int64(LATE)):
        return False
    for b in range(count):
        latest[b] = risk.target if domain.flag[LATE, b] == NO else np.inf
    if risk.has_cvar:
        z = columns.value_at_risk
        box.lower[z] = max(box.lower[z], ranked(soonest, risk.rank, domain.work[0]) * (1 - ROUNDING))
        spare = (max_cvar - box.lower[z]) * risk.tail - excess_over(soonest, box.lower[z])
        if spare < -1e-9 * box.lower[z] or box.lower[z] > box.upper[z]:
            return False
        # An arrival above `edge` counts in full in the tail's sum, in place of one that is at most `edge`.
        size = max(risk.tail, 1.0)
        edge = ranked(soonest, int(size), domain.work[0])
        least = ranked(soonest, risk.rank, domain.work[0])
        spare = size * (max_cvar - least) - excess_over(soonest, least)
        for b in range(count):
            by_columns = box.upper[z] + box.upper[columns.excess + b % columns.groups[-1]]
            latest[b] = min(latest[b], min(max(soonest[b], edge) + spare, by_columns) * (1 + 1e-9))
    return True


@kernel
def bound_arrivals(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, box: Box, gap: float, max_cvar: float
) -> bool:
    """Raise the arrivals' lower bounds, drop routes that are too slow and cap the hold times.

    Return False if no design is left.
    """
    soonest, hold, work, count = domain.soonest, domain.hold, domain.work, len(domain.soonest)
    hours, least, late_price, level = work[0], work[1], work[2], work[3]
    for r in range(len(box.ends)):
        k, m = box.ends[r, 0], box.ends[r, 1]
        for b in range(count):
            soonest[b] = max(soonest[b], domain.slowest[r, b] + hold[LOW, k, b] + hold[LOW, m, b])
    if not _limit_arrivals(risk, columns, domain, box, max_cvar):
        return False
    for b in range(count):
        late_price[b], level[b] = 0.0, box.lower[columns.value_at_risk] if risk.has_cvar else np.inf
        if domain.flag[LATE, b] != YES:
            level[b] = min(level[b], risk.target)
        level[b] = max(level[b], soonest[b])
    for g in range(columns.groups[LATE] if columns.flag[LATE] >= 0 else 0):
        j, sure = columns.flag[LATE] + g, 0
        for b in range(g, count, columns.groups[LATE]):
            sure += domain.flag[LATE, b] == YES
        for b in range(g, count if sure == box.lower[j] else 0, columns.groups[LATE]):
            late_price[b] = max(box.reduced[j], 0.0) if domain.flag[LATE, b] == UNKNOWN else 0.0
    for f in range(box.size[PAIRS]):
        p = box.pairs[f]
        if not domain.timed[p]:
            continue
        matters, left = False, 0
        for b in range(count):
            least[b] = 1e300
        for c in range(box.start[f], box.start[f + 1]):
            r = box.live[c]
            j, k, m = route_column(box, p, r), box.ends[r, 0], box.ends[r, 1]
            if box.upper[j] > 0:
                route_hours(traffic, p, r, hours)
                if box.reduced[j] + _scan(hours, hold, k, m, work, domain.latest, risk.target) > gap:
                    box.upper[j] = 0.0
                else:
                    matters, left = matters | _may_matter(hours, hold, k, m, work), left + 1
        if left == 0:
            return False
        domain.timed[p] = matters
        for b in range(count):
            soonest[b] = max(soonest[b], least[b])
    if not _limit_arrivals(risk, columns, domain, box, max_cvar):
        return False

    for r in range(1, len(box.ends)):
        for end in range(2):
            k, m = box.ends[r, end], box.ends[r, 1 - end]
            for b in range(count if k < len(traffic.rate) else 0):
                most = domain.latest[b] - domain.slowest[r, b] - hold[LOW, m, b]
                if hold[HIGH, k, b] > most + 1e-9 and traffic.rate[k, b] > 0:  # a Newton step stays above
                    rate = traffic.rate[k, b]
                    slope = rate * hold_slope(
                        domain.utilisation[HIGH, k, b] * rate, traffic.congestion[k], traffic.power
                    )
                    domain.utilisation[HIGH, k, b] -= (hold[HIGH, k, b] - most - 1e-9) / slope
                    hold[HIGH, k, b] = hold_at(traffic, k, b, domain.utilisation[HIGH, k, b])
    return True
