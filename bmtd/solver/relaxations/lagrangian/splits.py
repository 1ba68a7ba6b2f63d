"""How a node is split under the Lagrangian bound, on estimates that take no time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.lagrangian.ascent import Multipliers
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, LATE, OVER
from bmtd.solver.relaxations.propagation.domain import UNKNOWN
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.search.branching import Pseudocosts, Split, halved, of_pair


@dataclass(frozen=True)
class SplitParams:
    overruns: float = 0.2  # the estimates, as shares of: the price of the doubtful overruns,
    levels: float = 0.12  # the cost of the doubtful levels,
    spokes: float = 16.0  # the multiplier of a node's limit on allocations,
    routes: float = 1.5  # and a pair's charges for the latest arrivals
    proposed: int = 6  # spokes, and pairs
    lumps: float = 3  # an interval of load that holds fewer average pairs is not split
    below: float = 0.1  # of an interval: it is split so far below the utilisation,
    edge: float = 0.2  # and no nearer to its ends
    coarse: float = 0.3  # a node is coarse while the estimates of hubs and spokes are this share of the gap
    blur: float = 0.05  # of the charges for the latest arrivals: a smaller gap is lost in the bound's error
    futile: float = 0.1  # a split is futile if it closes less than this share of the gap
    most_futile: float = 3  # so many end the splits here, and each other takes half of one off the count


class Path(NamedTuple):
    coarse: bool = True  # the parent was
    futile: float = 0.0  # splits since a node last was


class Splitter:
    params = SplitParams()

    def __init__(self, node: Propagator, multipliers: Multipliers) -> None:
        self.node, self.multipliers, self.path = node, multipliers, Path()
        self.traffic, self.risk, self.columns, self.domain, self.box = node.records
        self._hours = self.traffic.rate.mean(axis=1).tolist()  # by hub, for a unit of utilisation
        self._narrowest = self.traffic.total[-1] * max(self.params.lumps / len(self.traffic.demand), 0.01)

    def choose(self, rule: Pseudocosts, gap: float, gain: float) -> Split | None:
        """Return None where a linear program is to take over. `gain` is over the parent's bound."""
        routes, params, (was_coarse, futile) = self.multipliers.routes, self.params, self.path
        if not was_coarse:
            futile = futile + 1 if gain < params.futile * gap else max(futile - 0.5, 0.0)
        splits = [*self._of_hubs(), *self._of_spokes()]
        coarse = sum(each.estimate for each in splits) > params.coarse * gap
        sharp = gap > params.blur * np.vdot(routes.fraction, routes.slowness)
        self.path = Path(coarse, futile)
        splits = [
            each for each in (*splits, *(self._of_routes() if sharp else ())) if each.estimate > 1e-3 * gap
        ]
        if not splits or not (coarse or (sharp and futile < params.most_futile)):
            return None
        return halved(rule.choose(splits, gap), self.node.traits, self.node.allowed, routes.fraction.T)

    def _of_hubs(self) -> Iterator[Split]:
        """Yield splits of the utilisations and levels, worth a share of what the doubt in them can cost."""
        risk, box, loads, count = self.risk, self.box, self.multipliers.loads, len(self.domain.soonest)
        params = self.params
        unknown = (self.domain.flag == UNKNOWN).sum(axis=1).tolist()
        per_hour = 1.5 * risk.per_hour + risk.per_late * unknown[LATE] / (0.3 * risk.target + 1e-9)
        for k, (low, high) in enumerate(self.domain.utilisation[:, :, -1].T.tolist()):
            own, now, size = unknown[OVER + k], float(loads.utilisation[k, -1]), loads.size[k]
            overs = params.overruns * (risk.per_any_over * min(unknown[ANY_OVER], own) + risk.per_over * own)
            estimate = (high - low) * (0.3 * per_hour * self._hours[k] + 0.9 * overs / (high + 1e-300))
            edge = params.edge * (high - low)
            value = min(max(now - params.below * (high - low), low + edge), high - edge)
            if (high - low) * size > self._narrowest:
                yield Split(
                    "coarse utilisation",
                    estimate,
                    Decision(Kind.UTILISATION, k, count, value, int(now > value)),
                )
            level, capacity = self.columns.level[k].tolist(), self.traffic.capacity[k]
            if free := [e for e, j in enumerate(level) if j >= 0 and box.lower[j] < box.upper[j]]:
                e = next((e for e in free if capacity[e] >= size), free[-1])
                estimate = params.levels * (sum(box.cost[level[e]] for e in free) + overs)
                side = int(2 * size > capacity[e] + capacity[e - 1])
                yield Split("coarse level", estimate, Decision(Kind.COLUMN, level[e], 0, 0.0, side))

    def _of_routes(self) -> Iterator[Split]:
        """Yield the pairs that save most on the radii by taking a route only in part."""
        routes, allowed = self.multipliers.routes, self.node.allowed
        fraction = routes.fraction * allowed.T
        doubt = (
            self.params.routes
            * (fraction * (1 - fraction) * routes.slowness).sum(axis=0)
            * (allowed.sum(axis=1) > 1)
        )
        for p in np.argsort(-doubt)[: self.params.proposed].tolist():
            if doubt[p] > 0:
                yield of_pair("coarse pair", float(doubt[p]), p)

    def _of_spokes(self) -> Iterator[Split]:
        """Yield the spokes that are most in doubt at the nodes that would like more."""
        links, spoke = self.multipliers.links, self.columns.spoke
        if links.limit < spoke.shape[1]:
            free = (spoke >= 0) & (self.box.lower[spoke] < self.box.upper[spoke])
            used = links.used[spoke] * free
            doubt = self.params.spokes * used * (1 - used) * links.multiplier[:, None]
            for i in np.argsort(-doubt, axis=None)[: self.params.proposed].tolist():
                decision = Decision(Kind.COLUMN, int(spoke.flat[i]), 0, 0.0, int(used.flat[i] > 0.5))
                yield Split("coarse spoke", float(doubt.flat[i]), decision)
