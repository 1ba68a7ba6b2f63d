"""One node of a hub set after another: its decisions, and what follows from them and from a bound."""

from typing import Any

import numpy as np

from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet
from bmtd.solver.nodes import Decision, Kind
from bmtd.solver.relaxations.propagation.box import PAIRS
from bmtd.solver.relaxations.propagation.columns import root_program
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, Domain
from bmtd.solver.relaxations.propagation.loads import bound_loads
from bmtd.solver.relaxations.propagation.rules import bound_arrivals, bound_holds, fix_columns
from bmtd.solver.search.branching import route_traits

FIRST_PASSES = 8  # over the multipliers that bound the loads: from scratch,
PASSES = 6  # and later


class Propagator:
    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.hub_set, self.topology, self.traffic, self.risk = (
            hub_set,
            topology,
            hub_set.traffic,
            hub_set.risk,
        )
        self.columns, self.box = root_program(hub_set, topology)
        box, self.domain = self.box, Domain.whole(self.traffic, hub_set.pairs.demand_shares)
        self.records = self.traffic, self.risk, self.columns, self.domain, box  # the kernels' first arguments
        self.allowed, self.traits = box.by_route(box.upper), route_traits(hub_set.table)
        dearest = (hub_set.value * self.allowed).max(axis=1).sum() + (box.cost * box.upper)[
            : box.scalars
        ].sum()
        # No design has terms that add up to this, so it serves as the cutoff while there is none.
        self.worst = box.constant[0] + 1.01 * dearest + 1e-6 * (1 + abs(box.constant[0]))
        self.empty, self._passes, self._root = False, FIRST_PASSES, self.save()

    def reset(self) -> None:
        self.restore(self._root)
        self._passes = FIRST_PASSES

    def save(self) -> list[Any]:
        return [each.copy() for each in (*self.box.in_use(), *self.domain.in_use())]

    def restore(self, saved: list[Any]) -> None:
        self.box.size[:] = saved[0]
        self.box.start[saved[0][PAIRS]] = saved[1][-1]
        for view, values in zip((*self.box.in_use(), *self.domain.in_use()), saved, strict=True):
            view[...] = values
        self.empty = False

    def apply(self, decision: Decision) -> None:
        (kind, i, j, value, side), box, domain = decision, self.box, self.domain
        if kind == Kind.ROUTES:
            self.allowed[i, self.traits[j] != side] = 0.0
        elif kind == Kind.FLAG:
            self.empty |= domain.flag[i, j] == 1 - 2 * side
            domain.flag[i, j] = 2 * side - 1
        elif kind == Kind.UTILISATION and side:
            domain.utilisation[LOW, i, j] = max(domain.utilisation[LOW, i, j], value)
        elif kind == Kind.UTILISATION:
            domain.utilisation[HIGH, i, j] = min(domain.utilisation[HIGH, i, j], value)
        elif kind == Kind.COLUMN and side:
            box.lower[i] = max(box.lower[i], value + self.columns.integer[i])
        elif kind == Kind.COLUMN:
            box.upper[i] = min(box.upper[i], value)

    def price(self) -> float:
        """Return the bound with every column at its cheapest, and write the reduced costs that go with it."""
        box, scalars = self.box, slice(self.box.scalars)
        least = np.where(self.allowed > 0, box.by_route(box.cost), np.inf).min(axis=1)
        if self.empty or least.max() == np.inf:
            return np.inf
        box.reduced[scalars], box.by_route(box.reduced)[:] = (
            box.cost[scalars],
            box.by_route(box.cost) - least[:, None],
        )
        ends = np.minimum(box.cost[scalars] * box.lower[scalars], box.cost[scalars] * box.upper[scalars])
        return float(box.constant[0] + least.sum() + ends.sum())

    def propagate(self, gap: float) -> bool:
        """Narrow the node by the reduced costs and this gap. Return False if no design is left."""
        traffic, risk, columns, domain, box = self.records
        passes, self._passes = self._passes if self.hub_set.pairs.switches.load_bounds else 0, PASSES
        return (
            not self.empty
            and fix_columns(traffic, columns, box, gap)
            and (not risk.has_hold or bound_holds(*self.records, False))
            and bound_loads(traffic, columns, domain, box, gap, passes)
            and bound_holds(*self.records, risk.has_arrival or risk.has_promises)
            and (not risk.has_arrival or bound_arrivals(*self.records, gap, risk.max_cvar))
            and fix_columns(traffic, columns, box, gap)
        )
