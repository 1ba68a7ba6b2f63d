"""Which parts of the solver run. These switches are internal: they serve the methods, tests and ablations."""

import math
from dataclasses import dataclass, replace

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.needs import least_extra_score, needs


@dataclass(frozen=True)
class Switches:
    """Any choice is exact. With no compiled bound on, the branch and cut on the Pyomo model does it all."""

    # The compiled bounds.
    hub_location: bool = True  # on the nodes of the hub tree; without it, every hub set is bounded by itself
    allocation: bool = True  # on a hub set whose allocations decide the routes
    lagrangian: bool = True  # near the root of any other hub set
    simplex: bool = True  # below that; without it, HiGHS solves the linear programs
    # Parts of the hub tree's bound.
    message_passing: bool = True  # the bound for single allocation
    capacity_floors: bool = True
    critical_pairs: bool = True
    critical_nodes: bool = True
    # Parts of both branch and cuts.
    load_bounds: bool = True  # by knapsack problems
    arrival_cuts: bool = True
    overrun_cuts: bool = True
    link_cuts: bool = True
    lane_cuts: bool = True
    promise_cuts: bool = True
    in_out: bool = True  # separate at a running mean of the solutions
    # The compiled local search, and its parts.
    local_search: bool = True
    descent: bool = True
    annealing: bool = True
    hub_swaps: bool = True
    hub_ranking: bool = True
    blending: bool = True
    shaking: bool = True
    polishing: bool = True  # of the relaxations' solutions
    # The order of the search.
    deepening: bool = True  # rounds under an aspiration cutoff

    @property
    def relaxations(self) -> str:
        """Name the compiled bounds on hub sets. An open node's decisions are written in their terms."""
        return "+".join(name for name in ("allocation", "lagrangian", "simplex") if getattr(self, name))


ALL = Switches()
DECOMPOSITION = Switches(hub_location=False, allocation=False, lagrangian=False, simplex=False)
UNCOMPILED = replace(DECOMPOSITION, local_search=False)


def switches_for(problem: Problem, switches: Switches) -> Switches:
    """Turn off the compiled bounds that are not valid for the problem, or that could not prove it.

    A bound may leave out a constraint, or a term down to its least value. But only a relaxation that sees
    all terms closes the gap, and the last one on a hub set has to.
    """
    wanted = needs(problem)
    if wanted.unequal_probabilities or least_extra_score(problem) == -math.inf:
        switches = replace(switches, hub_location=False, lagrangian=False)
    if wanted.only_the_model:
        switches = replace(switches, allocation=False, simplex=False)
    # Our own linear program is quick with these terms, and a bound that leaves them out would hold it up.
    own = problem.constraints is not None or problem.settings.risk.max_cost is not None
    if wanted.vehicles or wanted.promises or (own and switches.simplex):
        switches = replace(switches, lagrangian=False)
    if wanted.vehicles or wanted.promises or own:
        switches = replace(switches, allocation=False)
    return switches if wanted.arrival or wanted.hold else replace(switches, lagrangian=False)


def allocates(problem: Problem, switches: Switches, topology: Topology, hubs: int) -> bool:
    """Tell whether the allocation bound runs on so many hubs: where the allocations decide the routes."""
    single = 1 in (topology.allocation_limit(problem.settings.design.max_allocations), hubs)
    return switches.allocation and single and not topology.allows_direct and not problem.forced_direct.any()
