"""A hub set's costs and rules, as arrays for the annealer."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import record


@record
class Landscape(NamedTuple):
    value: Floats  # (pair, route), in units of the score; inf where not allowed
    cost_share: Floats  # (pair, route): the part of `value` that counts against max_cost
    origins: Ints
    destinations: Ints
    at_node: Ints  # (node, place): the pairs that start or end there, then −1
    first: Ints  # (route,)
    last: Ints  # (route,)
    hubs: Ints  # (hub,): node indices
    spoke: Floats  # (node, hub), cost
    link: Floats  # (hub, hub), cost
    level_cost: Floats  # (hub, level); inf past a hub's last
    limit: int  # allocations per node
    per_cost: float
    max_cost: float  # of the costs that a design can change
    unit: float  # what rerouting one pair typically changes


def landscape_of(hub_set: HubSet, topology: Topology) -> Landscape:
    """The values have the lanes at their rates."""
    pairs, risk, traffic = hub_set.pairs, hub_set.risk, hub_set.traffic
    exists = np.diff(traffic.capacity, prepend=0.0) > 0
    # What one pair's route can change: its own cost, and its share of the time terms.
    timed = risk.per_hour * float(pairs.direct.max(axis=0).mean()) if risk.per_hour else 0.0
    timed += (risk.per_late + risk.per_any_over + risk.per_over) * traffic.rate.shape[1]
    spread = hub_set.value[:: 1 + len(hub_set.value) // 1000].std(axis=1).mean()
    return Landscape(
        value=np.where(hub_set.table.allowed(topology), hub_set.value, np.inf),
        cost_share=hub_set.cost,
        origins=pairs.origin,
        destinations=pairs.destination,
        at_node=pairs.at_node,
        first=traffic.first,
        last=traffic.last,
        hubs=np.array(hub_set.hubs),
        spoke=hub_set.spoke_cost,
        link=hub_set.link_cost,
        level_cost=np.where(exists, hub_set.level_cost, np.inf),
        limit=hub_set.allocation_limit(topology),
        per_cost=pairs.per_cost,
        max_cost=max(pairs.max_cost - hub_set.fixed_cost, 0.0),
        unit=float(0.5 * spread + 0.2 * timed / len(hub_set.value)) or 1.0,
    )
