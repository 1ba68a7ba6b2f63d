"""A confidence bound on a design's distance from the true Bayes optimum, by replicated solves.

After Mak, Morton and Wood (1999). Each replication draws its own scenarios and takes, on those same
scenarios and at the instance's fixed scale, the design's score less a lower bound on every design's.
The mean of that difference is at least the true gap:

- The expected sample optimum is at most the true optimum, and the solver's bound is lower still, so a
  solve that stops early widens the bound without voiding it.
- A sample CVaR is too low on average, which would flatter the design. So its tail is cut at a time fixed
  beforehand on other scenarios: the Rockafellar–Uryasev mean at any fixed cut is at least the true CVaR.
- The truly best design may miss a limit on a sample, and the sample optimum would then be too high. So
  the replications drop the limits, which can only lower the optimum.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.decision.money import Money
from bmtd.decision.validation.estimates import Row, mean_interval, score_terms, value_at_risk
from bmtd.decision.validation.result import GapBound
from bmtd.solver.outcome import Outcome

NO_LIMITS: dict[str, Any] = dict.fromkeys(
    ("min_service_reliability", "min_hold_reliability", "max_cvar", "max_cost", "min_on_time_share")
)
TARGET = 0.01  # the relative gap at which more scenarios are no longer advised
_TAIL_SCENARIOS = 10  # the fewest that a tail should rest on


def without_limits(problem: Problem, scenarios: Scenarios) -> Problem:
    """Return the problem that one replication solves."""
    return problem.on(scenarios).replanned().changed(risk=NO_LIMITS)


def replication_row(replica: Problem, outcomes: Sequence[Outcome], fresh: Problem, ours: Evaluation) -> Row:
    """Return one replication's gap. `ours` is the design on `fresh`, which the replica is independent of."""
    cut = value_at_risk(fresh, ours)
    score = float(replica.scenarios.average(score_terms(replica, evaluate(replica, ours.design), cut)))
    bounds = [each.bound for each in outcomes if each.status != "infeasible"]
    bound = min((-math.inf if each is None else each for each in bounds), default=-math.inf)
    row: Row = {"design_score": score, "bound": bound, "gap": score - bound, "same_design": False}
    if found := [each.evaluation for each in outcomes if each.evaluation]:
        best = min(found, key=lambda each: each.score)
        row["best_score"], row["same_design"] = best.score, best.design.key == ours.design.key
        row["winner_fresh_score"] = evaluate(fresh, best.design).score
    return row


def gap_bound(problem: Problem, rows: list[Row], confidence: float) -> GapBound:
    """Return the one-sided bound from these replications, and what it says about the number of scenarios."""
    gaps = np.array([row["gap"] for row in rows])
    # Leaving out only the replications that were too hard would bias the mean.
    if len(gaps) < 2 or not np.isfinite(gaps).all():
        return GapBound("none", "No gap bound: the replications were stopped before they had bounds.")
    bound, estimate = max(mean_interval(gaps, 2 * confidence - 1)[1], 0.0), max(float(gaps.mean()), 0.0)
    limited = any(getattr(problem.settings.risk, limit) is not None for limit in NO_LIMITS)
    measure = "expected cost" if problem.only_cost else "score"
    explanation = (
        f"With {100 * confidence:.4g}% confidence the design's true {measure} is at most "
        f"{_step(problem, bound, '.4g')} above "
        f"the true Bayes optimum ({len(rows)} replications of {len(problem.scenarios):,} scenarios)."
    )
    if limited:
        explanation += (
            " Chance constraints and other limits would void this bound, so the replications leave them"
            " out, and the bound includes the price of meeting them."
        )
    advice, suggested = _advice(problem, rows, bound, limited)
    return GapBound("relaxed" if limited else "valid", explanation, bound, estimate, advice, suggested)


def scenarios_for_tails(problem: Problem) -> int:
    """Return the fewest scenarios at which the CVaR and each chance constraint rest on enough bad days."""
    risk = problem.settings.risk
    levels = [risk.alpha, risk.min_service_reliability or 0.0, *problem.min_hold_reliability.values()]
    return math.ceil(_TAIL_SCENARIOS / (1 - max(level for level in levels if level < 1)) - 1e-9)


def _step(problem: Problem, step: float, layout: str) -> str:
    """Write a difference of scores, as money where only cost counts."""
    money = Money.of(problem)
    return money.daily(money.cost_of_step(step)) if money.only_cost else format(step, layout)


def _advice(problem: Problem, rows: list[Row], bound: float, limited: bool) -> tuple[str, int | None]:
    count, least = len(problem.scenarios), scenarios_for_tails(problem)
    target = TARGET * max(1.0, abs(float(np.mean([row["design_score"] for row in rows]))))
    unclosed = float(np.mean([row.get("best_score", math.inf) - row["bound"] for row in rows]))
    aim = _step(problem, target, ".3g")
    if bound <= target and count >= least:
        return f"B = {count:,} is enough: the bound is within {aim}.", count
    if bound <= target:
        return (
            f"The bound is within {aim}, but the tail rests on few scenarios: use B = {least:,}.",
            least,
        )
    if unclosed > bound / 2:
        return "Most of the bound is the solver's own gap: allow more time before you raise B.", None
    if limited:
        return (
            f"Use at least B = {max(count, least):,}. More scenarios do not lower the price of the limits: "
            "to judge B alone, solve and validate without them.",
            max(count, least),
        )
    wanted = max(count * (bound / target) ** 2, least)
    step = 10 ** max(math.floor(math.log10(wanted)) - 1, 0)
    suggested = math.ceil(wanted / step) * step
    return (
        f"Solve again with about B = {suggested:,} for a bound of {aim}. That assumes a design that "
        "was optimal on its scenarios, and a bound that falls as 1/√B; it often falls faster.",
        suggested,
    )
