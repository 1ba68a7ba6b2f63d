"""The risk terms at a point, as far as a box lets linear rows express them."""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.branch_and_cut.anchor import Anchor
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.point import Point
from bmtd.solver.branch_and_cut.staircase import CRITICAL, strongest


@dataclass(frozen=True)
class Minorant:
    """For each scenario, a linear function of loads and routes that a risk quantity cannot be below."""

    value: Floats  # (scenario,), at the point
    constant: Floats  # (scenario,)
    slope: Floats  # (scenario, hub), per parcel of effective load
    anchored: Bools  # (scenario,): the slope is on the anchored estimate of the load instead
    scenario: Ints  # with `column` and `coefficient`: the terms in routes
    column: Ints
    coefficient: Floats

    def or_better(self, other: "Minorant") -> "Minorant":
        """Return, scenario by scenario, the one that is higher at the point."""
        theirs = other.value > self.value + 1e-9
        kept = np.append(~theirs[self.scenario], theirs[other.scenario])
        return Minorant(
            np.where(theirs, other.value, self.value),
            np.where(theirs, other.constant, self.constant),
            np.where(theirs[:, None], other.slope, self.slope),
            np.where(theirs, other.anchored, self.anchored),
            np.append(self.scenario, other.scenario)[kept],
            np.append(self.column, other.column)[kept],
            np.append(self.coefficient, other.coefficient)[kept],
        )


class Risks:
    """The strongest minorants at a point: of the arrival, the lateness, and the overruns.

    The options describe a narrower box than the real one, to estimate what branching would gain.
    """

    def __init__(
        self,
        box: Box,
        point: Point,
        anchor: Anchor | None,
        *,
        loads: tuple[Floats, Floats] | None = None,
        least_value_at_risk: float | None = None,
        added: Floats | float = 0.0,
    ) -> None:
        self.box, self.point, self.anchor = box, point, anchor
        relaxation = box.relaxation
        self.low, high = loads or (box.load_low, box.load_high)
        self.load = np.clip(box.effective(point.load, point.x) + added, self.low, high)
        views = [(self.load, high, False)]
        if anchor:
            ceiling = np.maximum(anchor.high - (box.load_high - high), self.low)
            views.append((np.clip(self.load - anchor.deficit, 0.0, ceiling), ceiling, True))

        self.arrival = self.late = self.any_over = None
        self.over: list[Minorant] = []  # by hub
        if relaxation.has_arrival:
            self._hold_low = box.hold_low if loads is None else box.hold(self.low)[0]
            self._floors = box.floors if loads is None else box.floors_at(self._hold_low, box.hold(high)[0])
        if relaxation.has_cvar:
            level = box.least_value_at_risk if least_value_at_risk is None else least_value_at_risk
            self.arrival = self._staircases(
                np.ones(relaxation.scenarios, dtype=bool), level, False, *views[0]
            )
        if relaxation.has_late:
            self.late = self._staircases(~box.late, relaxation.target, True, *views[0])
            self.late.value[box.late] = self.late.constant[box.late] = 1.0
            if anchor:
                doubtful = ~box.late & (self.late.value < 0.99)
                self.late = self.late.or_better(
                    self._staircases(doubtful, relaxation.target, True, *views[1])
                )
        for hub in range(relaxation.hubs) if relaxation.has_hold else ():
            over = self._overrun(hub, *views[0])
            self.over.append(over.or_better(self._overrun(hub, *views[1])) if anchor else over)
            self.any_over = self.any_over.or_better(self.over[hub]) if self.any_over else self.over[hub]
        if self.any_over and relaxation.has_loads and relaxation.hubs > 1:
            self.any_over = self._overflow(high).or_better(self.any_over)

    def completed(self) -> Floats:
        """Return the point with its risk variables set to the least values that the minorants allow."""
        relaxation, x = self.box.relaxation, self.point.x.copy()
        model = relaxation.model
        if self.arrival:
            column = model.value_at_risk
            x[column] = min(relaxation.value_at_risk(self.arrival.value), self.box.upper[column])
            x[model.excess] = np.bincount(
                relaxation.tail_group, np.maximum(self.arrival.value - x[column], 0)
            )
        for minorant, group, columns in self.counts():
            x[columns] = np.bincount(group, minorant.value)
        if self.any_over and relaxation.has_over:
            unplaced = np.bincount(relaxation.hold_group, self.any_over.value) - x[model.over].sum(axis=1)
            x[model.over] += np.maximum(unplaced, 0.0)[:, None] / relaxation.hubs
        return x

    def counts(self) -> list[tuple[Minorant, Ints, Ints]]:
        """Return each count of scenarios that the model has: its minorant, its groups and their columns."""
        relaxation, model = self.box.relaxation, self.box.relaxation.model
        counts = [
            (self.late, relaxation.late_group, model.late),
            (self.any_over, relaxation.hold_group, model.any_over),
        ]
        counts += [(over, relaxation.hold_group, model.over[:, hub]) for hub, over in enumerate(self.over)]
        return [
            (minorant, group, columns) for minorant, group, columns in counts if minorant and columns[0] >= 0
        ]

    def _overrun(self, hub: int, load: Floats, high: Floats, anchored: bool) -> Minorant:
        """Between the limit and the highest load, the chord from 0 to 1 lies below the overrun's 0 or 1."""
        box, nothing = self.box, np.zeros(0, dtype=np.int64)
        limit = box.load_limit[:, hub]
        constant = (box.over[:, hub] | (self.low[:-1, hub] > limit * (1 + 1e-12))).astype(np.float64)
        doubtful = np.flatnonzero((constant == 0) & (load[:-1, hub] > limit))
        slope, top = np.zeros(box.load_limit.shape), high[doubtful, hub]
        slope[doubtful, hub] = 1 / np.maximum(top - limit[doubtful], 1e-4 * top)
        constant[doubtful] = -limit[doubtful] * slope[doubtful, hub]
        value = constant + slope[:, hub] * load[:-1, hub]
        return Minorant(value, constant, slope, np.full(len(value), anchored), nothing, nothing, np.zeros(0))

    def _overflow(self, high: Floats) -> Minorant:
        """Some hub is over the limit where all of them together have too little room below it.

        The shortfall is linear in the levels, and its share of the largest shortfall is at most 1.
        """
        box, relaxation = self.box, self.box.relaxation
        needed, room = box.room()
        room = np.minimum(room, high[:-1])
        least = np.where(box.left[:, None], room, np.inf).min(axis=0)
        largest = needed - least.sum(axis=1)
        # Room beyond the largest shortfall ends it just as well, and too little even then ends nothing.
        gains = np.minimum(np.maximum(room - least, 0.0) / np.maximum(largest, 1e-300)[:, None], 1.0)
        gains *= ((largest > 0) & (room.max(axis=0).sum(axis=1) >= needed))[:, None]
        constant = (largest > 0).astype(np.float64)
        value = constant - np.einsum("ek,ebk->b", relaxation.by_level(self.point.x), gains)
        constant[value <= 0] = gains[:, value <= 0] = 0.0
        level, scenario, hub = np.nonzero(gains)
        terms = scenario, relaxation.level_columns[level, hub], -gains[level, scenario, hub]
        return Minorant(np.maximum(value, 0.0), constant, np.zeros(least.shape), constant < 0, *terms)

    def _staircases(
        self, wanted: Bools, level: float, for_late: bool, load: Floats, high: Floats, anchored: bool
    ) -> Minorant:
        box, relaxation, point = self.box, self.box.relaxation, self.point
        table, shares = relaxation.table, point.shares[point.pairs, point.routes]
        (hold, slope), hold_high = box.hold(load), box.hold(high)[0]
        found, entries = np.zeros((len(wanted), 4)), np.empty((8 * len(wanted) * len(table.through), 4))
        size = len(shares) + len(table.through) + CRITICAL + 1
        room = np.empty((8, size)), np.empty((4, size), dtype=np.int64), np.empty((size, 3))
        bounds = self._hold_low, hold_high, self._floors
        known = table.hours, box.allowed, table.through, relaxation.subsets, *bounds
        at_point = hold, point.pairs, point.routes, shares
        while True:
            written = strongest(*known, *at_point, wanted, level, for_late, found, entries, *room)
            if written <= len(entries):
                break
            entries = np.empty((written, 4))
        # Hold time is convex in the load, so its tangent at the point lies below it.
        weight = relaxation.subsets[found[:, 1].astype(np.int64)] * found[:, 2:3]
        constant = found[:, 3] + (weight * (hold - slope * load[:-1])).sum(axis=1)
        scenario, pair, route = entries[:written, :3].T.astype(np.int64)
        terms = scenario, relaxation.model.route[pair, route], entries[:written, 3]
        return Minorant(found[:, 0], constant, weight * slope, np.full(len(wanted), anchored), *terms)
