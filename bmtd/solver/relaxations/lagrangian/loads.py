"""The hubs' side of the relaxed problem.

The rows that define a hub's load, in each scenario and on average, move into the objective with multipliers.
The pairs pay them, and each hub earns them on loads of its own choice within the node's bounds, at the level
of its own choice. Against that it pays for its capacity, its tangents in the tail and its overruns.

The price of "any hub is over" is shared out among the hubs' own limits. What is left of it is paid where the
levels together cannot sort, within the hold limit, the demand that must pass a hub.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import ROUNDING, HubSet, Risk, Traffic
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.relaxations.lagrangian.routes import BARRED, Routes, fill
from bmtd.solver.relaxations.lagrangian.tail import Tail
from bmtd.solver.relaxations.propagation.box import Box, add_multiple, dot
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, UNKNOWN, VISITS, YES, Domain

COMBINATIONS = 1024  # of levels; with more, the hubs choose theirs one by one
LEAST = 0.35  # of the gap: the multipliers' steps are sized as if they came to at least this much
MEAN_STEP = 2.0  # the step size of the multipliers on the mean loads,
OVERRUN_STEP = 1.5  # of those on the hold limits,
CAPACITY_STEP = 0.15  # and of the running mean of a hub's capacity
STEP_GROWTH = 1.2  # steps grow by this while they keep their direction,
MOST_STEP_FACTOR = 8.0  # up to so many times their size


@record
class LoadMultipliers(NamedTuple):
    mean: Floats  # (hub,): on the mean load, of either sign
    overrun: Floats  # (hub, scenario): the part of a scenario's multiplier that is for the hold limit
    step_factor: Floats  # (hub,): the factor on the steps of `mean`, with their direction as its sign
    size: Floats  # (hub,): a running mean of the capacity that it chooses
    utilisation: Floats  # (hub, scenario + 1): at that size and the routes' fractions
    # The rest follows from the above and the node.
    demand: Floats  # (scenario + 1, pair)
    multiplier: Floats  # (hub, scenario)
    of_limit: Floats  # (hub + 1, scenario), the last being what is left
    unsorted: Floats  # (scenario,): how often that was paid of late
    value: Floats  # (hub, level): with the others at their best and without `mean`, less the optimum
    own: Floats  # (2, hub, level): the hub's own value, and the best of all hubs' with it
    levels: Ints  # (combination, hub)
    sortable: Floats  # (combination, scenario)

    @classmethod
    def of(cls, hub_set: HubSet, *, captive: bool) -> "LoadMultipliers":
        """`captive` tells whether any demand must pass a hub."""
        traffic = hub_set.traffic
        (hubs, count), each = traffic.rate.shape, traffic.capacity.shape[1]
        levels = np.zeros((0, hubs), np.int64)
        if captive and hub_set.risk.has_hold and each**hubs <= COMBINATIONS:
            levels = np.ascontiguousarray(np.indices((each,) * hubs).reshape(hubs, -1).T)
        sortable = traffic.capacity[np.arange(hubs), levels] @ np.minimum(traffic.most_utilisation, 1e100)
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
    return float(min(domain.load[HIGH, k, b], domain.utilisation[HIGH, k, b] * size) * (1 + ROUNDING))


@inner
def _lightest(domain: Domain, k: int, b: int, size: float) -> float:
    return float(max(domain.load[LOW, k, b], domain.utilisation[LOW, k, b] * size) * (1 - ROUNDING))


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
    """Return about how far the load can exceed the limit. Its price over that is the overrun's chord."""
    most = _heaviest(domain, k, b, size)
    return float(max(most - traffic.most_utilisation[k, b] * size, 0.02 * most) + 1e-100)


@inner
def _share_overrun_prices(traffic: Traffic, risk: Risk, domain: Domain, loads: LoadMultipliers) -> float:
    """Return the price of the overruns that are sure, and share out the others'."""
    (hubs, count), price, bound = traffic.rate.shape, risk.per_any_over + risk.per_over, 0.0
    for b in range(count if price else 0):
        sure, shared = 0, 0.0
        for k in range(hubs):
            sure += domain.flag[OVER + k, b] == YES
        some = sure > 0 or domain.flag[ANY_OVER, b] == YES
        paid = some and (risk.per_any_over > 0 or sure == 0)
        for k in range(hubs):
            loads.of_limit[k, b] = 0.0
            if loads.overrun[k, b] > 0 and domain.flag[OVER + k, b] == UNKNOWN and not paid:
                loads.of_limit[k, b] = min(
                    loads.overrun[k, b] * _reach(traffic, domain, k, b, loads.size[k]), price
                )
                shared += loads.of_limit[k, b]
        for k in range(hubs if risk.per_any_over and shared > price else 0):
            loads.of_limit[k, b] *= price / shared
        loads.of_limit[hubs, b] = 0.0 if some else max(price - shared, 0.0)
        bound += risk.per_any_over * some + risk.per_over * max(sure, 1 * some)
    return bound


@inner
def _value_levels(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    box: Box,
    tail: Tail,
    loads: LoadMultipliers,
    k: int,
) -> None:
    """Set a hub's multipliers by scenario, and write each level's cost less what it earns from them."""
    value, capacity, size, paid = loads.value[k], traffic.capacity[k], loads.size[k], 0.0
    for e in range(len(value)):
        paid += box.cost[columns.level[k, e]] if columns.level[k, e] >= 0 else 0.0
        value[e] = paid
    for b in range(traffic.rate.shape[1]):
        multiplier, of_limit = 0.0, loads.of_limit[k, b]
        if of_limit > 0:
            multiplier = of_limit / _reach(traffic, domain, k, b, size)
            for e in range(len(value)):
                most = _heaviest(domain, k, b, capacity[e])
                within = min(most, traffic.most_utilisation[k, b] * capacity[e] * (1 + 4 * ROUNDING))
                value[e] += min(-multiplier * within, of_limit - multiplier * most)
        loads.multiplier[k, b] = loads.overrun[k, b] = multiplier
    for t in range(len(tail.scenario)):
        for end in range(2):
            b, slope = tail.scenario[t], risk.per_hour * tail.weight[t] * tail.slope[t, end]
            if slope > 0 and box.ends[tail.hubs[t], end] == k:
                loads.multiplier[k, b] += slope / size
                for e in range(len(value)):
                    net = slope / capacity[e] - slope / size
                    value[e] += min(
                        net * _lightest(domain, k, b, capacity[e]), net * _heaviest(domain, k, b, capacity[e])
                    )


@vectorised
def _unsorted(visits: Floats, sortable: Floats, of_limit: Floats) -> float:
    total = 0.0
    for b in range(len(sortable)):
        total += of_limit[b] if visits[b] > sortable[b] else 0.0
    return total


@inner
def price_hubs(
    traffic: Traffic,
    risk: Risk,
    columns: Columns,
    domain: Domain,
    box: Box,
    tail: Tail,
    loads: LoadMultipliers,
) -> float:
    """Return the optimum of the hubs' side."""
    (hubs, each), own, joint, visits = loads.value.shape, loads.own[0], loads.own[1], domain.work[VISITS]
    sure, least = _share_overrun_prices(traffic, risk, domain, loads), 0.0
    for k in range(hubs):
        _value_levels(traffic, risk, columns, domain, box, tail, loads, k)
        best = BARRED
        for e in range(each):
            low, high = _mean_range(traffic, domain, k, e)
            own[k, e] = (
                loads.value[k, e] - max(loads.mean[k] * low, loads.mean[k] * high) if low <= high else BARRED
            )
            best = min(best, own[k, e])
        for e in range(each):
            joint[k, e] = BARRED if len(loads.levels) else own[k, e] - best
        least += best
    base, chosen = 0.0, 0
    if len(loads.levels):
        least = BARRED
        for c in range(len(loads.levels)):
            total = 0.0
            for k in range(hubs):
                total += own[k, loads.levels[c, k]]
            if total < BARRED:
                total += _unsorted(visits, loads.sortable[c], loads.of_limit[hubs])
                least, chosen = min(least, total), c if total < least else chosen
                for k in range(hubs):
                    joint[k, loads.levels[c, k]] = min(joint[k, loads.levels[c, k]], total)
        for b in range(len(loads.unsorted)):
            loads.unsorted[b] += 0.2 * ((visits[b] > loads.sortable[chosen, b]) - loads.unsorted[b])
        base = least
    for k in range(hubs):
        for e in range(each):
            loads.value[k, e] += joint[k, e] - base - own[k, e] if own[k, e] < BARRED else 0.0
    return sure + least


@vectorised
def charge_loads(traffic: Traffic, box: Box, routes: Routes, loads: LoadMultipliers, scale: float) -> float:
    """Start the prices and stakes with the loads' charges. Return their size, for rounding."""
    (hubs, count), pairs, charge, stake = traffic.rate.shape, len(routes.least), routes.through, routes.stake
    mean, total, size = loads.demand[count], traffic.total[count] + 1e-100, 0.0
    for k in range(hubs + 1):
        fill(charge[k], 0.0)
    for b in range(count):
        for k in range(hubs):
            if loads.multiplier[k, b] > 0:
                add_multiple(charge[k], loads.demand[b], loads.multiplier[k, b], pairs)
                size += loads.multiplier[k, b] * traffic.total[b]
    fill(stake, 0.0)
    for k in range(hubs):
        multiplier, own = loads.mean[k], charge[k]
        size += abs(multiplier) * total
        for p in range(pairs):
            stake[p] = max(stake[p], own[p] + abs(multiplier) * mean[p])
            own[p] += multiplier * mean[p]
    for p in range(pairs):
        stake[p] += scale * (LEAST * mean[p] / total + 0.02 / pairs)
    for r in range(len(box.ends)):
        price, value, first, second = (
            routes.price[r],
            routes.value[r],
            charge[box.ends[r, 0]],
            charge[box.ends[r, 1]],
        )
        for p in range(pairs):
            price[p] = value[p] + first[p] + second[p]
    return size


@inner
def _step_mean(
    traffic: Traffic, domain: Domain, loads: LoadMultipliers, k: int, load: float, scale: float
) -> None:
    """Take a proximal step on a hub's mean multiplier, by bisection."""
    before, total, step_factor, size = (
        loads.mean[k],
        traffic.total[-1] + 1e-100,
        loads.step_factor[k],
        loads.size[k],
    )
    step = MEAN_STEP * max(abs(step_factor), 1.0) * (abs(before) + LEAST * scale / total)
    low, high = before - step, before + step
    for _ in range(18):
        multiplier, least, wanted = 0.5 * (low + high), np.inf, 0.0
        for e in range(traffic.capacity.shape[1]):
            lightest, heaviest = _mean_range(traffic, domain, k, e)
            own = heaviest if multiplier > 0 else lightest
            if lightest <= heaviest and loads.value[k, e] - multiplier * own < least:
                least, wanted, size = loads.value[k, e] - multiplier * own, own, traffic.capacity[k, e]
        low, high = (
            (multiplier, high) if multiplier < before + step * (load - wanted) / total else (low, multiplier)
        )
    loads.mean[k] = 0.0 if low <= 0 <= high else min(max(low, -1e3 * scale / total), 1e3 * scale / total)
    way = np.sign(loads.mean[k] - before)
    loads.step_factor[k] = way * min(
        max(abs(step_factor) * (STEP_GROWTH if way * step_factor > 0 else 0.5), 1.0), MOST_STEP_FACTOR
    )
    loads.size[k] += CAPACITY_STEP * (size - loads.size[k])


@inner
def step_loads(
    traffic: Traffic,
    risk: Risk,
    domain: Domain,
    box: Box,
    routes: Routes,
    loads: LoadMultipliers,
    scale: float,
) -> None:
    """Raise the multipliers where the routes bring more load than the hub chooses, else lower them."""
    (hubs, count), pairs, total = traffic.rate.shape, len(routes.least), traffic.total[-1] + 1e-100
    for k in range(hubs + 1):
        fill(routes.through[k], 0.0)
    for r in range(1, len(box.ends)):
        for end in range(2):
            if box.ends[r, end] < hubs:
                add_multiple(routes.through[box.ends[r, end]], routes.fraction[r], 1.0, pairs)
    step, busy = LEAST * scale / total, 1.0
    for k in range(hubs):
        _step_mean(traffic, domain, loads, k, dot(routes.through[k], loads.demand[count], pairs), scale)
        step += abs(loads.mean[k]) / hubs
    for b in range(count + 1):
        for k in range(hubs):
            loads.utilisation[k, b] = dot(routes.through[k], loads.demand[b], pairs) / loads.size[k]
            if b < count:
                step, busy = step + loads.multiplier[k, b] / hubs, busy + (loads.overrun[k, b] > 0)
    step *= OVERRUN_STEP / (0.5 * busy / hubs + 0.1 * count) / total
    for k in range(hubs if risk.has_hold else 0):
        for b in range(count):
            reach = _reach(traffic, domain, k, b, loads.size[k])
            over = max(
                min((loads.utilisation[k, b] - traffic.most_utilisation[k, b]) * loads.size[k], reach), -1e100
            )
            loads.overrun[k, b] = max(loads.overrun[k, b] + step * (over - reach * loads.unsorted[b]), 0.0)


@inner
def narrow_hubs(
    traffic: Traffic, columns: Columns, domain: Domain, box: Box, loads: LoadMultipliers, gap: float
) -> None:
    """Drop the levels and the mean utilisations that would add more than the gap to the hubs' side."""
    for k in range(len(traffic.rate)):
        low, high, multiplier, lowest, highest = 1e100, 0.0, loads.mean[k], -1, -1
        for e in range(traffic.capacity.shape[1]):
            (lightest, heaviest), size = _mean_range(traffic, domain, k, e), traffic.capacity[k, e]
            needed = loads.value[k, e] - gap  # of multiplier · load
            lightest = max(lightest, needed / multiplier * (1 - 1e-9)) if multiplier > 0 else lightest
            heaviest = min(heaviest, needed / multiplier * (1 + 1e-9)) if multiplier < 0 else heaviest
            if lightest <= heaviest and (multiplier != 0 or needed <= 0):
                low, high = min(low, lightest / size), max(high, heaviest / size)
                lowest, highest = e if lowest < 0 else lowest, e
        domain.utilisation[LOW, k, -1] = max(domain.utilisation[LOW, k, -1], low)
        domain.utilisation[HIGH, k, -1] = min(domain.utilisation[HIGH, k, -1], high)
        for e in range(1, traffic.capacity.shape[1]):
            j = columns.level[k, e]
            if j >= 0:
                box.lower[j], box.upper[j] = (
                    max(box.lower[j], 1.0 * (e <= lowest)),
                    min(box.upper[j], 1.0 * (e <= highest)),
                )
