"""A node's domain: bounds that hold for each of its designs that scores below the cutoff.

The bounds on the columns are the program's own. A hub's *utilisation* is its load over its capacity.
"""

from typing import Any, NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints, Singles
from bmtd.solver.hub_set import NEVER, Traffic
from bmtd.solver.jit import record
from bmtd.solver.relaxations.propagation.columns import OVER
from bmtd.solver.singles import aligned

LOW, HIGH = 0, 1
VISITS = 9  # the row of `Domain.work` that keeps the least sum of the loads, from `bound_loads` on
NO, UNKNOWN, YES = -1, 0, 1


@record
class Domain(NamedTuple):
    load: Floats  # (LOW or HIGH, hub, scenario + 1)
    utilisation: Floats  # (LOW or HIGH, hub, scenario + 1)
    flag: Ints  # (kind, scenario): NO, UNKNOWN or YES
    soonest: Floats  # (scenario,): a lower bound on the latest arrival
    timed: Bools  # (pair,): it may be the one that makes a scenario late, or sets an arrival in the tail
    settled: Bools  # (pair,): it has left the program, and counts in the next
    slowest: Floats  # (route, scenario): the longest hours on the way
    multipliers: Floats  # (2, LOW or HIGH, hub, scenario + 1): the last ones that bounded the loads
    # The rest follows from the above.
    hold: Floats  # (LOW or HIGH, hub + 1, scenario): 0 for no hub
    capacity: Floats  # (LOW or HIGH, hub)
    latest: Floats  # (scenario,): an upper bound on the latest arrival
    work: Floats  # (10, scenario + 1)
    by_pair: Floats  # (3, pair), to work in
    lanes: Singles  # (6, scenario + 1 and padding), likewise
    demand: Singles  # see `Pairs.demand_shares`

    @classmethod
    def whole(cls, traffic: Traffic, demand: Singles) -> "Domain":
        (hubs, count), pairs = traffic.rate.shape, len(traffic.demand)
        load = np.zeros((2, hubs, count + 1))
        load[HIGH] = traffic.demand.sum(axis=0) * (1 + 1e-9)
        return cls(
            load=load,
            utilisation=load / traffic.capacity[:, :1],
            flag=np.zeros((OVER + hubs, count), dtype=np.int64),
            soonest=np.zeros(count),
            timed=np.ones(pairs, dtype=bool),
            settled=np.zeros(pairs, dtype=bool),
            slowest=np.full((len(traffic.first), count), NEVER),
            multipliers=np.zeros((2, 2, hubs, count + 1)),
            hold=np.zeros((2, hubs + 1, count)),
            capacity=np.zeros((2, hubs)),
            latest=np.zeros(count),
            work=np.zeros((10, count + 1)),
            by_pair=np.zeros((3, pairs)),
            lanes=aligned(6, demand.shape[1]),
            demand=demand,
        )

    def in_use(self) -> list[Any]:
        return list(self[: self._fields.index("hold")])
