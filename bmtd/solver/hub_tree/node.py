"""A family of hub sets that is still to be searched."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology


@dataclass(frozen=True)
class HubNode:
    """The designs that open all of `opened`, any of `undecided`, and at least one hub.

    Hubs are given by their position among the candidates.
    """

    bound: float
    topology: Topology
    opened: tuple[int, ...]
    undecided: tuple[int, ...]
    warm: NDArray[Any] | None = None  # the parent's multipliers, over opened + undecided

    @classmethod
    def root(cls, problem: Problem, topology: Topology) -> "HubNode":
        hubs = list(enumerate(problem.network.candidates))
        opened = tuple(position for position, hub in hubs if hub in problem.forced_open)
        decided = problem.forced_open | problem.forced_closed
        return cls(-np.inf, topology, opened, tuple(position for position, hub in hubs if hub not in decided))
