"""The Pyomo model of one hub set, as the matrices that the branch and cut on HiGHS works with.

Each design has a *true point* in it, at which every column has the design's own value, and the objective is
its score. A bound, a cut or a split need only be right about those points.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from scipy.sparse import csr_array, vstack

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.matrices import compile_model
from bmtd.formulation.model import hub_set_model
from bmtd.formulation.propagation import ROUNDING, Rows, propagate
from bmtd.formulation.routes import RouteTable

T = TypeVar("T", bound=np.generic)

HUGE = 1e30  # stands for no bound, unless the model has finite bounds that come near it
# The variables that the model's big-M rows would tie to the routes. Cuts do that here.
IN_CUTS = (
    "level",
    "value_at_risk",
    "excess",
    "late",
    "any_over",
    "over",
    "hold",
    "latest_arrival",
    "late_parcels",
)


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise objective·x + offset, with matrix·x ≥ rhs, lower ≤ x ≤ upper and one route for each pair.

    Route r of pair p is column p · routes + r. Then come the columns of `IN_CUTS`, one that is always 0 and
    stands for those that the model lacks, and all others.
    """

    table: RouteTable
    topology: Topology
    matrix: csr_array
    rhs: Floats  # with room for rounding
    objective: Floats  # in units of the score
    offset: float
    lower: Floats
    upper: Floats
    integer: Bools
    column: dict[str, Ints]  # of the variables of `IN_CUTS` that the model has, on the axes of its frame
    zero: int  # the last column that a cut can have

    @classmethod
    def of(cls, problem: Problem, topology: Topology, hubs: tuple[int, ...]) -> "Program":
        with PauseGC():
            model = hub_set_model(problem, topology, hubs)
            given, variables = compile_model(model)
        frame, number = model.frame, {id(variable): n for n, variable in enumerate(variables)}
        place = np.full(len(variables), -1)  # of each of Pyomo's columns
        exists = {name: frame.exists[name] for name in ("route", *IN_CUTS) if name in frame.exists}
        ends = np.cumsum([0, *(where.size for where in exists.values())])
        zero, column = int(ends[-1]), {}
        for (name, where), start in zip(exists.items(), ends.tolist(), strict=False):
            column[name] = np.where(where, start + np.arange(where.size).reshape(where.shape), zero)
            place[[number[id(each)] for each in frame.variables[name][where]]] = column[name][where]
        others = np.flatnonzero(place < 0)
        place[others], count = zero + 1 + np.arange(len(others)), zero + 1 + len(others)

        rows = Rows(given.matrix, given.row_lower, given.row_upper)
        bounds = propagate(rows, given.lower, given.upper, given.integer)
        low, high = (np.ones(len(place)), np.zeros(len(place))) if bounds is None else bounds
        lower, upper, objective, integer = *np.zeros((3, count)), np.zeros(count, dtype=bool)
        sizes = np.abs([low, high])
        endless = max(HUGE, 1e15 * min(sizes[np.isfinite(sizes)].max(initial=0.0), 1e135))
        lower[place], upper[place] = np.clip([low, high], -endless, endless)
        objective[place], integer[place] = given.objective, given.integer

        entries = given.matrix.data, place[given.matrix.indices], given.matrix.indptr
        matrix = csr_array(entries, shape=(len(given.row_lower), count))
        rhs = np.append(given.row_lower, -given.row_upper)
        kept = np.flatnonzero((rhs > -np.inf) & np.tile(np.array(given.row_names) != "one_route", 2))
        matrix = csr_array(vstack([matrix, -matrix], format="csr"))[kept]
        rhs = rhs[kept] - ROUNDING * (abs(rhs[kept]) + abs(matrix) @ (1.0 * integer))
        del column["route"]
        return cls(
            frame.table, topology, matrix, rhs, objective, given.offset, lower, upper, integer, column, zero
        )

    @property
    def problem(self) -> Problem:
        return self.table.problem

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of pairs and of routes."""
        return len(self.problem.pairs[0]), len(self.table.first)

    @cached_property
    def routes(self) -> int:
        """The number of their columns."""
        return self.shape[0] * self.shape[1]

    def by_route(self, values: NDArray[T]) -> NDArray[T]:
        """Return a view of the routes' part of an array by column, as (pair, route)."""
        return values[: self.routes].reshape(self.shape)
