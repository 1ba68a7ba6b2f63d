"""The bound of a node where each pair's route follows from its ends' allocations."""

from typing import Any

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.allocation import probing
from bmtd.solver.relaxations.allocation.costs import Costs, pass_messages
from bmtd.solver.search.branching import Pseudocosts, Split

FIRST_ROUNDS = 200  # of messages from the start,
ROUNDS = 1  # and after a split


class AllocationRelaxation:
    """See `depth_first.Relaxation`."""

    stage = "allocation"

    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.hub_set, self.topology, self.costs = hub_set, topology, Costs.of(hub_set)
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

    def solution(self) -> Design | None:
        if (self.state.hub_of < 0).any():
            return None
        return self.hub_set.table.design_at(self.topology, self._routes(self.state.hub_of), self._levels())

    def hint(self) -> tuple[Floats, Ints]:
        likely = np.where(self.state.allowed, self.network.by_node, np.inf).argmin(axis=1)
        routes = self._routes(np.where(self.state.hub_of < 0, likely, self.state.hub_of))
        return 1.0 * (routes[:, None] == np.arange(self.hub_set.value.shape[1])), self._levels()

    def split(self, rule: Pseudocosts, gap: float) -> Split | None:
        """The probes are the children's bounds, so an estimate is the geometric mean of their gains."""
        state, network, splits = self.state, self.network, []
        nodes, hubs = np.flatnonzero(state.hub_of < 0), np.flatnonzero(state.levels.sum(axis=1) > 1)
        by_node = np.where(state.allowed[nodes], network.by_node[nodes], np.inf)
        by_level = np.where(state.levels, network.by_level, np.inf)
        base, small = by_level.min(axis=1).max(), 0.02 * gap if gap < np.inf else 1e-9
        if len(nodes):
            gains = np.abs((np.sort(by_node, axis=1)[:, :2] - base + small).prod(axis=1)) ** 0.5
            decision = Decision(
                Kind.ALLOCATION, int(nodes[best := gains.argmax()]), int(by_node[best].argmin()), 0.0, 1
            )
            splits.append(Split("probed", float(gains[best]), decision))
        for k in hubs.tolist():
            e = int(np.flatnonzero(state.levels[k])[-1])
            top, rest = by_level[k, e], by_level[k, :e].min()
            gain = ((max(top - base, 0) + small) * (max(rest - base, 0) + small)) ** 0.5
            splits.append(Split("probed", float(gain), Decision(Kind.LEVEL, k, e, 0.0, int(top < rest))))
        return rule.choose(splits, gap) if splits else None

    def _routes(self, hub_of: Ints) -> Ints:
        traffic = self.hub_set.traffic
        return 1 + hub_of[traffic.origin] * len(self.state.levels) + hub_of[traffic.destination]

    def _levels(self) -> Ints:
        return np.where(self.state.levels, self.network.by_level, np.inf).argmin(axis=1)
