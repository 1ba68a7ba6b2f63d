"""Depth-first branch and bound on one hub set, over any relaxation."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.solver.nodes import Decision, Node
from bmtd.solver.search.branching import Pseudocosts, Split
from bmtd.solver.search.statistics import Meter

WARM_START_BYTES = 100e6
CATCH_UP = 6  # rounds, at most
PATIENCE = 8  # a search goes on for at least so many times what its start took


class Relaxation(Protocol):
    """Holds one node at a time. What it drops from a node scores at least the cutoff."""

    @property
    def stage(self) -> str:
        """Its name in the statistics."""

    def reset(self) -> None:
        """Go back to all designs of the hub set."""

    def save(self) -> list[Any]: ...

    def restore(self, saved: list[Any]) -> None: ...

    def apply(self, decision: Decision) -> None: ...

    def bound(self, cutoff: float, deadline: float) -> float:
        """Narrow the node, and return a bound on what is left of it."""

    def solution(self) -> Design | None:
        """After `bound`, return a design that deserves a look. A node's only design always does."""

    def hint(self) -> tuple[Floats, Ints]:
        """After `bound`, return shares by (pair, route) and levels for a local search to start from."""

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        """After `bound`, have the rule choose among its splits; None if the node has only one design."""


@dataclass(eq=False)
class Effort:
    """What searches on a hub set have shown about when to go on, and when to hand a node back."""

    restart: float = 0.0  # the seconds that a node takes from scratch
    small_gap: float = 0.0  # subtrees with a gap below this are often searched sooner than that
    nodes: int = 0


class _Open(NamedTuple):
    bound: float
    decisions: tuple[Decision, ...]
    saved: Any  # the parent; None if the relaxation still holds it
    split: Split | None
    relaxed: float = 0.0  # the parent's own bound, which may be below one that it inherited


class WarmStarts:
    """The parents of the nodes that were last handed back, to start from if those come here again."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[_Open, float, int]] = OrderedDict()
        self._bytes = 0

    def put(self, key: Hashable, node: _Open, cutoff: float) -> None:
        self.take(key, cutoff)
        self._kept[key] = node, cutoff, (size := sum(getattr(each, "nbytes", 8) for each in node.saved))
        self._bytes += size
        while self._bytes > WARM_START_BYTES:
            self._bytes -= self._kept.popitem(last=False)[1][2]

    def take(self, key: Hashable, cutoff: float) -> _Open | None:
        """Return the node, unless it was narrowed by a lower cutoff than this."""
        node, then, size = self._kept.pop(key, (None, cutoff, 0))
        self._bytes -= size
        return node if cutoff <= then else None


@dataclass
class DepthFirst:
    hubs: tuple[int, ...]
    relaxation: Relaxation
    rule: Pseudocosts
    effort: Effort
    warm_starts: WarmStarts
    meter: Meter
    cutoff: Callable[[], float]
    offer: Callable[[Design], object]
    polish: Callable[[Callable[[], tuple[Floats, Ints]]], None]  # may ask for a hint
    deadline: float  # of the whole solve

    def bound(self, root: Node) -> float:
        """Return a bound on those of a hub set's designs that are below the cutoff and were not offered."""
        self.relaxation.reset()
        return min((each.bound for each in self._expand(_Open(root.bound, (), None, None))), default=math.inf)

    def search(self, node: Node, until: float) -> list[Node]:
        """Return nodes that hold every design of this one that scores below the cutoff and was not offered.

        Those that are left at the time `until` come back unless they end quickly.
        """
        started, effort = time.monotonic(), self.effort
        if (known := self.warm_starts.take((effort, node.decisions), self.cutoff())) is not None:
            stack = self._expand(known)
        else:
            self.relaxation.reset()
            for decision in node.decisions:
                self.relaxation.apply(decision)
            stack = self._expand(_Open(node.bound, node.decisions, None, None))
            effort.restart = time.monotonic() - started
        left, until = [], min(max(until, started + PATIENCE * effort.restart), self.deadline)
        while stack:
            top = stack.pop()
            if time.monotonic() < until:
                stack += self._expand(top)
            elif top.bound < self.cutoff():
                top = top._replace(saved=top.saved or stack[-1].saved)
                if not self._finish(top):
                    left.append(Node(top.bound, node.hubs, (), top.decisions))
                    self.warm_starts.put((effort, top.decisions), top, self.cutoff())
        return left

    def _finish(self, root: _Open) -> bool:
        """Search a small subtree for as long as starting it again would take. Tell whether it has ended."""
        effort, gap = self.effort, self.cutoff() - root.bound
        if gap > effort.small_gap:
            effort.small_gap = max(1.02 * effort.small_gap, 0.01 * gap)
            return False
        stack, until = [root], min(time.monotonic() + 4 * effort.restart, self.deadline)
        while stack and time.monotonic() < until:
            stack += self._expand(stack.pop())
        effort.small_gap = 0.6 * gap if stack else max(effort.small_gap, 1.3 * gap)
        return not stack

    def _expand(self, node: _Open) -> list[_Open]:
        """Return the node's children, the one to search first last."""
        relaxation, cutoff = self.relaxation, self.cutoff()
        if node.bound >= cutoff:
            return []
        with self.meter.stage(relaxation.stage):
            if node.saved is not None:
                relaxation.restore(node.saved)
            if node.split is not None:
                relaxation.apply(node.decisions[-1])
        with self.meter.stage(relaxation.stage):  # which that may have changed
            relaxed = self._relax(node, cutoff)
        bound = max(node.bound, relaxed)
        self.effort.nodes, self.meter.nodes = self.effort.nodes + 1, self.meter.nodes + 1
        if not node.decisions:
            self.meter.roots[self.hubs] = min(bound, cutoff)
        if node.split is not None:
            self.rule.learn(
                node.split, node.decisions[-1].side, max(min(relaxed, cutoff) - node.relaxed, 0.0)
            )
        if bound >= cutoff:
            return []
        with self.meter.stage("local search"):
            if (design := relaxation.solution()) is not None:
                self.offer(design)
            if bound < self.cutoff():
                self.polish(relaxation.hint)
        with self.meter.stage(relaxation.stage):
            if (
                bound >= self.cutoff()
                or (split := relaxation.split(self.rule, self.cutoff() - relaxed)) is None
            ):
                return []
            first, second = split.decision, split.decision._replace(side=1 - split.decision.side)
            return [
                _Open(bound, (*node.decisions, second), relaxation.save(), split, relaxed),
                _Open(bound, (*node.decisions, first), None, split, relaxed),
            ]

    def _relax(self, node: _Open, cutoff: float) -> float:
        """A node that starts from scratch first catches up with what its parent had shown."""
        relaxed = self.relaxation.bound(cutoff, self.deadline)
        for _ in range(CATCH_UP if node.decisions and node.split is None else 0):
            if relaxed >= node.bound or time.monotonic() > self.deadline:
                break
            before, relaxed = relaxed, max(relaxed, self.relaxation.bound(cutoff, self.deadline))
            if relaxed - before < 0.1 * (node.bound - before):
                break
        return relaxed
