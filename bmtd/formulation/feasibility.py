"""The best solution of a small system of linear rows, with whole numbers where they are asked for."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats
from bmtd.core.errors import InputError
from bmtd.formulation.propagation import Rows, propagate

_SECONDS = 20.0
_LARGEST_PRICE = 1e4  # it puts the solver's optimality tolerance eleven digits below the largest
_MARGIN = 1e-6  # relative; more than the solver's tolerances can add to a least value
_TOLERANCE = 1e-9  # of a row, relative to the sum of its terms' sizes


class Domain(NamedTuple):
    """The values that variables may take."""

    lower: Floats
    upper: Floats
    integer: Bools


def best_solution(rows: Rows, domain: Domain, price: Floats) -> Floats | None:
    """Return a solution with the least price·x, by propagation and HiGHS; None if there is none.

    Beside a big M, a solver's tolerance lets a row be missed. So its solution is rounded and checked, and
    the search branches on an integer of a row that fails.
    """
    integer, sizes, waiting, best = domain.integer, abs(rows.matrix), [domain[:2]], None
    while waiting and (best is None or price.any()):
        lower, upper = waiting.pop()
        if (lower > upper).any() or (implied := propagate(rows, lower, upper, integer)) is None:
            continue
        lower, upper = implied
        cheapest = np.where(price > 0, lower, np.where(price < 0, upper, np.clip(0.0, lower, upper)))
        will_do = np.isfinite(cheapest).all() and not _missed(rows, sizes, cheapest).any()
        point = cheapest if will_do else _solution(rows, Domain(lower, upper, integer), price)
        if point is None or (best is not None and price @ point >= price @ best):
            continue
        suspects = integer & (lower < upper) & (_missed(rows, sizes, point) @ sizes > 0)
        if not suspects.any():
            best = point
            continue
        one, value = np.arange(len(point)) == suspects.argmax(), point[suspects.argmax()]
        waiting.append((lower, np.where(one, value - 1, upper)))
        waiting.append((np.where(one, value + 1, lower), upper))
        waiting.append((np.where(one, value, lower), np.where(one, value, upper)))
    return best


def lower_bound(rows: Rows, lower: Floats, upper: Floats, price: Floats) -> float:
    """Return a number that price·x is not below at any solution; −inf if none is known."""
    used = price != 0
    if math.isfinite(by_bounds := float(price[used] @ np.where(price > 0, lower, upper)[used])):
        return by_bounds
    found = _run_highs(rows, Domain(lower, upper, np.zeros(len(price), dtype=bool)), price)
    if found.status != 0:
        return -math.inf
    return float(price @ found.x) - _MARGIN * max(1.0, float(abs(price) @ abs(found.x)))


def _missed(rows: Rows, sizes: csr_array, point: Floats) -> Bools:
    total, room = rows.matrix @ point, _TOLERANCE * (sizes @ abs(point))
    return (total < rows.lower - room) | (total > rows.upper + room)


def _solution(rows: Rows, domain: Domain, price: Floats) -> Floats | None:
    found = _run_highs(rows, domain, price)
    if found.status == 0:
        return np.clip(np.where(domain.integer, found.x.round(), found.x), domain.lower, domain.upper)
    if found.status == 2:
        return None
    if "unbounded" in found.message.lower() and price.any():
        if _solution(rows, domain, 0 * price) is None:
            return None
        raise InputError(
            '"extra_score" has no least value: your variables can lower it without end. Bound them.'
        )
    raise InputError(
        f"Own constraints: HiGHS could not tell whether a design meets them. {found.message} "
        "Give your variables bounds, or use bmtd.build_model and bmtd.solve_model."
    )


def _run_highs(rows: Rows, domain: Domain, price: Floats) -> Any:
    # SciPy's HiGHS shares no state with highspy's, which may be in the middle of a run.
    from scipy.optimize import Bounds, LinearConstraint, milp

    kept = np.flatnonzero(np.diff(rows.matrix.indptr))
    matrix, scaled = csr_array(rows.matrix[kept]), []
    if kept.size:
        ends = (each.reduceat(abs(matrix.data), matrix.indptr[:-1]) for each in (np.minimum, np.maximum))
        factor = 1 / np.sqrt(np.multiply(*ends))
        scaled = [
            LinearConstraint(matrix * factor[:, None], rows.lower[kept] * factor, rows.upper[kept] * factor)
        ]
    price = np.where(domain.lower < domain.upper, price, 0.0)
    return milp(
        price * _LARGEST_PRICE / (abs(price).max(initial=0.0) or 1.0),
        constraints=scaled,
        integrality=domain.integer.astype(np.int64),
        bounds=Bounds(domain.lower, domain.upper),
        options={"presolve": False, "time_limit": _SECONDS, "mip_rel_gap": 0.0},
    )
