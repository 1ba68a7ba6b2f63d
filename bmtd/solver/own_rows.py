"""A user's own constraints on one hub set, as rows that the linear program and the annealer can take.

They are a relaxation: a row is left out where an unbounded variable of the user's could always meet it,
and where it speaks of single scenarios or of vehicles. The evaluator has the last word on every design.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from bmtd.core.arrays import Floats
from bmtd.formulation.feasibility import Domain
from bmtd.formulation.own_constraints import hub_rows
from bmtd.formulation.propagation import Rows, propagate
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.terms import added_terms

SLACK = 1e-8  # relative to a row's terms: more than the evaluator allows for rounding


class OwnRows(NamedTuple):
    """The sum of each matrix times its variables is at least `least`. Columns are flattened axes."""

    least: Floats  # (row,)
    level: csr_array  # (hub, level): the hub has just this level
    spoke: csr_array  # (node, hub)
    hub_link: csr_array  # (first hub, last hub)
    route: csr_array  # (pair, route), with emission
    expected_cost: csr_array  # (1,)
    own: csr_array  # (variable,)
    domain: Domain  # of those variables, with finite bounds


def own_rows(table: RouteTable, levels: int) -> OwnRows:
    """Return the rows of a problem that has own constraints, with so many levels for each hub."""
    given = hub_rows(table)
    assert given is not None
    count, hubs = len(given.lower), len(table.hubs)
    level = given.level if given.level.shape[1] == hubs * levels else csr_array((count, hubs * levels))
    route = given.route + csr_array(given.emission[:, None]) @ csr_array(table.emission.reshape(1, -1))
    parts = [level, given.spoke, given.hub_link, route, csr_array(given.expected_cost[:, None]), given.own]
    ends = np.cumsum([0, *(part.shape[1] for part in parts)])
    is_known = sum((np.diff(each.indptr) for each in given.of_scenarios.values()), np.zeros(count)) == 0
    vehicles = table.problem.settings.vehicles
    if added_terms(table.problem) or (vehicles and (vehicles.empty or vehicles.whole_spot)):
        # The program understates the cost, so a row that a higher cost helps is left to the evaluator.
        is_known = is_known & np.array([given.expected_cost <= 0, given.expected_cost >= 0])
    matrix, least = csr_array(hstack(parts)), np.where(is_known, [given.lower, -given.upper], -np.inf).ravel()
    matrix = csr_array(vstack([matrix, -matrix]))[np.flatnonzero(least > -np.inf)]
    matrix.eliminate_zeros()
    least = least[least > -np.inf]
    least -= SLACK * np.where(least < np.inf, abs(least) + abs(matrix[:, : ends[-3]]).sum(axis=1), 0.0)

    lower, upper = np.append(np.zeros(ends[-2]), given.domain.lower), np.append(np.ones(ends[-3]), np.inf)
    upper, integer = (
        np.append(upper, given.domain.upper),
        np.append(np.zeros(ends[-2], bool), given.domain.integer),
    )
    implied: tuple[Floats, Floats] | None = lower, upper
    if (mixed := np.flatnonzero(np.diff(matrix[:, ends[-2] :].indptr) * (least < np.inf))).size:
        implied = propagate(
            Rows(matrix[mixed], least[mixed], np.full(len(mixed), np.inf)), lower, upper, integer
        )
    if implied is None or (least == np.inf).any() or (lower > upper).any():
        matrix, least, implied = csr_array((1, ends[-1])), np.ones(1), (0 * integer, 0 * integer)
    lower, upper = (each[ends[-2] :].astype(np.float64) for each in implied)
    own = matrix[:, ends[-2] :]
    kept = np.flatnonzero((own > 0) @ (1.0 * (upper == np.inf)) + (own < 0) @ (1.0 * (lower == -np.inf)) == 0)
    # The rows that are left gain nothing from a variable's unbounded side.
    finite = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
    lower, upper = (np.where(np.isfinite(each), each, finite) for each in (lower, upper))
    least = least - SLACK * (abs(own) @ np.minimum(np.maximum(-lower, upper), 1e4))
    blocks = (matrix[kept][:, start:end] for start, end in pairwise(ends))
    return OwnRows._make([least[kept], *blocks, Domain(lower, upper, given.domain.integer)])
