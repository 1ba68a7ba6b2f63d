"""The joint law of whole-day shocks, learned from noisy and partly missing estimates of each day's."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Floats, Ints
from bmtd.posterior.observations import mean_by_cell, ratio

_ROUNDS = 200  # of expectation–maximisation
_PRIOR_DAYS = 8  # added to the degrees of freedom, so that a short history gives wide days but not wild ones


@dataclass(frozen=True, eq=False)
class Readings:
    """One quantity's shock on each day of the history, as far as that day's data tell."""

    value: Floats  # (day,); NaN where they tell nothing
    noise: Floats  # (day,), the variance of `value` around the true shock

    @classmethod
    def none(cls, days: int) -> "Readings":
        return cls(np.full(days, np.nan), np.zeros(days))


class DayShocks:
    """A smoothed Bayesian bootstrap of the history's days.

    A draw starts from one past day, all quantities together, so storms and surges keep their shape and
    their frequency. That day's true shocks are drawn given its readings, which takes out the sampling
    noise that the cells will add again, and fills in what was not observed.
    """

    def __init__(self, readings: list[Readings]) -> None:
        value = np.column_stack([each.value for each in readings])
        noise = np.column_stack([each.noise for each in readings])
        kept = np.isfinite(value).any(axis=1) | np.isnan(value).all()
        value, noise = value[kept], noise[kept]
        self.mean = mean_by_cell(value)
        spread = np.sqrt(mean_by_cell((value - self.mean) ** 2))
        self._unit = np.where(spread > 1e-9, spread, 0.0)
        seen = np.isfinite(value) & (self._unit > 0)
        scores = np.where(seen, ratio(value - self.mean, self._unit), 0.0)
        precision = seen / (ratio(np.nan_to_num(noise), self._unit**2) + 1e-6)
        centres, doubts, second_moment = _deconvolve(scores, precision)
        drift = centres.mean(axis=0)  # noisier days shrink more, which must not move the mean
        self._centres, self._covariance = centres - drift, second_moment - np.outer(drift, drift)
        self._doubt_roots = _root(doubts)
        self._days = len(value)

        # Silverman's bandwidth, which is narrow where a few extreme days make most of the variance.
        counts = np.maximum(seen.sum(axis=0), 1)
        quartiles = np.quantile(self._centres, [0.25, 0.75], axis=0)
        bulk = ratio((quartiles[1] - quartiles[0]) / 1.34, self._centres.std(axis=0))
        self._bandwidth = 0.9 * np.minimum(bulk, 1.0) * counts**-0.2
        # Days that resemble the day before tell less about the long-run mean.
        memory = np.clip((scores[1:] * scores[:-1]).sum(axis=0) / counts, 0.0, 0.9)
        self._mean_doubt = np.sqrt(np.minimum((1 + memory) / (1 - memory) / counts, 1.0))
        self._freedom = self._days + _PRIOR_DAYS

    @property
    def spread(self) -> Floats:
        """(quantity,): the standard deviation of the true shocks."""
        return self._unit * np.sqrt(np.maximum(np.diag(self._covariance), 0.0))

    @property
    def correlation(self) -> Floats:
        """(quantity, quantity); 0 for a quantity without shocks."""
        return ratio(self._covariance * np.outer(self._unit, self._unit), np.outer(self.spread, self.spread))

    def factor(self, shocks: Floats, quantity: int) -> Floats:
        """Turn a quantity's drawn shocks, which are square roots, into factors of mean 1."""
        inflation = (1 + self._mean_doubt**2) * self._freedom / (self._freedom - 2)
        mean_square = (self.mean**2 + self.spread**2 * inflation)[quantity]
        return shocks[:, quantity] ** 2 / mean_square if mean_square > 0 else np.ones(len(shocks))

    def draw(self, count: int, generator: Generator, *, stratified: bool = False) -> Floats:
        """Return (scenario, quantity) shocks, with the doubt about their mean and their variance.

        If `stratified`, the past days are spread evenly over the range of the first quantity.
        """
        if stratified:
            day = strata(self._centres[:, 0], count, generator)
        else:
            day = generator.integers(self._days, size=count)
        own, blur, shift = generator.standard_normal((3, count, len(self.mean)))
        past = self._centres[day] + np.einsum("bij,bj->bi", self._doubt_roots[day], own)
        root = _root(self._covariance)
        # Shrinking by as much as the kernel adds keeps the variance.
        smooth = np.sqrt(1 - self._bandwidth**2) * past + self._bandwidth * (blur @ root)
        stretch = np.sqrt(self._freedom / generator.chisquare(self._freedom, (count, 1)))
        return self.mean + self._unit * stretch * (smooth + self._mean_doubt * (shift @ root))


def even_shares(count: int, generator: Generator) -> Floats:
    """Return one uniform number from each of `count` equal slices of (0, 1), in random order."""
    return ((generator.permutation(count) + generator.random(count)) / count).clip(1e-12, 1 - 1e-12)


def strata(values: Floats, count: int, generator: Generator) -> Ints:
    """Return one random index from each of `count` equal slices of the sorted values, in random order."""
    return np.argsort(values, kind="stable")[(even_shares(count, generator) * len(values)).astype(np.int64)]


def _deconvolve(scores: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each day's posterior mean and covariance, and the covariance of the true shocks, by EM."""
    covariance = identity = np.eye(scores.shape[1])
    for _ in range(_ROUNDS):
        doubts = np.linalg.solve(identity + covariance * precision[:, None, :], covariance[None])
        centres = np.einsum("tij,tj->ti", doubts, precision * scores)
        previous, covariance = covariance, centres.T @ centres / len(scores) + doubts.mean(axis=0)
        covariance = (covariance + covariance.T) / 2
        if np.abs(covariance - previous).max() < 1e-5:
            break
    return centres, doubts.astype(np.float64), covariance


def _root(covariance: Floats) -> Floats:
    """Return the symmetric square root, which also exists where quantities move in lockstep."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ np.swapaxes(vectors, -1, -2)
