"""The parts of a topology's designs that are still to be searched. They are plain data."""

from enum import IntEnum
from typing import NamedTuple

from bmtd.core.problem import Problem

HUGE = 1e6  # routes of a hub set; their relaxation takes 300 MB


class Kind(IntEnum):
    """What a branching splits. `Decision.i` and `j` say which one."""

    COLUMN = 0  # scalar i of the compiled linear program is above `value`, or not
    FLAG = 1  # scenario j has the flag i: it is late, or over the hold limit
    UTILISATION = 2  # hub i's mean load over its capacity is at least `value`, or at most
    ROUTES = 3  # the route of pair i has the trait j
    ALLOCATION = 4  # node i is allocated to hub j
    LEVEL = 5  # hub i has level j or a higher one
    VARIABLE = 6  # column i of the Pyomo model's program is above `value`, or not


class Decision(NamedTuple):
    """One side of a branching: 1 where the statement holds, 0 where it does not."""

    kind: int
    i: int
    j: int
    value: float
    side: int


class Node(NamedTuple):
    """The designs that open all of `hubs` and any of `undecided`, and agree with the decisions."""

    bound: float
    hubs: tuple[int, ...]  # node indices
    undecided: tuple[int, ...] = ()
    decisions: tuple[Decision, ...] = ()  # only where no hub is undecided


class Tree(NamedTuple):
    """What is left of one topology's search. It holds for the very same problem only."""

    open: tuple[Node, ...]
    closed: float  # a bound on every design that is in no open node; inf if none of those is feasible
    relaxations: str = "allocation+lagrangian+simplex"  # in whose terms the decisions are written

    def for_relaxations(self, names: str) -> "Tree":
        """Return it for others, if need be with each hub set in one piece at its pieces' lowest bound."""
        if names == self.relaxations:
            return self
        whole = {node[1:3]: Node(*node[:3]) for node in sorted(self.open, reverse=True)}
        return Tree(tuple(whole.values()), self.closed, names)


def is_huge(problem: Problem, node: Node) -> bool:
    """Tell whether a node is a hub set whose routes take much memory, and seconds for each split."""
    return len(problem.pairs[0]) * len(node.hubs) ** 2 > HUGE and not node.undecided
