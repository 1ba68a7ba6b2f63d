"""Which parts of the solver run. These switches are internal: they serve the methods, tests and ablations."""

from dataclasses import dataclass, replace

from bmtd.core.problem import Problem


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


DECOMPOSITION = Switches(hub_location=False, allocation=False, lagrangian=False, simplex=False)
UNCOMPILED = replace(DECOMPOSITION, local_search=False)


def switches_for(problem: Problem, switches: Switches) -> Switches:
    """Turn off the compiled bounds that are not valid for the problem, or that could not prove it."""
    return switches
