"""Dates and time stamps, as people and databases write them."""

import math
import re
import sys
import unicodedata
import zlib
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache

from bmtd.io.tables.names import cleaned, folded

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
# The date as written, the hours since its midnight (NaN without a time of day), and a key for the time zone.
# Hours under one key can be subtracted: a known offset is taken off them, and all such zones have one key.
Stamp = tuple[str, float, int]

_MONTHS = (  # in English, German, French, Spanish, Italian, Dutch and Portuguese, without accents
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^((mon|tue|wed|thu|fri|sat|sun|die|mit|don|fre|sam|son)[a-z]*|[mdfs][oira])\.?,? ")
_GAP = r"(?:st|nd|rd|th|er)?(?:[-/., 年月]+(?:de |of )?|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_DATE = rf"([a-z]+|\d{{1,4}}){_GAP}([a-z]+|\d\d?){_GAP}(\d{{1,4}})[.日]?"
_THREE_PARTS = re.compile(_DATE, re.A)
_UP_TO_HOUR = re.compile(r"(.*?)(?:^|,? (?:at |um |- )?|(?<=\d)t ?)([01]?\d|2[0-4])", re.A)
_FROM_MINUTE = re.compile(r"([0-5]\d)(?:[:.]([0-6]\d)(?:[.,:]\d+)?)?(?!\d) ?(?:([ap])\.?m\b\.?)? ?(.*)", re.A)
_OFFSET = re.compile(r"(?:utc|gmt)? ?([-+])(\d\d?):?(\d\d)?(?!\d).*", re.A)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_ZONES |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6}
_ZONES |= {"pst": -8, "pdt": -7}
_KNOWN_ZONE = -1
# Other forms, each with its rewriting as a date, a space and a time with colons.
_REWRITINGS = [
    (re.compile(form, re.A), regular)
    for form, regular in (
        (r"(20\d{6})[t _-]?(\d\d)(\d\d)(\d\d)?(?:\.\d+)?(z|[-+]\d{4})?", r"\1 \2:\3:\4\5"),  # 20260302T0815
        (r"([a-z]+ [a-z]+ \d\d?) (\d\d:\S+(?: \S+)?) (\d{4})", r"\1 \3 \2"),  # Mon Mar 2 08:15:00 CET 2026
        (r"(\d{4}-\d\d-\d\d) ?(?:z|utc|[-+]\d\d:?\d\d)", r"\1"),  # XML's date with a zone
        (rf"({_DATE})(?:,? |[-:_t])(\d\d?)[:.h](\d\d.*)", r"\1 \5:\6"),  # Oracle, Db2, SAS, 08.15 and 8h15
        (r"(\d{4}-\d\d-\d\d)[t ](\d\d)(z?)", r"\1 \2:00\3"),
        (rf"({_DATE}),? (\d\d?) ?([ap]m)", r"\1 \5:00 \6"),
    )
]
_COMPACT = re.compile(r"((?:19|20)?\d\d)(\d\d)(\d\d)(?:\.0*)?", re.A)
_SERIAL = re.compile(r"([3-6]\d{4})(?:[.,](\d+))?", re.A)  # a spreadsheet's dates, 1982 to 2091
_UNIX = re.compile(
    r"(?:/date\()?(1\d{9})(?:\d{3}){0,3}(?:\.\d+)?(?:(?:[-+]\d{4})?\)/)?", re.A
)  # 2001 to 2033


def split(cell: object) -> Stamp:
    """Return the parts of a time stamp, a date or a time of day. Any other text comes back as the date."""
    text = cell if isinstance(cell, str) else cleaned(cell)
    return _with_colons(text) or _other_form(text)


def day_of(cell: object) -> str:
    """Return the date of `split` alone. Records have millions of stamps, but share them up to the colon."""
    start, colon, _ = str(cell).partition(":")
    found = _up_to_hour(start) if colon else None
    return found[0] if found else split(cell)[0]


def is_date(cell: object) -> bool:
    """Tell whether a cell can be read as a date, with or without a time of day."""
    return bool(dates(day_of(cell)))


def is_unix_time(cell: object) -> bool:
    return bool(_UNIX.fullmatch(folded(cleaned(cell))))


@lru_cache(maxsize=50_000)
def dates(label: str, declared: str | None = None) -> dict[str, date]:
    """Return the date that a label means under each order in which it means one.

    The year can be first by choice only where no part has more than two digits.
    """
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", folded(label)))
    text = _WEEKDAY.sub("", text)
    if serial := _SERIAL.fullmatch(text):
        text = str(date(1899, 12, 30) + timedelta(days=int(serial[1])))
    if (compact := _COMPACT.fullmatch(text)) and (len(compact[1]) == 4 or declared == YEAR_FIRST):
        text = "-".join(compact.groups())
    if not (found := _THREE_PARTS.fullmatch(text)):
        return {}
    a, b, c = found.groups()
    layouts = {DAY_FIRST: (c, b, a), MONTH_FIRST: (c, a, b)}
    if a.isdigit() and len(a) == 4:
        layouts = dict.fromkeys(layouts, (a, b, c))
    elif a.isalpha():
        layouts = dict.fromkeys(layouts, (c, a, b))
    elif b.isalpha() or ("." in text and declared != MONTH_FIRST):  # by custom, points put the day first
        layouts = dict.fromkeys(layouts, (c, b, a))
    if a.isdigit() and len(a) == 2 >= len(c):
        layouts[YEAR_FIRST] = a, b, c
    meanings = {}
    for order, (year, month, day) in layouts.items():
        hundreds = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
        with suppress(ValueError):
            meanings[order] = date(hundreds + int(year), month_of(month), int(day))
    return meanings


def month_of(text: str) -> int:
    """Return the number of a month from its digits or the start of its name in lower case, or 0."""
    if text.isdecimal():
        return int(text)
    named = [i for i, names in enumerate(_MONTHS, start=1) if len(text) > 2 and f" {text}" in f" {names}"]
    return named[0] if len(named) == 1 else 0


def _with_colons(text: str) -> Stamp | None:
    start, colon, rest = text.partition(":")
    if not (colon and (first := _up_to_hour(start)) and (second := _from_minute(rest))):
        return None
    (day, hour), (later, half, zone) = first, second
    return day, (hour % 12 + 12 * (half == "p") if half and hour < 13 else hour) + later, zone


@lru_cache(maxsize=50_000)
def _up_to_hour(text: str) -> tuple[str, int] | None:
    found = _UP_TO_HOUR.fullmatch(folded(cleaned(text[:100])))
    return (
        (sys.intern(found[1]), int(found[2]))
        if found and (not found[1] or dates(found[1], YEAR_FIRST))
        else None
    )


@lru_cache(maxsize=50_000)
def _from_minute(text: str) -> tuple[float, str | None, int] | None:
    """Return the hours to add to the full hour, "a" or "p" for the half of the day, and the zone's key."""
    if not (found := _FROM_MINUTE.fullmatch(folded(text))):
        return None
    later, zone = int(found[1]) / 60 + int(found[2] or 0) / 3600, found[4].strip(":")
    if offset := _OFFSET.fullmatch(zone):
        ahead = int(offset[2]) + int(offset[3] or 0) / 60
        return later - (ahead if offset[1] == "+" else -ahead), found[3], _KNOWN_ZONE
    return later - _ZONES.get(zone, 0), found[3], _KNOWN_ZONE if zone in _ZONES else zlib.crc32(zone.encode())


@lru_cache(maxsize=50_000)
def _other_form(cell: str) -> Stamp:
    text = folded(cleaned(cell[:100]))
    if found := _SERIAL.fullmatch(text):
        return sys.intern(found[1]), 24 * float(f"0.{found[2] or 0}"), 0
    if found := _UNIX.fullmatch(text):
        days, seconds = divmod(int(found[1]), 86_400)
        return sys.intern(str(date(1970, 1, 1) + timedelta(days=days))), seconds / 3600, _KNOWN_ZONE
    for form, regular in _REWRITINGS:
        if found := form.fullmatch(text):
            if stamp := _with_colons(rewritten := found.expand(regular)):
                return stamp
            if dates(rewritten):
                return sys.intern(rewritten), math.nan, 0
    return cell, math.nan, 0
