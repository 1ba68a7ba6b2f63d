"""What the commands do to a folder that holds an earlier run, or that another run is using."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest

import bmtd
from bmtd.io.output.folders import claimed
from bmtd.report import catalogue
from bmtd.report.export import FORMATS
from tests.folders import content, kept_in

OUT = Path("bmtd-out")
RELEASED = Path(__file__).parents[1] / "released" / "format1"
QUICK = ("--scenarios", 5, "--topology", "SAHS", "--method", "enumeration", "--no-report")
WRITERS = {  # each command's further arguments, and one of its files
    "solve": (QUICK, "probability.csv"),
    "frontier": (QUICK, "frontier_union.csv"),
    "sensitivity": (QUICK, "sensitivity_regret.csv"),
    "validate": (
        (
            RELEASED / "design.json",
            "--scenarios",
            5,
            "--fresh",
            10,
            "--replications",
            0,
            "--workers",
            1,
            "--topology",
            "FC",
        ),
        "validation_gains.csv",
    ),
    "enumerate": (("--scenarios", 5), "candidates.csv"),
    "sample": (("--scenarios", 5), "cost.csv"),
}
INSTANCE = RELEASED / "instance"


@pytest.mark.parametrize("command", [*WRITERS, "study"])
def test_a_folder_in_use_is_refused_untouched(run, command):
    arguments = ("networks", INSTANCE) if command == "study" else (INSTANCE, *WRITERS[command][0])
    with ThreadPoolExecutor(1) as other, ExitStack() as held:
        other.submit(held.enter_context, claimed(OUT)).result()
        before = content(".")
        assert "bmtd-out: is in use by another run" in run(command, *arguments, status=2).stderr
        assert content(".") == before


@pytest.mark.parametrize("command", WRITERS)
def test_one_unwritable_file_keeps_the_old_result_and_loses_not_the_new(run, command):
    arguments, name = WRITERS[command]
    run(command, INSTANCE, *arguments, "--seed", 1)
    (OUT / name).unlink()
    (OUT / name).mkdir()
    before = content(OUT)
    errors = run(command, INSTANCE, *arguments, "--seed", 2, status=2).stderr
    assert f"{name}: cannot be written" in errors
    assert {each: text for each, text in content(OUT).items() if "unfinished" not in each} == before
    run(command, INSTANCE, *arguments, "--seed", 2, "--out", "fresh")
    kept, fresh = content(kept_in(errors)), content("fresh")
    assert kept.keys() == fresh.keys() and kept[name] == fresh[name]


def test_an_enumeration_without_a_winner_removes_the_earlier_one(run, starter):
    run("solve", starter, *QUICK)
    assert "other inputs" not in run("enumerate", starter, "--scenarios", 5).stderr
    assert (OUT / "enumeration_design.json").is_file()
    done = run("enumerate", starter, "--scenarios", 5, "--set", "risk.max_cost=1", status=1)
    assert not (OUT / "enumeration_design.json").exists() and "a solve of other inputs" in done.stderr


def drawn():
    return {name for name in content(OUT) if name.startswith(("figures/", "report."))}


@pytest.mark.slow
def test_figures_go_with_their_result_and_the_users_stay(run, starter, monkeypatch):
    for command in ("solve", "frontier"):
        run(command, starter, *QUICK)
    solved = bmtd.solve(bmtd.load(starter, scenarios=5), method="enumeration")
    bmtd.write_report(OUT, solved)
    solved.save(OUT)  # a report may come before its result
    every = catalogue.figures  # drawing is slow, and two show what all would
    monkeypatch.setattr(
        catalogue, "figures", lambda each: {n: every(each)[n] for n in ("scores", "frontier")}
    )
    figures = {f"figures/{path.name}" for kind in FORMATS for path in bmtd.save_figures(OUT, kind, dpi=50)}
    solved.save(OUT)  # and saving again outdates nothing
    mine = {"figures/scores-kept.png", "figures/network.png"}
    shutil.copy(OUT / "figures/scores.png", OUT / "figures/scores-kept.png")
    (OUT / "figures/network.png").write_text("mine")
    assert drawn() == {"report.html", "report.json"} | figures | mine
    run("solve", starter, *QUICK, "--seed", 1)
    assert drawn() == {f"figures/frontier.{kind}" for kind in FORMATS} | mine
    (OUT / "report.html").write_text("mine")
    run("frontier", starter, *QUICK, "--seed", 1)
    assert drawn() == {"report.html"} | mine


def test_the_releases_figures_are_known_by_name(run):
    shutil.copytree(RELEASED / "solve", OUT)
    (OUT / "figures").mkdir()
    for name in ("network.png", "mine.png"):
        (OUT / "figures" / name).write_text("a figure")
    run("solve", INSTANCE, *QUICK)
    assert drawn() == {"figures/mine.png"}


@pytest.fixture(scope="module")
def best():
    """A result that is better than the enumeration's."""
    with ThreadPoolExecutor(1) as executor:
        result = bmtd.solve(bmtd.load("demo", scenarios=10), topologies="DSAHS", executor=executor)
    assert result.score < result.enumeration_winner.score - 1e-4
    return result


@pytest.fixture
def killed(run, best):
    """The folder as a solve leaves it that was killed after it had found that design."""
    for name in ("design.json", "unfinished/DSAHS.json"):
        bmtd.write_design(best.design, OUT / name)
    (OUT / "unfinished" / f".{'0' * 32}.part").touch()
    return ("solve", "demo", "--scenarios", 10, "--time-limit", 0, "--workers", 1, "--no-report")


def test_the_same_command_starts_from_a_killed_runs_designs(run, record, best, killed):
    assert "Starting from the designs" in run(*killed).stderr
    assert record()["topologies"]["DSAHS"]["score"] <= best.score + 1e-12
    assert content(OUT).keys() == {"result.json", *record()["files"]}


@pytest.mark.parametrize("other", [("--topology", "SAHS"), ("--method", "enumeration")])
def test_a_run_that_does_not_match_them_leaves_them(run, record, best, killed, other):
    before = content(OUT)["unfinished/DSAHS.json"]
    run(*killed, *other)
    assert content(OUT)["unfinished/DSAHS.json"] == before
    assert record()["topologies"].get("DSAHS", {"score": float("inf")})["score"] > best.score


def test_unfinished_designs_that_are_damaged_or_of_another_instance_are_no_error(run, killed):
    (OUT / "unfinished/MAHS.json").write_text("{")
    done = run("solve", INSTANCE, *QUICK)
    assert "MAHS.json, DSAHS.json" in done.stderr and not (OUT / "unfinished").exists()


def test_a_solve_goes_on_when_its_designs_cannot_be_saved_on_the_way(run, starter):
    OUT.mkdir()
    (OUT / "unfinished").write_text("mine")
    assert run("solve", starter, *QUICK).stderr.count("its designs are lost") == 1
    assert json.loads(content(OUT)["result.json"])["selected"] and content(OUT)["unfinished"] == "mine"
