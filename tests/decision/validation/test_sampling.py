"""Fresh scenarios must be like those that the design was chosen on."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import bmtd
from bmtd.decision.engine import with_constraints
from tests.decision.validation.test_validation import direct, validated, with_urn


@pytest.fixture(scope="module")
def drawn():
    return bmtd.load("starter", scenarios=6, seed=1)


@pytest.mark.parametrize("put", [bmtd.Problem.on, lambda problem, mine: replace(problem, scenarios=mine)])
def test_own_scenarios_get_nothing_from_the_old_posterior(drawn, put):
    mine = put(drawn, replace(drawn.scenarios, demand=3 * drawn.scenarios.demand))
    found = validated(mine, fresh=50, replications=2, topologies="FC")
    assert found.gap.status == "none"
    assert "fresh" not in found.samples
    assert "sampler" in found.warnings[-1]


def test_an_own_sampler_takes_the_posteriors_place():
    problem = with_urn(7)
    urn, options = problem.scenarios, {"fresh": 200, "replications": 3, "topologies": "FC"}
    usual = validated(problem, **options)
    own = validated(
        problem.on(urn), sampler=lambda n, rng: urn.take(rng.integers(len(urn), size=n)), **options
    )
    assert own.gap == usual.gap
    assert own.gap.status == "valid"
    assert own.metrics.equals(usual.metrics)
    assert own.warnings == usual.warnings


def test_a_sampler_of_other_days_is_pointed_out(drawn):
    def tripled(count, rng):
        days = drawn.posterior.sample(count, int(rng.integers(2**31)))
        return replace(days, demand=3 * days.demand)

    found = validated(drawn, sampler=tripled, fresh=100, replications=0, topologies="FC")
    assert any("are for the sampler's" in warning for warning in found.warnings)


def test_a_faulty_sampler_is_refused(drawn):
    days = drawn.scenarios
    for sampler, cause in (
        (days, "must be a function"),
        (lambda count, rng: days.demand, "returned ndarray"),
        (lambda count, rng: days.take([0]), "asked for 6 scenario"),
        (lambda count, rng: replace(days, demand=0 * days.demand), "has a parcel"),
    ):
        with pytest.raises(bmtd.InputError, match=cause):
            validated(drawn, sampler=sampler, fresh=6, replications=0, topologies="FC")


def test_a_probability_counts_as_so_many_copies():
    risk = {"service_target": 1e3, "min_service_reliability": 0.5, "alpha": 0.6}
    problem = with_urn(7, risk=risk, weights={"cvar": 0.5})
    days = problem.scenarios
    copies = np.arange(1, len(days) + 1)
    arrivals = bmtd.evaluate(problem, direct(problem)).arrival
    problem = problem.changed(risk={"service_target": float(np.median(arrivals))})
    weighted, copied = (
        validated(problem, fresh=each, replications=0, topologies="FC")
        for each in (
            replace(days, probability=copies / copies.sum()),
            days.take(np.repeat(copies - 1, copies)),
        )
    )
    exact = [name for name in weighted.comparison() if not name.startswith("p95")]  # copies are interpolated
    assert weighted.comparison()[exact].to_numpy() == pytest.approx(copied.comparison()[exact].to_numpy())
    assert weighted.limits["value"][1] == pytest.approx(copied.limits["value"][1])
    means = weighted.metrics.query(
        "sample == 'fresh' and metric in ('score', 'expected_cost', 'cvar_arrival')"
    )
    assert ((means["low"] + means["high"]) / 2).to_numpy() == pytest.approx(means["value"].to_numpy())


def test_an_extra_score_gets_no_gap_bound():
    def constraints(model):
        model.extra_score = pyo.Expression(expr=0.01 * sum(model.cost[b] for b in model.scenarios))

    found = validated(with_constraints(with_urn(7), constraints), fresh=8, replications=2, topologies="FC")
    assert found.gap.status == "none"
    assert "own constraints" in found.gap.explanation
