"""The hubs' side of the relaxed problem.

The rows that define a hub's load, in each scenario and on average, move into the objective with *tolls*.
The pairs pay them, and each hub earns them on loads of its own choice within the node's bounds, at the level
of its own choice. Against that it pays for its capacity, its tangents in the tail and its overruns.

The price of "any hub is over" is shared out among the hubs as *fines*. What is left of it is paid where the
levels together cannot sort, within the hold limit, the demand that must pass a hub.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import ROUNDING, HubSet, Risk, Traffic
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.relaxations.lagrangian.routes import BARRED, Routes, fill
from bmtd.solver.relaxations.lagrangian.tail import Tail
from bmtd.solver.relaxations.simplex.columns import ANY_OVER, OVER, Columns
from bmtd.solver.relaxations.simplex.domain import HIGH, LOW, UNKNOWN, VISITS, YES, Domain
from bmtd.solver.relaxations.simplex.lp import Lp, add_multiple, dot

COMBINATIONS = 1024  # of levels; with more, the hubs choose theirs one by one
LEAST = 0.35  # of the gap: the tolls' steps are sized as if they came to at least this much
MEAN_PACE, OVERRUN_PACE, SIZE_PACE = 2.0, 1.5, 0.15
HASTE, MOST_HASTE = 1.2, 8.0  # steps grow by this while they keep their direction


@record
class Tolls(NamedTuple):
    mean: Floats  # (hub,): on the mean load, of either sign
    overrun: Floats  # (hub, scenario): the part of a scenario's toll that pays for a fine
    haste: Floats  # (hub,): the factor on the steps of `mean`, with their direction as its sign
    size: Floats  # (hub,): a running mean of the capacity that it chooses
    use: Floats  # (hub, scenario + 1): at that size and the routes' chances
    # The rest follows from the above and the node.
    demand: Floats  # (scenario + 1, pair)
    toll: Floats  # (hub, scenario)
    fine: Floats  # (hub + 1, scenario), the last being what is left
    unsorted: Floats  # (scenario,): how often that was paid of late
    value: Floats  # (hub, level): with the others at their best and the mean toll left out, less the optimum
    own: Floats  # (2, hub, level): the hub's own value, and the best of all hubs' with it
    levels: Ints  # (combination, hub)
    sortable: Floats  # (combination, scenario)

    @classmethod
    def of(cls, hub_set: HubSet, *, captive: bool) -> "Tolls":
        """`captive` tells whether any demand must pass a hub."""
        traffic = hub_set.traffic
        (hubs, count), each = traffic.rate.shape, traffic.capacity.shape[1]
        levels = np.zeros((0, hubs), np.int64)
        if captive and hub_set.risk.has_hold and each**hubs <= COMBINATIONS:
            levels = np.ascontiguousarray(np.indices((each,) * hubs).reshape(hubs, -1).T)
        sortable = traffic.capacity[np.arange(hubs), levels] @ np.minimum(traffic.most_use, 1e100)
        return cls(
            *(np.zeros(hubs), np.zeros((hubs, count)), np.zeros(hubs), traffic.capacity[:, -1].copy()),
            *(np.zeros((hubs, count + 1)), hub_set.pairs.demand_by_scenario, np.zeros((hubs, count))),
            *(
                np.zeros((hubs + 1, count)),
                np.zeros(count),
                np.zeros((hubs, each)),
                np.zeros((2, hubs, each)),
            ),
            *(levels, sortable + 1e-9 * (sortable + traffic.total[:-1])),
        )


@inner
def _heaviest(domain: Domain, k: int, b: int, size: float) -> float:
    return float(min(domain.load[HIGH, k, b], domain.use[HIGH, k, b] * size) * (1 + ROUNDING))


@inner
def _lightest(domain: Domain, k: int, b: int, size: float) -> float:
    return float(max(domain.load[LOW, k, b], domain.use[LOW, k, b] * size) * (1 - ROUNDING))


@inner
def _mean_range(traffic: Traffic, domain: Domain, k: int, e: int) -> tuple[float, float]:
    """Return the ends of a hub's mean load at a level; the wrong way round if that is ruled out."""
    size, count = traffic.capacity[k, e], traffic.rate.shape[1]
    if not domain.capacity[LOW, k] <= size <= domain.capacity[HIGH, k] or (
        e and size == traffic.capacity[k, e - 1]
    ):
        return 1.0, 0.0
    return _lightest(domain, k, count, size), _heaviest(domain, k, count, size)


@inner
def _reach(traffic: Traffic, domain: Domain, k: int, b: int, size: float) -> float:
    """Return about how far the load can exceed the limit. A toll of fine / reach is the overrun's chord."""
    most = _heaviest(domain, k, b, size)
    return float(max(most - traffic.most_use[k, b] * size, 0.02 * most) + 1e-100)


@inner
def _share_fines(traffic: Traffic, risk: Risk, domain: Domain, tolls: Tolls) -> float:
    """Return the price of the overruns that are sure, and share out the others'."""
    (hubs, count), price, bound = traffic.rate.shape, risk.per_any_over + risk.per_over, 0.0
    for b in range(count if price else 0):
        sure, shared = 0, 0.0
        for k in range(hubs):
            sure += domain.flag[OVER + k, b] == YES
        some = sure > 0 or domain.flag[ANY_OVER, b] == YES
        paid = some and (risk.per_any_over > 0 or sure == 0)
        for k in range(hubs):
            tolls.fine[k, b] = 0.0
            if tolls.overrun[k, b] > 0 and domain.flag[OVER + k, b] == UNKNOWN and not paid:
                tolls.fine[k, b] = min(
                    tolls.overrun[k, b] * _reach(traffic, domain, k, b, tolls.size[k]), price
                )
                shared += tolls.fine[k, b]
        for k in range(hubs if risk.per_any_over and shared > price else 0):
            tolls.fine[k, b] *= price / shared
        tolls.fine[hubs, b] = 0.0 if some else max(price - shared, 0.0)
        bound += risk.per_any_over * some + risk.per_over * max(sure, 1 * some)
    return bound


@inner
def _value_levels(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, tail: Tail, tolls: Tolls, k: int
) -> None:
    """Set a hub's tolls by scenario, and write what each level costs it less what it earns from them."""
    value, capacity, size, paid = tolls.value[k], traffic.capacity[k], tolls.size[k], 0.0
    for e in range(len(value)):
        paid += lp.cost[columns.level[k, e]] if columns.level[k, e] >= 0 else 0.0
        value[e] = paid
    for b in range(traffic.rate.shape[1]):
        toll, fine = 0.0, tolls.fine[k, b]
        if fine > 0:
            toll = fine / _reach(traffic, domain, k, b, size)
            for e in range(len(value)):
                most = _heaviest(domain, k, b, capacity[e])
                within = min(most, traffic.most_use[k, b] * capacity[e] * (1 + 4 * ROUNDING))
                value[e] += min(-toll * within, fine - toll * most)
        tolls.toll[k, b] = tolls.overrun[k, b] = toll
    for t in range(len(tail.scenario)):
        for end in range(2):
            b, slope = tail.scenario[t], risk.per_hour * tail.weight[t] * tail.slope[t, end]
            if slope > 0 and lp.ends[tail.hubs[t], end] == k:
                tolls.toll[k, b] += slope / size
                for e in range(len(value)):
                    net = slope / capacity[e] - slope / size
                    value[e] += min(
                        net * _lightest(domain, k, b, capacity[e]), net * _heaviest(domain, k, b, capacity[e])
                    )


@vectorised
def _unsorted(visits: Floats, sortable: Floats, fine: Floats) -> float:
    total = 0.0
    for b in range(len(sortable)):
        total += fine[b] if visits[b] > sortable[b] else 0.0
    return total


@inner
def price_hubs(
    traffic: Traffic, risk: Risk, columns: Columns, domain: Domain, lp: Lp, tail: Tail, tolls: Tolls
) -> float:
    """Return the optimum of the hubs' side."""
    (hubs, each), own, joint, visits = tolls.value.shape, tolls.own[0], tolls.own[1], domain.work[VISITS]
    sure, least = _share_fines(traffic, risk, domain, tolls), 0.0
    for k in range(hubs):
        _value_levels(traffic, risk, columns, domain, lp, tail, tolls, k)
        best = BARRED
        for e in range(each):
            low, high = _mean_range(traffic, domain, k, e)
            own[k, e] = (
                tolls.value[k, e] - max(tolls.mean[k] * low, tolls.mean[k] * high) if low <= high else BARRED
            )
            best = min(best, own[k, e])
        for e in range(each):
            joint[k, e] = BARRED if len(tolls.levels) else own[k, e] - best
        least += best
    base, chosen = 0.0, 0
    if len(tolls.levels):
        least = BARRED
        for c in range(len(tolls.levels)):
            total = 0.0
            for k in range(hubs):
                total += own[k, tolls.levels[c, k]]
            if total < BARRED:
                total += _unsorted(visits, tolls.sortable[c], tolls.fine[hubs])
                least, chosen = min(least, total), c if total < least else chosen
                for k in range(hubs):
                    joint[k, tolls.levels[c, k]] = min(joint[k, tolls.levels[c, k]], total)
        for b in range(len(tolls.unsorted)):
            tolls.unsorted[b] += 0.2 * ((visits[b] > tolls.sortable[chosen, b]) - tolls.unsorted[b])
        base = least
    for k in range(hubs):
        for e in range(each):
            tolls.value[k, e] += joint[k, e] - base - own[k, e] if own[k, e] < BARRED else 0.0
    return sure + least


@vectorised
def charge_tolls(traffic: Traffic, lp: Lp, routes: Routes, tolls: Tolls, scale: float) -> float:
    """Start the prices and the stakes with the tolls. Return their size, which rounding errors grow with."""
    (hubs, count), pairs, charge, stake = traffic.rate.shape, len(routes.least), routes.through, routes.stake
    mean, total, size = tolls.demand[count], traffic.total[count] + 1e-100, 0.0
    for k in range(hubs + 1):
        fill(charge[k], 0.0)
    for b in range(count):
        for k in range(hubs):
            if tolls.toll[k, b] > 0:
                add_multiple(charge[k], tolls.demand[b], tolls.toll[k, b], pairs)
                size += tolls.toll[k, b] * traffic.total[b]
    fill(stake, 0.0)
    for k in range(hubs):
        toll, own = tolls.mean[k], charge[k]
        size += abs(toll) * total
        for p in range(pairs):
            stake[p] = max(stake[p], own[p] + abs(toll) * mean[p])
            own[p] += toll * mean[p]
    for p in range(pairs):
        stake[p] += scale * (LEAST * mean[p] / total + 0.02 / pairs)
    for r in range(len(lp.ends)):
        price, value, first, second = (
            routes.price[r],
            routes.value[r],
            charge[lp.ends[r, 0]],
            charge[lp.ends[r, 1]],
        )
        for p in range(pairs):
            price[p] = value[p] + first[p] + second[p]
    return size


@inner
def _step_mean(traffic: Traffic, domain: Domain, tolls: Tolls, k: int, load: float, scale: float) -> None:
    """Take a proximal step on a hub's mean toll, by bisection."""
    before, total, haste, size = tolls.mean[k], traffic.total[-1] + 1e-100, tolls.haste[k], tolls.size[k]
    step = MEAN_PACE * max(abs(haste), 1.0) * (abs(before) + LEAST * scale / total)
    low, high = before - step, before + step
    for _ in range(18):
        toll, least, wanted = 0.5 * (low + high), np.inf, 0.0
        for e in range(traffic.capacity.shape[1]):
            lightest, heaviest = _mean_range(traffic, domain, k, e)
            own = heaviest if toll > 0 else lightest
            if lightest <= heaviest and tolls.value[k, e] - toll * own < least:
                least, wanted, size = tolls.value[k, e] - toll * own, own, traffic.capacity[k, e]
        low, high = (toll, high) if toll < before + step * (load - wanted) / total else (low, toll)
    tolls.mean[k] = 0.0 if low <= 0 <= high else min(max(low, -1e3 * scale / total), 1e3 * scale / total)
    way = np.sign(tolls.mean[k] - before)
    tolls.haste[k] = way * min(max(abs(haste) * (HASTE if way * haste > 0 else 0.5), 1.0), MOST_HASTE)
    tolls.size[k] += SIZE_PACE * (size - tolls.size[k])


@inner
def step_tolls(
    traffic: Traffic, risk: Risk, domain: Domain, lp: Lp, routes: Routes, tolls: Tolls, scale: float
) -> None:
    """Raise the tolls where the routes' chances bring more load than the hub chooses, else lower them."""
    (hubs, count), pairs, total = traffic.rate.shape, len(routes.least), traffic.total[-1] + 1e-100
    for k in range(hubs + 1):
        fill(routes.through[k], 0.0)
    for r in range(1, len(lp.ends)):
        for end in range(2):
            if lp.ends[r, end] < hubs:
                add_multiple(routes.through[lp.ends[r, end]], routes.chance[r], 1.0, pairs)
    step, busy = LEAST * scale / total, 1.0
    for k in range(hubs):
        _step_mean(traffic, domain, tolls, k, dot(routes.through[k], tolls.demand[count], pairs), scale)
        step += abs(tolls.mean[k]) / hubs
    for b in range(count + 1):
        for k in range(hubs):
            tolls.use[k, b] = dot(routes.through[k], tolls.demand[b], pairs) / tolls.size[k]
            if b < count:
                step, busy = step + tolls.toll[k, b] / hubs, busy + (tolls.overrun[k, b] > 0)
    step *= OVERRUN_PACE / (0.5 * busy / hubs + 0.1 * count) / total
    for k in range(hubs if risk.has_hold else 0):
        for b in range(count):
            reach = _reach(traffic, domain, k, b, tolls.size[k])
            over = max(min((tolls.use[k, b] - traffic.most_use[k, b]) * tolls.size[k], reach), -1e100)
            tolls.overrun[k, b] = max(tolls.overrun[k, b] + step * (over - reach * tolls.unsorted[b]), 0.0)


@inner
def narrow_hubs(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, tolls: Tolls, gap: float) -> None:
    """Drop the levels and the mean uses that would add more than the gap to the hubs' side."""
    for k in range(len(traffic.rate)):
        low, high, toll, lowest, highest = 1e100, 0.0, tolls.mean[k], -1, -1
        for e in range(traffic.capacity.shape[1]):
            (lightest, heaviest), size = _mean_range(traffic, domain, k, e), traffic.capacity[k, e]
            needed = tolls.value[k, e] - gap  # of toll · load
            lightest = max(lightest, needed / toll * (1 - 1e-9)) if toll > 0 else lightest
            heaviest = min(heaviest, needed / toll * (1 + 1e-9)) if toll < 0 else heaviest
            if lightest <= heaviest and (toll != 0 or needed <= 0):
                low, high = min(low, lightest / size), max(high, heaviest / size)
                lowest, highest = e if lowest < 0 else lowest, e
        domain.use[LOW, k, -1] = max(domain.use[LOW, k, -1], low)
        domain.use[HIGH, k, -1] = min(domain.use[HIGH, k, -1], high)
        for e in range(1, traffic.capacity.shape[1]):
            j = columns.level[k, e]
            if j >= 0:
                lp.lower[j], lp.upper[j] = (
                    max(lp.lower[j], 1.0 * (e <= lowest)),
                    min(lp.upper[j], 1.0 * (e <= highest)),
                )
