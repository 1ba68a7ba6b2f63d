"""The two kinds of work that the search hands out, and what comes back. All of it can be pickled."""

from dataclasses import dataclass

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.hub_tree.node import HubNode


@dataclass(frozen=True)
class Task:
    """With `nodes`, expand them and their descendants; without, look for better designs near `starts`."""

    key: str  # names the problem, which a worker keeps from the first task that brings it
    problem: Problem | None
    topology: Topology
    score: float  # of the best design known
    cutoff: float  # nodes with this bound or more are of no interest
    tolerance: float
    seed: int
    seconds: float  # start nothing new after this long
    seconds_left: float  # of the whole solve
    nodes: tuple[HubNode | Node, ...] = ()
    ceiling: float = 0.0  # hand back the nodes with a higher bound: better ones are waiting
    starts: tuple[Design, ...] = ()


@dataclass(frozen=True)
class Reply:
    """Every design of the task's nodes that scores below `cutoff` is in `nodes`."""

    nodes: tuple[HubNode | Node, ...]
    cutoff: float
    designs: tuple[Design, ...]
    expanded: int
    seconds: float


def cutoff_for(score: float, tolerance: float) -> float:
    """Return the bound at which a node cannot improve on `score` by enough to matter.

    Fine tolerances are met a hundred times over. That costs little, and the optimum found then does not
    depend on which of two nearly equal designs a worker met first.
    """
    margin = 0.999 * tolerance if tolerance > 1e-5 else max(tolerance / 100, 1e-11)
    return score if score == float("inf") else score - margin * max(1.0, abs(score))


def run(task: Task) -> Reply | None:
    """Carry out a task in a worker. Return None if it lacks the problem."""
    from bmtd.solver.shift import carry_out  # Pyomo and HiGHS load in the workers alone
    from bmtd.solver.workshop import workshop_for

    workshop = workshop_for(task)
    return carry_out(workshop, task) if workshop else None
