"""What the arrivals add to the score of any design over some candidate hubs."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import ROUNDING, Pairs, Risk
from bmtd.solver.jit import kernel
from bmtd.solver.relaxations.allocation.arrivals import lower


class LowerBounds(NamedTuple):
    """No pair arrives before its quickest route does."""

    soonest: Floats  # (scenario,): a lower bound on the latest arrival
    time: float  # what CVaR and lateness add at that
    one_hub: float  # and with only one hub, what they add together with its level and its overruns
    counts: Bools  # which of 0, 1, 2, … open hubs are allowed

    @classmethod
    def of(cls, pairs: Pairs, hubs: Ints, captive: Bools, fewest: int, most: int) -> "LowerBounds":
        """The `captive` pairs cannot go direct."""
        free, held = np.zeros((2, len(pairs.problem.scenarios)))
        if pairs.risk.has_arrival:
            hours = terms.leg_hours(pairs.problem, hubs, direct=False)
            ends = pairs.index, pairs.demand, pairs.direct, captive
            inward, between, outward = map(np.ascontiguousarray, hours[1:])
            _soonest(*ends, inward, between, outward, np.zeros((len(hubs) + 1, len(free))), free, held)
        soonest, counts = np.maximum(free, held), np.arange(len(hubs) + 1)
        time = float(time_terms(pairs.risk, soonest))
        one_hub = _with_one_hub(pairs, hubs.tolist(), captive, free, held) if fewest == 1 else np.inf
        return cls(soonest, time, one_hub, (fewest <= counts) & (counts <= most))

    def by_count(self, capacity: Floats, time: bool = True) -> Floats:
        """Return those of 0, 1, 2, … open hubs, given those of `Capacity`; inf where not allowed."""
        lower_bounds = np.full(len(self.counts), np.inf)
        lower_bounds[1 : 1 + len(capacity)] = capacity + (self.time if time else 0.0)
        lower_bounds[1] = max(lower_bounds[1], self.one_hub if time else 0.0)
        return np.where(self.counts, lower_bounds, np.inf)


def _with_one_hub(pairs: Pairs, hubs: list[int], captive: Bools, free: Floats, held: Floats) -> float:
    """All captive pairs wait there. Each level is tried at the lowest price and the highest reliability."""
    problem, risk = pairs.problem, pairs.risk
    levels = [np.array(problem.levels[hub]) for hub in hubs]
    if not (captive.any() and all(map(len, levels)) and risk.has_arrival):
        return 0.0
    load, sizes = (captive @ pairs.demand)[:-1] * (1 - 4 * ROUNDING), np.unique(np.concatenate(levels))
    utilisation = load / problem.scenarios.reliability[:, hubs].max(axis=1) / sizes[:, None]
    price = pairs.per_cost * min(
        terms.level_cost(problem, hub)[0] / each[0] for hub, each in zip(hubs, levels, strict=True)
    )
    congestion = min(problem.congestion[hub] for hub in hubs)
    hold = terms.hold_time(utilisation, congestion, problem.settings.times.congestion_power)
    overs = (utilisation > max(pairs.most_utilisation[hub] for hub in hubs)).sum(axis=1) * risk.has_hold
    total = (
        time_terms(risk, np.maximum(free, np.where(load > 0, held + hold, held)))
        + price * np.maximum(sizes - max(each[0] for each in levels), 0)
        + (risk.per_any_over + risk.per_over) * overs
    )
    return float(total[overs <= risk.may_be_over].min(initial=np.inf))


def time_terms(risk: Risk, arrivals: Floats) -> Floats:
    """Return what CVaR and lateness add for arrivals by (..., scenario); inf where they break a limit."""
    shares = np.clip(risk.tail - np.arange(risk.rank), 0, 1)[::-1] * (1 - ROUNDING) / risk.tail
    cvar, late = np.sort(arrivals)[..., -risk.rank :] @ shares, (arrivals > risk.target).sum(axis=-1)
    broken = (late > risk.may_be_late) | (cvar > risk.max_cvar)
    return np.where(broken, np.inf, risk.per_hour * cvar + risk.per_late * late)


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
                lower(work[m], collection[i, k], hub_link[k, m])
        for j in range(len(index)):
            p = index[i, j]
            if p < 0:
                continue
            for b in range(len(free)):
                quickest[b] = 1e300 if captive[p] else direct[p, b]
            for m in range(hubs):
                lower(quickest, work[m], distribution[j, m])
            latest = held if captive[p] else free
            for b in range(len(free)):
                latest[b] = max(latest[b], quickest[b] if demand[p, b] > 0 else 0.0)
