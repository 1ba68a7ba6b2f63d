"""The Lagrangian bound of the p-median problem, by the volume algorithm.

The row that gives each node one hub moves into the objective, at any price. A hub is then worth what it saves
the nodes that it can serve below their prices. It always serves its own node.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.jit import inner, kernel, record
from bmtd.solver.relaxations.hub_location.volume import (
    FIRST_STEP_SIZE,
    SMOOTHING,
    blended,
    next_step_size,
    step_length,
)

STEPS = 200


@record
class Median(NamedTuple):
    cost: Floats  # (node, hub)
    choices: Ints  # (node, hub + 1): how many hubs it may take, then those
    site: Ints  # (hub,): its own node
    opening: Floats  # (hub,); inf where it cannot open
    is_open: Bools
    by_count: Floats  # see `Opening`
    price: Floats  # (node,): the start, and then the best
    value: Floats  # (hub,), at those prices
    often: Floats  # (hub,): how often it has opened of late
    # To work in.
    ranked: Ints  # (hub,)
    by_node: Floats  # (2, node)
    by_hub: Floats  # (2, hub)


@inner
def _solve(median: Median, price: Floats, value: Floats, opened: Floats) -> float:
    total, first, ranked, is_open = 0.0, 0, median.ranked, median.is_open
    for k in range(len(value)):
        value[k], first = median.opening[k], first + is_open[k]
    for i in range(len(price)):
        total += price[i]
        for c in range(median.choices[i, 0]):
            k = median.choices[i, c + 1]
            saving = median.cost[i, k] - price[i]
            value[k] += saving if saving < 0 or median.site[k] == i else 0.0
    for place in range(1, len(value)):  # by insertion, since the order changes little
        k, at = ranked[place], place
        while at > 0 and (is_open[k] or (not is_open[ranked[at - 1]] and value[k] < value[ranked[at - 1]])):
            ranked[at], at = ranked[at - 1], at - 1
        ranked[at] = k
    best, count = np.inf, 0
    for place in range(len(value)):
        total += value[ranked[place]]
        if place + 1 >= first and total + median.by_count[place + 1] < best:
            best, count = total + median.by_count[place + 1], place + 1
    for place in range(len(value)):
        opened[ranked[place]] = 1.0 if place < count else 0.0
    return best


@kernel
def raise_prices(median: Median, target: float) -> None:
    """Move the prices so that the bound rises towards the target."""
    price, direction, value, opened = median.by_node[0], median.by_node[1], median.by_hub[0], median.by_hub[1]
    best, step_size, length = -np.inf, FIRST_STEP_SIZE, 0.0
    for step in range(STEPS):
        for i in range(len(price)):
            price[i] = median.price[i] + length * direction[i]
        bound, smoothing, norm = _solve(median, price, value, opened), SMOOTHING if step else 1.0, 0.0
        for i in range(len(price)):
            missing = 1.0
            for c in range(median.choices[i, 0]):
                k = median.choices[i, c + 1]
                missing -= opened[k] if median.cost[i, k] < price[i] or median.site[k] == i else 0.0
            direction[i] = blended(direction[i], missing, smoothing)
            norm += direction[i] * direction[i]
            median.price[i] = price[i] if bound > best else median.price[i]
        for k in range(len(value)):
            median.often[k] = blended(median.often[k], opened[k], smoothing)
            median.value[k] = value[k] if bound > best else median.value[k]
        best, step_size = max(best, bound), next_step_size(step_size, bound > best)
        if best >= target or norm < 1e-12:
            break
        length = step_length(step_size, target - best, norm)
