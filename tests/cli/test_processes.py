"""The product as users start it: in a process of its own, with real workers and real signals."""

import asyncio
import math
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import bmtd
from bmtd.solver.parallel.checkpoint import read_checkpoint

posix_only = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
BMTD = (sys.executable, "-m", "bmtd")
SOLVERS_AND_DRAWING = {"pyomo", "highspy", "numba", "scipy", "loky", "psutil", "matplotlib", "jinja2"}
PATIENCE = 300  # seconds after which a test gives up on a process


def finish(folder, *command):
    done = subprocess.run(
        [str(each) for each in command], cwd=folder, capture_output=True, encoding="utf-8", timeout=PATIENCE
    )
    assert done.returncode == 0, done.stderr
    return done


def have_ended(processes):
    """Tell whether they end soon. One that nobody has reaped yet has ended too."""

    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 30
    while any(map(runs, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return not any(map(runs, processes))


@pytest.fixture
def searching(tmp_path, endless):
    """A solve that has its first bounds and is still at work, with the processes that it started."""
    command = [*BMTD, "solve", endless, "--scenarios", "20", "--workers", "2", "--no-report"]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command += ["--time-limit", str(PATIENCE)]
    with psutil.Popen(command, cwd=tmp_path, start_new_session=True, **pipes) as process:
        try:
            assert any(re.search(r"DMAHS +feasible .* bound +-?\d", line) for line in process.stderr)
            workers = process.children(recursive=True)
            assert len(workers) >= 2
            yield process, workers
        finally:
            if process.poll() is None:
                process.kill()


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize(
    "interrupt",
    [lambda pid: os.killpg(pid, signal.SIGINT), lambda pid: os.kill(pid, signal.SIGTERM)],
    ids=["ctrl-c", "sigterm"],
)
def test_an_interrupted_solve_writes_designs_and_bounds(searching, endless, run, record, tmp_path, interrupt):
    process, workers = searching
    interrupt(process.pid)
    _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == 130
    assert "Traceback" not in errors and "Warning" not in errors
    assert have_ended(workers)
    result = record()
    assert result["interrupted"] and not result["proven"]
    assert all(each["bound"] <= each["score"] for each in result["topologies"].values())
    assert (tmp_path / "bmtd-out" / "design.json").is_file()
    run("solve", endless, "--scenarios", 20, "--time-limit", 0, "--no-report", "--resume", "bmtd-out")
    for topology, now in record()["topologies"].items():
        before = result["topologies"][topology]
        assert now["score"] <= before["score"] and now["bound"] >= min(before["bound"], now["score"])


@pytest.mark.slow
@posix_only
def test_a_killed_solve_leaves_designs_and_bounds_to_go_on_from(searching, endless, run, record):
    process, workers = searching
    path, deadline = Path("bmtd-out/unfinished/solve.checkpoint"), time.monotonic() + PATIENCE
    while not (path.exists() and (bound := read_checkpoint(path).solves["score"]["DMAHS"].bound) > -math.inf):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    process.kill()
    assert have_ended(workers)
    problem = bmtd.load(endless, scenarios=20)
    saved = bmtd.evaluate(problem, bmtd.read_design("bmtd-out/design.json", problem.network))
    assert saved.feasible
    run("solve", endless, "--scenarios", 20, "--time-limit", 0, "--no-report")
    assert record()["topologies"][saved.design.topology]["score"] <= saved.score
    assert record()["topologies"]["DMAHS"]["bound"] >= bound


@pytest.mark.slow
def test_a_start_is_kept_even_with_no_time_to_search(run, record):
    common = ("solve", "demo", "--scenarios", 10, "--topology", "DSAHS", "--workers", 1, "--no-report")
    run(*common, "--out", "full")
    run(*common, "--out", "cold", "--time-limit", 0)
    run(*common, "--out", "warm", "--time-limit", 0, "--start", "full")
    full, cold, warm = (record(name)["topologies"]["DSAHS"] for name in ("full", "cold", "warm"))
    assert warm["score"] == full["score"] < cold["score"]
    assert cold["status"] == "feasible"


@pytest.mark.slow
def test_demo_is_proven_and_its_topologies_differ(tmp_path, record):
    done = finish(tmp_path, *BMTD, "solve", "demo", "--scenarios", 20)  # .ci/run proves the default
    topologies = record()["topologies"].values()
    assert record()["proven"] and {each["status"] for each in topologies} == {"optimal"}
    assert len({round(each["score"], 4) for each in topologies}) >= 4
    assert "Proven optimal" in done.stdout and "Warning" not in done.stderr
    assert (tmp_path / "bmtd-out" / "report.html").is_file()


@pytest.mark.slow
def test_cab12_runs_from_the_real_file_to_a_design(run, record, shared, monkeypatch):
    monkeypatch.setenv("BMTD_DATA", str(shared / "data"))
    run("solve", "cab12", "--scenarios", 20, "--tolerance", 0.01, "--no-report")
    result = record()
    assert {each["status"] for each in result["topologies"].values()} == {"optimal"}
    assert len(result["topologies"][result["selected"]]["design"]["routes"]) == 132


@pytest.mark.slow
def test_a_script_needs_no_main_guard(tmp_path, starter):
    script = f"""
import bmtd
print("started")
result = bmtd.solve(bmtd.load({str(starter)!r}, scenarios=10), topologies="DSAHS", workers=2)
print(result.proven)
"""
    (tmp_path / "script.py").write_text(script, encoding="utf-8")
    done = finish(tmp_path, sys.executable, "script.py")
    assert (done.stdout.split(), done.stderr) == (["started", "True"], "")


@pytest.mark.slow
def test_a_notebook_gets_the_same_scores_with_any_number_of_workers():
    problem = bmtd.load("demo", scenarios=5)

    async def cell():
        in_the_loop = bmtd.solve(problem, workers=1)
        return in_the_loop, await asyncio.to_thread(bmtd.solve, problem, workers=2)

    one, two = asyncio.run(cell())
    assert one.proven and two.proven and one.selected == two.selected
    assert one.table["score"].tolist() == pytest.approx(two.table["score"].tolist(), abs=1e-9)


@pytest.mark.parametrize(
    ("arguments", "unused"),
    [("--help", {"numpy", "pandas"}), ("solve demo --method enumeration --no-report", SOLVERS_AND_DRAWING)],
)
def test_commands_import_only_what_they_use(tmp_path, arguments, unused):
    done = finish(tmp_path, sys.executable, "-X", "importtime", "-m", "bmtd", *arguments.split())
    imported = set(re.findall(r"\| +(\w+)$", done.stderr, re.MULTILINE))
    assert "typer" in imported and not imported & unused
