"""Which hub set to look at next: a ridge regression on those that were looked at already."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.search.pool import Hubs

RIDGE = 1.0  # the variance of a hub set's own effect, over that of a hub's


class HubRanking:
    """A score is about the linear terms, plus an effect of each hub for the time terms that they miss."""

    def __init__(self, candidates: Sequence[int], linear: Callable[[Hubs], float]) -> None:
        self._candidates, self._linear = candidates, lru_cache(4096)(linear)

    def best(self, rivals: Sequence[Hubs], scores: Mapping[Hubs, float]) -> Hubs:
        """Return the rival with the best prospects, given the scores on other hub sets."""
        expected = np.array([self._linear(hubs) for hubs in rivals])
        if known := [hubs for hubs, score in scores.items() if hubs and score < np.inf]:
            found = np.array([scores[hubs] for hubs in known])
            # How bad the bad ones are says little about the good ones.
            missed = found.clip(max=np.median(found)) - [self._linear(hubs) for hubs in known]
            seen = self._features(known)
            seen -= seen.mean(axis=0)
            effects = np.linalg.solve(seen.T @ seen + RIDGE * np.eye(seen.shape[1]), seen.T @ missed)
            expected += self._features(rivals) @ effects
        return rivals[int(expected.argmin())]

    def _features(self, sets: Sequence[Hubs]) -> Floats:
        return np.array([[*(hub in hubs for hub in self._candidates), 2.0 * len(hubs)] for hubs in sets])
