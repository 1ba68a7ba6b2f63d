"""What follows from a solution of the linear program."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import Traffic, hold_at, hold_slope
from bmtd.solver.jit import inner, kernel, record
from bmtd.solver.relaxations.propagation.columns import OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, Domain
from bmtd.solver.relaxations.simplex.lp import Lp

USED = 1e-7  # a smaller share of a route counts as none
VIOLATED = 1e-6  # a cut that is missed by less is not made
CRITICAL = 10  # split pairs that a scenario's staircase may be built from; any would be valid


@record
class Point(NamedTuple):
    """Hold times are taken at a utilisation that is linear in load and levels, and never above the true one.

    It is load / c + `level_offset`, at the capacity c that makes it largest: the hull over the levels.
    """

    hold: Floats  # (hub + 1, scenario); 0 for no hub
    most_hold: Floats  # (hub + 1, scenario): the hold time at the highest such utilisation
    capacity: Floats  # (hub,): c
    utilisation: Floats  # (hub, scenario)
    slope: Floats  # (hub, scenario): of hold time in the utilisation
    reach: Floats  # (hub, scenario): how far the load can exceed what is sorted within the hold limit
    price: Floats  # (kind + 1,): what a flag, or an hour of CVaR, is worth to the score and to the limits
    flag: Floats  # (kind, scenario): what the strongest cuts ask of each flag
    arrival: Floats  # (scenario,): and of the latest arrival, or of the value at risk if that is later
    flow: Floats  # (lane, scenario)
    vehicles: Floats  # (lane,): the best fractional number
    rounding: Floats  # (lane,): what a whole number would add to the score
    # The rest is room for the cuts to be made in.
    critical: Ints  # (scenario, CRITICAL + 2): pairs, then −1
    weight: Floats  # (scenario, CRITICAL + 2)
    chosen: Ints  # (2, scenario): the hubs of the best staircases, as routes
    top: Floats  # (scenario,)
    entries: Floats  # (entry, 5)
    steps: Floats  # (entry + 1, 3)
    by_route: Floats  # (2, route)
    by_scalar: Floats

    @classmethod
    def room_for(cls, traffic: Traffic, lp: Lp, lanes: int) -> "Point":
        (hubs, count), routes = traffic.rate.shape, len(traffic.first)
        entries = (CRITICAL + 2) * routes + 1
        shapes = {
            ("hold", "most_hold"): (hubs + 1, count),
            ("capacity",): (hubs,),
            ("utilisation", "slope", "reach"): (hubs, count),
            ("price",): (OVER + hubs + 1,),
            ("flag",): (OVER + hubs, count),
            ("arrival", "top"): (count,),
            ("flow",): (lanes, count),
            ("vehicles", "rounding"): (lanes,),
            ("critical", "weight"): (count, CRITICAL + 2),
            ("chosen",): (2, count),
            ("entries",): (entries, 5),
            ("steps",): (entries, 3),
            ("by_route",): (2, routes),
            ("by_scalar",): (lp.scalars,),
        }
        shape = {name: each for names, each in shapes.items() for name in names}
        whole = ("critical", "chosen")
        return cls._make(np.zeros(shape[name], np.int64 if name in whole else float) for name in cls._fields)


@inner
def capacity_at(traffic: Traffic, columns: Columns, lp: Lp, k: int) -> float:
    """Return a hub's capacity in the program's solution."""
    size = traffic.capacity[k, 0]
    for e in range(1, traffic.capacity.shape[1]):
        if columns.level[k, e] >= 0:
            size += lp.x[columns.level[k, e]] * (traffic.capacity[k, e] - traffic.capacity[k, e - 1])
    return float(size)


@inner
def level_offset(domain: Domain, k: int, b: int, size: float, c: float) -> float:
    """Return the least that load / size exceeds load / c by, where the hub's capacity is `size`."""
    side = HIGH if size > c else LOW
    load, limit = domain.load[side, k, b], domain.utilisation[side, k, b] * size
    return float((min(load, limit) if size > c else max(load, limit)) * (1 / size - 1 / c))


@inner
def _linear_utilisation(
    traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, k: int, b: int, c: float
) -> float:
    before = level_offset(domain, k, b, domain.capacity[LOW, k], c)
    utilisation = lp.load[k, b] / c + before
    for e in range(1, traffic.capacity.shape[1]):
        j, size = columns.level[k, e], traffic.capacity[k, e]
        if j >= 0 and domain.capacity[LOW, k] < size <= domain.capacity[HIGH, k]:
            offset = level_offset(domain, k, b, size, c)
            utilisation, before = utilisation + min(max(lp.x[j], 0.0), 1.0) * (offset - before), offset
    return float(utilisation)


@kernel
def locate(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, point: Point) -> None:
    """Work out the hold times at the program's solution."""
    hubs, count = traffic.rate.shape
    for k in range(hubs):
        small, large, best = domain.capacity[LOW, k], domain.capacity[HIGH, k], -np.inf
        point.capacity[k] = large
        for size in traffic.capacity[k]:
            if (
                small <= size <= large
                and _linear_utilisation(traffic, columns, domain, lp, k, count, size) >= best
            ):
                best, point.capacity[k] = (
                    _linear_utilisation(traffic, columns, domain, lp, k, count, size),
                    size,
                )
        c = point.capacity[k]
        for b in range(count):
            utilisation, rate = (
                max(_linear_utilisation(traffic, columns, domain, lp, k, b, c), 0.0),
                traffic.rate[k, b],
            )
            point.utilisation[k, b], point.hold[k, b] = utilisation, hold_at(traffic, k, b, utilisation)
            point.slope[k, b] = hold_slope(utilisation * rate, traffic.congestion[k], traffic.power) * rate
            most, reach, fullest = domain.load[HIGH, k, b], 0.0, 0.0
            for size in traffic.capacity[k]:
                if small <= size <= large:
                    load = min(most, domain.utilisation[HIGH, k, b] * size)
                    reach = max(reach, load - traffic.most_utilisation[k, b] * size)
                    fullest = max(fullest, load / c + level_offset(domain, k, b, size, c))
            point.most_hold[k, b] = (
                hold_at(traffic, k, b, fullest) if small < large else domain.hold[HIGH, k, b]
            )
            point.reach[k, b] = max(reach, 1e-5 * most) + 1e-300
