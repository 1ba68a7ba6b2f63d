"""`--resume`, on folders of this version and of the release."""

import json
import shutil
from pathlib import Path

import pytest

from tests.decision.oracle import use_solver
from tests.folders import content

RELEASED = Path(__file__).parents[1] / "released" / "format1"
GIVEN = (RELEASED / "instance", "--set", f"scenarios.folder='{RELEASED / 'scenarios'}'", "--no-report")
COMMANDS = ["solve", "frontier", "sensitivity"]


@pytest.fixture(autouse=True)
def idle_solver(monkeypatch):
    use_solver(monkeypatch, lambda *_: {})


@pytest.mark.parametrize("command", COMMANDS)
def test_it_writes_to_the_folder_that_it_resumes_and_refuses_another_problem(run, starter, command):
    common = (command, starter, "--scenarios", 5, "--topology", "SAHS", "--no-report")
    run(*common, "--out", "first")
    before = content(".")
    errors = run(*common, "--resume", "first", "--seed", 1, "--open", "Midvale", status=2).stderr
    assert "the seed was 0 and is now 1" in errors
    assert 'require.open_hubs was [] and is now ["Midvale"]' in errors
    assert "does not exist" in run(*common, "--resume", "typo", status=2).stderr
    assert content(".") == before and not Path("typo").exists()
    assert "bounds and open nodes in first" in run(*common, "--resume", "first", "--out", "second").stderr
    assert content("first") == {name[6:]: text for name, text in before.items()}
    run(*common, "--resume", "first")
    assert content("first").keys() == content("second").keys() and not Path("bmtd-out").exists()


def test_a_solve_of_the_release_resumes_from_its_designs(run, record):
    shutil.copytree(RELEASED / "solve", "old")
    before = record("old")["topologies"]
    errors = run("solve", *GIVEN, "--resume", "old", "--set", "risk.alpha=0.5", status=2).stderr
    assert "risk.alpha was 0.9 and is now 0.5" in errors
    assert "Going on from the designs" in run("solve", *GIVEN, "--resume", "old").stderr
    after = record("old")["topologies"]
    assert [each["score"] for each in after.values()] == pytest.approx(
        [each["score"] for each in before.values()]
    )
    assert after["DSAHS"]["score"] < after["DSAHS"]["enumeration_score"] and after["DSAHS"]["bound"] is None


@pytest.mark.parametrize(
    ("command", "options", "table", "column"),
    [("frontier", ("--points", 3), "points", "expected_cost"), ("sensitivity", (), "choices", "score")],
)
def test_a_series_of_the_release_resumes_from_its_designs(run, command, options, table, column):
    def lowest(folder):
        return min(json.loads(Path(folder, f"{command}.json").read_text("utf-8"))["tables"][table][column])

    shutil.copytree(RELEASED / command, "old")
    done = run(command, *GIVEN, *options, "--topology", "SAHS,DSAHS", "--resume", "old")
    assert "Going on from the designs" in done.stderr
    assert lowest("old") == pytest.approx(lowest(RELEASED / command))
