import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import bmtd
from bmtd.decision.result_files import UnfinishedDesigns
from bmtd.io.formats.designs import read_design
from bmtd.io.output.results import input_hash
from tests.decision.oracle import use_brute_force
from tests.folders import content
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.fixture
def problem(monkeypatch):
    use_brute_force(monkeypatch)
    problem = tiny_problem(1, **UNCONSTRAINED)
    places = np.arange(2.0 * problem.network.size).reshape(-1, 2)
    return replace(problem, network=replace(problem.network, coordinates=places), seed=7)


def strict_json(path):
    return json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_record_and_its_files(problem, tmp_path):
    result = bmtd.solve(problem)
    result.save(tmp_path)
    record = strict_json(tmp_path / "result.json")
    assert (record["format"], record["selected"], record["proven"]) == (1, result.selected, True)
    assert (record["seed"], record["scale"]["cost"]) == (7, [400, 1400])
    assert {"bmtd", "highspy", "pyomo"} <= record["versions"].keys()
    assert type(problem.settings).model_validate(record["settings"]) == problem.settings
    assert names(tmp_path) == {"result.json", *record["files"]}
    saved = bmtd.load_result(tmp_path)
    for topology, design in saved.designs(problem).items():
        entry, found = record["topologies"][topology], bmtd.evaluate(problem, design)
        assert (entry["status"], entry["gap"], entry["score"]) == ("optimal", 0, pytest.approx(found.score))
        assert entry["metrics"] == pytest.approx(vars(found.metrics))
        assert strict_json(tmp_path / f"designs/{topology}.json") == entry["design"]
    assert read_design(tmp_path / "design.json", problem.network).key == result.design.key
    assert (saved.selected, saved.proven, saved.summary()) == (result.selected, True, result.summary())
    assert list(saved.table["score"]) == list(result.table["score"])
    assert saved.probability["probability"].sum() == pytest.approx(1)
    assert len(saved.alternatives) == len(result.near_optimal)
    assert len(pd.read_csv(tmp_path / "selected_routes.csv")) == problem.served.sum()


def test_geojson_has_every_node_and_link(problem, tmp_path):
    result = bmtd.solve(problem, topologies="MAHS")
    result.save(tmp_path)
    features, design = strict_json(tmp_path / "design.geojson")["features"], result.design
    kinds = [feature["properties"]["kind"] for feature in features]
    assert kinds.count("hub") == len(design.hubs) == problem.network.size - kinds.count("node")
    assert kinds.count("spoke") == design.spokes.sum() - design.spokes.trace()
    last = features[-1]
    ends = [problem.network.index(last["properties"][end]) for end in ("origin", "destination")]
    assert last["geometry"]["coordinates"] == problem.network.coordinates[ends].tolist()


def test_a_new_result_removes_our_stale_files_and_no_others(problem, tmp_path):
    bmtd.solve(problem).save(tmp_path)
    for name in ("notes.txt", "designs/mine.json"):
        (tmp_path / name).write_text("mine", encoding="utf-8")
    bmtd.solve(problem.changed(risk={"max_cost": 1.0})).save(tmp_path)
    record = strict_json(tmp_path / "result.json")
    assert (record["selected"], record["proven"], record["diagnosis"]["causes"]) == (
        None,
        False,
        ["max_cost"],
    )
    assert record["topologies"]["SAHS"]["design"] is None
    assert names(tmp_path) == {"result.json", "notes.txt", "designs/mine.json", *record["files"]}
    assert "design.json" not in names(tmp_path)


def test_a_record_cannot_have_files_outside_its_folder_removed(problem, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "keep.csv").write_text("mine", encoding="utf-8")
    listed = {"format": 1, "files": ["../keep.csv", str(tmp_path / "keep.csv"), 3]}
    (tmp_path / "out/result.json").write_text(json.dumps(listed), encoding="utf-8")
    bmtd.solve(problem).save(tmp_path / "out")
    assert (tmp_path / "keep.csv").exists()


def test_a_later_run_starts_from_checkpoints_or_from_a_result(problem, tmp_path):
    result = bmtd.solve(problem, topologies="DMAHS")
    assert result.score < result.enumeration_winner.score
    UnfinishedDesigns(tmp_path, problem)(result.outcomes)
    assert names(tmp_path) == {"design.json", "unfinished/DMAHS.json"}
    assert bmtd.solve(problem, method="enumeration", starts=tmp_path).outcomes["DMAHS"].score == result.score
    result.save(tmp_path)
    assert not (tmp_path / "unfinished").exists()
    assert bmtd.solve(problem, method="enumeration", starts=tmp_path).outcomes["DMAHS"].score == result.score
    UnfinishedDesigns(tmp_path, problem)(bmtd.solve(problem, topologies="SAHS").outcomes)
    assert read_design(tmp_path / "design.json", problem.network).key == result.design.key


def test_the_hash_follows_data_and_settings_but_not_the_name(problem):
    others = [problem.changed(costs={"hub": 1.5}), problem.on(problem.scenarios.mean()), problem]
    assert len({input_hash(each) for each in others}) == 3
    assert input_hash(replace(problem, name="other")) == input_hash(problem)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 2}', "Upgrade"), ("[]", "JSON object"), ('{"format": 1}', "missing"), ("{", "not valid")],
)
def test_a_bad_record_is_refused(tmp_path, text, message):
    (tmp_path / "result.json").write_text(text, encoding="utf-8")
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.load_result(tmp_path)


def test_a_checkpoint_never_overwrites_a_better_design(problem, tmp_path):
    UnfinishedDesigns(tmp_path, problem)(bmtd.solve(problem, topologies="DMAHS").outcomes)
    before = content(tmp_path)
    worse = bmtd.solve(problem, topologies="DMAHS", method="enumeration")
    UnfinishedDesigns(tmp_path, problem)(worse.outcomes)
    assert content(tmp_path) == before
    worse.save(tmp_path)
    assert content(tmp_path)["unfinished/DMAHS.json"] == before["unfinished/DMAHS.json"]


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    problem = bmtd.load("starter", scenarios=3)
    nodes = tuple(f"<b>{name}&" for name in problem.network.nodes)
    hubs = tuple(nodes[hub] for hub in problem.network.candidates)
    network = replace(problem.network, nodes=nodes, candidate_hubs=hubs)
    result = bmtd.solve(replace(problem, network=network, name="<i>"), method="enumeration")
    page = result._repr_html_()
    assert page.count("<tr") == 8 and f"{result.score:.6g}" in page and page.count("&lt;b&gt;") > 6
    assert page.count("<b>") == 1 and "<i>" not in page
    assert len(repr(result)) < 100 and result.solver is None


def test_an_extra_score_is_said_and_saved(tmp_path):
    def constraints(model):
        model.extra_score = pyo.Expression(expr=1e-5 * model.expected_cost)

    result = bmtd.solve(bmtd.load("starter", scenarios=3), method="enumeration", constraints=constraints)
    result.save(tmp_path)
    saved, extra = bmtd.load_result(tmp_path), 1e-5 * result.metrics.expected_cost
    assert saved.record["topologies"][saved.selected]["parts"]["extra"] == pytest.approx(extra)
    assert f"{extra:.6f} is your extra_score" in saved.summary()


@pytest.mark.parametrize("question", [bmtd.solve, bmtd.frontier, bmtd.sensitivity])
def test_there_is_no_result_without_parcels(question):
    problem = tiny_problem(4, **UNCONSTRAINED)
    empty = problem.on(replace(problem.scenarios, demand=0 * problem.scenarios.demand))
    with pytest.raises(bmtd.InputError, match="No scenario has a parcel"):
        question(empty, method="enumeration")
