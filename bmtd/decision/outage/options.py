"""The routes that an outage's pairs may take, with what each adds to costs, loads and lateness."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.breakdown import own_costs
from bmtd.core.evaluator import evaluate, pair_arrivals
from bmtd.core.lanes import Traffic
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK
from bmtd.decision.outage.day import Outage


@dataclass(frozen=True, eq=False)
class Lane:
    """A lane that some options drive."""

    users: Ints  # those options
    room: Floats  # (scenario,): the parcels that still fit into the vehicles which run there anyway
    capacity: float
    price: Floats  # (scenario,): of one more spot vehicle, times the scenario's probability


class Options:
    """Each pair's routes, in one list. A pair that keeps its route has that one, and all start out direct."""

    def __init__(self, outage: Outage) -> None:
        problem, self.outage = outage.problem, outage
        routings = [evaluate(outage.without_vehicles, outage.rerouted(r)) for r in range(len(outage.routes))]
        pairs = [np.arange(len(problem.pair_demand)), *[outage.displaced] * (len(routings) - 1)]
        self.pair: Ints = np.concatenate(pairs)  # (option,): in `problem.pairs`
        self.route: Ints = np.repeat(np.arange(len(pairs)), [len(each) for each in pairs])
        self.is_free: Bools = np.isin(self.pair, outage.displaced)

        def gathered(by_routing: list[np.ndarray]) -> np.ndarray:
            return np.concatenate([values[chosen] for values, chosen in zip(by_routing, pairs, strict=True)])

        self.first: Ints = gathered([each.design.first[problem.pairs] for each in routings])
        self.last: Ints = gathered([each.design.last[problem.pairs] for each in routings])
        hubs = sorted(outage.usual.design.capacity)
        self.passes: Bools = (self.first[:, None] == hubs) | (self.last[:, None] == hubs)  # (option, hub)
        self.demand: Floats = problem.pair_demand[self.pair]  # (option, scenario)
        self.cost: Floats = gathered([own_costs(outage.without_vehicles, each) for each in routings])
        self.slack: Floats = np.full(self.demand.shape, np.inf)  # the hours of hold that keep it on time
        if problem.promise is not None:
            unheld = (replace(each, hold=np.zeros_like(each.hold)) for each in routings)
            arrival = gathered([pair_arrivals(problem, each) for each in unheld])
            self.slack = problem.promise[self.pair, None] * (1 + LIMIT_SLACK) - arrival
        self.lanes: list[Lane] = []  # those that several options share; the others are in `cost`
        for lane in self._lanes():
            if len(lane.users) > 1:
                self.lanes.append(lane)
            else:
                loads = (self.demand[lane.users] - lane.room) / lane.capacity
                self.cost[lane.users] += self.hired(loads) @ lane.price

    @property
    def whole_spot(self) -> bool:
        vehicles = self.outage.problem.settings.vehicles
        return vehicles is not None and vehicles.whole_spot

    def is_late(self, hold: Floats) -> Bools:
        """Return (option, scenario), given each hub's hold time as (scenario, hub)."""
        return self.passes @ hold.T > self.slack

    def new_links(self) -> Iterator[tuple[float, Ints]]:
        """Yield the cost of each spoke and hub link that the design lacks, and the options that need it."""
        problem, design = self.outage.problem, self.outage.usual.design
        origin, destination = (end[self.pair] for end in problem.pairs)
        for costs, built, ends in (
            (problem.spoke_cost, design.spokes, [(origin, self.first), (destination, self.last)]),
            (problem.hub_link_cost, design.hub_links, [(self.first, self.last)]),
        ):
            for node, hub in np.argwhere((costs > 0) & ~built):
                if (used := np.any([(start == node) & (end == hub) for start, end in ends], axis=0)).any():
                    yield costs[node, hub], np.flatnonzero(used)

    def hired(self, loads: Floats) -> Floats:
        """Return the spot vehicles that are paid for, given the vehicle loads beyond a lane's room."""
        vehicles = np.maximum(loads, 0.0)
        return np.ceil(vehicles - LIMIT_SLACK) if self.whole_spot else vehicles

    def _lanes(self) -> Iterator[Lane]:
        problem, fleet = self.outage.problem, self.outage.usual.design.fleet
        if (vehicles := problem.settings.vehicles) is None or fleet is None:
            return
        # Where the displaced pairs go direct, the other lanes carry just those that stay.
        traffic = Traffic.of(problem, self.outage.direct.evaluation.design)
        staying = dict(zip(zip(*traffic.arcs, strict=True), traffic.parcels, strict=True))
        origin, destination = (end[self.pair] for end in problem.pairs)
        starts, ends = (
            (origin, origin, self.first, self.last),
            (destination, self.first, self.last, destination),
        )
        for index, (kind, start, end) in enumerate(zip(LegKind, starts, ends, strict=True)):
            is_direct = kind is LegKind.DIRECT
            driving = np.flatnonzero(self.is_free & (start != end) & ((self.first < 0) == is_direct))
            capacity, cost, spot = (
                vehicles.by_leg(key)[kind.vehicle] for key in ("capacity", "cost", "spot")
            )
            for i, j in np.unique([start[driving], end[driving]], axis=1).T:
                multiplier = problem.scenarios.cost
                multiplier = multiplier if multiplier.ndim == 1 else multiplier[:, kind.vehicle, i, j]
                price = cost * spot * problem.network.distances[i, j] * multiplier * problem.scenarios.weights
                room = np.full(len(price), fleet[index, i, j] * capacity)
                room -= 0.0 if is_direct else staying.get((index, i, j), 0.0)
                if self.whole_spot:  # the last vehicle that is hired anyway has room left
                    room += capacity * np.ceil(np.maximum(-room, 0.0) / capacity - LIMIT_SLACK)
                users = driving[(start[driving] == i) & (end[driving] == j)]
                yield Lane(users, np.maximum(room, 0.0), capacity, price)
