"""A user's own constraints as plain arrays: the check of a design, and their rows over a list of hubs.

They say nothing of the topology, so a design meets them under every topology or under none. This module
needs no Pyomo. `constraints.py` makes its values.
"""

import hashlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack, lil_array

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import DIRECT
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.formulation.feasibility import Domain, best_solution, lower_bound
from bmtd.formulation.propagation import ROUNDING, Rows
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.terms import load
from bmtd.formulation.terms.congestion import utilisation_at

# The design's terms in the order of their columns, each with the number of nodes in its index.
TERMS = {"open": 1, "level": 1, "direct": 2, "route": 4, "spoke": 2, "hub_link": 2, "through": 3}
TERMS |= {"expected_cost": 0, "emission": 0}
# Those that follow, each with the parts of its index: a scenario, a node or a kind of leg.
SCENARIO_TERMS = {
    "hold": "bn",
    "latest_arrival": "b",
    "late": "b",
    "cvar": "",
    "cost": "b",
    "vehicles": "knn",
}
_AMOUNTS = {"expected_cost", "emission", *SCENARIO_TERMS} - {"late"}  # the others are 0 or 1
_REMEMBERED = 4096  # answers of the feasibility MIP


@dataclass(frozen=True, eq=False)
class OwnConstraints:
    """lower ≤ design·(the design's terms) + own·y ≤ upper, for some values y of the user's variables.

    With an extra score, the last row holds its coefficients, and has no limits.
    """

    names: tuple[str, ...]  # (row,)
    lower: Floats  # (row,); both sides include the room that rounding needs
    upper: Floats
    design: csr_array  # (row, term): only the terms that some row has
    keys: Mapping[str, Ints]  # by `TERMS`, then `SCENARIO_TERMS`: (term, its index)
    capacities: Floats  # of the `level` terms
    own: csr_array  # (row, variable)
    variables: tuple[str, ...]
    domain: Domain
    score_constant: float | None  # of the extra score; None without one
    scenarios: int | None  # how many they were stated for; None where they hold for any
    best_fleet: Callable[[Problem, Evaluation], Ints | None]  # see `fleet.py`
    _restate: Callable[[Problem], "OwnConstraints"] | None = field(default=None)  # stays in this process

    def uses(self, *terms: str) -> bool:
        """Tell whether some row has one of these terms."""
        return any(len(self.keys[name]) for name in terms)

    @property
    def uses_scenarios(self) -> bool:
        return self.uses(*SCENARIO_TERMS)

    @cached_property
    def digest(self) -> str:
        """A SHA-256 of the rows, whatever their names."""
        digest = hashlib.sha256()
        matrices = (part for m in (self.design, self.own) for part in (m.indptr, m.indices, m.data))
        keys = [self.keys[name] for name in (self.keys if self.uses_scenarios else TERMS)]
        score = [] if self.score_constant is None else [np.array([self.score_constant])]
        for array in (self.lower, self.upper, *matrices, *keys, self.capacities, *self.domain, *score):
            digest.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    def record(self) -> dict[str, Any]:
        """Return what a result says of them."""
        sizes = {"rows": len(self.names), "variables": len(self.variables)}
        scored = {} if self.score_constant is None else {"extra_score": True}
        names = [name for name in _components(self.names) if scored or name != "extra_score"]
        return {"names": names, **sizes, **scored, "digest": self.digest}

    def judge(self, evaluation: Evaluation) -> tuple[list[str], float]:
        """Return a sentence on the constraints that the design breaks, if any, and its extra score.

        That is the least that the user's variables can make it, at the design's true figures.
        """
        if self.scenarios not in (None, len(evaluation.cost)):
            raise InputError(f"The own constraints are for {self.scenarios} scenarios. Use Problem.on.")
        values = self._values(evaluation)
        taken, doubt = self.design @ values, ROUNDING / 2 * (self._sizes @ values)
        lower, upper, mixed = self.lower - taken - doubt, self.upper - taken + doubt, self._is_mixed
        broken, extra = [], 0.0 if self.score_constant is None else self.score_constant + float(taken[-1])
        if (rows := np.flatnonzero(~mixed & ((lower > 0) | (upper < 0)))).size:
            others = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
            broken = [f"It breaks the own constraint {self.names[rows[0]]}{others}."]
        if not self.variables or (broken and self.score_constant is None):
            return broken, extra
        key, known = hashlib.sha256(taken[mixed]).digest(), self._known
        if (least := known.get(key)) is None:
            if len(known) >= _REMEMBERED:
                known.clear()
            point = best_solution(
                Rows(self._mixed_rows, lower[mixed], upper[mixed]), self.domain, self._price
            )
            least = known[key] = math.inf if point is None else float(self._price @ point)
        if least < math.inf:
            return broken, extra + least
        lost = ", so its extra score leaves them out" if self._price.any() else ""
        listed = ", ".join(_components(self.variables))
        return broken or [f"No values of {listed} let it meet the own constraints{lost}."], extra

    def chooses_vehicles(self, problem: Problem) -> bool:
        """Tell whether the cheapest vehicles may not be the best under them."""
        return problem.settings.vehicles is not None and self.uses("vehicles", "cost")

    def on(self, problem: Problem) -> "OwnConstraints":
        """Return them for this problem's scenarios."""
        if self.scenarios is None:
            return self
        if self._restate is None:
            raise InputError(
                "Own constraints on single scenarios go to other scenarios only in the process that has "
                "their function. Pass constraints= again."
            )
        restated = self._restate(problem)
        return restated.without_score() if self.score_constant is None else restated

    def without_score(self) -> "OwnConstraints":
        """Return the same constraints without the extra score."""
        return self if self.score_constant is None else replace(self, score_constant=None)

    def gains_from_overstating(self, *terms: str) -> tuple[str, str] | None:
        """Return a row that a higher value of one of these terms would help, and that term."""
        entries = self.design.tocoo()
        lower, upper = self.lower[entries.row], self.upper[entries.row]
        if self.score_constant is not None:  # a lower one helps the score, as it does an upper limit
            upper = np.where(entries.row == len(self.names) - 1, 0.0, upper)
        # No term is below 0, so a sum of them needs no help to be at least 0.
        is_sum = (np.diff(self.own.indptr) == 0) & ((self.design < 0).sum(axis=1) == 0)
        needs_help = lower > np.where(is_sum[entries.row], 0.0, -np.inf)
        term = np.repeat(list(self.keys), [len(each) for each in self.keys.values()])[entries.col]
        found = np.flatnonzero(np.where(entries.data > 0, needs_help, upper < np.inf) & np.isin(term, terms))
        return (self.names[entries.row[found[0]]], str(term[found[0]])) if found.size else None

    @cached_property
    def least_score(self) -> float:
        """A lower bound on the extra score: its linear program, with each term anywhere in its range."""
        if self.score_constant is None:
            return 0.0
        most = [np.inf if name in _AMOUNTS else 1.0 for name, keys in self.keys.items() for _ in keys]
        lower, upper = np.append(np.zeros(len(most)), self.domain.lower), np.append(most, self.domain.upper)
        matrix = csr_array(hstack([self.design, self.own]))
        price = matrix[[-1]].toarray().ravel()
        return self.score_constant + lower_bound(Rows(matrix, self.lower, self.upper), lower, upper, price)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def _values(self, evaluation: Evaluation) -> Floats:
        design, metrics = evaluation.design, evaluation.metrics
        hold = np.zeros((len(evaluation.hold), len(design.nodes)))
        hold[:, sorted(design.capacity)] = evaluation.hold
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
            [metrics.expected_cost] * len(keys["expected_cost"]),
            [metrics.emission] * len(keys["emission"]),
            hold[*keys["hold"].T],
            evaluation.arrival[*keys["latest_arrival"].T],
            evaluation.late[*keys["late"].T],
            [metrics.cvar_arrival] * len(keys["cvar"]),
            evaluation.cost[*keys["cost"].T],
            np.zeros(len(keys["vehicles"])) if design.fleet is None else design.fleet[*keys["vehicles"].T],
        )
        return np.concatenate(values, dtype=np.float64)

    @cached_property
    def _sizes(self) -> csr_array:
        return abs(self.design)

    @cached_property
    def _is_mixed(self) -> Bools:
        """(row,): it has a variable of the user's, and a limit."""
        return (np.diff(self.own.indptr) > 0) & ((self.lower > -np.inf) | (self.upper < np.inf))

    @cached_property
    def _price(self) -> Floats:
        """(variable,): its coefficient in the extra score."""
        if self.score_constant is None:
            return np.zeros(len(self.variables))
        return self.own[[-1]].toarray().ravel()

    @cached_property
    def _mixed_rows(self) -> csr_array:
        return csr_array(self.own[np.flatnonzero(self._is_mixed)])

    @cached_property
    def _known(self) -> dict[bytes, float]:
        return {}


class HubRows(NamedTuple):
    """The constraints over a route table: lower ≤ the sum of each matrix times its variables ≤ upper.

    Each matrix has a row for each constraint, and a column for each place of the flattened axes. A spoke or
    a hub link must be 1 only where a route uses it. `direct` and `through` are written as routes.
    """

    lower: Floats
    upper: Floats
    constant: Floats  # (row,): what hubs that are open for good add, and is taken from both limits
    open: csr_array  # (hub,); empty where all hubs are open
    level: csr_array  # (hub, level), with as many levels as the hub that has the most
    route: csr_array  # (pair, route)
    spoke: csr_array  # (node, hub)
    hub_link: csr_array  # (first hub, last hub)
    expected_cost: Floats  # (row,): its coefficient
    emission: Floats  # (row,)
    own: csr_array  # (variable,)
    domain: Domain  # of those variables
    of_scenarios: dict[str, csr_array]  # those of `SCENARIO_TERMS` in use, with the axes of the model's own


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
    starts = dict(zip(keys, np.cumsum([0, *map(len, keys.values())]).tolist(), strict=False))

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
    days = len(problem.scenarios)
    of_scenarios = {
        name: matrix(name, (days,), keys[name][:, 0]) for name in ("latest_arrival", "late", "cost")
    } | {
        "hold": matrix("hold", (days, count), keys["hold"][:, 0], place[keys["hold"][:, 1]]),
        "cvar": matrix("cvar", (1,), np.zeros(len(keys["cvar"]), dtype=np.int64)),
    }
    if given.uses("vehicles") and problem.settings.vehicles is not None:
        lanes, lane = table.lanes, np.full((len(LegKind), *problem.served.shape), -1)
        lane[lanes.kind, lanes.start, lanes.end] = np.arange(len(lanes.kind))
        of_scenarios["vehicles"] = matrix("vehicles", lanes.kind.shape, lane[*keys["vehicles"].T])
    rows = HubRows(
        lower=given.lower - taken,
        upper=given.upper - taken,
        constant=taken,
        open=csr_array(opens.shape) if all_open else opens,
        level=matrix("level", (count, most), place[owners], np.array(levels, dtype=np.int64)),
        route=csr_array(route + direct + through),
        spoke=matrix("spoke", (len(place), count), keys["spoke"][:, 0], place[keys["spoke"][:, 1]]),
        hub_link=matrix("hub_link", (count, count), *place[keys["hub_link"].T]),
        expected_cost=expected_cost,
        emission=emission,
        own=given.own,
        domain=given.domain,
        of_scenarios={name: each for name, each in of_scenarios.items() if each.nnz},
    )
    return _with_limits_on_load(rows, table, given) if "hold" in rows.of_scenarios else rows


def _with_limits_on_load(rows: HubRows, table: RouteTable, given: OwnConstraints) -> HubRows:
    """Turn each limit on one hold time into load ≤ the most that the chosen level sorts in that time.

    Hold time rises with load, so this says the same, and is linear in the routes: it needs no cuts, and the
    heuristics see it. A pair that alone is too much for every level is too much at twice the largest.
    """
    problem, hold, count = table.problem, rows.of_scenarios["hold"], len(table.hubs)
    is_alone = (np.diff(given.design.indptr) == 1) & (np.diff(given.own.indptr) == 0)
    lower, upper, kept = rows.lower.copy(), rows.upper.copy(), np.ones(len(rows.lower))
    route, level = lil_array(rows.route.shape), lil_array(rows.level.shape)
    highest_use = cache(partial(utilisation_at, problem))
    for row in np.flatnonzero(is_alone & (np.diff(hold.indptr) == 1)).tolist():
        (b, k), factor = divmod(int(hold.indices[hold.indptr[row]]), count), hold.data[hold.indptr[row]]
        hub, (least, most) = table.hubs[k], sorted([lower[row] / factor, upper[row] / factor])
        parcels, levels = load(problem)[:, b], np.array(problem.levels[hub])
        if not (least <= 0 < most < np.inf and levels.size and parcels.any()):
            continue
        room = highest_use(hub, float(most)) * (1 + ROUNDING) * problem.scenarios.reliability[b, hub] * levels
        unit = min(room[-1], parcels.sum())
        shares = np.outer(np.minimum(parcels / unit, 2), table.through[:, k]).ravel()
        route.rows[row], route.data[row] = np.flatnonzero(shares).tolist(), shares[shares > 0].tolist()
        places = k * (level.shape[1] // count) + np.arange(len(levels))
        level[row, places] = -np.minimum(room, parcels.sum() * (1 + ROUNDING)) / unit
        lower[row], upper[row], kept[row] = -np.inf, 0.0, 0.0
    hold = csr_array(hold * kept[:, None])
    hold.eliminate_zeros()
    return rows._replace(
        lower=lower,
        upper=upper,
        route=csr_array(rows.route + route),
        level=csr_array(rows.level + level),
        of_scenarios={name: each for name, each in (rows.of_scenarios | {"hold": hold}).items() if each.nnz},
    )


def _components(names: tuple[str, ...]) -> list[str]:
    """Return the names without their indices, each once."""
    return list(dict.fromkeys(name.partition("[")[0] for name in names))
