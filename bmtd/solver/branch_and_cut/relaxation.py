"""The compiled model of one region, and the scenario data that its cuts are made from."""

import itertools
import math
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_failures, threshold
from bmtd.formulation.congestion import utilisation_limit
from bmtd.formulation.routes import RouteTable
from bmtd.solver.branch_and_cut.node import Region
from bmtd.solver.branch_and_cut.rows import Rows
from bmtd.solver.compiled import compile_restriction

# Scenarios share the risk variables in this many groups, so the LP does not grow with their number.
TAIL_GROUPS, LATE_GROUPS, HOLD_GROUPS = 32, 8, 4


class Relaxation:
    """A region's Pyomo model without its scenario rows, which the search adds as cuts.

    Rows may also refer to *load columns*, which follow the model's own: one for the load of each hub in
    each scenario, and a last set for the mean load. They stand for sums of routes and never enter the LP.
    """

    def __init__(self, problem: Problem, table: RouteTable, region: Region) -> None:
        self.problem, self.table, self.region = problem, table, region
        self.scenarios, self.hubs = len(problem.scenarios), len(region.hubs)
        self.demand = np.column_stack(
            [problem.pair_demand, problem.pair_demand.mean(axis=1)]
        )  # (pair, B + 1)

        groups = [self._deal(count) for count in (TAIL_GROUPS, LATE_GROUPS, HOLD_GROUPS)]
        self.tail_group, self.late_group, self.hold_group = groups
        sizes = np.bincount(groups[0]), np.bincount(groups[1]), np.bincount(groups[2])
        allowed = region.allowed(len(self.demand))
        self.model = model = compile_restriction(table, region.topology, allowed, sizes)
        self.columns = len(model.objective)
        self.width = self.columns + (self.scenarios + 1) * self.hubs
        self.rows = Rows.of(model.matrix, model.row_lower, model.row_upper)
        self.pair_of, self.route_of = np.full((2, self.columns), -1)
        pairs, routes = np.nonzero(model.route >= 0)
        self.route_columns = model.route[pairs, routes]  # by pair, then route
        self.pair_of[self.route_columns], self.route_of[self.route_columns] = pairs, routes
        self.pair_starts = np.searchsorted(pairs, np.arange(len(allowed)))
        self.other_columns = np.flatnonzero(self.pair_of < 0)

        self.has_cvar = model.value_at_risk >= 0
        self.has_late = bool((model.late >= 0).any())
        self.has_over = bool((model.over >= 0).any())
        self.has_any_over = bool((model.any_over >= 0).any())
        self.has_arrival = self.has_cvar or self.has_late
        self.has_hold = self.has_over or self.has_any_over
        self.has_risk = self.has_arrival or self.has_hold
        self.levels = [problem.levels[hub] for hub in region.hubs]
        self.has_loads = self.has_risk and any(self.levels)

        # (level, hub): a hub without levels has one, with no column and the capacity 1; NaN past the last.
        self.level_columns = np.full((max(1, model.level.shape[1]), self.hubs), -1)
        self.level_columns[: model.level.shape[1]] = model.level.T
        self.capacity = np.full(self.level_columns.shape, np.nan)
        for hub, levels in enumerate(self.levels):
            self.capacity[: len(levels) or 1, hub] = levels or 1.0
        self.sorts = np.array([bool(levels) for levels in self.levels])

        risk = problem.settings.risk
        self.tail = (1 - risk.alpha) * self.scenarios
        self.tail_rank = min(self.scenarios, max(1, math.ceil(self.tail)))
        self.target = threshold(risk.service_target)
        self.max_cvar = threshold(risk.max_cvar) * (1 + 1e-12)
        self.may_be_late = allowed_failures(risk.min_service_reliability, self.scenarios)
        self.may_be_over = allowed_failures(risk.min_hold_reliability, self.scenarios)
        self.reliability = problem.scenarios.reliability[:, list(region.hubs)]
        self.congestion = np.array([problem.congestion[hub] for hub in region.hubs])
        self.most_utilisation = np.array([utilisation_limit(problem, hub) for hub in region.hubs])

    @cached_property
    def subsets(self) -> Bools:
        """(subset, hub): the empty set, then every set of one or two hubs."""
        sizes = (0, 1, 2) if self.has_loads else (0,)
        chosen = [each for size in sizes for each in itertools.combinations(range(self.hubs), size)]
        return np.array([[hub in each for hub in range(self.hubs)] for each in chosen])

    @cached_property
    def link_of(self) -> Ints:
        """(row,): the spoke or hub link of a row that ties a pair's routes to one, else −1."""
        rows = self.rows
        row = np.repeat(np.arange(len(rows)), np.diff(rows.start))
        is_link = np.isin(rows.index, np.append(self.model.spoke, self.model.hub_link))
        link = np.full(len(rows), -1)
        link[row[is_link]] = rows.index[is_link]
        return np.where(np.bincount(row, self.pair_of[rows.index] >= 0, len(rows)) > 0, link, -1)

    @cached_property
    def cost_unit(self) -> float:
        """A typical objective coefficient. Dividing by it suits HiGHS's absolute tolerances."""
        sizes = np.abs(self.model.objective)
        return float(max(np.median(sizes[sizes > 0]), 1e-5 * sizes.max())) if sizes.any() else 1.0

    def load_column(self, scenario: Ints, hub: Ints) -> Ints:
        return self.columns + scenario * self.hubs + hub

    def by_route(self, values: Floats, missing: float) -> Floats:
        """Arrange one value per column as (pair, route)."""
        return np.append(values, missing)[self.model.route]

    def by_level(self, values: Floats) -> Floats:
        """Arrange one value per column as (level, hub). A level with no column gets 1 if it exists."""
        return np.where(self.level_columns >= 0, values[self.level_columns], np.isfinite(self.capacity))

    def loads(self, shares: Floats) -> Floats:
        """Return (scenario + 1, hub) loads for route shares (pair, route)."""
        return self.demand.T @ (shares @ self.table.through)

    def value_at_risk(self, arrival: Floats) -> float:
        """Return a value of the CVaR's free variable that attains its minimum."""
        return float(np.partition(arrival, -self.tail_rank)[-self.tail_rank])

    def _deal(self, groups: int) -> Ints:
        """Deal the scenarios out in order of severity, so that those that matter fall in different groups."""
        group = np.empty(self.scenarios, dtype=np.int64)
        group[self._severest_first] = np.arange(self.scenarios) % groups
        return group

    @cached_property
    def _severest_first(self) -> Ints:
        slowest = self.problem.scenarios.travel[:, *self.problem.pairs].max(axis=1)
        return np.argsort(-slowest, kind="stable")
