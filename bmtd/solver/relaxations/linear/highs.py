"""HiGHS's dual simplex method, driven with arrays."""

from typing import NamedTuple

import highspy
import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints

_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge would start anew at each solve
}
_STATUS = np.array([highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic], dtype=object)
PENALTY = 1e6  # for missing the rows by 1, where costs are at most 1e4 and coefficients at most 1


class Sparse(NamedTuple):
    """Rows lower ≤ a·x ≤ upper."""

    length: Ints  # (row,): its entries
    column: Ints  # (entry,)
    value: Floats
    lower: Floats
    upper: Floats


class Answer(NamedTuple):
    """What HiGHS claims. No bound rests on the claim: the duals are only multipliers to try."""

    x: Floats
    duals: Floats
    basic: Bools  # by column, then by row
    missed: bool  # x misses the rows


class Highs:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._set(name, value)

    def solve(
        self, cost: Floats, bounds: Floats, rows: Sparse, basic: Bools, cutoff: float, seconds: float
    ) -> Answer | None:
        """Minimise from a basis, up to the cutoff. Return None if HiGHS has no answer.

        One more column lets each row a·x ≥ b be missed at a penalty, so that there are always duals.
        """
        highs, count, width = self._highs, len(rows.length), len(cost)
        start = (np.cumsum(rows.length) - rows.length).astype(np.int32)
        passed = highs.passModel(
            *(width, count, len(rows.value), int(highspy.MatrixFormat.kRowwise), 1, 0.0, cost, *bounds),
            *(rows.lower, rows.upper, start, rows.column.astype(np.int32), rows.value),
            np.zeros(width, dtype=np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            return None
        elastic = np.flatnonzero(rows.upper == np.inf).astype(np.int32)
        highs.addCol(PENALTY, 0.0, np.inf, len(elastic), elastic, np.ones(len(elastic)))
        basis, status = highspy.HighsBasis(), _STATUS[basic.astype(np.int8)].tolist()
        basis.col_status, basis.row_status = [*status[:width], _STATUS[0]], status[width:]
        basis.alien = int(basic.sum()) != count
        highs.setBasis(basis)
        self._set("objective_bound", float(cutoff))
        self._set("time_limit", highs.getRunTime() + max(seconds, 0.01))  # it counts from the first run
        highs.run()
        solution = highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        if len(x) != width + 1 or len(duals) != count or not np.isfinite(x.sum() + duals.sum()):
            return None
        basic = np.arange(width + 1 + count) > width
        if highs.getNumNz():  # or HiGHS has no basis to ask for
            found, basic[:] = highs.getBasicVariables()[1], False
            basic[np.where(found >= 0, found, width - found)] = True
        return Answer(x[:-1], duals, np.delete(basic, width), bool(x[-1] > 1e-7))

    def _set(self, name: str, value: object) -> None:
        if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses the option {name} = {value!r}.")
