"""A worker's search for better designs."""

import itertools
import time
from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.rounds import Context
from bmtd.solver.heuristics.dive import dive
from bmtd.solver.heuristics.improve import Improver
from bmtd.solver.heuristics.wander import legal_hubs, neighbouring_hubs, shortfall
from bmtd.solver.tasks import Task, cutoff_for
from bmtd.solver.workshop import Workshop

POOL = 24  # the best designs on each hub set, which are kept for blending
BLENDING, SHAKING = 0.3, 0.15  # shares of the long runs; the rest anneal
AFRESH = 0.7  # the share of those that start from the cheapest routes
STEPS_PER_SECOND = 1e6  # of the annealer, roughly, with up to 128 scenarios


class Scout:
    """Looks for designs during one task, and keeps the best."""

    def __init__(self, workshop: Workshop, task: Task) -> None:
        self.workshop, self.task, self.problem = workshop, task, workshop.problem
        self.started = time.monotonic()
        self.deadline = self.started + task.seconds_left
        self.score, self.cutoff = task.score, task.cutoff
        self.rng = np.random.default_rng(task.seed)
        self.tried = workshop.tried[task.topology]
        self.found: dict[tuple[int, ...], tuple[float, Design]] = {}  # the best feasible design by hub set

    @property
    def over(self) -> bool:
        return time.monotonic() - self.started > min(self.task.seconds, self.task.seconds_left)

    def wander(self) -> None:
        """Anneal from the task's designs: on their own hubs and on neighbouring sets."""
        design: Design | None
        starts: list[Design | None] = [*self.task.starts] or [None]
        for attempt in itertools.count():
            nearest = self.workshop.nearest_miss.get(self.task.topology)
            if nearest and self.score == np.inf:
                starts = [*[nearest[1]] * 3, *self.task.starts]
            start = starts[int(len(starts) * self.rng.random() ** 3)] if attempt else starts[0]
            hubs = legal_hubs(self.problem, tuple(start.capacity) if start else (), self.rng)
            if attempt and self._lucky(0.4):
                hubs = neighbouring_hubs(self.problem, hubs, self.rng)
            if not hubs:
                break
            before = self.score
            if self._deserves_time(hubs):
                design = self._long_run(hubs, start)
            else:
                design = self._anneal(hubs, start, 60, self._heat())
            if self.score < before:
                starts.insert(0, design)
            if self.over:
                break

    def _long_run(self, hubs: tuple[int, ...], start: Design | None) -> Design | None:
        pool, luck = self.workshop.pool(self.task.topology, hubs), self.rng.random()
        if len(pool) > 3 and luck < BLENDING:
            parents = [pool[i][1] for i in self.rng.permutation(len(pool))[: self.rng.integers(2, 5)]]
            improver = self.workshop.improver(hubs, self.task.topology)
            self._offer(design := improver.blend(parents, self._affordable(600), self.rng))
            return design
        own = start and start.topology is self.task.topology and start.capacity.keys() == set(hubs)
        if start and own and self.score < np.inf and luck < BLENDING + SHAKING:
            return self._shake(hubs, start)
        sweeps = 10 ** self.rng.uniform(3, 3.7)
        return self._anneal(hubs, None if self._lucky(AFRESH) else start, sweeps, self._heat())

    def _deserves_time(self, hubs: tuple[int, ...]) -> bool:
        """The hub set that has done best so far always does, and the others ever more seldom."""
        if hubs not in self.tried:
            return False
        return self._lucky((1 + sum(score < self.tried[hubs] for score in self.tried.values())) ** -1.5)

    def _lucky(self, chance: float) -> bool:
        return self.rng.random() < chance

    def _heat(self) -> float:
        return float(10 ** (self.rng.random() ** 2 - 0.9))

    def _shake(self, hubs: tuple[int, ...], design: Design) -> Design:
        """Shake a design again and again, moving on to any that is better or only a little worse."""
        improver = self.workshop.improver(hubs, self.task.topology)
        best, walks = self._offer(design), self.workshop.walks
        score, current = walks.get((self.task.topology, hubs), (np.inf, design))
        if score > best + 4 * improver.land.unit:
            score, current = best, design
        for _ in range(6):
            trial = improver.shake(current, self._affordable(self.rng.uniform(100, 500)), self.rng)
            value = self._offer(trial)
            if value <= score + improver.land.unit * self.rng.exponential():
                walks[self.task.topology, hubs] = score, current = value, trial
            if value < best:
                design, best = trial, value
            if self.over:
                break
        return design

    def _affordable(self, sweeps: float) -> float:
        size = len(self.problem.pairs[0]) * np.clip(len(self.problem.scenarios) / 128, 1, 4)
        return min(sweeps, max(min(self.task.seconds, self.task.seconds_left) * STEPS_PER_SECOND / size, 10))

    def _anneal(
        self, hubs: tuple[int, ...], start: Design | None, sweeps: float, heat: float
    ) -> Design | None:
        self.tried.setdefault(hubs, np.inf)
        improver = self.workshop.improver(hubs, self.task.topology)
        design = improver.improve(*improver.wish_from(start), self._affordable(sweeps), heat, self.rng)
        self._offer(design)
        return design

    def dive(self, node: Node, context: Context) -> None:
        before, relaxation = time.monotonic(), self.workshop.relaxation(node.region)
        cutoff = self.score + 0.3 * (self.score - node.bound)  # a near miss is a good start for annealing
        deadline = min(self.deadline, before + 3 * self.workshop.dive_credit)
        x = dive(node, relaxation, replace(context, cutoff=lambda: cutoff, deadline=deadline), self.rng)
        if x is not None:
            self._polish(relaxation, x, 100)
        self.workshop.dive_credit -= time.monotonic() - before

    def try_hubs(self, hubs: tuple[int, ...]) -> None:
        if hubs not in self.tried:
            self._anneal(hubs, None, 20, 0.1)

    def offer_point(self, relaxation: Relaxation, x: Floats, whole: bool) -> None:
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
        score, hubs = evaluation.score, tuple(sorted(design.capacity))
        self.tried[hubs] = min(score, self.tried.get(hubs, np.inf))
        pool = self.workshop.pool(self.task.topology, hubs)
        if all(score != other for other, _ in pool):
            pool[:] = sorted([*pool, (score, design)], key=lambda each: each[0])[:POOL]
        if score < self.found.get(hubs, (np.inf,))[0]:
            self.found[hubs] = score, design
        if score < self.score:
            self.score = score
            self.cutoff = min(self.cutoff, cutoff_for(score, self.task.tolerance))
        return score
