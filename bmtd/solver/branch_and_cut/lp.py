"""A node's linear program: only the rows and columns in play go to HiGHS, and the bound covers all."""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.cuts import VIOLATED
from bmtd.solver.branch_and_cut.node import WarmStart
from bmtd.solver.branch_and_cut.point import Point
from bmtd.solver.branch_and_cut.rows import Rows, restrict
from bmtd.solver.branch_and_cut.simplex import Simplex

SPARE_COLUMNS = 120  # routes that the LP holds besides each pair's best and those in the basis
ROWS_PER_LINK = 2  # brought in at once
SKETCH_FROM = 150  # routes to spare
ROW_PATIENCE = 2  # rounds for which a slack row stays in the LP


@dataclass(frozen=True)
class Dual:
    """A proven bound, from multipliers on the rows."""

    bound: float
    reduced: Floats  # (column,): what moving a column off its best value adds to the bound
    multipliers: Floats  # (row,)


class NodeLp:
    def __init__(self, box: Box, warm: WarmStart | None, simplex: Simplex) -> None:
        self.box, self.simplex = box, simplex
        self.relaxation = relaxation = box.relaxation
        self.rows = relaxation.rows + warm.cuts if warm else relaxation.rows
        self.tight = np.zeros(len(self.rows), dtype=bool)
        self.basic = np.zeros(relaxation.columns, dtype=bool)
        self.idle = np.full(len(self.rows), ROW_PATIENCE + 1)  # rounds since a row last mattered
        self.has_basis = warm is not None
        self.sketching = relaxation.has_loads and int(box.allowed.sum()) - len(box.allowed) > SKETCH_FROM
        self.value = -np.inf  # the last LP's own objective, which is no bound
        if warm:
            self.tight[warm.tight] = self.basic[warm.basic] = True
            self.working = np.unpackbits(warm.promising, count=relaxation.columns).astype(bool)
            self.idle[self.tight] = 0
        else:
            self.working = self._promising(self.prove(np.zeros(len(self.rows))))

    def solve(self, near: Point | None, cutoff: float, seconds: float) -> tuple[Dual | None, Point | None]:
        """Solve on the rows and columns in play. Either part is None where HiGHS gave none."""
        box, relaxation, model = self.box, self.relaxation, self.relaxation.model
        routes = relaxation.route_columns
        usable = self.working[routes] & (box.upper[routes] > 0)
        if (stranded := ~np.logical_or.reduceat(usable, relaxation.pair_starts)).any():
            usable |= stranded[relaxation.pair_of[routes]] & (box.upper[routes] > 0)
        held = usable | self.basic[routes]
        has_choice = np.add.reduceat(held, relaxation.pair_starts) > 1
        in_lp = has_choice[relaxation.pair_of[routes]]
        lp_routes, others = routes[held & in_lp], relaxation.other_columns
        columns = np.concatenate([lp_routes, others])
        x = np.zeros(relaxation.columns)
        x[routes[usable & ~in_lp]] = 1.0
        playing = self.idle <= ROW_PATIENCE
        playing[model.assignment] = has_choice
        chosen = np.flatnonzero(playing)

        unit, constant = relaxation.cost_unit, float(model.offset + model.objective @ x)
        rows = self._restricted(chosen, columns, len(lp_routes), x, near)
        means = len(rows) - len(chosen)  # a sketch has a basic column and a tight row for each mean load
        parts = (model.objective / unit, 0.0), (box.lower, -1e3), (box.upper, 1e3), (self.basic, True)
        objective, lower, upper, basic = (np.append(part[columns], [fill] * means) for part, fill in parts)
        arguments = objective, lower, upper, rows
        limits = np.inf if self.sketching else (cutoff - constant) / unit + 1e-6, seconds
        basis = (basic > 0, np.append(~self.tight[chosen], np.zeros(means, bool))) if self.has_basis else None
        answer = self.simplex.solve(*arguments, basis, *limits)
        if answer is None and basis is not None:
            answer = self.simplex.solve(*arguments, None, *limits)
        if answer is None:
            return None, None

        multipliers = np.zeros(len(self.rows))
        multipliers[chosen] = answer.duals[: len(chosen)]
        if answer.status == "infeasible":
            return self._follow_ray(multipliers), None
        self.has_basis = True
        self.basic[:] = False
        self.basic[columns] = answer.basic_columns[: len(columns)]
        self.basic[routes[usable & ~in_lp]] = True
        self.tight[:] = False
        self.tight[chosen] = ~answer.basic_rows[: len(chosen)]
        self.tight[model.assignment[~has_choice]] = True
        self.idle = np.where(self.tight, 0, self.idle + 1)
        x[columns] = np.clip(answer.x[: len(columns)], box.lower[columns], box.upper[columns])
        self.value = float(model.offset + model.objective @ x)
        return self.prove(multipliers * unit), Point(box, x) if answer.status == "solved" else None

    def prove(self, multipliers: Floats, with_objective: bool = True) -> Dual:
        """Return the Lagrangian bound, which is valid for any multipliers and covers every column.

        Each pair's one-route row is not relaxed but kept: the pair takes its cheapest allowed route.
        """
        box, relaxation, model = self.box, self.relaxation, self.relaxation.model
        side = np.where(multipliers > 0, self.rows.lower, self.rows.upper)
        multipliers = np.where(np.isfinite(side), multipliers, 0.0)
        multipliers[model.assignment] = 0.0
        used = multipliers != 0
        extended = -self.rows.combined(multipliers, relaxation.width)
        reduced = extended[: relaxation.columns] + with_objective * model.objective
        routes, others = relaxation.route_columns, relaxation.other_columns
        pairs = relaxation.pair_of[routes]
        by_route = reduced[routes]
        if relaxation.has_loads:
            per_visit = relaxation.demand @ extended[relaxation.columns :].reshape(-1, relaxation.hubs)
            by_route += (per_visit @ relaxation.table.through.T)[pairs, relaxation.route_of[routes]]
        by_route[box.upper[routes] == 0] = np.inf
        cheapest = np.minimum.reduceat(by_route, relaxation.pair_starts)
        reduced[routes] = by_route - cheapest[pairs]
        rest = reduced[others] @ np.where(reduced[others] > 0, box.lower[others], box.upper[others])
        bound = with_objective * model.offset + multipliers[used] @ side[used] + cheapest.sum() + rest
        return Dual(float(bound), reduced, multipliers)

    def add_columns(self, dual: Dual, margin: float) -> bool:
        """Bring in the routes that beat all of their pair's routes in play. Tell if there was one."""
        relaxation, routes = self.relaxation, self.relaxation.route_columns
        reduced = dual.reduced[routes]
        in_play = np.minimum.reduceat(np.where(self.working[routes], reduced, np.inf), relaxation.pair_starts)
        better = reduced < in_play[relaxation.pair_of[routes]] - margin
        self.working[routes[better]] = True
        return bool(better.any())

    def add_violated_rows(self, point: Point) -> bool:
        """Bring back the known rows that the point breaks. Tell if there were any."""
        relaxation, violation = self.relaxation, self.rows.violation(point.extended)
        broken = np.flatnonzero((self.idle > ROW_PATIENCE) & (violation > VIOLATED))
        if relaxation.has_risk:  # a link has a row for each of many pairs, and a few of them make it pay
            own = broken[broken < len(relaxation.rows)]
            link = relaxation.link_of[own]
            size = relaxation.demand[relaxation.pair_of[self.rows.index[self.rows.start[own]]], -1]
            order = np.lexsort((-violation[own] * size, link))
            rank = np.arange(len(own)) - np.searchsorted(link[order], link[order])
            broken = np.setdiff1d(broken, own[order][(rank >= ROWS_PER_LINK) & (link[order] >= 0)])
        self.idle[broken] = 0
        return bool(len(broken))

    def add_cuts(self, cuts: Rows) -> None:
        self.rows += cuts
        self.tight = np.concatenate([self.tight, np.zeros(len(cuts), dtype=bool)])
        self.idle = np.concatenate([self.idle, np.zeros(len(cuts), dtype=np.int64)])

    def warm_start(self, dual: Dual, centre: Point) -> WarmStart:
        known = len(self.relaxation.rows)
        kept = known + np.flatnonzero(self.idle[known:] <= ROW_PATIENCE)
        tight = np.flatnonzero(np.concatenate([self.tight[:known], self.tight[kept]]))
        promising = np.packbits(self._promising(dual))
        basic = np.flatnonzero(self.basic)
        support, loads = np.flatnonzero(centre.x), (self.box.level_low, self.box.level_high)
        return WarmStart(self.rows.take(kept), tight, basic, promising, *loads, support, centre.x[support])

    def _promising(self, dual: Dual) -> Bools:
        reduced = dual.reduced[self.relaxation.route_columns]
        rank = min(len(self.relaxation.pair_starts) + SPARE_COLUMNS, len(reduced)) - 1
        return self.basic | (dual.reduced <= np.partition(reduced, rank)[rank])

    def _follow_ray(self, ray: Floats) -> Dual | None:
        """Check HiGHS's proof of infeasibility against all columns, or bring in those that break it."""
        nothing = Dual(-np.inf, np.zeros(self.relaxation.columns), np.zeros(len(self.rows)))
        if size := np.abs(ray).max(initial=0.0):
            duals = [self.prove(sign * ray / size, with_objective=False) for sign in (1, -1)]
            dual = max(duals, key=lambda each: each.bound)
            if dual.bound > 1e-8:
                return Dual(np.inf, dual.reduced, dual.multipliers)
            if self.add_columns(dual, 1e-9):
                return nothing
        if self.sketching:
            self.sketching = False
        elif (self.working | (self.box.upper == 0))[self.relaxation.route_columns].all():
            return None
        else:
            self.working[:] = True
        return nothing

    def _restricted(self, chosen: Ints, columns: Ints, routes: int, x: Floats, near: Point | None) -> Rows:
        """Return the chosen rows over the given columns, with all other columns at x.

        In a sketch, a scenario's load moves in proportion to the mean load, from its value at `near`.
        """
        relaxation, rows = self.relaxation, self.rows
        hubs, pairs = relaxation.hubs, relaxation.pair_of[columns[:routes]]
        place = np.full(relaxation.columns, -1)
        place[columns] = np.arange(len(columns))
        through = relaxation.table.through[relaxation.route_of[columns[:routes]]]
        load = relaxation.loads(relaxation.by_route(x, 0.0))
        ratio, unit = np.full(len(load), -1.0), relaxation.demand[:, -1].sum() / 100
        if self.sketching:
            ratio = self.box.swing
            anchor = near.load if near else load
            load = anchor + ratio[:, None] * (load[-1] - anchor[-1])
        room = len(rows.value) + (routes + hubs) * int((chosen >= len(relaxation.rows)).sum())
        start, shift = np.zeros(len(chosen) + 1, dtype=np.int64), np.zeros(len(chosen))
        index, value = np.empty(room, dtype=np.int64), np.empty(room)
        restrict(
            *(rows.start, rows.index, rows.value, chosen, place, np.append(x, load), pairs, through),
            *(relaxation.demand, ratio * unit, len(columns), start, index, value, shift),
            *(np.zeros((hubs, len(relaxation.demand))), np.zeros(routes), np.zeros(hubs)),
        )
        used = start[-1]
        made = Rows(start, index[:used], value[:used], rows.lower[chosen] - shift, rows.upper[chosen] - shift)
        if not self.sketching:
            return made
        sums = np.hstack(
            [
                through.T * relaxation.demand[pairs, -1] / unit,
                np.zeros((hubs, len(columns) - routes)),
                -np.eye(hubs),
            ]
        )
        row, column = np.nonzero(sums)
        start = np.searchsorted(row, np.arange(hubs + 1))
        return made + Rows(start, column.copy(), sums[row, column], np.zeros(hubs), np.zeros(hubs))
