"""Solve one whole model exactly, in rounds.

The model is a relaxation: its tangents understate hold times, and a solver has tolerances. So each
round's design goes to the evaluator, the tangents that it violates are added, and the design is
excluded, its true score being known. A cutoff row asks the next round for a better design than the
best. Every design is then either scored, or no better than the smaller of the cutoff and the bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, ConstraintList, Objective
from pyomo.repn import generate_standard_repn

from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.formulation.hubs import add_tangents_at
from bmtd.formulation.model import chosen_design, distance_from
from bmtd.solver.extensive.backends import Backend, Run, SolverError
from bmtd.solver.extensive.standing import Standing


@dataclass
class Rounds:
    """The rounds on one model. All that they learn goes to `standing`."""

    model: ConcreteModel
    standing: Standing
    backend: Backend
    presolve: bool
    seconds_left: Callable[[], float]
    changed: Callable[[], None]  # called when `standing` may have changed
    extended: bool = False  # the model has constraints that the evaluator does not know

    def run(self) -> None:
        """Run until the topology is settled or time is up. Of what is added, only the tangents stay."""
        model = self.model
        model.score.deactivate()
        model.search = Block()
        try:
            self._rounds()
        finally:
            model.del_component("search")
            model.score.activate()

    def _rounds(self) -> None:
        model, standing, search = self.model, self.standing, self.model.search
        unit, varies = _objective_unit(model)
        search.objective = Objective(expr=model.score.expr / unit)
        search.excluded = ConstraintList()
        if standing.best:
            add_tangents_at(model, standing.best)
        while not standing.settled and self.seconds_left() > 0:
            cutoff = self._cutoff()
            search.del_component("cutoff")
            if cutoff < math.inf and varies:
                search.cutoff = Constraint(expr=model.score.expr / unit <= cutoff / unit)
            run = self._terms(unit, cutoff)
            answer = self.backend(model, run)
            if answer.found:
                evaluation = self._evaluated()
                add_tangents_at(model, evaluation)
                if self.extended and evaluation.feasible and not self._confirm(evaluation, run):
                    run.on_bound(answer.bound)
                    return
                if not self.extended:
                    standing.accept(evaluation)
                search.excluded.add(distance_from(model, evaluation.design) >= 1)
            elif answer.finished and answer.bound < math.inf:
                raise SolverError(
                    "the solver finished with neither a solution nor a proof that there is none"
                )
            run.on_bound(answer.bound)
            if not answer.finished or answer.bound == math.inf:
                return

    def _cutoff(self) -> float:
        """Ask for half the tolerance below the best score, so that finding nothing proves it."""
        score = self.standing.score
        return math.inf if score is None else score - self.standing.tolerance / 2 * max(1.0, abs(score))

    def _terms(self, unit: float, cutoff: float) -> Run:
        def on_solution() -> None:
            if not self.extended:
                self.standing.accept(self._evaluated())
                self.changed()

        def on_bound(bound: float) -> None:
            self.standing.raise_bound(min(bound * unit, cutoff))
            self.changed()

        gap = self.standing.tolerance / 2
        return Run(self.seconds_left, gap / unit, gap, self.presolve, on_solution, on_bound)

    def _evaluated(self) -> Evaluation:
        return evaluate(self.standing.problem, chosen_design(self.model))

    def _confirm(self, evaluation: Evaluation, run: Run) -> bool:
        """Accept a design if it meets the user's constraints now that its hold times are exact.

        Return whether that could be decided in time.
        """
        search = self.model.search
        search.del_component("cutoff")
        search.pinned = Constraint(expr=distance_from(self.model, evaluation.design) <= 0)
        # Its bounds hold for this design alone. And it is quick, so it is worth a moment past the limit.
        check = replace(run, on_bound=lambda _: None, seconds_left=lambda: self.seconds_left() + 2.0)
        answer = self.backend(self.model, check)
        search.del_component("pinned")
        if answer.found:
            self.standing.accept(evaluation)
            self.changed()
        return answer.found or answer.finished


def _objective_unit(model: ConcreteModel) -> tuple[float, bool]:
    """Return a typical coefficient of the score, and whether it has any.

    Divided by it, the objective is the same to the solver's absolute tolerances in any units.
    """
    sizes = np.abs(
        np.array(generate_standard_repn(model.score.expr, quadratic=False).linear_coefs, dtype=float)
    )
    sizes = sizes[sizes > 0]
    return (max(float(np.median(sizes)), 1e-7 * float(sizes.max())), True) if len(sizes) else (1.0, False)
