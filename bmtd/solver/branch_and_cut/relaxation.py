"""The linear relaxation of a hub set, one node after another."""

import time
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.branch_and_cut import basis, branching, simplex
from bmtd.solver.branch_and_cut.arrival_cuts import cut_arrivals, weigh_arrivals
from bmtd.solver.branch_and_cut.columns import root_program
from bmtd.solver.branch_and_cut.domain import HIGH, LOW, Domain
from bmtd.solver.branch_and_cut.lane_cuts import close_lanes, cut_lanes, weigh_lanes
from bmtd.solver.branch_and_cut.link_cuts import cut_links
from bmtd.solver.branch_and_cut.load_cuts import cut_loads, weigh_overruns
from bmtd.solver.branch_and_cut.loads import bound_loads
from bmtd.solver.branch_and_cut.lp import ACTIVE, PAIRS, ROWS, compact
from bmtd.solver.branch_and_cut.point import Point, locate
from bmtd.solver.branch_and_cut.promise_cuts import cut_late_parcels, late_percent
from bmtd.solver.branch_and_cut.propagation import bound_arrivals, bound_holds, fix_columns, settle
from bmtd.solver.depth_first import Branching
from bmtd.solver.hub_set import HubSet
from bmtd.solver.nodes import Decision, Kind

MOST_ROUNDS, PIVOTS = 100, 100  # of cuts between two propagations, and of the simplex method in a round
EAGER, SLOW = 2, 0.15
STALL = 0.2  # cutting stops when two rounds close less than this share of the gap,
ENOUGH = 0.5  # or when the broken cuts are worth less than this share
AGAIN = 0.7  # propagate again when at most this share of the gap is left
FEW_ROUTINGS = 8  # with at most 2 to this power left, only routes, links and levels are split
FUTILE = 0.02  # a split of an interval is futile if it closes less than this share of the gap
MOST_FUTILE, FORGIVEN = 3, 0.5  # so many stop such splits, and each other split takes this much off the count
PASSES = 3  # over the multipliers that bound the loads
MOST_GAIN = 4.0  # times its estimate: what a pseudocost learns from one split
_KINDS = (
    *[Kind.COLUMN] * 3,
    Kind.USE,
    Kind.FLAG,
    Kind.FLAG,
    Kind.ROUTES,
    Kind.ROUTES,
    Kind.COLUMN,
)  # by family


class LinearRelaxation:
    """See `depth_first.Relaxation`."""

    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.hub_set, self.traffic, self.risk = hub_set, hub_set.traffic, hub_set.risk
        self.columns, self.lp = columns, lp = root_program(hub_set, topology)
        self.room, self.domain = basis.Room.of(lp), Domain.whole(self.traffic)
        self.point = Point.room_for(self.traffic, lp, len(hub_set.fleet.kind))
        table, hubs = hub_set.table, np.arange(len(hub_set.hubs))[:, None]
        self._traits = np.vstack([table.first < 0, table.through.T, table.first == hubs, table.last == hubs])
        self._allowed, self._shares = (
            each[lp.scalars :].reshape(len(lp.key), -1) for each in (lp.upper, lp.x)
        )
        things = branching.FAMILIES + lp.scalars + 2 * len(hubs) + self.domain.flag.size + len(lp.key) + 1
        self._choice = branching.Choice(np.zeros((things, 2, 2)), np.zeros(8))
        self._node = self.traffic, self.risk, columns, self.domain, lp
        self._path = np.array([-np.inf, 0.0])  # the parent's bound, and the futile splits that led here
        self._interval = False  # the latest decision split one
        self._root, self._empty, self._passes = self.save(), False, 0
        dearest = (hub_set.value * self._allowed).max(axis=1).sum() + (lp.cost * lp.upper)[: lp.scalars].sum()
        self._worst = self._gap = (
            lp.constant[0] + 1.01 * dearest + 1e-6 * (1 + abs(lp.constant[0]))
        )  # no design's
        self._lanes = (self.traffic, hub_set.fleet, columns, lp) if len(hub_set.fleet.kind) else None

    def reset(self) -> None:
        self.restore(self._root)
        self._passes = 8

    def save(self) -> list[Any]:
        return [each.copy() for each in (*self.lp.in_use(), *self.domain.in_use(), self._path)]

    def restore(self, saved: list[Any]) -> None:
        self.lp.size[:] = saved[0]
        self.lp.start[saved[0][PAIRS]] = saved[6][-1]
        for view, values in zip((*self.lp.in_use(), *self.domain.in_use(), self._path), saved, strict=True):
            view[...] = values
        self._empty = False

    def apply(self, decision: Decision) -> None:
        kind, i, j, value, side = decision
        lp, domain = self.lp, self.domain
        self._interval = kind == Kind.USE or (kind == Kind.COLUMN and i == self.columns.value_at_risk)
        if kind == Kind.ROUTES:
            self._allowed[i, self._traits[j] != side] = 0.0
        elif kind == Kind.FLAG:
            self._empty |= domain.flag[i, j] == 1 - 2 * side
            domain.flag[i, j] = 2 * side - 1
        elif kind == Kind.USE and side:
            domain.use[LOW, i, j] = max(domain.use[LOW, i, j], value)
        elif kind == Kind.USE:
            domain.use[HIGH, i, j] = min(domain.use[HIGH, i, j], value)
        elif side:
            lp.lower[i] = max(lp.lower[i], value + self.columns.integer[i])
        else:
            lp.upper[i] = min(lp.upper[i], value)

    def bound(self, cutoff: float, deadline: float) -> float:
        lp, room, cutoff = self.lp, self.room, min(cutoff, self._worst)
        noise = 1e-12 * max(1.0, abs(cutoff))
        best = bound = np.inf if self._empty else basis.reprice(lp, room, noise)
        while bound < cutoff:
            gap = cutoff - bound
            if not self._propagate(gap + noise * len(lp.key)):
                return np.inf
            bound = self._cut(cutoff, gap, noise, deadline)
            best = max(best, bound)
            if cutoff - bound > AGAIN * gap or time.monotonic() > deadline:
                simplex.solve(lp, room, np.inf, noise, 0)
                break
        self._gap, (parent, futile) = cutoff - best, self._path.tolist()
        if self._interval and best - parent < FUTILE * self._gap:
            futile += 1
        self._path[:] = best, max(futile - FORGIVEN * (not self._interval), 0.0)
        return best if best < self._worst else np.inf

    def solution(self) -> tuple[Ints, Ints] | None:
        lp = self.lp
        pairs = lp.pairs[: lp.size[PAIRS]]
        allowed = self._allowed[pairs]
        shares = (1 + np.clip(self._shares[pairs], 0, 1)) * allowed
        if shares.max(axis=1).min(initial=2.0) < 2 - 1e-6 and allowed.sum() > len(pairs):
            return None
        choice = lp.key.copy()
        choice[pairs] = shares.argmax(axis=1)
        return choice, self._levels()

    def hint(self) -> tuple[Floats, Ints]:
        lp, shares = self.lp, np.zeros(self._shares.shape)
        shares[np.arange(len(shares)), lp.key] = 1.0
        pairs = lp.pairs[: lp.size[PAIRS]]
        shares[pairs] = np.clip(self._shares[pairs], 0, 1) * self._allowed[pairs]
        return shares, self._levels()

    def branching(self, gap: float) -> Branching | None:
        best, gap = self._choice.best, min(gap, self._gap)
        lp = self.lp
        routings = np.log2(np.maximum(self._allowed[lp.pairs[: lp.size[PAIRS]]].sum(axis=1), 1)).sum()
        if routings == 0:
            level = self.columns.level[self.columns.level >= 0]
            free = level[lp.lower[level] < lp.upper[level]].tolist()
            return Branching(Decision(Kind.COLUMN.value, free[len(free) // 2], 0, 0.0, 0)) if free else None
        weakness = np.zeros(len(self.traffic.rate) + 2)
        if routings <= FEW_ROUTINGS:
            self.point.rounding[:] = self.point.flag[:] = 0.0
        else:
            if self._path[1] < MOST_FUTILE:
                weakness = self._weakness(gap)
            else:
                self._weigh(gap)
            if self._lanes:
                weigh_lanes(*self._lanes, self.point)
        branching.choose(*self._node, self.point, self._choice, gap, weakness, self.room.by_pair)
        if not best[0]:
            return None
        _, family, thing, estimate, i, j, value, side = best.tolist()
        kind = _KINDS[int(family)]
        if kind == Kind.ROUTES:
            j, side = self._trait(int(i))
        return Branching(
            Decision(kind.value, int(i), int(j), value, int(side)), (int(family), int(thing), estimate)
        )

    def learn(self, chosen: Branching, side: int, gain: float) -> None:
        if chosen.origin is None:
            return
        family, thing, estimate = chosen.origin
        side = side != chosen.decision.side if chosen.decision.kind == Kind.ROUTES else side
        for row, memory in ((family, 0.99), (thing, 0.9)):
            sums = self._choice.pseudocosts[row, int(side)]
            sums[0], sums[1] = memory * sums[0] + min(gain / estimate, MOST_GAIN), memory * sums[1] + 1

    def _levels(self) -> Ints:
        lp = self.lp
        x = np.append(np.clip(lp.x[: lp.scalars], lp.lower[: lp.scalars], lp.upper[: lp.scalars]), 0.0)
        return (x[self.columns.level] > 0.5).sum(axis=1)

    def _propagate(self, gap: float) -> bool:
        traffic, risk, columns, domain, lp = self._node
        passes, self._passes = self._passes, PASSES
        if self._lanes:
            close_lanes(*self._lanes)
        return (
            fix_columns(traffic, columns, lp, gap)
            and (not risk.has_hold or bound_holds(*self._node, False))
            and bound_loads(traffic, columns, domain, lp, gap, passes)
            and bound_holds(*self._node, risk.has_arrival or risk.has_promises)
            and (not risk.has_arrival or bound_arrivals(*self._node, gap, risk.max_cvar))
            and fix_columns(traffic, columns, lp, gap)
        )

    def _cut(self, cutoff: float, gap: float, noise: float, deadline: float) -> float:
        """Alternate between the simplex method and new cuts while that pays. Return a bound."""
        lp, room = self.lp, self.room
        history = [bound := basis.reprice(lp, room, noise)]
        for turn in range(MOST_ROUNDS):
            if bound >= cutoff or time.monotonic() > deadline:
                break
            if turn % 3 == 0:
                compact(lp)
                settle(self.traffic, self.columns, self.domain, lp)
                bound = basis.reprice(lp, room, noise)
            status = simplex.solve(lp, room, cutoff - bound + 100 * noise, noise, PIVOTS)
            before = lp.size[ROWS]
            missing = (
                self._separate(gap)
                if status == simplex.SOLVED
                or (EAGER and status == simplex.UNFINISHED and turn % EAGER == EAGER - 1)
                else np.inf
            )
            bound = basis.reprice(lp, room, noise)
            if status == simplex.BROKEN and bound < cutoff:
                lp.size[ACTIVE] = 0
                bound = basis.reprice(lp, room, noise)
            if status == simplex.SOLVED:
                history.append(bound)
                left = cutoff - bound
                stalled = len(history) > 3 and bound - history[-3] < STALL * left
                if lp.size[ROWS] == before or stalled or left < 0.4 * gap or missing < ENOUGH * left:
                    break
            elif EAGER:
                history.append(bound)
                left = cutoff - bound
                if (len(history) > 4 and bound - history[-4] < SLOW * left) or left < 0.4 * gap:
                    break
        return bound

    def _separate(self, gap: float) -> float:
        """Add the cuts that the solution breaks. Return about how much they could add to the bound."""
        traffic, risk, columns, domain, lp = self._node
        before = lp.size[ROWS]
        cut_links(traffic, columns, lp, self.point)
        self._weigh(gap)
        cut_loads(traffic, columns, domain, lp, self.point)
        if risk.has_arrival:
            cut_arrivals(*self._node, self.point)
        if risk.has_promises:
            cut_late_parcels(traffic, columns, domain, lp, self._late_percent())
        if self._lanes:
            cut_lanes(*self._lanes, self.point)
        return basis.shortfall_price(lp, self.room, before)

    def _weigh(self, gap: float, hubs: int = 0, share: float = 1.0) -> float:
        """Return the worth of the risk terms at the solution, with these hubs' loads supposed narrower."""
        traffic, risk, columns, domain, lp = self._node
        point, count = self.point, len(domain.soonest)
        point.price[:] = risk.per_late, risk.per_any_over, *[risk.per_over] * len(traffic.rate), risk.per_hour
        point.price[0] += 0.2 * gap * (risk.may_be_late < count)
        point.price[2:-1] += 0.2 * gap * (risk.may_be_over < count)
        point.price[-1] += 30 * gap / risk.max_cvar if risk.max_cvar else 0.0
        locate(traffic, columns, domain, lp, point)
        if hubs:
            low = domain.hold[LOW].copy()
            branching.suppose(traffic, domain, lp, point, hubs, share)
        worth = weigh_overruns(traffic, columns, domain, lp, point)
        worth += weigh_arrivals(*self._node, point) if risk.has_arrival else 0.0
        if risk.has_promises:
            j, late = columns.late_parcels, self._late_percent()
            worth += lp.cost[j] * late + gap * min(5 * max(late / (lp.upper[j] + 1e-9) - 1, 0.0), 1.0)
        if hubs:
            domain.hold[LOW] = low
        return worth

    def _late_percent(self) -> float:
        return late_percent(self.traffic, self.domain, self.lp)

    def _weakness(self, gap: float) -> Floats:
        lp, hubs, z = self.lp, len(self.traffic.rate), self.columns.value_at_risk
        worth = np.zeros(hubs + 2)
        worth[-1] = self._weigh(gap, 2**hubs - 1, 0.0)
        now = self._weigh(gap)
        worth[:-1] = now
        if worth[-1] - now > 0.05 * gap:
            worth[:hubs] = [self._weigh(gap, 1 << k) for k in range(hubs)]
        if z >= 0 and (lp.x[z] - lp.lower[z]) * self.point.price[-1] > 0.1 * gap:
            low, lp.lower[z] = lp.lower[z], lp.x[z]
            worth[hubs] = self._weigh(gap)
            lp.lower[z] = low
        if (worth[:-1] != now).any():
            self._weigh(gap)
        weakness = worth - now
        weakness[-1] = max(weakness[-1] - weakness[:hubs].sum(), 0.0)
        return weakness

    def _trait(self, pair: int) -> tuple[int, int]:
        """Return the trait that halves a pair's shares best, and the side with more of them."""
        allowed = self._allowed[pair]
        sizes, shares = self._traits @ allowed, self._traits @ (self._shares[pair] * allowed)
        count = allowed.sum()
        imbalance = np.abs(shares - 0.5) + 1e-3 * np.abs(sizes / count - 0.5)
        trait = int(np.where((sizes > 0) & (sizes < count), imbalance, np.inf).argmin())
        return trait, int(shares[trait] > 0.5)
