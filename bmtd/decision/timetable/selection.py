"""One schedule for each lane, at the least cost within a budget of late parcels: a Pyomo model for HiGHS."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyomo.core import Binary, ConcreteModel, ConstraintList, NonNegativeReals, Objective, Var

from bmtd.core.arrays import Floats, Ints
from bmtd.decision.timetable.schedules import Schedules
from bmtd.formulation.algebra import weighted
from bmtd.solver.extensive.backends import Call, SolverSettings, backend

_GAP, _SECONDS = 5e-4, 5.0


class Fleet(NamedTuple):
    """Vehicles that come home together."""

    lanes: Ints
    origins: Ints  # of those lanes
    destinations: Ints
    empty: Floats  # (node, node): the expected cost of an empty run


def select(options: Sequence[Schedules], fleets: Sequence[Fleet], budget: Floats) -> list[int] | None:
    """Return each lane's schedule, or None if none was found. `budget` is (sample,), in late parcels.

    minimise    Σ cost · chosen + Σ empty · runs
    subject to  each lane has one schedule;
                Σ late · chosen ≤ budget, in each sample;
                at each node, as many vehicles of a fleet arrive as leave.
    """
    if not options:
        return []
    model, sizes = ConcreteModel(), [len(each.cost) for each in options]
    model.chosen, model.rows = Var(range(sum(sizes)), within=Binary), ConstraintList()
    chosen = np.fromiter(model.chosen.values(), dtype=object)
    lane = np.repeat(np.arange(len(sizes)), sizes)
    for variables in np.split(chosen, np.cumsum(sizes)[:-1]):
        model.rows.add(sum(variables) == 1)
    for late, most in zip(np.vstack([each.late for each in options]).T, budget.tolist(), strict=True):
        if most < np.inf and late.any():
            model.rows.add(weighted(late, chosen) <= most)

    # Costs are counted above each lane's least, so that the gap is one of what can be chosen.
    cost = weighted(np.concatenate([each.cost - each.cost.min() for each in options]), chosen)
    vehicles = np.concatenate([each.vehicles for each in options]).astype(float)
    for number, fleet in enumerate(fleets):
        tails, heads = np.nonzero(~np.eye(len(fleet.empty), dtype=bool))
        most = vehicles[np.isin(lane, fleet.lanes)].sum()
        empty = Var(range(len(tails)), within=NonNegativeReals, bounds=(0, most))
        model.add_component(f"empty_{number}", empty)
        runs = np.fromiter(empty.values(), dtype=object)
        cost += weighted(fleet.empty[tails, heads], runs)
        for node in range(len(fleet.empty)):
            leaves = np.zeros(len(sizes))
            leaves[fleet.lanes] = 1.0 * (fleet.origins == node) - (fleet.destinations == node)
            loaded = weighted(leaves[lane] * vehicles, chosen)
            model.rows.add(loaded + weighted(1.0 * (tails == node) - (heads == node), runs) == 0)
    model.cost = Objective(expr=cost)

    deadline = time.monotonic() + _SECONDS
    call = Call(
        seconds_left=lambda: deadline - time.monotonic(),
        gap=_GAP,
        settings=SolverSettings(presolve=True, seed=0),
        on_solution=lambda: None,
        on_bound=lambda _: None,
    )
    if not backend("highs")(model, call).found:
        return None
    values = np.array([each.value or 0.0 for each in chosen])
    return [int(each.argmax()) for each in np.split(values, np.cumsum(sizes)[:-1])]
