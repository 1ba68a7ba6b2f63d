"""Simulated annealing over routes and capacities on a fixed set of hubs. Its scores are only estimates."""

import numpy as np

from bmtd.core.arrays import Floats, Ints, Singles
from bmtd.solver.heuristics.landscape import Landscape
from bmtd.solver.heuristics.side_terms import SideTerms, count_route, price_side_terms
from bmtd.solver.heuristics.timing import Timing, refresh, reroute, risk
from bmtd.solver.jit import inner, int64, kernel

PER_MISS = 10.0  # typical reroutings that missing a limit by one scenario or one percent costs at first
BULK_PAIRS = 600  # with more pairs than this, moves of many at once are dear and are tried less often
INSISTENCE = 30.0  # that penalty grows by e to this power over a run that stays infeasible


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
def _propose(
    land: Landscape, choice: Ints, draws: Floats, regret: Floats, threshold: float, moves: Ints
) -> int:
    """Write a move as rows (pair, new route) and return their number. `draws` are uniform.

    Most routes are hopeless, so those whose last trial lost more than `threshold` are seldom tried again.
    """
    hubs, (pairs, routes) = len(land.hubs), land.value.shape
    p, moved = int(draws[1] * pairs), 0
    k, m = land.first[choice[p]], land.last[choice[p]]
    in_bulk = draws[5] * pairs < BULK_PAIRS
    if in_bulk and draws[0] < 0.06 and k >= 0:
        # Move all that a node sends through one hub to another, or to direct links.
        node, source = (land.origins[p], k) if draws[2] < 0.5 else (land.destinations[p], m)
        goal = int(draws[3] * (hubs + 1)) - 1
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
    elif in_bulk and draws[0] < 0.065 and k != m:  # close a hub link
        for q in range(pairs):
            if choice[q] == choice[p]:
                best = 0
                for r in (1 + k * hubs + k, 1 + m * hubs + m):
                    best = r if land.value[q, r] < land.value[q, best] else best
                moves[moved, 0], moves[moved, 1] = q, best
                moved += 1
    else:  # reroute one pair, or two at once, which can keep a load at its limit
        for j in range(2 if draws[0] > 0.55 else 1):
            place, stride = int(draws[1 + 3 * j] * len(regret)), int(draws[2 + 3 * j] * len(regret))
            for _ in range(1 if draws[0] < 0.14 else 40):
                place += stride - (len(regret) if place + stride >= len(regret) else 0)
                if regret[place] < threshold or draws[0] < 0.14:
                    q, r = divmod(place, routes)
                    if r != choice[q] and not (moved and q == moves[0, 0]):
                        moves[moved, 0], moves[moved, 1] = q, r
                        moved += 1
                        break
    for j in range(moved):
        if land.value[moves[j, 0], moves[j, 1]] == np.inf:
            return 0
    return moved


def anneal(
    land: Landscape,
    timing: Timing,
    side: SideTerms | None,
    choice: Ints,
    level: Ints,
    steps: int,
    hot: float,
    cold: float,
    seed: int,
) -> None:
    """Improve `choice` (pair,) and `level` (hub,) in place. They must obey the allocation limit.

    The result is the best state that met the limits, or else the one that missed them least.
    """
    hubs, state = len(land.hubs), timing.empty_state()
    shapes = land.spoke.shape, land.link.shape, (len(choice) + 2, 3), (len(state) - hubs) // 2
    spokes, links, moves, stale = (np.zeros(shape, np.int64) for shape in shapes)
    _anneal(
        *(land, timing, side, choice, level, steps, hot, cold, seed),
        *(choice.copy(), level.copy(), state, state.copy()),
        *(spokes, links, moves, stale),
        *(np.zeros((hubs + 3, state.shape[1]), np.float32), np.zeros(8)),
        np.where(np.isfinite(land.value), 0.0, np.inf).ravel(),
    )


@kernel
def _anneal(
    land: Landscape,
    timing: Timing,
    side: SideTerms | None,
    choice: Ints,
    level: Ints,
    steps: int,
    hot: float,
    cold: float,
    seed: int,
    now: Ints,
    levels: Ints,
    state: Singles,
    trial: Singles,
    spokes: Ints,
    links: Ints,
    moves: Ints,
    stale: Ints,
    work: Singles,
    draws: Floats,
    regret: Floats,
) -> None:
    hubs, (pairs, routes) = len(land.hubs), land.value.shape
    linear = cost = 0.0
    for p in range(pairs):
        moves[p, 0], moves[p, 1], moves[p, 2] = p, choice[p], -1
        fixed = _connect(land, p, now[p], int64(1), spokes, links)
        if side is not None:
            count_route(side, p, now[p], 1.0)
        linear += land.value[p, now[p]] + land.per_cost * fixed
        cost += land.cost_share[p, now[p]] + fixed
    for k in range(hubs):
        linear += land.per_cost * land.level_cost[k, level[k]]
        cost += land.level_cost[k, level[k]]
    reroute(timing, moves, pairs, state, stale)
    score, miss, best, least_miss, unsaved = np.inf, 0.0, np.inf, np.inf, False
    random, temperature, cooling = np.uint64(seed), hot, (cold / hot) ** (1 / steps)
    per_miss, growth = PER_MISS * land.unit, np.exp(INSISTENCE / steps)
    for step in range(steps + 1):
        temperature *= cooling
        # The penalty follows the state, which keeps the search near the edge of what is feasible.
        per_miss = per_miss * growth if miss > 0 else max(per_miss / growth, 0.01 * PER_MISS * land.unit)
        for j in range(len(draws)):
            random = random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
            draws[j] = (np.int64(random >> np.uint64(33)) + 0.5) / 2.0**31
        hub = int(draws[4] * hubs)
        old_level, moved, fixed, gain, extra = levels[hub], int64(0), 0.0, 0.0, 0.0
        if 0 < step < steps:
            if draws[0] < 0.09 and (draws[0] > 0.065 or draws[6] < 0.2):
                new_level = int(draws[5] * land.level_cost.shape[1])
                levels[hub] = new_level if land.level_cost[hub, new_level] < np.inf else old_level
                fixed = land.level_cost[hub, levels[hub]] - land.level_cost[hub, old_level]
            if not 0.065 < draws[0] < 0.09:
                moved = _propose(land, now, draws, regret, 3 * temperature + 1.5 * land.unit, moves)
            if moved == 0 and levels[hub] == old_level:
                continue
        for j in range(moved):
            p, r = moves[j, 0], moves[j, 1]
            moves[j, 2] = now[p]
            fixed += _connect(land, p, r, int64(1), spokes, links)
            fixed += _connect(land, p, now[p], int64(-1), spokes, links)
            gain += land.value[p, r] - land.value[p, now[p]]
            extra += land.cost_share[p, r] - land.cost_share[p, now[p]]
        legal = True
        for j in range(moved if land.limit < hubs else 0):
            for node in (land.origins[moves[j, 0]], land.destinations[moves[j, 0]]):
                legal = legal and not _overallocated(land, node, spokes)
        new, new_miss, bar = np.inf, 0.0, score + per_miss * miss - temperature * np.log(draws[7])
        if legal:
            for j in range(moved):
                now[moves[j, 0]] = moves[j, 1]
            for row in range(len(state)):
                for b in range(state.shape[1]):
                    trial[row, b] = state[row, b]
            reroute(timing, moves, moved, trial, stale)
            refresh(timing, now, trial, stale, int64(2))
            money = 0.0
            if side is not None:
                for j in range(moved):
                    count_route(side, moves[j, 0], moves[j, 1], 1.0)
                    count_route(side, moves[j, 0], moves[j, 2], -1.0)
                enough = (bar - linear - gain) / land.per_cost - fixed if land.per_cost else np.inf
                money, new_miss = price_side_terms(side, levels, spokes, links, cost + extra + fixed, enough)
            new = linear + gain + land.per_cost * (fixed + money)
            if cost + extra + fixed + money > land.max_cost:
                new_miss += 0.3 + 100 * (1 - land.max_cost / (cost + extra + fixed + money + 1e-300))
            terms, missed = risk(timing, levels, trial, work, per_miss, bar - new - per_miss * new_miss)
            new, new_miss = new + terms, new_miss + missed
            for j in range(moved):
                now[moves[j, 0]] = moves[j, 2]
        accepted = new + per_miss * new_miss < bar
        record = accepted and (new_miss < least_miss or (new_miss == least_miss and new < best))
        if moved == 1 and levels[hub] == old_level:
            regret[moves[0, 0] * routes + moves[0, 1]] = min(new - score + per_miss * (new_miss - miss), 1e30)
        if unsaved and (step == steps or (accepted and not record)):  # about to leave the best state so far
            unsaved = False
            for p in range(pairs):
                choice[p] = now[p]
            for k in range(hubs):
                level[k] = old_level if k == hub else levels[k]
        if accepted:
            for j in range(moved):
                now[moves[j, 0]], regret[moves[j, 0] * routes + moves[j, 2]] = moves[j, 1], 0.0
            refresh(timing, now, trial, stale, int64(1))
            state, trial, score, miss = trial, state, new, new_miss
            linear, cost = linear + gain + land.per_cost * fixed, cost + extra + fixed
            if record:
                best, least_miss, unsaved = new, new_miss, True
        else:
            levels[hub] = old_level
            for j in range(moved):
                _connect(land, moves[j, 0], moves[j, 2], int64(1), spokes, links)
                _connect(land, moves[j, 0], moves[j, 1], int64(-1), spokes, links)
            if side is not None:
                for j in range(moved if legal else 0):
                    count_route(side, moves[j, 0], moves[j, 2], 1.0)
                    count_route(side, moves[j, 0], moves[j, 1], -1.0)
