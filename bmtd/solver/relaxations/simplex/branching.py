"""Pseudocost branching (Bénichou et al.). Every split is a partition; only the choice is a heuristic.

Each candidate has an estimate of the weakness that it removes. A pseudocost is what such splits have gained
so far, relative to their estimates.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import Risk, Traffic, hold_at
from bmtd.solver.jit import inner, int64, kernel, record
from bmtd.solver.relaxations.simplex.columns import ANY_OVER, LATE, OVER, Columns
from bmtd.solver.relaxations.simplex.domain import HIGH, LOW, UNKNOWN, Domain
from bmtd.solver.relaxations.simplex.lp import PAIRS, Lp, route_column
from bmtd.solver.relaxations.simplex.point import Point

LOPSIDED = 0.03  # the weight of a split's better side in its merit

# The families of splits. Each has a row of pseudocosts, and then so has each thing that can be split.
LEVEL, INTEGER, VALUE_AT_RISK, MEAN_USE, LATENESS, OVERRUN, SPLIT_PAIR, LARGE_PAIR, VEHICLES, FAMILIES = (
    range(10)
)
FRACTIONAL = 1e-5
NARROW = 2e-3  # an interval of this relative width is split no further


@record
class Choice(NamedTuple):
    pseudocosts: Floats  # (family or thing, side, 2): the sum of the ratios, and their number
    best: Floats  # merit, family, thing, estimate, i, j, value and the side to search first


@inner
def _consider(
    choice: Choice,
    gap: float,
    family: int,
    thing: int,
    estimate: float,
    i: int,
    j: int,
    value: float,
    side: bool,
) -> None:
    least, most, table = np.inf, 0.0, choice.pseudocosts
    for each in range(2):
        ratio = (0.7 + table[family, each, 0]) / (1 + table[family, each, 1])
        ratio = (ratio + table[FAMILIES + thing, each, 0]) / (1 + table[FAMILIES + thing, each, 1])
        least, most = min(least, ratio * estimate), max(most, ratio * estimate)
    least, most = min(least, gap), min(most, gap)
    merit = (1 - LOPSIDED) * least + LOPSIDED * most
    if estimate > 0 and merit > choice.best[0]:
        best = choice.best
        best[0], best[1], best[2], best[3] = merit, family, FAMILIES + thing, estimate
        best[4], best[5], best[6], best[7] = i, j, value, side


@inner
def _narrow(traffic: Traffic, domain: Domain, lp: Lp, point: Point, k: int, share: float) -> None:
    """Suppose that hub k's mean use is the point's, and that this share of the room around it is left."""
    count, top, use = len(domain.soonest), domain.capacity[HIGH, k], domain.use
    mean = lp.load[k, count] / top
    for b in range(count):
        now, swing = lp.load[k, b] / top, traffic.total[b] / traffic.total[count]
        low = now - share * max(now - use[LOW, k, b] - swing * max(mean - use[LOW, k, count], 0.0), 0.0)
        high = domain.load[HIGH, k, b] / top - swing * (domain.load[HIGH, k, count] / top - mean)
        high = now + share * max(high - now, 0.0)
        domain.hold[LOW, k, b] = max(domain.hold[LOW, k, b], hold_at(traffic, k, b, low))
        point.ceiling[k, b], point.reach[k, b] = (
            hold_at(traffic, k, b, high),
            (high - traffic.most_use[k, b]) * top,
        )


@kernel
def suppose(traffic: Traffic, domain: Domain, lp: Lp, point: Point, hubs: int, share: float) -> None:
    """Narrow the hold times of the hubs in this bit mask, for an estimate. `locate` does not undo it all."""
    for k in range(len(traffic.rate)):
        if hubs >> k & 1:
            _narrow(traffic, domain, lp, point, k, share)


@kernel
def choose(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    lp: Lp,
    point: Point,
    choice: Choice,
    gap: float,
    weakness: Floats,
    toll: Floats,
) -> None:
    """Write the best split. `weakness` is by hub for its mean use, then for the VaR and for the rest."""
    hubs, count = traffic.rate.shape
    choice.best[0], floor = 0.0, 1e-3 * gap
    for j in range(lp.scalars):
        x = lp.x[j]
        doubt = min(x - np.floor(x), np.ceil(x) - x)
        if columns.branched[j] and doubt > FRACTIONAL and lp.lower[j] < lp.upper[j]:
            estimate, value = (
                doubt * (abs(lp.cost[j]) + 0.1 * gap),
                min(max(np.floor(x), lp.lower[j]), lp.upper[j] - 1),
            )
            _consider(choice, gap, int64(INTEGER), j, estimate, j, int64(0), value, x - value > 0.5)
    for lane in range(len(point.rounding)):
        j, count_at = columns.vehicles + lane, point.vehicles[lane]
        value = np.floor(count_at)
        if lp.lower[j] <= value < lp.upper[j] and point.rounding[lane] > 1e-3 * floor:
            _consider(
                choice,
                gap,
                int64(VEHICLES),
                j,
                point.rounding[lane],
                j,
                int64(0),
                value,
                count_at - value > 0.5,
            )
    flags, pairs = lp.scalars + hubs, lp.scalars + hubs + domain.flag.size
    for k in range(hubs):
        unpaid, first, free = 0.0, int64(-1), 0
        for j in columns.level[k]:
            if j >= 0 and lp.lower[j] < lp.upper[j]:
                unpaid, free = unpaid + (1 - lp.x[j]) * (lp.cost[j] + floor), free + 1
                first = j if first < 0 or lp.x[j] > 0.5 else first
        if free:
            _consider(
                choice,
                gap,
                int64(LEVEL),
                lp.scalars + k,
                max(unpaid, 1e-9 * gap),
                first,
                int64(0),
                0.0,
                lp.x[first] > 0.5,
            )
        low, high = domain.use[LOW, k, count], domain.use[HIGH, k, count]
        if high - low > NARROW * traffic.total[count] / domain.capacity[HIGH, k]:
            now = lp.load[k, count] / domain.capacity[HIGH, k]
            value = min(max(now, 0.7 * low + 0.3 * high), 0.3 * low + 0.7 * high)
            _consider(
                choice,
                gap,
                int64(MEAN_USE),
                pairs + len(lp.key) + k,
                float(weakness[k]),
                k,
                count,
                value,
                now > value,
            )
    z = columns.value_at_risk
    if z >= 0 and lp.x[z] - lp.lower[z] > NARROW * lp.x[z]:
        value = lp.x[z] - 0.2 * (lp.x[z] - lp.lower[z])
        _consider(choice, gap, int64(VALUE_AT_RISK), z, float(weakness[hubs]), z, int64(0), value, True)
    for kind in range(len(domain.flag)):
        for b in range(count if kind != ANY_OVER else 0):
            share = point.flag[kind, b]
            if domain.flag[kind, b] == UNKNOWN and share > FRACTIONAL:
                price = 0.0
                for counted in (kind, int64(ANY_OVER) if kind >= OVER else kind):
                    if columns.flag[counted] >= 0 and domain.flag[counted, b] == UNKNOWN:
                        price = max(price, point.price[counted])
                estimate, family = (
                    price * min(2 * share, 1.0) * (1 - share),
                    int64(LATENESS if kind == LATE else OVERRUN),
                )
                _consider(
                    choice,
                    gap,
                    family,
                    flags + kind * count + b,
                    estimate,
                    kind,
                    b,
                    0.0,
                    share > 0.5 or kind != LATE,
                )

    largest, size, movable = -1, -1.0, 1e-300
    for f in range(lp.size[PAIRS]):
        p, left, share, spread = lp.pairs[f], 0, 0.0, 0.0
        for c in range(lp.start[f], lp.start[f + 1]):
            j = route_column(lp, p, lp.live[c])
            left += lp.upper[j] > 0
            share = max(share, lp.x[j])
            if FRACTIONAL < lp.x[j] < 1 - FRACTIONAL:
                spread += lp.x[j] * (1 - lp.x[j]) * _stake(lp, p, lp.live[c], toll)
        if left > 1:
            movable += traffic.demand[p, count]
            if traffic.demand[p, count] > size:
                largest, size = p, traffic.demand[p, count]
            if share < 1 - FRACTIONAL:
                _consider(
                    choice,
                    gap,
                    int64(SPLIT_PAIR),
                    pairs + p,
                    spread + floor * (1 - share),
                    p,
                    int64(0),
                    0.0,
                    True,
                )
    if largest >= 0:
        estimate = weakness[hubs + 1] * size / movable + 1e-9 * gap
        _consider(
            choice, gap, int64(LARGE_PAIR), pairs + len(lp.key) + hubs, estimate, largest, int64(0), 0.0, True
        )


@inner
def _stake(lp: Lp, p: int, r: int, toll: Floats) -> float:
    """Return what the binding rows charge a route."""
    entry, total = lp.head[route_column(lp, p, r)], 0.0
    while entry >= 0:
        total += abs(lp.dual[lp.chain[entry, 0]] * lp.value[entry])
        entry = lp.chain[entry, 1]
    for end in range(2):
        total += abs(toll[lp.ends[r, end], lp.place[p]])
    return total
