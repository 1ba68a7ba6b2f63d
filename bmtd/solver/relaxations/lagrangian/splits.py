"""How a node is split while the cost-sharing bound is in use. Every split is a partition."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools
from bmtd.solver.hub_set import Risk, Traffic
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.lagrangian.ascent import Sharing
from bmtd.solver.relaxations.simplex.brancher import halving_trait
from bmtd.solver.relaxations.simplex.columns import ANY_OVER, LATE, OVER, Columns
from bmtd.solver.relaxations.simplex.domain import UNKNOWN, Domain
from bmtd.solver.relaxations.simplex.lp import Lp
from bmtd.solver.search.depth_first import Branching

USE, LEVEL, SPOKE, ROUTE = range(4)  # the families of splits
# The estimates, as shares of: the price of the doubtful overruns, the cost of the doubtful levels, a node's
# crowding and a pair's charges for the bands.
OVERS, LEVELS, SPOKES, ROUTES = 0.2, 0.12, 16.0, 1.5
TRIED = 6  # spokes, and pairs
LUMPS = 3  # an interval of load that holds fewer average pairs is not split
BELOW, EDGE = 0.1, 0.2  # of an interval: it is split so far below the use, and no nearer to its ends
LOPSIDED = 0.2  # the weight of a split's better side in its merit
MOST_GAIN = 3.0  # times its estimate: what a pseudocost learns from one split
COARSE = 0.3  # a node is coarse while the estimates of its hubs and spokes come to this share of the gap
BLUR = 0.05  # of the charges for the bands: a smaller gap is lost in the bound's own error
FUTILE = 0.1  # a split is futile if it closes less than this share of the gap
MOST_FUTILE, FORGIVEN = 3, 0.5  # so many end the splits here, and each other takes this much off the count


class Candidate(NamedTuple):
    family: int
    estimate: float  # of what the split adds to the bound
    decision: Decision


class Splitter:
    """Pseudocost branching, as in `branch_and_cut.branching`, on estimates that take no time."""

    def __init__(
        self, node: tuple[Traffic, Risk, Columns, Domain, Lp], sharing: Sharing, traits: Bools
    ) -> None:
        (self.traffic, self.risk, self.columns, self.domain, self.lp), self.sharing = node, sharing
        self.path = np.array([1.0, 0.0])  # the parent was coarse; the futile splits since a node last was
        self._traits = traits
        self._hours = self.traffic.rate.mean(axis=1).tolist()  # by hub, for a unit of use
        self._narrowest = self.traffic.total[-1] * max(LUMPS / len(self.traffic.demand), 0.01)
        self._gains: dict[tuple[int, ...], tuple[float, float]] = defaultdict(lambda: (0.0, 0.0))

    def choose(self, gap: float, gain: float) -> Branching | None:
        """Return None where the linear program is to take over. `gain` is over the parent's bound."""
        routes, (was_coarse, futile) = self.sharing.routes, self.path.tolist()
        if not was_coarse:
            futile = futile + 1 if gain < FUTILE * gap else max(futile - FORGIVEN, 0.0)
        candidates = [*self._of_hubs(), *self._of_spokes()]
        coarse = sum(each.estimate for each in candidates) > COARSE * gap
        sharp = gap > BLUR * np.vdot(routes.chance, routes.slowness)
        self.path[:] = coarse, futile
        candidates += self._of_routes() if sharp else ()
        candidates = [each for each in candidates if each.estimate > 1e-3 * gap]
        if not candidates or not (coarse or (sharp and futile < MOST_FUTILE)):
            return None
        best = max(candidates, key=lambda each: self._merit(each, gap))
        return Branching(best.decision, best)

    def learn(self, chosen: Candidate, side: int, gain: float) -> None:
        for key, memory in (((chosen.family, side), 0.99), ((chosen.family, chosen.decision.i, side), 0.9)):
            total, count = self._gains[key]
            self._gains[key] = memory * total + min(gain / chosen.estimate, MOST_GAIN), memory * count + 1

    def _merit(self, candidate: Candidate, gap: float) -> float:
        gains = []
        for side in (0, 1):
            total, count = self._gains[candidate.family, side]
            own, seen = self._gains[candidate.family, candidate.decision.i, side]
            gains.append(min(gap, candidate.estimate * ((0.5 + total) / (1 + count) + own) / (1 + seen)))
        return (1 - LOPSIDED) * min(gains) + LOPSIDED * max(gains)

    def _of_hubs(self) -> Iterator[Candidate]:
        """Yield splits of the mean uses and the levels, worth a share of what the doubt in them can cost."""
        risk, lp, tolls, count = self.risk, self.lp, self.sharing.tolls, len(self.domain.soonest)
        unknown = (self.domain.flag == UNKNOWN).sum(axis=1).tolist()
        per_hour = 1.5 * risk.per_hour + risk.per_late * unknown[LATE] / (0.3 * risk.target + 1e-9)
        for k, (low, high) in enumerate(self.domain.use[:, :, -1].T.tolist()):
            own, now, size = unknown[OVER + k], float(tolls.use[k, -1]), tolls.size[k]
            overs = OVERS * (risk.per_any_over * min(unknown[ANY_OVER], own) + risk.per_over * own)
            estimate = (high - low) * (0.3 * per_hour * self._hours[k] + 0.9 * overs / (high + 1e-300))
            value = min(
                max(now - BELOW * (high - low), low + EDGE * (high - low)), high - EDGE * (high - low)
            )
            if (high - low) * size > self._narrowest:
                yield Candidate(USE, estimate, Decision(Kind.USE.value, k, count, value, int(now > value)))
            level, capacity = self.columns.level[k].tolist(), self.traffic.capacity[k]
            if free := [e for e, j in enumerate(level) if j >= 0 and lp.lower[j] < lp.upper[j]]:
                e = next((e for e in free if capacity[e] >= size), free[-1])
                estimate = LEVELS * (sum(lp.cost[level[e]] for e in free) + overs)
                side = int(2 * size > capacity[e] + capacity[e - 1])
                yield Candidate(LEVEL, estimate, Decision(Kind.COLUMN.value, level[e], 0, 0.0, side))

    def _of_routes(self) -> Iterator[Candidate]:
        """Yield the pairs that save most on the bands by taking a route only in part."""
        routes, allowed = self.sharing.routes, self.lp.by_route(self.lp.upper)
        chance = routes.chance * allowed.T
        doubt = ROUTES * (chance * (1 - chance) * routes.slowness).sum(axis=0) * (allowed.sum(axis=1) > 1)
        for p in np.argsort(-doubt)[:TRIED].tolist():
            if doubt[p] > 0:
                trait, side = halving_trait(self._traits, allowed[p], chance[:, p])
                yield Candidate(ROUTE, float(doubt[p]), Decision(Kind.ROUTES.value, p, trait, 0.0, side))

    def _of_spokes(self) -> Iterator[Candidate]:
        """Yield the spokes that are most in doubt at the nodes that would like more."""
        links, spoke = self.sharing.links, self.columns.spoke
        if links.limit < spoke.shape[1]:
            free = (spoke >= 0) & (self.lp.lower[spoke] < self.lp.upper[spoke])
            used = links.used[spoke] * free
            doubt = SPOKES * used * (1 - used) * links.crowding[:, None]
            for i in np.argsort(-doubt, axis=None)[:TRIED].tolist():
                decision = Decision(Kind.COLUMN.value, int(spoke.flat[i]), 0, 0.0, int(used.flat[i] > 0.5))
                yield Candidate(SPOKE, float(doubt.flat[i]), decision)
