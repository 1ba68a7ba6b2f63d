"""HiGHS's dual simplex, driven with arrays."""

from dataclasses import dataclass
from typing import Literal

import highspy
import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.solver.branch_and_cut.rows import Rows

_BASIS = (highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic)
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "solver": "simplex",
    "presolve": "off",
    "simplex_scale_strategy": 0,
}


@dataclass(frozen=True)
class Answer:
    """What HiGHS claims. No bound rests on the claim: `duals` are only multipliers to try."""

    status: Literal["solved", "above cutoff", "infeasible"]
    x: Floats
    duals: Floats  # a ray where infeasible
    basic_columns: Bools
    basic_rows: Bools


class Simplex:
    def __init__(self) -> None:
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._set(name, value)

    def solve(
        self,
        objective: Floats,
        lower: Floats,
        upper: Floats,
        rows: Rows,
        basis: tuple[Bools, Bools] | None,
        cutoff: float,
        seconds: float,
    ) -> Answer | None:
        """Minimise, from a basis (columns, rows) if given. Return None if HiGHS has no answer."""
        highs, status = self._highs, highspy.HighsModelStatus
        passed = highs.passModel(
            *(len(objective), len(rows), len(rows.value), int(highspy.MatrixFormat.kRowwise), 1, 0.0),
            *(objective, lower, upper, rows.lower, rows.upper),
            *(rows.start[:-1].astype(np.int32), rows.index.astype(np.int32), rows.value),
            np.zeros(len(objective), dtype=np.int32),
        )
        if passed == highspy.HighsStatus.kError:
            return None
        if basis is not None:
            start = highspy.HighsBasis()
            start.col_status, start.row_status = (
                [_BASIS[basic] for basic in part.tolist()] for part in basis
            )
            start.alien = sum(int(part.sum()) for part in basis) != len(rows)
            highs.setBasis(start)
        self._set("objective_bound", float(cutoff))
        self._set("time_limit", highs.getRunTime() + max(seconds, 0.01))  # it counts from the first run
        highs.run()
        ending = highs.getModelStatus()
        if ending not in (status.kOptimal, status.kObjectiveBound, status.kInfeasible):
            return None
        solution = highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        if ending == status.kInfeasible:
            _, exists, ray = highs.getDualRay()
            ray = np.array(ray) if exists else np.zeros(len(rows))
            return Answer("infeasible", x, ray, np.zeros(len(objective), bool), np.ones(len(rows), bool))
        basic_columns, basic_rows = np.zeros(len(objective), bool), np.zeros(len(rows), bool)
        if len(rows.value):
            basic = highs.getBasicVariables()[1]
            basic_columns[basic[basic >= 0]] = basic_rows[-1 - basic[basic < 0]] = True
        else:
            basic_rows[:] = True
        if (
            len(x) != len(objective)
            or len(duals) != len(rows)
            or not np.isfinite([*x[:1], x.sum(), duals.sum()]).all()
        ):
            return None
        return Answer(
            "solved" if ending == status.kOptimal else "above cutoff", x, duals, basic_columns, basic_rows
        )

    def _set(self, name: str, value: object) -> None:
        if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refuses the option {name} = {value!r}.")
