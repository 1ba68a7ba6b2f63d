"""What the release stored opens whole. README.md says how the files were made."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmtd

STORED = Path(__file__).with_name("format1")


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def assert_holds(found, expected):
    """All that was stored is there with its value. Later versions may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for ours, theirs in zip(found, expected, strict=True):
            assert_holds(ours, theirs)
    elif expected is None:
        assert pd.isna(found)
    else:
        assert found == (pytest.approx(expected, rel=1e-9) if isinstance(expected, float) else expected)


def evaluated(problem, path):
    return bmtd.evaluate(problem, bmtd.read_design(STORED / path, problem.network))


@pytest.fixture(scope="module")
def problem():
    return bmtd.load(STORED / "instance", overrides={"scenarios.folder": str(STORED / "scenarios")})


def test_the_instance_means_the_same(problem):
    assert_holds(problem.settings.model_dump(mode="json"), stored("solve/result.json")["settings"])
    assert problem.network.nodes == ("Norwick Fell", "Westby", "Midvale", "Eastmere", "Sudmarsh")
    assert problem.network.candidate_hubs == ("Midvale", "Eastmere")


def test_the_history_is_read_to_its_last_row():
    observed = bmtd.check(STORED / "instance", holdout=0).data.set_index("quantity")
    for quantity, file, column in (
        ("demand per pair", "demand", "parcels"),
        ("travel per arc", "travel", "hours"),
        ("hub reliability", "hubs", "reliability"),
        ("cost", "cost", "multiplier"),
    ):
        values = pd.read_csv(STORED / f"instance/history/{file}.csv")[column]
        assert observed.loc[quantity, ["observed", "mean"]].tolist() == pytest.approx(
            [len(values), values.mean()]
        )


def test_the_scenarios_keep_every_number(problem):
    scenarios = bmtd.read_scenarios(STORED / "scenarios", problem.network, problem.settings)
    index = {node: i for i, node in enumerate(problem.network.nodes)}
    assert len(scenarios) == 6
    for file, array in {
        "demand": scenarios.demand,
        "travel": scenarios.travel,
        "hubs": scenarios.reliability,
        "cost": scenarios.cost,
    }.items():
        table = pd.read_csv(STORED / f"scenarios/{file}.csv")
        places = (table["scenario"] - 1, *(table[axis].map(index) for axis in table.columns[1:-1]))
        np.testing.assert_allclose(array[places], table.iloc[:, -1], rtol=1e-14)


def test_the_design_keeps_every_hub_and_route(problem):
    design, written = bmtd.read_design(STORED / "design.json", problem.network), stored("design.json")
    assert (design.topology, design.hubs) == (written["topology"], written["hubs"])
    assert design.routes == {(r["origin"], r["destination"]): tuple(r["via"]) for r in written["routes"]}


def test_the_result_opens_and_its_designs_score_the_same(problem):
    saved, record = bmtd.load_result(STORED / "solve"), stored("solve/result.json")
    assert_holds(saved.record, record)
    assert (saved.selected, saved.proven, saved.summary()) == ("SAHS", True, record["summary"])
    assert saved.table["score"].tolist() == [each["score"] for each in record["topologies"].values()]
    assert_holds(saved.probability.to_dict("records"), record["probability"])
    assert_holds(saved.alternatives.to_dict("records"), record["alternatives"])
    designs = saved.designs(problem)
    for topology, outcome in record["topologies"].items():
        found = bmtd.evaluate(problem, designs[topology])
        figures = {"score": found.score, "parts": found.parts, "metrics": vars(found.metrics)}
        assert_holds(figures, {key: outcome[key] for key in figures})
    for row in record["alternatives"]:
        assert_holds(evaluated(problem, f"solve/designs/alternative-{row['rank']}.json").score, row["score"])


def test_a_solve_starts_from_the_result(problem):
    result = bmtd.solve(problem, topologies="DSAHS", method="enumeration", starts=STORED / "solve")
    outcome = stored("solve/result.json")["topologies"]["DSAHS"]
    assert result.score == pytest.approx(outcome["score"])
    assert result.score < outcome["enumeration_score"]


@pytest.mark.parametrize("name", ["frontier", "sensitivity"])
def test_a_series_keeps_its_record_and_tables(name):
    saved, record = getattr(bmtd, f"load_{name}")(STORED / name), stored(f"{name}/{name}.json")
    assert_holds(saved.record, record)
    assert_holds({key: table.to_dict("list") for key, table in saved.tables.items()}, record["tables"])
    assert saved.summary() == record["summary"]


@pytest.mark.parametrize(
    ("name", "table", "column"), [("frontier", "points", "design"), ("sensitivity", "designs", "file")]
)
def test_the_designs_of_a_series_have_their_figures(problem, name, table, column):
    rows = getattr(bmtd, f"load_{name}")(STORED / name).tables[table].to_dict("records")
    assert len(rows) == len(list((STORED / name / name).iterdir()))
    for row in rows:
        metrics = vars(evaluated(problem, f"{name}/{row[column]}").metrics)
        assert_holds(metrics, {key: row[key] for key in ("expected_cost", "cvar_arrival")})


def test_the_validation_keeps_every_field():
    saved, record = bmtd.load_validation(STORED / "validation"), stored("validation/validation.json")
    found = {k: v.to_dict("records") if isinstance(v, pd.DataFrame) else v for k, v in asdict(saved).items()}
    assert_holds(found, {key: value for key, value in record.items() if key not in ("format", "files")})


@pytest.mark.filterwarnings("error:Left out of the report")
@pytest.mark.parametrize(
    ("name", "figure"),
    [("solve", "network"), ("frontier", "frontier"), ("sensitivity", "regret"), ("validation", "validation")],
)
def test_each_folder_gets_its_report(tmp_path, name, figure):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    assert "<svg" in bmtd.write_report(folder).read_text(encoding="utf-8")
    assert getattr(bmtd.plot, figure)(folder).has_data()
