"""Staircase inequalities on a scenario's latest arrival A.

Take a set S of at most two hubs, and let X be the sum of their hold times. Give each route the value

    v = hours on the way + Σ least hold of its hubs outside S − Σ most hold of the hubs of S that it skips.

Then A − X ≥ v for every chosen route. So for any level θ and any pair, "A − X ≥ θ" is at least the share of
that pair's routes with v ≥ θ. Integrating over θ, with the best pair at each level, gives a staircase that
is linear in the routes, and exact at whole routes for the right S. These are mixing inequalities (Günlük
and Pochet 2001). X is convex in the loads, so its tangent may stand in for it.

For lateness, cut the staircase off at any level `top` above target − most X. Then
(top − target + most X) · late ≥ X + staircase − target. When late, that holds as X ≤ most X. When not, the
right side is at most A − target ≤ 0.
"""

import itertools
from functools import cache

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.handlers.cuts import Minorants
from bmtd.solver.handlers.point import Point

THINNEST = 1e-3  # of the range of X: a lower top would make the cut too steep to trust


class Staircases:
    """Each scenario's strongest at a point: for max(A, `level`), or with `late` for whether A > `level`."""

    def __init__(self, point: Point, scenario: Ints, level: float, critical: int, late: bool = False) -> None:
        self.point, self.scenario, self.level, self.late = point, scenario, level, late
        data, domain, support = point.data, point.domain, point.support
        subsets, each = _subsets(tuple(data.sorts.tolist())), np.arange(len(scenario))
        least, most = point.least_hold.T[scenario], point.most_hold.T[scenario]
        self._least_wait = least @ data.passes.T  # (scenario, route)
        outside, skipped = data.passes * (1 - subsets[:, None]), (1 - data.passes) * subsets[:, None]
        offset = (
            least @ outside.reshape(-1, len(data.sorts)).T - most @ skipped.reshape(-1, len(data.sorts)).T
        )
        offset = offset.reshape(len(each), len(subsets), -1)  # (scenario, subset, route)
        held, most_held = point.hold.T[scenario] @ subsets.T, most @ subsets.T  # (scenario, subset)
        base = np.maximum(domain.soonest[scenario], level)[:, None] - most_held
        base = np.maximum(base, (domain.slowest.T[scenario, None] + offset).max(axis=2))
        width = np.maximum(most_held - least @ subsets.T, THINNEST * level + 1e-9)
        zero = level - most_held
        top = zero + width if late else np.full(base.shape, np.inf)

        pairs = self._critical(critical)  # (scenario, place), among the timed ones
        route, share = support.route.T[:, pairs], support.share.T[:, pairs]  # (route in use, scenario, place)
        hours = support.hours.swapaxes(0, 1)[:, pairs, scenario[:, None]]
        if late:
            hours[hours + self._least_wait[each[:, None], route] > level] = np.inf
        first = offset.shape[2] * np.arange(base.size).reshape(*base.shape, 1)
        value = hours[:, :, None] + offset.take(first + route[:, :, None])  # with the subset as third axis
        value = np.minimum(np.maximum(value, base[..., None]), top[..., None])
        reached = np.sum([(own >= value) * part[:, None] for own, part in zip(value, share, strict=True)], 0)
        value, reached = np.concatenate(value, axis=2), np.concatenate(reached, axis=2)
        order = np.argsort(-value)
        flat = order + order.shape[2] * np.arange(base.size).reshape(*base.shape, 1)
        steps = np.concatenate([value.ravel()[flat], np.minimum(base, top)[..., None]], axis=2)
        reached = np.maximum.accumulate(reached.ravel()[flat], axis=2)
        area = np.zeros(steps.shape)  # up to each step
        area[..., -2::-1] = np.cumsum((reached * (steps[..., :-1] - steps[..., 1:]))[..., ::-1], axis=2)
        area += (steps[..., -1] + held)[..., None]
        if late:
            height = steps - zero[..., None]
            values = np.where(height >= THINNEST * width[..., None], (area - level) / height, -np.inf)
        else:
            values = area[..., :1]
        values = values - 1e-9 * subsets.sum(axis=1)[:, None]  # the simpler one among equals
        subset, step = np.divmod(values.reshape(len(each), -1).argmax(axis=1), values.shape[2])
        self.value = values[each, subset, step]  # (scenario,), at the point
        self._top = steps[each, subset, step] if late else top[:, 0]
        self._factor = 1 / (self._top - zero[each, subset]) if late else np.ones(len(each))
        self._subset, self._offset, self._steps = subsets[subset], offset[each, subset], steps[each, subset]
        self._reached = reached[each, subset]
        self._pair = support.pair[pairs[each[:, None], order[each, subset] % max(pairs.shape[1], 1)]]

    def minorants(self, chosen: Ints) -> Minorants:
        """Return those of the scenarios at these places."""
        data, scenario, factor = self.point.data, self.scenario[chosen], self._factor[chosen]
        reached, routes = self._reached[chosen], data.program.shape[1]
        rises = np.diff(reached, axis=1, prepend=-1.0) > 1e-7
        leader = np.maximum.accumulate(rises * np.arange(rises.shape[1]), axis=1)
        pair = self._pair[chosen[:, None], leader]
        hours = data.hours[pair, :, scenario[:, None]]  # (scenario, step, route)
        if self.late:
            hours = np.where(hours + self._least_wait[chosen, None] > self.level, np.inf, hours)
        steps = np.minimum(self._steps[chosen], self._top[chosen, None])
        base, below, above = steps[:, -1].copy(), steps[:, 1:, None], steps[:, :-1, None].copy()
        above[:, :1, 0] = self._top[chosen, None]
        rise = np.maximum(np.minimum(hours + self._offset[chosen, None], above) - below, 0.0)
        shape = len(chosen), pair.shape[1] * routes
        column = (routes * pair[:, :, None] + np.arange(routes)).reshape(shape)
        held = Minorants.of_holds(self.point, scenario, self._subset[chosen] * factor[:, None])
        return held._replace(
            value=self.value[chosen],
            constant=held.constant + factor * (base - self.level * self.late),
            column=np.hstack([held.column, column]),
            coefficient=np.hstack([held.coefficient, rise.reshape(shape) * factor[:, None]]),
        )

    def _critical(self, count: int) -> Ints:
        """Return (scenario, place): the timed pairs that arrive furthest after the others."""
        support = self.point.support
        if len(support.pair) <= count:
            return np.tile(np.arange(len(support.pair)), (len(self.scenario), 1))
        arrival, share = support.arrival[:, :, self.scenario], support.share[:, None]
        level = np.maximum(self.point.domain.soonest[self.scenario], self.level)
        if not self.late:
            level += 0.7 * np.maximum((share @ arrival).max(axis=0)[0] - level, 0.0)
        beyond = np.maximum(arrival - level, 0.0)
        if self.late:  # how late a route is matters less than that it is
            beyond /= beyond + 0.03 * self.level + 1e-300
        return np.argpartition(-(share @ beyond)[:, 0].T, count)[:, :count]


@cache
def _subsets(sorts: tuple[bool, ...]) -> Floats:
    """Return (subset, hub): the empty set, and each set of one or two hubs that take time."""
    hubs = np.flatnonzero(sorts).tolist()
    chosen = [each for size in (0, 1, 2) for each in itertools.combinations(hubs, size)]
    return np.array([[hub in each for hub in range(len(sorts))] for each in chosen], dtype=np.float64)
