"""A node's linear program: its `Box`, with cuts and a basis.

A cut has entries on the columns, and *parts* on the hubs' loads, which stand for sums over all pairs.
"""

from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.jit import inner, kernel, record
from bmtd.solver.relaxations.propagation.box import (
    CUTS,
    ENTRIES,
    PAIRS,
    PARTS,
    PERMANENT,
    ROWS,
    Box,
    add_multiple,
    route_column,
)

BASIS = CUTS // 3  # the most rows that can bind at once
ROW_PATIENCE = 1  # compactions that a slack cut survives


@record
class Lp(NamedTuple):
    # The box's own arrays.
    size: Ints
    scalars: int
    ends: Ints
    demand: Floats
    constant: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    pairs: Ints
    place: Ints
    start: Ints
    live: Ints
    key: Ints
    row_start: Ints
    column: Ints
    value: Floats
    rhs: Floats
    settled: Floats
    reduced: Floats
    # The cuts and the basis.
    idle: Ints  # (row,): compactions since it last bound
    part: Ints  # (part, 3): its row, hub and scenario
    factor: Floats  # (part,)
    active: Ints  # (position,): the rows that bind
    basic: Ints  # (slot,): as many columns
    inverse: Floats  # (position, slot), of the active rows over the basic columns, each less its key
    dual: Floats  # (row,)
    # The rest follows from the above; see `basis.reprice`.
    x: Floats
    load: Floats  # (hub + 1, scenario + 1)
    activity: Floats  # (row,), of the entries alone
    position: Ints  # (row,), in `active`, or −1
    slot: Ints  # (column,), in `basic`, or −1
    basics: Ints  # (pair,): how many of its routes are basic
    head: Ints  # (column,): its latest entry, or −1
    chain: Ints  # (entry, 2): its row, and the entry before it in its column

    @classmethod
    def over(cls, box: Box) -> "Lp":
        columns, rows, parts = len(box.cost), len(box.rhs), 6 * BASIS + 40 * box.demand.shape[1]
        idle, position = np.zeros((2, rows), dtype=np.int64)
        active, basic = np.zeros((2, BASIS), dtype=np.int64)
        slot, head = np.zeros((2, columns), dtype=np.int64)
        return cls(
            *box,
            idle=idle,
            part=np.zeros((parts, 3), dtype=np.int64),
            factor=np.zeros(parts),
            active=active,
            basic=basic,
            inverse=np.empty((BASIS, BASIS)),
            dual=np.zeros(rows),
            x=np.zeros(columns),
            load=np.zeros(box.settled.shape),
            activity=np.zeros(rows),
            position=position,
            slot=slot,
            basics=np.zeros(len(box.key), dtype=np.int64),
            head=head,
            chain=np.empty((len(box.value), 2), dtype=np.int64),
        )

    def in_use(self) -> list[Any]:
        """Return views of what describes the cuts and the basis, beyond the box."""
        rows, _, parts, active, _, _ = self.size.tolist()
        of_rows = self.idle[:rows], self.dual[:rows], self.part[:parts], self.factor[:parts]
        return [*of_rows, self.active[:active], self.basic[:active], self.inverse[:active, :active]]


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
