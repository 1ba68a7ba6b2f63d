"""A node's columns with their bounds and costs, and its rows a·x ≥ rhs.

The scalars come first among the columns, and route r of pair p is column `scalars + p·routes + r`.
Pairs whose route is settled may leave the box, and the right sides then take over what they added.
"""

from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.jit import inner, record, vectorised

ROWS, ENTRIES, PARTS, ACTIVE, PAIRS, PERMANENT = range(6)  # the places in `Box.size`
CUTS = 2712  # rows for which there is room, besides the permanent ones


@record
class Box(NamedTuple):
    size: Ints  # how much of each array is in use. The first size[PERMANENT] rows hold in every node
    scalars: int
    ends: Ints  # (route, 2): the hubs that it passes; the number of hubs stands for none
    demand: Floats  # (pair, scenario + 1), the last being the mean
    constant: Floats  # (1,)
    cost: Floats  # (column,)
    lower: Floats
    upper: Floats
    pairs: Ints  # (place,): those in the box
    place: Ints  # (pair,): −1 once it has left
    start: Ints  # (place + 1,), into `live`
    live: Ints  # the routes of each pair that are still in the box
    key: Ints  # (pair,): the route that it left with, or that takes whatever share its others leave
    row_start: Ints
    column: Ints  # (entry,). A column may stand in a row twice
    value: Floats  # (entry,)
    rhs: Floats
    settled: Floats  # (hub + 1, scenario + 1): the load of the pairs that have left
    reduced: Floats  # (column,), under the latest bound; a route's counts from its pair's best

    @classmethod
    def empty(cls, scalars: int, demand: Floats, ends: Ints, entries: int, rows: int) -> "Box":
        """Make room for so many permanent entries and rows, and for cuts."""
        (pairs, count), routes, hubs = demand.shape, len(ends), int(ends[0, 0])
        columns, rows = scalars + pairs * routes, rows + CUTS
        entries += 4 * columns + 50_000 + 40 * count * routes
        cost, lower, upper, reduced = np.zeros((4, columns))
        return cls(
            size=np.array([pairs * (place == PAIRS) for place in range(6)]),
            scalars=scalars,
            ends=ends,
            demand=demand,
            constant=np.zeros(1),
            cost=cost,
            lower=lower,
            upper=upper,
            pairs=np.arange(pairs),
            place=np.arange(pairs),
            start=np.arange(pairs + 1) * routes,
            live=np.tile(np.arange(routes), pairs),
            key=np.zeros(pairs, dtype=np.int64),
            row_start=np.zeros(rows + 1, dtype=np.int64),
            column=np.empty(entries, dtype=np.int64),  # clearing it would take as long as a bound
            value=np.empty(entries),
            rhs=np.zeros(rows),
            settled=np.zeros((hubs + 1, count)),
            reduced=reduced,
        )

    def by_route(self, values: Floats) -> Floats:
        """Return a view of the routes' part of an array by column, as (pair, route)."""
        return values[self.scalars :].reshape(len(self.key), -1)

    def in_use(self) -> list[Any]:
        """Return views of all that describes the node. Each view's length follows from those before it."""
        rows, entries, _, _, pairs, _ = self.size.tolist()
        return [
            *(self.size, self.start[: pairs + 1], self.live[: self.start[pairs]], self.constant),
            *(self.lower[: self.scalars], self.upper, self.pairs[:pairs], self.place, self.key),
            *(self.row_start[: rows + 1], self.column[:entries], self.value[:entries], self.rhs[:rows]),
            self.settled,
        ]


@inner
def route_column(box: Any, p: int, r: int) -> int:
    return box.scalars + p * len(box.ends) + r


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
