"""Bounds on a scenario's latest arrival that hold across all routes of a pair.

Take a set S of at most two hubs, and let X be the sum of their hold times. Give each route the value

    v = travel and handling + Σ low hold of its hubs outside S − Σ high hold of the hubs of S that it skips.

Then latest arrival − X ≥ v for every chosen route. So for any level θ and any pair, "arrival − X ≥ θ" is
at least the share of that pair's routes with v ≥ θ. Integrating over θ, with the best pair at each level,
gives a staircase that is linear in the routes, and exact at whole routes for the right S.
"""

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.jit import inner, int64, kernel

CRITICAL = 12  # pairs that a scenario's staircase may be built from; any would be valid
SURELY_LATE = 1e30  # stands for v where a route is late whatever the loads


@inner
def _offsets(through: Bools, subset: Bools, low: Floats, high: Floats, offset: Floats) -> None:
    """Write what the hold times add to each route's v."""
    for r in range(len(through)):
        offset[r] = 0.0
        for k in range(len(subset)):
            if through[r, k] and not subset[k]:
                offset[r] += low[k]
            elif subset[k] and not through[r, k]:
                offset[r] -= high[k]


@inner
def _total(subset: Bools, values: Floats) -> float:
    total = 0.0
    for k in range(len(subset)):
        total += subset[k] * values[k]
    return total


@kernel
def arrival_floors(
    hours: Floats,
    allowed: Bools,
    through: Bools,
    subsets: Bools,
    low: Floats,
    high: Floats,
    floors: Floats,
    offset: Floats,
    quickest: Ints,
) -> None:
    """Write max over pairs of min over allowed routes of v, which arrival − X cannot be below.

    `offset`, one per route, and `quickest`, one per pair, are zeros to work in.
    """
    count, pairs, routes = hours.shape
    for s in range(len(subsets)):
        leader = 0
        for b in range(count):
            _offsets(through, subsets[s], low[b], high[b], offset)
            floor = -_total(subsets[s], high[b])  # the arrival is at least 0
            start = leader
            for turn in range(-1, pairs):
                p = start if turn < 0 else turn
                r = quickest[p]
                if allowed[p, r] and hours[b, p, r] + offset[r] <= floor:
                    continue
                least = np.inf
                for r in range(routes):
                    if allowed[p, r] and hours[b, p, r] + offset[r] < least:
                        least, quickest[p] = hours[b, p, r] + offset[r], r
                if least > floor:
                    floor, leader = least, p
            floors[b, s] = floor


@inner
def _climb(
    v: Floats, pair: Ints, share: Floats, used: int, base: float, steps: Floats, work: Floats, short: Ints
) -> int:
    """Write the staircase above `base` from the top down, as rows (level, pair, share). Return its length.

    The first `used` entries of v, pair and share describe the routes in use, pair by pair.
    """
    certain, least, total = -np.inf, np.inf, 0.0  # the staircase is at 1 up to `certain`
    for j in range(used):
        if j > 0 and pair[j] != pair[j - 1]:
            least, total = np.inf, 0.0
        least, total = min(least, v[j]), total + share[j]
        if total > 1 - 1e-9:
            certain = max(certain, least)
    count = 0
    for j in range(used):
        if v[j] > base and v[j] >= certain:
            short[count] = j
            count += 1
    first = 0
    for n in range(count):
        first = first if pair[short[n]] == pair[short[first]] else n
        work[n], i = 0.0, first
        while i < count and pair[short[i]] == pair[short[n]]:
            work[n] += share[short[i]] if v[short[i]] >= v[short[n]] else 0.0
            i += 1
    length, reached = 0, 0.0
    while reached < 1 - 1e-9:
        best, highest = -1, -np.inf
        for n in range(count):
            if work[n] > reached + 1e-9 and v[short[n]] > highest:
                best, highest = n, v[short[n]]
        if best < 0:
            break
        reached = work[best]
        steps[length, 0], steps[length, 1], steps[length, 2] = highest, pair[short[best]], reached
        length += 1
    steps[length, 0] = base
    return length


@inner
def _area(steps: Floats, length: int, top: float) -> float:
    """Return the integral of the staircase from its base up to `top`."""
    area = 0.0
    for j in range(length):
        area += steps[j, 2] * max(min(steps[j, 0], top) - steps[j + 1, 0], 0.0)
    return area


@kernel
def strongest(
    hours: Floats,
    allowed: Bools,
    through: Bools,
    subsets: Bools,
    low: Floats,
    high: Floats,
    floors: Floats,
    hold: Floats,
    pairs: Ints,
    routes: Ints,
    shares: Floats,
    wanted: Bools,
    level: float,
    for_late: bool,
    found: Floats,
    entries: Floats,
    reals: Floats,
    wholes: Ints,
    steps: Floats,
) -> int:
    """Find the strongest staircase of each wanted scenario at an LP point. Return the entries written.

    The point is its hold times and its routes in use (`pairs`, `routes`, `shares`). Each row of `found` gets
    (value at the point, subset, factor, constant), which stand for

        quantity ≥ factor · X + constant + Σ coefficient · route,

    with the coefficients in `entries` as rows (scenario, pair, route, coefficient), if that has room.
    The quantity is max(arrival, level), or with `for_late` the 0 or 1 of arrival > level. For the latter,
    M · late ≥ X − high X + the staircase of high X + v − level cut off at 0 and M, for any M > 0: when
    late the right side is at most M, and when not, high X + v − level is at most high X − X.
    The last three arguments are room to work in.
    """
    offset, held, soonest, v, work, share = reals[0], reals[1], reals[2], reals[3], reals[4], reals[5]
    pair, route, time = wholes[0], wholes[1], reals[6]
    leaders, ends = reals[7], wholes[3]
    written = 0
    for b in range(len(hours)):
        if not wanted[b]:
            continue
        _offsets(through, subsets[0], hold[b], hold[b], held)
        _offsets(through, subsets[0], low[b], low[b], soonest)
        for n in range(CRITICAL):
            leaders[n] = 0.0
        excess = 0.0
        for j in range(len(pairs)):  # rank the pairs by how far they arrive beyond `level`
            excess += shares[j] * max(hours[b, pairs[j], routes[j]] + held[routes[j]] - level, 0.0)
            if j + 1 == len(pairs) or pairs[j + 1] != pairs[j]:
                n = CRITICAL
                while n > 0 and excess > leaders[n - 1]:
                    leaders[n], ends[n] = leaders[n - 1], ends[n - 1]
                    n -= 1
                leaders[n], ends[n], excess = excess, j, 0.0
        used = int64(0)
        for n in range(CRITICAL):
            j = ends[n] if leaders[n] > 0 else -1
            while j >= 0 and pairs[j] == pairs[ends[n]]:
                pair[used], route[used], share[used] = pairs[j], routes[j], shares[j]
                time[used] = hours[b, pairs[j], routes[j]]
                used, j = used + 1, j - 1
        best, best_subset, best_top = (0.0 if for_late else level), 0, 0.0
        found[b, 0], found[b, 1], found[b, 2], found[b, 3] = best, 0.0, 0.0, best
        improved = False
        for turn in range(len(subsets) + 1 if used else 0):  # the last turn revisits the best
            last = turn == len(subsets)
            if last and not improved:
                break
            s = best_subset if last else turn
            _offsets(through, subsets[s], low[b], high[b], offset)
            x, x_high = _total(subsets[s], hold[b]), _total(subsets[s], high[b])
            zero = level - x_high
            base = max(floors[b, s], zero)
            for j in range(used):
                t = time[j]
                v[j] = SURELY_LATE if for_late and t + soonest[route[j]] > level else t + offset[route[j]]
            length = _climb(v, pair, share, used, base, steps, work, wholes[2])
            if not last and not for_late:
                value = x + base + _area(steps, length, np.inf)
                if value > best + 1e-12:
                    best, best_subset, improved = value, s, True
            elif not last:
                widest = max(x_high - _total(subsets[s], low[b]), 1e-3 * level, 1e-9)
                for j in range(length + 1):
                    top = max(min(steps[j, 0], zero + widest), zero + 1e-3 * widest)
                    value = (x - x_high + min(base, top) - zero + _area(steps, length, top)) / (top - zero)
                    if value > best + 1e-9:
                        best, best_subset, best_top, improved = value, s, top, True
            else:
                top = best_top if for_late else np.inf
                factor = 1 / (top - zero) if for_late else 1.0
                constant = (min(base, top) - level) * factor if for_late else base
                found[b, 0], found[b, 1], found[b, 2], found[b, 3] = best, s, factor, constant
                for j in range(length):
                    p, ceiling = int(steps[j, 1]), top if j == 0 else min(steps[j, 0], top)
                    for r in range(len(through)):
                        t = hours[b, p, r]
                        value = SURELY_LATE if for_late and t + soonest[r] > level else t + offset[r]
                        rise = min(value, ceiling) - steps[j + 1, 0]
                        if allowed[p, r] and rise > 0:
                            if written < len(entries):
                                entries[written, 0], entries[written, 1] = b, p
                                entries[written, 2], entries[written, 3] = r, rise * factor
                            written += 1
    return written
