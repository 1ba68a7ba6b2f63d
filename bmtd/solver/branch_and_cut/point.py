"""Points of a node's relaxation."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.branch_and_cut.box import Box


class Point:
    """An LP solution, with the loads that follow from it."""

    def __init__(self, box: Box, x: Floats) -> None:
        relaxation = box.relaxation
        self.x = x
        self.shares = relaxation.by_route(x, 0.0)  # (pair, route)
        self.load = relaxation.loads(self.shares)  # (scenario + 1, hub)
        self.extended = np.concatenate([x, self.load.ravel()])
        self.pairs, self.routes = (np.ascontiguousarray(axis) for axis in np.nonzero(self.shares > 1e-9))
        self.whole = bool((self.shares.max(axis=1) > 1 - 1e-6).all())

    @classmethod
    def nearest(cls, box: Box, x: Floats) -> "Point":
        """Return a point near x within the box's bounds, without its tiny shares."""
        relaxation = box.relaxation
        x = np.clip(x, box.lower, box.upper)
        for choices in (relaxation.model.route, relaxation.model.level):
            columns = choices[choices >= 0]
            shares = np.append(np.where(x > 2e-3, x, 0.0), 0.0)[choices]
            shares = np.where(shares.any(axis=1, keepdims=True), shares, np.append(box.upper, 0.0)[choices])
            x[columns] = (shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-9))[choices >= 0]
        return cls(box, x)


def with_links(box: Box, point: Point, x: Floats) -> Floats:
    """Return x with its spokes and hub links at the least values that the point's routes need."""
    relaxation, x = box.relaxation, x.copy()
    model, (origins, destinations) = relaxation.model, relaxation.problem.pairs
    by_hubs = point.shares[:, 1:].reshape(-1, relaxation.hubs, relaxation.hubs)
    spokes = np.zeros(model.spoke.shape)
    np.maximum.at(spokes, origins, by_hubs.sum(axis=2))
    np.maximum.at(spokes, destinations, by_hubs.sum(axis=1))
    for columns, need in ((model.spoke, spokes), (model.hub_link, by_hubs.max(axis=0))):
        x[columns[columns >= 0]] = need[columns >= 0]
    return np.maximum(x, box.lower)
