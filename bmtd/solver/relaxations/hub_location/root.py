"""Where the search of a topology starts."""

import math

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.nodes import Node, Tree
from bmtd.solver.relaxations.hub_location.legs import Legs


def root_of(problem: Problem, topology: Topology) -> Tree:
    """Return a tree with every design that has a hub."""
    opened, fewest, most = tuple(sorted(problem.forced_open)), *problem.hub_range
    free = tuple(sorted(set(problem.network.candidates) - problem.forced_open - problem.forced_closed))
    if not max(fewest, len(opened), 1) <= min(len(opened + free), most):
        return Tree((), math.inf)
    bound = Legs.of(problem, topology).first_bound(fewest)
    return Tree((Node(bound, opened, free),) if bound < math.inf else (), math.inf)
