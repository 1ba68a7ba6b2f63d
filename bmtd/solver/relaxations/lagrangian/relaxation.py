"""The cost-sharing bound near the root of a hub set, and the linear program below."""

import math
import time
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.jit import compile_in_any_order
from bmtd.solver.nodes import Decision
from bmtd.solver.relaxations.lagrangian.ascent import Sharing, evaluate, narrow, prepare, step
from bmtd.solver.relaxations.lagrangian.bands import Bands
from bmtd.solver.relaxations.lagrangian.links import Links
from bmtd.solver.relaxations.lagrangian.routes import Routes
from bmtd.solver.relaxations.lagrangian.splits import Candidate, Splitter
from bmtd.solver.relaxations.lagrangian.tail import Tail
from bmtd.solver.relaxations.lagrangian.tolls import Tolls
from bmtd.solver.relaxations.simplex.relaxation import LinearRelaxation
from bmtd.solver.search.depth_first import Branching

STEPS = 16  # in a round, between two propagations; the shares would overflow in 40
FIRST_ROUNDS, MOST_ROUNDS = 3, 8  # at least so many without a parent
PROGRESS = 0.15  # the rounds stop when one closes less than this share of the gap
HANDED_OVER, BOUND, PRICED = range(3)  # the places in a node's path


def applies(pairs: Pairs) -> bool:
    """Tell whether time or overruns count, and this bound sees every term."""
    return (pairs.risk.has_arrival or pairs.risk.has_hold) and not pairs.has_side_terms


class SharingRelaxation:
    """See `depth_first.Relaxation`. Both bounds narrow the same node.

    Only the tolls and the crowding are saved with it. The shares are large, and go on from wherever they are.
    """

    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.linear = linear = LinearRelaxation(hub_set, topology)
        traffic, risk, columns, _, lp = linear.node
        allowed = lp.by_route(lp.upper)
        bands = Bands.of(traffic, risk, direct=bool(allowed[:, 0].any()))
        self.sharing = sharing = Sharing(
            constant=float(lp.constant[0]),
            routes=Routes.of(hub_set, allowed),
            tail=Tail.of(traffic, len(bands.height)),
            bands=bands,
            links=Links.of(hub_set, columns, lp, hub_set.allocation_limit(topology)),
            tolls=Tolls.of(hub_set, captive=not allowed[:, 0].all()),
        )
        self._splitter = Splitter(linear.node, sharing, linear.traits)
        self._split: Branching | None = None
        # Whether the linear program has the node, its bound, and the one that the reduced costs count from.
        self._path = np.array([0.0, -np.inf, -np.inf])
        self._state = [
            self._path,
            self._splitter.path,
            lp.reduced,
            sharing.links.crowding,
            *sharing.tolls[:5],
        ]
        self._root = [each.copy() for each in self._state]
        penalties = len(traffic.rate[0]) * (risk.per_late + risk.per_any_over + risk.per_over)
        self._widest = 0.3 * (
            penalties + risk.per_hour * float(traffic.direct.max()) + hub_set.value.min(axis=1).sum()
        )
        compile_in_any_order([prepare, evaluate, step, narrow], **linear.arguments, sharing=sharing)

    def reset(self) -> None:
        self.linear.reset()
        self._restore_own(self._root)

    def save(self) -> list[Any]:
        own = [self._path] if self._path[HANDED_OVER] else self._state
        return [*self.linear.save(), *(each.copy() for each in own)]

    def restore(self, saved: list[Any]) -> None:
        self.linear.restore(saved[: self.linear.arrays])
        self._restore_own(saved[self.linear.arrays :])

    def apply(self, decision: Decision) -> None:
        self.linear.apply(decision)

    def bound(self, cutoff: float, deadline: float) -> float:
        bound, limit = -math.inf, min(cutoff, self.linear.worst)
        if not self._path[HANDED_OVER]:
            parent = self._path[BOUND]
            bound = self._path[BOUND] = self._share(limit, deadline)
            if bound >= limit:
                return bound if bound < self.linear.worst else math.inf
            self._split = self._splitter.choose(limit - bound, bound - parent)
            if self._split is not None:
                return bound
            self._path[HANDED_OVER] = True
            self.linear.start_near(self.sharing.routes.chance.T)
        return max(bound, self.linear.bound(cutoff, deadline))

    def solution(self) -> tuple[Ints, Ints] | None:
        return self.linear.solution() if self._path[HANDED_OVER] else None

    def hint(self) -> tuple[Floats, Ints]:
        if self._path[HANDED_OVER]:
            return self.linear.hint()
        apart = np.abs(self.linear.traffic.capacity - self.sharing.tolls.size[:, None])
        return self.sharing.routes.chance.T.copy(), apart.argmin(axis=1)

    def branching(self, gap: float) -> Branching | None:
        return self.linear.branching(gap) if self._path[HANDED_OVER] else self._split

    def learn(self, chosen: Branching, side: int, gain: float) -> None:
        if isinstance(chosen.origin, Candidate):
            self._splitter.learn(chosen.origin, side, gain)
        else:
            self.linear.learn(chosen, side, gain)

    def _restore_own(self, saved: list[Any]) -> None:
        for array, values in zip(self._state, saved, strict=False):
            array[...] = values

    def _share(self, cutoff: float, deadline: float) -> float:
        """Alternate between propagation and rounds of steps while that pays. Return a bound."""
        linear, sharing, (_, parent, priced) = self.linear, self.sharing, self._path.tolist()
        traffic, _, columns, domain, lp = node = linear.node
        noise = 1e-12 * max(1.0, abs(cutoff))
        best = before = -math.inf
        if priced == -math.inf:
            best = priced = linear.price_routes()
        for turn in range(MOST_ROUNDS):
            if priced >= cutoff or not linear.propagate(cutoff - priced + noise):
                return math.inf
            prepare(*node, sharing)
            scale = min(cutoff - max(best, parent), self._widest) + noise
            for steps in range(STEPS, -1, -1):
                priced = evaluate(*node, sharing, scale, steps == 0)
                if (best := max(best, priced)) >= cutoff:
                    return best
                if steps:
                    step(*node, sharing, scale)
            narrow(traffic, columns, domain, lp, sharing, cutoff - priced + noise)
            stalled = best - (before if turn else parent) < PROGRESS * (cutoff - best)
            warm = turn >= FIRST_ROUNDS or (parent > -math.inf and (turn > 0 or best > parent - 0.1 * scale))
            if (stalled and warm) or time.monotonic() > deadline:
                break
            before = best
        self._path[PRICED] = priced
        return best
