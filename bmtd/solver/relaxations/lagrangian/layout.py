"""Where the radii lie in a node."""

import numpy as np

from bmtd.core.arrays import Singles
from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.jit import inner, int64, vectorised
from bmtd.solver.relaxations.lagrangian.radii import (
    CLEAR,
    EDGES,
    GROWTH,
    LONGEST,
    MEAN,
    STACK,
    UNSEEN,
    ZERO,
    Radii,
    legs_of,
)
from bmtd.solver.relaxations.lagrangian.routes import BARRED, Routes
from bmtd.solver.relaxations.lagrangian.tail import Tail, let_off
from bmtd.solver.relaxations.propagation.box import Box
from bmtd.solver.relaxations.propagation.columns import LATE
from bmtd.solver.relaxations.propagation.domain import LOW, UNKNOWN, Domain
from bmtd.solver.singles import BLOCK, SINGLE

SPAN = 2.5  # a stack is about so many times as high as its routes reach,
THINNEST = 0.02  # and at least this share of the arrival
TINY = np.float32(1e-9)  # the least share


@inner
def _gather(traffic: Traffic, radii: Radii, t: int, b: int) -> None:
    """Give a new term's radii the hours of its scenario, and even shares."""
    terms, pairs = len(radii.height), len(radii.share)
    for radius in range(t, STACK * terms, terms):
        radii.spare[radius], radii.total[radius] = 0.1, 1.0
        for p in range(pairs):
            radii.share[p, radius] = 1 / pairs if traffic.demand[p, b] > 0 else 0.0
        for p in range(len(radii.direct)):
            radii.direct[p, radius] = min(traffic.direct[p, b], LONGEST)
        for i in range(len(radii.collection)):
            for k in range(len(traffic.rate)):
                radii.collection[i, k, radius] = min(traffic.collection[i, k, b], LONGEST)
                radii.distribution[i, k, radius] = min(traffic.distribution[i, k, b], LONGEST)


@inner
def _place(
    traffic: Traffic, domain: Domain, box: Box, tail: Tail, radii: Radii, radius: int, t: int, edge: float
) -> None:
    """Put a radius's lower edge at these hours of term t, or of its own scenario if t is −1."""
    b, s = (tail.scenario[t], tail.hubs[t]) if t >= 0 else (radius - radii.first_late, int64(0))
    edge += 8 * SINGLE * (abs(edge) + radii.width[radius] + let_off(box, tail, s, int64(0), b))
    for r in range(len(box.ends)):
        hours = domain.hold[LOW, box.ends[r, 0], b] + domain.hold[LOW, box.ends[r, 1], b]
        hours += traffic.hub_link[traffic.first[r], traffic.last[r], b] if r else 0.0
        radii.offset[r, radius] = max(min(hours - edge - let_off(box, tail, s, r, b), LONGEST), -10 * LONGEST)


@vectorised
def _lower(least: Singles, a: Singles, b: Singles, c: Singles, count: int) -> None:
    for i in range(count):
        least[i] = min(least[i], a[i] + b[i] + c[i])


@vectorised
def _lift(most: Singles, least: Singles, share: Singles, count: int) -> None:
    for i in range(count):
        most[i], least[i] = max(most[i], least[i] if share[i] > ZERO else ZERO), np.float32(LONGEST)


@inner
def _raise_bases(traffic: Traffic, domain: Domain, routes: Routes, tail: Tail, radii: Radii) -> None:
    """Raise each term's base by the most that some pair passes it on every route."""
    count, least, most = -(-len(tail.base) // BLOCK) * BLOCK, radii.work[MEAN], radii.work[GROWTH]
    for i in range(count):
        least[i], most[i] = LONGEST, 0.0
    for p in range(len(domain.timed)):
        if domain.timed[p]:
            for r in range(len(routes.value)):
                if routes.value[r, p] < BARRED:
                    a, b = legs_of(traffic, radii, p, r)
                    _lower(least, a, b, radii.offset[r], count)
            _lift(most, least, radii.share[p], count)
    for t in range(len(tail.base)):
        tail.base[t] += most[t] * (1 - 8 * SINGLE)


@vectorised
def _rescale(share: Singles, factor: Singles, total: Singles, counts: float) -> None:
    weight = np.float32(counts)
    for i in range(len(share)):
        share[i] = min(share[i] * factor[i], np.float32(1)) + TINY if share[i] > ZERO else ZERO
        total[i] += weight * share[i]


@inner
def lay_radii(
    traffic: Traffic,
    risk: Risk,
    domain: Domain,
    box: Box,
    routes: Routes,
    tail: Tail,
    radii: Radii,
    least_var: float,
) -> None:
    """Stack the radii on the terms' bases. `least_var` bounds the value at risk."""
    terms, first = len(tail.scenario), radii.first_late
    for t in range(terms):
        b = tail.scenario[t]
        if tail.level[t] == -np.inf:
            _gather(traffic, radii, t, b)
        tail.base[t] = max(domain.soonest[b], least_var) - let_off(box, tail, tail.hubs[t], int64(0), b)
        _place(traffic, domain, box, tail, radii, t, t, tail.base[t])
    _raise_bases(traffic, domain, routes, tail, radii)
    for t in range(terms):
        size = max(domain.soonest[tail.scenario[t]], tail.merit[t])
        height = np.sqrt(SPAN * max(tail.level[t] - tail.base[t], 0.0) * radii.height[t])
        height = 0.2 * size if tail.level[t] == -np.inf else height
        radii.height[t], tail.level[t] = min(max(height, THINNEST * size, 1e-6), 1e15), tail.base[t]
        for j in range(STACK):
            radii.width[j * terms + t] = radii.height[t] * (EDGES[j + 1] - EDGES[j]) * (1 - SINGLE)
            _place(
                traffic, domain, box, tail, radii, j * terms + t, t, tail.base[t] + radii.height[t] * EDGES[j]
            )
    radii.in_use[0] = first
    for b in range(len(domain.soonest) if len(radii.width) > first else 0):
        radii.width[first + b], radii.price[first + b] = min(1e-5 * risk.target + 1e-6, 1e15), 0.0
        doubtful = domain.flag[LATE, b] == UNKNOWN and risk.per_late > 0
        _place(
            traffic, domain, box, tail, radii, first + b, int64(-1), risk.target if doubtful else 5 * LONGEST
        )
        if doubtful:
            radii.price[first + b], radii.in_use[0] = risk.per_late / radii.width[first + b], len(radii.width)
    factor = radii.work[MEAN]
    for i in range(len(radii.width)):
        factor[i] = 1 / radii.total[i]
        radii.total[i] = radii.spare[i] = radii.spare[i] * factor[i] + TINY
    for p in range(len(domain.timed)):
        _rescale(radii.share[p], factor, radii.total, 1.0 * domain.timed[p])
        for r in range(len(routes.value)):
            radii.known[p, r] = UNSEEN if domain.timed[p] else CLEAR
