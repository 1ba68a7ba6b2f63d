"""The default model: the conjugate ones, plus overdispersion and shocks that hit a whole day."""

from itertools import combinations

import numpy as np

from bmtd.posterior.base import Cells, Posterior, Streams
from bmtd.posterior.conjugate import cost_prior, travel_prior
from bmtd.posterior.observations import Observations
from bmtd.posterior.panels import Demand, DemandPanel, HubPanel, LogPanel
from bmtd.posterior.settings import PosteriorSettings
from bmtd.posterior.shocks import DayShocks, Readings

_SHOCKS = ("demand", "travel", "hub_loss", "cost")
_FEW_DAYS = 20


class DayEffect(Posterior):
    """Each quantity is a level per cell, a shock per day and scatter; the four shocks are drawn jointly."""

    model = "day-effect"

    def __init__(
        self, data: Observations, speed: float, options: PosteriorSettings, forecast: Demand | None = None
    ) -> None:
        super().__init__(data)
        lengths = data.lengths[data.timed]
        self._demand, self._stratified = forecast or DemandPanel(data, options), forecast is not None
        self._travel = LogPanel(
            data.log_travel, travel_prior(lengths / speed, options), np.log(lengths)[:, None]
        )
        self._hubs = self._cost = None
        if data.reliability is not None:
            self._hubs = HubPanel(data.reliability, data.trials, options)
        if data.log_cost is not None:
            prior = cost_prior(data.log_cost.shape[1], options)
            self._cost = LogPanel(data.log_cost, prior, data.cost_features)
        panels = (self._demand, self._travel, self._hubs, self._cost)
        nothing = Readings.none(len(data.demand))
        self._shocks = DayShocks([panel.readings if panel else nothing for panel in panels])
        if (days := int(np.isfinite(data.demand).any(axis=1).sum())) < _FEW_DAYS:
            self.warnings += (
                f"The history has demand for only {days} day(s). The scenarios cannot hold kinds of "
                "day that it has not seen, so they may understate the tail.",
            )

    def _means(self) -> Cells:
        return Cells(
            self._demand.mean,
            self._travel.mean,
            self._hubs.mean if self._hubs else None,
            self._cost.mean if self._cost else None,
        )

    def _draw(self, count: int, streams: Streams) -> Cells:
        shocks = self._shocks.draw(count, streams.day, stratified=self._stratified)
        return Cells(
            self._demand.draw(self._shocks.factor(shocks, 0), streams.demand),
            self._travel.draw(shocks[:, 1], streams.travel),
            self._hubs.draw(self._shocks.factor(shocks, 2), streams.reliability) if self._hubs else None,
            self._cost.draw(shocks[:, 3], streams.cost) if self._cost else None,
        )

    def _details(self) -> dict[str, float]:
        # A square root varies half as much as its square, so these are all relative spreads.
        spread = self._shocks.spread * [2, 1, 2, 1]
        active = np.flatnonzero(spread)
        found = {
            "demand_dispersion": float(self._demand.dispersion.mean()),
            "travel_scatter": self._travel.scatter,
        }
        if self._hubs:
            found["reliability_dispersion"] = self._hubs.dispersion
        found |= {f"{_SHOCKS[i]}_shock": spread[i] for i in active}
        correlation = self._shocks.correlation
        return found | {
            f"{_SHOCKS[i]}_{_SHOCKS[j]}_correlation": correlation[i, j] for i, j in combinations(active, 2)
        }
