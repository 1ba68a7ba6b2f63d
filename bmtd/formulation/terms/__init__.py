"""Each term of the model, once: a file holds its coefficients and its Pyomo block.

The blocks, the bounds and the heuristics all take their numbers from here. Only the evaluator has its own,
on purpose. Costs and emissions are expected values. Pairs are in the order of `problem.pairs`, and `hubs`
is a list of node indices.

A new file with the functions `applies(problem)` and `add_block(model)` joins the model by itself. The
compiled bounds leave such a term out, so it must add no negative cost. docs/extending.md has an example.
"""

import importlib
import pkgutil
from functools import cache
from types import ModuleType

from bmtd.core.problem import Problem
from bmtd.formulation.terms.demand import Hubs, load, mean_load, probability
from bmtd.formulation.terms.hold_curve import hold_slope, hold_time
from bmtd.formulation.terms.hubs import constant_cost, hub_cost, level_cost
from bmtd.formulation.terms.links import hub_link_cost, spoke_cost
from bmtd.formulation.terms.promises import fewest_on_time, late_parcel_cost, promise
from bmtd.formulation.terms.transport import ByLeg, by_leg, leg_cost, leg_emission, leg_hours, visit_cost
from bmtd.formulation.terms.vehicles import (
    Lanes,
    empty_cost,
    fleets,
    lanes,
    paid_loads,
    spot_cost,
    vehicle_capacity,
    vehicle_cost,
)

__all__ = [
    "ByLeg",
    "Hubs",
    "Lanes",
    "added_terms",
    "by_leg",
    "constant_cost",
    "empty_cost",
    "fewest_on_time",
    "fleets",
    "hold_slope",
    "hold_time",
    "hub_cost",
    "hub_link_cost",
    "lanes",
    "late_parcel_cost",
    "leg_cost",
    "leg_emission",
    "leg_hours",
    "level_cost",
    "load",
    "mean_load",
    "paid_loads",
    "probability",
    "promise",
    "spoke_cost",
    "spot_cost",
    "vehicle_capacity",
    "vehicle_cost",
    "visit_cost",
]


def added_terms(problem: Problem) -> list[ModuleType]:
    """Return the files with `applies` and `add_block` whose term this problem has."""
    return [term for term in _files() if hasattr(term, "add_block") and term.applies(problem)]


@cache
def _files() -> list[ModuleType]:
    return [importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__)]
