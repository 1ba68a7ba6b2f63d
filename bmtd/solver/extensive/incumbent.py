"""One topology's incumbent and lower bound while it is being solved."""

import math
import time
from collections.abc import Hashable

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.solver.outcome import Outcome, Status, TracePoint, gap, status_of

ROUNDING = 1e-10  # a gap this small is none
SOLVER_SLACK = 1e-6  # a solver's tolerances can put its bound this far above a true score
RUNNERS_UP = 20


class Incumbent:
    """The best feasible design, as the evaluator scores it, and the best bound that no design refutes.

    What one run of a solver claims can narrow the gap, but it takes two runs to close it.
    """

    def __init__(self, problem: Problem, topology: Topology, tolerance: float) -> None:
        self.problem, self.topology, self.tolerance = problem, topology, tolerance
        self.best: Evaluation | None = None
        self.note: str | None = None  # why the gap is not closed, where that is no matter of time alone
        self._designs: dict[object, tuple[float, Design]] = {}
        # No criterion and no penalty is below 0.
        self._bounds = {-sum(math.prod(problem.rate(name)) for name in ("cost", "cvar", "emission"))}
        self._claims: dict[Hashable, float] = {}
        self._started = time.monotonic()
        self._trace: list[TracePoint] = []
        self._settled_after: float | None = None
        self._update()

    @property
    def score(self) -> float | None:
        return self.best.score if self.best else None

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
                self._update()

    def raise_bound(self, bound: float) -> None:
        """Take a bound that needs no second run."""
        if bound > self.confirmed:
            self._bounds.add(bound)
            self._update()

    def claim(self, run: Hashable, bound: float) -> None:
        """Take a bound that rests on this one run."""
        if bound > self._claims.get(run, -math.inf):
            self._claims[run] = bound
            self._update()

    def withdraw(self, run: Hashable) -> None:
        self._claims.pop(run, None)
        self._update()

    def is_refuted(self, run: Hashable) -> bool:
        """Tell whether a feasible design beats the run's bound, so that nothing it says counts."""
        return not self._stands(self._claims.get(run, -math.inf))

    def is_closed_by(self, run: Hashable) -> bool:
        """Tell whether the run's bound would settle the topology, if another agreed."""
        status = status_of(self.score, self._claims.get(run, -math.inf), max(self.tolerance, ROUNDING))
        return status in ("optimal", "infeasible") and not self.is_refuted(run)

    def outcome(self) -> Outcome:
        ranked = [design for _, design in sorted(self._designs.values(), key=lambda each: each[0])]
        seconds = time.monotonic() - self._started if self._settled_after is None else self._settled_after
        history = tuple(self._trace), tuple(ranked[1 : RUNNERS_UP + 1])
        bound, note = self._trace[-1].bound, None if self.settled else self.note
        return Outcome(self.topology, self.status, self.best, bound, seconds, *history, note=note)

    def _stands(self, bound: float) -> bool:
        return self.score is None or gap(self.score, bound) >= -SOLVER_SLACK

    def _update(self) -> None:
        claims = sorted([-math.inf, -math.inf, *filter(self._stands, self._claims.values())])
        self.confirmed: float = max(claims[-2], *filter(self._stands, self._bounds))
        self.claimed: float = claims[-1]
        if (score := self.score) is None:
            bound = max(self.confirmed, self.claimed if self.claimed < math.inf else -math.inf)
        else:
            still_open = score - 2 * max(self.tolerance, SOLVER_SLACK) * max(1.0, abs(score))
            bound = max(self.confirmed, min(self.claimed, still_open))
        self.bound: float = score if score is not None and gap(score, bound) <= ROUNDING else bound
        seconds, shown = time.monotonic() - self._started, self.bound if self.bound < math.inf else None
        if not self._trace or (self._trace[-1].score, self._trace[-1].bound) != (score, shown):
            self._trace.append(TracePoint(seconds, score, shown))
        if not self.settled:
            self._settled_after = None
        elif self._settled_after is None:
            self._settled_after = seconds
