"""Late parcels. Those that are late at the node's least hold times are late in each of its designs."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.formulation import terms
from bmtd.formulation.propagation import ROUNDING
from bmtd.solver.handlers.base import Handler
from bmtd.solver.handlers.cuts import Cuts
from bmtd.solver.handlers.domain import Data
from bmtd.solver.handlers.point import Point


class Promises(Handler):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        self._column = self.program.column["late_parcels"]
        self._spare = terms.promise(self.program.problem)[:, None, None] * (1 + ROUNDING) - data.hours
        count = len(data.probability)
        member = (
            np.arange(count) % self.params.promise_groups
            == np.arange(min(count, self.params.promise_groups))[:, None]
        )
        self._weight = member * data.probability * 100 / (data.total[-1] + 1e-300)  # (group, scenario)

    def separate(self, point: Point) -> Iterator[Cuts]:
        late = (self._spare < self.data.passes @ point.least_hold) * self.data.demand[:, None, :-1]
        matrix = np.zeros((len(self._weight), self.program.zero + 1))
        matrix[:, : self.program.routes] = -self._weight @ late.reshape(self.program.routes, -1).T
        matrix[:, self._column] = self._weight
        yield Cuts(matrix, np.full(len(matrix), -100 * ROUNDING))

    def worth(self, point: Point, price: Floats) -> float:
        shares = self.program.by_route(point.x)
        pair, route = np.nonzero(shares)
        late = self._spare[pair, route] < (self.data.passes @ point.least_hold)[route]
        return float(shares[pair, route] @ (late * self.data.demand[pair, :-1]) @ price[self._column])
