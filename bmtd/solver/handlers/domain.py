"""A node's domain: bounds that hold for each of its designs that scores below the cutoff."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.program import Program

LOW, HIGH = 0, 1
NEVER = -1e200  # the hours of a pair without demand, which no hold time makes up for
LONGEST = 1e100  # hours: hold times are cut off here, short of an overflow


class Data:
    """The scenarios on one hub set. Where an axis has a place after the scenarios, that is for their mean."""

    def __init__(self, program: Program) -> None:
        self.program, problem, hubs = program, program.problem, program.table.hubs
        self.probability = terms.probability(problem)
        self.demand = np.column_stack([terms.load(problem), terms.mean_load(problem)])  # (pair, scenario + 1)
        self.total = self.demand.sum(axis=0)
        self.passes = program.table.through.astype(np.float64)  # (route, hub)
        levels = [problem.levels[hub] for hub in hubs]
        most = max(1, *map(len, levels))
        self.sorts = np.array([bool(each) for each in levels])  # (hub,): it takes time
        self.level = np.full((len(hubs), most), program.zero)  # (hub, level): its column
        if "level" in program.column:
            self.level[:, : program.column["level"].shape[1]] = program.column["level"]
        capacity = np.array([[*each, *[each[-1] if each else 1.0] * (most - len(each))] for each in levels])
        reliability = np.vstack([problem.scenarios.reliability[:, list(hubs)], np.ones(len(hubs))]).T
        self.capacity = capacity  # (hub, level)
        self.throughput = capacity[:, :, None] * reliability[:, None]  # (hub, level, scenario + 1)
        self._congestion = np.array([[problem.congestion[hub]] for hub in hubs])
        self._power = problem.settings.times.congestion_power
        self.hours = np.zeros((*program.shape, 0))  # (pair, route, scenario), on the way
        if program.column.keys() & {"excess", "late", "latest_arrival", "late_parcels"}:
            self.hours = np.maximum(np.moveaxis(program.table.hours, 0, -1), NEVER, order="C")
            del program.table.__dict__["hours"]  # which is as large

    def hold(self, utilisation: Floats) -> Floats:
        """Return the hold times at utilisations by (..., hub, scenario)."""
        hours = terms.hold_time(np.maximum(utilisation, 0.0), self._congestion, self._power)
        return np.fmin(hours, LONGEST) * self.sorts[:, None]

    def slope(self, utilisation: Floats) -> Floats:
        """Return their derivatives."""
        return (
            terms.hold_slope(np.maximum(utilisation, 0.0), self._congestion, self._power)
            * self.sorts[:, None]
        )


@dataclass(eq=False)
class Domain:
    lower: Floats  # (column,)
    upper: Floats
    load: Floats  # (LOW or HIGH, hub, scenario + 1)
    utilisation: Floats  # likewise; that of the mean is at full reliability
    multipliers: Floats  # (LOW or HIGH, hub, 2, scenario + 1): the last ones that bounded the loads
    soonest: Floats  # (scenario,): a lower bound on the latest arrival
    timed: Bools  # (pair,): it has a choice of routes, and may be the last to arrive where that matters
    slowest: Floats  # (route, scenario): the longest hours on the way among the pairs that have no choice
    # The congestion handler works out the rest anew at each propagation.
    left: Bools  # (hub, level)
    by_level: Floats  # (LOW or HIGH, hub, level, scenario + 1): the load, if the hub has that level
    hold: Floats  # (LOW or HIGH, hub, scenario)
    visits: Floats  # (scenario + 1,): the least sum of the loads

    @classmethod
    def whole(cls, data: Data) -> "Domain":
        program, (hubs, levels, places) = data.program, data.throughput.shape
        load = np.zeros((2, hubs, places))
        load[HIGH] = data.total * (1 + 1e-9)
        return cls(
            lower=program.lower.copy(),
            upper=program.upper.copy(),
            load=load,
            utilisation=load / data.throughput[:, 0],
            multipliers=np.zeros((2, hubs, 2, places)),
            soonest=np.zeros(places - 1),
            timed=np.ones(program.shape[0], dtype=bool),
            slowest=np.full((program.shape[1], places - 1), NEVER),
            left=np.arange(levels) < np.maximum((data.level != program.zero).sum(axis=1, keepdims=True), 1),
            by_level=np.repeat(load[:, :, None], levels, axis=2),
            hold=np.zeros((2, hubs, places - 1)),
            visits=np.zeros(places),
        )

    def arrays(self) -> list[Any]:
        """Return copies, from which `Domain(*arrays)` makes it again."""
        return [each.copy() for each in vars(self).values()]

    def at_least(self, columns: Ints, values: Floats | float) -> None:
        self.lower[columns] = np.maximum(self.lower[columns], values)

    def at_most(self, columns: Ints, values: Floats | float) -> None:
        self.upper[columns] = np.minimum(self.upper[columns], values)
