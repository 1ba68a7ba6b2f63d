"""The replay: each scenario's parcels through a timetable. Every figure as operated comes from here.

It knows nothing of how the departures were chosen. Parcels are a fluid, and all scenarios run side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.lanes import Traffic
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK
from bmtd.decision.timetable.loading import MOMENT, Loading, load_vehicles, share_ready
from bmtd.decision.timetable.stream import Stream

Departures = Sequence[Floats]  # by lane, in the order of `Traffic`: its vehicles' hours, ascending

_NEVER_DUE = 1e9  # hours, without a promise
_ROUNDS = 50  # at most, between the hubs
_CELLS = 110_000  # scenarios times pairs that are replayed at once


class _Arrivals(NamedTuple):
    """The batches that reach a hub from one place."""

    hour: Floats  # (scenario, batch)
    parcels: Floats  # (scenario, batch, pair)
    pairs: Ints


class Night:
    """One pass of the problem's scenarios, as far as the last hub. `distribute` takes them from there."""

    def __init__(self, problem: Problem, design: Design, departures: Departures) -> None:
        self.problem, self.design, self.departures = problem, design, departures
        self.traffic = traffic = Traffic.of(problem, design)
        self.kinds = [list(LegKind)[kind] for kind in traffic.arcs[0]]
        self.pairs = np.split(traffic.pair, np.cumsum(np.bincount(traffic.lane)))[: len(self.kinds)]
        (origins, destinations), handling = problem.pairs, problem.handling
        promise = _NEVER_DUE if problem.promise is None else problem.promise * (1 + LIMIT_SLACK)
        self.due = problem.ready[origins] + promise + MOMENT  # (pair,), hours
        self.late, self.unsorted = np.zeros((2, *problem.pair_demand.shape))  # (pair, scenario)
        self.hired = np.zeros(traffic.parcels.shape)  # (lane, scenario), spot vehicles
        self.loads: dict[int, Floats] = {}  # by lane: (scheduled vehicle, scenario)
        self._rooms = traffic.setting("capacity")
        self._arrivals: dict[int, dict[int, _Arrivals]] = {hub: {} for hub in design.capacity}  # by lane
        self._sorting: dict[int, dict[int, tuple[Floats, Floats]]] = {}  # likewise: start and end

        first, last = design.first[problem.pairs], design.last[problem.pairs]
        local = (first < 0) & (origins == destinations)
        is_late = (problem.ready + handling)[origins] > self.due
        self.late += (local & is_late)[:, None] * problem.pair_demand
        for hub, arrivals in self._arrivals.items():
            own = np.flatnonzero((first == hub) & (origins == hub))
            arrivals[-1] = _Arrivals(*self._at_depot(hub, own)[1:], own)
        for lane in self.lanes(LegKind.DIRECT):
            self._deliver(lane, self._load(lane, self.stream(lane)), 0.0)
        for lane in self.lanes(LegKind.COLLECTION):
            self._collect(lane)
        self._between_hubs()
        for hub in design.capacity:
            home = np.flatnonzero((last == hub) & (destinations == hub))
            self.late[home] = self._unsorted(self._at_hub(hub, home), self.due[home] - handling[hub])
            self.unsorted[home] = self.late[home]

    def lanes(self, kind: LegKind) -> list[int]:
        return [lane for lane, each in enumerate(self.kinds) if each is kind]

    def hours(self, lane: int) -> Floats:
        """Return (scenario,): the lane's driving time."""
        return self.problem.scenarios.travel[:, self.traffic.arcs[1][lane], self.traffic.arcs[2][lane]]

    def stream(self, lane: int) -> Stream:
        """Return when the lane's parcels are ready to leave."""
        at_depot = self.kinds[lane] in (LegKind.DIRECT, LegKind.COLLECTION)
        return (self._at_depot if at_depot else self._at_hub)(self.traffic.arcs[1][lane], self.pairs[lane])

    def distribute(self) -> None:
        for lane in self.lanes(LegKind.DISTRIBUTION):
            stream, pairs = self.stream(lane), self.pairs[lane]
            handling = self.problem.handling[self.traffic.arcs[2][lane]]
            self._deliver(lane, self._load(lane, stream), handling)
            latest = self.due[pairs] - handling - self.hours(lane)[:, None]
            self.unsorted[pairs] = self._unsorted(stream, latest)

    def queue(self, hub: int, hours: Floats) -> Floats:
        """Return (hour, scenario): the parcels that have reached a hub and are not yet sorted."""
        arrivals, clock = self._arrivals[hub].values(), hours[:, None, None]
        arrival = np.hstack([each.hour for each in arrivals])
        size = np.hstack([each.parcels.sum(axis=2) for each in arrivals])
        start, end = map(np.hstack, zip(*self._sorting[hub].values(), strict=True))
        return ((arrival <= clock) * size * (1 - share_ready(start, end, clock))).sum(axis=2)

    def _at_depot(self, node: int, pairs: Ints) -> Stream:
        hour = np.full(
            (len(self.problem.scenarios), 1), self.problem.ready[node] + self.problem.handling[node]
        )
        return Stream(hour, hour, self.problem.pair_demand[pairs].T[:, None])

    def _at_hub(self, hub: int, pairs: Ints) -> Stream:
        """Return these pairs' parcels as the hub sorts them."""
        none = np.zeros((len(self.problem.scenarios), 0))
        parts: list[tuple[Floats, Floats, Floats]] = [(none, none, np.zeros((*none.shape, len(pairs))))]
        for lane, arrivals in self._arrivals[hub].items():
            _, ours, theirs = np.intersect1d(pairs, arrivals.pairs, assume_unique=True, return_indices=True)
            if len(ours):
                parcels = np.zeros((*arrivals.hour.shape, len(pairs)))
                parcels[:, :, ours] = arrivals.parcels[:, :, theirs]
                parts.append((*self._sorting[hub][lane], parcels))
        start, end, parcels = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        order = np.arange(len(end))[:, None], np.argsort(start + end, axis=1, kind="stable")
        return Stream(start[order], end[order], parcels[order])

    def _load(self, lane: int, stream: Stream) -> Loading:
        loading = load_vehicles(stream, self.due[self.pairs[lane]], self.departures[lane], self._rooms[lane])
        self.hired[lane] = loading.hired
        self.loads[lane] = loading.parcels[:, : len(self.departures[lane])].sum(axis=2).T
        return loading

    def _deliver(self, lane: int, loading: Loading, handling: float) -> None:
        arrival = loading.leave + self.hours(lane)[:, None] + handling
        past = arrival[..., None] > self.due[self.pairs[lane]]
        self.late[self.pairs[lane]] = (loading.parcels * past).sum(axis=1).T

    def _collect(self, lane: int) -> None:
        """Vehicles that leave a depot together arrive as one batch. Spot vehicles leave it at once."""
        loading = self._load(lane, self.stream(lane))
        hours, batch = np.unique(loading.leave[0], return_inverse=True)
        parcels = (batch == np.arange(len(hours))[:, None]) @ loading.parcels
        arrivals = _Arrivals(hours + self.hours(lane)[:, None], parcels, self.pairs[lane])
        self._arrivals[self.traffic.arcs[2][lane]][lane] = arrivals

    def _between_hubs(self) -> None:
        """What one hub sends joins another's queue, and delays what that one sends. Go round until still."""
        links = self.lanes(LegKind.HUB_LINK)
        self._sorting = {hub: self._sort(hub) for hub in self._arrivals}
        for _ in range(_ROUNDS):
            is_still = True
            for lane in links:
                hub, loading = self.traffic.arcs[2][lane], self._load(lane, self.stream(lane))
                new = _Arrivals(loading.leave + self.hours(lane)[:, None], loading.parcels, self.pairs[lane])
                if (old := self._arrivals[hub].get(lane)) is None or not _same(old, new):
                    self._arrivals[hub][lane], is_still = new, False
                    self._sorting[hub] = self._sort(hub)
            if is_still:
                return

    def _sort(self, hub: int) -> dict[int, tuple[Floats, Floats]]:
        """Return when the sorting of each batch starts and ends: in order of arrival, at the hub's pace."""
        arrivals = self._arrivals[hub]
        pace = (self.design.capacity[hub] or np.inf) * self.problem.scenarios.reliability[:, hub, None]
        hour = np.hstack([each.hour for each in arrivals.values()])
        work = np.hstack([each.parcels.sum(axis=2) for each in arrivals.values()]) / pace
        order = np.arange(len(hour))[:, None], np.argsort(hour, axis=1, kind="stable")
        done, end = work[order].cumsum(axis=1), np.empty(hour.shape)
        end[order] = done + np.maximum.accumulate(hour[order] - done + work[order], axis=1)
        cuts = np.cumsum([each.hour.shape[1] for each in arrivals.values()])[:-1]
        times = zip(np.hsplit(end - work, cuts), np.hsplit(end, cuts), strict=True)
        return dict(zip(arrivals, times, strict=True))

    @staticmethod
    def _unsorted(stream: Stream, latest: Floats) -> Floats:
        """Return (pair, scenario): the parcels that are not ready by `latest`, which is by pair."""
        ready = share_ready(stream.start[..., None], stream.end[..., None], latest[..., None, :])
        return (stream.parcels * (1 - ready)).sum(axis=1).T


def _same(one: _Arrivals, other: _Arrivals) -> bool:
    return one.hour.shape == other.hour.shape and all(
        np.allclose(ours, theirs, rtol=1e-12, atol=MOMENT)
        for ours, theirs in zip(one[:2], other[:2], strict=True)
    )


@dataclass(frozen=True, eq=False)
class Replay:
    """What a timetable does in each scenario, which is the last axis."""

    late: Floats  # (pair, scenario), parcels past their promise
    unsorted: Floats  # (pair, scenario): those of them that their last hub had not sorted in time
    hired: Floats  # (lane, scenario), spot vehicles
    loads: Floats  # (scheduled vehicle, scenario), parcels, lane by lane
    queues: Floats  # (open hub, hour, scenario), parcels


def replay(problem: Problem, design: Design, departures: Departures, hours: Floats | None = None) -> Replay:
    """Run every scenario. The hubs' queues are measured at these `hours`."""
    count, parts = len(problem.scenarios), []
    hours = np.zeros(0) if hours is None else hours
    step = max(_CELLS // len(problem.pair_demand), 1)
    for first in range(0, count, step):
        days = np.arange(first, min(first + step, count))
        night = Night(
            problem.on(problem.scenarios.take(days)) if step < count else problem, design, departures
        )
        night.distribute()
        loads = np.vstack([np.zeros((0, len(days))), *(night.loads[lane] for lane in sorted(night.loads))])
        queues = [night.queue(hub, hours) for hub in sorted(design.capacity)]
        queue = np.reshape(queues, (len(queues), len(hours), len(days)))
        parts.append((night.late, night.unsorted, night.hired, loads, queue))
    return Replay(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
