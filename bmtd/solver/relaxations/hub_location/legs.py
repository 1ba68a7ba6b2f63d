"""The score's linear part, leg by leg, so that no table of all routes over all candidates is needed."""

from dataclasses import dataclass, replace

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.topology import Topology
from bmtd.formulation import terms
from bmtd.formulation.needs import least_extra_score
from bmtd.solver.lanes import direct_lane_cost, lane_rates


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
        (cost_low, per_cost), (emission_low, per_emission) = problem.rate("cost"), problem.rate("emission")
        (origins, destinations), hubs = problem.pairs, np.array(problem.network.candidates)
        distances, rates, demand = problem.network.distances, lane_rates(problem), terms.mean_load(problem)

        def leg(kind: LegKind, start: Ints, end: Ints) -> Floats:
            """Return (pair, place) for arcs given as (pair or 1, place or 1)."""
            cost = terms.leg_cost(problem, kind, start, end)
            cost = cost + rates[list(LegKind).index(kind), :, None] * distances[start, end]
            return per_cost * cost + per_emission * terms.leg_emission(problem, kind, start, end)

        # Any weights would do, with each hub link at the least that a pair pays on it for its weight.
        links = (leg(LegKind.HUB_LINK, hubs[k, None, None], hubs[None]) for k in range(len(hubs)))
        weight = leg(LegKind.HUB_LINK, hubs[:1, None], hubs[None]).sum(axis=1)
        if weight.any() and problem.scenarios.cost.ndim == 1:  # each pair pays in proportion to distance
            between = distances[np.ix_(hubs, hubs)] / distances[hubs[0], hubs].sum()
        else:
            weight = weight if weight.any() else demand
            heavy = weight > 0
            between = np.array([(each[heavy] / weight[heavy, None]).min(0, initial=1e300) for each in links])
        direct = leg(LegKind.DIRECT, origins[:, None], destinations[:, None])[:, 0]
        direct += per_cost * direct_lane_cost(problem)
        direct[problem.forbidden_direct[problem.pairs] | (not topology.allows_direct)] = np.inf
        inward = leg(LegKind.COLLECTION, origins[:, None], hubs[None])
        inward[problem.forced_direct[problem.pairs]] = np.inf
        capacity = [min(terms.level_cost(problem, hub), default=0.0) for hub in hubs]
        cvar_low, per_hour = problem.rate("cvar")
        offset = per_emission * emission_low + per_hour * cvar_low - least_extra_score(problem)
        return cls(
            hubs=hubs,
            constant=per_cost * (terms.constant_cost(problem) - cost_low) - offset,
            direct=direct,
            inward=inward,
            outward=leg(LegKind.DISTRIBUTION, hubs[None], destinations[:, None]),
            weight=np.ascontiguousarray(weight),
            between=between * (1 - 1e-13),
            visit=per_cost * terms.visit_cost(problem),
            opening=per_cost * (terms.hub_cost(problem, hubs) + capacity),
            spoke=per_cost * terms.spoke_cost(problem, hubs),
        )

    def first_bound(self, fewest: int) -> float:
        """Return a bound that takes no search: each leg at its cheapest, the cheapest hubs, and no time."""
        routes = np.minimum(self.direct, self.inward.min(axis=1) + self.outward.min(axis=1) + self.visit)
        hubs = np.sort(self.opening).cumsum()[max(fewest, 1) - 1 :].min()
        return self.constant + float(routes.sum() + hubs)

    def among(self, chosen: Ints) -> "Legs":
        """Return the legs over some of the hubs, given by position."""
        return replace(
            self,
            hubs=self.hubs[chosen],
            inward=self.inward.take(chosen, axis=1),
            outward=self.outward.take(chosen, axis=1),
            between=self.between[np.ix_(chosen, chosen)],
            opening=self.opening[chosen],
            spoke=self.spoke.take(chosen, axis=1),
        )
