"""The designs of one topology that a worker has met."""

import math
from collections.abc import Mapping

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold
from bmtd.solver.search.tolerance import cutoff_for

Hubs = tuple[int, ...]
ELITE = 24  # designs of a hub set that are kept for blending,
ELITE_BYTES = 8e6  # as far as they fit


class Pool:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.score = self.cutoff = math.inf
        self.tolerance = 0.0
        self.tried: dict[Hubs, float] = {}  # the best score on each hub set
        self.screened: set[Hubs] = set()  # those on which some worker has looked for this topology
        self.elite: dict[Hubs, list[tuple[float, Design]]] = {}  # each best first
        self.nearest_miss: tuple[float, Design | None] = math.inf, None
        self._news: dict[Hubs, tuple[float, Design]] = {}

    def offer(self, design: Design | None) -> float:
        """Score a design, and lower the cutoff if it is the best. Return inf unless it is feasible."""
        if design is None or (evaluation := evaluate(self.problem, design)).broken_rules:
            return math.inf
        if evaluation.missed_limits:
            if (miss := _shortfall(self.problem, evaluation)) < self.nearest_miss[0]:
                self.nearest_miss = miss, design
            return math.inf
        score, hubs = evaluation.score, tuple(sorted(design.capacity))
        if score < self.tried.get(hubs, math.inf) or score < self.score:
            self._news[hubs] = score, design
        self.tried[hubs] = min(score, self.tried.get(hubs, math.inf))
        elite = self.elite.setdefault(hubs, [])
        if all(score != other for other, _ in elite):
            elite[:] = sorted([*elite, (score, design)], key=lambda each: each[0])[:ELITE]
        room = ELITE_BYTES / (2 * design.first.nbytes + 1000)
        while len(self.elite) > 1 and sum(map(len, self.elite.values())) > min(room, 400):
            del self.elite[max(self.elite, key=self.tried.__getitem__)]
        self.score = min(self.score, score)
        self.cutoff = min(self.cutoff, cutoff_for(score, self.tolerance))
        return score

    def note_screened(self, scores: Mapping[Hubs, float]) -> None:
        self.screened.update(scores)
        self.tried |= {hubs: min(score, self.tried.get(hubs, math.inf)) for hubs, score in scores.items()}

    def screenings(self) -> dict[Hubs, float]:
        """Return the best score on each hub set that was screened."""
        return {hubs: self.tried[hubs] for hubs in self.screened}

    def news(self) -> tuple[Design, ...]:
        """Return the best few that have improved on their hub sets since the last call."""
        best, self._news = sorted(self._news.values(), key=lambda each: each[0])[:3], {}
        return tuple(design for _, design in best)


def _shortfall(problem: Problem, evaluation: Evaluation) -> float:
    """Return by how much a design misses the limits, as a sum of shares."""
    risk, metrics = problem.settings.risk, evaluation.metrics
    holding = zip(
        sorted(evaluation.design.capacity), problem.scenarios.average(~evaluation.over), strict=True
    )
    misses = (
        (risk.min_service_reliability or 0.0) - metrics.service_reliability,
        max((problem.min_hold_reliability[hub] - share for hub, share in holding), default=0.0),
        (risk.min_on_time_share or 0.0) - (metrics.on_time_share or 0.0),
        1 - threshold(risk.max_cvar) / max(metrics.cvar_arrival, 1e-300),
        1 - threshold(risk.max_cost) / max(metrics.expected_cost, 1e-300),
    )
    return sum(max(miss, 0.0) for miss in misses)
