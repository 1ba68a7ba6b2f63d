"""A lower estimate of the loads that has a much lower ceiling than the loads themselves.

A scenario's load is a multiple of the mean load plus each pair's own deviation. With the mean load
confined, the load can still rise if just the pairs with high deviations join a hub, and the step that
lateness or an overrun takes is then spread over all that room. The estimate starts from a whole routing,
the anchor, and leaves out every change of a pair that would raise the deviations. So it is never above the
load, equals it at the anchor, and can rise only as far as the mean load can.
"""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.point import Point

WORTHWHILE = 0.6  # use it where its room above the point is less than this share of the load's


@dataclass(frozen=True)
class Anchor:
    """estimate = effective load − Σ over pairs of omitted · |share through the hub − passes|."""

    pairs: Ints  # those that have a choice
    passes: Floats  # (hub, pair): 0 or 1 at the anchor
    omitted: Floats  # (hub, pair, scenario)
    deficit: Floats  # (scenario + 1, hub): the sum, at the point
    high: Floats  # (scenario + 1, hub): the estimate's ceiling

    @classmethod
    def at(cls, box: Box, point: Point) -> "Anchor | None":
        """Anchor at the rounded point, if that lowers the ceiling enough to pay."""
        relaxation, through = box.relaxation, box.relaxation.table.through
        if not relaxation.has_loads:
            return None
        may_pass, may_skip = box.allowed @ through, box.allowed @ ~through
        free = may_pass & may_skip
        pairs, shares = np.flatnonzero(free.any(axis=1)), point.shares @ through
        passes = np.where(free, shares > 0.5, may_pass).astype(np.float64)
        load = relaxation.demand.T @ passes
        ceilings = load + box.swing[:, None] * (box.level_high[:, -1:] - load[-1]) + box.shift
        high = np.clip(
            np.where(box.left[:, None], ceilings, -np.inf).max(axis=0), box.load_low, box.load_high
        )
        now = box.effective(point.load, point.x)
        if not ((high - now).sum(axis=0) < WORTHWHILE * (box.load_high - now).sum(axis=0)).any():
            return None
        demand = relaxation.demand[pairs]
        deviation = demand[:, :-1] - np.outer(demand[:, -1], box.swing[:-1])
        direction = (free * (1 - 2 * passes))[pairs].T
        omitted = np.maximum(direction[:, :, None] * deviation, 0.0)
        deficit = np.zeros_like(high)
        deficit[:-1] = (np.abs(shares - passes)[pairs].T[:, None] @ omitted)[:, 0].T
        return cls(pairs, passes[pairs].T, omitted, deficit, high)
