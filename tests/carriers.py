"""Simulated carriers whose true demand is known on every date, past and future."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.posterior import fit
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings, PosteriorSettings

HOLIDAYS = ((1, 1), (4, 6), (5, 1), (5, 25), (10, 3), (12, 25), (12, 26))
NEW, NEIGHBOUR, CLOSED = 1, 2, 3  # the depots that open, lose to it, and close


@dataclass(frozen=True)
class Carrier:
    """Days are counted from the history's last, which is 0."""

    seed: int = 0
    size: int = 12
    weeks: int = 60
    last: date = date(2026, 11, 14)
    parcels: float = 150.0  # a pair and day
    growth: float = 0.08  # a year
    depot_growth: float = 0.0  # the spread of the depots' own trends
    week: tuple = (1.18, 1.08, 1.0, 0.95, 0.83, 0.25, 0.0)
    cycle: float = 0.0  # amplitude of a yearly wave
    peak: float = 0.0  # from late November to Christmas
    smooth_peak: bool = False
    dip: float = 0.0  # in August
    shift: tuple = (0, 1.0)  # the day and the factor of a lasting change
    shock: float = 0.05
    memory: float = 0.0
    depot_shock: float = 0.0
    dispersion: float = 0.04
    holiday: float | None = None  # a holiday's share of the volume; None for no rows at all
    gap: tuple = (0, 0)  # the days that are missing from the export
    opened: int | None = None
    ramp: int = 0  # days
    taken: float = 0.0  # the share of its neighbour's volume that goes when the new depot opens
    closed: int | None = None

    @cached_property
    def _world(self):
        rng = np.random.default_rng([self.seed, 0])
        points, mass = rng.uniform(0, 600, (self.size, 2)), rng.lognormal(0, 0.6, self.size)
        flows = np.outer(mass, mass) * rng.lognormal(0, 0.3, (self.size,) * 2) * (1 - np.eye(self.size))
        slopes, phase = rng.normal(0, self.depot_growth, self.size), rng.uniform(0, 2 * np.pi)
        return points, flows * self.parcels / flows.mean(), slopes, phase

    @cached_property
    def network(self):
        points = self._world[0]
        return Network(
            tuple(f"D{i}" for i in range(self.size)), np.linalg.norm(points[:, None] - points, axis=2)
        )

    def date(self, day):
        return self.last + timedelta(int(day))

    def mean(self, day):
        """The true (origin, destination) mean of an ordinary day."""
        (_, flows, slopes, phase), when = self._world, self.date(day)
        place = when.timetuple().tm_yday
        peak = (
            np.exp(-(((place - 345 + 182) % 365 - 182) ** 2) / 200) if self.smooth_peak else 325 < place < 358
        )
        volume = self.week[when.weekday()] * (1 + self.growth) ** (day / 365) * (1 + self.peak * peak)
        volume *= (1 + self.cycle * np.sin(2 * np.pi * place / 365 + phase)) * (
            1 - self.dip * (when.month == 8)
        )
        depots = np.exp(slopes * day / 365)
        if self.opened is not None:
            age = day - self.opened
            depots[NEW] *= (age >= 0) * min(1.0, 0.25 + 0.75 * (age + 1) / max(self.ramp, 1))
            depots[NEIGHBOUR] *= 1 - self.taken * (age >= 0)
        if self.closed is not None:
            depots[CLOSED] *= day <= self.closed
        return flows * np.outer(depots, depots) * volume * (self.shift[1] if day >= self.shift[0] else 1)

    def days(self, first, last):
        """What an export of these days would hold."""
        rng, labels, demand = np.random.default_rng([self.seed, 1, last]), [], []
        shock = rng.normal()
        for day in range(first, last + 1):
            shock = self.memory * shock + np.sqrt(1 - self.memory**2) * rng.normal()
            when = self.date(day)
            share = (self.holiday or 0) if (when.month, when.day) in HOLIDAYS else 1
            if share and self.week[when.weekday()] and not self.gap[0] <= day < self.gap[1]:
                mean = self.mean(day) * share * np.exp(self.shock * shock - self.shock**2 / 2)
                mean *= rng.lognormal(-(self.depot_shock**2) / 2, self.depot_shock, (self.size, 1))
                labels.append(when.isoformat())
                demand.append(rng.poisson(mean * rng.gamma(1 / self.dispersion, self.dispersion, mean.shape)))
        return History(tuple(labels), np.array(demand, dtype=float))

    @cached_property
    def history(self):
        return self.days(1 - 7 * self.weeks, 0)

    def export(self, names=None):
        """The history's demand as a table."""
        names, demand = np.array(names or self.network.nodes), self.history.demand
        day, origin, destination = cells = np.nonzero(demand)
        columns = (np.array(self.history.days)[day], names[origin], names[destination], demand[cells])
        return pd.DataFrame(dict(zip(("day", "origin", "destination", "parcels"), columns, strict=True)))

    def truth(self, first, last, weekdays=range(5)):
        """The true mean demand of a period."""
        return np.mean(
            [self.mean(d) for d in range(first, last + 1) if self.date(d).weekday() in weekdays], axis=0
        )

    def period(self, first, last, weekdays=range(5), **more):
        names = None if weekdays is None else [WEEKDAYS[i] for i in weekdays]
        return ForecastSettings(**{"from": self.date(first), "to": self.date(last)}, weekdays=names, **more)

    def forecast(self, first=30, last=150, weekdays=range(5), *, history=None, model="day-effect", **more):
        period, options = self.period(first, last, weekdays, **more), PosteriorSettings(model=model)
        return fit(self.network, history or self.history, Settings(), options, period)
