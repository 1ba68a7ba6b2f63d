"""The splits that a solution of the program suggests, each with the weakness that it would remove."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import Risk, Traffic, hold_at
from bmtd.solver.jit import inner, int64, kernel, record
from bmtd.solver.nodes import Kind
from bmtd.solver.relaxations.propagation.box import PAIRS, route_column
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, LATE, OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, UNKNOWN, Domain
from bmtd.solver.relaxations.simplex.lp import Lp
from bmtd.solver.relaxations.simplex.point import Point

LEVEL, INTEGER, VALUE_AT_RISK, UTILISATION, LATENESS, OVERRUN, SPLIT_PAIR, LARGE_PAIR, VEHICLES = range(9)
FAMILIES = (
    ("level", Kind.COLUMN),
    ("integer", Kind.COLUMN),
    ("value at risk", Kind.COLUMN),
    ("utilisation", Kind.UTILISATION),
    ("lateness", Kind.FLAG),
    ("overrun", Kind.FLAG),
    ("pair", Kind.ROUTES),
    ("large pair", Kind.ROUTES),
    ("vehicles", Kind.COLUMN),
)
PROPOSED = 4  # splits of each family
FRACTIONAL = 1e-5
NARROW = 2e-3  # an interval of this relative width is split no further


@record
class Candidates(NamedTuple):
    """By (family, place): the largest estimates, each with the fields of its `Decision`."""

    estimate: Floats
    i: Ints
    j: Ints
    value: Floats
    side: Ints

    @classmethod
    def empty(cls) -> "Candidates":
        estimate, value = np.zeros((2, len(FAMILIES), PROPOSED))
        i, j, side = np.zeros((3, len(FAMILIES), PROPOSED), dtype=np.int64)
        return cls(estimate, i, j, value, side)


@inner
def _offer(found: Candidates, family: int, estimate: float, i: int, j: int, value: float, side: bool) -> None:
    worst = 0
    for place in range(PROPOSED):
        worst = place if found.estimate[family, place] < found.estimate[family, worst] else worst
    if estimate > found.estimate[family, worst]:
        found.estimate[family, worst], found.i[family, worst], found.j[family, worst] = estimate, i, j
        found.value[family, worst], found.side[family, worst] = value, side


@inner
def _narrow(traffic: Traffic, domain: Domain, lp: Lp, point: Point, k: int, share: float) -> None:
    """Suppose that hub k's mean load is the point's, and that this share of the room around it is left."""
    count, top, utilisation = len(domain.soonest), domain.capacity[HIGH, k], domain.utilisation
    mean = lp.load[k, count] / top
    for b in range(count):
        now, swing = lp.load[k, b] / top, traffic.total[b] / traffic.total[count]
        low = now - share * max(
            now - utilisation[LOW, k, b] - swing * max(mean - utilisation[LOW, k, count], 0.0), 0.0
        )
        high = domain.load[HIGH, k, b] / top - swing * (domain.load[HIGH, k, count] / top - mean)
        high = now + share * max(high - now, 0.0)
        domain.hold[LOW, k, b] = max(domain.hold[LOW, k, b], hold_at(traffic, k, b, low))
        point.most_hold[k, b], point.reach[k, b] = (
            hold_at(traffic, k, b, high),
            (high - traffic.most_utilisation[k, b]) * top,
        )


@kernel
def suppose(traffic: Traffic, domain: Domain, lp: Lp, point: Point, hubs: int, share: float) -> None:
    """Narrow the hold times of the hubs in this bit mask, for an estimate. `locate` does not undo it all."""
    for k in range(len(traffic.rate)):
        if hubs >> k & 1:
            _narrow(traffic, domain, lp, point, k, share)


@kernel
def propose(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    lp: Lp,
    point: Point,
    found: Candidates,
    gap: float,
    weakness: Floats,
    charge: Floats,
) -> None:
    """`weakness` is by hub for its mean utilisation, then for the value at risk and for single pairs."""
    hubs, zero, tiny = len(traffic.rate), int64(0), 1e-3 * gap
    for family in range(len(found.estimate)):
        for place in range(PROPOSED):
            found.estimate[family, place] = 0.0
    for j in range(lp.scalars):
        x = lp.x[j]
        doubt, value = (
            min(x - np.floor(x), np.ceil(x) - x),
            min(max(np.floor(x), lp.lower[j]), lp.upper[j] - 1),
        )
        if columns.branched[j] and doubt > FRACTIONAL and lp.lower[j] < lp.upper[j]:
            _offer(
                found, int64(INTEGER), doubt * (abs(lp.cost[j]) + 0.1 * gap), j, zero, value, x - value > 0.5
            )
    for lane in range(len(point.rounding)):
        j, x = columns.vehicles + lane, point.vehicles[lane]
        if lp.lower[j] <= np.floor(x) < lp.upper[j] and point.rounding[lane] > 1e-3 * tiny:
            _offer(found, int64(VEHICLES), point.rounding[lane], j, zero, np.floor(x), x - np.floor(x) > 0.5)
    for k in range(hubs):
        _of_hub(traffic, columns, domain, lp, found, k, gap, float(weakness[k]))
    z = columns.value_at_risk
    if z >= 0 and lp.x[z] - lp.lower[z] > NARROW * lp.x[z]:
        value = lp.x[z] - 0.2 * (lp.x[z] - lp.lower[z])
        _offer(found, int64(VALUE_AT_RISK), float(weakness[hubs]), z, zero, value, True)
    _of_flags(columns, domain, point, found)
    _of_pairs(traffic, lp, found, gap, float(weakness[hubs + 1]), charge)


@inner
def _of_hub(
    traffic: Traffic,
    columns: Columns,
    domain: Domain,
    lp: Lp,
    found: Candidates,
    k: int,
    gap: float,
    weakness: float,
) -> None:
    unpaid, first, mean = 0.0, int64(-1), len(domain.soonest)
    for j in columns.level[k]:
        if j >= 0 and lp.lower[j] < lp.upper[j]:
            unpaid += (1 - lp.x[j]) * (lp.cost[j] + 1e-3 * gap)
            first = j if first < 0 or lp.x[j] > 0.5 else first
    if first >= 0:
        _offer(found, int64(LEVEL), max(unpaid, 1e-9 * gap), first, int64(0), 0.0, lp.x[first] > 0.5)
    low, high = domain.utilisation[LOW, k, mean], domain.utilisation[HIGH, k, mean]
    if high - low > NARROW * traffic.total[mean] / domain.capacity[HIGH, k]:
        now = lp.load[k, mean] / domain.capacity[HIGH, k]
        value = min(max(now, 0.7 * low + 0.3 * high), 0.3 * low + 0.7 * high)
        _offer(found, int64(UTILISATION), weakness, k, mean, value, now > value)


@inner
def _of_flags(columns: Columns, domain: Domain, point: Point, found: Candidates) -> None:
    for kind in range(len(domain.flag)):
        for b in range(len(domain.soonest) if kind != ANY_OVER else 0):
            share, price = point.flag[kind, b], 0.0
            if domain.flag[kind, b] == UNKNOWN and share > FRACTIONAL:
                for counted in (kind, int64(ANY_OVER) if kind >= OVER else kind):
                    if columns.flag[counted] >= 0 and domain.flag[counted, b] == UNKNOWN:
                        price = max(price, point.price[counted])
                family, estimate = (
                    LATENESS if kind == LATE else OVERRUN,
                    price * min(2 * share, 1.0) * (1 - share),
                )
                _offer(found, int64(family), estimate, kind, b, 0.0, share > 0.5 or kind != LATE)


@inner
def _of_pairs(
    traffic: Traffic, lp: Lp, found: Candidates, gap: float, weakness: float, charge: Floats
) -> None:
    largest, size, movable = -1, -1.0, 1e-300
    for f in range(lp.size[PAIRS]):
        p, left, share, spread = lp.pairs[f], 0, 0.0, 0.0
        for c in range(lp.start[f], lp.start[f + 1]):
            j = route_column(lp, p, lp.live[c])
            left, share = left + (lp.upper[j] > 0), max(share, lp.x[j])
            if FRACTIONAL < lp.x[j] < 1 - FRACTIONAL:
                spread += lp.x[j] * (1 - lp.x[j]) * _stake(lp, p, lp.live[c], charge)
        if left > 1:
            movable += traffic.demand[p, -1]
            if traffic.demand[p, -1] > size:
                largest, size = p, traffic.demand[p, -1]
            if share < 1 - FRACTIONAL:
                _offer(found, int64(SPLIT_PAIR), spread + 1e-3 * gap * (1 - share), p, int64(0), 0.0, True)
    if largest >= 0:
        _offer(found, int64(LARGE_PAIR), weakness * size / movable + 1e-9 * gap, largest, int64(0), 0.0, True)


@inner
def _stake(lp: Lp, p: int, r: int, charge: Floats) -> float:
    """Return what the binding rows charge a route."""
    entry, total = lp.head[route_column(lp, p, r)], 0.0
    while entry >= 0:
        total += abs(lp.dual[lp.chain[entry, 0]] * lp.value[entry])
        entry = lp.chain[entry, 1]
    for end in range(2):
        total += abs(charge[lp.ends[r, end], lp.place[p]])
    return total
