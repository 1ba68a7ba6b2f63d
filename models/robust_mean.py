"""Add a distributionally robust mean of cost to the score: its worst over a total-variation ball.

bmtd solve INSTANCE --constraints models/robust_mean.py
"""

import pyomo.environ as pyo

RADIUS = 0.1  # half the sum of |q − p| over the scenarios is at most this
WEIGHT = 1e-6  # of the score, for a unit of money


def constraints(model: pyo.ConcreteModel) -> None:
    """The worst q moves RADIUS of probability from the cheapest days to the dearest.

    By duality its mean is the least of E[max(C, floor)] + RADIUS · (dearest − floor), over all floors.
    """
    days = model.scenarios
    model.floor = pyo.Var(within=pyo.NonNegativeReals)
    model.dearest = pyo.Var(within=pyo.NonNegativeReals)
    model.above_floor = pyo.Var(days, within=pyo.NonNegativeReals)
    model.day = pyo.Constraint(days, rule=lambda m, b: m.floor + m.above_floor[b] >= m.cost[b])
    model.worst_day = pyo.Constraint(days, rule=lambda m, b: m.dearest >= m.floor + m.above_floor[b])
    mean = model.floor + sum(model.probability[b] * model.above_floor[b] for b in days)
    model.extra_score = pyo.Expression(expr=WEIGHT * (mean + RADIUS * (model.dearest - model.floor)))
