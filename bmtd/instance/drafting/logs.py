"""Which columns of a table are the two ends of a shipment or trip, and which say when and how much."""

import re
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from bmtd.instance.drafting.samples import MOSTLY, Sample, says
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.records import may_count
from bmtd.io.tables import stamps
from bmtd.io.tables.columns import spaced
from bmtd.io.tables.names import key

START = (
    r"\b(from|orig\w*|src|source|send\w*|shipper|start\w*|begin\w*|pick ?up|picked|pu|dep|depart\w*"
    r"|dispatch\w*|check ?out|out|left|rental|load(ing|ed)?|o"
    r"|von|absend\w*|abgang\w*|abfahrt\w*|versand\w*)\b"
)
END = (
    r"\b(to|dest\w*|dst|target|rec[ei]\w*|consignee|end|ended|stop ?(time)?|finish\w*|drop\w*|do|deliver\w*"
    r"|arr|arriv\w*|check ?in|in|return\w*|unload\w*|d|nach|empf\w*|ziel\w*|ankunft\w*)\b"
)
_SELLS, _BUYS = r"\b(seller|supplier|warehouse|plant|factory)", r"\b(customer|buyer|client|kunde)"
_PLACE = (
    r"station|depot|location|zone|city|town|site|port\b|terminal|branch|cent(er|re)|warehouse|hub|node|area"
)
_PLANNED = r"\b(sched|plan|crs|estim|expect|promis|due|soll|eta\b|etd\b|osrm)"
_NO_TRIP = rf"{_PLANNED}|delay|wait|dwell|lead|late|order|creat|scan|zone|stamp|^(hour|minute|second|time)$"
_FOUND = 0.5  # of a column's cells, among the names of a list or of another column


@dataclass(frozen=True)
class Ends:
    """The columns of origins and destinations."""

    origin: str
    destination: str
    merit: float
    listed: int | None  # which of the lists has their names


def find_ends(sample: Sample, lists: Sequence[Set[str]]) -> Ends | None:
    """Return the two columns that best share their values, with each other and with a list of nodes."""
    headers = [header for header in sample.names if len(sample.counts(header)) < max(0.9 * len(sample), 200)]
    shares = {header: np.array([0, *(sample.share_in(header, each) for each in lists)]) for header in headers}

    def rated(origin: str, destination: str) -> Ends | None:
        both = np.minimum(shares[origin], shares[destination])
        counts = sample.counts(origin), sample.counts(destination)
        shared = max(sample.share_in(origin, counts[1]), sample.share_in(destination, counts[0]))
        clues = _leans(origin) == 1, _leans(destination) == -1
        twins = all(clues) and re.sub(START, "", spaced(origin)) == re.sub(END, "", spaced(destination))
        placed = says(origin, _PLACE) and says(destination, _PLACE)
        numbered = [header in sample.numbers for header in (origin, destination)]
        distinct = len(counts[0].keys() | counts[1].keys())
        is_alike = both.max() >= _FOUND or (shared >= _FOUND and (distinct > 2 or all(clues)))
        if all(numbered):  # small numbers are shared by chance
            is_pair = (twins or placed or all(clues)) and (is_alike or (twins and placed))
        else:
            is_pair = is_alike or (all(clues) and (twins or placed) and not any(numbered))
        if not is_pair or (
            distinct > 1 and (sample.columns[origin] == sample.columns[destination]).mean() > 0.95
        ):
            return None
        filled = min(each.total() for each in counts) / len(sample)
        merit = 4 * both.max() + shared + _leans(origin) - _leans(destination) + twins + placed + 2 * filled
        merit += len(VOCABULARY.match([origin, destination], ["origin", "destination"]))
        merit += 0.1 * np.log(distinct) - 0.2 * any(numbered)  # zones before boroughs, names before numbers
        return Ends(origin, destination, merit, int(both.argmax()) - 1 if both.max() >= _FOUND else None)

    found = filter(None, (rated(*pair) for pair in permutations(headers, 2)))
    return max(found, key=lambda ends: round(ends.merit, 6), default=None)


def _leans(header: str) -> int:
    """Return 1 for a header that speaks of a start, −1 for one that speaks of an end, and else 0."""
    header = re.sub(r"(?i)^(start|stop|end)(?=time|date|station)", r"\1 ", header)
    return says(header, START) - says(header, END) or says(header, _SELLS) - says(header, _BUYS)


def end_column(sample: Sample, column: str, *, origin: bool) -> str | None:
    """Return the column that has the latitude or the longitude of one end."""
    return sample.find(
        column, [header for header in sample.numbers if _leans(header) == (1 if origin else -1)]
    )


def day_column(sample: Sample) -> str | None:
    """Return the column of the day on which a row's parcels set out."""
    if sample.day_of_month or not sample.dates:
        return sample.day_of_month
    ours = VOCABULARY.match(sample.dates, ["day"]).get("day", [])
    return max(
        sample.dates,
        key=lambda header: (
            len(sample.some[header]) >= MOSTLY * max(len(sample.some[each]) for each in sample.dates),
            sample.dates.index(header) in ours,
            _leans(header) + says(header, r"\bship") - says(header, _PLANNED),
        ),
    )


def count_column(sample: Sample, keys: Sequence[str]) -> str | None:
    """Return the column of parcels. Without one, each row is a parcel."""
    values = [header for header in sample.numbers if header not in keys]
    if ours := VOCABULARY.match(values, ["parcels"]).get("parcels"):
        return values[ours[0]]
    counts = [header for header in values if may_count(header, sample.some[header])]
    if guess := VOCABULARY.guess("parcels", counts):
        return guess
    # With one row for each day and pair, the rows are sums already.
    rows = {*zip(*(sample.columns[header] for header in keys), strict=True)}
    sums = [
        header
        for header in counts
        if says(header, r"^n$|^(no|num|number)\b|total|trips|orders|ments|ungen|pallets")
    ]
    return sums[0] if sums and len(rows) == len(sample) and not sample.clocks else None


def travel_columns(sample: Sample, taken: Sequence[str]) -> dict[str, str]:
    """Return the column of hours, or those of departure and arrival, or nothing."""
    values = [header for header in (*sample.numbers, *sample.spans) if header not in taken]
    timed = [
        header
        for header in values
        if not says(header, _NO_TRIP) and not _leans(re.sub(r"(?i)\bin\b", "", header))
    ]
    timed = [
        h for h in timed if h not in sample.clocks or says(h, "dur|dauer|trip|trans|trav|driv|fahr|hours")
    ]
    hours = sample.find("hours", timed)
    stamped = min(_stamps(sample), key=lambda pair: sum(says(each, _PLANNED) for each in pair), default=None)
    if stamped and not (hours and says(hours, r"\b(h|hrs?|hours?|mins?|minutes?|s|secs?|seconds?)\b")):
        return dict(zip(("departure", "arrival"), stamped, strict=True))
    return {"hours": hours} if hours else {}


def _stamps(sample: Sample) -> Iterator[tuple[str, str]]:
    """Yield the columns of time stamps between which a trip's time passes."""
    for first, second in permutations(sample.clocks, 2):
        is_dated = first in sample.dates and second in sample.dates
        is_only = is_dated and len(sample.clocks) == 2 and not says(first, _NO_TRIP.replace("stamp|", ""))
        if (_leans(first), _leans(second)) == (1, -1) or is_only:
            rows = zip(sample.columns[first][:200], sample.columns[second][:200], strict=True)
            found = [each for row in rows if (each := _are_a_trip(*row)) is not None]
            if not is_dated or (found and np.mean(found) >= MOSTLY):
                yield first, second


def _are_a_trip(departure: object, arrival: object) -> bool | None:
    """Tell whether up to a week lies between two stamps, in any order of a date's parts."""
    (first, start, _), (second, end, _) = stamps.split(departure), stamps.split(arrival)
    before, after = stamps.dates(first), stamps.dates(second)
    spans = [24 * (after[order] - before[order]).days + end - start for order in before.keys() & after.keys()]
    return any(0 <= span < 7 * 24 for span in spans) if spans else None


def status_column(sample: Sample) -> str | None:
    """Return a column that marks cancelled rows."""
    few = [header for header in sample.columns if sample.some[header] and len({*sample.some[header]}) < 20]
    marked = (header for header in few if any(is_cancelled(header, text) for text in sample.texts(header)))
    return next(marked, None)


def is_cancelled(header: str, text: str) -> bool:
    if re.fullmatch(r"(is )?(cancell?ed|void(ed)?|storniert|storno)( flag)?", spaced(header)):
        return key(text) in ("1", "true", "t", "yes", "y", "ja", "x")
    return says(header, "status|state") and bool(re.search(r"cancel|\bvoid|storn|annul", key(text)))
