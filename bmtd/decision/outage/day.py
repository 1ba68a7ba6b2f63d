"""What a design costs on a day when one hub is down, for any routing of the pairs that passed it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.design import DIRECT, Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.lanes import Traffic
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold


@dataclass(frozen=True, eq=False)
class Day:
    """One routing of an outage."""

    choice: Ints  # (displaced pair,): its place in `Outage.routes`
    evaluation: Evaluation  # of the routes alone, without any vehicles
    extra_cost: float  # expected, over an ordinary day's
    shortfall: float  # of the on-time share, below `min_on_time_share`

    @property
    def on_time_share(self) -> float | None:
        return self.evaluation.metrics.on_time_share

    @property
    def rank(self) -> tuple[float, float]:
        """The fallback is the routing of the lowest rank."""
        return round(self.shortfall, 12), self.extra_cost


class Outage:
    """A design with one hub down. Its hubs, links and scheduled vehicles are paid as on any day."""

    def __init__(self, problem: Problem, usual: Evaluation, hub: int) -> None:
        self.problem, self.usual, self.hub = problem, usual, hub
        design, transport = usual.design, problem.settings.costs.transport
        self.without_vehicles = replace(problem, constraints=None).changed(
            vehicles=None, costs={"transport": transport}
        )
        passed = (design.first[problem.pairs] == hub) | (design.last[problem.pairs] == hub)
        self.displaced: Ints = np.flatnonzero(passed)  # in `problem.pairs`
        others = product(sorted(design.capacity.keys() - {hub}), repeat=2)
        self.routes: Ints = np.array([(DIRECT, DIRECT), *others])  # (route, first and last hub)
        self._usual_cost = self._cost(evaluate(self.without_vehicles, design.unscheduled()))

    @cached_property
    def direct(self) -> Day:
        """Every displaced pair goes direct."""
        return self.day(np.zeros_like(self.displaced))

    def rerouted(self, choice: Ints | int) -> Design:
        design = self.usual.design
        first, last = design.first.copy(), design.last.copy()
        ends = tuple(end[self.displaced] for end in self.problem.pairs)
        first[ends], last[ends] = self.routes[choice].T
        return replace(design, first=first, last=last, fleet=None)

    def day(self, choice: Ints) -> Day:
        found = evaluate(self.without_vehicles, self.rerouted(choice))
        required = self.problem.settings.risk.min_on_time_share
        shortfall = max(required - threshold(found.metrics.on_time_share), 0.0) if required else 0.0
        return Day(choice, found, self._cost(found) - self._usual_cost, shortfall)

    def _cost(self, routed: Evaluation) -> float:
        """Return the expected cost but for the scheduled vehicles and their empty runs, which stay."""
        problem, usual, design = self.problem, self.usual.design, routed.design
        cost = routed.metrics.expected_cost + problem.spoke_cost[usual.spokes & ~design.spokes].sum()
        cost += problem.hub_link_cost[usual.hub_links & ~design.hub_links].sum()
        if problem.settings.vehicles is not None:
            assert usual.fleet is not None
            traffic = Traffic.of(problem, design)
            cost += traffic.costs(usual.fleet[traffic.arcs])[1].sum(axis=0) @ problem.scenarios.weights
        return float(cost)
