"""One topology's open nodes, as the coordinator keeps them."""

import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping

from bmtd.solver.nodes import Node, Tree


class OpenNodes:
    """A node leaves only when a reply accounts for it, so a lost task leaves the bound where it was."""

    def __init__(self, tree: Tree) -> None:
        self._order = itertools.count(0, -1)
        self._heap: list[tuple[float, int, Node]] = []
        self._lent: dict[int, Node] = {}
        self._closed = math.inf  # no design that was set aside scores lower
        self._relaxations = tree.relaxations
        self.settle((), tree.open, tree.closed)

    @property
    def bound(self) -> float:
        return min(self._closed, self.open_bound)

    @property
    def open_bound(self) -> float:
        """The lowest bound among the nodes that wait or are lent."""
        return min([self.next_bound, *(node.bound for node in self._lent.values())])

    @property
    def next_bound(self) -> float:
        return self._heap[0][0] if self._heap else math.inf

    @property
    def next_node(self) -> Node:
        return self._heap[0][2]

    def __len__(self) -> int:
        return len(self._heap)

    def tree(self) -> Tree:
        return Tree(tuple(self._nodes()), self._closed, self._relaxations)

    def unsplit_bound(self, roots: Mapping[tuple[int, ...], float]) -> float:
        """Return the bound with the hub sets of `roots` at those bounds, whatever their pieces have."""
        others = (node.bound for node in self._nodes() if node.undecided or node.hubs not in roots)
        return min([self._closed, *roots.values(), *others])

    def rules_out_others(self, hubs: tuple[int, ...], score: float) -> bool:
        """Tell whether every design on another set of hubs has at least this score."""
        rivals = (node for node in self._nodes() if node.bound < score)
        return self._closed >= score and not any(node.undecided or node.hubs != hubs for node in rivals)

    def lend(self, most: int, cutoff: float) -> tuple[Node, ...]:
        """Hand out the best nodes below the cutoff."""
        nodes: list[Node] = []
        while len(nodes) < most and self.next_bound < cutoff:
            nodes.append(heapq.heappop(self._heap)[2])
        self._lent |= {id(node): node for node in nodes}
        return tuple(nodes)

    def settle(self, lent: Iterable[Node], left: Iterable[Node], cutoff: float) -> None:
        """Replace lent nodes by those that hold all their designs below the cutoff."""
        for node in lent:
            del self._lent[id(node)]
        self._closed = min(self._closed, cutoff)
        for node in left:
            heapq.heappush(self._heap, (node.bound, next(self._order), node))

    def _nodes(self) -> Iterator[Node]:
        return itertools.chain(self._lent.values(), (node for _, _, node in self._heap))
