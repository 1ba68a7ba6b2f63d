"""The search for a design's timetable.

Depots send their vehicles as soon as their parcels are handled. The hub links tie the hubs together, so a few
rules for their departures are tried. Under each, a replay tells when the hubs have sorted which parcels, and
the lanes out of the hubs are then independent but for the late parcels and the empty runs. `selection` gives
each of them a schedule. The replay has the last word, and corrects the budget where the estimates were off.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.circulation import trip_costs
from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind, Scenarios
from bmtd.decision.timetable.operated import Operated, late_by_road
from bmtd.decision.timetable.replay import Night
from bmtd.decision.timetable.schedules import Dock, Schedules, Terms
from bmtd.decision.timetable.selection import Fleet, select

NEAR_ENOUGH = 0.005  # of the parcels: where the promise cannot be kept, so many of those attainable may go
SAME_COST = 1e-9  # relative: a cost this close to its bound meets it

_PACES = (1.0, 0.85, 0.5, 0.15, 0.0)  # the share of days on which a hub link's vehicles wait until full
_URGENCIES = ((3.0, 0.0), (300.0, 0.0), (30.0, 2.0))  # a late parcel's price in fares, and hours to spare
_FEWER, _MORE = 2, 3  # vehicles on a lane, against its best number without a clock
_MOST_DAYS = 300  # of the instance's own scenarios that the estimates use
_CORRECTIONS = 4
_FEW_LANES = 30  # with no more, several rules go to the selection

_Links = dict[int, Floats]  # the departures on each hub link


def cheapest(problem: Problem, design: Design) -> tuple[Evaluation, float]:
    """Return the design with its best vehicles under whole spot hire, and a bound on its cost as operated.

    Whenever they leave, a lane's vehicles take no more than their room, and the rest needs whole spot
    vehicles. No timetable mends a parcel that the road alone makes late.
    """
    found = evaluate(problem.changed(vehicles={"whole_spot": True}), design.unscheduled())
    late = problem.settings.costs.late_parcel * late_by_road(problem, design).sum()
    return found, found.metrics.expected_cost - found.costs["late_parcel"] + float(late)


def find_timetable(problem: Problem, design: Design, more_days: Scenarios | None = None) -> Operated:
    """Return the cheapest that was found to keep the on-time share, on `more_days` too where it can."""
    best, bound = cheapest(problem, design)
    assert best.design.fleet is not None
    own, counts = problem.scenarios, best.design.fleet[design.lanes]
    if len(own) > _MOST_DAYS:
        own = own.take(np.argsort(-own.weights, kind="stable")[:_MOST_DAYS])
    quick = _Tuning.of(problem, design, counts, [own])
    full = quick if more_days is None else _Tuning.of(problem, design, counts, [own, more_days])
    patient = Operated(problem, design, full.patient())
    is_least = patient.keeps_promise and patient.cost <= bound * (1 + SAME_COST)
    if is_least and (more_days is None or patient.on(more_days).keeps_promise):
        return patient
    found = [each for rule in _finalists(quick) for each in _corrected(problem, full, rule)]
    if not (fit := [each for each in found if each.keeps_promise]):
        fewest = min(each.late_parcels for each in found)
        fit = [each for each in found if each.late_parcels <= fewest + NEAR_ENOUGH * each.parcels / 2]
    return min(fit, key=lambda each: (each.cost, each.late_parcels))


@dataclass(frozen=True)
class _Rule:
    """For the hub links: leave at a pace, or else by the parcels' cut-offs."""

    pace: float = 1.0
    more: int = 0  # vehicles on each link
    urgency: tuple[float, float] | None = None


@dataclass(frozen=True)
class _Offer:
    """The lanes' schedules under one rule."""

    options: list[Schedules]
    late: Floats  # (sample,): the parcels that no choice among them affects

    def late_with(self, picks: list[int]) -> Floats:
        return self.late + sum(each.late[pick] for each, pick in zip(self.options, picks, strict=True))

    @property
    def quickest(self) -> list[int]:
        return [int(np.lexsort((each.cost, each.late[:, 0]))[0]) for each in self.options]

    def estimate(self, budget: float, prices: Floats) -> float:
        """Return the best Lagrangian bound on the lanes' cost, at these prices of a late parcel."""
        least = sum((each.cost + np.outer(prices, each.late[:, 0])).min(axis=1) for each in self.options)
        return float((least + prices * (self.late[0] - budget)).max())


@dataclass(frozen=True, eq=False)
class _Tuning:
    """The days on which departures are chosen. Cost is that of the first sample."""

    problem: Problem
    design: Design
    counts: Ints  # (lane,)
    samples: Floats  # (sample, scenario): probabilities

    @classmethod
    def of(cls, problem: Problem, design: Design, counts: Ints, samples: list[Scenarios]) -> "_Tuning":
        parts = ((each.demand, each.travel, each.reliability, each.cost) for each in samples)
        demand, travel, reliability, cost = map(np.concatenate, zip(*parts, strict=True))
        days = Scenarios(demand, travel, reliability, cost)
        sample = np.repeat(np.arange(len(samples)), [len(each) for each in samples])
        weights = np.concatenate([each.weights for each in samples])
        return cls(problem.on(days), design, counts, weights * (sample == np.arange(len(samples))[:, None]))

    @cached_property
    def eager(self) -> Night:
        """With no vehicle scheduled, each leaves when it is full."""
        return Night(self.problem, self.design, [np.zeros(0)] * len(self.counts))

    @cached_property
    def terms(self) -> list[Terms]:
        traffic = self.eager.traffic
        lanes = zip(
            traffic.setting("capacity"), traffic.setting("spot"), traffic.trip * self.samples[0], strict=True
        )
        return [Terms(room, trip.sum(), spot * trip, self.samples) for room, spot, trip in lanes]

    @property
    def parcels(self) -> Floats:
        """(sample,)."""
        return self.samples @ self.problem.pair_demand.sum(axis=0)

    @property
    def allowed(self) -> Floats:
        """(sample,), late parcels."""
        return (1 - (self.problem.settings.risk.min_on_time_share or 0.0)) * self.parcels

    @property
    def fleets(self) -> list[Fleet]:
        traffic, found = self.eager.traffic, []
        for fleet in np.unique(traffic.fleet).tolist() if (share := traffic.vehicles.empty) else ():
            lanes = np.flatnonzero(traffic.fleet == fleet)
            ends = traffic.arcs[1][lanes], traffic.arcs[2][lanes]
            found.append(Fleet(lanes, *ends, (share or 0.0) * trip_costs(self.problem, fleet)))
        return found

    def patient(self) -> list[Floats]:
        """Return the cheapest departures: each vehicle waits until it is full, or all is ready."""
        night = self._night(links := self.links(_Rule()))
        return [
            links[lane] if lane in links else self._dock(night, lane, np.inf).paced(count, 1.0)
            for lane, count in enumerate(self.counts)
        ]

    def offer(self, links: _Links, *, thorough: bool) -> _Offer:
        night = self._night(links)
        options = self._from_depots | {
            lane: self._dock(night, lane, np.inf).assess(hours[None]) for lane, hours in links.items()
        }
        for lane in night.lanes(LegKind.DISTRIBUTION):
            found = self._dock(night, lane).options(self._range(lane), thorough=thorough)
            options[lane] = found._replace(
                cost=found.cost + self.problem.settings.costs.late_parcel * found.late[:, 0]
            )
        return _Offer([options[lane] for lane in sorted(options)], self.samples @ night.late.sum(axis=0))

    def links(self, rule: _Rule) -> _Links:
        night, found = self.eager, {}
        for lane in night.lanes(LegKind.HUB_LINK):
            if rule.urgency is None:
                count = max(self.counts[lane] + rule.more, 1)
                found[lane] = self._dock(night, lane, np.inf).paced(count, rule.pace)
                continue
            (price, spare), terms, hub = rule.urgency, self.terms[lane], night.traffic.arcs[2][lane]
            onward = self.problem.scenarios.travel[:, hub, self.problem.pairs[1][night.pairs[lane]]]
            sorting = terms.room / (self.design.capacity[hub] or np.inf)
            options = self._dock(night, lane, -onward - sorting - spare).options(
                self._range(lane), thorough=True
            )
            worth = options.cost + price * terms.vehicle / terms.room * options.late.mean(axis=1)
            found[lane] = options.departures(int(worth.argmin()))
        return found

    @cached_property
    def _from_depots(self) -> dict[int, Schedules]:
        lanes = [*self.eager.lanes(LegKind.DIRECT), *self.eager.lanes(LegKind.COLLECTION)]
        return {n: self._dock(self.eager, n, np.inf).options(self._range(n), thorough=False) for n in lanes}

    def _night(self, links: _Links) -> Night:
        departures = [links.get(lane, np.zeros(0)) for lane in range(len(self.counts))]
        return Night(self.problem, self.design, departures) if links else self.eager

    def _range(self, lane: int) -> range:
        return range(max(self.counts[lane] - _FEWER, 1), self.counts[lane] + _MORE + 1)

    def _dock(self, night: Night, lane: int, grace: float | Floats = 0.0) -> Dock:
        """`grace` is added to the cut-offs. With inf, the lane answers for no late parcel."""
        pairs = night.pairs[lane]
        handling = self.problem.handling[self.problem.pairs[1][pairs]]
        latest = night.due[pairs] - handling - night.hours(lane)[:, None]
        return Dock(night.stream(lane), np.minimum(latest + grace, 1e8), self.terms[lane])


def _finalists(tuning: _Tuning) -> list[_Rule]:
    """Return the rules for the hub links that promise most."""
    if not tuning.eager.lanes(LegKind.HUB_LINK):
        return [_Rule()]
    offers: dict[_Rule, _Offer] = {}
    least: dict[_Rule, float] = {}
    seen, allowed, parcels = set(), tuning.allowed[0], tuning.parcels[0]
    fare = np.mean([each.vehicle / each.room for each in tuning.terms])
    prices, penalty = (
        np.append(0, fare * np.geomspace(0.01, 1e4, 80)),
        tuning.problem.settings.costs.late_parcel,
    )

    def ranked(rules: list[_Rule]) -> list[_Rule]:
        for rule in rules:
            links = tuning.links(rule)
            if (key := tuple(hours.tobytes() for hours in links.values())) not in seen:
                seen.add(key)
                offer = offers[rule] = tuning.offer(links, thorough=False)
                least[rule] = offer.late_with(offer.quickest)[0]
        fewest = min(least.values())
        budget = allowed if fewest <= allowed else fewest + NEAR_ENOUGH * parcels
        fit = [rule for rule in offers if least[rule] <= budget]
        return sorted(
            fit, key=lambda rule: offers[rule].estimate(budget, prices) + penalty * offers[rule].late[0]
        )

    best = ranked([_Rule(pace) for pace in _PACES])[0]
    rules = ranked([*(replace(best, more=more) for more in (-1, 1)), *(_Rule(urgency=u) for u in _URGENCIES)])
    if len(tuning.counts) <= _FEW_LANES:
        return list(dict.fromkeys([*rules[:3], min(least, key=least.__getitem__)]))
    return rules[:1]


def _corrected(problem: Problem, tuning: _Tuning, rule: _Rule) -> Iterator[Operated]:
    """Yield timetables under one rule, with the budget moved each time by what the estimates got wrong."""
    offer, parcels, allowed = tuning.offer(tuning.links(rule), thorough=True), tuning.parcels, tuning.allowed

    def operated(picks: list[int]) -> Operated:
        departures = [each.departures(pick) for each, pick in zip(offer.options, picks, strict=True)]
        return Operated(problem, tuning.design, departures)

    def within(budget: Floats) -> list[int]:
        return select(offer.options, tuning.fleets, budget - offer.late + 1e-10 * parcels) or offer.quickest

    quickest, least = operated(offer.quickest), offer.late_with(offer.quickest)
    if not quickest.keeps_promise:
        yield operated(within(least + NEAR_ENOUGH * parcels))
        return
    yield quickest
    error = 0.0  # of the estimated share of late parcels
    for turn in range(_CORRECTIONS):
        budget = np.maximum(allowed - (error + 1e-4 * turn) * parcels, least)
        budget[1:] += (least > allowed)[1:] * NEAR_ENOUGH * parcels[1:]
        yield (found := operated(picks := within(budget)))
        estimate = offer.late_with(picks)[0] / (parcels[0] or 1)
        before, error = error, found.late_parcels / (found.parcels or 1) - estimate
        if found.keeps_promise and before - error < 1e-3:
            return
