"""A random walk over hub sets, from the best designs known."""

import numpy as np

from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold


def shortfall(problem: Problem, evaluation: Evaluation) -> float:
    """Return by how much a design misses the limits, as a sum of shares."""
    risk, metrics = problem.settings.risk, evaluation.metrics
    holding = (evaluation.hold <= threshold(risk.hold_limit)).mean(axis=0).min(initial=1.0)
    misses = (
        (risk.min_service_reliability or 0.0) - metrics.service_reliability,
        (risk.min_hold_reliability or 0.0) - holding,
        1 - threshold(risk.max_cvar) / max(metrics.cvar_arrival, 1e-300),
        1 - threshold(risk.max_cost) / max(metrics.expected_cost, 1e-300),
    )
    return sum(max(miss, 0.0) for miss in misses)


def legal_hubs(problem: Problem, wished: tuple[int, ...], rng: np.random.Generator) -> tuple[int, ...]:
    """Return a set of hubs near `wished` that obeys the number of hubs and the requirements if any does."""
    fewest, most = max(problem.hub_range[0], 1), problem.hub_range[1]
    free = [
        hub for hub in problem.network.candidates if hub not in problem.forced_open | problem.forced_closed
    ]
    liked = [hub for hub in wished if hub in free]
    ranked = [
        *problem.forced_open,
        *rng.permutation(liked),
        *rng.permutation([h for h in free if h not in liked]),
    ]
    count = int(np.clip(len(problem.forced_open) + len(liked), fewest, most))
    return tuple(sorted(int(hub) for hub in ranked[:count]))


def neighbouring_hubs(problem: Problem, hubs: tuple[int, ...], rng: np.random.Generator) -> tuple[int, ...]:
    """Add a hub, drop one, or swap one for a candidate that is likely to be near it."""
    others = [
        hub for hub in problem.network.candidates if hub not in hubs and hub not in problem.forced_closed
    ]
    fewest, most = problem.hub_range
    kept, luck = list(hubs), rng.random()
    if others and (not kept or (luck < 0.25 and len(hubs) < most)):
        kept.append(others[rng.integers(len(others))])
    elif kept:
        dropped = kept.pop(rng.integers(len(kept)))
        if others and not (luck > 0.8 and len(hubs) > max(fewest, 1)):
            others.sort(key=lambda hub: problem.network.distances[dropped, hub])
            kept.append(others[int(len(others) * rng.random() ** 2)])
    return legal_hubs(problem, tuple(kept), rng)
