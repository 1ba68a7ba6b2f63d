"""Scenarios under stress: more demand on every day, and slow routes on some."""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.scenarios import Scenarios


@dataclass(frozen=True, kw_only=True)
class Stress:
    """How much worse the days get. The first two defaults are the paper's."""

    amplification: float = 1.22  # multiplies all demand
    disruption: float = 0.26  # the chance that a day's routes are disrupted
    slowdown: float = 1.25  # multiplies every travel time of such a day

    def __post_init__(self) -> None:
        for field in fields(self):
            if getattr(self, field.name) is None:
                object.__setattr__(self, field.name, field.default)
        if not 0 < self.amplification < math.inf:
            raise InputError(f"amplification must be a number above 0, found {self.amplification}.")
        if not 0 <= self.disruption <= 1:
            raise InputError(f"disruption must be a chance from 0 to 1, found {self.disruption}.")
        if not 1 <= self.slowdown < math.inf:
            raise InputError(f"slowdown must be a number from 1 up, found {self.slowdown}.")

    def apply(self, scenarios: Scenarios, seed: int) -> Scenarios:
        """Return the same days under this stress."""
        disrupted = np.random.default_rng(seed).random(len(scenarios)) < self.disruption
        slower = np.where(disrupted, self.slowdown, 1.0)[:, None, None]
        return replace(
            scenarios, demand=scenarios.demand * self.amplification, travel=scenarios.travel * slower
        )
