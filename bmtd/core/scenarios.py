"""Equally likely futures."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Floats, Ints, checked, refuse
from bmtd.core.errors import InputError


class Leg(IntEnum):
    """The legs that may have vehicles of their own, in the order of a cost multiplier's second axis."""

    DIRECT = 0
    SPOKE = 1
    HUB_LINK = 2


class LegKind(StrEnum):
    """The kinds of leg, in the order in which a route drives them."""

    DIRECT = "direct"
    COLLECTION = "collection"
    HUB_LINK = "hub_link"
    DISTRIBUTION = "distribution"

    @property
    def vehicle(self) -> Leg:
        """Collection and distribution both take the spoke's vehicles and cost multiplier."""
        return Leg.__members__.get(self.name, Leg.SPOKE)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Demand, travel time, hub reliability and cost in each scenario."""

    demand: Floats  # (scenario, origin, destination), parcels
    travel: Floats  # (scenario, origin, destination), hours
    reliability: Floats  # (scenario, node), in (0, 1]; only the candidate hubs' entries matter
    cost: Floats  # (scenario,) or (scenario, Leg, origin, destination), multiplier

    def __post_init__(self) -> None:
        shape = np.shape(self.demand)
        if len(shape) != 3 or shape[0] == 0 or shape[1] != shape[2]:
            raise InputError(f"demand: expected shape (scenarios, nodes, nodes), found {shape}.")
        count, size, _ = shape
        travel = checked("travel", self.travel, shape)
        travel[:, np.arange(size), np.arange(size)] = 0.0
        reliability = checked("reliability", self.reliability, (count, size))
        refuse("reliability", reliability, (reliability <= 0) | (reliability > 1), "must lie in (0, 1]")
        cost_shape = (count,) if np.ndim(self.cost) <= 1 else (count, len(Leg), size, size)
        object.__setattr__(self, "demand", checked("demand", self.demand, shape))
        object.__setattr__(self, "travel", travel)
        object.__setattr__(self, "reliability", reliability)
        object.__setattr__(self, "cost", checked("cost", self.cost, cost_shape))

    @classmethod
    def nominal(cls, demand: Floats, distances: Floats, speed: float) -> "Scenarios":
        """Return scenarios of this demand, (scenario, origin, destination), with nothing else uncertain."""
        count, size, _ = demand.shape
        travel = np.broadcast_to(distances / speed, demand.shape)
        return cls(demand, travel, np.ones((count, size)), np.ones(count))

    def __len__(self) -> int:
        return len(self.demand)

    def take(self, chosen: Ints) -> "Scenarios":
        """Return the chosen scenarios, in that order."""
        return Scenarios(
            self.demand[chosen], self.travel[chosen], self.reliability[chosen], self.cost[chosen]
        )

    def mean(self) -> "Scenarios":
        """Return the one scenario in which every input is at its mean."""
        parts = (self.demand, self.travel, self.reliability, self.cost)
        return Scenarios(*(part.mean(axis=0, keepdims=True) for part in parts))

    @cached_property
    def travel_by_arc(self) -> Floats:
        """Travel hours as (origin, destination, scenario), where whole arcs are quick to gather."""
        return np.ascontiguousarray(self.travel.transpose(1, 2, 0))
