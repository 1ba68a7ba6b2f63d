"""Values by pair of nodes, from a long table or from a square matrix."""

from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.io.limits import check_size
from bmtd.io.tables import numbers
from bmtd.io.tables.grids import HEAD, Grid, Source, read_grid
from bmtd.io.tables.names import Names, cleaned, folded
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import Table, find_table


def read_pairs(source: Source, name: str, value: str, reading: Reading, nodes: Names | None) -> Table:
    """Return the columns origin, destination and `value`, whichever form the table has."""
    grid = read_grid(source, name, reading)
    columns = ("origin", "destination", value)
    if any(len(reading.vocabulary.match(row, columns)) > 1 for row in grid.cells[:HEAD]):
        return find_table([grid], reading, columns)
    return _from_matrix(grid, value, reading, nodes)


def nodes_of(table: Table) -> tuple[str, ...]:
    """Return the nodes that a table of pairs mentions, in the order in which it first does."""
    mentions = np.stack([table.columns["origin"], table.columns["destination"]], axis=1).ravel()
    names = tuple(dict.fromkeys(filter(None, map(cleaned, dict.fromkeys(mentions)))))
    check_size(table.rows.source, len(names))
    return names


def to_matrix(table: Table, value: str, nodes: Names) -> Floats:
    """Return (origin, destination), with NaN for the pairs that the table leaves out."""
    axes = [table.indices("origin", nodes), table.indices("destination", nodes)]
    return table.spread(table.numbers(value), axes, (len(nodes), len(nodes)), "origin and destination")


def _from_matrix(grid: Grid, value: str, reading: Reading, nodes: Names | None) -> Table:
    """Turn a matrix into rows. Without labels, its rows and columns are in the order of the nodes."""
    grid = replace(grid, cells=grid.cells[:, (grid.cells != "").any(axis=0)])
    width = grid.cells.shape[1]
    check_size(grid.source, width - 1)
    # A square matrix is as tall as it is wide, so whatever stands above that is a title.
    filled = (grid.cells != "").sum(axis=1)
    top = max(len(filled) - width, 0)
    if (filled[:top] >= max(width - 1, 3)).any() or len(filled) < width or width < 2:
        raise InputError(
            f"{grid.source}: expected the columns origin, destination and {value}, or a square matrix. "
            f"Found no such header, and {len(filled):,} rows of {width} cells. Is the file truncated?"
        )
    grid = grid.take(slice(top, None))
    header, side = [cleaned(cell) for cell in grid.cells[0]], [cleaned(cell) for cell in grid.cells[1:, 0]]
    if not header[-1] and set(map(folded, header[:-1])) == set(map(folded, side)):
        header = ["", *header[:-1]]  # R leaves out the corner
    if any(numbers.parse(numbers.normal(header[0]), mark) is not None for mark in ".,"):
        if nodes is not None and len(nodes) != width:
            raise InputError(
                f"{grid.source}: the matrix has no labels and {width} rows, for {len(nodes)} nodes."
            )
        origins = destinations = list(nodes.names) if nodes else [str(i + 1) for i in range(width)]
        body = grid.cells
        reading.assume(f"{grid.file} has no labels, so its rows and columns are in the order of the nodes.")
    else:
        grid = grid.take(slice(1, None))
        origins, destinations, body = side, header[1:], grid.cells[:, 1:]
    texts = np.array([[cleaned(cell) for cell in row] for row in body], dtype=object)
    idle = np.equal.outer(origins, destinations)  # the diagonal, where it is struck out
    idle[idle] = [text == "x" or numbers.is_absent(text) for text in map(numbers.normal, texts[idle])]
    rows, places = np.nonzero((texts != "") & ~idle)
    columns = {
        "origin": np.array(origins, dtype=object)[rows],
        "destination": np.array(destinations, dtype=object)[places],
        value: body[rows, places],
    }
    return Table(replace(grid, lines=grid.lines[rows]), columns, reading)
