"""The vehicle block: how many are scheduled on each lane, and what is left for spot hire."""

import numpy as np
from pyomo.core import ConcreteModel, Expression, NonNegativeIntegers

from bmtd.core.scenarios import LegKind
from bmtd.formulation import terms
from bmtd.formulation.frame import Frame, add_rows, add_variables, total, weighted
from bmtd.formulation.needs import needs


def add_vehicles(model: ConcreteModel) -> None:
    """A lane that a route drives has vehicles ≥ 1, and spot[b] ≥ its flow in b / capacity − vehicles.

    Spot hire is counted in vehicle loads. It has no variable where all that the lane could get fits into one.
    """
    frame: Frame = model.frame
    if not needs(frame.problem).vehicles:
        return
    lanes, load, kinds = frame.table.lanes, terms.load(frame.problem), [str(kind) for kind in LegKind]
    pair, route, leg = np.nonzero(frame.allowed[..., None] & (frame.table.route_lanes >= 0))
    lane, routes = frame.table.route_lanes[pair, route, leg], frame.variables["route"][pair, route]
    order = np.argsort(lane, kind="stable")
    driven, firsts = np.unique(lane[order], return_index=True)
    users = dict(zip(driven.tolist(), np.split(order, firsts)[1:], strict=True))  # places in `routes`
    keys = {n: (kinds[lanes.kind[n]], frame.nodes[lanes.start[n]], frame.nodes[lanes.end[n]]) for n in users}
    heaviest = np.zeros(lanes.spot_cost.shape)  # (lane, scenario), in vehicle loads
    for n, places in users.items():
        heaviest[n] = load[np.unique(pair[places])].sum(axis=0) / lanes.capacity[n]

    exists, overflows = np.isin(np.arange(len(heaviest)), driven), heaviest > 1
    vehicles = add_variables(model, "vehicles", list(keys.values()), exists, within=NonNegativeIntegers)
    spot = add_variables(
        model, "spot", [(b, *keys[n]) for n, b in np.argwhere(overflows).tolist()], overflows
    )
    scheduled, carried, used = {}, {}, {}
    for n, places in users.items():
        frame.checkpoint()
        vehicles[n].setub(most := max(1.0, float(np.ceil(heaviest[n].max()))))
        for p in np.unique(pair[places]).tolist():
            scheduled[*frame.pairs[p], *keys[n]] = total(routes[places[pair[places] == p]]) <= vehicles[n]
        for b in np.flatnonzero(overflows[n]).tolist():
            spot[n, b].bounds = 0, float(heaviest[n, b] - 1)
            flow = weighted(load[pair[places], b] / lanes.capacity[n], routes[places])
            carried[b, *keys[n]] = flow <= vehicles[n] + spot[n, b]
        if frame.every_link:  # a user's constraint might ask for vehicles where nothing drives
            used[keys[n]] = vehicles[n] <= most * total(routes[places])
    add_rows(model, "route_needs_vehicle", scheduled)
    add_rows(model, "lane_carries_flow", carried)
    add_rows(model, "vehicles_are_used", used)
    per_load = lanes.spot_cost * lanes.capacity[:, None]
    model.vehicle_cost = Expression(
        expr=weighted(lanes.vehicle_cost * exists, vehicles) + weighted(per_load * overflows, spot)
    )
