"""Share the workers and the time among the topologies, and what each learns among the others."""

import math
import shutil
import tempfile
import time
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from pathlib import Path

from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.topology import Topology
from bmtd.formulation.size import MAX_COEFFICIENTS, check_size, coefficients
from bmtd.solver.extensive.backends import backend
from bmtd.solver.extensive.incumbent import CheckedIncumbent
from bmtd.solver.extensive.proof import DISAGREEMENT
from bmtd.solver.extensive.task import Mailbox, Report, Task, best_of, run_task
from bmtd.solver.outcome import Outcome, Request
from bmtd.solver.parallel.workers import Workers

POLL = 0.1  # seconds
GRACE = 1.0  # seconds for the last reports, after the deadline or a stop
ATTEMPTS = 3  # of a topology whose worker fails; one crash fails every task under way


def solve_extensive(
    problem: Problem, request: Request, workers: Workers, solver: str = "highs"
) -> dict[Topology, Outcome]:
    """Solve the whole model of each requested topology with a solver that Pyomo knows by this name."""
    for topology in request.topologies:
        check_size(problem, topology)
    backend(solver)
    schedule = _Schedule(problem, request, workers, solver)
    try:
        schedule.run()
    finally:
        schedule.close()
    return schedule.outcomes()


class _Schedule:
    def __init__(self, problem: Problem, request: Request, workers: Workers, solver: str) -> None:
        problem = problem.replanned()
        self.problem = replace(problem, posterior=None)  # the workers need only its scenarios
        self.request, self.workers, self.solver = request, workers, solver
        self.incumbents = {
            each: CheckedIncumbent(problem, each, request.tolerance) for each in request.topologies
        }
        # FC takes no time. Then the loosest goes first: its bound holds for the tighter ones.
        self.waiting = sorted(self.incumbents, key=lambda each: (each.has_hubs, -list(Topology).index(each)))
        # The size limit guards memory, so it holds for all the models under way together.
        largest = max((coefficients(problem, each) for each in self.incumbents), default=1)
        self.lanes = min(workers.count, MAX_COEFFICIENTS // largest)
        self.running: dict[Future[Report], Topology] = {}
        self.granted: dict[Topology, float] = {}  # seconds, in the last turn that ran to its end
        self.failures: Counter[Topology] = Counter()
        self.mailbox = Mailbox(Path(tempfile.mkdtemp(prefix="bmtd-")))

    def run(self) -> None:
        for topology, floor in self.request.floors.items():
            self._learn(topology, Report((), floor))
        for design in self.request.starts:
            if not malformations(self.problem, design):
                self._learn(design.topology, Report((design,), -math.inf))
        self._show()
        while not self.request.expired and not all(each.settled for each in self.incumbents.values()):
            self._launch()
            if not self.running:
                break
            self._gather()
        self.mailbox.order_stop(self.running.values())
        end = time.monotonic() + GRACE
        while time.monotonic() < end and not all(
            self.incumbents[each].settled for each in self.running.values()
        ):
            self._gather()

    def outcomes(self) -> dict[Topology, Outcome]:
        return {topology: incumbent.outcome() for topology, incumbent in self.incumbents.items()}

    def close(self) -> None:
        """Leave the order to stop for the tasks still under way; the last of them removes the folder."""
        self.mailbox.order_stop(self.running.values())
        left, folder = list(self.running), self.mailbox.folder

        def tidy(_: object = None) -> None:
            if all(future.done() for future in left):
                shutil.rmtree(folder, ignore_errors=True)

        for future in left:
            future.add_done_callback(tidy)
        tidy()

    def _launch(self) -> None:
        """Give each free worker a topology, and each topology an equal share of the time that is left."""
        request = self.request
        self.waiting = [each for each in self.waiting if not self.incumbents[each].settled]
        while self.waiting and len(self.running) < self.lanes:
            fresh = [each for each in self.waiting if each not in self.granted]
            seconds = (request.deadline - time.monotonic()) / max(1, math.ceil(len(fresh) / self.lanes))
            self.waiting.remove(topology := (fresh or self.waiting)[0])
            # A second turn, in all the time left, starts afresh: it is worth having only if it is longer.
            if seconds > 1.25 * self.granted.get(topology, 0.0):
                self.granted[topology] = seconds
                known, terms = (
                    best_of(self.incumbents[topology]),
                    (request.tolerance, request.presolve, seconds),
                )
                task = Task(self.problem, topology, known, self.solver, *terms, time.time(), self.mailbox)
                self.running[self.workers.submit(run_task, task)] = topology

    def _gather(self) -> None:
        done, _ = wait(self.running, timeout=POLL, return_when=FIRST_COMPLETED)
        for topology in self.running.values():
            if report := self.mailbox.collect(topology, self.problem.network):
                self._learn(topology, report)
        for future in done:
            topology = self.running.pop(future)
            if (error := "the task was cancelled" if future.cancelled() else future.exception()) is None:
                self._learn(topology, report := future.result())
                self.incumbents[topology].note = report.note
                if report.failure is not None:
                    self._give_up(topology, f"The solver failed: {report.failure}.")
                elif report.note != DISAGREEMENT:
                    self.waiting.append(topology)
                continue
            self.failures[topology] += 1
            if self.failures[topology] < ATTEMPTS:
                del self.granted[topology]
                self.waiting.append(topology)
            else:
                self._give_up(
                    topology, f"Its solve failed {ATTEMPTS} times: {str(error).rstrip('.') or repr(error)}."
                )
        self.mailbox.order_stop(each for each in self.running.values() if self.incumbents[each].settled)
        self._show()

    def _give_up(self, topology: Topology, cause: str) -> None:
        self.incumbents[topology].note = cause
        self.request.fail(f"{topology} is left unproven. {cause}")

    def _learn(self, source: Topology, report: Report) -> None:
        """A design serves every topology whose rules it obeys, a bound every topology within the source."""
        for topology, incumbent in self.incumbents.items():
            for design in report.designs:
                incumbent.offer(design)
            if source.includes(topology):
                incumbent.raise_bound(report.bound)
                incumbent.claim(source, report.claim)
        if source in self.incumbents and self.incumbents[source].is_refuted(source):
            for incumbent in self.incumbents.values():
                incumbent.withdraw(source)

    def _show(self) -> None:
        if self.request.progress:
            self.request.progress(self.outcomes())
