"""What all terms weigh by: the pairs' parcels and the scenarios' probabilities."""

from collections.abc import Sequence

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem

Hubs = Sequence[int] | Ints


def probability(problem: Problem) -> Floats:
    """Return (scenario,): each is above 0, and they add up to 1."""
    return problem.scenarios.weights


def load(problem: Problem) -> Floats:
    """Return (pair, scenario): the parcels that a pair adds to each hub it passes. Do not write to it."""
    return problem.pair_demand


def mean_load(problem: Problem) -> Floats:
    """Return (pair,)."""
    return load(problem) @ probability(problem)


def indices(hubs: Hubs) -> Ints:
    return np.asarray(hubs, dtype=np.int64)
