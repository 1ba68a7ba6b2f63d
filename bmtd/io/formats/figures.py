"""Settings by node or by pair, such as costs and promises, that are given as tables."""

from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.io.formats.matrices import read_pairs
from bmtd.io.tables import numbers
from bmtd.io.tables.grids import Grid, Source, read_grid
from bmtd.io.tables.names import Names, cleaned
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import Table, find_table

_PLACES = ("hub", "node", "origin")  # the columns that may say whose figure a row holds


def read_by_node(source: Source, name: str, value: str, nodes: Names, reading: Reading) -> Floats:
    """Return (node,), with NaN for the nodes that the table leaves out or blank."""
    grid = read_grid(source, name, reading, [value])
    if all(numbers.is_number(cleaned(cell)) for cell in grid.cells.flat if cell != ""):
        return _bare_numbers(grid, value, nodes, reading)
    table = find_table([grid], reading, [value], _PLACES)
    places = [column for column in _PLACES if column in table]
    if not places:
        find_table([grid], reading, ["node" if value == "growth" else "hub", value])  # which says so
    # In a table of depots, a column of hubs is that of their allocations, and has repeats.
    place = next((column for column in places if len(set(table.columns[column])) == len(table)), places[0])
    values = table.numbers(value, gaps=True)
    return table.spread(values, [table.indices(place, nodes)], (len(nodes),), place)


def read_by_pair(source: Source, name: str, value: str, nodes: Names, reading: Reading) -> Floats:
    """Return (origin, destination), with NaN for the pairs that the table leaves out."""
    return read_pairs(source, name, value, reading, nodes).matrix(nodes)


def _bare_numbers(grid: Grid, value: str, nodes: Names, reading: Reading) -> Floats:
    """Read one number for each node, in their order, as the benchmarks' files of hub costs have them."""
    rows, places = np.nonzero(grid.cells != "")
    if len(rows) != len(nodes) or 1 not in (len(set(rows)), len(set(places))):
        raise InputError(
            f"{grid.source}: has no header with the columns hub and {value}, and its {len(rows):,} numbers "
            f"are not one row or column with one for each of the {len(nodes)} nodes."
        )
    reading.assume(f"{grid.file} has no labels, so its numbers are in the order of the nodes.")
    column = grid.cells[rows, places]
    return Table(replace(grid, lines=grid.lines[rows]), {value: column}, reading).numbers(value)
