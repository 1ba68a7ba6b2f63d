"""What the next free worker should do. Nothing here affects whether a bound is valid."""

import itertools
import math
import random
import time
import uuid
from collections import Counter, defaultdict
from dataclasses import replace

from bmtd.core.design import Design
from bmtd.core.topology import Topology
from bmtd.solver.outcome import cutoff_for, gap
from bmtd.solver.parallel.incumbents import Incumbents
from bmtd.solver.parallel.open_nodes import OpenNodes
from bmtd.solver.parallel.tasks import Reply, Task

LOOSEST = (Topology.DMAHS, Topology.MAHS)  # their bounds and designs serve the others, so they start
SLICE = 0.5  # seconds of work in a task
STARTS = 5  # designs in a task, at most
TREE_SLICE = 1.5
BATCH = 32  # nodes in a task, at most
FIRST_LOOK = 5e-4  # seconds of local search for each pair, before a topology's tree starts
CEILING = 1.0  # a task goes this share of the way from the next waiting bound to the cutoff
LOCAL_SHARE = 0.05  # of the trees' time, for each topology; up to five times that for the loosest


class Scheduler:
    def __init__(
        self, incumbents: Incumbents, trees: dict[Topology, OpenNodes], starts: list[Design], workers: int
    ) -> None:
        self.incumbents, self.trees, self.starts, self.workers = incumbents, trees, starts, workers
        self.key, self.seeds = uuid.uuid4().hex, itertools.count()
        self.random = random.Random(0)
        self.tree_seconds: dict[Topology, float] = defaultdict(float)
        self.local_seconds: dict[Topology, float] = defaultdict(float)
        self.fruitless: Counter[Topology] = Counter()  # local searches since the last that found anything

    def unsettled(self) -> list[Topology]:
        return [each for each in self.trees if self.incumbents.bound(each) < self.goal(each)]

    def goal(self, topology: Topology) -> float:
        """Return the bound that settles a topology."""
        return cutoff_for(self.incumbents.score(topology), self.incumbents.request.tolerance)

    def cutoff(self, topology: Topology) -> float:
        """Search a little further than needed where that also settles a tighter topology."""
        score, own = self.incumbents.score(topology), self.goal(topology)
        goals = [self.goal(other) for other in self.trees if topology.includes(other)]
        return max(goal for goal in goals if goal == own or goal - own < 0.5 * (score - own))

    def next_task(self) -> Task | None:
        return self._local_search() or self._tree_search()

    def note(self, task: Task, reply: Reply, before: float) -> None:
        """Book the time that a task took. `before` was its topology's score until the reply."""
        topology = task.topology
        if task.nodes:
            self.tree_seconds[topology] += reply.seconds
        else:  # its planned time is booked already; a long overrun is a worker that was still compiling
            self.local_seconds[topology] += min(reply.seconds, 4 * SLICE) - min(task.seconds, reply.seconds)
            improved = self.incumbents.score(topology) < cutoff_for(
                before, self.incumbents.request.tolerance / 20
            )
            self.fruitless[topology] = 0 if improved else self.fruitless[topology] + 1

    def _local_search(self) -> Task | None:
        """Once at the start, and then for a share of the time that shrinks while nothing is found."""
        elite, in_trees = self.incumbents.elite, sum(self.tree_seconds.values())
        for topology in sorted(self.unsettled(), key=lambda t: (self.local_seconds[t], t not in LOOSEST)):
            spent = self.local_seconds[topology]
            seconds = min(SLICE, FIRST_LOOK * len(self.incumbents.problem.pairs[0]) + spent / 2)
            share = LOCAL_SHARE / (1 + self.fruitless[topology] / self._patience(topology))
            share *= min(1 + in_trees / 10, 5) if topology in LOOSEST else 1
            looser = [other for other in self.trees if other is not topology and other.includes(topology)]
            if spent and any(
                self.incumbents.score(topology) <= self.incumbents.score(t) < math.inf for t in looser
            ):
                continue  # any better design is a better one of that topology
            if spent == 0 or spent + 0.3 * seconds < share * in_trees:
                starts = [each.design for each in elite[topology]]
                starts[2:2] = [elite[other][0].design for other in looser if elite[other]]
                self.local_seconds[topology] += seconds
                return replace(self._task(topology, seconds), starts=self._some([*starts, *self.starts[:8]]))
        return None

    def _some(self, starts: list[Design]) -> tuple[Design, ...]:
        """Return the first design and a few others, mostly early ones."""
        drawn = {int(len(starts) * self.random.random() ** 2) for _ in range(STARTS - 1)}
        return tuple(starts[i] for i in sorted({0, *drawn}) if starts)

    def _patience(self, topology: Topology) -> int:
        """Return how many fruitless searches halve the share. Designs matter more with no proof in sight."""
        past_halfway = time.monotonic() > (self.incumbents.started + self.incumbents.request.deadline) / 2
        return 40 if past_halfway and self._gap(topology) > 0.01 else 4

    def _tree_search(self) -> Task | None:
        workable = [
            each
            for each, tree in self.trees.items()
            if max(tree.next_bound, self.incumbents.bound(each)) < self.cutoff(each)
            and not self._shadowed(each)
        ]
        if not workable:
            return None
        # The widest gap goes first, but less so the more time it has had: easy proofs must not wait for ever.
        topology = max(
            workable, key=lambda t: min(self._gap(t) + 0.001, 0.05) / (1 + self.tree_seconds[t]) ** 0.5
        )
        tree, task = self.trees[topology], self._task(topology, SLICE)
        nodes = tree.lend(min(BATCH, 1 + len(tree) // (2 * self.workers)), task.cutoff)
        reach = tree.next_bound if len(tree) else task.cutoff
        if math.isfinite(task.cutoff) and math.isfinite(reach):
            reach += CEILING * (task.cutoff - reach)
        else:
            reach = math.inf  # with no design yet, going deep is the way to one
        return replace(
            task, nodes=nodes, ceiling=reach, seconds=TREE_SLICE if len(tree) > self.workers else SLICE / 10
        )

    def _gap(self, topology: Topology) -> float:
        score = self.incumbents.score(topology)
        return 1.0 if score == math.inf else gap(score, self.incumbents.bound(topology))

    def _shadowed(self, topology: Topology) -> bool:
        """Tell whether most of its gap is that of a looser topology, whose tree serves both."""
        return topology is not Topology.SAHS and any(  # its own tree is by far the quickest
            other is not topology
            and other.includes(topology)
            and (self.incumbents.score(other) == math.inf or self._gap(topology) < 1.5 * self._gap(other))
            and max(tree.open_bound, self.incumbents.bound(other)) < self.cutoff(other)
            for other, tree in self.trees.items()
        )

    def _task(self, topology: Topology, seconds: float) -> Task:
        score, request = self.incumbents.score(topology), self.incumbents.request
        terms = self.cutoff(topology), request.tolerance, next(self.seeds), seconds
        return Task(self.key, None, topology, score, *terms, request.deadline - time.monotonic())
