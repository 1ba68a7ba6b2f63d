"""Counts far above their lane's: absurd ones, and bulk orders."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.posterior.screening.words import Place

# What programs write for "unknown": rows of nines, and the largest integers of 16 and 32 bits.
MARKS = np.array([*(10.0 ** np.arange(3, 16) - 1), 2**15 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1])
BULK, ABSURD = 4.0, 50.0  # times a lane's busy day
_BEYOND_ANY_LANE = 1000.0  # times the usual day of the network's large lanes
_WIDEST = 200.0  # times a busy day: the most that a lane's own long tail excuses
_FEWEST_PARCELS = 25  # above a busy day; small counts jump by chance
_FEWEST_DAYS = 5  # with parcels, to judge a lane by its own record
_SPELL, _AROUND = 5, 8  # so many high days, within so many on either side, are a level and no single order
_CELLS = 2_000_000  # that are worked on at once


class Spike(NamedTuple):
    place: Place
    usual: float  # the lane's median day with parcels
    times: float  # the count over the lane's busy day, or over the usual lane's if that is more
    is_absurd: bool


def chunks(table: Floats) -> Iterator[slice]:
    """Yield the columns of a (day, series) table a few at a time, which bounds the memory."""
    step = max(_CELLS // max(len(table), 1), 1)
    return (slice(start, start + step) for start in range(0, table.shape[1], step))


def are_whole(table: Floats) -> bool:
    return not any((np.floor(row) < row).any() for row in table)


def spikes(demand: Floats) -> list[Spike]:
    """Return the counts that neither their lane's scatter nor a busy day of the whole network explains.

    A lane's busy day is the 90th percentile of its days with parcels. A spike is over four times that, and
    further where the lane's tail is long: for a lognormal one, five standard deviations out.
    """
    table, size = demand.reshape(len(demand), -1), demand.shape[1]
    seen, usual, busy = np.hstack([_levels(table[:, part]) for part in chunks(table)])
    if not (known := seen >= min(_FEWEST_DAYS, max(seen.max(), 1))).any():
        return []
    typical, large = np.median(busy[known]), np.quantile(usual[known | (seen > 1)], 0.9, method="lower")
    if seen.max() < 3:  # no lane's own record can outvote a freak, so only barcodes and marks are found
        known[:], large = False, max(large, _BEYOND_ANY_LANE)
    usual, busy = (
        np.where(known, usual, np.minimum(usual, large)),
        np.where(known, busy, np.maximum(large, busy * (seen > 1))),
    )
    tail = np.divide(busy, usual, out=np.ones(len(busy)), where=known)
    tail = np.maximum(tail, np.median(tail[known]) if known.any() else _WIDEST)
    limit = np.maximum(busy * (tail**3).clip(BULK, _WIDEST), 2 * typical)
    limit = np.maximum(limit, busy + _FEWEST_PARCELS * are_whole(table))
    beyond = np.maximum(_BEYOND_ANY_LANE * large, np.minimum(100 * usual, 1e9))
    least, found = np.minimum(BULK * busy, beyond), []
    for day, row in enumerate(table):
        if not (high := np.flatnonzero(row > least)).size:
            continue
        surge = max(np.median(np.nan_to_num(row[known]) / busy[known]), 1.0) if known.sum() > 2 else 1.0
        certain = np.isin(row[high], MARKS) | (row[high] > beyond[high])
        alike = (table[max(day - _AROUND, 0) : day + _AROUND + 1, high] > row[high] / 3).sum(axis=0)
        out = certain | ((row[high] > surge * limit[high]) & (alike < _SPELL))
        for cell, is_certain in zip(high[out].tolist(), certain[out], strict=True):
            times = row[cell] / max(busy[cell], typical)
            is_absurd = bool(is_certain or times > surge * ABSURD)
            found.append(Spike((day, cell // size, cell % size), usual[cell], times, is_absurd))
    return found


def _levels(table: Floats) -> Floats:
    """Return each lane's days with parcels, and their median and 90th percentile. Marks don't count."""
    ordered = np.where(table > 0, table, 0.0)
    large = ordered >= MARKS.min()
    ordered[large] *= ~np.isin(ordered[large], MARKS)
    ordered.sort(axis=0)
    seen = np.count_nonzero(ordered, axis=0)
    rows = len(table) - seen + np.floor(np.outer([0.5, 0.9], seen - 1)).astype(np.int64)
    return np.vstack([seen, np.take_along_axis(ordered, rows, axis=0)])
