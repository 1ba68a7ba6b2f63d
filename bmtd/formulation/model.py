"""The model of one topology, from the terms' blocks: whole, or for one set of open hubs."""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel

from bmtd.core.arguments import none_is_default
from bmtd.core.arrays import Ints
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.topology import Topology
from bmtd.formulation.design import add_hub_network, add_routes
from bmtd.formulation.frame import Frame, NetworkModel
from bmtd.formulation.needs import needs
from bmtd.formulation.objective import add_expected_cost, add_objective
from bmtd.formulation.own_constraints import own_constraints
from bmtd.formulation.own_rows import add_own_constraints
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.size import TANGENTS, check_size, model_hubs
from bmtd.formulation.terms import added_terms, chance, cvar, promises, vehicles

INTEGRALITY = 1e-3  # a solver's binary may be this far from 0 or 1


@none_is_default()
def build_model(problem: Problem, topology: Topology | str, *, tangents: int = TANGENTS) -> ConcreteModel:
    """Return a topology's whole MIP as a Pyomo model, indexed by node names, whose objective is the score.

    Congestion enters as `tangents` tangents for each hub and scenario, which can understate a hold time.
    `bmtd.solve_model` adds more where they are violated, and so solves the model exactly.
    docs/extending.md lists the components.
    """
    model = complete(empty_model(problem, topology, tangents=tangents, every_link=True))
    wanted = needs(problem)  # for those who list the components, and so would not bring these into being
    model.need("hub_load", *["utilisation"] * wanted.hold, *["latest_arrival"] * wanted.late)
    return model


def hub_set_model(problem: Problem, topology: Topology, hubs: tuple[int, ...]) -> ConcreteModel:
    """Return the model of the designs that open just these hubs, given as node indices.

    It has the blocks of the whole model, but none of the big-M rows that bound `excess`, `late`, `over`,
    `any_over`, `late_parcels`, `hold` and `latest_arrival` from below: its solver puts cuts in their place.
    Only the user's own variables can lack finite bounds. `frame.variables` lists the components that it has.
    """
    model = complete(_framed(problem.replanned(), topology, hubs, whole=False))
    frame: Frame = model.frame
    if {"excess", "latest_arrival"} <= frame.variables.keys():
        cvar.add_excess(model)
    for name in frame.exists.keys() - {"route", "spot"}:
        if not frame.exists[name].any():
            del frame.variables[name], frame.exists[name]
    return model


def empty_model(
    problem: Problem, topology: Topology | str, *, tangents: int = TANGENTS, **options: Any
) -> ConcreteModel:
    """Return a topology's model before any block, or refuse one too large. `options` go to its `Frame`."""
    problem, topology = problem.replanned(), Topology.parse(topology)
    if not isinstance(tangents, int) or tangents < 2:
        raise InputError(f"tangents must be a whole number of at least 2, found {tangents!r}.")
    check_size(problem, topology, tangents)
    return _framed(problem, topology, model_hubs(problem, topology), tangents=tangents, **options)


def _framed(problem: Problem, topology: Topology, hubs: tuple[int, ...], **options: Any) -> ConcreteModel:
    table = RouteTable(problem, hubs)
    if (own := own_constraints(problem)) and (
        own.uses("spoke", "hub_link", "vehicles") or own.gains_from_overstating("cost", "expected_cost")
    ):
        options["every_link"] = True
    return NetworkModel(Frame(table, topology, table.allowed(topology), **options))


def complete(model: ConcreteModel) -> ConcreteModel:
    """Add every block to an empty model, and return it."""
    frame: Frame = model.frame
    with PauseGC():
        add_routes(model)
        add_hub_network(model, frame.topology.allocation_limit(frame.problem.settings.design.max_allocations))
        add_score(model)
    return model


def add_score(model: ConcreteModel, tangents: int | None = None) -> None:
    """Add the terms that the problem needs, the user's own constraints and the score."""
    model.frame.tangents = tangents or model.frame.tangents
    problem = model.frame.problem
    wanted = needs(problem)
    if wanted.vehicles:
        vehicles.add_vehicles(model)
    if wanted.cvar:
        model.need("cvar")
    if wanted.late:
        model.need("late")
    if wanted.hold:
        chance.add_over(model)
    if wanted.promises:
        promises.add_promises(model)
    for term in added_terms(problem):
        term.add_block(model)
    add_expected_cost(model)
    add_own_constraints(model)
    add_objective(model)


def chosen_design(model: ConcreteModel) -> Design:
    """Return the design that the values of the model's variables describe."""
    frame: Frame = model.frame
    values = np.zeros(frame.allowed.shape)
    values[frame.allowed] = [route.value or 0.0 for route in frame.variables["route"][frame.allowed]]
    if (values.max(axis=1) < 1 - INTEGRALITY).any():
        raise ValueError("the solution does not give each pair one whole route")
    capacity = {
        hub: max(
            frame.problem.levels[hub], key=lambda level: model.level[name, level].value or 0.0, default=None
        )
        for name, hub in zip(frame.hubs, frame.table.hubs, strict=True)
        if not frame.whole or (model.open[name].value or 0.0) > 0.5
    }
    return frame.table.design(frame.topology, values.argmax(axis=1), capacity)


def chosen_fleet(model: ConcreteModel) -> Ints | None:
    """Return the values of `vehicles` as a design's `fleet`, or None where the model has none."""
    frame: Frame = model.frame
    if "vehicles" not in frame.variables:
        return None
    lanes, exists = frame.table.lanes, frame.exists["vehicles"]
    fleet = np.zeros((len(LegKind), *frame.problem.served.shape), dtype=np.int64)
    counts = [round(each.value or 0.0) for each in frame.variables["vehicles"][exists]]
    fleet[lanes.kind[exists], lanes.start[exists], lanes.end[exists]] = counts
    return fleet


def distance_from(model: ConcreteModel, design: Design) -> Any:
    """Return an expression that is 0 at this design, and at least 1 at every other."""
    frame: Frame = model.frame
    choice = frame.table.choice(design)
    ones = frame.variables["route"][np.arange(len(choice)), choice].tolist()
    ones += [model.open[name] for name in design.hubs]
    ones += [model.level[name, level] for name, level in design.hubs.items() if level is not None]
    zeros = [model.open[name] for name in frame.hubs if name not in design.hubs]
    return len(ones) - sum(ones) + sum(zeros)
