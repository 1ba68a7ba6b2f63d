"""What time and capacity add to the score of any design over some candidate hubs."""

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import ROUNDING, Pairs
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.jit import kernel, vectorised


def floors_by_count(pairs: Pairs, legs: Legs, fewest: int, most: int) -> Floats:
    """Return, for 0, 1, 2, … open hubs, the least that the risk terms and larger capacities add.

    No pair arrives before its quickest route does. The pairs that cannot go direct all pass some hub, so
    a hub is over the hold limit wherever they exceed what all hubs together sort within it. With one hub,
    they all wait there. Each total capacity is tried, at the lowest price and the highest reliability.
    """
    problem, risk, hubs = pairs.problem, pairs.risk, legs.hubs.tolist()
    floors, captive = np.full(len(hubs) + 1, np.inf), ~np.isfinite(legs.direct)
    free, held = np.zeros((2, len(problem.scenarios)))
    if risk.has_arrival:
        hours = terms.leg_hours(problem, legs.hubs, direct=False)
        ends = pairs.index, pairs.demand, pairs.direct, captive
        inward, between, outward = map(np.ascontiguousarray, hours[1:])
        _soonest(*ends, inward, between, outward, np.zeros((len(hubs) + 1, len(free))), free, held)
    levels = [np.array(problem.levels[hub]) for hub in hubs]
    counts = range(fewest, min(most, len(hubs)) + 1)
    if not (captive.any() and all(map(len, levels)) and (risk.has_hold or risk.has_arrival)):
        floors[counts] = _time_terms(pairs, np.maximum(free, held)[None])[0]
        return floors
    load = (captive @ pairs.demand)[:-1] * (1 - 4 * ROUNDING)
    reliability = problem.scenarios.reliability[:, hubs]
    needed = load / ((reliability * [pairs.most_use[hub] for hub in hubs]).max(axis=1) + 1e-200)
    price = pairs.per_cost * min(
        terms.level_cost(problem, hub)[0] / each[0] for hub, each in zip(hubs, levels, strict=True)
    )
    paid, largest = (-np.sort([-each[end] for each in levels]).cumsum() for end in (0, -1))
    ranked, without_hold = np.sort(needed), _time_terms(pairs, np.maximum(free, held)[None])
    for count in counts:
        sizes, times = np.append(ranked[ranked < largest[count - 1]], [0.0, largest[count - 1]]), without_hold
        if count == 1:
            sizes = np.unique(np.concatenate(levels))
            use, congestion = (
                load / reliability.max(axis=1) / sizes[:, None],
                min(problem.congestion[hub] for hub in hubs),
            )
            hold = terms.hold_time(use, congestion, problem.settings.times.congestion_power)
            times = _time_terms(pairs, np.maximum(free, np.where(load > 0, held + hold, held)))
        overs = (len(ranked) - np.searchsorted(ranked, sizes, side="right")) * risk.has_hold
        total = (
            times
            + price * np.maximum(sizes - paid[count - 1], 0)
            + (risk.per_any_over + risk.per_over) * overs
        )
        floors[count] = total[overs <= count * risk.may_be_over].min(initial=np.inf)
    return floors


def _time_terms(pairs: Pairs, arrivals: Floats) -> Floats:
    """Return what CVaR and lateness add for each row of arrivals; inf where they break a limit."""
    risk = pairs.risk
    shares = np.clip(risk.tail - np.arange(arrivals.shape[1]), 0, 1) / risk.tail
    cvar, late = -np.sort(-arrivals, axis=1) @ shares * (1 - ROUNDING), (arrivals > risk.target).sum(axis=1)
    return np.where(
        (late > risk.may_be_late) | (cvar > risk.max_cvar),
        np.inf,
        risk.per_hour * cvar + risk.per_late * late,
    )


@vectorised
def _lower(values: Floats, a: Floats, b: Floats) -> None:
    for s in range(len(values)):
        values[s] = min(values[s], a[s] + b[s])


@kernel
def _soonest(
    index: Ints,
    demand: Floats,
    direct: Floats,
    captive: Bools,
    collection: Floats,
    hub_link: Floats,
    distribution: Floats,
    work: Floats,
    free: Floats,
    held: Floats,
) -> None:
    """Write the latest of the quickest arrivals, among the pairs that may go direct and among the others."""
    hubs, quickest = len(hub_link), work[-1]
    for i in range(len(index)):
        for m in range(hubs):
            for b in range(len(free)):
                work[m, b] = 1e300
            for k in range(hubs):
                _lower(work[m], collection[i, k], hub_link[k, m])
        for j in range(len(index)):
            p = index[i, j]
            if p < 0:
                continue
            for b in range(len(free)):
                quickest[b] = 1e300 if captive[p] else direct[p, b]
            for m in range(hubs):
                _lower(quickest, work[m], distribution[j, m])
            latest = held if captive[p] else free
            for b in range(len(free)):
                latest[b] = max(latest[b], quickest[b] if demand[p, b] > 0 else 0.0)
