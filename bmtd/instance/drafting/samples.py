"""The first rows of a table, and what kind of values each of its columns holds."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.tables import numbers, stamps
from bmtd.io.tables.columns import spaced, title
from bmtd.io.tables.grids import HEAD, Cells, Grid
from bmtd.io.tables.names import cleaned, key

MOSTLY = 0.8  # of a column's cells
_JUDGED = 200  # cells of a column, from which its kind is told
_TIME_WORDS = r"date|datum|day|time|zeit|\b(tag|ts|dt|at|start|end|depart|arriv|pick|drop|deliver|ship)"
# Whole numbers under these words measure something. Under others they may be the numbers of places.
_MEASURES = (
    r"time|date|delay|\b(days?|hours?|min|sec|dur|count\b|qty|quant|amount|km|mile|dist[a\b]|weight|lat|lon|lng"
    r"|fee|cost|price|year|month|parcels|pieces|flow|demand|capacity)"
)


@dataclass(eq=False)
class Sample:
    """The first rows of a file or sheet, which stands for all that have its header."""

    paths: list[Path]
    columns: dict[str, Cells]  # by header
    _counts: dict[str, Counter[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path, grid: Grid) -> "Sample":
        top = header_row(grid)
        columns = zip(map(cleaned, grid.cells[top]), grid.cells[top + 1 :].T, strict=True)
        return cls([path], {header: cells for header, cells in columns if header})

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    @property
    def path(self) -> Path:
        return self.paths[0]

    def texts(self, header: str) -> list[str]:
        """Return a column's distinct texts, in their order."""
        return [*filter(None, dict.fromkeys(map(cleaned, dict.fromkeys(self.columns[header]))))]

    def counts(self, header: str) -> Counter[str]:
        """Return how many rows have each name, as `key` spells it."""
        if header not in self._counts:
            self._counts[header] = counts = Counter[str]()
            for cell, rows in Counter(self.columns[header]).items():
                if text := cleaned(cell):
                    counts[key(text)] += rows
        return self._counts[header]

    def share_in(self, header: str, names: Iterable[str]) -> float:
        """Return the share of a column's filled cells that are among these names."""
        counts = self.counts(header)
        return sum(counts[name] for name in counts.keys() & names) / max(counts.total(), 1)

    def having(self, test: Callable[[str], bool]) -> list[str]:
        """Return the headers of the columns in which most cells pass a test."""
        return [name for name, cells in self.some.items() if cells and np.mean([*map(test, cells)]) >= MOSTLY]

    def find(self, column: str, headers: list[str]) -> str | None:
        """Return the header that is ours for a column or, failing that, suggests it."""
        places = VOCABULARY.match(headers, [column]).get(column)
        return headers[places[0]] if places else VOCABULARY.guess(column, headers)

    @cached_property
    def some(self) -> dict[str, list[str]]:
        """By header: filled cells from all over the sample."""
        step = len(self) // _JUDGED + 1
        texts = {header: map(cleaned, cells[::step]) for header, cells in self.columns.items()}
        return {header: [text for text in each if not is_absent(text)] for header, each in texts.items()}

    @cached_property
    def dates(self) -> list[str]:
        """The columns of dates. Numbers that could be dates need a header that says so, or repeats."""

        def is_meant(header: str) -> bool:
            cells = self.some[header]
            is_compact = len(cells[0]) == 8 and len({*cells}) < len(cells)
            return (
                not numbers.is_number(cells[0])
                or is_compact
                or (
                    says(header, _TIME_WORDS) and not says(header, r"\bid\b|\bsec|dur|zip|code|\b(no|nr|num)")
                )
            )

        return [header for header in self.having(stamps.is_date) if is_meant(header)]

    @cached_property
    def clocks(self) -> list[str]:
        """The columns with a time of day, alone or in a time stamp."""
        timed = self.having(lambda text: not np.isnan(stamps.split(text)[1]))
        return [
            header
            for header in timed
            if (header in self.dates or not stamps.split(self.some[header][0])[0])
            and any(stamps.split(text)[1] for text in self.some[header])
        ]

    @cached_property
    def numbers(self) -> list[str]:
        """The columns of numbers, with or without a unit."""
        return [name for name in self.having(lambda text: amount(text) is not None) if name not in self.dates]

    @cached_property
    def spans(self) -> list[str]:
        """The columns of durations that say so themselves, such as 90 min, or may, such as 5:41."""
        return self.having(lambda text: not np.isnan(numbers.duration(text)))

    @cached_property
    def names(self) -> list[str]:
        """The columns that may name places: by text, or by whole numbers that measure nothing."""
        whole = self.having(lambda text: key(text).isdecimal())
        points = self.having(lambda text: bool(re.search(r"\d\.\d{3,}[,; ]+-?\d+\.\d{3}", text)))
        return [
            header
            for header, cells in self.some.items()
            if cells and header not in (*self.dates, *self.spans, *points)
            if header not in self.numbers or (header in whole and not says(header, _MEASURES))
        ]

    @cached_property
    def day_of_month(self) -> str | None:
        """A column of ours that numbers the days, or one that does so within a year and a month."""
        is_split = len(VOCABULARY.match(self.columns, ["year", "month"])) == 2
        ours = ("day", "day of month", "dayofmonth") if is_split else ("day",)
        found = (header for header in self.numbers if title(header) in ours)
        return next(found, None) if is_split or not self.dates else None


def header_row(grid: Grid) -> int:
    """Return the first row that is about as full as any, and so is no title."""
    filled = (grid.cells[:HEAD] != "").sum(axis=1)
    return int((filled > filled.max() / 2).argmax())


def says(header: str, pattern: str) -> bool:
    return bool(re.search(pattern, spaced(header)))


def is_absent(text: str) -> bool:
    return numbers.is_absent(numbers.normal(text)) or text == "nan"


def amount(cell: object) -> float | None:
    """Return a cell's number, without a currency sign or a common unit."""
    return numbers.value_of(re.sub(r"[€$£]|(?<=[\d ])(km|mi|miles|kg|pcs|EUR|USD|GBP)$", "", cleaned(cell)))
