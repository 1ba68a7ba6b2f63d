import dataclasses
import itertools

import numpy as np
import pytest

import bmtd
from bmtd.decision.diagnosis import Attainable, _contradiction
from tests.brute import all_designs
from tests.decision.oracle import use_brute_force, use_solver
from tests.tiny import UNCONSTRAINED, tiny_problem

LIMITS = {  # the brute force's column, and which end of it is the best
    "min_service_reliability": ("service_reliability", max),
    "min_hold_reliability": ("worst_hub_reliability", max),
    "max_cvar": ("cvar_arrival", min),
    "max_cost": ("expected_cost", min),
}


def strained(seed):
    """An instance where no pure design is always on time, or always within the hold limit."""
    problem = tiny_problem(
        seed, **UNCONSTRAINED, design={"capacity_levels": (20.0, 45.0), "min_hubs": 2, "max_hubs": 2}
    )
    designs = all_designs(problem, "MAHS")
    quickest, emptiest = designs.arrival.max(axis=1).min(), designs.hold.max(axis=(1, 2)).min()
    return problem.changed(risk={"service_target": 0.9 * quickest, "hold_limit": 0.75 * emptiest})


def assert_finds_the_best(seed, limit):
    free, (column, best_of) = strained(seed), LIMITS[limit]
    truth = float(best_of(getattr(all_designs(free, "MAHS"), column)))
    required = 1.0 if best_of is max else 0.9 * truth
    result = bmtd.solve(free.changed(risk={limit: required}), topologies=["SAHS", "MAHS"], workers=1)
    (found,) = result.diagnosis.attainable
    assert (result.selected, result.diagnosis.causes) == (None, (limit,))
    assert (found.best, found.bound) == pytest.approx((truth, truth), rel=5e-3)
    assert bmtd.evaluate(free.changed(risk={limit: found.best}), found.design).feasible
    assert f"No design meets {limit}" in result.summary()


@pytest.mark.parametrize("limit", LIMITS)
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_cause_and_the_best_attainable(monkeypatch, seed, limit):
    use_brute_force(monkeypatch)
    assert_finds_the_best(seed, limit)


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["min_service_reliability", "min_hold_reliability"])
def test_the_tuned_solver_finds_the_best_reliability(limit):
    assert_finds_the_best(1, limit)


@pytest.mark.parametrize("limit", ["min_service_reliability", "min_hold_reliability"])
def test_the_cause_under_unequal_probabilities_and_limits_by_hub(monkeypatch, limit):
    use_brute_force(monkeypatch)
    free = strained(1)
    odds = np.arange(1.0, len(free.scenarios) + 1) ** 2
    free = dataclasses.replace(
        free, scenarios=dataclasses.replace(free.scenarios, probability=odds / odds.sum())
    )
    required = {"*": 1.0} if limit == "min_hold_reliability" else 1.0
    result = bmtd.solve(free.changed(risk={limit: required, "max_cost": 1e9}), topologies="MAHS")
    found, truth = result.diagnosis.attainable[0], getattr(all_designs(free, "MAHS"), LIMITS[limit][0]).max()
    assert result.diagnosis.causes == (limit,)
    assert found.best - 1e-9 <= truth <= found.bound + 1e-9


def test_of_two_limits_only_the_impossible_one_is_blamed(monkeypatch):
    use_brute_force(monkeypatch)
    problem = strained(1).changed(risk={"min_service_reliability": 1.0, "max_cost": 1e9})
    result = bmtd.solve(problem, topologies="MAHS")
    assert result.diagnosis.causes == ("min_service_reliability",)
    assert "max_cost = 1,000,000,000 can be met on its own" in result.summary()


def test_limits_that_only_conflict_together(monkeypatch):
    use_brute_force(monkeypatch)
    free = tiny_problem(1, **UNCONSTRAINED)
    designs = all_designs(free, "DMAHS")
    cost, cvar = designs.expected_cost, designs.cvar_arrival
    limits = {"max_cost": 1.001 * cost.min(), "max_cvar": 1.001 * cvar.min()}
    diagnosis = bmtd.solve(free.changed(risk=limits), topologies="DMAHS").diagnosis
    together = {each.limit: each.best for each in diagnosis.attainable if each.with_other_limits}
    assert diagnosis.causes == ()
    assert "cannot hold together" in diagnosis.summary()
    assert together["max_cost"] == pytest.approx(cost[cvar <= limits["max_cvar"]].min())
    assert together["max_cvar"] == pytest.approx(cvar[cost <= limits["max_cost"]].min())


def test_contradictions_are_exactly_the_requirements_that_no_design_obeys():
    free = tiny_problem(1, **UNCONSTRAINED)
    hubs = free.network.candidate_hubs
    pair = [free.network.nodes[ends[0]] for ends in free.pairs]
    hub_choices = ({}, {"open_hubs": hubs}, {"closed_hubs": hubs}, {"closed_hubs": hubs[1:]})
    link_choices = ({}, {"direct_links": [pair]}, {"no_direct_links": [pair]})
    for opened, links, (fewest, most) in itertools.product(hub_choices, link_choices, [(0, 1), (2, 2)]):
        problem = free.changed(require=opened | links, design={"min_hubs": fewest, "max_hubs": most})
        for topology in bmtd.Topology:
            assert (_contradiction(problem, topology) is None) == bool(len(all_designs(problem, topology)))


def test_contradictory_requirements_are_named(monkeypatch):
    use_brute_force(monkeypatch)
    free = tiny_problem(1, **UNCONSTRAINED, design={"min_hubs": 1, "max_hubs": 1})
    summary = bmtd.solve(free.changed(require={"open_hubs": free.network.candidate_hubs})).summary()
    assert "FC: has no hubs, but require.open_hubs" in summary
    assert "but design.max_hubs is 1" in summary


def test_a_solver_without_an_answer_proves_nothing(monkeypatch):
    use_solver(monkeypatch, lambda problem, request: {})
    problem = strained(1).changed(risk={"min_service_reliability": 1.0, "min_hold_reliability": 1.0})
    result = bmtd.solve(problem, topologies="MAHS")
    assert result.diagnosis.causes == ()
    assert result.summary().startswith("No feasible design was found.")


@pytest.mark.parametrize(
    ("limit", "bound", "ending"),
    [
        ("min_service_reliability", 1.0, "no useful bound was proven."),
        ("min_service_reliability", 0.9, "no design does better than 0.9."),
        ("max_cost", 0.0, "no useful bound was proven."),
        ("max_cost", 0.7, "no design does better than 0.7."),
    ],
)
def test_a_bound_that_says_nothing_is_not_quoted(limit, bound, ending):
    assert str(Attainable(limit, 0.95, False, 0.8, bound, False, None)).endswith(ending)
