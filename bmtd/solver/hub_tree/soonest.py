"""Quick bounds. The one on time: no pair arrives before its quickest route does with no time in a hub."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_failures, threshold
from bmtd.solver.hub_tree.legs import Legs


def time_floor(problem: Problem, legs: Legs) -> float:
    """Return the least that CVaR and lateness add over these hubs; inf if they break a limit."""
    settings, count = problem.settings, len(problem.scenarios)
    risk, per_hour = settings.risk, problem.rate("cvar")[1]
    minds_late = risk.service_target is not None and (settings.weights.late or risk.min_service_reliability)
    if not (per_hour or minds_late or risk.max_cvar is not None):
        return 0.0
    soonest = np.sort(_soonest(problem, legs))[::-1]
    tail = (1 - risk.alpha) * count
    cvar = float(soonest @ np.clip(tail - np.arange(count), 0, 1)) / tail
    late = int((soonest > threshold(risk.service_target)).sum())
    if late > allowed_failures(risk.min_service_reliability, count) or cvar > threshold(risk.max_cvar):
        return np.inf
    return per_hour * cvar + settings.weights.late * late / count


def _soonest(problem: Problem, legs: Legs) -> Floats:
    travel, handling = problem.scenarios.travel_by_arc, problem.settings.times.handling
    to_last = np.full((problem.network.size, len(legs.hubs), len(problem.scenarios)), np.inf)
    for first in legs.hubs:
        np.minimum(to_last, travel[:, first, None] + travel[first, legs.hubs], out=to_last)
    by_hub = np.full(travel.shape, np.inf)
    for position, last in enumerate(legs.hubs):
        np.minimum(by_hub, to_last[:, position, None] + travel[last], out=by_hub)
    hours = by_hub[problem.pairs] + 2 * handling
    direct = np.isfinite(legs.direct)
    hours[direct] = np.minimum(hours[direct], travel[problem.pairs][direct] + handling)
    return np.where(problem.pair_demand > 0, hours, 0.0).max(axis=0)


def first_bound(problem: Problem, legs: Legs) -> float:
    """Return a bound that takes no search: each leg at its cheapest, the cheapest hubs, and no waiting."""
    routes = np.minimum(legs.direct, legs.inward.min(axis=1) + legs.outward.min(axis=1) + legs.visit)
    hubs = np.sort(legs.opening)[: max(problem.hub_range[0], 1)]
    return legs.constant + float(routes.sum() + hubs.sum()) + time_floor(problem, legs)
