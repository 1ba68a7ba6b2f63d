"""Each scenario's latest arrival: its lower bound, and what an upper limit rules out."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.handlers.base import Budget, Handler
from bmtd.solver.handlers.congestion import cap_holds, grouped_and_single
from bmtd.solver.handlers.cuts import VIOLATED, Cuts
from bmtd.solver.handlers.cvar import Cvar
from bmtd.solver.handlers.domain import HIGH, LOW, Data, Domain
from bmtd.solver.handlers.lateness import Lateness
from bmtd.solver.handlers.point import Point
from bmtd.solver.handlers.staircase import Staircases


class Arrival(Handler):
    """It serves the CVaR and lateness, and has cuts of its own where the model has `latest_arrival`."""

    def __init__(self, data: Data, cvar: Cvar | None, lateness: Lateness | None) -> None:
        super().__init__(data)
        self._cvar, self._lateness, self._column = cvar, lateness, self.program.column.get("latest_arrival")

    def propagate(self, domain: Domain, budget: Budget) -> bool:
        """No pair arrives before its quickest route does at the least hold times."""
        data, allowed = self.data, self.program.by_route(domain.upper)
        settled = np.flatnonzero(domain.timed & (allowed.sum(axis=1) == 1))
        choice, domain.timed[settled] = allowed[settled].argmax(axis=1), False
        for route in set(choice.tolist()):
            hours = data.hours[settled[choice == route], route].max(axis=0)
            np.maximum(domain.slowest[route], hours, out=domain.slowest[route])
        least, most = data.passes @ domain.hold
        np.maximum(domain.soonest, (domain.slowest + least).max(axis=0), out=domain.soonest)
        latest, level = self._limits(domain)
        pair, route = np.nonzero(allowed * domain.timed[:, None])
        if len(pair):
            hours, firsts = data.hours[pair, route], np.flatnonzero(np.diff(pair, prepend=-1))
            arrival, price = hours + least[route], self.program.by_route(budget.reduced)[pair, route]
            if self._lateness:
                price = price + self._lateness.price_of(arrival, domain, budget)
            slow = (arrival > latest).any(axis=1) | (price > budget.gap)
            allowed[pair[slow], route[slow]], arrival[slow] = 0.0, np.inf
            np.maximum(domain.soonest, np.minimum.reduceat(arrival, firsts).max(axis=0), out=domain.soonest)
            if domain.soonest.max() == np.inf:
                return False
            matters = (hours + most[route] > np.maximum(level, domain.soonest)).any(axis=1) & ~slow
            domain.timed[pair[firsts]] = np.logical_or.reduceat(matters, firsts)
            latest, _ = self._limits(domain)
        if (domain.soonest > latest).any():
            return False
        if (domain.slowest + most > latest).any():  # the routes that are settled cap their hubs' hold times
            spare = np.where(data.passes.T[:, :, None] > 0, latest - domain.slowest - least, np.inf)
            cap_holds(data, domain, domain.hold[LOW] * (1 + 1e-9) + spare.min(axis=1))
            domain.hold[HIGH] = data.hold(domain.utilisation[HIGH, :, :-1])
        return True

    def separate(self, point: Point) -> Iterator[Cuts]:
        if self._column is not None:
            stairs = self._staircases(point)
            short = stairs.value - point.x[self._column]
            broken = np.flatnonzero(short > VIOLATED)
            yield from grouped_and_single(self, stairs.minorants(broken), self._column[broken], short[broken])

    def worth(self, point: Point, price: Floats) -> float:
        if self._column is None:
            return 0.0
        return float(price[self._column] @ self._staircases(point).value)

    def _staircases(self, point: Point) -> Staircases:
        return Staircases(point, np.arange(len(self.data.probability)), 0.0, self.params.critical)

    def _limits(self, domain: Domain) -> tuple[Floats, Floats]:
        """Pass the lower bounds on to the columns. Return the latest arrivals, and the first that matter."""
        latest, level = np.full((2, len(domain.soonest)), np.inf)
        if self._column is not None:
            domain.at_least(self._column, domain.soonest * (1 - 1e-9))
            latest, level = domain.upper[self._column], np.zeros(len(level))
        for term in (self._cvar, self._lateness):
            if term:
                own = term.limits(domain)
                latest, level = np.minimum(latest, own[0]), np.minimum(level, own[1])
        return latest * (1 + 1e-11), level
