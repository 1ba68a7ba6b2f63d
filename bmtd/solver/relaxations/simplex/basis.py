"""What follows from a basis of the linear program: its solution, its reduced costs and a proven bound."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.jit import inner, int64, kernel, record
from bmtd.solver.relaxations.propagation.box import (
    ACTIVE,
    PAIRS,
    PARTS,
    ROWS,
    add_multiple,
    dot,
    route_column,
)
from bmtd.solver.relaxations.simplex.lp import BASIS, Lp


@record
class Workspace(NamedTuple):
    """Arrays to work in."""

    alpha: Floats  # (column,): the pivot row
    multiplier: Floats  # (hub, scenario + 1): its parts
    by_pair: Floats  # (hub + 1, place): what they come to for each pair
    shortfall: Floats  # (row,)
    by_row: Floats  # (row,)
    vectors: Floats  # (3, BASIS)
    steps: Floats  # (column,): a heap of the steps at which reduced costs reach 0
    columns: Ints  # (column + row,): whose they are
    candidates: Ints  # (BASIS + row,)
    edge: Floats  # (BASIS + row,): the squared length of a slot's or a row's edge, when last measured
    pivots: Ints  # (1,): a count

    @classmethod
    def of(cls, lp: Lp) -> "Workspace":
        columns, rows = len(lp.cost), len(lp.rhs)
        wide = columns + rows + BASIS + lp.demand.shape[1]
        return cls(
            alpha=np.zeros(columns),
            multiplier=np.zeros_like(lp.load[:-1]),
            by_pair=np.zeros((len(lp.load), len(lp.key))),
            shortfall=np.zeros(rows),
            by_row=np.zeros(rows),
            vectors=np.zeros((3, BASIS)),
            steps=np.zeros(wide),
            columns=np.zeros(wide, np.int64),
            candidates=np.zeros(wide, np.int64),
            edge=np.ones(BASIS + rows),
            pivots=np.zeros(1, np.int64),
        )


@inner
def combine(lp: Lp, workspace: Workspace, weights: Floats, total: Floats) -> None:
    """Write the sum of the active rows, each times its weight, for every column of the program."""
    count, multiplier, width = lp.size[PAIRS], workspace.by_pair, lp.demand.shape[1]
    for hub in range(len(workspace.multiplier)):
        for b in range(width):
            workspace.multiplier[hub, b] = 0.0
    for part in range(lp.size[PARTS]):
        position = lp.position[lp.part[part, 0]]
        if position >= 0:
            workspace.multiplier[lp.part[part, 1], lp.part[part, 2]] += weights[position] * lp.factor[part]
    multipliers, scenarios, count_charged = workspace.multiplier, workspace.columns, 0
    for b in range(width):
        scenarios[count_charged], charged = b, False
        for hub in range(len(multipliers)):
            charged |= multipliers[hub, b] != 0
        count_charged += charged
    for f in range(count):
        demand = lp.demand[lp.pairs[f]]
        for hub in range(len(multipliers)):
            by_scenario, value = multipliers[hub], 0.0
            if 8 * count_charged > width:
                value = dot(demand, by_scenario, width)
            else:
                for i in range(count_charged):
                    value += demand[scenarios[i]] * by_scenario[scenarios[i]]
            multiplier[hub, f] = value
    for j in range(lp.scalars):
        total[j] = 0.0
    for f in range(count):
        base = route_column(lp, lp.pairs[f], int64(0))
        for c in range(lp.start[f], lp.start[f + 1]):
            r = lp.live[c]
            total[base + r] = multiplier[lp.ends[r, 0], f] + multiplier[lp.ends[r, 1], f]
    for position in range(lp.size[ACTIVE]):
        row, weight = lp.active[position], weights[position]
        if weight != 0:
            for entry in range(lp.row_start[row], lp.row_start[row + 1]):
                total[lp.column[entry]] += weight * lp.value[entry]


@inner
def add_entries(lp: Lp, j: int, amount: float, by_row: Floats) -> None:
    entry = lp.head[j]
    while entry >= 0:
        by_row[lp.chain[entry, 0]] += amount * lp.value[entry]
        entry = lp.chain[entry, 1]


@inner
def passes(lp: Lp, r: int, hub: int) -> int:
    return int64((lp.ends[r, 0] == hub) | (lp.ends[r, 1] == hub))


@inner
def move(lp: Lp, j: int, amount: float) -> None:
    """Change a column's value. A route's key makes up for it."""
    lp.x[j] += amount
    add_entries(lp, j, amount, lp.activity)
    if j >= lp.scalars:
        p, r = divmod(j - lp.scalars, len(lp.ends))
        lp.x[j - r + lp.key[p]] -= amount
        add_entries(lp, j - r + lp.key[p], -amount, lp.activity)
        for hub in range(len(lp.load) - 1):
            change = passes(lp, r, hub) - passes(lp, lp.key[p], hub)
            if change:
                add_multiple(lp.load[hub], lp.demand[p], change * amount, lp.demand.shape[1])


@inner
def find_shortfalls(lp: Lp, shortfall: Floats) -> None:
    for row in range(lp.size[ROWS]):
        shortfall[row] = lp.rhs[row] - lp.activity[row]
    for part in range(lp.size[PARTS]):
        shortfall[lp.part[part, 0]] -= lp.factor[part] * lp.load[lp.part[part, 1], lp.part[part, 2]]


@inner
def through_basis(lp: Lp, by_position: Floats, by_slot: Floats) -> None:
    count = lp.size[ACTIVE]
    for s in range(count):
        by_slot[s] = 0.0
    for position in range(count):
        if abs(by_position[position]) > 1e-12:
            add_multiple(by_slot, lp.inverse[position], by_position[position], count)


@kernel
def reprice(lp: Lp, workspace: Workspace, noise: float) -> float:
    """Return the Lagrangian bound of the duals, which holds whatever they are. Renew all that is derived.

    Each pair takes its cheapest route and each scalar its better end. `reduced` then has what any other
    choice adds to the bound, plus up to `noise`, which keeps the simplex method from cycling among ties.
    """
    for j in range(lp.scalars):
        lp.head[j] = lp.slot[j] = -1
    for f in range(lp.size[PAIRS]):
        lp.basics[lp.pairs[f]] = 0
        for c in range(lp.start[f], lp.start[f + 1]):
            j = route_column(lp, lp.pairs[f], lp.live[c])
            lp.head[j], lp.slot[j], lp.x[j] = -1, -1, 0.0
    for row in range(lp.size[ROWS]):
        lp.position[row] = -1
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            lp.chain[entry, 0], lp.chain[entry, 1] = row, lp.head[lp.column[entry]]
            lp.head[lp.column[entry]] = entry
    bound, weights, size = lp.constant[0], workspace.vectors[0], 0.0
    for s in range(lp.size[ACTIVE]):
        row, j = lp.active[s], lp.basic[s]
        lp.position[row], lp.slot[j] = s, s
        if j >= lp.scalars:
            lp.basics[(j - lp.scalars) // len(lp.ends)] += 1
        weights[s] = lp.dual[row] = lp.dual[row] if 0 < lp.dual[row] < 1e200 else 0.0
        bound += weights[s] * lp.rhs[row]
        size += weights[s] * (1 + abs(lp.rhs[row]))
    combine(lp, workspace, weights, lp.reduced)
    width = lp.demand.shape[1]
    for hub in range(len(workspace.multiplier)):
        bound -= dot(workspace.multiplier[hub], lp.settled[hub], width)
        for b in range(width):
            lp.load[hub, b] = lp.settled[hub, b]

    for j in range(lp.scalars):
        d = lp.cost[j] - lp.reduced[j]
        bound += d * (lp.lower[j] if d > 0 else lp.upper[j])
        lp.x[j] = lp.upper[j] if d < -3 * noise and lp.slot[j] < 0 else lp.lower[j]
        lp.reduced[j] = d if lp.slot[j] < 0 else min(max(d, -noise), noise)
    for f in range(lp.size[PAIRS]):
        p = lp.pairs[f]
        base, least, best = route_column(lp, p, int64(0)), np.inf, lp.key[p]
        for c in range(lp.start[f], lp.start[f + 1]):
            j = base + lp.live[c]
            lp.reduced[j] = lp.cost[j] - lp.reduced[j]
            if lp.upper[j] > 0 and lp.reduced[j] < least:
                least, best = lp.reduced[j], j - base
        key = base + lp.key[p]
        if lp.basics[p] == 0 and (lp.upper[key] == 0 or lp.reduced[key] > least + 3 * noise):
            lp.key[p] = best
        bound += least
        lp.x[base + lp.key[p]] = 1.0
        for end in range(2):
            if lp.ends[lp.key[p], end] < len(workspace.multiplier):
                add_multiple(lp.load[lp.ends[lp.key[p], end]], lp.demand[p], 1.0, width)
        for c in range(lp.start[f], lp.start[f + 1]):
            j = base + lp.live[c]
            lp.reduced[j] -= least
            if lp.slot[j] < 0 and j != base + lp.key[p]:
                lp.reduced[j] += noise * (j * 0.618034 % 1)

    for row in range(lp.size[ROWS]):
        total = 0.0
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            total += lp.value[entry] * lp.x[lp.column[entry]]
        lp.activity[row] = total
    return bound - 1e-14 * size  # for rounding


@kernel
def shortfall_price(lp: Lp, workspace: Workspace, first: int) -> float:
    """Return the cost of meeting the rows from `first` on by raising a scalar in each; inf without one."""
    total = 0.0
    for row in range(first, lp.size[ROWS]):
        workspace.shortfall[row] = lp.rhs[row]
    for part in range(lp.size[PARTS]):
        workspace.shortfall[lp.part[part, 0]] -= lp.factor[part] * lp.load[lp.part[part, 1], lp.part[part, 2]]
    for row in range(first, lp.size[ROWS]):
        price = np.inf
        for entry in range(lp.row_start[row], lp.row_start[row + 1]):
            j = lp.column[entry]
            workspace.shortfall[row] -= lp.value[entry] * lp.x[j]
            if j < lp.scalars and lp.value[entry] > 0 and lp.cost[j] > 0 and lp.x[j] < lp.upper[j]:
                price = min(price, lp.cost[j] / lp.value[entry])
        if workspace.shortfall[row] > 1e-3 or price < np.inf:
            total += price * max(workspace.shortfall[row], 0.0)
    return total
