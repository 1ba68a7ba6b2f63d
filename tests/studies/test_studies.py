import threading

import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.studies import figures, process, questions
from bmtd.studies.case import Case, as_table, by_case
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
        row = {"instance": "a", "scenarios": case.scenarios, "method": case.method, "topology": "FC"}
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
