"""The chances of missing `service_target` and `hold_limit`: their penalties and their limits."""

from typing import Any

import numpy as np

from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_failures, allowed_share, threshold
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    Variables,
    add_rows,
    add_scenario_variables,
    add_variables,
    priced,
    total,
    weighted,
)
from bmtd.formulation.terms.arrival import add_deadlines, can_miss
from bmtd.formulation.terms.congestion import (
    hubs_with_levels,
    passes,
    utilisation_limit,
)
from bmtd.formulation.terms.demand import load, probability


def has_late(problem: Problem) -> bool:
    risk = problem.settings.risk
    counts = problem.settings.weights.late > 0 or risk.min_service_reliability is not None
    return counts and risk.service_target is not None


def has_over(problem: Problem) -> bool:
    return _penalises(problem, "sum") or problem.settings.risk.min_hold_reliability is not None


def has_any_over(problem: Problem) -> bool:
    return _penalises(problem, "any")


def _penalises(problem: Problem, penalty: str) -> bool:
    risk = problem.settings.risk
    return risk.hold_limit is not None and problem.settings.weights.hold > 0 and risk.hold_penalty == penalty


def add_late(model: Model) -> None:
    """late[b] is 1 if any pair with demand in b arrives after service_target."""
    frame = model.frame
    problem, risk = frame.problem, frame.problem.settings.risk
    late = add_scenario_variables(model, "late", within=pyo.Binary)
    model.late_share = pyo.Expression(expr=weighted(probability(problem), late))
    if risk.min_service_reliability is not None:
        model.service_chance = pyo.Constraint(expr=_chance_row(problem, late, risk.min_service_reliability))
    if frame.whole:
        target = np.full(len(frame.pairs), threshold(risk.service_target))
        flags = {(b, p): late[b] for b, p in np.argwhere(can_miss(frame, target)).tolist()}
        add_deadlines(model, "late", target, flags)


def add_over(model: Model) -> None:
    """over[b,k] is 1 if hub k passes hold_limit in b, and any_over[b] if some hub does."""
    frame = model.frame
    problem, risk = frame.problem, frame.problem.settings.risk
    if by_hub := has_over(problem):
        keys = [(b, hub) for b in model.scenarios for hub in frame.hubs]
        everywhere = np.ones((len(model.scenarios), len(frame.hubs)), dtype=bool)
        over = add_variables(model, "over", keys, everywhere, within=pyo.Binary)
        if risk.hold_penalty == "sum":
            model.hold_share = pyo.Expression(expr=priced(model, "over", probability(problem)[:, None]))
        if risk.min_hold_reliability is not None:
            least = [problem.min_hold_reliability[hub] for hub in frame.table.hubs]
            rows = {hub: _chance_row(problem, over[:, k], least[k]) for k, hub in enumerate(frame.hubs)}
            add_rows(model, "hold_chance", rows)
    if has_any_over(problem):
        any_over = add_scenario_variables(model, "any_over", within=pyo.Binary)
        model.hold_share = pyo.Expression(expr=weighted(probability(problem), any_over))
        if by_hub:
            add_rows(model, "over_at_any", {key: model.over[key] <= any_over[key[0]] for key in keys})
    if frame.whole:
        _add_hold_limit(model)


def _chance_row(problem: Problem, fails: Variables, reliability: float) -> Any:
    """Return the row that lets scenarios fail with a probability of at most 1 − reliability."""
    if problem.scenarios.probability is None:
        return total(fails) <= allowed_failures(reliability, len(fails))
    return weighted(len(fails) * probability(problem), fails) <= len(fails) * allowed_share(
        reliability, problem.scenarios
    )


def _add_hold_limit(model: Model) -> None:
    """load ≤ the most that the chosen level sorts within hold_limit, + M · over.

    Hold time rises with load, so this is exact and needs no tangent. A pair that alone is too much for
    every level is too much at twice the largest, so counting it as that keeps M small.
    """
    frame = model.frame
    problem, rows = frame.problem, dict[tuple[int, str], Any]()
    for name, hub in hubs_with_levels(frame).items():
        k, levels = frame.hubs.index(name), np.array(problem.levels[hub])
        through, level = passes(model, k), frame.variables["level"][k, : len(levels)]
        rooms = utilisation_limit(problem, hub) * np.outer(problem.scenarios.reliability[:, hub], levels)
        for b, (parcels, room) in enumerate(zip(load(problem).T, rooms, strict=True)):
            if parcels.sum() > room[0]:
                unit = min(room[-1], parcels.sum())
                parcels, room = (
                    (np.minimum(parcels / unit, 2), room / unit) if unit else (1.0 * (parcels > 0), room)
                )
                over = model.over[b, name] if has_over(problem) else model.any_over[b]
                sorted_in_time = weighted(np.minimum(room, parcels.sum()), level)
                rows[b, name] = (
                    weighted(parcels, through) <= sorted_in_time + float(parcels.sum() - room[0]) * over
                )
    add_rows(model, "over_if_past_limit", rows)
