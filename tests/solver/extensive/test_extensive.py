import math
import threading
import time
from concurrent.futures import Executor, Future

import psutil
import pytest

from bmtd.core.errors import InputError
from bmtd.core.topology import Topology
from bmtd.solver.extensive import solve_extensive, task
from bmtd.solver.extensive.incumbent import CheckedIncumbent
from bmtd.solver.outcome import Request
from bmtd.solver.parallel.workers import Workers
from tests.brute import all_designs, best_score
from tests.tiny import UNCONSTRAINED, tiny_problem
from tests.units import in_other_units

TOLERANCE = 1e-7
DMAHS = Topology.DMAHS


class Inline(Executor):
    """Runs each task at once, in this process, and keeps it for inspection."""

    def __init__(self):
        self.tasks = []

    def submit(self, function, argument):
        self.tasks.append(argument)
        future = Future()
        try:
            future.set_result(function(argument))
        except Exception as error:
            future.set_exception(error)
        return future


def solve(problem, *topologies, solver="highs", executor=None, **options):
    request = Request(topologies or tuple(Topology), **{"tolerance": TOLERANCE} | options)
    return solve_extensive(problem, request, Workers(1, executor or Inline()), solver)


def assert_exact(problem, outcome):
    best = best_score(problem, outcome.topology)
    if best == math.inf:
        assert (outcome.status, outcome.design, outcome.bound) == ("infeasible", None, None)
    else:
        slack = TOLERANCE * max(1, abs(best))
        assert outcome.status == "optimal"
        assert outcome.evaluation.feasible
        assert outcome.design.topology == outcome.topology
        assert outcome.score == pytest.approx(best, abs=slack)
        assert all(point.bound <= best + slack / 100 for point in outcome.trace)


@pytest.mark.parametrize("seed", [pytest.param(n, marks=[pytest.mark.slow] * (n == 12)) for n in range(21)])
def test_each_topology_alone_agrees_with_brute_force(seed):
    problem = tiny_problem(seed, carrier=seed > 8)
    for topology in Topology:
        assert_exact(problem, solve(problem, topology, presolve=seed % 5 != 4)[topology])


@pytest.mark.slow
def test_all_topologies_in_worker_processes():
    with Workers(2) as workers:
        for seed in (25, 44):
            problem, seen = tiny_problem(seed), []
            outcomes = solve_extensive(problem, Request(tolerance=TOLERANCE, progress=seen.append), workers)
            assert list(outcomes) == list(Topology)
            for topology, outcome in outcomes.items():
                assert_exact(problem, outcome)
                assert (seen[0][topology].status, seen[-1][topology].status) == ("unknown", outcome.status)


@pytest.mark.parametrize(
    ("solver", "seed"), [("scip", 7), pytest.param("SCIP", 14, marks=pytest.mark.slow), ("appsi_highs", 44)]
)
def test_other_solvers(solver, seed):
    if solver.lower() == "scip":
        pytest.importorskip("pyscipopt")
    problem = tiny_problem(seed)
    options = {"solver": solver, "presolve": seed != 14, "deadline": time.monotonic() + 3600}
    for outcome in solve(problem, **options).values():
        assert_exact(problem, outcome)


def test_a_missing_solver_is_refused(monkeypatch):
    with pytest.raises(InputError, match=r'Unknown solver "higs".*Did you mean "highs"'):
        solve(tiny_problem(0), solver="higs")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="not installed"):
        solve(tiny_problem(0), solver="glpk")


@pytest.mark.parametrize(("money", "hours", "parcels"), [(1e9, 60, 1), (1e-7, 1 / 24, 1), (1, 1, 1e6)])
def test_units_do_not_matter(money, hours, parcels):
    problem = tiny_problem(23)  # its max_cost binds
    outcome = solve(in_other_units(problem, money=money, hours=hours, parcels=parcels), DMAHS)[DMAHS]
    assert outcome.status == "optimal"
    assert outcome.score == pytest.approx(best_score(problem, DMAHS), abs=TOLERANCE)


def test_a_score_in_large_units():
    problem = tiny_problem(10, scale={"cost": (0.0, 1e-9), "cvar": (0.0, 1e-11)})
    assert_exact(problem, solve(problem, DMAHS)[DMAHS])


def test_a_limit_missed_by_less_than_the_solver_can_tell():
    problem = tiny_problem(10, **UNCONSTRAINED)
    designs = all_designs(problem, DMAHS)
    for key, value in (("max_cost", designs.expected_cost[0]), ("max_cvar", designs.cvar_arrival[0])):
        for factor in (1, 1 - 1e-8):
            limited = problem.changed(risk={key: float(value) * factor})
            assert_exact(limited, solve(limited, DMAHS)[DMAHS])


def test_starts_and_floors_can_settle_topologies_without_a_solve():
    problem, executor = tiny_problem(19), Inline()
    starts = (all_designs(problem, "SAHS").design(0), all_designs(tiny_problem(4), "FC").design(0))
    floors = {DMAHS: best_score(problem, DMAHS), Topology.FC: math.inf}
    outcomes = solve(problem, executor=executor, starts=starts, floors=floors)
    assert executor.tasks == []
    assert [each.status for each in outcomes.values()] == ["infeasible"] + 6 * ["optimal"]


def test_a_poor_start_is_improved_and_kept_as_a_runner_up():
    problem = tiny_problem(10)
    start = all_designs(problem, DMAHS).design(-1)
    outcome = solve(problem, DMAHS, starts=(start,))[DMAHS]
    assert_exact(problem, outcome)
    assert outcome.runners_up[-1].key == start.key


def test_past_the_deadline_the_start_is_returned_with_a_valid_bound():
    problem = tiny_problem(10)
    start = all_designs(problem, "DSAHS").design(-1)
    outcomes = solve(problem, starts=(start,), deadline=time.monotonic())
    assert (outcomes[DMAHS].status, outcomes[DMAHS].design.key) == ("feasible", start.key)
    assert outcomes[Topology.FC].status == "unknown"
    assert all(each.bound <= best_score(problem, topology) for topology, each in outcomes.items())


def test_time_is_shared_fairly_and_a_longer_second_turn_is_given(monkeypatch):
    executor = Inline()
    monkeypatch.setattr("bmtd.solver.extensive.schedule.run_task", lambda each: each.known)
    three = (Topology.SAHS, Topology.MAHS, DMAHS)
    solve(tiny_problem(10), *three, executor=executor, deadline=time.monotonic() + 6e4)
    turns = [(each.topology, round(each.seconds, -3)) for each in executor.tasks]
    assert turns[:3] == [("DMAHS", 2e4), ("MAHS", 3e4), ("SAHS", 6e4)]
    assert turns[3:] == [("DMAHS", 6e4), ("MAHS", 6e4)]


class Stuck(Executor):
    """Runs a task in a thread, but never delivers its result."""

    def submit(self, function, argument):
        self.thread, self.future, self.task = (
            threading.Thread(target=function, args=[argument]),
            Future(),
            argument,
        )
        self.thread.start()
        return self.future


def test_a_stop_keeps_what_a_busy_worker_has_posted():
    problem, stop, executor = tiny_problem(10), threading.Event(), Stuck()

    def progress(outcomes):
        if outcomes[DMAHS].design:
            stop.set()

    outcome = solve(problem, DMAHS, executor=executor, stop=stop, progress=progress)[DMAHS]
    executor.thread.join()
    assert outcome.evaluation.feasible
    assert outcome.bound <= best_score(problem, DMAHS) + 1e-9
    assert executor.task.mailbox.stopped(DMAHS)
    executor.future.cancel()
    assert not executor.task.mailbox.folder.exists()


def test_a_worker_gives_up_building_when_ordered_to_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "Proof", None)
    mailbox, known = task.Mailbox(tmp_path), task.Report((), -0.125)
    mailbox.order_stop([DMAHS])
    stopped = task.Task(tiny_problem(10), DMAHS, known, "highs", 0.0, True, math.inf, time.time(), mailbox)
    assert task.run_task(stopped) == known


def test_a_killed_worker_does_not_change_the_answer():
    problem, others, killed = tiny_problem(10), set(psutil.Process().children()), []

    def kill_once(_):
        for child in () if killed else set(psutil.Process().children()) - others:
            if "popen_loky" in " ".join(child.cmdline()):
                killed.append(child.kill())

    with Workers(1) as workers:
        outcomes = solve_extensive(problem, Request((DMAHS,), TOLERANCE, progress=kill_once), workers)
    assert killed
    assert_exact(problem, outcomes[DMAHS])


def test_a_congestion_of_any_size_is_solved():
    problem = tiny_problem(10, times={"congestion": 1e18}, design={"capacity_levels": (20.0,)})
    assert_exact(problem, solve(problem, DMAHS)[DMAHS])


def test_a_bound_that_a_design_contradicts_is_dropped():
    problem = tiny_problem(10)
    incumbent = CheckedIncumbent(problem, DMAHS, TOLERANCE)
    incumbent.raise_bound(0.0)
    incumbent.raise_bound(math.inf)
    assert incumbent.status == "infeasible"
    incumbent.offer(all_designs(problem, DMAHS).design(0))
    assert (incumbent.status, incumbent.bound) == ("feasible", 0.0)
