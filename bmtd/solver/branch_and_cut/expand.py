"""The work at one node: bound it with cuts, then close it or split it."""

from dataclasses import replace

import numpy as np

from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.branching import children
from bmtd.solver.branch_and_cut.lp import NodeLp
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.rounds import Context, Rounds


def expand(node: Node, relaxation: Relaxation, context: Context) -> list[Node]:
    """Return nodes that hold every design of this one that scores below the cutoff and was not offered."""
    box = Box(relaxation, node)
    rounds = Rounds(NodeLp(box, node.warm, context.simplex), node, context) if box.tighten() else None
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
