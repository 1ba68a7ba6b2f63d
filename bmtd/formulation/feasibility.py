"""Whether a small system of linear rows has a solution, with whole numbers where they are asked for."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats
from bmtd.core.errors import InputError
from bmtd.formulation.propagation import Rows, propagate

_SECONDS = 20.0
_TOLERANCE = 1e-9  # of a row, relative to the sum of its terms' sizes


class Domain(NamedTuple):
    """The values that variables may take."""

    lower: Floats
    upper: Floats
    integer: Bools


def has_solution(rows: Rows, domain: Domain) -> bool:
    """Decide it by propagation and HiGHS. No row may be empty.

    Beside a big M, a solver's tolerance lets a row be missed. So its solution is rounded and checked, and
    the search branches on an integer of a row that fails.
    """
    integer, sizes, waiting = domain.integer, abs(rows.matrix), [domain[:2]]
    while waiting:
        lower, upper = waiting.pop()
        if (lower > upper).any() or (implied := propagate(rows, lower, upper, integer)) is None:
            continue
        lower, upper = implied
        if not _missed(rows, sizes, np.clip(0.0, lower, upper)).any():
            return True
        if (point := _solution(rows, sizes, Domain(lower, upper, integer))) is None:
            continue
        suspects = integer & (lower < upper) & (_missed(rows, sizes, point) @ sizes > 0)
        if not suspects.any():
            return True
        one, value = np.arange(len(point)) == suspects.argmax(), point[suspects.argmax()]
        waiting.append((lower, np.where(one, value - 1, upper)))
        waiting.append((np.where(one, value + 1, lower), upper))
        waiting.append((np.where(one, value, lower), np.where(one, value, upper)))
    return False


def _missed(rows: Rows, sizes: csr_array, point: Floats) -> Bools:
    total, room = rows.matrix @ point, _TOLERANCE * (sizes @ abs(point))
    return (total < rows.lower - room) | (total > rows.upper + room)


def _solution(rows: Rows, sizes: csr_array, domain: Domain) -> Floats | None:
    # SciPy's HiGHS shares no state with highspy's, which may be in the middle of a run.
    from scipy.optimize import Bounds, LinearConstraint, milp

    ends = (each.reduceat(sizes.data, sizes.indptr[:-1]) for each in (np.minimum, np.maximum))
    factor = 1 / np.sqrt(np.multiply(*ends))
    scaled = LinearConstraint(rows.matrix * factor[:, None], rows.lower * factor, rows.upper * factor)
    found = milp(
        np.zeros(len(domain.lower)),
        constraints=scaled,
        integrality=domain.integer.astype(np.int64),
        bounds=Bounds(domain.lower, domain.upper),
        options={"presolve": False, "time_limit": _SECONDS},
    )
    if found.x is not None:
        return np.clip(np.where(domain.integer, found.x.round(), found.x), domain.lower, domain.upper)
    if found.status == 2:
        return None
    raise InputError(
        f"Own constraints: HiGHS could not tell whether a design meets them. {found.message} "
        "Give your variables bounds, or use bmtd.build_model and bmtd.solve_model."
    )
