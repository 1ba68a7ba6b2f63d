"""What each release stored opens whole. README.md says how the files were made."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bmtd

HERE = Path(__file__).parent


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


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
    return bmtd.evaluate(problem, bmtd.read_design(path, problem.network))


@pytest.fixture(scope="module", params=["format1", "2680c7b"])
def release(request):
    return HERE / request.param


@pytest.fixture(scope="module")
def problem(release):
    return bmtd.load(release / "instance", overrides={"scenarios.folder": str(release / "scenarios")})


def test_the_instance_means_the_same(release, problem):
    assert_holds(problem.settings.model_dump(mode="json"), stored(release / "solve/result.json")["settings"])
    assert problem.network.nodes == ("Norwick Fell", "Westby", "Midvale", "Eastmere", "Sudmarsh")
    hubs = stored(release / "solve/result.json").get("candidate_hubs", ["Midvale", "Eastmere"])
    assert list(problem.network.candidate_hubs) == hubs


def test_the_history_is_read_to_its_last_row():
    release = HERE / "format1"
    observed = bmtd.check(release / "instance", holdout=0).data.set_index("quantity")
    for quantity, file, column in (
        ("demand per pair", "demand", "parcels"),
        ("travel per arc", "travel", "hours"),
        ("hub reliability", "hubs", "reliability"),
        ("cost", "cost", "multiplier"),
    ):
        values = pd.read_csv(release / f"instance/history/{file}.csv")[column]
        assert observed.loc[quantity, ["observed", "mean"]].tolist() == pytest.approx(
            [len(values), values.mean()]
        )


def test_the_scenarios_keep_every_number(release, problem):
    scenarios = bmtd.read_scenarios(release / "scenarios", problem.network, problem.settings)
    index = {node: i for i, node in enumerate(problem.network.nodes)}
    assert len(scenarios) == stored(release / "solve/result.json")["scenarios"]
    for file, array in {
        "demand": scenarios.demand,
        "travel": scenarios.travel,
        "hubs": scenarios.reliability,
        "cost": scenarios.cost,
    }.items():
        table = pd.read_csv(release / f"scenarios/{file}.csv")
        places = (table["scenario"] - 1, *(table[axis].map(index) for axis in table.columns[1:-1]))
        np.testing.assert_allclose(array[places], table.iloc[:, -1], rtol=1e-14)


def test_the_design_keeps_every_hub_and_route(release, problem):
    design, written = (
        bmtd.read_design(release / "design.json", problem.network),
        stored(release / "design.json"),
    )
    assert (design.topology, design.hubs) == (written["topology"], written["hubs"])
    assert design.routes == {(r["origin"], r["destination"]): tuple(r["via"]) for r in written["routes"]}
    lanes = {(v["kind"], v["origin"], v["destination"]): v["count"] for v in written.get("vehicles", ())}
    assert (design.vehicles or {}) == lanes


def test_the_result_opens_and_its_designs_score_the_same(release, problem):
    saved, record = bmtd.load_result(release / "solve"), stored(release / "solve/result.json")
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
        assert_holds(
            evaluated(problem, release / f"solve/designs/alternative-{row['rank']}.json").score, row["score"]
        )


def test_a_solve_starts_from_the_result(release, problem):
    topology = "DSAHS" if release.name == "format1" else "SAHS"
    result = bmtd.solve(problem, topologies=topology, method="enumeration", starts=release / "solve")
    outcome = stored(release / "solve/result.json")["topologies"][topology]
    assert result.score == pytest.approx(outcome["score"])
    assert result.score < outcome["enumeration_score"]


@pytest.mark.parametrize("name", ["frontier", "sensitivity"])
def test_a_series_keeps_its_record_and_tables(release, name):
    saved, record = getattr(bmtd, f"load_{name}")(release / name), stored(release / f"{name}/{name}.json")
    assert_holds(saved.record, record)
    assert_holds({key: table.to_dict("list") for key, table in saved.tables.items()}, record["tables"])
    assert saved.summary() == record["summary"]


@pytest.mark.parametrize(
    ("name", "table", "column"), [("frontier", "points", "design"), ("sensitivity", "designs", "file")]
)
def test_the_designs_of_a_series_have_their_figures(release, problem, name, table, column):
    if release.name == "2680c7b":
        problem = bmtd.load(release / "instance/risk.toml")
    rows = getattr(bmtd, f"load_{name}")(release / name).tables[table].to_dict("records")
    assert len(rows) == len(list((release / name / name).iterdir()))
    for row in rows:
        metrics = vars(evaluated(problem, release / f"{name}/{row[column]}").metrics)
        assert_holds(metrics, {key: row[key] for key in ("expected_cost", "cvar_arrival")})


def test_the_validation_keeps_every_field(release):
    saved, record = (
        bmtd.load_validation(release / "validation"),
        stored(release / "validation/validation.json"),
    )
    found = {k: v.to_dict("records") if isinstance(v, pd.DataFrame) else v for k, v in asdict(saved).items()}
    assert_holds(found, {key: value for key, value in record.items() if key not in ("format", "files")})


@pytest.mark.filterwarnings("error:Left out of the report")
@pytest.mark.parametrize(
    ("name", "figure"),
    [("solve", "network"), ("frontier", "frontier"), ("sensitivity", "regret"), ("validation", "validation")],
)
def test_each_folder_gets_its_report(release, tmp_path, name, figure):
    folder = shutil.copytree(release / name, tmp_path / name)
    assert "<svg" in bmtd.write_report(folder).read_text(encoding="utf-8")
    assert getattr(bmtd.plot, figure)(folder).has_data()


def test_a_solve_still_writes_every_file_key_and_column(release, problem, tmp_path):
    record = stored(release / "solve/result.json")
    options = {"topologies": list(record["topologies"]), "method": "enumeration"}
    bmtd.solve(problem, starts=release / "solve", **options).save(tmp_path)
    now = stored(tmp_path / "result.json")
    assert record.keys() <= now.keys()
    assert record["topologies"]["SAHS"].keys() <= now["topologies"]["SAHS"].keys()
    assert_holds(
        now, {key: record[key] for key in ("input_hash", "scenario_hash", "today") if record.get(key)}
    )
    for path in (release / "solve").glob("*.csv"):
        assert set(pd.read_csv(path)) <= set(pd.read_csv(tmp_path / path.name)), path.name


def test_the_model_keeps_its_components():
    problem = bmtd.load(
        HERE / "2680c7b/instance", overrides={"scenarios.folder": "../scenarios"}, scenarios=2
    )
    risk = {"service_target": 10, "hold_limit": 3, "min_hold_reliability": 0.5}
    weights = dict.fromkeys(("cost", "cvar", "late", "hold"), 0.25)
    model = bmtd.build_model(problem.changed(risk=risk, weights=weights), "DSAHS", tangents=2)
    ends, hub = ("Norwick Fell", "Sudmarsh"), "Midvale"
    indices = {
        **dict.fromkeys(("expected_cost", "emission", "score", "cvar", "value_at_risk", "late_share")),
        **dict.fromkeys(("latest_arrival", "excess", "late", "any_over"), 1),
        **dict.fromkeys(("hub_load", "utilisation", "hold", "over"), (1, hub)),
        "open": hub,
        "level": (hub, 150),
        "direct": ends,
        "route": (*ends, hub, "Westby"),
        "spoke": ("Sudmarsh", hub),
        "hub_link": (hub, "Westby"),
        "through": (*ends, hub),
        "wait": (1, *ends, hub),
        "past_promise": (1, *ends),
        "vehicles": ("direct", *ends),
        "spot": (1, "collection", "Westby", hub),
    }
    assert [name for name, index in indices.items() if index not in getattr(model, name)] == []
    assert [len(each) for each in (model.nodes, model.hubs, model.pairs, model.scenarios)] == [5, 3, 20, 2]
