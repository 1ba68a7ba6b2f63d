"""A design's figures on one sample of scenarios, with confidence intervals."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_failures, threshold

Row = dict[str, Any]
Interval = tuple[float, float]
_NONE = (math.nan, math.nan)


def value_at_risk(problem: Problem, evaluation: Evaluation) -> float:
    """Return the arrival time at which the Rockafellar–Uryasev formula takes its minimum."""
    return float(np.quantile(evaluation.arrival, problem.settings.risk.alpha, method="inverted_cdf"))


def score_terms(problem: Problem, evaluation: Evaluation, cut: float | None = None) -> Floats:
    """Return (scenario,) terms whose mean is the score; with the tail cut elsewhere, at least the score."""
    slope = problem.rate("cvar")[1]
    return evaluation.loss + slope * (_tail_terms(problem, evaluation, cut) - evaluation.arrival)


def mean_interval(values: Floats, confidence: float) -> Interval:
    """Return Student's interval for a mean."""
    if len(values) < 2:
        return _NONE
    margin = stdtrit(len(values) - 1, (1 + confidence) / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - margin), float(values.mean() + margin)


def share_interval(share: float, count: int, confidence: float) -> Interval:
    """Return the Clopper–Pearson interval, which also holds at shares of 0 and 1."""
    hits, tail = round(share * count), (1 - confidence) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1.0
    return float(low), float(high)


def quantile_interval(values: Floats, level: float, confidence: float) -> Interval:
    """Return the order statistics around a quantile, or nothing where the sample is too small for them."""
    count = len(values)
    margin = ndtri((1 + confidence) / 2) * math.sqrt(count * level * (1 - level))
    low, high = math.floor(count * level - margin) - 1, math.ceil(count * level + margin)
    if low < 0 or high >= count:
        return _NONE
    ordered = np.sort(values)
    return float(ordered[low]), float(ordered[high])


def metric_rows(problem: Problem, evaluation: Evaluation, confidence: float | None) -> Iterator[Row]:
    """Yield each metric, with an interval unless `confidence` is None."""
    metrics, count, level = evaluation.metrics, len(problem.scenarios), confidence or 0.5
    longest_hold = evaluation.hold.max(axis=1, initial=0.0)
    values = {"score": evaluation.score, **vars(metrics)}
    values |= {"p95_cost": np.quantile(evaluation.cost, 0.95), "mean_hold": longest_hold.mean()}
    intervals = {
        "score": mean_interval(score_terms(problem, evaluation), level),
        "expected_cost": mean_interval(evaluation.cost, level),
        "p95_cost": quantile_interval(evaluation.cost, 0.95, level),
        "mean_arrival": mean_interval(evaluation.arrival, level),
        "p95_arrival": quantile_interval(evaluation.arrival, 0.95, level),
        "cvar_arrival": mean_interval(_tail_terms(problem, evaluation), level),
        "mean_hold": mean_interval(longest_hold, level),
        "emission": mean_interval(evaluation.emission, level),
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
    low, high = mean_interval(saved, confidence) if confidence else _NONE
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
    risk, count, level = problem.settings.risk, len(problem.scenarios), confidence or 0.5

    def row(limit: str, hub: str | None, value: float, interval: Interval, met: bool) -> Row:
        required = getattr(risk, limit)
        low, high = interval if confidence else _NONE
        verdict = "failed" if not met else "doubtful" if low < required < high else "met"
        figures = {"required": required, "value": value, "low": low, "high": high}
        return {"limit": limit, "hub": hub, **figures, "verdict": verdict}

    def chance(limit: str, hub: str | None, hours: Floats, most: float | None) -> Iterator[Row]:
        if (required := getattr(risk, limit)) is not None:
            failures = int((hours > threshold(most)).sum())
            share, met = 1 - failures / count, failures <= allowed_failures(required, count)
            yield row(limit, hub, share, share_interval(share, count, level), met)

    yield from chance("min_service_reliability", None, evaluation.arrival, risk.service_target)
    for hub, hold in zip(evaluation.design.hubs, evaluation.hold.T, strict=True):
        yield from chance("min_hold_reliability", hub, hold, risk.hold_limit)
    for limit, value, terms in (
        ("max_cvar", evaluation.metrics.cvar_arrival, _tail_terms(problem, evaluation)),
        ("max_cost", evaluation.metrics.expected_cost, evaluation.cost),
    ):
        if (most := getattr(risk, limit)) is not None:
            yield row(limit, None, value, mean_interval(terms, level), value <= threshold(most))
    if (least := risk.min_on_time_share) is not None and (
        share := evaluation.metrics.on_time_share
    ) is not None:
        interval = _on_time_interval(problem, evaluation, level)
        yield row("min_on_time_share", None, share, interval, threshold(share) >= least)


def _on_time_interval(problem: Problem, evaluation: Evaluation, confidence: float) -> Interval:
    """The share is a ratio of two means over the days, so its interval comes from the delta method."""
    share, late, demand = (
        evaluation.metrics.on_time_share,
        evaluation.late_parcels,
        problem.pair_demand.sum(axis=0),
    )
    assert share is not None and late is not None
    low, high = np.clip(
        mean_interval(share + ((1 - share) * demand - late) / (demand.mean() or 1.0), confidence), 0, 1
    )
    return float(low), float(high)


def _tail_terms(problem: Problem, evaluation: Evaluation, cut: float | None = None) -> Floats:
    cut = value_at_risk(problem, evaluation) if cut is None else cut
    return cut + np.maximum(evaluation.arrival - cut, 0.0) / (1 - problem.settings.risk.alpha)
