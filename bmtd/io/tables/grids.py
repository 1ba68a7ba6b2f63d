"""The cells of a delimited file, a workbook or a DataFrame, before they mean anything."""

import csv
import io
import logging
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmtd.core.arrays import Ints
from bmtd.core.errors import InputError
from bmtd.io import limits
from bmtd.io.tables.columns import Vocabulary, title
from bmtd.io.tables.delimited import Splitter
from bmtd.io.tables.names import cleaned, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.text import OLD_WORKBOOK, ZIP, find_encoding, read_bytes

Cells = NDArray[Any]
Source = Path | pd.DataFrame

HEAD = 60  # rows in which a header and a separator are looked for
WORKBOOK = ""  # in place of a separator
_CHUNK = 2_000  # rows; few enough that their lists die young
_PROGRESS = 500_000  # rows between two messages
_LOG = logging.getLogger(__name__)
_SEPARATORS = "\t;|,"  # ties go to the earlier, since a comma may be a decimal mark


@dataclass(frozen=True, eq=False)
class Grid:
    """The rows that are not empty, all padded with "" to one width."""

    source: str
    cells: Cells  # (row, column): text, or the numbers and dates of a workbook or DataFrame
    lines: Ints  # (row,): where each row starts
    unit: str = "line"
    separator: str | None = None

    @property
    def file(self) -> str:
        """The source without its folder."""
        return Path(self.source).name

    def place(self, row: int) -> str:
        line = self.lines[row]
        return f"{self.source}, {self.unit} {line}" if line >= 0 else f"{self.source}, header"

    def take(self, rows: slice | NDArray[Any]) -> "Grid":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def widened(self, width: int) -> Cells:
        """Return the cells, padded to at least this width."""
        lacking = width - self.cells.shape[1]
        return np.pad(self.cells, ((0, 0), (0, lacking)), constant_values="") if lacking > 0 else self.cells


def read_grid(source: Source, name: str, reading: Reading, columns: Sequence[str] = ()) -> Grid:
    """Return all cells of a file or DataFrame. The arguments are those of `read_blocks`."""
    return stacked(read_blocks(source, name, reading, columns))


def read_blocks(
    source: Source,
    name: str,
    reading: Reading,
    columns: Sequence[str] = (),
    instead: Mapping[str, Sequence[str]] | None = None,
) -> Iterator[Grid]:
    """Yield the rows of a file or DataFrame in blocks, of which the first holds any header.

    `name` is what the table holds, such as "demand". It and the `columns`, or those that serve `instead`,
    tell a workbook's sheets apart.
    """
    others = [each for column in columns for each in (instead or {}).get(column, [column])]
    raw = _blocks(source, name, reading, [columns, others])
    blocks = filter(lambda block: len(block.lines), map(_filled, raw))
    head: list[Grid] = []
    while sum(len(block.lines) for block in head) < HEAD and (block := next(blocks, None)):
        head.append(block)
    if not head:
        raise InputError(f"{source if isinstance(source, Path) else name}: is empty.")
    yield stacked(head)
    yield from blocks


def stacked(blocks: Iterable[Grid]) -> Grid:
    """Return the blocks of one file as one grid."""
    grids, height, width = [], 0, 0
    for grid in blocks:
        grids.append(grid if grid.unit == "row" else _shared(grid))
        height, width = height + len(grid.lines), max(width, grid.cells.shape[1])
        if height * width > limits.MAX_FILE_BYTES // 4:
            raise InputError(f"{grid.source}: {height:,} rows of {width:,} cells are too many for one table.")
    cells = np.concatenate([grid.widened(width) for grid in grids])
    return replace(grids[0], cells=cells, lines=np.concatenate([grid.lines for grid in grids]))


def _shared(grid: Grid) -> Grid:
    """Return a block in which equal texts are one object, which saves most of the memory."""
    flat, first = grid.cells.ravel().tolist(), dict[str, str]()
    cells = np.fromiter(map(first.setdefault, flat, flat), dtype=object, count=len(flat))
    return replace(grid, cells=cells.reshape(grid.cells.shape))


def workbook_and_sheet(path: Path) -> tuple[Path, str | None]:
    """Split a path such as book.xlsx#Depots. Any other has no sheet."""
    named = re.fullmatch(r"(?i)(.+\.xls[xm])#(.+)", path.name)
    return (path.with_name(named[1]), named[2]) if named else (path, None)


def sheet_names(path: Path) -> list[str]:
    """Return the sheets of a workbook that hold anything, and none for another file."""
    if not (data := read_bytes(path)).startswith(ZIP):
        return []
    with _workbook_faults(path):
        return [sheet.title for sheet in _filled_sheets(data, path)]


def _blocks(source: Source, name: str, reading: Reading, columns: list[Sequence[str]]) -> Iterator[Grid]:
    if isinstance(source, pd.DataFrame):
        return iter([_from_frame(source, name, reading.vocabulary)])
    path, sheet = workbook_and_sheet(source)
    if (data := read_bytes(path)).startswith(ZIP):
        return _from_workbook(data, path, sheet, name, columns, reading)
    if data.startswith(OLD_WORKBOOK):
        raise InputError(f"{path}: is an old or encrypted Excel workbook. Save it as .xlsx or .csv.")
    return _from_text(data, path, reading)


def _filled(grid: Grid) -> Grid:
    """Return a block without its empty rows and comments."""
    keep = np.ones(len(grid.cells), dtype=bool)
    sparse = np.flatnonzero((grid.cells[:, 1:3] == "").any(axis=1) | (grid.cells.shape[1] < 3))
    for row in sparse[(grid.cells[sparse] != "").sum(axis=1) <= 1]:
        text = "".join(map(cleaned, grid.cells[row]))
        keep[row] = bool(text) and not re.match("# |```|sep=.?$", text)
    return grid if keep.all() else grid.take(keep)


def _from_frame(frame: pd.DataFrame, name: str, vocabulary: Vocabulary) -> Grid:
    """A named index is a column like any other, and an index of names labels the rows of a matrix."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{name}: expected a DataFrame with one level of column names.")
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    elif frame.index.inferred_type == "string" or not any(map(vocabulary.is_known, frame.columns)):
        frame = frame.reset_index(names="", allow_duplicates=True)
    cells = np.vstack([frame.columns.to_numpy(dtype=object), frame.to_numpy(dtype=object)])
    cells[pd.isna(cells)] = ""
    return Grid(name, cells, np.arange(-1, len(frame)), unit="row")


def _from_text(data: bytes, path: Path, reading: Reading) -> Iterator[Grid]:
    encoding = find_encoding(
        data,
        path,
        remedy='Save it as UTF-8, or name its code page in [tables], as in encoding = "cp1252".',
        declared=reading.settings.encoding,
        names=reading.names,
    )
    if not encoding.startswith("utf") and encoding != reading.settings.encoding:
        reading.assume(f"{path.name} is not UTF-8, and was read as {encoding}.")
    text = io.TextIOWrapper(io.BytesIO(data), encoding)
    head = [line[:50_000] for line in islice(text, HEAD)]
    separator = _find_separator(head, reading.vocabulary)
    text.seek(0)
    widths, count = [0, 0], 0
    for rows, lines in Splitter(path, separator, head, reading).chunks(text, _CHUNK):
        grid = Grid(str(path), _block(rows, path), lines, "line", separator)
        widths = [*widths, *map(len, rows[-2:])][-2:]
        if (count := count + len(rows)) % _PROGRESS < len(rows):
            share = text.buffer.tell() / len(data)
            _LOG.info("Reading %s: %s rows, %.0f%%", path.name, f"{count:,}", 100 * share)
        yield grid
    if 0 < widths[1] < widths[0] and not data[-8:].rstrip(b"\0").endswith((b"\n", b"\r")):
        raise InputError(f"{grid.place(-1)}: the file ends in the middle of a row, so it looks truncated.")


def _find_separator(head: list[str], vocabulary: Vocabulary) -> str:
    """Return the separator that uncovers a header or, failing that, gives most rows one width."""
    if head and (declared := re.fullmatch(r'"?sep=([^"\s]|\t)"?\s*', head[0])):
        return declared[1]

    def merit(separator: str) -> tuple[int, float]:
        try:
            rows = [row for row in csv.reader(head, delimiter=separator, skipinitialspace=True) if any(row)]
        except csv.Error:
            return 0, 0.0
        known = max((sum(map(vocabulary.is_known, row[:HEAD])) for row in rows if len(row) > 1), default=0)
        alike = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return known if known > 1 else 0, alike / len(rows) if alike > len(rows) / 2 else 0.0

    merits = {separator: merit(separator) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if any(merits[best]):
        return best
    only_numbers = all(re.fullmatch(r"[-+.\deE\s]*", line) for line in head)
    return " " if merit(" ")[0] or (only_numbers and merit(" ")[1]) else ","


def _block(rows: list[list[Any]], path: Path) -> Cells:
    width = max(map(len, rows))
    if width > 2 * limits.MAX_NODES:
        raise InputError(f"{path}: a row has {width:,} cells, and the limit is {limits.MAX_NODES:,} nodes.")
    if min(map(len, rows)) < width:
        rows = [row + [""] * (width - len(row)) for row in rows]
    cells = np.fromiter(chain.from_iterable(rows), dtype=object, count=len(rows) * width)
    return cells.reshape(len(rows), width)


def _from_workbook(
    data: bytes, path: Path, wanted: str | None, name: str, columns: list[Sequence[str]], reading: Reading
) -> Iterator[Grid]:
    with _workbook_faults(path):
        sheets = {sheet.title: sheet for sheet in _filled_sheets(data, path)}
        if not sheets:
            return
        chosen = wanted or _choose_sheet(sheets, path, name, columns, reading)
        if chosen not in sheets:
            raise InputError(f"{path}: has no sheet {quoted(chosen)}, but {', '.join(map(quoted, sheets))}.")
        source = f"{path}#{chosen}" if len(sheets) > 1 else str(path)
        rows, done = _sheet_rows(sheets[chosen]), 0
    while True:
        with _workbook_faults(path):
            chunk = list(islice(rows, _CHUNK))
        if not chunk:
            return
        yield Grid(source, _block(chunk, path), done + 1 + np.arange(len(chunk)), "row", WORKBOOK)
        if (done := done + len(chunk)) % (_PROGRESS // 10) == 0:
            _LOG.info("Reading %s: %s rows", path.name, f"{done:,}")


@contextmanager
def _workbook_faults(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error}).") from None


def _filled_sheets(data: bytes, path: Path) -> list[Any]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.MAX_FILE_BYTES:
            raise InputError(f"{path}: holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes.")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [sheet for sheet in visible if any(islice(_sheet_rows(sheet), HEAD))] or visible[:1]


def _choose_sheet(
    sheets: dict[str, Any], path: Path, name: str, columns: list[Sequence[str]], reading: Reading
) -> str:
    """Return the sheet that is named after the table, else the only one with its columns or any header."""
    heads = {label: list(islice(_sheet_rows(sheet), HEAD)) for label, sheet in sheets.items()}
    vocabulary = reading.vocabulary
    named = [label for label in sheets if title(label) == name.replace("_", " ")]
    full, spare = (
        [
            label
            for label, head in heads.items()
            if any(len(vocabulary.match(row, wanted)) == len(wanted) > 0 for row in head)
        ]
        for wanted in columns
    )
    headed = [label for label, head in heads.items() if any(map(vocabulary.is_known, chain(*head)))]
    choice = named or full or spare or headed or list(sheets)
    if len(choice) > 1:
        raise InputError(
            f"{path}: has several sheets ({', '.join(map(quoted, choice))}). Say which holds the {name} "
            f'table, as in "{path.name}#{choice[0]}", or name that sheet "{name}".'
        )
    if len(sheets) > 1 and not named:
        reading.assume(f'Of {path.name}, the sheet "{choice[0]}" was read for the {name} table.')
    return choice[0]


def _sheet_rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # other programs often record them wrongly
    for values in sheet.iter_rows(values_only=True):
        row = ["" if cell is None else str(cell) if isinstance(cell, bool) else cell for cell in values]
        while row and row[-1] == "":
            row.pop()
        yield row
