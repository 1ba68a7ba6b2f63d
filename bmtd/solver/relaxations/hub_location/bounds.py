"""The bound of a node of the hub tree: a relaxation of the linear part, with floors on the other terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints, Singles
from bmtd.formulation import terms
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.allocation.shares import shares_of
from bmtd.solver.relaxations.hub_location import tolls
from bmtd.solver.relaxations.hub_location.ancestors import Ancestors
from bmtd.solver.relaxations.hub_location.capacity import Capacity
from bmtd.solver.relaxations.hub_location.critical_nodes import FarNodes
from bmtd.solver.relaxations.hub_location.critical_pairs import FarPairs
from bmtd.solver.relaxations.hub_location.floors import Floors
from bmtd.solver.relaxations.hub_location.lagrangian import Lagrangian, Relaxed
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.opening import Opening
from bmtd.solver.relaxations.hub_location.single_allocation import SingleAllocation

PACES = 0.003, 0.1  # of a node's first step
LIGHTEST = (0.0, 0.3, 0.6)  # cases for the lightest hub's share, as parts of an even one


class Candidates(NamedTuple):
    """A node, and what its bound may use."""

    positions: Ints  # of its hubs among the problem's candidates
    is_open: Bools
    floors: Floors
    inherited: float  # its parent's bound
    cutoff: Callable[[], float]
    suggest: Callable[[Ints], None]  # takes hubs as node indices
    deadline: float

    @property
    def most(self) -> int:
        return int(np.flatnonzero(self.floors.counts)[-1])


class Bounded(NamedTuple):
    bound: float
    opening: Opening  # whose own bound may be lower
    often: Floats  # (hub,): how often it has opened of late


class ByAllocations:
    """For single allocation without direct routes."""

    def __init__(self, pairs: Pairs, legs: Legs, far_nodes: bool) -> None:
        self.linear = SingleAllocation(pairs, legs)
        self.capacity = Capacity(pairs, legs.hubs, shares_of(pairs)) if pairs.risk.has_hold else None
        self.far_nodes = FarNodes(pairs, legs.hubs) if far_nodes and pairs.risk.has_arrival else None
        self.pairs, self.everything = pairs, 1.0 * (pairs.total[:-1] > 0)
        served = pairs.index[np.ix_(legs.hubs, legs.hubs)] >= 0
        self.links = pairs.per_cost * terms.hub_link_cost(pairs.problem, legs.hubs) * served

    def bound(self, node: Candidates) -> Bounded | None:
        """Return None if no design is below the cutoff."""
        capacity = np.zeros(node.most)
        if self.capacity is not None:
            supply, _ = self.capacity.supply(node.positions, node.is_open, node.most)
            capacity, _ = self.capacity.floors(supply, self.everything)
        links = self._least_links(node)
        if (by_count := node.floors.by_count(capacity + links)).min() == np.inf:
            return None
        linear = self.linear.bound(
            node.positions, node.is_open, by_count, node.cutoff, node.suggest, node.deadline
        )
        if linear is None:
            return None
        bound = linear.opening.best()[0]
        if self.far_nodes is not None and bound < node.cutoff():
            known = linear.opening, linear.reduced, node.floors.soonest, self._cases(node, capacity, links)
            bound = max(bound, self.far_nodes.bound(node.positions, *known, node.cutoff(), node.deadline))
        return Bounded(bound, linear.opening, linear.often)

    def _least_links(self, node: Candidates) -> Floats:
        """Return (count − 1,). Each hub serves its own node, so their pairs need the links between them."""
        links = self.links[np.ix_(node.positions, node.positions)][~np.eye(len(node.positions), dtype=bool)]
        return np.append(0.0, np.sort(links).cumsum())[np.arange(node.most) * np.arange(1, node.most + 1)]

    def _cases(self, node: Candidates, capacity: Floats, links: Floats) -> tuple[Floats, Floats]:
        """Split on the lightest hub's mean share: either all hubs hold long, or the others lack room."""
        floors, loads = [capacity], [0.0 * self.everything]
        if self.capacity is not None:
            shares, edges = shares_of(self.pairs), np.array(LIGHTEST) / node.most
            supply, weakest = self.capacity.supply(node.positions, node.is_open, node.most)
            for edge in edges[1:]:
                lighter, _ = self.capacity.floors(supply - weakest, shares.least_share(1 - edge))
                floors.insert(-1, np.maximum(capacity, lighter))
                loads.append(shares.least_load(shares.least_share(edge)))
        return np.array([node.floors.by_count(each + links, time=False) for each in floors]), np.array(loads)


class ByRoutes:
    """For the other topologies. A toll on each visit to a hub lets the multipliers suit the floors."""

    def __init__(self, pairs: Pairs, legs: Legs, limit: int | None) -> None:
        self.pairs, self.legs, self.limit, self.toll = pairs, legs, limit, 0.0
        self.pace = PACES[1]
        self.capacity = Capacity(pairs, legs.hubs, None) if pairs.risk.has_hold else None
        total = np.where(pairs.total > 0, pairs.total, 1.0)
        self.share = pairs.demand[:, -1] / total[-1]
        captive = ~np.isfinite(legs.direct)
        self.captive = (captive @ pairs.demand / total)[:-1]
        self.far_pairs = FarPairs(pairs, legs.hubs, captive, limit) if pairs.risk.has_arrival else None
        self._latest = np.zeros((3, *legs.inward.shape), dtype=np.float32)
        self._ancestors, self._times = Ancestors[Singles](), Ancestors[float]()

    def bound(self, node: Candidates) -> Bounded | None:
        """Return None if no design is below the cutoff."""
        node = node._replace(floors=node.floors._replace(time=self._time_floor(node)))
        legs, by_count = self.legs.among(node.positions), node.floors.by_count(np.zeros(node.most))
        if by_count.min() == np.inf:
            return None
        start = self._latest.take(node.positions, axis=2)
        if (found := self._ancestors.nearest(node.positions, node.is_open)) is not None:
            start = found[0].take(found[1], axis=2)
        pairs = self.pairs.origin, self.pairs.destination
        lagrangian = Lagrangian(legs, pairs, node.is_open, by_count, self.limit, self.pace)
        if self.capacity is None:
            relaxed, often = lagrangian.maximise(start, node.cutoff(), node.deadline)
            opening = relaxed.opening
        else:
            lagrangian.legs = replace(legs, visit=legs.visit + self.toll * self.share)
            relaxed = lagrangian.at(start)
            first, _ = self._with_capacity(self.capacity, node, legs, relaxed)
            if first.best()[0] >= node.cutoff():
                return None
            # These floors hold for the first multipliers only. They just steer the search for better ones.
            lagrangian.by_count = first.by_count + (first.base - relaxed.opening.base)
            relaxed, often = lagrangian.maximise(start, node.cutoff(), node.deadline)
            last, toll = self._with_capacity(self.capacity, node, legs, relaxed)
            opening = max(first, last, key=lambda each: each.best()[0])
            self.toll += 0.5 * (toll - self.toll)
        # Where most of the gap is out of the multipliers' reach, only short steps gain anything.
        self.pace = float(np.clip(2 * lagrangian.pace, *PACES))
        multipliers = relaxed.multipliers.clip(max=1e30).astype(np.float32)
        self._latest[: len(multipliers), :, node.positions] = multipliers
        if not node.is_open.all():
            self._ancestors.put(node.positions, node.is_open, multipliers, multipliers.nbytes)
        return Bounded(opening.best()[0], opening, often)

    def _time_floor(self, node: Candidates) -> float:
        floor, place = node.floors.time, (node.positions, node.is_open)
        if self.far_pairs is not None and floor < np.inf:
            own = self.far_pairs.floor(
                *place, node.most, node.floors.soonest, node.cutoff() - node.inherited, node.deadline
            )
            floor = max(floor, own, (self._times.nearest(*place) or (0.0,))[0])
            self._times.put(*place, floor, 0)
        return floor

    def _with_capacity(
        self, capacity: Capacity, node: Candidates, legs: Legs, relaxed: Relaxed
    ) -> tuple[Opening, float]:
        """Take the toll off again, and add the floors at these multipliers. Return the toll that they set."""
        values = tolls.by_visits(legs, relaxed.multipliers)
        least = values.min(axis=1, keepdims=True)
        values -= least
        tolled = (values + self.toll * np.outer(self.share, range(3))).min(axis=1).sum()
        supply, _ = capacity.supply(node.positions, node.is_open, node.most)
        floors, toll = capacity.floors(supply, self.captive, tolls.paid(self.pairs, values, capacity.tolls))
        base = relaxed.opening.base - tolled * (1 + 1e-12)
        opening = relaxed.opening._replace(base=base, by_count=node.floors.by_count(floors))
        return opening, float(toll[max(opening.best()[1].sum(), 1) - 1])
