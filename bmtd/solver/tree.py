"""One topology's open nodes, as the coordinator keeps them."""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import replace

from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.hub_tree.node import HubNode

WARM_BYTES = 250e6  # beyond this, the nodes that will wait longest lose their warm starts


class Tree:
    """A node leaves only when a reply accounts for it, so a lost task leaves the bound where it was."""

    def __init__(self, root: HubNode) -> None:
        self._order = itertools.count(0, -1)
        self._heap: list[tuple[float, int, HubNode | Node]] = []
        self._lent: dict[int, HubNode | Node] = {}
        self._warm_bytes = 0
        self._discarded = math.inf  # no design that was set aside scores lower
        self._add([root])

    @property
    def bound(self) -> float:
        return min(self._discarded, self.open_bound)

    @property
    def open_bound(self) -> float:
        """The lowest bound among the nodes that wait or are lent."""
        return min([self.next_bound, *(node.bound for node in self._lent.values())])

    @property
    def next_bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    def __len__(self) -> int:
        return len(self._heap)

    def lend(self, most: int, cutoff: float) -> tuple[HubNode | Node, ...]:
        """Hand out the best nodes below the cutoff."""
        nodes: list[HubNode | Node] = []
        size = 0
        while len(nodes) < most and self.next_bound < cutoff and size < 10e6:
            nodes.append(heapq.heappop(self._heap)[2])
            size += _warm_bytes(nodes[-1])
        self._warm_bytes -= size
        self._lent |= {id(node): node for node in nodes}
        return tuple(nodes)

    def settle(self, lent: Iterable[HubNode | Node], left: Iterable[HubNode | Node], cutoff: float) -> None:
        """Replace lent nodes by those that hold all their designs below the cutoff."""
        for node in lent:
            del self._lent[id(node)]
        self._discarded = min(self._discarded, cutoff)
        self._add(left)

    def _add(self, nodes: Iterable[HubNode | Node]) -> None:
        for node in nodes:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))
            self._warm_bytes += _warm_bytes(node)
        if self._warm_bytes > WARM_BYTES:
            self._heap.sort()
            self._warm_bytes = 0
            for place, (bound, order, node) in enumerate(self._heap):
                if self._warm_bytes < 0.7 * WARM_BYTES:
                    self._warm_bytes += _warm_bytes(node)
                elif node.warm is not None:
                    self._heap[place] = bound, order, replace(node, warm=None)


def _warm_bytes(node: HubNode | Node) -> int:
    return 0 if node.warm is None else node.warm.nbytes
