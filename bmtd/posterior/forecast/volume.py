"""The whole network's volume over time. Its logarithm is weekday + trend + season + the day's shock."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import YEAR, day_of_year, weekday
from bmtd.posterior.forecast.days import screened
from bmtd.posterior.forecast.regression import Model, Regression, Term, gain, harmonics, random_walk
from bmtd.posterior.observations import ratio

# The standard deviations that each term may have, in logs, with their prior probabilities.
_SPREADS = {
    "weekday": {3.0: 1.0},
    "slope": {0.1: 0.65, 0.35: 0.35},  # a year
    "bends": {0.0: 0.5, 0.08: 0.35, 0.25: 0.15},  # of the slope, in a year
    "drift": {0.0: 0.5, 0.04: 0.35, 0.12: 0.15},  # of the level, in a year
    "cycle": {0.0: 0.45, 0.04: 0.25, 0.13: 0.3},
    "fortnights": {0.0: 0.6, 0.03: 0.3, 0.09: 0.1},
    "year_end": {0.0: 0.4, 0.08: 0.25, 0.3: 0.35},
    "episodes": {0.3: 1.0},
}
_STIFF: Model = (0, 1, 0, 0, 2, 0, 0, 0, 0)  # a line and a smooth cycle, which leave every edge unexplained
PEAK = (327, 358)  # the days of the year at which a parcel peak usually starts and ends: 24 Nov, 25 Dec
_SEASON_DAYS = (7, 100)  # the least and the most that a peak or a dip lasts
_MOST_EPISODES = 6
_TURNING_DAYS = 30  # in which a season can turn


class Season(NamedTuple):
    """A peak or a dip with sharp edges that comes back every year, in days of the year."""

    start: int
    end: int  # the first day after it

    def covers(self, days: Ints) -> Bools:
        return self.holds(day_of_year(days))

    def holds(self, days_of_year: Ints) -> Bools:
        return (days_of_year - self.start) % 365 < (self.end - self.start) % 365


class Shift(NamedTuple):
    """A lasting change of level, as when a large customer comes or goes."""

    start: int

    def covers(self, days: Ints) -> Bools:
        return days >= self.start


class Volume:
    """The posterior of an ordinary day's volume. `changes` are the days on which depots opened or closed."""

    def __init__(self, days: Ints, volume: Floats, changes: Ints) -> None:
        screen = screened(days, volume)
        self.holiday, self.spread = screen.holiday, screen.spread
        self.days, values = days[~self.holiday], screen.clipped[~self.holiday]
        self._centre, self._changes = values.mean(), changes
        self._values = values - self._centre

        # Forward selection: add the best episode for as long as it raises the posterior probability.
        self.episodes: list[Season | Shift] = []
        regression = self._regression([])
        model = regression.search(_STIFF)
        while len(self.episodes) < _MOST_EPISODES:
            trials = []
            for episode, prior in dict(self._proposals(regression, model)).items():
                trial = self._regression([*self.episodes, episode])
                best = trial.search(model, _STIFF)
                trials.append((trial.scores[best] + prior, episode, trial, best))
            score, episode, trial, best = max(trials, key=lambda each: each[0])
            if score <= regression.scores[model]:
                break
            self.episodes.append(episode)
            regression, model = trial, best
        self._estimate = regression.averaged(model)

        # The curve is of clipped logs. The mean of the days themselves is the volume to plan for.
        factor, kind = volume[~self.holiday] / np.exp(self._log(self.days)[0]), weekday(self.days)
        self._excess = ratio(np.bincount(kind, factor, 7), np.bincount(kind, minlength=7), 1.0)
        self.factor: Floats = factor / self._excess[kind]  # (ordinary day,): its volume over the curve's
        self.freedom = max(1 - self._estimate.used / len(self.days), 0.25)  # the share that the fit left

    def at(self, days: Ints) -> tuple[Floats, Floats]:
        """Return the expected volume of these days, and the variance of its logarithm."""
        mean, variance = self._log(days)
        ahead = np.maximum(days - self.days[-1], self.days[0] - days).clip(0) / YEAR
        spreads = dict(zip(_SPREADS, self._estimate.variances, strict=True))
        variance += spreads["drift"] * ahead + spreads["bends"] * ahead**3 / 3
        # What looks like a trend may be a season that turns. So in a time of year that the history has not
        # seen, a return to the history's mean level is only one standard deviation away.
        seen = np.unique(day_of_year(self.days))
        apart = np.abs((day_of_year(days)[:, None] - seen + 182) % 365 - 182).min(axis=1)
        now, usual = (self.part(each, "slope", "bends", "drift", "cycle") for each in (days, self.days))
        variance += (now - usual.mean()) ** 2 * ((apart - 7) / _TURNING_DAYS).clip(0, 1)
        return np.exp(mean) * self._excess[weekday(days)], variance

    def part(self, days: Ints, *names: str) -> Floats:
        """Return what some terms add to the logarithm on these days."""
        columns = [each * (name in names) for name, each in self._columns(days, self.episodes).items()]
        return np.hstack(columns) @ self._estimate.mean

    @property
    def week(self) -> Floats:
        """(weekday,): its factor on the volume."""
        return np.exp(self._estimate.mean[:7]) * self._excess

    @property
    def growth(self) -> tuple[float, float]:
        """The mean and the standard deviation of the trend, in logs a year, where the history ends."""
        columns = self._columns(self.days[-1] - np.arange(2), self.episodes)
        today, before = np.hstack([each * (name in ("slope", "bends")) for name, each in columns.items()])
        slope = (today - before) * YEAR
        return float(slope @ self._estimate.mean), float(np.sqrt(slope @ self._estimate.covariance @ slope))

    @property
    def sizes(self) -> dict[Season | Shift, float]:
        """What each episode adds to the logarithm."""
        mean = self._estimate.mean
        return dict(zip(self.episodes, mean[len(mean) - len(self.episodes) :].tolist(), strict=True))

    def _log(self, days: Ints) -> tuple[Floats, Floats]:
        columns = np.hstack(list(self._columns(days, self.episodes).values()))
        variance = (columns @ self._estimate.covariance * columns).sum(axis=1)
        return self._centre + columns @ self._estimate.mean, variance.clip(0)

    def _columns(self, days: Ints, episodes: list[Season | Shift]) -> dict[str, Floats]:
        first, last, place = self.days[0], self.days[-1], day_of_year(days)[:, None]

        def apart(centres: Floats) -> Floats:
            return np.abs((place - centres + 182.5) % 365 - 182.5)

        weeks = (1 - apart(np.arange(PEAK[0] - 7.0, 372, 7)) / 7).clip(0)
        peak_and_lull = np.exp(-((apart(np.array([345.0, 362.0])) / [13, 5]) ** 2) / 2)
        return {
            "weekday": 1.0 * (weekday(days)[:, None] == np.arange(7)),
            "slope": (days[:, None] - (first + last) / 2) / YEAR,
            "bends": (days[:, None] - np.arange(last - 45, first, -91)).clip(0) / YEAR * np.sqrt(91 / YEAR),
            "drift": random_walk(days, first, last, 28),
            "cycle": harmonics(days, 3),
            "fortnights": (1 - apart(np.arange(26) * 365 / 26) / (365 / 26)).clip(0),
            "year_end": np.hstack([peak_and_lull, 0.7 * weeks]),
            "episodes": np.reshape([each.covers(days) for each in episodes], (-1, len(days))).T,
        }

    def _regression(self, episodes: list[Season | Shift]) -> Regression:
        terms = [Term(each, _SPREADS[name]) for name, each in self._columns(self.days, episodes).items()]
        return Regression(self.days, self._values, self.spread[weekday(self.days)], terms)

    def _proposals(self, regression: Regression, model: Model) -> Iterator[tuple[Season | Shift, float]]:
        """Yield the likeliest season and shift with their log priors, under this model and a stiff one."""
        (spread,), days = _SPREADS["episodes"], self.days
        place, starts = np.arange(365), days[:: -(-len(days) // 400)]
        starts = np.union1d(starts, self._changes)
        seasons, shifts = season_priors(), self._shift_priors(starts)
        for each in {model, _STIFF}:
            # A season is the difference of two steps in the day of the year.
            score, information = regression.unexplained(each, day_of_year(days)[:, None] >= place)
            own = information.diagonal()
            gains = gain(score[:, None] - score, own[:, None] + own - 2 * information, spread) + seasons
            start, end = np.unravel_index(gains.argmax(), gains.shape)
            yield Season(int(start), int(end)), seasons[start, end]
            score, information = regression.unexplained(each, days[:, None] >= starts)
            best = (gain(score, information.diagonal(), spread) + shifts).argmax()
            yield Shift(int(starts[best])), shifts[best]

    def _shift_priors(self, starts: Ints) -> Floats:
        """A shift must have lasted; all the longer where no earlier year can show that it is no season."""
        first, last = self.days[0], self.days[-1]
        lasted = (last - starts >= np.where(starts - first > YEAR, 10, 45)) & (starts - first >= 14)
        anywhere = np.where(lasted, -np.log(2 * (last - first + 1)), -np.inf)
        return np.where(np.isin(starts, self._changes), -2.0, anywhere)


def season_priors() -> Floats:
    """Return (start, end) log priors. Where the history shows one edge only, they settle the other."""
    start, end = np.ogrid[:365, :365]
    length = (end - start) % 365
    anywhere = -8 - length / 60
    at_year_end = -3 - ((start - PEAK[0]) / 10) ** 2 / 2 - (((end - PEAK[1] + 182) % 365 - 182) / 6) ** 2 / 2
    possible = (length >= _SEASON_DAYS[0]) & (length <= _SEASON_DAYS[1])
    return np.where(possible, np.maximum(anywhere, at_year_end), -np.inf)
