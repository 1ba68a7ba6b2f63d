"""A user's own constraints as plain arrays: the check of a design, and their rows over a list of hubs.

They say nothing of the topology, so a design meets them under every topology or under none. This module
needs no Pyomo. `constraints.py` makes its values.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import DIRECT, Design
from bmtd.core.problem import Problem
from bmtd.formulation.feasibility import Domain, has_solution
from bmtd.formulation.propagation import ROUNDING, Rows
from bmtd.formulation.routes import RouteTable

# The design's terms in the order of their columns, each with the number of nodes in its index.
TERMS = {"open": 1, "level": 1, "direct": 2, "route": 4, "spoke": 2, "hub_link": 2, "through": 3}
TERMS |= {"expected_cost": 0, "emission": 0}
_REMEMBERED = 4096  # answers of the feasibility MIP


@dataclass(frozen=True, eq=False)
class OwnConstraints:
    """lower ≤ design·(the design's terms) + own·y ≤ upper, for some values y of the user's variables."""

    names: tuple[str, ...]  # (row,)
    lower: Floats  # (row,); both sides include the room that rounding needs
    upper: Floats
    design: csr_array  # (row, term): only the terms that some row has
    keys: Mapping[str, Ints]  # by `TERMS`: (term, its nodes)
    capacities: Floats  # of the `level` terms
    own: csr_array  # (row, variable)
    variables: tuple[str, ...]
    domain: Domain

    def uses(self, *terms: str) -> bool:
        """Tell whether some row has one of these `TERMS`."""
        return any(len(self.keys[name]) for name in terms)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the rows, whatever their names."""
        digest = hashlib.sha256()
        matrices = (part for m in (self.design, self.own) for part in (m.indptr, m.indices, m.data))
        for array in (self.lower, self.upper, *matrices, *self.keys.values(), self.capacities, *self.domain):
            digest.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        """Return what a result says of them."""
        sizes = {"rows": len(self.names), "variables": len(self.variables)}
        return {"names": _components(self.names), **sizes, "digest": self.digest}

    def broken(self, design: Design, expected_cost: float, emission: float) -> list[str]:
        """Return a sentence on the constraints that the design breaks, or nothing if it meets them all."""
        values = self._values(design, expected_cost, emission)
        taken, doubt = self.design @ values, ROUNDING / 2 * (self._sizes @ values)
        lower, upper, mixed = self.lower - taken - doubt, self.upper - taken + doubt, self._is_mixed
        if (rows := np.flatnonzero(~mixed & ((lower > 0) | (upper < 0)))).size:
            others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            return [f"It breaks the own constraint {self.names[rows[0]]}{others}."]
        if not self.variables:
            return []
        key, known = taken[mixed].tobytes(), self._known
        if (met := known.get(key)) is None:
            if len(known) >= _REMEMBERED:
                known.clear()
            met = known[key] = has_solution(Rows(self._mixed_rows, lower[mixed], upper[mixed]), self.domain)
        listed = "" if met else ", ".join(_components(self.variables))
        return [] if met else [f"No values of {listed} let it meet the own constraints."]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _values(self, design: Design, expected_cost: float, emission: float) -> Floats:
        keys, first, last = self.keys, design.first, design.last
        capacity = np.full(len(design.nodes), np.nan)
        capacity[list(design.capacity)] = [level or 0.0 for level in design.capacity.values()]
        (i, j, k, m), (start, end, hub) = keys["route"].T, keys["through"].T
        values = (
            ~np.isnan(capacity[keys["open"][:, 0]]),
            abs(capacity[keys["level"][:, 0]] - self.capacities) <= 1e-9 * self.capacities,
            first[*keys["direct"].T] == DIRECT,
            (first[i, j] == k) & (last[i, j] == m),
            design.spokes[*keys["spoke"].T] if self.uses("spoke") else (),
            design.hub_links[*keys["hub_link"].T] if self.uses("hub_link") else (),
            (first[start, end] == hub) | (last[start, end] == hub),
            [expected_cost] * len(keys["expected_cost"]),
            [emission] * len(keys["emission"]),
        )
        return np.concatenate(values, dtype=np.float64)

    @cached_property
    def _sizes(self) -> csr_array:
        return abs(self.design)

    @cached_property
    def _is_mixed(self) -> Bools:
        """(row,): it has a variable of the user's."""
        return np.diff(self.own.indptr) > 0

    @cached_property
    def _mixed_rows(self) -> csr_array:
        return csr_array(self.own[np.flatnonzero(self._is_mixed)])

    @cached_property
    def _known(self) -> dict[bytes, bool]:
        return {}


class HubRows(NamedTuple):
    """The constraints over a route table: lower ≤ the sum of each matrix times its variables ≤ upper.

    Each matrix has a row for each constraint, and a column for each place of the flattened axes. A spoke or
    a hub link must be 1 only where a route uses it. `direct` and `through` are written as routes.
    """

    lower: Floats
    upper: Floats
    open: csr_array  # (hub,); empty where all hubs are open
    level: csr_array  # (hub, level), with as many levels as the hub that has the most
    route: csr_array  # (pair, route)
    spoke: csr_array  # (node, hub)
    hub_link: csr_array  # (first hub, last hub)
    expected_cost: Floats  # (row,): its coefficient
    emission: Floats  # (row,)
    own: csr_array  # (variable,)
    domain: Domain  # of those variables


def own_constraints(problem: Problem) -> OwnConstraints | None:
    """Return the problem's own constraints, if it has any."""
    assert problem.constraints is None or isinstance(problem.constraints, OwnConstraints)
    return problem.constraints


def hub_rows(table: RouteTable, *, all_open: bool = True) -> HubRows | None:
    """Return the own constraints of the table's problem, where no other hub is open; None without any."""
    problem, count, routes = table.problem, len(table.hubs), len(table.first)
    if (given := own_constraints(problem)) is None:
        return None
    keys, hubs = given.keys, np.array(table.hubs, dtype=np.int64)
    place, pair = np.full(problem.network.size, -1), np.full(problem.served.shape, -1)
    place[hubs], pair[problem.pairs] = np.arange(count), np.arange(len(problem.pairs[0]))
    starts = dict(zip(TERMS, np.cumsum([0, *map(len, keys.values())]).tolist(), strict=False))

    def matrix(name: str, shape: tuple[int, ...], *axes: Ints, terms: Ints | None = None) -> csr_array:
        """Give each term the column at these coordinates. One with a coordinate of −1 is 0."""
        terms = np.arange(len(keys[name])) if terms is None else terms
        kept = (np.array(axes) >= 0).all(axis=0)
        columns = axes[0] if len(shape) == 1 else axes[0] * shape[1] + axes[1]
        entries = np.ones(kept.sum()), (starts[name] + terms[kept], columns[kept])
        return csr_array(given.design @ csr_array(entries, shape=(given.design.shape[1], np.prod(shape))))

    def pairs_of(name: str) -> Ints:
        return pair[keys[name][:, 0], keys[name][:, 1]]

    by_route, (first, last) = (len(problem.pairs[0]), routes), place[keys["route"][:, 2:].T]
    over_hubs = np.where((first < 0) | (last < 0), -1, 1 + first * count + last)
    route = matrix("route", by_route, pairs_of("route"), over_hubs)
    direct = matrix("direct", by_route, pairs_of("direct"), np.zeros(len(keys["direct"]), dtype=np.int64))
    terms, passing = np.nonzero(place[keys["through"][:, 2:]] == np.arange(count))
    each, via = np.nonzero(table.through.T[passing])
    through = matrix("through", by_route, pairs_of("through")[terms[each]], via, terms=terms[each])

    owners, most = keys["level"][:, 0], max((len(problem.levels[hub]) for hub in table.hubs), default=0)
    levels = [
        problem.levels[hub].index(level) if level in problem.levels[hub] else -1
        for hub, level in zip(owners.tolist(), given.capacities.tolist(), strict=True)
    ]
    opens = matrix("open", (count,), place[keys["open"][:, 0]])
    taken = opens @ np.full(count, float(all_open))
    expected_cost, emission = (
        matrix(name, (1,), np.zeros(len(keys[name]), dtype=np.int64)) @ np.ones(1)
        for name in ("expected_cost", "emission")
    )
    return HubRows(
        lower=given.lower - taken,
        upper=given.upper - taken,
        open=csr_array(opens.shape) if all_open else opens,
        level=matrix("level", (count, most), place[owners], np.array(levels, dtype=np.int64)),
        route=csr_array(route + direct + through),
        spoke=matrix("spoke", (len(place), count), keys["spoke"][:, 0], place[keys["spoke"][:, 1]]),
        hub_link=matrix("hub_link", (count, count), *place[keys["hub_link"].T]),
        expected_cost=expected_cost,
        emission=emission,
        own=given.own,
        domain=given.domain,
    )


def _components(names: tuple[str, ...]) -> list[str]:
    """Return the names without their indices, each once."""
    return list(dict.fromkeys(name.partition("[")[0] for name in names))
