"""A hub's hold time H = u + congestion·u^power, convex and rising in the utilisation u."""

import math
from typing import TypeVar

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold

Hours = TypeVar("Hours", float, Floats)


def hold_time(utilisation: Hours, congestion: float, power: float) -> Hours:
    """Return the hold time at a utilisation, which is load / (capacity · reliability)."""
    return utilisation + congestion * utilisation**power


def hub_hold_time(problem: Problem, hub: int, utilisation: Hours) -> Hours:
    """Return the hold time on the curve of one hub, given as a node index."""
    return hold_time(utilisation, problem.congestion[hub], problem.settings.times.congestion_power)


def tangent(utilisation: Hours, congestion: float, power: float) -> tuple[Hours, Hours]:
    """Return (slope, intercept) of the line that touches the curve here and is nowhere above it."""
    slope = 1 + congestion * power * utilisation ** (power - 1)
    return slope, congestion * (1 - power) * utilisation**power


def utilisation_limit(problem: Problem, hub: int) -> float:
    """Return the largest utilisation whose hold time meets `hold_limit`; inf where there is no limit."""
    limit = threshold(problem.settings.risk.hold_limit)
    if limit == math.inf or problem.congestion[hub] == 0:
        return limit
    low, high = 0.0, limit
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if hub_hold_time(problem, hub, middle) <= limit else (low, middle)
    return low
