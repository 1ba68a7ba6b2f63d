"""What is known about one topology while it is being solved."""

import math
import time

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.outcome import Outcome, Status, TracePoint, gap, status_of

ROUNDING = 1e-10  # a gap this small is none
SOLVER_SLACK = 1e-6  # a solver's tolerances can put its bound this far above a true score
RUNNERS_UP = 20


class Standing:
    """The best feasible design, as the evaluator scores it, and the best bound that no design contradicts."""

    def __init__(self, problem: Problem, topology: Topology, tolerance: float) -> None:
        self.problem, self.topology, self.tolerance = problem, topology, tolerance
        self.best: Evaluation | None = None
        self._designs: dict[object, tuple[float, Design]] = {}
        # No criterion and no penalty is below 0.
        self._bounds = {-sum(math.prod(problem.rate(name)) for name in ("cost", "cvar", "emission"))}
        self._started = time.monotonic()
        self._trace: list[TracePoint] = []
        self._settled_after: float | None = None
        self._note()

    @property
    def score(self) -> float | None:
        return self.best.score if self.best else None

    @property
    def bound(self) -> float:
        if (score := self.score) is None:
            return max(self._bounds)
        # A bound that a feasible design beats is a solver's mistake, and proves nothing.
        bound = max(each for each in self._bounds if gap(score, each) >= -SOLVER_SLACK)
        return score if gap(score, bound) <= ROUNDING else bound

    @property
    def status(self) -> Status:
        return status_of(self.score, self.bound, self.tolerance)

    @property
    def settled(self) -> bool:
        return self.status in ("optimal", "infeasible")

    def offer(self, design: Design) -> None:
        """Keep a design, from any topology, if it is feasible under this one."""
        if design.key not in self._designs:
            self.accept(evaluate(self.problem, design.unscheduled().under(self.topology)))

    def accept(self, evaluation: Evaluation) -> None:
        """Keep an evaluated design of this topology if it is feasible."""
        if evaluation.feasible:
            self._designs[evaluation.design.key] = evaluation.score, evaluation.design
            if self.best is None or evaluation.score < self.best.score:
                self.best = evaluation
                self._note()

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound and bound not in self._bounds:
            self._bounds.add(bound)
            self._note()

    def outcome(self) -> Outcome:
        ranked = [design for _, design in sorted(self._designs.values(), key=lambda each: each[0])]
        seconds = time.monotonic() - self._started if self._settled_after is None else self._settled_after
        bound, trace = self._trace[-1].bound, tuple(self._trace)
        return Outcome(
            self.topology, self.status, self.best, bound, seconds, trace, tuple(ranked[1 : RUNNERS_UP + 1])
        )

    def _note(self) -> None:
        seconds, bound = time.monotonic() - self._started, self.bound
        self._trace.append(TracePoint(seconds, self.score, bound if bound < math.inf else None))
        if not self.settled:
            self._settled_after = None
        elif self._settled_after is None:
            self._settled_after = seconds
