"""The block that puts a problem's own constraints and its extra score into the model."""

from typing import Any

import numpy as np
from pyomo.core import Expression, Integers, Reals, value
from scipy.sparse import csr_array, hstack

from bmtd.formulation.algebra import Model, add_rows, add_variables, has_variable, impossible, weighted
from bmtd.formulation.frame import Frame
from bmtd.formulation.own_constraints import hub_rows


def add_own_constraints(model: Model) -> None:
    """Add a row for each, the user's variables, and `own_score`. A term that has no variable here is 0.

    With vehicles or late parcels the model can overstate a design's expected cost, so a lower limit on that
    is only relaxed here. The evaluator has the last word.
    """
    frame: Frame = model.frame
    if (given := hub_rows(frame.table, all_open=not frame.whole)) is None:
        return
    count = len(given.domain.lower)
    own = add_variables(model, "own_variable", list(range(count)), np.ones(count, dtype=bool))
    for variable, low, high, whole in zip(own, *(each.tolist() for each in given.domain), strict=True):
        variable.domain, variable.bounds = Integers if whole else Reals, (low, high)
    model.need(*given.of_scenarios)
    parts = {name: getattr(given, name) for name in ("open", "level", "route", "spoke", "hub_link")}
    parts |= {"own_variable": given.own} | given.of_scenarios
    parts |= {name: csr_array(getattr(given, name)[:, None]) for name in ("expected_cost", "emission")}
    names = [name for name in parts if name in frame.variables]
    exists = np.concatenate([frame.exists[name].ravel() for name in names])
    variables = np.concatenate([frame.variables[name].ravel() for name in names])
    matrix = csr_array(hstack([parts[name] for name in names]))
    sums = [name for name in ("expected_cost", "emission", "cvar", "cost") if name in parts]
    expressions = [each for name in sums for each in model.component(name).values()]
    factors = csr_array(hstack([parts[name] for name in sums]))

    def body_of(row: int) -> Any:
        part = slice(*matrix.indptr[row : row + 2])
        body = weighted(matrix.data[part] * exists[matrix.indices[part]], variables[matrix.indices[part]])
        for entry in range(*factors.indptr[row : row + 2]):
            body = body + float(factors.data[entry]) * expressions[factors.indices[entry]]
        return body

    rows: dict[int, Any] = {}
    for row, (low, high) in enumerate(zip(given.lower.tolist(), given.upper.tolist(), strict=True)):
        if low > high or low == np.inf or high == -np.inf:
            rows[row] = impossible(model)
        elif not has_variable(body := body_of(row)):
            if not low <= value(body) <= high:
                rows[row] = impossible(model)
        elif low > -np.inf or high < np.inf:
            rows[row] = body == low if low == high else (low, body, high)
    add_rows(model, "own_constraint", rows)
    if (stated := frame.problem.constraints) is not None and stated.score_constant is not None:
        constant = stated.score_constant + float(given.constant[-1])
        model.own_score = Expression(expr=body_of(len(given.lower) - 1) + constant)
