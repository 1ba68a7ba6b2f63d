"""What the solves of one frontier have found: designs, and bounds that carry over to other solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.settings import LIMIT_SLACK, Weights, threshold
from bmtd.core.topology import Topology
from bmtd.decision.comparison import filed_under
from bmtd.decision.numbers import precise
from bmtd.solver.enumeration import Enumeration, non_dominated
from bmtd.solver.outcome import gap

Group = tuple[Topology, ...]
OTHER = {"cost": "cvar", "cvar": "cost"}


@dataclass(frozen=True, eq=False)
class Entry:
    """A design that is feasible under these topologies."""

    cost: float
    cvar: float
    topologies: frozenset[Topology]
    evaluation: Callable[[], Evaluation]  # a candidate of the enumeration is built only when it is needed


@dataclass(frozen=True)
class Query:
    """Minimise one of "cost" and "cvar", with the other at most `cap`."""

    criterion: str
    cap: float

    def __str__(self) -> str:
        if self.criterion == "cost":
            return "lowest cost" + (f" with CVaR up to {self.cap:.6g} hours" if self.cap < math.inf else "")
        return "lowest CVaR" + (f" at a cost up to {precise(self.cap)}" if self.cap < math.inf else "")


class Archive:
    """The designs and bounds found so far. Threads only ever append to it."""

    def __init__(self, enumeration: Enumeration, topologies: Group) -> None:
        self.problem, self._topologies = enumeration.problem, topologies
        unweighted = self.problem.changed(weights=Weights(cost=1.0, cvar=1.0))
        self._rates = {criterion: unweighted.rate(criterion) for criterion in OTHER}
        self._designs: list[Entry] = []
        self._bounds: list[tuple[Topology, Query, float]] = []
        figures = enumeration.table[["expected_cost", "cvar_arrival"]].to_numpy()
        for topology in Topology:
            rows, wider = (
                enumeration.rows((topology,)),
                frozenset(t for t in Topology if t.includes(topology)),
            )
            for row in rows[non_dominated(figures[rows])]:
                cost, cvar = figures[row].tolist()
                self._designs.append(Entry(cost, cvar, wider, cache(partial(enumeration.evaluation, row))))

    def add_design(self, design: Design) -> None:
        found = evaluate(self.problem, design.unscheduled())
        allowed = frozenset(
            each.design.topology for each in filed_under(self.problem, found, self._topologies)
        )
        metrics = found.metrics
        self._designs.append(Entry(metrics.expected_cost, metrics.cvar_arrival, allowed, lambda: found))

    def add_score_bound(self, topology: Topology, query: Query, bound: float) -> None:
        """Enter the bound of a query's solve, which is on the problem's scale."""
        low, slope = self._rates[query.criterion]
        self._bounds.append((topology, query, low + bound / slope))

    def best(self, topology: Topology, query: Query) -> Entry | None:
        """Return the best known answer; the other criterion decides a tie."""
        own, other = query.criterion, OTHER[query.criterion]
        allowed = [
            each
            for each in self._designs
            if topology in each.topologies and getattr(each, other) <= threshold(query.cap)
        ]
        lowest = threshold(min((getattr(each, own) for each in allowed), default=0.0))
        tied = (each for each in allowed if getattr(each, own) <= lowest)
        return min(tied, key=lambda each: (getattr(each, other), getattr(each, own)), default=None)

    def is_beaten(self, entry: Entry) -> bool:
        """Tell whether a known design of any of the topologies is as good in both criteria, and better."""
        return any(
            each.cost <= threshold(entry.cost)
            and each.cvar <= threshold(entry.cvar)
            and (threshold(each.cost) < entry.cost or threshold(each.cvar) < entry.cvar)
            and not each.topologies.isdisjoint(self._topologies)
            for each in self._designs
        )

    def follow_up(self, topology: Topology, query: Query) -> Query | None:
        """Return the query for the best in the other criterion among the designs that do as well."""
        best = self.best(topology, query)
        return Query(OTHER[query.criterion], getattr(best, query.criterion)) if best else None

    def bound(self, topology: Topology, query: Query) -> float:
        """Return a lower bound on a query's answer, in its own units; inf if it has none."""
        bound = 0.0
        for solved, earlier, value in self._bounds:
            if not solved.includes(topology):
                continue
            if earlier.criterion == query.criterion:
                # More designs and a looser cap can only have made the minimum lower.
                if threshold(earlier.cap) >= query.cap:
                    bound = max(bound, value)
            elif value == math.inf or value > query.cap * (1 + 100 * LIMIT_SLACK):
                # Every design within the earlier cap breaks this one, so the answer lies beyond it.
                bound = max(bound, earlier.cap)
        return bound

    def scaled(self, criterion: str, value: float) -> float:
        """Return a cost or CVaR on the problem's scale, where gaps are measured."""
        low, slope = self._rates[criterion]
        return slope * (value - low)

    def gap(self, topology: Topology, query: Query) -> float:
        """Return how far the best known answer may be from the true one; 0 if it is proven to have none."""
        best, bound = self.best(topology, query), self.bound(topology, query)
        if best is None:
            return 0.0 if bound == math.inf else math.inf
        value = getattr(best, query.criterion)
        return gap(self.scaled(query.criterion, value), self.scaled(query.criterion, min(bound, value)))
