"""How each end's volume moves against the network's: its own ramp, trend, drift, season and shift."""

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import YEAR, day_of_year
from bmtd.posterior.forecast.openings import Openings, Ramp
from bmtd.posterior.forecast.regression import gain, harmonics, random_walk
from bmtd.posterior.forecast.seasons import OwnSeason, SeasonSearch
from bmtd.posterior.observations import ratio

# The kinds of end: the standard deviations, in logs, of its slope and drift a year and of its season.
_KINDS = (
    *((slope, 0.0, 0.0) for slope in (0.01, 0.05, 0.15, 0.4)),
    *((0.05, 0.05, 0.0), (0.1, 0.15, 0.0), (0.05, 0.0, 0.05), (0.1, 0.05, 0.2), (0.3, 0.4, 0.1)),
)
_KIND_PRIOR = np.array([1.5, 1.5, 0.5, 0.1, 0.5, 0.2, 0.2, 0.05, 0.02])  # Dirichlet, in ends
_BESIDE_SEASONS = (0.1, 0.05, 0.04)  # the kind against which a sharp season must stand out
_LEVEL_SPREAD, _SHIFT_SPREAD = 3.0, 0.3
_SHIFT_CHANCE = 0.03  # of an end, at any time; and as much again in the weeks when other depots come or go
_SHIFT_WEEKS = 3  # that it must have lasted
_DAMPING = 2 * YEAR  # days over which an end's own trend fades


class Depots:
    """Each end's factor on the network's volume, as a regression on its weekly log ratios.

    The ends are pooled by empirical Bayes: together they say how common each kind is.
    """

    def __init__(
        self, days: Ints, parcels: Floats, expected: Floats, own: Floats, openings: Openings
    ) -> None:
        """Fit (day, end) parcels, of which `expected` are expected when each end has its `own` factor."""
        self._first, self._last, self._openings = int(days[0]), int(days[-1]), openings
        dispersion, plain = _dispersion(parcels, expected), ratio(expected, own)
        self.ramps: dict[int, Ramp] = {}
        for end, opened in openings.opened.items():
            if parcels[on := plain[:, end] > 0, end].any():
                self.ramps[end] = Ramp(days[on] - opened, parcels[on, end], plain[on, end], dispersion[end])

        starts = np.flatnonzero(np.diff((self._last - days) // 7, prepend=-1))
        self._weeks = days[starts]
        seen, due = np.add.reduceat(parcels, starts), np.add.reduceat(expected, starts)
        # Shocks that last for days make weeks vary more than their days say.
        lasting = np.median((_dispersion(seen, due) / dispersion)[openings.known])
        weights = due / (dispersion * max(lasting, 1.0))
        middles = np.add.reduceat(days, starts) // np.diff(starts, append=len(days))
        columns = self._columns(middles)

        def values() -> Floats:
            # One step of Fisher scoring from the current factors; the padding keeps an empty week finite.
            base = np.add.reduceat(plain * self._ramped(days)[0] * self._seasonal(days), starts)
            logs = np.log(ratio(due, base, 1.0) * (seen + dispersion / 2) / (due + dispersion / 2))
            return _centred(logs, weights).T

        self.seasons: dict[int, list[OwnSeason]] = {}
        search = SeasonSearch(days, starts, columns * _spreads(_BESIDE_SEASONS, columns))
        found = [search(*end) for end in zip(values(), weights.T, strict=True)]
        self.seasons = {end: seasons for end, seasons in enumerate(found) if seasons}
        self._fit(columns, values(), weights.T)

    def at(self, days: Ints) -> tuple[Floats, Floats]:
        """Return the (day, end) factors of the ends that exist, and their relative variance."""
        columns, (ramp, doubt) = self._columns(days), self._ramped(days)
        mean = columns @ self._mean.T + (days[:, None] >= self._weeks) @ self._steps.T
        doubt += (columns @ self._covariance * columns).sum(axis=2).T
        doubt += np.outer((days - self._last).clip(0) / YEAR, self._drift)
        return np.exp(mean) * ramp * self._seasonal(days) * self._openings.exists(days), doubt

    @property
    def shifts(self) -> dict[int, tuple[int, float]]:
        """The ends whose level very probably shifted: the week's first day, and the change in logs."""
        return {
            int(end): (int(self._weeks[np.abs(self._steps[end]).argmax()]), float(self._steps[end].sum()))
            for end in np.flatnonzero(self._shifted > 0.95)
        }

    def _seasonal(self, days: Ints) -> Floats:
        logs, place = np.zeros((len(days), len(self._openings.known))), day_of_year(days)
        for end, seasons in self.seasons.items():
            logs[:, end] = sum(size * season.holds(place) for season, size in seasons)
        return np.exp(logs)

    def _ramped(self, days: Ints) -> tuple[Floats, Floats]:
        share = np.ones((len(days), len(self._openings.known)))
        doubt = np.zeros_like(share)
        for end, ramp in self.ramps.items():
            share[:, end], doubt[:, end] = ramp.at(days - self._openings.opened[end])
        return share, doubt

    def _columns(self, days: Ints) -> Floats:
        """Return a constant, the damped time, two waves' columns, and those of the drift."""
        beyond = days - (within := days.clip(self._first, self._last))
        time = within - self._last - np.sign(beyond) * _DAMPING * np.expm1(-np.abs(beyond) / _DAMPING)
        drift = random_walk(days, self._first, self._last, max(21, (self._last - self._first) // 16))
        return np.column_stack([np.ones(len(days)), time / YEAR, harmonics(days, 2), drift])

    def _fit(self, columns: Floats, values: Floats, weights: Floats) -> None:
        """Fit (end, week) values, averaged over each end's kind and the week of its shift, if any."""
        weighted = weights[:, :, None] * columns
        gram, moment = columns.T @ weighted, (weights * values) @ columns
        # A shift's column is 1 from its week on, so its products are sums over the weeks that follow.
        overlap, size, total = (_onwards(each) for each in (weighted, weights, weights * values))
        prior, fits = self._shift_priors(weights > 0), []
        for kind in _KINDS:
            spread = _spreads(kind, columns)
            normal = gram * np.outer(spread, spread) + np.eye(len(spread))
            covariance = np.linalg.inv(normal) * np.outer(spread, spread)
            mean, moved = np.einsum("eij,ej->ei", covariance, moment), overlap @ covariance
            score = total - np.einsum("ewi,ei->ew", overlap, mean)
            information = (size - (moved * overlap).sum(axis=2)).clip(0)
            odds = gain(score, information, _SHIFT_SPREAD) + prior
            either = np.logaddexp(0.0, np.logaddexp.reduce(odds, axis=1))
            steps = np.exp(odds - either[:, None]) * score / (information + _SHIFT_SPREAD**-2)
            evidence = ((mean * moment).sum(axis=1) - np.linalg.slogdet(normal)[1]) / 2 + either
            mean -= np.einsum("ewi,ew->ei", moved, steps)
            fits.append((evidence, mean, covariance, steps, -np.expm1(-either)))
        evidence, *parts = (np.array(each) for each in zip(*fits, strict=True))
        chances = _mixture(evidence)
        self._mean, self._covariance, self._steps, self._shifted = (
            np.einsum("ke,ke...->e...", chances, part) for part in parts
        )
        self._drift = np.array(_KINDS)[:, 1] ** 2 @ chances

    def _shift_priors(self, operating: Bools) -> Floats:
        """Return the (end, week) log odds of a shift against none."""
        after = _onwards(operating.astype(float))
        possible = operating & (after >= _SHIFT_WEEKS) & (after[:, :1] - after >= _SHIFT_WEEKS)
        for end, seasons in self.seasons.items():  # a peak that is still on can't be told from a shift
            for season, _ in seasons:
                on = season.covers(self._weeks) | season.covers(self._weeks + 7)
                possible[end] &= ~on | (_onwards((operating[[end]] & ~on).astype(float))[0] >= _SHIFT_WEEKS)
        changed = np.searchsorted(self._weeks, self._openings.changes, side="right") - 1
        likelier = possible & np.isin(np.arange(len(self._weeks)), [changed, changed + 1])
        anywhere, then = (ratio(each, each.sum(axis=1, keepdims=True)) for each in (possible, likelier))
        return np.log(_SHIFT_CHANCE * (anywhere + then), out=np.full(after.shape, -np.inf), where=possible)


def _spreads(kind: tuple[float, float, float], columns: Floats) -> Floats:
    slope, drift, season = kind
    return np.array([_LEVEL_SPREAD, slope, *[season] * 4, *[drift] * (columns.shape[1] - 6)])


def _onwards(table: Floats) -> Floats:
    return np.cumsum(table[:, ::-1], axis=1)[:, ::-1]


def _dispersion(parcels: Floats, expected: Floats) -> Floats:
    """Return each end's variance over its mean, from successive differences, which no slow curve disturbs."""
    weights = ratio(expected[1:] * expected[:-1], expected[1:] + expected[:-1])
    squares = (weights * np.diff(ratio(parcels, expected), axis=0) ** 2).sum(axis=0)
    counts = (weights > 0).sum(axis=0)
    common = np.median(ratio(squares, counts)[counts > 0]) if counts.any() else 1.0
    return np.maximum((squares + 3 * common) / (counts + 3), 1e-6 * expected.mean())


def _centred(values: Floats, weights: Floats) -> Floats:
    """Take out each week's median over the origins and over the destinations: that is the network's."""
    values = values - ratio((weights * values).sum(axis=0), weights.sum(axis=0))
    sides = np.ma.masked_array(values, weights <= 0).reshape(len(values), 2, -1)
    return (sides - np.ma.median(sides, axis=2, keepdims=True)).filled(0.0).reshape(values.shape)


def _mixture(evidence: Floats) -> Floats:
    """Return the (kind, end) posterior probabilities, with the kinds' shares by expectation–maximisation."""
    likelihood, shares = np.exp(evidence - evidence.max(axis=0)), _KIND_PRIOR
    for _ in range(30):
        chances = likelihood * shares[:, None]
        chances /= chances.sum(axis=0)
        shares = chances.sum(axis=1) + _KIND_PRIOR
    return chances
