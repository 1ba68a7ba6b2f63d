"""The work at one node of the tree of hub sets."""

import itertools
import time
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import Pairs
from bmtd.solver.hub_tree.floors import floors_by_count
from bmtd.solver.hub_tree.lagrangian import Lagrangian
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.nodes import Node

WARM_BYTES = 60e6  # of multipliers that wait for their nodes' children


class HubTree:
    """Expands one topology's nodes. It keeps multipliers to start from, on which no bound depends."""

    def __init__(self, pairs: Pairs, topology: Topology, cheap_leaves: bool) -> None:
        self.cheap_leaves = cheap_leaves  # a hub set's own relaxation takes less time than a bound here
        self.pairs, self.topology, self.legs = pairs, topology, Legs.of(pairs.problem, topology)
        self._position = {hub: position for position, hub in enumerate(self.legs.hubs.tolist())}
        self._latest = np.zeros((3, *self.legs.inward.shape), dtype=np.float32)
        self._parents: OrderedDict[tuple[Any, ...], tuple[Ints, NDArray[np.float32]]] = OrderedDict()

    def expand(
        self,
        node: Node,
        cutoff: Callable[[], float],
        suggest: Callable[[tuple[int, ...]], None],
        deadline: float,
    ) -> list[Node]:
        """Return nodes that hold every design of this one that scores below the cutoff."""
        problem = self.pairs.problem
        fewest, most = max(problem.hub_range[0], len(node.hubs), 1), problem.hub_range[1]
        hubs = node.hubs + (node.undecided if len(node.hubs) < most else ())
        if not fewest <= min(len(hubs), most):
            return []
        positions = np.array([self._position[hub] for hub in hubs])
        is_open = (np.arange(len(hubs)) < len(node.hubs)) | (len(hubs) == fewest)
        legs = self.legs.among(positions)
        floors = floors_by_count(self.pairs, legs, fewest, most)
        if floors.min() == np.inf or not np.isfinite(np.minimum(legs.direct, legs.inward[:, 0])).all():
            return []
        limit = self.topology.allocation_limit(problem.settings.design.max_allocations)
        lagrangian = Lagrangian(legs, (self.pairs.origin, self.pairs.destination), is_open, floors, limit)
        if (parent := self._parents.pop(node[1:3], None)) is not None:
            self._latest[: len(parent[1]), :, parent[0]] = parent[1]
        start = self._latest[: lagrangian.families].take(positions, axis=2)
        relaxed, opening = lagrangian.maximise(start, cutoff(), deadline)
        bound = max(node.bound, relaxed.bound)
        if bound < cutoff():
            likely = np.argsort(-(opening + is_open), kind="stable")[
                : np.clip(round(opening.sum()), fewest, most)
            ]
            suggest(_sorted(legs.hubs[likely]))
        if bound >= cutoff():
            return []
        if is_open.all():
            return [Node(bound, _sorted(legs.hubs))]

        penalties = np.where(is_open, np.inf, lagrangian.flip_penalties(relaxed))
        decided = penalties >= cutoff() - relaxed.bound
        opened, undecided = np.flatnonzero(decided & relaxed.opened), np.flatnonzero(~decided)
        multipliers = relaxed.multipliers.astype(np.float32)
        self._latest[: len(multipliers), :, positions] = multipliers

        def child(opens: Ints, rest: Ints, penalty: float) -> list[Node]:
            made = Node(
                max(bound, relaxed.bound + penalty), _sorted(legs.hubs[opens]), _sorted(legs.hubs[rest])
            )
            if made.undecided:
                self._parents[made[1:3]] = positions, multipliers
            while len(self._parents) > max(4, 2 * WARM_BYTES / multipliers.nbytes):
                self._parents.popitem(last=False)
            legal = fewest <= len(opens) + len(rest) and len(opens) <= most
            return [made] if made.bound < cutoff() and legal else []

        unfinished = time.monotonic() > deadline and bound > node.bound  # so its bound may rise further
        if unfinished or not len(undecided) or len(opened) + len(undecided) < 0.7 * len(positions):
            return child(opened, undecided, 0.0)
        if len(opened) == most - 1:  # one child for each last hub
            extra = np.where(relaxed.opened, 0.0, penalties)
            idle = undecided[:0] if self.cheap_leaves else undecided
            lasts = (child(np.append(opened, hub), idle[idle != hub], extra[hub]) for hub in undecided)
            return [*itertools.chain(*lasts), *child(opened, undecided[:0], 0.0)]
        hub = undecided[opening[undecided].argmax()]
        rest = undecided[undecided != hub]
        to_close, to_open = (penalties[hub], 0.0) if relaxed.opened[hub] else (0.0, penalties[hub])
        return child(np.append(opened, hub), rest, to_open) + child(opened, rest, to_close)


def _sorted(hubs: Ints) -> tuple[int, ...]:
    return tuple(sorted(hubs.tolist()))
