"""Pseudocost branching (Bénichou et al. 1971). The two sides of a split hold all its designs.

A relaxation proposes splits, each with an estimate of the weakness that it removes. A pseudocost is what such
splits have gained so far, relative to their estimates.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.formulation.routes import RouteTable
from bmtd.solver.nodes import Decision, Kind


@dataclass(frozen=True)
class BranchingParams:
    prior: float = 0.6  # the pseudocost of a family that has not been tried
    most_gain: float = 2.5  # times its estimate: what a pseudocost learns from one split
    lopsided: float = 0.1  # the weight of a split's better side in its merit
    family_memory: float = 0.99  # what an observation keeps of its weight at the next one
    object_memory: float = 0.9
    futile: float = 0.02  # a split is futile if it closes less than this share of the gap
    most_futile: float = 4


class Split(NamedTuple):
    family: str  # such splits gain alike
    estimate: float  # of what it adds to the bound
    decision: Decision  # the side to search first; see `halved` for one on routes


class Futility(NamedTuple):
    """An interval can be halved for ever without ruling out a design. So a path gives up on that."""

    bound: float = -np.inf  # of its last node
    futile: float = 0.0  # its futile splits of an interval, less half of one for each other split

    @property
    def given_up(self) -> bool:
        return self.futile >= Pseudocosts.params.most_futile

    def after(self, interval: bool, bound: float, gap: float) -> "Futility":
        futile = interval and bound - self.bound < Pseudocosts.params.futile * gap
        return Futility(bound, max(self.futile + futile - 0.5 * (not interval), 0.0))


class Pseudocosts:
    """A family has a pseudocost for each side. That is the prior for each of its objects' own."""

    params = BranchingParams()

    def __init__(self) -> None:
        self._sums: dict[Hashable, tuple[float, float]] = {}  # of the ratios, and of their weights

    def choose(self, splits: Iterable[Split], gap: float) -> Split:
        return max(splits, key=lambda split: self._merit(split, gap))

    def learn(self, split: Split, side: int, gain: float) -> None:
        if split.estimate > 0:
            params, ratio = self.params, gain / split.estimate
            memories = params.family_memory, params.object_memory
            for key, memory in zip(_keys(split, side), memories, strict=True):
                total, weight = self._sums.get(key, (0.0, 0.0))
                self._sums[key] = memory * total + min(ratio, params.most_gain), memory * weight + 1

    def _merit(self, split: Split, gap: float) -> float:
        gains = []
        for side in (0, 1):
            ratio = self.params.prior
            for key in _keys(split, side):
                total, weight = self._sums.get(key, (0.0, 0.0))
                ratio = (ratio + total) / (1 + weight)
            gains.append(min(ratio * split.estimate, gap))
        return (1 - self.params.lopsided) * min(gains) + self.params.lopsided * max(gains)


def route_traits(table: RouteTable) -> Bools:
    """Return (trait, route): it is direct, passes a hub, starts at a hub or ends at a hub."""
    hubs = np.arange(len(table.hubs))[:, None]
    return np.vstack([table.first < 0, table.through.T, table.first == hubs, table.last == hubs])


def of_pair(family: str, estimate: float, pair: int) -> Split:
    return Split(family, estimate, Decision(Kind.ROUTES, pair, 0, 0.0, 0))


def halved(split: Split, traits: Bools, allowed: Floats, shares: Floats) -> Split:
    """Complete a split of a pair by the trait that halves its shares best. The side with more goes first."""
    if split.decision.kind != Kind.ROUTES:
        return split
    allowed, shares = allowed[split.decision.i], shares[split.decision.i]
    sizes, shares, count = traits @ allowed, traits @ (shares * allowed), allowed.sum()
    imbalance = np.nan_to_num(np.abs(shares - 0.5)) + 1e-3 * np.abs(sizes / count - 0.5)
    trait = int(np.where((sizes > 0) & (sizes < count), imbalance, np.inf).argmin())
    return split._replace(decision=split.decision._replace(j=trait, side=int(shares[trait] > 0.5)))


def _keys(split: Split, side: int) -> tuple[Hashable, Hashable]:
    kind, i, j, _, first = split.decision
    if kind == Kind.ROUTES:  # which side has the trait means nothing, but which is the likely one does
        side, j = side != first, 0
    return (split.family, side), (split.family, side, i, j)
