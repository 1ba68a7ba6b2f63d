"""Vehicles that come home: which kinds of leg share a fleet, and the cheapest way to balance one."""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Leg

_DEAREST = 1e6  # costs are scaled to this, which puts the solver's tolerance near their rounding error


class Arcs(NamedTuple):
    """Where vehicles may go, at a linear cost."""

    origin: Ints
    destination: Ints
    cost: Floats  # of a vehicle
    most: Floats  # vehicles


class EmptyRuns(NamedTuple):
    """The roads on which vehicles run empty."""

    fleet: Ints  # a `Leg`, as in `fleets`
    origin: Ints
    destination: Ints
    vehicles: Ints
    cost: Floats  # (road, scenario), of all its vehicles


def fleets(problem: Problem) -> Ints:
    """Return (Leg,): the first leg with the same capacity, cost and multipliers, which names the fleet."""
    vehicles, multiplier = problem.settings.vehicles, (problem.own_scenarios or problem.scenarios).cost
    assert vehicles is not None
    types = list(zip(vehicles.by_leg("capacity"), vehicles.by_leg("cost"), strict=True))
    roads = ~np.eye(problem.network.size, dtype=bool)

    def same(one: Leg, other: Leg) -> bool:
        return types[one] == types[other] and (
            multiplier.ndim == 1 or not ((multiplier[:, one] != multiplier[:, other]) & roads).any()
        )

    return np.array([next(first for first in Leg if same(first, leg)) for leg in Leg])


def trip_costs(problem: Problem, fleet: int) -> Floats:
    """Return (origin, destination): a scheduled vehicle's expected cost on the instance's own scenarios."""
    vehicles, planned = problem.settings.vehicles, problem.own_scenarios or problem.scenarios
    assert vehicles is not None
    multiplier = planned.cost if planned.cost.ndim == 1 else planned.cost[:, fleet]
    return vehicles.by_leg("cost")[fleet] * problem.network.distances * planned.average(multiplier)


def every_road(cost: Floats) -> Arcs:
    """Return the arcs between all distinct nodes, without a limit, from costs by (origin, destination)."""
    origin, destination = np.nonzero(~np.eye(len(cost), dtype=bool))
    return Arcs(origin, destination, cost[origin, destination], np.full(len(origin), np.inf))


def cheapest_flow(arcs: Arcs, spare: Floats) -> Ints:
    """Return (arc,): the vehicles that take each node's `spare` ones to where they lack, at the least cost.

    The rows are those of a network, so a vertex of the linear program is whole.
    """
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csc_array

    count = len(arcs.cost)
    if not spare.any() and (arcs.cost >= 0).all():
        return np.zeros(count, dtype=np.int64)
    ends = np.column_stack([arcs.origin, arcs.destination]).ravel()
    leaving = csc_array((np.tile([1.0, -1.0], count), ends, 2 * np.arange(count + 1)), (len(spare), count))
    found = milp(
        arcs.cost * (_DEAREST / (abs(arcs.cost).max() or 1.0)),
        bounds=Bounds(0, arcs.most),
        constraints=LinearConstraint(leaving, spare, spare),
        options={"presolve": False},
    )
    if found.x is None or not found.success:
        raise RuntimeError(f"The vehicles could not be balanced: {found.message}")
    return np.rint(found.x).astype(np.int64)
