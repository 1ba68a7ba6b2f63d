import json
import threading

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.solver.search.statistics import Statistics
from bmtd.studies import figures, process, questions
from bmtd.studies.case import Case, as_table, by_case
from bmtd.studies.latex import tabular
from bmtd.studies.measure import measure
from tests.decision.oracle import use_solver

SMALL = {"topologies": ["FC", "DSAHS"], "workers": 1}


@pytest.fixture
def starter(tmp_path):
    return bmtd.init_instance(tmp_path / "starter")


@pytest.fixture(autouse=True)
def no_warm_up(monkeypatch):
    monkeypatch.setattr(questions, "warm_up", lambda stop: None)


@pytest.mark.slow
def test_a_study_continues_and_refuses_to_mix(starter, tmp_path):
    stop, lines = threading.Event(), []

    def stop_at_the_second(line):
        if line.startswith("Case 2"):
            stop.set()

    asked = {"out": tmp_path, "scenarios": [6], "solvers": ["highs"], "fresh": 200, **SMALL}
    asked["methods"] = ["auto", "extensive"]
    first = bmtd.study("scenarios", starter, log=stop_at_the_second, stop=stop, **asked)
    assert not first.complete and set(first.table["method"]) == {"tuned"}

    whole = bmtd.study("scenarios", starter, log=lines.append, **asked)
    assert whole.complete and [line[:6] for line in lines if line.startswith("Case")] == ["Case 2"]
    pd.testing.assert_frame_equal(whole.table.iloc[:2], first.table)
    table = pd.read_csv(tmp_path / "study_scenarios.csv")
    assert set(table["status"]) == {"optimal"} and (table["peak_mb"] > 50).all()
    scores = table.pivot_table(index="topology", columns="method", values="score")
    assert scores["tuned"].tolist() == pytest.approx(scores["extensive-highs"].tolist(), abs=1e-3)
    assert whole.overview["proven"].tolist() == [True, True]
    assert (tmp_path / "study_scenarios.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "study_scenarios.pdf").read_bytes().startswith(b"%PDF")
    assert (table["cpu_seconds"] > 0).all() and table["versions"].str.contains("highspy 1").all()
    assert table["routes"].tolist() == [20, 20 * 5] * 2

    direct = table[table["topology"] == "DSAHS"].iloc[0]
    assert direct["gain"] > 0 and direct["fresh_score"] != direct["score"]
    assert direct["fresh_gain"] == pytest.approx(direct["fresh_enumeration_score"] - direct["fresh_score"])
    dots = [line.get_ydata().tolist() for line in figures.gains(table).axes[1].lines[:2]]
    assert dots[0] + dots[1] == table["fresh_gain"].tolist()

    with pytest.raises(bmtd.InputError, match="time_limit = 600"):
        bmtd.study("scenarios", starter, time_limit=5, **asked)
    starter.write_text(starter.read_text("utf-8").replace("hub = 900 ", "hub = 901 "), encoding="utf-8")
    with pytest.raises(bmtd.InputError, match="the inputs of"):
        bmtd.study("scenarios", starter, **asked)


@pytest.mark.slow
def test_a_refused_case_is_a_row_with_its_reason(starter, tmp_path):
    found = bmtd.study("networks", starter, out=tmp_path, methods=["extensive"], solvers=["no-such"], **SMALL)
    assert set(found.table["status"]) == {"refused"} and "no-such" in found.table["note"][0]
    assert not found.overview["proven"].any() and (tmp_path / "study_networks.png").is_file()


def test_a_case_that_takes_too_much_memory_is_ended(starter, monkeypatch):
    monkeypatch.setattr(process, "_MEMORY_SHARE", 0.0)
    rows = process.run_case(Case(str(starter), topologies=("SAHS",)))
    assert [(row["status"], "memory" in row["note"]) for row in rows] == [("failed", True)]


def test_a_case_has_no_gap_while_a_feasible_topology_has_none():
    common = {"instance": "a", "scenarios": 1, "method": "tuned"}
    rows = [(1, "infeasible", None), (1, "optimal", 1e-6), (2, "feasible", None), (2, "optimal", 0.0)]
    cases = by_case(as_table([common | {"seed": s, "status": status, "gap": gap} for s, status, gap in rows]))
    assert cases["proven"].tolist() == [True, False]
    assert cases["gap"].fillna(-1).tolist() == [1e-6, -1]


def test_a_study_tries_failed_cases_again_and_exits_with_status_3(starter, tmp_path, monkeypatch):
    statuses, tried = {5: "optimal", 6: "failed", 7: "refused"}, []

    def run_case(case, stop):
        tried.append(case.scenarios)
        row = {"instance": "a", "scenarios": case.scenarios, "method": case.label, "topology": "FC"}
        figures = {"score": 1.0, "gap": 0.0, "seconds": 1.0, "peak_mb": 1}
        return [row | figures | {"status": statuses[case.scenarios], "note": "No memory."}]

    monkeypatch.setattr(questions, "run_case", run_case)
    command = ["study", "scenarios", str(starter), "--out", str(tmp_path), "--method", "auto"]
    command += [f"--scenarios={count}" for count in statuses]
    first = CliRunner().invoke(app, command, catch_exceptions=False)
    assert first.exit_code == 3 and "B = 6, seed 0, tuned: No memory." in first.stderr
    statuses = dict.fromkeys(statuses, "optimal")
    assert CliRunner().invoke(app, command, catch_exceptions=False).exit_code == 0
    assert tried == [5, 6, 7, 6, 7]
    assert pd.read_csv(tmp_path / "study_scenarios.csv")["status"].tolist() == ["optimal"] * 3


def test_a_case_whose_solve_cannot_go_on_has_failed(starter, tmp_path, monkeypatch):
    use_solver(monkeypatch, lambda problem, request: request.fail("It broke.") or {})
    rows = measure(Case(str(starter), scenarios=5, topologies=("FC", "SAHS")), tmp_path / "solving")
    assert [(row["status"], row["note"]) for row in rows] == [
        ("optimal", "It broke."),
        ("failed", "It broke."),
    ]


@pytest.fixture
def solved(monkeypatch, tmp_path):
    """Cases run in this process, and no search runs. The list collects their problems."""
    problems = []
    use_solver(monkeypatch, lambda problem, request: problems.append(problem) or {})

    def run_case(case, stop):
        asked = {"instance": case.instance, "seed": case.seed, "method": case.label, "peak_mb": 1}
        return [asked | row for row in measure(case, tmp_path / "solving")]

    monkeypatch.setattr(questions, "run_case", run_case)
    monkeypatch.setattr(questions, "_plots", lambda *_: {})
    return problems


@pytest.mark.parametrize("given", [False, True])
def test_the_sizes_are_prefixes_on_one_scale_also_when_more_are_added(starter, tmp_path, solved, given):
    largest, asked = (
        bmtd.load(starter, scenarios=8),
        {"out": tmp_path, "methods": "auto", "topologies": "SAHS"},
    )
    if given:
        bmtd.write_scenarios(largest.posterior.sample(11, 5), largest.network, tmp_path / "given")
        asked["overrides"] = {"scenarios.folder": str(tmp_path / "given")}
        largest = bmtd.load(starter, scenarios=8, overrides=asked["overrides"])
    bmtd.study("scenarios", starter, scenarios=[3, 8], **asked)
    table = bmtd.study("scenarios", starter, scenarios=[3, 8, 5, 11], **asked).table
    assert [len(each.scenarios) for each in solved] == [3, 8, 5, 11]
    np.testing.assert_array_equal(solved[1].scenarios.travel, largest.scenarios.travel)
    for each in solved:
        np.testing.assert_array_equal(
            each.scenarios.travel, solved[-1].scenarios.travel[: len(each.scenarios)]
        )
        assert (each.posterior is None) == given  # which --fresh draws from
        assert each.settings.scale == largest.settings.scale
    assert len(set(solved[-1].scenarios.cost)) == 11
    assert set(table["scale_cost_high"]) == {largest.settings.scale.cost[1]}

    record = json.loads((path := tmp_path / "study_scenarios.json").read_text("utf-8"))
    path.write_text(json.dumps({key: record[key] for key in ("format", "settings", "cases")}), "utf-8")
    with pytest.raises(bmtd.InputError, match="separate samples"):
        bmtd.study("scenarios", starter, scenarios=4, **asked)
    path.write_text(json.dumps(record | {"samples": {str(starter): {"draws": "8"}}}), "utf-8")
    with pytest.raises(bmtd.InputError, match="not a study"):
        bmtd.study("scenarios", starter, scenarios=4, **asked)


def test_a_row_has_the_statistics_of_its_search(starter, tmp_path, monkeypatch):
    searched = bmtd.Outcome(bmtd.Topology.SAHS, "unknown", None, None, 0.0, statistics=Statistics(7, -0.5))
    use_solver(monkeypatch, lambda problem, request: {searched.topology: searched})
    table = as_table(measure(Case(str(starter), scenarios=5, topologies=("SAHS",)), tmp_path / "solving"))
    assert table[["search_nodes", "root_bound", "pairs", "routes"]].values.tolist() == [[7, -0.5, 20, 80]]


def test_the_plot_has_the_range_over_the_seeds():
    common = {
        "instance": "a",
        "scenarios": 9,
        "method": "tuned",
        "status": "feasible",
        "peak_mb": 1,
        "gap": 0.1,
    }
    rows = [common | {"seed": s, "seconds": 2.0**s, "score": s + 1.0, "bound": s + 0.5} for s in range(3)]
    seconds, *_, score = figures.effort(as_table(rows), "scenarios").axes
    assert seconds.lines[0].get_xydata().tolist() == [[9, 2]]
    assert seconds.collections[0].get_segments()[0].tolist() == [[9, 1], [9, 4]]
    assert score.collections[0].get_segments()[0].tolist() == [[9, 0.5], [9, 3]]


def test_latex_keeps_text_as_text_and_bounds_as_bounds():
    row = {"instance": "[a_b]\n100% \\input{x}&$", "scenarios": 1200, "method": "tuned", "topology": "FC"}
    row |= {"score": -1e-9, "machine": "two\nlines", "stochastic_solution_is": "infinite"}
    row |= {
        "perfect_information": 0.12341,
        "perfect_information_low": 0.09999,
        "perfect_information_is": "upper bound",
    }
    table = as_table([row], value=True)
    lines = tabular(bmtd.Study("value", table, True).overview, table).splitlines()
    assert lines[1] == "% two lines"
    assert lines[-3] == (
        r"{[}a\_b] 100\% \textbackslash{}input\{x\}\&\$ & $1{,}200$ & -- & tuned & FC & $0.0000$"
        r" & $\infty$ & $\leq 0.1235$ & $0.0999$ \\"
    )
