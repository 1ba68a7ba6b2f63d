"""Iterative deepening: a search that takes a ceiling for its cutoff, so that probing drops far more."""

from dataclasses import replace

from bmtd.solver.depth_first import DepthFirst
from bmtd.solver.nodes import Node

LEAST_STEP = 0.04  # of the way from the hub set's cheapest routes to the cutoff
QUICK = 6  # nodes: a search that ends sooner costs less than coming back to the hub set


def deepen(search: DepthFirst, node: Node, least: float, ceiling: float, until: float) -> list[Node]:
    """Return nodes that hold every design of this one that scores below the cutoff and was not offered."""
    step = LEAST_STEP * (search.cutoff() - least)
    while True:
        goal, before = max(ceiling, node.bound + step), search.effort.nodes
        if not node.bound < goal < search.cutoff() - step / 2:
            return search.search(node, ceiling if node.bound < ceiling else search.cutoff(), until)
        if left := _below(search, goal).search(node, goal, until):
            return left + _branches_off(node, left, goal)
        node, step = node._replace(bound=goal), 1.5 * step
        if search.effort.nodes - before >= QUICK:
            return [node]


def _below(search: DepthFirst, ceiling: float) -> DepthFirst:
    return replace(search, cutoff=lambda: min(ceiling, search.cutoff()))


def _branches_off(node: Node, left: list[Node], ceiling: float) -> list[Node]:
    """Return the rest of the node. Decisions partition it, so that lies off the paths to those left."""
    start = len(node.decisions)
    paths = {each.decisions[: end + 1] for each in left for end in range(start, len(each.decisions))}
    others = {(*path[:-1], path[-1]._replace(side=1 - path[-1].side)) for path in paths} - paths
    return [Node(ceiling, node.hubs, (), path) for path in sorted(others)]
