"""Values by pair of nodes, from a long table, a square matrix or a TNTP trip table."""

from dataclasses import dataclass, replace
from typing import Literal, NoReturn

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.io.formats.labels import Labels, find_labels, is_blank
from bmtd.io.formats.tntp import is_tntp, read_trips
from bmtd.io.limits import check_size
from bmtd.io.tables.grids import HEAD, Cells, Grid, Source, read_grid
from bmtd.io.tables.names import Names, cleaned, key, quoted
from bmtd.io.tables.numbers import is_number
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.sifting import is_total
from bmtd.io.tables.table import Table, find_table
from bmtd.io.tables.units import names_a_unit

_PAIR = ("origin", "destination")


@dataclass(frozen=True)
class Pairs:
    """The columns origin, destination and a value, whichever form the table had."""

    table: Table
    value: str
    form: Literal["rows", "labelled", "unlabelled"]
    order: tuple[str, ...] = ()  # the labels of a matrix

    def nodes(self) -> tuple[str, ...]:
        """Return the nodes in the order of a matrix's labels, or in that in which rows first mention them."""
        mentions = self.order or np.stack([self.table.columns[end] for end in _PAIR], axis=1).ravel()
        found = dict.fromkeys(filter(None, map(cleaned, dict.fromkeys(mentions))))
        names = tuple(name for name in found if not (name.endswith(".0") and name[:-2] in found))
        check_size(self.table.rows.source, len(names))
        return names

    def is_in_order(self, nodes: Names) -> bool:
        """Tell whether the table runs through the nodes in their order, by origin or by destination."""
        origins, destinations = (self.table.indices(end, nodes) for end in _PAIR)
        keys = origins * len(nodes) + destinations, destinations * len(nodes) + origins
        return self.form != "rows" or any((np.diff(key) >= 0).all() for key in keys)

    def matrix(self, nodes: Names) -> Floats:
        """Return (origin, destination), with NaN for the pairs that the table leaves out."""
        axes, shape = [self.table.indices(end, nodes) for end in _PAIR], (len(nodes), len(nodes))
        return self.table.spread(self.table.numbers(self.value), axes, shape, "origin and destination")


def read_pairs(source: Source, name: str, value: str, reading: Reading, nodes: Names | None) -> Pairs:
    """Read a table of one value by pair. A matrix without labels is in the order of the `nodes`."""
    columns = (*_PAIR, value)
    grid = read_grid(source, name, reading, columns)
    if is_tntp(cleaned(grid.cells[0, 0])):
        return Pairs(read_trips(grid, value, reading, nodes), value, "rows")
    if any(len(reading.vocabulary.match(row, columns)) > 1 for row in grid.cells[:HEAD]):
        return Pairs(find_table([grid], reading, columns), value, "rows")
    grid = replace(grid, cells=grid.cells[:, (grid.cells != "").any(axis=0)])
    check_size(grid.source, grid.cells.shape[1] - 2)
    grid = _without_totals(grid, reading)
    texts = np.vectorize(cleaned, otypes=[object])(grid.cells)
    labels = find_labels(texts, nodes, grid, reading) or _refuse(texts, grid, value, reading)
    if labels.remark:
        reading.assume(f"{grid.file} {labels.remark}.")
    return _from_matrix(grid, texts, labels, value, reading)


def _without_totals(grid: Grid, reading: Reading) -> Grid:
    """Take off a pivot table's totals. It lists only who sends and who receives, so make it square again."""
    cells = grid.cells
    top = next((row for row, cell in enumerate(cells[:HEAD, -1]) if is_total(cell, reading)), None)
    has_row = is_total(cells[-1, 0], reading)
    if top is None and cleaned(cells[-1, 0]) == "All" and "All" not in reading.names:  # as pandas has it
        top = next((row for row, cell in enumerate(cells[:HEAD, -1]) if cell == "All"), None)
        has_row = top is not None
    if min(cells.shape) < 3 or (top is None and not has_row):
        return grid
    reading.assume(f"The totals of {grid.file} are left out.")
    grid = replace(grid, cells=cells[:, : None if top is None else -1]).take(slice(-1 if has_row else None))
    if top is None or not has_row:  # without the last row, a file that was cut short would pass
        return grid
    grid = grid.take(slice(top, None))
    across, down = (
        {key(cleaned(cell)): cell for cell in each} for each in (grid.cells[0, 1:], grid.cells[1:, 0])
    )
    columns, rows = ([a[name] for name in a if name not in b] for a, b in ((down, across), (across, down)))
    cells = np.pad(grid.cells, ((0, len(rows)), (0, len(columns))), constant_values="")
    cells[0, grid.cells.shape[1] :], cells[len(grid.cells) :, 0] = columns, rows
    return replace(grid, cells=cells, lines=np.pad(grid.lines, (0, len(rows)), mode="edge"))


def _from_matrix(grid: Grid, texts: Cells, labels: Labels, value: str, reading: Reading) -> Pairs:
    origins, destinations, size = labels.origins, labels.destinations, len(labels.origins)
    body = texts[-size:, -size:]
    idle = np.equal.outer(origins, destinations)  # the diagonal, where it is struck out
    idle[idle] = [is_blank(text) for text in body[idle]]
    rows, places = np.nonzero((body != "") & ~idle)
    columns = {
        "origin": np.array(origins, dtype=object)[rows],
        "destination": np.array(destinations, dtype=object)[places],
        value: grid.cells[-size:, -size:][rows, places],
    }
    corner = texts[-size - 1, 0] if len(texts) > size < texts.shape[1] else ""
    headers = {value: corner} if reading.vocabulary.meaning(corner) or names_a_unit(corner) else {}
    table = Table(replace(grid, lines=grid.lines[-size:][rows]), columns, reading, headers)
    # A triangle may have no row for the first node, or no column.
    leading = origins[:1] if destinations[0] in origins or origins[0] not in destinations else []
    order = (*leading, *destinations, *origins)
    return Pairs(table, value, "labelled" if labels.labelled else "unlabelled", order)


def _refuse(texts: Cells, grid: Grid, value: str, reading: Reading) -> NoReturn:
    """Say why cells that have no header of ours are not a square matrix either."""
    filled, width = (texts != "").sum(axis=1), texts.shape[1]
    top = int((filled >= min(max(width - 1, 3), filled.max())).argmax())
    header, side = list(texts[top, 1:]), list(texts[top + 1 :, 0])
    if {*filter(None, header)} & {*side} and not is_number(texts[top, 0]):
        if lacking := [label for label in header if label and label not in side]:
            cut = " Is the file truncated?" * (side == header[: len(side)] and is_number(texts[top + 1, -1]))
            cause = f"there is a column for {quoted(lacking[0])}, but no row.{cut}"
        elif lacking := [label for label in side if label not in header]:
            cause = f"there is a row for {quoted(lacking[0])}, but no column."
        else:
            cause = f"it has {len(side):,} rows and {len(header):,} columns."
        raise InputError(f"{grid.source}: is not a square matrix: {cause}")
    if width > 2 and not any(map(is_number, texts[top])):
        find_table([grid], reading, (*_PAIR, value))  # which quotes the header, and says what it lacks
    remedy = f" If a row is a pair, put the line origin,destination,{value} above them." * (width == 3)
    raise InputError(
        f"{grid.source}: has no header with origin, destination and {value}, and its {len(texts) - top:,} "
        f"rows of {width} cells are not a square matrix.{remedy}"
    )
