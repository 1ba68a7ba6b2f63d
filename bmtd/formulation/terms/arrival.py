"""When parcels arrive in each scenario. The model of one hub set has none of these big-M rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_rows,
    add_scenario_variables,
    total,
    weighted,
)
from bmtd.formulation.terms.congestion import (
    hubs_with_levels,
    longest_hold,
    longest_holds,
)
from bmtd.formulation.terms.demand import load


def add_waits(model: Model) -> None:
    """wait[b,i,j,k] ≥ hold[b,k] − M · (1 − through[i,j,k]), with M the longest hold without this pair."""
    frame = model.frame
    parcels, timed = load(frame.problem), hubs_with_levels(frame)
    others = np.maximum(parcels.sum(axis=0) * (1 + 1e-12) - parcels, 0.0)  # rounded up
    longest = {name: longest_hold(frame, hub, others) for name, hub in timed.items()}
    journeys = np.argwhere(parcels.T > 0).tolist()
    keys = [(b, *frame.pairs[p], name) for b, p in journeys for name in timed]
    model.need("hold", "through")
    model.wait = pyo.Var(keys, bounds=lambda _, b, i, j, name: model.hold[b, name].bounds)
    rows = {}
    for b, p in journeys:
        frame.checkpoint()
        for name, by_pair in longest.items():
            key, most = (*frame.pairs[p], name), float(by_pair[p, b])
            rows[b, *key] = model.hold[b, name] + most * model.through[key] - model.wait[b, *key] <= most
    add_rows(model, "wait_at_hub", rows)


def add_arrival(model: Model) -> None:
    """latest_arrival[b] ≥ each pair's travel, handling and waits.

    It is also at least each hold time, since a hub that holds parcels delays some pair by as much.
    """
    frame = model.frame
    route, hours, allowed = frame.variables["route"], frame.table.hours, frame.allowed
    slowest = hours.max(axis=1, where=allowed, initial=0.0)  # (scenario, route)
    arrival = add_scenario_variables(model, "latest_arrival", (slowest + _longest_waits(frame)).max(axis=1))
    if not frame.whole:
        return
    model.need("wait")
    rows = {}
    for b, p in np.argwhere(load(frame.problem).T > 0).tolist():
        frame.checkpoint()
        on_the_way = weighted(hours[b, p, allowed[p]], route[p, allowed[p]])
        rows[b, *frame.pairs[p]] = on_the_way + _waits(model, b, p) <= arrival[b]
    add_rows(model, "pair_arrival", rows)
    add_rows(model, "arrival_after_hold", {key: hold <= arrival[key[0]] for key, hold in model.hold.items()})


def add_deadlines(model: Model, name: str, deadline: Floats, flags: Mapping[tuple[int, int], Any]) -> None:
    """Set the flag of each (scenario, pair) that misses its deadline.

    Its routes that are too slow without any wait add up to at most the flag. On the others, its waits are
    at most the time to spare + M · flag. So M is no more than a hold time, however long the way is.
    """
    frame = model.frame
    model.need("wait")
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


def can_miss(frame: Any, deadline: Floats) -> Bools:
    """Return (scenario, pair): the pair has demand, and some route and load make it miss its deadline."""
    latest = frame.table.hours + _longest_waits(frame)[:, None]
    return latest.max(axis=2, where=frame.allowed, initial=-np.inf) > deadline


def _longest_waits(frame: Any) -> Floats:
    """Return (scenario, route): the sum of its hubs' longest hold times."""
    return longest_holds(frame) @ frame.table.through.T


def _waits(model: Model, b: int, p: int) -> Any:
    frame = model.frame
    return total(model.wait[b, *frame.pairs[p], name] for name in hubs_with_levels(frame))
