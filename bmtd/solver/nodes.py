"""The parts of a topology's designs that are still to be searched. They are plain data."""

from enum import IntEnum
from typing import NamedTuple

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology

HUGE = 1e6  # routes of a hub set; their relaxation takes 300 MB


class Kind(IntEnum):
    """What a branching splits. `Decision.i` and `j` say which one."""

    COLUMN = 0  # scalar i of the linear program is above `value`, or not
    FLAG = 1  # scenario j has the flag i: it is late, or over the hold limit
    USE = 2  # hub i's load over its capacity in scenario j is at least `value`, or at most
    ROUTES = 3  # the route of pair i has the trait j
    ALLOCATION = 4  # node i is allocated to hub j
    LEVEL = 5  # hub i has level j or a higher one


class Decision(NamedTuple):
    """One side of a branching: 1 where the statement holds, 0 where it does not."""

    kind: int
    i: int
    j: int
    value: float
    side: int


class Node(NamedTuple):
    """The designs that open all of `hubs` and any of `undecided`, and agree with the decisions."""

    bound: float  # finite
    hubs: tuple[int, ...]  # node indices
    undecided: tuple[int, ...] = ()
    decisions: tuple[Decision, ...] = ()  # only where no hub is undecided


class Tree(NamedTuple):
    """What is left of one topology's search. It holds for the very same problem only."""

    open: tuple[Node, ...]
    closed: float  # a bound on every design that is in no open node; inf if none of those is feasible


def is_huge(problem: Problem, topology: Topology, node: Node) -> bool:
    """Tell whether a node is a hub set whose search takes much memory, and seconds for each split."""
    routes = len(problem.pairs[0]) * len(node.hubs) ** 2
    return routes > HUGE and not node.undecided and topology is not Topology.SAHS
