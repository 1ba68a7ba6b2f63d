"""`bmtd compare`."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import bmtd
from tests.plans import NAMES, two_towns

RELEASED = Path(__file__).parents[1] / "released" / "format1"


@pytest.fixture
def solved(tmp_path):
    def solve(name, problem, **options):
        bmtd.solve(problem, method="enumeration", **options).save(tmp_path / name)

    solve("plan", two_towns())
    return solve


def table(name):
    return pd.read_csv(f"both/compare_{name}.csv", dtype=str, keep_default_na=False).to_numpy().tolist()


def test_a_what_if_stands_beside_the_plan(run, solved):
    solved("<no hub>", two_towns(design={"min_hubs": 0}, require={"closed_hubs": NAMES[3:]}))
    printed = run("compare", "plan", "<no hub>", "--out", "both").stdout
    assert "<no hub> costs 69.00 EUR a day (17,250 EUR a year, 23.7%) more than plan" in printed
    assert "It adds 2 lanes and drops 3." in printed
    assert "Note:" not in printed and "Score" not in printed
    assert table("settings") == [["design.min_hubs", "1", "0"], ["require.closed_hubs", "", "'@Hub"]]
    figures = {name: values for name, _, *values in table("figures")}
    for name, expected in {
        "Cost a day": (291, 360),
        "Cost a year": (72750, 90000),
        "Against the first run": (0, 69),
        "Against today": (-69, 0),
        "On time": (0.5, 0.5),
        "Vehicles": (3, 2),
        "Cost: spot hire": (36, 0),
    }.items():
        assert tuple(map(float, figures[name])) == pytest.approx(expected)
    assert table("hubs") == [["'@Hub", "open", ""]]
    assert len(table("depots")) == 4
    assert ["direct", "'=A1", "'-Cork", "", "1"] in table("lanes") and len(table("lanes")) == 5
    page = Path("both/compare.html").read_text(encoding="utf-8")
    assert "&lt;no hub&gt;" in page and "<no hub>" not in page


def other_days(problem):
    return replace(
        problem, scenarios=replace(problem.scenarios, demand=problem.scenarios.demand + problem.served)
    )


def longer_roads(problem):
    return replace(problem, network=replace(problem.network, distances=2 * problem.network.distances))


@pytest.mark.parametrize(
    ("other", "caution"),
    [
        (lambda: other_days(two_towns()), "were solved on different scenarios"),
        (lambda: longer_roads(two_towns()), "have the same settings and scenarios, but other tables"),
        (lambda: two_towns().changed(scale={"cost": (0, 2)}), "have different scales for cost"),
        (lambda: two_towns().changed(weights={"cvar": 1}), "have different weights"),
        (lambda: two_towns().changed(risk={"promise": 9}), "have different promises"),
        (lambda: two_towns(units={"currency": "GBP"}), "have different currencies (EUR and GBP)"),
    ],
)
def test_what_makes_figures_incomparable_is_said(other, caution, run, solved):
    solved("other", other())
    (note,) = (line for line in run("compare", "plan", "other").stdout.splitlines() if "Note:" in line)
    assert note.startswith(f"Note: plan and other {caution}")


def test_a_folder_of_the_release_opens(run, solved):
    problem = bmtd.load(RELEASED / "instance", overrides={"costs.hub": 1000}, scenarios=6, seed=3)
    solved("dearer", problem)
    printed = run("compare", RELEASED / "solve", "dearer", "--out", "both").stdout
    assert "solve costs 4,074.57" in printed and "different scenarios" in printed
    settings = {name: values for name, *values in table("settings")}
    assert settings["costs.hub"] == ["900.0", "1000.0"]
    assert not {"costs.opening", "network.candidate_hubs"} & settings.keys()  # which it did not record
    assert table("hubs")[0][:2] == ["Midvale", "250.0"]


def test_runs_without_a_design_and_with_the_same_name(run, solved):
    solved("strict/plan", two_towns(risk={"promise": 1, "min_on_time_share": 1}))
    printed = run("compare", "strict/plan", "plan").stdout
    assert "strict/plan/ has no design (no design found).\nplan/ costs 291.00 EUR a day" in printed


def test_all_bad_folders_are_named_and_nothing_is_written(run, solved):
    Path("empty").mkdir()
    record = json.loads(Path("plan/result.json").read_text(encoding="utf-8"))
    record["topologies"][record["selected"]]["metrics"]["expected_cost"] = "dear"
    Path(shutil.copytree("plan", "damaged"), "result.json").write_text(json.dumps(record), encoding="utf-8")
    said = run("compare", "plan", "./plan", "empty", "absent", "damaged", "--out", "both", status=2).stderr
    for fault in ("plan: is given twice", "empty: has no result.json", "absent", "result.json: is damaged"):
        assert fault in said
    assert not Path("both").exists()
    assert "at least two" in run("compare", "plan", status=2).stderr


def test_a_comparison_in_a_runs_own_folder_leaves_its_result(run, solved):
    solved("direct", two_towns(), topologies="FC")
    before = {path: path.read_bytes() for path in Path("plan").rglob("*.*")}
    for _ in range(2):
        run("compare", "plan", "direct/result.json", "--out", "plan")
    assert {path: path.read_bytes() for path in before} == before
