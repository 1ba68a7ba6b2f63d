"""A node's linear program: minimise cost·x, with one route for each pair and rows a·x ≥ rhs.

The scalars come first among the columns, and route r of pair p is column `scalars + p·routes + r`.
A row has entries on the columns, and *parts* on the hubs' loads, which stand for sums over all pairs.
Pairs whose route is settled leave the program, and the right sides take over what they added.
"""

from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.jit import inner, kernel, record, vectorised

ROWS, ENTRIES, PARTS, ACTIVE, PAIRS, PERMANENT = range(6)  # the places in `Lp.size`
BASIS = 904  # the most rows that can bind at once
ROW_PATIENCE = 1  # compactions that a slack cut survives


@record
class Lp(NamedTuple):
    size: Ints  # how much of each array is in use. The first size[PERMANENT] rows are never dropped
    scalars: int
    ends: Ints  # (route, 2): the hubs that it passes; the number of hubs stands for none
    demand: Floats  # (pair, scenario + 1), the last being the mean
    constant: Floats  # (1,)
    cost: Floats  # (column,)
    lower: Floats
    upper: Floats
    pairs: Ints  # (place,): those in the program
    place: Ints  # (pair,): −1 once it has left
    start: Ints  # (place + 1,), into `live`
    live: Ints  # the routes of each pair that are still in the program
    key: Ints  # (pair,): the route that takes whatever share the basic ones leave
    row_start: Ints
    column: Ints  # (entry,). A column may stand in a row twice
    value: Floats  # (entry,)
    rhs: Floats
    idle: Ints  # (row,): compactions since it last bound
    part: Ints  # (part, 3): its row, hub and scenario
    factor: Floats  # (part,)
    settled: Floats  # (hub + 1, scenario + 1): the load of the pairs that have left
    active: Ints  # (position,): the rows that bind
    basic: Ints  # (slot,): as many columns
    inverse: Floats  # (position, slot), of the active rows over the basic columns, each less its key
    dual: Floats  # (row,)
    # The rest follows from the above; see `basis.reprice`.
    x: Floats
    reduced: Floats  # (column,); a route's counts from that of its pair's key
    load: Floats  # (hub + 1, scenario + 1)
    activity: Floats  # (row,), of the entries alone
    position: Ints  # (row,), in `active`, or −1
    slot: Ints  # (column,), in `basic`, or −1
    basics: Ints  # (pair,): how many of its routes are basic
    head: Ints  # (column,): its latest entry, or −1
    chain: Ints  # (entry, 2): its row, and the entry before it in its column

    @classmethod
    def empty(cls, scalars: int, demand: Floats, ends: Ints, entries: int, rows: int) -> "Lp":
        """Make room for so many permanent entries and rows, and for cuts."""
        (pairs, count), routes, hubs = demand.shape, len(ends), int(ends[0, 0])
        columns, rows, parts = scalars + pairs * routes, rows + 3 * BASIS, 6 * BASIS + 40 * count
        entries += 4 * columns + 50_000 + 40 * count * routes

        def ints(*shape: int) -> Ints:
            return np.zeros(shape, dtype=np.int64)

        whole = dict.fromkeys(("pairs", "place", "key", "basics"), (pairs,))
        whole |= dict.fromkeys(("idle", "position"), (rows,)) | dict.fromkeys(("slot", "head"), (columns,))
        whole |= {"size": (6,), "start": (pairs + 1,), "live": (pairs * routes,), "row_start": (rows + 1,)}
        whole |= {"active": (BASIS,), "basic": (BASIS,)}
        real = dict.fromkeys(("cost", "lower", "upper", "x", "reduced"), columns)
        real |= dict.fromkeys(("rhs", "dual", "activity"), rows) | {"constant": 1}
        given = {"scalars": scalars, "ends": ends, "demand": demand, "factor": np.zeros(parts)}
        # The largest arrays are written before they are read. Clearing them would take as long as a bound.
        given |= {"column": np.empty(entries, np.int64), "chain": np.empty((entries, 2), np.int64)}
        given |= {"value": np.empty(entries), "inverse": np.empty((BASIS, BASIS)), "part": ints(parts, 3)}
        given |= {name: np.zeros((hubs + 1, count)) for name in ("settled", "load")}
        given |= {name: ints(*shape) for name, shape in whole.items()}
        given |= {name: np.zeros(length) for name, length in real.items()}
        return cls._make(given[name] for name in cls._fields)

    def by_route(self, values: Floats) -> Floats:
        """Return a view of the routes' part of an array by column, as (pair, route)."""
        return values[self.scalars :].reshape(len(self.key), -1)

    def in_use(self) -> list[Any]:
        """Return views of all that describes the program and its basis."""
        rows, entries, parts, active, pairs, _ = self.size.tolist()
        return [
            *(self.size, self.constant, self.lower[: self.scalars], self.upper),
            *(self.pairs[:pairs], self.place, self.start[: pairs + 1], self.key),
            *(self.live[: self.start[pairs]], self.row_start[: rows + 1]),
            *(self.column[:entries], self.value[:entries], self.rhs[:rows], self.idle[:rows]),
            *(self.part[:parts], self.factor[:parts], self.settled, self.dual[:rows]),
            *(self.active[:active], self.basic[:active], self.inverse[:active, :active]),
        ]


@inner
def route_column(lp: Lp, p: int, r: int) -> int:
    return lp.scalars + p * len(lp.ends) + r


@inner
def has_room(lp: Lp, entries: int) -> bool:
    """Tell whether one more row of so many entries fits."""
    return bool(
        lp.size[ROWS] + 2 < len(lp.rhs)
        and lp.row_start[lp.size[ROWS]] + entries < len(lp.value)
        and lp.size[PARTS] + 2 * lp.demand.shape[1] < len(lp.part)
    )


@inner
def add_entry(lp: Lp, column: int, value: float) -> None:
    """Add a term to the row that is being written."""
    entry = lp.size[ENTRIES]
    lp.column[entry], lp.value[entry] = column, value
    lp.size[ENTRIES] = entry + 1


@inner
def add_load(lp: Lp, hub: int, scenario: int, factor: float) -> None:
    """Add a multiple of a hub's load to the row that is being written."""
    part = lp.size[PARTS]
    lp.part[part, 0], lp.part[part, 1], lp.part[part, 2], lp.factor[part] = (
        lp.size[ROWS],
        hub,
        scenario,
        factor,
    )
    lp.size[PARTS] = part + 1


@vectorised
def add_multiple(total: Floats, values: Floats, factor: float, count: int) -> None:
    for i in range(count):
        total[i] += factor * values[i]


@vectorised
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inner
def end_row(lp: Lp, rhs: float) -> None:
    """End the row that is being written. `basis.reprice` must follow before the program is solved."""
    row = lp.size[ROWS]
    lp.rhs[row], lp.dual[row], lp.idle[row] = rhs, 0.0, 0
    lp.row_start[row + 1] = lp.size[ENTRIES]
    lp.size[ROWS] = row + 1


@kernel
def compact(lp: Lp) -> None:
    """Drop the cuts that stay slack, the routes that are ruled out and the pairs that have one left.

    It follows `basis.reprice`.
    """
    count = kept = 0
    for f in range(lp.size[PAIRS]):
        p, first, begin, end = lp.pairs[f], kept, lp.start[f], lp.start[f + 1]
        for c in range(begin, end):
            r = lp.live[c]
            j = route_column(lp, p, r)
            if lp.upper[j] > 0 or lp.slot[j] >= 0 or r == lp.key[p]:
                lp.live[kept] = r
                kept += 1
            else:
                lp.head[j] = -1  # which marks its entries to be dropped
        if kept - first > 1:
            lp.pairs[count], lp.place[p], lp.start[count] = p, count, first
            count += 1
            continue
        kept, lp.place[p], r = first, -1, lp.key[p]
        j = route_column(lp, p, r)
        lp.constant[0] += lp.cost[j]
        entry = lp.head[j]
        while entry >= 0:
            lp.rhs[lp.chain[entry, 0]] -= lp.value[entry]
            entry = lp.chain[entry, 1]
        lp.head[j] = -1
        for end in range(2):
            add_multiple(lp.settled[lp.ends[r, end]], lp.demand[p], 1.0, lp.demand.shape[1])
    lp.start[count], lp.size[PAIRS] = kept, count

    rows = entries = parts = part = begin = 0
    for row in range(lp.size[ROWS]):
        lp.idle[row] = 0 if lp.position[row] >= 0 else lp.idle[row] + 1
        stays, end = row < lp.size[PERMANENT] or lp.idle[row] <= ROW_PATIENCE, lp.row_start[row + 1]
        while part < lp.size[PARTS] and lp.part[part, 0] == row:
            if stays:
                lp.part[parts, 0], lp.part[parts, 1], lp.part[parts, 2] = (
                    rows,
                    lp.part[part, 1],
                    lp.part[part, 2],
                )
                lp.factor[parts] = lp.factor[part]
                parts += 1
            part += 1
        if stays:
            for entry in range(begin, end):
                if lp.head[lp.column[entry]] >= 0:
                    lp.column[entries], lp.value[entries] = lp.column[entry], lp.value[entry]
                    entries += 1
            lp.rhs[rows], lp.dual[rows], lp.idle[rows] = lp.rhs[row], lp.dual[row], lp.idle[row]
            if lp.position[row] >= 0:
                lp.active[lp.position[row]] = rows
            rows += 1
            lp.row_start[rows] = entries
        begin = end
    lp.size[ROWS], lp.size[ENTRIES], lp.size[PARTS] = rows, entries, parts
