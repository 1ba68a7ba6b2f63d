"""An end's own peaks and dips with sharp edges, told from a lasting shift by what the other years show."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.posterior.dates import day_of_year
from bmtd.posterior.forecast.regression import gain
from bmtd.posterior.forecast.volume import PEAK, Season, season_priors

_SPREAD, _LARGE = 0.3, 1.5  # two spreads of a season's or a shift's size, in logs
_MATTERS, _CLEAR = 0.08, 3.0  # in logs, and in standard deviations of three weeks
_FEWEST_DAYS = 14
_MOST_SEASONS = 3
_SHIFT_PRIOR = -7.5  # log probability, in a given week
_MARGIN = 3.0  # of log evidence


class OwnSeason(NamedTuple):
    season: Season
    size: float  # in logs


class SeasonSearch:
    """Forward selection among all seasons, on weekly log ratios, beside a smooth curve and a shift."""

    def __init__(self, days: Ints, starts: Ints, smooth: Floats) -> None:
        """`starts` are the weeks' first rows of `days`; `smooth` is (week, column), of prior spread 1."""
        self._smooth, self._days, self._starts = smooth, days, starts
        self._lengths = np.diff(starts, append=len(days))
        # A season is the difference of two steps in the day of the year, plus 1 if it spans the new year.
        steps = np.add.reduceat(day_of_year(days)[:, None] >= np.arange(365), starts, dtype=float)
        self._steps = steps / self._lengths[:, None]
        priors = season_priors()
        self._start, self._end = np.nonzero(np.isfinite(priors))
        self._priors = priors[self._start, self._end]
        # Away from the year's end, a season is believed only if the history has seen it pass.
        seen = np.zeros(365, dtype=bool)
        seen[day_of_year(np.arange(days[0] + 7, days[-1] - 7))] = True
        at_year_end = (np.abs(self._start - PEAK[0]) <= 25) & (np.abs(self._end - PEAK[1] - 2) <= 4)
        self._priors[~(at_year_end | (seen[self._end] & seen[self._start]))] = -np.inf
        self._priors[(self._end - self._start) % 365 < _FEWEST_DAYS] = -np.inf
        self._shifts = np.tri(len(starts))

    def __call__(self, values: Floats, weights: Floats) -> list[OwnSeason]:
        found: list[Season] = []
        columns = self._smooth
        while len(found) < _MOST_SEASONS:
            rest = _residual_maker(columns, weights)
            misfit, weight = (np.convolve(each, np.ones(3)) for each in (rest @ values, weights))
            if not (np.abs(misfit) > np.maximum(_MATTERS / 2 * weight, _CLEAR * np.sqrt(weight))).any():
                break
            shifts = self._shift_gains(rest, values)
            shift = self._shift_columns(int(shifts.argmax()))
            after_shift = _residual_maker(np.hstack([columns, shift]), weights)
            trials = [self._best(rest, values, 0.0), self._best(after_shift, values, shifts.max())]
            evidence, season = max(trials)
            if evidence < max(shifts.max(), 0.0) + _MARGIN:
                break
            beside = columns
            if trials[1] > trials[0]:
                beside, week = np.hstack([columns, shift]), int(shifts.argmax())
                if (covered := self._covered(season))[
                    max(week - 6, 0) : week + 6
                ].sum() > 0.7 * covered.sum():
                    break  # it is only a part of that shift
            if not self._recurs(season, values, weights, beside):
                break
            found.append(season)
            columns = np.hstack([columns, self._covered(season)[:, None] * _LARGE])
        if not found:
            return []
        shifts = self._shift_gains(_residual_maker(columns, weights), values)
        shift = self._shift_columns(int(shifts.argmax())) * (shifts.max() > 0)
        sizes = _coefficients(np.hstack([shift, columns]), values, weights)[-len(found) :] * _LARGE
        return [OwnSeason(*each) for each in zip(found, sizes.tolist(), strict=True)]

    def _covered(self, season: Season) -> Floats:
        return np.add.reduceat(season.covers(self._days), self._starts, dtype=float) / self._lengths

    def _shift_columns(self, week: int) -> Floats:
        """A shift falls on any day, so the weeks around it may lie between the two levels."""
        return self._shifts[:, max(week - 1, 0) : week + 2] * _LARGE

    def _shift_gains(self, rest: Floats, values: Floats) -> Floats:
        moved = rest @ self._shifts
        return _gain(values @ moved, (self._shifts * moved).sum(axis=0)) + _SHIFT_PRIOR

    def _best(self, rest: Floats, values: Floats, before: float) -> tuple[float, Season]:
        moved, start, end = rest @ self._steps, self._start, self._end
        score, information = values @ moved, self._steps.T @ moved
        own = information.diagonal()
        gains = _gain(score[start] - score[end], own[start] + own[end] - 2 * information[start, end])
        best = (gains + self._priors).argmax()
        return float(before + gains[best] + self._priors[best]), Season(int(start[best]), int(end[best]))

    def _recurs(self, season: Season, values: Floats, weights: Floats, beside: Floats) -> bool:
        """Tell whether each year that the history has of it shows a good part of it."""
        covered = self._covered(season) * (weights > 0)
        year = (self._days[self._starts] - season.start + 130) // 365.2425
        years = np.array([each for k in np.unique(year) if (each := covered * (year == k)).sum() >= 1]).T
        if not years.size:
            return False
        sizes = _coefficients(np.hstack([beside, years]), values, weights)[-years.shape[1] :]
        largest = sizes[np.abs(sizes).argmax()]
        return bool(abs(largest) > _MATTERS and (sizes / largest).min() > 0.3)


def _gain(score: Floats, information: Floats) -> Floats:
    return np.maximum(gain(score, information, _SPREAD), gain(score, information, _LARGE))


def _coefficients(columns: Floats, values: Floats, weights: Floats) -> Floats:
    weighted = columns.T * weights
    return np.linalg.solve(weighted @ columns + np.eye(columns.shape[1]), weighted @ values).astype(
        np.float64
    )


def _residual_maker(columns: Floats, weights: Floats) -> Floats:
    """Return the (week, week) precision of the values, with these columns integrated out."""
    weighted = columns.T * weights
    return np.diag(weights) - weighted.T @ np.linalg.solve(
        weighted @ columns + np.eye(len(weighted)), weighted
    )
