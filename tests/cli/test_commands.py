"""Each command, run in this process."""

import json
import signal
import sys
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd.cli.options import parse_overrides
from bmtd.cli.what_if import WhatIf
from bmtd.instance.loading import load_inputs

FEW = ("--scenarios", 10, "--seed", 3)
QUICK = (*FEW, "--workers", 1, "--no-report")


def test_version_names_the_solver(run):
    assert f"bmtd {bmtd.__version__} (HiGHS {highspy.Highs().version()}" in run("--version").stdout


@pytest.mark.slow
def test_solve_writes_what_evaluate_confirms(run, record, starter):
    Path("bmtd-out").mkdir()
    Path("bmtd-out/notes.txt").write_text("mine")
    done = run("solve", starter, *FEW, "--workers", 1, "--figures", "svg")
    result = record()
    assert result["proven"] and list(result["topologies"]) == list(bmtd.Topology)
    for name, each in result["topologies"].items():
        line = next(line for line in done.stdout.splitlines() if line.startswith(f"{name} "))
        assert line.count(f"{each['score']:.6f}") and f"{each['enumeration_score']:.6f}" in line
        assert f"{name:<5}  optimal" in done.stderr
    assert "\x1b" not in done.output and "Assumed: " in done.stderr
    assert Path("bmtd-out/report.html").is_file() and list(Path("bmtd-out/figures").glob("*.svg"))
    assert Path("bmtd-out/notes.txt").read_text() == "mine"

    scored = json.loads(run("evaluate", starter, "bmtd-out/design.json", *FEW, "--json").stdout)
    selected = result["topologies"][result["selected"]]
    assert (scored["score"], scored["metrics"]) == (selected["score"], selected["metrics"])


def test_what_if_flags_bind_and_today_is_compared(run, record, starter):
    run("enumerate", starter, *FEW)
    flags = ("--open", "eastmere", "--close", "Midvale", "--capacity", "Eastmere=333")
    flags += ("--direct", "Westby:Midvale", "--no-direct", "Midvale:Westby")
    today = ("--today", "bmtd-out/enumeration_design.json")
    done = run("solve", starter, *QUICK, "--topology", "dsahs", *flags, *today)
    assert list(record()["topologies"]) == ["DSAHS"]
    design = bmtd.read_design("bmtd-out/design.json", load_inputs(starter).network)
    assert design.hubs == {"Eastmere": 333}
    assert (design.routes["Westby", "Midvale"], design.routes["Midvale", "Westby"]) == ((), ("Eastmere",))
    assert "Close the hub at Midvale." in done.stdout
    assert not Path("bmtd-out/report.html").exists()


def test_what_if_flags_add_to_the_instance_and_win_over_it(starter):
    inputs = load_inputs(starter, {"require.closed_hubs": ["Midvale"], "require.open_hubs": ["Eastmere"]})
    require = WhatIf(["Midvale"], None, None, None, None)(inputs).settings.require
    assert (require.open_hubs, require.closed_hubs) == (("Eastmere", "Midvale"), ())


def test_no_design_is_status_1_with_the_cause(run, record, starter):
    limits = ("--set", "risk.service_target=1", "--set", "risk.min_service_reliability=0.9")
    done = run("solve", starter, *QUICK, *limits, "--topology", "FC,SAHS", status=1)
    assert {each["status"] for each in record()["topologies"].values()} == {"infeasible"}
    assert "min_service_reliability" in done.stdout
    assert not Path("bmtd-out/design.json").exists()
    run("enumerate", starter, *FEW, *limits, status=1)


@pytest.mark.slow
def test_the_extensive_method_agrees(run, record, starter):
    for method in ("auto", "extensive"):
        flags = ("--method", method, "--out", method, "--no-presolve", "--select", "probability")
        run("solve", starter, *QUICK, "--topology", "DSAHS", *flags)
    tuned, whole = (record(method) for method in ("auto", "extensive"))
    assert (whole["method"], whole["select"], whole["proven"]) == ("extensive", "probability", True)
    assert whole["topologies"]["DSAHS"]["score"] == pytest.approx(
        tuned["topologies"]["DSAHS"]["score"], abs=1e-5
    )


def test_evaluate_tells_broken_rules_from_missed_limits(run, starter):
    run("enumerate", starter, *FEW)
    command = ("evaluate", starter, "bmtd-out/enumeration_design.json", *FEW)
    assert "must be closed" in run(*command, "--set", 'require.closed_hubs=["Midvale"]', status=2).stderr
    assert "above max_cvar" in run(*command, "--set", "risk.max_cvar=1", status=1).stderr
    run("sample", starter, "--scenarios", 7, "--out", "other")
    assert "on 7 scenarios" in run(*command, "--set", "risk.max_cvar=1", "--on", "other").stdout


def test_sample_writes_the_scenarios_that_a_solve_sees(run, starter):
    run("sample", starter, *FEW, "--out", "drawn")
    problem = bmtd.load(starter, scenarios=10, seed=3)
    written = bmtd.read_scenarios("drawn", problem.network, problem.settings)
    for part in ("demand", "travel", "cost"):
        assert np.array_equal(getattr(written, part), getattr(problem.scenarios, part))


@pytest.mark.parametrize("name", ["model.mps", "model.lp"])
def test_export_writes_a_model_that_highs_reads(run, starter, name):
    assert "tangents" in run("export", starter, "--topology", "SAHS", name, *FEW).stdout
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(name)
    assert highs.getNumRow() > 100


def test_init_overwrites_nothing(run):
    run("init", "mine")
    assert "is there already" in run("init", "mine", status=2).stderr


def test_the_papers_case_is_reproduced(run, shared):
    folder = shared / "reference" / "cab12"
    run("enumerate", folder / "paper.toml")
    ours, theirs = pd.read_csv("bmtd-out/candidates.csv"), pd.read_csv(folder / "expected_candidates.csv")
    assert list(ours) == list(theirs)
    assert np.allclose(np.sort(ours["score"]), np.sort(theirs["score"]), rtol=0, atol=1e-7)
    stressed = ("--on", folder / "stress", "--json")
    done = run("evaluate", folder / "paper.toml", folder / "design_paper.json", *stressed)
    assert json.loads(done.stdout)["metrics"]["cvar_arrival"] == pytest.approx(69.88666, abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve dmeo", 'Did you mean "demo"?'),
        ("solve demo --set risk.alpa=0.5", 'Did you mean "alpha"?'),
        ("solve demo --set risk.alpha", "expected section.key=value"),
        ("solve demo --set risk.alpha=high", "must be a number"),
        ("solve demo --set require.open_hubs=[Midmoor]", "not valid TOML"),
        ("solve demo --topology STAR", 'Unknown topology "STAR"'),
        ("solve demo --time-limit inf", "not a finite number"),
        ("solve demo --workers 0", "--workers"),
        ("solve demo --solver scip", '"extensive"'),
        ("solve demo --open Midmor", 'Did you mean "Midmoor"?'),
        ("solve demo --open Midmoor --close Midmoor", "both --open and --close"),
        ("solve demo --capacity Midmoor=0", "above 0"),
        ("solve demo --direct Midmoor", "colon"),
        ("solve demo --start missing.json", "missing.json"),
        ("solve demo --figures png --no-report", "--no-report"),
        ("solve", "Missing argument"),
        ("solve demo --out taken/results", "cannot write"),
        ("solve demo --scheduler nonsense://127.0.0.1:1", "--scheduler"),
        ("evaluate demo taken", "taken"),
        ("export demo --topology FC model.txt", ".mps or .lp"),
        ("study scenarios demo --time-limit inf", "not a finite number"),
        ("study scenarios demo --method auto --solver scip", '"extensive"'),
    ],
)
def test_bad_input_is_status_2_with_the_cause(run, arguments, message):
    Path("taken").write_text("not JSON")
    assert message in run(*arguments.split(), "--scenarios", 4, status=2).stderr


def test_a_hierarchical_fit_is_given_up_at_the_time_limit(run, starter):
    done = run("solve", starter, "--set", "posterior.model=hierarchical", "--time-limit", 0, status=2)
    assert "did not end within the time limit" in done.stderr


def test_a_scheduler_without_dask_says_how_to_install_it(run, starter, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = run("solve", starter, *FEW, "--scheduler", "tcp://127.0.0.1:1", status=2)
    assert 'pip install ".[cluster]"' in done.stderr


def test_set_takes_toml_values_and_plain_words():
    found = parse_overrides(["a.b=1.5", "a.c = [1, 'x=y']", "a.d=day-effect", "a.e={ k = true }"])
    assert found == {"a.b": 1.5, "a.c": [1, "x=y"], "a.d": "day-effect", "a.e": {"k": True}}


def test_ctrl_c_before_the_solve_ends_the_command_at_once(run, starter, monkeypatch):
    def interrupted_import(*_):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialisation failed") from None

    monkeypatch.setattr("bmtd.decision.problems.build_problem", interrupted_import)
    before = signal.getsignal(signal.SIGINT)
    assert run("solve", starter, status=130).stderr == "Interrupted.\n"
    assert signal.getsignal(signal.SIGINT) is before
