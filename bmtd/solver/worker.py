"""The work on one topology of a problem: its nodes, and its designs. It knows nothing of processes."""

import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property, lru_cache, partial

import numpy as np

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.hub_search import HubSearch
from bmtd.solver.heuristics.pool import Hubs, Pool
from bmtd.solver.heuristics.route_search import RouteSearch
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.nodes import Node, is_huge
from bmtd.solver.relaxations.allocation.relaxation import AllocationRelaxation, applies
from bmtd.solver.relaxations.hub_location.expand import HubTree
from bmtd.solver.relaxations.lagrangian.relaxation import SharingRelaxation
from bmtd.solver.relaxations.lagrangian.relaxation import applies as sharing_applies
from bmtd.solver.relaxations.simplex.relaxation import LinearRelaxation
from bmtd.solver.search.deepening import deepen
from bmtd.solver.search.depth_first import DepthFirst, Effort, Relaxation, Shelf

CACHE_BYTES = 150e6  # for the hub sets' relaxations, and half as much each for their tables and searches
CHEAP_ROUTES = 15_000  # with no more, sharing their costs takes about as long as a bound of the hub tree
HUB_NODE_SECONDS = 3  # of a Lagrangian bound, before it suggests hubs and rules some out
WIDE, HUB_SET_SECONDS = (
    3,
    4,
)  # while so many other hub sets wait, one is searched for so long before it is split
FOLLOW_SECONDS = 20  # for which a task stays with an only child, whose multipliers no other worker has


class Tables:
    """What the topologies of a problem share, with the latest hub sets kept."""

    def __init__(self, problem: Problem) -> None:
        self.pairs = pairs = Pairs(problem)
        self.shelf = Shelf()
        hubs, count = problem.hub_range[1], len(problem.scenarios)
        routes, legs = len(pairs.origin) * (1 + hubs**2), problem.network.size * hubs * count

        def room(size: float) -> int:
            return int(np.clip(CACHE_BYTES / size, 1, 64))

        self.hub_set = hub_set = lru_cache(room(2 * (40 * routes + 20 * legs)))(partial(HubSet, pairs))
        self.route_search = lru_cache(room(2 * (50 * routes + 30 * legs)))(
            lambda t, hubs: RouteSearch(hub_set(hubs), t)
        )
        self.relaxation = lru_cache(room(250 * routes + 70 * legs + 17 * pairs.demand.size + 2e6))(
            lambda t, hubs: relax(hub_set(hubs), t)
        )


def relax(hub_set: HubSet, topology: Topology) -> Relaxation:
    """Return the cheapest relaxation that sees all the terms."""
    if applies(hub_set.pairs, topology, len(hub_set.hubs)):
        return AllocationRelaxation(hub_set)
    return (SharingRelaxation if sharing_applies(hub_set.pairs) else LinearRelaxation)(hub_set, topology)


class Search:
    """What it keeps from one task to the next only saves time."""

    def __init__(self, tables: Tables, topology: Topology) -> None:
        self.tables, self.topology, self.pool = tables, topology, Pool(tables.pairs.problem)
        self.heuristics = HubSearch(self.pool, tables.pairs, topology, partial(tables.route_search, topology))
        self.expanded = 0  # nodes
        self._efforts: dict[Hubs, Effort] = defaultdict(Effort)

    def explore(self, nodes: Iterable[Node], ceiling: float, until: float, deadline: float) -> list[Node]:
        """Return nodes that hold every design of these that scores below the pool's cutoff.

        The best bound goes first, until it is above the ceiling or the time `until` has come.
        """
        order, first = itertools.count(0, -1), True  # the newest first among equal bounds
        heap = sorted((node.bound, next(order), node) for node in nodes)
        while (
            heap
            and heap[0][0] < self._cutoff()
            and (first or (heap[0][0] < ceiling and time.monotonic() < until))
        ):
            if not first and is_huge(self.tables.pairs.problem, self.topology, heap[0][2]):
                break  # the scheduler decides when that is worth its memory
            node, first = heapq.heappop(heap)[2], False
            if node.undecided:
                patience = min(deadline, time.monotonic() + HUB_NODE_SECONDS)
                children = self._hub_tree.expand(node, self._cutoff, self.heuristics.try_hubs, patience)
                self.expanded += 1
                first = len(children) == 1 and time.monotonic() < min(until + FOLLOW_SECONDS, deadline)
                first = first and bool(children[0].undecided)
                if first:
                    heapq.heappush(heap, (-math.inf, next(order), children.pop()))
            else:
                # The pieces of a hub set each start from scratch, which only pays where workers lack nodes.
                whole = not node.decisions and len({each.hubs for *_, each in heap[:WIDE]}) == WIDE
                patience = max(until, time.monotonic() + HUB_SET_SECONDS) if whole else until
                children = self._on_hub_set(node, ceiling, patience, deadline)
            for child in children:
                heapq.heappush(heap, (child.bound, next(order), child))
        return [node for _, _, node in heap if node.bound < self._cutoff()]

    @cached_property
    def _hub_tree(self) -> HubTree:
        pairs, hubs = self.tables.pairs, self.tables.pairs.problem.hub_range[1]
        cheap = sharing_applies(pairs) and len(pairs.origin) * hubs**2 <= CHEAP_ROUTES
        return HubTree(pairs, self.topology, cheap or applies(pairs, self.topology, hubs))

    def _cutoff(self) -> float:
        return self.pool.cutoff

    def _on_hub_set(self, node: Node, ceiling: float, until: float, deadline: float) -> list[Node]:
        hub_set, effort = self.tables.hub_set(node.hubs), self._efforts[node.hubs]
        before, relaxation = effort.nodes, self.tables.relaxation(self.topology, node.hubs)
        search = DepthFirst(
            relaxation,
            effort,
            self.tables.shelf,
            self.topology,
            self._cutoff,
            lambda choice, level: self.pool.offer(hub_set.design(self.topology, choice, level)),
            partial(self.heuristics.polish, node.hubs),
            deadline,
        )
        left = deepen(search, node, ceiling, until, climb=isinstance(relaxation, AllocationRelaxation))
        self.expanded += effort.nodes - before
        return left
