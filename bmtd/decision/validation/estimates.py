"""A design's figures on one sample of scenarios, with confidence intervals.

Scenarios with probabilities count as a weighted sample, of Kish's effective size.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from bmtd.core.arrays import Bools, Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_share, threshold
from bmtd.core.statistics import quantile

Row = dict[str, Any]
Interval = tuple[float, float]
_NONE = (math.nan, math.nan)


def value_at_risk(problem: Problem, evaluation: Evaluation) -> float:
    """Return the arrival time at which the Rockafellar–Uryasev formula takes its minimum."""
    return quantile(evaluation.arrival, problem.settings.risk.alpha, problem.scenarios.weights)


def score_terms(problem: Problem, evaluation: Evaluation, cut: float | None = None) -> Floats:
    """Return (scenario,) terms whose mean is the score; with the tail cut elsewhere, at least the score.

    An extra score is no mean over scenarios, and is not in them.
    """
    slope = problem.rate("cvar")[1]
    return evaluation.loss + slope * (_tail_terms(problem, evaluation, cut) - evaluation.arrival)


def effective_size(count: int, probability: Floats | None) -> float:
    return count if probability is None else float(1 / (probability @ probability))


def mean_interval(values: Floats, confidence: float, probability: Floats | None = None) -> Interval:
    """Return Student's interval for a mean."""
    if (count := effective_size(len(values), probability)) < 2:
        return _NONE
    mean = np.average(values, weights=probability)
    errors = (values - mean) * (1 / count if probability is None else probability)
    margin = stdtrit(count - 1, (1 + confidence) / 2) * math.sqrt(errors @ errors * count / (count - 1))
    return float(mean - margin), float(mean + margin)


def share_interval(share: float, count: float, confidence: float) -> Interval:
    """Return the Clopper–Pearson interval, which also holds at shares of 0 and 1."""
    hits, tail = round(share * count, 6), (1 - confidence) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - tail) if hits < count - 1e-5 else 1.0
    return float(low), float(high)


def quantile_interval(
    values: Floats, level: float, confidence: float, probability: Floats | None = None
) -> Interval:
    """Return the order statistics around a quantile, or nothing where the sample is too small for them."""
    count = effective_size(len(values), probability)
    margin = ndtri((1 + confidence) / 2) * math.sqrt(count * level * (1 - level))
    low, high = math.floor(count * level - margin) - 1, math.ceil(count * level + margin)
    if low < 0 or high >= count:
        return _NONE
    if probability is not None:
        return quantile(values, (low + 1) / count, probability), quantile(
            values, min((high + 1) / count, 1), probability
        )
    ordered = np.sort(values)
    return float(ordered[low]), float(ordered[high])


def metric_rows(problem: Problem, evaluation: Evaluation, confidence: float | None) -> Iterator[Row]:
    """Yield each metric, with an interval unless `confidence` is None."""
    metrics, probability, level = evaluation.metrics, problem.scenarios.probability, confidence or 0.5
    count, longest_hold = (
        effective_size(len(problem.scenarios), probability),
        evaluation.hold.max(axis=1, initial=0.0),
    )
    values = {
        "score": evaluation.score,
        **vars(metrics),
        "p95_cost": quantile(evaluation.cost, 0.95, probability),
    }
    values["mean_hold"] = problem.scenarios.average(longest_hold)
    of_mean = partial(mean_interval, confidence=level, probability=probability)
    intervals = {
        "score": _NONE if problem.has_extra_score else of_mean(score_terms(problem, evaluation)),
        "expected_cost": of_mean(evaluation.cost),
        "p95_cost": quantile_interval(evaluation.cost, 0.95, level, probability),
        "mean_arrival": of_mean(evaluation.arrival),
        "p95_arrival": quantile_interval(evaluation.arrival, 0.95, level, probability),
        "cvar_arrival": of_mean(_tail_terms(problem, evaluation)),
        "mean_hold": of_mean(longest_hold),
        "emission": of_mean(evaluation.emission),
        "service_reliability": share_interval(metrics.service_reliability, count, level),
        "hold_reliability": share_interval(metrics.hold_reliability, count, level),
    }
    if problem.settings.has_promises:
        intervals["on_time_share"] = _on_time_interval(problem, evaluation, level)
    for metric, interval in intervals.items():
        low, high = interval if confidence else _NONE
        yield {"metric": metric, "value": float(values[metric]), "low": low, "high": high}


def gain_row(problem: Problem, ours: Evaluation, rival: Evaluation, confidence: float | None) -> Row:
    """Return what the design gains over a rival. Both meet the same days, so the interval is a paired one."""

    def rise(metric: str) -> float:
        base = getattr(rival.metrics, metric)
        return 100 * (getattr(ours.metrics, metric) - base) / base if base else math.nan

    saved = score_terms(problem, rival) - score_terms(problem, ours)
    low, high = _NONE
    if confidence and not problem.has_extra_score:
        low, high = mean_interval(saved, confidence, problem.scenarios.probability)
    return {
        "cost_premium_percent": rise("expected_cost"),
        "cvar_reduction_percent": 0.0 - rise("cvar_arrival"),
        "p95_reduction_percent": 0.0 - rise("p95_arrival"),
        "service_gain_points": 100 * (ours.metrics.service_reliability - rival.metrics.service_reliability),
        "hold_gain_points": 100 * (ours.metrics.hold_reliability - rival.metrics.hold_reliability),
        "score_gain": rival.score - ours.score,
        "score_gain_low": low,
        "score_gain_high": high,
    }


def limit_rows(problem: Problem, evaluation: Evaluation, confidence: float | None) -> Iterator[Row]:
    """Yield each limit of the instance: failed, met, or doubtful where it is met but not by the interval."""
    risk, scenarios, level = problem.settings.risk, problem.scenarios, confidence or 0.5

    def row(
        limit: str, required: float, value: float, interval: Interval, met: bool, hub: str | None = None
    ) -> Row:
        low, high = interval if confidence else _NONE
        verdict = "failed" if not met else "doubtful" if low < required < high else "met"
        figures = {"required": required, "value": value, "low": low, "high": high}
        return {"limit": limit, "hub": hub, **figures, "verdict": verdict}

    def chance(limit: str, required: float | None, fails: Bools, hub: str | None = None) -> Iterator[Row]:
        if required:
            failing = float(scenarios.average(fails))
            interval = share_interval(
                1 - failing, effective_size(len(scenarios), scenarios.probability), level
            )
            yield row(
                limit, required, 1 - failing, interval, failing <= allowed_share(required, scenarios), hub
            )

    yield from chance("min_service_reliability", risk.min_service_reliability, evaluation.late)
    for hub, over in zip(sorted(evaluation.design.capacity), evaluation.over.T, strict=True):
        yield from chance(
            "min_hold_reliability", problem.min_hold_reliability[hub], over, problem.network.nodes[hub]
        )
    for limit, value, terms in (
        ("max_cvar", evaluation.metrics.cvar_arrival, _tail_terms(problem, evaluation)),
        ("max_cost", evaluation.metrics.expected_cost, evaluation.cost),
    ):
        if (most := getattr(risk, limit)) is not None:
            yield row(
                limit,
                most,
                value,
                mean_interval(terms, level, scenarios.probability),
                value <= threshold(most),
            )
    if (least := risk.min_on_time_share) is not None and (
        share := evaluation.metrics.on_time_share
    ) is not None:
        interval = _on_time_interval(problem, evaluation, level)
        yield row("min_on_time_share", least, share, interval, threshold(share) >= least)


def _on_time_interval(problem: Problem, evaluation: Evaluation, confidence: float) -> Interval:
    """The share is a ratio of two means over the days, so its interval comes from the delta method."""
    share, late, demand = (
        evaluation.metrics.on_time_share,
        evaluation.late_parcels,
        problem.pair_demand.sum(axis=0),
    )
    assert share is not None and late is not None
    terms = share + ((1 - share) * demand - late) / (problem.scenarios.average(demand) or 1.0)
    low, high = np.clip(mean_interval(terms, confidence, problem.scenarios.probability), 0, 1)
    return float(low), float(high)


def _tail_terms(problem: Problem, evaluation: Evaluation, cut: float | None = None) -> Floats:
    cut = value_at_risk(problem, evaluation) if cut is None else cut
    return cut + np.maximum(evaluation.arrival - cut, 0.0) / (1 - problem.settings.risk.alpha)
