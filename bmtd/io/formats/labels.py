"""Finding the labels of a square matrix among its cells."""

from typing import NamedTuple

import numpy as np

from bmtd.core.errors import InputError
from bmtd.io.formats.plausibility import LIKE_DISTANCES, misfit
from bmtd.io.tables import numbers
from bmtd.io.tables.grids import HEAD, Cells, Grid
from bmtd.io.tables.names import Names, folded, quoted
from bmtd.io.tables.numbers import is_number, value_of
from bmtd.io.tables.reading import Reading


class Labels(NamedTuple):
    """Where a matrix's values are: in its last rows and columns, one for each of these names."""

    origins: list[str]
    destinations: list[str]
    remark: str = ""
    labelled: bool = True


def find_labels(texts: Cells, nodes: Names | None, grid: Grid, reading: Reading) -> Labels | None:
    """Return the labels of a square matrix, below any titles."""
    width = texts.shape[1]
    filled = (texts != "").sum(axis=1)

    def last(count: int) -> Cells | None:
        """The last rows, if there are so many and only titles stand above them."""
        is_there = 2 <= count <= len(texts) and (filled[:-count] < min(max(width - 1, 3), width)).all()
        return texts[-count:] if is_there else None

    for height in (width, width - 1):
        if (rows := last(height)) is not None and (labels := _twice_labelled(rows, nodes)):
            return labels
    if (rows := last(width + 1)) is not None and _names_the_rest(rows[0], rows[1:], nodes):
        return Labels(list(rows[0]), list(rows[0]), "has no names for its rows, so they are as its columns")
    if (rows := last(width)) is not None:
        return _square(rows, nodes, grid, reading)
    rows = last(width - 1)
    if (
        rows is not None
        and not any(map(_is_value, rows[:, 0]))
        and _names_the_rest(rows[:, 0], rows[:, 1:], nodes)
    ):
        return Labels(
            list(rows[:, 0]), list(rows[:, 0]), "has no names for its columns, so they are as its rows"
        )
    return None


def _square(rows: Cells, nodes: Names | None, grid: Grid, reading: Reading) -> Labels | None:
    header, side, size = list(rows[0]), list(rows[1:, 0]), len(rows)
    if not header[-1] and _same(header[:-1], side):
        return Labels(side, header[:-1])  # R leaves out the corner
    if not is_number(header[0]) and not (is_blank(header[0]) and all(map(_is_value, header + side))):
        is_long = size > 2 and not any(map(_is_value, rows[1:, 1])) and not {*header} & {*side}
        return None if is_long else Labels(side, header[1:])
    if _has_numbers_for_labels(rows, nodes, grid, reading):
        remark = "has numbers for labels, in its first row and column" if header[0] else ""
        return Labels(side, header[1:], remark)
    if nodes is not None and len(nodes) != size:
        raise InputError(f"{grid.source}: the matrix has no labels and {size} rows, for {len(nodes)} nodes.")
    names = list(nodes.names) if nodes else [str(i + 1) for i in range(size)]
    return Labels(names, names, "has no labels, so its rows and columns are in the order of the nodes", False)


def _has_numbers_for_labels(rows: Cells, nodes: Names | None, grid: Grid, reading: Reading) -> bool:
    """Tell whether a first row and column that are all numbers are labels or values."""
    corner, header, side = rows[0, 0], list(rows[0, 1:]), list(rows[1:, 0])
    is_repeated = _same(header, side)
    if not all(map(is_number, header + side)):
        return is_repeated and all(header) and not (corner and all(map(_is_value, header)))
    if not is_number(corner) and not all(map(is_blank, rows.diagonal())):
        return True
    if nodes is not None:
        is_known = is_repeated and all(nodes.find(label) >= 0 for label in header)
        return (is_known and len(nodes) != len(rows)) if corner else (is_known or len(nodes) != len(rows))
    if not is_repeated or not all(label.isdecimal() for label in header) or len(header) < 2:
        return False
    if is_number(corner):
        # As distances from a further node, labels would make the way through that node far too short.
        values = np.nan_to_num(np.array([[value_of(text) for text in row] for row in rows], dtype=float))
        values = np.maximum(values, values.T)
        is_odd = misfit(values) > misfit(values[1:, 1:]) + LIKE_DISTANCES
        is_labelled = _counts_up(header) and (is_odd or header[0] == "0")
        is_sure = is_labelled or len(header) < 3 or not (is_odd or _counts_up(header))
    else:
        is_labelled, is_sure = not corner or _counts_up(header), bool(corner) or _counts_up(header)
    if not is_sure:
        reading.warn(
            f"The first row and column of {grid.file} are taken as {'labels' if is_labelled else 'values'}, "
            'but could be either. Write "node" in the corner for labels, or list network.nodes.'
        )
    return is_labelled


def _twice_labelled(rows: Cells, nodes: Names | None) -> Labels | None:
    """Return the labels of a matrix whose rows have both a name and a number, as its columns may."""
    size = rows.shape[1] - 2
    if size < 2 or is_number(rows[-size - 1, 1]):
        return None
    sides = [list(rows[-size:, column]) for column in (0, 1)]
    ids, names = sorted(sides, key=lambda side: not all(map(is_number, side)))
    is_matrix = all(any(_same(list(row[2:]), side) for side in sides) for row in rows[:-size])
    # In a symmetric matrix with one row and column of labels, the first node's values would pass for numbers.
    are_ids = _counts_up(ids) and not is_blank(rows[1, 1])
    may_be_a_node = bool(rows[0, 1] and rows[1, 0]) and len(rows) > size + 1 and not are_ids
    if not is_matrix or may_be_a_node or any(map(_is_value, names)) or not all(ids):
        return None
    chosen = ids if nodes and nodes.find(names[0]) < 0 <= nodes.find(ids[0]) else names
    meaning = {folded(label): name for side in sides for label, name in zip(side, chosen, strict=True)}
    remark = f"has two columns of labels, of which that with {quoted(chosen[0])} is used"
    return Labels(chosen, [meaning[folded(label)] for label in rows[0, 2:]], remark)


def _names_the_rest(labels: Cells, body: Cells, nodes: Names | None) -> bool:
    """Tell whether one row or column holds the names of a square of values."""
    if not all(labels) or len(set(labels)) < len(labels) or not all(map(_is_value, body[:HEAD, :HEAD].flat)):
        return False
    if nodes is not None and all(nodes.find(label) >= 0 for label in labels):
        return True
    is_named = not any(map(_is_value, labels)) or _counts_up(list(labels))
    return is_named and all(is_blank(text) or value_of(text) == 0 for text in body.diagonal())


def is_blank(text: str) -> bool:
    return numbers.normal(text) == "x" or numbers.is_absent(numbers.normal(text))


def _is_value(text: str) -> bool:
    return is_number(text) or is_blank(text)


def _same(these: list[str], those: list[str]) -> bool:
    """Tell whether two lists hold the same labels, each once."""
    return len(these) == len({*map(folded, these)}) and sorted(map(folded, these)) == sorted(
        map(folded, those)
    )


def _counts_up(labels: list[str]) -> bool:
    first = int(labels[0]) if labels[0].isdecimal() and len(labels[0]) < 16 else -1
    return labels == [str(first + i) for i in range(len(labels))]
