"""Futures, equally likely unless each is given a probability."""

from dataclasses import dataclass
from enum import IntEnum, StrEnum
from functools import cached_property
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints, checked, refuse
from bmtd.core.errors import InputError

_SUM_SLACK = 1e-6  # probabilities may miss a sum of 1 by this much, as printed ones do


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
    probability: Floats | None = None  # (scenario,), each above 0; None where all are equal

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
        if self.probability is not None:
            object.__setattr__(self, "probability", _probabilities(self.probability, count))

    @classmethod
    def nominal(cls, demand: Floats, distances: Floats, speed: float) -> "Scenarios":
        """Return scenarios of this demand, (scenario, origin, destination), with nothing else uncertain."""
        count, size, _ = demand.shape
        travel = np.broadcast_to(distances / speed, demand.shape)
        return cls(demand, travel, np.ones((count, size)), np.ones(count))

    def __len__(self) -> int:
        return len(self.demand)

    def take(self, chosen: Ints) -> "Scenarios":
        """Return the chosen scenarios, in that order, with their probabilities in proportion."""
        parts = (self.demand, self.travel, self.reliability, self.cost)
        kept = None if self.probability is None else self.probability[chosen] / self.probability[chosen].sum()
        demand, travel, reliability, cost = (part[chosen] for part in parts)
        return Scenarios(demand, travel, reliability, cost, kept)

    def mean(self) -> "Scenarios":
        """Return the one scenario in which every input is at its mean."""
        parts = (self.demand, self.travel, self.reliability, self.cost)
        demand, travel, reliability, cost = (np.asarray(self.average(part))[None] for part in parts)
        return Scenarios(demand, travel, np.minimum(reliability, 1.0), cost)

    def average(self, values: Any, axis: int = 0) -> Any:
        """Return the expected value of an array that has the scenarios along this axis."""
        if self.probability is None:
            return np.mean(values, axis=axis)
        return np.average(values, axis=axis, weights=self.probability)

    @cached_property
    def weights(self) -> Floats:
        """(scenario,): the probabilities, equal or not."""
        return np.full(len(self), 1 / len(self)) if self.probability is None else self.probability

    @cached_property
    def travel_by_arc(self) -> Floats:
        """Travel hours as (origin, destination, scenario), where whole arcs are quick to gather."""
        return np.ascontiguousarray(self.travel.transpose(1, 2, 0))


def _probabilities(given: Any, count: int) -> Floats | None:
    probability = checked("probability", given, (count,))
    refuse("probability", probability, probability == 0, "must be above 0. Leave that scenario out")
    if abs((total := float(probability.sum())) - 1) > _SUM_SLACK:
        raise InputError(f"probability: the scenarios' probabilities add up to {total:.9g}, not to 1.")
    if np.ptp(probability) == 0:
        return None
    return probability if abs(total - 1) < 1e-12 else probability / total  # the same again keeps every digit
