"""The best designs and bounds of all topologies, which pass from one to another where the rules allow."""

import math
import time
from dataclasses import replace

from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules, malformations
from bmtd.core.topology import Topology
from bmtd.solver.incumbent import Incumbent
from bmtd.solver.outcome import Outcome, Request


class Incumbents:
    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, self.started = problem, request, time.monotonic()
        self.tolerance = max(request.tolerance, 1e-10)
        self._each = {topology: Incumbent(topology, self.tolerance) for topology in request.topologies}
        self.topologies = tuple(self._each)
        self.elite = {topology: each.elite for topology, each in self._each.items()}
        self._bounds = dict(request.floors)

    def score(self, topology: Topology) -> float:
        return self.elite[topology][0].score if self.elite[topology] else math.inf

    def bound(self, topology: Topology) -> float:
        """Return the best bound among the topologies that include this one."""
        known = [bound for other, bound in self._bounds.items() if other.includes(topology)]
        return min(max(known, default=-math.inf), self.score(topology))

    def raise_bound(self, topology: Topology, bound: float) -> None:
        self._bounds[topology] = max(bound, self._bounds.get(topology, -math.inf))

    def offer(self, design: Design) -> None:
        """Score a design, and file it under every topology whose rules it obeys."""
        if malformations(self.problem, design):
            return
        evaluation = evaluate(self.problem, design)
        if evaluation.missed_limits:
            return
        for topology, incumbent in self._each.items():
            filed = evaluation.design.under(topology)  # which lists its vehicles
            if incumbent.wants(evaluation) and not broken_rules(self.problem, filed):
                incumbent.accept(replace(evaluation, design=filed, broken_rules=()))

    def outcomes(self) -> dict[Topology, Outcome]:
        """Return the present state, and note it in the traces."""
        for topology, incumbent in self._each.items():
            incumbent.record(self.bound(topology))
        return {topology: incumbent.outcome() for topology, incumbent in self._each.items()}
