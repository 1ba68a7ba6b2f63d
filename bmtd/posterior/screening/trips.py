"""Travel times that no vehicle takes, told from the slow ones that a storm or a breakdown brings."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.history import History, Record
from bmtd.posterior.screening.words import Place, rows_of

# Factors on an arc's usual time. Each also has to lie far out in the scatter of the history's own trips.
_TOO_FAST, _SLOW, _TOO_SLOW, _NO_STORM = 3.0, 3.0, 6.0, 20.0
_BREAKDOWN = 2.0  # times the longest arc's usual time: a shorter trip may have been a breakdown
_LOOKED_UP, _MOST_LOOKED_UP = 1.15, 2_000  # a day's mean that is so far off may hide one absurd trip
_SPREADS = 6.0
_LONG_TAIL = 0.01  # the share of ordinary trips at 2 to 6 times the usual, from which slow ones are the rule
_LONG_TAIL_SLOW = 100.0  # then only this factor is odd, and ten times as much absurd
_FEWEST_DAYS = 3  # to judge an arc by its own record
_WITNESSES = 2  # other arcs that are slow on the same day make a storm


class Trip(NamedTuple):
    place: Place
    row: Record
    usual: float  # hours
    is_absurd: bool  # else it is slow, and kept
    rest: float  # the mean of its cell without the absurd trips; NaN if none is left


def odd_trips(history: History, distances: Floats) -> list[Trip]:
    """Return the trips that are far from their arc's usual time."""
    if history.travel is None:
        return []
    arcs = np.nonzero((history.travel > 0).any(axis=0) & ~np.eye(len(distances), dtype=bool))
    logs = history.travel[:, arcs[0], arcs[1]]
    if (seen := logs > 0).sum() < 2 * _FEWEST_DAYS:
        return []
    logs[~seen] = np.nan
    level, doubt = _usual(np.log(logs, out=logs), seen.sum(axis=0), distances[arcs])
    delay = np.subtract(logs, level, out=logs)
    shock = np.array([np.nanmedian(day) if np.isfinite(day).sum() > _WITNESSES else 0.0 for day in delay])
    own = delay - shock[:, None]
    told = np.abs(own[seen & (own != 0)])  # a median's own residual says nothing about the spread
    reach = _SPREADS * np.hypot(1.4826 * np.median(told) if told.size else 0.0, doubt)
    long_tail = ((own > np.log(2)) & (own < np.log(_TOO_SLOW))).sum() > max(_LONG_TAIL * seen.sum(), 20)

    far = (np.abs(own) > np.maximum(reach, np.log(_LOOKED_UP))) | (delay > np.log(_NO_STORM))
    days, columns = np.nonzero(far | (delay < -np.log(_TOO_FAST)))
    order = np.argsort(-np.abs(delay[days, columns]), kind="stable")
    kept = (np.arange(len(order)) < _MOST_LOOKED_UP) | (np.abs(delay[days, columns][order]) > np.log(_SLOW))
    days, columns = days[chosen := np.sort(order[kept])], columns[chosen]
    places = list(zip(days.tolist(), arcs[0][columns].tolist(), arcs[1][columns].tolist(), strict=True))
    found = []
    for place, arc, rows in zip(places, columns, rows_of(history, "travel", places), strict=True):
        hours = np.array([row.value for row in rows])
        late = np.log(hours) - level[arc]
        others = np.delete(delay[place[0]], arc)
        in_storm = (others > np.maximum(late[:, None] - np.log(4), np.log(2))).sum(axis=1) >= _WITNESSES
        if long_tail:
            slow, absurd = (
                late > np.log(_LONG_TAIL_SLOW),
                (late > np.log(10 * _LONG_TAIL_SLOW)) | (late < -np.log(_LONG_TAIL_SLOW)),
            )
        else:
            absurd = late < -max(np.log(_TOO_FAST), reach[arc])
            slow = (late > max(np.log(_SLOW), reach[arc])) & ~in_storm
            is_long, is_late = hours > _BREAKDOWN * np.exp(level.max()), late > np.log(_TOO_SLOW)
            absurd |= (slow & is_long & is_late) | (late > max(np.log(_NO_STORM), reach[arc]))
            slow &= is_long | is_late
        rest = float(hours[~absurd].mean()) if not absurd.all() else np.nan
        found += [
            Trip(place, rows[i], float(np.exp(level[arc])), bool(absurd[i]), rest)
            for i in np.flatnonzero(absurd | slow)
        ]
    return found


def _usual(logs: Floats, counts: Ints, distances: Floats) -> tuple[Floats, Floats]:
    """Return each arc's median log time, and the doubt about it. A thin arc's follows from its length."""
    level = np.nanmedian(logs, axis=0)
    thin = counts < _FEWEST_DAYS
    if not thin.any() or len(level) < 4:
        return level, np.zeros(len(level))
    length = np.log(distances + np.median(distances) / 10 + 1e-12)  # a trip has a fixed time too
    line = length + np.median(level - length)
    spread = 1.4826 * np.median(np.abs(level - line))
    # Of two trips, the one nearer to the line is believed. If that is near enough, it is the arc's level.
    nearest = np.take_along_axis(logs, np.nanargmin(np.abs(logs - line), axis=0)[None], axis=0)[0]
    believed = np.abs(nearest - line) < max(np.log(_TOO_SLOW), _SPREADS * spread)
    return np.where(thin, np.where(believed, nearest, line), level), spread * (thin & ~believed)
