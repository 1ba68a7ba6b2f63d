"""Designs as GeoJSON."""

import json
from typing import Any

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.design import Design


def design_to_geojson(design: Design, coordinates: Floats) -> str:
    """Return a point for each node and a line for each link. Each feature's `kind` says what it is."""
    points, names = coordinates.tolist(), design.nodes

    def feature(shape: str, places: list[Any], **properties: object) -> dict[str, Any]:
        geometry = {"type": shape, "coordinates": places}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [
        feature("Point", points[node], kind="hub", name=name, capacity=design.capacity[node])
        if node in design.capacity
        else feature("Point", points[node], kind="node", name=name)
        for node, name in enumerate(names)
    ]
    links = {"spoke": design.spokes, "hub_link": design.hub_links, "direct_link": design.direct_links}
    features += [
        feature("LineString", [points[i], points[j]], kind=kind, origin=names[i], destination=names[j])
        for kind, built in links.items()
        for i, j in np.argwhere(built).tolist()
        if i != j
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False) + "\n"
