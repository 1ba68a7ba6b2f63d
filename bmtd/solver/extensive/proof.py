"""Solve one whole model exactly, by outer approximation with no-good cuts, and prove it twice.

The model is a relaxation: its tangents understate hold times, and a solver has tolerances. So each
solution goes to the evaluator, the tangents at it are added, and it is excluded, its true score being
known. The incumbent stays in while that helps: a solver that cannot find it again is caught out.

One floating-point run is no proof. Two under different settings must reach the same bound, and a run
that a feasible design refutes is thrown out.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, ConstraintList, value

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate, with_extra_score
from bmtd.formulation.algebra import add_limit
from bmtd.formulation.model import chosen_design, chosen_fleet, distance_from
from bmtd.formulation.terms.congestion import add_tangents_at
from bmtd.solver.extensive.backends import Backend, Call, SolverError, SolverSettings
from bmtd.solver.extensive.incumbent import SOLVER_SLACK, CheckedIncumbent

DISAGREEMENT = (
    "The solver's runs disagree: a feasible design beats the bound that one of them gave. Numbers of very "
    "different size can cause this."
)


@dataclass
class Proof:
    """The runs on one model. All that they learn goes to `incumbent`."""

    model: ConcreteModel
    incumbent: CheckedIncumbent
    backend: Backend
    presolve: bool
    seconds_left: Callable[[], float]
    changed: Callable[[], None]  # called when `incumbent` may have changed
    extended: bool = False  # the model has constraints that the evaluator does not know
    extra_score: Any = None  # and this term of the objective

    def run(self) -> None:
        """Run until the topology is settled or time is up. Of what is added, only the tangents stay.

        Raise `SolverError` if the solver's failures leave it unsettled.
        """
        incumbent, errors = self.incumbent, list[SolverError]()
        runs = SolverSettings(self.presolve, 0), SolverSettings(False, 1), SolverSettings(self.presolve, 2)
        for settings in runs:
            try:
                self._run(settings)
            except SolverError as error:
                errors.append(error)
            if incumbent.settled or self.seconds_left() <= 0:
                break
        if incumbent.settled:
            return
        if any(map(incumbent.is_refuted, runs)):
            incumbent.note = DISAGREEMENT
        elif errors:
            raise errors[0]
        elif any(map(incumbent.is_closed_by, runs)):
            incumbent.note = (
                "One run of the solver settles it, but time ran out before a second could confirm that."
            )

    def _run(self, settings: SolverSettings) -> None:
        model, incumbent, excluded = self.model, self.incumbent, set[object]()
        if incumbent.best:
            add_tangents_at(model, incumbent.best)
        with _block(model, "search") as search:
            search.no_goods = ConstraintList()
            while not (
                incumbent.settled or incumbent.is_closed_by(settings) or incumbent.is_refuted(settings)
            ):
                if self.seconds_left() <= 0:
                    return
                cutoff = self._cutoff(excluded)
                call = self._call(settings, cutoff)
                with _block(model, "cutoff") as block:
                    add_limit(block, "below", model.score.expr, cutoff)
                    answer = self.backend(model, call)
                if answer.found:
                    evaluation = self._evaluated()
                    sharper = add_tangents_at(model, evaluation)
                    if not self.extended:
                        incumbent.accept(evaluation)
                    elif evaluation.feasible and not self._confirm(evaluation, call):
                        return call.on_bound(answer.bound)
                    if not (
                        sharper and incumbent.best and incumbent.best.design.key == evaluation.design.key
                    ):
                        excluded.add(evaluation.design.key)
                        search.no_goods.add(distance_from(model, evaluation.design) >= 1)
                elif answer.finished and answer.bound < math.inf:
                    raise SolverError(
                        "the solver finished with neither a solution nor a proof that there is none"
                    )
                call.on_bound(answer.bound)
                if not answer.finished:
                    return

    def _cutoff(self, excluded: set[object]) -> float:
        """Let the incumbent in, unless it is excluded: then finding nothing below the cutoff proves it."""
        if (best := self.incumbent.best) is None:
            return math.inf
        step = -self.incumbent.tolerance / 2 if best.design.key in excluded else 10 * SOLVER_SLACK
        return best.score + step * max(1.0, abs(best.score))

    def _call(self, settings: SolverSettings, cutoff: float) -> Call:
        def on_solution() -> None:
            if not self.extended:
                self.incumbent.accept(self._evaluated())
                self.changed()

        def on_bound(bound: float) -> None:
            self.incumbent.claim(settings, min(bound, cutoff))
            self.changed()

        return Call(self.seconds_left, self.incumbent.tolerance / 2, settings, on_solution, on_bound)

    def _evaluated(self) -> Evaluation:
        return evaluate(self.incumbent.problem, chosen_design(self.model))

    def _confirm(self, evaluation: Evaluation, call: Call) -> bool:
        """Accept a design if it meets the user's constraints now that its hold times are exact.

        Where they rule out its best vehicles, it gets the best that they allow. Its extra score is the
        least that they allow. Return whether that could be decided in time.
        """
        # Its bounds hold for this design alone. And it is quick, so it is worth a moment past the limit.
        check = replace(
            call, gap=0.0, on_bound=lambda _: None, seconds_left=lambda: self.seconds_left() + 2.0
        )
        design = evaluation.design
        tries = [design] if design.fleet is None else [design, design.unscheduled()]
        for pinned in tries if self.extra_score is None else tries[-1:]:
            with _pinned(self.model, pinned) as block:
                if self.extra_score is not None:
                    _forbid_overstating(self.model, block, evaluation)
                answer = self.backend(self.model, check)
            if answer.found:
                scheduled = replace(design, fleet=chosen_fleet(self.model))
                found = evaluation if pinned is design else evaluate(self.incumbent.problem, scheduled)
                if self.extra_score is not None:
                    found = with_extra_score(found, float(value(self.extra_score)))
                self.incumbent.accept(found)
                self.changed()
            if answer.found or not answer.finished:
                break
        return answer.found or answer.finished


@contextmanager
def _block(model: ConcreteModel, name: str) -> Iterator[Block]:
    """Add a block for a while, under a name that no user's component has."""
    model.add_component(f"_{name}", block := Block())
    try:
        yield block
    finally:
        model.del_component(block)


@contextmanager
def _pinned(model: ConcreteModel, design: Design) -> Iterator[Block]:
    with _block(model, "pinned") as block:
        block.design, block.vehicles = Constraint(expr=distance_from(model, design) <= 0), ConstraintList()
        for lane, count in (design.vehicles or {}).items():
            block.vehicles.add(model.vehicles[lane] == count)
        yield block


def _forbid_overstating(model: ConcreteModel, block: Block, evaluation: Evaluation) -> None:
    """Keep what the model bounds only from below at the design's true values, but for a solver's slack."""
    frame, block.true_values = model.frame, ConstraintList()
    hold = np.zeros((len(evaluation.hold), len(frame.nodes)))
    hold[:, sorted(evaluation.design.capacity)] = evaluation.hold
    true = {
        "hold": hold[:, list(frame.table.hubs)],
        "latest_arrival": evaluation.arrival,
        "late": evaluation.late,
    }
    for name in true.keys() & frame.variables.keys():
        where = frame.exists[name]
        for variable, most in zip(frame.variables[name][where], true[name][where].tolist(), strict=True):
            block.true_values.add(variable <= most * (1 + SOLVER_SLACK))
    if "excess" in frame.variables:
        block.true_values.add(model.cvar <= evaluation.metrics.cvar_arrival * (1 + SOLVER_SLACK))
