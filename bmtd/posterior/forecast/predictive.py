"""The posterior of a planning period: demand from the forecast, and the rest from the chosen model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import OTHERS
from bmtd.posterior.base import Cells, Posterior, Streams
from bmtd.posterior.dates import YEAR
from bmtd.posterior.day_effect import DayEffect
from bmtd.posterior.forecast import notes
from bmtd.posterior.forecast.backtest import Backtest, backtest, split
from bmtd.posterior.forecast.days import dated, days_with_parcels, period_days
from bmtd.posterior.forecast.demand import DemandModel, without_gaps
from bmtd.posterior.forecast.openings import Openings
from bmtd.posterior.forecast.period import PeriodDemand
from bmtd.posterior.observations import Observations, check_drawable, observe, on_days
from bmtd.posterior.panels import Demand
from bmtd.posterior.screening.cleaning import clean
from bmtd.posterior.screening.restating import Restated, restate
from bmtd.posterior.settings import ForecastSettings, PosteriorSettings
from bmtd.posterior.shocks import DayShocks

Fit = Callable[[Observations, History, Demand], Posterior]


_STEEPEST = 1.5  # the factor that a trend may add in a year, before the guard doubts it


class Allowances(NamedTuple):
    """Why a period's days may differ from the history's: see `Guard`."""

    asked: Floats  # (origin, 1)
    spread: float
    drift: float


def idle_pairs(
    network: Network, history: History, forecast: ForecastSettings, options: PosteriorSettings | None = None
) -> Bools:
    """Return the (origin, destination) pairs of which an end is not there in the period.

    This needs no fit, and raises what one would find wrong with the settings.
    """
    options = options or PosteriorSettings()
    history = clean(network, history, options, forecast).history
    growth, period = _growth(network, forecast), period_days(forecast, days_with_parcels(history)[0])
    if (gone := _gone(history, period)).any():  # it may only have lost its largest lane
        gone = _gone(without_gaps(restate(history, options, forecast=True).history), period)
    return (gone[: network.size] | (growth == 0))[:, None] | gone[network.size :]


def _gone(history: History, period: Ints) -> Bools:
    openings = Openings(history)
    return openings.known & ~openings.exists(period).any(axis=0)


class Forecast(Posterior):
    """Each scenario is an ordinary day of the period. `fit` learns the other quantities from like days."""

    def __init__(
        self,
        network: Network,
        restated: Restated,
        options: PosteriorSettings,
        forecast: ForecastSettings,
        fit: Fit,
    ) -> None:
        history, growth = restated.history, _growth(network, forecast)
        period = period_days(forecast, days_with_parcels(history)[0])
        model = DemandModel(history)
        self._demand = demand = PeriodDemand(
            model, period, dated(history), growth, network.flows, forecast.level
        )
        if not demand.served.any():
            raise InputError("forecast.from: no depot has any demand in the period.")
        options = options.model_copy(update={"unobserved_arcs": options.unobserved_arcs or "speed"})
        alike = on_days(history, demand.alike)
        data = observe(network, alike, options)
        super().__init__(replace(data, served=demand.served))
        self._rest, self._shocks = fit(data, alike, demand), DayShocks([demand.readings])
        check_drawable(network, self.usual_demand)
        years = max(period[-1] - model.days[-1], model.days[0] - period[0], 0) / YEAR
        self.allowances = Allowances(growth[:, None] * demand.factor, demand.spread, _STEEPEST**years)

        self.model, self._forecast, self._options = self._rest.model, forecast, options
        self._past, self._growth = History(history.days, restated.given.demand), model.volume.growth[0]
        self.findings = (*notes.findings(network, model, demand, forecast), *self.findings)
        self.warnings = (*notes.doubts(model, demand, forecast), *self._rest.warnings)

    @property
    def parameters(self) -> pd.DataFrame | None:
        return self._rest.parameters

    @cached_property
    def backtest(self) -> Backtest | None:
        """The forecast of the last third of the history from the rest; None if either is too short."""
        return backtest(*split(self._past), self._forecast, options=self._options)

    def _means(self) -> Cells:
        return self._rest._means()._replace(demand=self._demand.mean)

    def _draw(self, count: int, streams: Streams) -> Cells:
        drawn = self._rest._draw(count, streams)
        if isinstance(self._rest, DayEffect):  # it has drawn this demand, together with its other shocks
            return drawn
        factor = self._shocks.factor(self._shocks.draw(count, streams.day, stratified=True), 0)
        return drawn._replace(demand=self._demand.draw(factor, streams.demand))

    def _details(self) -> dict[str, float]:
        return self._rest._details() | {
            "daily_total": self._demand.mean.sum(),
            "yearly_trend": np.expm1(self._growth),
        }


def _growth(network: Network, forecast: ForecastSettings) -> Floats:
    """Return the planner's factor on each origin."""
    given = forecast.growth if isinstance(forecast.growth, dict) else {OTHERS: forecast.growth}
    factors = np.full(network.size, given.get(OTHERS, 1.0))
    for name in given.keys() - {OTHERS}:
        factors[network.index(name, "forecast.growth")] = given[name]
    if not factors.any():
        raise InputError("forecast.growth: every origin has a factor of 0, so no demand is left.")
    return factors
