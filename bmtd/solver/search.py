"""The tuned exact method: a coordinator that deals out nodes and local search to the workers."""

import logging
import math
import queue
import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import replace

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.topology import Topology
from bmtd.solver.agenda import Agenda
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.hub_tree.soonest import first_bound
from bmtd.solver.outcome import Outcome, Request
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.standings import Standings
from bmtd.solver.tasks import Reply, Task, run
from bmtd.solver.tree import Tree

log = logging.getLogger("bmtd")

MOST_FAILURES = 5  # rounds of failed tasks in a row, before the search stops with what it has


def optimise(problem: Problem, request: Request, workers: Workers) -> dict[Topology, Outcome]:
    """Solve the requested topologies. However it ends, each has its best design and a valid bound."""
    return _Search(problem, request, workers).run()


def _for_workers(problem: Problem) -> Problem:
    """Return a problem with the same optima, and nothing that the search has no use for.

    Where cost does not count, links need no price, and a larger capacity is never worse.
    """
    problem = replace(problem, posterior=None)
    if problem.settings.weights.cost or problem.settings.risk.max_cost is not None:
        return problem
    largest = {problem.network.nodes[hub]: levels[-1] for hub, levels in problem.levels.items() if levels}
    return problem.changed(costs={"spoke": 0.0, "hub_link": 0.0}, require={"capacity": largest})


class _Search:
    def __init__(self, problem: Problem, request: Request, workers: Workers) -> None:
        self.problem = _for_workers(problem)
        self.request, self.workers = request, workers
        self.standings = standings = Standings(problem, request)
        starts = [design for design in request.starts if not malformations(problem, design)]
        for design in (Design.fully_connected(problem.network.nodes, problem.served), *starts):
            standings.offer(design)
        self.trees = {
            each: Tree(HubNode.root(problem, each)) for each in standings.topologies if each.has_hubs
        }
        for topology in standings.topologies:
            only_design = not topology.has_hubs
            standings.raise_bound(
                topology, standings.score(topology) if only_design else self._first_bound(topology)
            )
        self.agenda = Agenda(standings, self.trees, starts, workers.count)
        self.running: dict[Future[Reply | None], Task] = {}
        self.finished: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self.deliveries = workers.count  # tasks that are still to carry the problem
        self.failures = 0
        self.expanded: Counter[Topology] = Counter()

    def run(self) -> dict[Topology, Outcome]:
        request, shown = self.request, -math.inf
        try:
            while self.agenda.unsettled() and not request.expired:
                while len(self.running) <= self.workers.count and (task := self.agenda.next_task()):
                    self._submit(task)
                if not self.running:
                    break
                if time.monotonic() - shown > 0.1:
                    shown = time.monotonic()
                    self._publish()
                try:
                    self._receive(self.finished.get(timeout=0.1))
                except queue.Empty:
                    continue
        finally:
            self.workers.abandon(self.running)
        log.debug("Nodes expanded: %s", {str(topology): count for topology, count in self.expanded.items()})
        return self._publish()

    def _publish(self) -> dict[Topology, Outcome]:
        outcomes = self.standings.outcomes()
        if self.request.progress:
            self.request.progress(outcomes)
        return outcomes

    def _first_bound(self, topology: Topology) -> float:
        bound = first_bound(self.problem, Legs.of(self.problem, topology))
        return min(bound, self.standings.score(topology))

    def _submit(self, task: Task) -> None:
        if self.deliveries > 0:
            self.deliveries -= 1
            task = replace(task, problem=self.problem)
        future: Future[Reply | None]
        try:
            future = self.workers.submit(run, task)
        except Exception as error:
            future = Future()
            future.set_exception(error)
        self.running[future] = task
        future.add_done_callback(self.finished.put)

    def _receive(self, future: "Future[Reply | None]") -> None:
        task = self.running.pop(future)
        tree, topology = self.trees[task.topology], task.topology
        if future.cancelled() or future.exception() is not None:
            cause = "it was cancelled" if future.cancelled() else repr(future.exception())
            if not self.request.expired:
                log.warning("A %s subproblem was lost and stays open: %s", topology, cause)
                self.failures += 1
                if self.failures >= MOST_FAILURES * self.workers.count:
                    self.request.abort(f"The subproblems kept failing: {cause}.")
            tree.settle(task.nodes, task.nodes, math.inf)
            return
        reply = future.result()
        if reply is None:
            self._submit(replace(task, problem=self.problem))
            return
        before = self.standings.score(topology)
        for design in reply.designs:
            self.standings.offer(design)
        self.agenda.note(task, reply, before)
        if task.nodes:
            self.failures = 0
            tree.settle(task.nodes, reply.nodes, reply.cutoff)
            self.standings.raise_bound(topology, min(tree.bound, self.standings.score(topology)))
            self.expanded[topology] += reply.expanded
