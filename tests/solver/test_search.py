import math
import threading
from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest

import bmtd
from bmtd.core.topology import Topology
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.outcome import Request
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.search import _Search
from tests.brute import all_designs, best_score
from tests.inline import Inline, solve_inline
from tests.tiny import UNCONSTRAINED, tiny_problem


def scores(outcomes):
    return {topology: math.inf if each.score is None else each.score for topology, each in outcomes.items()}


def assert_exact(problem, outcomes):
    for topology, score in scores(outcomes).items():
        best, outcome = best_score(problem, topology), outcomes[topology]
        assert score == pytest.approx(best, rel=1e-6, abs=1e-6), topology
        assert outcome.status == ("infeasible" if best == math.inf else "optimal")
        assert outcome.bound is None or outcome.bound <= best + 1e-9 * max(1, abs(best))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_the_tree_alone_agrees_with_brute_force(seed, no_heuristics):
    problem = tiny_problem(seed)
    assert_exact(problem, solve_inline(problem))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40, 52))
def test_the_whole_search_agrees_with_brute_force(seed):
    problem = tiny_problem(seed)
    assert_exact(problem, solve_inline(problem))


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_the_same_where_cost_does_not_count(seed, no_heuristics):
    problem = tiny_problem(seed, weights={"cost": 0.0, "cvar": 1.0})
    assert_exact(problem, solve_inline(problem))


@pytest.mark.parametrize("fault", ["no answer", "false infeasibility", "wrong duals"])
def test_a_wrong_answer_from_highs_changes_no_result(fault, no_heuristics, monkeypatch):
    honest, rng = Simplex.solve, np.random.default_rng(0)

    def faulty(self, *arguments):
        answer = honest(self, *arguments)
        if answer is None or rng.random() < 0.5:
            return answer
        wrong = {
            "no answer": None,
            "false infeasibility": replace(answer, status="infeasible"),
            "wrong duals": replace(answer, duals=answer.duals * 3 + rng.normal(size=len(answer.duals))),
        }
        return wrong[fault]

    monkeypatch.setattr(Simplex, "solve", faulty)
    for seed in (1, 4):
        problem = tiny_problem(seed, **UNCONSTRAINED)
        assert_exact(problem, solve_inline(problem))


class Lossy(Inline):
    def __init__(self, every):
        self.every, self.count = every, 0

    def submit(self, function, *arguments):
        self.count += 1
        if self.count % self.every:
            return super().submit(function, *arguments)
        future = Future()
        future.set_exception(ConnectionError("the worker died"))
        return future


def test_lost_tasks_are_searched_again(no_heuristics):
    problem = tiny_problem(4, **UNCONSTRAINED)
    assert_exact(problem, solve_inline(problem, Lossy(every=3)))


def test_workers_that_always_fail_prove_nothing():
    problem = tiny_problem(4, **UNCONSTRAINED)
    failures = []
    outcomes = solve_inline(problem, Lossy(every=1), topologies=(Topology.MAHS,), failures=failures)
    outcome = outcomes[Topology.MAHS]
    assert len(failures) == 1 and "the worker died" in failures[0]
    assert outcome.status == "unknown"
    assert outcome.bound <= best_score(problem, Topology.MAHS)


@pytest.mark.parametrize("tasks", [0, 3, 8, 14])
def test_the_bound_is_valid_at_any_stop(tasks, no_heuristics):
    problem, stop = tiny_problem(7, **UNCONSTRAINED), threading.Event()

    class Stopping(Inline):
        count = 0

        def submit(self, function, *arguments):
            self.count += 1
            if self.count > tasks:
                stop.set()
            return super().submit(function, *arguments)

    for topology, outcome in solve_inline(problem, Stopping(), stop=stop).items():
        assert outcome.bound <= best_score(problem, topology) + 1e-9


@pytest.mark.slow
def test_the_papers_case_is_proven(shared):
    outcomes = solve_inline(bmtd.load(shared / "reference/cab12/paper.toml"))
    known = dict(zip(Topology, [0.217747, *[0.350389] * 3, *[0.166164] * 3], strict=True))
    assert scores(outcomes) == pytest.approx(known, abs=1e-6)
    assert {outcome.status for outcome in outcomes.values()} == {"optimal"}


def test_a_finished_looser_tree_does_not_hold_up_a_tighter_topology():
    """Its last cutoff can lie below what the tighter one needs, once that has a design nearly as good."""
    problem = tiny_problem(4, **UNCONSTRAINED)
    loose, tight = Topology.DMAHS, Topology.SAHS
    gap = best_score(problem, tight) - best_score(problem, loose)
    starts = tuple(all_designs(problem, each).design(0) for each in (loose, tight))
    request = Request(
        (loose, tight), tolerance=3 * gap / max(1, abs(best_score(problem, loose))), starts=starts
    )
    search = _Search(problem, request, Workers(1, Inline()))
    tree, goal = search.trees[loose], search.agenda.goal(loose)
    search.standings._bounds = {loose: goal}
    tree.settle(tree.lend(1, math.inf), (), goal)
    assert goal < search.agenda.cutoff(loose)
    assert search.run()[tight].status == "optimal"
