"""The first column of a folder's tables: days and scenarios, in their many spellings."""

import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from bmtd.core.arrays import Ints
from bmtd.core.errors import InputError
from bmtd.io.tables import stamps
from bmtd.io.tables.cells import SHOWN
from bmtd.io.tables.names import cleaned, folded, quoted
from bmtd.io.tables.stamps import DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from bmtd.io.tables.table import Table

Key = date | int | str

_WHOLE = re.compile(r"\d{1,15}(\.0*)?", re.A)
_ORDERS = (DAY_FIRST, MONTH_FIRST)
_STRAY_DAYS, _STRAY_SHARE = 366, 0.01  # how far from all others, and how few, rows are whose date is doubted


class Labelled(NamedTuple):
    """A column as its distinct texts."""

    table: Table
    codes: Ints  # (row,): into the texts, or −1
    texts: list[str]


def align(tables: Sequence[Table], column: str) -> tuple[tuple[str, ...], list[Ints]]:
    """Return the days or scenarios that the tables mention, in order, and each table's indices into them.

    Dates and whole numbers are sorted, and other labels stay in the order in which they first appear.
    """
    columns = [_labels(table, column) for table in tables]
    texts = list(dict.fromkeys(text for each in columns for text in each.texts))
    plain: dict[str, Key] = {
        text: int(text.partition(".")[0]) if _WHOLE.fullmatch(text) else text for text in texts
    }
    keys: Sequence[Mapping[str, Key]] = [plain] * len(columns)
    if column == "day" and tables:
        dated = [text for text in texts if stamps.dates(text, tables[0].reading.settings.date_order)]
        counted = {text: key for text, key in plain.items() if isinstance(key, int)}
        if len(dated) > len(texts) / 2 or any(text not in counted for text in dated):
            found = calendar(columns)
            for each, days in zip(columns, found, strict=True):
                flag_others(each, "day", days, "a date")
            keys = [_without_strays(each, days) for each, days in zip(columns, found, strict=True)]
        elif len(counted) > len(texts) / 2:
            keys = [counted] * len(columns)
            if all(len(text) == 6 and stamps.dates(text, YEAR_FIRST) for text in counted):
                tables[0].reading.warn(
                    f"The days of {tables[0].rows.file}, such as {min(counted)}, are taken as numbers. "
                    'If they are dates, set date_order = "year-first" in [tables].'
                )
            for each in columns:
                flag_others(each, "day", counted, "a whole number")
    ordered = list(dict.fromkeys(key for each in keys for key in each.values()))
    if not any(isinstance(key, str) for key in ordered):
        ordered.sort()
    position = {key: i for i, key in enumerate(ordered)}
    indices = [
        np.array([*(position[own[text]] if text in own else -1 for text in each.texts), -1])[each.codes]
        for each, own in zip(columns, keys, strict=True)
    ]
    return tuple(map(str, ordered)), indices


def calendar(columns: Sequence[Labelled]) -> list[dict[str, date]]:
    """Return the date of each text that is one. The columns settle the order of day and month together."""
    reading = columns[0].table.reading
    declared, readings = reading.settings.date_order, []
    for each in columns:
        found = {text: stamps.dates(text, declared) for text in each.texts}
        if declared == YEAR_FIRST or (declared is None and _has_year_first(each, found)):
            found |= {
                text: dict.fromkeys(_ORDERS, meanings[YEAR_FIRST]) if YEAR_FIRST in meanings else {}
                for text, meanings in found.items()
                if YEAR_FIRST in meanings or not re.search(r"\d{4}", text)
            }
        readings.append(found)
    order = declared if declared in _ORDERS else _day_or_month_first(columns, readings)
    return [{text: each[order] for text, each in found.items() if order in each} for found in readings]


def flag_others(column: Labelled, name: str, keys: Mapping[str, Key], kind: str) -> None:
    """Report the rows whose text has no key."""
    table, codes, texts = column
    if (odd := np.array([*(text not in keys for text in texts), False])).any():
        table.unusable(
            odd[codes],
            f"{name} is not {kind}",
            lambda row: f"{name} {quoted(texts[codes[row]])} is not {kind} like the others.",
            once=codes,
        )


def _labels(table: Table, column: str) -> Labelled:
    """Return what `Table.labels` does. Dates lose their time of day first, as records have millions."""
    cells = table.columns[column]
    if column == "day":
        some = [*cells[:SHOWN], *cells[:: len(cells) // 100 + 1]]
        if any(map(stamps.is_date, some)):
            table.columns[column] = np.fromiter(map(stamps.day_of, cells), dtype=object, count=len(cells))
            if any(map(stamps.is_unix_time, some)):
                table.reading.assume(f"The days of {table.rows.file} are read as Unix time, in UTC.")
        elif "month" in table and all(re.fullmatch(r"[0-3]?\d(\.0)?|\D*", cleaned(cell)) for cell in some):
            _join_parts(table)
    return Labelled(table, *table.labels(column))


def _join_parts(table: Table) -> None:
    """Make dates of a day of the month, a month and a year. Alone, the first would pool the months."""
    parts = [pd.factorize(table.columns[part]) for part in ("year", "month", "day") if part in table]
    if len(parts) == 2:
        days, months = (table.labels(part, gaps=True)[0] for part in ("day", "month"))
        if len(np.unique(days * len(days) + months)) > len(np.unique(days)):
            table.fault('its days start again each month, so it needs a column "year", or one of dates.')
        return
    shape = [len(texts) for _, texts in parts]
    codes, distinct = pd.factorize(np.ravel_multi_index([codes for codes, _ in parts], shape))
    texts = [[folded(cleaned(cell)).removesuffix(".0") for cell in cells] for _, cells in parts]
    joined = [
        f"{'20' * (len(texts[0][year]) == 2)}{texts[0][year]}-{texts[1][month]}-{texts[2][day]}"
        for year, month, day in zip(*np.unravel_index(distinct, shape), strict=True)
    ]
    if any(map(stamps.dates, joined)):
        table.columns["day"] = np.array(joined, dtype=object)[codes]
        table.reading.assume(f"The dates of {table.rows.file} are made of its year, month and day.")


def _has_year_first(column: Labelled, readings: dict[str, dict[str, date]]) -> bool:
    """Tell 26-03-02 from 02-03-26. Read the wrong way round, a month's days become as many years."""
    short = {text: found for text, found in readings.items() if found and not re.search(r"\d{4}", text)}
    meant = {
        order: [each[order] for each in short.values() if order in each] for order in (YEAR_FIRST, *_ORDERS)
    }
    rival = max(_ORDERS, key=lambda order: len(meant[order]))
    if not short or len(meant[YEAR_FIRST]) < 0.9 * len(meant[rival]) or meant[YEAR_FIRST] == meant[rival]:
        return False
    first, last = (len({day.year for day in meant[order]}) for order in (YEAR_FIRST, rival))
    if last >= 3 * first or len(meant[rival]) < 0.9 * len(meant[YEAR_FIRST]):
        column.table.reading.assume(
            f"The dates of {column.table.rows.file} have the year first: they run from "
            f"{min(meant[YEAR_FIRST])} to {max(meant[YEAR_FIRST])}."
        )
        return True
    if first < last or (first == last and all(re.fullmatch(r"\d+-\d+-\d+", text) for text in short)):
        _refuse_ambiguous(column, short, (YEAR_FIRST, *_ORDERS))
    return False


def _day_or_month_first(columns: Sequence[Labelled], readings: list[dict[str, dict[str, date]]]) -> str:
    """Return the order of day and month, as a date such as 31/01/2024 shows it."""
    reading = columns[0].table.reading
    fits = {order: sum(order in each for found in readings for each in found.values()) for order in _ORDERS}
    if len(set(fits.values())) > 1:
        reading.date_order = max(fits, key=fits.__getitem__)
    elif reading.date_order is None:
        for column, found in zip(columns, readings, strict=True):
            _refuse_ambiguous(column, found, _ORDERS)
    return reading.date_order or DAY_FIRST


def _refuse_ambiguous(column: Labelled, readings: dict[str, dict[str, date]], orders: Sequence[str]) -> None:
    for text, found in readings.items():
        if len(meanings := sorted({found[order] for order in orders if order in found})) > 1:
            row = int((column.codes == column.texts.index(text)).argmax())
            raise InputError(
                f"{column.table.place(row)}: the date {quoted(text)} is ambiguous: it may be "
                f"{' or '.join(map(str, meanings))}. Say which in [tables], as date_order = "
                f"{' or '.join(quoted(order) for order in orders if order in found)}."
            )


def _without_strays(column: Labelled, days: dict[str, date]) -> dict[str, date]:
    """Point out the few rows that lie over a year from the rest, as 1900-01-01 does, or skip them."""
    table, codes, texts = column
    rows = np.bincount(codes[codes >= 0], minlength=len(texts))
    ordered = sorted((days[text].toordinal(), code) for code, text in enumerate(texts) if text in days)
    numbers, order = np.array(ordered, dtype=np.int64).reshape(-1, 2).T
    spells = np.cumsum(np.diff(numbers, prepend=numbers[:1]) > _STRAY_DAYS)
    strays = order[(np.bincount(spells, rows[order]) <= _STRAY_SHARE * rows.sum())[spells]]
    if not strays.size or rows[strays].sum() > rows.sum() / 2:
        return days
    marked = np.isin(codes, strays)
    if table.skips:
        table.unusable(marked, "day is over a year from the others", str)
        return {text: day for text, day in days.items() if text not in {texts[code] for code in strays}}
    row = int(marked.argmax())
    table.reading.warn(
        f"The day {days[texts[codes[row]]]} ({table.place(row, short=True)}) is over a year from the others. "
        f'The {marked.sum():,} such row(s) are used, unless unusable_rows = "skip" in [history].'
    )
    return days
