"""An incumbent whose bounds come from a MIP solver, and so count only once they are checked."""

import math
from collections.abc import Hashable

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.needs import least_extra_score
from bmtd.solver.enumeration import CRITERIA
from bmtd.solver.incumbent import Incumbent
from bmtd.solver.outcome import gap, status_of

ROUNDING = 1e-10  # a gap this small is none
SOLVER_SLACK = 1e-6  # a solver's tolerances can put its bound this far above a true score


class CheckedIncumbent(Incumbent):
    """Its bound is the best that no design refutes.

    What one run of a solver claims can narrow the gap, but it takes two runs to close it.
    """

    runners_up = 20

    def __init__(self, problem: Problem, topology: Topology, tolerance: float, *, floor: float = 0.0) -> None:
        """`floor` is the least that a term of the score can be which the problem does not know."""
        super().__init__(topology, tolerance)
        self.problem = problem
        # No criterion and no penalty is below 0.
        self._bounds = {
            floor + least_extra_score(problem) - sum(math.prod(problem.rate(name)) for name in CRITERIA)
        }
        self._claims: dict[Hashable, float] = {}
        self._update()

    def kind(self, design: Design) -> Hashable:
        """A solver meets few designs, so each counts as a runner-up."""
        return design.key

    def offer(self, design: Design) -> None:
        """Keep a design, from any topology, if it is feasible under this one."""
        if all(design.key != each.design.key for each in self.elite):
            self.accept(evaluate(self.problem, design.unscheduled().under(self.topology)))

    def accept(self, evaluation: Evaluation) -> None:
        super().accept(evaluation)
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
        self.record(score if score is not None and gap(score, bound) <= ROUNDING else bound)
