"""The paper's rules for making a design from a hub set, a capacity level and a demand quantile."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology

QUANTILES = (0.65, 0.75, 0.85, 0.95)

# The rules' own discounts on the hub link. They do not follow `costs.transfer`.
_MULTIPLE_DISCOUNT = 0.62
_RESTRICTED_DISCOUNT = 0.66
_DETOUR_DISCOUNT = 0.70
_SHORTCUT = 0.86  # a pair goes direct if that is at most this share of its way through the hubs

_WITH_DIRECT = {Topology.SAHS: Topology.DSAHS, Topology.RAHS: Topology.DRAHS, Topology.MAHS: Topology.DMAHS}

HubSet = tuple[int, ...]  # node indices; of two hubs that a rule finds equally good, the earlier wins


@dataclass(frozen=True, slots=True)
class Candidate:
    """The recipe of one design, which takes far less memory than its routes."""

    topology: Topology
    hubs: HubSet
    level: int  # index into `capacities(problem, hubs)`
    quantile: float | None

    def build(self, problem: Problem) -> Design:
        designs = routings(problem, self.hubs, () if self.quantile is None else (self.quantile,))
        made = next(d for d, quantile in designs if (d.topology, quantile) == (self.topology, self.quantile))
        capacity = capacities(problem, self.hubs)[self.level]
        return Design(self.topology, made.nodes, capacity, made.first, made.last)


def capacities(problem: Problem, hubs: HubSet) -> list[dict[int, float | None]]:
    """Return the capacity choices: every hub at its lowest level, at its second, and so on.

    A hub with fewer levels than the others stays at its highest.
    """
    grids = {hub: problem.grid[hub] or (None,) for hub in hubs}
    steps = max(map(len, grids.values()), default=1)
    return [{hub: grid[min(step, len(grid) - 1)] for hub, grid in grids.items()} for step in range(steps)]


def routings(
    problem: Problem, hubs: HubSet, quantiles: tuple[float, ...]
) -> Iterator[tuple[Design, float | None]]:
    """Yield each topology's routes over these hubs, at the lowest capacity, with the quantile used."""
    nodes, served, distances = problem.network.nodes, problem.served, problem.network.distances
    if not hubs:
        everything_direct = Design.fully_connected(nodes, served)
        yield everything_direct, None
        if problem.hub_range[0] == 0:
            yield from ((everything_direct.under(topology), None) for topology in _WITH_DIRECT.values())
        return

    capacity = capacities(problem, hubs)[0]
    positive = problem.planning_demand[problem.planning_demand > 0]
    busy_from = np.quantile(positive, quantiles) if positive.size else np.full(len(quantiles), np.inf)
    destinations = np.arange(len(nodes))
    origins = destinations[:, None]
    for topology, choices, discount in (
        (Topology.SAHS, 1, 1.0),
        (Topology.RAHS, problem.settings.design.max_allocations, _RESTRICTED_DISCOUNT),
        (Topology.MAHS, len(hubs), _MULTIPLE_DISCOUNT),
    ):
        first, last = _shortest_routes(distances, np.array(hubs), choices, discount)
        detour = (
            distances[origins, first]
            + _DETOUR_DISCOUNT * distances[first, last]
            + distances[last, destinations]
        )
        shortcut = distances <= _SHORTCUT * detour
        first, last = np.where(served, first, NO_ROUTE), np.where(served, last, NO_ROUTE)
        yield Design(topology, nodes, capacity, first, last), None
        for quantile, least in zip(quantiles, busy_from, strict=True):
            direct = served & (shortcut | (problem.planning_demand >= least))
            routes = np.where(direct, DIRECT, first), np.where(direct, DIRECT, last)
            yield Design(_WITH_DIRECT[topology], nodes, capacity, *routes), quantile


def _shortest_routes(distances: Floats, hubs: Ints, choices: int, discount: float) -> tuple[Ints, Ints]:
    """Return each pair's first and last hub, where each end may use its `choices` nearest hubs."""
    nearness = distances[:, hubs]
    nearness[hubs, np.arange(len(hubs))] = -1.0  # a hub is its own nearest, even beside one at no distance
    allowed = np.sort(np.argsort(nearness, axis=1, kind="stable")[:, :choices], axis=1)  # (node, choice)
    usable = hubs[allowed]
    nodes = np.arange(len(distances))
    # Two minimisations in a row, so that nothing of the size pairs × hubs² is built.
    collect = distances[nodes[:, None], usable]
    onward = collect[:, None, :] + discount * distances[usable[:, None, :], hubs[None, :, None]]
    entry, to_last = onward.argmin(axis=2), onward.min(axis=2)  # (origin, last hub)
    total = to_last[:, allowed] + distances[usable, nodes[:, None]]  # (origin, destination, choice)
    leave = allowed[nodes, total.argmin(axis=2)]
    return usable[nodes[:, None], entry[nodes[:, None], leave]], hubs[leave]
