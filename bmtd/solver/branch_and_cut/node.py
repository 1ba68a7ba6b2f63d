"""A part of a region that is still to be searched."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.branch_and_cut.rows import Rows


@dataclass(frozen=True)
class Region:
    """The designs of a topology that open exactly these hubs and use only these routes."""

    topology: Topology
    hubs: tuple[int, ...]
    routes: bytes  # packed bits, (pair, route)

    @classmethod
    def of(cls, topology: Topology, hubs: tuple[int, ...], allowed: Bools) -> "Region":
        return cls(topology, hubs, np.packbits(allowed).tobytes())

    def allowed(self, pairs: int) -> Bools:
        routes = 1 + len(self.hubs) ** 2
        bits = np.unpackbits(np.frombuffer(self.routes, dtype=np.uint8), count=pairs * routes)
        return bits.reshape(pairs, routes).astype(bool)


class Decision(NamedTuple):
    """One side of a branching, on something other than binary columns: low ≤ the quantity ≤ high."""

    quantity: Literal["utilisation", "overrun", "late", "value_at_risk"]
    scenario: int  # for a utilisation, which is load / capacity here, one past the last means the mean
    hub: int
    low: float
    high: float


class Origin(NamedTuple):
    """The branching that made a node, kept to learn what such branchings gain."""

    key: tuple[Any, ...]
    side: int
    estimate: float
    bound: float


@dataclass(frozen=True)
class WarmStart:
    """What a parent leaves its children to start from. It only saves time, and may be dropped."""

    cuts: Rows
    tight: Ints  # the rows outside the basis: the model's, then the cuts
    basic: Ints  # columns
    promising: NDArray[np.uint8]  # packed bits: the columns that the LP should start with
    level_low: Floats
    level_high: Floats
    support: Ints  # with `values`: the nonzero columns of the parent's best point
    values: Floats

    def centre(self, columns: int) -> Floats:
        x = np.zeros(columns)
        x[self.support] = self.values
        return x

    @property
    def nbytes(self) -> int:
        arrays = (
            self.tight,
            self.basic,
            self.promising,
            self.level_low,
            self.level_high,
            self.support,
            self.values,
        )
        return self.cuts.nbytes + sum(array.nbytes for array in arrays)


@dataclass(frozen=True)
class Node:
    """The designs of a region that agree with some fixed binaries and decisions."""

    bound: float
    region: Region
    fixed: NDArray[np.uint8] | None = None  # packed bits (2, column): fixed to 0, fixed to 1
    decisions: tuple[Decision, ...] = ()
    origin: Origin | None = None
    warm: WarmStart | None = None
