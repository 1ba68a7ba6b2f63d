"""A hub's hold time. Numba compiles these functions as they stand, and again whenever this file changes."""

from typing import TypeVar

from bmtd.core.arrays import Floats

Hours = TypeVar("Hours", float, Floats)


def hold_time(utilisation: Hours, congestion: float | Hours, power: float) -> Hours:
    """Return a hub's hold time at a utilisation, which is load / (capacity · reliability).

    It is convex and rising.
    """
    return utilisation + congestion * utilisation**power


def hold_slope(utilisation: Hours, congestion: float | Hours, power: float) -> Hours:
    """Return the derivative of `hold_time` in the utilisation."""
    return 1 + congestion * power * utilisation ** (power - 1)
