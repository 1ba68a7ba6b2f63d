"""The hubs in each scenario: load, utilisation, hold time and the hold limit."""

from typing import Any

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, Expression, Var

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.settings import threshold
from bmtd.formulation import terms
from bmtd.formulation.congestion import hub_hold_time, tangent, utilisation_at, utilisation_limit
from bmtd.formulation.frame import Frame, add_rows, add_variables, total, weighted
from bmtd.formulation.needs import needs
from bmtd.formulation.size import TANGENTS


def add_load(model: ConcreteModel) -> None:
    """hub_load[b,k] = Σ w(b,i,j) · through[i,j,k], where through adds up the pair's routes that pass k."""
    frame: Frame = model.frame
    keys = [(*pair, hub) for pair in frame.pairs for hub in frame.hubs]
    everywhere = np.ones((len(frame.pairs), len(frame.hubs)), dtype=bool)
    through = add_variables(model, "through", keys, everywhere, within=Binary)
    rows = {
        key: through[p, k] == total(frame.routes(p, frame.table.through[:, k]))
        for key, (p, k) in zip(keys, np.ndindex(through.shape), strict=True)
    }
    add_rows(model, "routes_through", rows)
    load = terms.load(frame.problem)
    model.hub_load = Expression(
        model.scenarios,
        model.hubs,
        rule=lambda _, b, hub: weighted(load[:, b], through[:, frame.hubs.index(hub)]),
    )


def add_utilisation(model: ConcreteModel) -> None:
    """u = load / (capacity · reliability), made linear by a share of the load for each level.

    Shares are of the scenario's whole demand, so that they lie in [0, 1] whatever a parcel is.
    A level that is not chosen has none.
    """
    frame: Frame = model.frame
    problem, hubs = frame.problem, hubs_with_levels(frame)
    demand = terms.load(problem).sum(axis=0).tolist()
    highest = {name: highest_use(frame, hub).tolist() for name, hub in hubs.items()}
    keys = [(b, name, e) for b in model.scenarios for name, hub in hubs.items() for e in problem.levels[hub]]
    model.utilisation = Var(model.scenarios, list(hubs), bounds=lambda _, b, name: (0, highest[name][b]))
    model.load_share = Var(keys, bounds=(0, 1))
    shared, used = {}, {}
    for (b, name), utilisation in model.utilisation.items():
        levels, reliability = problem.levels[hubs[name]], float(problem.scenarios.reliability[b, hubs[name]])
        shares = {level: model.load_share[b, name, level] for level in levels}
        shared[b, name] = total(shares.values()) == model.hub_load[b, name] / (demand[b] or 1.0)
        used[b, name] = utilisation == sum(demand[b] / (e * reliability) * each for e, each in shares.items())
    add_rows(model, "share_needs_level", {key: model.load_share[key] <= model.level[key[1:]] for key in keys})
    add_rows(model, "shares_carry_load", shared)
    add_rows(model, "utilisation_of_shares", used)


def add_congestion(model: ConcreteModel, tangents: int = TANGENTS) -> None:
    """hold ≥ each tangent of u + congestion·u^power. The curve is convex, so no design is cut off."""
    frame: Frame = model.frame
    hubs = hubs_with_levels(frame)
    longest = {name: longest_hold(frame, hub).tolist() for name, hub in hubs.items()}
    model.hold = Var(model.scenarios, list(hubs), bounds=lambda _, b, name: (0, longest[name][b]))
    model.tangents = ConstraintList()
    for name, hub in hubs.items():
        for b, points in enumerate(_first_points(frame, hub, tangents).tolist()):
            for point in dict.fromkeys(points):
                _add_tangent(model, b, name, point)


def add_tangents_at(model: ConcreteModel, evaluation: Evaluation) -> bool:
    """Make the model exact at a design, by a tangent at each of its utilisations. Tell whether any is new."""
    if model.component("hold") is None:
        return False
    frame: Frame = model.frame
    before = len(model.tangents)
    for k, (hub, level) in enumerate(sorted(evaluation.design.capacity.items())):
        if level is not None and _is_curved(frame, hub):
            utilisation = evaluation.load[:, k] / (level * frame.problem.scenarios.reliability[:, hub])
            for b, point in enumerate(utilisation.tolist()):
                _add_tangent(model, b, frame.nodes[hub], point)
    return len(model.tangents) > before


def hold_error(frame: Frame, tangents: int) -> float:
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


def add_hold_limit(model: ConcreteModel) -> None:
    """load ≤ the most that the chosen level sorts within hold_limit, + M · over.

    Hold time rises with load, so this is exact and needs no tangent. A pair that alone is too much for
    every level is too much at twice the largest, so counting it as that keeps M small.
    """
    frame: Frame = model.frame
    problem, rows = frame.problem, dict[tuple[int, str], Any]()
    for name, hub in hubs_with_levels(frame).items():
        k, levels = frame.hubs.index(name), np.array(problem.levels[hub])
        through, level = frame.variables["through"][:, k], frame.variables["level"][k, : len(levels)]
        rooms = utilisation_limit(problem, hub) * np.outer(problem.scenarios.reliability[:, hub], levels)
        for b, (load, room) in enumerate(zip(terms.load(problem).T, rooms, strict=True)):
            if load.sum() > room[0]:
                unit = min(room[-1], load.sum())
                load, room = (np.minimum(load / unit, 2), room / unit) if unit else (1.0 * (load > 0), room)
                over = model.over[b, name] if needs(problem).over else model.any_over[b]
                sorted_in_time = weighted(np.minimum(room, load.sum()), level)
                rows[b, name] = weighted(load, through) <= sorted_in_time + float(load.sum() - room[0]) * over
    add_rows(model, "over_if_past_limit", rows)


def hubs_with_levels(frame: Frame) -> dict[str, int]:
    """Return the hubs whose sorting takes time, by name."""
    return {frame.nodes[hub]: hub for hub in frame.table.hubs if frame.problem.levels[hub]}


def highest_use(frame: Frame, hub: int, load: Floats | None = None) -> Floats:
    """Return the highest utilisation by scenario: that of this load, or of all demand, at the lowest level.

    Some parcel waits out each hold time, so `max_cvar` limits it too: no arrival is later than the sum of
    those in the tail.
    """
    problem, risk = frame.problem, frame.problem.settings.risk
    load = terms.load(problem).sum(axis=0) if load is None else load
    latest = threshold(risk.max_cvar) * max(1.0, (1 - risk.alpha) * len(problem.scenarios))
    lowest = problem.levels[hub][0] * problem.scenarios.reliability[:, hub]
    return np.minimum(load / lowest, utilisation_at(problem, hub, latest))


def longest_hold(frame: Frame, hub: int, load: Floats | None = None) -> Floats:
    """Return the hold time at `highest_use`."""
    return hub_hold_time(frame.problem, hub, highest_use(frame, hub, load))


def _is_curved(frame: Frame, hub: int) -> bool:
    return frame.problem.congestion[hub] > 0 and frame.problem.settings.times.congestion_power > 1


def _first_points(frame: Frame, hub: int, tangents: int) -> Floats:
    """Return (scenario, point): evenly spaced utilisations, or just one where the curve is a line."""
    return np.outer(highest_use(frame, hub), np.linspace(0, 1, tangents if _is_curved(frame, hub) else 1))


def _add_tangent(model: ConcreteModel, b: int, name: str, utilisation: float) -> None:
    frame: Frame = model.frame
    if (b, name, utilisation) not in frame.tangent_points:
        frame.tangent_points.add((b, name, utilisation))
        congestion = frame.problem.congestion[frame.problem.network.index(name)]
        slope, intercept = tangent(utilisation, congestion, frame.problem.settings.times.congestion_power)
        model.tangents.add(model.hold[b, name] >= slope * model.utilisation[b, name] + intercept)
