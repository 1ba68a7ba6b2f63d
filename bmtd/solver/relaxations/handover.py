"""One relaxation near the root of a hub set, and a linear program below."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.lagrangian.relaxation import LagrangianRelaxation
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.search.branching import Pseudocosts, Split
from bmtd.solver.search.depth_first import Relaxation
from bmtd.solver.search.statistics import Meter


class Successor(Relaxation, Protocol):
    def take_over(self, node: Propagator, shares: Floats) -> None:
        """Go on with a node as far as it is narrowed, near these shares by (pair, route)."""


class Handover:
    """See `depth_first.Relaxation`. A node that the first has no split for goes to the second for good."""

    def __init__(
        self,
        first: LagrangianRelaxation,
        second: Callable[[], Successor],
        rule: Pseudocosts | None,
        meter: Meter,
    ) -> None:
        """Without a `rule` to choose its splits, the first only bounds and narrows the root."""
        self._first, self._make, self._rule, self._meter = first, second, rule, meter
        self._holder: Relaxation = first
        self._split: Split | None = None
        self._waiting: list[
            Decision
        ] = []  # of a node that starts from scratch: those in the Pyomo model's terms

    @property
    def stage(self) -> str:
        return self._holder.stage

    def reset(self) -> None:
        self._holder, self._waiting = self._first, []
        self._first.reset()

    def save(self) -> list[Any]:
        return [self._holder is self._first, *self._holder.save()]

    def restore(self, saved: list[Any]) -> None:
        self._holder, self._waiting = self._first if saved[0] else self._second, []
        self._holder.restore(saved[1:])

    def apply(self, decision: Decision) -> None:
        if self._holder is self._first and decision.kind in (Kind.LEVEL, Kind.VARIABLE):
            self._waiting.append(decision)
        else:
            self._holder.apply(decision)

    def bound(self, cutoff: float, deadline: float) -> float:
        bound = self._holder.bound(cutoff, deadline)
        if self._holder is not self._first or bound >= cutoff:
            return bound
        rule = None if self._waiting else self._rule
        self._split = None if rule is None else self._first.split(rule, cutoff - bound)
        if self._split is not None:
            return bound
        self._holder = second = self._second
        with self._meter.stage(second.stage):
            second.take_over(self._first.node, self._first.hint()[0])
            for decision in self._waiting:
                second.apply(decision)
            return max(bound, second.bound(cutoff, deadline))

    def solution(self) -> Design | None:
        return self._holder.solution()

    def hint(self) -> tuple[Floats, Ints]:
        return self._holder.hint()

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        return self._split if self._holder is self._first else self._holder.split(rule, gap)

    @cached_property
    def _second(self) -> Successor:
        with self._meter.stage("set-up"):
            return self._make()
