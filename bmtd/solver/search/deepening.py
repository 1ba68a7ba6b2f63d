"""Iterative deepening: a search under an aspiration cutoff, so that propagation drops far more."""

from dataclasses import replace

from bmtd.solver.nodes import Node
from bmtd.solver.search.depth_first import DepthFirst

QUICK = 6  # nodes: a search that ends sooner costs less than coming back to the hub set


def deepen(search: DepthFirst, node: Node, aspiration: float, until: float, climb: bool) -> list[Node]:
    """Return nodes that hold every design of this one that scores below the cutoff and was not offered.

    With `climb`, a quick search is followed by one under a higher one. That suits cheap nodes only.
    """
    if not (node.decisions or search.effort.nodes) and aspiration < search.cutoff():
        # A hub set's own bound is often far above the hub tree's, and a low cutoff would hide by how much.
        node = node._replace(bound=search.bound(node))
        if node.bound >= aspiration:
            return [node] if node.bound < search.cutoff() else []
    while node.bound < aspiration < search.cutoff():
        before = search.effort.nodes
        if left := _below(search, aspiration).search(node, until):
            return left + _branches_off(node, left, aspiration)
        step = max(aspiration - node.bound, 0.1 * (search.cutoff() - aspiration))
        node, aspiration = node._replace(bound=aspiration), aspiration + step
        if not climb or search.effort.nodes - before >= QUICK or aspiration >= search.cutoff():
            return [node]
    return search.search(node, until)


def _below(search: DepthFirst, aspiration: float) -> DepthFirst:
    return replace(search, cutoff=lambda: min(aspiration, search.cutoff()))


def _branches_off(node: Node, left: list[Node], aspiration: float) -> list[Node]:
    """Return the rest of the node. Decisions partition it, so that lies off the paths to those left."""
    start = len(node.decisions)
    paths = {each.decisions[: end + 1] for each in left for end in range(start, len(each.decisions))}
    others = {(*path[:-1], path[-1]._replace(side=1 - path[-1].side)) for path in paths} - paths
    return [Node(aspiration, node.hubs, (), path) for path in sorted(others)]
