"""Call a user's `constraints(model)`, and compile what it adds to `OwnConstraints`."""

import math
import re
import warnings
import weakref
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.core import Block, Constraint, Expression, Objective, Param, RangeSet, Set, SetOf, Var
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind, Scenarios
from bmtd.core.settings import LIMIT_SLACK
from bmtd.formulation.design_model import WAY_OUT, DesignModel, design_variables
from bmtd.formulation.feasibility import Domain
from bmtd.formulation.fleet import best_fleet
from bmtd.formulation.needs import needs
from bmtd.formulation.own_constraints import SCENARIO_TERMS, TERMS, OwnConstraints
from bmtd.formulation.user_code import Constraints, users_errors

_TAKEN = (Block, Constraint, Expression, Param, RangeSet, Set, SetOf, Var)
_TOTALS = ("expected_cost", "emission")
_ATTACH = "Add it to the model, as in model.limit = pyo.Constraint(expr=...)."
_EXTRA = "write model.extra_score = pyo.Expression(expr=...)."


class _Row(NamedTuple):
    name: str
    lower: float
    upper: float
    variables: tuple[Any, ...]
    coefficients: tuple[float, ...]


def compile_constraints(problem: Problem, function: Constraints) -> Problem:
    """Return the problem with the function's constraints, in place of any that it had."""
    compiled = _Restatements(function).first(problem)
    if not compiled.names:
        warnings.warn("The constraints function added no constraint to the model.", stacklevel=2)
    return replace(problem, constraints=compiled)


class _Restatements:
    """A function's constraints, compiled once for each set of scenarios."""

    def __init__(self, function: Constraints) -> None:
        self._function = function
        self._known = weakref.WeakKeyDictionary[Scenarios, OwnConstraints]()

    def first(self, problem: Problem) -> OwnConstraints:
        compiled = self._known[problem.scenarios] = replace(_compile(problem, self._function), _restate=self)
        return compiled

    def __call__(self, problem: Problem) -> OwnConstraints:
        try:
            return self._known.get(problem.scenarios) or self.first(problem)
        except InputError as error:
            count = len(problem.scenarios)
            again = (
                f"The constraints function was called again, on {count:,} other scenario{'s' * (count > 1)}."
            )
            raise InputError(*error.problems, again) from error


def _compile(problem: Problem, function: Constraints) -> OwnConstraints:
    model = DesignModel(problem)
    with users_errors(function), LoggingIntercept(module="pyomo.core", level=40):  # it logs what it raises
        returned = function(model)
    with users_errors(function):
        design = design_variables(model)
        if faults := list(_faults(model, returned)):
            raise InputError(*faults)
        rows = [*_bounds(design), *map(_row, model.component_data_objects(Constraint, active=True))]
        score_constant = None
        if (extra := vars(model).get("extra_score")) is not None:
            form = _linear("extra_score", extra)
            rows.append(_Row("extra_score", -math.inf, math.inf, form.linear_vars, form.linear_coefs))
            score_constant = float(form.constant)
        compiled = _compiled(problem, model, design, rows, score_constant)
        _refuse_overstating(problem, compiled)
    return compiled


def _refuse_overstating(problem: Problem, own: OwnConstraints) -> None:
    """The model bounds these terms only from below, so a row that a higher value helps would not bind."""
    wanted, loose = needs(problem), ["hold", "latest_arrival", "late", "cvar"]
    if wanted.vehicles or wanted.promises or wanted.added_terms:
        # On its own, a lower limit on expected cost is left to the evaluator.
        loose += [
            "cost",
            *["expected_cost"] * (own.score_constant is not None or own.uses("cost", "vehicles")),
        ]
    if found := own.gains_from_overstating(*loose):
        raise InputError(
            f'"{found[0]}" would gain from a higher "{found[1]}" than the true one, which the model bounds '
            "only from below. Limit it from above, by no equation, and give it no negative weight."
        )


def _faults(model: DesignModel, returned: Any) -> Iterator[str]:
    """Yield what would otherwise be ignored."""
    if not (returned is None or getattr(returned, "model", lambda: None)() is model):
        yield f"what the function returns is not part of the model. {_ATTACH}"
    for block in model.block_data_objects(active=True):
        for name, value in vars(block).items():
            listed = value.values() if isinstance(value, dict) else value
            items = listed if isinstance(value, dict | list | tuple) else [value]
            stray = name[0] != "_" and block.component(name) is None
            if stray and any(isinstance(each, RelationalExpression | Constraint) for each in items):
                yield f'"{name}" is not a component of the model. {_ATTACH}'
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype is Objective:
                yield f'"{component.name}" is an objective. To add to the score, {_EXTRA}'
            elif component.ctype is Expression and _is_meant_for_the_score(component):
                yield f'"{component.name}" is no part of the score. For that, {_EXTRA}'
            elif component.ctype not in _TAKEN:
                kind = component.ctype.__name__
                yield f'"{component.name}" is a {kind}. Write it as linear constraints and binary variables.'


def _is_meant_for_the_score(expression: Any) -> bool:
    if "extra_score" in vars(expression.model()):
        return False
    return re.sub("[^a-z]", "", expression.local_name.lower()) in ("extrascore", "extrascores")


def _bounds(design: dict[int, tuple[str, Any]]) -> Iterator[_Row]:
    """Yield a row for each variable of the design that is fixed, or whose bounds are tighter."""
    for term, variable in design.values():
        if term in _TOTALS:
            continue
        if term not in SCENARIO_TERMS and not variable.is_integer():
            raise InputError(f'"{variable.name}" must stay binary. {WAY_OUT}')
        if variable.fixed != (variable.value is not None):
            raise InputError(f'"{variable.name}" must be fixed and have a value, or neither: use .fix(1).')
        lower, upper = _ends(*variable.bounds)
        if variable.fixed:
            lower, upper = max(lower, variable.value), min(upper, variable.value)
        if lower > 0 or upper < (math.inf if term in SCENARIO_TERMS and term != "late" else 1):
            yield _Row(variable.name, lower, upper, (variable,), (1.0,))


def _row(constraint: Any) -> _Row:
    name = constraint.name
    try:
        body, (lower, upper) = constraint.body, _ends(constraint.lb, constraint.ub)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f'"{name}" cannot be read as a linear constraint: {error}') from None
    form = _linear(name, body)
    if np.isnan([lower, upper]).any():
        raise InputError(f'"{name}" holds a number that is not finite.')
    return _Row(name, lower - form.constant, upper - form.constant, form.linear_vars, form.linear_coefs)


def _linear(name: str, expression: Any) -> Any:
    """Return an expression's constant, variables and coefficients."""
    if not (isinstance(expression, int | float) or getattr(expression, "is_numeric_type", bool)()):
        raise InputError(f'"{name}" must be one expression, with no index: {_EXTRA}')
    try:
        form = generate_standard_repn(expression, quadratic=False)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f'"{name}" cannot be read as a linear constraint: {error}') from None
    if not form.is_linear():
        raise InputError(
            f'"{name}" is not linear. Write it with linear constraints and variables of your own, or add it '
            'to bmtd.build_model and call bmtd.solve_model with solver="scip".'
        )
    if not np.isfinite([form.constant, *form.linear_coefs]).all():
        raise InputError(f'"{name}" holds a number that is not finite.')
    return form


def _ends(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def _compiled(
    problem: Problem,
    model: DesignModel,
    design: dict[int, tuple[str, Any]],
    rows: list[_Row],
    score_constant: float | None,
) -> OwnConstraints:
    used = {id(variable): variable for row in rows for variable in row.variables}
    own = [variable for key, variable in used.items() if key not in design]
    for variable in own:
        if variable.model() is not model:
            raise InputError(f'the variable "{variable.name}" is not part of the model that was passed in.')
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f'"{variable.name}" must be continuous, integer or binary.')
    terms: dict[str, list[Any]] = {name: [] for name in (*TERMS, *SCENARIO_TERMS)}
    for key, (term, variable) in design.items():
        if key in used:
            terms[term].append(variable)
    columns = [*(variable for each in terms.values() for variable in each), *own]
    column, count = {id(variable): n for n, variable in enumerate(columns)}, len(columns) - len(own)
    matrix = csr_array(
        (
            np.array([value for row in rows for value in row.coefficients], dtype=np.float64),
            np.array([column[id(variable)] for row in rows for variable in row.variables], dtype=np.int64),
            np.cumsum([0, *(len(row.variables) for row in rows)]),
        ),
        shape=(len(rows), len(columns)),
    )
    matrix.sum_duplicates()
    matrix.eliminate_zeros()

    # A value equal to its limit meets it, also after rounding. Sums of whole numbers have none.
    amounts = {*_TOTALS, *SCENARIO_TERMS} - {"late", "vehicles"}
    is_total = np.array([design.get(id(each), ("",))[0] in amounts for each in columns], dtype=bool)
    inexact = matrix.copy()
    inexact.data = 1.0 * (is_total[matrix.indices] | (matrix.data % 1 != 0))
    lower, upper = np.array([row[1:3] for row in rows], dtype=np.float64).reshape(-1, 2).T
    slack = LIMIT_SLACK * (inexact @ np.ones(len(columns)) > 0)
    lower, upper = lower * (1 - slack * np.sign(lower)), upper * (1 + slack * np.sign(upper))

    node = {name: n for n, name in enumerate(problem.network.nodes)}
    position: dict[str, Any] = {"n": node, "b": range(len(problem.scenarios))}
    position["k"] = {str(kind): n for n, kind in enumerate(LegKind)}
    keys = {}
    for name, parts in ({name: "n" * size for name, size in TERMS.items()} | SCENARIO_TERMS).items():
        indices = [index if isinstance(index := each.index(), tuple) else (index,) for each in terms[name]]
        listed = [[position[part][key] for part, key in zip(parts, index, strict=False)] for index in indices]
        keys[name] = np.array(listed, dtype=np.int64).reshape(len(listed), len(parts))
    # A limit on hub_load alone is one on the routes, which stays as it is on other scenarios.
    by_scenario = score_constant is not None or model.has_built(
        "hold", "latest_arrival", "late", "cost", "probability"
    )
    integer = np.array([variable.is_integer() for variable in own], dtype=bool)
    low, high = np.array([_ends(*variable.bounds) for variable in own], dtype=np.float64).reshape(-1, 2).T
    return OwnConstraints(
        names=tuple(row.name for row in rows),
        lower=lower,
        upper=upper,
        design=csr_array(matrix[:, :count]),
        keys=keys,
        capacities=np.array([variable.index()[1] for variable in terms["level"]], dtype=np.float64),
        own=csr_array(matrix[:, count:]),
        variables=tuple(variable.name for variable in own),
        domain=Domain(np.where(integer, np.ceil(low), low), np.where(integer, np.floor(high), high), integer),
        score_constant=score_constant,
        scenarios=len(problem.scenarios) if by_scenario else None,
        best_fleet=best_fleet,
    )
