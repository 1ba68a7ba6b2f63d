"""A worker's search of one topology: best bound first among its nodes, and depth first on a hub set."""

import heapq
import itertools
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.solver.nodes import Node, is_huge
from bmtd.solver.search.branching import Pseudocosts
from bmtd.solver.search.deepening import deepen
from bmtd.solver.search.depth_first import DepthFirst, Effort, Relaxation, WarmStarts
from bmtd.solver.search.pool import Hubs, Pool
from bmtd.solver.search.statistics import Meter

# It takes a node with undecided hubs, the cutoff, a taker of promising hub sets, and a deadline.
Expand = Callable[[Node, Callable[[], float], Callable[[Hubs], None], float], list[Node]]


@dataclass(frozen=True)
class TreeParams:
    hub_node_seconds: float = 3  # of a bound in the hub tree, before it suggests hubs and rules some out
    follow_seconds: float = 20  # for which a task stays with an only child, whose multipliers only it has
    wide: int = 3  # while so many other hub sets wait,
    hub_set_seconds: float = 4  # one is searched for so long before it is handed back in pieces


class Heuristics:
    """What the search asks of a local search. This one does nothing."""

    def begin(self, seed: int, seconds: float) -> None:
        """Start a task of about this length."""

    def search(self, starts: Sequence[Design], until: float) -> None:
        """Look for designs near these."""

    def try_hubs(self, hubs: Hubs) -> None:
        """Take a short look at a hub set that a bound suggests, if there is time for it."""

    def polish(self, hubs: Hubs, hint: Callable[[], tuple[Floats, Ints]]) -> None:
        """Start from a relaxation's solution, if there is time for it."""


@dataclass(frozen=True)
class TreeSearch:
    pool: Pool
    heuristics: Heuristics
    expand: Expand
    relaxation: Callable[[Hubs], tuple[Relaxation, Pseudocosts]]
    is_quick: Callable[[int], bool]  # a node on so many hubs takes about a millisecond, and little memory
    warm_starts: WarmStarts
    meter: Meter
    efforts: dict[Hubs, Effort] = field(default_factory=lambda: defaultdict(Effort))
    params = TreeParams()

    def explore(self, nodes: Iterable[Node], aspiration: float, until: float, deadline: float) -> list[Node]:
        """Return nodes that hold every design of these that scores below the pool's cutoff.

        The best bound goes first, until it reaches the aspiration cutoff or the time `until` has come.
        """
        params, order, must = self.params, itertools.count(0, -1), True  # the newest first among equal bounds
        heap = sorted((node.bound, next(order), node) for node in nodes)
        while heap and heap[0][0] < self._cutoff():
            node = heap[0][2]
            huge = is_huge(self.pool.problem, node) and not self.is_quick(len(node.hubs))
            if not must and (node.bound >= aspiration or time.monotonic() >= until or huge):
                break  # the scheduler decides when a huge one is worth its memory
            heapq.heappop(heap)
            must = False
            if node.undecided:
                patience = min(deadline, time.monotonic() + params.hub_node_seconds)
                with self.meter.stage("hub tree"):
                    children = self.expand(node, self._cutoff, self._try_hubs, patience)
                self.meter.nodes += 1
                only = len(children) == 1 and children[0].undecided
                if must := bool(only and time.monotonic() < min(until + params.follow_seconds, deadline)):
                    heapq.heappush(heap, (-math.inf, next(order), children.pop()))
            else:
                # The pieces of a hub set each start from scratch, which only pays where workers lack nodes.
                whole = (
                    not node.decisions and len({each.hubs for *_, each in heap[: params.wide]}) == params.wide
                )
                patience = max(until, time.monotonic() + params.hub_set_seconds) if whole else until
                children = self._on_hub_set(node, aspiration, patience, deadline)
            for child in children:
                heapq.heappush(heap, (child.bound, next(order), child))
        return [node for _, _, node in heap if node.bound < self._cutoff()]

    def _cutoff(self) -> float:
        return self.pool.cutoff

    def _try_hubs(self, hubs: Hubs) -> None:
        with self.meter.stage("local search"):
            self.heuristics.try_hubs(hubs)

    def _on_hub_set(self, node: Node, aspiration: float, until: float, deadline: float) -> list[Node]:
        with self.meter.stage("set-up"):
            relaxation, rule = self.relaxation(node.hubs)
        search = DepthFirst(
            hubs=node.hubs,
            relaxation=relaxation,
            rule=rule,
            effort=self.efforts[node.hubs],
            warm_starts=self.warm_starts,
            meter=self.meter,
            cutoff=self._cutoff,
            offer=self.pool.offer,
            polish=partial(self.heuristics.polish, node.hubs),
            deadline=deadline,
        )
        return deepen(search, node, aspiration, until, climb=self.is_quick(len(node.hubs)))


def without_bounds(problem: Problem, node: Node, *_: object) -> list[Node]:
    """Expand a node of the hub tree by the next hub that opens. Each hub set is then bounded on its own."""
    fewest, most = max(problem.hub_range[0], 1), problem.hub_range[1]
    room = most - len(node.hubs)
    children = [Node(node.bound, node.hubs)] if fewest <= len(node.hubs) else []
    for place, hub in enumerate(node.undecided if room > 0 else ()):
        rest = node.undecided[place + 1 :] if room > 1 else ()
        if len(node.hubs) + 1 + len(rest) >= fewest:
            children.append(Node(node.bound, tuple(sorted((*node.hubs, hub))), rest))
    return children
