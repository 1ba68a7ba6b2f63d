"""When each depot was in operation, and how a new one ramps up.

What a depot ships and what it receives are two series, called its ends: first all origins, then all
destinations.
"""

from itertools import pairwise, product

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.history import History
from bmtd.posterior.forecast.days import dated, days_with_parcels, running_median

_QUIET = 0.05  # of the share of the network that an end has at its best
_CHANCE = 1e-5  # a run of quiet days that is less likely than this is no accident
_BUSY = 20  # parcels; where an end is hardly ever quiet, a run that lacks so many is no accident either
_STRAY_DAYS = 2  # so few days with parcels between two such runs are misbookings or trials
_FEWEST_DAYS = 5  # of a long run; at either end of the history it is an opening or a closure

# Ramps: the share of the full volume on the first day, and the days that it takes.
_STARTS, _LENGTHS = np.arange(0, 0.9, 0.05), np.geomspace(7, 300, 36)
_USUAL_LENGTH = 42.0
_ODDS_OF_NONE = 20.0  # a slow start looks flat, so a ramp is believed only once the days show it


class Openings:
    """`operating` is (day with parcels, end). An end that never has a parcel is never in operation."""

    def __init__(self, history: History) -> None:
        days = days_with_parcels(history)[0]
        rows = np.flatnonzero(np.isin(dated(history), days))
        parcels = np.array([sums_by_end(np.nan_to_num(history.demand[row])) for row in rows])
        share = parcels / (totals := parcels.sum(axis=1))[:, None]
        active = share > _QUIET * running_median(share, 4).max(axis=0)
        self.operating = np.column_stack(
            [_operating(*end, totals) for end in zip(active.T, share.T, strict=True)]
        )
        self.known = self.operating.sum(axis=0) > 0
        before, after = self.operating.argmax(axis=0), self.operating[::-1].argmax(axis=0)
        # By end: the first and the last day in operation, where the history saw them.
        self.opened = {int(end): int(days[before[end]]) for end in np.flatnonzero(before >= _FEWEST_DAYS)}
        self.closed = {int(end): int(days[-1 - after[end]]) for end in np.flatnonzero(after >= _FEWEST_DAYS)}
        self.interrupted: Bools = self.exists(days) & ~self.operating
        after_closing = days[np.searchsorted(days, list(self.closed.values()), side="right")]
        self.changes: Ints = np.union1d(list(self.opened.values()), after_closing).astype(np.int64)

    def exists(self, days: Ints) -> Bools:
        """Return (day, end): whether it has opened and not yet closed."""
        table = np.tile(self.known, (len(days), 1))
        for end, day in self.opened.items():
            table[days < day, end] = False
        for end, day in self.closed.items():
            table[days > day, end] = False
        return table


def sums_by_end(demand: Floats) -> Floats:
    """Turn the last two axes, origin and destination, into one of ends."""
    return np.concatenate([demand.sum(axis=-1), demand.sum(axis=-2)], axis=-1)


def _operating(active: Bools, share: Floats, totals: Floats) -> Bools:
    """Return all days but the quiet runs that are too long for the end's usual gaps, taken as geometric."""
    if not (busy := np.flatnonzero(active)).size:
        return active
    starts, ends = np.append(0, busy + 1), np.append(busy, len(active))  # of the runs; most are empty
    lengths, before = ends - starts, np.append(0.0, totals.cumsum())
    usual = np.sort(lengths[1:-1])[: int(0.95 * (len(busy) - 1))]
    longest = np.log(_CHANCE) / np.log((usual.sum() + 1) / (usual.sum() + len(usual) + 2))
    shut = long = (lengths > longest) & (lengths >= _FEWEST_DAYS)
    if not usual.any():
        shut = long | ((before[ends] - before[starts]) * np.median(share[busy]) >= _BUSY)
    runs = np.column_stack([starts, ends])
    operating = np.ones(len(active), dtype=bool)
    for start, end in runs[shut]:
        operating[start:end] = False
    real = operating.copy()
    for (_, start), (end, _) in pairwise(runs[long]):
        real[start:end] &= active[start:end].sum() > _STRAY_DAYS
    return real if real.any() else operating


class Ramp:
    """A new end's volume by its age, averaged over straight, saturating and S-shaped ramps, and none."""

    def __init__(self, age: Ints, parcels: Floats, expected: Floats, dispersion: float) -> None:
        grid = np.array([*product(_STARTS, _LENGTHS, range(3)), (1.0, _USUAL_LENGTH, 0)])
        prior = np.exp(-(np.log(grid[:, 1] / _USUAL_LENGTH) ** 2))
        prior[-1] = _ODDS_OF_NONE * prior.sum()
        # Days are taken together, the more the older, so that a fine grid stays cheap.
        starts = np.flatnonzero(np.diff(np.floor(age**0.7), prepend=-1))
        seen, due, aged = (np.add.reduceat(each, starts) for each in (parcels, expected, age * expected))
        curves = _ramps(grid, aged / due)
        levels = seen.sum() / (curves @ due)
        fit = np.log(curves * levels[:, None]) @ seen / dispersion  # quasi-Poisson
        chances = np.exp(fit - fit.max()) * prior
        kept = chances > 1e-3 * np.partition(chances, -2)[-2]
        self._grid, self._chances = grid[kept], chances[kept] / chances[kept].sum()
        self._levels = levels[kept] / (self._chances @ levels[kept])

    def at(self, age: Ints) -> tuple[Floats, Floats]:
        """Return the share of the full volume at these ages, and its relative variance."""
        ages, place = np.unique(age.clip(0, _LENGTHS[-1]), return_inverse=True)
        curves = _ramps(self._grid, ages) * self._levels[:, None]
        mean = self._chances @ curves
        return mean[place], (self._chances @ (curves / mean - 1) ** 2)[place]


def _ramps(grid: Floats, age: Floats) -> Floats:
    """Return the (ramp, age) shares of the full volume, for rows of start, length and shape."""
    start, length, shape = grid.T[:, :, None]
    straight = (time := (age + 1) / length).clip(0, 1)
    risen = np.choose(shape.astype(int), [straight, -np.expm1(-3 * time), straight**2 * (3 - 2 * straight)])
    return start + (1 - start) * risen
