"""The Pyomo model as matrices, which is how HiGHS gets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Matrices:
    """Minimise objective·x + offset, with row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper."""

    matrix: csr_array
    row_names: tuple[str, ...]  # of the component that each row belongs to
    row_lower: Floats
    row_upper: Floats
    objective: Floats  # in the units of the score
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools


def compile_model(model: ConcreteModel) -> tuple[Matrices, list[Any]]:
    """Return a linear model's matrices, and the variable of each column. Fixed variables have none."""
    form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    # The compiler drops the variables that are in no row and cost nothing; they come back as empty columns.
    kept = set(map(id, form.columns))
    idle = [each for each in model.component_data_objects(Var) if id(each) not in kept and not each.fixed]
    variables = [*form.columns, *idle]
    rows = form.A.tocsr()
    matrix = csr_array((rows.data, rows.indices, rows.indptr), shape=(len(form.rows), len(variables)))
    side = np.array([row.bound_type for row in form.rows], dtype=np.int64)
    limit = np.asarray(form.rhs, dtype=np.float64)
    bounds = np.array([each.bounds for each in variables], dtype=np.float64).reshape(-1, 2)  # None is NaN
    matrices = Matrices(
        matrix=matrix,
        row_names=tuple(row.constraint.parent_component().local_name for row in form.rows),
        row_lower=np.where(side == BoundType.UPPER, -np.inf, limit),
        row_upper=np.where(side == BoundType.LOWER, np.inf, limit),
        objective=np.append(form.c.toarray()[0], np.zeros(len(idle))),
        offset=float(form.c_offset[0]),
        lower=np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0]),
        upper=np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1]),
        integer=np.array([each.is_integer() for each in variables], dtype=bool),
    )
    return matrices, variables
