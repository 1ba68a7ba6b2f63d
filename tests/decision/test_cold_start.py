"""A run that finds no compiled loops. The stages here only pretend to compile, and the solver to solve."""

import json
import logging
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import bmtd
from bmtd.core.settings import Weights
from bmtd.decision import engine
from bmtd.decision.compiling import compile_all
from bmtd.solver import stages
from bmtd.solver.jit import cache, marks
from bmtd.solver.outcome import Outcome
from bmtd.solver.search.parameters import DECOMPOSITION, UNCOMPILED, Switches
from bmtd.solver.search.statistics import Statistics
from tests.decision.oracle import use_brute_force, use_solver
from tests.tiny import UNCONSTRAINED, tiny_problem

PROBLEM = tiny_problem(4, **UNCONSTRAINED)


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """Nothing is on disk. Return the list of the stages that get compiled."""
    compiled = []

    def pretend(stage):
        compiled.append(stage)
        return marks.mark(stage.name)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.setattr(stages.Stage, "compile", pretend)
    return compiled


def solve(problem=PROBLEM, **options):
    with ThreadPoolExecutor(1) as thread:
        return bmtd.solve(problem, topologies="DMAHS", executor=thread, **options)


def test_a_small_problem_that_is_settled_without_compiled_loops_compiles_none(cold, monkeypatch):
    requests = use_brute_force(monkeypatch)
    assert solve(time_limit=6).proven and not cold
    (request,) = requests
    assert request.switches == UNCOMPILED and request.deadline < time.monotonic() + 2


def test_one_that_is_not_goes_on_from_there_with_them(cold, monkeypatch, tmp_path, caplog):
    requests = []

    def optimise(problem, request):
        requests.append(request)
        first = request.switches == UNCOMPILED
        effort = {"statistics": Statistics(3, -9.0, {"tree": 0.5}), "used_highs": first}
        return {
            t: Outcome(t, "unknown", None, -5.0 if first else -7.0, 2.0, **effort) for t in request.topologies
        }

    use_solver(monkeypatch, optimise)
    caplog.set_level(logging.INFO)
    solve().save(tmp_path)
    assert [each.switches for each in requests] == [UNCOMPILED, Switches()]
    assert "This happens once" in caplog.text and f"Compiled {len(cold)} of {len(cold)} stages" in caplog.text
    saved = bmtd.load_result(tmp_path)
    found = saved.record["topologies"]["DMAHS"]
    assert (found["bound"], found["seconds"], saved.record["solver"]) == (-5.0, 4.0, "highs")
    assert saved.statistics.to_dict("records") == [
        {"topology": "DMAHS", "nodes": 6, "root_bound": -9.0, "seconds_tree": 1.0}
    ]
    caplog.clear()
    assert solve().solver is None and requests[2].switches == Switches() and not caplog.text


@pytest.mark.parametrize("question", [bmtd.solve, bmtd.frontier, bmtd.sensitivity])
def test_compiling_counts_neither_against_the_limit_nor_as_solve_time(cold, monkeypatch, question):
    requests, ahead, real = use_brute_force(monkeypatch), [0.0], time.monotonic
    monkeypatch.setattr(engine, "SMALL", 0)
    monkeypatch.setattr(time, "monotonic", lambda: real() + ahead[0])
    monkeypatch.setattr("bmtd.decision.clock._state", (0.0, None))
    monkeypatch.setattr(stages.Stage, "compile", lambda _: ahead.insert(0, 1000.0) or True)
    with ThreadPoolExecutor(1) as thread:
        found = question(PROBLEM, topologies="DMAHS", time_limit=500, executor=thread)
    assert ahead[0] and requests and found.proven and found.seconds < 500


def test_only_the_stages_that_a_problem_needs_are_compiled(cold, monkeypatch):
    requests = use_brute_force(monkeypatch)
    monkeypatch.setattr(engine, "SMALL", 0)
    solve(method="enumeration")
    solve(method="decomposition")
    assert {each.switch for each in cold} == {"local_search"} and requests[0].switches == DECOMPOSITION
    cold.clear()
    solve(PROBLEM.changed(weights=Weights(cost=1.0)))
    assert cold and not any(each.terms or each.switch == "local_search" for each in cold)


def test_a_stop_does_not_wait_for_the_compiling(cold, monkeypatch):
    stop, release = threading.Event(), threading.Event()
    monkeypatch.setattr(engine, "SMALL", 0)
    monkeypatch.setattr(stages.Stage, "compile", lambda _: stop.set() or release.wait(60))
    with ThreadPoolExecutor(1) as thread:
        result = bmtd.solve(PROBLEM, topologies="DMAHS", executor=thread, stop=stop)
        release.set()
    assert result.interrupted and result.design is not None


def test_a_mark_holds_only_while_its_entries_are_there_and_the_code_is_the_same(cold, monkeypatch):
    entry = f"{marks.all_kernels()[0]}.{cache.machine()}.0.nbc"
    folder = cache.save(entry, b"code")
    assert not marks.is_marked("group") and marks.mark("group") and marks.is_marked("group")
    with monkeypatch.context() as patch:
        patch.setattr(marks, "all_kernels", lambda: ("other",))
        assert not marks.is_marked("group")
    (folder / entry).unlink()
    assert not marks.is_marked("group")


@pytest.mark.slow
def test_the_stages_leave_no_loop_to_be_compiled_during_a_solve(tmp_path):
    assert compile_all() == []
    assert {name.split(".")[0] for name in marks.entries(cache.machine())} == set(marks.all_kernels())
    command = [sys.executable, "-m", "bmtd", "solve", "starter", "--scenarios", "3", "--out", tmp_path]
    done = subprocess.run([*command, "--no-report"], capture_output=True, encoding="utf-8", check=True)
    assert "ompil" not in done.stderr
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["solver"] is None
