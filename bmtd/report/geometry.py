"""Where to draw the nodes."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.network import Network

Projection = Literal["geographic", "plane", "scaling"]


def positions(network: Network) -> tuple[Floats, Projection]:
    """Return each node's (x, y): its coordinates or, without any, a place that fits the distances."""
    if network.coordinates is None:
        return multidimensional_scaling(network.distances), "scaling"
    if not network.geographic:
        return network.coordinates, "plane"
    points = network.coordinates.copy()
    eastward = points[:, 0] % 360
    if np.ptp(eastward) < np.ptp(points[:, 0]) - 1e-9:  # the network straddles the date line
        points[:, 0] = eastward
    return points, "geographic"


def multidimensional_scaling(distances: Floats) -> Floats:
    """Classical scaling: the two leading eigenvectors of the doubly centred squared distances."""
    squares = ((distances + distances.T) / 2) ** 2
    gram = -(squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()) / 2
    values, vectors = np.linalg.eigh(gram)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0))
    # An eigenvector's sign is arbitrary: fix it, so that every machine draws the same picture.
    return points * np.where(points[np.abs(points).argmax(axis=0), [0, 1]] < 0, -1, 1)


def flattened(points: Sequence[tuple[float, float]], projection: Projection) -> Floats:
    """Return the points with one unit along both axes: a degree of longitude shrinks towards the poles."""
    flat = np.array(points)
    if projection == "geographic":
        flat[:, 0] *= max(np.cos(np.radians((flat[:, 1].min() + flat[:, 1].max()) / 2)), 0.1)
    return flat
