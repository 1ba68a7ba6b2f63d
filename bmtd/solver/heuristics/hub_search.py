"""The search for designs of one topology: over hub sets, with a search over routes on each."""

import time
from collections.abc import Callable, Sequence

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.solver.heuristics.pool import Hubs, Pool
from bmtd.solver.heuristics.route_search import RouteSearch

BLENDING, SHAKING = 0.3, 0.15  # shares of the long runs; the rest anneal
AFRESH = 0.7  # the share of those that start from the cheapest routes
STEPS_A_RUN = 5e5  # of the annealer, with up to 128 scenarios: about half a second
POLISH_SHARE = 0.08  # of the time in the tree goes to its suggestions


class HubSearch:
    def __init__(self, pool: Pool, routes_on: Callable[[Hubs], RouteSearch]) -> None:
        self.pool, self.problem, self.routes_on = pool, pool.problem, routes_on
        self.rng = np.random.default_rng(0)
        self._steps = STEPS_A_RUN
        self._walks: dict[Hubs, tuple[float, Design]] = {}  # where shaking stands
        self._credit, self._clock = 0.0, 0.0  # seconds that suggestions may take, and when it last grew

    def begin(self, seed: int, seconds: float) -> None:
        """Start a task of about this length."""
        self.rng, self._clock = np.random.default_rng(seed), time.monotonic()
        self._steps = STEPS_A_RUN * min(2 * seconds, 1.0)

    def search(self, given: Sequence[Design], until: float) -> None:
        """Anneal from these designs, the best first: on their own hubs and on neighbouring sets."""
        pool, starts, first = self.pool, [*given], True
        while first or time.monotonic() < until:
            nearest = pool.nearest_miss[1] if pool.score == np.inf else None
            choices: list[Design | None] = [*[nearest] * (3 if nearest else 0), *starts] or [None]
            start = choices[0 if first else int(len(choices) * self.rng.random() ** 3)]
            hubs = legal_hubs(self.problem, tuple(start.capacity) if start else (), self.rng)
            if not first and self._by_chance(0.4):
                hubs = neighbouring_hubs(self.problem, hubs, self.rng)
            if not hubs:
                return
            before, first = pool.score, False
            if self._deserves_time(hubs):
                design = self._long_run(hubs, start, until)
            else:
                design = self._anneal(hubs, start, 60, self._heat())
            if design and pool.score < before:
                starts.insert(0, design)

    def try_hubs(self, hubs: Hubs) -> None:
        """Take a short look at a hub set that a bound suggests, if there is time for it."""
        if hubs not in self.pool.tried and self._has_credit():
            self._anneal(hubs, None, 20, 0.1)
            self._charge()

    def polish(self, hubs: Hubs, hint: Callable[[], tuple[Floats, Ints] | None]) -> None:
        """Anneal from a relaxation's solution, if there is time for it."""
        if self._has_credit() and (start := hint()) is not None:
            heat = 10 ** self.rng.uniform(-1.7, -0.7)
            self.pool.offer(self.routes_on(hubs).improve(*start, self._affordable(30), heat, self.rng))
            self._charge()

    def _has_credit(self) -> bool:
        now = time.monotonic()
        self._credit, self._clock = self._credit + POLISH_SHARE * (now - self._clock), now
        return self._credit > 0

    def _charge(self) -> None:
        now = time.monotonic()
        self._credit, self._clock = self._credit - min(now - self._clock, 2.0), now  # longer is compiling

    def _long_run(self, hubs: Hubs, start: Design | None, until: float) -> Design | None:
        elite, draw, routes = self.pool.elite.get(hubs, []), self.rng.random(), self.routes_on(hubs)
        if len(elite) > 3 and draw < BLENDING:
            parents = [elite[i][1] for i in self.rng.permutation(len(elite))[: self.rng.integers(2, 5)]]
            self.pool.offer(design := routes.blend(parents, self._affordable(600), self.rng))
            return design
        own = start and start.topology is routes.topology and start.capacity.keys() == set(hubs)
        if start and own and self.pool.score < np.inf and draw < BLENDING + SHAKING:
            return self._shake(hubs, start, until)
        sweeps = 10 ** self.rng.uniform(3, 3.7)
        return self._anneal(hubs, None if self._by_chance(AFRESH) else start, sweeps, self._heat())

    def _deserves_time(self, hubs: Hubs) -> bool:
        """The hub set that has done best so far always does, and the others ever more seldom."""
        tried = self.pool.tried
        return hubs in tried and self._by_chance((1 + sum(s < tried[hubs] for s in tried.values())) ** -1.5)

    def _by_chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def _heat(self) -> float:
        return float(10 ** (self.rng.random() ** 2 - 0.9))

    def _shake(self, hubs: Hubs, design: Design, until: float) -> Design:
        """Shake a design again and again, moving on to any that is better or only a little worse."""
        routes, best = self.routes_on(hubs), self.pool.offer(design)
        score, current = self._walks.get(hubs, (np.inf, design))
        if score > best + 4 * routes.land.unit:
            score, current = best, design
        for _ in range(6):
            trial = routes.shake(current, self._affordable(self.rng.uniform(100, 500)), self.rng)
            value = self.pool.offer(trial)
            if value <= score + routes.land.unit * self.rng.exponential():
                self._walks[hubs] = score, current = value, trial
            if value < best:
                design, best = trial, value
            if time.monotonic() > until:
                break
        return design

    def _affordable(self, sweeps: float) -> float:
        size = len(self.problem.pairs[0]) * np.clip(len(self.problem.scenarios) / 128, 1, 4)
        return float(min(sweeps, max(self._steps / size, 10)))

    def _anneal(self, hubs: Hubs, start: Design | None, sweeps: float, heat: float) -> Design | None:
        self.pool.tried.setdefault(hubs, np.inf)
        routes = self.routes_on(hubs)
        self.pool.offer(
            design := routes.improve(*routes.start_from(start), self._affordable(sweeps), heat, self.rng)
        )
        return design


def legal_hubs(problem: Problem, wanted: Hubs, rng: np.random.Generator) -> Hubs:
    """Return a set of hubs near `wanted` that obeys the number of hubs and the requirements if any does."""
    fewest, most = max(problem.hub_range[0], 1), problem.hub_range[1]
    free = [
        hub for hub in problem.network.candidates if hub not in problem.forced_open | problem.forced_closed
    ]
    liked = [hub for hub in wanted if hub in free]
    ranked = [
        *problem.forced_open,
        *rng.permutation(liked),
        *rng.permutation([h for h in free if h not in liked]),
    ]
    count = int(np.clip(len(problem.forced_open) + len(liked), fewest, most))
    return tuple(sorted(int(hub) for hub in ranked[:count]))


def neighbouring_hubs(problem: Problem, hubs: Hubs, rng: np.random.Generator) -> Hubs:
    """Add a hub, drop one, or swap one for a candidate that is likely to be near it."""
    others = [
        hub for hub in problem.network.candidates if hub not in hubs and hub not in problem.forced_closed
    ]
    fewest, most = problem.hub_range
    kept, draw = list(hubs), rng.random()
    if others and (not kept or (draw < 0.25 and len(hubs) < most)):
        kept.append(others[rng.integers(len(others))])
    elif kept:
        dropped = kept.pop(rng.integers(len(kept)))
        if others and not (draw > 0.8 and len(hubs) > max(fewest, 1)):
            others.sort(key=lambda hub: problem.network.distances[dropped, hub])
            kept.append(others[int(len(others) * rng.random() ** 2)])
    return legal_hubs(problem, tuple(kept), rng)
