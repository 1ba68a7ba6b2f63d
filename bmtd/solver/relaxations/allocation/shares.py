"""What a hub must sort under single allocation, given only its nodes' share of all parcels' ends.

With A the demand plus its transpose, a cluster's load is its row sums of A less half of its block of A. The
second eigenvalue λ of A, scaled by the row sums, bounds that block (Donath and Hoffman). So a cluster with
the share s of the ends sorts at least (2 − λ) · s − (1 − λ) · s² of the scenario's demand.
"""

from weakref import WeakKeyDictionary

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import Pairs

MARGIN = 1e-9  # on shares and eigenvalues, for rounding


class Shares:
    def __init__(self, pairs: Pairs) -> None:
        size, count = len(pairs.index), pairs.demand.shape[1] - 1
        self.total = pairs.total[:-1]
        self.of_node = np.zeros((size, count))  # all 0 in a scenario without demand
        self.locality = np.zeros(count)  # λ
        step = max(1, 2**20 // size**2)
        for first in range(0, count, step):
            some = slice(first, min(first + step, count))
            flow = np.zeros((some.stop - first, size, size))
            total = np.where(self.total[some] > 0, self.total[some], 1.0)
            flow[:, pairs.origin, pairs.destination] = (pairs.demand[:, some] / total).T / 2
            flow = flow + flow.transpose(0, 2, 1)
            self.of_node[:, some] = (ends := flow.sum(axis=2)).T
            root = np.sqrt(np.where(ends > 0, ends, 1.0))
            second = np.linalg.eigvalsh(flow / root[:, None] / root[:, :, None])[:, -min(2, size)]
            self.locality[some] = np.clip(second + MARGIN, 0.0, 1.0)

    def least_load(self, share: Floats) -> Floats:
        """Return (..., scenario) for shares with those axes."""
        share = np.clip(share - MARGIN, 0.0, 1.0)
        return self.total * share * (2 - self.locality - (1 - self.locality) * share)

    def most_share(self, load: Floats) -> Floats:
        """Return (..., scenario): the largest share that can have no more than this load."""
        part = np.where(load < self.total, load / np.where(self.total > 0, self.total, 1.0), 1.0)
        slope = 2 - self.locality
        root = np.sqrt(np.maximum(slope**2 - 4 * (1 - self.locality) * part, 0.0))
        return np.where(part < 1 - 1e-6, 2 * part / (slope + root), 1.0) + MARGIN

    def least_share(self, mean: float) -> Floats:
        """Return (scenario,): the least share of any nodes whose mean share over the scenarios is this."""
        means = self.of_node.mean(axis=1, keepdims=True)
        means = means / (means.sum() or 1.0)
        ratio = self.of_node / np.where(means > 0, means, 1.0)
        order = np.argsort(ratio, axis=0)
        ranked = means[order, 0]
        taken = np.clip(mean - (ranked.cumsum(axis=0) - ranked), 0.0, ranked)
        return (taken * np.take_along_axis(ratio, order, axis=0)).sum(axis=0)


_known: WeakKeyDictionary[Pairs, Shares] = WeakKeyDictionary()


def shares_of(pairs: Pairs) -> Shares:
    if pairs not in _known:
        _known[pairs] = Shares(pairs)
    return _known[pairs]
