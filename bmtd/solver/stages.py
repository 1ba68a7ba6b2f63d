"""The kernels in stages, each of which is compiled by solving a tiny problem with one part of the solver on.

A problem waits only for the stages that it needs. A kernel that no stage reaches is compiled by the first
task that calls it, within the time limit; a test sees to it that there is none.
"""

import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.solver.jit import marks
from bmtd.solver.outcome import Outcome, Request
from bmtd.solver.parallel.coordinator import optimise
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.relaxations.hub_location.expand import FEW_SETS
from bmtd.solver.search.parameters import UNCOMPILED, Switches, switches_for

_ENOUGH_NODES = 25  # to have called every kernel; a proof may take thousands

# The settings that give the tiny problem each kind of term.
_TERMS: Mapping[str, Mapping[str, Any]] = {
    "risk": {"weights": {"cvar": 0.4, "late": 0.1, "hold": 0.1}},
    "dear hub sets": {},  # as they are with no compiled bound on them
    "side terms": {"risk": {"promise": 9.0}, "costs": {"late_parcel": 0.5}},
    "vehicles": {"vehicles": {"capacity": 40.0, "cost": 0.2}},
    "promises": {"risk": {"promise": 9.0}, "costs": {"late_parcel": 0.5}},
}


@dataclass(frozen=True)
class Stage:
    name: str
    switch: str  # the part of the solver
    terms: frozenset[str] = field(default_factory=frozenset)  # it is needed for problems with all of these
    topologies: tuple[Topology, ...] = (Topology.SAHS, Topology.DMAHS)

    @property
    def is_compiled(self) -> bool:
        return marks.is_marked(self.name)

    def compile(self) -> bool:
        """Compile it in this process, unless it is on disk. Return whether it is there now."""
        if self.is_compiled:
            return True

        def stop_soon(outcomes: Mapping[Topology, Outcome]) -> None:
            if all(each.settled or each.statistics.nodes >= _ENOUGH_NODES for each in outcomes.values()):
                request.stop.set()

        switches = replace(UNCOMPILED, **{self.switch: True})
        request = Request(self.topologies, switches=switches, progress=stop_soon)
        with ThreadPoolExecutor(1) as thread:
            optimise(_tiny_problem(self.terms), request, Workers(1, thread, request.abort))
        if request.failures:
            raise RuntimeError(request.failures[0])
        return marks.mark(self.name)


# The workers take them in this order: long ones early, and late those that share kernels with others.
STAGES = (
    Stage("simplex method", "simplex"),
    Stage("local search", "local_search"),
    Stage("hub location bounds", "hub_location"),
    Stage("allocation bound", "allocation", topologies=(Topology.SAHS,)),
    Stage("hub location bounds on risk", "hub_location", frozenset({"risk"}), (Topology.DMAHS,)),
    Stage("cuts on risk", "simplex", frozenset({"risk"})),
    Stage("Lagrangian bound", "lagrangian", frozenset({"risk"}), (Topology.DMAHS,)),
    Stage("local search on risk", "local_search", frozenset({"risk"}), (Topology.DMAHS,)),
    Stage("local search with side terms", "local_search", frozenset({"side terms"})),
    Stage("bound on critical nodes", "hub_location", frozenset({"risk", "dear hub sets"}), (Topology.SAHS,)),
    Stage("cuts on vehicles", "simplex", frozenset({"vehicles"})),
    Stage("cuts on promises", "simplex", frozenset({"promises"})),
)


def stages_for(problem: Problem, switches: Switches, *, reweighted: bool = False) -> list[Stage]:
    """Return the stages that a problem needs: as it is, or `reweighted` in any way."""
    if reweighted:
        problem = problem.changed(weights={"cvar": 1.0})
    wanted, switches = needs(problem), switches_for(problem, switches)
    present = {
        "risk": wanted.scenarios,
        "dear hub sets": not switches.allocation or hub_sets(problem) > FEW_SETS,
        "side terms": wanted.vehicles or wanted.promises or problem.constraints is not None,
        "vehicles": wanted.vehicles,
        "promises": wanted.promises,
    }
    return [each for each in STAGES if getattr(switches, each.switch) and all(map(present.get, each.terms))]


def hub_sets(problem: Problem) -> int:
    fewest, most = problem.hub_range
    return sum(math.comb(len(problem.network.candidates), count) for count in range(max(fewest, 1), most + 1))


def _tiny_problem(terms: frozenset[str]) -> Problem:
    rng, size, count = np.random.default_rng(0), 5, 6
    places = rng.uniform(0, 400, (size, 2))
    distances, served = np.linalg.norm(places[:, None] - places, axis=2), ~np.eye(size, dtype=bool)
    demand = rng.uniform(5, 30, (size, size)) * rng.lognormal(0, 0.3, (count, size, size)) * served
    travel = distances / 60 * rng.lognormal(0, 0.25, demand.shape)
    scenarios = Scenarios(demand, travel, rng.uniform(0.6, 1, (count, size)), np.ones(count))
    settings = {
        "design": {"min_hubs": 2, "max_hubs": 2, "capacity_levels": (70.0, 110.0)},
        "costs": {
            "hub": 40,
            "direct_link": 150,
            "hub_link": 20,
            "spoke": 20,
            "capacity": 1,
            "transport": 0.02,
        },
        "times": {"speed": 60.0, "handling": 0.3, "congestion": 0.3},
        "risk": {"alpha": 0.6, "service_target": 14.0, "hold_limit": 3.0},
        "weights": {"cost": 1.0, "cvar": 0.0, "emission": 0.0, "late": 0.0, "hold": 0.0},
        "scale": {"cost": (1000.0, 4000.0), "cvar": (6.0, 26.0), "emission": (0.0, 1.0)},
    }
    network = Network(tuple("ABCDE"), distances, candidate_hubs=tuple("ABC"))
    problem = Problem(network, scenarios, Settings.model_validate(settings), served, demand.mean(axis=0))
    for term in sorted(terms):
        problem = problem.changed(**_TERMS[term])
    return problem
