"""Whether a hub, or any, passes the hold limit. Hold time rises with the load, so that is a limit on it."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.formulation.propagation import ROUNDING
from bmtd.formulation.terms.congestion import utilisation_limit
from bmtd.solver.handlers.base import Budget, Handler, flag_splits
from bmtd.solver.handlers.congestion import match_levels
from bmtd.solver.handlers.cuts import VIOLATED, Cuts, Minorants
from bmtd.solver.handlers.domain import HIGH, Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.search.branching import Split


class Overruns(Handler):
    def __init__(self, data: Data) -> None:
        super().__init__(data)
        program = self.program
        limits = [[utilisation_limit(program.problem, hub)] for hub in program.table.hubs]
        self._limit = np.where(data.sorts[:, None], np.minimum(limits, 1e100), 1e100)  # (hub, 1)
        self._room = self._limit[:, :, None] * data.throughput[..., :-1] * (1 + 4 * ROUNDING)
        self._any, self._own = program.column.get("any_over"), program.column.get("over")
        # (hub, scenario), for each kind of column: the one that is 1 if the hub is over.
        shape = len(limits), len(data.probability)
        self._flags = [np.broadcast_to(each.T, shape) for each in (self._any, self._own) if each is not None]

    def propagate(self, domain: Domain, budget: Budget) -> bool:
        low, high = domain.utilisation[..., :-1]
        over = low > self._limit * (1 + 4 * ROUNDING)
        capped = np.zeros(low.shape, dtype=bool)
        for flag in self._flags:
            domain.lower[flag[over]] = 1.0
            capped |= domain.upper[flag] == 0
        if self._any is not None:  # the hubs together may lack room for what must pass them
            room = np.minimum(self._room, domain.by_level[HIGH, ..., :-1]) * domain.left[:, :, None]
            domain.lower[self._any[room.max(axis=1).sum(axis=0) < domain.visits[:-1] * (1 - 1e-9)]] = 1.0
        if not (capped & (high > self._limit * (1 + 2 * ROUNDING))).any():
            return True
        np.minimum(high, self._limit * (1 + ROUNDING), out=high, where=capped)
        return match_levels(self.data, domain)

    def separate(self, point: Point) -> Iterator[Cuts]:
        data, domain, (value, per_load, per_level) = self.data, point.domain, self._chords(point)
        for flag in self._flags:
            broken = (value > VIOLATED) & (domain.lower[flag] == 0)
            if flag is self._flags[0] and self._any is not None:
                broken &= np.arange(len(value))[:, None] == value.argmax(axis=0)
            for hub in np.flatnonzero(broken.any(axis=1)):
                scenario, own = np.flatnonzero(broken[hub]), np.arange(len(value)) == hub
                slopes = own * per_load[hub, scenario, None], own[:, None] * per_level[hub].T[scenario, None]
                rows = Minorants.of_hubs(point, scenario, value[hub, scenario], *slopes)
                yield rows.below(data, flag[hub, scenario, None], self.params.overrun_groups)
        joint, gains = self._shortfalls(point)
        scenario, columns = np.flatnonzero(joint > value.max(axis=0).clip(min=0) + VIOLATED), self._some()
        if len(scenario):
            slopes = np.zeros((len(scenario), len(value))), -gains.transpose(2, 0, 1)[scenario]
            rows = Minorants.of_hubs(point, scenario, joint[scenario], *slopes)
            yield rows.below(data, columns[scenario], self.params.overrun_groups)

    def worth(self, point: Point, price: Floats) -> float:
        value, worth = np.clip(self._chords(point)[0], 0, 1), 0.0
        if self._any is not None:
            some = np.maximum(value.max(axis=0), self._shortfalls(point)[0])
            worth += price[self._any] @ (some * (point.domain.lower[self._any] == 0))
        if self._own is not None:
            worth += (price[self._own] * value.T * (point.domain.lower[self._own] == 0)).sum()
        return float(worth)

    def splits(self, point: Point, price: Floats) -> Iterator[Split]:
        value = self._chords(point)[0]
        if self._any is not None:
            yield from flag_splits("overrun", point.domain, self._any, value.max(axis=0), price)
        if self._own is not None:
            yield from flag_splits("overrun", point.domain, self._own.ravel(), value.T.ravel(), price)

    def _some(self) -> Ints:
        """Return (scenario, term): columns of which one is 1 if any hub is over."""
        return self._flags[0].T if self._any is None else self._any[:, None]

    def _chords(self, point: Point) -> tuple[Floats, Floats, Floats]:
        """From the room within the limit to the highest load, the chord from 0 to 1 lies below the flag.

        Return its values and its slopes in the load, by (hub, scenario), and those in the levels.
        """
        left, (low, high) = point.domain.left[:, :, None], point.by_level[..., :-1]
        reach = np.maximum(((high - np.maximum(self._room, low)) * left).max(axis=1), 1e-3 * high.max(axis=1))
        reach += 1e-300
        room = np.where(low > self._room, high - reach[:, None], np.minimum(self._room, high)) * left
        value = (point.load[:, :-1] - (point.level[:, None] @ room)[:, 0]) / reach
        return value * self.data.sorts[:, None], 1 / reach, -room / reach[:, None]

    def _shortfalls(self, point: Point) -> tuple[Floats, Floats]:
        """Some hub is over unless larger levels make up for what the smallest lack together.

        Return the share of that which is left, by scenario, and the share that each level makes up for.
        """
        domain, left = point.domain, point.domain.left[:, :, None]
        room = np.minimum(self._room, domain.by_level[HIGH, ..., :-1])
        least = np.where(left, room, np.inf).min(axis=1)
        lacking = domain.visits[:-1] * (1 - 1e-9) - least.sum(axis=0)
        counts = (lacking > 1e-4 * self.data.total[:-1]) & (domain.lower[self._some()].sum(axis=1) == 0)
        gains = np.minimum((room - least[:, None]) * left / np.where(counts, lacking, np.inf), 1.0)
        return counts - np.einsum("ke,keb->b", point.level, gains), gains
