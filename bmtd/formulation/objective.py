"""Expected cost and emission, and the score that weighs them with the risk terms."""

import numpy as np
from pyomo.core import ConcreteModel, Expression, Objective

from bmtd.core.arrays import Floats
from bmtd.core.settings import threshold
from bmtd.formulation import terms
from bmtd.formulation.frame import Frame, add_limit, weighted


def add_cost(model: ConcreteModel) -> None:
    """Expected cost is that of the design, its vehicles and its late parcels. It is at most max_cost."""
    frame: Frame = model.frame
    problem, table, hubs = frame.problem, frame.table, list(frame.table.hubs)
    level_cost = np.zeros((len(hubs), max((len(problem.levels[hub]) for hub in hubs), default=0)))
    for k, hub in enumerate(hubs):
        level_cost[k, : len(problem.levels[hub])] = terms.level_cost(problem, hub)
    prices: dict[str, Floats] = {
        "route": table.cost,
        "level": level_cost,
        "spoke": terms.spoke_cost(problem, hubs),
        "hub_link": terms.hub_link_cost(problem, hubs),
        "open": terms.hub_cost(problem, hubs),
    }
    exists = {name: frame.exists[name] for name in prices if name in frame.exists}
    fixed = terms.constant_cost(problem)
    weights = np.concatenate([prices[name][where] for name, where in exists.items()])
    variables = np.concatenate([frame.variables[name][where] for name, where in exists.items()])
    others = [
        each for name in ("vehicle_cost", "late_parcel_cost") if (each := model.component(name)) is not None
    ]
    model.expected_cost = Expression(expr=weighted(weights, variables) + sum(others) + fixed)
    if (limit := problem.settings.risk.max_cost) is not None:
        add_limit(
            model, "cost_limit", model.expected_cost / (limit or 1.0), threshold(limit) / (limit or 1.0)
        )


def add_objective(model: ConcreteModel) -> None:
    """Minimise the score: Σ weight · (criterion − low) / (high − low), plus the two penalties."""
    frame: Frame = model.frame
    problem, weights = frame.problem, frame.problem.settings.weights
    add_cost(model)
    emission = np.where(frame.allowed, frame.table.emission, 0.0)
    model.emission = Expression(expr=weighted(emission, frame.variables["route"]))
    parts = []
    for criterion, name in (("cost", "expected_cost"), ("cvar", "cvar"), ("emission", "emission")):
        low, slope = problem.rate(criterion)
        if slope:
            parts.append(slope * (model.component(name) - low))
    for weight, name in ((weights.late, "late_share"), (weights.hold, "hold_share")):
        if weight and (share := model.component(name)) is not None:
            parts.append(weight * share)
    model.score = Objective(expr=sum(parts))
    frame.score = model.score.expr
