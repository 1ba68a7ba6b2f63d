"""What each route costs and takes, for every served pair, over one list of hubs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation import terms
from bmtd.formulation.terms.congestion import hub_hold_time


@dataclass(frozen=True, eq=False)
class RouteTable:
    """The routes over h hubs, given as node indices. Pairs are in the order of `problem.pairs`.

    Route 0 is direct. Route 1 + a·h + b has the first hub `hubs[a]` and the last hub `hubs[b]`.
    """

    problem: Problem
    hubs: tuple[int, ...]

    @cached_property
    def first(self) -> Ints:
        """(route,): the first hub's position in `hubs`, or −1 if direct."""
        positions = np.arange(len(self.hubs))
        return np.append(DIRECT, np.repeat(positions, len(positions)))

    @cached_property
    def last(self) -> Ints:
        """(route,): the last hub's position in `hubs`, or −1 if direct."""
        positions = np.arange(len(self.hubs))
        return np.append(DIRECT, np.tile(positions, len(positions)))

    @cached_property
    def through(self) -> Bools:
        """(route, hub): the route passes the hub."""
        positions = np.arange(len(self.hubs))
        return (self.first[:, None] == positions) | (self.last[:, None] == positions)

    @cached_property
    def cost(self) -> Floats:
        """(pair, route): the expected cost of its legs and its visits to hubs, vehicles apart."""
        legs, visit = terms.by_leg(terms.leg_cost, self.problem, self.hubs), terms.visit_cost(self.problem)
        legs.collection[:] += visit[:, None]
        legs.hub_link[:] += visit[:, None, None] * ~np.eye(len(self.hubs), dtype=bool)
        return _add_legs(*legs)

    @cached_property
    def emission(self) -> Floats:
        """(pair, route), expected."""
        return _add_legs(*terms.by_leg(terms.leg_emission, self.problem, self.hubs))

    @cached_property
    def hours(self) -> Floats:
        """(scenario, pair, route): travel and handling time; −inf where the pair has no demand."""
        legs = terms.leg_hours(self.problem, self.hubs)
        direct, inward, between, outward = (np.ascontiguousarray(np.moveaxis(each, -1, 0)) for each in legs)
        origins, destinations = self.problem.pairs
        hours = _add_legs(direct, inward[:, origins], between[:, None], outward[:, destinations])
        hours[terms.load(self.problem).T == 0] = -np.inf
        return hours

    @cached_property
    def lanes(self) -> terms.Lanes:
        """The lanes that these routes can drive. It needs `[vehicles]`."""
        return terms.lanes(self.problem, self.hubs)

    @cached_property
    def route_lanes(self) -> Ints:
        """(pair, route, 3): the lanes that the route drives, as positions in `lanes`, and −1 for the rest."""
        lanes, (origins, destinations) = self.lanes, self.problem.pairs
        driven = np.full((len(origins), len(self.first), 3), -1)
        driven[:, 0, 0] = lanes.direct
        driven[:, 1:, 0] = lanes.collection[origins][:, self.first[1:]]
        driven[:, 1:, 1] = lanes.hub_link.ravel()
        driven[:, 1:, 2] = lanes.distribution[destinations][:, self.last[1:]]
        return driven

    @cached_property
    def longest_arrival(self) -> float:
        """No design arrives later: the slowest legs, and the two worst hubs each holding all demand."""
        problem = self.problem
        total = terms.load(problem).sum(axis=0)
        holds = sorted(
            hub_hold_time(problem, hub, (total / problem.scenarios.reliability[:, hub]).max() / levels[0])
            for hub in self.hubs
            if (levels := problem.levels[hub])
        )
        direct, *by_hubs = (each.max(initial=0.0) for each in terms.leg_hours(problem, self.hubs))
        return float(max(direct, sum(by_hubs) + sum(holds[-2:])))

    def allowed(self, topology: Topology) -> Bools:
        """Return (pair, route): what the topology and the required and forbidden direct links permit."""
        problem = self.problem
        allowed = np.empty((len(problem.pairs[0]), len(self.first)), dtype=bool)
        allowed[:, 0] = topology.allows_direct & ~problem.forbidden_direct[problem.pairs]
        allowed[:, 1:] = topology.has_hubs & ~problem.forced_direct[problem.pairs][:, None]
        return allowed

    def design(self, topology: Topology, choice: Ints, capacity: Mapping[int, float | None]) -> Design:
        """Return the design with route `choice[p]` for each pair. `capacity` is by node index."""
        problem = self.problem
        nodes = np.append(self._nodes, DIRECT)  # position −1 stays DIRECT
        first, last = np.full((2, *problem.served.shape), NO_ROUTE, dtype=np.int64)
        first[problem.pairs], last[problem.pairs] = nodes[self.first[choice]], nodes[self.last[choice]]
        return Design(topology, problem.network.nodes, dict(capacity), first, last)

    def design_at(self, topology: Topology, choice: Ints, level: Ints) -> Design:
        """Return the same for each hub's level by position, where any past the last means the last."""
        levels = (self.problem.levels[hub] or (None,) for hub in self.hubs)
        chosen = [each[min(e, len(each) - 1)] for each, e in zip(levels, level, strict=True)]
        return self.design(topology, choice, dict(zip(self.hubs, chosen, strict=True)))

    def choice(self, design: Design) -> Ints:
        """Return each pair's route in a design whose routes pass only these hubs."""
        position = np.full(self.problem.network.size, -1)
        position[self._nodes] = np.arange(len(self.hubs))
        first, last = design.first[self.problem.pairs], design.last[self.problem.pairs]
        if ((first >= 0) & ((position[first] < 0) | (position[last] < 0))).any():
            raise ValueError("The design passes a hub that is not in the route table.")
        return np.where(first < 0, 0, 1 + position[first] * len(self.hubs) + position[last])

    @cached_property
    def _nodes(self) -> Ints:
        return np.array(self.hubs, dtype=np.int64)


def _add_legs(direct: Floats, inward: Floats, between: Floats, outward: Floats) -> Floats:
    """Return (..., pair, route), filled in place so that no second copy is held."""
    count = inward.shape[-1]
    total = np.empty((*direct.shape, 1 + count * count))
    total[..., 0] = direct
    by_hubs = total[..., 1:].reshape(*direct.shape, count, count)  # a view, as it only splits an axis
    np.add(inward[..., None], between, out=by_hubs)
    by_hubs += outward[..., None, :]
    return total
