"""What it costs the routes to spare the hubs, beyond their cheapest under some multipliers."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.hub_set import Pairs
from bmtd.solver.jit import kernel, vectorised
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.paths import DESTINATION, OPEN, ORIGIN


def by_visits(legs: Legs, multipliers: Floats) -> Floats:
    """Return (pair, 3): the value of its best route through no hub, one hub and two."""
    values = np.empty((len(legs.direct), 3))
    apart = legs.between + np.diag(np.full(len(legs.hubs), 1e300))
    costs = legs.inward, legs.outward, legs.weight, legs.visit, apart
    _best_routes(multipliers, *costs, np.empty((2, len(apart))), values)
    values[:, 0] = legs.direct
    return values


def paid(pairs: Pairs, reduced: Floats, multipliers: Floats) -> Floats:
    """Return (multiplier, scenario): the least sum of reduced costs and of charges on the demand's shares."""
    total = pairs.total[:-1]
    sums = np.zeros((len(multipliers), len(total)))
    _add_up(
        np.minimum(reduced, 1e300), pairs.demand, multipliers[:, None] / np.where(total > 0, total, 1.0), sums
    )
    return sums * (1 - 1e-12)


@vectorised
def _cheapest(values: Floats, enter: float, weight: float, between: Floats) -> None:
    for m in range(len(values)):
        values[m] = min(values[m], enter + weight * between[m])


@kernel
def _best_routes(
    multipliers: Floats,
    inward: Floats,
    outward: Floats,
    weight: Floats,
    visit: Floats,
    apart: Floats,
    work: Floats,
    values: Floats,
) -> None:
    families, pairs, hubs = multipliers.shape
    enter, reach = work[0], work[1]
    for p in range(pairs):
        one = two = np.inf
        for k in range(hubs):
            spoke = multipliers[ORIGIN, p, k] if families > 1 else 0.0
            enter[k], reach[k] = inward[p, k] + multipliers[OPEN, p, k] + visit[p] + spoke, np.inf
        for k in range(hubs):
            _cheapest(reach, enter[k], weight[p], apart[k])
        for k in range(hubs):
            leave = outward[p, k] + (multipliers[DESTINATION, p, k] if families > 1 else 0.0)
            one, two = min(one, enter[k] + leave), min(two, reach[k] + leave + multipliers[OPEN, p, k])
        values[p, 1], values[p, 2] = one, two + visit[p]


@vectorised
def _add(sums: Floats, none: float, one: float, two: float, multiplier: Floats, demand: Floats) -> None:
    for b in range(len(sums)):
        each = multiplier[b] * demand[b]
        sums[b] += min(none, each + min(one, two + each))


@kernel
def _add_up(reduced: Floats, demand: Floats, multipliers: Floats, sums: Floats) -> None:
    for p in range(len(reduced)):
        for t in range(len(multipliers)):
            _add(sums[t], reduced[p, 0], reduced[p, 1], reduced[p, 2], multipliers[t], demand[p])
