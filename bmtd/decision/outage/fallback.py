"""The search for an outage's fallback. Programs propose routes and bound them, and the evaluator decides."""

import threading
import time
from dataclasses import dataclass

import numpy as np

from bmtd.core.settings import threshold
from bmtd.decision.outage.day import Day, Outage
from bmtd.decision.outage.descent import bundled, descend
from bmtd.decision.outage.options import Options
from bmtd.decision.outage.program import Goal, Program, is_congested

_MOST_CONGESTED = 5_000  # binary variables for lateness; an exact program with more gets nowhere
_LATE_PRICES = (0.0, 0.25, 1.0, 4.0)  # of a late parcel, in units of sending one direct
_LATE_MARGIN = 1e-6  # parcels


@dataclass(frozen=True, eq=False)
class Fallback:
    """The cheapest routing found that meets `min_on_time_share`, or else the one with the most on time."""

    outage: Outage
    day: Day
    bound: float  # on the extra cost of any routing that is as punctual; −inf if there is none yet
    proven: bool


def find_fallback(outage: Outage, tolerance: float, deadline: float, stop: threading.Event) -> Fallback:
    """`tolerance` is a share of an ordinary day's cost."""
    if len(outage.routes) == 1 or not len(outage.displaced):
        return Fallback(outage, outage.direct, outage.direct.extra_cost, True)
    if stop.is_set() or time.monotonic() >= deadline:
        return Fallback(outage, outage.direct, -np.inf, False)
    search, is_punctual = _Search(outage, stop), True
    search.start(deadline)
    if search.best.shortfall:
        halfway = (time.monotonic() + deadline) / 2
        floor = search.minimise("late", _LATE_MARGIN, halfway)
        is_punctual = search.is_done("late", floor + _LATE_MARGIN)
    margin = tolerance * max(1.0, outage.usual.metrics.expected_cost)
    floor = search.minimise("cost", margin, deadline)
    proven = is_punctual and search.is_done("cost", floor + margin)
    return Fallback(outage, search.best, float(min(floor, search.best.extra_cost)), bool(proven))


class _Search:
    def __init__(self, outage: Outage, stop: threading.Event) -> None:
        self._outage, self._options, self._stop, self.best = outage, Options(outage), stop, outage.direct
        problem = outage.problem
        self._parcels = float(problem.pair_demand.sum(axis=0) @ problem.scenarios.weights)

    def start(self, deadline: float) -> None:
        """Find good routings at once, where the programs may take long."""
        for choice in bundled(self._options) if self._options.whole_spot else ():
            if time.monotonic() < deadline:
                self._improve(self._outage.day(choice))

    def is_done(self, goal: Goal, good_enough: float) -> bool:
        if goal == "cost":
            return self.best.extra_cost <= good_enough
        return not self.best.shortfall or self._late(self.best.on_time_share) <= good_enough

    def minimise(self, goal: Goal, margin: float, deadline: float) -> float:
        """Improve `best`, first by the plain program and then by the exact one. Return a lower bound."""
        options, floor = self._options, -np.inf
        congested = int(is_congested(options).sum())
        refines = (congested or options.whole_spot) and congested <= _MOST_CONGESTED
        for exact in (False, True) if refines else (False,):
            program, tried = Program(options, self._stop, exact=exact), set()
            program.add_tangents(self.best)
            while not self._stop.is_set() and (seconds := deadline - time.monotonic()) > 0:
                choice, bound = program.minimise(goal, self._most_late(goal), margin / 10, seconds)
                floor = max(floor, bound)
                if choice is None or choice.tobytes() in tried:
                    break
                tried.add(choice.tobytes())
                self._offer(day := self._outage.day(choice))
                if not self.is_done(goal, floor + margin):
                    self._improve(day)
                if self.is_done(goal, floor + margin):
                    return floor
                if not exact:
                    break
                program.add_tangents(day)
        return floor

    def _late(self, share: float | None) -> float:
        return self._parcels * (1 - (share or 0.0))

    def _most_late(self, goal: Goal) -> float:
        required = self._outage.problem.settings.risk.min_on_time_share
        if goal == "late" or required is None:
            return np.inf
        return threshold(self._late(required - self.best.shortfall)) + _LATE_MARGIN

    def _offer(self, day: Day) -> None:
        self.best = min(self.best, day, key=lambda each: each.rank)

    def _improve(self, day: Day) -> None:
        """Descend from a routing, at a rising price of lateness for as long as it misses the promise."""
        outage, options = self._outage, self._options
        direct = options.cost[outage.displaced].sum() / (
            options.demand[outage.displaced].mean(axis=1).sum() or 1
        )
        for fine in _LATE_PRICES:
            price = outage.problem.settings.costs.late_parcel + fine * direct
            self._offer(day := outage.day(descend(options, day.choice, day.evaluation.hold, price)))
            if not day.shortfall:
                break
        if day.shortfall or outage.problem.settings.costs.late_parcel:
            self._relieve(day)

    def _relieve(self, day: Day) -> None:
        """Take load off the hubs, which the program may have underrated: the cheapest pairs go direct."""
        outage, options = self._outage, self._options
        through = np.flatnonzero(day.choice)
        pairs = outage.displaced[through]
        per_parcel = options.cost[pairs] / np.maximum(options.demand[pairs].mean(axis=1), 1e-12)
        order = through[np.argsort(per_parcel, kind="stable")]
        fewest, most = 0, len(order)
        while most - fewest > 1:  # a bisection for the fewest that keep the promise, or that pay
            choice, middle = day.choice.copy(), (fewest + most) // 2
            choice[order[:middle]] = 0
            self._offer(relieved := outage.day(choice))
            fewest, most = (middle, most) if relieved.shortfall else (fewest, middle)
