import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

import bmtd
from tests.brute import all_designs
from tests.constrained import Seeded
from tests.mixed import verdict
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.fixture(params=["auto", "extensive"])
def options(request):
    with ThreadPoolExecutor(1) as executor:
        yield {"method": request.param, "workers": 1, "executor": executor}


def no_direct(model):
    model.no_direct = pyo.Constraint(expr=sum(model.direct.values()) <= 0)


@pytest.mark.parametrize("seed", range(9))
def test_solve_agrees_with_brute_force(seed, options):
    problem = tiny_problem(seed)
    own, free_best = Seeded(problem, seed), all_designs(problem, "DMAHS").design(0)
    result = bmtd.solve(problem, constraints=own, starts=free_best, **options)
    assert result.proven
    for topology, outcome in result.outcomes.items():
        assert verdict(outcome, own.best_score(problem, topology), 1e-5) is None


def test_every_reported_design_meets_them_at_the_same_scale(options):
    problem = tiny_problem(10, **UNCONSTRAINED).changed(scale=dict.fromkeys(["cost", "cvar", "emission"]))
    result = bmtd.solve(problem, constraints=no_direct, **options)
    reported = [each.design for each in result.outcomes.values() if each.design]
    reported += [design for each in result.outcomes.values() for design in each.runners_up]
    assert not any(design.direct_links.any() for design in [*reported, result.enumeration.winner.design])
    assert not result.alternatives["direct_links"].any()
    assert result.outcomes["FC"].status == "infeasible"
    assert result.problem.settings.scale == bmtd.enumerate_designs(problem).problem.settings.scale
    assert "Own constraints applied: no_direct." in result.summary()


def test_the_frontier_is_that_of_the_designs_that_meet_them(options):
    problem = tiny_problem(27)
    found = bmtd.frontier(problem, points=None, topologies="DSAHS", constraints=no_direct, **options)
    pure = all_designs(problem, "SAHS")
    cvar = pure.cvar_arrival[np.lexsort([pure.cvar_arrival, pure.expected_cost.round(7)])]
    assert found.proven and "Own constraints applied: no_direct." in found.summary()
    assert list(found.table["cvar_arrival"]) == pytest.approx(np.unique(np.minimum.accumulate(cvar))[::-1])


def test_sensitivity_honours_them_under_each_profile(options):
    problem = tiny_problem(1)
    own = Seeded(problem, 2)
    found = bmtd.sensitivity(problem, topologies="DSAHS", constraints=own, **options)
    for row in found.topologies.itertuples():
        truth = own.best_score(problem.changed(weights=found.preferences.weights[row.profile]), "DSAHS")
        assert (math.inf if row.status == "infeasible" else row.score) == pytest.approx(truth, abs=2e-5)


@pytest.mark.parametrize(("max_cost", "are_cause"), [(None, True), (1e-3, False)])
def test_an_infeasible_result_says_whether_they_are_the_cause(max_cost, are_cause, options):
    problem = tiny_problem(10, **UNCONSTRAINED).changed(risk={"max_cost": max_cost})
    result = bmtd.solve(problem, topologies="FC", constraints=no_direct, **options)
    assert result.diagnosis.causes == (("constraints",) if are_cause else ("max_cost",))
    assert f"Your own constraints are {'the' if are_cause else 'not the'} cause" in result.summary()


def test_bounds_that_rest_on_them_are_not_resumed_without_them(tmp_path, options):
    problem = tiny_problem(10, **UNCONSTRAINED)
    bmtd.solve(problem, topologies="FC", constraints=no_direct, **options).save(tmp_path)
    with pytest.raises(bmtd.InputError, match="a change in your own constraints"):
        bmtd.solve(problem, topologies="FC", resume=tmp_path, **options)
