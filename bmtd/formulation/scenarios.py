"""The scenario blocks: what a design does in each scenario, and how that sets the risk variables."""

from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Expression, NonNegativeReals, RangeSet, Var

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.settings import threshold
from bmtd.formulation import terms
from bmtd.formulation.congestion import hub_hold_time, tangent, utilisation_limit
from bmtd.formulation.frame import Frame, add_rows, add_variables, total, weighted
from bmtd.formulation.needs import needs
from bmtd.formulation.size import TANGENTS


def add_load(model: ConcreteModel) -> None:
    """hub_load[b,k] = Σ w(b,i,j) · through[i,j,k], where through adds up the pair's routes that pass k."""
    frame: Frame = model.frame
    keys = [(*pair, hub) for pair in frame.pairs for hub in frame.hubs]
    everywhere = np.ones((len(frame.pairs), len(frame.hubs)), dtype=bool)
    through = add_variables(model, "through", keys, everywhere, bounds=(0, 1))
    rows = {
        key: through[p, k] == total(frame.routes(p, frame.table.through[:, k]))
        for key, (p, k) in zip(keys, np.ndindex(through.shape), strict=True)
    }
    add_rows(model, "routes_through", rows)
    demand = terms.load(frame.problem)
    model.hub_load = Expression(
        model.scenarios,
        model.hubs,
        rule=lambda _, b, hub: weighted(demand[:, b], through[:, frame.hubs.index(hub)]),
    )


def add_utilisation(model: ConcreteModel) -> None:
    """u = load / (capacity · reliability), made linear by a part of u for each level: 0 unless chosen."""
    frame: Frame = model.frame
    problem, demand = frame.problem, terms.load(frame.problem).sum(axis=0).tolist()
    hubs = _hubs_with_levels(frame)
    keys = [
        (b, name, level)
        for b in model.scenarios
        for name, hub in hubs.items()
        for level in problem.levels[hub]
    ]
    model.utilisation = Var(model.scenarios, list(hubs), within=NonNegativeReals)
    model.utilisation_part = Var(keys, within=NonNegativeReals)
    chosen, carried, added = {}, {}, {}
    for b, name in model.utilisation:
        levels, reliability = problem.levels[hubs[name]], float(problem.scenarios.reliability[b, hubs[name]])
        parts = [model.utilisation_part[b, name, level] for level in levels]
        for level, part in zip(levels, parts, strict=True):
            chosen[b, name, level] = part <= demand[b] / (level * reliability) * model.level[name, level]
        sorted_there = sum(level * reliability * part for level, part in zip(levels, parts, strict=True))
        unit = demand[b] or levels[0]  # so that the row is of order 1, whatever a parcel is
        carried[b, name] = (sorted_there - model.hub_load[b, name]) / unit == 0
        added[b, name] = model.utilisation[b, name] == total(parts)
    add_rows(model, "part_needs_level", chosen)
    add_rows(model, "parts_carry_load", carried)
    add_rows(model, "parts_add_up", added)


def add_congestion(model: ConcreteModel, tangents: int = TANGENTS) -> None:
    """hold ≥ each tangent of u + congestion·u^power. The curve is convex, so no design is cut off."""
    frame: Frame = model.frame
    hubs = _hubs_with_levels(frame)
    model.hold = Var(model.scenarios, list(hubs), within=NonNegativeReals)
    model.tangents = ConstraintList()
    for name, hub in hubs.items():
        for b, points in enumerate(_first_points(frame, hub, tangents).tolist()):
            for point in dict.fromkeys(points):
                _add_tangent(model, b, name, point)


def add_violated_tangents(model: ConcreteModel, evaluation: Evaluation) -> None:
    """Make the model exact at a design: add a tangent wherever `hold` is below the design's hold time."""
    if model.component("hold") is None:
        return
    frame: Frame = model.frame
    for k, (hub, level) in enumerate(sorted(evaluation.design.capacity.items())):
        if level is None or not _is_curved(frame, hub):
            continue
        name = frame.nodes[hub]
        utilisation = evaluation.load[:, k] / (level * frame.problem.scenarios.reliability[:, hub])
        for b, hold in enumerate(evaluation.hold[:, k].tolist()):
            if (model.hold[b, name].value or 0.0) < hold * (1 - 1e-9):
                _add_tangent(model, b, name, float(utilisation[b]))


def hold_error(frame: Frame, tangents: int) -> float:
    """Return the most hours by which the first tangents understate a hold time: it is where two cross."""
    problem, worst = frame.problem, 0.0
    for hub in _hubs_with_levels(frame).values():
        points = _first_points(frame, hub, tangents)
        slope, intercept = tangent(points, problem.congestion[hub], problem.settings.times.congestion_power)
        apart = np.diff(slope) > 0
        crossing = -np.diff(intercept)[apart] / np.diff(slope)[apart]
        crossing = crossing.clip(points[:, :-1][apart], points[:, 1:][apart])  # against rounding
        below = slope[:, 1:][apart] * crossing + intercept[:, 1:][apart]
        worst = max(worst, float((hub_hold_time(problem, hub, crossing) - below).max(initial=0.0)))
    return worst


def add_arrival(model: ConcreteModel) -> None:
    """latest_arrival[b] ≥ a pair's travel, handling and waits, for each pair with demand in b.

    wait[b,i,j,k] ≥ hold[b,k] − M · (1 − through[i,j,k]), with M the hub's longest hold time in b.
    """
    frame: Frame = model.frame
    route, hours = frame.variables["route"], frame.table.hours
    longest = {name: _longest_hold(frame, hub).tolist() for name, hub in _hubs_with_levels(frame).items()}
    journeys = np.argwhere(terms.load(frame.problem).T > 0).tolist()
    model.latest_arrival = Var(model.scenarios, within=NonNegativeReals)
    model.wait = Var(
        [(b, *frame.pairs[p], name) for b, p in journeys for name in longest], within=NonNegativeReals
    )
    waiting, arriving = {}, {}
    for b, p in journeys:
        frame.checkpoint()
        pair, waits = frame.pairs[p], []
        for name, most in longest.items():
            waits.append(wait := model.wait[b, *pair, name])
            waiting[b, *pair, name] = (
                model.hold[b, name] + most[b] * model.through[*pair, name] - wait <= most[b]
            )
        on_the_way = weighted(hours[b, p, frame.allowed[p]], route[p, frame.allowed[p]])
        arriving[b, *pair] = on_the_way + total(waits) <= model.latest_arrival[b]
    add_rows(model, "wait_at_hub", waiting)
    add_rows(model, "pair_arrival", arriving)


def add_arrival_risk(model: ConcreteModel) -> None:
    """excess[b] ≥ A(b) − value_at_risk, and A(b) ≤ service_target + M · late[b]."""
    frame: Frame = model.frame
    wanted, arrival = needs(frame.problem), model.latest_arrival
    if wanted.cvar:
        rows = {b: model.excess[b] >= arrival[b] - model.value_at_risk for b in model.scenarios}
        add_rows(model, "excess_over_value_at_risk", rows)
    if wanted.late:
        holds = np.zeros((len(arrival), len(frame.hubs)))
        for name, hub in _hubs_with_levels(frame).items():
            holds[:, frame.hubs.index(name)] = _longest_hold(frame, hub)
        slowest = frame.table.hours.max(axis=1, where=frame.allowed, initial=-np.inf)  # (scenario, route)
        latest = (slowest + holds @ frame.table.through.T).max(axis=1)
        target = threshold(frame.problem.settings.risk.service_target)
        add_rows(model, "late_if_past_target", _big_m(arrival, target, latest, model.late))


def add_hold_limit(model: ConcreteModel) -> None:
    """u ≤ its limit + M · over. Hold time rises with u, so this is exact and needs no tangent."""
    frame: Frame = model.frame
    rows: dict[tuple[int, str], Any] = {}
    for name, hub in _hubs_with_levels(frame).items():
        utilisation = [model.utilisation[b, name] for b in model.scenarios]
        over = [model.over[b, name] for b in model.scenarios] if needs(frame.problem).over else model.any_over
        by_scenario = _big_m(
            utilisation, utilisation_limit(frame.problem, hub), _highest_use(frame, hub), over
        )
        rows |= {(b, name): row for b, row in by_scenario.items()}
    add_rows(model, "over_if_past_limit", rows)


def add_scenarios(model: ConcreteModel, tangents: int = TANGENTS) -> None:
    """Add the scenario blocks that the risk blocks need. Those must have one scenario in each group."""
    frame: Frame = model.frame
    wanted = needs(frame.problem)
    model.scenarios = RangeSet(0, len(frame.problem.scenarios) - 1)
    if wanted.scenarios or frame.every_link:
        add_load(model)
    if wanted.scenarios:
        add_utilisation(model)
    if wanted.hold:
        add_hold_limit(model)
    if wanted.arrival:
        add_congestion(model, tangents)
        add_arrival(model)
        add_arrival_risk(model)


def _big_m(values: Any, limit: float, most: Floats, flags: Any) -> dict[int, Any]:
    """Return value ≤ limit + (most − limit) · flag for each scenario in which the limit can be passed."""
    return {
        b: values[b] <= limit + (top - limit) * flags[b] for b, top in enumerate(most.tolist()) if top > limit
    }


def _hubs_with_levels(frame: Frame) -> dict[str, int]:
    """The other hubs sort in no time."""
    return {frame.nodes[hub]: hub for hub in frame.table.hubs if frame.problem.levels[hub]}


def _highest_use(frame: Frame, hub: int) -> Floats:
    """Return (scenario,): the utilisation with all demand at the lowest level."""
    problem = frame.problem
    return terms.load(problem).sum(axis=0) / (problem.levels[hub][0] * problem.scenarios.reliability[:, hub])


def _longest_hold(frame: Frame, hub: int) -> Floats:
    return hub_hold_time(frame.problem, hub, _highest_use(frame, hub))


def _is_curved(frame: Frame, hub: int) -> bool:
    return frame.problem.congestion[hub] > 0 and frame.problem.settings.times.congestion_power > 1


def _first_points(frame: Frame, hub: int, tangents: int) -> Floats:
    """Return (scenario, point): evenly spaced utilisations, or just one where the curve is a line."""
    return np.outer(_highest_use(frame, hub), np.linspace(0, 1, tangents if _is_curved(frame, hub) else 1))


def _add_tangent(model: ConcreteModel, b: int, name: str, utilisation: float) -> None:
    problem = model.frame.problem
    congestion = problem.congestion[problem.network.index(name)]
    slope, intercept = tangent(utilisation, congestion, problem.settings.times.congestion_power)
    model.tangents.add(model.hold[b, name] >= slope * model.utilisation[b, name] + intercept)
