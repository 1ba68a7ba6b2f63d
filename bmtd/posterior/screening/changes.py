"""Lanes and depots that stop, start, pause or shift.

A series is a lane or an end: what a depot ships, or what it receives. Ends are numbered as origins first,
then destinations.
"""

from typing import Literal, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.posterior.screening.counts import are_whole
from bmtd.posterior.screening.shifts import Weeks, by_end
from bmtd.posterior.screening.silences import silences

_FEWEST_DAYS = 10
_CLEAR = 5.0  # standard errors
_ORDINARY = 0.4  # of the median day; on quieter ones a silent lane says nothing
_OUTAGE_DAYS = 20  # without a forecast, a shorter pause that is over is among the days that may come again
_SMALL_SHIFT = 1.8  # without a forecast, a smaller one is named, and stays in the average past day


class Change(NamedTuple):
    """What happened to a lane (origin, destination), or to an end: (origin, None) or (None, destination)."""

    origin: int | None
    destination: int | None
    kind: Literal["stop", "start", "pause", "shift", "small shift", "spell"]
    first: int  # the days, as rows of the history, that do not show its present level
    last: int
    factor: float = 1.0  # of a shift or a spell

    @property
    def lanes(self) -> tuple[int | slice, int | slice]:
        ends = self.origin, self.destination
        origin, destination = (slice(None) if each is None else each for each in ends)
        return origin, destination


def changes(demand: Floats, dates: Ints | None, *, forecast: bool) -> list[Change]:
    """Return the changes. What all lanes of a depot have in common is left to a forecast, if there is one."""
    totals = np.array([np.nansum(day) for day in demand])
    if (totals > 0).sum() < _FEWEST_DAYS:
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

    size = table.shape[1]
    for end, kind, first, last in list(silences(by_end(table), whole, 2 * size)):
        change = Change(*_end(end, size), kind, first, last)
        if forecast:
            table[change.first : change.last + 1, *change.lanes] = np.nan
        else:
            note(change)
    for cell, kind, first, last in list(silences(table.reshape(len(table), -1), whole, size**2)):
        note(Change(cell // size, cell % size, kind, first, last))

    when = np.arange(len(rows)) * 7 // 5 if dates is None else dates[rows]
    weeks = Weeks(table, when, dated=dates is not None, whole=whole, forecast=forecast)
    shifts = [Change(each.series // size, each.series % size, *each[1:]) for each in weeks.of_lanes()]
    for each in () if forecast else weeks.of_ends():
        shifts.append(Change(*_end(each.series, size), each.kind, each.first, each.last, each.factor))
    for change in [each for each in shifts if _shows_by_day(table, totals[rows], each)]:
        note(change)
    return found


def _shows_by_day(table: Floats, totals: Floats, change: Change) -> bool:
    """A few weeks can agree by chance, so the change must also stand out from the scatter between days."""
    own = table[:, *change.lanes].reshape(len(table), -1)
    known = np.isfinite(own).any(axis=1)
    roots = np.sqrt(np.nansum(own, axis=1) / totals)[known]
    during = np.isin(np.flatnonzero(known), range(change.first, change.last + 1))
    if during.all() or not during.any():
        return False
    variance = (np.diff(roots) ** 2).mean() / 2 * (1 / during.sum() + 1 / (~during).sum())
    return bool((roots[during].mean() - roots[~during].mean()) ** 2 > _CLEAR**2 * variance)


def _end(end: int, size: int) -> tuple[int | None, int | None]:
    return (end, None) if end < size else (None, end - size)
