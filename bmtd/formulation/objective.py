"""The cost of all terms together, and the score that weighs it with emission and the risk terms."""

from bmtd.core.settings import threshold
from bmtd.formulation import pyo, terms
from bmtd.formulation.algebra import Model, add_limit


def add_expected_cost(model: Model) -> None:
    """expected_cost is the sum of what the blocks have added. It is at most max_cost."""
    model.expected_cost = pyo.Expression(expr=sum(cost.expected for cost in model.frame.costs))
    if (limit := model.frame.problem.settings.risk.max_cost) is not None:
        unit = limit or 1.0
        add_limit(model, "cost_limit", model.expected_cost / unit, threshold(limit) / unit)


def add_scenario_cost(model: Model) -> None:
    """cost[b] is the same sum in one scenario."""
    costs = model.frame.costs
    fixed = sum(cost.expected for cost in costs if cost.by_scenario is None)
    varying = [cost.by_scenario(model) for cost in costs if cost.by_scenario is not None]
    model.cost = pyo.Expression(model.scenarios, rule=lambda _, b: sum(each[b] for each in varying) + fixed)


def add_probability(model: Model) -> None:
    chances = terms.probability(model.frame.problem).tolist()
    model.probability = pyo.Param(model.scenarios, initialize=dict(enumerate(chances)))


def add_objective(model: Model) -> None:
    """Minimise Σ weight · (criterion − low) / (high − low), the two penalties and the user's term."""
    problem = model.frame.problem
    weights, parts = problem.settings.weights, []
    for criterion, name in (("cost", "expected_cost"), ("cvar", "cvar"), ("emission", "emission")):
        low, slope = problem.rate(criterion)
        if slope:
            parts.append(slope * (model.component(name) - low))
    for weight, name in ((weights.late, "late_share"), (weights.hold, "hold_share")):
        if weight and (share := model.component(name)) is not None:
            parts.append(weight * share)
    if (extra := model.component("own_score")) is not None:
        parts.append(extra)
    model.score = pyo.Objective(expr=sum(parts))
    model.frame.score = model.score.expr
