"""A run that cannot go on names the cause, writes what it has, and does not exit like a success."""

import json
import sys
from pathlib import Path

import pytest

import bmtd
from bmtd.cli import main
from bmtd.cli.session import Session
from bmtd.solver.outcome import Outcome
from tests.decision.oracle import use_solver

CAUSE = "The solver broke."
QUICK = ("--scenarios", 5, "--topology", "SAHS", "--no-report")


def failing(problem, request):
    request.fail(CAUSE)
    request.fail(CAUSE)
    return {}


@pytest.mark.parametrize("command", ["solve", "frontier", "sensitivity"])
def test_a_failure_reaches_the_record_the_summary_and_the_exit_status(run, starter, monkeypatch, command):
    use_solver(monkeypatch, failing)
    done = run(command, starter, *QUICK, status=3)
    record = json.loads(Path("bmtd-out", f"{command.replace('solve', 'result')}.json").read_text("utf-8"))
    assert record["failures"] == [CAUSE] and not record["interrupted"] and not record["proven"]
    assert record["summary"].startswith(f"Failed: {CAUSE}") and f"Error: {CAUSE}" in done.stderr
    assert any(name.endswith(".json") for name in record["files"])


def test_a_validation_whose_solves_fail_says_so(run, starter, monkeypatch):
    run("solve", starter, *QUICK, "--method", "enumeration")
    use_solver(monkeypatch, failing)
    run("validate", starter, "bmtd-out", *QUICK, "--fresh", 20, "--replications", 2, status=3)
    found = bmtd.load_validation("bmtd-out")
    assert found.failures == (CAUSE,) and found.summary().startswith(f"Failed: {CAUSE}")


def test_running_out_of_memory_keeps_the_bounds_so_far(run, record, starter, monkeypatch):
    def greedy(problem, request):
        request.progress({t: Outcome(t, "unknown", None, -5.0, 0.0) for t in request.topologies})
        raise MemoryError

    use_solver(monkeypatch, greedy)
    assert "not enough memory" in run("solve", starter, *QUICK, status=3).stderr
    found = record()["topologies"]["SAHS"]
    assert (found["status"], found["bound"]) == ("feasible", -5.0)


def test_a_failure_that_leaves_nothing_unproven_is_none(run, record, starter, monkeypatch):
    def settled_otherwise(problem, request):
        request.fail(CAUSE)
        bound = bmtd.enumerate_designs(problem).winners["SAHS"].score
        return {t: Outcome(t, "unknown", None, bound, 0.0) for t in request.topologies}

    use_solver(monkeypatch, settled_otherwise)
    run("solve", starter, *QUICK)
    assert record()["proven"] and record()["failures"] == []


def test_a_bug_does_not_exit_like_an_infeasible_problem(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", ["bmtd", "init", str(tmp_path)])
    monkeypatch.setattr(Session, "launched", None)
    monkeypatch.setattr(bmtd, "init_instance", lambda *_, **__: 1 / 0, raising=False)
    with pytest.raises(SystemExit) as raised:
        main()
    assert raised.value.code == 3 and "ZeroDivisionError" in capsys.readouterr().err
