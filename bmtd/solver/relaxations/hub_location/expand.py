"""The work at one node of the tree of hub sets."""

import itertools
import math
import time
from collections.abc import Callable

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import Pairs
from bmtd.solver.nodes import Node
from bmtd.solver.relaxations.hub_location.bounds import ByAllocations, ByRoutes, Candidates
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.lower_bounds import LowerBounds

FEW_SETS = (
    64  # their own searches try the critical nodes in less time than a search for all would take to compile
)


class HubTree:
    """Expands one topology's nodes."""

    def __init__(self, pairs: Pairs, topology: Topology, cheap_leaves: bool) -> None:
        self.cheap_leaves = cheap_leaves  # a hub set's own relaxation takes less time than a bound here
        self.pairs, self.legs = pairs, Legs.of(pairs.problem, topology)
        self._position = {hub: position for position, hub in enumerate(self.legs.hubs.tolist())}
        self._captive = ~np.isfinite(self.legs.direct)
        limit = topology.allocation_limit(pairs.problem.settings.design.max_allocations)
        single = limit == 1 and not topology.allows_direct and pairs.switches.message_passing
        sets = sum(math.comb(len(self.legs.hubs), count + 1) for count in range(pairs.problem.hub_range[1]))
        critical_nodes = not (cheap_leaves and sets <= FEW_SETS)
        self._bounds = (
            ByAllocations(pairs, self.legs, critical_nodes) if single else ByRoutes(pairs, self.legs, limit)
        )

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
        hubs = np.array(node.hubs + (node.undecided if len(node.hubs) < most else ()), dtype=np.int64)
        if not fewest <= min(len(hubs), most) or np.isinf(self.legs.inward[self._captive, 0]).any():
            return []
        positions = np.array([self._position[hub] for hub in hubs])
        is_open = (np.arange(len(hubs)) < len(node.hubs)) | (len(hubs) == fewest)
        if cutoff() == np.inf:  # the bounds aim at the cutoff, so any design helps
            suggest(_sorted(hubs[:most]))
        lower_bounds = LowerBounds.of(self.pairs, hubs, self._captive, fewest, most)
        found = self._bounds.bound(
            Candidates(
                positions,
                is_open,
                lower_bounds,
                node.bound,
                cutoff,
                lambda some: suggest(_sorted(some)),
                deadline,
            )
        )
        if found is None or (bound := max(node.bound, found.bound)) >= cutoff():
            return []
        often, is_open = found.often, found.opening.is_open
        likely = np.argsort(-(often + is_open), kind="stable")[: np.clip(round(often.sum()), fewest, most)]
        suggest(_sorted(hubs[likely]))
        if_closed, if_open = found.opening.forced()
        must_open, may_open = if_closed >= cutoff(), if_open < cutoff()
        if (must_open & ~may_open).any():
            return []
        opened, undecided = np.flatnonzero(must_open), np.flatnonzero(may_open & ~must_open)

        def child(opens: Ints, rest: Ints, own: float) -> list[Node]:
            made = Node(float(max(bound, own)), _sorted(hubs[opens]), _sorted(hubs[rest]))
            legal = fewest <= len(opens) + len(rest) and len(opens) <= most
            return [made] if made.bound < cutoff() and legal else []

        unfinished = time.monotonic() > deadline and bound > node.bound  # so its bound may rise further
        if unfinished or not len(undecided) or len(opened) + len(undecided) < 0.7 * len(positions):
            return child(opened, undecided, bound)
        if len(opened) == most - 1:  # one child for each last hub
            idle = undecided[:0] if self.cheap_leaves else undecided
            lasts = (child(np.append(opened, hub), idle[idle != hub], if_open[hub]) for hub in undecided)
            return [*itertools.chain(*lasts), *child(opened, undecided[:0], if_closed[undecided].max())]
        hub = undecided[often[undecided].argmax()]
        rest = undecided[undecided != hub]
        return child(np.append(opened, hub), rest, if_open[hub]) + child(opened, rest, if_closed[hub])


def _sorted(hubs: Ints) -> tuple[int, ...]:
    return tuple(sorted(hubs.tolist()))
