"""What every fitted model offers."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from bmtd.core.arrays import Bools, Floats
from bmtd.core.errors import InputError
from bmtd.core.scenarios import Scenarios
from bmtd.posterior.guard import Guard
from bmtd.posterior.observations import Observations
from bmtd.posterior.screening.restating import BulkOrders
from bmtd.posterior.unobserved import UnobservedArcs

LOWEST_RELIABILITY = 0.01  # hold time grows as 1 / reliability, so a draw of 0 would be endless


class Cells(NamedTuple):
    """Values in the layout of `Observations`: drawn, with a scenario axis in front, or posterior means."""

    demand: Floats  # (pair,)
    log_travel: Floats  # (timed arc,)
    reliability: Floats | None  # (node,)
    log_cost: Floats | None  # (1,) or (vehicle · arc,)


class Streams(NamedTuple):
    """One generator per quantity, so that a change to one table leaves the draws of the others alone."""

    day: Generator
    demand: Generator
    travel: Generator
    reliability: Generator
    cost: Generator
    orders: Generator


class Posterior(ABC):
    """A fitted model. `findings` says what it made of the history, and `warnings` why to doubt it."""

    model: str
    orders: BulkOrders | None = None  # which the model has not seen, and which are added to its draws
    guard: Guard | None = None  # of every draw

    def __init__(self, data: Observations) -> None:
        self._data = data
        self.warnings: tuple[str, ...] = data.warnings
        self._unobserved = None if data.timed.all() else UnobservedArcs(data)
        self.findings: tuple[str, ...] = (self._unobserved.finding,) if self._unobserved else ()

    @cached_property
    def mean_demand(self) -> Floats:
        """(origin, destination): the posterior mean of a day's demand."""
        mean = self.usual_demand
        if self.orders:
            self.orders.add_mean(mean)
        return mean

    @property
    def usual_demand(self) -> Floats:
        """(origin, destination): that mean without the bulk orders."""
        return _square(self._means().demand, self._data.served)

    @property
    def parameters(self) -> pd.DataFrame | None:
        """Each parameter's mean, sd, R-hat and effective sample size, where the model was fitted by MCMC."""
        return None

    def summary(self) -> dict[str, float]:
        """Return the posterior means, averaged over cells as in the paper's Table 13, and the model's own."""
        means = self._means()
        found = {"demand": means.demand.mean(), "log_travel": means.log_travel.mean()}
        if means.reliability is not None:
            found["reliability"] = means.reliability[list(self._data.network.candidates)].mean()
        if means.log_cost is not None:
            found["log_cost"] = means.log_cost.mean()
        return {name: float(value) for name, value in (found | self._details()).items()}

    def sample(self, count: int, seed: int) -> Scenarios:
        """Draw predictive days. The same count and seed give the same ones."""
        if count < 1 or seed < 0:
            raise InputError(f"Expected at least 1 scenario and a seed from 0 up, found {count} and {seed}.")
        data = self._data
        streams = Streams(*np.random.default_rng(seed).spawn(len(Streams._fields)))
        drawn = self._draw(count, streams)
        reliability, cost = np.ones((count, data.network.size)), np.ones(count)
        if drawn.reliability is not None:
            hubs = list(data.network.candidates)
            reliability[:, hubs] = np.clip(drawn.reliability[:, hubs], LOWEST_RELIABILITY, 1.0)
        if drawn.log_cost is not None and data.leg_vehicles:
            by_leg = drawn.log_cost.reshape(count, data.vehicle_count, -1)[:, list(data.leg_vehicles)]
            cost = np.exp(_square(by_leg, data.arcs))
        elif drawn.log_cost is not None:
            cost = np.exp(drawn.log_cost[:, 0])
        log_travel = drawn.log_travel
        if self._unobserved:
            log_travel = self._unobserved.completed(log_travel, self._means().log_travel, streams.travel)
        demand, travel = _square(drawn.demand, data.served), _square(np.exp(log_travel), data.arcs)
        if self.guard:
            self.guard.check_draws(demand, travel)
        if self.orders:
            self.orders.add_draws(demand, streams.orders)
        return Scenarios(demand, travel, reliability, cost)

    @abstractmethod
    def _means(self) -> Cells:
        """Return the posterior mean of each cell."""

    @abstractmethod
    def _draw(self, count: int, streams: Streams) -> Cells:
        """Return predictive draws, each scenario under parameters of its own."""

    def _details(self) -> dict[str, float]:
        """Return what this model adds to the summary."""
        return {}


def _square(values: Floats, cells: Bools) -> Floats:
    """Spread the last axis over the marked (origin, destination) cells, with 0 elsewhere."""
    table = np.zeros((*values.shape[:-1], *cells.shape))
    table[..., cells] = values
    return table
