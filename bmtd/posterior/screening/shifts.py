"""Changes of a series' level against the rest of the network, found in weekly sums."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import day_of_year
from bmtd.posterior.observations import ratio
from bmtd.posterior.screening.counts import chunks

_SHIFT, _FORECAST_SHIFT = 1.4, 1.25  # the least factor; a forecast would give a small one to the whole depot
_SPELL = 2.0  # the least factor of a change that is over
_STEP = 10  # parcels a day; without a forecast, a smaller change stays in its lane's scatter
_CLEAR = 60.0  # the F statistic of a change
_FEWEST_WEEKS = 2  # at either level
_YEAR_END = (305, 15)  # the days of the year, 2 November to 15 January, in which a new level may be the peak
_TINY = 1e-300


class Level(NamedTuple):
    """The rows `first` to `last` of a series, which are not at its present level."""

    series: int
    kind: Literal["shift", "spell"]
    first: int
    last: int
    factor: float  # of a shift, the present level over theirs; of a spell, theirs over the usual one


def by_end(table: Floats) -> Floats:
    """Return the sums by origin, then by destination, of a (row, origin, destination) table."""
    return np.array([np.append(np.nansum(row, axis=1), np.nansum(row, axis=0)) for row in table])


def lanes_of(end: int, size: int) -> tuple[int | slice, int | slice]:
    return (end, slice(None)) if end < size else (slice(None), end - size)


class Weeks:
    """A (day, origin, destination) table by week. `when` counts its days, as ordinals if they are `dated`."""

    def __init__(self, table: Floats, when: Ints, *, dated: bool, whole: bool, forecast: bool) -> None:
        self._starts = np.flatnonzero(np.diff((when[-1] - when) // 7, prepend=-1))
        self._table, self._size, self._dated, self._whole = table, table.shape[1], dated, whole
        self._least = np.log(_FORECAST_SHIFT if forecast else _SHIFT)
        self._step = _STEP * (whole and not forecast)
        self._dates, self._days = when[self._starts], np.diff(self._starts, append=len(table)).astype(float)
        self._sums = np.add.reduceat(table, self._starts)  # NaN where a day of the week is not known

    def of_lanes(self) -> Iterator[Level]:
        """A lane's change must show against its own two depots as well, or it is theirs."""
        flat, steady = self._sums.reshape(len(self._sums), -1), self._steady(self._sums)
        sent, received, total = steady.sum(axis=2), steady.sum(axis=1), steady.sum(axis=(1, 2))
        rest = total[:, None] - steady.reshape(flat.shape)
        suspect = np.concatenate([self._suspect(flat[:, part], rest[:, part]) for part in chunks(flat)])
        for cell in np.flatnonzero(suspect).tolist():
            origin, destination = lane = divmod(cell, self._size)
            parcels = flat[:, cell].copy()
            expected = neither = total - sent[:, origin] - received[:, destination] + steady[:, *lane]
            for lanes, own in ((self._sums[:, origin], destination), (self._sums[:, :, destination], origin)):
                side = self._steady(np.delete(lanes, own, axis=1), np.isfinite(parcels)).sum(axis=1)
                if side.any():
                    expected = expected * ratio(side, neither) if neither.any() else side
            yardsticks = [rest[:, cell], self._days, *([expected] if expected.any() else [])]
            if shift := self._shift(parcels, yardsticks):
                flat[:, cell] = np.nan
                yield Level(cell, "shift", 0, self._first_day(lane, shift[0]) - 1, shift[1])
            elif spell := self._spell(parcels, yardsticks):
                flat[:, cell] = np.nan
                first, after, factor = spell  # the weeks on either side may hold some of its days
                rows = np.append(self._starts, [len(self._table)] * 2)[[max(first - 1, 0), after + 1]]
                yield Level(cell, "spell", int(rows[0]), int(rows[1]) - 1, factor)

    def of_ends(self) -> Iterator[Level]:
        """The clearest comes first, and its lanes are taken out, since it moves its partners' sums too."""
        while True:
            ends = by_end(self._steady(self._sums))
            rest = ends.sum(axis=1, keepdims=True) / 2 - ends
            clear = self._splits(ends, rest)[1]
            for end in np.argsort(-clear, kind="stable")[: (clear > _CLEAR).sum()].tolist():
                if shift := self._shift(ends[:, end], [rest[:, end], self._days]):
                    lanes = lanes_of(end, self._size)
                    self._sums[:, *lanes] = np.nan
                    yield Level(end, "shift", 0, self._first_day(lanes, shift[0]) - 1, shift[1])
                    break
            else:
                return

    def _steady(self, sums: Floats, weeks: Bools | slice = slice(None)) -> Floats:
        """Return the sums of the lanes that are known in most of these weeks, with their mean for a gap."""
        known = np.isfinite(sums)
        usual = ratio(np.nansum(sums, axis=0), np.tensordot(self._days, known, 1))
        return np.where(known, sums, np.multiply.outer(self._days, usual)) * (known[weeks].mean(axis=0) > 0.9)

    def _suspect(self, parcels: Floats, rest: Floats) -> Bools:
        off = self._off(parcels, rest)
        return (self._splits(parcels, rest)[1] > _CLEAR) | (off[1:] * off[:-1] > 0).any(axis=0)

    def _off(self, parcels: Floats, rest: Floats) -> Floats:
        """Return (week, series): 1 or −1 where a week is far above or below the series' median share."""
        shares = np.sort(ratio(parcels, rest, np.nan), axis=0)  # with the unknown ones last
        expected = rest * np.take_along_axis(shares, np.isfinite(shares).sum(axis=0)[None] // 2, axis=0)
        far = np.abs(np.sqrt(parcels) - np.sqrt(expected)) > 2 * self._whole  # four Poisson deviations
        return 1.0 * (far & (parcels > _SPELL * expected)) - (far & (_SPELL * parcels < expected))

    def _splits(self, parcels: Floats, expected: Floats) -> tuple[Ints, Floats]:
        """Return each column's best first row of a new level, and its F statistic.

        Square roots of the ratios have about the same variance at either level.
        """
        weights = np.where(np.isfinite(parcels), expected, 0.0)
        roots = np.sqrt(ratio(np.nan_to_num(parcels), weights))
        before, sums, rows = (each.cumsum(axis=0) for each in (weights, weights * roots, weights > 0))
        after = before[-1] - before
        gains = ratio((sums * before[-1] - sums[-1] * before) ** 2, before * after * before[-1])
        gains *= (rows >= _FEWEST_WEEKS) & (rows[-1] - rows >= _FEWEST_WEEKS)
        best = gains.max(axis=0)
        left = (weights * roots**2).sum(axis=0) - ratio(sums[-1] ** 2, before[-1]) - best
        variance = np.maximum(ratio(left, rows[-1] - 2), 0.25 if self._whole else 1e-9 * best)
        return gains.argmax(axis=0) + 1, ratio(best, variance)

    def _shift(self, parcels: Floats, yardsticks: list[Floats]) -> tuple[int, float] | None:
        """Return the first week of the present level, by binary segmentation, and its factor."""
        week, rest = 0, yardsticks[0]
        while (split := self._splits(parcels[week:, None], rest[week:, None]))[1][0] > _CLEAR:
            week += int(split[0][0])
        now = np.arange(len(parcels)) >= week
        if not (week and (factor := self._factor(parcels, now, yardsticks))):
            return None
        roots = np.sqrt(ratio(parcels, rest, np.nan))
        halfway = (np.nanmean(roots[now]) + np.nanmean(roots[~now])) / 2
        is_over = now.sum() < 4 * _FEWEST_WEEKS and (roots[np.isfinite(roots)][-1] > halfway) != (factor > 1)
        return None if is_over else (week, factor)

    def _spell(self, parcels: Floats, yardsticks: list[Floats]) -> tuple[int, int, float] | None:
        """Return the first week, the week after and the factor of the longest change that is over."""
        off = self._off(parcels[:, None], yardsticks[0][:, None])[:, 0]
        edges = np.flatnonzero(np.diff(off, prepend=0, append=0))
        runs = [(b - a, int(a), int(b)) for a, b in pairwise(edges) if off[a] and b < len(off)]
        if not runs:
            return None
        _, first, after = max(runs)
        during = np.isin(np.arange(len(off)), range(first, after))
        order = np.argsort(during, kind="stable")
        if self._splits(parcels[order, None], yardsticks[0][order, None])[1][0] <= _CLEAR:
            return None
        factor = self._factor(parcels, during, yardsticks)
        return (first, after, factor) if factor else None

    def _factor(self, parcels: Floats, during: Bools, yardsticks: list[Floats]) -> float | None:
        """Return the level of these weeks over the others', if every yardstick shows it, and no season."""
        known, steps = np.isfinite(parcels), []
        for yardstick in yardsticks:
            old, new = (known & (yardstick > 0) & part for part in (~during, during))
            if not (parcels[old].any() and new.any()):
                return None
            usual = np.median(parcels[old] / yardstick[old]) or parcels[old].sum() / yardstick[old].sum()
            steps.append(np.log(max(parcels[new].sum() / yardstick[new].sum() / usual, _TINY)))
        signed, daily = np.sign(steps[0]) * np.array(steps), parcels / self._days
        if (
            signed[0] < self._least
            or signed.min() < min(signed[0], 2.0) / 2
            or abs(np.nanmean(daily[during]) - np.nanmean(daily[~during])) < self._step
            or self._is_season(ratio(parcels, yardsticks[0], np.nan), during, steps[0])
        ):
            return None
        return float(np.exp(steps[0]))

    def _is_season(self, shares: Floats, during: Bools, step: float) -> bool:
        """Tell whether these weeks were as unusual in another year or, without such a year, are its end."""
        first, last = self._dates[during][[0, -1]]
        if not self._dated or last - first > 300:
            return False
        then = ((self._dates - first + 3) % 365.25 <= last - first + 6) & ~during & np.isfinite(shares)
        if then.sum() >= _FEWEST_WEEKS:
            levels = np.maximum([shares[then].mean(), np.nanmedian(shares[~during])], _TINY)
            return bool(np.log(levels[0] / levels[1]) / np.clip(step, -2, 2) > 0.4)
        places = day_of_year(self._dates[during])
        return bool(step > 0 and ((places >= _YEAR_END[0]) | (places < _YEAR_END[1])).all())

    def _first_day(self, lanes: tuple[int | slice, int | slice], week: int) -> int:
        """Return the row, in the weeks around this one's start, from which the new level holds."""
        start = int(self._starts[max(week - 2, 0)])
        days = self._table[start : np.append(self._starts, [len(self._table)] * 2)[week + 2]]
        days = np.where(np.isfinite(days).all(axis=0), days, 0.0)
        own = days[:, *lanes].reshape(len(days), -1).sum(axis=1, keepdims=True)
        (row,), (clear,) = self._splits(own, days.sum(axis=(1, 2))[:, None] - own)
        return start + int(row) if clear else int(self._starts[week])
