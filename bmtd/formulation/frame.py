"""The empty model that the blocks fill, and what they share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyomo.core import ConcreteModel, Constraint, RangeSet, Set, Var, value
from pyomo.core.expr import LinearExpression, MonomialTermExpression, identify_variables

from bmtd.core.arrays import Bools, Floats
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable

Variables = NDArray[np.object_]  # Pyomo variables by position; None where there is none


def _carry_on() -> None:
    """The checkpoint of a build that is never given up."""


@dataclass(eq=False)
class Frame:
    """What a model is about. It travels with the model, as `model.frame`.

    Components are indexed by name. `variables` holds the same variables by position, which is quicker.
    """

    table: RouteTable
    topology: Topology
    allowed: Bools  # (pair, route): the routes that get a variable
    every_link: bool = False  # for a user's constraints: every link has a variable, 1 just where it is used
    checkpoint: Callable[[], None] = _carry_on  # called often while building; it may raise to give up
    variables: dict[str, Variables] = field(default_factory=dict)
    exists: dict[str, Bools] = field(default_factory=dict)  # where `variables` has one
    tangent_points: set[tuple[int, str, float]] = field(default_factory=set)  # scenario, hub, utilisation
    score: Any = None  # the objective as it was built, to tell whether it has been replaced

    @property
    def problem(self) -> Problem:
        return self.table.problem

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.problem.network.nodes

    @cached_property
    def hubs(self) -> list[str]:
        return [self.nodes[hub] for hub in self.table.hubs]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        return [(self.nodes[i], self.nodes[j]) for i, j in zip(*self.problem.pairs, strict=True)]

    def routes(self, pair: int, among: Bools) -> list[Any]:
        """Return the variables of a pair's allowed routes among the marked ones."""
        return self.variables["route"][pair, self.allowed[pair] & among].tolist()


def new_model(frame: Frame) -> ConcreteModel:
    """Return a model with its index sets and nothing else."""
    model = ConcreteModel(name=str(frame.topology))
    model.frame = frame
    model.nodes = Set(initialize=frame.nodes, dimen=1)
    model.hubs = Set(initialize=frame.hubs, dimen=1)
    model.pairs = Set(initialize=frame.pairs, dimen=2)
    model.scenarios = RangeSet(0, len(frame.problem.scenarios) - 1)
    return model


def add_variables(
    model: ConcreteModel, name: str, keys: list[Any], where: Bools, **options: Any
) -> Variables:
    """Add one variable for each key. Return them laid out on `where`, which marks them in order."""
    model.add_component(name, variable := Var(keys, **options))
    laid_out = np.full(where.shape, None, dtype=object)
    laid_out[where] = np.fromiter(variable.values(), dtype=object, count=len(keys))
    model.frame.variables[name], model.frame.exists[name] = laid_out, where
    return laid_out


def add_rows(model: ConcreteModel, name: str, rows: dict[Any, Any]) -> None:
    """Add an indexed constraint from its rows, by key."""
    model.frame.checkpoint()
    model.add_component(name, Constraint(list(rows), rule=rows or None))


def add_limit(model: ConcreteModel, name: str, expression: Any, limit: float) -> None:
    """Add expression ≤ limit, also where the data leaves the expression without a variable."""
    if limit == np.inf:
        return
    if has_variable(expression):
        model.add_component(name, Constraint(expr=expression <= limit))
    elif value(expression) > limit:
        model.add_component(name, Constraint(expr=impossible(model)))


def has_variable(expression: Any) -> bool:
    return next(identify_variables(expression), None) is not None


def total(variables: Iterable[Any]) -> LinearExpression:
    """Return the sum of the variables."""
    return LinearExpression(list(variables))


def weighted(weights: Floats, variables: Variables) -> LinearExpression:
    """Return Σ weight · variable. A variable of no weight is left out, and need not exist."""
    used = weights != 0
    terms = zip(weights[used].tolist(), variables[used].tolist(), strict=True)
    return LinearExpression(list(map(MonomialTermExpression, terms)))


def impossible(model: ConcreteModel) -> Any:
    """Return a row that nothing meets, for a rule that the data alone break. Writers need a variable."""
    if model.component("zero") is None:
        model.zero = Var(bounds=(0, 0))
    return model.zero >= 1
