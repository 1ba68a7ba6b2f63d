"""A Lagrangian bound on the score's linear part while some hubs are undecided.

Three families of the model's rows move into the objective, each with a multiplier ≥ 0 per pair and hub:
a route needs its hubs open, the spoke at its origin, and the spoke at its destination. What is left falls
apart: each pair takes its cheapest route, each node its best allocations, and the best hubs open. Any
multipliers give a valid bound. The volume algorithm looks for good ones.
"""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.jit import inner, kernel
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.opening import Opening
from bmtd.solver.relaxations.hub_location.volume import SMOOTHING, blended, next_step_size, step_length

OPEN, ORIGIN, DESTINATION = 0, 1, 2  # the families
CHECK_EVERY = 25  # steps
HOPELESS = 0.03  # stop when that many steps close less than this share of the gap


@dataclass(frozen=True)
class Relaxed:
    """The relaxed problem's solution at some multipliers."""

    bound: float
    multipliers: Floats  # (family, pair, hub)
    routes: Ints  # (pair, 2): first and last hub, −1 if direct
    allocated: Bools  # (node, hub)
    opened: Bools  # (hub,)
    opening: Opening


class PathRelaxation:
    def __init__(
        self,
        legs: Legs,
        pairs: tuple[Ints, Ints],
        is_open: Bools,
        by_count: Floats,
        limit: int | None,
        step_size: float,
    ) -> None:
        """`by_count` has what 0, 1, 2, … open hubs add to the score at least; inf where it is not allowed."""
        self.legs, self.pairs, self.is_open, self.by_count = legs, pairs, is_open, by_count
        self.step_size = step_size  # the share of the gap that the next step aims to close
        most = np.flatnonzero(by_count < np.inf)[-1]
        self.limit = min(limit or len(legs.hubs), len(legs.hubs))
        self.families = 3 if self.limit < most or legs.spoke.any() else 1
        self.own = np.zeros(legs.spoke.shape, dtype=bool)  # an open hub is allocated to itself
        self.own[legs.hubs[is_open], np.flatnonzero(is_open)] = True
        self.nearest = (legs.between + np.diag(np.full(len(legs.hubs), np.inf))).min(axis=1)

    def at(self, start: NDArray[Any]) -> Relaxed:
        """Return the solution at these multipliers, of which there may be too few families or too many."""
        multipliers = np.zeros((self.families, *self.legs.inward.shape))
        multipliers[: len(start)] = start[: self.families]
        multipliers[OPEN][:, self.is_open] = 0.0  # these rows are slack
        return self._solve(multipliers, multipliers, 0.0, multipliers)

    def maximise(self, start: NDArray[Any], target: float, deadline: float) -> tuple[Relaxed, Floats]:
        """Raise the bound towards `target`. Return the best, and how often each hub opened of late."""
        legs, best = self.legs, self.at(start)
        latest, direction, spare = best, np.zeros_like(best.multipliers), np.empty_like(best.multipliers)
        opening = best.opened.astype(np.float64)
        if not np.isfinite(target):
            target = best.bound + 0.2 * abs(best.bound - legs.constant)
        size = legs.weight + 1e-3 * legs.weight.mean() + 1e-300  # larger pairs have larger multipliers
        # The bound hardly rises until the direction has met each pair's hubs, one or two in a step.
        patience = len(opening) + (0 if best.multipliers.any() else 2 * CHECK_EVERY)
        step_size, checked, smoothing = self.step_size, best.bound, SMOOTHING
        for step in range(1, 10_000):
            if best.bound >= target or time.monotonic() > deadline:
                break
            norm = _turn(
                *(direction, best.multipliers, max(smoothing, 1 / step), size, *self.pairs),
                *(latest.routes, latest.allocated, latest.opened, np.zeros(len(opening))),
            )
            if not 1e-200 < norm < np.inf:
                break
            length = step_length(step_size, target - best.bound, norm)
            latest = self._solve(best.multipliers, direction, length * size, spare)
            opening += SMOOTHING * (latest.opened - opening)
            step_size = next_step_size(step_size, latest.bound > best.bound)
            if latest.bound > best.bound:
                best, spare = latest, best.multipliers
            if step % CHECK_EVERY == 0:
                share = HOPELESS if step > CHECK_EVERY else HOPELESS / 3
                if step > patience and best.bound - checked < share * (target - checked):
                    break
                # Short steps mean that the direction is mostly noise, so it should remember more.
                checked, smoothing = best.bound, max(smoothing / 2, 0.015) if step_size < 0.15 else smoothing
        self.step_size = step_size
        return best, opening

    def _solve(
        self, centre: Floats, direction: Floats, length: Floats | float, multipliers: Floats
    ) -> Relaxed:
        legs = self.legs
        routes = np.empty((len(legs.weight), 2), dtype=np.int64)
        hub_value, spoke_value = legs.opening.copy(), legs.spoke.copy()
        step = centre, direction, np.full(len(routes), length, dtype=np.float64), multipliers
        costs = legs.direct, legs.inward, legs.outward, legs.weight, legs.between, self.nearest, legs.visit
        found = routes, hub_value, spoke_value, np.empty_like(hub_value), np.empty_like(hub_value)
        arguments = step + self.pairs + costs + found
        bound = legs.constant + _cheapest_routes(*arguments)
        worth = np.minimum(spoke_value, 0.0)
        order = np.argsort(np.where(self.own, -np.inf, worth), axis=1, kind="stable")[:, : self.limit]
        within = np.zeros(worth.shape, dtype=bool)
        np.put_along_axis(within, order, True, axis=1)
        allocated = within & (worth < 0)

        opening = Opening(float(bound + worth[allocated].sum()), hub_value, self.is_open, self.by_count)
        bound, opened = opening.best()
        return Relaxed(bound, multipliers, routes, allocated, opened, opening)


@inner
def _any_below(between: Floats, weight: float, leave: Floats, limit: float) -> bool:
    count = 0
    for m in range(len(leave)):
        count += weight * between[m] + leave[m] < limit
    return count > 0


@kernel
def _cheapest_routes(
    centre: Floats,
    direction: Floats,
    length: Floats,
    multipliers: Floats,
    origins: Ints,
    destinations: Ints,
    direct: Floats,
    inward: Floats,
    outward: Floats,
    weight: Floats,
    between: Floats,
    nearest: Floats,
    visit: Floats,
    routes: Ints,
    hub_value: Floats,
    spoke_value: Floats,
    enter: Floats,
    leave: Floats,
) -> float:
    """Step the multipliers, credit them to hubs and spokes, and return the sum of the cheapest routes."""
    families, pairs, hubs = centre.shape
    total = 0.0
    for p in range(pairs):
        for family in range(families):
            old, way, new, step = centre[family, p], direction[family, p], multipliers[family, p], length[p]
            for k in range(hubs):
                moved = old[k] + step * way[k]
                new[k] = moved if moved > 0 else 0.0
        for k in range(hubs):
            hub_value[k] -= multipliers[OPEN, p, k]
            enter[k] = inward[p, k] + multipliers[OPEN, p, k] + visit[p]
            leave[k] = outward[p, k]
        if families > 1:
            for k in range(hubs):
                spoke_value[origins[p], k] -= multipliers[ORIGIN, p, k]
                enter[k] += multipliers[ORIGIN, p, k]
            for k in range(hubs):
                spoke_value[destinations[p], k] -= multipliers[DESTINATION, p, k]
                leave[k] += multipliers[DESTINATION, p, k]
        best, first, last, least = direct[p], -1, -1, np.inf
        for k in range(hubs):
            if enter[k] + leave[k] < best:
                best, first, last = enter[k] + leave[k], k, k
            leave[k] += multipliers[OPEN, p, k] + visit[p]
            least = leave[k] if leave[k] < least else least
        for k in range(hubs):
            hopeful = enter[k] + weight[p] * nearest[k] + least < best
            if hopeful and _any_below(between[k], weight[p], leave, best - enter[k] + 1e-12 * abs(best)):
                for m in range(hubs):
                    value = enter[k] + weight[p] * between[k, m] + leave[m]
                    if value < best:
                        best, first, last = value, k, m
        routes[p, 0], routes[p, 1] = first, last
        total += best
    return total


@kernel
def _turn(
    direction: Floats,
    multipliers: Floats,
    smoothing: float,
    size: Floats,
    origins: Ints,
    destinations: Ints,
    routes: Ints,
    allocated: Bools,
    opened: Bools,
    squares: Floats,
) -> float:
    """Blend the latest subgradient into the direction. Return the squared norm of its usable part."""
    families, pairs, hubs = direction.shape
    for family in range(families):
        for p in range(pairs):
            built = (
                opened if family == OPEN else allocated[origins[p] if family == ORIGIN else destinations[p]]
            )
            first = routes[p, 1] if family == DESTINATION else routes[p, 0]
            last = routes[p, 0] if family == ORIGIN else routes[p, 1]
            for k in range(hubs):
                used = 1.0 if (k == first) | (k == last) else 0.0
                d = blended(direction[family, p, k], used - built[k], smoothing)
                direction[family, p, k] = d
                squares[k] += size[p] * d * d if (d > 0.0) | (multipliers[family, p, k] > 0.0) else 0.0
    norm = 0.0
    for k in range(hubs):
        norm += squares[k]
    return norm
