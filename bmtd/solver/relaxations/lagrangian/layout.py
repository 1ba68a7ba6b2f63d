"""Where the bands lie in a node."""

import numpy as np

from bmtd.core.arrays import Singles
from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.jit import inner, int64, vectorised
from bmtd.solver.relaxations.lagrangian.bands import (
    CLEAR,
    EDGES,
    GROWTH,
    LONGEST,
    MEAN,
    STACK,
    UNSEEN,
    ZERO,
    Bands,
    legs_of,
)
from bmtd.solver.relaxations.lagrangian.routes import BARRED, Routes
from bmtd.solver.relaxations.lagrangian.tail import Tail, let_off
from bmtd.solver.relaxations.simplex.columns import LATE
from bmtd.solver.relaxations.simplex.domain import LOW, UNKNOWN, Domain
from bmtd.solver.relaxations.simplex.lp import Lp
from bmtd.solver.singles import BLOCK, SINGLE

SPAN = 2.5  # a stack is about so many times as high as its routes reach,
THINNEST = 0.02  # and at least this share of the arrival
TINY = np.float32(1e-9)  # the least share


@inner
def _gather(traffic: Traffic, bands: Bands, t: int, b: int) -> None:
    """Give a new term's bands the hours of its scenario, and even shares."""
    terms, pairs = len(bands.height), len(bands.share)
    for band in range(t, STACK * terms, terms):
        bands.spare[band], bands.total[band] = 0.1, 1.0
        for p in range(pairs):
            bands.share[p, band] = 1 / pairs if traffic.demand[p, b] > 0 else 0.0
        for p in range(len(bands.direct)):
            bands.direct[p, band] = min(traffic.direct[p, b], LONGEST)
        for i in range(len(bands.collection)):
            for k in range(len(traffic.rate)):
                bands.collection[i, k, band] = min(traffic.collection[i, k, b], LONGEST)
                bands.distribution[i, k, band] = min(traffic.distribution[i, k, b], LONGEST)


@inner
def _place(
    traffic: Traffic, domain: Domain, lp: Lp, tail: Tail, bands: Bands, band: int, t: int, edge: float
) -> None:
    """Put a band's lower edge at these hours of term t, or of its own scenario if t is −1."""
    b, s = (tail.scenario[t], tail.hubs[t]) if t >= 0 else (band - bands.first_late, int64(0))
    edge += 8 * SINGLE * (abs(edge) + bands.width[band] + let_off(lp, tail, s, int64(0), b))
    for r in range(len(lp.ends)):
        hours = domain.hold[LOW, lp.ends[r, 0], b] + domain.hold[LOW, lp.ends[r, 1], b]
        hours += traffic.hub_link[traffic.first[r], traffic.last[r], b] if r else 0.0
        bands.offset[r, band] = max(min(hours - edge - let_off(lp, tail, s, r, b), LONGEST), -10 * LONGEST)


@vectorised
def _lower(least: Singles, a: Singles, b: Singles, c: Singles, count: int) -> None:
    for i in range(count):
        least[i] = min(least[i], a[i] + b[i] + c[i])


@vectorised
def _lift(most: Singles, least: Singles, share: Singles, count: int) -> None:
    for i in range(count):
        most[i], least[i] = max(most[i], least[i] if share[i] > ZERO else ZERO), np.float32(LONGEST)


@inner
def _raise_bases(traffic: Traffic, domain: Domain, routes: Routes, tail: Tail, bands: Bands) -> None:
    """Raise each term's base by the most that some pair passes it on every route."""
    count, least, most = -(-len(tail.base) // BLOCK) * BLOCK, bands.work[MEAN], bands.work[GROWTH]
    for i in range(count):
        least[i], most[i] = LONGEST, 0.0
    for p in range(len(domain.timed)):
        if domain.timed[p]:
            for r in range(len(routes.value)):
                if routes.value[r, p] < BARRED:
                    a, b = legs_of(traffic, bands, p, r)
                    _lower(least, a, b, bands.offset[r], count)
            _lift(most, least, bands.share[p], count)
    for t in range(len(tail.base)):
        tail.base[t] += most[t] * (1 - 8 * SINGLE)


@vectorised
def _rescale(share: Singles, factor: Singles, total: Singles, counts: float) -> None:
    weight = np.float32(counts)
    for i in range(len(share)):
        share[i] = min(share[i] * factor[i], np.float32(1)) + TINY if share[i] > ZERO else ZERO
        total[i] += weight * share[i]


@inner
def lay_bands(
    traffic: Traffic,
    risk: Risk,
    domain: Domain,
    lp: Lp,
    routes: Routes,
    tail: Tail,
    bands: Bands,
    floor: float,
) -> None:
    """Stack the bands on the terms' bases. `floor` is that of the value at risk."""
    terms, first = len(tail.scenario), bands.first_late
    for t in range(terms):
        b = tail.scenario[t]
        if tail.level[t] == -np.inf:
            _gather(traffic, bands, t, b)
        tail.base[t] = max(domain.soonest[b], floor) - let_off(lp, tail, tail.hubs[t], int64(0), b)
        _place(traffic, domain, lp, tail, bands, t, t, tail.base[t])
    _raise_bases(traffic, domain, routes, tail, bands)
    for t in range(terms):
        size = max(domain.soonest[tail.scenario[t]], tail.merit[t])
        height = np.sqrt(SPAN * max(tail.level[t] - tail.base[t], 0.0) * bands.height[t])
        height = 0.2 * size if tail.level[t] == -np.inf else height
        bands.height[t], tail.level[t] = min(max(height, THINNEST * size, 1e-6), 1e15), tail.base[t]
        for j in range(STACK):
            bands.width[j * terms + t] = bands.height[t] * (EDGES[j + 1] - EDGES[j]) * (1 - SINGLE)
            _place(
                traffic, domain, lp, tail, bands, j * terms + t, t, tail.base[t] + bands.height[t] * EDGES[j]
            )
    bands.in_use[0] = first
    for b in range(len(domain.soonest) if len(bands.width) > first else 0):
        bands.width[first + b], bands.price[first + b] = min(1e-5 * risk.target + 1e-6, 1e15), 0.0
        doubtful = domain.flag[LATE, b] == UNKNOWN and risk.per_late > 0
        _place(
            traffic, domain, lp, tail, bands, first + b, int64(-1), risk.target if doubtful else 5 * LONGEST
        )
        if doubtful:
            bands.price[first + b], bands.in_use[0] = risk.per_late / bands.width[first + b], len(bands.width)
    factor = bands.work[MEAN]
    for i in range(len(bands.width)):
        factor[i] = 1 / bands.total[i]
        bands.total[i] = bands.spare[i] = bands.spare[i] * factor[i] + TINY
    for p in range(len(domain.timed)):
        _rescale(bands.share[p], factor, bands.total, 1.0 * domain.timed[p])
        for r in range(len(routes.value)):
            bands.known[p, r] = UNSEEN if domain.timed[p] else CLEAR
