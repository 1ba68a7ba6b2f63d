"""A design: open hubs, their capacities, one route per served pair and the vehicles on each lane."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Bools, Ints
from bmtd.core.scenarios import LegKind
from bmtd.core.topology import Topology

DIRECT = -1  # in `first` and `last`: the pair uses no hub
NO_ROUTE = -2  # in `first` and `last`: the pair is not served


@dataclass(frozen=True, eq=False)
class Design:
    """What to build. `hubs`, `routes` and `vehicles` give it by name; the fields go by index in `nodes`."""

    topology: Topology
    nodes: tuple[str, ...]
    capacity: Mapping[int, float | None]  # by open hub, parcels an hour; None without levels
    first: Ints  # (origin, destination): the first hub, DIRECT or NO_ROUTE
    last: Ints  # (origin, destination): the last hub, which is the first on a one-hub route
    fleet: Ints | None = None  # (LegKind, origin, destination): vehicles; None leaves them to the evaluator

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

    @property
    def vehicles(self) -> dict[tuple[str, str, str], int] | None:
        """The scheduled vehicles on each (kind, origin, destination), where the design lists them."""
        if self.fleet is None:
            return None
        kinds, places = [str(kind) for kind in LegKind], np.argwhere(self.fleet).tolist()
        counts = self.fleet[self.fleet != 0].tolist()
        lanes = ((kinds[kind], self.nodes[i], self.nodes[j]) for kind, i, j in places)
        return dict(zip(lanes, counts, strict=True))

    def legs(self, origins: Ints, destinations: Ints) -> tuple[Ints, Ints]:
        """Return where these pairs' legs start and end, as (LegKind, pair). One not driven goes nowhere."""
        first, last = self.first[origins, destinations], self.last[origins, destinations]
        direct = first == DIRECT
        driven = np.array([direct, ~direct, ~direct, ~direct])
        start, end = [origins, origins, first, last], [destinations, first, last, destinations]
        return np.where(driven, start, 0), np.where(driven, end, 0)

    @cached_property
    def lanes(self) -> Bools:
        """(LegKind, origin, destination): the arcs between distinct nodes that some route drives."""
        lanes = np.zeros((len(LegKind), *self.first.shape), dtype=bool)
        start, end = self.legs(*np.nonzero(self.first != NO_ROUTE))
        lanes[np.arange(len(LegKind))[:, None], start, end] = start != end
        return lanes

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
        """Equal for designs that build the same network, whatever their topology and their vehicles."""
        routes = np.stack([self.first, self.last]).astype(np.int16)
        return tuple(sorted(self.capacity.items())), routes.tobytes()

    def under(self, topology: Topology) -> "Design":
        """Return the same network, filed under another topology."""
        return replace(self, topology=topology)

    def unscheduled(self) -> "Design":
        """Return the same network with no vehicles listed, so that the evaluator gives it the best ones."""
        return self if self.fleet is None else replace(self, fleet=None)
