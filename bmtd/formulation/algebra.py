"""What every block is written with. A model's `frame` says what it is about: see `frame.py`."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Bools, Floats
from bmtd.formulation import pyo

Model = Any  # a Pyomo model from `frame.py`
Variables = NDArray[np.object_]  # Pyomo variables by position; None where there is none


class Cost(NamedTuple):
    """A term's part of the cost."""

    expected: Any
    by_scenario: Callable[[Model], Sequence[Any]] | None  # None where it is the same in all


def add_cost(
    model: Model, expected: Any, by_scenario: Callable[[Model], Sequence[Any]] | None = None
) -> None:
    """Add an expression to `expected_cost`.

    If the cost differs by scenario, `by_scenario(model)` lists it. That is called only if `cost[b]` is used.
    """
    model.frame.costs.append(Cost(expected, by_scenario))


def add_variables(
    model: Model,
    name: str,
    keys: list[Any],
    where: Bools,
    upper: Floats | float | None = None,
    **options: Any,
) -> Variables:
    """Add one variable for each key. Return them laid out on `where`, which marks them in order.

    With `upper`, which broadcasts to `where`, they lie between 0 and that.
    """
    model.add_component(name, variable := pyo.Var(keys, **options))
    if upper is not None:
        for each, most in zip(
            variable.values(), np.broadcast_to(upper, where.shape)[where].tolist(), strict=True
        ):
            each.bounds = 0, most
    laid_out = np.full(where.shape, None, dtype=object)
    laid_out[where] = np.fromiter(variable.values(), dtype=object, count=len(keys))
    model.frame.variables[name], model.frame.exists[name] = laid_out, where
    return laid_out


def add_scenario_variables(
    model: Model, name: str, upper: Floats | float | None = None, **options: Any
) -> Variables:
    """Add one variable for each scenario."""
    everywhere = np.ones(len(model.scenarios), dtype=bool)
    return add_variables(model, name, list(model.scenarios), everywhere, upper, **options)


def add_rows(model: Model, name: str, rows: dict[Any, Any]) -> None:
    """Add an indexed constraint from its rows, by key."""
    model.frame.checkpoint()
    model.add_component(name, pyo.Constraint(list(rows), rule=rows or None))


def add_limit(model: Model, name: str, expression: Any, limit: float) -> None:
    """Add expression ≤ limit, also where the data leaves the expression without a variable."""
    if limit == np.inf:
        return
    if has_variable(expression):
        model.add_component(name, pyo.Constraint(expr=expression <= limit))
    elif pyo.value(expression) > limit:
        model.add_component(name, pyo.Constraint(expr=impossible(model)))


def has_variable(expression: Any) -> bool:
    """Tell it at the first one. Pyomo's own walkers go through the whole expression, which can be long."""
    if not hasattr(expression, "is_expression_type"):
        return False
    return (
        any(map(has_variable, expression.args))
        if expression.is_expression_type()
        else expression.is_variable_type()
    )


def total(variables: Iterable[Any]) -> Any:
    """Return the sum of the variables."""
    return pyo.LinearExpression(list(variables))


def weighted(weights: Floats, variables: Variables) -> Any:
    """Return Σ weight · variable. A variable of no weight is left out, and need not exist."""
    used = weights != 0
    terms = zip(weights[used].tolist(), variables[used].tolist(), strict=True)
    return pyo.LinearExpression(list(map(pyo.MonomialTermExpression, terms)))


def priced(model: Model, name: str, prices: Floats) -> Any:
    """Return Σ price · variable over those of a component that exist."""
    if (exists := model.frame.exists.get(name)) is None:
        return 0.0
    return weighted(np.where(exists, prices, 0.0), model.frame.variables[name])


def impossible(model: Model) -> Any:
    """Return a row that nothing meets, for a rule that the data alone break. Writers need a variable."""
    if model.component("zero") is None:
        model.zero = pyo.Var(bounds=(0, 0))
    return model.zero >= 1
