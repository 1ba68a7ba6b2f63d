"""Numbers as people write them: decimal commas, thousands separators and percentages."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import timedelta

_ABSENT = {"", "na", "n/a", "#n/a", "null", "none", "-", "\\n", "nat", "<na>"}
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}' ])(\d{{2,3}}\2)*\d{{3}})([{mark}]\d*)?(e[+-]?\d+)?( ?%)?", re.A
    )
    for mark, group in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}", re.A)
_AMOUNT = r"(\d{1,6}(?:[.,]\d\d?)?)"
_SPAN = re.compile(
    rf"p?(?:{_AMOUNT} ?(?:days?|d|tage?)[, ]*|(\d{{1,3}})[. ](?=\d\d:\d\d:))?t?"
    r"(?:(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?(?: ?h)?"
    rf"|(?:{_AMOUNT} ?(?:hours?|hrs?|h|std)[., ]*)?(?:{_AMOUNT} ?(?:minutes?|mins?|m|(?<=h\d\d)$)[., ]*)?"
    rf"(?:{_AMOUNT} ?(?:seconds?|secs?|s))?)",
    re.A,
)
_SPAN_HOURS = (24, 24, 1, 1 / 60, 1 / 3600, 1, 1 / 60, 1 / 3600)  # of its groups
_PLAIN = str.maketrans({"−": "-", "’": "'"})


def normal(text: str) -> str:
    """Return a number's text with ordinary digits, spaces and signs."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_PLAIN)).strip().lower()


def is_absent(text: str) -> bool:
    """Tell whether normal text says that there is no value."""
    return text in _ABSENT


def parse(text: str, mark: str) -> float | None:
    """Return the value of normal text under this decimal mark, or None if it is no number."""
    if not (found := _SPELLINGS[mark].fullmatch(text)):
        return None
    digits = text.replace(found[2], "") if found[2] else text
    try:
        return float(digits.rstrip("% ").replace(mark, ".")) / (100 if found[6] else 1)
    except ValueError:
        return None


def value_of(text: str) -> float | None:
    """Return the value of any text under the first decimal mark that makes it a number."""
    values = (parse(normal(text), mark) for mark in ".,")
    return next((value for value in values if value is not None), None)


def is_number(text: str) -> bool:
    return value_of(text) is not None


def duration(cell: object) -> float:
    """Return the hours of a cell such as 5:41, 1 day 05:41:30, 5h 41m or PT5H41M, or NaN."""
    if isinstance(cell, timedelta):
        return cell.total_seconds() / 3600
    found = _SPAN.fullmatch(normal(str(cell)))
    if not found or not any(found.groups()):
        return math.nan
    parts = zip(found.groups(), _SPAN_HOURS, strict=True)
    return sum(float(amount.replace(",", ".")) * hours for amount, hours in parts if amount)


def is_ambiguous(text: str) -> bool:
    """Tell whether the mark in normal text may be decimal or separate thousands."""
    return bool(_EITHER_WAY.fullmatch(text))


def telling_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark shown by most of the first texts that can be read in only one way."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if not is_ambiguous(text):
            marks = [mark for mark in votes if parse(text, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == 20:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None
