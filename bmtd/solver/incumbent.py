"""One topology's best designs and lower bound while it is being solved. Both exact methods keep them here."""

import math
import time
from collections.abc import Hashable

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation
from bmtd.core.topology import Topology
from bmtd.solver.outcome import Outcome, Status, TracePoint, status_of

TRACE_POINTS = 400


class Incumbent:
    """The best feasible designs, as the evaluator scores them, a valid bound, and how both have moved."""

    runners_up = 8

    def __init__(self, topology: Topology, tolerance: float) -> None:
        self.topology, self.tolerance = topology, tolerance
        self.elite: list[Evaluation] = []  # the best design of each of the best few kinds, best first
        self.bound = -math.inf
        self.note: str | None = None  # why the gap is not closed, where that is no matter of time alone
        self._started = time.monotonic()
        self._trace: list[TracePoint] = []
        self._settled_after: float | None = None

    @property
    def best(self) -> Evaluation | None:
        return self.elite[0] if self.elite else None

    @property
    def score(self) -> float | None:
        return self.elite[0].score if self.elite else None

    @property
    def status(self) -> Status:
        return status_of(self.score, self.bound, self.tolerance)

    @property
    def settled(self) -> bool:
        return self.status in ("optimal", "infeasible")

    def kind(self, design: Design) -> Hashable:
        """Return what the designs share of which only the best is kept: here, their hubs."""
        return frozenset(design.capacity)

    def wants(self, evaluation: Evaluation) -> bool:
        """Tell whether a design beats the one of its kind."""
        kind = self.kind(evaluation.design)
        return all(evaluation.score < each.score for each in self.elite if self.kind(each.design) == kind)

    def accept(self, evaluation: Evaluation) -> None:
        """Keep an evaluated design of this topology, if it is feasible and wanted."""
        if evaluation.feasible and self.wants(evaluation):
            kind = self.kind(evaluation.design)
            others = [each for each in self.elite if self.kind(each.design) != kind]
            self.elite[:] = sorted([*others, evaluation], key=lambda each: each.score)[: 1 + self.runners_up]

    def record(self, bound: float) -> None:
        """Set the bound, and note it in the trace beside the present score."""
        self.bound = bound
        point = TracePoint(self._seconds(), self.score, bound if math.isfinite(bound) else None)
        if not self._trace or (self._trace[-1].score, self._trace[-1].bound) != (point.score, point.bound):
            self._trace.append(point)
            if len(self._trace) > TRACE_POINTS:
                del self._trace[-2:0:-2]
        if not self.settled:
            self._settled_after = None
        elif self._settled_after is None:
            self._settled_after = point.seconds

    def outcome(self) -> Outcome:
        return Outcome(
            topology=self.topology,
            status=self.status,
            evaluation=self.best,
            bound=self.bound if math.isfinite(self.bound) else None,
            seconds=self._seconds() if self._settled_after is None else self._settled_after,
            trace=tuple(self._trace),
            runners_up=tuple(each.design for each in self.elite[1:]),
            note=None if self.settled else self.note,
        )

    def _seconds(self) -> float:
        return time.monotonic() - self._started
