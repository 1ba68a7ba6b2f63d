"""Arrays in single precision, laid out for vectorised loops."""

import math

import numpy as np

from bmtd.core.arrays import Singles

SINGLE = 1.2e-7  # twice the relative error of an operation
BLOCK = 64  # compiled loops run fastest through multiples of this


def padded(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


def aligned(*shape: int) -> Singles:
    """Return zeros that start on a cache line, so that no vector of them straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, dtype=np.float32)
    first = -room.ctypes.data % 64 // room.itemsize
    return room[first : first + size].reshape(shape)
