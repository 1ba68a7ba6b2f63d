"""Lagrangian decomposition (Guignard and Kim 1987), for the nodes near the root of a hub set."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.nodes import Decision
from bmtd.solver.relaxations.lagrangian.ascent import Multipliers, evaluate, narrow, prepare, step
from bmtd.solver.relaxations.lagrangian.links import Links
from bmtd.solver.relaxations.lagrangian.loads import LoadMultipliers
from bmtd.solver.relaxations.lagrangian.radii import Radii
from bmtd.solver.relaxations.lagrangian.routes import Routes
from bmtd.solver.relaxations.lagrangian.splits import Path, Splitter
from bmtd.solver.relaxations.lagrangian.tail import Tail
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.search.branching import Pseudocosts, Split


@dataclass(frozen=True)
class AscentParams:
    steps: int = 16  # in a round, between two propagations; the shares would overflow in 40
    first_rounds: int = 3  # at least so many without a parent
    most_rounds: int = 8
    progress: float = 0.15  # the rounds stop when one closes less than this share of the gap


class LagrangianRelaxation:
    """See `depth_first.Relaxation`, but it has no split where a linear program would do better.

    Only the multipliers of loads and allocations are saved with a node. The shares are large, and go on from
    wherever they are.
    """

    stage, params = "lagrangian", AscentParams()

    def __init__(self, node: Propagator) -> None:
        self.node, hub_set = node, node.hub_set
        traffic, risk, columns, _, box = node.records
        radii = Radii.of(traffic, risk, direct=bool(node.allowed[:, 0].any()))
        self.multipliers = multipliers = Multipliers(
            constant=float(box.constant[0]),
            routes=Routes.of(hub_set, node.allowed),
            tail=Tail.of(traffic, len(radii.height)),
            radii=radii,
            links=Links.of(hub_set, columns, box, hub_set.allocation_limit(node.topology)),
            loads=LoadMultipliers.of(hub_set, captive=not node.allowed[:, 0].all()),
        )
        self._splitter = Splitter(node, multipliers)
        self._bound = self._parent = -math.inf
        self._priced = -math.inf  # the bound that the reduced costs count from
        self._state = [box.reduced, multipliers.links.multiplier, *multipliers.loads[:5]]
        self._root = [each.copy() for each in self._state]
        penalties = len(traffic.rate[0]) * (risk.per_late + risk.per_any_over + risk.per_over)
        linear = hub_set.value.min(axis=1).sum()
        self._widest = 0.3 * (penalties + risk.per_hour * float(traffic.direct.max()) + linear)

    def reset(self) -> None:
        self.node.reset()
        self._restore_own([-math.inf, -math.inf, Path(), *self._root])

    def save(self) -> list[Any]:
        own = self._bound, self._priced, self._splitter.path, *(each.copy() for each in self._state)
        return [*own, *self.node.save()]

    def restore(self, saved: list[Any]) -> None:
        self._restore_own(saved[: 3 + len(self._state)])
        self.node.restore(saved[3 + len(self._state) :])

    def apply(self, decision: Decision) -> None:
        self.node.apply(decision)

    def bound(self, cutoff: float, deadline: float) -> float:
        self._parent = self._bound
        self._bound = self._ascend(min(cutoff, self.node.worst), deadline)
        return self._bound if self._bound < self.node.worst else math.inf

    def solution(self) -> None:
        return None

    def hint(self) -> tuple[Floats, Ints]:
        apart = np.abs(self.node.traffic.capacity - self.multipliers.loads.size[:, None])
        return self.multipliers.routes.fraction.T.copy(), apart.argmin(axis=1)

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        return self._splitter.choose(
            rule, min(gap, self.node.worst - self._bound), self._bound - self._parent
        )

    def _restore_own(self, saved: list[Any]) -> None:
        self._bound, self._priced, self._splitter.path = saved[:3]
        for array, values in zip(self._state, saved[3:], strict=True):
            array[...] = values

    def _ascend(self, cutoff: float, deadline: float) -> float:
        """Alternate between propagation and rounds of steps while that pays. Return a bound."""
        node, multipliers, params, parent = self.node, self.multipliers, self.params, self._parent
        traffic, _, columns, domain, box = node.records
        noise, best, before = 1e-12 * max(1.0, abs(cutoff)), -math.inf, -math.inf
        if self._priced == -math.inf:
            best = self._priced = node.price()
        for turn in range(params.most_rounds):
            if self._priced >= cutoff or not node.propagate(cutoff - self._priced + noise):
                return math.inf
            prepare(*node.records, multipliers)
            scale = min(cutoff - max(best, parent), self._widest) + noise
            for steps in range(params.steps, -1, -1):
                self._priced = evaluate(*node.records, multipliers, scale, steps == 0)
                if (best := max(best, self._priced)) >= cutoff:
                    return best
                if steps:
                    step(*node.records, multipliers, scale)
            narrow(traffic, columns, domain, box, multipliers, cutoff - self._priced + noise)
            stalled = best - (before if turn else parent) < params.progress * (cutoff - best)
            near = parent > -math.inf and (turn > 0 or best > parent - 0.1 * scale)
            if (stalled and (near or turn >= params.first_rounds)) or time.monotonic() > deadline:
                break
            before = best
        return best
