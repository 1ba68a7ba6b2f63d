"""The one table reader: finds the columns in a grid and turns their cells into names and numbers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError, suggestion
from bmtd.io.tables import numbers
from bmtd.io.tables.columns import title
from bmtd.io.tables.grids import HEAD, Cells, Grid, Source, read_grid
from bmtd.io.tables.names import Names, cleaned, quoted
from bmtd.io.tables.reading import Reading

SHOWN = 5  # messages of one kind for one column


@dataclass(eq=False)
class Table:
    """Columns by name. What is wrong with a cell goes to `reading.faults`, and the reading goes on."""

    rows: Grid
    columns: dict[str, Cells]
    reading: Reading
    sound: bool = True  # no fault has been found in this table

    def __len__(self) -> int:
        return len(self.rows.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def fault(self, cause: str) -> None:
        """Report a fault of the table as a whole."""
        self.sound = False
        self.reading.faults.add(f"{self.rows.source}: {cause}")

    def flag(self, bad: Bools, cause: Callable[[int], str]) -> None:
        """Report the first few rows that are marked bad, and count the rest."""
        rows = np.flatnonzero(bad)
        for row in rows[:SHOWN].tolist():
            self.sound = False
            self.reading.faults.add(f"{self.rows.place(row)}: {cause(row)}")
        if len(rows) > SHOWN:
            self.fault(
                f"{len(rows) - SHOWN:,} more like that, down to {self.rows.unit} {self.rows.lines[rows[-1]]}."
            )

    def labels(self, column: str) -> tuple[Ints, list[str]]:
        """Return each row's index into the column's distinct texts, and those. An empty cell has −1."""
        codes, cells = pd.factorize(self.columns[column])
        texts = [cleaned(cell) for cell in cells]
        distinct = {text: i for i, text in enumerate(dict.fromkeys(filter(None, texts)))}
        codes = np.array([distinct.get(text, -1) for text in texts], dtype=np.int64)[codes]
        self.flag(codes < 0, lambda _: f"{column} is empty.")
        return codes, list(distinct)

    def indices(self, column: str, known: Names) -> Ints:
        """Return each row's index into `known`, or −1. An unknown name is reported once."""
        codes, texts = self.labels(column)
        found = np.array([*map(known.find, texts), -1], dtype=np.int64)[codes]
        if (found < 0).any():
            self.flag((found < 0) & firsts(codes), lambda row: known.unknown(texts[codes[row]]))
        return found

    def numbers(
        self,
        column: str,
        within: Literal["any", "not negative", "positive", "share"] = "not negative",
        *,
        gaps: bool = False,
    ) -> Floats:
        """Return a column's values. With `gaps` a cell may be empty or NA, and is then NaN."""
        cells = self.columns[column]
        values, absent = self._parse(column)

        def shown(row: int) -> str:
            return "empty" if cells[row] == "" else quoted(cells[row])

        def flag(bad: Bools, rule: str) -> None:
            self.flag(bad, lambda row: f"{column} is {shown(row)}: {rule}.")
            values[bad] = np.nan

        written = " with a decimal comma, like the others" if self._mark == "," else ""
        flag(~np.isfinite(values) & ~(absent & gaps), f"it must be a finite number{written}")
        if gaps and absent.any():
            self.reading.assume(
                f"In {self.rows.file}, {column} is missing from {absent.sum():,} of the rows."
            )
        if within == "share":
            flag((values <= 0) | (values > 1), "it must lie in (0, 1]")
        elif within == "positive":
            flag(values <= 0, "it must be above 0")
        elif within == "not negative":
            flag(values < 0, "it must not be negative")
        return values

    def spread(self, values: Floats, axes: Sequence[Ints], shape: tuple[int, ...], what: str) -> Floats:
        """Return an array with each row's value at its indices, and NaN elsewhere. A repeat is a fault."""
        usable = np.all([axis >= 0 for axis in axes], axis=0)
        places = np.ravel_multi_index([np.where(usable, axis, 0) for axis in axes], shape)
        places[~usable] = -1
        array = np.full(shape, np.nan)
        array.flat[places[usable]] = values[usable]
        taken = np.zeros(array.size, dtype=bool)
        taken[places[usable]] = True
        if taken.sum() < usable.sum():
            self.flag(usable & ~firsts(places), lambda row: self.repeats(places, row, what))
        return array

    def repeats(self, keys: Ints, row: int, what: str) -> str:
        """Say which earlier row has the same key."""
        earlier = self.rows.lines[(keys == keys[row]).argmax()]
        return f"duplicate of {self.rows.unit} {earlier}, with the same {what}."

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if it was declared or a cell gives it away."""
        return self.reading.settings.decimal or numbers.telling_mark(self._marked_texts())

    def _marked_texts(self) -> Iterator[str]:
        for column, cells in self.columns.items():
            if column not in self.reading.vocabulary.labels:
                texts = (cell for cell in dict.fromkeys(cells) if isinstance(cell, str))
                yield from (numbers.normal(text) for text in texts if "." in text or "," in text)

    def _parse(self, column: str) -> tuple[Floats, Bools]:
        """Return the values, NaN where there is none, and which cells say that there is none."""
        cells = self.columns[column]
        point_is_usual = self.rows.separator in (",", None)
        if self._mark == "." or (self._mark is None and point_is_usual):
            with suppress(ValueError, TypeError, OverflowError):
                return cells.astype(np.float64), np.zeros(len(cells), dtype=bool)
        codes, distinct = pd.factorize(cells)
        texts = [numbers.normal(cleaned(cell)) for cell in distinct]
        mark = self._mark or self._usual_mark(column, texts, codes)
        parsed = [
            numbers.parse(text, mark if isinstance(cell, str) else ".")
            for cell, text in zip(distinct, texts, strict=True)
        ]
        absent = np.array([numbers.is_absent(text) for text in texts], dtype=bool)
        return np.array(parsed, dtype=np.float64)[codes], absent[codes]

    def _usual_mark(self, column: str, texts: list[str], codes: Ints) -> str:
        """Settle whether 1,234 and 1.234 are thousands where the separator leaves no real doubt."""
        doubtful = [
            i for i, text in enumerate(texts) if ("." in text or "," in text) and numbers.parse(text, ".")
        ]
        if not doubtful:
            return "."
        text, separator = texts[doubtful[0]], self.rows.separator
        whole = column in self.reading.vocabulary.counts or any(
            each.isdigit() and each.strip("0") for each in texts
        )
        if separator in (",", None) and ("." in text or whole):
            return "."
        if separator == ";" and "," in text and not whole:
            return ","
        readings = f"{numbers.parse(text, '.'):g} or {numbers.parse(text, ','):g}"
        raise InputError(
            f"{self.rows.place(int((codes == doubtful[0]).argmax()))}: {column} {quoted(text)} is ambiguous: "
            f'it may be {readings}. Give the decimal mark in [tables], as decimal = "." or decimal = ",".'
        )


def firsts(keys: Ints) -> Bools:
    """Mark the first row of each key that is not negative."""
    return ~pd.Index(keys).duplicated() & (keys >= 0)


def read_table(
    source: Source,
    name: str,
    reading: Reading,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    keep_others: bool = False,
) -> Table:
    """Read a table with one row per observation."""
    return find_table(read_grid(source, name, reading), reading, required, optional, keep_others=keep_others)


def find_table(
    grid: Grid,
    reading: Reading,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    keep_others: bool = False,
) -> Table:
    """Find the header, and return the columns below it. Other columns are kept by name, or noted."""
    matches = [reading.vocabulary.match(row, [*required, *optional]) for row in grid.cells[:HEAD]]
    top = max(
        range(len(matches)), key=lambda row: (sum(c in matches[row] for c in required), len(matches[row]))
    )
    if not matches[top]:
        top = int((grid.cells[:HEAD] != "").sum(axis=1).argmax())
    found, header = matches[top], [cleaned(cell) for cell in grid.cells[top]]
    used = {places[0] for places in found.values()}
    others = [i for i, text in enumerate(header) if text and i not in used]
    wrong = [f'the column "{column}" is there twice.' for column, places in found.items() if len(places) > 1]
    for column in required:
        if column not in found:
            hint = suggestion(column, [header[i] for i in others]).replace("Did you mean", "Is it")
            listed = ", ".join(quoted(text) for text in header[:8] if text)
            wrong.append(f'there is no column "{column}" among {listed}.{hint}')
    if keep_others and len({title(header[i]) for i in others}) < len(others):
        wrong.append("two columns have the same name.")
    if wrong:
        raise InputError(*(f"{grid.place(top)}: {cause}" for cause in wrong))

    rows = grid.take(slice(top + 1, None))
    columns = {column: rows.cells[:, places[0]] for column, places in found.items()}
    table = Table(rows, columns, reading)
    if keep_others:
        columns.update({header[i]: rows.cells[:, i] for i in others})
    elif others:
        reading.assume(f"Columns of {grid.file} that were not used: {', '.join(header[i] for i in others)}.")
    beyond = rows.cells[:, max(i for i, text in enumerate(header) if text) + 1 :]
    overlong = (beyond != "").any(axis=1)
    overlong[overlong] = [any(map(cleaned, row)) for row in beyond[overlong]]
    table.flag(
        overlong,
        lambda _: "more cells than the header has. Put quotes round a cell that holds the separator.",
    )
    return table
