import math

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd.core.settings import PAPER_WEIGHTS, Weights
from bmtd.decision.sensitivity.preferences import WEIGHTS, preferences
from bmtd.decision.sensitivity.search import mixed_bound
from bmtd.io.formats.designs import read_design
from tests.brute import all_designs, best_score
from tests.decision.oracle import use_brute_force
from tests.tiny import UNCONSTRAINED, tiny_problem


def assert_exact(found, problem):
    assert found.proven
    for row in found.topologies.itertuples():
        truth = best_score(problem.changed(weights=found.preferences.weights[row.profile]), row.topology)
        assert (math.inf if row.status == "infeasible" else row.score) == pytest.approx(truth, abs=2e-5)


def test_the_papers_table_20(shared):
    table = bmtd.sensitivity(bmtd.load(shared / "reference/cab12/paper.toml"), method="enumeration").table[:5]
    assert list(table["topology"]) == ["FC", "DSAHS", "DSAHS", "DSAHS", "DSAHS"]
    assert list(table["score"].round(3)) == [0.198, 0.198, 0.191, 0.201, 0.164]
    assert list((table["expected_cost"] / 1e6).round(3)) == [1.184, 1.268, 1.331, 1.331, 1.331]
    assert list(table["cvar_arrival"].round(3)) == [61.909, 55.417, 49.397, 49.397, 49.397]
    assert list(table["hold_reliability"].round(3)) == [1, 0.992, 0.85, 0.85, 0.85]
    assert not table["proven"].any()


@pytest.mark.parametrize("seed", [1, 6, 22])
def test_a_grid_is_exact_and_its_shared_bounds_are_valid(monkeypatch, seed):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed, **UNCONSTRAINED)
    assert_exact(bmtd.sensitivity(problem, grid=4, vary=("cost", "cvar", "late")), problem)


@pytest.mark.slow
def test_the_tuned_solver_is_exact_under_each_profile():
    problem = tiny_problem(1)
    assert_exact(bmtd.sensitivity(problem, topologies=["FC", "MAHS", "DSAHS"], workers=2), problem)


def test_a_profile_between_two_with_one_design_needs_no_solve(monkeypatch):
    requests = use_brute_force(monkeypatch)
    profiles = {
        "a": {"cost": 1, "cvar": 1e-4},
        "b": {"cost": 1, "cvar": 2e-4},
        "c": {"cost": 1, "cvar": 3e-4},
    }
    problem = tiny_problem(1, **UNCONSTRAINED, weights=Weights(**profiles["a"]))
    found = bmtd.sensitivity(problem, profiles=profiles, workers=1)
    assert (len(requests), len(found.labelled), found.proven) == (2, 1, True)


def test_no_bound_comes_from_weights_that_cannot_be_mixed():
    solved, bounds = np.array([[1.0, 1.0], [1.0, 3.0]]), np.array([2.0, 6.0])
    assert mixed_bound(solved, bounds, np.array([2.0, 4.0])) == pytest.approx(8.0)
    assert mixed_bound(solved, bounds, np.array([1.0, 0.5])) == -math.inf


def test_switches_and_regret(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    problem = tiny_problem(1, **UNCONSTRAINED, weights=Weights(cost=0.5, cvar=0.5))
    poor = all_designs(problem, "SAHS").design(-1)
    found = bmtd.sensitivity(problem, grid=9, keep=poor)

    assert (
        len(found.switches)
        == (found.table["design"][1:].values != found.table["design"][:-1].values).sum()
        > 0
    )
    for row in found.switches.to_dict("records"):
        tied = problem.changed(weights={key: row[f"{key}_weight"] for key in WEIGHTS})
        old, new = (
            bmtd.evaluate(tied, found.labelled[row[end]]).score for end in ("from_design", "to_design")
        )
        assert old == pytest.approx(new)
    for row in found.regret.itertuples():
        weighted = problem.changed(weights=found.preferences.weights[row.profile])
        lowest = min(best_score(weighted, topology) for topology in ("FC", "DMAHS"))
        own = bmtd.evaluate(weighted, found.labelled[row.design]).score
        assert row.regret == pytest.approx(own - lowest, abs=2e-5)
    assert found.designs.set_index("design")["max_regret"].idxmax() == "kept"

    found.save(tmp_path)
    saved = bmtd.load_sensitivity(tmp_path)
    assert saved.summary() == found.summary()
    pd.testing.assert_frame_equal(saved.tables["regret"], found.regret)
    assert read_design(tmp_path / "sensitivity/kept.json", problem.network).key == poor.key


def test_nothing_feasible_is_said_and_saved(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    found = bmtd.sensitivity(tiny_problem(1, **UNCONSTRAINED).changed(risk={"max_cvar": 0.01}))
    found.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "sensitivity.csv")["status"]) == {"infeasible"}
    assert "No design meets max_cvar" in found.summary()


def test_a_grid_keeps_the_sum_and_the_other_weights():
    found = preferences(PAPER_WEIGHTS, None, 3, ("cost", "cvar"))
    assert list(found.weights) == ["cost=0.6 cvar=0.2", "cost=0.4 cvar=0.4", "cost=0.2 cvar=0.6", "instance"]
    assert {weights.late for weights in found.weights.values()} == {0.08}
    assert len(found.neighbours) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"profiles": {"a": {"cots": 1}}}, 'Did you mean "cost"'),
        ({"profiles": {"a": {"cost": -1}}}, "none negative"),
        ({"profiles": {"a": {"cost": 0}}}, "one above 0"),
        ({"profiles": {}}, "at least one"),
        ({"profiles": {"instance": {"late": 1}}}, "name is kept"),
        ({"grid": 1}, "at least 2"),
        ({"grid": 10**9}, "limit"),
        ({"grid": 3, "vary": ("cost", "cost")}, "two different"),
    ],
)
def test_bad_preferences_are_refused(options, message):
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.sensitivity(tiny_problem(0), **options)
