"""The one evaluator: every reported figure comes from here. It shares no code with the formulation."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules, malformations
from bmtd.core.scenarios import Leg
from bmtd.core.settings import allowed_failures, threshold


@dataclass(frozen=True)
class Metrics:
    """What a design does over the scenarios. Times are hours, reliabilities shares of the scenarios."""

    expected_cost: float
    mean_arrival: float
    p95_arrival: float
    cvar_arrival: float
    emission: float
    service_reliability: float
    hold_reliability: float


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design's score, its metrics and what it does in each scenario."""

    design: Design
    score: float
    metrics: Metrics
    parts: dict[str, float]  # the five terms of the score, by the names of the weights
    broken_rules: tuple[str, ...]  # of the topology and the planner's requirements
    missed_limits: tuple[str, ...]  # chance constraints, max_cvar and max_cost
    cost: Floats  # (scenario,)
    arrival: Floats  # (scenario,), the latest, hours
    emission: Floats  # (scenario,)
    load: Floats  # (scenario, open hub in the order of `design.hubs`), parcels
    hold: Floats  # (scenario, open hub), hours
    loss: Floats  # (scenario,), the score of that scenario alone

    @property
    def violations(self) -> tuple[str, ...]:
        return self.broken_rules + self.missed_limits

    @property
    def feasible(self) -> bool:
        return not self.violations


def evaluate(problem: Problem, design: Design) -> Evaluation:
    """Check a design against the problem's rules and score it on the problem's scenarios."""
    return next(evaluate_capacities(problem, design, [design.capacity]))


def evaluate_capacities(
    problem: Problem, design: Design, capacities: Iterable[Mapping[int, float | None]]
) -> Iterator[Evaluation]:
    """Evaluate a design at several capacities of its hubs, following the routes only once."""
    if faults := malformations(problem, design):
        raise InputError(*faults)
    flow = _follow_routes(problem, design)
    for capacity in capacities:
        yield _assess(problem, replace(design, capacity=capacity), flow)


def pair_arrivals(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return arrival hours as (pair, scenario), in the order of `problem.pairs`; −inf without demand."""
    design = evaluation.design
    first, last = design.first[problem.pairs], design.last[problem.pairs]
    hold = np.zeros((problem.network.size + 1, len(problem.scenarios)))  # the extra row is DIRECT
    hold[sorted(design.capacity)] = evaluation.hold.T
    return _hours_on_the_way(problem, design) + hold[first] + hold[last] * (first != last)[:, None]


def cvar(values: Floats, alpha: float) -> float:
    """Return the mean of the worst 1 − alpha of equally likely values, splitting one where needed."""
    tail = (1 - alpha) * len(values)
    shares = np.clip(tail - np.arange(len(values)), 0, 1)
    return float(np.sort(values)[::-1] @ shares / tail)


@dataclass(frozen=True)
class _Flow:
    """What the routes decide, whatever the capacities."""

    cost: Floats  # (scenario,), all but capacity
    emission: Floats  # (scenario,)
    load: Floats  # (scenario, open hub)
    passes: Floats  # (kind of route, open hub): 1 where that kind passes the hub
    slowest: Floats  # (kind of route, scenario): its longest travel and handling time


def _hours_on_the_way(problem: Problem, design: Design) -> Floats:
    origins, destinations = problem.pairs
    first, last = design.first[problem.pairs], design.last[problem.pairs]
    direct = first < 0
    entry, leave = np.where(direct, origins, first), np.where(direct, origins, last)
    travel = problem.scenarios.travel_by_arc
    hours = travel[origins, entry]
    hours += travel[entry, leave]
    hours += travel[leave, destinations]
    hours += problem.settings.times.handling * np.where(direct, 1, 2)[:, None]
    hours[problem.pair_demand == 0] = -np.inf
    return hours


def _follow_routes(problem: Problem, design: Design) -> _Flow:
    costs, demand, multiplier = problem.settings.costs, problem.pair_demand, problem.scenarios.cost
    origins, destinations = problem.pairs
    first, last = design.first[problem.pairs], design.last[problem.pairs]
    direct, hubs = first < 0, np.array(sorted(design.capacity), dtype=np.int64)
    legs = [
        (Leg.DIRECT, origins, destinations, direct * 1.0),
        (Leg.SPOKE, origins, first, ~direct * costs.collection),
        (Leg.HUB_LINK, first, last, ~direct * costs.transfer),
        (Leg.SPOKE, last, destinations, ~direct * costs.distribution),
    ]
    lengths = [factor * problem.network.distances[start, end] for _, start, end, factor in legs]
    carried = np.sum(lengths, axis=0) @ demand
    if multiplier.ndim == 1:
        priced = multiplier * carried
    else:
        priced = sum(
            np.einsum("bp,pb,p->b", multiplier[:, kind, start, end], demand, length)
            for (kind, start, end, _), length in zip(legs, lengths, strict=True)
        )
    through = (first[:, None] == hubs) | (last[:, None] == hubs)  # (pair, open hub)
    load = demand.T @ through.astype(np.float64)
    emission = costs.emission_rate * carried
    fixed = (
        costs.node * problem.network.size
        + sum(problem.hub_cost[hub] for hub in design.capacity)
        + problem.direct_link_cost[design.direct_links].sum()
        + problem.hub_link_cost[design.hub_links].sum()
        + problem.spoke_cost[design.spokes].sum()
    )
    cost = (
        fixed + costs.sorting * load.sum(axis=1) + costs.transport * priced + costs.emission_price * emission
    )

    hours = _hours_on_the_way(problem, design)
    kind = np.minimum(first, last) * (problem.network.size + 1) + np.maximum(first, last)
    kinds, examples = np.unique(kind, return_index=True)
    slowest = np.array([hours[kind == each].max(axis=0) for each in kinds])
    return _Flow(cost, emission, load, through[examples].astype(np.float64), slowest)


def _assess(problem: Problem, design: Design, flow: _Flow) -> Evaluation:
    settings, hubs = problem.settings, sorted(design.capacity)
    risk, weights = settings.risk, settings.weights
    reliability = problem.scenarios.reliability[:, hubs]
    installed = np.array([design.capacity[hub] or 0.0 for hub in hubs])
    utilisation = flow.load / (np.where(installed > 0, installed, np.inf) * reliability)
    congestion = np.array([problem.congestion[hub] for hub in hubs])
    hold = utilisation + congestion * utilisation**settings.times.congestion_power
    arrival = np.maximum((flow.slowest + flow.passes @ hold.T).max(axis=0), 0.0)
    paid_for = reliability @ installed if settings.costs.capacity_basis == "effective" else installed.sum()
    cost = flow.cost + settings.costs.capacity * paid_for

    late = arrival > threshold(risk.service_target)
    over = hold > threshold(risk.hold_limit)
    held = over.any(axis=1) if risk.hold_penalty == "any" else over.sum(axis=1)
    metrics = Metrics(
        expected_cost=float(cost.mean()),
        mean_arrival=float(arrival.mean()),
        p95_arrival=_percentile_95(arrival),
        cvar_arrival=cvar(arrival, risk.alpha),
        emission=float(flow.emission.mean()),
        service_reliability=float((~late).mean()),
        hold_reliability=float((~over.any(axis=1)).mean()),
    )
    parts = {}
    loss = weights.late * late + weights.hold * held
    for name, value, values in (
        ("cost", metrics.expected_cost, cost),
        ("cvar", metrics.cvar_arrival, arrival),
        ("emission", metrics.emission, flow.emission),
    ):
        low, slope = problem.rate(name)
        parts[name] = slope * (value - low)
        loss = loss + slope * (values - low)
    parts |= {"late": weights.late * float(late.mean()), "hold": weights.hold * float(held.mean())}
    missed = _missed_limits(problem, design, metrics, int(late.sum()), over.sum(axis=0).tolist())
    return Evaluation(
        design=design,
        score=math.fsum(parts.values()),
        metrics=metrics,
        parts=parts,
        broken_rules=tuple(broken_rules(problem, design)),
        missed_limits=tuple(missed),
        cost=cost,
        arrival=arrival,
        emission=flow.emission,
        load=flow.load,
        hold=hold,
        loss=loss,
    )


def _percentile_95(values: Floats) -> float:
    return float(np.interp(0.95 * (len(values) - 1), np.arange(len(values)), np.sort(values)))


def _missed_limits(
    problem: Problem, design: Design, metrics: Metrics, late: int, over: list[int]
) -> Iterator[str]:
    risk, count = problem.settings.risk, len(problem.scenarios)
    if late > allowed_failures(risk.min_service_reliability, count):
        yield (
            f"Service reliability is {metrics.service_reliability:.4g}, "
            f"below min_service_reliability = {risk.min_service_reliability:g}."
        )
    for hub, failures in zip(design.hubs, over, strict=True):
        if failures > allowed_failures(risk.min_hold_reliability, count):
            yield (
                f'Hold reliability at "{hub}" is {1 - failures / count:.4g}, '
                f"below min_hold_reliability = {risk.min_hold_reliability:g}."
            )
    if metrics.cvar_arrival > threshold(risk.max_cvar):
        yield f"CVaR is {metrics.cvar_arrival:.6g} hours, above max_cvar = {risk.max_cvar:g}."
    if metrics.expected_cost > threshold(risk.max_cost):
        yield f"Expected cost is {metrics.expected_cost:.8g}, above max_cost = {risk.max_cost:g}."
