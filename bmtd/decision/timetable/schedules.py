"""The schedules worth considering on one lane, each with its cost and its late parcels.

These are estimates for the choice, by a model of the lane that is not the replay's. Pairs are put into a few
classes by the latest hour at which they may leave. A schedule starts as the *patient* one, in which each
vehicle waits until it is full on every day, or the last parcel is ready. That is the cheapest. Bringing its
first vehicles forward to a class's cut-off then buys parcels on time with spot hire.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.decision.timetable.stream import Stream

_CLASSES = 4
_RISKS = (0.0, 0.02, 0.07, 0.15, 0.3, 0.5, 0.75), (0.0, 0.1, 0.5)  # of missing a cut-off: one class, several
_BEAM = 4  # schedules that get a further wave
_TINY = 1e-9  # hours, or vehicle loads


class Schedules(NamedTuple):
    hours: Floats  # (schedule, vehicle), ascending, and inf past its last vehicle
    cost: Floats  # (schedule,), expected
    late: Floats  # (schedule, sample): expected parcels

    @property
    def vehicles(self) -> Ints:
        return np.isfinite(self.hours).sum(axis=1)

    def departures(self, which: int) -> Floats:
        return self.hours[which, : self.vehicles[which]]

    def among(self, chosen: Ints) -> "Schedules":
        return Schedules(*(each[chosen] for each in self))


class Terms(NamedTuple):
    """What a lane's vehicles hold and cost."""

    room: float  # parcels
    vehicle: float  # the expected cost of a scheduled one
    spot: Floats  # (scenario,): what a spot vehicle on that day adds to expected cost
    samples: Floats  # (sample, scenario): the scenarios' probabilities in each


class Dock:
    """A lane's start. `latest` is (scenario, pair): the hour by which a parcel must leave to be on time."""

    def __init__(self, stream: Stream, latest: Floats, terms: Terms) -> None:
        self.terms, self.start, self.end = terms, stream.start, stream.end
        classes = _classes(latest.mean(axis=0))
        self.parcels = np.stack([stream.parcels[:, :, each].sum(axis=2) for each in classes], axis=2)
        self.latest = np.column_stack([latest[:, each].min(axis=1) for each in classes])  # (scenario, class)
        self.sizes = self.parcels.sum(axis=2)  # (scenario, batch)
        self.last = np.where(self.sizes > _TINY * terms.room, self.end, -np.inf).max(axis=1)

    def paced(self, count: int, quantile: float) -> Floats:
        """Return the hours at which so many vehicles are full, or all is ready, on this share of the days."""
        if not (busy := np.isfinite(self.last)).any():
            return np.full(count, self.end.max())
        total, room = self.sizes.cumsum(axis=1), self.terms.room
        hours = []
        for needed in room * np.arange(1, count + 1):
            fills = (total >= needed - _TINY * room) & (self.sizes > 0)
            part = np.clip(1 - (total - needed) / np.maximum(self.sizes, 1e-100), 0, 1)
            full = np.where(fills, self.start + part * (self.end - self.start), np.inf).min(axis=1)
            hours.append(np.quantile(np.minimum(full, self.last)[busy], quantile))
        return np.array(hours)

    def options(self, counts: Iterable[int], *, thorough: bool) -> Schedules:
        """Return the schedules with these numbers of vehicles that no other of the same number beats."""
        sizes = np.array(list(counts))
        patient = self.paced(sizes.max(), 1.0)
        found = parents = self.assess(np.where(np.arange(len(patient)) < sizes[:, None], patient, np.inf))
        waves = list(self._waves(patient[-1])) if found.late.any() else []
        for _ in range((self.latest.shape[1] if thorough else 1) if waves else 0):
            hours = np.vstack(
                [
                    np.where(early, np.minimum(parents.hours, hour), parents.hours)
                    for hour, early in _moves(parents, waves)
                ]
            )
            found = _front(self.assess(np.unique(np.vstack([found.hours, hours]), axis=0)))
            prices = self.terms.vehicle / self.terms.room * np.geomspace(1, 300, _BEAM)  # of a late parcel
            parents = found.among(np.unique((found.cost + np.outer(prices, found.late.mean(1))).argmin(1)))
        return found

    def assess(self, hours: Floats) -> Schedules:
        """Price the schedules, given as (schedule, vehicle)."""
        room, runs = self.terms.room, np.isfinite(hours)
        distinct, place = np.unique(np.where(runs, hours, 0.0), return_inverse=True)
        ready = np.array([self._ready(hour) for hour in distinct])  # (hour, class, scenario)
        taken = np.zeros((len(hours), *ready.shape[1:]))
        late = np.zeros((len(hours), len(self.last)))
        for vehicle, at in enumerate(place.reshape(hours.shape).T):
            free = room * runs[:, vehicle, None]
            for each, latest in enumerate(self.latest.T):
                load = np.clip(ready[at, each] - taken[:, each], 0, free)
                taken[:, each] += load
                late += load * (hours[:, vehicle, None] > latest)
                free = free - load
        left = np.maximum(self.parcels.sum(axis=1).T - taken, 0)
        for each, latest in enumerate(self.latest.T):  # before the last parcel, only full spot vehicles leave
            waiting = np.maximum(self._ready(latest[:, None]) - taken, 0)
            total = waiting.sum(axis=1)
            gone = waiting[:, each] * room * np.floor(total / room + _TINY) / np.maximum(total, _TINY * room)
            late += (self.last > latest) * np.maximum(left[:, each] - gone, 0)
        hired = np.ceil(left.sum(axis=1) / room - _TINY)
        cost = runs.sum(axis=1) * self.terms.vehicle + hired @ self.terms.spot
        return Schedules(hours, cost, (late * (late > _TINY * room)) @ self.terms.samples.T)

    def _ready(self, hour: float | Floats) -> Floats:
        """Return (class, scenario): the parcels that are ready by then."""
        waited = (hour + _TINY - self.start) / (self.end - self.start + _TINY / 2)
        return np.einsum("bk,bkc->cb", np.clip(waited, 0, 1), self.parcels)

    def _waves(self, end: float) -> Iterator[tuple[float, int]]:
        """Yield hours at which vehicles might leave, each with the vehicles that would then be needed."""
        for each, latest in enumerate(self.latest.T):
            urgent = self.parcels[:, :, : each + 1].sum(axis=2)
            for cutoff in np.unique(np.quantile(latest, _RISKS[self.latest.shape[1] > 1], method="lower")):
                needed = self._ready(cutoff)[: each + 1].sum(axis=0).mean() / self.terms.room
                for sizes in (urgent, self.sizes)[: 1 + (each + 1 < self.latest.shape[1])]:
                    begun = (sizes > _TINY * self.terms.room) & (self.start <= cutoff)
                    # Nothing is gained by waiting past the last of these parcels.
                    if begun.any() and (hour := min(cutoff - 2 * _TINY, self.end[begun].max())) < end:
                        yield float(max(hour, self.start[begun].max())), round(needed)


def _moves(parents: Schedules, waves: list[tuple[float, int]]) -> Iterator[tuple[float, Bools]]:
    """Yield an hour, and (schedule, vehicle): those that leave no later."""
    places, runs = np.arange(parents.hours.shape[1]), np.isfinite(parents.hours)
    for hour, needed in dict.fromkeys(waves):
        for count in {*range(max(needed - 1, 1), needed + 3), len(places)}:
            yield hour, runs & (places < count)


def _classes(latest: Floats) -> list[Ints]:
    """Return the pairs of each class, the most urgent first. Classes are as narrow as their number allows."""
    order, width = np.argsort(latest, kind="stable"), 1e-6
    while True:
        firsts, hours = [0], latest[order]
        while len(firsts) <= _CLASSES and hours[-1] > hours[firsts[-1]] + width:
            firsts.append(int(np.searchsorted(hours, hours[firsts[-1]] + width, side="right")))
        if len(firsts) <= _CLASSES:
            return np.split(order, firsts[1:])
        width = max(1.3 * width, 0.05)


def _front(found: Schedules) -> Schedules:
    """Keep those with fewer late parcels than all cheaper ones of their size. Ties go to the earliest."""
    sizes, late = found.vehicles, found.late.mean(axis=1)
    waiting = np.where(np.isfinite(found.hours), found.hours, 0).sum(axis=1)
    kept, size, least = [], -1, np.inf
    for each in np.lexsort((waiting, late.astype(np.float32), found.cost.astype(np.float32), sizes)):
        if sizes[each] != size or late[each] < least * (1 - 1e-6):
            kept.append(each)
            size, least = sizes[each], late[each]
    return found.among(np.array(kept))
