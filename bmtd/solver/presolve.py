"""What can be settled about a problem before any search."""

from dataclasses import replace

from bmtd.core.problem import Problem


def presolved(problem: Problem) -> Problem:
    """Return a problem with the same optima, and nothing that the search has no use for.

    Where cost does not count, nothing needs a price, and a larger capacity is never worse. An own
    constraint on cost or on the levels can undo either.
    """
    problem, own = replace(problem, posterior=None), problem.constraints
    counts = problem.settings.weights.cost or problem.settings.risk.max_cost is not None
    if counts or (own is not None and own.uses("expected_cost", "cost", "vehicles")):
        return problem
    problem = problem.changed(costs={"spoke": 0.0, "hub_link": 0.0, "late_parcel": 0.0}, vehicles=None)
    if own is not None and own.uses("level"):
        return problem
    largest = {problem.network.nodes[hub]: levels[-1] for hub, levels in problem.levels.items() if levels}
    return problem.changed(require={"capacity": largest})
