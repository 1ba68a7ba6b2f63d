"""Split a (day, cell) table into a level per cell, a shock per day and each cell's own scatter."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Bools, Floats
from bmtd.posterior.conjugate import NormalInverseGamma, demand_posterior, reliability_posterior
from bmtd.posterior.observations import Observations, mean_by_cell, ratio
from bmtd.posterior.settings import PosteriorSettings
from bmtd.posterior.shocks import Readings

REACH = 4.5  # scales; the exponential of an uncut Student t has no mean
_TINY = 1e-12
_MISFIT, _LEAST_MISFIT = 10.0, 0.02  # times the median dispersion, counted as at least so much


def two_way(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted least-squares level per cell and shift per day. The shifts average 0."""
    weights = np.where(np.isnan(values), 0.0, weights)
    weighted, by_cell, by_day = weights * np.nan_to_num(values), weights.sum(axis=0), weights.sum(axis=1)
    cell_sums, day_sums, shifts = weighted.sum(axis=0), weighted.sum(axis=1), np.zeros(len(values))
    for _ in range(50):
        shifts = ratio(day_sums - weights @ ratio(cell_sums - shifts @ weights, by_cell), by_day)
        shifts -= (by_day > 0) * shifts.sum() / max((by_day > 0).sum(), 1)
    return ratio(cell_sums - shifts @ weights, by_cell), shifts


class Demand(Protocol):
    """A model of the served pairs' demand, given each day's shock."""

    mean: Floats  # (pair,)
    dispersion: Floats  # (pair,)
    readings: Readings  # square roots of the day factors, so a day without any demand is no special case

    def draw(self, factor: Floats, generator: Generator) -> Floats:
        """Return (scenario, pair) demand on days with these factors."""


class Scatter:
    """Demand with mean m = usual · day factor and variance grain · m + dispersion · m².

    The grain is 1 for whole parcels, which makes this a negative binomial; for other units it is learned.
    Both tables are (day, pair), and 0 where nothing was observed.
    """

    def __init__(self, demand: Floats, usual: Floats) -> None:
        total = usual.sum(axis=1)
        factor = ratio(demand.sum(axis=1), total, np.nan)
        expected = usual * np.nan_to_num(factor)[:, None]
        # Fitting the rates and the day factors has used up this much of each squared residual.
        left = (1 - ratio(usual, total[:, None])) * (1 - ratio(expected, expected.sum(axis=0)))
        squares = ((demand - expected) ** 2).sum(axis=0)
        linear, quadratic = (left * expected).sum(axis=0), (left * expected**2).sum(axis=0)
        whole = bool((demand == np.round(demand)).all())
        self.grain = 1.0 if whole else _grain(squares, linear, quadratic, float(demand.mean()))
        excess = squares - self.grain * linear
        self.dispersion = _dispersions(excess, quadratic, expected, self.grain)
        # A pair that its mean does not fit is no evidence about the others. Where such pairs would decide
        # the others' dispersion, they keep their own, as far as their own days bear it out.
        own, steady = ratio(excess, quadratic), ratio(quadratic, linear) > self.grain
        self.misfits = own > _MISFIT * max(np.median(own[steady]) if steady.any() else np.inf, _LEAST_MISFIT)
        if self.misfits.any():
            apart = _dispersions(excess, quadratic * ~self.misfits, expected, self.grain)
            if np.median(self.dispersion) > 1.5 * np.median(apart) + _LEAST_MISFIT / 4:
                most = ratio((demand**2).sum(axis=0) * (usual > 0).sum(axis=0), demand.sum(axis=0) ** 2) - 1
                self.dispersion = np.where(self.misfits, np.minimum(own, most).clip(apart), apart)
        noise = self.grain * total + np.nan_to_num(factor) * (usual**2 @ self.dispersion)
        self.readings = Readings(np.sqrt(factor), ratio(noise, 4 * total**2))


class DemandPanel:
    """Demand at a constant rate per pair."""

    def __init__(self, data: Observations, options: PosteriorSettings) -> None:
        scatter = Scatter(np.nan_to_num(data.demand), np.isfinite(data.demand) * mean_by_cell(data.demand))
        self.grain, self.dispersion, self.readings = scatter.grain, scatter.dispersion, scatter.readings
        least = options.demand_min_shape * self.grain
        shape, days = demand_posterior(data, options.model_copy(update={"demand_min_shape": least}))
        self.mean = shape / days
        self._shape = shape / (self.grain + self.dispersion * self.mean)  # overdispersed days tell less

    def draw(self, factor: Floats, generator: Generator) -> Floats:
        size = (len(factor), len(self.mean))
        rates = generator.gamma(self._shape, self.mean / self._shape, size) * factor[:, None]
        return draw_counts(rates, self.grain, self.dispersion, generator)


def gamma_factors(variance: Floats, size: tuple[int, ...], generator: Generator) -> Floats:
    """Draw factors of mean 1."""
    shape = 1 / np.maximum(variance, _TINY)
    return generator.gamma(shape, 1 / shape, size)


def draw_counts(rates: Floats, grain: float, dispersion: Floats, generator: Generator) -> Floats:
    """Draw (scenario, pair) demand around these rates."""
    rates = rates * gamma_factors(dispersion, rates.shape, generator)
    return grain * generator.poisson(rates / grain).astype(np.float64)


def _grain(squares: Floats, linear: Floats, quadratic: Floats, typical: float) -> float:
    """Return the part of the variance that grows with the mean, from a line through the pairs."""
    used, least = linear > 0, 1e-6 * typical
    if used.sum() < 3:
        return least
    mean, spread = quadratic[used] / linear[used], squares[used] / linear[used]
    weight = 1 / (mean + np.median(mean))
    intercept = np.linalg.lstsq(np.column_stack([weight, mean * weight]), spread * weight)[0][0]
    return float(max(least, min(intercept, np.median(spread))))


def _dispersions(excess: Floats, quadratic: Floats, expected: Floats, grain: float) -> Floats:
    """Return each pair's moment estimate, pulled towards the network's as far as it is uncertain."""
    informative = quadratic > _TINY * grain**2
    if not informative.any():
        return np.zeros(len(excess))
    own = np.where(informative, ratio(excess, quadratic), 0.0)
    common = max(float(np.median(own[informative])), 0.0)

    def precision_at(dispersion: float) -> Floats:
        variance = grain * expected + dispersion * expected**2
        fourth = (2 + 6 * dispersion) * variance**2 + grain**2 * variance
        return informative * ratio(quadratic**2, fourth.sum(axis=0))

    for _ in range(5):
        precision = precision_at(common)
        between = _between(own - common, precision)
        weight = precision / (1 + between * precision)
        common = max(float(weight @ own / weight.sum()), 0.0)
    return np.maximum(common + between * weight * (own - common), 0.0)


def _between(deviations: Floats, precision: Floats) -> float:
    """Return the variance between cells that their sampling noise does not explain (DerSimonian–Laird)."""
    return max(float(ratio(precision @ deviations**2 - np.count_nonzero(precision), precision.sum())), 0.0)


class LogPanel:
    """Log values: a level per cell + the day's shock + normal scatter of the cell's own variance.

    The conjugate prior is moved to where the data are: a cell with few observations or none follows the
    regression of the others on `features`, so the units of the history do not matter.
    """

    def __init__(self, values: Floats, prior: NormalInverseGamma, features: Floats) -> None:
        seen = np.isfinite(values)
        counts, by_day = seen.sum(axis=0), seen.sum(axis=1)
        self.readings, self._ceiling = Readings.none(len(values)), np.inf
        self._cells = prior.updated(values)
        if counts.max() < 3:  # too little to tell a level from the scatter
            if seen.any():
                offset = np.nanmean(values - prior.mean)
                self._cells = replace(prior, mean=prior.mean + offset).updated(values)
            return
        if len(counts) == 1:  # the only cell is the whole day
            self._cells = NormalInverseGamma(mean_by_cell(values), np.inf, prior.alpha, 0.0)
            self.readings = Readings(values[:, 0] - self.mean, np.zeros(len(values)))
            return

        shared = by_day.max() > 1 and seen.sum() >= 1.25 * ((counts > 0).sum() + (by_day > 0).sum())
        variance = np.ones(len(counts))
        for _ in range(3):
            weights = seen / variance
            level, shift = two_way(values, weights) if shared else (mean_by_cell(values), 0.0 * by_day)
            left = seen * (1 - ratio(1.0 * seen, counts))
            left *= 1 - shared * ratio(weights, weights.sum(axis=1, keepdims=True))
            squares = np.nansum((values - level - shift[:, None]) ** 2, axis=0)
            pooled = max(float(ratio(squares.sum(), left.sum())), _TINY)
            alpha = prior.alpha + left.sum(axis=0) / 2
            beta = (prior.alpha - 1) * pooled + squares / 2
            variance = beta / (alpha - 1)
        if shared:
            self.readings = Readings(
                np.where(by_day > 0, shift, np.nan), ratio(1.0 * (by_day > 0), weights.sum(axis=1))
            )

        precision = counts / variance
        trend = prior.mean + _regress(level - prior.mean, counts > 0, features)
        between = _between(level - trend, precision)
        if (counts > 0).sum() <= 2 * features.shape[1]:  # too few cells to show how much cells differ
            between = max(between, float(np.mean(prior.beta / (prior.alpha - 1) / prior.kappa)))
        doubt = between / (1 + between * precision)
        mean = trend + doubt * precision * (level - trend)
        self._cells = NormalInverseGamma(mean, variance / np.maximum(doubt, _TINY), alpha, beta)
        # One freak record widens a thin cell's scatter without end, so draws stop at twice the largest
        # value on record, unless ordinary scatter takes the cell further than that.
        ordinary = REACH * np.sqrt(pooled + doubt + shift.var())
        self._ceiling = np.maximum(np.nanmax(values) + np.log(2), np.minimum(mean, trend) + ordinary)

    @property
    def mean(self) -> Floats:
        return self._cells.mean

    @property
    def scatter(self) -> float:
        """The standard deviation of a typical cell around its level and the day's shock."""
        return float(np.sqrt(np.mean(self._cells.beta / (self._cells.alpha - 1))))

    def draw(self, shock: Floats, generator: Generator) -> Floats:
        return np.minimum(self._cells.draw(len(shock), generator, REACH) + shock[:, None], self._ceiling)


def _regress(values: Floats, known: Bools, features: Floats) -> Floats:
    """Fit the known cells: a free constant, and slopes that a light ridge holds at 0 where cells are few."""
    centred = features - features[known].mean(axis=0)
    rows, level = centred[known], values[known].mean()
    slopes = np.linalg.solve(rows.T @ rows + 0.1 * np.eye(rows.shape[1]), rows.T @ (values[known] - level))
    return level + centred @ slopes


class HubPanel:
    """A hub's lost share of capacity is Beta, with mean its own usual loss · the day's factor.

    Readings are square roots of the day factors. Where reliability was counted, the binomial noise of
    the counting is taken out, since it says nothing about the hub.
    """

    def __init__(self, shares: Floats, trials: Floats, options: PosteriorSettings) -> None:
        seen, lost = np.isfinite(shares), np.nan_to_num(1 - shares)
        counting = np.nan_to_num(1 / np.maximum(trials, 1.0))
        usual = seen * mean_by_cell(1 - shares)
        total = usual.sum(axis=1)
        factor = ratio(lost.sum(axis=1), total, np.nan)
        expected = np.minimum(usual * np.nan_to_num(factor)[:, None], 1.0)
        left = (1 - ratio(usual, total[:, None])) * (1 - ratio(expected, expected.sum(axis=0)))
        binomial = left * expected * (1 - expected)
        excess = ((lost - expected) ** 2).sum() - (binomial * counting).sum()
        self.dispersion = float(np.clip(ratio(excess, (binomial * (1 - counting)).sum()), 1e-9, 0.5))
        noise = (usual * (1 - expected) * (counting + self.dispersion * (1 - counting))).sum(axis=1)
        self.readings = Readings(np.sqrt(factor), ratio(noise, 4 * total**2))

        successes, failures = reliability_posterior(shares, trials, options)
        recorded, weight = seen.any(axis=0), successes + failures
        self.mean = successes / weight
        if recorded.any():  # a hub without records is like the others, as loosely as the prior says
            self.mean[~recorded] = self.mean[recorded].mean()
        self._weight = weight / (1 + self.dispersion * ratio(weight, seen.sum(axis=0)))
        self._lowest = min(np.min(shares, where=seen, initial=1.0), self.mean.min()) / 2

    def draw(self, factor: Floats, generator: Generator) -> Floats:
        size = (len(factor), len(self.mean))
        usual = generator.beta((1 - self.mean) * self._weight, self.mean * self._weight, size)
        lost = np.clip(usual * factor[:, None], 1e-9, 1 - max(self._lowest, 1e-9))
        concentration = 1 / self.dispersion - 1
        return np.maximum(1 - generator.beta(lost * concentration, (1 - lost) * concentration), self._lowest)
