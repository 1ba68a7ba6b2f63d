"""The one evaluator: every reported figure comes from here. It shares no code with the formulation."""

import functools
import math
import operator
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.lanes import Traffic, fleet_of
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules, malformations
from bmtd.core.scenarios import Leg
from bmtd.core.settings import LIMIT_SLACK, allowed_share, threshold
from bmtd.core.statistics import cvar, quantile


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
    on_time_share: float | None = None  # of the parcels; None without a promise or a target


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design's score, its metrics and what it does in each scenario."""

    design: Design  # with [vehicles], it lists them
    score: float
    metrics: Metrics
    parts: dict[str, float]  # the terms of the score, by the names of the weights; "extra" is the user's
    broken_rules: tuple[str, ...]  # of the topology and the planner's requirements
    missed_limits: tuple[str, ...]  # those of [risk], and the user's own constraints
    cost: Floats  # (scenario,)
    arrival: Floats  # (scenario,), the latest, hours
    emission: Floats  # (scenario,)
    load: Floats  # (scenario, open hub in the order of `design.hubs`), parcels
    hold: Floats  # (scenario, open hub), hours
    loss: Floats  # (scenario,), the score of that scenario alone, without the extra score
    costs: dict[str, float] = field(default_factory=dict)  # the expected cost by component
    late_parcels: Floats | None = None  # (scenario,), past their promise; None without one
    late: Bools = field(default_factory=lambda: np.zeros(0, dtype=bool))  # (scenario,): past service_target
    over: Bools = field(
        default_factory=lambda: np.zeros(0, dtype=bool)
    )  # (scenario, open hub): past its hold_limit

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
    problem: Problem, design: Design, capacities: Iterable[Mapping[int, float | None]], *, brief: bool = False
) -> Iterator[Evaluation]:
    """Evaluate a design at several capacities of its hubs, following the routes only once.

    With `brief`, the on-time share is left out unless the instance speaks of promises, and the vehicles
    are the cheapest, whatever the user's own constraints say of them.
    """
    if faults := malformations(problem, design):
        raise InputError(*faults)
    flow = _follow_routes(problem, design)
    for capacity in capacities:
        built = replace(design, capacity=capacity, fleet=flow.fleet)
        found = _assess(problem, built, flow, problem.settings.has_promises or not brief)
        if problem.constraints is not None:
            found = _under_own_constraints(problem, found, design.fleet is None and not brief)
        yield found


def with_extra_score(evaluation: Evaluation, extra: float) -> Evaluation:
    """Return the evaluation with so much more in the part "extra" of its score."""
    parts = evaluation.parts | {"extra": evaluation.parts.get("extra", 0.0) + extra}
    return replace(evaluation, parts=parts, score=math.fsum(parts.values()))


def _under_own_constraints(problem: Problem, found: Evaluation, may_schedule: bool) -> Evaluation:
    """Add what the design breaks and its extra score, at the best vehicles that the constraints allow."""
    own = problem.constraints
    assert own is not None
    broken, extra = own.judge(found)
    if may_schedule and own.chooses_vehicles(problem):
        fleet = None
        if problem.own_scenarios is not None:
            fleet = evaluate(problem.as_planned, found.design.unscheduled()).design.fleet
        elif broken or problem.has_extra_score:
            fleet = own.best_fleet(problem, found)
        if fleet is not None:
            return evaluate(problem, replace(found.design, fleet=fleet))
    found = replace(found, missed_limits=(*found.missed_limits, *broken))
    return with_extra_score(found, extra) if problem.has_extra_score else found


def pair_arrivals(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return arrival hours as (pair, scenario), in the order of `problem.pairs`; −inf without demand."""
    kind, passes = _kinds_of_route(problem, evaluation.design)
    stops = _handling(problem, passes) + passes @ evaluation.hold.T
    return _travel_hours(problem, evaluation.design) + stops[kind]


def charged_legs(problem: Problem, design: Design) -> list[tuple[Leg, Ints, Ints, Floats]]:
    """Return four legs for each pair: the vehicle, start, end and charged length, 0 if it is not driven."""
    costs, (origins, destinations) = problem.settings.costs, problem.pairs
    first, last = design.first[problem.pairs], design.last[problem.pairs]
    direct = first < 0
    return [
        (kind, start, end, factor * problem.network.distances[start, end])
        for kind, start, end, factor in (
            (Leg.DIRECT, origins, destinations, direct * 1.0),
            (Leg.SPOKE, origins, first, ~direct * costs.collection),
            (Leg.HUB_LINK, first, last, ~direct * costs.transfer),
            (Leg.SPOKE, last, destinations, ~direct * costs.distribution),
        )
    ]


@dataclass(frozen=True)
class _Flow:
    """What the routes decide, whatever the capacities."""

    fleet: Ints | None
    cost: Floats  # (scenario,), all but capacity and late parcels
    costs: dict[str, float]  # its mean, by component
    emission: Floats  # (scenario,)
    load: Floats  # (scenario, open hub)
    hours: Floats  # (pair, scenario): travel time; −inf without demand
    kind: Ints  # (pair,): its kind of route
    passes: Floats  # (kind of route, open hub): 1 where that kind passes the hub
    handling: Floats  # (kind of route, 1)
    slowest: Floats  # (kind of route, scenario): its longest travel and handling time


def _travel_hours(problem: Problem, design: Design) -> Floats:
    """Return (pair, scenario), with the handling where that is by node; −inf without demand."""
    origins, destinations = problem.pairs
    first, last = design.first[problem.pairs], design.last[problem.pairs]
    direct = first < 0
    entry, leave = np.where(direct, origins, first), np.where(direct, origins, last)
    size = problem.network.size
    travel = problem.scenarios.travel_by_arc.reshape(size * size, -1)
    hours = travel.take(origins * size + entry, axis=0)
    if (first != last).any():
        hours += travel.take(entry * size + leave, axis=0)
    hours += travel.take(leave * size + destinations, axis=0)
    if isinstance(problem.settings.times.handling, dict):
        hours += (problem.handling[origins] + ~direct * problem.handling[destinations])[:, None]
    hours.ravel()[problem.no_demand] = -np.inf
    return hours


def _handling(problem: Problem, passes: Floats) -> Floats:
    """Return (kind of route, 1): the handling, where it is the same at all nodes."""
    given = problem.settings.times.handling
    return (0.0 if isinstance(given, dict) else given) * np.where(passes.any(axis=1, keepdims=True), 2.0, 1.0)


def _kinds_of_route(problem: Problem, design: Design) -> tuple[Ints, Floats]:
    """Number the routes by the hubs that they pass. Return each pair's kind, and (kind, open hub)."""
    first, last = design.first[problem.pairs] + 1, design.last[problem.pairs] + 1  # DIRECT is now 0
    size = problem.network.size + 1
    code = np.minimum(first, last) * size + np.maximum(first, last)
    seen = np.bincount(code) > 0
    lower, higher = np.divmod(np.flatnonzero(seen)[:, None], size)
    hubs = np.array(sorted(design.capacity), dtype=np.int64) + 1
    return (seen.cumsum() - 1)[code], ((lower == hubs) | (higher == hubs)).astype(np.float64)


def _follow_routes(problem: Problem, design: Design) -> _Flow:
    costs, demand, multiplier = problem.settings.costs, problem.pair_demand, problem.scenarios.cost
    legs, (kind, passes) = charged_legs(problem, design), _kinds_of_route(problem, design)
    carried = np.sum([length for *_, length in legs], axis=0) @ demand
    if multiplier.ndim == 1:
        priced = multiplier * carried
    else:
        priced = sum(
            np.einsum("bp,pb,p->b", multiplier[:, vehicle, start, end], demand, length)
            for vehicle, start, end, length in legs
        )
    load, emission = demand.T @ passes.take(kind, axis=0), costs.emission_rate * carried
    components = {  # each a number or (scenario,)
        "node": costs.node * problem.network.size,
        "hub": sum(problem.hub_cost[hub] for hub in design.capacity),
        "direct_link": problem.direct_link_cost[design.direct_links].sum(),
        "hub_link": problem.hub_link_cost[design.hub_links].sum(),
        "spoke": problem.spoke_cost[design.spokes].sum(),
        "opening": sum(cost for hub, cost in problem.opening_cost.items() if hub in design.capacity),
        "closing": sum(cost for hub, cost in problem.closing_cost.items() if hub not in design.capacity),
        "sorting": costs.sorting * load.sum(axis=1),
        "transport": costs.transport * priced,
        "emission": costs.emission_price * emission,
        "vehicles": 0.0,
        "spot_hire": 0.0,
    }
    if costs.direct_sorting:
        components["direct_sorting"] = costs.direct_sorting * (design.direct_links[problem.pairs] @ demand)
    fleet = None
    if problem.settings.vehicles is not None:
        fleet = fleet_of(design, traffic := Traffic.of(problem, design))
        scheduled, spot = traffic.costs(fleet[traffic.arcs])
        components |= {"vehicles": scheduled.sum(axis=0), "spot_hire": spot.sum(axis=0)}
        if problem.settings.vehicles.empty:
            components["empty_runs"] = traffic.empty_runs(fleet[traffic.arcs]).cost.sum(axis=0)
    cost = functools.reduce(operator.add, components.values())
    means = {name: _mean(problem, values) for name, values in components.items()}

    hours, handling = _travel_hours(problem, design), _handling(problem, passes)
    slowest = np.array([hours.compress(kind == each, axis=0).max(axis=0) for each in range(len(passes))])
    return _Flow(fleet, cost, means, emission, load, hours, kind, passes, handling, slowest + handling)


def _assess(problem: Problem, design: Design, flow: _Flow, by_parcel: bool) -> Evaluation:
    settings, hubs = problem.settings, sorted(design.capacity)
    risk, weights = settings.risk, settings.weights
    reliability = problem.scenarios.reliability[:, hubs]
    installed = np.array([design.capacity[hub] or 0.0 for hub in hubs])
    utilisation = flow.load / (np.where(installed > 0, installed, np.inf) * reliability)
    congestion = np.array([problem.congestion[hub] for hub in hubs])
    hold = utilisation + congestion * utilisation**settings.times.congestion_power
    waits = flow.passes @ hold.T  # (kind of route, scenario)
    arrival = np.maximum((flow.slowest + waits).max(axis=0), 0.0)
    paid_for = reliability @ installed if settings.costs.capacity_basis == "effective" else installed.sum()
    cost = flow.cost + settings.costs.capacity * paid_for
    costs = flow.costs | {"capacity": settings.costs.capacity * _mean(problem, paid_for), "late_parcel": 0.0}
    late_parcels, on_time_share = None, None
    if by_parcel and problem.promise is not None:
        late_parcels = _late_parcels(problem, flow, waits, problem.promise * (1 + LIMIT_SLACK))
        if (probability := problem.scenarios.probability) is None:
            missed, parcels = late_parcels.sum(), problem.total_demand
        else:
            missed, parcels = late_parcels @ probability, problem.pair_demand.sum(axis=0) @ probability
        on_time_share = max(1 - float(missed / (parcels or 1.0)), 0.0)
        cost = cost + settings.costs.late_parcel * late_parcels
        costs["late_parcel"] = settings.costs.late_parcel * _mean(problem, late_parcels)

    late = arrival > threshold(risk.service_target)
    over = hold > np.array([threshold(problem.hold_limit[hub]) for hub in hubs])
    held = over.any(axis=1) if risk.hold_penalty == "any" else over.sum(axis=1)
    metrics = Metrics(
        expected_cost=_mean(problem, cost),
        mean_arrival=_mean(problem, arrival),
        p95_arrival=quantile(arrival, 0.95, problem.scenarios.probability),
        cvar_arrival=cvar(arrival, risk.alpha, problem.scenarios.probability),
        emission=_mean(problem, flow.emission),
        service_reliability=_mean(problem, ~late),
        hold_reliability=_mean(problem, ~over.any(axis=1)),
        on_time_share=on_time_share,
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
    parts |= {"late": weights.late * _mean(problem, late), "hold": weights.hold * _mean(problem, held)}
    return Evaluation(
        design=design,
        score=math.fsum(parts.values()),
        metrics=metrics,
        parts=parts,
        broken_rules=tuple(broken_rules(problem, design)),
        missed_limits=tuple(_missed_limits(problem, design, metrics, late, over)),
        cost=cost,
        arrival=arrival,
        emission=flow.emission,
        load=flow.load,
        hold=hold,
        loss=loss,
        costs=costs,
        late_parcels=late_parcels,
        late=late,
        over=over,
    )


def _late_parcels(problem: Problem, flow: _Flow, waits: Floats, promise: Floats) -> Floats:
    """Return (scenario,)."""
    arrival = (flow.handling + waits).take(flow.kind, axis=0)
    arrival += flow.hours
    np.greater(arrival, promise[:, None], out=arrival)
    return np.einsum("pb,pb->b", problem.pair_demand, arrival)


def _mean(problem: Problem, values: Any) -> float:
    """Return the expected value of (scenario,), or a number as it is."""
    if not isinstance(values, np.ndarray):
        return float(values)
    if problem.scenarios.probability is None:
        return float(values.sum() / values.size)  # in a third of the time of NumPy's mean
    return float(problem.scenarios.average(values))


def _missed_limits(
    problem: Problem, design: Design, metrics: Metrics, late: Bools, over: Bools
) -> Iterator[str]:
    risk, scenarios = problem.settings.risk, problem.scenarios
    if (least := risk.min_service_reliability) and _mean(problem, late) > allowed_share(least, scenarios):
        yield (
            f"Service reliability is {metrics.service_reliability:.4g}, "
            f"below min_service_reliability = {risk.min_service_reliability:g}."
        )
    for k, hub in enumerate(sorted(design.capacity)):
        least = problem.min_hold_reliability[hub]
        if least and (failing := _mean(problem, over[:, k])) > allowed_share(least, scenarios):
            yield (
                f'Hold reliability at "{design.nodes[hub]}" is {1 - failing:.4g}, '
                f"below min_hold_reliability = {least:g}."
            )
    if risk.min_on_time_share is not None and threshold(metrics.on_time_share) < risk.min_on_time_share:
        yield (
            f"The on-time share is {metrics.on_time_share:.6g}, "
            f"below min_on_time_share = {risk.min_on_time_share:g}."
        )
    if metrics.cvar_arrival > threshold(risk.max_cvar):
        yield f"CVaR is {metrics.cvar_arrival:.6g} hours, above max_cvar = {risk.max_cvar:g}."
    if metrics.expected_cost > threshold(risk.max_cost):
        yield f"Expected cost is {metrics.expected_cost:.8g}, above max_cost = {risk.max_cost:g}."
