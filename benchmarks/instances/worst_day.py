"""The change that targets.py times as `change-worst-day`: short holds, and a price on the latest arrival."""

import pyomo.environ as pyo


def constraints(model: pyo.ConcreteModel) -> None:
    days = model.scenarios
    model.short_hold = pyo.Constraint(days, model.hubs, rule=lambda m, b, k: m.hold[b, k] <= 9)
    model.worst = pyo.Var(within=pyo.NonNegativeReals)
    model.worst_day = pyo.Constraint(days, rule=lambda m, b: m.worst >= m.latest_arrival[b])
    model.extra_score = pyo.Expression(expr=0.002 * model.worst)
