"""The sets of weights that a sensitivity analysis runs over."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from bmtd.core.arguments import several
from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError, suggestion
from bmtd.core.problem import Problem
from bmtd.core.settings import Weights

WEIGHTS = tuple(Weights.model_fields)
OWN = "instance"  # the name of the problem's own weights
MOST_PROFILES = 500

PAPER_PROFILES = {  # its Table 20
    "cost-dominant": Weights(cost=0.70, cvar=0.20, emission=0.04, late=0.03, hold=0.03),
    "balanced-cost-risk": Weights(cost=0.55, cvar=0.30, emission=0.05, late=0.05, hold=0.05),
    "tail-risk-aware": Weights(cost=0.42, cvar=0.38, emission=0.05, late=0.08, hold=0.07),
    "reliability-dominant": Weights(cost=0.30, cvar=0.42, emission=0.05, late=0.13, hold=0.10),
    "time-critical": Weights(cost=0.25, cvar=0.50, emission=0.05, late=0.10, hold=0.10),
}

Profiles = Mapping[str, Weights | Mapping[str, float]]


@dataclass(frozen=True)
class Preferences:
    """Named weights, and the pairs of them between which a change of choice is reported."""

    weights: Mapping[str, Weights]
    neighbours: tuple[tuple[str, str], ...]


def preferences(
    own: Weights, profiles: Profiles | None, grid: int | None, vary: Sequence[str]
) -> Preferences:
    """Return the user's profiles, the grid, or else the paper's five; and last the problem's own weights."""
    if profiles is not None and not profiles:
        raise InputError("profiles: give at least one, or leave them out for the paper's five.")
    given = profiles or (PAPER_PROFILES if grid is None else {})
    weights = {str(name): _checked(str(name), each) for name, each in given.items()}
    neighbours = tuple(itertools.pairwise(weights))
    if grid is not None:
        lattice = _grid(own, grid, several(vary))
        weights, neighbours = weights | dict(lattice.weights), neighbours + lattice.neighbours
    if own not in weights.values():
        if OWN in weights:
            raise InputError(f'profile "{OWN}": that name is kept for the instance\'s own weights.')
        weights[OWN] = own
    return Preferences(weights, neighbours)


def as_vector(values: Weights | Mapping[str, float]) -> Floats:
    """Return weights, or the parts of a score, in the order of `WEIGHTS`, and then the extra score if any."""
    given = dict(values)
    return np.array([given[name] for name in (*WEIGHTS, "extra") if name in given])


def factors(problem: Problem, weights: Weights) -> Floats:
    """Return what multiplies each of the parts of an `unweighted` score. The extra score counts once."""
    return np.append(as_vector(weights), [1.0] * problem.has_extra_score)


def unweighted(problem: Problem) -> Problem:
    """Return the problem with every weight 1. Any weights times the parts of its score give their score."""
    return problem.changed(weights=dict.fromkeys(WEIGHTS, 1.0))


def _checked(name: str, given: Weights | Mapping[str, float]) -> Weights:
    if isinstance(given, Weights):
        return given
    _check_names(f'profile "{name}"', list(given))
    try:
        return Weights.model_validate(dict(given))
    except ValidationError:
        raise InputError(
            f'profile "{name}": weights must be finite numbers, none negative and one above 0; '
            f"found {dict(given)}."
        ) from None


def _check_names(place: str, names: Sequence[str]) -> None:
    for name in names:
        if name not in WEIGHTS:
            hint = suggestion(str(name), WEIGHTS) or f" Choose from {', '.join(WEIGHTS)}."
            raise InputError(f'{place}: there is no weight "{name}".{hint}')


def _grid(own: Weights, levels: int, vary: tuple[str, ...]) -> Preferences:
    """Split what the varied weights add up to in every way that gives each one of `levels` values above 0."""
    _check_names("vary", vary)
    if len(set(vary)) < max(len(vary), 2):
        raise InputError(f"vary: name at least two different weights, found {list(vary)}.")
    if levels < 2:
        raise InputError(f"grid must be at least 2, found {levels}.")
    steps = levels + len(vary) - 1
    if (count := math.comb(steps - 1, len(vary) - 1)) > MOST_PROFILES:
        raise InputError(f"grid: {count:,} sets of weights are more than the limit of {MOST_PROFILES:,}.")
    total = sum(getattr(own, name) for name in vary) or 1.0
    names, weights = {}, {}
    for cuts in reversed(list(itertools.combinations(range(1, steps), len(vary) - 1))):
        parts = tuple(high - low for low, high in itertools.pairwise((0, *cuts, steps)))
        shares = {name: total * part / steps for name, part in zip(vary, parts, strict=True)}
        names[parts] = " ".join(f"{name}={share:.4g}" for name, share in shares.items())
        weights[names[parts]] = own.model_copy(update=shares)
    neighbours = tuple(
        (names[one], names[other])
        for one, other in itertools.combinations(names, 2)
        if math.dist(one, other) < 1.5  # one step moves from one weight to another
    )
    return Preferences(weights, neighbours)
