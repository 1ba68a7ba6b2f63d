"""Which cuts are made, and at which point."""

import contextlib
from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.solver.relaxations.propagation.box import ROWS
from bmtd.solver.relaxations.propagation.domain import LOW
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.relaxations.simplex import basis, candidates
from bmtd.solver.relaxations.simplex.arrival_cuts import cut_arrivals, weigh_arrivals
from bmtd.solver.relaxations.simplex.lane_cuts import cut_lanes
from bmtd.solver.relaxations.simplex.link_cuts import cut_links
from bmtd.solver.relaxations.simplex.load_cuts import cut_loads, weigh_overruns
from bmtd.solver.relaxations.simplex.lp import Lp
from bmtd.solver.relaxations.simplex.point import Point, locate
from bmtd.solver.relaxations.simplex.promise_cuts import cut_late_parcels, late_percent

MEMORY = 0.8  # of the running mean of the solutions
FAINT = 0.01  # a route with a smaller share in it is left out


class Separator:
    def __init__(self, node: Propagator, lp: Lp, workspace: basis.Workspace) -> None:
        self.propagator, self.hub_set, self.workspace = node, node.hub_set, workspace
        hub_set, traffic, columns, self.switches = (
            node.hub_set,
            node.traffic,
            node.columns,
            node.hub_set.pairs.switches,
        )
        self.node = traffic, node.risk, columns, node.domain, lp
        self.lanes = (traffic, hub_set.fleet, columns, lp) if len(hub_set.fleet.kind) else None
        self.point = Point.room_for(traffic, lp, len(hub_set.fleet.kind))
        self.centre = np.zeros_like(lp.x), np.zeros_like(lp.load)

    def recentre(self, shares: Floats) -> None:
        """Start the running mean of the solutions at these shares, by (pair, route)."""
        lp, (x, load) = self.node[-1], self.centre
        self.propagator.box.by_route(x)[:], load[:-1] = (
            shares,
            (shares @ self.hub_set.table.through).T @ lp.demand,
        )

    def separate(self, enough: float) -> float:
        """Add cuts, and return about how much they could add to the bound. That is `enough` for a round."""
        traffic, risk, columns, domain, lp = self.node
        before = lp.size[ROWS]
        switches, arrivals = self.switches, risk.has_arrival and self.switches.arrival_cuts
        if switches.link_cuts:
            cut_links(traffic, columns, lp, self.point)
        if arrivals and switches.in_out:
            with self._at_centre():
                self._locate()
                weigh_arrivals(*self.node, self.point)
                cut_arrivals(*self.node, self.point)
        self._locate()
        weigh_overruns(traffic, columns, domain, lp, self.point)
        if not switches.overrun_cuts:
            self.point.flag[:] = 0.0
        cut_loads(traffic, columns, domain, lp, self.point)
        if arrivals and (not switches.in_out or basis.shortfall_price(lp, self.workspace, before) < enough):
            weigh_arrivals(*self.node, self.point)
            cut_arrivals(*self.node, self.point)
        if risk.has_promises and switches.promise_cuts:
            cut_late_parcels(traffic, columns, domain, lp, late_percent(traffic, domain, lp))
        if self.lanes and switches.lane_cuts:
            cut_lanes(*self.lanes, self.point)
        return basis.shortfall_price(lp, self.workspace, before)

    def weigh(self, gap: float, hubs: int = 0, share: float = 1.0) -> float:
        """Return the worth of the risk terms at the solution, with these hubs' loads supposed narrower."""
        traffic, risk, columns, domain, lp = self.node
        point, count = self.point, len(domain.soonest)
        point.price[:] = risk.per_late, risk.per_any_over, *[risk.per_over] * len(traffic.rate), risk.per_hour
        point.price[0] += 0.2 * gap * (risk.may_be_late < count)
        point.price[2:-1] += 0.2 * gap * (risk.may_be_over < count)
        point.price[-1] += 30 * gap / risk.max_cvar if risk.max_cvar else 0.0
        self._locate()
        low = domain.hold[LOW].copy()
        if hubs:
            candidates.suppose(traffic, domain, lp, point, hubs, share)
        worth = weigh_overruns(traffic, columns, domain, lp, point)
        worth += weigh_arrivals(*self.node, point) if risk.has_arrival else 0.0
        if risk.has_promises:
            j, late = columns.late_parcels, late_percent(traffic, domain, lp)
            worth += lp.cost[j] * late + gap * min(5 * max(late / (lp.upper[j] + 1e-9) - 1, 0.0), 1.0)
        domain.hold[LOW] = low
        return worth

    def _locate(self) -> None:
        traffic, _, columns, domain, lp = self.node
        locate(traffic, columns, domain, lp, self.point)

    @contextlib.contextmanager
    def _at_centre(self) -> Iterator[None]:
        """Put a running mean of the solutions in their place: in-out separation (Ben-Ameur and Neto).

        The program evades a cut at its own solution by rerouting one pair. At the mean, many are split.
        """
        lp, (x, load) = self.node[-1], self.centre
        kept, shares = (lp.x.copy(), lp.load.copy()), self.propagator.box.by_route(lp.x)
        lp.x[:] = x[:] = (MEMORY * x + (1 - MEMORY) * lp.x) * (lp.upper > 0)
        lp.load[:] = load[:] = MEMORY * load + (1 - MEMORY) * lp.load
        shares[shares < FAINT] = 0.0
        shares /= shares.sum(axis=1, keepdims=True) + 1e-12
        lp.x[: lp.scalars] = kept[0][: lp.scalars]
        yield
        lp.x[:], lp.load[:] = kept
