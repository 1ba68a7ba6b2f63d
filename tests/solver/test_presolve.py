"""Where cost does not count, the largest capacity dominates, unless an own constraint says otherwise."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import bmtd
from bmtd.core.settings import Weights
from bmtd.decision.engine import with_constraints
from bmtd.solver.presolve import presolved
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

SMALL, LARGE = 20.0, 70.0


@pytest.fixture(scope="module")
def problem():
    return tiny_problem(
        10,
        weights=Weights(cvar=1.0),
        design={"capacity_levels": (SMALL, LARGE)},
        costs={"capacity": 20.0, "spoke": 9.0},
        **UNCONSTRAINED,
    )


def limit(expression):
    return lambda model: model.add_component("limit", pyo.Constraint(expr=expression(model)))


def assert_optimum_has_a_small_hub(problem, designs, meets):
    best = np.flatnonzero(meets)[0]
    assert SMALL in designs.capacity[best] and designs.score[best] > designs.score[0]
    with ThreadPoolExecutor(1) as executor:
        result = bmtd.solve(problem, topologies="SAHS", workers=1, executor=executor)
    assert result.proven and result.score == pytest.approx(designs.score[best])


@pytest.mark.parametrize("own", [None, limit(lambda model: sum(model.open.values()) <= 1)])
def test_only_the_largest_level_is_left_and_links_are_free(problem, own):
    reduced = presolved(with_constraints(problem, own))
    assert set(reduced.levels.values()) == {(LARGE,)}
    assert not reduced.spoke_cost.any()


def test_every_level_stays_under_a_constraint_on_levels(problem):
    own = with_constraints(problem, limit(lambda model: sum(model.level[:, LARGE]) <= 0))
    assert presolved(own).levels == problem.levels
    designs = all_designs(problem, "SAHS")
    assert_optimum_has_a_small_hub(own, designs, (designs.capacity < LARGE).all(axis=1))


def test_every_level_and_price_stays_under_a_constraint_on_cost(problem):
    designs = all_designs(problem, "SAHS")
    most = float(designs.expected_cost[(designs.capacity != SMALL).all(axis=1)].min()) - 1
    own = with_constraints(problem, limit(lambda model: model.expected_cost <= most))
    assert presolved(own).settings == problem.settings
    assert_optimum_has_a_small_hub(own, designs, designs.expected_cost <= most)
