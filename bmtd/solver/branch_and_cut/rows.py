"""Sparse linear rows, and the loops over them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.jit import kernel


@dataclass(frozen=True)
class Rows:
    """lower ≤ matrix · x ≤ upper, in compressed sparse row form."""

    start: Ints
    index: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, matrix: Any, lower: Floats, upper: Floats) -> "Rows":
        """Wrap a SciPy CSR matrix."""
        start, index = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return cls(start, index, matrix.data.astype(np.float64), lower, upper)

    @classmethod
    def at_least(cls, row: Ints, column: Ints, value: Floats, lower: Floats) -> "Rows":
        """Build rows ≥ lower from entries in any order. Entries in the same place add up."""
        width = int(column.max(initial=0)) + 1
        places, which = np.unique(row * width + column, return_inverse=True)
        start = np.searchsorted(places, np.arange(len(lower) + 1) * width)
        sums = np.bincount(which, value, len(places)).astype(np.float64)
        return cls(start, places % width, sums, lower, np.full(len(lower), np.inf))

    def __len__(self) -> int:
        return len(self.lower)

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(
            np.concatenate([self.start, other.start[1:] + self.start[-1]]),
            np.concatenate([self.index, other.index]),
            np.concatenate([self.value, other.value]),
            np.concatenate([self.lower, other.lower]),
            np.concatenate([self.upper, other.upper]),
        )

    @property
    def nbytes(self) -> int:
        return 16 * len(self.value) + 24 * len(self)

    def take(self, chosen: Ints) -> "Rows":
        sizes = self.start[chosen + 1] - self.start[chosen]
        start = np.concatenate([[0], np.cumsum(sizes)])
        entries = np.repeat(self.start[chosen] - start[:-1], sizes) + np.arange(start[-1])
        return Rows(start, self.index[entries], self.value[entries], self.lower[chosen], self.upper[chosen])

    def violation(self, x: Floats) -> Floats:
        """Return by how much x breaks each row; negative where it has room."""
        sums = np.zeros(len(self))
        _multiply(self.start, self.index, self.value, x, sums, False)
        return np.maximum(self.lower - sums, sums - self.upper)

    def combined(self, weights: Floats, width: int) -> Floats:
        """Return the weighted sum of the rows' left sides."""
        sums = np.zeros(width)
        _multiply(self.start, self.index, self.value, weights, sums, True)
        return sums

    def propagate(self, lower: Floats, upper: Floats, binary: Bools) -> bool:
        """Fix, in place, the binaries that a row leaves no choice. Return False if a row cannot hold."""
        return _propagate(self.start, self.index, self.value, self.lower, self.upper, lower, upper, binary)


@kernel
def _multiply(start: Ints, index: Ints, value: Floats, x: Floats, sums: Floats, transposed: bool) -> None:
    for row in range(len(start) - 1):
        if not transposed:
            for entry in range(start[row], start[row + 1]):
                sums[row] += value[entry] * x[index[entry]]
        elif x[row] != 0.0:
            for entry in range(start[row], start[row + 1]):
                sums[index[entry]] += value[entry] * x[row]


@kernel
def _propagate(
    start: Ints,
    index: Ints,
    value: Floats,
    row_lower: Floats,
    row_upper: Floats,
    lower: Floats,
    upper: Floats,
    binary: Bools,
) -> bool:
    changed = True
    while changed:
        changed = False
        for row in range(len(start) - 1):
            least = most = 0.0
            for entry in range(start[row], start[row + 1]):
                a, column = value[entry], index[entry]
                least += a * (lower[column] if a > 0 else upper[column])
                most += a * (upper[column] if a > 0 else lower[column])
            rise, fall = row_upper[row] - least + 1e-9, most - row_lower[row] + 1e-9
            if rise < 0 or fall < 0:
                return False
            for entry in range(start[row], start[row + 1]):
                a, column = value[entry], index[entry]
                if binary[column] and lower[column] < upper[column] and (abs(a) > rise or abs(a) > fall):
                    if (abs(a) > rise) == (a > 0):
                        upper[column] = lower[column]
                    else:
                        lower[column] = upper[column]
                    changed = True
    return True


@kernel
def restrict(
    start: Ints,
    index: Ints,
    value: Floats,
    chosen: Ints,
    place: Ints,
    fixed: Floats,
    pairs: Ints,
    through: Bools,
    demand: Floats,
    ratio: Floats,
    means: int,
    out_start: Ints,
    out_index: Ints,
    out_value: Floats,
    shift: Floats,
    by_pair: Floats,
    dense: Floats,
    by_hub: Floats,
) -> None:
    """Write the chosen rows over the LP's columns alone, with each load column spelt out as routes.

    `place` is each model column's position in the LP or −1, and `fixed` what the columns outside add to
    any column. `pairs` and `through` describe the LP's leading columns, which are its routes.
    A scenario with a `ratio` ≥ 0 is not spelt out: that multiple of the mean load stands in for its load,
    and the mean loads are the LP's columns from `means` on.
    `by_pair`, (hub, pair), `dense`, one per route, and `by_hub` are zeros to work in.
    """
    hubs, count = through.shape[1], 0
    for out in range(len(chosen)):
        row, spelt = chosen[out], False
        for entry in range(start[row], start[row + 1]):
            shift[out] += value[entry] * fixed[index[entry]]
            if index[entry] >= len(place):
                scenario, hub = divmod(index[entry] - len(place), hubs)
                if ratio[scenario] >= 0:
                    by_hub[hub] += value[entry] * ratio[scenario]
                    continue
                spelt = True
                for j in range(len(pairs)):
                    if j == 0 or pairs[j] != pairs[j - 1]:
                        by_pair[hub, pairs[j]] += value[entry] * demand[pairs[j], scenario]
        for entry in range(start[row], start[row + 1]):
            j = place[index[entry]] if index[entry] < len(place) else -1
            if spelt and 0 <= j < len(pairs):
                dense[j] = value[entry]
            elif j >= 0:
                out_index[count], out_value[count] = j, value[entry]
                count += 1
        if spelt:
            for j in range(len(pairs)):
                total = dense[j]
                for hub in range(hubs):
                    total += by_pair[hub, pairs[j]] * through[j, hub]
                dense[j] = 0.0
                if total != 0.0:
                    out_index[count], out_value[count] = j, total
                    count += 1
            for j in range(len(pairs)):
                for hub in range(hubs):
                    by_pair[hub, pairs[j]] = 0.0
        for hub in range(hubs):
            if by_hub[hub] != 0.0:
                out_index[count], out_value[count], by_hub[hub] = means + hub, by_hub[hub], 0.0
                count += 1
        out_start[out + 1] = count
