"""Bounds on each hub's load in each scenario.

A pair passes a hub or not, so the extreme load solves a knapsack problem with two constraints: the reduced
costs must stay within the gap, and the mean load within its interval. Any two multipliers bound it.
"""

import numpy as np

from bmtd.core.arrays import Floats, Singles
from bmtd.solver.hub_set import Traffic
from bmtd.solver.jit import inner, int64, kernel, vectorised
from bmtd.solver.relaxations.propagation.box import PAIRS, Box, route_column
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, VISITS, YES, Domain
from bmtd.solver.singles import SINGLE

SLACK = 1e-11  # of the total demand, for rounding
SLOPE, CHARGE, VALUE, USED, SPENT, MOVED = range(6)  # the rows of `Domain.lanes`, in units of demand and gap


@vectorised
def _add(total: Floats, values: Floats) -> None:
    for b in range(len(total)):
        total[b] += values[b]


@vectorised
def _try(demand: Singles, mean: float, way: float, price: float, lanes: Singles) -> None:
    """Add what changing one pair gains at the multipliers, and what it takes of the two constraints."""
    slope, charge, value = lanes[SLOPE], lanes[CHARGE], lanes[VALUE]
    used, spent, moved = lanes[USED], lanes[SPENT], lanes[MOVED]
    size, sign, cost = np.float32(mean), np.float32(way), np.float32(price)
    for b in range(len(demand)):
        gain = sign * (demand[b] - slope[b] * size) - charge[b] * cost
        taken = np.float32(gain > np.float32(0))
        value[b] += taken * gain
        used[b] += taken * sign * size
        spent[b] += taken * cost
        moved[b] += taken * size


@inner
def _narrow(traffic: Traffic, domain: Domain, box: Box, k: int, side: int, gap: float, passes: int) -> None:
    """`work[4]` has the load with each pair as it likes best, and `by_pair` those that could change."""
    work, sign, count = domain.work, 2.0 * side - 1, domain.load.shape[2]
    likely, total, slack = work[4], traffic.total, SLACK * traffic.total[-1]
    slope, charge = domain.multipliers[0, side, k], domain.multipliers[1, side, k]
    load, utilisation = domain.load[side, k], domain.utilisation[side, k]
    small, large = 1 / domain.capacity[LOW, k], 1 / domain.capacity[HIGH, k]
    lanes, unit = domain.lanes, total[-1] + 1e-300
    prices = movable = free = 0.0
    for f in range(box.size[PAIRS]):
        if domain.by_pair[0, f] != 0:
            prices, free = prices + domain.by_pair[1, f], free + 1
            movable += traffic.demand[box.pairs[f], -1]
    for b in range(count):
        if prices <= gap:
            charge[b] = 0.0
        elif charge[b] == 0:
            charge[b] = 0.5 * movable / np.sqrt(prices * gap * free)
    for turn in range(passes if free else 1):
        room = sign * (load[-1] - likely[-1])
        slope[-1] = 0.0
        for b in range(count):
            lanes[VALUE, b] = lanes[USED, b] = lanes[SPENT, b] = lanes[MOVED, b] = 0.0
            slope[b], charge[b] = min(slope[b], 1e9), min(charge[b], 1e9 * unit / gap)
            lanes[SLOPE, b], lanes[CHARGE, b] = slope[b], charge[b] * gap / unit
        for f in range(box.size[PAIRS]):
            if domain.by_pair[0, f] != 0:
                demand, way = domain.demand[box.pairs[f]], sign * domain.by_pair[0, f]
                _try(demand, float(demand[count - 1]), way, domain.by_pair[1, f] / gap, lanes)
        step_size = 0.8**turn
        for b in range(count):
            value = unit * lanes[VALUE, b] * (1 + SINGLE * free)
            value += 4 * SINGLE * (total[b] + slope[b] * movable) * (free > 0)
            # sign · load ≤ rest + slope · sign · mean load, whatever the mean load is
            rest = sign * (likely[b] - slope[b] * likely[-1]) + value + charge[b] * gap + slack
            load[b] = sign * min(sign * load[b], rest + slope[b] * sign * load[-1])
            utilisation[b] = sign * min(
                sign * utilisation[b], max(rest * small, rest * large) + slope[b] * sign * utilisation[-1]
            )
            miss = (unit * lanes[USED, b] - room) / (
                unit * lanes[MOVED, b] + abs(room) + 1e-3 * movable + 1e-300
            )
            slope[b] = max(slope[b] + 0.4 * step_size * miss * total[b] / unit, 0.0)
            charge[b] *= np.sqrt(min(max(lanes[SPENT, b], 0.3), 3.0)) * step_size + 1 - step_size


@inner
def match_levels(traffic: Traffic, columns: Columns, domain: Domain, box: Box) -> bool:
    """Make loads, utilisations and capacities agree. Return False if a hub has no level left."""
    load, utilisation, count = domain.load, domain.utilisation, domain.load.shape[2]
    for k in range(len(traffic.capacity)):
        lowest, highest = -1, -1
        for e in range(traffic.capacity.shape[1]):
            j, size = columns.level[k, e], traffic.capacity[k, e]
            if e and (j < 0 or box.upper[j] == 0):
                break
            if e and box.lower[j] > 0:
                lowest = -1
            fits = True
            for b in range(count):
                least, most = (
                    max(load[LOW, k, b], utilisation[LOW, k, b] * size),
                    utilisation[HIGH, k, b] * size,
                )
                fits &= least <= min(load[HIGH, k, b], most) * (1 + 1e-12)
            if fits:
                lowest, highest = (e if lowest < 0 else lowest), e
        if lowest < 0:
            return False
        for e in range(1, traffic.capacity.shape[1]):
            if columns.level[k, e] >= 0:
                box.lower[columns.level[k, e]], box.upper[columns.level[k, e]] = e <= lowest, e <= highest
        small, large = traffic.capacity[k, lowest], traffic.capacity[k, highest]
        domain.capacity[LOW, k], domain.capacity[HIGH, k] = small, large
        for b in range(count):
            load[LOW, k, b] = max(load[LOW, k, b], utilisation[LOW, k, b] * small)
            load[HIGH, k, b] = min(load[HIGH, k, b], utilisation[HIGH, k, b] * large)
            utilisation[LOW, k, b] = max(utilisation[LOW, k, b], load[LOW, k, b] / large)
            utilisation[HIGH, k, b] = min(utilisation[HIGH, k, b], load[HIGH, k, b] / small)
    return True


@kernel
def bound_loads(
    traffic: Traffic, columns: Columns, domain: Domain, box: Box, gap: float, passes: int
) -> bool:
    """Narrow the loads by the reduced costs and the gap. Return False if no design is left."""
    if not match_levels(traffic, columns, domain, box):
        return False
    hubs, count, work = len(traffic.capacity), domain.load.shape[2], domain.work
    likely, visits, total = work[4], work[VISITS], traffic.total
    for b in range(count):
        visits[b] = 0.0
        for k in range(hubs):
            visits[b] += box.settled[k, b]
    for k in range(hubs):
        for b in range(count):
            likely[b] = box.settled[k, b]
        for f in range(box.size[PAIRS]):
            p, inside, outside, fewest = box.pairs[f], np.inf, np.inf, 2
            for c in range(box.start[f], box.start[f + 1]):
                r = box.live[c]
                j = route_column(box, p, r)
                if box.upper[j] > 0:
                    fewest = min(fewest, int64(box.ends[r, 0] < hubs) + int64(box.ends[r, 1] < hubs))
                    if box.ends[r, 0] == k or box.ends[r, 1] == k:
                        inside = min(inside, box.reduced[j])
                    else:
                        outside = min(outside, box.reduced[j])
            if inside <= outside:
                _add(likely, traffic.demand[p])
            price = abs(inside - outside)
            domain.by_pair[0, f] = 0.0 if not price < gap else -1.0 if inside <= outside else 1.0
            domain.by_pair[1, f] = price
            if k == 0:
                for _ in range(fewest):
                    _add(visits, traffic.demand[p])
        for side in range(2):
            _narrow(traffic, domain, box, k, side, gap, passes)

    for b in range(count):  # the loads add up to at least the visits that the pairs cannot avoid
        spare = within = SLACK * total[-1] - visits[b]
        for k in range(hubs):
            spare += domain.load[HIGH, k, b]
            if b < count - 1:
                within += min(
                    domain.load[HIGH, k, b], traffic.most_utilisation[k, b] * domain.capacity[HIGH, k]
                )
        for k in range(hubs):
            domain.load[LOW, k, b] = max(domain.load[LOW, k, b], domain.load[HIGH, k, b] - spare)
        if b < count - 1 and within < 0:
            if domain.flag[ANY_OVER, b] < 0:
                return False
            domain.flag[ANY_OVER, b] = YES
    return match_levels(traffic, columns, domain, box)
