"""The one table reader: finds the columns in a grid and turns their cells into names and numbers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.io.tables.cells import Columns, firsts
from bmtd.io.tables.columns import title
from bmtd.io.tables.grids import HEAD, Grid, Source, read_blocks, stacked
from bmtd.io.tables.names import Names, cleaned, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.sifting import Filter, Totals
from bmtd.io.tables.values import decimal_mark, values_of

Within = Literal["any", "not negative", "positive", "share"]


class Table(Columns):
    """Columns whose cells can be read as names and numbers."""

    def labels(self, column: str, *, gaps: bool = False) -> tuple[Ints, list[str]]:
        """Return each row's index into the column's distinct texts, and those. An empty cell has −1."""
        codes, cells = pd.factorize(self.columns[column])
        texts = [cleaned(cell) for cell in cells]
        distinct = {text: i for i, text in enumerate(dict.fromkeys(filter(None, texts)))}
        codes = np.array([distinct.get(text, -1) for text in texts], dtype=np.int64)[codes]
        self.unusable((codes < 0) & (not gaps), f"{column} is empty", lambda _: f"{column} is empty.")
        return codes, list(distinct)

    def indices(self, column: str, known: Names, *, gaps: bool = False) -> Ints:
        """Return each row's index into `known`, or −1. An unknown name is reported once."""
        codes, texts = self.labels(column, gaps=gaps)
        meant = self.reading.nodes(known.names) if self.reading.settings.names else known  # also by codes
        found = np.array([*map(meant.find, texts), -1], dtype=np.int64)[codes]
        if (unknown := (found < 0) & (codes >= 0)).any():
            rows = np.bincount(codes[unknown])
            commonest = [quoted(texts[code]) for code in np.argsort(-rows, kind="stable")[:4] if rows[code]]
            kind = f"{column} is unknown, as {', '.join(commonest[:3])}{', …' * (len(commonest) > 3)}"
            self.unusable(unknown, kind, lambda row: known.unknown(texts[codes[row]]), once=codes)
        return found

    def numbers(self, column: str, within: Within = "not negative", *, gaps: bool = False) -> Floats:
        """Return a column's values in our units. With `gaps` a cell may be empty or NA, and is then NaN."""
        cells = self.columns[column]
        values, absent = values_of(self, column, self.mark)

        def text(row: int) -> str:
            return "empty" if cells[row] == "" else quoted(cells[row])

        def flag(bad: Bools, kind: str, rule: str) -> None:
            self.unusable(bad, f"{column} is {kind}", lambda row: f"{column} is {text(row)}: {rule}.")
            values[bad] = np.nan

        written = " with a decimal comma, like the others" if self.mark == "," else ""
        flag(~np.isfinite(values) & ~(absent & gaps), "no number", f"it must be a finite number{written}")
        if gaps and absent.any():
            self.reading.assume(
                f"In {self.rows.file}, {column} is missing from {absent.sum():,} of the rows."
            )
        if within == "share":
            flag((values <= 0) | (values > 1), "not in (0, 1]", "it must lie in (0, 1]")
        elif within == "positive":
            flag(values <= 0, "not above 0", "it must be above 0")
        elif within == "not negative":
            flag(values < 0, "negative", "it must not be negative")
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
        earlier, own = (self.place(each, short=True) for each in (int((keys == keys[row]).argmax()), row))
        return f"duplicate of {earlier.removeprefix(own.rpartition(', ')[0] + ', ')}, with the same {what}."

    @cached_property
    def mark(self) -> str | None:
        return decimal_mark(self)


class Joined(Table):
    """The tables of several files, end to end. Each keeps its own units and way of writing numbers."""

    def __init__(self, parts: Sequence[Table], name: str) -> None:
        first = parts[0]
        for part in parts:
            if odd := (first.columns.keys() ^ part.columns.keys()):
                has, lacks = (first, part) if min(odd) in first else (part, first)
                raise InputError(
                    f'{lacks.rows.source}: there is no column "{min(odd)}", as {has.rows.file} has.'
                )
        self.parts, self.starts = parts, np.cumsum([0, *map(len, parts)])
        lines = np.concatenate([part.rows.lines for part in parts])
        rows = Grid(str(Path(first.rows.source).parent / name), np.empty((len(lines), 0)), lines)
        columns = {
            column: np.concatenate([part.columns[column] for part in parts]) for column in first.columns
        }
        super().__init__(rows, columns, first.reading, dict(first.headers), first.others, first.skips)
        self.sound = all(part.sound for part in parts)
        for part, start, end in zip(parts, self.starts, self.starts[1:], strict=False):
            self.causes += [kind for kind in part.causes if kind not in self.causes]
            self.cause_of[start:end] = np.array([*map(self.causes.index, part.causes), -1])[part.cause_of]
            part.causes, part.cause_of = self.causes, self.cause_of[start:end]
            part.columns = {column: cells[start:end] for column, cells in columns.items()}
            part.rows = replace(part.rows, cells=rows.cells[start:end])

    def place(self, row: int, *, short: bool = False) -> str:
        part = int(np.searchsorted(self.starts, row, side="right")) - 1
        return self.parts[part].place(row - self.starts[part], short=short)

    def numbers(self, column: str, within: Within = "not negative", *, gaps: bool = False) -> Floats:
        alike: dict[str | None, set[str]] = {}  # by separator: the decimal marks that the files show
        for part in self.parts:
            alike.setdefault(part.rows.separator, set()).update(part.mark or "")
        for part in self.parts:
            if part.mark is None and len(marks := alike[part.rows.separator]) == 1:
                part.mark = min(marks)
        return np.concatenate([part.numbers(column, within, gaps=gaps) for part in self.parts])


@dataclass(frozen=True)
class Options:
    """What a reader of histories may ask for besides the columns."""

    keep_others: bool = False  # the other columns, by their headers
    instead: Mapping[str, Sequence[str]] = field(default_factory=dict)  # optional columns for a required one
    where: Filter | None = None
    skips: bool = False


def read_table(
    source: Source,
    name: str,
    reading: Reading,
    required: Sequence[str],
    optional: Sequence[str] = (),
    options: Options | None = None,
) -> Table:
    """Read a table with one row per observation. Of a large file, only the columns that are used are held."""
    instead = options.instead if options else {}
    blocks = read_blocks(source, name, reading, required, instead)
    return find_table(blocks, reading, required, optional, options)


def find_table(
    blocks: Iterable[Grid],
    reading: Reading,
    required: Sequence[str],
    optional: Sequence[str] = (),
    options: Options | None = None,
) -> Table:
    """Find the header, and return the columns below it. Other columns are kept by name, or noted."""
    options, blocks = options or Options(), iter(blocks)
    head = next(blocks)
    top, places = _columns(head, reading, required, optional, options)
    header = [cleaned(cell) for cell in head.cells[top]]
    headers = {column: header[i] for column, i in places.items()}
    totals, where = Totals(header, dict(places), reading), options.where or Filter({})
    filtered, counts = where.places(header, places), dict[str, Counter[object]]()
    others = [i for i, text in enumerate(header) if text and i not in (*places.values(), *filtered.values())]
    if options.keep_others:
        if len({title(header[i]) for i in others}) < len(others):
            raise InputError(f"{head.place(top)}: two columns have the same name.")
        places |= {header[i]: i for i in others}
    reading.leave_out(head.file, [] if options.keep_others else [header[i] for i in others])
    width, overlong = max((i + 1 for i, text in enumerate(header) if text), default=0), []

    def narrowed(block: Grid) -> Grid:
        block = replace(block, cells=block.widened(width))
        if (marked := totals.marks(block)).any():
            block = block.take(~marked)
        beyond = block.cells[:, width:]
        shifted = (beyond != "").any(axis=1)
        shifted[shifted] = [any(map(cleaned, row)) for row in beyond[shifted]]
        if filtered:  # the cells of a row that is too long may have moved, so no filter can judge it
            kept = ~where.marks(block, filtered, counts) | shifted
            block, shifted = block.take(kept), shifted[kept]
        overlong.append(shifted)
        return replace(block, cells=block.cells[:, list(places.values())])

    rows = stacked(map(narrowed, chain([head.take(slice(top + 1, None))], blocks)))
    totals.tell(rows)
    unused = {header[i]: head.cells[top + 1 : top + HEAD, i] for i in others}
    columns = dict(zip(places, rows.cells.T, strict=True))
    table = Table(rows, columns, reading, headers, unused, options.skips, counts=counts)
    table.unusable(
        np.concatenate(overlong),
        "there are more cells than the header has",
        lambda _: "more cells than the header has. Put quotes round a cell that holds the separator.",
    )
    return table


def _columns(
    head: Grid, reading: Reading, required: Sequence[str], optional: Sequence[str], options: Options
) -> tuple[int, dict[str, int]]:
    """Return the header's row, and the position of each column that it has."""
    top, found = find_header(head, reading, required, optional)
    header = [cleaned(cell) for cell in head.cells[top]]
    wrong = [
        f'the column "{column}" is there twice: as {" and ".join(quoted(header[i]) for i in each[:2])}.'
        for column, each in found.items()
        if len(each) > 1
    ]
    places = {column: each[0] for column, each in found.items()}
    lacking = [
        column
        for column in required
        if not found.keys() >= {*options.instead.get(column, [column])} and column not in found
    ]
    free = [text for i, text in enumerate(header) if text and i not in places.values()]
    if wrong := wrong + reading.vocabulary.missing(lacking, header, free):
        raise InputError(*(f"{head.place(top)}: {cause}" for cause in wrong))
    if "month" in places:  # it and the year are of use only beside a day of the month
        days = head.cells[top + 1 : top + HEAD, places.get("day", places["month"])]
        if "day" in places and sum(len(cleaned(cell)) < 5 for cell in days) > len(days) / 2:
            return top, places
    return top, {column: i for column, i in places.items() if column not in ("year", "month")}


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
