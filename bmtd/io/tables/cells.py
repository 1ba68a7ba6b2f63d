"""A table's cells as they were found, and what is wrong with its rows."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Ints
from bmtd.io.tables.grids import Cells, Grid
from bmtd.io.tables.reading import Reading

SHOWN = 5  # messages of one kind for one column


@dataclass(eq=False)
class Columns:
    """Columns by name. What is wrong with a cell goes to `reading.faults`, and the reading goes on."""

    rows: Grid
    columns: dict[str, Cells]
    reading: Reading
    headers: dict[str, str] = field(default_factory=dict)  # by column, as the file has them
    others: dict[str, Cells] = field(default_factory=dict)  # the first cells of the other columns, by header
    skips: bool = False  # a row that cannot be used is no fault
    sound: bool = True  # no fault has been found in this table
    causes: list[str] = field(default_factory=list)  # why rows cannot be used
    counts: dict[str, Counter[object]] = field(default_factory=dict)  # of the values that a filter has seen

    def __post_init__(self) -> None:
        self.cause_of = np.full(len(self), -1, dtype=np.int8)  # (row,): the first of the causes, or −1

    def __len__(self) -> int:
        return len(self.rows.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def place(self, row: int, *, short: bool = False) -> str:
        """Return a row's file and line or, if `short`, without the file's folder."""
        return f"{self.rows.file if short else self.rows.source}, {self.rows.unit} {self.rows.lines[row]}"

    def fault(self, cause: str) -> None:
        """Report a fault of the table as a whole."""
        self.sound = False
        self.reading.faults.add(f"{self.rows.source}: {cause}")

    def flag(self, bad: Bools, cause: Callable[[int], str]) -> None:
        """Report the first few rows that are marked bad, and count the rest."""
        rows = np.flatnonzero(bad)
        for row in rows[:SHOWN].tolist():
            self.sound = False
            self.reading.faults.add(f"{self.place(row)}: {cause(row)}")
        if len(rows) > SHOWN:
            last = self.place(rows[-1], short=True).removeprefix(f"{self.rows.file}, ")
            self.fault(f"{len(rows) - SHOWN:,} more like that, down to {last}.")

    def unusable(self, bad: Bools, kind: str, cause: Callable[[int], str], once: Ints | None = None) -> None:
        """Set rows aside under a kind of cause and, unless such are skipped, report them: `once` by key."""
        if bad.any():
            self.causes += [kind] * (kind not in self.causes)
            self.cause_of[bad & (self.cause_of < 0)] = self.causes.index(kind)
            if not self.skips:
                self.flag(bad if once is None else bad & firsts(once), cause)


def firsts(keys: Ints) -> Bools:
    """Mark the first row of each key that is not negative."""
    return ~pd.Index(keys).duplicated() & (keys >= 0)
