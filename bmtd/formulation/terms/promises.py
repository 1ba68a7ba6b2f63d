"""Promises: a pair's `load` in a scenario is late if the pair arrives after its `promise`."""

from typing import Any

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.core.settings import LIMIT_SLACK
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_cost,
    add_scenario_variables,
    add_variables,
    weighted,
)
from bmtd.formulation.terms.arrival import add_deadlines, can_miss
from bmtd.formulation.terms.demand import load, mean_load, probability


def has_promises(problem: Problem) -> bool:
    return bool(problem.settings.risk.min_on_time_share or problem.settings.costs.late_parcel)


def promise(problem: Problem) -> Floats:
    """Return (pair,): the latest arrival that is on time, in hours, with the room that rounding needs."""
    given = np.full(len(load(problem)), np.inf) if problem.promise is None else problem.promise
    return given * (1 + LIMIT_SLACK)


def late_parcel_cost(problem: Problem) -> float:
    """Return what a parcel that is late in one of equally likely scenarios adds to expected cost."""
    return problem.settings.costs.late_parcel / len(problem.scenarios)


def fewest_on_time(problem: Problem) -> float:
    """Return how many parcels must be on time, summed over pairs and scenarios; 0 without a limit."""
    share = problem.settings.risk.min_on_time_share or 0.0
    return share / (1 + LIMIT_SLACK) * float(load(problem).sum())


def add_promises(model: Model) -> None:
    """late_parcels[b] are paid for, and min_on_time_share limits their mean.

    In the whole model they are those of the pairs with past_promise[b,i,j] = 1. In that of one hub set they
    are variables, which its solver bounds by cuts.
    """
    frame = model.frame
    problem, parcels = frame.problem, load(frame.problem).T
    if frame.whole:
        at_risk = can_miss(frame, promise(problem))
        journeys = np.argwhere(at_risk).tolist()
        keys = [(b, *frame.pairs[p]) for b, p in journeys]
        late = add_variables(model, "past_promise", keys, at_risk, within=pyo.Binary)
        add_deadlines(model, "past_promise", promise(problem), {(b, p): late[b, p] for b, p in journeys})
        each = parcels * at_risk
        model.late_parcels = pyo.Expression(model.scenarios, rule=lambda _, b: weighted(each[b], late[b]))
        at_stake = expected = each * probability(problem)[:, None]
    else:
        late = add_scenario_variables(model, "late_parcels", parcels.sum(axis=1))
        expected = probability(problem)
        at_stake = expected * parcels.sum(axis=1)
    model.late_parcel_cost = pyo.Expression(
        expr=weighted(problem.settings.costs.late_parcel * expected, late)
    )
    add_cost(model, model.late_parcel_cost, _late_parcel_costs)
    share = problem.settings.risk.min_on_time_share or 0.0
    most = (1 - share / (1 + LIMIT_SLACK)) * float(mean_load(problem).sum())
    if share and at_stake.sum() > most:
        # A pair's parcels that alone are too many are too many at twice the limit.
        weights = np.minimum(expected / most, 2) if frame.whole else expected / most
        model.on_time_limit = pyo.Constraint(expr=weighted(weights, late) <= 1)


def _late_parcel_costs(model: Model) -> list[Any]:
    price = model.frame.problem.settings.costs.late_parcel
    return [price * model.late_parcels[b] for b in model.scenarios]
