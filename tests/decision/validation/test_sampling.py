"""Fresh scenarios must be like those that the design was chosen on."""

from dataclasses import replace

import pytest

import bmtd
from tests.decision.validation.test_validation import validated, with_urn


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
