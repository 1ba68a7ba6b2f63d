"""`--scheduler`, on a real Dask cluster on the loopback address."""

from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

import bmtd

distributed = pytest.importorskip("distributed")

LOCAL = {
    "host": "127.0.0.1",
    "scheduler_port": 0,
    "dashboard_address": "127.0.0.1:0",
    "threads_per_worker": 1,
}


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


def test_an_empty_or_absent_cluster_is_bad_input(run, starter):
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        command = ("solve", starter, "--time-limit", 1, "--scheduler", cluster.scheduler_address)
        assert "no workers" in run(*command, status=2).stderr
    assert "no Dask scheduler answers" in run(*command, status=2).stderr
