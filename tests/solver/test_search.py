import itertools
import math
import threading
from concurrent.futures import Future
from dataclasses import fields

import numpy as np
import pytest

import bmtd
from bmtd.core.topology import Topology
from bmtd.formulation.constraints import compile_constraints
from bmtd.solver import nodes
from bmtd.solver.outcome import Request
from bmtd.solver.parallel.coordinator import Coordinator
from bmtd.solver.parallel.scheduler import Scheduler
from bmtd.solver.parallel.workers import Workers
from bmtd.solver.relaxations.linear.highs import Highs
from bmtd.solver.relaxations.simplex import simplex
from bmtd.solver.search import depth_first
from bmtd.solver.search.depth_first import DepthFirst
from bmtd.solver.search.parameters import ALL, UNCOMPILED, Switches
from tests.brute import all_designs, best_score
from tests.constrained import Seeded, SeededOnScenarios
from tests.inline import Inline, solve_inline
from tests.mixed import mixed_problem, verdict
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


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(i, marks=pytest.mark.slow) for i in range(4, 48))]
)
def test_every_setting_mixed_agrees_with_brute_force(seed, request):
    if seed % 4 < 3:
        request.getfixturevalue("no_heuristics")
    problem = mixed_problem(seed, carrier=seed % 3 == 2)
    for topology in Topology:  # each on its own, so that none borrows a bound
        outcome = solve_inline(problem, topologies=(topology,))[topology]
        assert verdict(outcome, best_score(problem, topology), 1e-5) is None, topology
        assert outcome.status in ("optimal", "infeasible")


@pytest.mark.parametrize(
    "seed", [*range(48, 51), *(pytest.param(i, marks=pytest.mark.slow) for i in range(51, 66))]
)
def test_rounds_under_a_ceiling_agree_with_brute_force(seed, no_heuristics, monkeypatch, tune):
    tune(Scheduler, dive=0.0)
    if seed % 2:
        monkeypatch.setattr(nodes, "HUGE", 0)
    problem = mixed_problem(seed, carrier=seed % 3 == 2)
    for topology, outcome in solve_inline(problem).items():
        assert verdict(outcome, best_score(problem, topology), 1e-5) is None, topology
        assert outcome.status in ("optimal", "infeasible")


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(i, marks=pytest.mark.slow) for i in range(3, 27))]
)
def test_own_constraints_agree_with_brute_force(seed, request):
    if seed % 2:
        request.getfixturevalue("no_heuristics")
    problem = mixed_problem(seed, carrier=seed % 5 == 4)
    constraints = Seeded(problem, seed)
    for topology, outcome in solve_inline(compile_constraints(problem, constraints)).items():
        assert verdict(outcome, constraints.best_score(problem, topology), 1e-5) is None, topology
        assert outcome.status in ("optimal", "infeasible")


# 231 holds parcels for 1e63 hours, and 263 meets max_cvar exactly, on a tail of 0.1%.
@pytest.mark.parametrize(
    "seed", [*range(200, 204), 231, 263, *(pytest.param(i, marks=pytest.mark.slow) for i in range(204, 231))]
)
def test_the_decomposition_agrees_with_brute_force(seed):
    research, topology = seed % 5 == 4, list(Topology)[1 + seed // 2 % 6]
    problem = solved = mixed_problem(seed, carrier=seed % 3 == 2, research=research)
    best = best_score
    if seed % 4 == 3:
        own = (SeededOnScenarios if research else Seeded)(problem, seed)
        solved, best = compile_constraints(problem, own), own.best_score
    outcome = solve_inline(solved, topologies=(topology,), switches=UNCOMPILED)[topology]
    assert verdict(outcome, best(problem, topology), 1e-5) is None
    assert outcome.settled
    assert not outcome.statistics.seconds.keys() & {"allocation", "lagrangian", "simplex"}


@pytest.mark.parametrize("part", [each.name for each in fields(Switches)])
def test_the_optimum_is_the_same_without_any_one_part(part):
    problem = tiny_problem(4, carrier="lane" in part or "promise" in part, **UNCONSTRAINED)
    topologies = Topology.SAHS, Topology.DMAHS
    assert_exact(problem, solve_inline(problem, topologies=topologies, switches=Switches(**{part: False})))


@pytest.mark.parametrize("fault", ["no answer", "wrong duals"])
def test_a_wrong_answer_of_highs_changes_no_result(fault, monkeypatch):
    honest, rng = Highs.solve, np.random.default_rng(0)

    def faulty(*arguments):
        if (answer := honest(*arguments)) is None or rng.random() < 0.5:
            return answer
        duals = 3 * answer.duals + rng.normal(size=len(answer.duals))
        return None if fault == "no answer" else answer._replace(duals=duals, missed=True)

    monkeypatch.setattr(Highs, "solve", faulty)
    problem = tiny_problem(4, **UNCONSTRAINED)
    assert_exact(problem, solve_inline(problem, topologies=(Topology.DMAHS,), switches=UNCOMPILED))


@pytest.mark.parametrize(("first", "then"), [(ALL, UNCOMPILED), (UNCOMPILED, ALL)])
def test_one_method_goes_on_from_the_open_nodes_of_another(first, then, no_heuristics, monkeypatch, tune):
    tune(Scheduler, slice=1e-6, tree_slice=0.0)
    monkeypatch.setattr(depth_first, "PATIENCE", 0)
    monkeypatch.setattr(DepthFirst, "_finish", lambda *_: False)
    split = 0
    for seed, topology in itertools.product(range(5), (Topology.SAHS, Topology.DMAHS)):
        problem = tiny_problem(seed, **UNCONSTRAINED)
        search = Coordinator(problem, Request((topology,), switches=first), Workers(1, Inline()))
        while search.scheduler.unsettled() and not any(
            n.decisions for n in search.trees[topology].tree().open
        ):
            search._deal()
            search._receive(search.finished.get())
        early = search._publish()[topology]
        split += not early.settled
        known = {"trees": {topology: early.tree}, "starts": early.designs}
        assert_exact(problem, solve_inline(problem, topologies=(topology,), switches=then, **known))
    assert split


def test_the_statistics_count_what_ran(caplog):
    problem, topology = tiny_problem(4, **UNCONSTRAINED), Topology.DMAHS
    with caplog.at_level("DEBUG", "bmtd.search"):
        outcome = solve_inline(problem, topologies=(topology,), switches=UNCOMPILED)[topology]
    statistics = outcome.statistics
    assert statistics.nodes > 1 and statistics.root_bound <= outcome.score and outcome.used_highs
    assert statistics.seconds["highs"] > 0 and statistics.seconds["pyomo"] > 0
    assert "bound" in caplog.messages[0] and f"{outcome.score:.6f}" in caplog.messages[-1]
    assert not solve_inline(problem, topologies=(topology,))[topology].used_highs


@pytest.mark.parametrize("fault", ["no pivots", "lost basis", "wrong duals"])
def test_a_wrong_answer_of_the_simplex_method_changes_no_result(fault, no_heuristics, monkeypatch):
    honest, rng = simplex.solve, np.random.default_rng(0)

    def faulty(lp, *arguments):
        if rng.random() < 0.5:
            return honest(lp, *arguments)
        if fault == "wrong duals":
            honest(lp, *arguments)
            lp.dual[:] = 3 * lp.dual + rng.normal(size=len(lp.dual))
        return simplex.BROKEN if fault == "lost basis" else simplex.SOLVED

    monkeypatch.setattr(simplex, "solve", faulty)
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


def test_a_hold_limit_whose_power_overflows_is_no_failure():
    problem = mixed_problem(825)
    assert_exact(problem, solve_inline(problem))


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
    search = Coordinator(problem, request, Workers(1, Inline()))
    tree, goal = search.trees[loose], search.scheduler.goal(loose)
    search.incumbents._bounds = {loose: goal}
    tree.settle(tree.lend(1, math.inf), (), goal)
    assert goal < search.scheduler.cutoff(loose)
    assert search.run()[tight].status == "optimal"


def test_hubs_are_proven_only_where_no_others_can_win(no_heuristics, monkeypatch, tune):
    tune(Scheduler, slice=1e-6)
    tune(Scheduler, tree_slice=0.0)
    monkeypatch.setattr(depth_first, "PATIENCE", 0)
    monkeypatch.setattr(DepthFirst, "_finish", lambda *_: False)
    early = 0
    for seed in range(8):
        problem, topology = tiny_problem(seed, **UNCONSTRAINED), Topology.DMAHS
        designs = all_designs(problem, topology)
        search = Coordinator(problem, Request((topology,)), Workers(1, Inline()))
        while search.scheduler.unsettled():
            search._deal()
            search._receive(search.finished.get())
            if (outcome := search._publish()[topology]).hubs_proven:
                rivals = (
                    designs.open != np.isin(range(problem.network.size), [*outcome.design.capacity])
                ).any(axis=1)
                assert designs.score[rivals].min(initial=np.inf) >= outcome.score - 1e-5 * max(
                    1, abs(outcome.score)
                )
                early += outcome.status != "optimal"
        assert outcome.hubs_proven
    assert early


def test_a_tree_of_a_coarser_solve_is_not_taken_for_a_proof(no_heuristics):
    problem = tiny_problem(4, **UNCONSTRAINED)
    rough = solve_inline(problem, tolerance=0.5)
    trees = {topology: each.tree for topology, each in rough.items() if each.tree}
    starts = tuple(each.design for each in rough.values())
    assert any(each.bound < each.score - 0.01 for each in rough.values())
    assert_exact(problem, solve_inline(problem, trees=trees, starts=starts))
