"""What the tuned solver's answer must not depend on."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmtd.core.evaluator import evaluate
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Scale
from bmtd.core.topology import Topology
from tests.brute import best_score
from tests.inline import solve_inline
from tests.tiny import tiny_problem
from tests.units import in_other_units

seeded = settings(max_examples=6, deadline=None, derandomize=True, database=None)
SOME = (Topology.SAHS, Topology.MAHS, Topology.DRAHS)  # each rule of allocation, and direct routes
each_unit = pytest.mark.parametrize(
    ("money", "hours"), [(1e-6, 1), (100, 1), (1, 60)], ids=["millions", "cents", "minutes"]
)


def assert_optima_of(problem, outcomes, unit=1.0):
    """Check the outcomes, whose scores are `unit` times as large, against brute force on `problem`."""
    for topology, outcome in outcomes.items():
        best = best_score(problem, topology)
        assert outcome.status == ("infeasible" if best == math.inf else "optimal"), topology
        if best < math.inf:
            assert outcome.score / unit == pytest.approx(best, rel=1e-6, abs=1e-6), topology
            assert outcome.bound / unit <= best + 1e-9 * max(1, abs(best)), topology


def assert_same_designs(problem, outcomes, hours):
    """Back in the problem's units each design is optimal, so it is the same one but for exact ties."""
    for topology, outcome in outcomes.items():
        if (design := outcome.design) is not None:
            capacity = {hub: level and level * hours for hub, level in design.capacity.items()}
            found = evaluate(problem, replace(design, capacity=capacity))
            assert found.feasible
            assert found.score == pytest.approx(best_score(problem, topology), rel=1e-9, abs=1e-9)


@seeded
@given(st.integers(0, 99), st.permutations(list(Topology)))
def test_the_order_of_the_topologies(seed, order):
    problem = tiny_problem(seed)
    outcomes = solve_inline(problem, topologies=tuple(order[:4]))
    assert list(outcomes) == order[:4]
    assert_optima_of(problem, outcomes)


@seeded
@given(st.integers(0, 99), st.data())
def test_the_order_of_the_scenarios(seed, data):
    problem = tiny_problem(seed)
    order = np.array(data.draw(st.permutations(range(len(problem.scenarios)))))
    assert_optima_of(problem, solve_inline(problem.on(problem.scenarios.take(order)), topologies=SOME))


@seeded
@given(st.integers(0, 99), st.data())
def test_the_names_and_the_order_of_the_nodes(seed, data):
    problem = tiny_problem(seed)
    network, scenarios = problem.network, problem.scenarios
    order = np.array(data.draw(st.permutations(range(network.size))))
    names = dict(zip(network.nodes, data.draw(st.permutations(["007", "NA", "İzmir", "z"])), strict=False))

    def renamed(value):
        if isinstance(value, dict):
            return {renamed(key): renamed(each) for key, each in value.items()}
        return tuple(map(renamed, value)) if isinstance(value, tuple) else names.get(value, value)

    def square(array):
        return array if array.ndim == 1 else array[..., order, :][..., order]

    relabelled = replace(
        problem,
        network=replace(
            network,
            nodes=tuple(names[network.nodes[i]] for i in order),
            distances=square(network.distances),
            candidate_hubs=renamed(network.candidate_hubs[::-1]),
        ),
        scenarios=Scenarios(
            square(scenarios.demand),
            square(scenarios.travel),
            scenarios.reliability[:, order],
            square(scenarios.cost),
        ),
        settings=problem.settings.model_validate(renamed(problem.settings.model_dump())),
        served=square(problem.served),
        planning_demand=square(problem.planning_demand),
    )
    assert_optima_of(problem, solve_inline(relabelled, topologies=SOME))


@each_unit
@pytest.mark.parametrize("seed", [2, 5, 8, 11, 13])  # one for each limit that can bind, and one without
def test_the_units(seed, money, hours, no_heuristics):
    problem = tiny_problem(seed)
    outcomes = solve_inline(in_other_units(problem, money=money, hours=hours), topologies=SOME)
    assert_optima_of(problem, outcomes)
    assert_same_designs(problem, outcomes, hours)


@each_unit
@pytest.mark.parametrize("seed", [8, 13])
def test_the_units_of_a_score_that_is_money(seed, money, hours):
    """Under the scale [0, 1] the weights are prices, and the tolerance of a score below 1 is an amount."""

    def priced(problem, money, hours):
        prices = {"cvar": 20 * money / hours, "emission": money, "late": 80 * money, "hold": 70 * money}
        own_units = Scale(cost=(0.0, 1.0), cvar=(0.0, 1.0), emission=(0.0, 1.0))
        return problem.changed(weights={"cost": 1.0, **prices}, scale=own_units)

    problem = priced(tiny_problem(seed), 1.0, 1)
    converted = priced(in_other_units(problem, money=money, hours=hours), float(money), hours)
    outcomes = solve_inline(converted, topologies=SOME, tolerance=1e-5 * min(1, 1e3 * money))
    assert_optima_of(problem, outcomes, unit=money)
    assert_same_designs(problem, outcomes, hours)
