"""The one table reader: finds the columns in a grid and turns their cells into names and numbers."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Literal

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.io.tables import numbers
from bmtd.io.tables.columns import mapping_line, title
from bmtd.io.tables.grids import HEAD, Cells, Grid, Source, read_blocks, stacked
from bmtd.io.tables.names import Names, cleaned, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.units import UnitError, UnknownUnitError, conversion, shown, unit_of

SHOWN = 5  # messages of one kind for one column
_CURRENCY = re.compile("[€$£¥₺₹]")
_EXAMPLE_UNITS = {"time": "min", "distance": "km", "money": "per year"}


@dataclass(eq=False)
class Table:
    """Columns by name. What is wrong with a cell goes to `reading.faults`, and the reading goes on."""

    rows: Grid
    columns: dict[str, Cells]
    reading: Reading
    headers: dict[str, str] = field(default_factory=dict)  # by column, as the file has them
    unused: tuple[object, ...] = ()  # the first cells of the other columns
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

    def labels(self, column: str, *, gaps: bool = False) -> tuple[Ints, list[str]]:
        """Return each row's index into the column's distinct texts, and those. An empty cell has −1."""
        codes, cells = pd.factorize(self.columns[column])
        texts = [cleaned(cell) for cell in cells]
        distinct = {text: i for i, text in enumerate(dict.fromkeys(filter(None, texts)))}
        codes = np.array([distinct.get(text, -1) for text in texts], dtype=np.int64)[codes]
        self.flag((codes < 0) & (not gaps), lambda _: f"{column} is empty.")
        return codes, list(distinct)

    def indices(self, column: str, known: Names, *, gaps: bool = False) -> Ints:
        """Return each row's index into `known`, or −1. An unknown name is reported once."""
        codes, texts = self.labels(column, gaps=gaps)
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
        """Return a column's values in our units. With `gaps` a cell may be empty or NA, and is then NaN."""
        cells = self.columns[column]
        if self.reading.vocabulary.dimensions.get(column) == "money":
            self._move_currency_to_header(column)
        values, absent = self._parse(column)
        values = self._converted(column, values, absent)

        def text(row: int) -> str:
            return "empty" if cells[row] == "" else quoted(cells[row])

        def flag(bad: Bools, rule: str) -> None:
            self.flag(bad, lambda row: f"{column} is {text(row)}: {rule}.")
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

    def spread(
        self, values: Floats, axes: Sequence[Ints], shape: tuple[int, ...], what: str, remedy: str = ""
    ) -> Floats:
        """Return an array with each row's value at its indices, and NaN elsewhere. A repeat is a fault."""
        usable = np.all([axis >= 0 for axis in axes], axis=0)
        places = np.ravel_multi_index([np.where(usable, axis, 0) for axis in axes], shape)
        places[~usable] = -1
        array = np.full(shape, np.nan)
        array.flat[places[usable]] = values[usable]
        taken = np.zeros(array.size, dtype=bool)
        taken[places[usable]] = True
        if taken.sum() < usable.sum():
            self.flag(usable & ~firsts(places), lambda row: self.repeats(places, row, what) + remedy)
        return array

    def pooled(self, values: Floats, axes: Sequence[Ints], shape: tuple[int, ...], *, mean: bool) -> Floats:
        """Return the sum or the mean of the rows' values at their indices, and NaN elsewhere."""
        usable = np.all([~np.isnan(values), *(axis >= 0 for axis in axes)], axis=0)
        places = np.ravel_multi_index([axis[usable] for axis in axes], shape)
        sums, counts = (np.bincount(places, each, np.prod(shape)) for each in (values[usable], None))
        return np.where(counts > 0, sums / np.maximum(counts, 1) if mean else sums, np.nan).reshape(shape)

    def repeats(self, keys: Ints, row: int, what: str) -> str:
        """Say which earlier row has the same key."""
        earlier = self.rows.lines[(keys == keys[row]).argmax()]
        return f"duplicate of {self.rows.unit} {earlier}, with the same {what}."

    def _move_currency_to_header(self, column: str) -> None:
        """Take the sign off cells such as "1.200 €", as spreadsheets save them, to check it like a unit."""
        cells = self.columns[column]
        if signs := set(_CURRENCY.findall(" ".join(map(str, cells)))):
            self.headers[column] = f"{self.headers.get(column, column)} {' '.join(sorted(signs))}"
            bare = [_CURRENCY.sub("", cell) if isinstance(cell, str) else cell for cell in cells]
            self.columns[column] = np.array(bare, dtype=object)

    def _converted(self, column: str, values: Floats, absent: Bools) -> Floats:
        """Return the values in our unit, and say so where that changes them."""
        reading, cells, header = self.reading, self.columns[column], self.headers.get(column, "")
        if (dimension := reading.vocabulary.dimensions.get(column)) is None:
            return values
        meaning = reading.vocabulary.meaning(header) or ""
        subject, units = f"{quoted(header)} in {self.rows.file}", reading.units
        try:
            unit = unit_of(meaning if meaning.endswith((")", "]")) else header, dimension, units)
            if unit.base == "m" and reading.declares_units:  # speeds and costs are hardly per metre
                units = units.model_copy(update={"distance": units.distance or "km"})
            factor, ours = conversion(unit, dimension, units)
        except UnknownUnitError as error:
            line = mapping_line(header, f"{column} ({_EXAMPLE_UNITS.get(dimension, 'as is')})")
            if dimension == "time" or reading.declares_units:
                raise InputError(
                    f"{self.rows.source}, column {quoted(header)}: {error}. "
                    f"Give the unit under [tables.columns], as in {line}"
                ) from None
            reading.warn(f"{subject} is taken as it is: {error}.")
            return values
        except UnitError as error:
            raise InputError(f"{self.rows.source}, column {quoted(header)}: {error}.") from None
        if dimension == "time" and factor == 1 and (unread := np.isnan(values) & ~absent).any():
            codes, distinct = pd.factorize(cells[unread])
            values[unread] = np.array([numbers.duration(cell) for cell in distinct])[codes]
        elif dimension == "factor":
            marked = np.array(["%" in str(cell) for cell in cells], dtype=bool)
            self.flag(marked, lambda row: f"{column} is {quoted(cells[row])}: give a factor, such as 1.1.")
        elif unit.base == "%" and (values > 10).any():  # or the cells are shares, as a workbook holds them
            factor, ours = 0.01, "shares"
        elif dimension == "distance" and unit.base and ours != "km" and units.distance is None:
            reading.assume(
                f"{subject} stays in {ours}, so speeds and costs are per {ours}: see units.distance."
            )
        if factor != 1:
            reading.assume(f"{subject} is converted to {ours} ({shown(factor)}).")
        return values * factor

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
        point_is_usual = self.rows.separator in (",", " ", None)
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
        if separator in (",", " ", None) and ("." in text or whole):
            return "."
        if separator == ";" and "," in text and not whole:
            return ","
        beside = (numbers.normal(cell) for cell in self.unused if isinstance(cell, str))
        if separator == ";" and numbers.telling_mark(beside) == ",":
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
    """Read a table with one row per observation. Of a large file, only the columns that are used are held."""
    blocks = read_blocks(source, name, reading, required)
    return find_table(blocks, reading, required, optional, keep_others=keep_others)


def find_table(
    blocks: Iterable[Grid],
    reading: Reading,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    keep_others: bool = False,
) -> Table:
    """Find the header, and return the columns below it. Other columns are kept by name, or noted."""
    blocks = iter(blocks)
    head = next(blocks)
    top, found = find_header(head, reading, required, optional)
    header = [cleaned(cell) for cell in head.cells[top]]
    places = {column: each[0] for column, each in found.items()}
    others = [i for i, text in enumerate(header) if text and i not in places.values()]
    wrong = [
        f'the column "{column}" is there twice: as {" and ".join(quoted(header[i]) for i in each[:2])}.'
        for column, each in found.items()
        if len(each) > 1
    ]
    lacking = [column for column in required if column not in found]
    wrong += reading.vocabulary.missing(lacking, header, [header[i] for i in others])
    if keep_others and len({title(header[i]) for i in others}) < len(others):
        wrong.append("two columns have the same name.")
    if wrong:
        raise InputError(*(f"{head.place(top)}: {cause}" for cause in wrong))

    headers = {column: header[i] for column, i in places.items()}
    if keep_others:
        places |= {header[i]: i for i in others}
    reading.leave_out(head.file, [] if keep_others else [header[i] for i in others])
    width, overlong = max((i + 1 for i, text in enumerate(header) if text), default=0), []

    def narrowed(block: Grid) -> Grid:
        beyond = block.cells[:, width:]
        marked = (beyond != "").any(axis=1)
        marked[marked] = [any(map(cleaned, row)) for row in beyond[marked]]
        overlong.append(marked)
        return replace(block, cells=block.widened(width)[:, list(places.values())])

    rows = stacked(map(narrowed, chain([head.take(slice(top + 1, None))], blocks)))
    unused = tuple(head.cells[top + 1 : top + HEAD, others].flat)
    table = Table(rows, dict(zip(places, rows.cells.T, strict=True)), reading, headers, unused)
    table.flag(
        np.concatenate(overlong),
        lambda _: "more cells than the header has. Put quotes round a cell that holds the separator.",
    )
    return table


def find_header(
    grid: Grid, reading: Reading, required: Sequence[str], optional: Sequence[str] = ()
) -> tuple[int, dict[str, list[int]]]:
    """Return the row that has most of the columns, or else the first full one, and their positions in it."""
    wanted, best = [*required, *optional], (0, 0)
    top, found = int((grid.cells[:HEAD] != "").sum(axis=1).argmax()), dict[str, list[int]]()
    for row, cells in enumerate(grid.cells[:HEAD]):
        match = reading.vocabulary.match(cells, wanted)
        if (merit := (sum(column in match for column in required), len(match))) > best:
            top, found, best = row, match, merit
        if len(found) == len(wanted):
            break
    return top, found
