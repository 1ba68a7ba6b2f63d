"""The model that a user's `constraints` function gets: its components, and no rows."""

import itertools
import math
from typing import Any

import numpy as np
from pyomo.core import (
    Binary,
    ConcreteModel,
    Expression,
    NonNegativeIntegers,
    NonNegativeReals,
    Param,
    RangeSet,
    Set,
    Var,
)

from bmtd.core.errors import InputError, suggestion
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.formulation import terms
from bmtd.formulation.algebra import total, weighted
from bmtd.formulation.own_constraints import SCENARIO_TERMS

WAY_OUT = "To change more than constraints and extra_score, use bmtd.build_model: see docs/extending.md."
_AT_ONCE, _MOST = 50_000, 3_000_000  # terms of a component; a larger one is built only when it is asked for
_OF_THE_WHOLE = (
    *("utilisation", "load_share", "wait", "value_at_risk", "excess", "late_share", "over", "any_over"),
    *("hold_share", "past_promise", "late_parcels", "late_parcel_cost", "spot", "empty", "vehicle_cost"),
    *("empty", "empty_cost"),
)


class DesignModel(ConcreteModel):
    """One model for all topologies: every served pair has every route, and every candidate is in `hubs`."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(name="own constraints")
        nodes, hubs = problem.network.nodes, problem.network.candidates
        self._problem, self._built = problem, dict[str, Any]()
        self.nodes = Set(initialize=nodes, dimen=1)
        self.hubs = Set(initialize=[nodes[hub] for hub in hubs], dimen=1)
        self.pairs = Set(initialize=[(nodes[i], nodes[j]) for i, j in zip(*problem.pairs, strict=True)])
        self.scenarios = RangeSet(0, len(problem.scenarios) - 1)
        names, pairs = list(self.hubs), list(self.pairs)
        levels = [(nodes[k], e) for k in hubs for e in sorted({*problem.grid[k], *problem.levels[k]})]
        self._axes: dict[str, list[Any]] = {
            "open": [names],
            "level": [levels],
            "direct": [pairs],
            "spoke": [nodes, names],
            "hub_link": [list(itertools.permutations(names, 2))],
            "through": [pairs, names],
            "route": [pairs, names, names],
        }
        self._sizes = {name: math.prod(map(len, axes)) for name, axes in self._axes.items()}
        self._sizes["hub_load"] = self._sizes["through"] * len(problem.scenarios)
        totals = self._add("_totals", Var(["expected_cost", "emission"]))
        for name, variable in totals.items():
            self._add(name, Expression(expr=total([variable])))
        self._expressions = {name: self.component(name).expr for name in totals}
        for name, size in self._sizes.items():
            if size <= _AT_ONCE:
                self._build(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "_sizes" not in vars(self) or name[0].isupper():  # or a decorator
            return super().__getattr__(name)
        if name in self._sizes and name not in self._built:
            return self._build(name)
        if name in (*SCENARIO_TERMS, "probability") and name not in self._built:
            return self._add(name, self._of_scenarios(name))
        if name in _OF_THE_WHOLE:
            raise InputError(
                f'own constraints cannot speak of "{name}". Write it with {", ".join(SCENARIO_TERMS)} or '
                "hub_load, or add the constraint to bmtd.build_model and call bmtd.solve_model."
            )
        if name == "score":
            raise InputError(f'"score" is the objective: add to it with model.extra_score. {WAY_OUT}')
        hint = suggestion(name, [*self._sizes, *SCENARIO_TERMS, *self.component_map()]) or f" {WAY_OUT}"
        raise AttributeError(f'the model has no component "{name}".{hint}')

    def _build(self, name: str) -> Any:
        if self._sizes[name] > _MOST:
            raise InputError(
                f'"{name}" would have {self._sizes[name]:,} terms; the limit is {_MOST:,}. '
                "Use fewer candidate hubs, or write the constraint with spoke, hub_link or direct."
            )
        if name != "hub_load":
            keys = self._axes[name][0] if len(self._axes[name]) == 1 else itertools.product(*self._axes[name])
            return self._add(name, Var(list(keys), within=Binary))
        load, through = terms.load(self._problem), self.through
        passing = {k: np.fromiter((through[*pair, k] for pair in self.pairs), object) for k in self.hubs}
        loads = Expression(self.scenarios, self.hubs, rule=lambda _, b, k: weighted(load[:, b], passing[k]))
        return self._add(name, loads)

    def _of_scenarios(self, name: str) -> Any:
        problem = self._problem
        if name == "probability":
            return Param(self.scenarios, initialize=dict(enumerate(terms.probability(problem).tolist())))
        if name == "late" and problem.settings.risk.service_target is None:
            raise InputError('"late" needs risk.service_target.')
        if name == "vehicles":
            if problem.settings.vehicles is None:
                raise InputError('"vehicles" needs the section [vehicles].')
            lanes, nodes = terms.lanes(problem, problem.network.candidates), problem.network.nodes
            ends = zip(lanes.kind, lanes.start, lanes.end, strict=True)
            keys = [(str(list(LegKind)[kind]), nodes[i], nodes[j]) for kind, i, j in ends]
            return Var(keys, within=NonNegativeIntegers)
        sets = [{"b": self.scenarios, "n": self.hubs}[part] for part in SCENARIO_TERMS[name]]
        return Var(*sets, within=Binary if name == "late" else NonNegativeReals)

    def has_built(self, *names: str) -> bool:
        return any(name in self._built for name in names)

    def _add(self, name: str, component: Any) -> Any:
        self.add_component(name, component)
        self._built[name] = component
        return component


def design_variables(model: DesignModel) -> dict[int, tuple[str, Any]]:
    """Return the term and the variable by the variable's id. Refuse a model whose components are changed."""
    for name in {*model._built, *model._sizes}:
        if model.component(name) is not model._built.get(name) or (
            name in model._expressions and model.component(name).expr is not model._expressions[name]
        ):
            raise InputError(f'"{name}" is part of the model, and cannot be replaced or removed. {WAY_OUT}')
    return {
        id(variable): (variable.index() if name == "_totals" else name, variable)
        for name, component in model._built.items()
        if component.ctype is Var
        for variable in component.values()
    }
