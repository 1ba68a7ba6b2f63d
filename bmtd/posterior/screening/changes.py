"""Lanes and depots that stop, start, pause or shift.

A series is a lane or an end: what a depot ships, or what it receives. Ends are numbered as origins first,
then destinations.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import gammaln

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import day_of_year
from bmtd.posterior.observations import ratio
from bmtd.posterior.screening.counts import are_whole, chunks

_ORDINARY = 0.4  # of the median day; on quieter ones a silent lane says nothing
_QUIET = 0.05  # of a series' mean day with parcels: no more than this is silence
_STRAY_DAYS = 2  # so few days with parcels amid a silence are misbookings or trials
_CHANCE = 1e-4  # that any series of a steady history has such a silence
_PAUSE_DAYS, _STOP_DAYS = 5, 10
_OUTAGE_DAYS = 20  # without a forecast, a shorter pause that is over is among the days that may come again
_STEP = 10  # parcels a day; without a forecast, a smaller shift stays in its lane's scatter
_LACKING = 100  # parcels that a silence must lack
_MOST_PAUSES = 2  # a series with more, or that is silent for a third of its life, comes and goes by nature
_SHIFT, _FORECAST_SHIFT = 1.4, 1.25  # the least factor; a forecast would give a small one to the whole depot
_SMALL_SHIFT = 1.8  # without a forecast, a smaller one is named, and stays in the average past day
_CLEAR = 60.0  # the F statistic of a shift, on weeks
_FEWEST_WEEKS = 2  # on either side of a shift
_YEAR_END = (305, 15)  # the days of the year, 2 November to 15 January, in which a new level may be the peak


class Change(NamedTuple):
    """What happened to a lane (origin, destination), or to an end: (origin, None) or (None, destination)."""

    origin: int | None
    destination: int | None
    kind: Literal["stop", "start", "pause", "shift", "small shift"]
    first: int  # the days, as rows of the history, that do not show its present level
    last: int
    factor: float = 1.0  # of a shift

    @property
    def lanes(self) -> tuple[int | slice, int | slice]:
        ends = self.origin, self.destination
        origin, destination = (slice(None) if each is None else each for each in ends)
        return origin, destination


def changes(demand: Floats, dates: Ints | None, *, forecast: bool) -> list[Change]:
    """Return the changes. What all lanes of a depot have in common is left to a forecast, if there is one."""
    totals = np.array([np.nansum(day) for day in demand])
    if (totals > 0).sum() < 2 * _PAUSE_DAYS:
        return []
    rows = np.flatnonzero(totals >= _ORDINARY * np.median(totals[totals > 0]))
    table, whole = demand[rows], are_whole(demand)
    found = []

    def note(change: Change) -> None:
        is_over = change.kind == "pause" and change.last + 1 < len(rows)
        if is_over and not forecast and change.last - change.first < _OUTAGE_DAYS:
            return
        table[change.first : change.last + 1, *change.lanes] = np.nan
        if change.kind == "shift" and not forecast and 1 / _SMALL_SHIFT < change.factor < _SMALL_SHIFT:
            change = change._replace(kind="small shift")
        if change.kind == "stop":
            table[:, *change.lanes] = np.nan
        first = rows[change.first - 1] + 1 if change.first else 0
        last = rows[change.last + 1] - 1 if change.last + 1 < len(rows) else len(demand) - 1
        found.append(change._replace(first=int(first), last=int(last)))

    size, ends = table.shape[1], _by_end(table)
    for end, kind, first, last in list(_silences(ends, whole, 2 * size)):
        change = Change(*_end(end, size), kind, first, last)
        if not forecast:
            note(change)
        else:
            table[first : last + 1, *change.lanes] = np.nan
    lanes = table.reshape(len(table), -1)
    for cell, kind, first, last in list(_silences(lanes, whole, size**2)):
        note(Change(cell // size, cell % size, kind, first, last))

    when = np.arange(len(rows)) * 7 // 5 if dates is None else dates[rows]
    weeks = _Weeks(table, when, dated=dates is not None, whole=whole, forecast=forecast)
    for change in weeks.lane_shifts():
        note(change)
    if not forecast:
        for change in weeks.end_shifts():
            note(change)
    return found


def _end(end: int, size: int) -> tuple[int | None, int | None]:
    return (end, None) if end < size else (None, end - size)


def _by_end(table: Floats) -> Floats:
    return np.array([np.append(np.nansum(day, axis=1), np.nansum(day, axis=0)) for day in table])


def _silences(
    table: Floats, whole: bool, series: int
) -> Iterator[tuple[int, Literal["stop", "start", "pause"], int, int]]:
    """Yield a series, and the kind, first and last row of each run without parcels that is no accident."""
    limit = np.log(_CHANCE / series)
    for part in chunks(table):
        quiet = _QUIET * ratio(np.nansum(table[:, part], axis=0), (table[:, part] > 0).sum(axis=0))
        busy, silent = table[:, part] > quiet, (table[:, part] <= quiet).cumsum(axis=0, dtype=np.int32)
        longest = (silent - np.maximum.accumulate(silent * busy, axis=0)).max(axis=0)
        count = busy.sum(axis=0)
        odd = (longest >= _PAUSE_DAYS) & (_log_chance(count + silent[-1], count, longest) < limit)
        for column in (part.start + np.flatnonzero(odd & (count >= _PAUSE_DAYS))).tolist():
            rows = np.flatnonzero(np.isfinite(table[:, column]))
            for kind, first, last in _runs(
                table[rows, column] * busy[rows, column - part.start], whole, limit
            ):
                yield column, kind, int(rows[first]), int(rows[last])


def _log_chance(days: Ints, busy: Ints, run: Ints) -> Floats:
    """Return the log chance that a given run holds none of the busy days, were they placed at random."""
    quiet = days - busy
    return gammaln(days - run + 1) + gammaln(quiet + 1) - gammaln(days + 1) - gammaln(quiet - run + 1)


def _runs(
    values: Floats, whole: bool, limit: float
) -> Iterator[tuple[Literal["stop", "start", "pause"], int, int]]:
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


class _Weeks:
    """Weekly sums, in which to look for a lasting change of level against the rest of the network."""

    def __init__(self, table: Floats, when: Ints, *, dated: bool, whole: bool, forecast: bool) -> None:
        self._starts = np.flatnonzero(np.diff((when[-1] - when) // 7, prepend=-1))
        self._when, self._dated, self._whole = when, dated, whole
        self._least = np.log(_FORECAST_SHIFT if forecast else _SHIFT)
        self._step = _STEP * (whole and not forecast)
        self._days = np.diff(self._starts, append=len(table)).astype(float)
        self._sums = np.add.reduceat(table, self._starts)  # NaN where a day of the week is not known
        self._size = table.shape[1]

    def lane_shifts(self) -> Iterator[Change]:
        """A lane's shift must show against its own two depots as well, or it is theirs."""
        flat, steady = self._sums.reshape(len(self._sums), -1), self._steady(self._sums)
        sent, received, total = steady.sum(axis=2), steady.sum(axis=1), steady.sum(axis=(1, 2))
        rest = total[:, None] - steady.reshape(flat.shape)
        clear = np.concatenate([self._splits(flat[:, part], rest[:, part])[1] for part in chunks(flat)])
        for cell in np.flatnonzero(clear > _CLEAR).tolist():
            origin, destination = divmod(cell, self._size)
            own, weeks = steady[:, origin, destination], np.isfinite(flat[:, cell])
            expected = neither = total - sent[:, origin] - received[:, destination] + own
            for lanes, place in (
                (self._sums[:, origin], destination),
                (self._sums[:, :, destination], origin),
            ):
                side = self._steady(np.delete(lanes, place, axis=1), weeks).sum(axis=1)
                if side.any():
                    expected = expected * ratio(side, neither) if neither.any() else side
            others = [expected] if expected.any() else []
            if shift := self._shift(flat[:, cell], rest[:, cell], *others):
                flat[:, cell] = np.nan
                yield self._change(origin, destination, *shift)

    def end_shifts(self) -> Iterator[Change]:
        """The clearest comes first, and its lanes are taken out, since it moves its partners' sums too."""
        while True:
            ends = _by_end(steady := self._steady(self._sums))
            rest = ends.sum(axis=1, keepdims=True) / 2 - ends
            clear = self._splits(ends, rest)[1]
            for end in np.argsort(-clear, kind="stable")[: (clear > _CLEAR).sum()].tolist():
                if shift := self._shift(ends[:, end], rest[:, end]):
                    change = self._change(*_end(end, len(steady[0])), *shift)
                    self._sums[:, *change.lanes] = np.nan
                    yield change
                    break
            else:
                return

    def _steady(self, sums: Floats, weeks: Bools | slice = slice(None)) -> Floats:
        """Return the sums of the lanes that are known in most of these weeks, with their mean for a gap."""
        known = np.isfinite(sums)
        usual = ratio(np.nansum(sums, axis=0), np.tensordot(self._days, known, 1))
        return np.where(known, sums, np.multiply.outer(self._days, usual)) * (known[weeks].mean(axis=0) > 0.9)

    def _change(self, origin: int | None, destination: int | None, week: int, factor: float) -> Change:
        return Change(origin, destination, "shift", 0, int(self._starts[week]) - 1, factor)

    def _splits(self, parcels: Floats, expected: Floats) -> tuple[Ints, Floats]:
        """Return each (week, series) column's best first week of a new level, and its F statistic.

        Square roots of the ratios have about the same variance at either level.
        """
        weights = np.where(np.isfinite(parcels), expected, 0.0)
        roots = np.sqrt(ratio(np.nan_to_num(parcels), weights))
        before, sums, weeks = (each.cumsum(axis=0) for each in (weights, weights * roots, weights > 0))
        after = before[-1] - before
        gains = ratio((sums * before[-1] - sums[-1] * before) ** 2, before * after * before[-1])
        gains *= (weeks >= _FEWEST_WEEKS) & (weeks[-1] - weeks >= _FEWEST_WEEKS)
        best = gains.max(axis=0)
        left = (weights * roots**2).sum(axis=0) - ratio(sums[-1] ** 2, before[-1]) - best
        variance = np.maximum(ratio(left, weeks[-1] - 2), 0.25 if self._whole else 1e-9 * best)
        return gains.argmax(axis=0) + 1, ratio(best, variance)

    def _shift(self, parcels: Floats, rest: Floats, *others: Floats) -> tuple[int, float] | None:
        """Return the first week of the present level and its factor, if every yardstick shows a shift."""
        week = 0
        while True:
            (step,), (clear,) = self._splits(parcels[week:, None], rest[week:, None])
            if clear <= _CLEAR:
                break
            week += step
        if not week:
            return None
        known, now = np.isfinite(parcels), np.arange(len(parcels)) >= week
        steps = []
        for yardstick in (rest, self._days, *others):
            old, new = (known & (yardstick > 0) & part for part in (~now, now))
            if not (old.any() and new.any()):
                return None
            levels = np.median(parcels[old] / yardstick[old]), parcels[new].sum() / yardstick[new].sum()
            if not levels[0]:
                levels = parcels[old].sum() / yardstick[old].sum(), levels[1]
            steps.append(np.log(max(levels[1], 1e-300)) - np.log(max(levels[0], 1e-300)))
        step, signed = steps[0], np.sign(steps[0]) * np.array(steps)
        if signed[0] < self._least or signed.min() < max(self._least, min(signed[0], 2.0)) / 2:
            return None
        daily = parcels / self._days
        if abs(np.nanmean(daily[now]) - np.nanmean(daily[:week])) < self._step:
            return None
        shares = ratio(np.nan_to_num(parcels), rest * known, np.nan)
        last, halfway = (
            shares[np.isfinite(shares)][-1],
            np.sqrt([np.nanmean(each) for each in np.split(shares, [week])]).mean() ** 2,
        )
        is_over = (last - halfway) * step < 0 and now.sum() < 4 * _FEWEST_WEEKS
        if is_over or self._is_season(shares, week, step):
            return None
        # The change fell within the week before or this one, and a week that holds both levels is neither.
        return week + int(len(parcels) - week > 2 * _FEWEST_WEEKS), float(np.exp(min(step, 20.0)))

    def _is_season(self, shares: Floats, week: int, step: float) -> bool:
        """Tell whether these weeks were as unusual a year ago or, without such a year, are its end."""
        if not self._dated:
            return False
        days = self._when[self._starts]
        then = (days >= days[week] - 368) & (days <= days[-1] - 361) & np.isfinite(shares)
        if then.sum() >= _FEWEST_WEEKS and days[-1] - days[week] < 300:
            levels = np.maximum([shares[then].mean(), np.nanmedian(shares[:week])], 1e-300)
            return bool(np.log(levels[0] / levels[1]) / np.clip(step, -2, 2) > 0.4)
        places = day_of_year(days[week:])
        return bool(step > 0 and ((places >= _YEAR_END[0]) | (places < _YEAR_END[1])).all())
