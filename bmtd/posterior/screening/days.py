"""Entries of a history that are no working days: totals by week or month, and a trickle at weekends."""

import re

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.posterior.dates import ordinals, weekday

TRICKLE = 0.1  # of the busiest weekday
_BUSY = 20  # parcels a day; with fewer, a quiet weekday may be chance
_TOTAL, _ABSURD = 3.0, 15.0  # times the days around it
_NO_CHANCE = 2_000  # parcels; a smaller day may equal a sum of others by chance
_AROUND = 10  # days on either side
_STEPS = {"week": (6, 8), "fortnight": (13, 16), "month": (27, 33), "quarter": (88, 94), "year": (363, 368)}
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|nov(ember)?|dec(ember)?)"
)
_YEAR = r"(19|20)\d\d"
_LABELS = {
    "week": rf"({_YEAR}\W*)?(w|wk|week|cw|kw)\W*\d\d?(\W+(\d\d|{_YEAR}))?",
    "month": rf"{_YEAR}[-/. m]*(0?[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/. ]{_YEAR}|month\W*\d+"
    rf"|({_YEAR}\W*)?{_MONTH}(\W*{_YEAR})?",
    "quarter": rf"({_YEAR}\W*)?q[1-4](\W*{_YEAR})?",
}


def spacing(labels: tuple[str, ...], totals: Floats) -> str | None:
    """Return "week", "month" or the like, if the entries with parcels are named so or lie so far apart."""
    labels = tuple(label for label, total in zip(labels, totals, strict=True) if total > 0)
    if (days := ordinals(labels)) is not None:
        steps = np.diff(np.sort(days))
        for name, (least, most) in _STEPS.items():
            regular = (steps >= least) & (steps <= most)
            if regular.sum() >= 2 and regular.mean() > 0.7 and (steps >= least).mean() > 0.9:
                return name
        return None
    if not all(re.fullmatch(r"\d{1,5}", label) for label in labels):
        for name, pattern in _LABELS.items():
            if all(re.fullmatch(pattern, label.strip().lower()) for label in labels):
                return name
        if all(re.fullmatch(rf"{_YEAR}[-/]?[0-5]\d", label) for label in labels):
            return "week"
    return None


def totals_among_days(labels: tuple[str, ...], totals: Floats, largest: Floats, *, whole: bool) -> Bools:
    """Return (day,): the entries far above the days around them that no real peak explains.

    Those are the ones that sum up the week or the month before them, that stand alone for a week or more
    in an otherwise daily history, or that are out of all proportion without their `largest` count.
    """
    found, rows = np.zeros(len(labels), dtype=bool), np.flatnonzero(totals > 0)
    values, days = totals[rows], ordinals(labels)
    if len(rows) < _AROUND or (whole and np.median(values) < _BUSY):
        return found
    when = rows if days is None else days[rows]
    steps = np.diff(when, prepend=when[0] - 7, append=when[-1] + 7)
    alone = (steps[:-1] >= 6) & (steps[1:] >= 3)
    if days is not None and alone.sum() >= 3 and (~alone).sum() >= _AROUND:
        found[rows] = alone & (values > _TOTAL * np.quantile(values[~alone], 0.7))
    broad = values - largest[rows]  # one lane's bulk order is no total
    absurd = max(_ABSURD, (np.quantile(values, 0.85) / np.quantile(values, 0.6)) ** 5)
    high, summed = [], []
    for i in np.flatnonzero(values > _TOTAL * np.quantile(values, 0.25)).tolist():
        others = np.delete(values[(start := max(i - _AROUND, 0)) : i + _AROUND + 1], i - start)
        if values[i] > _TOTAL * (usual := np.quantile(others, 0.7)):
            # A total is the sum of the days just before or after it, to the parcel.
            sums = np.append(values[:i][::-1].cumsum()[3:31], values[i + 1 :].cumsum()[3:31])
            high.append(i)
            summed += [i] * int(np.isclose(sums, values[i], rtol=1e-6, atol=0).any())
            found[rows[i]] |= broad[i] > absurd * max(usual, np.median(values[(when - when[i]) % 7 == 0]))
    if 2 * len(summed) > len(high) and (len(summed) > 2 or (values[summed] > _NO_CHANCE).all()):
        found[rows[summed]] = True
    return found


def trickle(labels: tuple[str, ...], totals: Floats, *, whole: bool) -> tuple[Ints, Bools]:
    """Return the weekdays on which next to nothing is shipped, and (day,) those days. NaN is not known."""
    days, known = ordinals(labels), np.isfinite(totals)
    if days is None or not known.any():
        return np.zeros(0, dtype=np.int64), np.zeros(len(labels), dtype=bool)
    kinds = weekday(days)
    by_kind = {kind: totals[known & (kinds == kind)] for kind in np.unique(kinds[known]).tolist()}
    busiest = max((np.median(each) for each in by_kind.values() if len(each) > 1), default=0.0)
    quiet = [
        kind
        for kind, each in by_kind.items()
        if busiest >= _BUSY * whole
        and (kind >= 5 or len(each) > 3)
        and np.quantile(each, 0.75) < TRICKLE * busiest
    ]
    return np.array(quiet, dtype=np.int64), known & np.isin(kinds, quiet)
