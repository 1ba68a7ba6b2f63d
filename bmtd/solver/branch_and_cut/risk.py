"""The risk terms at an LP point, as far as a box lets linear rows express them."""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.staircase import CRITICAL, strongest


class Point:
    """An LP solution, with the loads that follow from it."""

    def __init__(self, box: Box, x: Floats) -> None:
        relaxation = box.relaxation
        self.x = x
        self.shares = relaxation.by_route(x, 0.0)  # (pair, route)
        self.load = relaxation.loads(self.shares)  # (scenario + 1, hub)
        self.extended = np.concatenate([x, self.load.ravel()])
        self.pairs, self.routes = (np.ascontiguousarray(axis) for axis in np.nonzero(self.shares > 1e-9))
        self.whole = bool((self.shares.max(axis=1) > 1 - 1e-6).all())

    @classmethod
    def nearest(cls, box: Box, x: Floats) -> "Point":
        """Return a point near x within the box's bounds, without its tiny shares."""
        relaxation = box.relaxation
        x = np.clip(x, box.lower, box.upper)
        for choices in (relaxation.model.route, relaxation.model.level):
            columns = choices[choices >= 0]
            shares = np.append(np.where(x > 2e-3, x, 0.0), 0.0)[choices]
            shares = np.where(shares.any(axis=1, keepdims=True), shares, np.append(box.upper, 0.0)[choices])
            x[columns] = (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9))[choices >= 0]
        return cls(box, x)


def with_links(box: Box, point: Point, x: Floats) -> Floats:
    """Return x with its spokes and hub links at the least values that the point's routes need."""
    relaxation, x = box.relaxation, x.copy()
    model, (origins, destinations) = relaxation.model, relaxation.problem.pairs
    by_hubs = point.shares[:, 1:].reshape(-1, relaxation.hubs, relaxation.hubs)
    spokes = np.zeros(model.spoke.shape)
    np.maximum.at(spokes, origins, by_hubs.sum(axis=2))
    np.maximum.at(spokes, destinations, by_hubs.sum(axis=1))
    for columns, need in ((model.spoke, spokes), (model.hub_link, by_hubs.max(axis=0))):
        x[columns[columns >= 0]] = need[columns >= 0]
    return np.maximum(x, box.lower)


@dataclass(frozen=True)
class Minorant:
    """For each scenario, a linear function of loads and routes that a risk quantity cannot be below."""

    value: Floats  # (scenario,), at the point
    constant: Floats  # (scenario,)
    slope: Floats  # (scenario, hub), per parcel of effective load
    scenario: Ints  # with `column` and `coefficient`: the terms in routes
    column: Ints
    coefficient: Floats


class Risks:
    """The strongest minorants at a point: of the arrival, the lateness, and each hub's overrun.

    Other load bounds than the box's may be given, to estimate what branching on them would gain.
    """

    def __init__(
        self,
        box: Box,
        point: Point,
        loads: tuple[Floats, Floats] | None = None,
        least_value_at_risk: float | None = None,
        added: Floats | float = 0.0,
    ) -> None:
        self.box, self.point = box, point
        relaxation = box.relaxation
        self.low, self.high = loads or (box.load_low, box.load_high)
        self.load = np.clip(box.effective(point.load, point.x) + added, self.low, self.high)
        self.arrival = self.late = None
        if relaxation.has_arrival:
            self._hold, self._slope = box.hold(self.load)
            if loads is None:
                self._bounds = box.hold_low, box.hold_high, box.floors
            else:
                holds = box.hold(self.low)[0], box.hold(self.high)[0]
                self._bounds = *holds, box.floors_at(*holds)
        if relaxation.has_cvar:
            level = box.least_value_at_risk if least_value_at_risk is None else least_value_at_risk
            self.arrival = self._staircases(np.ones(relaxation.scenarios, dtype=bool), level, False)
        if relaxation.has_late:
            self.late = self._staircases(~box.late, relaxation.target, True)
            self.late.value[box.late] = self.late.constant[box.late] = 1.0
        if relaxation.has_hold:
            # Between the limit and the highest load, the chord from 0 to 1 lies below the overrun's 0 or 1.
            limit, sure = box.load_limit, box.over | (self.low[:-1] > box.load_limit * (1 + 1e-12))
            doubtful = ~sure & (self.load[:-1] > limit)
            with np.errstate(invalid="ignore"):
                span = np.maximum(self.high[:-1] - limit, 1e-6 * self.high[:-1])
                self.over_slope = np.divide(1, span, out=np.zeros_like(limit), where=doubtful)
                self.over_constant = np.where(doubtful, -limit * self.over_slope, sure)
            self.over = self.over_constant + self.over_slope * self.load[:-1]

    def overrun(self, hubs: Ints) -> Minorant:
        """Return the minorant of the overrun at one hub per scenario."""
        scenarios, nothing = np.arange(len(hubs)), np.zeros(0, dtype=np.int64)
        slope = np.zeros_like(self.over_slope)
        slope[scenarios, hubs] = self.over_slope[scenarios, hubs]
        value, constant = self.over[scenarios, hubs], self.over_constant[scenarios, hubs]
        return Minorant(value, constant, slope, nothing, nothing, np.zeros(0))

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
        if self.late:
            x[model.late] = np.bincount(relaxation.late_group, self.late.value)
        if relaxation.has_any_over:
            x[model.any_over] = np.bincount(relaxation.hold_group, self.over.max(axis=1))
        if relaxation.has_over:
            for hub in np.flatnonzero(model.over[0] >= 0):
                x[model.over[:, hub]] = np.bincount(relaxation.hold_group, self.over[:, hub])
        return x

    def _staircases(self, wanted: Bools, level: float, for_late: bool) -> Minorant:
        relaxation, point = self.box.relaxation, self.point
        table, shares = relaxation.table, point.shares[point.pairs, point.routes]
        found, entries = np.zeros((len(wanted), 4)), np.empty((8 * len(wanted) * len(table.through), 4))
        size = len(shares) + len(table.through) + CRITICAL
        while True:
            written = strongest(
                *(
                    table.hours,
                    self.box.allowed,
                    table.through,
                    relaxation.subsets,
                    *self._bounds,
                    self._hold,
                ),
                *(point.pairs, point.routes, shares, wanted, level, for_late, found, entries),
                *(np.empty((8, size)), np.empty((4, size), dtype=np.int64), np.empty((size, 3))),
            )
            if written <= len(entries):
                break
            entries = np.empty((written, 4))
        # Hold time is convex in the load, so its tangent at the point lies below it.
        weight = relaxation.subsets[found[:, 1].astype(np.int64)] * found[:, 2:3]
        constant = found[:, 3] + (weight * (self._hold - self._slope * self.load[:-1])).sum(axis=1)
        scenario, pair, route = entries[:written, :3].T.astype(np.int64)
        column = relaxation.model.route[pair, route]
        return Minorant(found[:, 0], constant, weight * self._slope, scenario, column, entries[:written, 3])
