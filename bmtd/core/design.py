"""A design: open hubs, their capacities and one route per served pair."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Bools, Ints
from bmtd.core.topology import Topology

DIRECT = -1  # in `first` and `last`: the pair uses no hub
NO_ROUTE = -2  # in `first` and `last`: the pair is not served


@dataclass(frozen=True, eq=False)
class Design:
    """What to build. `hubs` and `routes` give it by name; the fields hold indices into `nodes`."""

    topology: Topology
    nodes: tuple[str, ...]
    capacity: Mapping[int, float | None]  # by open hub, parcels an hour; None without levels
    first: Ints  # (origin, destination): the first hub, DIRECT or NO_ROUTE
    last: Ints  # (origin, destination): the last hub, which is the first on a one-hub route

    @classmethod
    def fully_connected(cls, nodes: tuple[str, ...], served: Bools) -> "Design":
        routes = np.where(served, DIRECT, NO_ROUTE)
        return cls(Topology.FC, nodes, {}, routes, routes)

    @property
    def hubs(self) -> dict[str, float | None]:
        """The capacity of each open hub."""
        return {self.nodes[hub]: level for hub, level in sorted(self.capacity.items())}

    @property
    def routes(self) -> dict[tuple[str, str], tuple[str, ...]]:
        """The hubs that each (origin, destination) passes, in order: none, one or two."""
        return {
            (self.nodes[i], self.nodes[j]): tuple(
                self.nodes[hub] for hub in dict.fromkeys((self.first[i, j], self.last[i, j])) if hub >= 0
            )
            for i, j in np.argwhere(self.first != NO_ROUTE)
        }

    @cached_property
    def direct_links(self) -> Bools:
        """(origin, destination)."""
        return (self.first == DIRECT) & ~np.eye(len(self.nodes), dtype=bool)

    @cached_property
    def hub_links(self) -> Bools:
        """(first hub, last hub)."""
        links = np.zeros(self.first.shape, dtype=bool)
        crossing = self.first != self.last
        links[self.first[crossing], self.last[crossing]] = True
        return links

    @cached_property
    def spokes(self) -> Bools:
        """(node, hub), one for both directions."""
        spokes = np.zeros(self.first.shape, dtype=bool)
        origins, destinations = np.nonzero(self.first >= 0)
        spokes[origins, self.first[origins, destinations]] = True
        spokes[destinations, self.last[origins, destinations]] = True
        return spokes

    @cached_property
    def key(self) -> tuple[object, ...]:
        """Equal for designs that build the same network, whatever topology they are filed under."""
        routes = np.stack([self.first, self.last]).astype(np.int16)
        return tuple(sorted(self.capacity.items())), routes.tobytes()

    def under(self, topology: Topology) -> "Design":
        """Return the same network, filed under another topology."""
        return replace(self, topology=topology)
