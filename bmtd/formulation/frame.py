"""The empty model that the blocks fill, and what they share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.core import ConcreteModel, RangeSet, Set

from bmtd.core.arrays import Bools
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation import objective
from bmtd.formulation.algebra import Cost, Model, Variables
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.size import TANGENTS
from bmtd.formulation.terms import arrival, chance, congestion, cvar

# The components that come into being when they are first used, each with its block.
_ON_DEMAND: dict[str, Callable[[Model], None]] = {
    "hub_load": congestion.add_load,
    "hold": congestion.add_hold,
    "latest_arrival": arrival.add_arrival,
    "cvar": cvar.add_cvar,
    "late": chance.add_late,
    "cost": objective.add_scenario_cost,
    "probability": objective.add_probability,
}
_OF_THE_WHOLE: dict[str, Callable[[Model], None]] = {
    "through": congestion.add_through,
    "utilisation": congestion.add_utilisation,
    "wait": arrival.add_waits,
}


def _carry_on() -> None:
    """The checkpoint of a build that is never given up."""


@dataclass(eq=False)
class Frame:
    """What a model is about. It travels with the model, as `model.frame`.

    Components are indexed by name. `variables` holds the same variables by position, which is quicker.
    """

    table: RouteTable
    topology: Topology
    allowed: Bools  # (pair, route): the routes that get a variable
    whole: bool = True  # else all the table's hubs are open, and the big-M rows are left to the solver's cuts
    tangents: int = TANGENTS  # of the whole model at first, for each hub and scenario
    every_link: bool = False  # for a user's constraints: every link has a variable, 1 just where it is used
    checkpoint: Callable[[], None] = _carry_on  # called often while building; it may raise to give up
    variables: dict[str, Variables] = field(default_factory=dict)
    exists: dict[str, Bools] = field(default_factory=dict)  # where `variables` has one
    costs: list[Cost] = field(default_factory=list)  # the terms of `expected_cost`
    tangent_points: set[tuple[int, str, float]] = field(default_factory=set)  # scenario, hub, utilisation
    score: Any = None  # the objective as it was built, to tell whether it has been replaced

    @property
    def problem(self) -> Problem:
        return self.table.problem

    @property
    def nodes(self) -> tuple[str, ...]:
        return self.problem.network.nodes

    @cached_property
    def hubs(self) -> list[str]:
        return [self.nodes[hub] for hub in self.table.hubs]

    @cached_property
    def pairs(self) -> list[tuple[str, str]]:
        return [(self.nodes[i], self.nodes[j]) for i, j in zip(*self.problem.pairs, strict=True)]

    def routes(self, pair: int, among: Bools) -> list[Any]:
        """Return the variables of a pair's allowed routes among the marked ones."""
        return self.variables["route"][pair, self.allowed[pair] & among].tolist()


class NetworkModel(ConcreteModel):
    """A model with its index sets and, as yet, nothing else."""

    def __init__(self, frame: Frame | None = None) -> None:
        super().__init__(name=str(frame.topology) if frame else "unknown")
        if frame is not None:
            self.frame = frame
            self.nodes = Set(initialize=frame.nodes, dimen=1)
            self.hubs = Set(initialize=frame.hubs, dimen=1)
            self.pairs = Set(initialize=frame.pairs, dimen=2)
            self.scenarios = RangeSet(0, len(frame.problem.scenarios) - 1)

    def __getattr__(self, name: str) -> Any:
        if name not in _ON_DEMAND and not (name in _OF_THE_WHOLE and self.frame.whole):
            return super().__getattr__(name)
        self.need(name)
        return self.component(name)

    def need(self, *names: str) -> None:
        """Add those of these components that are not there yet."""
        for name in names:
            if self.component(name) is None:
                (_ON_DEMAND | _OF_THE_WHOLE)[name](self)
