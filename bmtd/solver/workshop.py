"""A worker's side of the search: it keeps compiled models between tasks, and carries tasks out."""

import heapq
import itertools
import threading
import time
from collections import OrderedDict
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.solver.branch_and_cut.branching import Experience
from bmtd.solver.branch_and_cut.expand import Context, dive, expand
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Region, Relaxation
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.heuristics.improve import Improver
from bmtd.solver.heuristics.wander import legal_hubs, neighbouring_hubs, shortfall
from bmtd.solver.hub_tree.expand import expand_hubs
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.tasks import Reply, Task, cutoff_for

PROBLEMS_KEPT = 4
CACHE_BYTES = 300e6  # for each problem's route tables and compiled models
POLISH_SHARE = 0.04  # of the time in the tree goes to annealing from LP solutions
DIVE_SHARE = 0.1

_local = threading.local()


def workshop_for(task: Task) -> "Workshop | None":
    """Return this thread's workshop for the task's problem, or None if the problem is not at hand."""
    kept: OrderedDict[str, Workshop] = _local.__dict__.setdefault("workshops", OrderedDict())
    if task.key not in kept:
        if task.problem is None:
            return None
        kept[task.key] = Workshop(task.problem)
        while len(kept) > PROBLEMS_KEPT:
            kept.popitem(last=False)
    kept.move_to_end(task.key)
    return kept[task.key]


class Workshop:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        routes = len(problem.pairs[0]) * (1 + problem.hub_range[1] ** 2)
        room = int(np.clip(CACHE_BYTES / (routes * (12 * len(problem.scenarios) + 400)), 2, 200))
        self.table = lru_cache(room)(partial(RouteTable, problem))
        self.improver = lru_cache(room)(self._improver)
        self.relaxation = lru_cache(room)(self._relaxation)
        self.legs = lru_cache(2)(partial(Legs.of, problem))
        self.simplex = Simplex()
        self.experience = {topology: Experience() for topology in Topology}
        self.tried: set[tuple[Topology, tuple[int, ...]]] = set()
        self.nearest_miss: dict[Topology, tuple[float, Design]] = {}
        self.polish_credit = self.dive_credit = 0.0  # seconds

    def carry_out(self, task: Task) -> Reply:
        shift = Shift(self, task)
        nodes = shift.explore() if task.nodes else shift.wander()
        designs = tuple(design for _, design in sorted(shift.found.values(), key=lambda each: each[0])[:4])
        return Reply(nodes, shift.cutoff, designs, shift.expanded, time.monotonic() - shift.started)

    def _improver(self, hubs: tuple[int, ...], topology: Topology) -> Improver:
        return Improver(self.table(hubs), topology)

    def _relaxation(self, region: Region) -> Relaxation:
        return Relaxation(self.problem, self.table(region.hubs), region)


class Shift:
    """One task under way."""

    def __init__(self, workshop: Workshop, task: Task) -> None:
        self.workshop, self.task, self.problem = workshop, task, workshop.problem
        self.started = time.monotonic()
        self.deadline = self.started + task.seconds_left
        self.score, self.cutoff, self.expanded = task.score, task.cutoff, 0
        self.rng = np.random.default_rng(task.seed)
        self.found: dict[frozenset[int], tuple[float, Design]] = {}  # the best feasible design by hub set

    @property
    def over(self) -> bool:
        return time.monotonic() - self.started > min(self.task.seconds, self.task.seconds_left)

    def explore(self) -> tuple[HubNode | Node, ...]:
        """Expand the task's nodes, best bound first, and return what is left."""
        task, workshop = self.task, self.workshop
        experience = workshop.experience[task.topology]
        context = Context(workshop.simplex, experience, lambda: self.cutoff, self._offer_point, self.deadline)
        order = itertools.count(0, -1)  # the newest first among equal bounds
        heap = sorted((node.bound, next(order), node) for node in task.nodes)
        while heap and (self.expanded == 0 or not (self.over or heap[0][0] > task.ceiling)):
            node, before = heapq.heappop(heap)[2], time.monotonic()
            if node.bound >= self.cutoff:
                continue
            children: list[HubNode | Node]
            if isinstance(node, HubNode):
                legs, patience = workshop.legs(task.topology), min(self.deadline, before + 20 * task.seconds)
                children = expand_hubs(node, self.problem, legs, context.cutoff, self._try_hubs, patience)
            else:
                children = [*expand(node, workshop.relaxation(node.region), context)]
            for child in children:
                heapq.heappush(heap, (child.bound, next(order), child))
            self.expanded += 1
            workshop.polish_credit += POLISH_SHARE * (time.monotonic() - before)
            workshop.dive_credit += DIVE_SHARE * (time.monotonic() - before)
            if children and isinstance(children[0], Node) and children[0].warm and workshop.dive_credit > 0:
                self._dive(replace(node, warm=children[0].warm), context)
        return tuple(node for bound, _, node in heap if bound < self.cutoff)

    def wander(self) -> tuple[()]:
        """Anneal from the task's designs: on their own hubs, on neighbouring sets, and by shaking them."""
        starts: list[Design | None] = [*self.task.starts] or [None]
        for attempt in itertools.count():
            nearest = self.workshop.nearest_miss.get(self.task.topology)
            if nearest and self.score == np.inf:
                starts = [nearest[1]] * 3 + [*self.task.starts]
            start = starts[int(len(starts) * self.rng.random() ** 2)] if attempt else starts[0]
            hubs = legal_hubs(self.problem, tuple(start.capacity) if start else (), self.rng)
            if attempt and self.rng.random() < 0.5:
                hubs = neighbouring_hubs(self.problem, hubs, self.rng)
            if not hubs:
                break
            known, before = (self.task.topology, hubs) in self.workshop.tried, self.score
            own = (
                start is not None
                and start.topology is self.task.topology
                and start.capacity.keys() == set(hubs)
            )
            if start is not None and own and known and self.score < np.inf and self.rng.random() < 0.85:
                design = self._shake(hubs, start)
            else:
                design = self._anneal(hubs, start, 200 if known else 40, 10 ** self.rng.uniform(-0.7, 0.3))
            if self.score < before:
                starts.insert(0, design)
            if self.over:
                break
        return ()

    def _shake(self, hubs: tuple[int, ...], design: Design) -> Design:
        """Shake a design again and again, moving on to any that is better or only a little worse."""
        improver = self.workshop.improver(hubs, self.task.topology)
        best = score = self._offer(design)
        current = design
        for _ in range(12):
            trial = improver.shake(current, self._affordable(100), self.rng)
            value = self._offer(trial)
            if value <= score + 0.5 * improver.land.unit * self.rng.exponential():
                current, score = trial, value
            if value < best:
                design, best = trial, value
            if self.over:
                break
        return design

    def _insistence(self) -> float:
        """While no design is known, the limits outweigh the score by more, and by how much varies."""
        return float(10 ** self.rng.uniform(0, 2 if self.score == np.inf else 0.5))

    def _affordable(self, sweeps: float) -> float:
        return min(sweeps, max(1e5 / len(self.problem.pairs[0]), 10))

    def _anneal(
        self, hubs: tuple[int, ...], start: Design | None, sweeps: float, heat: float
    ) -> Design | None:
        self.workshop.tried.add((self.task.topology, hubs))
        improver = self.workshop.improver(hubs, self.task.topology)
        design = improver.improve(*improver.wish_from(start), self._affordable(sweeps), heat, self.rng, self._insistence())
        self._offer(design)
        return design

    def _dive(self, node: Node, context: Context) -> None:
        before, relaxation = time.monotonic(), self.workshop.relaxation(node.region)
        cutoff = self.score + 0.3 * (self.score - node.bound)  # a near miss is a good start for annealing
        x = dive(node, relaxation, replace(context, cutoff=lambda: cutoff), self.rng)
        if x is not None:
            self._polish(relaxation, x, 100)
        self.workshop.dive_credit -= time.monotonic() - before

    def _try_hubs(self, hubs: tuple[int, ...]) -> None:
        if (self.task.topology, hubs) not in self.workshop.tried:
            self._anneal(hubs, None, 20, 0.1)

    def _offer_point(self, relaxation: Relaxation, x: Floats, whole: bool) -> None:
        if whole:
            improver, shares, levels = self._rounded(relaxation, x)
            self._offer(improver.design(shares.argmax(axis=1), levels))
        if self.workshop.polish_credit > 0:
            before = time.monotonic()
            self._polish(relaxation, x, 30)
            self.workshop.polish_credit -= time.monotonic() - before

    def _polish(self, relaxation: Relaxation, x: Floats, sweeps: float) -> None:
        improver, shares, levels = self._rounded(relaxation, x)
        self._offer(
            improver.improve(
                shares, levels, self._affordable(sweeps), 10 ** self.rng.uniform(-1.7, -0.7), self.rng
            )
        )

    def _rounded(self, relaxation: Relaxation, x: Floats) -> tuple[Improver, Floats, Ints]:
        improver = self.workshop.improver(relaxation.region.hubs, self.task.topology)
        return improver, relaxation.by_route(x, 0.0), relaxation.by_level(x).argmax(axis=0)

    def _offer(self, design: Design | None) -> float:
        """Keep a design if it is feasible and the best on its hubs. Return its score, or inf."""
        if design is None or (evaluation := evaluate(self.problem, design)).broken_rules:
            return np.inf
        if evaluation.missed_limits:
            misses, miss = self.workshop.nearest_miss, shortfall(self.problem, evaluation)
            if miss < misses.get(self.task.topology, (np.inf,))[0]:
                misses[self.task.topology] = miss, design
            return np.inf
        score, hubs = evaluation.score, frozenset(design.capacity)
        if score < self.found.get(hubs, (np.inf,))[0]:
            self.found[hubs] = score, design
        if score < self.score:
            self.score = score
            self.cutoff = min(self.cutoff, cutoff_for(score, self.task.tolerance))
        return score
