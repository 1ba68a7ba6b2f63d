import pytest

import bmtd


def test_check_shows_data_posterior_and_coverage(run, tmp_path):
    done = run("check", "demo", "--model", "conjugate", "--model", "day-effect", "--out", "checked")
    for expected in ("100 days of history", "travel_shock", "33 held-out days", "conjugate model's"):
        assert expected in done.output
    assert (tmp_path / "checked" / "check_pairs.csv").is_file()


@pytest.mark.slow
def test_validate_joins_the_folder_of_a_solve(run, record, starter, tmp_path):
    run("solve", starter, "--scenarios", 12, "--seed", 3, "--workers", 1, "--no-report", "--out", "plan")
    done = run(
        "validate", starter, "plan", "--fresh", 300, "--replications", 2, "--workers", 1, "--slowdown", 2
    )
    found, solved = bmtd.load_validation(tmp_path / "plan"), record("plan")
    assert found.input_hash == solved["input_hash"]
    assert found.samples == {"in_sample": 12, "fresh": 300, "stress": 300}
    assert found.stress == {"amplification": 1.22, "disruption": 0.26, "slowdown": 2.0}
    in_sample = found.comparison("in_sample").loc["validated", "score"]
    assert in_sample == pytest.approx(solved["topologies"][solved["selected"]]["score"])
    assert found.gap.explanation in done.output
    assert "Cost-priority baseline" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["validate", "demo", "absent.json"], "absent.json"),
        (["validate", "demo", "plan", "--disruption", "2"], "from 0 to 1"),
        (["validate", "demo", "plan", "--stress", "x", "--amplification", "2"], "not both"),
        (["check", "demo", "--holdout", "absent"], "absent"),
    ],
)
def test_bad_input(run, arguments, message):
    assert message in run(*arguments, status=2).output


def test_validate_takes_todays_network_from_the_solve(run, starter):
    quick = ["--scenarios", 5, "--method", "enumeration", "--no-report"]
    priced = [*quick, "--set", "costs.opening=50"]
    run("solve", starter, *quick, "--topology", "FC", "--out", "now")
    run("solve", starter, *priced, "--today", "now", "--out", "plan")
    done = run("validate", starter, "plan", *priced, "--fresh", 20, "--replications", 0)
    assert "Today's network" in done.stdout and "other scenarios or settings" not in done.stderr
