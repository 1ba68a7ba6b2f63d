"""A hub tree node's bound: a relaxation of the linear part, plus lower bounds on the other terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints, Singles
from bmtd.formulation import terms
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.allocation.shares import shares_of
from bmtd.solver.relaxations.hub_location import visits
from bmtd.solver.relaxations.hub_location.ancestors import Ancestors
from bmtd.solver.relaxations.hub_location.capacity import Capacity
from bmtd.solver.relaxations.hub_location.critical_nodes import CriticalNodes
from bmtd.solver.relaxations.hub_location.critical_pairs import CriticalPairs
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.lower_bounds import LowerBounds
from bmtd.solver.relaxations.hub_location.opening import Opening
from bmtd.solver.relaxations.hub_location.paths import PathRelaxation, Relaxed
from bmtd.solver.relaxations.hub_location.single_allocation import SingleAllocation

STEP_SIZES = 0.003, 0.1  # of a node's first step
LIGHTEST = (0.0, 0.3, 0.6)  # cases for the lightest hub's share, as parts of an even one


class Candidates(NamedTuple):
    """A node, and what its bound may use."""

    positions: Ints  # of its hubs among the problem's candidates
    is_open: Bools
    lower_bounds: LowerBounds
    inherited: float  # its parent's bound
    cutoff: Callable[[], float]
    suggest: Callable[[Ints], None]  # takes hubs as node indices
    deadline: float

    @property
    def most(self) -> int:
        return int(np.flatnonzero(self.lower_bounds.counts)[-1])


class Bounded(NamedTuple):
    bound: float
    opening: Opening  # whose own bound may be lower
    often: Floats  # (hub,): how often it has opened of late


class ByAllocations:
    """For single allocation without direct routes."""

    def __init__(self, pairs: Pairs, legs: Legs, critical_nodes: bool) -> None:
        self.linear = SingleAllocation(pairs, legs)
        self.capacity = (
            Capacity(pairs, legs.hubs, shares_of(pairs))
            if pairs.risk.has_hold and pairs.switches.capacity_floors
            else None
        )
        self.critical_nodes = (
            CriticalNodes(pairs, legs.hubs)
            if critical_nodes and pairs.risk.has_arrival and pairs.switches.critical_nodes
            else None
        )
        self.pairs, self.everything = pairs, 1.0 * (pairs.total[:-1] > 0)
        served = pairs.index[np.ix_(legs.hubs, legs.hubs)] >= 0
        self.links = pairs.per_cost * terms.hub_link_cost(pairs.problem, legs.hubs) * served

    def bound(self, node: Candidates) -> Bounded | None:
        """Return None if no design is below the cutoff."""
        capacity = np.zeros(node.most)
        if self.capacity is not None:
            supply, _ = self.capacity.supply(node.positions, node.is_open, node.most)
            capacity, _ = self.capacity.lower_bounds(supply, self.everything)
        links = self._least_links(node)
        if (by_count := node.lower_bounds.by_count(capacity + links)).min() == np.inf:
            return None
        linear = self.linear.bound(
            node.positions, node.is_open, by_count, node.cutoff, node.suggest, node.deadline
        )
        if linear is None:
            return None
        bound = linear.opening.best()[0]
        if self.critical_nodes is not None and bound < node.cutoff():
            known = (
                linear.opening,
                linear.reduced,
                node.lower_bounds.soonest,
                self._cases(node, capacity, links),
            )
            bound = max(
                bound, self.critical_nodes.bound(node.positions, *known, node.cutoff(), node.deadline)
            )
        return Bounded(bound, linear.opening, linear.often)

    def _least_links(self, node: Candidates) -> Floats:
        """Return (count − 1,). Each hub serves its own node, so their pairs need the links between them."""
        links = self.links[np.ix_(node.positions, node.positions)][~np.eye(len(node.positions), dtype=bool)]
        return np.append(0.0, np.sort(links).cumsum())[np.arange(node.most) * np.arange(1, node.most + 1)]

    def _cases(self, node: Candidates, capacity: Floats, links: Floats) -> tuple[Floats, Floats]:
        """Split on the lightest hub's mean share: either all hubs hold long, or the others lack room."""
        lower_bounds, loads = [capacity], [0.0 * self.everything]
        if self.capacity is not None:
            shares, edges = shares_of(self.pairs), np.array(LIGHTEST) / node.most
            supply, weakest = self.capacity.supply(node.positions, node.is_open, node.most)
            for edge in edges[1:]:
                lighter, _ = self.capacity.lower_bounds(supply - weakest, shares.least_share(1 - edge))
                lower_bounds.insert(-1, np.maximum(capacity, lighter))
                loads.append(shares.least_load(shares.least_share(edge)))
        return np.array(
            [node.lower_bounds.by_count(each + links, time=False) for each in lower_bounds]
        ), np.array(loads)


class ByRoutes:
    """For the other topologies. A multiplier on each visit to a hub ties the routes to the capacities."""

    def __init__(self, pairs: Pairs, legs: Legs, limit: int | None) -> None:
        self.pairs, self.legs, self.limit, self.multiplier = pairs, legs, limit, 0.0
        self.step_size = STEP_SIZES[1]
        self.capacity = (
            Capacity(pairs, legs.hubs, None)
            if pairs.risk.has_hold and pairs.switches.capacity_floors
            else None
        )
        total = np.where(pairs.total > 0, pairs.total, 1.0)
        self.share = pairs.demand[:, -1] / total[-1]
        captive = ~np.isfinite(legs.direct)
        self.captive = (captive @ pairs.demand / total)[:-1]
        self.critical_pairs = (
            CriticalPairs(pairs, legs.hubs, captive, limit)
            if pairs.risk.has_arrival and pairs.switches.critical_pairs
            else None
        )
        self._latest = np.zeros((3, *legs.inward.shape), dtype=np.float32)
        self._ancestors, self._times = Ancestors[Singles](), Ancestors[float]()

    def bound(self, node: Candidates) -> Bounded | None:
        """Return None if no design is below the cutoff."""
        node = node._replace(lower_bounds=node.lower_bounds._replace(time=self._time_bound(node)))
        legs, by_count = self.legs.among(node.positions), node.lower_bounds.by_count(np.zeros(node.most))
        if by_count.min() == np.inf:
            return None
        start = self._latest.take(node.positions, axis=2)
        if (found := self._ancestors.nearest(node.positions, node.is_open)) is not None:
            start = found[0].take(found[1], axis=2)
        pairs = self.pairs.origin, self.pairs.destination
        lagrangian = PathRelaxation(legs, pairs, node.is_open, by_count, self.limit, self.step_size)
        if self.capacity is None:
            relaxed, often = lagrangian.maximise(start, node.cutoff(), node.deadline)
            opening = relaxed.opening
        else:
            lagrangian.legs = replace(legs, visit=legs.visit + self.multiplier * self.share)
            relaxed = lagrangian.at(start)
            first, _ = self._with_capacity(self.capacity, node, legs, relaxed)
            if first.best()[0] >= node.cutoff():
                return None
            # These bounds hold for the first multipliers only. They just steer the search for better ones.
            lagrangian.by_count = first.by_count + (first.base - relaxed.opening.base)
            relaxed, often = lagrangian.maximise(start, node.cutoff(), node.deadline)
            last, multiplier = self._with_capacity(self.capacity, node, legs, relaxed)
            opening = max(first, last, key=lambda each: each.best()[0])
            self.multiplier += 0.5 * (multiplier - self.multiplier)
        # Where most of the gap is out of the multipliers' reach, only short steps gain anything.
        self.step_size = float(np.clip(2 * lagrangian.step_size, *STEP_SIZES))
        multipliers = relaxed.multipliers.clip(max=1e30).astype(np.float32)
        self._latest[: len(multipliers), :, node.positions] = multipliers
        if not node.is_open.all():
            self._ancestors.put(node.positions, node.is_open, multipliers, multipliers.nbytes)
        return Bounded(opening.best()[0], opening, often)

    def _time_bound(self, node: Candidates) -> float:
        lower_bound, place = node.lower_bounds.time, (node.positions, node.is_open)
        if self.critical_pairs is not None and lower_bound < np.inf:
            own = self.critical_pairs.lower_bound(
                *place, node.most, node.lower_bounds.soonest, node.cutoff() - node.inherited, node.deadline
            )
            lower_bound = max(lower_bound, own, (self._times.nearest(*place) or (0.0,))[0])
            self._times.put(*place, lower_bound, 0)
        return lower_bound

    def _with_capacity(
        self, capacity: Capacity, node: Candidates, legs: Legs, relaxed: Relaxed
    ) -> tuple[Opening, float]:
        """Put the bounds on capacity in place of the visits' multiplier. Return the one that sets them."""
        values = visits.by_visits(legs, relaxed.multipliers)
        least = values.min(axis=1, keepdims=True)
        values -= least
        charged = (values + self.multiplier * np.outer(self.share, range(3))).min(axis=1).sum()
        supply, _ = capacity.supply(node.positions, node.is_open, node.most)
        lower_bounds, multiplier = capacity.lower_bounds(
            supply, self.captive, visits.paid(self.pairs, values, capacity.multipliers)
        )
        base = relaxed.opening.base - charged * (1 + 1e-12)
        opening = relaxed.opening._replace(base=base, by_count=node.lower_bounds.by_count(lower_bounds))
        return opening, float(multiplier[max(opening.best()[1].sum(), 1) - 1])
