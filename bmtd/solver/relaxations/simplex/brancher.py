"""From the program's solution to a split of its node. `branching` ranks the candidates."""

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.simplex import branching
from bmtd.solver.relaxations.simplex.domain import HIGH, LOW
from bmtd.solver.relaxations.simplex.lane_cuts import weigh_lanes
from bmtd.solver.relaxations.simplex.lp import PAIRS
from bmtd.solver.relaxations.simplex.separator import Separator
from bmtd.solver.search.depth_first import Branching

FEW_ROUTINGS = 8  # with at most 2 to this power left, only routes, links and levels are split
FEW_PAIRS = 6  # with no more that have a choice, no interval is split
WIDTH = 0.7  # of the gap is put down to a wide interval of use, even where the solution does not show it
MOST_GAIN = 2.0  # times its estimate: what a pseudocost learns from one split
_KINDS = (*[Kind.COLUMN] * 3, Kind.USE, *[Kind.FLAG] * 2, *[Kind.ROUTES] * 2, Kind.COLUMN)  # by family


class Brancher:
    def __init__(self, separator: Separator) -> None:
        self.separator, table = separator, separator.hub_set.table
        self.traffic, _, self.columns, self.domain, self.lp = separator.node
        hubs, lp = np.arange(len(table.hubs))[:, None], self.lp
        # (trait, route): it is direct, passes a hub, starts at a hub or ends at a hub.
        self.traits = np.vstack([table.first < 0, table.through.T, table.first == hubs, table.last == hubs])
        things = branching.FAMILIES + lp.scalars + 2 * len(hubs) + self.domain.flag.size + len(lp.key) + 1
        self._choice = branching.Choice(np.zeros((things, 2, 2)), np.zeros(8))

    def choose(self, gap: float, *, intervals: bool) -> Branching | None:
        """Return None if the node has only one design. Without `intervals`, none is split."""
        lp, separator, point = self.lp, self.separator, self.separator.point
        left = lp.by_route(lp.upper)[lp.pairs[: lp.size[PAIRS]]].sum(axis=1)
        if (routings := np.log2(np.maximum(left, 1)).sum()) == 0:
            level = self.columns.level[self.columns.level >= 0]
            free = level[lp.lower[level] < lp.upper[level]].tolist()
            return Branching(Decision(Kind.COLUMN.value, free[len(free) // 2], 0, 0.0, 0)) if free else None
        weakness = np.zeros(len(self.traffic.rate) + 2)
        if routings <= FEW_ROUTINGS:
            point.rounding[:] = point.flag[:] = 0.0
        elif intervals and (left > 1).sum() > FEW_PAIRS:
            weakness = self._weakness(gap)
        else:
            separator.weigh(gap)
        if separator.lanes and routings > FEW_ROUTINGS:
            weigh_lanes(*separator.lanes, point)
        branching.choose(*separator.node, point, self._choice, gap, weakness, separator.room.by_pair)
        merit, family, thing, estimate, i, j, value, side = self._choice.best.tolist()
        if (kind := _KINDS[int(family)] if merit else Kind.ROUTES) == Kind.ROUTES:
            i = i if merit else lp.pairs[left.argmax()]
            j, side = halving_trait(self.traits, lp.by_route(lp.upper)[int(i)], lp.by_route(lp.x)[int(i)])
        origin = (int(family), int(thing), estimate) if merit else None
        return Branching(Decision(kind.value, int(i), int(j), value, int(side)), origin)

    def learn(self, chosen: Branching, side: int, gain: float) -> None:
        if chosen.origin is None:
            return
        family, thing, estimate = chosen.origin
        side = side != chosen.decision.side if chosen.decision.kind == Kind.ROUTES else side
        for row, memory in ((family, 0.99), (thing, 0.9)):
            sums = self._choice.pseudocosts[row, int(side)]
            sums[0], sums[1] = memory * sums[0] + min(gain / estimate, MOST_GAIN), memory * sums[1] + 1

    def _weakness(self, gap: float) -> Floats:
        """Return what the bound loses to each hub's interval of use, to the value at risk and to the rest."""
        lp, hubs, z, weigh = self.lp, len(self.traffic.rate), self.columns.value_at_risk, self.separator.weigh
        worth = np.zeros(hubs + 2)
        worth[-1] = weigh(gap, 2 ** min(hubs, 62) - 1, 0.0)
        worth[:-1] = now = weigh(gap)
        if worth[-1] - now > 0.05 * gap:
            worth[:hubs] = [weigh(gap, 1 << min(k, 62)) for k in range(hubs)]
        if z >= 0 and (lp.x[z] - lp.lower[z]) * self.separator.point.price[-1] > 0.1 * gap:
            low, lp.lower[z] = lp.lower[z], lp.x[z]
            worth[hubs] = weigh(gap)
            lp.lower[z] = low
        if (worth[:-1] != now).any():
            weigh(gap)
        weakness = worth - now
        weakness[-1] = max(weakness[-1] - weakness[:hubs].sum(), 0.0)
        if (risk := self.separator.hub_set.risk).has_arrival or risk.has_hold:
            use, total = self.domain.use[:, :, -1], self.traffic.total[-1] + 1e-300
            width = (
                (use[HIGH] - use[LOW]) * self.domain.capacity[HIGH] * self.traffic.rate.any(axis=1) / total
            )
            weakness[:hubs] += WIDTH * gap * np.clip(3 * width - 0.05, 0, 1)
        return weakness


def halving_trait(traits: Bools, allowed: Floats, shares: Floats) -> tuple[int, int]:
    """Return the trait that halves a pair's shares best, and the side with more of them."""
    sizes, shares, count = traits @ allowed, traits @ (shares * allowed), allowed.sum()
    imbalance = np.nan_to_num(np.abs(shares - 0.5)) + 1e-3 * np.abs(sizes / count - 0.5)
    trait = int(np.where((sizes > 0) & (sizes < count), imbalance, np.inf).argmin())
    return trait, int(shares[trait] > 0.5)
