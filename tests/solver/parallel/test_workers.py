import os
import signal
import time
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from functools import partial

import psutil
import pytest

import bmtd
from bmtd.solver.parallel.workers import MOST_LOSSES, Workers
from tests.brute import best_score
from tests.tiny import UNCONSTRAINED, tiny_problem

PATIENCE = 60  # seconds


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Cramped(Executor):
    """Runs tasks as they are submitted, but runs out of memory whenever `too_tight` says so."""

    def __init__(self, too_tight):
        self.too_tight, self.tasks = too_tight, 0

    def submit(self, function, *arguments):
        self.tasks += 1
        if self.too_tight():
            raise MemoryError
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_fewer_workers_are_tried_until_the_memory_suffices(caplog):
    workers = Workers(16, Cramped(lambda: workers.count > 2), pytest.fail)
    assert workers.submit(abs, -3).result(PATIENCE) == 3
    assert workers.count == 2 and "Going on with 2 at a time" in caplog.text


def test_one_worker_that_keeps_failing_is_given_up():
    causes, executor = [], Cramped(lambda: True)
    workers = Workers(1, executor, causes.append)
    for _ in range(2):
        with pytest.raises(BrokenExecutor, match="ran out of memory"):
            workers.submit(abs, -3).result(PATIENCE)
    assert len(causes) == 1 and executor.tasks == MOST_LOSSES


def test_rare_losses_cost_no_worker():
    executor = Cramped(lambda: executor.tasks % 300 == 0)
    workers = Workers(4, executor, pytest.fail)
    assert [workers.submit(abs, -i).result(PATIENCE) for i in range(1500)] == list(range(1500))
    assert workers.count == 4


def test_a_tasks_own_error_is_passed_on_and_not_tried_again():
    executor = Cramped(lambda: False)
    with pytest.raises(ValueError, match="SIGKILL"):
        Workers(2, executor, pytest.fail).submit(int, "SIGKILL").result(PATIENCE)
    assert executor.tasks == 1


@pytest.mark.parametrize("method", ["auto", "extensive"])
def test_a_solve_whose_workers_have_no_memory_says_so(method):
    problem = tiny_problem(4, **UNCONSTRAINED)
    result = bmtd.solve(problem, topologies="DMAHS", method=method, executor=Cramped(lambda: True), workers=4)
    assert "ran out of memory" in result.failures[0] and not result.interrupted
    outcome = result.outcomes["DMAHS"]
    assert outcome.status == "feasible"
    assert outcome.bound is None or outcome.bound <= best_score(problem, outcome.topology)


def test_processes_get_ready_in_the_background(tmp_path):
    def prepare(gate):
        while not gate.exists():
            time.sleep(0.01)

    with Workers(2) as workers:
        workers.start(partial(prepare, tmp_path / "gate"))
        answer = workers.submit(os.getpid)
        assert workers.ready == 0 and not answer.done()
        (tmp_path / "gate").touch()
        eventually(lambda: workers.ready == 2)
        assert answer.result(PATIENCE) != os.getpid()


def test_kill_ends_processes_and_tasks_and_leaves_the_pool_usable():
    with Workers(1, on_failure=pytest.fail) as workers:
        first = workers.submit(os.getpid).result(PATIENCE)
        endless = workers.submit(time.sleep, 600)
        workers.kill()
        assert isinstance(endless.exception(0), CancelledError) and workers.ready == 0
        eventually(lambda: not psutil.pid_exists(first))
        assert workers.submit(os.getpid).result(PATIENCE) != first


@pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
def test_a_killed_process_loses_no_task_until_it_is_killed_every_time(tmp_path):
    def die_unless_marked(mark):
        if not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    causes = []
    with Workers(2, on_failure=causes.append) as workers:
        assert workers.submit(die_unless_marked, tmp_path / "mark").result(PATIENCE) == "done"
        assert (workers.count, causes) == (2, [])
        with pytest.raises(BrokenExecutor, match="was killed"):
            workers.submit(signal.raise_signal, signal.SIGKILL).result(PATIENCE)
        assert workers.count == 1 and len(causes) == 1
