"""The first column of a folder's tables: days and scenarios, in their many spellings."""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.errors import InputError
from bmtd.io.tables.names import cleaned, folded, quoted
from bmtd.io.tables.table import SHOWN, Table, firsts

_MONTHS = (  # not those of `calendar`, which follow the locale
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
# A time of day: after a date, as the fraction of a spreadsheet's serial number, or as in 20240131T0810.
_CLOCK = re.compile(r",?[Tt\s]\s*\d\d?:\d\d.*|(?<=^[3-6]\d{4})[.,]\d+$|(?<=^20\d{6})[Tt ]?\d{4}(\d\d)?Z?$")
_THREE_PARTS = re.compile(
    r"([a-z]+|\d{1,4})(?:st|nd|rd|th)?[-/., ]+([a-z]+|\d\d?)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?", re.A
)
_WHOLE = re.compile(r"\d{1,15}(\.0*)?", re.A)
_SERIAL_ZERO, _SERIALS = date(1899, 12, 30), range(30_000, 70_000)  # a spreadsheet's dates, 1982 to 2091
_ORDERS = ("day-first", "month-first")


def align(tables: Sequence[Table], column: str) -> tuple[tuple[str, ...], list[Ints]]:
    """Return the days or scenarios that the tables mention, in order, and each table's indices into them.

    Dates and whole numbers are sorted, and other labels stay in the order in which they first appear.
    """
    labelled = [_labels(table, column) for table in tables]
    texts = list(dict.fromkeys(text for _, found in labelled for text in found))
    keys: dict[str, date | int | str] = {
        text: int(text.partition(".")[0]) if _WHOLE.fullmatch(text) else text for text in texts
    }
    if column == "day":
        declared = tables[0].reading.settings.date_order if tables else None
        readings = {text: _dates(text, declared) for text in texts}
        dated = sum(map(bool, readings.values()))
        counted = sum(isinstance(key, int) for key in keys.values())
        if dated > len(texts) / 2 or any(found and keys[text] == text for text, found in readings.items()):
            order = declared or _date_order(tables, labelled, readings)
            keys = {text: found[order] for text, found in readings.items() if order in found}
            _flag_others(tables, labelled, keys, "a date like the others")
        elif counted > len(texts) / 2:
            keys = {text: key for text, key in keys.items() if isinstance(key, int)}
            _flag_others(tables, labelled, keys, "a whole number like the others")
    ordered = list(dict.fromkeys(keys.values()))
    if not any(isinstance(key, str) for key in ordered):
        ordered.sort()
    position = {key: i for i, key in enumerate(ordered)}
    indices = [
        np.array([*(position[keys[text]] if text in keys else -1 for text in found), -1])[codes]
        for codes, found in labelled
    ]
    return tuple(map(str, ordered)), indices


def is_date(cell: object) -> bool:
    """Tell whether a cell can be read as a date, with or without a time of day."""
    return bool(_dates(_CLOCK.sub("", cleaned(cell)), None))


def _labels(table: Table, column: str) -> tuple[Ints, list[str]]:
    """Return what `Table.labels` does. Dates lose their time of day first, as records have millions."""
    cells = table.columns[column]
    if column == "day" and any(map(is_date, cells[:SHOWN])):
        days = (_day_of(*str(cell).partition(":")[:2]) for cell in cells)
        table.columns[column] = np.fromiter(days, dtype=object, count=len(cells))
    return table.labels(column)


@lru_cache(maxsize=50_000)
def _day_of(start: str, colon: str) -> str:
    """Return the date of a time stamp from its text up to any colon, which many rows share."""
    return sys.intern(_CLOCK.sub("", f"{start}:00" if colon else start))


def _flag_others(
    tables: Sequence[Table],
    labelled: list[tuple[Ints, list[str]]],
    keys: dict[str, date | int | str],
    kind: str,
) -> None:
    for table, (codes, texts) in zip(tables, labelled, strict=True):
        if (odd := np.array([*(text not in keys for text in texts), False])).any():
            causes = [f"day {quoted(text)} is not {kind}." for text in texts]
            table.flag(odd[codes] & firsts(codes), np.array(causes, dtype=object)[codes].__getitem__)


def _date_order(
    tables: Sequence[Table], labelled: list[tuple[Ints, list[str]]], readings: dict[str, dict[str, date]]
) -> str:
    """Return the order of day and month, as a date such as 31/01/2024 shows it."""
    fits = {order: sum(order in found for found in readings.values()) for order in _ORDERS}
    if len(set(fits.values())) == 1:
        for table, (codes, texts) in zip(tables, labelled, strict=True):
            for code, text in enumerate(texts):
                if len(meanings := sorted(set(readings[text].values()))) > 1:
                    raise InputError(
                        f"{table.rows.place(int((codes == code).argmax()))}: the date {quoted(text)} is "
                        f"ambiguous: it may be {meanings[0]} or {meanings[1]}. Say which in [tables], as "
                        'date_order = "day-first" or "month-first".'
                    )
    return max(fits, key=fits.__getitem__)


def _dates(label: str, declared: str | None) -> dict[str, date]:
    """Return the date that a label means under each order of day and month in which it means one."""
    text = _CLOCK.sub("", _WEEKDAY.sub("", folded(label)))
    if _WHOLE.fullmatch(text):
        if (serial := int(text.partition(".")[0])) in _SERIALS:
            return dict.fromkeys(_ORDERS, _SERIAL_ZERO + timedelta(days=serial))
        text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", text)
    if not (found := _THREE_PARTS.fullmatch(text)):
        return {}
    a, b, c = found.groups()
    if a.isdigit() and len(a) == 4:
        layouts = [(a, b, c)] * 2
    elif a.isalpha():
        layouts = [(c, a, b)] * 2
    elif b.isalpha() or ("." in text and not declared):  # by custom, points put the day first
        layouts = [(c, b, a)] * 2
    else:
        layouts = [(c, b, a), (c, a, b)]
    dates = {}
    for order, (year, month, day) in zip(_ORDERS, layouts, strict=True):
        named = [i for i, name in enumerate(_MONTHS, start=1) if len(month) > 2 and name.startswith(month)]
        century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        with suppress(ValueError):
            dates[order] = date(century + int(year), named[0] if named else int(month), int(day))
    return dates
