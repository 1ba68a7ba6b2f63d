"""What each route costs and takes, for every served pair, over one list of hubs."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Leg
from bmtd.core.topology import Topology
from bmtd.formulation.congestion import hub_hold_time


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
        """(pair, route): the expected cost of transport, emission, sorting and, if direct, the link."""
        costs = self.problem.settings.costs
        cost = costs.transport * self._priced_length() + costs.emission_price * self.emission
        cost += costs.sorting * np.outer(self._mean_demand, self.through.sum(axis=1))
        cost[:, 0] += self.problem.direct_link_cost[self.problem.pairs]
        return cost

    @cached_property
    def emission(self) -> Floats:
        """(pair, route), expected."""
        return self.problem.settings.costs.emission_rate * self._mean_demand[:, None] * self._length

    @cached_property
    def hours(self) -> Floats:
        """(scenario, pair, route): travel and handling time; −inf where the pair has no demand."""
        hours = _add_legs(*self._by_leg(self.problem.scenarios.travel))
        hours += self.problem.settings.times.handling * np.where(self.first < 0, 1, 2)
        hours[self.problem.pair_demand.T == 0] = -np.inf
        return hours

    @cached_property
    def longest_arrival(self) -> float:
        """No design arrives later: three slowest legs, and the two worst hubs each holding all demand."""
        problem = self.problem
        total = problem.pair_demand.sum(axis=0)
        holds = sorted(
            hub_hold_time(problem, hub, (total / problem.scenarios.reliability[:, hub]).max() / levels[0])
            for hub in self.hubs
            if (levels := problem.levels[hub])
        )
        on_the_way = 3 * problem.scenarios.travel.max() + 2 * problem.settings.times.handling
        return float(on_the_way + sum(holds[-2:]))

    def allowed(self, topology: Topology) -> Bools:
        """Return (pair, route): what the topology and the required and forbidden direct links permit."""
        problem = self.problem
        allowed = np.empty((len(problem.pairs[0]), len(self.first)), dtype=bool)
        allowed[:, 0] = topology.allows_direct & ~problem.forbidden_direct[problem.pairs]
        allowed[:, 1:] = topology.has_hubs & ~problem.forced_direct[problem.pairs][:, None]
        return allowed

    def capacity_cost(self, hub_position: int) -> Floats:
        """Return the expected cost of each of a hub's levels."""
        problem, hub = self.problem, self.hubs[hub_position]
        costs = problem.settings.costs
        share = problem.scenarios.reliability[:, hub].mean() if costs.capacity_basis == "effective" else 1.0
        return costs.capacity * share * np.array(problem.levels[hub], dtype=np.float64)

    def design(self, topology: Topology, choice: Ints, capacity: Mapping[int, float | None]) -> Design:
        """Return the design with route `choice[p]` for each pair. `capacity` is by node index."""
        problem = self.problem
        nodes = np.append(self._nodes, DIRECT)  # position −1 stays DIRECT
        first, last = np.full((2, *problem.served.shape), NO_ROUTE, dtype=np.int64)
        first[problem.pairs], last[problem.pairs] = nodes[self.first[choice]], nodes[self.last[choice]]
        return Design(topology, problem.network.nodes, dict(capacity), first, last)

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

    @cached_property
    def _mean_demand(self) -> Floats:
        return self.problem.pair_demand.mean(axis=1)

    @cached_property
    def _length(self) -> Floats:
        return _add_legs(*self._leg_lengths())

    def _by_leg(self, arcs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Gather (..., node, node) for the direct, collection, transfer and distribution legs."""
        (origins, destinations), hubs = self.problem.pairs, self._nodes
        return (
            arcs[..., origins, destinations],  # (..., pair)
            arcs[..., origins[:, None], hubs],  # (..., pair, first hub)
            arcs[..., None, hubs[:, None], hubs],  # (..., 1, first hub, last hub)
            arcs[..., hubs, destinations[:, None]],  # (..., pair, last hub)
        )

    def _leg_lengths(self) -> tuple[Floats, Floats, Floats, Floats]:
        costs = self.problem.settings.costs
        direct, inward, between, outward = self._by_leg(self.problem.network.distances)
        return direct, costs.collection * inward, costs.transfer * between, costs.distribution * outward

    def _priced_length(self) -> Floats:
        """Return (pair, route): the mean of multiplier · demand · length."""
        multiplier = self.problem.scenarios.cost
        share = self.problem.pair_demand / len(multiplier)
        if multiplier.ndim == 1:
            return (share @ multiplier)[:, None] * self._length
        (origins, destinations), hubs = self.problem.pairs, self._nodes
        direct, inward, between, outward = self._leg_lengths()
        spoke, link = multiplier[:, Leg.SPOKE], multiplier[:, Leg.HUB_LINK]
        return _add_legs(
            direct * np.einsum("pb,bp->p", share, multiplier[:, Leg.DIRECT, origins, destinations]),
            inward * np.einsum("pb,bpk->pk", share, spoke[:, origins[:, None], hubs]),
            between * np.tensordot(share, link[:, hubs[:, None], hubs], axes=1),
            outward * np.einsum("pb,bpk->pk", share, spoke[:, hubs, destinations[:, None]]),
        )


def _add_legs(direct: Floats, inward: Floats, between: Floats, outward: Floats) -> Floats:
    """Return (..., pair, route), filled one first hub at a time so that no second copy is held."""
    count = inward.shape[-1]
    total = np.empty((*direct.shape, 1 + count * count))
    total[..., 0] = direct
    for first in range(count):
        routes = slice(1 + first * count, 1 + (first + 1) * count)
        total[..., routes] = inward[..., first, None] + between[..., first, :] + outward
    return total
