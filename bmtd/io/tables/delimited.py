"""From the lines of a delimited file to its rows. A stray quote swallows none of them."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.errors import InputError
from bmtd.io.tables.reading import Reading

Row = list[str]


class Splitter:
    """Splits a file into rows. A quoted cell may span lines, unless those are like the rows around them."""

    def __init__(self, path: Path, separator: str, head: list[str], reading: Reading) -> None:
        self._path, self._separator, self._reading = path, separator, reading
        self._dialect = csv.reader((), delimiter=separator, skipinitialspace=True).dialect
        self._strays: list[int] = []  # the lines with a quote that was taken as text
        self._spans: list[int] = []  # those on which a row of several lines starts
        known = ([*map(reading.vocabulary.is_known, self._alone(line))] for line in head)
        self._ours = max(known, key=lambda row: (sum(row), len(row)), default=[])  # (column,) of the header

    def chunks(self, text: Iterator[str], size: int) -> Iterator[tuple[list[Row], Ints]]:
        """Yield the rows of about `size` lines at a time, with the line on which each starts."""
        done = 0
        while lines := list(islice(text, size)):
            rows, starts = [], done + 1 + np.arange(len(lines))
            with suppress(csv.Error):  # a cell that is too long, as after a stray quote
                rows = list(csv.reader(lines, self._dialect))
            if len(rows) < len(lines) or _is_open(rows[-1]):
                rows, starts = self._with_care(lines, text, done + 1)
            yield rows, starts
            done += len(lines)
        if self._strays:
            self._reading.warn(
                f"In {self._first_of(self._strays)}, a quote is not closed before the next row. It is taken "
                "as text, and the lines below it as rows of their own."
            )
        if self._spans:
            self._reading.assume(f"In {self._first_of(self._spans)}, a cell in quotes has several lines.")

    def _first_of(self, lines: list[int]) -> str:
        return f"{self._path.name}, line {lines[0]}" + f" and {len(lines) - 1:,} more" * (len(lines) > 1)

    def _with_care(self, lines: list[str], text: Iterator[str], first: int) -> tuple[list[Row], Ints]:
        """Return the rows and where they start. The lines grow by those that the last row needs."""

        def from_line(at: int) -> Iterator[str]:
            while True:
                lines.extend(islice(text, int(at == len(lines))))
                if at == len(lines):
                    return
                yield lines[at]
                at += 1

        rows, starts, at = list[Row](), list[int](), 0
        while at < len(lines):
            reader, start = csv.reader(islice(lines, at, None), self._dialect), at
            with suppress(csv.Error):
                for row in reader:
                    if start + reader.line_num > at + 1 or _is_open(row):
                        break
                    rows.append(row)
                    at += 1
            starts += range(first + start, first + at)
            if at < len(lines):
                row, span = self._spanning(self._alone(lines[at]), from_line(at), first + at)
                rows.append(row)
                starts.append(first + at)
                at += span
        return rows, np.array(starts)

    def _spanning(self, start: Row, lines: Iterator[str], number: int) -> tuple[Row, int]:
        """Return the row whose first line ends inside a quote, and how many lines it has."""
        plain, taken = [*start[:-1], *start[-1].rstrip("\n").split(self._separator)], [next(lines)]

        def up_to_next_row() -> Iterator[str]:
            yield taken[0]
            for line in lines:
                if self._is_like(line, plain):
                    return
                taken.append(line)
                yield line

        with suppress(csv.Error):
            row = next(csv.reader(up_to_next_row(), self._dialect))
            if not _is_open(row) and taken[-1].count('"'):
                self._spans.append(number)
                return row, len(taken)
        is_remark = len(start) <= len(self._ours) <= len(plain) and not self._ours[len(start) - 1]
        if is_remark and not "".join(taken[1:]).strip():
            self._strays.append(number)
            return plain, 1
        raise InputError(
            f"{self._path}, line {number}: a quote is never closed in this row, and would swallow the next."
        )

    def _is_like(self, line: str, row: Row) -> bool:
        """Tell whether a line is as wide as the header, and has the same words or kind of digits as a row."""
        cells = max(self._alone(line), line.split(self._separator), key=len)
        alike = [
            shape
            for shape, other in zip(map(_shape, cells), map(_shape, row), strict=False)
            if shape == other != ""
        ]
        if any("0" in _shape(cell) for cell in row[:-1]) and not any("0" in shape for shape in alike):
            return False
        lacking = max(len(self._ours) - len(cells), 0)  # a short row needs more to speak for it
        return len(cells) > 1 and len(alike) > lacking

    def _alone(self, line: str) -> Row:
        try:
            return next(csv.reader([line], self._dialect), [])
        except csv.Error:
            raise InputError(f"{self._path}: a cell has over {csv.field_size_limit():,} letters.") from None


def _is_open(row: Row) -> bool:
    return bool(row) and row[-1].endswith("\n")


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell.strip('" \n'))
