"""A history's days as dates. A day is its ordinal, as `date.toordinal` counts."""

from datetime import date

import numpy as np

from bmtd.core.arrays import Ints

YEAR = 365.25  # days


def ordinals(labels: tuple[str, ...]) -> Ints | None:
    """Return the days that these labels name, or None unless all are dates."""
    try:
        return np.array([date.fromisoformat(label).toordinal() for label in labels], dtype=np.int64)
    except ValueError:
        return None


def weekday(days: Ints) -> Ints:
    """Return 0 for Monday to 6 for Sunday."""
    return (days - 1) % 7


def day_of_year(days: Ints) -> Ints:
    """Return 0 for 1 January to 364 for 31 December. 29 February counts as the 28th."""
    dates = np.datetime64("0000-12-31") + days
    years = dates.astype("datetime64[Y]")
    place = (dates - years).astype(np.int64)
    is_leap = ((years + 1).astype("datetime64[D]") - years).astype(np.int64) == 366
    return place - (is_leap & (place >= 59))


def iso(day: int) -> str:
    return date.fromordinal(int(day)).isoformat()
