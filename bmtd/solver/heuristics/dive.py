"""From a node's fractional point towards a whole design."""

import time
from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.lp import NodeLp
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.rounds import Context, Rounds

ROUNDED = 0.25  # the share of the split pairs that a step rounds
KEPT = 0.2  # the share of the whole pairs that a step fixes
ROUNDS = 4  # of cuts after each step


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
            np.argsort(-largest[split] - 0.2 * rng.random(len(split)))[: 1 + int(ROUNDED * len(split))]
        ]
        chosen = (largest >= 0.98) & (rng.random(len(largest)) < KEPT)
        chosen[rounded] = True
        dropped = chosen[:, None] & (np.arange(shares.shape[1]) != shares.argmax(axis=1)[:, None])
        box.upper[relaxation.model.route[dropped & (relaxation.model.route >= 0)]] = 0.0
        if not box.tighten():
            break
        rounds = Rounds(NodeLp(box, node.warm, context.simplex), node, context)
        if rounds.run(ROUNDS) >= context.cutoff() or not (rounds.dual and rounds.point and rounds.centre):
            break
        node = replace(node, fixed=box.fixed_bits(), warm=rounds.lp.warm_start(rounds.dual, rounds.centre))
        x = rounds.centre.x
    return x
