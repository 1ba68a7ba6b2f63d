"""A design with its timetable, and its figures as operated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.core.lanes import Traffic
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind, Scenarios
from bmtd.core.settings import LIMIT_SLACK, threshold
from bmtd.decision.timetable.replay import Departures, Replay, replay

CAUSES = ("road", "sorting", "waiting")  # why a parcel is late; the first that applies counts
_QUEUE_POINTS = 97


@dataclass(frozen=True, eq=False)
class Operated:
    """Costs and parcels are expected values of a day. Hours count from the midnight before `ready`."""

    problem: Problem
    design: Design
    departures: Departures

    def on(self, scenarios: Scenarios) -> "Operated":
        """Return the same timetable on other days."""
        return replace(self, problem=self.problem.on(scenarios))

    @cached_property
    def traffic(self) -> Traffic:
        return Traffic.of(self.problem, self.design)

    @cached_property
    def counts(self) -> Ints:
        """(lane,): its scheduled vehicles."""
        return np.array([len(hours) for hours in self.departures], dtype=np.int64)

    @cached_property
    def replayed(self) -> Replay:
        return replay(self.problem, self.design, self.departures)

    @cached_property
    def costs(self) -> dict[str, float]:
        """By component, as in `Evaluation.costs`. Spot hire and late parcels are the replay's."""
        fleet = np.zeros(self.design.lanes.shape, dtype=np.int64)
        fleet[self.traffic.arcs] = self.counts
        spot = self.traffic.setting("spot") @ (self.traffic.trip * self.replayed.hired)
        return evaluate(self.problem, replace(self.design, fleet=fleet)).costs | {
            "spot_hire": float(self._mean(spot)),
            "late_parcel": self.problem.settings.costs.late_parcel * self.late_parcels,
        }

    @property
    def cost(self) -> float:
        return sum(self.costs.values())

    @property
    def parcels(self) -> float:
        return float(self._mean(self.problem.pair_demand.sum(axis=0)))

    @property
    def late_parcels(self) -> float:
        return float(self._mean(self.replayed.late.sum(axis=0)))

    @property
    def spot_vehicles(self) -> float:
        return float(self._mean(self.replayed.hired.sum(axis=0)))

    @property
    def on_time_share(self) -> float | None:
        """None without a promise."""
        return None if self.problem.promise is None else max(1 - self.late_parcels / (self.parcels or 1), 0.0)

    @property
    def standard_error(self) -> float:
        """Of the on-time share, a ratio of two means, where the days are a random sample."""
        late, parcels = self.replayed.late.sum(axis=0), self.problem.pair_demand.sum(axis=0)
        residual = (late - parcels * self.late_parcels / (self.parcels or 1)) / (self.parcels or 1)
        return float(np.linalg.norm(self.problem.scenarios.weights * residual))

    @property
    def keeps_promise(self) -> bool:
        return threshold(self.on_time_share) >= (self.problem.settings.risk.min_on_time_share or 0.0)

    @cached_property
    def misses(self) -> pd.DataFrame:
        """The pairs with late parcels, the most first, and those parcels by `CAUSES`."""
        problem, nodes = self.problem, np.array(self.design.nodes, dtype=object)
        late, road = self._mean(self.replayed.late), late_by_road(problem, self.design)
        unsorted = np.clip(self._mean(self.replayed.unsorted), road, np.maximum(late, road))
        table = pd.DataFrame(
            {
                "origin": nodes[problem.pairs[0]],
                "destination": nodes[problem.pairs[1]],
                "promise": np.nan if problem.promise is None else problem.promise,
                "mean_parcels": self._mean(problem.pair_demand),
                "late_parcels": late,
                **dict(zip(CAUSES, (road, unsorted - road, np.maximum(late - unsorted, 0)), strict=True)),
            }
        )
        table = table[late > LIMIT_SLACK * table["mean_parcels"]]
        return table.sort_values("late_parcels", ascending=False, kind="stable").reset_index(drop=True)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row for each vehicle, by departure. An `arrival` is the mean, a `slow_drive` the 95% quantile."""
        lane = np.repeat(np.arange(len(self.counts)), self.counts)
        kind, origin, destination = (each[lane] for each in self.traffic.arcs)
        departure, loads = np.concatenate([np.zeros(0), *self.departures]), self._mean(self.replayed.loads)
        empty = self.traffic.empty_runs(self.counts)
        fleet, origin, destination = (
            np.append(loaded, np.repeat(each, empty.vehicles))
            for loaded, each in zip((self.traffic.fleet[lane], origin, destination), empty[:3], strict=True)
        )
        travel, none = self.problem.scenarios.travel[:, origin, destination], np.zeros(empty.vehicles.sum())
        drive, size = self._mean(travel.T), self.problem.network.size
        departure = _with_empty_runs(departure, fleet * size + origin, fleet * size + destination, drive)
        names, nodes = [str(each) for each in LegKind], np.array(self.design.nodes, dtype=object)
        weights = self.problem.scenarios.weights
        table = pd.DataFrame(
            {
                "kind": [*(names[each] for each in kind), *["empty"] * len(none)],
                "origin": nodes[origin],
                "destination": nodes[destination],
                "departure": departure,
                "arrival": departure + drive,
                "mean_parcels": np.append(loads, none),
                "fill": np.append(loads / self.traffic.setting("capacity")[lane], none),
                "distance": self.problem.network.distances[origin, destination],
                "slow_drive": np.quantile(travel, 0.95, axis=0, weights=weights, method="inverted_cdf")
                if travel.size
                else drive,
            }
        )
        return table.sort_values("departure", kind="stable").reset_index(drop=True)

    @cached_property
    def queues(self) -> pd.DataFrame:
        """Each `hub`'s unsorted parcels by the `hour`: their `mean`, and the `most` in any scenario."""
        first = self.problem.ready.min()
        hours = np.linspace(first, self.runs["arrival"].to_numpy().max(initial=first + 1), _QUEUE_POINTS)
        queues = replay(self.problem, self.design, self.departures, hours).queues
        return pd.DataFrame(
            {
                "hub": np.repeat(np.array(list(self.design.hubs), dtype=object), len(hours)),
                "hour": np.tile(hours, len(queues)),
                "mean": self._mean(queues).ravel(),
                "most": queues.max(axis=2).ravel(),
            }
        )

    def _mean(self, values: Floats) -> Floats:
        return values @ self.problem.scenarios.weights


def late_by_road(problem: Problem, design: Design) -> Floats:
    """Return (pair,): the expected parcels that driving and handling alone make late."""
    if problem.promise is None:
        return np.zeros(len(problem.pair_demand))
    start, end = design.legs(*problem.pairs)
    handling = problem.handling[problem.pairs[0]] + problem.handling[problem.pairs[1]] * (
        design.first[problem.pairs] >= 0
    )
    hours = sum(problem.scenarios.travel_by_arc[leg] for leg in zip(start, end, strict=True))
    is_late = hours + handling[:, None] > problem.promise[:, None] * (1 + LIMIT_SLACK)
    return (problem.pair_demand * is_late) @ problem.scenarios.weights


def _with_empty_runs(loaded: Floats, origin: Ints, destination: Ints, drive: Floats) -> Floats:
    """Return the departures, with those of the empty runs after them. The last vehicles in are sent on.

    The other arrays cover both. An empty run can follow another, so this repeats until nothing moves.
    """
    departure = np.append(loaded, np.zeros(len(drive) - len(loaded)))
    is_empty, places = np.arange(len(drive)) >= len(loaded), np.unique(origin[len(loaded) :])
    for _ in places:
        before = departure.copy()
        for place in places:
            leaving = is_empty & (origin == place)
            departure[leaving] = np.sort((departure + drive)[destination == place])[-leaving.sum() :]
        if np.array_equal(before, departure):
            break
    return departure
