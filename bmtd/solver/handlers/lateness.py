"""Whether a scenario's latest arrival is after the service target."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.settings import threshold
from bmtd.formulation.propagation import ROUNDING
from bmtd.solver.handlers.base import Budget, Handler, flag_splits
from bmtd.solver.handlers.cuts import VIOLATED, Cuts
from bmtd.solver.handlers.domain import Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.handlers.staircase import Staircases
from bmtd.solver.search.branching import Split


class Lateness(Handler):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._late = self.program.column["late"]
        self._target = threshold(self.program.problem.settings.risk.service_target) * (1 + ROUNDING)

    def limits(self, domain: Domain) -> tuple[Floats, Floats]:
        """See `Arrival._limits`. A scenario that is late at the least hold times is late."""
        domain.lower[self._late[domain.soonest > self._target]] = 1.0
        low, high = domain.lower[self._late], domain.upper[self._late]
        return np.where(high == 0, self._target, np.inf), np.where(low == 0, self._target, np.inf)

    def price_of(self, arrival: Floats, domain: Domain, budget: Budget) -> Floats:
        """Return the reduced costs of the scenarios that arrivals by (route, scenario) make late."""
        price = np.maximum(budget.reduced[self._late], 0.0) * (domain.lower[self._late] == 0)
        return (arrival > self._target) @ price

    def separate(self, point: Point) -> Iterator[Cuts]:
        if (stairs := self._staircases(point)) is None:
            return
        columns = self._late[stairs.scenario]
        broken, on_time = stairs.value > VIOLATED, point.domain.upper[columns] == 0
        worst = np.argsort(-stairs.value * on_time)[: self.params.late_groups]
        for chosen in (np.flatnonzero(broken & ~on_time), worst[(broken & on_time)[worst]]):
            if len(chosen):
                yield stairs.minorants(chosen).below(
                    self.data, columns[chosen, None], self.params.late_groups
                )

    def worth(self, point: Point, price: Floats) -> float:
        if (stairs := self._staircases(point)) is None:
            return 0.0
        return float(price[self._late[stairs.scenario]] @ np.clip(stairs.value, 0, 1))

    def splits(self, point: Point, price: Floats) -> Iterator[Split]:
        if (stairs := self._staircases(point)) is not None:
            yield from flag_splits("lateness", point.domain, self._late[stairs.scenario], stairs.value, price)

    def _staircases(self, point: Point) -> Staircases | None:
        if self not in point.known:
            point.known[self] = self._of_doubtful(point)
        return cast(Staircases | None, point.known[self])

    def _of_doubtful(self, point: Point) -> Staircases | None:
        support = point.support
        latest = ((support.arrival > self._target) & (support.share > 0)[:, :, None]).any(axis=(0, 1))
        latest |= (point.domain.slowest + point.wait > self._target).any(axis=0)
        scenario = np.flatnonzero(latest & (point.domain.lower[self._late] == 0))
        return (
            Staircases(point, scenario, self._target, self.params.critical, late=True)
            if len(scenario)
            else None
        )
