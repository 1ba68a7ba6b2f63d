"""Designs by majorisation: the latest arrival is smoothed, and the smoothing is taken away step by step.

A scenario's latest arrival is about log(Σ exp(β · arrival)) / β. The exponential of a route's time is a
product over its legs, so every route gets a price for being slow, also where it is not the slowest. That
lets whole nodes move towards a shorter tail, which no move that looks at the maximum can see. Hard limits,
hub links and whole vehicles are left to the annealer.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.heuristics.landscape import Landscape
from bmtd.solver.heuristics.node_moves import Moves, Smooth, sweep
from bmtd.solver.hub_set import NEVER, HubSet, Traffic, route_hours
from bmtd.solver.jit import inner, kernel, record, vectorised

WEIGHTIEST = 40  # scenarios that price the routes
LOADS = 32  # steps of mean load at which a hub is priced
SAMPLE = 240  # scenarios that it is priced on
BEYOND = 1.4  # those steps go up to so many times the highest load
SHARPEST = 200.0  # β times the tail's arrival, at the end
RAMP = 2.0  # the penalties rise over this many times 1 / β
EVEN = 0.15  # of the tail's weight goes to all hubs alike


@record
class _Factors(NamedTuple):
    """exp(β · hours) of each leg in the weightiest scenarios. The hub link has the hold times too."""

    present: Floats  # (pair, scenario): 1 where it has demand
    direct: Floats
    collection: Floats
    hub_link: Floats
    distribution: Floats


class Schedule(NamedTuple):
    rounds: int
    softest: float  # β times the tail's arrival, at the start
    noise: float  # on the spokes' prices at the start, in typical reroutings
    tail_factor: float  # how many times its worth the tail counts at the start
    reach: float  # lateness counts at the start in the scenarios within this share of the target
    level: tuple[int, int] | None = None  # a hub, and the level that it must have for the first rounds


def smooth_descent(
    hub_set: HubSet, land: Landscape, choice: Ints, schedule: Schedule, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """Return the best routes and levels met on the way from these routes, which obey the allocation limit."""
    descent, moves = _Descent(hub_set, land, rng), Moves.at(land, choice.copy())
    best = np.inf, choice, descent.level
    if not (hub_set.risk.has_arrival or hub_set.risk.has_hold):  # there is nothing to smooth
        schedule = schedule._replace(rounds=schedule.rounds // 4)
    sharpness = np.geomspace(schedule.softest, SHARPEST, schedule.rounds)
    for turn in range(schedule.rounds + 1):
        score = descent.measure(moves.choice)
        if not score >= best[0]:
            best = score, moves.choice.copy(), descent.level
        if turn < schedule.rounds:
            early = max(1 - 1.5 * turn / schedule.rounds, 0.0)
            noise = rng.normal(0, schedule.noise * land.unit * early, land.spoke.shape)
            fixed = schedule.level if early > 0.3 else None
            smooth = descent.stand_in(moves.choice, sharpness[turn], schedule.reach * early, fixed)
            smooth = smooth._replace(weight=smooth.weight * schedule.tail_factor**early)
            sweep(land, smooth, moves, rng.permutation(len(land.spoke)), noise)
    return best[1:]


class _Descent:
    def __init__(self, hub_set: HubSet, land: Landscape, rng: np.random.Generator) -> None:
        self.hub_set, self.land, self.traffic, self.risk = hub_set, land, hub_set.traffic, hub_set.risk
        hubs, count = self.traffic.rate.shape
        self.ends = np.column_stack([land.first, np.where(land.last == land.first, -1, land.last)]) % (
            hubs + 1
        )
        self.sample = np.sort(rng.permutation(count)[:SAMPLE])
        self.level = np.isfinite(land.level_cost).sum(axis=1) - 1
        self.load, self.hold = np.zeros((hubs + 1, count + 1)), np.zeros((hubs + 1, count))
        self.arrival, self.weights, self.lateness = (
            np.zeros(count),
            np.zeros(count),
            np.zeros(land.value.shape),
        )
        self.by_level: Floats | None = None  # (hub, level, step of mean load)
        self.step = 1.0
        self.always = (
            np.ones((len(land.value), min(WEIGHTIEST, count))) if not len(hub_set.problem.no_demand) else None
        )

    def measure(self, choice: Ints) -> float:
        """Choose the levels, work out loads, hold times and arrivals, and return about the score."""
        traffic, risk, land, hubs = self.traffic, self.risk, self.land, np.arange(len(self.level))
        slowest, self.load[:] = np.full((len(self.ends), len(self.arrival)), NEVER), 0.0
        _follow(traffic, self.ends, choice, self.load, slowest, np.zeros(len(self.arrival)))
        if self.by_level is not None:
            place = np.minimum(self.load[:-1, -1] / self.step, LOADS - 1.001)
            below, above = (self.by_level[hubs, :, place.astype(int) + i] for i in (0, 1))
            self.level = (below + (place % 1)[:, None] * (above - below)).argmin(axis=1)
        utilisation = self.load[:-1, :-1] / traffic.capacity[hubs, self.level, None]
        self.hold[:-1] = terms.hold_time(
            utilisation * traffic.rate, traffic.congestion[:, None], traffic.power
        )
        self.arrival = (slowest + self.hold[self.ends].sum(axis=1)).max(axis=0).clip(min=0)
        used, over = Moves.at(land, choice).allocated, utilisation > traffic.most_utilisation
        links = land.link.ravel() @ (np.bincount(choice, minlength=len(self.ends))[1:] > 0)
        money = land.spoke[used].sum() + links + land.level_cost[hubs, self.level].sum()
        tail = np.clip(risk.tail - np.arange(len(self.arrival)), 0, 1) @ -np.sort(-self.arrival) / risk.tail
        score = (
            land.value[np.arange(len(choice)), choice].sum() + land.per_cost * money + risk.per_hour * tail
        )
        score += risk.per_late * (self.arrival > risk.target).sum()
        return float(score + risk.per_any_over * over.any(axis=0).sum() + risk.per_over * over.sum())

    def stand_in(self, choice: Ints, sharpness: float, reach: float, fixed: tuple[int, int] | None) -> Smooth:
        """Return the stand-in for the score near the design that was last measured."""
        risk, hubs = self.risk, len(self.level)
        edge = -np.partition(-self.arrival, risk.rank - 1)[risk.rank - 1]
        beta = sharpness / (edge or 1.0)
        width = (RAMP / sharpness + 0.015) * (edge or 1.0)
        in_tail = _ramp((self.arrival - edge) / width)
        width += reach * (edge or 1.0)
        near = _ramp(np.minimum(self.arrival - risk.target, 1e9) / width)
        weights = risk.per_hour * in_tail / in_tail.sum() + risk.per_late * near * (1 - near) / width
        self.weights = 0.5 * (self.weights + weights) if self.weights.any() else weights
        self.step = min(BEYOND * self.load[:-1, -1].max() or np.inf, self.traffic.total[-1] or 1) / (
            LOADS - 1
        )
        total, added = float(self.weights.sum()), self._by_level(RAMP / sharpness + 0.01)
        if total > 0:
            chosen = np.argsort(-self.weights)[:WEIGHTIEST]
            factors, through = self._factors(chosen, beta), np.zeros((hubs + 2, len(chosen)))
            weights = self.weights[chosen] / self.weights[chosen].sum()
            _price(self.traffic, factors, self.ends, choice, weights, through, self.lateness)
            congestion, rate = (
                self.traffic.congestion[:, None, None, None],
                self.traffic.rate[:, None, None, chosen],
            )
            longer = terms.hold_time(self._uses(chosen) * rate, congestion, self.traffic.power)
            longer -= self.hold[:-1, None, None, chosen]
            share = through[:hubs, None, None].clip(1e-30, 1 - 1e-9)
            later = np.logaddexp(np.log1p(-share), np.log(share) + beta * longer) / beta
            added += total * ((1 - EVEN) * later + EVEN * share.mean() * longer) @ weights
        self.by_level = added
        if fixed is not None:
            self.by_level[fixed[0], np.arange(self.by_level.shape[1]) != fixed[1]] = 1e30
        demand = np.ascontiguousarray(self.traffic.demand[:, -1])
        return Smooth(self.lateness, total / beta, self.by_level.min(axis=1), self.step, demand, self.ends)

    def _factors(self, chosen: Ints, beta: float) -> _Factors:
        traffic, latest, hold = self.traffic, self.arrival[chosen], self.hold[:-1, chosen]

        def factor(hours: Floats, less: Floats) -> Floats:
            return np.exp(np.clip(beta * (hours.take(chosen, axis=-1) - less), -200, 200), order="C")

        waits = hold[:, None] + hold * ~np.eye(len(hold), dtype=bool)[:, :, None]
        may_be_direct = np.isfinite(self.land.value[:, 0]).any()
        return _Factors(
            present=np.sign(traffic.demand.take(chosen, axis=1)) if self.always is None else self.always,
            direct=factor(traffic.direct if may_be_direct else traffic.direct[:0], latest),
            collection=factor(traffic.collection, latest / 2),
            hub_link=factor(traffic.hub_link, -waits),
            distribution=factor(traffic.distribution, latest / 2),
        )

    def _uses(self, scenarios: Ints) -> Floats:
        """Return (hub, level, step of mean load, scenario), if each load keeps its shape."""
        mixed = self.load[:-1] + 0.01 * self.traffic.total + 1e-100
        per_load = (mixed[:, scenarios] / mixed[:, -1:])[:, None, None] / self.traffic.capacity[
            :, :, None, None
        ]
        return self.step * np.arange(LOADS)[:, None] * per_load

    def _by_level(self, width: float) -> Floats:
        """Return what each hub's capacity and overruns add at each level and mean load."""
        traffic, risk, sample = self.traffic, self.risk, self.sample
        utilisation, count = self._uses(sample), len(self.arrival) / len(sample)
        added = np.zeros(utilisation.shape[:3])
        if risk.has_hold:
            most = traffic.most_utilisation[:, sample] + 1e-100
            now = self.load[:-1, sample] / traffic.capacity[np.arange(len(most)), self.level, None]
            within = np.log(1.001 - _ramp((now / most - 1) / width))
            price = risk.per_over + risk.per_any_over * np.exp(within.sum(axis=0) - within)
            added += count * (
                _ramp((utilisation / most[:, None, None] - 1) / width) * price[:, None, None]
            ).sum(axis=3)
        exists = np.isfinite(self.land.level_cost)
        return added + np.where(exists, self.land.per_cost * self.hub_set.level_cost, 1e30)[:, :, None]


def _ramp(x: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


@kernel
def _follow(traffic: Traffic, ends: Ints, choice: Ints, load: Floats, slowest: Floats, hours: Floats) -> None:
    for p in range(len(choice)):
        route_hours(traffic, p, choice[p], hours)
        latest, demand = slowest[choice[p]], traffic.demand[p]
        for b in range(len(hours)):
            latest[b] = hours[b] if hours[b] > latest[b] else latest[b]
        for hub in ends[choice[p]]:
            total = load[hub]
            for b in range(len(demand)):
                total[b] += demand[b]


@vectorised
def _product(a: Floats, b: Floats, c: Floats) -> float:
    total = 0.0
    for s in range(len(a)):
        total += a[s] * b[s] * c[s]
    return total


@inner
def _shares(traffic: Traffic, factors: _Factors, ends: Ints, choice: Ints, through: Floats) -> None:
    """Write each scenario's sum in the last row, and the share of it that passes each hub in the others."""
    for p in range(len(choice)):
        r, present = choice[p], factors.present[p]
        k, m = traffic.first[r], traffic.last[r]
        inward, outward = (
            factors.collection[traffic.origin[p], k],
            factors.distribution[traffic.destination[p], m],
        )
        for b in range(len(present)):
            term = factors.direct[p, b] if k < 0 else inward[b] * factors.hub_link[k, m, b] * outward[b]
            through[len(through) - 1, b] += present[b] * term
            through[ends[r, 0], b] += present[b] * term
            through[ends[r, 1], b] += present[b] * term
    for k in range(len(through) - 1):
        for b in range(through.shape[1]):
            through[k, b] /= through[-1, b] + 1e-30


@kernel
def _price(
    traffic: Traffic,
    factors: _Factors,
    ends: Ints,
    choice: Ints,
    weights: Floats,
    through: Floats,
    lateness: Floats,
) -> None:
    """Write what each route adds to the scenarios' sums, each relative to its sum now, in a weighted mean."""
    _shares(traffic, factors, ends, choice, through)
    hubs, scale, inward = len(factors.hub_link), through[-1], through[-2]
    for b in range(len(weights)):
        scale[b] = weights[b] / (scale[b] + 1e-30)
    for p in range(len(choice)):
        present, outward = factors.present[p], factors.distribution[traffic.destination[p]]
        if len(factors.direct):
            lateness[p, 0] = _product(present, scale, factors.direct[p])
        for k in range(hubs):
            collection = factors.collection[traffic.origin[p], k]
            for b in range(len(scale)):
                inward[b] = present[b] * scale[b] * collection[b]
            for m in range(hubs):
                lateness[p, 1 + k * hubs + m] = _product(inward, factors.hub_link[k, m], outward[m])
