"""Travel times of the arcs that no trip covers, from the speed and the spread of those that trips do."""

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Floats
from bmtd.posterior.observations import Observations, mean_by_cell

_DETOURS = np.geomspace(0.01, 30, 60)  # the fixed times that are tried, as shares of the median arc
_PRIOR_SPREAD, _PRIOR_ARCS = 0.1, 2  # arcs differ in speed by a tenth, until more than a few say otherwise
_FEWEST_DONORS = 10


class UnobservedArcs:
    """An arc's usual time is a fixed time + distance / speed, times a lognormal factor of its own.

    In logs that is log(distance + detour) − log speed, where the detour is the distance that the fixed
    time would cover. The posterior is over a grid of detours, with half of the prior on none.
    """

    def __init__(self, data: Observations) -> None:
        self._timed, lengths = data.timed, data.lengths
        known, wanted = lengths[data.timed], lengths[~data.timed]
        level, counts = mean_by_cell(data.log_travel), np.isfinite(data.log_travel).sum(axis=0)
        scatter = np.nansum((data.log_travel - level) ** 2) / max((counts - 1).sum(), 1)
        detours = np.median(known) * np.append(0.0, _DETOURS)
        paces = level - np.log(known + detours[:, None])  # (detour, arc): log hours per unit of distance

        # An arc that was timed on few days counts for less.
        weights = 1 / (paces.var(axis=1).min() + scatter / counts + 1e-9)
        weights /= weights.mean()
        pace = paces @ weights / len(known)
        squares = (paces - pace[:, None]) ** 2 @ weights + _PRIOR_ARCS * _PRIOR_SPREAD**2
        freedom = len(known) - 1 + _PRIOR_ARCS
        chances = (squares / squares.min()) ** (-freedom / 2) * np.append(
            len(_DETOURS), np.ones(len(_DETOURS))
        )
        chances /= chances.sum()

        lines = pace[:, None] + np.log(wanted + detours[:, None])
        self._mean = chances @ lines
        own = chances @ squares / freedom * (1 + 1 / len(known))
        self._doubt = np.sqrt(own + chances @ (lines - self._mean) ** 2)
        self.speed = float(np.exp(-chances @ pace))
        self.fixed_hours = float(chances @ (detours * np.exp(pace))) if chances[0] < 0.5 else 0.0

        self._by_length = np.argsort(known, kind="stable")
        self._donors = min(max(_FEWEST_DONORS, len(known) // 3), len(known))
        place = np.searchsorted(known[self._by_length], wanted) - self._donors // 2
        self._first_donor = np.clip(place, 0, len(known) - self._donors)

    @property
    def finding(self) -> str:
        fixed = f"{60 * self.fixed_hours:.0f} minutes plus " if self.fixed_hours >= 1 / 120 else ""
        return (
            f"Travel times were observed on {self._timed.sum():,} of {len(self._timed):,} arcs. The others "
            f"take what those show: {fixed}the distance at {self.speed:.3g} an hour, with the same spread."
        )

    def completed(self, drawn: Floats, means: Floats, generator: Generator) -> Floats:
        """Return (scenario, arc) log times, given the observed arcs' draws and their posterior means.

        In each scenario an arc borrows the delay of an observed arc of like length: a hot-deck imputation,
        which keeps the whole day's shock, the scatter and its tail under any model.
        """
        size = (len(drawn), len(self._mean))
        donors = self._by_length[self._first_donor + generator.integers(self._donors, size=size)]
        delays = np.take_along_axis(drawn - means, donors, axis=1)
        log_travel = np.empty((len(drawn), len(self._timed)))
        log_travel[:, self._timed] = drawn
        log_travel[:, ~self._timed] = generator.normal(self._mean, self._doubt, size) + delays
        return log_travel
