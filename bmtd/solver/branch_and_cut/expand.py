"""The work at one node: bound it with cuts, then close it or split it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.branching import Experience, children
from bmtd.solver.branch_and_cut.cuts import VIOLATED, violated_cuts
from bmtd.solver.branch_and_cut.lp import Dual, NodeLp
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.risk import Point, Risks
from bmtd.solver.branch_and_cut.simplex import Simplex

MOST_ROUNDS = 60
ENOUGH = 0.3  # stop cutting when further cuts could close no more than this share of the node's gap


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
    bound, lp, dual, point = np.inf, None, None, None
    if box.tighten():
        lp = NodeLp(box, node.warm, context.simplex)
        bound, dual, point = _bound(lp, node.bound, context)
    if node.origin is not None:
        context.experience.learn(node.origin, min(bound, context.cutoff()))
    if lp is None or bound >= context.cutoff():
        return []
    settled = all(len(box.open_levels(hub)) <= 1 for hub in range(relaxation.hubs))
    if settled and (box.allowed.sum(axis=1) == 1).all():
        context.offer(relaxation, box.upper, True)
        return []
    if point is not None:
        context.offer(relaxation, point.x, point.whole)
        if bound >= context.cutoff():
            return []
    node = replace(node, bound=bound, warm=lp.warm_start(dual) if dual else None)
    return children(node, lp, dual, point, context.experience)


def _bound(lp: NodeLp, bound: float, context: Context) -> tuple[float, Dual | None, Point | None]:
    """Alternate between HiGHS and new rows, columns and bounds. Return the bound and the last solution."""
    box, relaxation = lp.box, lp.relaxation
    solved: tuple[Dual | None, Point | None] = None, None
    tightened = 0
    for _ in range(MOST_ROUNDS):
        cutoff = context.cutoff()
        dual, point = lp.solve(cutoff, context.deadline - time.monotonic())
        if dual is None:
            break
        bound = max(bound, dual.bound)
        if bound >= cutoff or time.monotonic() > context.deadline:
            break
        priced = lp.add_columns(dual)
        if point is None:
            if priced or dual.bound == -np.inf:
                continue
            break
        solved = dual, point
        broke_model, broke_cut = lp.add_violated_rows(point)
        if tightened == 0 and not box.tighten(dual.reduced, cutoff - dual.bound):
            return np.inf, None, None
        tightened = max(tightened, 1)
        risks = Risks(box, point) if relaxation.has_arrival or relaxation.has_hold else None
        completed = risks.completed() if risks else point.x
        cuts = violated_cuts(box, point, risks, completed)
        lp.add_cuts(cuts)

        # The completed point meets all cuts that this box can give, so they cannot lift the bound above it.
        ceiling = relaxation.model.offset + relaxation.model.objective @ completed
        gap = min(cutoff - bound, 0.05 * max(1.0, abs(bound)))
        misses = broke_model or relaxation.rows.violation(completed).max() > 10 * VIOLATED
        outside = ((point.load > box.load_high * 1.001) | (point.load < box.load_low * 0.999)).any()
        if not (priced or broke_model or broke_cut or len(cuts)) or not (
            misses or outside or ceiling - bound > ENOUGH * gap
        ):
            before = box.upper.sum() - box.lower.sum(), (box.load_high - box.load_low).sum()
            if not box.tighten(dual.reduced, cutoff - dual.bound):
                return np.inf, None, None
            narrower = (box.load_high - box.load_low).sum() < 0.8 * before[1]
            if not narrower:
                break
    return bound, *solved
