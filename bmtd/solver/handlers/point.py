"""What follows from a fractional solution: loads, and hold times that are convex in the columns."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.handlers.domain import HIGH, LOW, Data, Domain

SUPPORT = 3  # routes of a pair whose shares count in choosing a cut


class Support(NamedTuple):
    """The timed pairs' routes with the largest shares."""

    pair: Ints  # (timed pair,)
    route: Ints  # (timed pair, place)
    share: Floats
    hours: Floats  # (timed pair, place, scenario), on the way
    arrival: Floats  # with the hold times


@dataclass(frozen=True, eq=False)
class Point:
    """The utilisation is taken as load / `throughput` + Σ level · `offset`.

    That is a facet of its convex hull over the levels. So it is linear, never above the true one, and exact
    where the hub has the level whose throughput it takes.
    """

    data: Data
    domain: Domain
    x: Floats  # (column,)
    load: Floats  # (hub, scenario + 1)
    level: Floats  # (hub, level): its share
    throughput: Floats  # (hub, scenario + 1)
    offset: Floats  # (hub, level, scenario + 1)
    utilisation: Floats  # (hub, scenario + 1)
    hold: Floats  # (hub, scenario)
    # The domain's bounds, as far as cuts depend on them.
    least_hold: Floats  # (hub, scenario)
    most_hold: Floats  # at the highest such utilisation
    by_level: Floats  # as in `Domain`
    known: dict[Any, Any] = field(default_factory=dict, init=False)  # what handlers have worked out here

    @classmethod
    def at(cls, data: Data, domain: Domain, x: Floats) -> "Point":
        load = (data.program.by_route(x) @ data.passes).T @ data.demand
        level, (low, high) = x[data.level] * domain.left, domain.by_level
        per_parcel = 1 / data.capacity
        more = per_parcel[:, None] - per_parcel[:, :, None]  # (hub, chosen level, level)
        offset = np.minimum(more * low[:, None, :, -1], more * high[:, None, :, -1])
        mean = load[:, -1:] * per_parcel + (offset * level[:, None]).sum(axis=2)
        throughput = data.throughput[
            np.arange(len(load)), np.where(domain.left, mean, -np.inf).argmax(axis=1)
        ]
        more = (1 / data.throughput - 1 / throughput[:, None]) * domain.left[:, :, None]
        offset = np.minimum(more * low, more * high)
        utilisation = np.maximum(load / throughput + (level[:, None] @ offset)[:, 0], 0.0)
        fullest = ((high / throughput[:, None] + offset) * domain.left[:, :, None]).max(axis=1)
        hold, most = data.hold(np.array([utilisation[:, :-1], fullest[:, :-1]]))
        found = x, load, level, throughput, offset, utilisation, hold
        return cls(data, domain, *found, domain.hold[LOW], most, domain.by_level)

    @cached_property
    def support(self) -> Support:
        pair = np.flatnonzero(self.domain.timed)
        shares = self.data.program.by_route(self.x)[pair]
        places = min(int((shares > 0).sum(axis=1).max(initial=1)), SUPPORT)
        route = np.argsort(-shares, axis=1)[:, :places]
        hours = self.data.hours[pair[:, None], route]
        share = shares[np.arange(len(pair))[:, None], route]
        return Support(pair, route, share, hours, hours + self.wait[route])

    @cached_property
    def wait(self) -> Floats:
        """(route, scenario): the hold times on it."""
        return self.data.passes @ self.hold

    def narrowed(self, hubs: Bools, noise: float) -> "Point":
        """Suppose that these hubs' mean loads were fixed here, and left this share of the room around them.

        It serves to estimate what a split would gain. Its cuts are not valid.
        """
        data, load, swing = self.data, self.load, self.data.total / (self.data.total[-1] + 1e-300)
        room = np.abs(self.domain.load - load)
        room = noise * np.maximum(room - swing * room[:, :, -1:], 0.0) * np.array([-1, 1])[:, None, None]
        low, high = data.hold((self.utilisation + room / self.throughput)[:, :, :-1])
        by_level = np.clip(self.by_level, (load + room[LOW])[:, None], (load + room[HIGH])[:, None])
        point = replace(
            self,
            least_hold=np.where(hubs[:, None], np.maximum(low, self.least_hold), self.least_hold),
            most_hold=np.where(hubs[:, None], np.minimum(high, self.most_hold), self.most_hold),
            by_level=np.where(hubs[:, None, None], by_level, self.by_level),
        )
        vars(point).update({name: vars(self)[name] for name in ("support", "wait") if name in vars(self)})
        return point
