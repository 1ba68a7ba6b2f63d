"""The tuned exact method: a coordinator that deals out nodes and local search to the workers."""

import itertools
import logging
import math
import queue
import time
import uuid
from collections import Counter, defaultdict
from concurrent.futures import Future
from dataclasses import replace

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.topology import Topology
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.hub_tree.soonest import first_bound
from bmtd.solver.outcome import Outcome, Request
from bmtd.solver.standings import Standings
from bmtd.solver.tasks import Reply, Task, cutoff_for, run
from bmtd.solver.tree import Tree
from bmtd.solver.workers import Workers

log = logging.getLogger("bmtd")

LOOSEST = (Topology.DMAHS, Topology.MAHS)  # their bounds and designs serve the others, so they start
SLICE = 0.5  # seconds of work in a task
BATCH = 32  # nodes in a task, at most
MOST_FAILURES = 5  # rounds of failed tasks in a row, before the search stops with what it has


def optimise(problem: Problem, request: Request, workers: Workers) -> dict[Topology, Outcome]:
    """Solve the requested topologies. However it ends, each has its best design and a valid bound."""
    return _Search(problem, request, workers).run()


class _Search:
    def __init__(self, problem: Problem, request: Request, workers: Workers) -> None:
        self.problem = replace(problem, posterior=None)  # which the workers have no use for
        self.request, self.workers = request, workers
        self.standings = standings = Standings(problem, request)
        self.starts = [design for design in request.starts if not malformations(problem, design)]
        for design in (Design.fully_connected(problem.network.nodes, problem.served), *self.starts):
            standings.offer(design)
        self.trees = {
            each: Tree(HubNode.root(problem, each)) for each in standings.topologies if each.has_hubs
        }
        for topology in standings.topologies:
            only_design = not topology.has_hubs
            standings.raise_bound(
                topology, standings.score(topology) if only_design else self._first_bound(topology)
            )
        self.key, self.seeds = uuid.uuid4().hex, itertools.count()
        self.running: dict[Future[Reply | None], Task] = {}
        self.finished: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self.deliveries = workers.count  # tasks that are still to carry the problem
        self.failures = 0
        self.tree_seconds: dict[Topology, float] = defaultdict(float)
        self.wander_seconds: dict[Topology, float] = defaultdict(float)
        self.fruitless: Counter[Topology] = Counter()  # local searches since the last that found anything
        self.expanded: Counter[Topology] = Counter()

    def run(self) -> dict[Topology, Outcome]:
        request, shown = self.request, -math.inf
        try:
            while (
                self._unsettled()
                and not request.expired
                and self.failures < MOST_FAILURES * self.workers.count
            ):
                while len(self.running) <= self.workers.count and (task := self._next_task()):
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

    def _goal(self, topology: Topology) -> float:
        return cutoff_for(self.standings.score(topology), self.request.tolerance)

    def _unsettled(self) -> list[Topology]:
        return [each for each in self.trees if self.standings.bound(each) < self._goal(each)]

    def _cutoff(self, topology: Topology) -> float:
        """Search a little further than needed where that also settles a tighter topology."""
        score, own = self.standings.score(topology), self._goal(topology)
        goals = [self._goal(other) for other in self.trees if topology.includes(other)]
        return max(goal for goal in goals if goal == own or goal - own < 0.5 * (score - own))

    def _next_task(self) -> Task | None:
        standings, unsettled = self.standings, self._unsettled()
        for topology in sorted(unsettled, key=lambda each: (self.wander_seconds[each], each not in LOOSEST)):
            if self._needs_local_search(topology):
                starts = [each.design for each in standings.elite[topology]]
                relatives = [
                    other for other in self.trees if other is not topology and standings.elite[other]
                ]
                starts[2:2] = [
                    standings.elite[other][0].design for other in relatives if other.includes(topology)
                ]
                starts += self.starts[:8]
                task = self._task(topology, SLICE * (0.3 if self.tree_seconds[topology] < 5 else 1.0))
                self.wander_seconds[topology] += task.seconds
                return replace(task, starts=tuple(starts))

        def gap(topology: Topology) -> float:
            score = standings.score(topology)
            return 1.0 if score == math.inf else (score - standings.bound(topology)) / max(1.0, abs(score))

        def shadowed(topology: Topology) -> bool:
            """Most of its gap is that of a looser topology, whose tree serves both."""
            return any(
                other is not topology
                and other.includes(topology)
                and (standings.score(other) == math.inf or gap(topology) < 1.5 * gap(other))
                and max(tree.open_bound, standings.bound(other)) < self._cutoff(other)
                for other, tree in self.trees.items()
            )

        # The widest gap goes first, but less so the more time it has had: easy proofs must not wait for ever.
        workable = [
            each
            for each, tree in self.trees.items()
            if max(tree.next_bound, standings.bound(each)) < self._cutoff(each) and not shadowed(each)
        ]
        if not workable:
            return None
        topology = max(
            workable, key=lambda each: min(gap(each) + 0.001, 0.05) / (1 + self.tree_seconds[each]) ** 0.5
        )
        tree, task = self.trees[topology], self._task(topology, SLICE)
        nodes = tree.lend(min(BATCH, 1 + len(tree) // (2 * self.workers.count)), task.cutoff)
        reach = tree.next_bound if len(tree) else task.cutoff
        if math.isfinite(task.cutoff) and math.isfinite(reach):
            reach += 0.1 * (task.cutoff - reach)
        else:
            reach = math.inf  # with no design yet, going deep is the way to one
        return replace(
            task, nodes=nodes, ceiling=reach, seconds=SLICE if len(tree) > self.workers.count else SLICE / 10
        )

    def _needs_local_search(self, topology: Topology) -> bool:
        """Once at the start, and then for a share of the time that shrinks while nothing is found."""
        share = 0.3 / (1 + self.fruitless[topology] / 3) / len(self.trees)
        spent = self.wander_seconds[topology]
        return spent == 0 or spent + SLICE * 0.3 < share * sum(self.tree_seconds.values())

    def _task(self, topology: Topology, seconds: float) -> Task:
        score, left = self.standings.score(topology), self.request.deadline - time.monotonic()
        arguments = self._cutoff(topology), self.request.tolerance, next(self.seeds), seconds, left
        return Task(self.key, None, topology, score, *arguments)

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
            log.warning("A %s subproblem was lost and stays open: %s", topology, cause)
            self.failures += 1
            tree.settle(task.nodes, task.nodes, math.inf)
            return
        reply = future.result()
        if reply is None:
            self._submit(replace(task, problem=self.problem))
            return
        before = self.standings.score(topology)
        for design in reply.designs:
            self.standings.offer(design)
        if task.nodes:
            self.failures = 0
            tree.settle(task.nodes, reply.nodes, reply.cutoff)
            self.standings.raise_bound(topology, min(tree.bound, self.standings.score(topology)))
            self.tree_seconds[topology] += reply.seconds
            self.expanded[topology] += reply.expanded
        else:
            self.wander_seconds[topology] += min(reply.seconds, 4 * SLICE) - min(task.seconds, reply.seconds)
            self.fruitless[topology] = (
                0 if self.standings.score(topology) < before else self.fruitless[topology] + 1
            )
