"""CVaR as a weighted mean of *terms*, each a lower bound on one scenario's latest arrival.

CVaR is at least any mean of the arrivals in which no scenario weighs more than 1 / tail, each arrival being
raised to the least value at risk. A term takes a set S of at most two hubs. It is the latest arrival at
the lowest hold times, where a route is let off the *room* up to the highest hold time of each hub of S that
it skips, plus what the hold times of S exceed their lowest by. That excess is convex in the load, and is
replaced by a tangent. The empty set is exact in a narrow node, and a hub's own where its routes end last.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import Risk, Traffic, hold_at, hold_slope, ranked, route_hours
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.relaxations.lagrangian.routes import DECAY, LEAST_LOGIT, Routes, fill, fraction_of
from bmtd.solver.relaxations.propagation.box import Box
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, Domain

RAMP = 0.02  # of the latest arrival: over this range a scenario's weight rises from 0 to the most
MIX = 0.05  # of it: a term that leads its scenario's others by this much gains 1 in its logit
RUNNER_UP = 0.98  # a term counts for this much of its value if its scenario has a better one
FORGET = 0.3  # of a term's merit in a step


@record
class Tail(NamedTuple):
    scenario: Ints  # (term,); −1 before the first choice
    hubs: Ints  # (term,): S, as the route that passes them
    weight: Floats  # (term,)
    base: Floats  # (term,): a lower bound on the arrival part
    flat: Floats  # (term,): the tangents' value at no utilisation
    slope: Floats  # (term, 2): by hub of S
    room: Floats  # (hub + 1, scenario)
    # No bound rests on the rest.
    level: Floats  # (term,): the arrival part at the routes' fractions; −inf for a new term
    merit: Floats  # (term,): a running mean of its value
    logit: Floats  # (term,), among its scenario's terms
    by_scenario: Floats  # (2, scenario): the sum of its terms' fractions, and their mean merit
    estimate: Floats  # (2, route · scenario): of each possible term, and room to rank them
    skips: Floats  # (hub + 1,)

    @classmethod
    def of(cls, traffic: Traffic, terms: int) -> "Tail":
        hubs, count = traffic.rate.shape
        weight, base, flat, level, merit, logit = np.zeros((6, terms))
        return cls(
            *(np.full(terms, -1), np.zeros(terms, np.int64), weight, base, flat, np.zeros((terms, 2))),
            *(np.zeros((hubs + 1, count)), level, merit, logit, np.zeros((2, count))),
            *(np.zeros((2, len(traffic.first) * count)), np.zeros(hubs + 1)),
        )


@inner
def let_off(box: Box, tail: Tail, s: int, r: int, b: int) -> float:
    """Return the room in the hold times of the hubs of route s that route r skips."""
    total = 0.0
    for end in range(2):
        k = box.ends[s, end]
        total += tail.room[k, b] if k != box.ends[r, 0] and k != box.ends[r, 1] else 0.0
    return total


@vectorised
def _mix(mean: Floats, hours: Floats, first: Floats, second: Floats, fraction: float) -> None:
    for b in range(len(first)):
        mean[b] += fraction * (hours[b] + first[b] + second[b])


@vectorised
def _raise(estimate: Floats, mean: Floats, tail: Tail, k: int, m: int) -> None:
    first, second, a, c = tail.room[k], tail.room[m], tail.skips[k], tail.skips[m]
    for b in range(len(first)):
        estimate[b] = max(estimate[b], mean[b] - a * first[b] - c * second[b])


@inner
def _estimate(
    traffic: Traffic, domain: Domain, box: Box, routes: Routes, tail: Tail, utilisation: Floats
) -> None:
    """Estimate every possible term by the pairs' mean arrivals at their fractions."""
    (hubs, count), estimate, low, skips = traffic.rate.shape, tail.estimate[0], domain.hold[LOW], tail.skips
    hours, mean = domain.work[0], domain.work[1]
    fill(estimate, -1e300)
    for b in range(count):
        estimate[b] = domain.soonest[b]
    for p in range(len(domain.timed)):
        if not domain.timed[p]:
            continue
        fill(skips, 1.0)
        fill(mean, 0.0)
        for r in range(len(box.ends)):
            fraction, k, m = routes.fraction[r, p], box.ends[r, 0], box.ends[r, 1]
            if fraction > 0:
                route_hours(traffic, p, r, hours)
                _mix(mean, hours, low[k], low[m], fraction)
                skips[k] -= fraction
                skips[m] -= fraction
        skips[hubs] = 0.0
        for s in range(len(box.ends)):
            k, m = box.ends[s, 0], box.ends[s, 1]
            if k <= m and skips[k] < 0.9 and skips[m] < 0.9:
                _raise(estimate[s * count :], mean, tail, k, m)
    for s in range(1, len(box.ends)):
        for end in range(2):
            k = box.ends[s, end]
            for b in range(count if k < hubs else 0):
                least, most = domain.utilisation[LOW, k, b], domain.utilisation[HIGH, k, b]
                share = (min(max(utilisation[k, b], least), most) - least) / (most - least + 1e-300)
                estimate[s * count + b] += tail.room[k, b] * share


@inner
def choose_terms(
    traffic: Traffic, domain: Domain, box: Box, routes: Routes, tail: Tail, utilisation: Floats
) -> None:
    """Keep the terms that weigh, replace the worst of the others, and take the tangents here."""
    (hubs, count), terms, estimate = traffic.rate.shape, len(tail.scenario), tail.estimate[0]
    for k in range(hubs):
        for b in range(count):
            tail.room[k, b] = max(domain.hold[HIGH, k, b] - domain.hold[LOW, k, b], 0.0)
    _estimate(traffic, domain, box, routes, tail, utilisation)
    for b in range(count):
        best = estimate[b]
        for i in range(b, len(estimate), count):
            best = max(best, estimate[i])
        for i in range(b, len(estimate), count):
            estimate[i] *= RUNNER_UP if estimate[i] < best else 1.0
    for t in range(terms if tail.scenario[0] >= 0 else 0):
        i, weighs = tail.hubs[t] * count + tail.scenario[t], tail.weight[t] * terms > 0.2
        merit = tail.merit[t] * (RUNNER_UP if tail.logit[t] < -3 else 1.0)
        estimate[i] = max(estimate[i], merit) * (1.005 + 10 * tail.weight[t] * weighs)
    least = ranked(estimate, terms, tail.estimate[1])
    for t in range(terms if tail.scenario[0] >= 0 else 0):
        i = tail.hubs[t] * count + tail.scenario[t]
        tail.scenario[t], estimate[i] = tail.scenario[t] if estimate[i] >= least else -1, -np.inf
    i = 0
    for t in range(terms):
        if tail.scenario[t] < 0:
            while estimate[i] < least:
                i += 1
            tail.hubs[t], tail.scenario[t] = divmod(i, count)
            tail.level[t], tail.merit[t], tail.logit[t], i = -np.inf, estimate[i], 0.0, i + 1
        b, tail.flat[t] = tail.scenario[t], 0.0
        for end in range(2):
            k, tail.slope[t, end] = box.ends[tail.hubs[t], end], 0.0
            if k < hubs:
                at, rate = (
                    min(
                        max(utilisation[k, b], domain.utilisation[LOW, k, b]), domain.utilisation[HIGH, k, b]
                    ),
                    traffic.rate[k, b],
                )
                tail.slope[t, end] = rate * hold_slope(
                    max(at, 0.0) * rate, traffic.congestion[k], traffic.power
                )
                tail.flat[t] += hold_at(traffic, k, b, at) - tail.slope[t, end] * at - domain.hold[LOW, k, b]


@inner
def weigh_terms(risk: Risk, tail: Tail, least_var: float) -> float:
    """Weigh the terms by their merits. Return the CVaR at their bases and with no load."""
    terms, mass, merit = len(tail.scenario), tail.by_scenario[0], tail.by_scenario[1]
    for b in tail.scenario:
        mass[b], merit[b] = 0.0, -np.inf
    for t in range(terms):
        merit[tail.scenario[t]] = max(merit[tail.scenario[t]], tail.logit[t])
    for t in range(terms):
        tail.logit[t] = max(tail.logit[t] - merit[tail.scenario[t]], LEAST_LOGIT)
        tail.weight[t] = fraction_of(tail.logit[t])
        mass[tail.scenario[t]] += tail.weight[t]
    for b in tail.scenario:
        merit[b] = 0.0
    low, high, size = np.inf, 0.0, max(risk.tail, 1.0)
    for t in range(terms):
        tail.weight[t] /= mass[tail.scenario[t]]
        merit[tail.scenario[t]] += tail.weight[t] * tail.merit[t]
        low, high = min(low, tail.merit[t]), max(high, tail.merit[t])
    ramp = RAMP * high + 1e-9
    low -= ramp
    for _ in range(14):  # the level at which the weights add up to 1
        middle, total = 0.5 * (low + high), 0.0
        for t in range(terms):
            total += tail.weight[t] * min(max(merit[tail.scenario[t]] - middle, 0.0), ramp)
        low, high = (middle, high) if total >= ramp * size else (low, middle)
    total, cvar = 0.0, least_var
    for t in range(terms):
        tail.weight[t] *= min(max(merit[tail.scenario[t]] - low, 0.0) / ramp, 1.0) / size
        total += tail.weight[t]
    for t in range(terms):
        tail.weight[t] /= max(total, 1.0)
        cvar += tail.weight[t] * (tail.base[t] + tail.flat[t] - least_var)
    return cvar


@inner
def step_terms(box: Box, tail: Tail, utilisation: Floats) -> None:
    """Move the merits and the logit towards the terms' values at their levels and this utilisation."""
    for t in range(len(tail.scenario)):
        b, value = tail.scenario[t], tail.level[t] + tail.flat[t]
        for end in range(2):
            if tail.slope[t, end] > 0:
                value += tail.slope[t, end] * utilisation[box.ends[tail.hubs[t], end], b]
        mean = tail.by_scenario[1, b]
        tail.merit[t] += FORGET * (value - tail.merit[t])
        tail.logit[t] = DECAY * tail.logit[t] + (value - mean) / (MIX * abs(mean) + 1e-9)
