"""The Pyomo model as matrices, which is how HiGHS gets it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Var
from pyomo.repn.plugins.standard_form import BoundType, LinearStandardFormCompiler, StandardFormFormat
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.topology import Topology
from bmtd.formulation.design import add_design
from bmtd.formulation.frame import Frame, new_model
from bmtd.formulation.objective import add_objective
from bmtd.formulation.risk import add_risk
from bmtd.formulation.routes import RouteTable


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


@dataclass(frozen=True, eq=False)
class Compiled(Matrices):
    """A restriction, with finite bounds on every column, and each variable's column: −1 where it has none."""

    route: Ints  # (pair, route)
    level: Ints  # (hub, level)
    spoke: Ints  # (node, hub)
    hub_link: Ints  # (first hub, last hub)
    value_at_risk: int
    excess: Ints  # (group,)
    late: Ints  # (group,)
    over: Ints  # (group, hub)
    any_over: Ints  # (group,)
    assignment: Ints  # (pair,): the row that gives the pair one route


def compile_restriction(
    table: RouteTable, topology: Topology, allowed: Bools, groups: tuple[Ints, Ints, Ints]
) -> Compiled:
    """Compile the model without its scenario blocks, with every hub of `table` open.

    Only the `allowed` routes get variables. `groups` holds the sizes of the groups of scenarios over
    which excess, late, and over and any_over are totals.
    """
    with PauseGC():
        frame = Frame(table, topology, allowed, groups, all_open=True)
        model = new_model(frame)
        add_design(model)
        add_risk(model)
        add_objective(model)
        matrices, variables = compile_model(model)
    column = {id(variable): position for position, variable in enumerate(variables)}

    def columns(name: str, *shape: int) -> Ints:
        if name not in frame.variables:
            return np.full(shape, -1)
        laid_out, exists = frame.variables[name], frame.exists[name]
        found = np.full(exists.shape, -1)
        found[exists] = [column[id(variable)] for variable in laid_out[exists].tolist()]
        return found

    return Compiled(
        **vars(matrices),
        route=columns("route"),
        level=columns("level"),
        spoke=columns("spoke"),
        hub_link=columns("hub_link"),
        value_at_risk=column.get(id(model.component("value_at_risk")), -1),
        excess=columns("excess", len(groups[0])),
        late=columns("late", len(groups[1])),
        over=columns("over", len(groups[2]), len(table.hubs)),
        any_over=columns("any_over", len(groups[2])),
        assignment=np.arange(len(allowed)),  # one_route is the first constraint, and rows keep their order
    )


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
