"""Limit every hold time, at every hub and in every scenario.

bmtd solve INSTANCE --constraints models/short_holds.py
"""

import pyomo.environ as pyo

HOURS = 8.0


def constraints(model: pyo.ConcreteModel) -> None:
    model.short_hold = pyo.Constraint(model.scenarios, model.hubs, rule=lambda m, b, k: m.hold[b, k] <= HOURS)
