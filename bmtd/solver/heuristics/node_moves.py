"""Local search over allocations and routes on a smooth stand-in for the score. See `smoothing`.

The stand-in is Σ route values + Σ spokes + Σ by_load(a hub's mean load) + weight · log Σ route lateness.
A node adds, drops or swaps a hub, and all its pairs take their best routes (as in Ilić et al. 2010).
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.heuristics.landscape import Landscape
from bmtd.solver.jit import inner, kernel, record


@record
class Smooth(NamedTuple):
    lateness: Floats  # (pair, route)
    weight: float
    by_load: Floats  # (hub, step)
    step: float  # parcels
    demand: Floats  # (pair,), the mean
    ends: Ints  # (route, 2): the hubs that it passes; the number of hubs stands for none


@record
class Moves(NamedTuple):
    choice: Ints  # (pair,)
    allocated: Bools  # (node, hub)
    totals: Floats  # (3, hub + 3): loads, then lateness and value; now, without the node, and of a trial
    multiplier: Floats  # (route,): what its hubs charge a parcel
    price: Floats  # (hub + 1, place at a node): of the best route with that hub at the node, or direct
    route: Ints  # (hub + 3, place): those routes, then the trial's and the best trial's
    least: Floats  # (place,)

    @classmethod
    def at(cls, land: Landscape, choice: Ints) -> "Moves":
        hubs, places, routed = len(land.hubs), land.at_node.shape[1], choice > 0
        allocated = np.arange(len(land.spoke))[:, None] == land.hubs
        allocated[land.origins[routed], land.first[choice[routed]]] = True
        allocated[land.destinations[routed], land.last[choice[routed]]] = True
        work = np.zeros((hubs + 1, places)), np.zeros((hubs + 3, places), np.int64), np.zeros(places)
        return cls(choice, allocated, np.zeros((3, hubs + 3)), np.zeros(len(land.first)), *work)


@inner
def _count(land: Landscape, smooth: Smooth, totals: Floats, p: int, r: int, sign: float) -> None:
    totals[smooth.ends[r, 0]] += sign * smooth.demand[p]
    totals[smooth.ends[r, 1]] += sign * smooth.demand[p]
    totals[len(totals) - 2] += sign * smooth.lateness[p, r]
    totals[len(totals) - 1] += sign * land.value[p, r]


@inner
def _score(smooth: Smooth, totals: Floats) -> float:
    score = totals[-1] + smooth.weight * np.log(max(totals[-2], 1e-3))
    for k in range(len(smooth.by_load)):
        place = max(totals[k], 0.0) / smooth.step
        i = min(int(place), smooth.by_load.shape[1] - 2)
        score += smooth.by_load[k, i] + (place - i) * (smooth.by_load[k, i + 1] - smooth.by_load[k, i])
    return float(score)


@inner
def _set_tolls(smooth: Smooth, moves: Moves) -> float:
    """Write the multipliers at the present loads, and return the price of lateness."""
    slope, hubs = moves.totals[2], len(smooth.by_load)
    for k in range(hubs):
        i = min(int(max(moves.totals[0, k], 0.0) / smooth.step), smooth.by_load.shape[1] - 2)
        slope[k] = (smooth.by_load[k, i + 1] - smooth.by_load[k, i]) / smooth.step
    slope[hubs] = 0.0
    for r in range(len(moves.multiplier)):
        moves.multiplier[r] = slope[smooth.ends[r, 0]] + slope[smooth.ends[r, 1]]
    return float(smooth.weight / max(moves.totals[0, -2], 1e-3))


@inner
def _offers(land: Landscape, smooth: Smooth, moves: Moves, i: int) -> int:
    """Find the best route of each of a node's pairs for each hub that it could take. Return their number."""
    hubs, count, per_late = len(land.hubs), 0, _set_tolls(smooth, moves)
    for p in land.at_node[i]:
        if p < 0:
            break
        value, lateness, demand = land.value[p], smooth.lateness[p], smooth.demand[p]
        leaves, j = land.origins[p] == i, land.origins[p] + land.destinations[p] - i
        moves.price[hubs, count], moves.route[hubs, count] = value[0] + per_late * lateness[0], 0
        for k in range(hubs):
            moves.price[k, count] = np.inf
        for m in range(hubs):
            for k in range(hubs if moves.allocated[j, m] or j == i else 0):
                r = 1 + k * hubs + (k if j == i else m) if leaves else 1 + m * hubs + k
                price = value[r] + per_late * lateness[r] + demand * moves.multiplier[r]
                if price < moves.price[k, count]:
                    moves.price[k, count], moves.route[k, count] = price, r
        count += 1
    return count


@inner
def _try(land: Landscape, smooth: Smooth, moves: Moves, i: int, count: int) -> float:
    """Return the score with node i's pairs on their best routes, which become the trial's."""
    hubs, totals, trial, least, spokes = len(land.hubs), moves.totals[2], moves.route[-2], moves.least, 0.0
    for c in range(count):
        least[c], trial[c] = moves.price[hubs, c], 0
    for k in range(hubs):
        if moves.allocated[i, k]:
            price, route, spokes = moves.price[k], moves.route[k], spokes + land.spoke[i, k]
            for c in range(count):
                better = price[c] < least[c]
                least[c], trial[c] = price[c] if better else least[c], route[c] if better else trial[c]
    for k in range(len(totals)):
        totals[k] = moves.totals[1, k]
    for c in range(count):
        _count(land, smooth, totals, land.at_node[i, c], trial[c], 1.0)
    return float(_score(smooth, totals) + land.per_cost * spokes)


@inner
def _move_node(land: Landscape, smooth: Smooth, moves: Moves, i: int, noise: Floats) -> None:
    hubs, mine, now, rest = len(land.hubs), moves.allocated[i], moves.totals[0], moves.totals[1]
    count, taken, best, best_drop, best_add = _offers(land, smooth, moves, i), 0, _score(smooth, now), -2, -2
    for k in range(hubs):
        taken, best = taken + mine[k], best + mine[k] * land.per_cost * land.spoke[i, k]
    for k in range(len(now)):
        rest[k] = now[k]
    for c in range(count):
        _count(land, smooth, rest, land.at_node[i, c], moves.choice[land.at_node[i, c]], -1.0)
    for drop in range(-1, hubs):
        for add in range(-1, hubs if drop < 0 or (mine[drop] and land.hubs[drop] != i) else -1):
            if add >= 0 and (mine[add] or (drop < 0 and taken >= land.limit)):
                continue
            for turn in range(2):
                for k in (drop, add):
                    if k >= 0:
                        mine[k] = not mine[k]
                if turn == 0:
                    score = _try(land, smooth, moves, i, count) + (noise[add] if add >= 0 else 0.0)
                    score -= noise[drop] if drop >= 0 else 0.0
                    if score < best:
                        best, best_drop, best_add = score, drop, add
                        for c in range(count):
                            moves.route[-1, c] = moves.route[-2, c]
    for k in (best_drop, best_add):
        if k >= 0:
            mine[k] = not mine[k]
    for c in range(count if best_drop > -2 else 0):
        p = land.at_node[i, c]
        _count(land, smooth, now, p, moves.choice[p], -1.0)
        moves.choice[p] = moves.route[-1, c]
        _count(land, smooth, now, p, moves.choice[p], 1.0)


@kernel
def sweep(land: Landscape, smooth: Smooth, moves: Moves, order: Ints, noise: Floats) -> None:
    """Move each node in turn, and then each of its pairs. `noise` (node, hub) adds to the spokes' prices."""
    hubs, now = len(land.hubs), moves.totals[0]
    for k in range(len(now)):
        now[k] = 0.0
    for p in range(len(moves.choice)):
        _count(land, smooth, now, p, moves.choice[p], 1.0)
    for i in order:
        _move_node(land, smooth, moves, i, noise[i])
        count, score = _offers(land, smooth, moves, i), _score(smooth, now)
        for c in range(count):
            p, r, least = land.at_node[i, c], 0, moves.price[hubs, c]
            for k in range(hubs):
                if moves.allocated[i, k] and moves.price[k, c] < least:
                    r, least = moves.route[k, c], moves.price[k, c]
            if r != moves.choice[p] and least < np.inf:
                for turn in range(2):  # the second goes back
                    _count(land, smooth, now, p, moves.choice[p], -1.0)
                    _count(land, smooth, now, p, r, 1.0)
                    moves.choice[p], r = r, moves.choice[p]
                    if turn == 0 and _score(smooth, now) < score:
                        score = _score(smooth, now)
                        break
