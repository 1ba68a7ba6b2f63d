"""The places that parcels move between."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmtd.core.arrays import Floats, checked
from bmtd.core.errors import InputError, suggestion


@dataclass(frozen=True, eq=False)
class Network:
    """Nodes, the distances between them and the nodes that may become hubs."""

    nodes: tuple[str, ...]
    distances: Floats  # (origin, destination)
    flows: Floats | None = None  # (origin, destination), parcels a day
    candidate_hubs: tuple[str, ...] = ()  # every node if empty
    coordinates: Floats | None = None  # (node, 2): x and y, or longitude and latitude
    geographic: bool = False  # the coordinates are longitude and latitude
    regions: tuple[str, ...] | None = None  # (node,)

    def __post_init__(self) -> None:
        nodes = _distinct("nodes", self.nodes)
        if len(nodes) < 2:
            raise InputError(f"nodes: a network needs at least 2, found {len(nodes)}.")
        square = (len(nodes), len(nodes))
        distances = checked("distances", self.distances, square)
        np.fill_diagonal(distances, 0.0)
        object.__setattr__(self, "nodes", nodes)
        object.__setattr__(self, "distances", distances)
        object.__setattr__(self, "candidate_hubs", _distinct("candidate_hubs", self.candidate_hubs) or nodes)
        for hub in self.candidate_hubs:
            self.index(hub, "candidate_hubs")
        if self.flows is not None:
            object.__setattr__(self, "flows", checked("flows", self.flows, square))
        if self.coordinates is not None:
            points = np.array(self.coordinates, dtype=np.float64)
            if points.shape != (len(nodes), 2) or not np.isfinite(points).all():
                raise InputError(f"coordinates: expected two finite numbers for each of {len(nodes)} nodes.")
            object.__setattr__(self, "coordinates", points)
        if self.regions is not None and len(self.regions) != len(nodes):
            raise InputError(f"regions: expected {len(nodes)}, one per node, found {len(self.regions)}.")

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def candidates(self) -> tuple[int, ...]:
        """The candidate hubs as node indices, in the order given."""
        return tuple(self.index(hub) for hub in self.candidate_hubs)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {node: i for i, node in enumerate(self.nodes)}

    def index(self, node: str, place: str = "network") -> int:
        """Return a node's index. `place` says where an unknown name was met."""
        if node not in self._positions:
            raise InputError(f'{place}: node "{node}" is not in the network.{suggestion(node, self.nodes)}')
        return self._positions[node]


def _distinct(place: str, names: Sequence[str]) -> tuple[str, ...]:
    listed = tuple(str(name) for name in names)
    if twice := [name for name, count in Counter(listed).items() if count > 1]:
        raise InputError(*(f'{place}: "{name}" is listed more than once.' for name in twice))
    return listed
