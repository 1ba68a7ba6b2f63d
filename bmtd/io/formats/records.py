"""A history's rows: which are used, what is said of the others, and where each one stands."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Floats, Ints
from bmtd.core.history import Cell, Record
from bmtd.io.tables.columns import mapping_line, spaced
from bmtd.io.tables.names import cleaned, quoted
from bmtd.io.tables.table import Joined, Table

_MANY = 0.05  # of the rows or parcels: skipping more gets a warning
_IDENTIFIER = re.compile(
    r"\b(\w*id|ids|key|code|ref\w*|track\w*|barcode|awb|waybill|serial|zip|\w*nummer)\b(?<!paid)"
    r"|\b(parcel|package|piece|item|order|shipment|consignment|paket)[- ]?(no|nr|num|number|#)\W*$"
)
_NO_COUNT = re.compile(
    r"weight|price|cost|value|passenger|photo|\b(kg|lbs?|m3|cbm|type|group|days?|stops?|size)\b"
)


@dataclass(frozen=True)
class Rows:
    """What `[history]` says of its tables' rows."""

    records: bool = False  # rows are consignments or trips, so a day may have many for one place
    skips: bool = False  # a row that cannot be used is no fault
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by header: the values to keep


@dataclass(frozen=True)
class Files:
    """Several files that hold one table."""

    name: str  # for messages
    paths: tuple[Path, ...]


def is_identifier(header: str, values: Floats) -> bool:
    """Tell whether numbers name their rows, as tracking numbers do, and count nothing."""
    values = values[:10_000][~np.isnan(values[:10_000])]
    if len(values) < 2 or (values != np.floor(values)).any():
        return False
    if _IDENTIFIER.search(spaced(header)):
        return True
    is_serial = len(values) > 20 and (np.diff(values) == 1).mean() > 0.95
    return bool(is_serial or (np.median(values) >= 1e5 and len(np.unique(values)) > len(values) / 2))


def may_count(header: str, cells: Sequence[object]) -> bool:
    """Tell whether a column's header and first cells leave room for a count of parcels."""
    texts = [text for text in map(cleaned, cells) if text]
    digits = [re.sub(r"[.,]0{1,2}$|[.,' ](?=\d{3})| ?[a-z]+\.?$", "", text.lower()) for text in texts]
    values = np.array([float(text) for text in digits if text.isdecimal() and text.isascii()])
    is_whole = len(values) >= 0.8 * len(texts) > 0
    return is_whole and not is_identifier(header, values) and not _NO_COUNT.search(spaced(header))


def parcels_of(table: Table, rows: Rows) -> Floats:
    """Return each row's parcels. Without a column for them, a record is one."""
    reading, file = table.reading, table.rows.file
    if "parcels" in table:
        parcels = table.numbers("parcels")
        if rows.records and is_identifier(header := table.headers["parcels"], parcels):
            reading.warn(
                f"{quoted(header)} in {file} is summed as parcels, but looks like an identifier. Without a "
                "column of parcels, each row is one."
            )
        return parcels
    reading.assume(f"{file} has no column of parcels, so each row is one parcel.")
    counts = [header for header, cells in table.others.items() if may_count(header, cells.tolist())]
    if guess := reading.vocabulary.guess("parcels", counts):
        reading.warn(
            f"Each row of {file} is taken as one parcel. If {quoted(guess)} counts them, add under "
            f"[tables.columns] the line {mapping_line(guess, 'parcels')}"
        )
    return np.ones(len(table))


def tell_unusable(table: Table, rows: Rows, parcels: Floats | None) -> None:
    """Count the skipped rows by cause, with their share of the parcels, or say how to skip them."""
    if not (bad := table.cause_of >= 0).any():
        return
    if not rows.skips:
        if rows.records and bad.mean() < 0.9:
            table.fault(
                f"{bad.sum():,} of its {len(table):,} rows cannot be used. To leave them out, set "
                'unusable_rows = "skip" in [history].'
            )
        return
    kinds = table.cause_of[bad]
    counts = np.bincount(kinds, minlength=len(table.causes))
    total = 0.0 if parcels is None else np.nansum(parcels)
    shares = None
    if parcels is not None and total:
        shares = np.bincount(kinds, np.nan_to_num(parcels[bad]), len(table.causes)) / total

    def cause(kind: int) -> str:
        place = table.place(int((table.cause_of == kind).argmax()), short=True)
        share = "" if shares is None or not shares[kind] else f"{_per_cent(shares[kind])} of the parcels, "
        first = f"{'first ' * int(counts[kind] > 1)}in {place.removeprefix(f'{table.rows.file}, ')}"
        return f"{counts[kind]:,} where {table.causes[kind]} ({share}{first})"

    causes = "; ".join(cause(kind) for kind in np.argsort(-counts, kind="stable") if counts[kind])
    if bad.all():
        table.fault(f"none of its rows can be used: {causes}.")
        return
    share = "" if shares is None else f", with {_per_cent(shares.sum())} of the parcels that could be counted"
    is_much = max(bad.mean(), 0 if shares is None else shares.sum()) > _MANY
    (table.reading.warn if is_much else table.reading.assume)(
        f"Skipped {bad.sum():,} of the {len(table):,} rows of {table.rows.file}{share}: {causes}."
    )


def _per_cent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.0005 else "under 0.1%"


def tell_overlap(table: Table, cells: Ints, size: int, days: Sequence[str]) -> None:
    """Point out days on which one file only repeats another, as exports with overlapping periods do."""
    if not isinstance(table, Joined):
        return
    earlier: list[tuple[str, Ints, Ints]] = []
    for part, own in zip(table.parts, np.split(cells, table.starts[1:-1]), strict=True):
        places, counts = np.unique(own[own >= 0], return_counts=True)
        for file, other, other_counts in earlier:
            _, here, there = np.intersect1d(places, other, assume_unique=True, return_indices=True)
            shared = np.bincount(places[here] // size, minlength=len(days))
            alike = np.bincount(places[here] // size, counts[here] == other_counts[there], len(days))
            listed = np.maximum(*(np.bincount(each // size, minlength=len(days)) for each in (places, other)))
            if len(twice := np.flatnonzero((alike == listed) & (shared > 0))):
                table.reading.warn(
                    f"{file} and {part.rows.file} have the very same pairs on {len(twice):,} day(s), "
                    f"from {days[twice[0]]}. If their periods overlap, those parcels count twice."
                )
        earlier.append((part.rows.file, places, counts))


@dataclass(frozen=True, eq=False)
class _Lines:
    cells: NDArray[np.int32]  # (row,): into the flat (day, origin, destination), or −1
    values: Floats
    lines: NDArray[np.int32]
    files: list[str]  # each with the word for its lines
    starts: Ints  # (file,): its first row


@dataclass(frozen=True, eq=False)
class Locator:
    """Finds the rows behind a history's figure, for `History.locate`."""

    days: tuple[str, ...]
    size: int
    _tables: dict[str, _Lines] = field(default_factory=dict)

    def add(self, name: str, table: Table, cells: Ints, values: Floats) -> None:
        parts, starts = (
            (table.parts, table.starts) if isinstance(table, Joined) else ([table], np.zeros(1, int))
        )
        files = [f"{part.rows.file}, {part.rows.unit}" for part in parts]
        self._tables[name] = _Lines(
            cells.astype(np.int32), values, table.rows.lines.astype(np.int32), files, starts
        )

    def __call__(self, name: str, cells: Sequence[Cell]) -> list[list[Record]]:
        if (table := self._tables.get(name)) is None:
            return [[] for _ in cells]
        days = {day: i for i, day in enumerate(self.days)}
        wanted = [(days.get(day, -2) * self.size + i) * self.size + j for day, i, j in cells]
        found: dict[int, list[Record]] = {cell: [] for cell in wanted}
        rows = np.flatnonzero(np.isin(table.cells, wanted))
        for row, file in zip(rows, np.searchsorted(table.starts, rows, side="right") - 1, strict=True):
            place = f"{table.files[file]} {table.lines[row]}"
            found[int(table.cells[row])].append(Record(place, float(table.values[row])))
        return [found[cell] for cell in wanted]
