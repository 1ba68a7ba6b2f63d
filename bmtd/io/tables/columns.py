"""The columns that tables may have, and the other names they go by."""

import re
from collections.abc import Iterable, Sequence

from bmtd.io.tables.names import cleaned, folded

# Within a row of this table an earlier name wins, so "city" is preferred to "id".
_OTHER_NAMES = {
    "node": ("name", "city", "id"),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
    "x": (),
    "y": (),
    "region": (),
    "origin": ("from",),
    "destination": ("to", "dest"),
    "distance": (),
    "flow": ("parcels", "demand"),
    "scenario": ("day", "date"),
    "day": ("date", "scenario"),
    "parcels": ("demand",),
    "hours": (),
    "hub": ("node", "name", "city"),
    "reliability": (),
    "successes": (),
    "trials": (),
    "multiplier": (),
    "vehicle": ("vehicle type",),
    "leg": (),
    "cost": ("fixed hub cost",),
}
_KNOWN = {*_OTHER_NAMES, *(name for names in _OTHER_NAMES.values() for name in names)}
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def title(cell: object) -> str:
    """Return a header cell in lower case, without a unit in brackets."""
    return _UNIT.sub("", folded(cleaned(cell)[:200]).replace("_", " ").lstrip("# "))


def is_known(cell: object) -> bool:
    """Tell whether a cell names a column of any table."""
    return title(cell) in _KNOWN


def match(header: Iterable[object], wanted: Sequence[str]) -> dict[str, list[int]]:
    """Return the positions in a header row of each wanted column that it has."""
    titles = [title(cell) for cell in header]
    found = {}
    for column in wanted:
        names = [column, *(name for name in _OTHER_NAMES[column] if name not in wanted)]
        if (used := next((name for name in names if name in titles), None)) is not None:
            found[column] = [i for i, each in enumerate(titles) if each == used]
    return found
