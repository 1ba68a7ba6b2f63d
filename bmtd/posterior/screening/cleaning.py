"""Leave out of a history what cannot be right, and say so."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, checked
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.posterior.dates import ordinals, weekday
from bmtd.posterior.screening import days
from bmtd.posterior.screening.counts import MARKS, are_whole, spikes
from bmtd.posterior.screening.trips import odd_trips
from bmtd.posterior.screening.words import amount, listed, row_words, rows_of
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings, PosteriorSettings

_WAY_OUT = "Correct the table or, if it is right, set posterior.screen = false."
_DAY = 24  # hours; a slow trip that is kept gets a warning from here on
_ABSURD_COST = 20.0  # times the median multiplier, or that part of it


class Cleaned(NamedTuple):
    history: History
    findings: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def clean(
    network: Network, history: History, options: PosteriorSettings, forecast: ForecastSettings | None = None
) -> Cleaned:
    """Return the history with NaN for absurd values and for entries that are no working days."""
    if history.is_clean:
        return Cleaned(history)
    shape = (len(history.days), network.size, network.size)
    travel = None if history.travel is None else _checked("travel", history.travel, shape)
    history = replace(history, demand=_checked("demand", history.demand, shape), travel=travel)
    work = _Work(network, history)
    if options.screen and history.days:
        work.counts()
        work.days(forecast)
        work.trips()
        work.costs()
    work.periods(options, forecast)
    return Cleaned(replace(work.history, is_clean=True), tuple(work.findings), tuple(work.warnings))


def daily_totals(demand: Floats) -> Floats:
    """Return (day,): the parcels that were observed, and NaN for a day of which nothing is known."""
    return np.array([np.nansum(day) if not np.isnan(day).all() else np.nan for day in demand])


def _checked(name: str, table: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the table itself, and no copy, where there is nothing to refuse or convert."""
    is_array = isinstance(table, np.ndarray) and table.shape == shape and table.dtype == np.float64
    if is_array and not any(((day < 0) | np.isinf(day)).any() for day in table):
        return table
    return checked(f"history {name}", table, shape, gaps=True)


class _Work:
    """A history on its way through the checks. A table is copied only where it changes."""

    def __init__(self, network: Network, history: History) -> None:
        self.network, self.history = network, history
        self.findings: list[str] = []
        self.warnings: list[str] = []

    def counts(self) -> None:
        history, named = self.history, []
        found, demand = spikes(history.demand), None
        for spike, rows in zip(found, rows_of(history, "demand", [s.place for s in found]), strict=True):
            row = max(rows, key=lambda each: each.value)
            if spike.is_absurd or np.isclose(row.value, MARKS, rtol=1e-7).any():
                demand = history.demand.copy() if demand is None else demand
                demand[spike.place] = np.nan
                if not np.nansum(demand[spike.place[0]]):  # the day had no other row
                    demand[spike.place[0]] = np.nan
                named.append(row_words(self.network, history, spike.place, row, "parcels", spike.usual))
        if demand is not None:
            self.history = replace(history, demand=demand)
            self._left_out("count(s) cannot be right", named)

    def days(self, forecast: ForecastSettings | None) -> None:
        labels, whole = self.history.days, are_whole(self.history.demand)
        totals = daily_totals(self.history.demand)
        largest = np.fmax.reduce(self.history.demand, axis=(1, 2))
        if (large := days.totals_among_days(labels, totals, largest, whole=whole)).any():
            usual = amount(np.median(totals[~large & (totals > 0)]))
            named = [f"{labels[day]} has {amount(totals[day])} parcels" for day in np.flatnonzero(large)]
            self._left_out(f"day(s) look like totals of a week or month, as a usual day has {usual}", named)
            self._without(large)
            totals[large] = np.nan
        kinds, quiet = days.trickle(labels, totals, whole=whole)
        if not kinds.size or (dates := ordinals(labels)) is None:
            return
        asked = [kind for kind in kinds if forecast and WEEKDAYS[kind] in (forecast.weekdays or ())]
        if asked and totals[quiet & np.isin(weekday(dates), asked)].any():
            self.warnings.append(
                f"forecast.weekdays has {' and '.join(WEEKDAYS[kind] for kind in asked)}, with only a "
                "trickle of parcels. Scenarios of such days lower every mean: take them out to plan for "
                "working days."
            )
        if (quiet := quiet & ~np.isin(weekday(dates), asked)).any():
            names = " and ".join(f"{WEEKDAYS[kind]}s" for kind in kinds if kind not in asked)
            self.findings.append(
                f"{names} have only a trickle ({totals[quiet].sum() / np.nansum(totals):.2%} of the parcels) "
                "and are left out, so scenarios are working days. To plan for them, list them in "
                "forecast.weekdays."
            )
            self._without(quiet)

    def periods(self, options: PosteriorSettings, forecast: ForecastSettings | None) -> None:
        """Refuse totals by week or month, unless the user has said how many days each stands for."""
        history, length = self.history, options.days_per_entry
        if length is None and options.screen:
            if period := days.spacing(history.days, totals := daily_totals(history.demand)):
                first = ", ".join(history.days[day] for day in np.flatnonzero(totals > 0)[:3])
                raise InputError(
                    f"posterior.days_per_entry: the history has one entry a {period} ({first}, …), so its "
                    f"parcels look like totals by {period}, and a scenario is one day. Export them by day. "
                    f"Else set posterior.days_per_entry to the working days of a {period}, or to 1 if each "
                    "entry is a single day."
                )
        elif length is not None and length != 1:
            if forecast is not None:
                raise InputError(
                    "posterior.days_per_entry: a forecast needs the parcels of each day. Export them by "
                    "day, or take [forecast] out."
                )
            demand = history.demand / length
            if are_whole(history.demand):  # rounding the running sums keeps a thin lane's parcels
                sums = np.diff(np.nancumsum(demand, axis=0).round(), axis=0, prepend=0)
                demand = np.where(np.isnan(demand), np.nan, sums)
            self.history = replace(history, demand=demand)
            self.warnings.append(
                f"Each entry of the history is divided by {length:g} days. Totals hide how much days "
                "differ, so the scenarios understate the peaks."
            )

    def trips(self) -> None:
        history = self.history
        found = odd_trips(history, self.network.distances)
        named: dict[bool, list[str]] = {True: [], False: []}
        for trip in found:
            words = row_words(self.network, history, trip.place, trip.row, "hours", trip.usual)
            named[trip.is_absurd].append(words)
        if named[True] and history.travel is not None:
            travel = history.travel.copy()
            for trip in (each for each in found if each.is_absurd):
                travel[trip.place] = trip.rest
            self.history = replace(history, travel=travel)
            self._left_out("travel time(s) cannot be right", named[True])
        if named[False]:
            longest = max(trip.row.value for trip in found if not trip.is_absurd)
            (self.warnings if longest > _DAY else self.findings).append(
                f"{len(named[False]):,} trip(s) were very slow on a day when others were not. They are kept, "
                f"and lengthen their arc's slow days: {listed(named[False], 5, '; ')}."
            )

    def costs(self) -> None:
        if self.history.cost is None or not (known := (cost := np.asarray(self.history.cost)) > 0).any():
            return
        usual = np.median(cost[known])
        absurd = known & np.isfinite(cost) & ((cost > _ABSURD_COST * usual) | (cost < usual / _ABSURD_COST))
        if absurd.any() and known.sum() > 2 and len(cost) == len(self.history.days):
            named = [
                f"{amount(cost[*place])} on {self.history.days[place[0]]} (usually {amount(usual)})"
                for place in np.argwhere(absurd)
            ]
            self.history = replace(self.history, cost=np.where(absurd, np.nan, cost))
            self._left_out("cost multiplier(s) cannot be right", named)

    def _without(self, chosen: Bools) -> None:
        demand = np.where(chosen[:, None, None], np.nan, self.history.demand)
        self.history = replace(self.history, demand=demand)

    def _left_out(self, what: str, named: list[str]) -> None:
        self.warnings.append(
            f"{len(named):,} {what}, and are left out of the fit: {listed(named, between='; ')}. {_WAY_OUT}"
        )
