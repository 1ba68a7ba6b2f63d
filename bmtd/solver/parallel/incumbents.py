"""The best designs and bounds of all topologies, which pass from one to another where the rules allow."""

import math
import time
from dataclasses import replace

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules, malformations
from bmtd.core.topology import Topology
from bmtd.solver.outcome import Outcome, Request, TracePoint, status_of

RUNNERS_UP = 8
TRACE_POINTS = 400


class Incumbents:
    def __init__(self, problem: Problem, request: Request) -> None:
        self.problem, self.request, self.started = problem, request, time.monotonic()
        self.tolerance = max(request.tolerance, 1e-10)
        self.topologies = tuple(dict.fromkeys(request.topologies))
        # For each topology, the best design on each of its best few hub sets, best first.
        self.elite: dict[Topology, list[Evaluation]] = {topology: [] for topology in self.topologies}
        self._bounds = dict(request.floors)
        self._settled_at: dict[Topology, float] = {}
        self._trace: dict[Topology, list[TracePoint]] = {topology: [] for topology in self.topologies}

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
        for topology, elite in self.elite.items() if not evaluation.missed_limits else ():
            filed = evaluation.design.under(topology)  # which lists its vehicles
            rivals = [each for each in elite if each.design.capacity.keys() == design.capacity.keys()]
            if all(evaluation.score < each.score for each in rivals) and not broken_rules(
                self.problem, filed
            ):
                elite[:] = [each for each in elite if each not in rivals]
                elite.append(replace(evaluation, design=filed, broken_rules=()))
                elite.sort(key=lambda each: each.score)
                del elite[1 + RUNNERS_UP :]

    def outcomes(self) -> dict[Topology, Outcome]:
        """Return the present state, and note it in the traces."""
        return {topology: self._outcome(topology) for topology in self.topologies}

    def _outcome(self, topology: Topology) -> Outcome:
        elite, trace = self.elite[topology], self._trace[topology]
        now, bound = time.monotonic() - self.started, self.bound(topology)
        score, shown = elite[0].score if elite else None, bound if math.isfinite(bound) else None
        status = status_of(score, bound, self.tolerance)
        if status in ("optimal", "infeasible"):
            self._settled_at.setdefault(topology, now)
        if not trace or (trace[-1].score, trace[-1].bound) != (score, shown):
            trace.append(TracePoint(now, score, shown))
            if len(trace) > TRACE_POINTS:
                del trace[-2:0:-2]
        seconds = self._settled_at.get(topology, now)
        others = tuple(each.design for each in elite[1:])
        return Outcome(topology, status, elite[0] if elite else None, shown, seconds, tuple(trace), others)
