"""Empty runs and whole spot vehicles: the evaluator, the model and every exact method against brute force."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bmtd
from bmtd.core.breakdown import empty_table
from tests.brute import all_designs, best_score
from tests.inline import Inline
from tests.mixed import mixed_problem, verdict
from tests.plans import two_towns
from tests.tiny import tiny_problem

TOLERANCE = 1e-6


@functools.cache
def fleet_problem(number):
    """Return a problem that mixes these keys with all the others, and is small enough for brute force."""
    rng = np.random.default_rng([2608, number])
    for seed in itertools.count(100 * number):
        if number % 2:
            problem = mixed_problem(seed, carrier=True, extreme=number % 8 == 7)
        else:
            problem = tiny_problem(seed, carrier=True)
        routings = (1 + problem.hub_range[1] ** 2) ** len(problem.pair_demand)
        if problem.settings.vehicles and problem.settings.weights.cost and 16 <= routings <= 700:
            break
    room = float(problem.pair_demand.sum(axis=0).max() / rng.uniform(1.5, 4)) or 1.0
    capacity = room if rng.random() < 0.7 else {"direct": room, "*": 1.5 * room}
    empty = [None, 0.0, 0.3, 0.8, 0.8, 1.0][rng.integers(6)]
    vehicles = {"capacity": capacity, "empty": empty, "whole_spot": not empty or bool(rng.random() < 0.5)}
    problem = problem.changed(vehicles=vehicles, risk={"max_cost": None})
    if rng.random() < 0.3 and len(costs := all_designs(problem, "DMAHS").expected_cost):
        problem = problem.changed(risk={"max_cost": float(np.quantile(costs, 0.2, method="lower"))})
    return problem


def test_by_hand():
    problem = two_towns(vehicles={"capacity": 10, "cost": 2, "spot": 3, "empty": 0.5, "whole_spot": True})
    found = bmtd.evaluate(problem, problem.today)
    assert found.costs["empty_runs"] == 0.5 * 360
    via_hub = np.where(problem.served, 3, -2)
    design = replace(
        problem.today, topology=bmtd.Topology.SAHS, capacity={3: None}, first=via_hub, last=via_hub
    )
    # A second vehicle from the hub costs 120 and 60 to bring home. A spot vehicle on every other day is 180.
    found = bmtd.evaluate(problem.changed(vehicles={"empty": 0.4}), design)
    assert (found.costs["vehicles"], found.costs["spot_hire"]) == (2 * (20 + 40 + 2 * 60), 0)
    found = bmtd.evaluate(dearer := problem.changed(vehicles={"empty": 0.6}), design)
    assert (found.costs["vehicles"], found.costs["spot_hire"]) == (2 * (20 + 40 + 60), 180)
    assert found.costs["empty_runs"] == pytest.approx(0.6 * 2 * (60 + 20 + 40))
    listed = bmtd.evaluate(dearer, replace(design, fleet=3 * found.design.fleet))
    assert empty_table(dearer, listed)["cost"].sum() == pytest.approx(3 * found.costs["empty_runs"])


@pytest.mark.parametrize("number", range(7))
def test_the_evaluator_has_the_cost_of_brute_force(number):
    problem = fleet_problem(number)
    designs = all_designs(problem, "DMAHS")
    for index in range(0, len(designs), len(designs) // 8 + 1):
        found = bmtd.evaluate(problem, designs.design(index))
        assert found.metrics.expected_cost == pytest.approx(designs.expected_cost[index], rel=1e-9)
        assert sum(found.costs.values()) == pytest.approx(found.metrics.expected_cost)


def assert_exact(number, method):
    problem = fleet_problem(number)
    topologies = ["FC", "SAHS", "DSAHS", "DMAHS"] if method != "auto" else None
    result = bmtd.solve(
        problem, method=method, topologies=topologies, tolerance=TOLERANCE, executor=Inline(), workers=1
    )
    for topology, outcome in result.outcomes.items():
        assert outcome.settled, topology
        assert verdict(outcome, best_score(problem, topology), TOLERANCE) is None, topology


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "number"),
    [*(("auto", n) for n in range(7)), *itertools.product(("decomposition", "extensive"), (0, 1, 2))],
)
def test_the_optimum_is_that_of_brute_force(number, method):
    assert_exact(number, method)


@pytest.mark.slow
def test_an_own_lower_limit_on_cost_cuts_off_no_design():
    problem = two_towns(vehicles={"capacity": 10, "cost": 2, "empty": 1.0}, risk={}, design={"min_hubs": 1})
    problem = problem.changed(vehicles={"cost": {"direct": 30, "*": 0.01}})
    costs = all_designs(problem, "DMAHS").expected_cost

    def dear(model):
        model.dear = pyo.Constraint(expr=model.expected_cost >= costs.max() - 1)

    result = bmtd.solve(problem, topologies="DMAHS", constraints=dear, executor=Inline(), workers=1)
    assert result.score == pytest.approx(costs.max())
