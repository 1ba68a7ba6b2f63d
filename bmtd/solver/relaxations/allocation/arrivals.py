"""Loops over the scenarios' latest arrivals that several bounds share."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import ROUNDING, Risk, excess_over, ranked
from bmtd.solver.jit import inner, vectorised


@vectorised
def lower(values: Floats, a: Floats, b: Floats) -> None:
    for s in range(len(values)):
        values[s] = min(values[s], a[s] + b[s])


@vectorised
def _above(values: Floats, limit: float) -> int:
    count = 0
    for b in range(len(values)):
        count += values[b] > limit
    return count


@inner
def time_terms(risk: Risk, arrival: Floats, work: Floats) -> float:
    """Return what CVaR and lateness add to the score; inf where they break a limit."""
    late = _above(arrival, risk.target)
    if late > risk.may_be_late:
        return np.inf
    if not risk.has_cvar:
        return risk.per_late * late
    level = ranked(arrival, risk.rank, work)
    cvar = (level + excess_over(arrival, level) / risk.tail) * (1 - ROUNDING)
    return risk.per_hour * cvar + risk.per_late * late if cvar <= risk.max_cvar else np.inf
