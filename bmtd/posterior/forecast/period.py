"""The demand of a period's days, as the fitted model predicts it."""

from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Floats, Ints
from bmtd.posterior.dates import weekday
from bmtd.posterior.forecast.demand import DemandModel
from bmtd.posterior.observations import ratio
from bmtd.posterior.panels import draw_counts, gamma_factors
from bmtd.posterior.shocks import DayShocks, Readings, even_shares, strata

_FEWEST_ALIKE = 30  # days
_INTERVAL_DRAWS = 2_000


class PeriodDemand:
    """The demand panel of a forecast. Its draws are days of the `period`.

    Its readings belong to those of the `past` days that are `alike`: no holidays, and on the period's
    weekdays unless that leaves too few.

    The doubt about the period's level is no day-to-day scatter: vehicles can be rescheduled once the level
    is known. So all draws share one `level`, the expected one or a quantile, unless it is "drawn".
    """

    def __init__(
        self,
        model: DemandModel,
        period: Ints,
        past: Ints,
        growth: Floats | float = 1.0,
        flows: Floats | None = None,
        level: str | float = "expected",
    ) -> None:
        size, self._model, self.days = model.size, model, period
        self._volume, self._doubt = model.volume.at(period)
        self._ends, doubt = model.depots.at(period)
        self._rates, doubt = model.rates.copy(), doubt * model.openings.known
        if flows is not None:
            self._add_unseen_depots(flows)
        self._ends[:, :size] *= growth
        by_end = model.by_end(period, self._ends, self._rates) * self._volume[:, None]
        # The standard deviation of the log of the period's mean. An error in the trend lasts all period.
        weights = ratio(by_end, by_end.sum())
        network, ends = weights.sum(axis=1) @ np.sqrt(self._doubt), 2 * (weights * np.sqrt(doubt)).sum(axis=0)
        self.doubt = float(np.sqrt(network**2 + ends @ ends))
        self.factor = 1.0 if isinstance(level, str) else self.factor_at(level)  # on the expected level
        self._volume, by_end = self._volume * self.factor, by_end * self.factor
        self._doubt, self._end_variance = self._doubt * (level == "drawn"), doubt * (level == "drawn")
        self._end_variance += model.end_dispersion
        self.totals: Floats = by_end.sum(axis=1) / 2  # (day,): the parcels at that level
        self._depot_variance = ratio((by_end**2 * self._end_variance).sum(axis=1), self.totals**2)

        origins, mean = self._ends[:, :size] * self._volume[:, None], np.zeros((size, size))
        for kind, rate in enumerate(self._rates):
            on = weekday(period) == kind
            mean += origins[on].T @ self._ends[on, size:] * rate / len(period)
        self.served = mean > 0
        self.mean, self.dispersion = mean[self.served], model.dispersion[self.served]
        # The doubt about a pair's rate. One that only the flow table gives is taken as one day's record.
        record = np.where(model.parcels > 0, model.parcels, mean)[self.served]
        self._rate_variance = (model.grain + self.dispersion * self.mean) / np.maximum(record, model.grain)
        shares = ratio(self.mean, self.mean.sum())
        self._pair_variance = float(shares**2 @ self.dispersion)

        self.alike = ~np.isin(past, model.holidays)
        if np.isin(weekday(model.volume.days), weekday(period)).sum() >= _FEWEST_ALIKE:
            self.alike &= np.isin(weekday(past), weekday(period))
        self.readings = self._readings(past[self.alike])

    def factor_at(self, quantile: float) -> float:
        """Return a quantile of the period's level, which is lognormal, over its mean."""
        return float(np.exp(self.doubt * NormalDist().inv_cdf(quantile) - self.doubt**2 / 2))

    @property
    def spread(self) -> float:
        """The relative spread of the draws' totals that comes from their dates, and from drawn doubt."""
        doubt = np.expm1(self._doubt.clip(max=20)).mean() + self._depot_variance.mean()
        return float(np.sqrt(ratio(self.totals.var(), self.totals.mean() ** 2) + doubt))

    def draw(self, factor: Floats, generator: Generator) -> Floats:
        """Return (scenario, pair) demand, given each scenario's shock.

        The dates and the doubt about the volume are a Latin hypercube: each scenario on its own follows
        the predictive law, and the mean of a few is close to the period's.
        """
        size, count = self._model.size, len(factor)
        day = strata(self.totals, count, generator)
        volume = self._volume[day] * self._surprise(day, factor, generator)
        ends = self._ends[day] * gamma_factors(self._end_variance[day], (count, 2 * size), generator)
        origins, destinations = np.nonzero(self.served)
        rates = self._rates[:, self.served][weekday(self.days[day])] * volume[:, None]
        rates *= ends[:, origins] * ends[:, size + destinations]
        rates *= gamma_factors(self._rate_variance, rates.shape, generator)
        return draw_counts(rates, self._model.grain, self.dispersion, generator)

    def quantiles(self, levels: list[float], seed: int = 0) -> Floats:
        """Return (level, day) quantiles of each day's total. The sum over pairs is taken as one Gamma."""
        generator, shocks = np.random.default_rng(seed), DayShocks([self.readings])
        factor = shocks.factor(shocks.draw(_INTERVAL_DRAWS, generator, stratified=True), 0)
        totals = self.totals * self._surprise(np.arange(len(self.days))[:, None], factor, generator).T
        variance = ratio(self._model.grain, totals) + self._pair_variance + self._depot_variance
        return np.quantile(totals * gamma_factors(variance, totals.shape, generator), levels, axis=0)

    def _surprise(self, day: Ints, factor: Floats, generator: Generator) -> Floats:
        """Return factors of mean 1 on the expected volume: the doubt about it, times the day's shock."""
        normal = np.vectorize(NormalDist().inv_cdf)(even_shares(len(factor), generator))
        scale = self._scale(self.days)[day]
        shock = (1 + scale * (np.sqrt(factor) - 1)) ** 2
        # The square root of a factor of mean 1 and variance v has a mean of about 1 − v / 8.
        shock /= 1 + scale * (scale - 1) * np.nanvar(self.readings.value)
        return np.exp(np.sqrt(self._doubt[day]) * normal - self._doubt[day] / 2) * shock

    def _scale(self, days: Ints) -> Floats:
        """Return how much these weekdays vary, against the period's."""
        spread = self._model.volume.spread
        return spread[weekday(days.ravel())].reshape(days.shape) / spread[weekday(self.days)].mean()

    def _readings(self, past: Ints) -> Readings:
        """Return the square roots of the days' factors, with the spread that the fit used up put back."""
        model, volume = self._model, self._model.volume
        scale, roots = self._scale(volume.days), np.sqrt(volume.factor)
        value = 1 + (roots - roots.mean()) / (scale * np.sqrt(volume.freedom))
        by_end = model.by_end(volume.days, model.depots.at(volume.days)[0], model.rates)
        totals = by_end.sum(axis=1) / 2
        noise = ratio(model.grain, totals * volume.at(volume.days)[0]) + self._pair_variance
        noise += ratio(by_end**2 @ model.end_dispersion, totals**2)
        row = np.searchsorted(volume.days, past).clip(max=len(volume.days) - 1)
        return Readings(np.where(volume.days[row] == past, value[row], np.nan), (noise / (4 * scale**2))[row])

    def _add_unseen_depots(self, flows: Floats) -> None:
        """Let the flow table speak for the ends that the history never shows, on its average day."""
        model, size = self._model, self._model.size
        unseen = ~model.openings.known
        pairs = unseen[:size, None] | unseen[size:]
        self._ends[:, unseen] = 1.0
        self._rates[:, pairs] = flows[pairs] / model.volume.at(model.volume.days)[0].mean()
