"""Bounds on each hub's load in each scenario."""

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.solver.jit import kernel

PASSES = 9


def least_total_load(demand: Floats, through: Bools, allowed: Bools) -> Floats:
    """Return (scenario + 1,). Each pair passes at least as many hubs as its shortest allowed route has."""
    return np.where(allowed, through.sum(axis=1), 2).min(axis=1) @ demand


def tighten_loads(
    demand: Floats, through: Bools, spend: Floats, budget: float, left: Bools, low: Floats, high: Floats
) -> Bools:
    """Narrow `low` and `high`, (level, scenario + 1, hub), in place. Return the levels `left` that remain.

    `spend` is (pair, route): what a route takes from the budget, and inf where it is not allowed.
    Each pair either passes a hub or not, so the extreme loads solve a knapsack with two constraints: the
    budget, and the interval of the mean load. Any multipliers for the two give a valid bound.
    """
    slack = 1e-10 * demand[:, -1].sum()
    work = np.empty((6, demand.shape[1]))
    for hub in range(through.shape[1]):
        inside = spend[:, through[:, hub]].min(axis=1)
        outside = spend[:, ~through[:, hub]].min(axis=1)
        passing = inside <= outside
        price = np.abs(inside - outside)
        free = np.flatnonzero(price < budget)
        likely = passing @ demand
        for sign, bounds in ((1.0, high), (-1.0, low)):
            moves, reach, done = (
                demand[free] * np.where(passing[free], -sign, sign)[:, None],
                np.empty_like(likely),
                None,
            )
            for level in np.flatnonzero(left[:, hub]):
                limit = sign * bounds[level, :, hub]
                if done != (room := limit[-1] - sign * likely[-1]):
                    _largest_change(moves, price[free], min(budget, 1e30), done := room, reach, work)
                bounds[level, :, hub] = sign * np.minimum(limit, sign * likely + reach + slack)

    visits = least_total_load(demand, through, np.isfinite(spend))  # the loads add up
    most = np.where(left[:, None], high, 0.0).max(axis=0)
    np.maximum(low, most + (visits - slack - most.sum(axis=1))[:, None], out=low)
    return left & (low <= high + slack).all(axis=1)


@kernel
def _largest_change(
    moves: Floats, price: Floats, budget: float, room: float, reach: Floats, work: Floats
) -> None:
    """Bound Σ moves·f over 0 ≤ f ≤ 1 with Σ price·f ≤ budget and Σ (the last column of moves)·f ≤ room."""
    free, count = moves.shape
    slope, step, charge = work[0], work[1], work[2]
    value, used, spent = work[3], work[4], work[5]
    total_price = 0.0
    for b in range(count):
        reach[b] = step[b] = 0.0
    for p in range(free):
        total_price += price[p]
        for b in range(count):
            reach[b] += max(moves[p, b], 0.0)
            step[b] += abs(moves[p, b])
    if free == 0 or step[-1] == 0.0:
        return
    limited = total_price > budget
    for b in range(count):
        charge[b] = 0.5 * step[b] / np.sqrt(total_price * budget) / np.sqrt(free) if limited else 0.0
        step[b] = step[b] / step[-1] if b < count - 1 else 1.0
    for tied in range(0 if limited else 1, 2):
        factor, shrink = 3.0, 0.3
        for b in range(count):
            slope[b] = tied * step[b]
        for _ in range(PASSES):
            for b in range(count):
                value[b], used[b], spent[b] = slope[b] * room + charge[b] * budget, 0.0, 0.0
            for p in range(free):
                mean, cost = moves[p, count - 1], price[p]
                for b in range(count):
                    gain = moves[p, b] - slope[b] * mean - charge[b] * cost
                    taken = 1.0 if gain > 0.0 else 0.0
                    value[b] += taken * gain
                    used[b] += taken * mean
                    spent[b] += taken * cost
            for b in range(count):
                reach[b] = min(reach[b], value[b])
                slope[b] += tied * step[b] * (shrink if used[b] > room else -shrink)
                charge[b] *= factor if spent[b] > budget else 1 / factor
            factor, shrink = factor**0.65, shrink * 0.65
