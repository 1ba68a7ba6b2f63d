"""Solve a model from `build_model`, with the user's own constraints, in this process."""

import math
import time
from typing import Any

from pyomo.common.errors import InvalidConstraintError
from pyomo.core import ConcreteModel, Objective, Var, minimize

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.formulation.frame import Frame
from bmtd.solver.extensive.backends import backend
from bmtd.solver.extensive.incumbent import CheckedIncumbent
from bmtd.solver.extensive.proof import Proof
from bmtd.solver.outcome import DEFAULT_TOLERANCE, Outcome


@none_is_default()
def solve_model(
    model: ConcreteModel,
    *,
    solver: str = "highs",
    time_limit: float | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    presolve: bool = True,
) -> Outcome:
    """Solve a model from `build_model` exactly, with any constraints, variables and `extra_score`.

    The outcome holds the best design, its evaluation and a bound; the model's variables hold that design.
    A failure of the solver raises `RuntimeError`.
    """
    frame = getattr(model, "frame", None)
    if not isinstance(frame, Frame) or frame.score is None:
        raise InputError("solve_model needs a model made by build_model.")
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1 or objectives[0].expr is not frame.score or objectives[0].sense != minimize:
        raise InputError(
            "The model's objective has been changed. To add to the score, use model.extra_score."
        )
    if not (0 <= tolerance < math.inf and (time_limit is None or time_limit > 0)):
        raise InputError("The tolerance must be at least 0, and the time limit above 0.")
    deadline = time.monotonic() + (time_limit or math.inf)
    extra = vars(model).get("extra_score")
    incumbent = CheckedIncumbent(
        frame.problem, frame.topology, tolerance, floor=0.0 if extra is None else -math.inf
    )
    kept, values = None, list[tuple[Any, float | None]]()

    def keep_best() -> None:
        nonlocal kept, values
        if incumbent.best is not kept:
            kept, values = incumbent.best, [(each, each.value) for each in model.component_data_objects(Var)]

    try:
        if extra is not None:
            model.score.set_value(frame.score + extra)
        Proof(
            model,
            incumbent,
            backend(solver),
            presolve,
            lambda: deadline - time.monotonic(),
            keep_best,
            True,
            extra,
        ).run()
    except InvalidConstraintError as error:
        raise InputError(f'{error} HiGHS needs linear constraints; try solver="scip".') from None
    finally:
        model.score.set_value(frame.score)
    for variable, value in values:
        variable.set_value(value, skip_validation=True)
    return incumbent.outcome()
