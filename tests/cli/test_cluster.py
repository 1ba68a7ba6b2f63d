"""`--scheduler`, on a real Dask cluster on the loopback address."""

import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

import pandas as pd
import psutil
import pyomo.environ as pyo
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

RULES = """import pyomo.environ as pyo
from limits_beside import LINKS

def constraints(model):
    model.pairs_of_links = pyo.Var(within=pyo.Integers)
    model.links = pyo.Constraint(expr=sum(model.direct.values()) == LINKS)
    model.even = pyo.Constraint(expr=sum(model.direct.values()) == 2 * model.pairs_of_links)
"""


@pytest.fixture(scope="module")
def shared_cluster():
    """A cluster whose one worker is a process of its own."""
    with distributed.LocalCluster(n_workers=1, **LOCAL) as cluster:
        yield cluster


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


def two_links(model):
    model.links = pyo.Constraint(expr=sum(model.direct.values()) == 2)


def closure_that_cannot_be_pickled():
    lock = threading.Lock()
    return lambda model: lock.locked() or two_links(model)


@pytest.mark.slow
@pytest.mark.parametrize("own", [two_links, closure_that_cannot_be_pickled()], ids=["function", "closure"])
@pytest.mark.parametrize(
    ("question", "options"),
    [(bmtd.solve, {}), (bmtd.frontier, {"points": 3}), (bmtd.sensitivity, {"grid": 2})],
    ids=["solve", "frontier", "sensitivity"],
)
def test_own_constraints_hold_on_a_cluster(shared_cluster, starter, question, options, own):
    ask = partial(question, bmtd.load(starter, scenarios=3), topologies="DSAHS", workers=1, **options)
    tasks = shared_cluster.scheduler.n_tasks
    with distributed.Client(shared_cluster, set_as_default=False) as client:
        found = ask(constraints=own, executor=client.get_executor(pure=False))
    assert shared_cluster.scheduler.n_tasks > tasks
    assert found.proven and set(found.table["direct_links"]) == {2}
    with ThreadPoolExecutor(1) as executor:
        local = ask(constraints=own, executor=executor)
    assert list(found.table["score"]) == pytest.approx(list(local.table["score"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "table"),
    [
        ("solve", "topologies.csv"),
        ("solve --method extensive", "topologies.csv"),
        ("frontier --points 3", "frontier.csv"),
        ("sensitivity --grid 2", "sensitivity.csv"),
    ],
)
def test_the_workers_need_no_file_of_constraints(run, shared_cluster, starter, monkeypatch, command, table):
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("own").mkdir()
    Path("own/rules.py").write_text(RULES, encoding="utf-8")
    Path("own/limits_beside.py").write_text("LINKS = 2", encoding="utf-8")
    options = "--scenarios", 3, "--topology", "DSAHS", "--constraints", "own/rules.py", "--no-report"
    done = run(*command.split(), starter, *options, "--scheduler", shared_cluster.scheduler_address)
    assert "Own constraints applied: links, even." in done.stdout
    found = pd.read_csv(Path("bmtd-out", table))
    assert (set(found["status"]), set(found["direct_links"])) == ({"optimal"}, {2})


def test_an_empty_or_absent_cluster_is_bad_input(run, starter):
    with distributed.LocalCluster(n_workers=0, **LOCAL) as cluster:
        command = ("solve", starter, "--time-limit", 1, "--scheduler", cluster.scheduler_address)
        assert "no workers" in run(*command, status=2).stderr
    assert "no Dask scheduler answers" in run(*command, status=2).stderr
