"""The scenario rows of the model, strengthened by a box, summed by group and made only where violated."""

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.branch_and_cut.anchor import Anchor
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.point import Point
from bmtd.solver.branch_and_cut.risk import Minorant, Risks
from bmtd.solver.branch_and_cut.rows import Rows

VIOLATED = 1e-6  # HiGHS meets rows to 1e-7, so a smaller violation could come back for ever


def cuts_at(box: Box, risks: Risks | None, completed: Floats, point: Point | None) -> Rows:
    """Return rows that every design of the box meets: those that the LP's point breaks, if there is one."""
    relaxation, model = box.relaxation, box.relaxation.model
    cuts = _Cuts(box, risks.anchor if risks else None)
    if risks is not None:
        if risks.arrival:
            # Σ excess ≥ Σ (arrival − value at risk) over any scenarios of the group, as each excess is ≥ 0.
            # Those above the best value at risk give the CVaR's tangent; those above the LP's cut deepest.
            group, value = relaxation.tail_group, risks.arrival.value
            at_best = value > completed[model.value_at_risk] - 1e-9 * (value > box.least_value_at_risk)
            at_point = value > point.x[model.value_at_risk] if point else at_best
            cuts.add(risks.arrival, at_best, group, model.excess, model.value_at_risk)
            differs = np.bincount(group, at_best != at_point) > 0
            cuts.add(risks.arrival, at_point & differs[group], group, model.excess, model.value_at_risk)
        for minorant, group, columns in risks.counts():
            cuts.add(minorant, minorant.value > 0, group, columns)
        if risks.any_over and relaxation.has_over and relaxation.hubs > 1:  # some hub's own count has it
            cuts.add(risks.any_over, risks.any_over.value > 0, relaxation.hold_group, model.over)
        if risks.late and (broken := box.on_time & (risks.late.value > VIOLATED)).any():
            worst = broken & (risks.late.value >= np.sort(risks.late.value[broken])[-32:][0])
            cuts.add(risks.late, worst, np.maximum(np.cumsum(worst) - 1, 0), None)
        if relaxation.has_loads:
            cuts.add_load_bounds(point or risks.point)
    rows = cuts.rows()
    return rows.take(
        np.flatnonzero(rows.violation(point.extended) > VIOLATED if point else np.diff(rows.start) > 2)
    )


class _Cuts:
    """Rows under construction."""

    def __init__(self, box: Box, anchor: Anchor | None) -> None:
        self.box, self.anchor, self.count = box, anchor, 0
        nothing = np.zeros(0, dtype=np.int64)
        self.entries: list[tuple[Ints, Ints, Floats]] = [(nothing, nothing, np.zeros(0))]
        self.lower: list[Floats] = [np.zeros(0)]

    def add(
        self, minorant: Minorant, members: Bools, group: Ints, totals: Ints | None, each: int = -1
    ) -> None:
        """Add, for every group: its totals + `each` once per member ≥ the sum of its members' minorants."""
        size = int(group.max()) + 1
        rows, row_of = self.count + np.arange(size), self.count + group
        scenario, hub = np.nonzero(minorant.slope * members[:, None])
        kept = members[minorant.scenario]
        self.entries += [
            (
                row_of[scenario],
                self.box.relaxation.load_column(scenario, hub),
                -minorant.slope[scenario, hub],
            ),
            (row_of[minorant.scenario[kept]], minorant.column[kept], -minorant.coefficient[kept]),
        ]
        relaxation = self.box.relaxation
        level, entry = np.nonzero(self.box.shift[:, scenario, hub])
        scenario, hub = scenario[entry], hub[entry]
        shifts = -minorant.slope[scenario, hub] * self.box.shift[level, scenario, hub]
        self.entries.append((row_of[scenario], relaxation.level_columns[level, hub], shifts))
        if totals is not None:
            self.entries.append((np.repeat(rows, totals.size // size), totals.ravel(), np.ones(totals.size)))
        if each >= 0:
            self.entries.append((rows, np.full(size, each), np.bincount(group, members, size).astype(float)))
        lower = np.bincount(group, members * minorant.constant, size).astype(float)
        if self.anchor and len(anchored := np.flatnonzero(members & minorant.anchored)):
            lower -= self._add_omitted(self.anchor, anchored, minorant.slope[anchored], group[anchored], size)
        self.lower.append(lower)
        self.count += size

    def _add_omitted(self, anchor: Anchor, scenarios: Ints, slope: Floats, group: Ints, size: int) -> Floats:
        """Add the terms by which anchored estimates fall short of the loads. Return their constant."""
        relaxation = self.box.relaxation
        weights = slope.T[:, :, None] * (group[:, None] == np.arange(size))  # (hub, scenario, row)
        by_pair = anchor.omitted[:, :, scenarios] @ weights  # (hub, pair, row)
        signed = by_pair * (1 - 2 * anchor.passes)[:, :, None]
        by_route = (
            signed.T @ relaxation.table.through.T * self.box.allowed[anchor.pairs]
        )  # (row, pair, route)
        row, pair, route = np.nonzero(by_route)
        column = relaxation.model.route[anchor.pairs[pair], route]
        self.entries.append((self.count + row, column, by_route[row, pair, route]))
        return np.einsum("kpg,kp->g", by_pair, anchor.passes)

    def add_load_bounds(self, point: Point) -> None:
        """Add the bounds that the point breaks: those branched on, and each hub's worst other one."""
        box, relaxation = self.box, self.box.relaxation
        unit, levels = 100 / relaxation.demand[:, -1].sum(), relaxation.by_level(point.x)
        for sign, bounds in ((unit, box.level_low), (-unit, box.level_high)):
            short = sign * (np.einsum("ek,ebk->bk", levels, bounds) - point.load) * relaxation.sorts
            if short.max() > VIOLATED:
                chosen = (short > VIOLATED) & (box.decided_loads | (short == short.max(axis=0)))
                scenario, hub = np.nonzero(chosen & (short >= np.sort(short[chosen])[-32:][0]))
                rows = self.count + np.arange(len(hub))
                level, row = np.nonzero(relaxation.level_columns[:, hub] >= 0)
                self.entries += [
                    (rows, relaxation.load_column(scenario, hub), np.full(len(hub), sign)),
                    (
                        rows[row],
                        relaxation.level_columns[level, hub[row]],
                        -sign * bounds[level, scenario[row], hub[row]],
                    ),
                ]
                self.lower.append(np.zeros(len(hub)))
                self.count += len(hub)

    def rows(self) -> Rows:
        row, column, value = (np.concatenate(part) for part in zip(*self.entries, strict=True))
        return Rows.at_least(row, column, value, np.concatenate(self.lower))
