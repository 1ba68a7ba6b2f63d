"""The rules that a design must obey, whatever the scenario."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Bools
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind


def malformations(problem: Problem, design: Design) -> list[str]:
    """Return the reasons why the design cannot be scored on this problem at all."""
    if design.nodes != problem.network.nodes:
        return ["The design is for another list of nodes."]
    found = [
        f'Hub "{design.nodes[hub]}" is not a candidate hub.'
        for hub in design.capacity
        if hub not in problem.network.candidates
    ]
    is_open = np.zeros(len(design.nodes) + 2, dtype=bool)  # the two extra places are NO_ROUTE and DIRECT
    is_open[[*design.capacity, DIRECT, NO_ROUTE]] = True
    routed = design.first != NO_ROUTE
    found += _pairs(design, problem.served & ~routed, "has demand but no route")
    found += _pairs(design, routed & ~problem.served, "has a route but no demand")
    found += _pairs(design, ~(is_open[design.first] & is_open[design.last]), "passes a hub that is not open")
    if design.fleet is not None and problem.settings.vehicles is not None and not found:
        found += _lanes(design, design.lanes & (design.fleet < 1), "is driven but has no vehicles")
        found += _lanes(design, ~design.lanes & (design.fleet != 0), "has vehicles, but no route drives it")
    return found


def broken_rules(problem: Problem, design: Design) -> list[str]:
    """Return the rules of the topology, and the planner's requirements, that the design breaks."""
    return [*_hub_rules(problem, design), *_route_rules(problem, design)]


def _hub_rules(problem: Problem, design: Design) -> Iterator[str]:
    fewest, most = problem.hub_range if design.topology.has_hubs else (0, 0)
    if not fewest <= len(design.capacity) <= most:
        yield f"{len(design.capacity)} hubs are open; {design.topology} allows {fewest} to {most}."
    for hub, level in design.capacity.items():
        levels = problem.levels[hub]
        if not (any(abs(level - each) <= 1e-9 * each for each in levels) if level else not levels):
            yield f'Hub "{design.nodes[hub]}" has capacity {level}; its levels are {list(levels)}.'
    for hub in sorted(problem.forced_open - design.capacity.keys()):
        yield f'Hub "{design.nodes[hub]}" must be open.'
    for hub in sorted(problem.forced_closed & design.capacity.keys()):
        yield f'Hub "{design.nodes[hub]}" must be closed.'


def _route_rules(problem: Problem, design: Design) -> Iterator[str]:
    direct = design.first == DIRECT
    if not design.topology.allows_direct:
        yield from _pairs(design, direct, f"is direct, which {design.topology} does not allow")
    if problem.settings.require.direct_links:
        yield from _pairs(design, problem.forced_direct & ~direct, "must be direct")
    if problem.settings.require.no_direct_links:
        yield from _pairs(design, problem.forbidden_direct & direct, "must not be direct")
    limit = design.topology.allocation_limit(problem.settings.design.max_allocations)
    if limit is not None and limit < len(design.capacity):
        allocated = design.spokes.copy()
        hubs = list(design.capacity)
        allocated[hubs, hubs] = True
        counts = allocated.sum(axis=1)
        for node in np.flatnonzero(counts > limit):
            yield f'"{design.nodes[node]}" has {counts[node]} allocations; {design.topology} allows {limit}.'


def _pairs(design: Design, marked: Bools, fault: str) -> list[str]:
    if not marked.any():
        return []
    origin, destination = (design.nodes[i] for i in np.argwhere(marked)[0])
    others = f" So it is with {marked.sum() - 1} more." if marked.sum() > 1 else ""
    return [f'The pair from "{origin}" to "{destination}" {fault}.{others}']


def _lanes(design: Design, marked: Bools, fault: str) -> list[str]:
    if not marked.any():
        return []
    kind, origin, destination = np.argwhere(marked)[0]
    others = f" So it is with {marked.sum() - 1} more." if marked.sum() > 1 else ""
    return [
        f'The {list(LegKind)[kind]} lane from "{design.nodes[origin]}" to "{design.nodes[destination]}" '
        f'{fault}.{others} Leave "vehicles" out to have the best ones chosen.'
    ]
