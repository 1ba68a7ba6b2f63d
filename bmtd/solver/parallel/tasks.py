"""The two kinds of work that the coordinator hands out, and what comes back. All of it can be pickled."""

import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.nodes import Node
from bmtd.solver.search.parameters import Switches
from bmtd.solver.search.statistics import Statistics

if TYPE_CHECKING:
    from bmtd.solver.assembly import Assembly

PROBLEMS_KEPT = 3

_thread = threading.local()


@dataclass(frozen=True)
class Task:
    """With `nodes`, expand them and their descendants; without, look for better designs near `starts`."""

    key: str  # names the problem, which a worker keeps from the first task that brings it
    problem: Problem | None
    switches: Switches
    topology: Topology
    score: float  # of the best design known
    cutoff: float  # nodes with this bound or more are of no interest
    tolerance: float
    seed: int
    seconds: float  # start nothing new after this long
    seconds_left: float  # of the whole solve
    nodes: tuple[Node, ...] = ()
    aspiration: float = 0.0  # hand back the nodes with a higher bound: better ones are waiting
    starts: tuple[Design, ...] = ()
    screened: dict[tuple[int, ...], float] = field(default_factory=dict)  # the best score by hub set


@dataclass(frozen=True)
class Reply:
    """Every design of the task's nodes that scores below `cutoff` is in `nodes`."""

    nodes: tuple[Node, ...]
    cutoff: float
    designs: tuple[Design, ...]
    statistics: Statistics
    roots: dict[tuple[int, ...], float]  # the bounds of hub sets before any split
    seconds: float
    screened: dict[tuple[int, ...], float] = field(default_factory=dict)  # what is new since the task


def run_task(task: Task) -> Reply | None:
    """Carry out a task in a worker. Return None if it lacks the problem."""
    started = time.monotonic()
    if (assembly := _assembly_for(task)) is None:
        return None
    with assembly.meter.stage("set-up"):
        search = assembly.search(task.topology)
    pool = search.pool
    pool.score, pool.cutoff, pool.tolerance = task.score, task.cutoff, task.tolerance
    seconds = min(task.seconds, task.seconds_left)
    pool.note_screened(task.screened)
    known = pool.screenings()
    search.heuristics.begin(task.seed, seconds)
    if not task.nodes:
        with assembly.meter.stage("local search"):
            search.heuristics.search(task.starts, started + seconds)
    left = search.explore(task.nodes, task.aspiration, started + seconds, started + task.seconds_left)
    found = tuple(left), pool.cutoff, pool.news(), *assembly.meter.take()
    return Reply(*found, time.monotonic() - started, dict(pool.screenings().items() - known.items()))


def _assembly_for(task: Task) -> "Assembly | None":
    """Return this thread's for the task's problem, or None without the problem."""
    from bmtd.solver.assembly import Assembly  # which only the workers need

    kept: OrderedDict[str, Assembly] = _thread.__dict__.setdefault("kept", OrderedDict())
    if task.key not in kept:
        if task.problem is None:
            return None
        kept[task.key] = Assembly(task.problem, task.switches)
        while len(kept) > PROBLEMS_KEPT:
            kept.popitem(last=False)
    kept.move_to_end(task.key)
    return kept[task.key]
