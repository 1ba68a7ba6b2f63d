"""The bound of a node where each pair's route follows from its ends' allocations."""

from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.allocation import probing
from bmtd.solver.relaxations.allocation.costs import Costs, pass_messages
from bmtd.solver.search.depth_first import Branching

FIRST_ROUNDS, ROUNDS = 200, 1  # of messages: from the start, and after a branching


def applies(pairs: Pairs, topology: Topology, hubs: int) -> bool:
    """Tell whether the allocations to so many hubs decide the routes, and this bound sees every term."""
    problem = pairs.problem
    limit = topology.allocation_limit(problem.settings.design.max_allocations)
    single = 1 in (limit, hubs) and not topology.allows_direct
    return single and not pairs.has_side_terms and not problem.forced_direct.any()


class AllocationRelaxation:
    """See `depth_first.Relaxation`."""

    def __init__(self, hub_set: HubSet) -> None:
        self.hub_set, self.costs = hub_set, Costs.of(hub_set)
        self.state, self.network = probing.start(hub_set)
        self._root, self._rounds, self._linear = self.save(), FIRST_ROUNDS, 0.0

    def reset(self) -> None:
        self.restore(self._root)
        self._rounds = FIRST_ROUNDS

    def save(self) -> list[Any]:
        return [each.copy() for each in (*self.state, self.costs.message)]

    def restore(self, saved: list[Any]) -> None:
        for array, values in zip((*self.state, self.costs.message), saved, strict=True):
            array[...] = values

    def apply(self, decision: Decision) -> None:
        kind, i, j, _, side = decision
        if kind == Kind.LEVEL:
            self.state.levels[i, slice(j) if side else slice(j, None)] = False
        else:
            self.state.allowed[i] &= (np.arange(len(self.state.levels)) == j) == side

    def bound(self, cutoff: float, deadline: float) -> float:
        hub_set, state, rest, decided = self.hub_set, self.state, 0.0, 1
        rounds, self._rounds = self._rounds, ROUNDS
        while decided:
            wanted = cutoff - hub_set.constant - rest
            self._linear = hub_set.constant + pass_messages(self.costs, state.allowed, wanted, rounds)
            if self._linear + rest >= cutoff:
                return np.inf
            arguments = hub_set.traffic, hub_set.risk, state, self.network, self.costs.belief
            rest, decided = probing.probe(*arguments, cutoff - self._linear)
        by_node = np.where(state.allowed, self.network.by_node, np.inf)[state.hub_of < 0]
        return float(self._linear + by_node.min(axis=1).max(initial=rest))

    def solution(self) -> tuple[Ints, Ints] | None:
        return None if (self.state.hub_of < 0).any() else (self._routes(self.state.hub_of), self._levels())

    def hint(self) -> tuple[Floats, Ints]:
        likely = np.where(self.state.allowed, self.network.by_node, np.inf).argmin(axis=1)
        routes = self._routes(np.where(self.state.hub_of < 0, likely, self.state.hub_of))
        return 1.0 * (routes[:, None] == np.arange(self.hub_set.value.shape[1])), self._levels()

    def branching(self, gap: float) -> Branching | None:
        """Split where the probes promise most: they are the children's bounds."""
        state, network = self.state, self.network
        nodes, hubs = np.flatnonzero(state.hub_of < 0), np.flatnonzero(state.levels.sum(axis=1) > 1)
        by_node = np.where(state.allowed[nodes], network.by_node[nodes], np.inf)
        by_level = np.where(state.levels, network.by_level, np.inf)
        base, merit, decision = by_level.min(axis=1).max(), -1.0, None
        small = 0.02 * gap if gap < np.inf else 1e-9
        if len(nodes):
            gains = np.sort(by_node, axis=1)[:, :2] - base + small
            best = (merits := gains[:, 0] * gains[:, 1]).argmax()
            merit, decision = (
                merits[best],
                Decision(Kind.ALLOCATION.value, int(nodes[best]), int(by_node[best].argmin()), 0.0, 1),
            )
        for k in hubs.tolist():
            e = int(np.flatnonzero(state.levels[k])[-1])
            top, rest = by_level[k, e], by_level[k, :e].min()
            if (own := (max(top - base, 0) + small) * (max(rest - base, 0) + small)) > merit:
                merit, decision = own, Decision(Kind.LEVEL.value, k, e, 0.0, int(top < rest))
        return None if decision is None else Branching(decision)

    def learn(self, branching: Branching, side: int, gain: float) -> None:
        """Probing leaves nothing to learn."""

    def _routes(self, hub_of: Ints) -> Ints:
        traffic = self.hub_set.traffic
        return 1 + hub_of[traffic.origin] * len(self.state.levels) + hub_of[traffic.destination]

    def _levels(self) -> Ints:
        return np.where(self.state.levels, self.network.by_level, np.inf).argmin(axis=1)
