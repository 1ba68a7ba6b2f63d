"""The replay at one dock: what each vehicle of a lane takes, and when the spot vehicles leave."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.decision.timetable.stream import Stream

MOMENT = 1e-9  # hours: times this close are the same
CRUMB = 1e-9  # of a vehicle's room: a load this small is rounding


class Loading(NamedTuple):
    """The scheduled vehicles, then the spot vehicles, of which some stay empty on a quiet day."""

    leave: Floats  # (scenario, vehicle), hours
    parcels: Floats  # (scenario, vehicle, pair of the lane)
    hired: Floats  # (scenario,), spot vehicles


def load_vehicles(stream: Stream, due: Floats, departures: Floats, room: float) -> Loading:
    """Fill the vehicles in turn: the earliest `due` first, and among equals the first that were ready.

    So the parcels of one due hour form a line, and each vehicle takes the next stretch of each line.
    """
    hours, line = np.unique(due, return_inverse=True)
    amounts = stream.parcels @ np.eye(len(hours))[line]  # (scenario, batch, line)
    ahead = amounts.cumsum(axis=1) - amounts
    marks = [np.zeros_like(amounts[:, 0])]  # how far each line has been taken
    for hour in departures:
        waiting = np.einsum("bk,bkc->bc", share_ready(stream.start, stream.end, hour), amounts) - marks[-1]
        waiting = np.maximum(waiting, 0.0)
        marks.append(marks[-1] + np.clip(room - (waiting.cumsum(axis=1) - waiting), 0, waiting))
    leave, reached, hired = _spot_vehicles(stream, amounts, ahead, marks[-1], room)
    reached = np.concatenate([np.stack(marks, axis=1), reached], axis=1)

    parcels = np.empty((len(leave), reached.shape[1] - 1, len(due)))
    for each in range(len(hours)):
        size = np.maximum(amounts[:, None, :, each], 1e-100)
        gone = reached[:, :, each, None] - ahead[:, None, :, each]  # (scenario, vehicle + 1, batch)
        np.clip(np.divide(gone, size, out=gone), 0, 1, out=gone)
        pairs = line == each if len(hours) > 1 else slice(None)  # a slice makes no copy
        parcels[:, :, pairs] = np.diff(gone @ stream.parcels[:, :, pairs], axis=1)
    return Loading(np.hstack([np.tile(departures, (len(leave), 1)), leave]), parcels, hired)


def share_ready(start: Floats, end: Floats, hour: float | Floats) -> Floats:
    """Return the share of each batch that is ready by this hour."""
    return np.where(
        end <= hour + MOMENT, 1.0, np.clip((hour - start) / np.maximum(end - start, MOMENT), 0, 1)
    )


def _spot_vehicles(
    stream: Stream, amounts: Floats, ahead: Floats, taken: Floats, room: float
) -> tuple[Floats, Floats, Floats]:
    """Return when each leaves, how far that takes each line, and how many there are in each scenario."""
    taken, days = taken[:, None], np.arange(len(taken))[:, None]
    left = np.maximum(ahead + amounts - taken, 0).sum(axis=2)  # (scenario, batch): by the batch's end
    hired = np.maximum(np.ceil(left[:, -1] / room - CRUMB), 0)
    full = room * np.arange(1, int(hired.max()) + 1)
    goal = np.minimum(full, left[:, -1:])  # (scenario, vehicle)
    batch = (left[:, None] < goal[..., None] - CRUMB * room).sum(axis=2)
    before, size, part = ahead[days, batch] - taken, amounts[days, batch], np.ones(goal.shape)
    for _ in range(amounts.shape[2]):  # Newton's method, on a convex function with a kink for each line
        over = before + part[..., None] * size
        excess = np.maximum(over, 0).sum(axis=2) - goal
        if not (excess > CRUMB * room).any():
            break
        part -= (excess > CRUMB * room) * excess / np.maximum((size * (over > 0)).sum(axis=2), 1e-100)
    start, end = stream.start[days, batch], stream.end[days, batch]
    last = np.where(amounts.sum(axis=2) > CRUMB * room, stream.end, stream.end[:, :1]).max(axis=1)
    leave = np.where(full <= goal + CRUMB * room, start + part * (end - start), last[:, None])
    return leave, taken + np.maximum(before + part[..., None] * size, 0), hired
