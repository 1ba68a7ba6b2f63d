"""Add the CVaR of cost to the score: the mean cost of the dearest days.

bmtd solve INSTANCE --constraints models/cost_cvar.py
"""

import pyomo.environ as pyo

ALPHA = 0.9
WEIGHT = 1e-6  # of the score, for a unit of money


def constraints(model: pyo.ConcreteModel) -> None:
    """Rockafellar–Uryasev: CVaR = min over z of z + E[(C − z)+] / (1 − alpha)."""
    days = model.scenarios
    model.cost_at_risk = pyo.Var(within=pyo.NonNegativeReals)
    model.cost_excess = pyo.Var(days, within=pyo.NonNegativeReals)
    model.dear_day = pyo.Constraint(days, rule=lambda m, b: m.cost_excess[b] >= m.cost[b] - m.cost_at_risk)
    tail = sum(model.probability[b] * model.cost_excess[b] for b in days) / (1 - ALPHA)
    model.extra_score = pyo.Expression(expr=WEIGHT * (model.cost_at_risk + tail))
