"""Local search on the linear part of single allocation: nodes change hubs, and clusters swap their hub.

Each move is priced from the flows between nodes and clusters, as in Ilić et al. (2010), so a descent takes
milliseconds on any number of hubs.
"""

from weakref import WeakKeyDictionary

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import NO_ROUTE, Design
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.hub_location.legs import Legs
from bmtd.solver.relaxations.hub_location.node_terms import NodeTerms
from bmtd.solver.search.pool import Hubs

MOST_MOVES = 10  # for each node; rounding could make a descent go round in circles

_known: WeakKeyDictionary[Pairs, NodeTerms] = WeakKeyDictionary()


class HubSwaps:
    """Its designs obey the rules of every topology with hubs, and their hubs are a good start for any."""

    def __init__(self, pairs: Pairs, topology: Topology) -> None:
        self.pairs, self.topology = pairs, topology
        self._tried: set[Hubs] = set()
        self._record = np.inf

    def record_from(self, hubs: Hubs) -> Design | None:
        """Descend from these hubs. Return the design if its linear terms are the lowest so far."""
        if hubs in self._tried or not self.pairs.switches.hub_swaps or self.pairs.problem.forced_direct.any():
            return None
        self._tried.add(hubs)
        problem, candidates = self.pairs.problem, self._terms.hubs
        may_swap = ~np.isin(candidates, list(problem.forced_open | problem.forced_closed))
        value, places, cluster = descend(self._terms, np.flatnonzero(np.isin(candidates, hubs)), may_swap)
        if not value < self._record:
            return None
        self._record, hub_of = value, candidates[places[cluster]]
        level = max if needs(problem).scenarios else min
        capacity = {
            hub: level(problem.levels[hub], default=None) for hub in sorted(candidates[places].tolist())
        }
        first, last = (np.where(problem.served, each, NO_ROUTE) for each in (hub_of[:, None], hub_of))
        return Design(self.topology, problem.network.nodes, capacity, first, last)

    def estimate(self, hubs: Hubs) -> float:
        """Return the linear terms of a good allocation to these hubs."""
        if self.pairs.problem.forced_direct.any():
            return 0.0
        chosen = np.isin(self._terms.hubs, hubs)
        return descend(self._terms, np.flatnonzero(chosen), np.zeros_like(chosen))[0]

    @property
    def _terms(self) -> NodeTerms:
        if self.pairs not in _known:
            _known[self.pairs] = NodeTerms.of(self.pairs, Legs.of(self.pairs.problem, Topology.SAHS))
        return _known[self.pairs]


def descend(terms: NodeTerms, hubs: Ints, may_swap: Bools) -> tuple[float, Ints, Ints]:
    """Return a local optimum's linear terms, its hubs, and each node's place among those.

    Hubs are positions in `terms.hubs`. Only those in `may_swap` open or close.
    """
    hubs, cluster = hubs.copy(), terms.own[:, hubs].argmin(axis=1)
    for _ in range(MOST_MOVES * len(cluster)):
        cluster[terms.hubs[hubs]] = np.arange(len(hubs))
        _reallocate(terms, hubs, cluster)
        cost = _by_hub(terms, hubs, cluster)
        change = cost - cost[np.arange(len(hubs)), hubs, None]
        inside = cluster[terms.hubs] == np.arange(len(hubs))[:, None]
        change[~(inside & may_swap & may_swap[hubs, None])] = 0.0
        place, hub = np.unravel_index(change.argmin(), change.shape)
        if not change[place, hub] < -1e-12 * abs(cost[place, hub]):
            break
        hubs[place] = hub
    hub_of = hubs[cluster]
    links = (terms.weight * terms.between[np.ix_(hub_of, hub_of)]).sum()
    return terms.own[np.arange(len(hub_of)), hub_of].sum() + links + terms.opening[hubs].sum(), hubs, cluster


def _reallocate(terms: NodeTerms, hubs: Ints, cluster: Ints) -> None:
    """Move the node that saves most, for as long as one does."""
    between, nodes = terms.between[np.ix_(hubs, hubs)], np.arange(len(cluster))
    cost = terms.own[:, hubs] + terms.weight @ between.T[cluster] + terms.weight.T @ between[cluster]
    for _ in range(MOST_MOVES * len(cluster)):
        saving = cost[nodes, cluster] * (1 - 1e-12) - cost.min(axis=1)
        saving[terms.hubs[hubs]] = 0.0
        if not saving[i := saving.argmax()] > 0:
            return
        old, new = cluster[i], cost[i].argmin()
        cost += np.outer(terms.weight[:, i], between[:, new] - between[:, old])
        cost += np.outer(terms.weight[i], between[new] - between[old])
        cluster[i] = new


def _by_hub(terms: NodeTerms, hubs: Ints, cluster: Ints) -> Floats:
    """Return (cluster, candidate): the terms of a cluster with its hub there."""
    members = 1.0 * (cluster == np.arange(len(hubs))[:, None])
    flow = members @ terms.weight @ members.T * ~np.eye(len(hubs), dtype=bool)
    return (
        members @ terms.own + flow @ terms.between[:, hubs].T + flow.T @ terms.between[hubs] + terms.opening
    )
