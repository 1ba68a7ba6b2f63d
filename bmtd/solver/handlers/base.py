"""What every handler does. Each rule keeps all designs of the node that score below the cutoff."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.handlers.cuts import Cuts
from bmtd.solver.handlers.domain import Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.search.branching import Split


@dataclass(frozen=True)
class HandlerParams:
    tail_groups: int = 24  # cuts of a family in a round, at most
    late_groups: int = 30
    overrun_groups: int = 16
    promise_groups: int = 4
    singles: int = 8  # and so many for one scenario each, where other rows may treat the scenarios unalike
    critical: int = 8  # pairs that a scenario's staircase is built from; any would be valid
    tail_cover: float = 1.35  # the cuts for the CVaR cover so many times the tail,
    tail_candidates: float = 2.2  # out of so many
    load_passes: int = 3  # over the multipliers that bound the loads
    load_cuts: int = 2  # for each hub and side, besides the one on the mean
    pair_factor: float = 8.0  # times what the binding rows charge a split pair: what fixing it gains
    narrow: float = 2e-3  # an interval of this relative width is split no further
    edge: float = 0.3  # of an interval: it is split no nearer to its ends
    width: float = 0.5  # of the gap is put down to a wide utilisation, whatever the solution shows


class Budget(NamedTuple):
    """Moving a column off its best value adds its reduced cost to a proven bound.

    All such moves together must stay within the gap, which lies between that bound and the cutoff.
    """

    reduced: Floats  # (column,); a route's counts from its pair's best, and is inf where it is ruled out
    gap: float


class Handler:
    """The default of each step is to do nothing."""

    params = HandlerParams()

    def __init__(self, data: Data) -> None:
        self.data, self.program = data, data.program

    def apply(self, domain: Domain, decision: Decision) -> None:
        """Narrow the domain by a decision, if that is of a kind that this handler makes."""

    def propagate(self, domain: Domain, budget: Budget) -> bool:
        """Narrow the domain. Return False if no design is left."""
        return True

    def separate(self, point: Point) -> Iterator[Cuts]:
        """Yield cuts that are tight at the point, and valid in its domain."""
        return iter(())

    def worth(self, point: Point, price: Floats) -> float:
        """Return the least that those cuts make the point pay, at prices by column. It only steers."""
        return 0.0

    def splits(self, point: Point, price: Floats) -> Iterator[Split]:
        return iter(())


def flag_splits(family: str, domain: Domain, columns: Ints, value: Floats, price: Floats) -> Iterator[Split]:
    """Split the flags of which the cuts leave most unpaid. `value` is what the cuts ask of each."""
    share = np.clip(value, 0, 1) * (domain.lower[columns] < domain.upper[columns])
    doubt = price[columns] * np.minimum(2 * share, 1) * (1 - share)
    for place in np.argsort(-doubt)[:3].tolist():
        yield Split(family, float(doubt[place]), Decision(Kind.VARIABLE, int(columns[place]), 0, 0.0, 1))
