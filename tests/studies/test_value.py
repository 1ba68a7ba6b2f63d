"""Both values against brute force, which here also lists every planner with a design for each scenario."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import bmtd
from bmtd.studies.case import Case
from bmtd.studies.value import values
from tests.brute import all_designs, best_score
from tests.decision.oracle import use_brute_force, use_solver
from tests.tiny import UNCONSTRAINED, tiny_problem

TOPOLOGY = bmtd.Topology.DSAHS


def three_scenarios(seed, **changes):
    problem = tiny_problem(seed, **(UNCONSTRAINED | changes))
    return problem.on(problem.scenarios.take(np.arange(3))).replanned()


def measured(problem):
    result = bmtd.solve(problem, topologies=TOPOLOGY, workers=1)
    rows, failures = values(result, Case("tiny", workers=1), lambda: None)
    assert not failures
    return rows[TOPOLOGY]


def with_foresight(problem):
    """Return the best score of three designs, one for each scenario, and the mean of their own optima."""
    slope, choices = problem.rate("cvar")[1], []
    alone = [all_designs(problem.on(problem.scenarios.take(np.array([b]))), TOPOLOGY) for b in range(3)]
    for designs in alone:
        arrival = designs.arrival[:, 0]
        pairs = sorted(zip(designs.score - slope * arrival, arrival, strict=True))
        earliest = np.minimum.accumulate([hours for _, hours in pairs])
        choices.append([pairs[i] for i in np.unique(earliest, return_index=True)[1]])

    def score(three):
        rest, hours = np.array(three).T
        tail = 1 - problem.settings.risk.alpha
        return rest.mean() + slope * min(z + np.maximum(hours - z, 0).mean() / tail for z in hours)

    return min(map(score, itertools.product(*choices))), np.mean([each.score[0] for each in alone])


@pytest.mark.parametrize("cvar", [0.0, 0.4])
@pytest.mark.parametrize("seed", [1, 4])
def test_both_values_against_brute_force(monkeypatch, seed, cvar):
    use_brute_force(monkeypatch)
    problem = three_scenarios(seed, weights={"cost": 0.6, "cvar": cvar}).changed(risk={"alpha": 0.6})
    row, optimum = measured(problem), best_score(problem, TOPOLOGY)
    planned = all_designs(problem.on(problem.scenarios.mean()), TOPOLOGY).design(0)
    assert row["stochastic_solution"] == pytest.approx(bmtd.evaluate(problem, planned).score - optimum)
    assert row["stochastic_solution_is"] == "exact"
    foreseen, wait_and_see = with_foresight(problem)
    assert row["wait_and_see"] == pytest.approx(wait_and_see)
    if seed == 1:  # where the scenarios' arrivals differ, the second round tightens the bound
        assert (row["perfect_information"] < optimum - wait_and_see - 1e-6) == bool(cvar)
    assert (
        row["perfect_information_low"] - 1e-9 <= optimum - foreseen <= row["perfect_information_high"] + 1e-9
    )
    assert cvar or row["perfect_information_is"] == "exact"


def test_a_probability_means_what_copies_would(monkeypatch):
    use_brute_force(monkeypatch)
    problem = three_scenarios(1, weights={"cost": 0.6, "cvar": 0.4}).changed(risk={"alpha": 0.6})
    copies = measured(problem.on(problem.scenarios.take(np.array([0, 1, 1, 2, 2, 2]))))
    weighted = measured(problem.on(replace(problem.scenarios, probability=np.array([1, 2, 3]) / 6)))
    names = ("stochastic_solution", "mean_value_score", "wait_and_see")
    assert [weighted[name] for name in names] == pytest.approx([copies[name] for name in names])
    for one, other in ((weighted, copies), (copies, weighted)):  # both ranges hold the same true value
        assert 0 < one["perfect_information_low"] <= other["perfect_information"] + 1e-9
    assert weighted["wait_and_see"] != pytest.approx(measured(problem)["wait_and_see"], abs=1e-3)


def test_a_limit_that_one_scenario_may_miss_does_not_bind_it(monkeypatch):
    use_brute_force(monkeypatch)
    free = three_scenarios(1, weights={"cost": 1.0, "cvar": 0.0, "emission": 0.0, "late": 0.0, "hold": 0.0})
    designs = all_designs(free, TOPOLOGY)
    problem = free.changed(risk={"max_cvar": float(designs.cvar_arrival.min())})
    row = measured(problem)
    assert row["wait_and_see"] == pytest.approx(with_foresight(free)[1])
    assert (row["perfect_information_is"], row["perfect_information_low"]) == ("upper bound", 0)


def test_a_mean_value_design_that_misses_a_limit_makes_the_value_infinite(monkeypatch):
    use_brute_force(monkeypatch)
    settings = {
        "design": {"capacity_levels": [10, 30]},
        "costs": {"capacity": 1, "direct_link": 1000},
        "risk": {"hold_limit": 1, "min_hold_reliability": 1},
        "weights": {"cost": 1},
    }
    demand = np.array([[[0, parcels], [0, 0]] for parcels in (2, 16)])
    given = {"nodes": ["A", "B"], "distances": [[0, 1], [1, 0]], "candidate_hubs": ["A"]}
    row = measured(bmtd.make_problem(**given, scenarios={"demand": demand}, settings=settings))
    assert row["stochastic_solution_is"] == "infinite" and "min_hold_reliability" in row["note"]
    assert row["perfect_information_is"] == "exact" and row["perfect_information"] > 0


@pytest.mark.parametrize(("unproven", "kind"), [(3, "lower bound"), (1, "estimate")])
def test_an_unproven_solve_gives_no_exact_value(monkeypatch, unproven, kind):
    def optimise(problem, request):
        best = bmtd.evaluate(problem, all_designs(problem, TOPOLOGY).design(0))
        outcome = bmtd.Outcome(TOPOLOGY, "optimal", best, best.score, 0.0)
        cut_short = replace(outcome, status="feasible", bound=best.score - 0.01)
        return {TOPOLOGY: cut_short if len(problem.scenarios) == unproven else outcome}

    use_solver(monkeypatch, optimise)
    row = measured(three_scenarios(1, weights={"cost": 0.6, "cvar": 0.0}))
    assert (row["stochastic_solution_is"], row["perfect_information_is"]) == (kind, "upper bound")
    width = row.get("stochastic_solution_high", math.inf) - row["stochastic_solution"]
    assert width == (pytest.approx(0.01) if unproven == 3 else math.inf)


@pytest.mark.slow
def test_the_value_of_the_stochastic_solution_in_the_papers_case(shared, monkeypatch):
    monkeypatch.setattr(
        "bmtd.decision.engine.Engine.share", lambda _, jobs: len(jobs) > 1 or jobs[0](math.inf)
    )
    row = measured(bmtd.load(shared / "reference/cab12/paper.toml"))
    assert (row["stochastic_solution"], row["stochastic_solution_is"]) == (
        pytest.approx(0.0755, abs=5e-5),
        "exact",
    )
    assert row["perfect_information_is"] is None  # no scenario was solved alone
