"""The hubs in each scenario: load, utilisation and hold time."""

import math
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    Variables,
    add_rows,
    add_variables,
    total,
    weighted,
)
from bmtd.formulation.terms.demand import load, probability
from bmtd.formulation.terms.hold_curve import Hours, hold_slope, hold_time


def hub_hold_time(problem: Problem, hub: int, utilisation: Hours) -> Hours:
    """Return the hold time on the curve of one hub, given as a node index."""
    congestion = problem.congestion[hub]
    try:
        return hold_time(utilisation, congestion, problem.settings.times.congestion_power)
    except OverflowError:  # of the power, which counts only with some congestion
        return utilisation + (math.inf if congestion else 0.0)


def tangent(utilisation: Hours, congestion: float, power: float) -> tuple[Hours, Hours]:
    """Return (slope, intercept) of the line that touches the curve here and is nowhere above it."""
    slope = hold_slope(utilisation, congestion, power)
    return slope, hold_time(utilisation, congestion, power) - slope * utilisation


def utilisation_limit(problem: Problem, hub: int) -> float:
    """Return the largest utilisation whose hold time meets the hub's `hold_limit`; inf without one."""
    return utilisation_at(problem, hub, threshold(problem.hold_limit[hub]))


def utilisation_at(problem: Problem, hub: int, limit: float) -> float:
    """Return the largest utilisation whose hold time is at most so many hours."""
    if limit == math.inf or problem.congestion[hub] == 0:
        return limit
    low, high = 0.0, limit
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if hub_hold_time(problem, hub, middle) <= limit else (low, middle)
    return low


def add_through(model: Model) -> None:
    """through[i,j,k] adds up the pair's routes that pass k. Only the whole model has it."""
    frame = model.frame
    keys = [(*pair, hub) for pair in frame.pairs for hub in frame.hubs]
    everywhere = np.ones((len(frame.pairs), len(frame.hubs)), dtype=bool)
    through = add_variables(model, "through", keys, everywhere, within=pyo.Binary)
    rows = {
        key: through[p, k] == total(frame.routes(p, frame.table.through[:, k]))
        for key, (p, k) in zip(keys, np.ndindex(through.shape), strict=True)
    }
    add_rows(model, "routes_through", rows)


def add_load(model: Model) -> None:
    """hub_load[b,k] = Σ w(b,i,j) over the pairs whose route passes k."""
    frame = model.frame
    if frame.whole:
        passing = {hub: (slice(None), passes(model, k)) for k, hub in enumerate(frame.hubs)}
    else:
        marks = {hub: frame.allowed & frame.table.through[:, k] for k, hub in enumerate(frame.hubs)}
        passing = {hub: (each.nonzero()[0], frame.variables["route"][each]) for hub, each in marks.items()}
    parcels = load(frame.problem)
    model.hub_load = pyo.Expression(
        model.scenarios, model.hubs, rule=lambda _, b, k: weighted(parcels[passing[k][0], b], passing[k][1])
    )


def passes(model: Model, position: int) -> Variables:
    """Return (pair,): the `through` variables of the hub at this position."""
    model.need("through")
    return model.frame.variables["through"][:, position]


def add_utilisation(model: Model) -> None:
    """u = load / (capacity · reliability), made linear by a share of the load for each level.

    Shares are of the scenario's whole demand, so that they lie in [0, 1] whatever a parcel is.
    A level that is not chosen has none.
    """
    frame = model.frame
    problem, hubs = frame.problem, hubs_with_levels(frame)
    demand = load(problem).sum(axis=0).tolist()
    highest = {name: highest_use(frame, hub).tolist() for name, hub in hubs.items()}
    keys = [(b, name, e) for b in model.scenarios for name, hub in hubs.items() for e in problem.levels[hub]]
    model.utilisation = pyo.Var(model.scenarios, list(hubs), bounds=lambda _, b, name: (0, highest[name][b]))
    model.load_share = pyo.Var(keys, bounds=(0, 1))
    shared, used = {}, {}
    for (b, name), utilisation in model.utilisation.items():
        levels, reliability = problem.levels[hubs[name]], float(problem.scenarios.reliability[b, hubs[name]])
        shares = {level: model.load_share[b, name, level] for level in levels}
        shared[b, name] = total(shares.values()) == model.hub_load[b, name] / (demand[b] or 1.0)
        used[b, name] = utilisation == sum(demand[b] / (e * reliability) * each for e, each in shares.items())
    add_rows(model, "share_needs_level", {key: model.load_share[key] <= model.level[key[1:]] for key in keys})
    add_rows(model, "shares_carry_load", shared)
    add_rows(model, "utilisation_of_shares", used)


def add_hold(model: Model) -> None:
    """hold ≥ each tangent of u + congestion·u^power. The curve is convex, so no design is cut off.

    The model of one hub set has only the variables, which its solver bounds by cuts.
    """
    frame = model.frame
    hubs, longest = hubs_with_levels(frame), longest_holds(frame)
    exists = np.broadcast_to(np.array([hub in hubs for hub in frame.hubs], dtype=bool), longest.shape).copy()
    add_variables(model, "hold", [(b, hub) for b in model.scenarios for hub in hubs], exists, longest)
    if frame.whole:
        model.need("utilisation")
        model.tangents = pyo.ConstraintList()
        for name, hub in hubs.items():
            for b, points in enumerate(_first_points(frame, hub, frame.tangents).tolist()):
                for point in dict.fromkeys(points):
                    _add_tangent(model, b, name, point)


def add_tangents_at(model: Model, evaluation: Evaluation) -> bool:
    """Make the model exact at a design, by a tangent at each of its utilisations. Tell whether any is new."""
    if "hold" not in model.frame.variables:
        return False
    frame = model.frame
    before = len(model.tangents)
    for k, (hub, level) in enumerate(sorted(evaluation.design.capacity.items())):
        if level is not None and _is_curved(frame, hub):
            utilisation = evaluation.load[:, k] / (level * frame.problem.scenarios.reliability[:, hub])
            for b, point in enumerate(utilisation.tolist()):
                _add_tangent(model, b, frame.nodes[hub], point)
    return len(model.tangents) > before


def hold_error(frame: Any, tangents: int) -> float:
    """Return the most hours by which the first tangents understate a hold time: it is where two cross."""
    problem, worst = frame.problem, 0.0
    for hub in hubs_with_levels(frame).values():
        points = _first_points(frame, hub, tangents)
        slope, intercept = tangent(points, problem.congestion[hub], problem.settings.times.congestion_power)
        apart = np.diff(slope) > 0
        crossing = -np.diff(intercept)[apart] / np.diff(slope)[apart]
        crossing = crossing.clip(points[:, :-1][apart], points[:, 1:][apart])  # against rounding
        below = slope[:, 1:][apart] * crossing + intercept[:, 1:][apart]
        worst = max(worst, float((hub_hold_time(problem, hub, crossing) - below).max(initial=0.0)))
    return worst


def hubs_with_levels(frame: Any) -> dict[str, int]:
    """Return the hubs whose sorting takes time, by name."""
    return {frame.nodes[hub]: hub for hub in frame.table.hubs if frame.problem.levels[hub]}


def highest_use(frame: Any, hub: int, parcels: Floats | None = None) -> Floats:
    """Return the highest utilisation by scenario: that of this load, or of all demand, at the lowest level.

    Some parcel waits out each hold time, so `max_cvar` limits it too: CVaR is at least a scenario's
    arrival times its share of the tail.
    """
    problem, risk = frame.problem, frame.problem.settings.risk
    parcels = load(problem).sum(axis=0) if parcels is None else parcels
    latest = threshold(risk.max_cvar) * max(1.0, (1 - risk.alpha) / probability(problem).min())
    lowest = problem.levels[hub][0] * problem.scenarios.reliability[:, hub]
    return np.minimum(parcels / lowest, utilisation_at(problem, hub, latest))


def longest_hold(frame: Any, hub: int, parcels: Floats | None = None) -> Floats:
    """Return the hold time at `highest_use`."""
    return hub_hold_time(frame.problem, hub, highest_use(frame, hub, parcels))


def longest_holds(frame: Any) -> Floats:
    """Return (scenario, hub): `longest_hold`, and 0 at a hub without levels."""
    holds = np.zeros((len(frame.problem.scenarios), len(frame.hubs)))
    for name, hub in hubs_with_levels(frame).items():
        holds[:, frame.hubs.index(name)] = longest_hold(frame, hub)
    return holds


def _is_curved(frame: Any, hub: int) -> bool:
    return frame.problem.congestion[hub] > 0 and frame.problem.settings.times.congestion_power > 1


def _first_points(frame: Any, hub: int, tangents: int) -> Floats:
    """Return (scenario, point): evenly spaced utilisations, or just one where the curve is a line."""
    return np.outer(highest_use(frame, hub), np.linspace(0, 1, tangents if _is_curved(frame, hub) else 1))


def _add_tangent(model: Model, b: int, name: str, utilisation: float) -> None:
    frame = model.frame
    if (b, name, utilisation) not in frame.tangent_points:
        frame.tangent_points.add((b, name, utilisation))
        congestion = frame.problem.congestion[frame.problem.network.index(name)]
        slope, intercept = tangent(utilisation, congestion, frame.problem.settings.times.congestion_power)
        model.tangents.add(model.hold[b, name] >= slope * model.utilisation[b, name] + intercept)
