"""Travel times from a trip's departure and arrival."""

from collections import defaultdict
from itertools import count

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.io.tables import numbers, stamps
from bmtd.io.tables.days import Labelled, calendar, flag_others
from bmtd.io.tables.grids import HEAD
from bmtd.io.tables.names import cleaned, quoted
from bmtd.io.tables.table import Table

_ENDS = ("departure", "arrival")


def find_stamps(table: Table) -> None:
    """Give a table of trips the columns departure and arrival, where its day and its hours hold them."""
    if "hours" in table:
        parts = [stamps.split(cell) for cell in table.columns["hours"][:HEAD] if cell != ""]
        # A spreadsheet's long durations are dates in 1900, and many seconds look like its serial numbers.
        dated = [
            [*stamps.dates(day).values()] for day, hours, _ in parts if hours >= -24 and not day.isdigit()
        ]
        if sum(bool(each) and each[0].year > 1970 for each in dated) <= len(parts) / 2:
            for end in _ENDS:
                table.columns.pop(end, None)
            return
        table.columns["arrival"], table.headers["arrival"] = (
            table.columns.pop("hours"),
            table.headers["hours"],
        )
    if "departure" not in table:
        table.columns["departure"], table.headers["departure"] = table.columns["day"], table.headers["day"]


def trip_hours(table: Table, moves: Bools) -> Floats:
    """Return each row's arrival less its departure, and NaN where either is missing or unusable."""
    columns, clocks, zones = zip(*(_split(table, end) for end in _ENDS), strict=True)
    if not any(np.nan_to_num(each).any() for each in clocks) or any(np.isnan(each).all() for each in clocks):
        raise InputError(
            f"{table.rows.source}: {' and '.join(quoted(table.headers[end]) for end in _ENDS)} need times "
            'of day, as in 2024-01-31 08:15, to give a travel time. Or give the column "hours".'
        )
    days, undated, absent = [], np.zeros(len(table), dtype=bool), np.zeros(len(table), dtype=bool)
    for end, column, clock, found in zip(_ENDS, columns, clocks, calendar(columns), strict=True):
        blank = {text: text for text in column.texts if numbers.is_absent(numbers.normal(text))}
        flag_others(column, end, {**found, **blank}, "a time stamp")
        days.append(
            np.array([found[t].toordinal() if t in found else np.nan for t in column.texts])[column.codes]
        )
        is_blank = np.array([text in blank for text in column.texts])[column.codes]
        absent |= is_blank & np.isnan(clock)
        undated |= is_blank & ~np.isnan(clock)
        if (midnight := np.isnan(clock) & ~np.isnan(days[-1])).any():
            clock[midnight] = 0.0
            table.reading.assume(
                f"In {table.rows.file}, {midnight.sum():,} {end}(s) have no time of day, and are at midnight."
            )
    hours = clocks[1] - clocks[0]
    hours = np.round(np.where(undated, hours % 24, hours + 24 * (days[1] - days[0])) * 3600) / 3600

    def flag(bad: Bools, kind: str) -> None:
        def cause(row: int) -> str:
            return " and ".join(f"{end} {quoted(table.columns[end][row])}" for end in _ENDS) + f": {kind}."

        table.unusable(bad, kind, cause)
        hours[bad] = np.nan

    flag(~np.isnan(hours) & (zones[0] != zones[1]), "the time zones cannot be compared")
    flag(moves & (hours <= 0), "the arrival is not after the departure")
    starts, ends = (quoted(table.headers[end]) for end in _ENDS)
    table.reading.assume(
        f"The travel times of {table.rows.file} run from {starts} to {ends}."
        + " Without a date, a trip takes less than a day." * bool(undated.any())
        + f" {absent.sum():,} of the rows lack one of them." * bool(absent.any())
    )
    return hours


def _split(table: Table, column: str) -> tuple[Labelled, Floats, Ints]:
    """Return the dates, the hours since their midnights and the time zones of a column."""
    codes: defaultdict[str, int] = defaultdict(count().__next__)
    parts = ((codes[day], hours, zone) for day, hours, zone in map(stamps.split, table.columns[column]))
    found = np.fromiter(parts, dtype="i4,f8,i8", count=len(table))
    return Labelled(table, found["f0"], [*map(cleaned, codes)]), found["f1"], found["f2"]
