"""Distances between coordinates."""

import numpy as np

from bmtd.core.arrays import Floats

EARTH_RADIUS = 6371.0088  # km, the mean


def measure(points: Floats, *, geographic: bool) -> Floats:
    """Return straight-line distances, or great-circle kilometres between longitudes and latitudes."""
    if not geographic:
        return np.linalg.norm(points[:, None] - points, axis=2)
    lon, lat = np.radians(points.T)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2 + across
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))
