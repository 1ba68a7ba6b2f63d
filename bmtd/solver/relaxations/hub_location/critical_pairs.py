"""A lower bound on CVaR and lateness that sees slow routes: a best-first search over a few pairs' routes.

A pair takes one route in all scenarios, and cannot follow the luck of the day from one to another. So the
routes of the farthest pairs decide much of the tail. The lowest value among the search's leaves holds for all
designs. Hold times are left out.
"""

import heapq
import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import NEVER, Pairs
from bmtd.solver.relaxations.hub_location.lower_bounds import time_terms

CRITICAL = 48  # pairs
LIKELY = 4  # routes of each, by which the pair to split on is chosen
FIRST = 4  # splits before the first check
MOST = 16  # splits for each hub
WORK = 60_000  # splits times scenarios, at most
HOPELESS = 0.01  # stop when doubling the splits closes less than this share of the gap

Path = tuple[tuple[int, int], ...]  # pairs with their routes


class _Children(NamedTuple):
    arrival: Floats  # of their parent
    path: Path
    pair: int
    routes: Ints  # the best first
    values: Floats  # and then inf


class CriticalPairs:
    """Routes are numbered over all candidates, as in `RouteTable`."""

    def __init__(self, pairs: Pairs, hubs: Ints, captive: Bools, limit: int | None) -> None:
        self.risk, self.limit = pairs.risk, limit or len(hubs)
        chosen = np.argsort(-time_terms(pairs.risk, np.where(pairs.demand[:, :-1] > 0, pairs.direct, 0.0)))[
            :CRITICAL
        ]
        self.ends = np.column_stack([pairs.origin[chosen], pairs.destination[chosen]])
        self.captive, self.direct = captive[chosen], pairs.direct[chosen]
        self.absent = np.where(pairs.demand[chosen, :-1] > 0, 0.0, NEVER)
        self.legs = terms.leg_hours(pairs.problem, hubs, direct=False)
        self.first, self.last = (np.append(-1, each) for each in np.divmod(range(len(hubs) ** 2), len(hubs)))
        self._ranked: Ints | None = None  # (pair, route), the best first

    def lower_bound(
        self, positions: Ints, is_open: Bools, most: int, soonest: Floats, gap: float, deadline: float
    ) -> float:
        """No scenario's latest arrival is before `soonest`. The node's gap only sets the effort."""
        lower_bound, before, budget = 0.0, -np.inf, min(MOST * len(positions), WORK // len(soonest))
        for splits, lower_bound in enumerate(self._search(positions, is_open, most, soonest), 1):
            if splits >= budget or time.monotonic() > deadline:
                break
            if splits >= FIRST and splits.bit_count() == 1:
                if lower_bound - before <= HOPELESS * min(gap, 1e300):
                    break
                before = lower_bound
        return lower_bound

    def _search(self, positions: Ints, is_open: Bools, most: int, soonest: Floats) -> Iterator[float]:
        """Yield a lower bound after each split, which is on the pair whose likely routes are worst."""
        left, opened = np.zeros((2, len(self.legs.hub_link) + 1), dtype=bool)  # the last is "no hub"
        left[[*positions, -1]], opened[positions[is_open]] = True, True
        pairs, routes = np.arange(len(self.ends)), np.arange(len(self.first))
        if self._ranked is None:
            self._ranked = np.array([self._values(p, routes, soonest).argsort() for p in pairs.tolist()])
        usable = left[self.first] & left[self.last] & ((routes > 0) | ~self.captive[:, None])
        ranked = np.take_along_axis(usable, self._ranked, axis=1)
        likely = np.take_along_axis(self._ranked, np.argsort(~ranked, kind="stable")[:, :LIKELY], axis=1)
        hours, order = self._hours(pairs[:, None], likely), itertools.count()
        heap: list[tuple[float, int, _Children, int]] = []  # each split's best child that is not yet split
        arrival, path = soonest, Path(())
        while len(path) < len(pairs):
            merit = time_terms(self.risk, np.maximum(hours, arrival)).min(axis=1)
            merit[[p for p, _ in path]] = -1.0
            p = int(merit.argmax())
            legal = np.flatnonzero(usable[p] & self._fits(p, path, opened, most))
            values = np.append(self._values(p, legal, arrival), np.inf)
            children = _Children(arrival, path, p, legal[values[:-1].argsort()], np.sort(values))
            heapq.heappush(heap, (children.values[0], -next(order), children, 0))
            value, _, children, place = heapq.heappop(heap)
            yield float(value)
            if value == np.inf:
                return
            heapq.heappush(heap, (children.values[place + 1], -next(order), children, place + 1))
            p, route = children.pair, children.routes[place]
            arrival = np.maximum(children.arrival, self._hours(np.array(p), route))
            path = (*children.path, (p, int(route)))

    def _fits(self, p: int, path: Path, opened: Bools, most: int) -> Bools:
        """Return (route,): it keeps the hubs and the allocations of the path within their limits."""
        pairs, routes = np.array(path, dtype=np.int64).reshape(-1, 2).T
        hubs, first, last = np.column_stack([self.first[routes], self.last[routes]]), self.first, self.last
        used = opened.copy()
        used[hubs] = used[-1] = True
        fits = used[:-1].sum() + ~used[first] + (~used[last] & (first != last)) <= most
        for node, hub in zip(self.ends[p], (first, last), strict=True):
            own = np.zeros_like(used)
            own[hubs[self.ends[pairs] == node]] = own[-1] = True
            fits &= own[hub] | (own[:-1].sum() < self.limit)
        return fits

    def _values(self, p: int, routes: Ints, arrival: Floats) -> Floats:
        return time_terms(self.risk, np.maximum(self._hours(np.array(p), routes), arrival))

    def _hours(self, pairs: Ints, routes: Ints) -> Floats:
        """Return (..., scenario), for arrays that broadcast."""
        first, last, (_, inward, between, outward) = self.first[routes], self.last[routes], self.legs
        hours = inward[self.ends[pairs, 0], first] + between[first, last] + outward[self.ends[pairs, 1], last]
        return np.where(first[..., None] < 0, self.direct[pairs], hours) + self.absent[pairs]
