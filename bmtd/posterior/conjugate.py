"""The paper's four conjugate models, in which every pair, arc, hub and day is independent."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Floats
from bmtd.posterior.base import Cells, Posterior, Streams
from bmtd.posterior.observations import Observations, mean_by_cell
from bmtd.posterior.settings import PosteriorSettings


@dataclass(frozen=True, eq=False)
class NormalInverseGamma:
    """Per cell: variance ~ InverseGamma(alpha, beta), and level ~ Normal(mean, variance / kappa)."""

    mean: Floats
    kappa: Floats | float
    alpha: Floats | float
    beta: Floats | float

    def updated(self, values: Floats) -> Self:
        """Return the posterior after these (day, cell) observations."""
        count, average = np.isfinite(values).sum(axis=0), mean_by_cell(values)
        kappa = self.kappa + count
        squares = np.nansum((values - average) ** 2, axis=0)
        surprise = self.kappa * count / kappa * (average - self.mean) ** 2
        mean = (self.kappa * self.mean + count * average) / kappa
        return type(self)(mean, kappa, self.alpha + count / 2, self.beta + (squares + surprise) / 2)

    def draw(self, count: int, generator: Generator, reach: float = np.inf) -> Floats:
        """Draw from the predictive, a Student t, no further than `reach` scales from its middle."""
        scale = np.sqrt(self.beta / self.alpha * (1 + 1 / self.kappa))
        noise = generator.standard_t(2 * self.alpha, (count, len(self.mean)))
        return self.mean + scale * np.clip(noise, -reach, reach)


def demand_posterior(data: Observations, options: PosteriorSettings) -> tuple[Floats, Floats]:
    """Return the shape and the rate of each pair's Gamma posterior."""
    shape = np.maximum(options.demand_rate * data.flows, options.demand_min_shape)
    return shape + np.nansum(data.demand, axis=0), options.demand_rate + np.isfinite(data.demand).sum(axis=0)


def reliability_posterior(
    shares: Floats, trials: Floats, options: PosteriorSettings
) -> tuple[Floats, Floats]:
    """Return the two parameters of each node's Beta posterior."""
    worth = np.where(np.isnan(trials), options.reliability_trials, trials)
    return (
        options.reliability_successes + np.nansum(shares * worth, axis=0),
        options.reliability_failures + np.nansum((1 - shares) * worth, axis=0),
    )


def travel_prior(hours: Floats, options: PosteriorSettings) -> NormalInverseGamma:
    return NormalInverseGamma(np.log(hours), options.travel_kappa, options.travel_alpha, options.travel_beta)


def cost_prior(cells: int, options: PosteriorSettings) -> NormalInverseGamma:
    mean = np.full(cells, options.cost_mean)
    return NormalInverseGamma(mean, options.cost_kappa, options.cost_alpha, options.cost_beta)


class Conjugate(Posterior):
    """Gamma–Poisson demand, lognormal travel time and cost, and Beta–Binomial reliability."""

    model = "conjugate"

    def __init__(self, data: Observations, speed: float, options: PosteriorSettings) -> None:
        super().__init__(data)
        self._shape, self._rate = demand_posterior(data, options)
        hours = np.maximum(data.network.distances[data.arcs][data.timed] / speed, options.travel_floor)
        self._travel = travel_prior(hours, options).updated(data.log_travel)
        self._hubs = self._cost = None
        if data.reliability is not None:
            self._hubs = reliability_posterior(data.reliability, data.trials, options)
        if data.log_cost is not None:
            self._cost = cost_prior(data.log_cost.shape[1], options).updated(data.log_cost)

    def _means(self) -> Cells:
        return Cells(
            self._shape / self._rate,
            self._travel.mean,
            self._hubs[0] / sum(self._hubs) if self._hubs else None,
            self._cost.mean if self._cost else None,
        )

    def _draw(self, count: int, streams: Streams) -> Cells:
        rates = streams.demand.gamma(self._shape, 1 / self._rate, (count, len(self._shape)))
        return Cells(
            streams.demand.poisson(rates).astype(np.float64),
            self._travel.draw(count, streams.travel),
            streams.reliability.beta(*self._hubs, (count, len(self._hubs[0]))) if self._hubs else None,
            self._cost.draw(count, streams.cost) if self._cost else None,
        )
