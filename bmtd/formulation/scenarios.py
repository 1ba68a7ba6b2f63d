"""The scenario blocks: when parcels arrive in each scenario, and how that sets the risk variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyomo.core import Binary, ConcreteModel, Constraint, Expression, Var

from bmtd.core.arrays import Bools, Floats
from bmtd.core.settings import threshold
from bmtd.formulation import hubs, terms
from bmtd.formulation.frame import Frame, add_rows, add_variables, total, weighted
from bmtd.formulation.needs import needs
from bmtd.formulation.size import TANGENTS


def add_scenarios(model: ConcreteModel, tangents: int = TANGENTS) -> None:
    """Add the scenario blocks that are needed. They follow the risk blocks."""
    frame: Frame = model.frame
    wanted = needs(frame.problem)
    if wanted.scenarios or frame.every_link:
        hubs.add_load(model)
    if wanted.hold:
        hubs.add_hold_limit(model)
    if wanted.waits or (wanted.hold and frame.every_link):
        hubs.add_utilisation(model)
    if wanted.waits:
        hubs.add_congestion(model, tangents)
        add_waits(model)
    if wanted.cvar or (wanted.late and frame.every_link):
        add_arrival(model)
    if wanted.late:
        add_service_target(model)
    if wanted.promises:
        add_promises(model)


def add_waits(model: ConcreteModel) -> None:
    """wait[b,i,j,k] ≥ hold[b,k] − M · (1 − through[i,j,k]), with M the longest hold without this pair."""
    frame: Frame = model.frame
    load, timed = terms.load(frame.problem), hubs.hubs_with_levels(frame)
    others = np.maximum(load.sum(axis=0) * (1 + 1e-12) - load, 0.0)  # rounded up
    longest = {name: hubs.longest_hold(frame, hub, others) for name, hub in timed.items()}
    journeys = np.argwhere(load.T > 0).tolist()
    keys = [(b, *frame.pairs[p], name) for b, p in journeys for name in timed]
    model.wait = Var(keys, bounds=lambda _, b, i, j, name: model.hold[b, name].bounds)
    rows = {}
    for b, p in journeys:
        frame.checkpoint()
        for name, by_pair in longest.items():
            key, most = (*frame.pairs[p], name), float(by_pair[p, b])
            rows[b, *key] = model.hold[b, name] + most * model.through[key] - model.wait[b, *key] <= most
    add_rows(model, "wait_at_hub", rows)


def add_arrival(model: ConcreteModel) -> None:
    """latest_arrival[b] ≥ each pair's travel, handling and waits; excess[b] ≥ that − value_at_risk.

    It is also at least each hold time, since a hub that holds parcels delays some pair by as much.
    """
    frame: Frame = model.frame
    route, hours, allowed = frame.variables["route"], frame.table.hours, frame.allowed
    slowest = hours.max(axis=1, where=allowed, initial=0.0)  # (scenario, route)
    latest = (slowest + _longest_waits(frame)).max(axis=1).tolist()
    arrival = model.latest_arrival = Var(model.scenarios, bounds=lambda _, b: (0, latest[b]))
    rows = {}
    for b, p in np.argwhere(terms.load(frame.problem).T > 0).tolist():
        frame.checkpoint()
        on_the_way = weighted(hours[b, p, allowed[p]], route[p, allowed[p]])
        rows[b, *frame.pairs[p]] = on_the_way + _waits(model, b, p) <= arrival[b]
    add_rows(model, "pair_arrival", rows)
    add_rows(model, "arrival_after_hold", {key: hold <= arrival[key[0]] for key, hold in model.hold.items()})
    if needs(frame.problem).cvar:
        excess = {b: model.excess[b] >= arrival[b] - model.value_at_risk for b in model.scenarios}
        add_rows(model, "excess_over_value_at_risk", excess)


def add_service_target(model: ConcreteModel) -> None:
    """late[b] is 1 if any pair with demand in b arrives after service_target."""
    frame: Frame = model.frame
    target = np.full(len(frame.pairs), threshold(frame.problem.settings.risk.service_target))
    flags = {(b, p): model.late[b] for b, p in np.argwhere(_can_miss(frame, target)).tolist()}
    _add_deadlines(model, "late", target, flags)


def add_promises(model: ConcreteModel) -> None:
    """past_promise[b,i,j] is 1 if the pair misses its promise; min_on_time_share limits such parcels."""
    frame: Frame = model.frame
    problem, promise = frame.problem, terms.promise(frame.problem)
    at_risk = _can_miss(frame, promise)
    journeys, parcels = np.argwhere(at_risk).tolist(), terms.load(problem).T * at_risk
    keys = [(b, *frame.pairs[p]) for b, p in journeys]
    past = add_variables(model, "past_promise", keys, at_risk, within=Binary)
    _add_deadlines(model, "past_promise", promise, {(b, p): past[b, p] for b, p in journeys})
    model.late_parcel_cost = Expression(expr=weighted(terms.late_parcel_cost(problem) * parcels, past))
    if parcels.sum() > (most := float(terms.load(problem).sum()) - terms.fewest_on_time(problem)):
        # Parcels that alone are too many are too many at twice the limit.
        model.on_time_limit = Constraint(expr=weighted(np.minimum(parcels / most, 2), past) <= 1)


def _add_deadlines(
    model: ConcreteModel, name: str, deadline: Floats, flags: Mapping[tuple[int, int], Any]
) -> None:
    """Set the flag of each (scenario, pair) that misses its deadline.

    Its routes that are too slow without any wait add up to at most the flag. On the others, its waits are
    at most the time to spare + M · flag. So M is no more than a hold time, however long the way is.
    """
    frame: Frame = model.frame
    longest, slow, waiting = _longest_waits(frame), {}, {}
    for (b, p), flag in flags.items():
        frame.checkpoint()
        allowed, key = frame.allowed[p], (b, *frame.pairs[p])
        routes, most = frame.variables["route"][p, allowed], longest[b, allowed]
        spare = deadline[p] - frame.table.hours[b, p, allowed]
        if (spare < 0).any():
            slow[key] = total(routes[spare < 0]) <= flag
        spare = np.where(spare < 0, most, np.minimum(spare, most))
        if (big := float((most - spare).max())) > 0:
            waiting[key] = _waits(model, b, p) <= weighted(spare, routes) + big * flag
    add_rows(model, f"{name}_if_slow", slow)
    add_rows(model, f"{name}_if_held", waiting)


def _can_miss(frame: Frame, deadline: Floats) -> Bools:
    """Return (scenario, pair): the pair has demand, and some route and load make it miss its deadline."""
    latest = frame.table.hours + _longest_waits(frame)[:, None]
    return latest.max(axis=2, where=frame.allowed, initial=-np.inf) > deadline


def _longest_waits(frame: Frame) -> Floats:
    """Return (scenario, route): the sum of its hubs' longest hold times."""
    holds = np.zeros((len(frame.problem.scenarios), len(frame.hubs)))
    for name, hub in hubs.hubs_with_levels(frame).items():
        holds[:, frame.hubs.index(name)] = hubs.longest_hold(frame, hub)
    return holds @ frame.table.through.T


def _waits(model: ConcreteModel, b: int, p: int) -> Any:
    frame: Frame = model.frame
    return total(model.wait[b, *frame.pairs[p], name] for name in hubs.hubs_with_levels(frame))
