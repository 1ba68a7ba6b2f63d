"""The block that puts a problem's own constraints into the model."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Integers, Reals, value
from scipy.sparse import csr_array, hstack

from bmtd.formulation.algebra import add_rows, add_variables, has_variable, impossible, weighted
from bmtd.formulation.frame import Frame
from bmtd.formulation.own_constraints import hub_rows


def add_own_constraints(model: ConcreteModel) -> None:
    """Add a row for each, and the user's variables. A term that this topology has no variable for is 0.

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
    names = [name for name in ("open", "level", "route", "spoke", "hub_link") if name in frame.variables]
    exists = np.concatenate([*(frame.exists[name].ravel() for name in names), np.ones(count, dtype=bool)])
    variables = np.concatenate([*(frame.variables[name].ravel() for name in names), own])
    matrix = csr_array(hstack([*(getattr(given, name) for name in names), given.own]))
    rows: dict[int, Any] = {}
    for row, (low, high) in enumerate(zip(given.lower.tolist(), given.upper.tolist(), strict=True)):
        part = slice(*matrix.indptr[row : row + 2])
        body = weighted(matrix.data[part] * exists[matrix.indices[part]], variables[matrix.indices[part]])
        for name in ("expected_cost", "emission"):
            if factor := float(getattr(given, name)[row]):
                body = body + factor * model.component(name)
        if low > high or low == np.inf or high == -np.inf:
            rows[row] = impossible(model)
        elif not has_variable(body):
            if not low <= value(body) <= high:
                rows[row] = impossible(model)
        elif low > -np.inf or high < np.inf:
            rows[row] = body == low if low == high else (low, body, high)
    add_rows(model, "own_constraint", rows)
