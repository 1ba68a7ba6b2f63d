"""Iterative deepening: a search that takes a ceiling for its cutoff, so that probing drops far more."""

from dataclasses import replace

from bmtd.solver.nodes import Node
from bmtd.solver.search.depth_first import DepthFirst

QUICK = 6  # nodes: a search that ends sooner costs less than coming back to the hub set


def deepen(search: DepthFirst, node: Node, ceiling: float, until: float, climb: bool) -> list[Node]:
    """Return nodes that hold every design of this one that scores below the cutoff and was not offered.

    With `climb`, a quick search is followed by one under a higher ceiling. That suits cheap nodes only.
    """
    if not (node.decisions or search.effort.nodes) and ceiling < search.cutoff():
        # A hub set's own bound is often far above the hub tree's, and a ceiling would hide by how much.
        node = node._replace(bound=search.bound(node))
        if node.bound >= ceiling:
            return [node] if node.bound < search.cutoff() else []
    while node.bound < ceiling < search.cutoff():
        before = search.effort.nodes
        if left := _below(search, ceiling).search(node, until):
            return left + _branches_off(node, left, ceiling)
        step = max(ceiling - node.bound, 0.1 * (search.cutoff() - ceiling))
        node, ceiling = node._replace(bound=ceiling), ceiling + step
        if not climb or search.effort.nodes - before >= QUICK or ceiling >= search.cutoff():
            return [node]
    return search.search(node, until)


def _below(search: DepthFirst, ceiling: float) -> DepthFirst:
    return replace(search, cutoff=lambda: min(ceiling, search.cutoff()))


def _branches_off(node: Node, left: list[Node], ceiling: float) -> list[Node]:
    """Return the rest of the node. Decisions partition it, so that lies off the paths to those left."""
    start = len(node.decisions)
    paths = {each.decisions[: end + 1] for each in left for end in range(start, len(each.decisions))}
    others = {(*path[:-1], path[-1]._replace(side=1 - path[-1].side)) for path in paths} - paths
    return [Node(ceiling, node.hubs, (), path) for path in sorted(others)]
