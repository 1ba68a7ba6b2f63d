"""Vehicles: how many are scheduled on each lane, and what is left for spot hire.

A lane with n ≥ 1 of them and a flow f(b), the `load` of the pairs that drive it, costs
n · vehicle_cost + Σ_b spot_cost(b) · max(0, f(b) − n · capacity). With `whole_spot` the last factor is
rounded up to whole vehicles. With `empty` each fleet comes home by empty runs. All this needs `[vehicles]`.
"""

from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_cost,
    add_rows,
    add_variables,
    priced,
    total,
    weighted,
)
from bmtd.formulation.terms.demand import Hubs, indices, load, probability


class Lanes(NamedTuple):
    """Every lane that a route over a list of hubs can drive, and the lane of each leg: −1 if it stays put."""

    kind: Ints  # (lane,): a position in `LegKind`
    start: Ints  # (lane,): a node
    end: Ints  # (lane,)
    capacity: Floats  # (lane,): the parcels in a vehicle
    vehicle_cost: Floats  # (lane,)
    spot_cost: Floats  # (lane, scenario)
    direct: Ints  # (pair,)
    collection: Ints  # (node, hub)
    hub_link: Ints  # (first hub, last hub)
    distribution: Ints  # (node, hub)


def vehicle_capacity(problem: Problem, kind: LegKind) -> float:
    """Return the parcels in a vehicle."""
    return _of_vehicles(problem, kind, "capacity")


def vehicle_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return the expected cost of one scheduled vehicle on each of these arcs."""
    return _trip_cost(problem, kind, start, end).sum(axis=-1)


def spot_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (..., scenario): what a parcel that goes by spot hire in a scenario adds to expected cost."""
    markup = _of_vehicles(problem, kind, "spot") / vehicle_capacity(problem, kind)
    return markup * _trip_cost(problem, kind, start, end)


def paid_loads(problem: Problem, loads: Floats) -> Floats:
    """Return flows, which are in vehicle loads, as spot hire counts them."""
    assert problem.settings.vehicles is not None
    return np.ceil(loads - LIMIT_SLACK) if problem.settings.vehicles.whole_spot else loads


def fleets(problem: Problem) -> Ints:
    """Return (LegKind,): the position of the first kind with the same capacity, cost and multipliers."""
    multiplier, roads = problem.scenarios.cost, ~np.eye(problem.network.size, dtype=bool)
    types = [
        (
            *(_of_vehicles(problem, kind, key) for key in ("capacity", "cost")),
            multiplier.ndim > 1 and multiplier[:, kind.vehicle, roads].tobytes(),
        )
        for kind in LegKind
    ]
    return np.array([types.index(each) for each in types])


def empty_cost(problem: Problem, fleet: int) -> Floats:
    """Return (origin, destination): the expected cost of an empty run in one of the `fleets`."""
    assert problem.settings.vehicles is not None
    start, end = _every_road(problem)
    return (problem.settings.vehicles.empty or 0.0) * vehicle_cost(problem, list(LegKind)[fleet], start, end)


def lanes(problem: Problem, hubs: Hubs) -> Lanes:
    """Return the lanes over these hubs with their prices, numbered kind by kind."""
    hubs, nodes = indices(hubs), np.arange(problem.network.size)[:, None]
    legs = problem.pairs, (nodes, hubs), (hubs[:, None], hubs), (hubs, nodes)
    columns, numbers, count = [], [], 0
    for position, (kind, ends) in enumerate(zip(LegKind, legs, strict=True)):
        starts, stops = np.broadcast_arrays(*ends)
        start, end = starts[moves := starts != stops], stops[moves]
        same = np.ones(len(start), dtype=np.int64)
        prices = vehicle_cost(problem, kind, start, end), spot_cost(problem, kind, start, end)
        columns.append((position * same, start, end, vehicle_capacity(problem, kind) * same, *prices))
        numbers.append(np.where(moves, count + moves.cumsum().reshape(moves.shape) - 1, -1))
        count += len(start)
    return Lanes._make([*map(np.concatenate, zip(*columns, strict=True)), *numbers])


def _trip_cost(problem: Problem, kind: LegKind, start: Ints, end: Ints) -> Floats:
    """Return (..., scenario): a vehicle's cost in each scenario, times that scenario's probability."""
    multiplier = problem.scenarios.cost
    by_arc = (
        multiplier if multiplier.ndim == 1 else np.moveaxis(multiplier[:, kind.vehicle, start, end], 0, -1)
    )
    trip = _of_vehicles(problem, kind, "cost") * problem.network.distances[start, end]
    return trip[..., None] * by_arc * probability(problem)


def _every_road(problem: Problem) -> tuple[Ints, Ints]:
    nodes = np.arange(problem.network.size)
    return nodes[:, None], nodes


def _of_vehicles(problem: Problem, kind: LegKind, key: str) -> float:
    assert problem.settings.vehicles is not None
    return problem.settings.vehicles.by_leg(key)[kind.vehicle]


def add_vehicles(model: Model) -> None:
    """A lane that a route drives has vehicles ≥ 1, and spot[b] ≥ its flow in b / capacity − vehicles.

    Spot hire is counted in vehicle loads. It has no variable where all that the lane could get fits into one.
    """
    frame = model.frame
    lanes, parcels, kinds = frame.table.lanes, load(frame.problem), [str(kind) for kind in LegKind]
    pair, route, leg = np.nonzero(frame.allowed[..., None] & (frame.table.route_lanes >= 0))
    lane, routes = frame.table.route_lanes[pair, route, leg], frame.variables["route"][pair, route]
    order = np.argsort(lane, kind="stable")
    driven, firsts = np.unique(lane[order], return_index=True)
    users = dict(zip(driven.tolist(), np.split(order, firsts)[1:], strict=True))  # places in `routes`
    keys = {n: (kinds[lanes.kind[n]], frame.nodes[lanes.start[n]], frame.nodes[lanes.end[n]]) for n in users}
    heaviest = np.zeros(lanes.spot_cost.shape)  # (lane, scenario), in vehicle loads
    for n, places in users.items():
        heaviest[n] = parcels[np.unique(pair[places])].sum(axis=0) / lanes.capacity[n]
    heaviest, settings = paid_loads(frame.problem, heaviest), frame.problem.settings.vehicles
    hire, slack = (pyo.NonNegativeIntegers, LIMIT_SLACK) if settings.whole_spot else (pyo.Reals, 0)

    exists, overflows = np.isin(np.arange(len(heaviest)), driven), heaviest > 1
    vehicles = add_variables(model, "vehicles", list(keys.values()), exists, within=pyo.NonNegativeIntegers)
    spot = add_variables(
        model, "spot", [(b, *keys[n]) for n, b in np.argwhere(overflows).tolist()], overflows, within=hire
    )
    scheduled, carried, used = {}, {}, {}
    for n, places in users.items():
        frame.checkpoint()
        vehicles[n].setub(most := max(1.0, float(np.ceil(heaviest[n].max()))))
        for p in np.unique(pair[places]).tolist():
            scheduled[*frame.pairs[p], *keys[n]] = total(routes[places[pair[places] == p]]) <= vehicles[n]
        for b in np.flatnonzero(overflows[n]).tolist():
            spot[n, b].bounds = 0, float(heaviest[n, b] - 1)
            flow = weighted(parcels[pair[places], b] / lanes.capacity[n], routes[places])
            carried[b, *keys[n]] = flow <= vehicles[n] + spot[n, b] + slack
        if frame.every_link:  # a user's constraint might ask for vehicles where nothing drives
            used[keys[n]] = vehicles[n] <= most * total(routes[places])
    add_rows(model, "route_needs_vehicle", scheduled)
    add_rows(model, "lane_carries_flow", carried)
    add_rows(model, "vehicles_are_used", used)
    per_load = lanes.spot_cost * lanes.capacity[:, None]
    model.vehicle_cost = pyo.Expression(
        expr=weighted(lanes.vehicle_cost * exists, vehicles) + weighted(per_load * overflows, spot)
    )
    add_cost(model, model.vehicle_cost, _vehicle_costs)
    if settings.empty and users:
        _add_empty_runs(model, np.maximum(np.ceil(heaviest.max(axis=1)), 1) * exists)


def _add_empty_runs(model: Model, most: Floats) -> None:
    """At each node, as many of a fleet's vehicles and empty runs arrive as leave.

    A fleet is named after its first kind of leg. Whole vehicles make the cheapest runs whole, and those take
    no road more often than the fleet has vehicles: at `most` so many on each lane.
    """
    frame = model.frame
    problem, lanes, nodes = frame.problem, frame.table.lanes, frame.nodes
    fleet, kinds, own = fleets(problem)[lanes.kind], list(LegKind), np.eye(len(nodes))
    sizes = np.bincount(fleet, most, len(kinds))
    exists = (sizes > 0)[:, None, None] & (own == 0)  # (fleet, origin, destination)
    keys = [(str(kinds[each]), nodes[i], nodes[j]) for each, i, j in np.argwhere(exists).tolist()]
    runs = add_variables(model, "empty", keys, exists, sizes[:, None, None].astype(np.float64))
    balance, prices = {}, np.zeros(exists.shape)
    for each in np.flatnonzero(sizes).tolist():
        prices[each], ours = empty_cost(problem, each), (fleet == each) & (most > 0)
        for node, here in enumerate(own):
            loaded = weighted(ours * (here[lanes.end] - here[lanes.start]), frame.variables["vehicles"])
            balance[str(kinds[each]), nodes[node]] = loaded + weighted(here - here[:, None], runs[each]) == 0
    add_rows(model, "vehicles_come_home", balance)
    model.empty_cost = pyo.Expression(expr=priced(model, "empty", prices))
    add_cost(model, model.empty_cost, _empty_costs)


def _empty_costs(model: Model) -> list[Any]:
    """Return the cost of the empty runs in each scenario."""
    problem = model.frame.problem
    start, end = _every_road(problem)
    trips = np.array([_trip_cost(problem, kind, start, end) for kind in LegKind]) / probability(problem)
    return [priced(model, "empty", problem.settings.vehicles.empty * trips[..., b]) for b in model.scenarios]


def _vehicle_costs(model: Model) -> list[Any]:
    """Return the cost of scheduled vehicles and spot hire in each scenario."""
    frame = model.frame
    problem, lanes, kinds = frame.problem, frame.table.lanes, list(LegKind)
    trip = np.zeros(lanes.spot_cost.shape)  # (lane, scenario)
    for position, kind in enumerate(kinds):
        these = lanes.kind == position
        trip[these] = _trip_cost(problem, kind, lanes.start[these], lanes.end[these]) / probability(problem)
    hire = lanes.spot_cost * lanes.capacity[:, None] / probability(problem) * frame.exists["spot"]
    spot = frame.variables["spot"]
    return [priced(model, "vehicles", trip[:, b]) + weighted(hire[:, b], spot[:, b]) for b in model.scenarios]
