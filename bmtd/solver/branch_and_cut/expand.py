"""The work at one node: bound it with cuts, then close it or split it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.branching import Experience, children
from bmtd.solver.branch_and_cut.cuts import cuts_at
from bmtd.solver.branch_and_cut.lp import Dual, NodeLp
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.anchor import Anchor
from bmtd.solver.branch_and_cut.point import Point, with_links
from bmtd.solver.branch_and_cut.risk import Risks
from bmtd.solver.branch_and_cut.rows import Rows
from bmtd.solver.branch_and_cut.simplex import Simplex

MOST_ROUNDS = 40
TR = 0
STALL=0.05
STALL_ROUNDS=3
SKETCH_LOSS=0.3
NOISE = 0.2
PART = 0.25
KEEP = 0.2
DIVE_ROUNDS = 4
STEPS = (0.25,)
FEW = 3
NARROW = 0.8
ENOUGH = 0.45  # stop cutting when further cuts could close no more than this share of the node's gap


@dataclass
class Context:
    """What expanding a node needs from the search around it."""

    simplex: Simplex
    experience: Experience
    cutoff: Callable[[], float]  # designs that score this or more are of no interest
    offer: Callable[[Relaxation, Floats, bool], None]  # takes a point, and whether it is a whole design
    deadline: float


def expand(node: Node, relaxation: Relaxation, context: Context) -> list[Node]:
    """Return nodes that hold every design of this one that scores below the cutoff and was not offered."""
    box = Box(relaxation, node)
    rounds = _Rounds(NodeLp(box, node.warm, context.simplex), node, context) if box.tighten() else None
    bound = rounds.run() if rounds else np.inf
    if node.origin is not None:
        context.experience.learn(node.origin, min(bound, context.cutoff()))
    if rounds is None or bound >= context.cutoff():
        return []
    settled = all(len(box.open_levels(hub)) <= 1 for hub in range(relaxation.hubs))
    if settled and (box.allowed.sum(axis=1) == 1).all():
        context.offer(relaxation, box.upper, True)
        return []
    lp, dual, point, centre = rounds.lp, rounds.dual, rounds.point, rounds.centre
    if point is not None:
        context.offer(relaxation, point.x, point.whole)
        if bound >= context.cutoff():
            return []
    warm = lp.warm_start(dual, centre) if dual and centre else None
    return children(replace(node, bound=bound, warm=warm), lp, dual, centre, context.experience)


def dive(node: Node, relaxation: Relaxation, context: Context, rng: np.random.Generator) -> Floats | None:
    """Round a node's best point a few pairs at a time, solving again in between. Return the last point.

    This only looks for a design. It closes nothing, and the node stays as it is.
    """
    x = node.warm.centre(relaxation.columns) if node.warm else None
    node = replace(node, bound=-np.inf)
    while x is not None and time.monotonic() < context.deadline:
        box = Box(relaxation, node)
        shares = relaxation.by_route(x * box.upper, 0.0)
        largest = shares.max(axis=1)
        split = np.flatnonzero((largest < 0.98) & (largest > 0))
        if not len(split):
            break
        rounded = split[
            np.argsort(-largest[split] - NOISE * rng.random(len(split)))[: 1 + int(PART * len(split))]
        ]
        chosen = (largest >= 0.98) & (rng.random(len(largest)) < KEEP)
        chosen[rounded] = True
        dropped = chosen[:, None] & (np.arange(shares.shape[1]) != shares.argmax(axis=1)[:, None])
        box.upper[relaxation.model.route[dropped & (relaxation.model.route >= 0)]] = 0.0
        if not box.tighten():
            break
        rounds = _Rounds(NodeLp(box, node.warm, context.simplex), node, context)
        if rounds.run(DIVE_ROUNDS) >= context.cutoff() or not (
            rounds.dual and rounds.point and rounds.centre
        ):
            break
        node = replace(node, fixed=box.fixed_bits(), warm=rounds.lp.warm_start(rounds.dual, rounds.centre))
        x = rounds.centre.x
    return x


class _Rounds:
    """Alternates between HiGHS and new rows, columns and bounds.

    LP solutions swing wildly while cuts are few, and cuts made there are soon useless. So cuts are made
    part of the way from the best point so far, the centre, to the LP's solution.
    """

    def __init__(self, lp: NodeLp, node: Node, context: Context) -> None:
        self.lp, self.box, self.context, self.bound = lp, lp.box, context, node.bound
        self.dual: Dual | None = None
        self.point: Point | None = None
        self.centre = Point.nearest(self.box, node.warm.centre(lp.relaxation.columns)) if node.warm else None
        self.ceiling = np.inf  # the relaxation's value at the centre: no cut can lift the bound above it

    def run(self, most: int = MOST_ROUNDS) -> float:
        lp, context = self.lp, self.context
        if self.centre is not None:
            lp.add_cuts(self._cuts_at(self.centre, None))
        narrowed, history = False, []
        for _ in range(most):
            cutoff = context.cutoff()
            dual, point = lp.solve(self.centre, cutoff, context.deadline - time.monotonic())
            if dual is None:
                break
            self.bound = max(self.bound, dual.bound)
            if self.bound >= cutoff or time.monotonic() > context.deadline:
                break
            if dual.bound == -np.inf:
                continue
            priced = lp.add_columns(dual, 1e-7 * lp.relaxation.cost_unit)
            if point is None:
                if priced:
                    continue
                break
            self.dual, self.point = dual, point
            if not narrowed and not self.box.tighten(dual.reduced, cutoff - dual.bound):
                return np.inf
            narrowed = True
            added = lp.add_violated_rows(point) | self._separate(point) | priced
            gap = min(cutoff - self.bound, 0.05 * max(1.0, abs(self.bound)))
            history.append(self.bound)
            stalled = len(history) > STALL_ROUNDS and history[-1] - history[-1 - STALL_ROUNDS] < STALL * (cutoff-self.bound)
            stalled = stalled and dual.bound > self.bound - STALL*(cutoff-self.bound) and self.ceiling < np.inf
            if lp.sketching and (not added or (not priced and lp.value - dual.bound > SKETCH_LOSS * gap) or lp.value > cutoff + gap):
                lp.sketching, added, stalled = False, True, False
            if TR:
                print(
                    _,
                    lp.relaxation.region.hubs,
                    "%.4f dual %.4f ceil %.4f" % (self.bound, dual.bound, self.ceiling),
                    priced,lp.sketching,round(lp.value,4),
                    len(lp.rows),
                    "its",
                    context.simplex._highs.getInfo().simplex_iteration_count,
                    context.simplex._highs.getNumCol(),
                    context.simplex._highs.getNumRow(),
                    context.simplex._highs.getNumNz(),
                    "allowed",
                    self.box.allowed.sum(),
                    "frac",
                    (point.shares.max(axis=1) < 0.999).sum(),
                    self.box.load_low[-1].round(),
                    self.box.load_high[-1].round(),
                )
            if not added or stalled or self.ceiling - self.bound < ENOUGH * gap:
                before = (self.box.load_high - self.box.load_low).sum()
                if not self.box.tighten(dual.reduced, cutoff - dual.bound):
                    return np.inf
                if not (self.box.load_high - self.box.load_low).sum() < NARROW * before:
                    break
                self.ceiling, history = np.inf, []
                self.centre = Point.nearest(self.box, (self.centre or point).x)
                lp.add_cuts(self._cuts_at(self.centre, point))
        return self.bound

    def _separate(self, point: Point) -> bool:
        """Add cuts that the LP's solution breaks. Tell if there were any."""
        relaxation, found = self.lp.relaxation, 0
        for step in STEPS if self.centre is not None and relaxation.has_risk else ():
            assert self.centre is not None
            between = Point.nearest(self.box, self.centre.x + step * (point.x - self.centre.x))
            self.lp.add_cuts(cuts := self._cuts_at(between, point))
            found += len(cuts)
        if found < FEW or point.whole:
            self.lp.add_cuts(cuts := self._cuts_at(point, point))
            found += len(cuts)
        return found > 0

    def _cuts_at(self, at: Point, solution: Point | None) -> Rows:
        """Return the cuts at a point that the LP's solution breaks, and move the centre there if it is better."""
        box, relaxation = self.box, self.lp.relaxation
        risks = Risks(box, at, Anchor.at(box, at)) if relaxation.has_risk else None
        completed = with_links(box, at, risks.completed() if risks else at.x)
        value = relaxation.model.offset + relaxation.model.objective @ completed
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
