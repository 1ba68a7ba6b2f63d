import pandas as pd
import pytest

import bmtd


@pytest.mark.slow
def test_frontier_writes_its_points_and_the_report(run, starter, tmp_path):
    done = run("frontier", starter, "--points", 3, "--topology", "FC,SAHS", "--scenarios", 10, "--workers", 1)
    table = pd.read_csv(tmp_path / "bmtd-out/frontier.csv")
    assert set(table["topology"]) == {"FC", "SAHS"}
    assert set(table["status"]) == {"optimal"}
    assert all((tmp_path / "bmtd-out" / name).is_file() for name in [*table["design"], "report.html"])
    assert "both ends are proven" in done.stdout


def test_sensitivity_takes_profiles_and_a_grid(run, starter, tmp_path):
    options = "--profile", "green: cost=0.5, emission=0.5", "--profile", "cvar=1", "--grid", 2
    run("sensitivity", starter, *options, "--vary", "cost,late", "--method", "enumeration")
    table = bmtd.load_sensitivity(tmp_path / "bmtd-out").tables["choices"].set_index("profile")
    assert list(table.index[:2]) == ["green", "cvar=1"]
    assert (table.loc["green", "emission_weight"], table.loc["green", "cvar_weight"]) == (0.5, 0)
    assert table["cost_weight"].iloc[2] == pytest.approx(2 * table["late_weight"].iloc[2])
    assert "green" in (tmp_path / "bmtd-out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("command", ["frontier", "sensitivity"])
def test_no_design_is_exit_status_1(run, starter, command):
    done = run(command, starter, "--topology", "FC", "--set", "risk.max_cost=1", "--workers", 1, status=1)
    assert "No design meets max_cost" in done.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--profile", "cost"], "expected weights"),
        (["--profile", "cost=1,cost=2"], "twice"),
        (["--profile", "cots=1"], "Did you mean"),
        (["--profile", "cost=nan"], "finite"),
        (["--vary", "cost,cvar"], "needs --grid"),
    ],
)
def test_bad_weights_are_exit_status_2(run, starter, options, message):
    assert message in run("sensitivity", starter, *options, status=2).stderr


@pytest.mark.slow
def test_a_series_starts_from_the_solve_in_its_folder(run, starter, record, tmp_path):
    options = starter, "--topology", "DMAHS", "--scenarios", 5, "--seed", 1, "--workers", 1, "--no-report"
    run("solve", *options, "--tolerance", 0.01)
    solved = record()["topologies"]["DMAHS"]
    assert solved["score"] < solved["enumeration_score"]
    (tmp_path / "bmtd-out/design.json").write_text("{}", encoding="utf-8")  # it fits no instance

    run("sensitivity", *options, "--method", "enumeration", "--profile", "cost=1")
    choices = bmtd.load_sensitivity(tmp_path / "bmtd-out").tables["choices"]
    assert choices["score"].iloc[-1] == pytest.approx(solved["score"])
    assert "Starting from the designs" in run("frontier", *options, "--method", "enumeration").stderr
