import numpy as np
import pytest

from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import evaluate
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

NODES = ("A", "B", "C")
A, B, C = range(3)


def problem_with(**sections):
    """A and B may be hubs; parcels go from A to C and from C to B."""
    served = np.array([[0, 0, 1], [0, 0, 0], [0, 1, 0]], dtype=bool)
    network = Network(NODES, np.ones((3, 3)), candidate_hubs=("A", "B"))
    settings = Settings().changed(design={"capacity_levels": (10.0,)}).changed(**sections)
    return Problem(
        network, Scenarios.nominal(served[None] * 1.0, network.distances, 1.0), settings, served, served
    )


def design_with(topology, hubs, routes, level=10.0):
    first, last = np.full((2, 3, 3), NO_ROUTE)
    for pair, via in routes.items():
        first[pair], last[pair] = via or (DIRECT, DIRECT)
    return Design(Topology(topology), NODES, dict.fromkeys(hubs, level), first, last)


OVER_A = {(A, C): (A, A), (C, B): (A, A)}
ONE_DIRECT = {(A, C): (A, A), (C, B): ()}


@pytest.mark.parametrize(
    ("design", "sections", "message"),
    [
        (design_with("SAHS", [A], ONE_DIRECT), {}, '"C" to "B" is direct, which SAHS does not allow'),
        (design_with("SAHS", [A, B], {(A, C): (A, A), (C, B): (B, B)}), {}, '"C" has 2 allocations'),
        (
            design_with("SAHS", [A, B], OVER_A),
            {},
            '"B" has 2 allocations',
        ),  # an open hub is allocated to itself
        (design_with("RAHS", [A, B], OVER_A), {"design": {"max_allocations": 1}}, "RAHS allows 1"),
        (
            design_with("MAHS", [A], OVER_A),
            {"design": {"min_hubs": 2}},
            "1 hubs are open; MAHS allows 2 to 2",
        ),
        (design_with("MAHS", [A, B], OVER_A), {"design": {"max_hubs": 1}}, "MAHS allows 1 to 1"),
        (design_with("MAHS", [A], OVER_A, level=11.0), {}, 'Hub "A" has capacity 11.0'),
        (design_with("MAHS", [A], OVER_A, level=None), {}, 'Hub "A" has capacity None'),
        (design_with("MAHS", [A], OVER_A), {"require": {"capacity": {"A": 7.0}}}, "its levels are [7.0]"),
        (design_with("MAHS", [A], OVER_A), {"require": {"open_hubs": ("B",)}}, 'Hub "B" must be open'),
        (design_with("MAHS", [A], OVER_A), {"require": {"closed_hubs": ("A",)}}, 'Hub "A" must be closed'),
        (design_with("DMAHS", [A], OVER_A), {"require": {"direct_links": [("A", "C")]}}, "must be direct"),
        (
            design_with("DMAHS", [A], ONE_DIRECT),
            {"require": {"no_direct_links": [("C", "B")]}},
            "must not be",
        ),
    ],
)
def test_each_broken_rule_is_named(design, sections, message):
    (broken,) = broken_rules(problem_with(**sections), design)
    assert message in broken


def test_an_open_hub_may_stay_unused():
    assert broken_rules(problem_with(), design_with("DSAHS", [A, B], ONE_DIRECT)) == []


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (design_with("MAHS", [A], {(A, C): (A, A)}), "has demand but no route"),
        (design_with("MAHS", [A], OVER_A | {(B, A): (A, A)}), "has a route but no demand"),
        (design_with("MAHS", [B], OVER_A), "passes a hub that is not open"),
        (design_with("MAHS", [A, C], OVER_A), '"C" is not a candidate hub'),
        (Design.fully_connected(("X", "Y"), np.ones((2, 2), dtype=bool)), "another list of nodes"),
    ],
)
def test_a_malformed_design_is_refused(design, message):
    with pytest.raises(InputError, match=message):
        evaluate(problem_with(), design)


def test_a_topology_includes_just_those_whose_designs_it_allows():
    problem = tiny_problem(4, design={"min_hubs": 1, "max_hubs": None, "max_allocations": 2}, **UNCONSTRAINED)
    assert len(problem.network.candidates) == 3
    designs = {topology: all_designs(problem, topology) for topology in Topology}
    rows = {
        topology: {row.tobytes() for row in np.hstack([each.open, each.first, each.last])}
        for topology, each in designs.items()
    }
    for outer in Topology:
        for inner in Topology:
            assert outer.includes(inner) == (rows[inner] <= rows[outer])
