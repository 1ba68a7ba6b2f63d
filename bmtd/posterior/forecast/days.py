"""Which days of a history are ordinary, and which days a period has."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.posterior.dates import YEAR, iso, ordinals, weekday
from bmtd.posterior.observations import ratio
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings

FEWEST_DAYS = 10  # with parcels
_FURTHEST = 10  # years between the history and any day of the period
_RECENT_WEEKS = 12
_HOLIDAY_SHARE, _HOLIDAY_SPREADS = 2 / 3, 5.0  # a holiday lies below both
_CLIP = 3.0  # spreads
_NEIGHBOURS = 7  # days on either side
_PRIOR_DAYS = 24  # that pull a weekday's spread towards that of all
_LEAST_SPREAD = 0.003


class Screened(NamedTuple):
    """Each day's log volume, set against the median of the days around it, weekday by weekday."""

    holiday: Bools  # (day,)
    clipped: Floats  # (day,): the log volume, winsorised so that one freak day cannot bend a curve
    spread: Floats  # (weekday,): its robust standard deviation


def dated(history: History) -> Ints:
    """Return the history's days, or say that they are not dates."""
    if (days := ordinals(history.days)) is None:
        label = next(label for label in history.days if ordinals((label,)) is None)
        raise InputError(
            f'forecast.from: a forecast needs a history whose days are dates, and one is "{label}". '
            "Write them as in 2027-01-31, or take [forecast] out."
        )
    return days


def days_with_parcels(history: History) -> tuple[Ints, Floats]:
    """Return those days, and their totals."""
    totals = np.array([np.nansum(day) for day in history.demand])
    return dated(history)[totals > 0], totals[totals > 0]


def regular_weekdays(days: Ints) -> Ints:
    """Return the weekdays that have parcels in at least half of the last weeks that have any."""
    weeks = (days[-1] - days) // 7
    recent = np.unique(weeks)[:_RECENT_WEEKS]
    counts = np.bincount(weekday(days[weeks <= recent[-1]]), minlength=7)
    return np.flatnonzero(2 * counts >= counts.max())


def chosen_weekdays(forecast: ForecastSettings, days: Ints) -> Ints:
    """Return the weekdays to plan for, of those that these days with parcels show."""
    if forecast.weekdays is None:
        return regular_weekdays(days)
    return np.intersect1d([WEEKDAYS.index(name) for name in forecast.weekdays], weekday(days))


def period_days(forecast: ForecastSettings, days: Ints) -> Ints:
    """Return the days to plan for, given the history's days with parcels, or say why there are none."""
    if len(days) < FEWEST_DAYS:
        raise InputError(
            f"forecast.from: a forecast needs parcels on at least {FEWEST_DAYS} days, and the history has "
            f"them on {len(days)}. Export more weeks, or take [forecast] out."
        )
    first, last = forecast.first.toordinal(), forecast.last.toordinal()
    for key, day, distance in (("from", first, days[0] - first), ("to", last, last - days[-1])):
        if distance > _FURTHEST * YEAR:
            raise InputError(
                f"forecast.{key}: {iso(day)} is more than {_FURTHEST} years from the history, which runs "
                f"from {iso(days[0])} to {iso(days[-1])}. Check the year."
            )
    period = np.arange(first, last + 1)
    if not (period := period[np.isin(weekday(period), chosen_weekdays(forecast, days))]).size:
        raise InputError(
            f"forecast.weekdays: no day to plan for, from {forecast.first} to {forecast.last}, is a weekday "
            f"on which the history has traffic ({', '.join(WEEKDAYS[i] for i in regular_weekdays(days))})."
        )
    return period


def screened(days: Ints, volume: Floats) -> Screened:
    """Find the holidays, as days far below their neighbours, and the spread of the other days."""
    values, kind = np.log(volume), weekday(days)
    usual = local = np.zeros(len(days))
    for _ in range(2):
        usual = np.array([np.median((values - local)[kind == k]) if k in kind else 0 for k in range(7)])[kind]
        local = running_median(values - usual, _NEIGHBOURS)
    residual = values - usual - local
    # Each median makes one residual 0, which says nothing about the spread.
    told = np.abs(residual) > 1e-12
    common = 1.4826 * np.median(np.abs(residual[told])) if told.any() else 0.0
    own = np.array(
        [np.median(np.abs(residual[on])) if (on := told & (kind == k)).any() else 0 for k in range(7)]
    )
    counts = np.bincount(kind[told], minlength=7)
    spread = np.maximum(
        ratio(1.4826 * own * counts + common * _PRIOR_DAYS, counts + _PRIOR_DAYS), _LEAST_SPREAD
    )
    # Where weather gives the days a long lower tail, a holiday must lie beyond that too.
    scores, limit = residual / spread[kind], -_HOLIDAY_SPREADS
    for _ in range(3):
        limit = min(limit, _HOLIDAY_SPREADS * np.quantile(scores[scores >= limit], 0.05) / 1.645)
    holiday = (scores < limit) & (residual < np.log(_HOLIDAY_SHARE))
    reach = _CLIP * spread[kind]
    return Screened(holiday, usual + local + np.clip(residual, -reach, reach), spread)


def running_median(values: Floats, reach: int) -> Floats:
    """Return the median of each row and those within `reach` of it, mirrored at the ends."""
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), mode="reflect")
    return np.median(sliding_window_view(padded, 2 * reach + 1, axis=0), axis=-1)
