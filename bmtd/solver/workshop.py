"""A worker's side of the search: it keeps compiled models between tasks, and carries tasks out."""

import heapq
import itertools
import threading
import time
from collections import OrderedDict
from functools import lru_cache, partial

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.solver.branch_and_cut.branching import Experience
from bmtd.solver.branch_and_cut.expand import Context, expand
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Region, Relaxation
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.heuristics.improve import Improver
from bmtd.solver.heuristics.wander import legal_hubs, neighbouring_hubs
from bmtd.solver.hub_tree.expand import expand_hubs
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.tasks import Reply, Task, cutoff_for

PROBLEMS_KEPT = 4
CACHE_BYTES = 300e6  # for each problem's route tables and compiled models
POLISH_SHARE = 0.08  # of the time in the tree goes to annealing from LP solutions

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
        self.polish_credit = 0.0  # seconds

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
        return tuple(node for bound, _, node in heap if bound < self.cutoff)

    def wander(self) -> tuple[()]:
        """Anneal from the task's designs, first on their own hubs and then on neighbouring sets."""
        starts: list[Design | None] = [*self.task.starts] or [None]
        for attempt in itertools.count():
            start = starts[int(len(starts) * self.rng.random() ** 2)] if attempt else starts[0]
            hubs = legal_hubs(self.problem, tuple(start.capacity) if start else (), self.rng)
            if attempt and self.rng.random() < 0.6:
                hubs = neighbouring_hubs(self.problem, hubs, self.rng)
            if not hubs:
                break
            known = (self.task.topology, hubs) in self.workshop.tried
            before = self.score
            design = self._anneal(hubs, start, 300 if known else 40, 10 ** self.rng.uniform(-1.2, 0))
            if self.score < before:
                starts.insert(0, design)
            if self.over:
                break
        return ()

    def _anneal(
        self, hubs: tuple[int, ...], start: Design | None, sweeps: float, heat: float
    ) -> Design | None:
        self.workshop.tried.add((self.task.topology, hubs))
        improver = self.workshop.improver(hubs, self.task.topology)
        sweeps = min(sweeps, max(3e5 / len(self.problem.pairs[0]), 10))
        design = improver.improve(*improver.wish_from(start), sweeps, heat, self.rng)
        self._offer(design)
        return design

    def _try_hubs(self, hubs: tuple[int, ...]) -> None:
        if (self.task.topology, hubs) not in self.workshop.tried:
            self._anneal(hubs, None, 20, 0.1)

    def _offer_point(self, relaxation: Relaxation, x: Floats, whole: bool) -> None:
        workshop = self.workshop
        if not whole and workshop.polish_credit <= 0:
            return
        improver = workshop.improver(relaxation.region.hubs, self.task.topology)
        shares = relaxation.by_route(x, 0.0)
        levels = np.array(
            [np.append(x, -1.0)[np.append(columns, -1)].argmax() for columns in relaxation.model.level]
        )
        if whole:
            self._offer(improver.design(shares.argmax(axis=1), levels))
        if workshop.polish_credit > 0:
            before = time.monotonic()
            self._offer(improver.improve(shares, levels, 30, 10 ** self.rng.uniform(-2, -0.7), self.rng))
            workshop.polish_credit -= time.monotonic() - before

    def _offer(self, design: Design | None) -> None:
        if design is None:
            return
        evaluation = evaluate(self.problem, design)
        hubs = frozenset(design.capacity)
        if evaluation.feasible and evaluation.score < self.found.get(hubs, (np.inf,))[0]:
            self.found[hubs] = evaluation.score, design
            if evaluation.score < self.score:
                self.score = evaluation.score
                self.cutoff = min(self.cutoff, cutoff_for(self.score, self.task.tolerance))
