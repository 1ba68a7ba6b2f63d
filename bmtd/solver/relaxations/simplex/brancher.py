"""From the program's solution to the splits of its node. `candidates` estimates them."""

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.propagation.box import PAIRS
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW
from bmtd.solver.relaxations.simplex.candidates import FAMILIES, Candidates, propose
from bmtd.solver.relaxations.simplex.lane_cuts import weigh_lanes
from bmtd.solver.relaxations.simplex.separator import Separator
from bmtd.solver.search.branching import Pseudocosts, Split, halved, of_pair

FEW_ROUTINGS = 8  # with at most 2 to this power left, only routes, links and levels are split
FEW_PAIRS = 6  # with no more that have a choice, no interval is split
WIDTH = 0.7  # of the gap is put down to a wide utilisation, even where the solution does not show it


class Brancher:
    def __init__(self, separator: Separator) -> None:
        self.separator, self._candidates = separator, Candidates.empty()
        self.traffic, _, self.columns, self.domain, self.lp = separator.node

    def choose(self, rule: Pseudocosts, gap: float, *, intervals: bool) -> Split | None:
        """Return None if the node has only one design. Without `intervals`, none is split."""
        lp, separator, point, node = self.lp, self.separator, self.separator.point, self.separator.propagator
        left = node.allowed[lp.pairs[: lp.size[PAIRS]]].sum(axis=1)
        if (routings := np.log2(np.maximum(left, 1)).sum()) == 0:
            level = self.columns.level[self.columns.level >= 0]
            free = level[lp.lower[level] < lp.upper[level]].tolist()
            return (
                Split("level", 0.0, Decision(Kind.COLUMN, free[len(free) // 2], 0, 0.0, 0)) if free else None
            )
        weakness = np.zeros(len(self.traffic.rate) + 2)
        if routings <= FEW_ROUTINGS:
            point.rounding[:] = point.flag[:] = 0.0
        elif intervals and (left > 1).sum() > FEW_PAIRS:
            weakness = self._weakness(gap)
        else:
            separator.weigh(gap)
        if separator.lanes and routings > FEW_ROUTINGS:
            weigh_lanes(*separator.lanes, point)
        propose(*separator.node, point, found := self._candidates, gap, weakness, separator.workspace.by_pair)
        family, place = np.nonzero(found.estimate > 0.02 * found.estimate.max())
        fields = (each[family, place].tolist() for each in found)
        splits = [
            Split(FAMILIES[each][0], estimate, Decision(FAMILIES[each][1], *decision))
            for each, estimate, *decision in zip(family.tolist(), *fields, strict=True)
        ]
        chosen = rule.choose(splits or [of_pair("pair", 0.0, int(lp.pairs[left.argmax()]))], gap)
        return halved(chosen, node.traits, node.allowed, node.box.by_route(lp.x))

    def _weakness(self, gap: float) -> Floats:
        """Return what the bound loses to each hub's interval, to the value at risk and to the rest."""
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
            utilisation, total = self.domain.utilisation[:, :, -1], self.traffic.total[-1] + 1e-300
            width = (
                (utilisation[HIGH] - utilisation[LOW])
                * self.domain.capacity[HIGH]
                * self.traffic.rate.any(axis=1)
                / total
            )
            weakness[:hubs] += WIDTH * gap * np.clip(3 * width - 0.05, 0, 1)
        return weakness
