"""The evaluator's lanes: what each carries, how many vehicles it should have, and what they cost."""

from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind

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

    def setting(self, name: str) -> Floats:
        """Return (lane,): the `capacity`, `cost` or `spot` of each lane's vehicles."""
        assert self.problem.settings.vehicles is not None
        return np.array(self.problem.settings.vehicles.by_leg(name))[_VEHICLE[self.arcs[0]]]

    def best_counts(self) -> Ints:
        """Return (lane,): the fewest vehicles, and at least one, that make the expected cost least.

        As for the newsvendor, one more vehicle pays while the days with spot hire, weighted by their
        cost multipliers, are more than 1 / `spot` of all days. The best whole number is next to that
        quantile, since the cost is convex.
        """
        counts = np.ones(len(self.parcels), dtype=np.int64)
        loads = self.parcels / self.setting("capacity")[:, None]
        if not (busy := (loads > 1).any(axis=1)).any():
            return counts
        if loads.max() > _MOST_VEHICLES:
            raise InputError(f"vehicles.capacity is too small: a lane would need {loads.max():.3g} vehicles.")
        loads, weight, spot = loads[busy], self._multiplier()[busy], self.setting("spot")[busy]
        order, days = np.argsort(-loads, axis=1), weight.sum(axis=1)
        heavier = np.take_along_axis(weight, order, axis=1).cumsum(axis=1)
        pays = spot[:, None] * heavier > _TIE * days[:, None]  # to cover the load of this rank
        quantile = np.where(pays, np.take_along_axis(loads, order, axis=1), 0.0).max(axis=1)
        fewer = np.maximum(np.floor(quantile), 1)
        saved = spot * (weight * np.clip(loads - fewer[:, None], 0, 1)).sum(axis=1)
        counts[busy] = fewer + (saved > _TIE * days)
        return counts

    def spot_parcels(self, counts: Ints) -> Floats:
        """Return (lane, scenario): the parcels that do not fit into the scheduled vehicles."""
        return np.maximum(self.parcels - (counts * self.setting("capacity"))[:, None], 0.0)

    def costs(self, counts: Ints) -> tuple[Floats, Floats]:
        """Return the cost of the scheduled vehicles and that of spot hire, each as (lane, scenario)."""
        trip = (self.setting("cost") * self.distance)[:, None] * self._multiplier()
        per_parcel = self.setting("spot") / self.setting("capacity")
        return counts[:, None] * trip, per_parcel[:, None] * self.spot_parcels(counts) * trip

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
