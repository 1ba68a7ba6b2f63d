"""Brute force for vehicles that come home: every number on every lane, and every way to return them."""

import collections
import functools
import math

import numpy as np

KINDS = ("direct", "spoke", "hub_link")


def fleet_costs(problem, lanes):
    """Return, by routing, the least cost of vehicles, spot hire and empty runs.

    `lanes` maps (kind, start, end) to each pair that can drive it: its demand, and in which routings it does.
    """
    vehicles, size = problem.settings.vehicles, problem.network.size
    multiplier, chances = problem.scenarios.cost, problem.scenarios.weights
    if multiplier.ndim == 1:
        multiplier = multiplier[:, None, None, None] * np.ones((3, size, size))
    fleets = collections.defaultdict(list)
    for (kind, start, end), users in lanes.items():
        if start != end:
            leg = KINDS.index(kind) if kind in KINDS else 1
            capacity, cost, spot = (vehicles.by_leg(name)[leg] for name in ("capacity", "cost", "spot"))
            trips = chances[:, None, None] * cost * problem.network.distances * multiplier[:, leg]
            key = capacity, cost, (multiplier[:, leg] * (1 - np.eye(size))).tobytes()
            fleets[key].append((start, end, users, capacity, spot, trips))
    return sum(_one_fleet(fleet, size, vehicles) for fleet in fleets.values())


def _one_fleet(lanes, size, vehicles):
    home = vehicles.empty * lanes[0][-1].sum(axis=0)
    for via in range(size):  # an empty run may be followed by another
        home = np.minimum(home, home[:, via, None] + home[via])

    @functools.cache
    def returning(spare):
        if not any(spare):
            return 0.0
        start = next(node for node, count in enumerate(spare) if count > 0)
        ends = (node for node, count in enumerate(spare) if count < 0)
        return min(home[start, end] + returning(_moved(spare, start, end, 1)) for end in ends)

    @functools.cache
    def states(sets):
        """The least cost of the first lanes, for each way in which they can leave vehicles spare."""
        if not sets:
            return {(0,) * size: 0.0}
        if not sets[-1]:
            return states(sets[:-1])
        start, end, users, capacity, spot, trips = lanes[len(sets) - 1]
        loads = sum(demand for place, (demand, _) in enumerate(users) if sets[-1] >> place & 1) / capacity
        loads = np.ceil(loads - 1e-9) if vehicles.whole_spot else loads
        found = {}
        for count in range(1, math.ceil(loads.max()) + 2):
            cost = trips[:, start, end] @ (count + spot * np.maximum(loads - count, 0))
            for spare, before in states(sets[:-1]).items():
                after = _moved(spare, start, end, count)
                found[after] = min(found.get(after, math.inf), before + cost)
        return found

    sets = [sum(drives * 2**place for place, (_, drives) in enumerate(lane[2])) for lane in lanes]
    distinct, which = np.unique(np.column_stack(sets), axis=0, return_inverse=True)
    best = [min(cost + returning(s) for s, cost in states(tuple(row)).items()) for row in distinct.tolist()]
    return np.array(best)[which.ravel()]


def _moved(spare, start, end, count):
    moved = list(spare)
    moved[start] -= count
    moved[end] += count
    return tuple(moved)
