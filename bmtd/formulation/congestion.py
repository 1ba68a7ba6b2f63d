"""What follows from the curve of hold time: its tangents, and the utilisation at the hold limit."""

import math

from bmtd.core.problem import Problem
from bmtd.core.settings import threshold
from bmtd.formulation.terms import Hours, hold_slope, hold_time


def hub_hold_time(problem: Problem, hub: int, utilisation: Hours) -> Hours:
    """Return the hold time on the curve of one hub, given as a node index."""
    congestion = problem.congestion[hub]
    try:
        return hold_time(utilisation, congestion, problem.settings.times.congestion_power)
    except OverflowError:  # of the power, which counts only with some congestion
        return utilisation + (math.inf if congestion else 0.0)


def tangent(utilisation: Hours, congestion: float, power: float) -> tuple[Hours, Hours]:
    """Return (slope, intercept) of the line that touches the curve here and is nowhere above it."""
    slope = hold_slope(utilisation, congestion, power)
    return slope, hold_time(utilisation, congestion, power) - slope * utilisation


def utilisation_limit(problem: Problem, hub: int) -> float:
    """Return the largest utilisation whose hold time meets `hold_limit`; inf where there is no limit."""
    return utilisation_at(problem, hub, threshold(problem.settings.risk.hold_limit))


def utilisation_at(problem: Problem, hub: int, limit: float) -> float:
    """Return the largest utilisation whose hold time is at most so many hours."""
    if limit == math.inf or problem.congestion[hub] == 0:
        return limit
    low, high = 0.0, limit
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if hub_hold_time(problem, hub, middle) <= limit else (low, middle)
    return low
