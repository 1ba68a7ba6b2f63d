"""What the bounds of earlier nodes have left for their descendants to start from."""

from collections import OrderedDict
from typing import Generic, TypeVar

import numpy as np

from bmtd.core.arrays import Bools, Ints

T = TypeVar("T")
MOST_BYTES = 30e6
MOST_NODES = 1000


class Ancestors(Generic[T]):
    """Nodes are given by the positions of their hubs among the candidates, and which of those must open."""

    def __init__(self) -> None:
        self._kept: OrderedDict[tuple[int, int], tuple[Ints, T, int]] = OrderedDict()
        self._bytes = 0

    def put(self, positions: Ints, is_open: Bools, state: T, size: int) -> None:
        key = _bits(positions[is_open]), _bits(positions)
        self._bytes += size - (self._kept.pop(key)[2] if key in self._kept else 0)
        self._kept[key] = positions, state, size
        while len(self._kept) > 2 and (self._bytes > MOST_BYTES or len(self._kept) > MOST_NODES):
            self._bytes -= self._kept.popitem(last=False)[1][2]

    def nearest(self, positions: Ints, is_open: Bools) -> tuple[T, Ints] | None:
        """Return the state of the smallest node that holds this one, and where these hubs are in it."""
        opened, left = _bits(positions[is_open]), _bits(positions)
        holding = (key for key in self._kept if not (key[0] & ~opened or left & ~key[1]))
        if (key := min(holding, key=lambda key: (key[1] ^ key[0]).bit_count(), default=None)) is None:
            return None
        self._kept.move_to_end(key)
        theirs, state, _ = self._kept[key]
        order = np.argsort(theirs)
        return state, order[np.searchsorted(theirs[order], positions)]


def _bits(positions: Ints) -> int:
    return sum(1 << position for position in positions.tolist())
