"""Which hubs open in a relaxation that gives each hub a value, and each number of hubs a lower bound."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints


class Opening(NamedTuple):
    """A design scores at least `base`, plus the values of its hubs, plus the lower bound of their number."""

    base: float
    value: Floats  # (hub,); inf where it cannot open
    is_open: Bools  # (hub,): it must open
    by_count: Floats  # for 0, 1, 2, … open hubs; inf where that number is not allowed

    def best(self) -> tuple[float, Bools]:
        """Return the bound, and the hubs that open for it."""
        ranked, first = self.ranked(), int(self.is_open.sum())
        totals = (np.append(0.0, self.value[ranked].cumsum()) + self.by_count)[first:]
        opened = np.zeros(len(ranked), dtype=bool)
        opened[ranked[: first + totals.argmin()]] = True
        return self.base + float(totals.min()), opened

    def forced(self) -> tuple[Floats, Floats]:
        """Return two arrays (hub,): the bound where that hub is closed, and where it is open."""
        ranked, first = self.ranked(), int(self.is_open.sum())
        value, places = self.value[ranked], np.arange(len(ranked))
        others = np.where(places < places[:, None], value, np.append(value[1:], 0.0))[:, :-1]
        sums = np.column_stack([np.zeros(len(value)), others.cumsum(axis=1)])  # of 0, 1, 2, … others
        sums[places < (first - (places < first))[:, None]] = np.inf
        closed = np.where(places < first, np.inf, (sums + self.by_count[:-1]).min(axis=1))
        opened = value + (sums + self.by_count[1:]).min(axis=1)
        return self.base + closed[ranked.argsort()], self.base + opened[ranked.argsort()]

    def ranked(self) -> Ints:
        """Return the hubs in the order in which they open."""
        return np.argsort(np.where(self.is_open, -np.inf, self.value), kind="stable")
