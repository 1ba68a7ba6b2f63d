"""The last guard: scenarios that are far from the fit or from the history stop the run, whatever the cause.

Its limits are wide. They are for a model that has broken down, and not for one that is a little off.
"""

from typing import NoReturn

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.posterior.observations import mean_by_cell, ratio
from bmtd.posterior.screening.counts import are_whole
from bmtd.posterior.screening.words import amount, lane

_FAR = 4.0  # times the history's figure
_SLACK = 0.25  # relative, in a mean or a spread
_ERRORS = 6.0  # standard errors
_FEWEST, _MOST = 20, 500  # scenarios: to show a spread, and to look at pair by pair
_FEWEST_DAYS = 5  # to show a spread
_BUSY = 10  # parcels a day, from which a pair's spread is judged


class Guard:
    """What the history shows, and what the fit expects."""

    def __init__(
        self,
        network: Network,
        history: History,
        mean: Floats,
        asked: Floats | float = 1.0,
        spread: float = 0.0,
        drift: float = 1.0,
    ) -> None:
        """Take the fit's (origin, destination) `mean`, of which `asked` is the planner's own factor.

        `spread` is the relative spread that the days to plan for have beyond the history's, and `drift` the
        factor that a trend may add until then.
        """
        self._network, self._mean, self._spread, self._drift = network, mean, spread, drift
        self._past = past = mean_by_cell(history.demand)
        self._plain = ratio(mean, asked)
        self._compared = (past > 0) & (np.asarray(asked) > 0)
        days = [day for day in history.demand if np.isfinite(day).any()]
        squares, counts, totals = np.zeros_like(past), np.zeros_like(past), []
        for day in days:
            known = np.isfinite(day)
            squares += np.where(known, day - past, 0.0) ** 2
            counts += known
            totals.append(np.where(known, day, past)[self._compared].sum())
        self._totals = np.array(totals)
        self._grain = min(1.0, np.min(past, where=past > 0, initial=1.0) * len(days))
        self._pair_spread = np.where(
            counts >= _FEWEST_DAYS, ratio(np.sqrt(ratio(squares, counts)), past), np.inf
        )
        self._hours = None
        if history.travel is not None:
            seen = (history.travel > 0) & ~np.eye(network.size, dtype=bool)
            self._timed = seen.sum(axis=0) >= _FEWEST_DAYS
            hours = np.where(seen[:, self._timed], history.travel[:, self._timed], np.nan)
            self._hours = (np.nanmin(hours, axis=0), np.nanmax(hours, axis=0)) if hours.size else None

    def check_fit(self) -> None:
        """Set the fit's mean day against the history's days."""
        busy, total = self._totals[self._totals > 0], self._plain[self._compared].sum()
        if not busy.size:
            return
        low, high = min(np.quantile(busy, 0.05), self._totals.mean()), busy.max()
        if not low / (_FAR * self._drift) <= total <= high * _FAR * self._drift:
            flows = self._network.flows
            prior = flows is not None and not 1 / _FAR < ratio(flows.sum(), self._past.sum()) < _FAR
            self._stop(
                f"the fit expects {amount(total)} parcels a day, and the history's days have "
                f"{amount(busy.min())} to {amount(high)}",
                f"The flow table, the prior for one day, sums to {amount(flows.sum())}: check its units."
                if prior and flows is not None
                else self._culprit(self._plain * self._compared, self._past * self._compared, "the history"),
            )

    def check_draws(self, demand: Floats, travel: Floats) -> None:
        """Set (scenario, origin, destination) draws against the fit and the history."""
        grain = 1.0 if are_whole(demand[:_FEWEST]) else self._grain  # counts scatter as a Poisson's do
        self._check_totals(demand, grain)
        if len(demand) >= _FEWEST:
            self._check_pairs(demand[:_MOST], grain)
            self._check_travel(travel[:_MOST])

    def _check_totals(self, demand: Floats, grain: float) -> None:
        totals, mean = demand.sum(axis=(1, 2)), self._mean.sum()
        if not mean:
            return
        past = (
            ratio(self._totals.std(), self._totals.mean(), 1.0) if len(self._totals) >= _FEWEST_DAYS else 1.0
        )
        # Growth can make one pair the whole network, and then its own scatter is the total's.
        pairs = np.where(self._past > 0, np.minimum(self._pair_spread, 1e3), 1.0) * self._mean / mean
        pairs = np.where(np.isinf(self._pair_spread), self._mean / mean, pairs)
        usual = np.sqrt(past**2 + (pairs**2).sum() + self._spread**2 + grain / mean)
        widest = _SLACK + _FAR * usual
        if abs(totals.mean() / mean - 1) > _SLACK + _ERRORS * widest / np.sqrt(len(totals)) / 2:
            self._stop(
                f"they have {amount(totals.mean())} parcels on average, and the fit expects {amount(mean)}",
                self._culprit(demand.mean(axis=0), self._mean, "the fit"),
            )
        low, high = np.quantile(totals, [0.1, 0.9])
        is_empty = high < mean / _FAR and usual < 1
        if len(totals) >= _FEWEST and ((high - low) / 2.56 > widest * mean or is_empty):
            self._stop(
                f"their totals run from {amount(totals.min())} to {amount(totals.max())} parcels, and the "
                f"history's from {amount(self._totals.min())} to {amount(self._totals.max())}",
                self._culprit(demand.max(axis=0), self._mean, "the fit"),
            )

    def _check_pairs(self, demand: Floats, grain: float) -> None:
        judged = (self._mean >= _BUSY * grain) & (self._past > 0) & np.isfinite(self._pair_spread)
        if not judged.any():
            return
        mean, usual = self._mean[judged], self._pair_spread[judged]
        # The mean distance from the fit's mean also shows draws that are nearly always 0.
        drawn = np.abs(demand[:, judged] / mean - 1).mean(axis=0)
        allowed = _SLACK + _FAR / 2 * np.sqrt(usual**2 + self._spread**2 + grain / mean)
        if (drawn > allowed).mean() > 0.5:
            self._stop(
                f"a pair's parcels typically vary by {np.median(drawn):.0%} from day to day, and by "
                f"{np.median(usual):.0%} in the history",
                self._culprit(demand.max(axis=0), self._mean, "the fit"),
            )

    def _check_travel(self, travel: Floats) -> None:
        if self._hours is None:
            return
        least, most = self._hours
        low, high = np.quantile(travel[:, self._timed], [0.25, 0.75], axis=0)
        if (off := np.maximum(high / most, ratio(least, low, np.inf))).max() > _FAR:
            arc = off.argmax()
            self._stop(
                f"half of the trips from {lane(self._network, *np.argwhere(self._timed)[arc])} take "
                f"{amount(low[arc])} to {amount(high[arc])} hours, and all of the history's "
                f"{amount(least[arc])} to {amount(most[arc])}",
                "The prior is distance / times.speed: check the units of all three.",
            )

    def _culprit(self, found: Floats, expected: Floats, source: str) -> str:
        origin, destination = place = divmod(int(np.abs(found - expected).argmax()), len(found))
        return (
            f"{lane(self._network, origin, destination)} is furthest off, with {amount(found[place])} for "
            f"{amount(expected[place])} in {source}: look at its rows first."
        )

    @staticmethod
    def _stop(finding: str, cause: str) -> NoReturn:
        raise InputError(
            f"The scenarios cannot be right: {finding}. {cause} To go on all the same, set "
            "posterior.guard = false."
        )
