"""`--scheduler`, on a real Dask cluster on the loopback address."""

import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from subprocess import DEVNULL

import psutil
import pytest

import bmtd
from bmtd.solver.parallel import dask_watch
from bmtd.solver.parallel.workers import Workers

distributed = pytest.importorskip("distributed")

LOCAL = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's address, and the processes of the scheduler and of its one worker."""
    file = tmp_path / "scheduler.json"
    common = ["--scheduler-file", file, "--host", "127.0.0.1", "--no-dashboard"]
    common += ["--dashboard-address", LOCAL["dashboard_address"]]
    processes = [
        psutil.Popen([sys.executable, "-m", f"distributed.cli.dask_{role}", *common, *own], stderr=DEVNULL)
        for role, own in (("scheduler", ["--port", "0"]), ("worker", ["--no-nanny", "--nthreads", "1"]))
    ]
    try:
        with distributed.Client(scheduler_file=str(file), set_as_default=False) as client:
            client.wait_for_workers(1, timeout=60)
            address = client.scheduler.address
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_the_optimum_survives_a_worker_that_is_killed_midway(run, record):
    class Busy(distributed.SchedulerPlugin):
        """Kills the worker that is given the tenth task."""

        def __init__(self, scheduler, processes):
            self.scheduler, self.processes, self.tasks, self.killed = scheduler, processes, 0, False

        def transition(self, key, start, finish, *_, **__):
            self.tasks += finish == "processing"
            if self.tasks == 10 and not self.killed:
                self.processes[self.scheduler.tasks[key].processing_on.address].kill()
                self.killed = True

    with distributed.LocalCluster(n_workers=2, **LOCAL) as cluster:
        processes = {each.worker_address: psutil.Process(each.pid) for each in cluster.workers.values()}
        cluster.scheduler.add_plugin(busy := Busy(cluster.scheduler, processes))
        done = run(
            "solve", "demo", "--scenarios", 10, "--no-report", "--scheduler", cluster.scheduler_address
        )
    assert busy.killed and busy.tasks > 10
    assert "2 subproblems at once" in done.stderr
    with ThreadPoolExecutor(1) as executor:
        local = bmtd.solve(bmtd.load("demo", scenarios=10), executor=executor)
    for name, each in record()["topologies"].items():
        assert each["status"] == "optimal"
        assert each["score"] == pytest.approx(local.outcomes[name].score, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("signal", "victim", "cause"),
    [("kill", 0, "scheduler"), ("suspend", 0, "scheduler"), ("kill", 1, "workers are all gone")],
    ids=["scheduler killed", "scheduler frozen", "workers killed"],
)
def test_a_solve_ends_with_its_results_when_the_cluster_goes(
    run, record, endless, cluster, monkeypatch, signal, victim, cause
):
    address, processes = cluster
    monkeypatch.setattr(dask_watch, "PATIENCE", 1.0)
    monkeypatch.setattr(dask_watch, "_ANSWER", 2.0)
    submit, tasks = Workers.submit, itertools.count()

    def submit_and_strike(*arguments):
        if next(tasks) == 0:
            threading.Timer(1.0, getattr(processes[victim], signal)).start()
        return submit(*arguments)

    monkeypatch.setattr(Workers, "submit", submit_and_strike)
    options = ("--scenarios", 5, "--time-limit", 120, "--no-report")
    done = run("solve", endless, *options, "--scheduler", address, status=3)
    assert cause in done.stderr and cause in record()["failures"][0]
    assert all(each["bound"] <= each["score"] for each in record()["topologies"].values())
    assert record()["seconds"] < 60 and Path("bmtd-out/design.json").is_file()


def test_an_empty_or_absent_cluster_is_bad_input(run, starter):
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        command = ("solve", starter, "--time-limit", 1, "--scheduler", cluster.scheduler_address)
        assert "no workers" in run(*command, status=2).stderr
    assert "no Dask scheduler answers" in run(*command, status=2).stderr
