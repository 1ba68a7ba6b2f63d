"""Local search among an outage's routes. Whole spot vehicles make the programs too slow to rely on."""

from collections.abc import Iterator

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.decision.outage.options import Options

_MOST_PASSES = 6


def bundled(options: Options) -> Iterator[Ints]:
    """Yield choices that keep the parcels together: one other hub stands in for the one that is down."""
    outage, design = options.outage, options.outage.usual.design
    usual = np.stack(
        [hubs[outage.problem.pairs][outage.displaced] for hubs in (design.first, design.last)], 1
    )
    for hub in sorted(design.capacity.keys() - {outage.hub}):
        routes = np.where(usual == outage.hub, hub, usual)
        yield (routes[:, None] == outage.routes).all(axis=2).argmax(axis=1)


def descend(options: Options, choice: Ints, hold: Floats, late_price: float) -> Ints:
    """Move one pair at a time to its cheapest route, at these hold times and this price of a late parcel."""
    outage, lanes = options.outage, options.lanes
    days, count = options.demand.shape[1], len(outage.displaced)
    # (displaced pair, route): its option
    routed = len(outage.problem.pair_demand) + np.arange(count * (len(outage.routes) - 1)).reshape(-1, count)
    table = np.column_stack([outage.displaced, routed.T])
    late = (options.demand * options.is_late(hold)) @ outage.problem.scenarios.weights
    own = options.cost + late_price * late
    # An option's three legs are lanes, or else a last lane that is free.
    legs, filled = np.full((len(own), 3), len(lanes)), np.zeros(len(own), dtype=np.int64)
    for index, lane in enumerate(lanes):
        legs[lane.users, filled[lane.users]] = index
        filled[lane.users] += 1
    excess = -np.array([*(lane.room for lane in lanes), np.zeros(days)])  # (lane, scenario), parcels
    price = np.array([*(lane.price for lane in lanes), np.zeros(days)])
    capacity = np.array([*(lane.capacity for lane in lanes), 1.0])[:, None]
    choice, taken = choice.copy(), table[np.arange(count), choice]
    np.add.at(excess, legs[taken], options.demand[taken, None])
    for _ in range(_MOST_PASSES):
        before = choice.copy()
        for pair, routes in enumerate(table):
            used, parcels = legs[routes], options.demand[routes[0]]
            excess[used[choice[pair]]] -= parcels
            loads = excess[used] / capacity[used]
            more = options.hired(loads + parcels / capacity[used]) - options.hired(loads)
            choice[pair] = (own[routes] + (more * price[used]).sum(axis=(1, 2))).argmin()
            excess[used[choice[pair]]] += parcels
        if (choice == before).all():
            break
    return choice
