"""With too little memory a run ends soon, with status 3, the cause, and the designs so far."""

import errno
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor
from functools import partial
from pathlib import Path

import pytest

import bmtd
from bmtd.core.errors import OUT_OF_MEMORY
from bmtd.decision import result
from bmtd.solver.parallel import memory, processes
from bmtd.solver.parallel.workers import Workers

QUICK = ("--scenarios", 5, "--method", "enumeration")


def refuse(*_, **__):
    raise MemoryError


def test_a_result_that_does_not_fit_is_written_in_brief(run, record, starter, monkeypatch):
    run("solve", starter, *QUICK, "--no-report")
    whole = record()
    monkeypatch.setattr(result, "_files", refuse)
    assert run("solve", starter, *QUICK, status=3).stderr.count(OUT_OF_MEMORY) == 1
    assert record()["failures"] == [OUT_OF_MEMORY] and record()["topologies"] == whole["topologies"]
    assert Path("bmtd-out/design.json").is_file() and not Path("bmtd-out/topologies.csv").exists()
    assert bmtd.load_result("bmtd-out").selected == whole["selected"]


@pytest.mark.parametrize("command", ["solve", "frontier", "sensitivity", "enumerate"])
def test_no_memory_before_the_solve_is_no_bad_input(run, starter, monkeypatch, command):
    monkeypatch.setattr("bmtd.decision.problems.draw_problem", refuse)
    assert OUT_OF_MEMORY in run(command, starter, status=3).stderr


def test_a_librarys_own_words_count_only_under_a_cap(monkeypatch):
    hidden = ValueError("it broke")
    hidden.__cause__ = OSError(errno.ENOMEM, "Cannot allocate memory")
    loader = ImportError("libx.so: failed to map segment from shared object")
    monkeypatch.setattr(memory, "cap", lambda: None)
    assert memory.ran_out(hidden) and not memory.ran_out(loader)
    monkeypatch.setattr(memory, "cap", lambda: 2**40)
    assert memory.ran_out(loader) and not memory.ran_out(ImportError("No module named 'x'"))


def test_a_worker_that_never_becomes_ready_is_a_failure(monkeypatch):
    monkeypatch.setattr(processes, "READY_SECONDS", 0.1)
    causes = []
    with Workers(1, on_failure=causes.append) as workers:
        workers.start(partial(time.sleep, 600))
        with pytest.raises(BrokenExecutor, match="No worker became ready"):
            workers.submit(int).result(60)
    assert len(causes) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on the address space")
@pytest.mark.parametrize("megabytes", [100, 250, 300])
def test_a_run_under_a_real_cap(tmp_path, megabytes):
    capped = ["sh", "-c", f'ulimit -v {1024 * megabytes}; exec "$@"', "sh", sys.executable, "-m", "bmtd"]
    command = [*capped, "solve", "starter", "--workers", "1", "--no-report", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=False)
    assert done.returncode == 3 and "memory" in done.stderr and "Traceback" not in done.stderr, done.stderr
    assert (tmp_path / "design.json").is_file() == ("feasible" in done.stderr)
