"""The design blocks: what is chosen before the scenario is known."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import Binary, ConcreteModel, Constraint

from bmtd.formulation import terms
from bmtd.formulation.frame import Frame, add_rows, add_variables, impossible, total


def add_routes(model: ConcreteModel) -> None:
    """Each served pair takes one route: direct[i,j] + Σ route[i,j,k,l] = 1."""
    frame: Frame = model.frame
    allowed, pairs = frame.allowed, frame.pairs
    vias = [(first, last) for first in frame.hubs for last in frame.hubs]
    keys = [pairs[p] for p in np.flatnonzero(allowed[:, 0])]
    direct = add_variables(model, "direct", keys, allowed[:, :1], within=Binary)
    long_keys = [pairs[p] + vias[r] for p, r in np.argwhere(allowed[:, 1:]).tolist()]
    by_hubs = add_variables(model, "route", long_keys, allowed[:, 1:], within=Binary)
    route = np.hstack([direct, by_hubs])  # by position, the direct route is route 0
    frame.variables["route"], frame.exists["route"] = route, allowed
    rows = {
        pair: total(route[p, allowed[p]]) == 1 if allowed[p].any() else impossible(model)
        for p, pair in enumerate(pairs)
    }
    add_rows(model, "one_route", rows)


def add_hubs(model: ConcreteModel) -> None:
    """Between min_hubs and max_hubs open, and a pair's routes through k add up to at most open[k]."""
    frame: Frame = model.frame
    problem, table = frame.problem, frame.table
    is_open = add_variables(model, "open", frame.hubs, np.ones(len(frame.hubs), dtype=bool), within=Binary)
    fewest, most = problem.hub_range if frame.topology.has_hubs else (0, 0)
    if fewest > len(is_open):
        model.hub_count = Constraint(expr=impossible(model))
    elif len(is_open):
        model.hub_count = Constraint(expr=(fewest, total(is_open), most))
    required = [frame.nodes[hub] for hub in sorted(problem.forced_open)]
    rows = {hub: model.open[hub] == 1 if hub in model.hubs else impossible(model) for hub in required}
    add_rows(model, "required_hub", rows)
    passing = {
        (*pair, hub): total(routes) <= is_open[k]
        for p, pair in enumerate(frame.pairs)
        for k, hub in enumerate(frame.hubs)
        if (routes := frame.routes(p, table.through[:, k]))
    }
    add_rows(model, "route_needs_hub", passing)


def add_capacity(model: ConcreteModel) -> None:
    """An open hub has one of its capacity levels: Σ level[k,e] = open[k]."""
    frame: Frame = model.frame
    levels = [frame.problem.levels[hub] for hub in frame.table.hubs]
    counts = np.array([len(each) for each in levels], dtype=np.int64)
    keys = [(hub, level) for hub, each in zip(frame.hubs, levels, strict=True) for level in each]
    exists = np.arange(counts.max(initial=0)) < counts[:, None]
    level = add_variables(model, "level", keys, exists, within=Binary)
    rows = {
        hub: total(level[k, exists[k]]) == model.open[hub] for k, hub in enumerate(frame.hubs) if counts[k]
    }
    add_rows(model, "one_level", rows)


def add_spokes(model: ConcreteModel, limit: int | None) -> None:
    """A route needs the spokes at both its ends, and a node has at most `limit` allocations.

    A pair takes one route, so all its routes that enter at hub k add up to at most spoke[i,k], and
    likewise where they leave. With one allocation and no direct routes all of a node's parcels use
    its one spoke, and these rows are equalities.
    """
    frame: Frame = model.frame
    problem, table, hubs = frame.problem, frame.table, list(frame.table.hubs)
    most_open = min(len(hubs), problem.hub_range[1])
    binding = limit is not None and limit < most_open
    equal = limit == 1 and not frame.allowed[:, 0].any()

    origins, destinations = problem.pairs
    enters, leaves = (end[:, None] == np.arange(len(hubs)) for end in (table.first, table.last))
    used = np.zeros((len(frame.nodes), len(hubs)), dtype=bool)
    pair, route = np.nonzero(frame.allowed & (table.first >= 0))
    used[origins[pair], table.first[route]] = used[destinations[pair], table.last[route]] = True
    to_other = np.arange(len(frame.nodes))[:, None] != hubs
    exists = (used & ((terms.spoke_cost(problem, hubs) > 0) | (binding & to_other))) | frame.every_link
    keys = [(frame.nodes[i], frame.hubs[k]) for i, k in np.argwhere(exists)]
    spoke = add_variables(model, "spoke", keys, exists, within=Binary)

    outward: dict[Any, Any] = {}
    inward: dict[Any, Any] = {}
    for p, (i, j) in enumerate(zip(origins.tolist(), destinations.tolist(), strict=True)):
        # Both ends of a flow from a node to itself use that node's spokes, so one row covers them.
        ends = [(outward, i, table.through)] if i == j else [(outward, i, enters), (inward, j, leaves)]
        for rows, node, uses in ends:
            for k in np.flatnonzero(exists[node]).tolist():
                routes, key = frame.routes(p, uses[:, k]), (*frame.pairs[p], frame.hubs[k])
                if equal:
                    rows[key] = total(routes) == spoke[node, k]
                elif routes:
                    rows[key] = total(routes) <= spoke[node, k]
    add_rows(model, "route_needs_first_spoke", outward)
    add_rows(model, "route_needs_last_spoke", inward)
    add_rows(model, "spoke_needs_hub", {key: model.spoke[key] <= model.open[key[1]] for key in keys})
    if binding:
        # An open hub counts as allocated to itself, but pays for that spoke only if a route uses it.
        limits = {
            node: total(others) + (model.open[node] if node in model.hubs else 0) <= limit
            for i, node in enumerate(frame.nodes)
            if (others := spoke[i, exists[i] & to_other[i]].tolist())
        }
        add_rows(model, "allocation_limit", limits)


def add_hub_links(model: ConcreteModel) -> None:
    """A route over two hubs needs their link: route[i,j,k,l] ≤ hub_link[k,l]."""
    frame: Frame = model.frame
    table, count = frame.table, len(frame.hubs)
    priced = terms.hub_link_cost(frame.problem, table.hubs) > 0
    used = frame.allowed[:, 1:].any(axis=0).reshape(count, count)
    exists = ((priced & used) | frame.every_link) & ~np.eye(count, dtype=bool)
    keys = [(frame.hubs[first], frame.hubs[last]) for first, last in np.argwhere(exists)]
    add_variables(model, "hub_link", keys, exists, within=Binary)
    links = dict(model.hub_link.items())
    rows = {key: route <= links[key[2:]] for key, route in model.route.items() if key[2:] in links}
    add_rows(model, "route_needs_hub_link", rows)
    ends = {(*key, hub): links[key] <= model.open[hub] for key in keys for hub in key}
    add_rows(model, "hub_link_needs_hub", ends)


def add_link_use(model: ConcreteModel) -> None:
    """A link is 1 only if a route uses it. Costs see to that, until a user's constraint asks for a link."""
    users: dict[int, list[Any]] = defaultdict(list)
    for (origin, destination, first, last), route in model.route.items():
        for end in {(origin, first), (destination, last)}:
            users[id(model.spoke[end])].append(route)
        if first != last:
            users[id(model.hub_link[first, last])].append(route)
    for name in ("spoke", "hub_link"):
        links = model.component(name).items()
        add_rows(model, f"{name}_is_used", {key: link <= total(users[id(link)]) for key, link in links})


def add_hub_network(model: ConcreteModel, allocations: int | None) -> None:
    """Add what routes over hubs need: hubs, capacities, at most `allocations` spokes a node, hub links."""
    add_hubs(model)
    add_capacity(model)
    add_spokes(model, allocations)
    add_hub_links(model)


def add_design(model: ConcreteModel) -> None:
    """Add all the design blocks, with the allocation limit of the model's topology."""
    frame: Frame = model.frame
    add_routes(model)
    add_hub_network(model, frame.topology.allocation_limit(frame.problem.settings.design.max_allocations))
    if frame.every_link:
        add_link_use(model)
