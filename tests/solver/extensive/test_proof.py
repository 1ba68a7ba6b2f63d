"""No false proof: on numbers of very different size, and with a solver that lies."""

import ast
import math
from concurrent.futures import ThreadPoolExecutor

import pytest

import bmtd
from bmtd.solver.extensive import backends
from bmtd.solver.extensive.proof import DISAGREEMENT
from tests.brute import all_designs, best_score
from tests.constrained import Seeded
from tests.mixed import mixed_problem, verdict
from tests.tiny import tiny_problem

FAULTS = ("infeasible", "optimal_30147", "optimal_30238", "optimal_30543", "optimal_31383")


def solve(problem, topology, **options):
    with ThreadPoolExecutor(1) as executor:
        return bmtd.solve(
            problem, topologies=topology, method="extensive", workers=1, executor=executor, **options
        )


def assert_proven(problem, outcome):
    assert verdict(outcome, best_score(problem, outcome.topology), 1e-5) is None
    assert outcome.status in ("optimal", "infeasible")


@pytest.mark.filterwarnings("ignore:The distance from")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_known_false_proofs(shared, fault):
    script = ast.parse((shared / f"faults/solver/extensive_false_{fault}.py").read_bytes())
    script.body.pop()  # the loop that solves and prints
    exec(compile(script, fault, "exec"), names := {})
    problem, topology = names["problem"], names["best"].topology
    assert best_score(problem, topology) == pytest.approx(names["e"].score)
    assert_proven(problem, solve(problem, topology).outcomes[topology])
    assert_proven(problem, solve(problem, topology, presolve=False).outcomes[topology])
    assert_proven(problem, bmtd.solve_model(bmtd.build_model(problem, topology)))


@pytest.mark.parametrize(
    ("seed", "carrier"), [(3, False), (45, False), (91, False), (155, False), (1, True), (5, True), (7, True)]
)
def test_numbers_of_very_different_size(seed, carrier):
    problem = mixed_problem(seed, carrier=carrier)
    for topology in ("SAHS", "DRAHS"):
        assert_proven(problem, solve(problem, topology).outcomes[topology])


def test_a_limit_that_the_best_design_meets_exactly():
    problem = mixed_problem(3)  # max_cvar is 1.5e10 hours
    own = Seeded(problem, 3)
    outcome = solve(problem, "DRAHS", constraints=own).outcomes["DRAHS"]
    assert (outcome.status, outcome.score) == ("optimal", pytest.approx(own.best_score(problem, "DRAHS")))


def lie(monkeypatch, answer, when):
    """Make HiGHS give this answer, at once, in the runs whose settings pass the test."""
    honest = backends._run_highs
    monkeypatch.setattr(
        backends,
        "_run_highs",
        lambda matrices, call, load: answer if when(call.settings) else honest(matrices, call, load),
    )


NO_SOLUTION = backends.Answer(math.inf, found=False, finished=True)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_one_run_that_finds_nothing_changes_no_answer(monkeypatch, seed):
    lie(monkeypatch, NO_SOLUTION, lambda settings: settings.seed == seed)
    problem = tiny_problem(10)
    assert_proven(problem, solve(problem, "DMAHS").outcomes["DMAHS"])
    assert_proven(problem, bmtd.solve_model(bmtd.build_model(problem, "DMAHS")))


def test_runs_that_a_known_design_refutes_leave_it_feasible_with_the_reason(monkeypatch):
    lie(monkeypatch, NO_SOLUTION, lambda settings: True)
    problem = tiny_problem(10)
    result = solve(problem, "DMAHS", starts=all_designs(problem, "DMAHS").design(1))
    outcome = result.outcomes["DMAHS"]
    assert (outcome.status, outcome.note) == ("feasible", DISAGREEMENT)
    assert outcome.bound <= best_score(problem, "DMAHS")
    assert DISAGREEMENT in result.summary()


def test_a_solver_that_always_fails_is_named(monkeypatch):
    def fail(*_):
        raise backends.SolverError('HiGHS ended with the status "Solve error"')

    monkeypatch.setattr(backends, "_run_highs", fail)
    result = solve(tiny_problem(10), "DMAHS")
    assert result.outcomes["DMAHS"].status == "feasible"
    assert ["Solve error" in cause for cause in result.failures] == [True]
