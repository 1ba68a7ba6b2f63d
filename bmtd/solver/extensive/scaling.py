"""A well-scaled relaxation of a MIP, which a floating-point solver can be trusted with.

A solver's tolerances are absolute, so coefficients of very different size can make it cut off the optimum.
Here bounds are propagated, big Ms are tightened, rows and columns are scaled to size 1, and coefficients too
small to matter are moved into the sides. Each step can only let more in. What it lets in wrongly, the
evaluator finds out.
"""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats
from bmtd.formulation.matrices import Matrices
from bmtd.formulation.propagation import ROUNDING, Rows, propagate

NEGLIGIBLE = 1e-6  # a coefficient this small beside its row's largest is moved into the side
LARGEST_COST = 1e3  # of a column; it puts the solver's optimality tolerance ten digits below that
MOST_COUNTED = 1e5  # an integer that can be larger is treated as continuous
# The rows of limits, which a design may meet exactly, and which the evaluator checks again.
LIMITS = (
    *("cvar_limit", "cost_limit", "on_time_limit", "own_constraint", "service_chance", "hold_chance"),
    *("late_if_held", "past_promise_if_held", "over_if_past_limit"),
)
_ROOM = 1e-3  # left around a propagated bound, so that no solution lies on a knife's edge


@dataclass(frozen=True, eq=False)
class Scaled:
    """The relaxation, and the way back from it."""

    matrices: Matrices
    unit: float  # of its objective, in that of the original
    free: Bools  # (original column,): those that it kept
    size: Floats  # (column,): the unit of each
    fixed: Floats  # (original column,): the values of the others
    integer: Bools  # (original column,)

    def solution(self, values: Floats) -> Floats:
        """Return the original columns' values."""
        found = self.fixed.copy()
        found[self.free] = values * self.size
        return np.where(self.integer, found.round(), found)

    def bound(self, bound: float) -> float:
        """Return a bound in the original units, less what the solver's tolerance can amount to."""
        bound *= self.unit
        return bound - max(1e-6 * self.unit - 1e-8 * max(1.0, abs(bound)), 0.0)


def scale(given: Matrices, margin: float = 0.0) -> Scaled | None:
    """Return the relaxation, or None where the bounds alone show that there is no solution.

    Each scaled limit is moved out by `margin`. Without it, a design that meets one exactly has no room
    around it, and a solver's rounding can lose it.
    """
    rows = Rows(given.matrix, given.row_lower, given.row_upper)
    if (implied := propagate(rows, given.lower, given.upper, given.integer)) is None:
        return None
    room = np.where(given.integer, 0.0, _ROOM * _size(*implied))
    lower, upper = np.maximum(given.lower, implied[0] - room), np.minimum(given.upper, implied[1] + room)
    free = lower < upper
    fixed, lower, upper = np.where(free, 0.0, lower), lower[free], upper[free]
    integer = given.integer[free] & ~(_size(lower, upper) > MOST_COUNTED)
    size = np.where(integer | np.isinf(upper - lower), 1.0, _power_of_two(_size(lower, upper)))

    rows = _without(rows, fixed, free)
    if ((rows.lower > 0) | (rows.upper < 0))[_largest(rows.matrix) == 0].any():
        return None
    rows = _tightened(rows, lower, upper, integer & (lower == 0) & (upper == 1))
    lower, upper = lower / size, upper / size
    rows = _normalised(rows._replace(matrix=csr_array(rows.matrix * size)), lower, upper)
    margins = margin * ((rows.lower < rows.upper) & np.isin(given.row_names, LIMITS))
    kept = (np.diff(rows.matrix.indptr) > 0) & ~(np.isinf(rows.lower) & np.isinf(rows.upper))
    rows = Rows(csr_array(rows.matrix[kept]), (rows.lower - margins)[kept], (rows.upper + margins)[kept])
    names = tuple(compress(given.row_names, kept))
    cost, offset = given.objective[free] * size, given.offset + float(given.objective @ fixed)
    unit = float(_power_of_two(np.array(max(abs(cost).max(initial=0) / LARGEST_COST, abs(offset) / 1e12))))
    scaled = replace(given, matrix=rows.matrix, row_lower=rows.lower, row_upper=rows.upper, integer=integer)
    scaled = replace(scaled, objective=cost / unit, offset=offset / unit, lower=lower, upper=upper)
    return Scaled(replace(scaled, row_names=names), unit, free, size, fixed, given.integer)


def _without(rows: Rows, fixed: Floats, free: Bools) -> Rows:
    """Move the fixed columns into the sides."""
    taken, doubt = rows.matrix @ fixed, ROUNDING * (abs(rows.matrix) @ abs(fixed))
    matrix = csr_array(rows.matrix[:, free])
    # Where the rounding is far below the solver's tolerance, an equation stays one.
    doubt = np.where(doubt > 1e-9 * _largest(matrix), doubt, 0.0)
    return Rows(matrix, rows.lower - taken - doubt, rows.upper - taken + doubt)


def _tightened(rows: Rows, lower: Floats, upper: Floats, binary: Bools) -> Rows:
    """Free the rows that the bounds imply, and shrink each big M to the most that its row can miss by."""
    flipped = np.isinf(rows.upper)
    matrix = csr_array(rows.matrix * np.where(flipped, -1.0, 1.0)[:, None])
    low, high = np.where(flipped, -rows.upper, rows.lower), np.where(flipped, -rows.lower, rows.upper)
    matrix.eliminate_zeros()
    value, column = matrix.data, matrix.indices
    raising = binary[column] & (value > 0)
    others = np.where(raising, 0.0, value * np.where(value > 0, upper[column], lower[column]))
    # The side with all those binaries at 1. With just one of them there is no sum to round.
    rest, several = high - _sums(matrix, value * raising), _sums(matrix, raising) > 1
    rest += ROUNDING * several * _sums(matrix, value * raising)
    with np.errstate(invalid="ignore"):
        excess = _sums(matrix, others) - rest
    one_sided = np.isinf(low)
    redundant = one_sided & (np.isinf(high) | (excess <= 0))
    excess += ROUNDING * (_sums(matrix, abs(others)) + abs(rest))
    most = np.repeat(np.where(one_sided & ~redundant, excess, np.inf), np.diff(matrix.indptr))
    large = binary[column] & (abs(value) > 2 * most)
    matrix.data = np.where(large, np.copysign(most, value), value)
    high = np.where(_sums(matrix, large & raising) > 0, rest + _sums(matrix, matrix.data * raising), high)
    return Rows(matrix, low, np.where(redundant, np.inf, high))


def _normalised(rows: Rows, lower: Floats, upper: Floats) -> Rows:
    """Scale each row's largest coefficient to about 1, and relax its sides by the negligible ones."""
    factor = 1 / _power_of_two(_largest(rows.matrix))
    matrix, low, high = csr_array(rows.matrix * factor[:, None]), rows.lower * factor, rows.upper * factor
    small = (abs(matrix.data) < NEGLIGIBLE) & np.isfinite(upper - lower)[matrix.indices]
    ends = matrix.data * np.where(small, [lower[matrix.indices], upper[matrix.indices]], 0.0)
    low, high = low - _sums(matrix, ends.max(axis=0)), high - _sums(matrix, ends.min(axis=0))
    narrow = (low < high) & (high - low < 10 * NEGLIGIBLE)  # which a solver might take for an equation
    matrix.data[small] = 0.0
    matrix.eliminate_zeros()
    return Rows(matrix, low - narrow * 5 * NEGLIGIBLE, high + narrow * 5 * NEGLIGIBLE)


def _sums(matrix: csr_array, terms: NDArray[Any]) -> Floats:
    """Add up one term for each entry, by row."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(row, terms, minlength=matrix.shape[0]).astype(np.float64)


def _largest(matrix: csr_array) -> Floats:
    return abs(matrix).max(axis=1).toarray().ravel() if matrix.nnz else np.zeros(matrix.shape[0])


def _size(lower: Floats, upper: Floats) -> Floats:
    """Return the size of the larger finite bound."""
    return np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0)


def _power_of_two(sizes: Floats) -> Floats:
    """Return about these sizes, and 1 for 0. Scaling by them rounds nothing."""
    return np.where(sizes > 0, np.ldexp(0.5, np.frexp(sizes)[1]), 1.0)
