"""Runs of days without parcels that are too long for a series' usual gaps."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.posterior.observations import ratio
from bmtd.posterior.screening.counts import chunks

Silence = Literal["stop", "start", "pause"]

_QUIET = 0.05  # of a series' mean day with parcels: no more than this is silence
_STRAY_DAYS = 2  # so few days with parcels amid a silence are misbookings or trials
_CHANCE = 1e-4  # that any series of a steady history has such a silence
_PAUSE_DAYS, _STOP_DAYS = 5, 10
_LACKING = 100  # parcels that a silence must lack
_MOST_PAUSES = 2  # a series with more, or that is silent for a third of its life, comes and goes by nature


def silences(table: Floats, whole: bool, series: int) -> Iterator[tuple[int, Silence, int, int]]:
    """Yield a series, and the kind, first and last row of each run without parcels that is no accident."""
    limit = np.log(_CHANCE / series)
    for part in chunks(table):
        quiet = _QUIET * ratio(np.nansum(table[:, part], axis=0), (table[:, part] > 0).sum(axis=0))
        busy, silent = table[:, part] > quiet, (table[:, part] <= quiet).cumsum(axis=0, dtype=np.int32)
        longest = (silent - np.maximum.accumulate(silent * busy, axis=0)).max(axis=0)
        count = busy.sum(axis=0)
        odd = (longest >= _PAUSE_DAYS) & (_log_chance(count + silent[-1], count, longest) < limit)
        for column in (part.start + np.flatnonzero(odd & (count > _STRAY_DAYS))).tolist():
            rows = np.flatnonzero(np.isfinite(table[:, column]))
            for kind, first, last in _runs(
                table[rows, column] * busy[rows, column - part.start], whole, limit
            ):
                yield column, kind, int(rows[first]), int(rows[last])


def _log_chance(days: Ints, busy: Ints, run: Ints) -> Floats:
    """Return the log chance that a given run holds none of the busy days, were they placed at random."""
    quiet, orders = days - busy, np.log(np.arange(np.max(days, initial=0) + 1).clip(1)).cumsum()  # log n!
    return orders[days - run] + orders[quiet] - orders[days] - orders[quiet - run]


def _runs(values: Floats, whole: bool, limit: float) -> Iterator[tuple[Silence, int, int]]:
    busy = np.flatnonzero(values)
    starts, ends = np.append(0, busy + 1), np.append(busy, len(values))
    lengths, odd = ends - starts, np.zeros(len(starts), dtype=bool)
    for run in np.argsort(-lengths, kind="stable"):
        days, length = len(values) - lengths[odd].sum(), lengths[run]
        places = len(busy) if 0 < run < len(busy) else 1
        if length < _PAUSE_DAYS or (whole and values.sum() * length < _LACKING * (days - length)):
            break
        odd[run] = _log_chance(days, np.array(len(busy)), length) + np.log(places) < limit
    for before, after in pairwise(np.union1d(np.flatnonzero(odd), [0, len(busy)])):
        days = busy[before:after]
        is_small = values[days].max() < np.median(values[busy]) / 2
        if (
            len(days) <= _STRAY_DAYS
            and len(busy) > 2 * _PAUSE_DAYS
            and (is_small or odd[before] & odd[after])
        ):
            yield from _runs(np.where(np.isin(np.arange(len(values)), days), 0.0, values), whole, limit)
            return
    inner = lengths[1:-1]
    steady = odd[1:-1].sum() <= _MOST_PAUSES and 3 * inner[odd[1:-1]].sum() < busy[-1] - busy[0]
    odd[[0, -1]] &= steady | (lengths[[0, -1]] > 2 * inner.max())
    if odd[-1] and lengths[-1] >= _STOP_DAYS and lengths[-1] > 1.5 * inner.max():
        yield "stop", starts[-1], ends[-1] - 1
        return
    for run in np.flatnonzero(odd):
        if run == 0 or steady:
            yield "pause" if run else "start", starts[run], ends[run] - 1
