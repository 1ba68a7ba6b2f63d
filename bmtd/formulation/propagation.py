"""Bound propagation on linear rows (Savelsbergh 1994), rounded outwards so that no solution is lost."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats

ROUNDING = 1e-12  # of a sum, relative to the sum of its terms' sizes
_PASSES = 12


class Rows(NamedTuple):
    """lower ≤ matrix·x ≤ upper."""

    matrix: csr_array
    lower: Floats
    upper: Floats


def propagate(rows: Rows, lower: Floats, upper: Floats, integer: Bools) -> tuple[Floats, Floats] | None:
    """Return tighter bounds on x that the rows imply, or None if nothing meets them.

    In a row Σ a·x ≤ b, no term is above b less the least that the others can be.
    """
    entries, count = rows.matrix.tocoo(), len(rows.upper)
    side = np.concatenate([rows.upper, -rows.lower])
    row, column = np.concatenate([entries.row, entries.row + count]), np.tile(entries.col, 2)
    value = np.concatenate([entries.data, -entries.data])
    kept = np.isfinite(side[row]) & (value != 0)
    row, column, value, rises = row[kept], column[kept], value[kept], value[kept] > 0

    def by_row(terms: Floats | Bools) -> Floats:
        return np.bincount(row, terms, minlength=len(side)).astype(np.float64)

    for _ in range(_PASSES):
        least = value * np.where(rises, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0.0
        slack, unbounded = side - by_row(least) + ROUNDING * (by_row(abs(least)) + abs(side)), by_row(endless)
        if ((slack < 0) & (unbounded == 0)).any():
            return None
        with np.errstate(over="ignore"):
            limit = np.where(unbounded[row] > endless, np.inf, slack[row] + least) / value
        low, high = lower.copy(), upper.copy()
        np.minimum.at(high, column[rises], limit[rises])
        np.maximum.at(low, column[~rises], limit[~rises])
        low, high = (
            np.where(integer, np.ceil(low - 1e-6), low),
            np.where(integer, np.floor(high + 1e-6), high),
        )
        if (low > high)[integer].any():
            return None
        low, high = np.minimum(low, high), np.maximum(low, high)  # the next pass tells a true crossing
        gained = high - low < 0.9 * (upper - lower)
        gained |= (np.isinf(lower) != np.isinf(low)) | (np.isinf(upper) != np.isinf(high))
        lower, upper = low, high
        if not gained.any():
            break
    return lower, upper
