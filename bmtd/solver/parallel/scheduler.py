"""What the next free worker should do. Nothing here affects whether a bound is valid."""

import heapq
import itertools
import math
import random
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass, replace

from bmtd.core.design import Design
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.solver.nodes import is_huge
from bmtd.solver.outcome import gap
from bmtd.solver.parallel.aspiration import Aspiration
from bmtd.solver.parallel.incumbents import Incumbents
from bmtd.solver.parallel.open_nodes import OpenNodes
from bmtd.solver.parallel.tasks import Reply, Task
from bmtd.solver.search.parameters import allocates
from bmtd.solver.search.tolerance import cutoff_for


@dataclass(frozen=True)
class SchedulerParams:
    slice: float = 0.5  # seconds of local search in a task,
    longer: float = 0.15  # or this share of those so far, since longer annealing does better,
    longest: float = 10.0  # up to so many
    first_look: float = 5e-4  # seconds of local search for each pair, before a topology's tree starts
    local_share: float = 0.03  # of the trees' time, for each topology and unit of `Scheduler.size`
    with_vehicles: float = 10  # times that for the leading topology: whole vehicles make designs slow to find
    worthwhile: float = 0.01  # a design that closes less of the gap does not prolong the local search
    screened: int = 100  # hub sets in a task, at most
    starts: int = 5  # designs in a task, at most
    tree_slice: float = 1.5  # seconds in a task with nodes, when all workers have some
    batch: int = 256  # nodes in a task, at most
    dive: float = 250.0  # seconds of a tree, over `Scheduler.size` squared, that go right up to the cutoff,
    quick_dive: float = 3  # times this where its nodes are quick
    reluctance: float = 20  # a tree waits so much longer where its next node is a huge hub set


class Scheduler:
    params = SchedulerParams()

    def __init__(
        self, incumbents: Incumbents, trees: dict[Topology, OpenNodes], starts: list[Design], workers: int
    ) -> None:
        self.incumbents, self.trees, self.starts, self.workers = incumbents, trees, starts, workers
        self.key, self.seeds = uuid.uuid4().hex, itertools.count()
        self.batch = dict.fromkeys(trees, 8)
        self.random = random.Random(0)
        self.tree_seconds: dict[Topology, float] = defaultdict(float)
        self.local_seconds: dict[Topology, float] = defaultdict(float)
        self.improved_at: dict[Topology, float] = defaultdict(float)  # in seconds of local search
        self.screened: dict[Topology, dict[tuple[int, ...], float]] = defaultdict(dict)
        # The more pairs, the further off a proof is, and the more the designs matter.
        # The classical problem is the exception: its hub tree finds the designs too.
        wanted = needs(incumbents.problem)
        self.has_vehicles = wanted.vehicles
        self.size = min(
            1 + len(incumbents.problem.pairs[0]) / 150, 20 if wanted.scenarios or wanted.vehicles else 3
        )
        halfway = (incumbents.started + incumbents.request.deadline) / 2
        problem, self.switches = incumbents.problem, incumbents.request.switches
        self.quick = {t: allocates(problem, self.switches, t, problem.hub_range[1]) for t in trees}
        dive = self.params.dive / self.size**2
        self.rounds = {t: Aspiration(dive * self.params.quick_dive ** self.quick[t], halfway) for t in trees}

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
        return (self._local_search() if self.switches.local_search else None) or self._tree_search()

    def note(self, task: Task, reply: Reply, before: float) -> None:
        """Book the time that a task took. `before` was its topology's score until the reply."""
        topology, score = task.topology, self.incumbents.score(task.topology)
        scores = self.screened[topology]
        scores |= {hubs: min(new, scores.get(hubs, new)) for hubs, new in reply.screened.items()}
        if task.nodes:
            self.tree_seconds[topology] += min(reply.seconds, 4 * self.size * self.params.tree_slice)
            self.batch[topology] = min(2 * len(set(task.nodes) - set(reply.nodes)) + 1, self.params.batch)
            return
        # Its planned time is booked already. A long overrun is a worker that was still compiling.
        self.local_seconds[topology] += min(
            max(reply.seconds - task.seconds, 0.0), self.size * self.params.slice
        )
        if score < before and (
            before == math.inf or gap(before, score) > self.params.worthwhile * self._gap(topology)
        ):
            self.improved_at[topology] = self.local_seconds[topology]

    def _local_search(self) -> Task | None:
        """Once at the start, and then for a share of the time that shrinks while nothing is found."""
        incumbents, in_trees = self.incumbents, sum(self.tree_seconds.values())
        # Among equals the loosest starts, since its bounds and designs serve the others.
        for topology in sorted(
            self.unsettled(), key=lambda t: (self.local_seconds[t], -sum(map(t.includes, Topology)))
        ):
            spent, others = self.local_seconds[topology], [t for t in self.trees if t is not topology]
            looser = [incumbents.score(t) for t in others if t.includes(topology)]
            if spent and any(incumbents.score(topology) <= score < math.inf for score in looser):
                continue  # any better design is a better one of that topology
            seconds = min(
                self.params.slice, self.params.first_look * len(incumbents.problem.pairs[0]) + spent / 2
            )
            seconds = max(seconds, min(self.params.longer * spent, self.params.longest))
            fresh = min(
                (2 * self.improved_at[topology] + self.params.slice * self.size) / (spent + 1e-9), 1.0
            )
            share = self.params.local_share * self.size * fresh
            if self.has_vehicles and incumbents.score(topology) <= min(map(incumbents.score, self.trees)):
                share *= self.params.with_vehicles
            if spent == 0 or spent + 0.3 * seconds < share * in_trees:
                starts = [each.design for each in incumbents.elite[topology]]
                starts[1:1] = [incumbents.elite[t][0].design for t in others if incumbents.elite[t]]
                self.local_seconds[topology] += seconds
                screened = heapq.nsmallest(
                    self.params.screened, self.screened[topology].items(), lambda each: each[1]
                )
                task = replace(self._task(topology, seconds), screened=dict(screened))
                return replace(task, starts=self._some([*starts, *self.starts[:8]]))
        return None

    def _some(self, starts: list[Design]) -> tuple[Design, ...]:
        """Return the first design and a few others, mostly early ones."""
        drawn = {int(len(starts) * self.random.random() ** 2) for _ in range(self.params.starts - 1)}
        return tuple(starts[i] for i in sorted({0, *drawn}) if starts)

    def _tree_search(self) -> Task | None:
        workable = [
            each
            for each, tree in self.trees.items()
            if max(tree.next_bound, self.incumbents.bound(each)) < self.cutoff(each)
            and not self._shadowed(each)
        ]
        if not workable:
            return None
        topology = max(workable, key=self._urgency)
        tree, task = self.trees[topology], self._task(topology, self.params.slice)
        nodes = tree.lend(min(self.batch[topology], 1 + len(tree) // (2 * self.workers)), task.cutoff)
        lowest = max(nodes[0].bound, self.incumbents.bound(topology))
        deadline = self.incumbents.request.deadline
        level = self.rounds[topology].update(lowest, task.cutoff, self.tree_seconds[topology], deadline)
        seconds = self.params.tree_slice if len(tree) > self.workers else self.params.slice / 5
        return replace(
            task, nodes=nodes, aspiration=level if self.switches.deepening else task.cutoff, seconds=seconds
        )

    def _urgency(self, topology: Topology) -> float:
        """The widest gap goes first, but less so the more time it has had: easy proofs must not wait."""
        urgency = min(self._gap(topology) + 0.003, 0.05) / (0.1 + self.tree_seconds[topology])
        huge = is_huge(self.incumbents.problem, self.trees[topology].next_node) and not self.quick[topology]
        return urgency / self.params.reluctance if huge else urgency

    def _gap(self, topology: Topology) -> float:
        score = self.incumbents.score(topology)
        return 1.0 if score == math.inf else gap(score, self.incumbents.bound(topology))

    def _shadowed(self, topology: Topology) -> bool:
        """Tell whether most of its gap is that of a looser topology, whose tree serves both."""
        return not self.quick[topology] and any(
            other is not topology
            and other.includes(topology)
            and (self.incumbents.score(other) == math.inf or self._gap(topology) < 1.5 * self._gap(other))
            and max(tree.open_bound, self.incumbents.bound(other)) < self.cutoff(other)
            for other, tree in self.trees.items()
        )

    def _task(self, topology: Topology, seconds: float) -> Task:
        score, request = self.incumbents.score(topology), self.incumbents.request
        terms = self.cutoff(topology), request.tolerance, next(self.seeds), seconds
        return Task(
            self.key, None, self.switches, topology, score, *terms, request.deadline - time.monotonic()
        )
