"""The coordinator of a search, which deals out nodes and local search to the workers."""

import importlib
import logging
import math
import queue
import time
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.topology import Topology
from bmtd.solver.nodes import Tree
from bmtd.solver.outcome import Outcome, Request, gap
from bmtd.solver.parallel.in_process import InProcess
from bmtd.solver.parallel.incumbents import Incumbents
from bmtd.solver.parallel.open_nodes import OpenNodes
from bmtd.solver.parallel.records import Records
from bmtd.solver.parallel.scheduler import Scheduler
from bmtd.solver.parallel.tasks import Reply, Task, run_task
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.presolve import presolved
from bmtd.solver.relaxations.hub_location.root import root_of
from bmtd.solver.search.parameters import switches_for

log = logging.getLogger("bmtd")

MOST_FAILURES = 5  # rounds of failed tasks in a row, before the search stops with what it has
ALONE_SECONDS = 3.0  # of the smallest run, before the workers start: that takes the cores for a while
ALONE_SIZE = 200_000  # pairs times scenarios: larger tasks must be where they can be killed


def optimise(problem: Problem, request: Request, workers: Workers) -> dict[Topology, Outcome]:
    """Solve the requested topologies. However it ends, each has its best design and a valid bound."""
    return Coordinator(problem, request, workers).run()


def _load_modules(with_highs: bool) -> None:
    importlib.import_module("bmtd.solver.assembly")
    if with_highs:
        importlib.import_module("bmtd.solver.relaxations.linear.relaxation")


class Coordinator:
    def __init__(self, problem: Problem, request: Request, workers: Workers) -> None:
        self.problem, self.workers = presolved(problem), workers
        self.request = request = replace(request, switches=switches_for(self.problem, request.switches))
        self.size = problem.pair_demand.size
        self.alone = None if workers.ready or self.size > ALONE_SIZE else InProcess()
        if self.alone is None:
            self._start_workers()
        self.incumbents = incumbents = Incumbents(problem, request)
        starts = [design for design in request.starts if not malformations(problem, design)]
        for design in (Design.fully_connected(problem.network.nodes, problem.served), *starts):
            incumbents.offer(design)
        self.trees = {each: self._tree(each) for each in incumbents.topologies if each.has_hubs}
        if Topology.FC in incumbents.topologies:  # it has only one design
            incumbents.raise_bound(Topology.FC, incumbents.score(Topology.FC))
        self.scheduler = Scheduler(incumbents, self.trees, starts, workers.count)
        self.running: dict[Future[Reply | None], Task] = {}
        self.finished: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self.here: Future[Reply | None] | None = None  # the task that runs in this process
        self.deliveries = workers.count  # tasks that are still to carry the problem
        self.failures = 0
        self.records = Records(incumbents, self.trees)

    def run(self) -> dict[Topology, Outcome]:
        due = -math.inf
        try:
            while self.scheduler.unsettled() and not self.request.expired:
                self._deal()
                if not self.running:
                    break
                if (now := time.monotonic()) > due:
                    self._publish()
                    due = now + max(0.1, min(30 * (time.monotonic() - now), 5.0))
                try:
                    self._receive(self.finished.get(timeout=0.1))
                except queue.Empty:
                    continue
        finally:
            self.workers.abandon(each for each in self.running if each is not self.here)
            if self.alone is not None:
                self.alone.close()
        return self._publish()

    def _tree(self, topology: Topology) -> OpenNodes:
        """Go on from an earlier tree, unless that has set aside designs which may now matter."""
        tree, score = self.request.trees.get(topology), self.incumbents.score(topology)
        if tree is not None:
            nodes = self._open(topology, tree)  # its bound holds in either case
            if tree.closed >= score or gap(score, tree.closed) <= self.incumbents.tolerance:
                return nodes
        return self._open(topology, root_of(self.problem, topology))

    def _open(self, topology: Topology, tree: Tree) -> OpenNodes:
        nodes = OpenNodes(tree.for_relaxations(self.request.switches.relaxations))
        self.incumbents.raise_bound(topology, min(nodes.bound, self.incumbents.score(topology)))
        return nodes

    def _publish(self) -> dict[Topology, Outcome]:
        statistics = self.records.statistics()
        outcomes = {
            topology: replace(
                outcome,
                hubs_proven=self._hubs_proven(outcome),
                tree=self.trees[topology].tree() if topology in self.trees else None,
                statistics=statistics[topology],
                used_highs="highs" in statistics[topology].seconds,
            )
            for topology, outcome in self.incumbents.outcomes().items()
        }
        if self.request.progress:
            self.request.progress(outcomes)
        return outcomes

    def _hubs_proven(self, outcome: Outcome) -> bool:
        if outcome.status != "feasible" or (best := outcome.evaluation) is None:
            return outcome.status == "optimal"
        hubs, goal = (
            tuple(sorted(best.design.capacity)),
            best.score - self.incumbents.tolerance * max(1, abs(best.score)),
        )
        # A design without hubs is in no tree. It was offered, so it is no better.
        return any(
            other.includes(outcome.topology) and tree.rules_out_others(hubs, goal)
            for other, tree in self.trees.items()
        )

    def _start_workers(self) -> None:
        self.workers.start(partial(_load_modules, with_highs=not self.request.switches.simplex))

    def _deal(self) -> None:
        """Keep every worker busy, with one task waiting. Until one is ready, this process stands in."""
        if self.alone is not None and self.workers.ready:
            self._hand_over()
        if self.alone is None:
            while len(self.running) <= self.workers.count and (task := self.scheduler.next_task()):
                self._submit(task)
        elif self.here is None and (task := self.scheduler.next_task()):
            self.here = self._follow(self.alone.submit(replace(task, problem=self.problem)), task)
        elif time.monotonic() - self.workers.created > ALONE_SECONDS * (1 - self.size / ALONE_SIZE):
            self._start_workers()

    def _hand_over(self) -> None:
        if self.alone is not None:
            self.alone.close()
            self.alone = None
            self._start_workers()

    def _submit(self, task: Task) -> None:
        if self.deliveries > 0:
            self.deliveries -= 1
            task = replace(task, problem=self.problem)
        future: Future[Reply | None]
        try:
            future = self.workers.submit(run_task, task)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self._follow(future, task)

    def _follow(self, future: "Future[Reply | None]", task: Task) -> "Future[Reply | None]":
        self.running[future] = task
        future.add_done_callback(self.finished.put)
        return future

    def _receive(self, future: "Future[Reply | None]") -> None:
        task, was_here = self.running.pop(future), future is self.here
        tree, topology = self.trees[task.topology], task.topology
        failed = future.cancelled() or future.exception() is not None
        if was_here:
            self.here = None
        if failed and was_here:  # as a rule, a kernel has to be compiled
            self._hand_over()
            self._submit(task)
        elif failed:
            self._note_loss(topology, "it was cancelled" if future.cancelled() else repr(future.exception()))
            tree.settle(task.nodes, task.nodes, math.inf)
        elif (reply := future.result()) is None:
            self._submit(replace(task, problem=self.problem))
        else:
            before = self.incumbents.score(topology)
            for design in reply.designs:
                self.incumbents.offer(design)
            self.scheduler.note(task, reply, before)
            if task.nodes:
                self.failures = 0
                tree.settle(task.nodes, reply.nodes, reply.cutoff)
                self.incumbents.raise_bound(topology, min(tree.bound, self.incumbents.score(topology)))
            self.records.note(topology, reply, self.incumbents.score(topology) < before)

    def _note_loss(self, topology: Topology, cause: str) -> None:
        if not self.request.expired:
            log.warning("A %s subproblem was lost and stays open: %s", topology, cause)
            self.failures += 1
            if self.failures >= MOST_FAILURES * self.workers.count:
                self.request.abort(f"The subproblems kept failing: {cause}.")
