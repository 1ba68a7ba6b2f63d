"""Lower bounds on the loads from the nodes that are still free: few can afford to leave their cheapest hub.

Give each pair of free nodes with the same cheapest hub half to either end. A hub's load is then at least its
allocated load plus the parts of those that stay. The reduced costs of all that leave fit into the gap, which
is a knapsack: at any rate of parcels for money, they take no more than the gap buys and what each has over.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.hub_set import ROUNDING, Traffic
from bmtd.solver.jit import inner, record, vectorised


@record
class Leaving(NamedTuple):
    pair: Ints  # (origin, destination), or −1
    volume: Floats  # (node, scenario)
    # To work in.
    home: Ints  # (node,): a free node's cheapest hub, else −1
    regret: Floats  # (node,): what its next best hub adds
    part: Floats  # (node, scenario + 1), the last being their sum
    ranked: Ints  # (node,): by regret over part
    work: Floats  # (2, scenario)

    @classmethod
    def of(cls, pair: Ints, volume: Floats) -> "Leaving":
        nodes, count = volume.shape
        work = np.zeros(nodes, np.int64), np.zeros(nodes), np.zeros((nodes, count + 1)), np.arange(nodes)
        return cls(pair, volume, *work, np.zeros((2, count)))


@vectorised
def _subtract_half(first: Floats, second: Floats, demand: Floats) -> None:
    for b in range(len(first) - 1):
        first[b] -= 0.5 * demand[b]
    for b in range(len(first) - 1):
        second[b] -= 0.5 * demand[b]


@inner
def find_homes(
    traffic: Traffic, leaving: Leaving, allowed: Bools, hub_of: Ints, shared: Floats, belief: Floats
) -> None:
    (nodes, hubs), count, home, part = allowed.shape, shared.shape[2], leaving.home, leaving.part
    for i in range(nodes):
        home[i], least, second = -1, np.inf, np.inf
        for k in range(hubs if hub_of[i] < 0 else 0):
            if allowed[i, k]:
                home[i] = k if belief[i, k] < least else home[i]
                least, second = min(least, belief[i, k]), min(second, max(least, belief[i, k]))
        if home[i] < 0:
            continue
        leaving.regret[i] = second - least
        for b in range(count):
            part[i, b] = leaving.volume[i, b] - shared[i, home[i], b]
        for j in range(i):
            for p in (leaving.pair[i, j], leaving.pair[j, i]):
                if p >= 0 and home[j] == home[i]:
                    _subtract_half(part[i], part[j], traffic.demand[p])
    for i in range(nodes):
        total = 0.0
        for b in range(count):
            total += part[i, b]
        part[i, count] = max(total, 1e-300)
    regret, ranked = leaving.regret, leaving.ranked
    for place in range(1, nodes):  # by insertion, since the order changes little
        i, at = ranked[place], place
        while at > 0 and regret[i] / part[i, count] < regret[ranked[at - 1]] / part[ranked[at - 1], count]:
            ranked[at], at = ranked[at - 1], at - 1
        ranked[at] = i


@vectorised
def raise_load(traffic: Traffic, leaving: Leaving, k: int, gap: float, load: Floats, least: Floats) -> None:
    """Raise hub k's least load. The rate is that of the first node that cannot afford to leave."""
    count, spent, critical = len(load), 0.0, -1
    for i in leaving.ranked:
        if leaving.home[i] == k and critical < 0:
            spent += leaving.regret[i]
            critical = i if spent > gap else -1
    if critical < 0 or traffic.total[count] <= 0:
        return
    rate, staying = leaving.work[0], leaving.work[1]
    scale = (
        min(leaving.part[critical, count] / leaving.regret[critical] / count, 1e100) / traffic.total[count]
    )
    for b in range(count):
        rate[b], staying[b] = scale * traffic.total[b], 0.0
    for i in range(len(leaving.home)):
        if leaving.home[i] == k:
            part, regret = leaving.part[i], leaving.regret[i]
            for b in range(count):
                staying[b] += min(part[b], rate[b] * regret)
    for b in range(count):
        least[b] = max(least[b], load[b] + staying[b] * (1 - ROUNDING) - rate[b] * gap)
