"""The CVaR of the latest arrival: each scenario's excess is at least its arrival less the value at risk."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.settings import threshold
from bmtd.solver.handlers.base import Handler
from bmtd.solver.handlers.cuts import Cuts
from bmtd.solver.handlers.domain import Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.handlers.staircase import Staircases
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.search.branching import Split


class Cvar(Handler):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._z, self._excess = int(self.program.column["value_at_risk"][0]), self.program.column["excess"]
        risk = self.program.problem.settings.risk
        self._share = data.probability / (1 - risk.alpha)  # of the tail
        self._limit = threshold(risk.max_cvar) * (1 + 1e-9)

    def limits(self, domain: Domain) -> tuple[Floats, float]:
        """See `Arrival._limits`. The value at risk is no lower than at the arrivals' lower bounds."""
        z, soonest, share = self._z, domain.soonest, self._share
        quantile = _quantile(soonest, share, 1.0)
        low = domain.lower[z] = max(domain.lower[z], quantile * (1 - 1e-11))
        latest = domain.upper[z] + domain.upper[self._excess]
        if self._limit < np.inf:
            best = max(low, quantile)  # not `low`: a small tail would magnify its room for rounding
            broken = best + share @ np.maximum(soonest - best, 0.0) > self._limit
            latest = np.minimum(
                latest, -1.0 if broken else low + (self._limit - low) / np.clip(share, 1e-300, 1)
            )
        return latest, float(low)

    def separate(self, point: Point) -> Iterator[Cuts]:
        """Each excess is at least 0 too, so the sum over any of a group's scenarios is a valid cut."""
        stairs = self._staircases(point, point.domain.lower[self._z])
        covered = _quantile(stairs.value, self._share[stairs.scenario], self.params.tail_cover)
        chosen = np.flatnonzero(stairs.value > max(point.x[self._z], covered * (1 - 1e-9)))
        columns = np.column_stack([self._excess[stairs.scenario[chosen]], np.full(len(chosen), self._z)])
        yield stairs.minorants(chosen).below(self.data, columns, self.params.tail_groups)

    def worth(self, point: Point, price: Floats) -> float:
        return self._per_hour(price) * self._cvar(point, point.domain.lower[self._z])

    def splits(self, point: Point, price: Floats) -> Iterator[Split]:
        """A higher lower bound on the value at risk raises the base of every staircase."""
        low, now = point.domain.lower[self._z], point.x[self._z]
        if now - low > self.params.narrow * now:
            gain = self._per_hour(price) * (self._cvar(point, now) - self._cvar(point, low))
            decision = Decision(Kind.VARIABLE, self._z, 0, float(now - 0.2 * (now - low)), 1)
            yield Split("value at risk", gain, decision)

    def _per_hour(self, price: Floats) -> float:
        return float(price[self._z])

    def _cvar(self, point: Point, least: float) -> float:
        if (self, least) not in point.known:
            stairs = self._staircases(point, least)
            level = _quantile(stairs.value, share := self._share[stairs.scenario], 1.0)
            point.known[self, least] = level + share @ np.maximum(stairs.value - level, 0.0)
        return float(point.known[self, least])

    def _staircases(self, point: Point, least: float) -> Staircases:
        support = point.support
        latest = (support.share[:, None] @ support.arrival).max(axis=(0, 1), initial=0.0)
        latest = np.maximum(
            latest, np.maximum((point.domain.slowest + point.wait).max(axis=0), point.domain.soonest)
        )
        scenario = np.flatnonzero(latest >= _quantile(latest, self._share, self.params.tail_candidates))
        return Staircases(point, scenario, least, self.params.critical)


def _quantile(values: Floats, share: Floats, total: float) -> float:
    """Return the largest value such that those at or above it have this total share; else the least."""
    order = np.argsort(-values)
    place = int(share[order].cumsum().searchsorted(total * (1 - 1e-12)))
    return float(values[order[min(place, len(order) - 1)]])
