"""Spokes and hub links: what they cost, and how many allocations a node may have."""

from collections import defaultdict
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_cost,
    add_rows,
    add_variables,
    priced,
    total,
)
from bmtd.formulation.terms.demand import Hubs, indices


def spoke_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (node, hub): paid once for both directions, where a route uses the spoke."""
    return problem.spoke_cost[:, indices(hubs)]


def hub_link_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (first hub, last hub): paid once, where a route uses the link; 0 from a hub to itself."""
    return problem.hub_link_cost[np.ix_(indices(hubs), indices(hubs))]


def add_spokes(model: Model, limit: int | None) -> None:
    """A route needs the spokes at both its ends, and a node has at most `limit` allocations.

    A pair takes one route, so all its routes that enter at hub k add up to at most spoke[i,k], and
    likewise where they leave. With one allocation and no direct routes all of a node's parcels use
    its one spoke, and these rows are equalities.
    """
    frame = model.frame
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
    exists = (used & ((spoke_cost(problem, hubs) > 0) | (binding & to_other))) | frame.every_link
    keys = [(frame.nodes[i], frame.hubs[k]) for i, k in np.argwhere(exists)]
    spoke = add_variables(model, "spoke", keys, exists, within=pyo.Binary)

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
    add_cost(model, priced(model, "spoke", spoke_cost(problem, hubs)))
    if frame.whole:
        add_rows(model, "spoke_needs_hub", {key: model.spoke[key] <= model.open[key[1]] for key in keys})
    if binding:
        # An open hub counts as allocated to itself, but pays for that spoke only if a route uses it.
        limits = {
            node: total(others) + (model.open[node] if node in model.hubs else 0) <= limit
            for i, node in enumerate(frame.nodes)
            if (others := spoke[i, exists[i] & to_other[i]].tolist())
        }
        add_rows(model, "allocation_limit", limits)


def add_hub_links(model: Model) -> None:
    """A route over two hubs needs their link: route[i,j,k,l] ≤ hub_link[k,l]."""
    frame = model.frame
    table, count = frame.table, len(frame.hubs)
    cost = hub_link_cost(frame.problem, table.hubs)
    used = frame.allowed[:, 1:].any(axis=0).reshape(count, count)
    exists = (((cost > 0) & used) | frame.every_link) & ~np.eye(count, dtype=bool)
    keys = [(frame.hubs[first], frame.hubs[last]) for first, last in np.argwhere(exists)]
    add_variables(model, "hub_link", keys, exists, within=pyo.Binary)
    links = dict(model.hub_link.items())
    rows = {key: route <= links[key[2:]] for key, route in model.route.items() if key[2:] in links}
    add_rows(model, "route_needs_hub_link", rows)
    add_cost(model, priced(model, "hub_link", cost))
    if frame.whole:
        ends = {(*key, hub): links[key] <= model.open[hub] for key in keys for hub in key}
        add_rows(model, "hub_link_needs_hub", ends)


def add_link_use(model: Model) -> None:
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
