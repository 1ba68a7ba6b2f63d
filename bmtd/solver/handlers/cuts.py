"""Linear functions that lie below a scenario's variable, and the cuts that are made of them."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation.propagation import ROUNDING
from bmtd.solver.handlers.domain import Data
from bmtd.solver.handlers.point import Point

VIOLATED = 1e-6  # HiGHS meets rows to 1e-7, so a smaller violation could come back for ever


class Cuts(NamedTuple):
    """matrix·x ≥ rhs, over the program's columns up to its `zero`."""

    matrix: Floats
    rhs: Floats


class Minorants(NamedTuple):
    """constant + Σ per_load · the hubs' loads in the scenario + Σ coefficient · column, a row each."""

    scenario: Ints  # (row,); the number of scenarios stands for their mean
    value: Floats  # (row,), at the point
    constant: Floats
    per_load: Floats  # (row, hub)
    column: Ints  # (row, term). A column may stand in a row twice
    coefficient: Floats

    @classmethod
    def of_hubs(
        cls, point: Point, scenario: Ints, value: Floats, per_load: Floats, per_level: Floats
    ) -> "Minorants":
        """Return those with these values at the point, and slopes by (row, hub) and (row, hub, level)."""
        per_level, level = per_level.reshape(len(scenario), point.level.size), point.data.level.ravel()
        constant = value - (per_load * point.load.T[scenario]).sum(axis=1) - per_level @ point.level.ravel()
        return cls(scenario, value, constant, per_load, np.broadcast_to(level, per_level.shape), per_level)

    @classmethod
    def of_holds(cls, point: Point, scenario: Ints, weight: Floats) -> "Minorants":
        """Return the tangents of Σ weight · hold time, for weights by (row, hub). Hold time is convex."""
        slope = weight * point.data.slope(point.utilisation[:, scenario]).T
        per_level = slope[:, :, None] * point.offset.transpose(2, 0, 1)[scenario]
        value = (weight * point.hold.T[scenario]).sum(axis=1)
        # Where the linear utilisation is below 0, the tangent is at 0 and not at the point.
        linear = point.load / point.throughput + (point.level[:, None] @ point.offset)[:, 0]
        value += (slope * np.minimum(linear.T[scenario], 0.0)).sum(axis=1)
        return cls.of_hubs(point, scenario, value, slope / point.throughput.T[scenario], per_level)

    def among(self, chosen: Bools | Ints) -> "Minorants":
        return Minorants._make(each[chosen] for each in self)

    def below(self, data: Data, columns: Ints, groups: int) -> Cuts:
        """Return the cuts Σ columns ≥ minorant, for columns by (row, term), as sums over so many groups.

        A sum is weaker than its rows, but keeps the linear program from growing with the scenarios.
        """
        program, count = data.program, len(self.scenario)
        group, weight, width = np.arange(count), np.ones(count), program.zero + 1
        if count > groups:
            group = self.scenario % groups
            weight = data.probability[self.scenario] * len(data.probability)
        rows = int(group.max(initial=-1)) + 1
        place = np.hstack([self.column, columns]) + width * group[:, None]
        terms = np.hstack([-self.coefficient, np.ones(columns.shape)]) * weight[:, None]
        matrix = (
            np.bincount(place.ravel(), terms.ravel(), rows * width)
            .astype(np.float64, copy=False)
            .reshape(rows, width)
        )
        members = (group == np.arange(rows)[:, None]) * weight
        if self.per_load.any():
            by_hub = (members * self.per_load.T[:, None]) @ data.demand.T[self.scenario]  # (hub, group, pair)
            by_route = by_hub.reshape(len(by_hub), -1).T @ data.passes.T
            matrix[:, : program.routes] -= by_route.reshape(rows, program.routes)
        size = np.abs(self.per_load).sum(axis=1) * data.total[self.scenario] + np.abs(self.constant)
        size += np.abs(self.coefficient).sum(axis=1)
        return Cuts(matrix, members @ (self.constant - ROUNDING * size))
