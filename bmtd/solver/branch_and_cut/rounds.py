"""Bounding a node: HiGHS alternates with new rows, columns and bounds."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.branch_and_cut.anchor import Anchor
from bmtd.solver.branch_and_cut.branching import Experience
from bmtd.solver.branch_and_cut.cuts import cuts_at
from bmtd.solver.branch_and_cut.lp import Dual, NodeLp
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.point import Point, with_links
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.risk import Risks
from bmtd.solver.branch_and_cut.rows import Rows
from bmtd.solver.branch_and_cut.simplex import Simplex

MOST_ROUNDS = 40
SKETCH_TRIES = 5  # rounds in which a poor sketch may still improve, as the centre moves
STEP = 0.3  # of the way from the centre to the LP's solution
# These three are shares of the gap between the node's bound and the cutoff.
ENOUGH = 0.45  # stop when further cuts could close no more
STALLED = 0.12  # stop when three rounds closed less
SKETCH_LOSS = 0.3  # spell the loads out when the proven bound is this far below the sketch's value


@dataclass
class Context:
    """What expanding a node needs from the search around it."""

    simplex: Simplex
    experience: Experience
    cutoff: Callable[[], float]  # designs that score this or more are of no interest
    offer: Callable[[Relaxation, Floats, bool], None]  # takes a point, and whether it is a whole design
    deadline: float


class Rounds:
    """The rounds at one node.

    LP solutions swing wildly while cuts are few, and cuts made there are soon useless. So cuts are made
    part of the way from the best point so far, the centre, to the LP's solution.
    """

    def __init__(self, lp: NodeLp, node: Node, context: Context) -> None:
        self.lp, self.box, self.context, self.bound = lp, lp.box, context, node.bound
        self.dual: Dual | None = None
        self.point: Point | None = None
        self.centre = Point.nearest(self.box, node.warm.centre(lp.relaxation.columns)) if node.warm else None
        self.ceiling = np.inf  # the relaxation's value at the centre: no cut can lift the bound above it
        self._history: list[float] = []

    def run(self, most: int = MOST_ROUNDS) -> float:
        """Return a bound on the node's designs that score below the cutoff."""
        lp, box, context = self.lp, self.box, self.context
        if self.centre is not None:
            lp.add_cuts(self._cuts_at(self.centre, None))
        for _ in range(most):
            cutoff = context.cutoff()
            dual, point = lp.solve(self.centre, cutoff, context.deadline - time.monotonic())
            if dual is None:
                break
            self.bound = max(self.bound, dual.bound)
            if self.bound >= cutoff or time.monotonic() > context.deadline:
                break
            if dual.bound == -np.inf:  # infeasible only for lack of columns, which have now come in
                continue
            priced = lp.add_columns(dual, 1e-7 * lp.relaxation.cost_unit)
            if point is None:
                if priced:
                    continue
                break
            first, self.dual, self.point = self.dual is None, dual, point
            if first and not box.tighten(dual.reduced, cutoff - dual.bound):
                return np.inf
            added = lp.add_violated_rows(point) | self._separate(point)
            if self._worth_another(dual, cutoff, added, priced):
                continue
            width = (box.load_high - box.load_low).sum()
            if not box.tighten(dual.reduced, cutoff - dual.bound):
                return np.inf
            if not (box.load_high - box.load_low).sum() < 0.8 * width:
                break
            self.ceiling, self._history = np.inf, []  # a much narrower box gives stronger cuts
            lp.add_cuts(self._cuts_at(Point.nearest(box, (self.centre or point).x), point))
        return self.bound

    def _worth_another(self, dual: Dual, cutoff: float, added: bool, priced: bool) -> bool:
        lp, history = self.lp, self._history
        history.append(self.bound)
        gap = min(cutoff - self.bound, 0.05 * max(1.0, abs(self.bound)))
        little = STALLED * (cutoff - self.bound)
        stalled = len(history) > 3 and history[-1] - history[-4] < little and dual.bound > self.bound - little
        misleads = not priced and (not added or lp.value - dual.bound > SKETCH_LOSS * gap)
        if lp.sketching and (misleads or lp.value > cutoff + gap):
            if len(history) <= SKETCH_TRIES and (added or priced):
                return True
            lp.sketching = False
        elif not (added or priced) or (stalled and self.ceiling < np.inf):
            return False
        return self.ceiling - self.bound >= ENOUGH * gap

    def _separate(self, point: Point) -> bool:
        """Add cuts that the LP's solution breaks. Tell if there were any."""
        lp, before = self.lp, len(self.lp.rows)
        if self.centre is not None and lp.relaxation.has_risk:
            between = Point.nearest(self.box, self.centre.x + STEP * (point.x - self.centre.x))
            lp.add_cuts(self._cuts_at(between, point))
        if len(lp.rows) - before < 3 or point.whole:
            lp.add_cuts(self._cuts_at(point, point))
        return len(lp.rows) > before

    def _cuts_at(self, at: Point, solution: Point | None) -> Rows:
        """Return the cuts at a point that the solution breaks. Move the centre there if it is better."""
        box, relaxation = self.box, self.lp.relaxation
        risks = Risks(box, at, Anchor.at(box, at)) if relaxation.has_risk else None
        completed = with_links(box, at, risks.completed() if risks else at.x)
        value = float(relaxation.model.offset + relaxation.model.objective @ completed)
        outside = False
        if risks and relaxation.has_loads:
            slack = 0.02 * (box.load_high - box.load_low) + 1e-6 * box.load_high
            levels = relaxation.by_level(at.x)
            low, high = (np.einsum("ek,ebk->bk", levels, each) for each in (box.level_low, box.level_high))
            outside = bool(((at.load > high + slack) | (at.load < low - slack)).any())
        if outside or relaxation.rows.violation(completed).max() > 0.02:
            value = np.inf
        if value <= self.ceiling:
            self.centre, self.ceiling = at, value
        return cuts_at(box, risks, completed, solution)
