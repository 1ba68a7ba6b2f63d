"""A route needs its spokes and its hub link.

The model has a row for each pair and link. A cut is a weighted mean of several, so that one row spreads a
link's cost over the pairs that can best afford it.
"""

import numpy as np

from bmtd.solver.hub_set import Traffic
from bmtd.solver.jit import inner, kernel
from bmtd.solver.relaxations.propagation.box import PAIRS, route_column
from bmtd.solver.relaxations.propagation.columns import Columns
from bmtd.solver.relaxations.propagation.rules import links_of
from bmtd.solver.relaxations.simplex.lp import Lp, add_entry, end_row, has_room
from bmtd.solver.relaxations.simplex.point import USED, VIOLATED, Point

SHARERS = 6  # pairs in a cut


@inner
def _cut(traffic: Traffic, columns: Columns, lp: Lp, point: Point, link: int, node: int) -> None:
    """Look among the pairs at a node, or among all if it is −1."""
    best, count = point.entries, 0
    for place in range(lp.size[PAIRS] if node < 0 else columns.at_node.shape[1]):
        p = lp.pairs[place] if node < 0 else columns.at_node[node, place]
        if p < 0:
            break
        f, share, other = lp.place[p], 0.0, np.inf
        if f < 0:
            continue
        for c in range(lp.start[f], lp.start[f + 1]):
            j, links = route_column(lp, p, lp.live[c]), links_of(traffic, columns, p, lp.live[c])
            if link == links[0] or link == links[1] or link == links[2]:
                share += lp.x[j]
            elif lp.upper[j] > 0:
                other = min(other, max(lp.reduced[j] - lp.reduced[route_column(lp, p, lp.key[p])], 0.0))
        if share > lp.x[link] + VIOLATED:
            weight = (share - lp.x[link]) * (min(other, 1e100) + 1e-3 * lp.cost[link] + 1e-13)
            i = count
            while i > 0 and weight > best[i - 1, 0]:
                best[i, 0], best[i, 1], i = best[i - 1, 0], best[i - 1, 1], i - 1
            best[i, 0], best[i, 1], count = weight, p, min(count + 1, SHARERS)
    total = 0.0
    for i in range(count):
        if best[i, 0] < 0.05 * best[0, 0]:
            count = i
            break
        total += best[i, 0]
    if count and has_room(lp, count * len(lp.ends) + 1):
        add_entry(lp, link, 1.0)
        for i in range(count):
            p = int(best[i, 1])
            for c in range(lp.start[lp.place[p]], lp.start[lp.place[p] + 1]):
                j, links = route_column(lp, p, lp.live[c]), links_of(traffic, columns, p, lp.live[c])
                if lp.upper[j] > 0 and (link == links[0] or link == links[1] or link == links[2]):
                    add_entry(lp, j, -best[i, 0] / total)
        end_row(lp, -1e-12)


@kernel
def cut_links(traffic: Traffic, columns: Columns, lp: Lp, point: Point) -> None:
    """Add a cut for each link that some pair uses more than it is paid for."""
    need, share = point.by_scalar, point.by_route[0]
    for j in range(lp.scalars):
        need[j] = 0.0
    for f in range(lp.size[PAIRS]):
        p, count = lp.pairs[f], 0
        for c in range(lp.start[f], lp.start[f + 1]):
            if lp.x[route_column(lp, p, lp.live[c])] > USED:
                share[count], count = lp.live[c], count + 1
        for i in range(count):
            for link in links_of(traffic, columns, p, int(share[i])):
                total = 0.0
                for other in range(count if link >= 0 else 0):
                    links = links_of(traffic, columns, p, int(share[other]))
                    if link == links[0] or link == links[1] or link == links[2]:
                        total += lp.x[route_column(lp, p, int(share[other]))]
                if link >= 0:
                    need[link] = max(need[link], total)
    nodes, hubs = columns.spoke.shape
    for i in range(nodes + hubs):
        for k in range(hubs):
            link = columns.spoke[i, k] if i < nodes else columns.hub_link[i - nodes, k]
            if link >= 0 and need[link] > lp.x[link] + VIOLATED:
                _cut(traffic, columns, lp, point, link, i if i < nodes else -1)
