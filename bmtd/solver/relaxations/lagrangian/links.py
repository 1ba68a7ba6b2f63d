"""Spokes and hub links as fixed costs that the pairs share.

A link is built if any chosen route uses it, so its price may be shared out in any way. A node's limit on
allocations moves into the objective with a multiplier, which adds to its spokes' prices.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.hub_set import HubSet, Traffic
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.relaxations.lagrangian.radii import SEED, STEP_SIZE, spare_growth
from bmtd.solver.relaxations.lagrangian.routes import Routes, fill
from bmtd.solver.relaxations.propagation.box import Box, add_multiple
from bmtd.solver.relaxations.propagation.columns import Columns

ALLOCATION_STEP = 0.15


@record
class Links(NamedTuple):
    """A pair has an *end* for each first hub, each last hub and each route. Column −1 stands for no link."""

    limit: int  # on a node's allocations
    is_hub: Bools  # (node, hub): an open hub is allocated to itself
    column: Ints  # (end, pair)
    share: Floats  # (end, pair), out of `total`
    spare: Floats  # (scalar + 1,): the share that no pair has
    total: Floats  # (scalar + 1,)
    rate: Floats  # (scalar + 1,): what a share pays
    used: Floats  # (scalar + 1,): how far the link is, at the routes' fractions
    multiplier: Floats  # (node,)
    by_end: Floats  # (end, pair), to work in
    growth: Floats  # (scalar + 1,)

    @classmethod
    def of(cls, hub_set: HubSet, columns: Columns, box: Box, limit: int) -> "Links":
        traffic, spoke = hub_set.traffic, columns.spoke
        between = np.append(-1, columns.hub_link)[:, None].repeat(len(traffic.origin), axis=1)
        column = np.vstack([spoke[traffic.origin].T, spoke[traffic.destination].T, between])
        spare, total, rate, used, growth = np.ones((5, box.scalars + 1))
        is_hub, share = np.arange(len(spoke))[:, None] == hub_set.hubs, np.ones(column.shape)
        column, by_end = np.ascontiguousarray(column), np.zeros(column.shape)
        return cls(
            limit, is_hub, column, share, spare, total, 0 * rate, used, np.zeros(len(spoke)), by_end, growth
        )


@inner
def _link(columns: Columns, i: int, k: int) -> int:
    """Return the column of a spoke, or of a hub link where i counts on beyond the nodes."""
    nodes = len(columns.spoke)
    return int(columns.spoke[i, k] if i < nodes else columns.hub_link[i - nodes, k])


@inner
def rescale_links(links: Links) -> None:
    for j in range(len(links.total)):
        links.growth[j] = 1 / links.total[j]
        links.total[j] = links.spare[j] = links.spare[j] * links.growth[j] + 1e-9
    for end in range(len(links.column)):
        column, share = links.column[end], links.share[end]
        for p in range(len(column) if end < 2 * links.is_hub.shape[1] or column[0] >= 0 else 0):
            share[p] = share[p] * links.growth[column[p]] + 1e-9
            links.total[column[p]] += share[p]


@vectorised
def charge_links(traffic: Traffic, columns: Columns, box: Box, routes: Routes, links: Links) -> float:
    """Add the charges to the prices. Return what the links that are settled and the limits add."""
    (nodes, hubs), bound, by_end = columns.spoke.shape, 0.0, links.by_end
    for i in range(nodes + hubs):
        multiplier = links.multiplier[i] if i < nodes else 0.0
        bound -= multiplier * links.limit
        for k in range(hubs):
            j, own = _link(columns, i, k), i < nodes and links.is_hub[i, k]
            bound += multiplier * own
            if j >= 0:
                price = box.cost[j] + multiplier * (not own)
                bound += price * box.lower[j]
                links.rate[j] = price / links.total[j] * (1 - 1e-10) * (box.lower[j] < box.upper[j])
    rate, stake = links.rate, routes.stake
    for end in range(2 * hubs):
        column, share, charge = links.column[end], links.share[end], by_end[end]
        for p in range(len(stake)):
            charge[p] = share[p] * rate[column[p]]
            stake[p] += charge[p]
    for r in range(1, len(routes.price)):
        price, inward, outward = routes.price[r], by_end[traffic.first[r]], by_end[hubs + traffic.last[r]]
        share, between = links.share[2 * hubs + r], rate[links.column[2 * hubs + r, 0]]
        for p in range(len(stake)):
            price[p] += inward[p] + outward[p] + share[p] * between
            stake[p] += share[p] * between
    return bound


@inner
def step_links(
    traffic: Traffic, columns: Columns, box: Box, routes: Routes, links: Links, scale: float
) -> None:
    """Move each link's shares towards the pairs that use it, and the multipliers towards the limit."""
    (nodes, hubs), pairs, by_end = columns.spoke.shape, len(routes.least), links.by_end
    fill(links.used, 0.0)
    fill(links.growth, 0.0)
    for end in range(2 * hubs):
        fill(by_end[end], 0.0)
    for r in range(1, len(routes.fraction)):
        add_multiple(by_end[traffic.first[r]], routes.fraction[r], 1.0, pairs)
        add_multiple(by_end[hubs + traffic.last[r]], routes.fraction[r], 1.0, pairs)
    for end in range(len(links.column)):
        column, share = links.column[end], links.share[end]
        part = by_end[end] if end < 2 * hubs else routes.fraction[end - 2 * hubs]
        for p in range(pairs if end < 2 * hubs or links.rate[column[0]] > 0 else 0):
            if part[p] > 0:
                j, before = column[p], share[p]
                share[p] = (before + SEED * links.total[j] * part[p]) * (1 + STEP_SIZE * part[p]) ** 2
                links.used[j] += before * part[p]
                links.growth[j] += share[p] - before
    for j in range(len(links.total)):
        more = spare_growth(links.spare[j], links.total[j])
        links.used[j] /= links.total[j]
        links.spare[j] += more
        links.total[j] += more + links.growth[j]
    for i in range(nodes if links.limit < hubs else 0):
        excess = -1.0 * links.limit
        for k in range(hubs):
            j = columns.spoke[i, k]
            excess += 1.0 if links.is_hub[i, k] else min(max(links.used[j], box.lower[j]), box.upper[j])
        step = ALLOCATION_STEP * (links.multiplier[i] + 0.3 * scale / nodes) * min(excess, 1.0)
        links.multiplier[i] = min(max(links.multiplier[i] + step, 0.0), 1e3 * scale)
