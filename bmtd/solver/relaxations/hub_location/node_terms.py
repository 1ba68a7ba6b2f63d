"""The score's linear part under single allocation, where it depends only on each node's hub."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.hub_location.legs import Legs


class NodeTerms(NamedTuple):
    """With node i at hub a(i), the routes and spokes add at least

    Σ own[i, a(i)] + Σ weight[i, j] · between[a(i), a(j)].
    """

    hubs: Ints  # (hub,), node indices
    own: Floats  # (node, hub)
    weight: Floats  # (origin, destination); 0 from a node to itself
    between: Floats  # (hub, hub), with the visit to the second hub
    opening: Floats  # (hub,)

    @classmethod
    def of(cls, pairs: Pairs, legs: Legs) -> "NodeTerms":
        own, weight = legs.spoke * (pairs.at_node[:, :1] >= 0), np.zeros(pairs.index.shape)
        np.add.at(own, pairs.origin, legs.inward + legs.visit[:, None])
        np.add.at(own, pairs.destination, legs.outward)
        weight[pairs.origin, pairs.destination] = legs.weight * (pairs.origin != pairs.destination)
        heavy = legs.weight > 0
        visit = (legs.visit[heavy] / legs.weight[heavy]).min() * (1 - 1e-14) if heavy.any() else 0.0
        between = (legs.between + visit) * ~np.eye(len(legs.hubs), dtype=bool) * heavy.any()
        return cls(legs.hubs, own, weight, between, legs.opening)

    def among(self, chosen: Ints) -> "NodeTerms":
        """Return the terms over some of the hubs, given by position."""
        own, between = self.own.take(chosen, axis=1), self.between[np.ix_(chosen, chosen)]
        return NodeTerms(self.hubs[chosen], own, self.weight, between, self.opening[chosen])
