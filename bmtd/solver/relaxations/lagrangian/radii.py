"""Arrivals as fixed costs that the pairs share, as in the radius formulation (García, Labbé and Marín 2011).

A radius stands for a range of hours in one scenario. The part that the latest arrival passes is at least the
part that any one chosen route passes. So its price may be shared out among the pairs in any way, and each
charged for its own route. A term of the tail has a stack of radii above its base, and a scenario that may be
late has a thin one just after the target.

Radii are in single precision. Their edges are raised and their prices lowered by more than it can round.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints, Singles
from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.relaxations.lagrangian.routes import BARRED, LEAST_LOGIT, Routes
from bmtd.solver.relaxations.lagrangian.tail import Tail
from bmtd.solver.singles import SINGLE, aligned, padded

EDGES = (0.0, 0.15, 0.35, 0.6, 1.0)  # of a stack's radii, as shares of its height
STACK = len(EDGES) - 1
TAILS = 2.5  # so many times the tail's scenarios have terms
STEP_SIZE = 1.5  # a share grows by (1 + STEP_SIZE · the part that its pair passes)² in a step,
SEED = 0.0015  # from at least this much times that part,
IDLE = 0.02  # and the spare share as if this part were passed
LONGEST = 1e30  # hours; longer ones are cut down to this
ZERO, ONE = np.float32(0), np.float32(1)
UNSEEN, CLEAR, PASSES = range(3)  # what is known of a route: it passes no radius, or some
RATE, SEEDS, PER_HOUR, PASSED, MEAN, GROWTH, SPARE, BEYOND, NOTHING = range(9)  # the rows of `Radii.work`


@record
class Radii(NamedTuple):
    """Radius j of term t is number j · terms + t. From `first_late` on there is one for each scenario."""

    first_late: int
    in_use: Ints  # (1,): how many radii
    share: Singles  # (pair, radius), out of `total`; 0 just where the pair has no demand
    spare: Singles  # (radius,): the share that no pair has
    total: Singles  # (radius,)
    price: Floats  # (radius,): of an hour
    width: Singles  # (radius,)
    height: Floats  # (term,): of its stack
    direct: Singles  # (pair, radius): hours
    collection: Singles  # (node, hub, radius)
    distribution: Singles
    offset: Singles  # (route, radius): its other hours, less the radius's lower edge
    known: Ints  # (pair, route)
    work: Singles

    @classmethod
    def of(cls, traffic: Traffic, risk: Risk, *, direct: bool) -> "Radii":
        (nodes, hubs, count), pairs, routes = (
            traffic.collection.shape,
            len(traffic.demand),
            len(traffic.first),
        )
        terms = min(padded(STACK * int(TAILS * risk.tail + 1)) // STACK, count) * risk.has_cvar
        first, late = padded(STACK * terms), count * (risk.target < np.inf)

        def singles(*shape: int) -> Singles:
            return aligned(*shape, first + padded(late))

        share, legs = singles(pairs), [singles(pairs * direct), singles(nodes, hubs), singles(nodes, hubs)]
        width = singles()
        width[:], share[:, first : first + late] = 1.0, (traffic.demand[:, :late] > 0) / pairs
        for hours, given in zip(
            legs, (traffic.direct, traffic.collection, traffic.distribution), strict=True
        ):
            hours[..., first : first + late] = np.minimum(given[: len(hours), ..., :late], LONGEST)
        return cls(
            first_late=first,
            in_use=np.zeros(1, np.int64),
            share=share,
            spare=singles() + 0.1,
            total=singles() + 1,
            price=np.zeros(len(width)),
            width=width,
            height=np.zeros(terms),
            direct=legs[0],
            collection=legs[1],
            distribution=legs[2],
            offset=singles(routes),
            known=np.zeros((pairs, routes), np.int64),
            work=singles(NOTHING + 1),
        )


@inner
def legs_of(traffic: Traffic, radii: Radii, p: int, r: int) -> tuple[Singles, Singles]:
    """Return the hours of a route by radius, but for its offset, in two parts."""
    if r == 0:
        return radii.direct[p], radii.work[NOTHING]
    i, j = traffic.origin[p], traffic.destination[p]
    return radii.collection[i, traffic.first[r]], radii.distribution[j, traffic.last[r]]


@vectorised
def _charge(a: Singles, b: Singles, c: Singles, share: Singles, radii: Radii) -> tuple[float, float]:
    """Return a pair's charge for a route, and the hours of the radii that the route passes."""
    width, rate, total, hours = radii.width, radii.work[RATE], ZERO, ZERO
    for i in range(radii.in_use[0]):
        passed = min(max(a[i] + b[i] + c[i], ZERO), width[i])
        total += share[i] * rate[i] * passed
        hours += passed
    return float(total), float(hours)


@vectorised
def unshared(a: Singles, b: Singles, c: Singles, share: Singles, radii: Radii) -> float:
    """Return what one route alone adds beyond the charges: spare shares, and hours above the stacks."""
    width, spare, beyond, total = radii.width, radii.work[SPARE], radii.work[BEYOND], ZERO
    for i in range(radii.in_use[0]):
        hours = a[i] + b[i] + c[i] if share[i] > ZERO else ZERO
        total += spare[i] * min(max(hours, ZERO), width[i]) + beyond[i] * max(hours - width[i], ZERO)
    return float(total)


@inner
def price_radii(risk: Risk, tail: Tail, radii: Radii) -> None:
    """Work out what a share pays for an hour, at the terms' weights."""
    terms, work = len(tail.scenario), radii.work
    safe = max(1 - SINGLE * (2 * len(radii.share) + len(radii.width) + 64), 0.0)
    for j in range(STACK):
        for t in range(terms):
            radii.price[j * terms + t] = risk.per_hour * tail.weight[t]
    for i in range(radii.in_use[0]):
        price = min(safe * radii.price[i], 1e20)
        work[RATE, i], work[SEEDS, i] = price / radii.total[i], SEED * radii.total[i]
        work[SPARE, i] = work[RATE, i] * radii.spare[i]
        work[BEYOND, i] = price if (STACK - 1) * terms <= i < STACK * terms else 0.0
        work[PER_HOUR, i], work[MEAN, i], work[GROWTH, i] = 1 / radii.width[i], 0.0, 0.0


@inner
def charge_radii(traffic: Traffic, routes: Routes, radii: Radii, every: bool) -> float:
    """Add the charges to the prices, and return the sum of the lowest.

    Unless `every` is asked for, an unused route that is dearer than another without them is spared.
    """
    price, total = routes.price, 0.0
    for p in range(len(routes.least)):
        least, most, known = BARRED, 0.0, radii.known[p]
        for likely in (True, False):
            for r in range(len(price)):
                value = price[r, p]
                if (routes.logit[r, p] > LEAST_LOGIT) == likely and value < (
                    BARRED if likely or every else least
                ):
                    if known[r] != CLEAR:
                        a, b = legs_of(traffic, radii, p, r)
                        charge, hours = _charge(a, b, radii.offset[r], radii.share[p], radii)
                        known[r], most = PASSES if hours > 0 else CLEAR, max(most, charge)
                        price[r, p], routes.slowness[r, p] = value + charge, charge
                        value += charge
                    least = min(least, value)
        routes.least[p] = least
        routes.stake[p] += most
        total += least
    return total


@vectorised
def _pass(a: Singles, b: Singles, c: Singles, fraction: float, radii: Radii) -> None:
    width, passed, single = radii.width, radii.work[PASSED], np.float32(fraction)
    for i in range(radii.in_use[0]):
        passed[i] += single * min(max(a[i] + b[i] + c[i], ZERO), width[i])


@vectorised
def _grow(share: Singles, radii: Radii) -> None:
    work, step_size = radii.work, np.float32(STEP_SIZE)
    passed, per_hour, seeds, mean, growth = (
        work[PASSED],
        work[PER_HOUR],
        work[SEEDS],
        work[MEAN],
        work[GROWTH],
    )
    for i in range(radii.in_use[0]):
        before, part = share[i], passed[i] * per_hour[i]
        factor = ONE + step_size * part
        after = (before + seeds[i] * part) * factor * factor if before > ZERO else ZERO
        share[i], passed[i] = after, ZERO
        mean[i] += before * part
        growth[i] += after - before


@inner
def step_radii(traffic: Traffic, routes: Routes, tail: Tail, radii: Radii) -> None:
    """Move each radius's shares towards the pairs that pass it, and note how high the terms reach."""
    for p in range(len(routes.least)):
        passes = False
        for r in range(len(routes.fraction)):
            if routes.fraction[r, p] > 0 and radii.known[p, r] == PASSES:
                a, b = legs_of(traffic, radii, p, r)
                _pass(a, b, radii.offset[r], routes.fraction[r, p], radii)
                passes = True
        if passes:
            _grow(radii.share[p], radii)
    terms = len(tail.scenario)
    for t in range(terms):
        tail.level[t] = tail.base[t]
        for i in range(t, STACK * terms, terms):
            tail.level[t] += radii.width[i] * radii.work[MEAN, i] / radii.total[i]
    for i in range(radii.in_use[0]):
        more = spare_growth(float(radii.spare[i]), float(radii.total[i]))
        radii.spare[i] += more
        radii.total[i] += more + radii.work[GROWTH, i]


@inner
def spare_growth(spare: float, total: float) -> float:
    return (spare + 1e-3 * total) * (1 + STEP_SIZE * IDLE) ** 2 - spare
