"""The linear relaxation of a hub set, one node after another."""

import time
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import compile_in_any_order
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.simplex import basis, simplex
from bmtd.solver.relaxations.simplex.brancher import Brancher
from bmtd.solver.relaxations.simplex.columns import root_program
from bmtd.solver.relaxations.simplex.domain import HIGH, LOW, Domain
from bmtd.solver.relaxations.simplex.lane_cuts import close_lanes
from bmtd.solver.relaxations.simplex.loads import bound_loads
from bmtd.solver.relaxations.simplex.lp import ACTIVE, PAIRS, ROWS, compact
from bmtd.solver.relaxations.simplex.propagation import bound_arrivals, bound_holds, fix_columns, settle
from bmtd.solver.relaxations.simplex.separator import Separator
from bmtd.solver.search.depth_first import Branching

MOST_ROUNDS, PIVOTS = 100, 150  # of cuts between two propagations, and of the simplex method in a round
STALL = 0.4  # cutting stops when two rounds close less than this share of the gap,
SLOW = 0.15  # or three that end before the program is solved less than this,
ENOUGH = 0.25  # or when the broken cuts are worth less than this share,
SHRUNK = 0.75  # or when only this share is left
AGAIN = 0.9  # propagate again when at most this share of the gap is left
FUTILE = 0.02  # a split of an interval is futile if it closes less than this share of the gap
MOST_FUTILE, FORGIVEN = 4, 0.5  # so many stop such splits, and each other split takes this much off the count
PASSES = 6  # over the multipliers that bound the loads


class LinearRelaxation:
    """See `depth_first.Relaxation`."""

    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.hub_set, self.traffic, self.risk = hub_set, hub_set.traffic, hub_set.risk
        self.columns, self.lp = columns, lp = root_program(hub_set, topology)
        self.room, self.domain = basis.Room.of(lp), Domain.whole(self.traffic, hub_set.pairs.demand_shares)
        self.node = self.traffic, self.risk, columns, self.domain, lp
        self._allowed, self._shares = lp.by_route(lp.upper), lp.by_route(lp.x)
        self._separator = Separator(hub_set, columns, self.domain, lp, self.room)
        self._brancher = Brancher(self._separator)
        self.traits = self._brancher.traits
        self._path = np.array([-np.inf, 0.0])  # the parent's bound, and the futile splits that led here
        self._interval = False  # the latest decision split one
        self._root, self._empty, self._passes = self.save(), False, 0
        dearest = (hub_set.value * self._allowed).max(axis=1).sum() + (lp.cost * lp.upper)[: lp.scalars].sum()
        # No design scores this much, so it serves as the cutoff while there is none.
        self.worst = self._gap = lp.constant[0] + 1.01 * dearest + 1e-6 * (1 + abs(lp.constant[0]))
        kernels: list[Any] = [basis.reprice, simplex.solve, compact, settle, fix_columns, bound_holds]
        self.arguments = dict(zip(("traffic", "risk", "columns", "domain", "lp"), self.node, strict=True))
        self.arrays = len(self._root)  # that `save` returns
        compile_in_any_order(
            [*kernels, bound_loads, *[bound_arrivals] * self.risk.has_arrival, *self._separator.kernels()],
            **self.arguments,
            **{"room": self.room, "point": self._separator.point, "fleet": hub_set.fleet},
        )

    def reset(self) -> None:
        self.restore(self._root)
        self._passes = 8

    def save(self) -> list[Any]:
        return [each.copy() for each in self._state()]

    def restore(self, saved: list[Any]) -> None:
        self.lp.size[:] = saved[0]
        self.lp.start[saved[0][PAIRS]] = saved[6][-1]
        for view, values in zip(self._state(), saved, strict=True):
            view[...] = values
        self._empty = False

    def apply(self, decision: Decision) -> None:
        kind, i, j, value, side = decision
        lp, domain = self.lp, self.domain
        self._interval = kind == Kind.USE or (kind == Kind.COLUMN and i == self.columns.value_at_risk)
        if kind == Kind.ROUTES:
            self._allowed[i, self.traits[j] != side] = 0.0
        elif kind == Kind.FLAG:
            self._empty |= domain.flag[i, j] == 1 - 2 * side
            domain.flag[i, j] = 2 * side - 1
        elif kind == Kind.USE and side:
            domain.use[LOW, i, j] = max(domain.use[LOW, i, j], value)
        elif kind == Kind.USE:
            domain.use[HIGH, i, j] = min(domain.use[HIGH, i, j], value)
        elif side:
            lp.lower[i] = max(lp.lower[i], value + self.columns.integer[i])
        else:
            lp.upper[i] = min(lp.upper[i], value)

    def bound(self, cutoff: float, deadline: float) -> float:
        lp, room, cutoff = self.lp, self.room, min(cutoff, self.worst)
        noise = 1e-12 * max(1.0, abs(cutoff))
        best = bound = np.inf if self._empty else basis.reprice(lp, room, noise)
        while bound < cutoff:
            gap = cutoff - bound
            if not self.propagate(gap + noise * len(lp.key)):
                return np.inf
            bound = self._cut(cutoff, gap, noise, deadline)
            best = max(best, bound)
            if cutoff - bound > AGAIN * gap or time.monotonic() > deadline:
                simplex.solve(lp, room, np.inf, noise, 0)
                break
        self._gap, (parent, futile) = cutoff - best, self._path.tolist()
        if self._interval and best - parent < FUTILE * self._gap:
            futile += 1
        self._path[:] = best, max(futile - FORGIVEN * (not self._interval), 0.0)
        return best if best < self.worst else np.inf

    def solution(self) -> tuple[Ints, Ints] | None:
        lp = self.lp
        pairs = lp.pairs[: lp.size[PAIRS]]
        allowed = self._allowed[pairs]
        shares = (1 + np.clip(self._shares[pairs], 0, 1)) * allowed
        if shares.max(axis=1).min(initial=2.0) < 2 - 1e-6 and allowed.sum() > len(pairs):
            return None
        choice = lp.key.copy()
        choice[pairs] = shares.argmax(axis=1)
        return choice, self._levels()

    def hint(self) -> tuple[Floats, Ints]:
        lp, shares = self.lp, np.zeros(self._shares.shape)
        shares[np.arange(len(shares)), lp.key] = 1.0
        pairs = lp.pairs[: lp.size[PAIRS]]
        shares[pairs] = np.clip(self._shares[pairs], 0, 1) * self._allowed[pairs]
        return shares, self._levels()

    def branching(self, gap: float) -> Branching | None:
        return self._brancher.choose(min(gap, self._gap), intervals=self._path[1] < MOST_FUTILE)

    def learn(self, chosen: Branching, side: int, gain: float) -> None:
        self._brancher.learn(chosen, side, gain)

    def propagate(self, gap: float) -> bool:
        """Narrow the node by the reduced costs and this gap. Return False if no design is left."""
        traffic, risk, columns, domain, lp = self.node
        passes, self._passes = self._passes, PASSES
        if self._separator.lanes:
            close_lanes(*self._separator.lanes)
        return (
            not self._empty
            and fix_columns(traffic, columns, lp, gap)
            and (not risk.has_hold or bound_holds(*self.node, False))
            and bound_loads(traffic, columns, domain, lp, gap, passes)
            and bound_holds(*self.node, risk.has_arrival or risk.has_promises)
            and (not risk.has_arrival or bound_arrivals(*self.node, gap, risk.max_cvar))
            and fix_columns(traffic, columns, lp, gap)
        )

    def price_routes(self) -> float:
        """Return the bound that the program has without a pivot, and renew the reduced costs."""
        return basis.reprice(self.lp, self.room, 0.0)

    def start_near(self, shares: Floats) -> None:
        """Have the first cuts made near these shares, by (pair, route)."""
        self._separator.recentre(shares)

    def _state(self) -> list[Any]:
        return [*self.lp.in_use(), *self.domain.in_use(), *self._separator.centre, self._path]

    def _levels(self) -> Ints:
        lp = self.lp
        x = np.append(np.clip(lp.x[: lp.scalars], lp.lower[: lp.scalars], lp.upper[: lp.scalars]), 0.0)
        return (x[self.columns.level] > 0.5).sum(axis=1)

    def _cut(self, cutoff: float, gap: float, noise: float, deadline: float) -> float:
        """Alternate between the simplex method and new cuts while that pays. Return a bound."""
        lp, room = self.lp, self.room
        history = [bound := basis.reprice(lp, room, noise)]
        for turn in range(MOST_ROUNDS):
            if bound >= cutoff or time.monotonic() > deadline:
                break
            if turn % 3 == 0:
                compact(lp)
                settle(self.traffic, self.columns, self.domain, lp)
                bound = basis.reprice(lp, room, noise)
            status = simplex.solve(lp, room, cutoff - bound + 100 * noise, noise, PIVOTS)
            solved, before = status == simplex.SOLVED, lp.size[ROWS]
            # Cuts hold wherever they are made, so a program that takes long is cut before it is solved.
            due = solved or (status == simplex.UNFINISHED and turn % 2)
            missing = self._separator.separate(ENOUGH * gap) if due else np.inf
            bound = basis.reprice(lp, room, noise)
            if status == simplex.BROKEN and bound < cutoff:
                lp.size[ACTIVE] = 0
                bound = basis.reprice(lp, room, noise)
            history.append(bound)
            left, (back, pace) = cutoff - bound, (3, STALL) if solved else (4, SLOW)
            if left < SHRUNK * gap or (len(history) > back and bound - history[-back] < pace * left):
                break
            if solved and (lp.size[ROWS] == before or missing < ENOUGH * left):
                break
        return bound
