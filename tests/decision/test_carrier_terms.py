"""Vehicles, promises and the costs of change in the frontier, sensitivity, validation and diagnosis."""

from dataclasses import replace

import numpy as np
import pytest

import bmtd
from bmtd.core.settings import Weights
from tests.brute import all_designs
from tests.decision.frontier.test_frontier import assert_is_whole_frontier
from tests.decision.oracle import use_brute_force
from tests.decision.sensitivity.test_sensitivity import assert_exact
from tests.inline import Inline
from tests.plans import two_towns
from tests.tiny import UNCONSTRAINED, tiny_problem

TOPOLOGIES = ("FC", "SAHS", "DMAHS")
METHODS = ["brute force", *(pytest.param(each, marks=pytest.mark.slow) for each in ("extensive", "auto"))]


@pytest.fixture(params=METHODS)
def options(request, monkeypatch):
    if request.param == "brute force":
        use_brute_force(monkeypatch)
        return {}
    return {"method": request.param, "executor": Inline(), "workers": 1}


def with_every_term(**changes):
    """Yield the tiny instances that have vehicles, a promise and a cost of change together."""
    for seed in range(100):
        problem = tiny_problem(seed, carrier=True, **changes)
        changing = any([*problem.opening_cost.values(), *problem.closing_cost.values()])
        if problem.settings.vehicles and problem.settings.has_promises and changing:
            yield problem


def test_the_frontier_is_that_of_brute_force(options):
    problem = next(each for each in with_every_term() if each.settings.risk.min_on_time_share)
    found = bmtd.frontier(problem, points=None, topologies=TOPOLOGIES, tolerance=1e-7, **options)
    assert len(found.points) > len(TOPOLOGIES)
    assert_is_whole_frontier(found, problem, TOPOLOGIES)
    assert (found.table["on_time_share"] >= problem.settings.risk.min_on_time_share).all()
    assert all(point.design.vehicles for point in found.points)


def test_a_design_that_the_search_found_lists_its_vehicles(options, tmp_path):
    results = (bmtd.solve(each, topologies="DMAHS", **options) for each in with_every_term(**UNCONSTRAINED))
    result = next(each for each in results if each.score < each.enumeration_winner.score - 1e-6)
    assert sum(result.design.vehicles.values()) == result.lanes["vehicles"].sum()
    result.save(tmp_path)


def test_each_profile_has_the_optimum_of_brute_force(options):
    problem = next(with_every_term(**UNCONSTRAINED))
    assert_exact(bmtd.sensitivity(problem, grid=2, topologies=TOPOLOGIES, **options), problem)


def test_a_kept_design_keeps_its_vehicles_and_unscaled_cost_is_pointed_out(options):
    problem = two_towns()
    today = bmtd.evaluate(problem, problem.today).design
    doubled = replace(today, fleet=2 * today.fleet)
    found = bmtd.sensitivity(problem, profiles={"quick": {"cost": 1, "cvar": 1}}, keep=doubled, **options)
    assert found.regret.set_index(["design", "profile"])["regret"]["kept", "instance"] == pytest.approx(
        720 - 291
    )
    assert "leaves cost in its own units" in found.summary()


def test_an_on_time_share_that_is_out_of_reach_is_named_with_the_best_one(options):
    for free in with_every_term(**UNCONSTRAINED):
        if 0 < (best := all_designs(free, "MAHS").on_time_share.max()) < 0.95:
            break
    result = bmtd.solve(
        free.changed(risk={"min_on_time_share": 0.99}), topologies=["SAHS", "MAHS"], **options
    )
    (found,) = result.diagnosis.attainable
    assert result.diagnosis.causes == ("min_on_time_share",)
    assert (found.best, found.bound) == pytest.approx((best, best), abs=2e-3)
    assert bmtd.evaluate(free, found.design).metrics.on_time_share == found.best


def test_a_budget_and_a_promise_that_conflict(options):
    problem = two_towns(
        risk={"promise": 5, "min_on_time_share": 1, "max_cost": 300}, times={"speed": 20, "handling": 0}
    )
    problem = replace(problem, scenarios=replace(problem.scenarios, travel=slow_hub(problem)))
    diagnosis = bmtd.solve(problem, topologies="DMAHS", **options).diagnosis
    assert diagnosis.causes == ()
    together = {each.limit: each.best for each in diagnosis.attainable if each.with_other_limits}
    assert together["min_on_time_share"] == 0.5
    assert together["max_cost"] > 300


def slow_hub(problem):
    travel = problem.scenarios.travel.copy()
    travel[:, 1, 3] += 0.5  # so that the second town is on time only if it goes direct
    return travel


def test_on_other_days_the_vehicles_stay_and_today_is_a_rival(tmp_path):
    problem = two_towns()
    design = bmtd.solve(problem, method="enumeration").design
    busy = replace(problem.scenarios, demand=np.where(problem.served, 20.0, 0.0) * np.ones((2, 1, 1)))
    bmtd.validate(problem, design, fresh=busy, method="enumeration").save(tmp_path)
    found = bmtd.load_validation(tmp_path)
    # Each town hires one more vehicle, and the hub three, at three times the price.
    costs = found.comparison("fresh")["expected_cost"]
    assert costs["validated"] == pytest.approx(15 + 2 * (20 + 40) * 4 + 2 * 60 * 10)
    assert costs["today"] == pytest.approx(360 * 4)
    assert found.summary().startswith(
        "Expected cost in EUR a day: in sample 291.00 (today 360.00), fresh scenarios 1,695 (today 1,440)"
    )
    assert "On time: in sample 50% (today 50%)" in found.summary()
    assert set(found.limits["limit"]) == {"min_on_time_share"}


def test_the_gap_bound_is_in_money(options):
    problem = two_towns().changed(weights=Weights(cost=2.0), scale={"cost": (0.0, 50.0)})

    class SameDays:
        def sample(self, count, seed):
            return problem.scenarios.take(np.arange(count) % 2)

    found = bmtd.validate(
        replace(problem, posterior=SameDays()),
        problem.today,
        fresh=10,
        replications=2,
        topologies="SAHS",
        **options,
    )
    assert "true expected cost is at most 69.0" in found.gap.explanation
