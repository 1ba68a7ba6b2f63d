"""A node's linear program. HiGHS sees only the rows in play, and its answers are only tried."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.handlers.cuts import VIOLATED, Cuts
from bmtd.solver.handlers.domain import Domain
from bmtd.solver.program import HUGE, Program
from bmtd.solver.relaxations.linear.highs import Highs
from bmtd.solver.relaxations.linear.restricted import Restricted, Solution


@dataclass(frozen=True)
class LpParams:
    patience: int = 3  # solves for which a slack row stays in play
    rows_a_link: int = 6  # of the model's that come into play at once, for each column that they bound


class Proof(NamedTuple):
    """A Lagrangian bound. See `Budget` for the reduced costs."""

    bound: float
    reduced: Floats


@dataclass(frozen=True, eq=False)
class State:
    """Rows are the model's and then the cuts. These arrays are never written to."""

    cuts: Floats  # (cut, column up to the program's `zero`)
    cut_rhs: Floats
    dual: Floats  # (row,)
    idle: Ints  # (row,): solves since it was last tight or broken
    tight: Bools  # (row,)
    x: Floats  # (column,)
    basic: Bools  # (column,)

    def arrays(self) -> list[Any]:
        return list(vars(self).values())


class NodeLp:
    params = LpParams()

    def __init__(self, program: Program) -> None:
        self.program, self._highs = program, Highs()
        matrix, (rows, columns) = program.matrix, program.matrix.shape
        self._transposed = csr_array(matrix.T)
        self._sizes, row = abs(self._transposed), np.repeat(np.arange(rows), np.diff(matrix.indptr))
        self._norm = np.full(rows, 1e-300)
        np.maximum.at(self._norm, row, np.abs(matrix.data))
        self._bounded = np.zeros(rows, dtype=np.int64)  # the last column that a row pushes up
        np.maximum.at(self._bounded, row, matrix.indices * (matrix.data > 0))
        self._endless = np.flatnonzero(program.upper - program.lower >= HUGE / 2)
        self.state = State(
            *(
                np.zeros((0, program.zero + 1)),
                np.zeros(0),
                np.zeros(rows),
                np.full(rows, self.params.patience + 1),
            ),
            *(np.zeros(rows, dtype=bool), np.zeros(columns), np.zeros(columns, dtype=bool)),
        )

    def prove(self, domain: Domain, weight: float = 1.0) -> Proof:
        """Return the bound that the duals give as Lagrange multipliers. It holds whatever they are.

        Each pair takes its cheapest route and each other column its better end. With no `weight` on the
        objective, a bound above 0 proves that the node is empty.
        """
        program, state, lower, upper = self.program, self.state, domain.lower, domain.upper
        own, of_cuts = np.split(state.dual, [len(program.rhs)])
        reduced = weight * program.objective - self._transposed @ own
        reduced[: program.zero + 1] -= of_cuts @ state.cuts
        if len(self._endless):  # a column without bounds needs a reduced cost of 0, and has it up to rounding
            reduced[self._endless] *= (np.abs(reduced) > 1e-11 * (self._sizes @ own))[self._endless]
        routes, others = program.by_route(reduced), slice(program.routes, None)
        routes[program.by_route(upper) == 0] = np.inf
        cheapest = routes.min(axis=1)
        if cheapest.max() == np.inf or (lower > upper).any():
            return Proof(np.inf, reduced)
        routes -= cheapest[:, None]
        ends = reduced[others] * np.where(reduced[others] > 0, lower[others], upper[others])
        sides = own * program.rhs, of_cuts * state.cut_rhs
        parts = np.concatenate([[weight * program.offset], *sides, cheapest, ends])
        bound = float(parts.sum() - 1e-14 * np.abs(parts).sum())
        return Proof(bound if abs(bound) < 1e-10 * HUGE else -np.inf, reduced)

    def solve(
        self, domain: Domain, reduced: Floats, cutoff: float, gap: float, seconds: float
    ) -> Proof | None:
        """Solve on the rows in play, up to the cutoff. Return None if HiGHS has no answer."""
        program, state, rows = self.program, self.state, len(self.program.rhs)
        playing = np.flatnonzero(state.idle <= self.params.patience)
        last, cuts = Solution(state.x, state.basic), Cuts(state.cuts, state.cut_rhs)
        lp = Restricted(program, domain, last, reduced, playing[playing < rows], cuts)
        largest = np.abs(lp.cost).max(initial=0.0) + 1e-300
        unit = min(max(gap, 1e-4 * largest), 10 * largest + 1e-3)  # which suits HiGHS's absolute tolerances
        basic = np.concatenate(
            [lp.basic, ~state.tight[playing], np.ones(len(lp.rows.lower) - len(playing), bool)]
        )
        stop = float((cutoff - lp.constant) / unit + 1e-5)
        if (answer := self._highs.solve(lp.cost / unit, lp.bounds, lp.rows, basic, stop, seconds)) is None:
            return None
        dual, tight = np.zeros(len(state.idle)), np.zeros(len(state.idle), dtype=bool)
        dual[playing] = np.maximum(answer.duals[: len(playing)], 0.0) * unit / lp.norm
        tight[playing] = ~answer.basic[len(lp.columns) :][: len(playing)]
        idle = np.where(tight, 0, state.idle + 1)
        kept = (idle <= self.params.patience) | (np.arange(len(idle)) < rows)
        cuts = Cuts(state.cuts[kept[rows:]], state.cut_rhs[kept[rows:]])
        self.state = State(*cuts, dual[kept], idle[kept], tight[kept], *lp.solution(answer.x, answer.basic))
        proof = self.prove(domain)
        if proof.bound < cutoff and answer.missed and self.prove(domain, weight=0.0).bound > 0:
            return proof._replace(bound=np.inf)
        return proof

    def add_broken_rows(self) -> int:
        """Bring into play the model's rows that the solution breaks, and return their number."""
        program, idle = self.program, self.state.idle.copy()
        short = (program.rhs - program.matrix @ self.state.x) / self._norm
        broken = np.flatnonzero((short > VIOLATED) & (idle[: len(short)] > self.params.patience))
        broken = broken[np.lexsort((-short[broken], self._bounded[broken]))]
        column = self._bounded[broken]
        rank = np.arange(len(broken)) - np.searchsorted(column, column)
        broken = broken[(rank < self.params.rows_a_link) | (column < program.routes)]
        idle[broken] = 0
        self.state = replace(self.state, idle=idle)
        return len(broken)

    def add_cuts(self, found: list[Cuts], only_broken: bool = True) -> int:
        """Add those of the cuts that the solution breaks, and return their number."""
        if not found:
            return 0
        state, (matrix, rhs) = self.state, map(np.concatenate, zip(*found, strict=True))
        short = rhs - matrix @ state.x[: matrix.shape[1]]
        new = np.flatnonzero(np.isfinite(short) & ((short > VIOLATED) | (not only_broken)))
        none = np.zeros(len(new), dtype=bool)
        self.state = replace(
            state,
            cuts=np.vstack([state.cuts, matrix[new]]),
            cut_rhs=np.append(state.cut_rhs, rhs[new]),
            dual=np.append(state.dual, none),
            idle=np.append(state.idle, none),
            tight=np.append(state.tight, none),
        )
        return len(new)

    def stakes(self) -> Floats:
        """Return (pair, route): how far the binding rows charge it otherwise than they do its pair."""
        program, state, rows = self.program, self.state, len(self.program.rhs)
        stake = program.by_route(self._sizes @ state.dual[:rows])
        shares, binding = program.by_route(state.x), np.flatnonzero(state.dual[rows:])
        split = np.flatnonzero(shares.max(axis=1) < 1)
        terms = state.cuts[binding, : program.routes].reshape(len(binding), *program.shape)[:, split]
        terms = np.abs(terms - (terms * shares[split]).sum(axis=2, keepdims=True))
        stake[split] += np.tensordot(state.dual[rows + binding], terms, 1)
        return stake

    def prices(self) -> Floats:
        """Return (column,): what it costs in the objective and in the model's binding rows."""
        return self.program.objective - self._transposed @ self.state.dual[: len(self.program.rhs)]
