"""Simulated annealing over routes and capacities on a fixed set of hubs. Its scores are only estimates."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.jit import inner, kernel, whole


class Landscape(NamedTuple):
    """A hub set's data, in units of the score. There are no scenarios where time does not matter."""

    value: Floats  # (pair, route); inf where not allowed
    cost_share: Floats  # (pair, route): the part of `value` that counts against max_cost
    origins: Ints
    destinations: Ints
    at_node: Ints  # (node, place): the pairs that start or end there, then −1
    first: Ints  # (route,)
    last: Ints  # (route,)
    kind: Ints  # (route,): the same for routes that pass the same hubs
    hubs: Ints  # (hub,): node indices
    spoke: Floats  # (node, hub), cost
    link: Floats  # (hub, hub), cost
    level_cost: Floats  # (hub, level); inf past a hub's last
    rate: Floats  # (hub, level, scenario): utilisation per parcel
    congestion: Floats  # (hub,)
    curve: Floats  # utilisation ** power, at steps of 1 / curve_density
    demand: Floats  # (pair, scenario)
    hours: NDArray[Any]  # (pair, route, scenario)
    curve_density: float
    limit: int  # allocations per node
    per_cost: float
    per_hour: float
    per_late: float
    per_any_over: float
    per_over: float
    tail: float
    target: float
    hold_limit: float
    may_be_late: float
    may_be_over: float
    max_cvar: float
    max_cost: float  # of the costs that a design can change
    unit: float  # what rerouting one pair typically changes
    per_miss: float  # the penalty for missing a limit by one scenario or one percent


@inner
def _connect(land: Landscape, p: int, r: int, sign: int, spokes: Ints, links: Ints) -> float:
    """Count a route's use of spokes and hub links in or out. Return the change in their cost."""
    k, m, change = land.first[r], land.last[r], 0.0
    if k >= 0:
        for node, hub in ((land.origins[p], k), (land.destinations[p], m)):
            spokes[node, hub] += sign
            if spokes[node, hub] == (sign > 0):
                change += sign * land.spoke[node, hub]
        links[k, m] += sign
        if links[k, m] == (sign > 0):
            change += sign * land.link[k, m]
    return change


@inner
def _overallocated(land: Landscape, node: int, spokes: Ints) -> bool:
    count = 0
    for k in range(len(land.hubs)):
        count += spokes[node, k] > 0 or land.hubs[k] == node
    return count > land.limit


@inner
def _tail_mean(values: Floats, tail: float, work: Floats) -> float:
    """Return the mean of the largest `tail` values, by quickselect."""
    rank = min(int(tail), len(values) - 1)
    for b in range(len(values)):
        work[b] = values[b]
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = work[rank], low, high
        while i <= j:
            while work[i] > pivot:
                i += 1
            while work[j] < pivot:
                j -= 1
            if i <= j:
                work[i], work[j] = work[j], work[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    total = (tail - rank) * work[rank]
    for b in range(rank):
        total += work[b]
    return total / tail


@inner
def _risk(land: Landscape, level: Ints, state: Floats, work: Floats) -> float:
    """Return the time terms and their penalties. `state` is each hub's load, then each kind's slowest."""
    hubs, count = len(land.hubs), state.shape[1]
    if count == 0:
        return 0.0
    arrival, worst, total, missed = work[hubs + 1], work[hubs + 2], 0.0, 0.0
    for b in range(count):
        arrival[b], worst[b] = max(state[hubs, b], 0.0), 0.0
    for k in range(hubs):
        over, excess = 0, 0.0
        for b in range(count):
            u = max(state[k, b], 0.0) * land.rate[k, level[k], b]
            step = int(u * land.curve_density)
            power = land.curve[step] + (u * land.curve_density - step) * (
                land.curve[step + 1] - land.curve[step]
            )
            work[k, b] = hold = u + land.congestion[k] * power
            over += hold > land.hold_limit
            excess += max(hold - land.hold_limit, 0.0)
            worst[b] = max(worst[b], hold)
        total += land.per_over * over
        if over > land.may_be_over:
            missed += over - land.may_be_over + excess / (land.hold_limit + 1e-9)
        for m in range(k + 1):
            slowest, other = state[hubs + land.kind[1 + k * hubs + m]], 1.0 if m < k else 0.0
            for b in range(count):
                arrival[b] = max(arrival[b], slowest[b] + work[k, b] + other * work[m, b])
    late, any_over, excess = 0, 0, 0.0
    for b in range(count):
        late += arrival[b] > land.target
        any_over += worst[b] > land.hold_limit
        excess += max(arrival[b] - land.target, 0.0)
    if late > land.may_be_late:
        missed += late - land.may_be_late + excess / (land.target + 1e-9)
    cvar = _tail_mean(arrival, land.tail, work[hubs])
    if cvar > land.max_cvar:
        missed += 0.3 + 100 * (1 - land.max_cvar / cvar)
    return (
        total
        + land.per_hour * cvar
        + land.per_late * late
        + land.per_any_over * any_over
        + land.per_miss * missed
    )


@inner
def _reroute(land: Landscape, choice: Ints, moves: Ints, moved: int, state: Floats, stale: Bools) -> None:
    """Update loads and slowest times for the moves (pair, new route, old route), which `choice` has."""
    hubs, count = len(land.hubs), state.shape[1]
    for j in range(moved):
        p = moves[j, 0]
        for r, sign in ((moves[j, 1], 1.0), (moves[j, 2], -1.0)):
            if r >= 0 and land.first[r] >= 0:
                second = sign if land.last[r] != land.first[r] else 0.0
                for hub, weight in ((land.first[r], sign), (land.last[r], second)):
                    for b in range(count):
                        state[hub, b] += weight * land.demand[p, b]
        old = moves[j, 2]
        for b in range(count if old >= 0 else 0):
            if land.hours[p, old, b] >= state[hubs + land.kind[old], b] > -np.inf:
                stale[land.kind[old], b] = True
    for j in range(moved):
        p, new, old = moves[j, 0], moves[j, 1], moves[j, 2]
        for b in range(count):
            state[hubs + land.kind[new], b] = max(state[hubs + land.kind[new], b], land.hours[p, new, b])
        kind = land.kind[max(old, 0)]
        for b in range(count):
            if stale[kind, b]:
                stale[kind, b], slowest = False, -np.inf
                for q in range(len(choice)):
                    if land.kind[choice[q]] == kind:
                        slowest = max(slowest, land.hours[q, choice[q], b])
                state[hubs + kind, b] = slowest


@inner
def _propose(
    land: Landscape, choice: Ints, luck: Floats, regret: Floats, bearable: float, moves: Ints
) -> int:
    """Write a move as rows (pair, new route) and return their number. `luck` holds uniform draws.

    Most routes are hopeless, so those whose last trial lost more than is `bearable` are seldom tried again.
    """
    hubs, (pairs, routes) = len(land.hubs), land.value.shape
    p, moved = int(luck[1] * pairs), 0
    k, m = land.first[choice[p]], land.last[choice[p]]
    if luck[0] < 0.06 and k >= 0:  # move all that a node sends through one hub to another, or to direct links
        node, source = (land.origins[p], k) if luck[2] < 0.5 else (land.destinations[p], m)
        goal = int(luck[3] * (hubs + 1)) - 1
        for q in land.at_node[node] if goal != source else land.at_node[node, :0]:
            if q >= 0 and choice[q] > 0:
                k, m = land.first[choice[q]], land.last[choice[q]]
                leaves, reaches = (
                    land.origins[q] == node and k == source,
                    land.destinations[q] == node and m == source,
                )
                if leaves or reaches:
                    moves[moved, 0] = q
                    moves[moved, 1] = (
                        0 if goal < 0 else 1 + (goal if leaves else k) * hubs + (goal if reaches else m)
                    )
                    moved += 1
    elif luck[0] < 0.065 and k != m:  # close a hub link
        for q in range(pairs):
            if choice[q] == choice[p]:
                best = 0
                for r in (1 + k * hubs + k, 1 + m * hubs + m):
                    best = r if land.value[q, r] < land.value[q, best] else best
                moves[moved, 0], moves[moved, 1] = q, best
                moved += 1
    else:  # reroute one pair, or two at once, which can keep a load at its limit
        for j in range(2 if luck[0] > 0.55 else 1):
            place, stride = int(luck[1 + 3 * j] * pairs * routes), 1 + int(luck[2 + 3 * j] * pairs * routes)
            for _ in range(1 if luck[0] < 0.14 else 40):
                place = (place + stride) % (pairs * routes)
                q, r = place // routes, place % routes
                if (
                    r != choice[q]
                    and (regret[q, r] < bearable or luck[0] < 0.14)
                    and not (moved and q == moves[0, 0])
                ):
                    moves[moved, 0], moves[moved, 1] = q, r
                    moved += 1
                    break
    for j in range(moved):
        if land.value[moves[j, 0], moves[j, 1]] == np.inf:
            return 0
    return moved


def anneal(
    land: Landscape, choice: Ints, level: Ints, steps: int, hot: float, cold: float, seed: int
) -> None:
    """Improve `choice` (pair,) and `level` (hub,) in place. They must obey the allocation limit."""
    hubs, count = len(land.hubs), land.demand.shape[1]
    kinds = 1 + hubs * (hubs + 1) // 2
    state = np.vstack([np.zeros((hubs, count)), np.full((kinds, count), -np.inf)])
    _anneal(
        *(land, choice, level, steps, hot, cold, seed, choice.copy(), level.copy(), state, state.copy()),
        *(
            np.zeros(land.spoke.shape, np.int64),
            np.zeros(land.link.shape, np.int64),
            np.zeros((len(choice) + 2, 3), np.int64),
        ),
        *(np.zeros((hubs + 3, count)), np.zeros((kinds, count), bool), np.zeros(8)),
        np.where(np.isfinite(land.value), 0.0, np.inf),
    )


@kernel
def _anneal(
    land: Landscape,
    choice: Ints,
    level: Ints,
    steps: int,
    hot: float,
    cold: float,
    seed: int,
    now: Ints,
    levels: Ints,
    state: Floats,
    trial: Floats,
    spokes: Ints,
    links: Ints,
    moves: Ints,
    work: Floats,
    stale: Bools,
    luck: Floats,
    regret: Floats,
) -> None:
    hubs, pairs, count = len(land.hubs), len(choice), land.demand.shape[1]
    linear = cost = 0.0
    for p in range(pairs):
        moves[p, 0], moves[p, 1], moves[p, 2] = p, choice[p], -1
        fixed = _connect(land, p, now[p], whole(1), spokes, links)
        linear += land.value[p, now[p]] + land.per_cost * fixed
        cost += land.cost_share[p, now[p]] + fixed
    for k in range(hubs):
        linear += land.per_cost * land.level_cost[k, level[k]]
        cost += land.level_cost[k, level[k]]
    _reroute(land, now, moves, pairs, state, stale)
    score = best = np.inf
    random, temperature, cooling = np.uint64(seed), hot, (cold / hot) ** (1 / steps)
    unsaved = False
    for step in range(steps + 1):
        temperature *= cooling
        for j in range(len(luck)):
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            luck[j] = ((random >> np.uint64(33)) + 0.5) / 2.0**31
        hub = int(luck[4] * hubs)
        old_level, moved, fixed, gain, extra = levels[hub], whole(0), 0.0, 0.0, 0.0
        if 0 < step < steps:
            if luck[0] < 0.09 and (luck[0] > 0.065 or luck[6] < 0.2):
                new_level = int(luck[5] * land.level_cost.shape[1])
                levels[hub] = new_level if land.level_cost[hub, new_level] < np.inf else old_level
                fixed = land.level_cost[hub, levels[hub]] - land.level_cost[hub, old_level]
            if not 0.065 < luck[0] < 0.09:
                moved = _propose(land, now, luck, regret, 3 * temperature + 1.5 * land.unit, moves)
            if moved == 0 and levels[hub] == old_level:
                continue
        for j in range(moved):
            p, r = moves[j, 0], moves[j, 1]
            moves[j, 2] = now[p]
            fixed += _connect(land, p, r, whole(1), spokes, links)
            fixed += _connect(land, p, now[p], whole(-1), spokes, links)
            gain += land.value[p, r] - land.value[p, now[p]]
            extra += land.cost_share[p, r] - land.cost_share[p, now[p]]
        legal = True
        for j in range(moved):
            for node in (land.origins[moves[j, 0]], land.destinations[moves[j, 0]]):
                legal = legal and not _overallocated(land, node, spokes)
        new = np.inf
        if legal:
            for j in range(moved):
                now[moves[j, 0]] = moves[j, 1]
            for row in range(len(state)):
                for b in range(count):
                    trial[row, b] = state[row, b]
            _reroute(land, now, moves, moved, trial, stale)
            new = linear + gain + land.per_cost * fixed + _risk(land, levels, trial, work)
            if cost + extra + fixed > land.max_cost:
                new += land.per_miss * (0.3 + 100 * (1 - land.max_cost / (cost + extra + fixed + 1e-300)))
            for j in range(moved):
                now[moves[j, 0]] = moves[j, 2]
        accepted = new < score - temperature * np.log(luck[7])
        if moved == 1 and levels[hub] == old_level:
            regret[moves[0, 0], moves[0, 1]] = min(new - score, 1e30)
        for j in range(moved if accepted else 0):
            regret[moves[j, 0], moves[j, 2]] = 0.0
        if unsaved and (step == steps or (accepted and new >= best)):  # about to leave the best state so far
            unsaved = False
            for p in range(pairs):
                choice[p] = now[p]
            for k in range(hubs):
                level[k] = old_level if k == hub else levels[k]
        if accepted:
            for j in range(moved):
                now[moves[j, 0]] = moves[j, 1]
            state, trial, score = trial, state, new
            linear, cost = linear + gain + land.per_cost * fixed, cost + extra + fixed
            if new < best:
                best, unsaved = new, True
        else:
            levels[hub] = old_level
            for j in range(moved):
                _connect(land, moves[j, 0], moves[j, 2], whole(1), spokes, links)
                _connect(land, moves[j, 0], moves[j, 1], whole(-1), spokes, links)
