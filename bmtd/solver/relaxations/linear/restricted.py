"""The part of a node's linear program that is in play, scaled for HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.handlers.cuts import Cuts
from bmtd.solver.handlers.domain import Domain
from bmtd.solver.program import HUGE, Program
from bmtd.solver.relaxations.linear.highs import Sparse


class Solution(NamedTuple):
    x: Floats  # (column,)
    basic: Bools  # (column,)


class Restricted:
    """x = start + scale · its own columns' values, which lie in [0, 1] unless they have no bounds.

    Each pair has a *key* route, which takes whatever share the others leave, and so needs no column
    (Dantzig and Van Slyke 1967). A pair with no choice drops out, and one with two routes needs no row.
    """

    def __init__(
        self, program: Program, domain: Domain, last: Solution, reduced: Floats, rows: Ints, cuts: Cuts
    ) -> None:
        """Take these of the model's `rows`. The basic columns of the `last` solution stay, even if fixed."""
        self.program, self._matrix, self._cuts = program, program.matrix[rows], cuts
        allowed, basic = program.by_route(domain.upper) > 0, program.by_route(last.basic)
        basic, pairs = basic & (basic.sum(axis=1, keepdims=True) > 1), np.arange(len(basic))
        price = np.where(allowed, program.by_route(reduced), np.inf)
        key = np.where(basic, 2 + allowed * (1 + program.by_route(last.x)), -price).argmax(axis=1)
        playing = basic | allowed
        playing[pairs, key] = False
        self._pair, self._keys = np.nonzero(playing)[0], pairs * program.shape[1] + key
        touched = np.zeros(len(reduced), dtype=bool)
        touched[: program.zero + 1], touched[self._matrix.indices] = cuts.matrix.any(axis=0), True
        touched &= last.basic | (domain.lower < domain.upper)
        others = program.routes + np.flatnonzero(touched[program.routes :])
        self.columns = np.append(np.flatnonzero(playing), others)
        self.basic = np.append(basic[playing], last.basic[others])

        self.start = start = np.where(program.objective < 0, domain.upper, domain.lower)
        start[others], start[: program.routes] = domain.lower[others], 0.0
        start[np.abs(start) >= HUGE / 2], start[self._keys] = 0.0, 1.0
        bounds = np.array([domain.lower[self.columns], domain.upper[self.columns]]) - start[self.columns]
        width = bounds[1] - bounds[0]
        self.scale = np.where((width > 0) & (width < HUGE / 2), width, 1.0)
        self.bounds, self.constant = bounds / self.scale, program.offset + program.objective @ start
        self.cost = self._over_columns(program.objective[None])[0]

        length, column, value = self._entries()
        rhs = np.append(
            program.rhs[rows] - self._matrix @ start, cuts.rhs - cuts.matrix @ start[: program.zero + 1]
        )
        self.norm = np.maximum(1e-3 * np.abs(rhs), 1e-9)  # (row,): what it is divided by
        np.maximum.at(self.norm, np.repeat(np.arange(len(rhs)), length), np.abs(value))
        # A pair with several columns, or whose key is ruled out, needs the row that sums them.
        count, ruled_out = np.bincount(self._pair, minlength=len(key)), ~allowed[pairs, key]
        self._summed = summed = (count > 1) | ruled_out
        self.rows = Sparse(
            length=np.append(length, count[summed]),
            column=np.append(column, np.flatnonzero(summed[self._pair])),
            value=np.append(value / np.repeat(self.norm, length), np.ones(count[summed].sum())),
            lower=np.append(rhs / self.norm, np.where(ruled_out[summed], 1.0, -np.inf)),
            upper=np.append(np.full(len(rhs), np.inf), np.ones(summed.sum())),
        )

    def solution(self, values: Floats, basic: Bools) -> Solution:
        """Return it over all columns. `basic` is by this program's columns and then its rows."""
        pair, values, x = self._pair, np.clip(values, *self.bounds), self.start.copy()
        x[self.columns] += self.scale * values
        x[self._keys] = np.maximum(1 - np.bincount(pair, values[: len(pair)], len(self._keys)), 0.0)
        found, full = np.zeros(len(x), dtype=bool), ~basic[: len(pair)] & (values[: len(pair)] > 0.5)
        found[self.columns], found[self._keys] = basic[: len(values)], True
        found[self.columns[: len(pair)][full]], found[self._keys[pair[full]]] = True, False
        found[self._keys[self._summed]] &= basic[len(values) + len(self.norm) :]
        return Solution(x, found)

    def _over_columns(self, dense: Floats) -> Floats:
        """Return rows over as many of its columns as they reach."""
        count = len(self._pair) + int((self.columns[len(self._pair) :] < dense.shape[1]).sum())
        block = dense.take(self.columns[:count], axis=1) * self.scale[:count]
        block[:, : len(self._pair)] -= dense.take(self._keys[self._pair], axis=1)
        return block

    def _entries(self) -> tuple[Ints, Ints, Floats]:
        block = self._over_columns(self._cuts.matrix)
        place, sparse = np.flatnonzero(block), self._matrix
        if sparse.shape[0]:
            own, routes = np.arange(len(self.columns)), len(self._pair)
            at = np.append(self.columns, self._keys[self._pair]), np.append(own, own[:routes])
            sparse = sparse @ csr_array(
                (np.append(self.scale, -np.ones(routes)), at), (len(self.start), len(own))
            )
        row, column = np.divmod(place, max(block.shape[1], 1))
        length = np.append(np.diff(sparse.indptr), np.bincount(row, minlength=len(block)))
        return length, np.append(sparse.indices, column), np.append(sparse.data, block.take(place))
