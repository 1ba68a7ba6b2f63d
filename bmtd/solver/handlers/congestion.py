"""The hubs' levels, loads and hold times. Every other term on time takes its bounds from here."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.handlers.base import Budget, Handler
from bmtd.solver.handlers.cuts import VIOLATED, Cuts, Minorants
from bmtd.solver.handlers.domain import HIGH, LOW, Data, Domain
from bmtd.solver.handlers.point import Point
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.search.branching import Split

SLACK = 1e-11  # of the total demand, for rounding
SIGN = np.array([-1.0, 1.0])[:, None, None]  # by side


class Congestion(Handler):
    def apply(self, domain: Domain, decision: Decision) -> None:
        kind, hub, place, value, side = decision
        if kind == Kind.UTILISATION:
            bounds = domain.utilisation[:, hub, place]
            bounds[1 - side] = max(bounds[LOW], value) if side else min(bounds[HIGH], value)

    def propagate(self, domain: Domain, budget: Budget) -> bool:
        data, holds = self.data, self.program.column.get("hold")
        if holds is not None:
            cap_holds(data, domain, np.where(data.sorts[:, None], domain.upper[holds].T, np.inf))
        if not match_levels(data, domain):
            return False
        self._bound_loads(domain, budget)
        if not match_levels(data, domain):
            return False
        if holds is not None:
            domain.at_least(holds, domain.hold[LOW].T * (1 - 1e-9))
            domain.at_most(holds, domain.hold[HIGH].T * (1 + 1e-9))
        return True

    def separate(self, point: Point) -> Iterator[Cuts]:
        """A load lies within the bounds of the hub's level, and a hold time above its tangents."""
        data, domain = self.data, point.domain
        unit = 100 / (data.total[-1] + 1e-300)
        limit = domain.by_level * domain.left[:, :, None]
        beyond = unit * SIGN * (point.load - (point.level[:, None] @ limit)[:, :, 0]) * data.sorts[:, None]
        if beyond.max() > VIOLATED:
            broken, rank = beyond > VIOLATED, min(self.params.load_cuts, beyond.shape[2])
            broken[..., :-1] &= beyond[..., :-1] >= np.sort(beyond)[..., -rank, None]
            side, hub, place = (each[: 8 * len(data.sorts)] for each in np.nonzero(broken))
            per_load = unit * SIGN[side, 0] * (hub[:, None] == np.arange(len(data.sorts)))
            per_level = -per_load[:, :, None] * limit[side, :, :, place]
            rows = Minorants.of_hubs(point, place, beyond[side, hub, place], per_load, per_level)
            yield rows.below(data, np.zeros((len(hub), 0), dtype=np.int64), len(hub))
        if (holds := self.program.column.get("hold")) is not None:
            short = (point.hold.T - point.x[holds]) * data.sorts
            scenario, hub = np.nonzero(short > VIOLATED)
            rows = Minorants.of_holds(point, scenario, 1.0 * (hub[:, None] == np.arange(len(data.sorts))))
            yield from grouped_and_single(self, rows, holds[scenario, hub], short[scenario, hub])

    def worth(self, point: Point, price: Floats) -> float:
        holds = self.program.column.get("hold")
        return 0.0 if holds is None else float((price[holds] * point.hold.T).sum())

    def utilisation_splits(self, point: Point, weakness: Floats, gap: float) -> Iterator[Split]:
        """Split a hub's mean utilisation. `weakness` is what the cuts lose to each hub's interval."""
        data, domain, edge = self.data, point.domain, self.params.edge
        largest = (data.capacity * domain.left).max(axis=1) / (data.total[-1] + 1e-300)
        for hub, (low, high) in enumerate(domain.utilisation[:, :, -1].T.tolist()):
            if data.sorts[hub] and (width := (high - low) * largest[hub]) > self.params.narrow:
                now = float(point.utilisation[hub, -1])
                value = min(max(now, low + edge * (high - low)), high - edge * (high - low))
                estimate = weakness[hub] + self.params.width * gap * min(max(3 * width - 0.05, 0.0), 1.0)
                decision = Decision(Kind.UTILISATION, hub, len(data.probability), value, int(now > value))
                yield Split("utilisation", float(estimate), decision)

    def _bound_loads(self, domain: Domain, budget: Budget) -> None:
        """A pair passes a hub or not, so the extreme load solves a knapsack problem with two constraints.

        The reduced costs must stay within the gap, and the mean load within its interval. Any two
        multipliers bound it. The loads also add up to at least the visits that the pairs cannot avoid.
        """
        data, through, gap = self.data, self.program.table.through, min(budget.gap, 1e100)
        allowed = self.program.by_route(domain.upper) > 0
        reduced = np.where(allowed, self.program.by_route(budget.reduced), np.inf)
        inside, outside = (
            np.where(each.T[:, None], reduced, np.inf).min(axis=2) for each in (through, ~through)
        )
        likely, price = (inside <= outside) @ data.demand, np.abs(inside - outside) / gap
        free = np.flatnonzero((price < 1).any(axis=0))
        way = (np.where(inside <= outside, -1.0, 1.0) * (price < 1))[:, free]  # (hub, free pair)
        price, demand = np.where(price < 1, price, 0.0)[:, free], data.demand[free]
        change, sizes = (SIGN * way)[..., None] * demand, np.abs(way) * demand[:, -1]
        needs = np.stack([change[..., -1], np.array([price, price]), np.array([sizes, sizes])], axis=2)
        slope, charge = domain.multipliers[:, :, 0], domain.multipliers[:, :, 1]
        prices, movable = price.sum(axis=1, keepdims=True), sizes.sum(axis=1, keepdims=True)
        first = 0.5 * movable / np.sqrt(np.maximum(prices, 1.0) * max(len(free), 1))
        charge[:] = np.where(charge > 0, charge, first) * (prices > 1)
        inverse = np.where(domain.left[:, :, None], 1 / data.throughput, np.nan)
        ends = np.fmin.reduce(inverse, axis=1), np.fmax.reduce(inverse, axis=1)
        load, utilisation, swing = (
            SIGN * domain.load,
            SIGN * domain.utilisation,
            data.total / (data.total[-1] + 1e-300),
        )
        slope[:] = np.where(slope > swing / 2, slope, swing)  # a load mostly follows its mean
        for turn in range(self.params.load_passes if len(free) else 1):
            slope[..., -1] = 0.0
            gain = change - needs[:, :, :2].swapaxes(2, 3) @ domain.multipliers
            taken = (gain > 0).astype(np.float64)
            used, spent, moved = np.moveaxis(needs @ taken, 2, 0)
            # sign · load ≤ rest + slope · sign · mean load, whatever the mean load is
            rest = (
                SIGN * (likely - slope * likely[:, -1:]) + np.einsum("skpb,skpb->skb", gain, taken) + charge
            )
            rest += SLACK * (data.total + (1 + slope) * data.total[-1])
            np.minimum(load, rest + slope * load[..., -1:], out=load)
            by_mean = slope * utilisation[..., -1:] * (ends[0] / ends[0][:, -1:])
            np.minimum(utilisation, np.maximum(rest * ends[0], rest * ends[1]) + by_mean, out=utilisation)
            room, step = load[..., -1:] - SIGN * likely[:, -1:], 0.8**turn
            miss = (used - room) / (moved + np.abs(room) + 1e-3 * movable + 1e-300)
            slope[:] = np.maximum(slope + 0.4 * step * miss * swing, 0.0)
            charge *= np.sqrt(np.clip(spent, 0.3, 3.0)) * step + 1 - step
        domain.load, domain.utilisation = SIGN * load, SIGN * utilisation
        domain.visits = np.where(allowed, through.sum(axis=1), 2).min(axis=1) @ data.demand
        spare = domain.load[HIGH].sum(axis=0) - domain.visits + SLACK * (data.total + data.total[-1])
        np.maximum(domain.load[LOW], domain.load[HIGH] - spare, out=domain.load[LOW])


def match_levels(data: Data, domain: Domain) -> bool:
    """Make levels, loads, utilisations and hold times agree. Return False if a hub has no level left."""
    by_level = SIGN[..., None] * np.minimum(
        (SIGN * domain.load)[:, :, None], (SIGN * domain.utilisation)[:, :, None] * data.throughput
    )
    left = domain.left & (by_level[LOW] <= by_level[HIGH] * (1 + 1e-11)).all(axis=2)
    left &= (domain.upper[data.level] > 0) | ~data.sorts[:, None]
    if not left.any(axis=1).all():
        return False
    domain.upper[data.level[~left]] = 0.0
    signed = np.where(left[:, :, None], SIGN[..., None] * by_level, -np.inf)
    domain.left, domain.by_level, domain.load = left, by_level, SIGN * signed.max(axis=2)
    domain.utilisation = SIGN * (signed / data.throughput).max(axis=2)
    domain.hold = data.hold(domain.utilisation[..., :-1])
    return True


def cap_holds(data: Data, domain: Domain, longest: Floats) -> None:
    """Lower the utilisations towards those of these hold times, by Newton steps, which stay above them."""
    utilisation = domain.utilisation[HIGH, :, :-1]
    for _ in range(3):
        beyond = (data.hold(utilisation) * (1 - 1e-9) - longest) * data.sorts[:, None]
        if not (beyond > 0).any():
            return
        utilisation -= np.where(beyond > 0, beyond / np.maximum(data.slope(utilisation), 1.0), 0.0)


def grouped_and_single(handler: Handler, rows: Minorants, columns: Ints, short: Floats) -> Iterator[Cuts]:
    """Yield cuts for columns that any row may use: sums over all scenarios, and the worst ones alone."""
    params, columns = handler.params, columns[:, None]
    yield rows.below(handler.data, columns, params.tail_groups)
    if len(short) > params.tail_groups:
        worst = np.argsort(-short)[: params.singles]
        yield rows.among(worst).below(handler.data, columns[worst], len(worst))
