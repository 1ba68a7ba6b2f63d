"""Rows that are no observations: totals, repeated headers, and those that a filter leaves out."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bmtd.core.arrays import Bools
from bmtd.core.errors import InputError, suggestion
from bmtd.io.tables.columns import spelling, title
from bmtd.io.tables.grids import Cells, Grid
from bmtd.io.tables.names import cleaned, key, quoted
from bmtd.io.tables.numbers import value_of
from bmtd.io.tables.reading import Reading

_WORD = (
    "((grand|sub|overall)[- ]?)?totals?( general| général| generale| geral)?|(eind)?totaal|totale"
    "|sum|(gesamt|zwischen)?summe|(gesamt|teil)?ergebnis|(ins)?gesamt|(genel )?toplam|razem|suma|итого"
)
_TOTAL = re.compile(rf"\W*({_WORD})\W*")
_SUBTOTAL = re.compile(rf"({_WORD})\W+(for |of )?(?P<after>.+)|(?P<before>.+?)\W+({_WORD})")
_ROW_COUNT = re.compile(r"\(?[\d,]+ rows?( affected| selected)?[).]?")  # under a database's answer
_PLACES = ("origin", "destination", "hub", "node")
_LISTED = 5  # values in a message


def is_total(cell: object, reading: Reading) -> bool:
    """Tell whether a cell is a word for a total, and not the name of a node."""
    return bool(_TOTAL.fullmatch(name := key(cleaned(cell)))) and not _is_node(name, reading)


def _is_node(name: str, reading: Reading) -> bool:
    return name in map(key, (*reading.names, *reading.settings.names))


@dataclass
class Totals:
    """Finds the rows of totals in a file's blocks, and the header where files were joined end to end."""

    header: Sequence[str]
    places: Mapping[str, int]  # of our columns
    reading: Reading
    found: list[int] = field(default_factory=list)  # lines

    def __post_init__(self) -> None:
        self._names = [i for column, i in self.places.items() if column in _PLACES] or [
            i for column, i in self.places.items() if column in ("day", "scenario")
        ]
        self._seen: set[object] = set()
        self._suspect: set[object] = {""}

    def marks(self, block: Grid) -> Bools:
        marked = np.zeros(len(block.lines), dtype=bool)
        for i in self._names:
            cells = block.cells[:, i].tolist()
            distinct = set(cells)
            if new := distinct - self._seen:
                self._suspect.update(cell for cell in new if self._is_suspect(cleaned(cell), i))
                self._seen |= new
            if not self._suspect.isdisjoint(distinct):
                marked |= np.fromiter(map(self._suspect.__contains__, cells), dtype=bool)
        marked[marked] = [self._is_no_observation(row) for row in block.cells[marked]]
        self.found += block.lines[marked].tolist()
        return marked

    def tell(self, grid: Grid) -> None:
        if self.found:
            more = f" and {len(self.found) - 1:,} more" * (len(self.found) > 1)
            self.reading.assume(
                f"In {grid.file}, totals or repeated headers are left out: {grid.unit} {self.found[0]}{more}."
            )

    def _is_suspect(self, text: str, place: int) -> bool:
        is_worded = _TOTAL.fullmatch(name := key(text[:200])) or _SUBTOTAL.fullmatch(name)
        return text in ("", "-", "–", self.header[place]) or bool(
            is_worded and not _is_node(name, self.reading)
        )

    def _is_no_observation(self, row: Cells) -> bool:
        names = [cleaned(row[i]) for i in self._names]
        if not any(name.strip("-–") for name in names):
            texts = (
                cell[:200].casefold()
                for cell in row
                if isinstance(cell, str) and re.search(r"[^\W\d]{3}", cell)
            )
            text = next(texts, "")
            return any(form.fullmatch(text) for form in (_TOTAL, _SUBTOTAL, _ROW_COUNT))
        if len(self.places) > 1 and all(cleaned(row[i]) == self.header[i] for i in self.places.values()):
            return True
        if "node" in self.places and len(names) == 1:  # in the table of nodes, a total has no position
            lat = value_of(cleaned(row[self.places["lat"]])) if "lat" in self.places else None
            is_bare = sum(row[i] != "" for i in self.places.values()) == 1
            return is_total(names[0], self.reading) and (is_bare or abs(lat or 0) > 90)
        for name in map(key, names):
            part = _SUBTOTAL.fullmatch(name)
            if is_total(name, self.reading) or (
                part
                and not _is_node(name, self.reading)
                and (_is_node(part["after"] or part["before"], self.reading) or "" in names)
            ):
                return True
        return False


@dataclass
class Filter:
    """Keeps the rows that have one of the given values in each of these columns, where a file has it."""

    values: Mapping[str, Sequence[str]]  # by header
    used: set[str] = field(default_factory=set)  # the headers that a file has had
    headers: set[str] = field(default_factory=set)  # all that the files have had

    def places(self, header: Sequence[str], ours: Mapping[str, int]) -> dict[str, int]:
        """Return where a file has the columns, which go by its own headers or by ours."""
        known = {**ours, **{form(text): i for form in (title, spelling) for i, text in enumerate(header)}}
        found = {name: known[spelling(name)] for name in self.values if spelling(name) in known}
        self.used |= found.keys()
        self.headers |= {*header}
        return found

    def marks(self, block: Grid, places: Mapping[str, int], counts: dict[str, Counter[object]]) -> Bools:
        """Mark the rows to leave out, and count each column's values."""
        marked = np.zeros(len(block.lines), dtype=bool)
        for name, i in places.items():
            cells = block.cells[:, i].tolist()
            counts.setdefault(name, Counter()).update(cells)
            others = {cell for cell in set(cells) if not self._keeps(name, cell)}
            marked |= np.fromiter(map(others.__contains__, cells), dtype=bool, count=len(cells))
        return marked

    def tell(self, file: str, counts: dict[str, Counter[object]], reading: Reading) -> None:
        """Say what was left out of a table, and refuse a filter that leaves nothing of it."""
        for name, found in counts.items():
            others = [(cell, rows) for cell, rows in found.most_common() if not self._keeps(name, cell)]
            listed = ", ".join(f"{rows:,} with {quoted(cleaned(cell))}" for cell, rows in others[:_LISTED])
            listed += ", …" * (len(others) > _LISTED)
            if others and len(others) == len(found):
                raise InputError(f"history.where: no row of {file} has such a {quoted(name)}, but {listed}.")
            if others:
                reading.assume(
                    f"Of the {found.total():,} rows of {file}, history.where leaves out "
                    f"{sum(rows for _, rows in others):,} by {quoted(name)}: {listed}."
                )
            for value in self.values[name]:
                hint = suggestion(value, (cleaned(cell) for cell, _ in others[:100]))
                if hint and key(value) not in {key(cleaned(cell)) for cell in found}:
                    reading.warn(f"history.where: no row of {file} has the {name} {quoted(value)}.{hint}")

    def check_used(self) -> None:
        if unused := [name for name in self.values if name not in self.used]:
            raise InputError(
                *(
                    f"history.where: no table of the history has the column {quoted(name)}."
                    f"{suggestion(name, self.headers)}"
                    for name in unused
                )
            )

    def _keeps(self, name: str, cell: object) -> bool:
        return key(cleaned(cell)) in map(key, self.values[name])
