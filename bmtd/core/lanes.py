"""The evaluator's lanes: what each carries, how many vehicles it should have, and what they cost."""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.circulation import Arcs, EmptyRuns, cheapest_flow, every_road, fleets, trip_costs
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK, Vehicles

_VEHICLE = np.array([kind.vehicle for kind in LegKind])
_TIE = 1 + 1e-12  # costs this close differ only by rounding
_MOST_VEHICLES = 2.0**52  # above this, floats no longer count


@dataclass(frozen=True, eq=False)
class Traffic:
    """The parcels on a design's lanes. Lanes are in the order of kind, origin and destination."""

    problem: Problem
    arcs: tuple[Ints, Ints, Ints]  # each lane's place in (LegKind, origin, destination)
    parcels: Floats  # (lane, scenario)
    lane: Ints  # (leg,): the lane of each leg that some pair drives
    pair: Ints  # (leg,): that pair

    @classmethod
    def of(cls, problem: Problem, design: Design) -> "Traffic":
        start, end = design.legs(*problem.pairs)
        kind, pair = np.nonzero(start != end)
        shape = (len(LegKind), *design.first.shape)
        place = np.ravel_multi_index((kind, start[kind, pair], end[kind, pair]), shape)
        order = np.argsort(place, kind="stable")
        places, firsts, lane = np.unique(place[order], return_index=True, return_inverse=True)
        parcels = problem.pair_demand[pair[order][firsts]]
        shared = np.diff(firsts, append=len(order))
        for each in np.flatnonzero(shared > 1).tolist():
            sharing = pair[order[firsts[each] : firsts[each] + shared[each]]]
            parcels[each] = problem.pair_demand[sharing].sum(axis=0)
        kinds, origins, destinations = np.unravel_index(places, shape)
        return cls(problem, (kinds, origins, destinations), parcels, lane, pair[order])

    @property
    def distance(self) -> Floats:
        """(lane,)."""
        return self.problem.network.distances[self.arcs[1:]]

    @property
    def vehicles(self) -> Vehicles:
        assert self.problem.settings.vehicles is not None
        return self.problem.settings.vehicles

    @property
    def trip(self) -> Floats:
        """(lane, scenario): the cost of one scheduled vehicle."""
        return (self.setting("cost") * self.distance)[:, None] * self._multiplier()

    @property
    def fleet(self) -> Ints:
        """(lane,): the fleet of its vehicles, as in `fleets`."""
        return fleets(self.problem)[_VEHICLE[self.arcs[0]]]

    def setting(self, name: str) -> Floats:
        """Return (lane,): the `capacity`, `cost` or `spot` of each lane's vehicles."""
        return np.array(self.vehicles.by_leg(name))[_VEHICLE[self.arcs[0]]]

    def best_counts(self) -> Ints:
        """Return (lane,): the vehicles, at least one, that make the expected cost least."""
        loads = self._loads()
        if loads.max(initial=0.0) > _MOST_VEHICLES:
            raise InputError(f"vehicles.capacity is too small: a lane would need {loads.max():.3g} vehicles.")
        return self._circulation(loads) if self.vehicles.empty else self._newsvendor(loads)

    def spot_parcels(self, counts: Ints) -> Floats:
        """Return (lane, scenario): the parcels that do not fit into the scheduled vehicles."""
        return np.maximum(self.parcels - (counts * self.setting("capacity"))[:, None], 0.0)

    def spot_vehicles(self, counts: Ints) -> Floats:
        """Return (lane, scenario): the whole vehicles that those parcels need, however they are paid for."""
        return np.maximum(self._loads(whole=True) - counts[:, None], 0.0)

    def costs(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return the cost of the scheduled vehicles and that of spot hire, each as (lane, scenario)."""
        trip, spot = self.trip, self.setting("spot")
        if self.vehicles.whole_spot:
            return counts[:, None] * trip, spot[:, None] * self.spot_vehicles(counts) * trip
        per_parcel = spot / self.setting("capacity")
        return counts[:, None] * trip, per_parcel[:, None] * self.spot_parcels(counts) * trip

    def empty_runs(self, counts: Ints) -> EmptyRuns:
        """Return the runs that bring the vehicles home at the least cost on the instance's own scenarios."""
        problem, found, fleet = self.problem, [np.zeros((4, 0), dtype=np.int64)], self.fleet
        for each in np.unique(fleet).tolist() if self.vehicles.empty is not None else ():
            costs = trip_costs(problem, each)
            roads = every_road(costs if costs.any() else problem.network.distances)
            runs = cheapest_flow(roads, self._spare(counts * (fleet == each)))
            found.append(np.array([np.full(len(runs), each), *roads[:2], runs])[:, runs > 0])
        fleet, origin, destination, runs = np.hstack(found)
        multiplier = problem.scenarios.cost
        by_road = multiplier if multiplier.ndim == 1 else multiplier[:, fleet, origin, destination].T
        trip = np.array(self.vehicles.by_leg("cost"))[fleet] * problem.network.distances[origin, destination]
        cost = ((self.vehicles.empty or 0.0) * runs * trip)[:, None] * by_road
        return EmptyRuns(fleet, origin, destination, runs, cost)

    def _loads(self, *, whole: bool = False) -> Floats:
        """Return (lane, scenario): the parcels in vehicle loads, rounded up where spot hire is."""
        loads = self.parcels / self.setting("capacity")[:, None]
        return np.ceil(loads - LIMIT_SLACK) if whole or self.vehicles.whole_spot else loads

    def _spare(self, counts: Ints) -> Floats:
        """Return (node,): the vehicles that arrive, less those that leave."""
        leave, arrive = (np.bincount(ends, counts, self.problem.network.size) for ends in self.arcs[1:])
        return (arrive - leave).astype(np.float64)

    def _newsvendor(self, loads: Floats) -> Ints:
        """Return the fewest vehicles that are best for each lane on its own.

        One more vehicle pays while the days with spot hire, weighted by their cost multipliers, are more
        than 1 / `spot` of all days. The best whole number is next to that quantile, since the cost is convex.
        """
        counts = np.ones(len(loads), dtype=np.int64)
        if not (busy := (loads > 1).any(axis=1)).any():
            return counts
        loads, weight, spot = loads[busy], self._multiplier()[busy], self.setting("spot")[busy]
        if (probability := self.problem.scenarios.probability) is not None:
            weight = weight * probability
        order, days = np.argsort(-loads, axis=1), weight.sum(axis=1)
        heavier = np.take_along_axis(weight, order, axis=1).cumsum(axis=1)
        pays = spot[:, None] * heavier > _TIE * days[:, None]  # to cover the load of this rank
        quantile = np.where(pays, np.take_along_axis(loads, order, axis=1), 0.0).max(axis=1)
        fewer = np.maximum(np.floor(quantile), 1)
        saved = spot * (weight * np.clip(loads - fewer[:, None], 0, 1)).sum(axis=1)
        counts[busy] = fewer + (saved > _TIE * days)
        return counts

    def _circulation(self, loads: Floats) -> Ints:
        """Return the vehicles of each fleet's minimum-cost circulation.

        A lane's cost is convex in its vehicles, and linear between the whole numbers next to its loads. Each
        such piece is an arc. A vehicle past the heaviest load would cost no less than an empty run.
        """
        ends = np.sort(np.maximum(np.hstack([0 * loads[:, :1], np.floor(loads), np.ceil(loads)]), 1), axis=1)
        lane, piece = np.nonzero(widths := np.diff(ends, axis=1))
        spared = self.setting("spot")[lane, None] * np.clip(loads[lane] - ends[lane, piece, None], 0, 1)
        slope = (self.trip[lane] * (1 - spared)) @ self.problem.scenarios.weights
        pieces = Arcs(self.arcs[1][lane], self.arcs[2][lane], slope, widths[lane, piece])
        counts, fleet = np.ones(len(loads), dtype=np.int64), self.fleet
        for each in np.unique(fleet[lane]).tolist():
            roads = every_road((self.vehicles.empty or 0.0) * trip_costs(self.problem, each))
            ours = fleet[lane] == each
            arcs = Arcs._make(np.append(one[ours], other) for one, other in zip(pieces, roads, strict=True))
            np.add.at(counts, lane[ours], cheapest_flow(arcs, self._spare(1 * (fleet == each)))[: ours.sum()])
        return counts

    def _multiplier(self) -> Floats:
        """Return (lane, scenario)."""
        multiplier, (kinds, origins, destinations) = self.problem.scenarios.cost, self.arcs
        if multiplier.ndim == 1:
            return np.broadcast_to(multiplier, self.parcels.shape)
        return multiplier[:, _VEHICLE[kinds], origins, destinations].T


def fleet_of(design: Design, traffic: Traffic) -> Ints:
    """Return the design's own `fleet` or, if it has none, the best one on the instance's own scenarios."""
    if design.fleet is not None:
        return design.fleet
    planned = traffic.problem.as_planned
    fleet = np.zeros((len(LegKind), *design.first.shape), dtype=np.int64)
    fleet[traffic.arcs] = (
        traffic if planned is traffic.problem else Traffic.of(planned, design)
    ).best_counts()
    return fleet
