"""What is known at a node: bounds on the columns, the loads, the hold times and the latest arrival."""

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.branch_and_cut.loads import least_total_load, tighten_loads
from bmtd.solver.branch_and_cut.node import Node
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.staircase import arrival_floors

PASSES = 3  # of dropping routes and capping loads, each followed by new bounds


class Box:
    """Bounds that hold for every design of a node that scores below the cutoff.

    Hold times come from a hub's *effective load*: its load plus a shift for the chosen level, as if sorted
    at the largest capacity left. The shift is what the smaller capacity adds at the lowest load that the
    level can have. So these hold times are never above the true ones, and they are exact once the level is
    fixed. Whatever is derived from them bounds the arrival, the lateness and the overruns from below.
    """

    level_low: Floats  # (level, scenario + 1, hub): bounds on the load if the hub has that level
    level_high: Floats
    shift: Floats  # (level, scenario + 1, hub)
    load_low: Floats  # (scenario + 1, hub): bounds on the effective load
    load_high: Floats
    allowed: Bools  # (pair, route)
    left: Bools  # (level, hub): the capacities that are left
    rate: Floats  # (scenario, hub): utilisation per parcel
    load_limit: Floats  # (scenario, hub): the largest load that meets the hold limit
    swing: Floats  # (scenario + 1,): how far a load moves with the mean load, on average
    soonest: Floats  # (scenario,): a floor on the latest arrival
    floors: Floats  # (scenario, subset), see `arrival_floors`

    def __init__(self, relaxation: Relaxation, node: Node) -> None:
        self.relaxation = relaxation
        model = relaxation.model
        self.lower, self.upper = model.lower.copy(), model.upper.copy()
        self.binary = model.integer & (model.lower >= 0) & (model.upper <= 1)
        for risk_columns in (model.late, model.over, model.any_over):
            self.binary[risk_columns[risk_columns >= 0]] = False
        if node.fixed is not None:
            zero, one = np.unpackbits(node.fixed, axis=1, count=relaxation.columns).astype(bool)
            self.upper[zero], self.lower[one] = 0.0, 1.0
        if node.warm is not None:
            self.level_low, self.level_high = node.warm.level_low.copy(), node.warm.level_high.copy()
        else:
            self.level_low = np.zeros((len(relaxation.capacity), relaxation.scenarios + 1, relaxation.hubs))
            self.level_high = self.level_low + relaxation.demand.sum(axis=0)[:, None]
        self.load_low = self.load_high = np.zeros(self.level_low.shape[1:])
        self.late, self.on_time = np.zeros((2, relaxation.scenarios), dtype=bool)
        self.over = np.zeros((relaxation.scenarios, relaxation.hubs), dtype=bool)
        self.decided_loads = np.zeros(self.load_low.shape, dtype=bool)
        for quantity, scenario, hub, low, high in node.decisions:
            if quantity == "utilisation":
                self._limit_utilisation(scenario, hub, low, high)
            elif quantity == "overrun":
                limit = relaxation.most_utilisation[hub] * relaxation.reliability[scenario, hub]
                self._limit_utilisation(scenario, hub, *((limit, np.inf) if low > 0 else (0.0, limit)))
                self.over[scenario, hub] = low > 0
            elif quantity == "late":
                (self.late if low > 0 else self.on_time)[scenario] = True
            else:
                column = model.value_at_risk
                self.lower[column] = max(self.lower[column], low)
                self.upper[column] = min(self.upper[column], high)

    def fixed_bits(self) -> NDArray[np.uint8]:
        return np.packbits([self.binary & (self.upper == 0), self.binary & (self.lower == 1)], axis=1)

    def open_levels(self, hub: int) -> list[int]:
        """Return the positions of the capacity levels that the hub may still take."""
        columns = self.relaxation.model.level[hub, : len(self.relaxation.levels[hub])]
        return [level for level, column in enumerate(columns) if self.upper[column] > 0]

    def effective(self, load: Floats, x: Floats) -> Floats:
        """Return the effective loads at a point with these loads."""
        return load + np.einsum("ek,ebk->bk", self.relaxation.by_level(x), self.shift)

    def room(self) -> tuple[Floats, Floats]:
        """Return what has to pass the hubs in each scenario, and what each can take within the hold limit.

        The latter is (level, scenario, hub), and 0 for a level that is ruled out.
        """
        relaxation = self.relaxation
        needed = least_total_load(relaxation.demand, relaxation.table.through, self.allowed)
        limit = self.load_limit * (np.where(self.left, relaxation.capacity, self.top) / self.top)[:, None]
        room = np.minimum(limit * (1 + 1e-12), self.level_high[:, :-1]) * self.left[:, None]
        return needed[:-1] * (1 - 1e-9), room

    @property
    def least_value_at_risk(self) -> float:
        return float(self.lower[self.relaxation.model.value_at_risk]) if self.relaxation.has_cvar else 0.0

    def hold(self, load: Floats) -> tuple[Floats, Floats]:
        """Return the hold time at these loads, and its slope, each (scenario, hub)."""
        power = self.relaxation.problem.settings.times.congestion_power
        utilisation = np.maximum(load[:-1], 0.0) * self.rate
        extra = self.relaxation.congestion * utilisation ** (power - 1)
        return utilisation * (1 + extra), self.rate * (1 + power * extra)

    def tighten(self, reduced: Floats | None = None, budget: float = np.inf) -> bool:
        """Draw the consequences of the bounds. Return False if no design is left.

        `reduced` is what moving each column off its best value adds to a proven bound, and `budget` the
        room between that bound and the cutoff. No design that spends all of it can be an improvement.
        """
        relaxation = self.relaxation
        if reduced is not None:
            free = self.binary & (self.lower < self.upper)
            self.upper[free & (reduced >= budget)] = 0.0
            self.lower[free & (-reduced >= budget)] = 1.0
        for passes_left in range(PASSES, -1, -1):
            if not relaxation.rows.propagate(self.lower, self.upper, self.binary):
                return False
            self.allowed = relaxation.by_route(self.upper, 0.0) > 0
            if not relaxation.has_risk:
                return True
            if not (self._bound_loads(reduced, budget) and self._bound_times()):
                return False
            if not (passes_left and self._cap_loads() | self._drop_slow_routes()):
                break
        return True

    def _limit_utilisation(self, scenario: int | Ints, hub: int, low: float, high: float | Floats) -> None:
        capacity = self.relaxation.capacity[:, hub]
        place = slice(None), scenario, hub
        self.level_low[place] = np.fmax(self.level_low[place].T, capacity * low).T
        self.level_high[place] = np.fmin(self.level_high[place], np.multiply.outer(capacity, high))
        self.decided_loads[scenario, hub] = True

    def _bound_loads(self, reduced: Floats | None, budget: float) -> bool:
        relaxation = self.relaxation
        left = relaxation.by_level(self.upper) > 0
        movable = (self.allowed.sum(axis=1) > 1) @ relaxation.demand
        self.swing = movable / max(movable[-1], 1e-300)
        if relaxation.has_loads:
            spend = np.zeros(self.allowed.shape) if reduced is None else relaxation.by_route(reduced, 0.0)
            spend[~self.allowed] = np.inf
            bounds = self.level_low, self.level_high
            kept = tighten_loads(relaxation.demand, relaxation.table.through, spend, budget, left, *bounds)
            if not kept.any(axis=0).all():
                return False
            self.upper[relaxation.level_columns[left & ~kept]] = 0.0
            left = kept
        self.top = top = np.where(left, relaxation.capacity, 0.0).max(axis=0)
        self.rate = relaxation.sorts / (top * relaxation.reliability)
        self.load_limit = (
            np.where(relaxation.sorts, relaxation.most_utilisation * top, np.inf) * relaxation.reliability
        )
        self.shift = self.level_low * np.where(left, top / relaxation.capacity - 1, 0.0)[:, None]
        self.load_low = np.where(left[:, None], self.level_low + self.shift, np.inf).min(axis=0)
        self.load_high = np.where(left[:, None], self.level_high + self.shift, 0.0).max(axis=0)
        self.left = left
        self.over |= self.load_low[:-1] > self.load_limit * (1 + 1e-12)
        failures = self.over.sum(axis=0)
        for hub in np.flatnonzero((failures == relaxation.may_be_over) & relaxation.sorts).tolist():
            others = np.flatnonzero(~self.over[:, hub])
            self._limit_utilisation(others, hub, 0.0, self.load_limit[others, hub] / top[hub])
        return bool((failures <= relaxation.may_be_over).all())

    def _bound_times(self) -> bool:
        relaxation = self.relaxation
        self.hold_low, self.hold_high = self.hold(self.load_low)[0], self.hold(self.load_high)[0]
        if not relaxation.has_arrival:
            return True
        self.floors = self.floors_at(self.hold_low, self.hold_high)
        self.soonest = soonest = np.maximum(self.floors[:, 0], 0.0)
        if relaxation.has_cvar:
            column = relaxation.model.value_at_risk
            self.lower[column] = max(self.lower[column], relaxation.value_at_risk(soonest))
            if self.lower[column] > self.upper[column] * (1 + 1e-9):
                return False
            if relaxation.max_cvar < np.inf and self._least_cvar(soonest[:, None])[0] > relaxation.max_cvar:
                return False
            self.lower[column] = min(self.lower[column], self.upper[column])
        if relaxation.has_late:
            self.late |= soonest > relaxation.target
            if (self.late & self.on_time).any() or self.late.sum() > relaxation.may_be_late:
                return False
            if self.late.sum() == relaxation.may_be_late:
                self.on_time = ~self.late
        return True

    def floors_at(self, hold_low: Floats, hold_high: Floats) -> Floats:
        relaxation = self.relaxation
        floors = np.empty((relaxation.scenarios, len(relaxation.subsets)))
        table = relaxation.table
        room = np.zeros(len(table.through)), np.zeros(len(self.allowed), dtype=np.int64)
        arrival_floors(
            table.hours, self.allowed, table.through, relaxation.subsets, hold_low, hold_high, floors, *room
        )
        return floors

    def _least_cvar(self, arrivals: Floats) -> Floats:
        """Return a bound on the CVaR for each column of floors on the arrivals, (scenario, case)."""
        relaxation, rank = self.relaxation, self.relaxation.tail_rank
        tail = np.partition(arrivals, -rank, axis=0)[-rank:]
        value_at_risk = np.maximum(tail[0], self.least_value_at_risk)
        return value_at_risk + np.maximum(tail - value_at_risk, 0.0).sum(axis=0) / relaxation.tail

    def _latest(self) -> Floats:
        """Return (scenario,): the latest arrival that the limits leave, with the others at their floors."""
        relaxation = self.relaxation
        latest = np.where(self.on_time, relaxation.target, np.inf)
        if relaxation.max_cvar < np.inf:
            # A scenario that rises above `edge` takes a full weight in the tail, from ones below that.
            size, ranked = max(relaxation.tail, 1.0), np.sort(self.soonest)[::-1]
            edge, weights = ranked[int(size) - 1], np.clip(size - np.arange(len(ranked)), 0, 1)
            room = size * relaxation.max_cvar - ranked @ weights
            latest = np.minimum(latest, np.maximum(self.soonest, edge) + room)
        return latest

    def _cap_loads(self) -> bool:
        """Rule out the loads at which a hold time passes the latest arrival. Tell if they were many."""
        relaxation = self.relaxation
        if not (relaxation.has_loads and relaxation.has_arrival) or np.isinf(latest := self._latest()).all():
            return False
        longest = latest[:, None] * (1 + 1e-9) - self.floors[:, 1 : 1 + relaxation.hubs]
        most = high = self.load_high[:-1]
        for load in (self.load_low, self.load_high):  # hold time lies above its tangents
            hold, slope = self.hold(load)
            step = np.divide(longest - hold, slope, out=np.full(slope.shape, np.inf), where=slope > 0)
            most = np.minimum(most, load[:-1] + step)
        self.level_high[:, :-1] = np.minimum(self.level_high[:, :-1], most - self.shift[:, :-1])
        return bool((high - most).sum() > 0.05 * (high - self.load_low[:-1]).sum())

    def _drop_slow_routes(self) -> bool:
        """Forbid the routes that break a limit on the arrival even at the lowest loads. Tell if any does."""
        relaxation, table = self.relaxation, self.relaxation.table
        column = relaxation.model.value_at_risk
        capped = relaxation.has_cvar and self.upper[column] < relaxation.model.upper[column]
        limited = relaxation.may_be_late < relaxation.scenarios and relaxation.has_late
        if not (capped or limited or self.on_time.any() or relaxation.max_cvar < np.inf):
            return False
        pairs, routes = np.nonzero(self.allowed & (self.allowed.sum(axis=1) > 1)[:, None])
        arrivals = table.hours[:, pairs, routes] + (self.hold_low @ table.through.T)[:, routes]
        np.maximum(arrivals, self.soonest[:, None], out=arrivals)
        slow = (arrivals[self.on_time] > relaxation.target).any(axis=0)
        if limited:
            slow |= ((arrivals > relaxation.target) | self.late[:, None]).sum(axis=0) > relaxation.may_be_late
        if capped:
            slow |= (arrivals > self.upper[column] * (1 + 1e-9)).sum(axis=0) >= relaxation.tail_rank
        if relaxation.max_cvar < np.inf:
            slow |= self._least_cvar(arrivals) > relaxation.max_cvar
        self.upper[relaxation.model.route[pairs[slow], routes[slow]]] = 0.0
        return bool(slow.any())
