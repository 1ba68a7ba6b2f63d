"""The CVaR of the latest arrival."""

import numpy as np

from bmtd.core.problem import Problem
from bmtd.core.settings import threshold
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_rows,
    add_scenario_variables,
    weighted,
)
from bmtd.formulation.terms.demand import probability


def has_cvar(problem: Problem) -> bool:
    return problem.settings.weights.cvar > 0 or problem.settings.risk.max_cvar is not None


def add_cvar(model: Model) -> None:
    """Rockafellar–Uryasev: CVaR = min over z of z + E[(A − z)+] / (1 − alpha), at most max_cvar."""
    frame = model.frame
    risk, longest = frame.problem.settings.risk, frame.table.longest_arrival
    model.value_at_risk = pyo.Var(bounds=(0, longest))
    frame.variables["value_at_risk"] = np.fromiter([model.value_at_risk], dtype=object)
    frame.exists["value_at_risk"] = np.ones(1, dtype=bool)
    excess = add_scenario_variables(model, "excess", longest)
    tail = weighted(probability(frame.problem) / (1 - risk.alpha), excess)
    model.cvar = pyo.Expression(expr=model.value_at_risk + tail)
    if risk.max_cvar is not None:
        unit = risk.max_cvar or longest or 1.0
        model.cvar_limit = pyo.Constraint(expr=model.cvar / unit <= threshold(risk.max_cvar) / unit)
    if frame.whole:
        add_excess(model)


def add_excess(model: Model) -> None:
    """excess[b] ≥ latest_arrival[b] − value_at_risk."""
    rows = {b: model.excess[b] >= model.latest_arrival[b] - model.value_at_risk for b in model.scenarios}
    add_rows(model, "excess_over_value_at_risk", rows)
