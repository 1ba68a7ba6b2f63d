"""Random steps among the sets of hubs that may open."""

import numpy as np

from bmtd.core.problem import Problem
from bmtd.solver.search.pool import Hubs


def legal_hubs(problem: Problem, wanted: Hubs, rng: np.random.Generator) -> Hubs:
    """Return a set of hubs near `wanted` that obeys the number of hubs and the requirements if any does."""
    fewest, most = max(problem.hub_range[0], 1), problem.hub_range[1]
    free = [
        hub for hub in problem.network.candidates if hub not in problem.forced_open | problem.forced_closed
    ]
    liked = [hub for hub in wanted if hub in free]
    ranked = [
        *problem.forced_open,
        *rng.permutation(liked),
        *rng.permutation([h for h in free if h not in liked]),
    ]
    count = int(np.clip(len(problem.forced_open) + len(liked), fewest, most))
    return tuple(sorted(int(hub) for hub in ranked[:count]))


def neighbouring_hubs(problem: Problem, hubs: Hubs, rng: np.random.Generator) -> Hubs:
    """Add a hub, drop one, or swap one for a candidate that is likely to be near it."""
    others = [
        hub for hub in problem.network.candidates if hub not in hubs and hub not in problem.forced_closed
    ]
    fewest, most = problem.hub_range
    kept, draw = list(hubs), rng.random()
    if others and (not kept or (draw < 0.25 and len(hubs) < most)):
        kept.append(others[rng.integers(len(others))])
    elif kept:
        dropped = kept.pop(rng.integers(len(kept)))
        if others and not (draw > 0.8 and len(hubs) > max(fewest, 1)):
            others.sort(key=lambda hub: problem.network.distances[dropped, hub])
            kept.append(others[int(len(others) * rng.random() ** 2)])
    return legal_hubs(problem, tuple(kept), rng)
