"""The limit on the size of the whole model, checked before any of it is built."""

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs

MAX_COEFFICIENTS = 10_000_000
TANGENTS = 24  # to begin with, for each hub and scenario


def model_hubs(problem: Problem, topology: Topology) -> tuple[int, ...]:
    """Return the hubs that the whole model can open."""
    return tuple(
        hub for hub in problem.network.candidates if topology.has_hubs and hub not in problem.forced_closed
    )


def coefficients(problem: Problem, topology: Topology, tangents: int = TANGENTS) -> int:
    """Return about how many coefficients the whole model has, erring on the high side."""
    hubs, wanted = model_hubs(problem, topology), needs(problem)
    count, pairs, scenarios = len(hubs), len(problem.pairs[0]), len(problem.scenarios)
    routes, levels = 1 + count**2, sum(len(problem.levels[hub]) for hub in hubs)
    journeys = int(np.count_nonzero(problem.scenarios.demand))
    size = 14 * pairs * routes + journeys * count + scenarios * (4 * levels + 7 * count + 8)
    unknown = wanted.own_scenario_rows or wanted.added_terms  # these may bring in any component
    if wanted.waits or unknown:
        size += 3 * journeys * count + 2 * scenarios * count * (tangents + 1)
    size += journeys * (routes + count + 2) * (wanted.arrival + wanted.late + wanted.promises + 2 * unknown)
    if wanted.promises:
        size += 2 * journeys
    if wanted.vehicles:
        size += (3 * routes + 2) * (journeys + 4 * pairs)
    return size


def check_size(problem: Problem, topology: Topology, tangents: int = TANGENTS) -> None:
    """Refuse a model past the limit."""
    if (size := coefficients(problem, topology, tangents)) > MAX_COEFFICIENTS:
        raise InputError(
            f"The whole {topology} model of {len(problem.pairs[0]):,} pairs, "
            f"{len(model_hubs(problem, topology))} candidate hubs and {len(problem.scenarios):,} scenarios "
            f"would have about {size:,} coefficients; the limit is {MAX_COEFFICIENTS:,}. "
            "Use fewer scenarios or candidate hubs, or solve with the default method, which never builds it."
        )
