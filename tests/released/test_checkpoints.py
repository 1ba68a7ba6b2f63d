"""The checkpoints of release 2680c7b resume. Between them, their open nodes hold every kind of decision."""

import json
import shutil
from pathlib import Path

import pytest

import bmtd

STORED = Path(__file__).with_name("2680c7b")
CASES = json.loads((STORED / "checkpoints/cases.json").read_text(encoding="utf-8"))

pytestmark = pytest.mark.filterwarnings("error:.*(damaged|afresh)")


def resumed(name, folder, **options):
    case = CASES[name]
    shutil.copy(STORED / f"checkpoints/{name}.checkpoint", folder / "solve.checkpoint")
    problem = bmtd.load(STORED / case["instance"], overrides=case["overrides"])
    result = bmtd.solve(problem, topologies=case["topology"], resume=folder, workers=1, **options)
    return result.outcomes[case["topology"]]


@pytest.mark.parametrize("name", CASES)
def test_the_design_and_the_bound_are_taken_over(name, tmp_path):
    outcome, case = resumed(name, tmp_path, method="enumeration"), CASES[name]
    assert (outcome.score, outcome.bound) == pytest.approx((case["score"], case["bound"]), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_search_goes_on_to_the_optimum(name, tmp_path):
    outcome, case = resumed(name, tmp_path), CASES[name]
    assert case["bound"] < case["optimum"] < case["score"]
    assert (outcome.status, outcome.score) == ("optimal", pytest.approx(case["optimum"], rel=1e-6))


def test_a_finished_solve_stays_proven_without_a_search(tmp_path):
    folder = shutil.copytree(STORED / "solve", tmp_path / "solve")
    problem = bmtd.load(STORED / "instance", overrides={"scenarios.folder": "../scenarios"})
    result = bmtd.solve(problem, topologies="SAHS", method="enumeration", resume=folder)
    assert result.proven
    assert result.score == pytest.approx(bmtd.load_result(folder).record["topologies"]["SAHS"]["score"])


@pytest.mark.parametrize(
    ("name", "table", "options"),
    [("frontier", "points", {"points": 3}), ("sensitivity", "choices", {"grid": 2})],
)
def test_a_finished_series_stays_proven_without_a_search(tmp_path, name, table, options):
    folder, problem = (
        shutil.copytree(STORED / name, tmp_path / name),
        bmtd.load(STORED / "instance/risk.toml"),
    )
    found = getattr(bmtd, name)(problem, topologies="SAHS", method="enumeration", resume=folder, **options)
    before = getattr(bmtd, f"load_{name}")(folder).tables[table]
    assert found.proven
    assert found.table["expected_cost"].tolist() == pytest.approx(before["expected_cost"].tolist())
