"""The score's linear part, leg by leg, so that no table of all routes over all candidates is needed."""

from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Leg
from bmtd.core.topology import Topology
from bmtd.formulation import terms


@dataclass(frozen=True)
class Legs:
    """Lower bounds in units of the score. The route of pair p through k and l adds at least

    inward[p, k] + weight[p] · between[k, l] + outward[p, l] + visit[p] for each distinct hub.
    """

    hubs: Ints  # (hub,), node indices
    constant: float
    direct: Floats  # (pair,), with the link; inf where not allowed
    inward: Floats  # (pair, hub); inf where the pair must be direct
    outward: Floats  # (pair, hub)
    weight: Floats  # (pair,)
    between: Floats  # (hub, hub)
    visit: Floats  # (pair,)
    opening: Floats  # (hub,), with its cheapest capacity
    spoke: Floats  # (node, hub)

    @classmethod
    def of(cls, problem: Problem, topology: Topology) -> "Legs":
        costs, distances, multiplier = (
            problem.settings.costs,
            problem.network.distances,
            problem.scenarios.cost,
        )
        (cost_low, per_cost), (emission_low, per_emission) = problem.rate("cost"), problem.rate("emission")
        cvar_low, per_hour = problem.rate("cvar")
        (origins, destinations), hubs = problem.pairs, np.array(problem.network.candidates)
        share = problem.pair_demand / len(multiplier)
        demand = share.sum(axis=1)
        emitted = costs.emission_rate * (per_cost * costs.emission_price + per_emission) * demand

        def per_distance(kind: Leg, start: Ints, end: Ints) -> Floats:
            """(pair, ...) for the arcs that `start` and `end` give for each pair."""
            if multiplier.ndim == 1:
                priced = (share @ multiplier)[:, None]
            else:
                priced = np.einsum("pb,bpk->pk", share, multiplier[:, kind, start, end])
            return per_cost * costs.transport * priced + emitted[:, None]

        def leg(kind: Leg, start: Ints, end: Ints) -> Floats:
            return per_distance(kind, start, end) * distances[start, end]

        between = costs.transfer * distances[np.ix_(hubs, hubs)]
        if multiplier.ndim == 1:
            weight = per_distance(Leg.HUB_LINK, hubs, hubs)[:, 0]
        else:  # each hub link at the lowest rate that any pair pays on it
            weight, busy = demand, demand > 0
            for position, hub in enumerate(hubs):
                rates = per_distance(Leg.HUB_LINK, np.full((1, 1), hub), hubs[None])
                between[position] *= (rates[busy] / demand[busy, None]).min(axis=0) if busy.any() else 0.0

        capacity = [min(terms.level_cost(problem, hub), default=0.0) for hub in hubs]
        direct = leg(Leg.DIRECT, origins[:, None], destinations[:, None])[:, 0]
        direct += per_cost * problem.direct_link_cost[problem.pairs]
        direct[problem.forbidden_direct[problem.pairs] | (not topology.allows_direct)] = np.inf
        inward = costs.collection * leg(Leg.SPOKE, origins[:, None], hubs[None])
        inward[problem.forced_direct[problem.pairs]] = np.inf
        return cls(
            hubs=hubs,
            constant=per_cost * (costs.node * problem.network.size - cost_low)
            - per_emission * emission_low
            - per_hour * cvar_low,
            direct=direct,
            inward=inward,
            outward=costs.distribution * leg(Leg.SPOKE, hubs[None], destinations[:, None]),
            weight=np.ascontiguousarray(weight),
            between=between,
            visit=per_cost * costs.sorting * demand,
            opening=per_cost * (np.array([problem.hub_cost[hub] for hub in hubs]) + capacity),
            spoke=per_cost * problem.spoke_cost[:, hubs],
        )

    def among(self, chosen: Ints) -> "Legs":
        """Return the legs over some of the hubs, given by position."""
        return replace(
            self,
            hubs=self.hubs[chosen],
            inward=self.inward.take(chosen, axis=1),
            outward=self.outward.take(chosen, axis=1),
            between=self.between[np.ix_(chosen, chosen)],
            opening=self.opening[chosen],
            spoke=self.spoke[:, chosen],
        )
