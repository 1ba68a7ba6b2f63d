"""The model of demand by date:

    mean[day, i, j] = volume[day] · origin[day, i] · destination[day, j] · rate[weekday, i, j].

The factors are fitted in turn, as in iterative proportional fitting. That needs only sums over rows,
columns and days, so no array but the history itself has a cell for each day and pair.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.history import History
from bmtd.posterior.dates import weekday
from bmtd.posterior.forecast.days import dated, days_with_parcels
from bmtd.posterior.forecast.depots import Depots
from bmtd.posterior.forecast.openings import Openings, sums_by_end
from bmtd.posterior.forecast.volume import Volume
from bmtd.posterior.observations import mean_by_cell, ratio
from bmtd.posterior.panels import Scatter

_ROUNDS = 4
_TELLING = 10  # parcels a day, from which a depot's other pairs show how busy it was
_STRENGTHS = 4.0 ** np.arange(-4, 6)  # of a weekday factor's prior at 1, in mean cells' parcels
_HALF_LIVES = (np.inf, 182.0, 63.0, 21.0)  # days after which a pair's record counts half
_TEST_DAYS = 42  # the last ones, on which a half-life is chosen
_SCATTER_CELLS, _SCATTER_DAYS = 2_000_000, 60  # the last days that show the scatter: the most, the fewest


class DemandModel:
    """Fitted to the days with parcels."""

    def __init__(self, history: History) -> None:
        self.days = days = days_with_parcels(history)[0]
        rows = np.isin(dated(history), days)
        self._seen, history = np.isfinite(history.demand)[rows], without_gaps(history)
        self._demand = demand = history.demand[rows]
        self.size = demand.shape[1]
        self._kinds = weekday(days) == np.arange(7)[:, None]  # (weekday, day)
        self.openings = Openings(history)
        self._ends = self.openings.operating.astype(float)
        demand *= self._ends[:, : self.size, None]
        demand *= self._ends[:, None, self.size :]
        parcels = sums_by_end(demand)
        self._index = totals = parcels.sum(axis=1) / 2

        odd = days // 7 % 2 == 1
        halves = self._sums(np.vstack([self._kinds & odd, self._kinds & ~odd])).reshape(
            2, 7, *demand.shape[1:]
        )
        for round_ in range(_ROUNDS + 1):
            for _ in range(2 if round_ else 4):
                exposures = np.array([self._exposure(half) for half in (odd, ~odd)])
                rate = ratio(halves.sum(axis=(0, 1)), exposures.sum(axis=(0, 1)))
                self._weekly = _weekday_factors(halves, exposures * rate)
                expected = self.by_end(days, self._ends, rate * self._weekly)
                self._index = ratio(totals, expected.sum(axis=1) / 2)
            if round_ < _ROUNDS:
                self.depots = Depots(
                    days, parcels, expected * self._index[:, None], self._ends, self.openings
                )
                self._ends = self.depots.at(days)[0] * self.openings.operating

        counted = self._index > 0  # not so where a day's only parcels were strays
        self.volume = Volume(days[counted], self._index[counted], self.openings.changes)
        self.holidays = days[counted][self.volume.holiday]
        self.parcels, exposure = self._recent_record()
        self.rates = ratio(self.parcels, exposure) * self._weekly  # (weekday, origin, destination)
        self._learn_scatter()
        del self._demand, self._seen

    def by_end(self, days: Ints, ends: Floats, rates: Floats) -> Floats:
        """Return the (day, end) parcels that these factors give at a volume of 1."""
        sums, size = np.empty_like(ends), self.size
        for kind, rate in enumerate(rates):
            on = weekday(days) == kind
            sums[on] = np.hstack([ends[on, size:] @ rate.T, ends[on, :size] @ rate])
        return sums * ends

    def _sums(self, weights: Floats) -> Floats:
        """Return each pair's parcels, summed over the days with each row of weights."""
        return np.tensordot(1.0 * weights, self._demand, 1)

    def _exposure(self, weights: Floats) -> Floats:
        """Return the (weekday, origin, destination) parcels that a rate of 1 gives over the weighted days."""
        origins = self._ends[:, : self.size] * (self._index * weights)[:, None]
        return np.array([origins[on].T @ self._ends[on, self.size :] for on in self._kinds])

    def _recent_record(self) -> tuple[Floats, Floats]:
        """Return each pair's parcels and exposure, discounting old days if that predicts better."""
        age = self.days[-1] - self.days
        test = age < min(_TEST_DAYS, age[0] / 3)
        discounts = 0.5 ** (age / np.array(_HALF_LIVES)[:, None])
        weights = np.vstack([test, discounts * ~test, discounts])
        sums = self._sums(weights)
        exposures = np.array([(self._exposure(each) * self._weekly).sum(axis=0) for each in weights])
        trials = slice(1, 1 + len(_HALF_LIVES))
        predicted = ratio(sums[trials], exposures[trials]) * exposures[0]
        errors = ((np.sqrt(predicted) - np.sqrt(sums[0])) ** 2)[:, sums[1] > 0].sum(axis=1)
        best = trials.stop + int(np.argmax(errors <= 1.02 * errors.min()))  # the longest that is as good
        return sums[best], exposures[best]

    def _learn_scatter(self) -> None:
        """Learn how a day's depots and pairs scatter around their means, from the last ordinary days."""
        size, pairs = self.size, self.parcels > 0
        rows = np.searchsorted(self.days, self.volume.days[-max(_SCATTER_CELLS // size**2, _SCATTER_DAYS) :])
        ends, demand = self._ends[rows], self._demand[rows] * self._seen[rows]
        usual = self.rates[weekday(self.days[rows])] * ends[:, :size, None] * ends[:, None, size:]
        usual *= self._index[rows, None, None] * self._seen[rows]
        scatter = Scatter(demand[:, pairs], usual[:, pairs])
        # What the pairs of one depot have in common on a day, as a relative variance.
        residual = demand - usual
        residual[:, pairs] *= ~scatter.misfits
        shared = [
            ratio(*(((each.sum(axis) ** 2).sum() - (each**2).sum()) for each in (residual, usual))).clip(0)
            for axis in (2, 1)
        ]
        self.grain, self.end_dispersion = scatter.grain, np.repeat(shared, size)
        self.dispersion = np.full(pairs.shape, np.median(scatter.dispersion))
        self.dispersion[pairs] = scatter.dispersion
        self.dispersion = (self.dispersion - sum(shared)).clip(0)


def without_gaps(history: History) -> History:
    """Give a pair, on a day when it was not observed, what the other pairs of its two depots imply."""
    demand, days = history.demand, np.array([np.nansum(day) > 0 for day in history.demand])
    gaps = reduce(np.logical_or, (np.isnan(demand[day]) for day in np.flatnonzero(days)))
    if not gaps.any():
        return history
    demand, size = demand.copy(), len(gaps)
    ends = np.array([sums_by_end(np.where(gaps, 0.0, demand[day])) for day in np.flatnonzero(days)])
    total = ends.sum(axis=1) / 2
    if not total.all():  # too few pairs are complete to show how busy a day was
        usual = mean_by_cell(demand)
        total = np.array([ratio(np.nansum(day), usual[np.isfinite(day)].sum()) for day in demand[days]])
        ends = np.zeros_like(ends)
    for origin, destination in np.argwhere(gaps):
        parcels, expected = demand[days, origin, destination], total
        seen = np.isfinite(parcels)
        for end in (ends[:, origin], ends[:, size + destination]):
            if end[seen].sum() > max(_TELLING * seen.sum(), parcels[seen].sum() / 10):
                expected = expected * end / total
        rate = ratio(parcels[seen].sum(), expected[seen].sum())
        demand[days, origin, destination] = np.where(seen, parcels, rate * expected)
    return replace(history, demand=demand)


def _weekday_factors(parcels: Floats, expected: Floats) -> Floats:
    """Return how each pair's weekdays differ from the network's: by origin, by destination, then on its own.

    Both are (half, weekday, origin, destination). Each factor is pulled towards 1 as strongly as lets the
    odd weeks and the even weeks best predict each other.
    """
    factors = np.ones(parcels.shape[1:])
    for axis in ((3,), (2,), ()):
        seen, due = parcels.sum(axis, keepdims=True), (expected * factors).sum(axis, keepdims=True)
        unit, roots = due.mean(), np.sqrt(seen[::-1])
        errors = [
            ((np.sqrt(due[::-1] * (seen + prior) / (due + prior)) - roots) ** 2).sum()
            for prior in unit * _STRENGTHS
        ]
        prior = unit * _STRENGTHS[np.argmin(errors)]
        factors *= (seen.sum(axis=0) + prior) / (due.sum(axis=0) + prior)
    return factors
