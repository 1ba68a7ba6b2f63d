"""The cells of a delimited file, a workbook or a DataFrame, before they mean anything."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bmtd.core.arrays import Ints
from bmtd.core.errors import InputError, install_hint
from bmtd.io import limits
from bmtd.io.tables.columns import Vocabulary, title
from bmtd.io.tables.names import cleaned
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.text import find_encoding, read_bytes

Cells = NDArray[Any]
Source = Path | pd.DataFrame

HEAD = 60  # rows in which a header and a separator are looked for
_CHUNK = 2_000  # rows; few enough that their lists die young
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


def read_grid(source: Source, name: str, reading: Reading) -> Grid:
    """Return the cells of a file or DataFrame. `name` is what the table holds, such as "demand"."""
    if isinstance(source, pd.DataFrame):
        grid = _from_frame(source, name, reading.vocabulary)
    elif (data := read_bytes(source)).startswith(b"PK\x03\x04"):
        grid = _from_workbook(data, source, name, reading)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: is an old or encrypted Excel workbook. Save it as .xlsx or .csv.")
    else:
        grid = _from_text(data, source, reading)
    keep = np.ones(len(grid.cells), dtype=bool)
    for row in np.flatnonzero((grid.cells != "").sum(axis=1) <= 1):
        text = "".join(map(cleaned, grid.cells[row]))
        keep[row] = bool(text) and not re.match("# |```|sep=.?$", text)
    if not keep.any():
        raise InputError(f"{grid.source}: is empty.")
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


def _from_text(data: bytes, path: Path, reading: Reading) -> Grid:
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
    separator = _find_separator([line[:50_000] for line in islice(text, HEAD)], reading.vocabulary)
    text.seek(0)
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    blocks, lines, widths, done = [], [], [0, 0], 0
    try:
        while rows := list(islice(reader, _CHUNK)):
            spans = np.ones(len(rows), dtype=np.int64)
            if reader.line_num - done > len(rows):
                spans += ["".join(row).count("\n") for row in rows]
            lines.append(done + 1 + np.cumsum(spans) - spans)
            done, widths = reader.line_num, [*widths, *map(len, rows[-2:])][-2:]
            blocks.append(_block(rows, path))
    except csv.Error:
        raise InputError(f"{path}, line {reader.line_num}: a quote above is never closed.") from None
    grid = Grid(
        str(path), _stacked(blocks, path), np.concatenate(lines or [np.zeros(0, int)]), "line", separator
    )
    if blocks and done > grid.lines[-1] and data.count(b'"') % 2:
        raise InputError(f"{grid.place(-1)}: a quote is never closed. Is the file truncated?")
    if 0 < widths[1] < widths[0] and not data.rstrip(b"\0").endswith((b"\n", b"\r")):
        raise InputError(f"{grid.place(-1)}: the file ends in the middle of a row, so it looks truncated.")
    return grid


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
    return best if any(merits[best]) else ","


def _block(rows: list[list[Any]], path: Path) -> Cells:
    """Return rows as an array in which equal cells are one object, which saves most of the memory."""
    width = max(map(len, rows))
    if width > 2 * limits.MAX_NODES:
        raise InputError(f"{path}: a row has {width:,} cells, and the limit is {limits.MAX_NODES:,} nodes.")
    if min(map(len, rows)) < width:
        rows = [row + [""] * (width - len(row)) for row in rows]
    flat = list(chain.from_iterable(rows))
    first: dict[Any, Any] = {}
    cells = np.fromiter(map(first.setdefault, flat, flat), dtype=object, count=len(flat))
    return cells.reshape(len(rows), width)


def _stacked(blocks: list[Cells], path: Path) -> Cells:
    height, width = sum(map(len, blocks)), max((block.shape[1] for block in blocks), default=0)
    if height * width > limits.MAX_FILE_BYTES // 4:
        raise InputError(f"{path}: {height:,} rows of {width:,} cells are too many for one table.")
    cells, top = np.full((height, width), "", dtype=object), 0
    for block in blocks:
        cells[top : top + len(block), : block.shape[1]] = block
        top += len(block)
    return cells


def _from_workbook(data: bytes, path: Path, name: str, reading: Reading) -> Grid:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: reading .xlsx needs openpyxl. {install_hint('excel')}") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(part.file_size for part in archive.infolist()) > limits.MAX_FILE_BYTES:
                raise InputError(f"{path}: holds more than the limit of {limits.MAX_FILE_BYTES:,} bytes.")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book, path, name, reading)
            rows = _sheet_rows(sheet)
            blocks = [_block(chunk, path) for chunk in iter(lambda: list(islice(rows, _CHUNK)), [])]
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"{path}: not a readable .xlsx workbook; is it truncated? ({error})") from None
    cells = _stacked(blocks, path)
    return Grid(str(path), cells, np.arange(1, len(cells) + 1), unit="row")


def _choose_sheet(book: Any, path: Path, name: str, reading: Reading) -> Any:
    """Return the sheet that is named after the table, else the only one that holds a table."""
    filled = [
        sheet
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and any(islice(_sheet_rows(sheet), HEAD))
    ]
    named = [sheet for sheet in filled if title(sheet.title) == name]
    headed = [
        sheet
        for sheet in filled
        if any(any(map(reading.vocabulary.is_known, row)) for row in islice(_sheet_rows(sheet), HEAD))
    ]
    choice = named or headed or filled or book.worksheets[:1]
    if len(choice) > 1:
        titles = ", ".join(f'"{sheet.title}"' for sheet in choice)
        raise InputError(f'{path}: has several sheets ({titles}). Name the one to be read "{name}".')
    if len(filled) > 1 and not named:
        reading.assume(f'Of {path.name}, only the sheet "{choice[0].title}" was read.')
    return choice[0]


def _sheet_rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # other programs often record them wrongly
    for values in sheet.iter_rows(values_only=True):
        row = ["" if cell is None else str(cell) if isinstance(cell, bool) else cell for cell in values]
        while row and row[-1] == "":
            row.pop()
        yield row
