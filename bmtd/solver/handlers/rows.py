"""The model's own rows and its whole numbers, whatever they mean."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.handlers.base import Budget, Handler
from bmtd.solver.handlers.domain import Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.search.branching import Split, of_pair, route_traits

FRACTIONAL = 1e-5
PROPOSED = 6  # splits of each family


class Rows(Handler):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        matrix, self.traits = self.program.matrix, route_traits(self.program.table)
        self._row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))  # by entry
        self._column, self._value = matrix.indices.astype(np.int64), matrix.data
        self._rises = self._value > 0
        self._whole = np.flatnonzero(self.program.integer[self.program.zero :]) + self.program.zero

    def apply(self, domain: Domain, decision: Decision) -> None:
        kind, i, j, value, side = decision
        if kind == Kind.ROUTES:
            self.program.by_route(domain.upper)[i, self.traits[j] != side] = 0.0
        elif kind == Kind.LEVEL:
            domain.upper[self.data.level[i, :j] if side else self.data.level[i, j:]] = 0.0
        elif kind == Kind.VARIABLE and side:
            domain.lower[i] = max(domain.lower[i], value + self.program.integer[i])
        elif kind == Kind.VARIABLE:
            domain.upper[i] = min(domain.upper[i], value)

    def fix_by_reduced_costs(self, domain: Domain, budget: Budget) -> None:
        """It comes first in a propagation, while the bounds are those that the reduced costs count from."""
        lower, upper, reduced = domain.lower, domain.upper, budget.reduced
        tight = np.flatnonzero(np.abs(reduced) * (upper - lower) > budget.gap)
        self._limit(domain, tight, budget.gap / np.abs(reduced[tight]), reduced[tight] < 0)

    def propagate(self, domain: Domain, budget: Budget) -> bool:
        """In a row, no term falls further below its highest value than the row has to spare."""
        lower, upper, column, rhs = domain.lower, domain.upper, self._column, self.program.rhs
        for _ in range(4):
            allowed = self.program.by_route(upper)
            left = allowed.sum(axis=1, keepdims=True)
            self.program.by_route(lower)[:] += (allowed - self.program.by_route(lower)) * (left == 1)
            if not left.all() or (lower > upper).any():
                return False
            low, high = lower[column], upper[column]
            most = self._value * np.where(self._rises, high, low)
            spare = np.bincount(self._row, most + 1e-11 * np.abs(most), len(rhs)) - rhs
            if (spare < 0).any():
                return False
            reach = spare[self._row] / np.abs(self._value)
            tight = np.flatnonzero(
                reach < (high - low) * np.where(self.program.integer[column], 0.99999, 0.9)
            )
            if not len(tight):
                break
            self._limit(domain, column[tight], reach[tight], self._rises[tight])
        return bool((lower <= upper).all() and self.program.by_route(upper).any(axis=1).all())

    def splits(self, point: Point, price: Floats) -> Iterator[Split]:
        """Split a level or another whole number. Routes have `route_splits`."""
        domain, data = point.domain, self.data
        for hub in np.flatnonzero(domain.left.sum(axis=1) > 1).tolist():
            left = np.flatnonzero(domain.left[hub])
            cost, above = price[data.level[hub, left]], point.level[hub, left][::-1].cumsum()[::-1]
            place = max(int((above > 0.5).sum()) - 1, 1)
            estimate = np.abs(cost[-1] - cost @ point.level[hub, left]) + 1e-3 * np.ptp(cost)
            decision = Decision(Kind.LEVEL, hub, int(left[place]), 0.0, int(above[place] > 0.5))
            yield Split("level", float(estimate), decision)
        x = point.x[self._whole]
        doubt = np.abs(x - x.round()) * (domain.lower[self._whole] < domain.upper[self._whole])
        estimate = doubt * (doubt > FRACTIONAL) * np.abs(price[self._whole])
        for place in np.argsort(-estimate)[: min(PROPOSED, np.count_nonzero(estimate))].tolist():
            value = float(np.floor(x[place]))
            decision = Decision(Kind.VARIABLE, int(self._whole[place]), 0, value, int(x[place] - value > 0.5))
            yield Split("integer", float(estimate[place]), decision)

    def route_splits(self, point: Point, stake: Floats, noise: float) -> Iterator[Split]:
        """Split the pairs that gain most by being split, and the largest that has a choice.

        `stake` is what the binding rows charge each route, and `noise` what the cuts lose to single pairs.
        """
        allowed, shares = (self.program.by_route(each) for each in (point.domain.upper, point.x))
        free = allowed.sum(axis=1) > 1
        spread, size = (shares * (1 - shares) * stake).sum(axis=1) * free, self.data.demand[:, -1] * free
        for pair in np.argsort(-spread)[:PROPOSED].tolist():
            if shares[pair].max() < 1 - FRACTIONAL and free[pair]:
                yield of_pair("pair", self.params.pair_factor * float(spread[pair]), pair)
        if free[pair := int((size + free).argmax())]:
            estimate = float(noise * (size[pair] + 1e-300) / (size.sum() + 1e-300))
            yield of_pair("large pair", estimate, pair)

    def _limit(self, domain: Domain, column: Ints, reach: Floats, from_above: Bools) -> None:
        """Keep each column within a distance of its upper or of its lower bound."""
        reach = np.where(self.program.integer[column], np.floor(reach + 1e-6), reach * (1 + 1e-9))
        low, high = domain.lower[column], domain.upper[column]
        reach += (
            1e-15 * np.maximum(abs(low), abs(high)) * (~self.program.integer[column] | (high - low > 1e9))
        )
        np.maximum.at(domain.lower, column[from_above], (high - reach)[from_above])
        np.minimum.at(domain.upper, column[~from_above], (low + reach)[~from_above])
