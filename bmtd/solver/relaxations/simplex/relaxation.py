"""The compiled linear relaxation of a hub set, solved by our own simplex method."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.propagation.box import ACTIVE, PAIRS, ROWS
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.relaxations.propagation.rules import settle
from bmtd.solver.relaxations.simplex import basis, simplex
from bmtd.solver.relaxations.simplex.brancher import Brancher
from bmtd.solver.relaxations.simplex.lane_cuts import close_lanes
from bmtd.solver.relaxations.simplex.lp import Lp, compact
from bmtd.solver.relaxations.simplex.separator import Separator
from bmtd.solver.search.branching import Futility, Pseudocosts, Split


@dataclass(frozen=True)
class SimplexParams:
    most_rounds: int = 100  # of cuts between two propagations
    pivots: int = 150  # in a round
    stall: float = 0.4  # cutting stops when two rounds close less than this share of the gap,
    slow: float = 0.15  # or three that end before the program is solved less than this,
    enough: float = 0.25  # or when the broken cuts are worth less than this share,
    shrunk: float = 0.75  # or when only this share is left
    again: float = 0.9  # propagate again when at most this share of the gap is left


class SimplexRelaxation:
    """See `depth_first.Relaxation`."""

    stage, params = "simplex", SimplexParams()

    def __init__(self, node: Propagator) -> None:
        self.node, self.lp = node, Lp.over(node.box)
        self.workspace, self._shares = basis.Workspace.of(self.lp), node.box.by_route(self.lp.x)
        self._separator = Separator(node, self.lp, self.workspace)
        self._brancher = Brancher(self._separator)
        self._path, self._interval, self._gap = Futility(), False, np.inf
        self._first = node.allowed / np.maximum(node.allowed.sum(axis=1, keepdims=True), 1)

    def reset(self) -> None:
        self.node.reset()
        self.take_over(self.node, self._first)

    def take_over(self, node: Propagator, shares: Floats) -> None:
        """Go on with the node as it is, and make the first cuts near these shares by (pair, route)."""
        self._path, self._interval, self.lp.dual[:] = Futility(), False, 0.0
        self._separator.recentre(shares)

    def save(self) -> list[Any]:
        return [self._path, *(each.copy() for each in self._state()), *self.node.save()]

    def restore(self, saved: list[Any]) -> None:
        count = 1 + len(self._state())
        self.node.restore(saved[count:])
        for view, values in zip(self._state(), saved[1:count], strict=True):
            view[...] = values
        self._path = saved[0]

    def apply(self, decision: Decision) -> None:
        at_risk = decision.kind == Kind.COLUMN and decision.i == self.node.columns.value_at_risk
        self._interval = decision.kind == Kind.UTILISATION or at_risk
        self.node.apply(decision)

    def bound(self, cutoff: float, deadline: float) -> float:
        lp, node, cutoff = self.lp, self.node, min(cutoff, self.node.worst)
        noise = 1e-12 * max(1.0, abs(cutoff))
        best = bound = np.inf if node.empty else basis.reprice(lp, self.workspace, noise)
        while bound < cutoff:
            gap = cutoff - bound
            if self._separator.lanes:
                close_lanes(*self._separator.lanes)
            if not node.propagate(gap + noise * len(lp.key)):
                return np.inf
            bound = self._cut(cutoff, gap, noise, deadline)
            best = max(best, bound)
            if cutoff - bound > self.params.again * gap or time.monotonic() > deadline:
                simplex.solve(lp, self.workspace, np.inf, noise, 0)
                break
        self._gap = cutoff - best
        self._path = self._path.after(self._interval, best, self._gap)
        return best if best < node.worst else np.inf

    def solution(self) -> Design | None:
        lp, node = self.lp, self.node
        pairs = lp.pairs[: lp.size[PAIRS]]
        allowed = node.allowed[pairs]
        shares = (1 + np.clip(self._shares[pairs], 0, 1)) * allowed
        if shares.max(axis=1).min(initial=2.0) < 2 - 1e-6 and allowed.sum() > len(pairs):
            return None
        choice = lp.key.copy()
        choice[pairs] = shares.argmax(axis=1)
        return node.hub_set.table.design_at(node.topology, choice, self._levels())

    def hint(self) -> tuple[Floats, Ints]:
        lp, shares = self.lp, np.zeros(self._shares.shape)
        shares[np.arange(len(shares)), lp.key] = 1.0
        pairs = lp.pairs[: lp.size[PAIRS]]
        shares[pairs] = np.clip(self._shares[pairs], 0, 1) * self.node.allowed[pairs]
        return shares, self._levels()

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        return self._brancher.choose(rule, min(gap, self._gap), intervals=not self._path.given_up)

    def _state(self) -> list[Any]:
        return [*self.lp.in_use(), *self._separator.centre]

    def _levels(self) -> Ints:
        lp = self.lp
        x = np.append(np.clip(lp.x[: lp.scalars], lp.lower[: lp.scalars], lp.upper[: lp.scalars]), 0.0)
        return (x[self.node.columns.level] > 0.5).sum(axis=1)

    def _cut(self, cutoff: float, gap: float, noise: float, deadline: float) -> float:
        """Alternate between the simplex method and new cuts while that pays. Return a bound."""
        lp, workspace, node, params = self.lp, self.workspace, self.node, self.params
        history = [bound := basis.reprice(lp, workspace, noise)]
        for turn in range(params.most_rounds):
            if bound >= cutoff or time.monotonic() > deadline:
                break
            if turn % 3 == 0:
                compact(lp)
                settle(node.traffic, node.columns, node.domain, node.box)
                bound = basis.reprice(lp, workspace, noise)
            status = simplex.solve(lp, workspace, cutoff - bound + 100 * noise, noise, params.pivots)
            solved, before = status == simplex.SOLVED, lp.size[ROWS]
            # Cuts hold wherever they are made, so a program that takes long is cut before it is solved.
            due = solved or (status == simplex.UNFINISHED and turn % 2)
            missing = self._separator.separate(params.enough * gap) if due else np.inf
            bound = basis.reprice(lp, workspace, noise)
            if status == simplex.BROKEN and bound < cutoff:
                lp.size[ACTIVE] = 0
                bound = basis.reprice(lp, workspace, noise)
            history.append(bound)
            left, (back, least) = cutoff - bound, (3, params.stall) if solved else (4, params.slow)
            if left < params.shrunk * gap or (len(history) > back and bound - history[-back] < least * left):
                break
            if solved and (lp.size[ROWS] == before or missing < params.enough * left):
                break
        return bound
