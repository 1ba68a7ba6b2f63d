"""One topology's turn in a worker, and the files through which it reports while it runs.

An executor carries only a task's final result. A worker that can see the solve's scratch folder also
posts its progress there and looks for the order to stop, so that an early end loses nothing. One on
another machine runs to its time limit.
"""

import contextlib
import json
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.model import complete, empty_model
from bmtd.io.formats.designs import design_from_json, design_to_json
from bmtd.io.output.files import write_atomically
from bmtd.solver.extensive.backends import SolverError, backend
from bmtd.solver.extensive.incumbent import CheckedIncumbent
from bmtd.solver.extensive.proof import Proof

LOOK_EVERY = 0.1  # seconds between looks for the order to stop
POST_EVERY = 0.5  # seconds between posts that bring only a better bound


@dataclass(frozen=True)
class Report:
    designs: tuple[Design, ...]  # feasible, best first
    bound: float  # confirmed
    claim: float = -math.inf  # a bound that rests on one run
    note: str | None = None
    failure: str | None = None  # of the solver


@dataclass(frozen=True)
class Mailbox:
    """The scratch folder of one solve."""

    folder: Path

    def post(self, topology: Topology, report: Report) -> None:
        if self.folder.is_dir():
            text = json.dumps(
                [[design_to_json(design) for design in report.designs], report.bound, report.claim]
            )
            with contextlib.suppress(InputError):  # a missed post only delays the news
                write_atomically(self.folder / topology, text)

    def collect(self, topology: Topology, network: Network) -> Report | None:
        """Take the topology's latest post, if there is a new one."""
        try:
            taken = (self.folder / topology).replace(self.folder / "taken")
            designs, *bounds = json.loads(taken.read_text(encoding="utf-8"))
        except OSError:
            return None
        return Report(tuple(design_from_json(design, network) for design in designs), *bounds)

    def order_stop(self, topologies: Iterable[Topology]) -> None:
        for topology in topologies:
            with contextlib.suppress(OSError):
                (self.folder / f"{topology}.stop").touch()

    def stopped(self, topology: Topology) -> bool:
        return (self.folder / f"{topology}.stop").exists()


@dataclass(frozen=True)
class Task:
    problem: Problem
    topology: Topology
    known: Report
    solver: str
    tolerance: float
    presolve: bool
    seconds: float
    submitted: float  # by time.time
    mailbox: Mailbox


class _OutOfTimeError(Exception):
    """Time ran out while the model was being built."""


def run_task(task: Task) -> Report:
    """Build a topology's whole model and solve it for as long as the task allows."""
    # The wait for a process counts too, where the clock is known to be the caller's.
    waited = max(0.0, time.time() - task.submitted) if task.mailbox.folder.is_dir() else 0.0
    deadline, looked, posted = time.monotonic() + task.seconds - waited, -math.inf, -math.inf
    incumbent = CheckedIncumbent(task.problem, task.topology, task.tolerance)
    for design in task.known.designs:
        incumbent.offer(design)
    incumbent.raise_bound(task.known.bound)
    last_best = incumbent.best

    def seconds_left() -> float:
        nonlocal deadline, looked
        if (now := time.monotonic()) - looked > LOOK_EVERY:
            looked, deadline = now, -math.inf if task.mailbox.stopped(task.topology) else deadline
        return 0.0 if incumbent.settled else deadline - now

    def checkpoint() -> None:
        if seconds_left() <= 0:
            raise _OutOfTimeError

    def post() -> None:
        nonlocal posted, last_best
        if incumbent.best is not last_best or time.monotonic() - posted > POST_EVERY:
            posted, last_best = time.monotonic(), incumbent.best
            task.mailbox.post(task.topology, best_of(incumbent))

    failure = None
    try:
        model = complete(empty_model(task.problem, task.topology, checkpoint=checkpoint))
        Proof(model, incumbent, backend(task.solver), task.presolve, seconds_left, post).run()
    except _OutOfTimeError:
        pass
    except SolverError as error:
        failure = str(error)
    designs = incumbent.outcome().designs
    return Report(designs, incumbent.confirmed, incumbent.claimed, incumbent.note, failure)


def best_of(incumbent: CheckedIncumbent) -> Report:
    """Return the best design, if there is one, and the bounds."""
    return Report((incumbent.best.design,) if incumbent.best else (), incumbent.confirmed, incumbent.claimed)
