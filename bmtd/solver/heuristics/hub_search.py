"""The search for designs of one topology: over hub sets, with a search over routes on each."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.hub_ranking import HubRanking
from bmtd.solver.heuristics.hub_swaps import HubSwaps
from bmtd.solver.heuristics.neighbours import legal_hubs, neighbouring_hubs
from bmtd.solver.heuristics.route_search import RouteSearch
from bmtd.solver.heuristics.smoothing import Schedule
from bmtd.solver.hub_set import Pairs
from bmtd.solver.search.pool import Hubs, Pool
from bmtd.solver.search.tree import Heuristics

QUICK = Schedule(rounds=8, softest=20.0, noise=0.0, tail_factor=2.0, reach=0.05)


@dataclass(frozen=True)
class HubSearchParams:
    # Shares of the time for screening, refining and annealing:
    shares: tuple[float, ...] = (0.3, 0.2, 0.5)  # where annealing is thorough,
    early: tuple[float, ...] = (0.8, 0.15, 0.05)  # else at first,
    late: tuple[float, ...] = (0.25, 0.3, 0.45)  # and once
    settled: float = 2.5  # so many hub sets have been screened for each candidate
    blending: float = 0.3  # the share of the annealing runs that blend designs,
    shaking: float = 0.15  # and that shake one
    afresh: float = 0.6  # the share of the others that forget their start,
    thorough: float = 400  # if they can afford so many moves a pair
    vehicle_heat: tuple[float, float] = (0.25, 1.0)  # colder runs cannot empty a vehicle, or fill a new one
    polish_share: float = 0.08  # of the time in the tree goes to its suggestions
    inheriting: float = 0.7  # the share of the screenings that start from the design on the set they vary
    narrow: float = 0.45  # the chance of drawing the best hub set, and each next one if not,
    broad: float = 0.2  # and the same for refining
    restarts: int = 3  # of hub swaps, in a task
    rivals: int = 24  # neighbouring hub sets, of which the one with the best prospects is screened
    blind: float = 0.35  # the share of the later screenings with only two, which correct the ranking


class HubSearch(Heuristics):
    params = HubSearchParams()

    def __init__(
        self, pool: Pool, pairs: Pairs, topology: Topology, routes_on: Callable[[Hubs], RouteSearch]
    ) -> None:
        self._switches, self._swaps = pairs.switches, HubSwaps(pairs, topology)
        self._ranking = HubRanking(pool.problem.network.candidates, self._swaps.estimate)
        self.pool, self.problem, self.topology, self.routes_on = pool, pool.problem, topology, routes_on
        self.rng, self._seconds = np.random.default_rng(0), 0.5  # of a long annealing run
        self._steps_a_second = 1e6 / (1 + self.problem.pair_demand.size / 1e5)
        self._spent = np.zeros(3)  # seconds, over the share of the time
        self._suggested: dict[Hubs, None] = {}
        self._descents: list[float] = []  # the best few scores before any annealing
        self._given: set[int] = set()
        self._walks: dict[Hubs, tuple[float, Design]] = {}  # where shaking stands
        self._credit = self._clock = 0.0  # seconds that suggestions may take, and when that last grew

    def begin(self, seed: int, seconds: float) -> None:
        """Start a task of about this length."""
        self.rng, self._seconds, self._clock = np.random.default_rng(seed), seconds, time.monotonic()
        # A task can be dealt before the last reply has arrived, and so know less than this worker.
        known = (elite[0] for elite in self.pool.elite.values())
        score, design = min(known, key=lambda each: each[0], default=(np.inf, None))
        if score < self.pool.score:
            self.pool.offer(design)

    def search(self, starts: Sequence[Design], until: float) -> None:
        """Look on the hubs of these designs, the best first, and on the sets around the best so far."""
        if not (anywhere := legal_hubs(self.problem, (), self.rng)):
            return
        if not starts and not self.pool.tried:
            self._suggested[anywhere] = None
        for design in reversed(starts):
            self._suggested[legal_hubs(self.problem, tuple(design.capacity), self.rng)] = None
            if design.topology is self.topology and hash(design.key) not in self._given:
                self._given.add(hash(design.key))
                self.pool.offer(design)
        candidates = self.problem.network.candidates
        for _ in range(self.params.restarts):
            if (best := self._swaps.record_from(legal_hubs(self.problem, candidates, self.rng))) is not None:
                self.pool.offer(best)
                self._suggested[tuple(sorted(best.capacity))] = None
        while True:
            started, kind = time.monotonic(), int(self._spent.argmin())
            if kind == 0 and (found := self._unscreened()) is not None:
                self._descend(*found, QUICK)
            elif kind == 1:
                self._refine(self._promising(self.params.broad))
            else:
                self._seconds = max(until - started, min(self._seconds, 0.5))
                self._long_run(self._promising(), until)
            seconds = min(time.monotonic() - started, 5.0 + self._seconds)  # longer is compiling
            self._spent[kind] += seconds / self._shares[kind]
            if time.monotonic() >= until and (self._spent.all() or not self._thorough):
                return

    def try_hubs(self, hubs: Hubs) -> None:
        """Take a short look at a hub set that a bound suggests, if there is time for it."""
        if (found := self._swaps.record_from(hubs)) is not None:
            self.pool.offer(found)
        if hubs not in self.pool.screened and self._has_credit():
            self._descend(hubs, None, QUICK)
            self._charge()

    def polish(self, hubs: Hubs, hint: Callable[[], tuple[Floats, Ints]]) -> None:
        """Anneal from a relaxation's solution, if there is time for it."""
        if self._switches.polishing and self._has_credit():
            self._anneal(hubs, hint(), 30, 10 ** self.rng.uniform(-1.7, -0.7))
            self._charge()

    def _has_credit(self) -> bool:
        now = time.monotonic()
        self._credit, self._clock = self._credit + self.params.polish_share * (now - self._clock), now
        return self._credit > 0

    def _charge(self) -> None:
        now = time.monotonic()
        self._credit, self._clock = self._credit - min(now - self._clock, 5.0), now

    def _unscreened(self) -> tuple[Hubs, Design | None] | None:
        while self._suggested:
            if (hubs := self._suggested.popitem()[0]) not in self.pool.screened:
                return hubs, None
        pool, parents = self.pool, [self._promising() for _ in range(self.params.rivals)]
        drawn = {neighbouring_hubs(self.problem, parent, self.rng): parent for parent in parents}
        if not (rivals := [hubs for hubs in drawn if hubs not in pool.screened]):
            return None
        if len(pool.screened) > len(self.problem.network.candidates) and self._by_chance(self.params.blind):
            rivals = rivals[:2]
        # The regression knows little of other numbers of hubs, so those get a share of their own.
        count = len(self._promising() if self._by_chance(0.6) else rivals[0])
        rivals = [hubs for hubs in rivals if len(hubs) == count] or rivals
        hubs = self._ranking.best(rivals, pool.screenings()) if self._switches.hub_ranking else rivals[0]
        return hubs, self._best_on(drawn[hubs]) if self._by_chance(self.params.inheriting) else None

    def _promising(self, focus: float | None = None) -> Hubs:
        """Draw a hub set: mostly the best so far, and the others ever more seldom."""
        pool, nearest = self.pool, self.pool.nearest_miss[1]
        if pool.score == np.inf and nearest and nearest.capacity and self._by_chance(0.6):
            return tuple(sorted(nearest.capacity))
        ranked = sorted(filter(None, pool.tried), key=lambda hubs: (pool.tried[hubs], self.rng.random()))
        if not ranked:
            return legal_hubs(self.problem, (), self.rng)
        return ranked[(int(self.rng.geometric(focus or self.params.narrow)) - 1) % len(ranked)]

    def _best_on(self, hubs: Hubs) -> Design | None:
        return self.pool.elite[hubs][0][1] if hubs in self.pool.elite else self.pool.nearest_miss[1]

    def _refine(self, hubs: Hubs) -> None:
        rng, hub = self.rng, int(self.rng.integers(len(hubs)))
        level = hub, int(rng.integers(len(self.problem.levels[hubs[hub]]) or 1))
        schedule = Schedule(
            rounds=int(rng.integers(8, 25)),
            softest=10 ** rng.uniform(0.9, 2),
            noise=8 * rng.random() ** 2,
            tail_factor=30 ** (rng.random() ** 2),
            reach=0.25 * rng.random() ** 2,
            level=level if self._by_chance(0.4) else None,
        )
        start = self._best_on(self._promising()) if self._by_chance(0.5) else None
        self._descend(hubs, start, schedule)

    def _descend(self, hubs: Hubs, start: Design | None, schedule: Schedule) -> None:
        """Anneal afterwards if the design is among the best, or if descent is blind to some of the terms."""
        routes = self.routes_on(hubs)
        self.pool.note_screened({hubs: np.inf})
        score = self.pool.offer(design := routes.descend(start, schedule, self.rng))
        if design and start and score < np.inf and design.key == start.key:
            return
        self._descents = sorted({*self._descents, score})[:3]
        if design and self.problem.settings.vehicles:
            self._anneal(hubs, routes.start_from(design), 100, self.rng.uniform(*self.params.vehicle_heat))
        elif design and (score in self._descents or score == np.inf):
            heat = 10 ** self.rng.uniform(-1.7, -1 if score < np.inf else -0.3)
            self._anneal(hubs, routes.start_from(design), 40 if self._thorough else 20, heat)

    def _long_run(self, hubs: Hubs, until: float) -> None:
        elite, draw, routes = self.pool.elite.get(hubs, []), self.rng.random(), self.routes_on(hubs)
        thorough = self._thorough
        if self._switches.blending and len(elite) > 3 and draw < self.params.blending:
            parents = [elite[i][1] for i in self.rng.permutation(len(elite))[: self.rng.integers(2, 5)]]
            self.pool.offer(routes.blend(parents, self._affordable(600), self.rng))
        elif self.problem.settings.vehicles:
            self._seconds, seconds = 2 * self._seconds, self._seconds
            self._anneal(
                hubs,
                routes.start_from(self._best_on(hubs)),
                1000,
                self.rng.uniform(*self.params.vehicle_heat),
            )
            self._seconds = seconds
        elif (
            self._switches.shaking
            and elite
            and thorough
            and draw < self.params.blending + self.params.shaking
        ):
            self._shake(hubs, *elite[0], until)
        else:
            start = None if thorough and self._by_chance(self.params.afresh) else self._best_on(hubs)
            heat = 10 ** (self.rng.random() ** 2 - 0.9 if thorough else self.rng.uniform(-2, -0.7))
            self._anneal(hubs, routes.start_from(start), 10 ** self.rng.uniform(3, 3.7), heat)

    def _shake(self, hubs: Hubs, best: float, design: Design, until: float) -> None:
        """Shake a design again and again, moving on to any that is better or only a little worse."""
        routes = self.routes_on(hubs)
        score, current = self._walks.get(hubs, (np.inf, design))
        if score > best + 4 * routes.land.unit:
            score, current = best, design
        for _ in range(6):
            trial = routes.shake(current, self._affordable(self.rng.uniform(100, 500)), self.rng)
            value = self.pool.offer(trial)
            if value <= score + routes.land.unit * self.rng.exponential():
                self._walks[hubs] = score, current = value, trial
            if time.monotonic() > until:
                break

    def _anneal(self, hubs: Hubs, start: tuple[Floats, Ints], sweeps: float, heat: float) -> None:
        routes, sweeps, started = self.routes_on(hubs), self._affordable(sweeps), time.monotonic()
        design = routes.improve(*start, sweeps, heat, self.rng)
        if (seconds := time.monotonic() - started) > 0.3 * self._seconds:
            speed = (sweeps * len(start[0]) + 200) / (seconds + 1e-9) / self._steps_a_second
            self._steps_a_second *= float(np.clip(speed, 0.5, 2) ** 0.5)
        self.pool.offer(design)

    def _affordable(self, sweeps: float) -> float:
        return min(sweeps, max(self._seconds * self._steps_a_second / len(self.problem.pairs[0]), 3.0))

    @property
    def _shares(self) -> Floats:
        if self._thorough or self.problem.settings.vehicles:
            return np.array(self.params.shares)
        done = min(
            len(self.pool.screened) / (self.params.settled * len(self.problem.network.candidates)), 1.0
        )
        return np.array(self.params.early) + np.subtract(self.params.late, self.params.early) * done**2

    @property
    def _thorough(self) -> bool:
        return 0.5 * self._steps_a_second >= self.params.thorough * len(self.problem.pairs[0])

    def _by_chance(self, probability: float) -> bool:
        return self.rng.random() < probability
