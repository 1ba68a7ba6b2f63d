"""Where a validation's new scenarios come from: the problem's posterior, or the user's own sampler."""

import threading
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios

OwnSampler = Callable[[int, Generator], Scenarios]
Draw = Callable[[int, int], Scenarios]  # from a count and a seed

_APART, _ERRORS = 0.1, 5.0  # two mean totals differ by over this share, and by so many standard errors


def source(problem: Problem, sampler: OwnSampler | None) -> Draw | None:
    """Return what draws more scenarios like the problem's own, if anything does."""
    if sampler is not None:
        return _checked(sampler)
    if problem.posterior is None:
        return None
    if problem.seed is not None:  # `dataclasses.replace` can put other scenarios beside a posterior
        again, own = problem.posterior.sample(len(problem.scenarios), problem.seed), problem.scenarios
        parts = ("demand", "travel", "reliability", "cost")
        if not all(np.array_equal(getattr(again, part), getattr(own, part)) for part in parts):
            return None
    return problem.posterior.sample


def sampler_doubts(own: Scenarios, fresh: Scenarios) -> Iterator[str]:
    """Say if the problem's scenarios are clearly no draws of the sampler that gave the fresh ones."""
    if fresh.probability is not None:
        yield (
            "The sampler gives its scenarios probabilities. The gap bound holds only if the means that they "
            "weigh are unbiased, as those of a stratified sample are."
        )
    (ours, _), (mean, spread) = (_totals(each) for each in (own, fresh))
    error = spread * float(np.sqrt(own.weights @ own.weights + fresh.weights @ fresh.weights))
    if abs(ours - mean) > max(_APART * mean, _ERRORS * error):
        yield (
            f"The sampler's scenarios have {mean:,.6g} parcels on average, and the problem's own "
            f"{ours:,.6g}. The fresh figures and the gap bound are for the sampler's."
        )


def _totals(scenarios: Scenarios) -> tuple[float, float]:
    totals = scenarios.demand.sum(axis=(1, 2))
    mean = float(scenarios.average(totals))
    return mean, float(np.sqrt(scenarios.average((totals - mean) ** 2)))


def _checked(sampler: OwnSampler) -> Draw:
    if not callable(sampler):
        raise InputError(f"sampler must be a function of a count and a NumPy generator, found {sampler!r}.")
    lock = threading.Lock()  # replications run in threads, which the user's function need not expect

    def draw(count: int, seed: int) -> Scenarios:
        with lock:
            drawn = sampler(count, np.random.default_rng(seed))
        if not isinstance(drawn, Scenarios):
            raise InputError(f"sampler must return bmtd.Scenarios, and returned {type(drawn).__name__}.")
        if len(drawn) != count:
            raise InputError(f"sampler was asked for {count:,} scenario(s), and returned {len(drawn):,}.")
        return drawn

    return draw
