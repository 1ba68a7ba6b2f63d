import math
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest

import bmtd
from bmtd import Outcome, Topology
from bmtd.decision.comparison import is_proven, lowest_score, most_probable, probability_of_best
from bmtd.io.formats.designs import read_design
from tests.brute import all_designs, best_score
from tests.decision.oracle import use_brute_force, use_solver
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.fixture(scope="module")
def problem():
    return tiny_problem(1, **UNCONSTRAINED)


@pytest.fixture(scope="module")
def paper(shared):
    return bmtd.load(shared / "reference/cab12/paper.toml")


@pytest.mark.parametrize(("method", "seed"), [("auto", 1), ("extensive", 2)])
def test_solve_selects_the_simplest_optimum(method, seed):
    problem = tiny_problem(seed)
    result = bmtd.solve(problem, method=method, workers=1)
    truth = {topology: best_score(problem, topology) for topology in Topology}
    assert list(result.table["score"].fillna(math.inf)) == pytest.approx(list(truth.values()), abs=2e-5)
    assert result.selected == next(t for t in Topology if truth[t] <= min(truth.values()) + 1e-5)
    assert (result.proven, result.interrupted) == (True, False)
    assert "Proven optimal" in result.summary()


def test_the_papers_tables_16_and_17(paper):
    result = bmtd.solve(paper, method="enumeration")
    table = result.table.set_index("topology").loc[["DMAHS", "FC", "RAHS"]].round(3)
    assert list((table["expected_cost"] / 1e6).round(3)) == [1.268, 1.184, 1.009]
    assert list(table["direct_links"]) == [76, 132, 0]
    assert list(table["p95_arrival"]) == [53.695, 60.811, 78.307]
    assert list(table["cvar_arrival"]) == [55.417, 61.909, 80.170]
    assert list(table["service_reliability"]) == [0.208, 0.083, 0]
    shares = result.probability.round(3)
    assert list(shares["same_as"]) == ["FC", *["SAHS"] * 3, *["DSAHS"] * 3]
    assert list(shares["paper_probability"]) == [0.583, *[0.417] * 3, *[0] * 3]
    assert list(shares["paper_mean_loss"]) == [0.387, *[0.371] * 3, *[0.482] * 3]
    assert (result.selected, result.proven) == ("DSAHS", False)
    assert bmtd.solve(paper, method="enumeration", select="probability").selected == "FC"


def test_copies_of_a_design_share_its_wins_and_are_selected_as_one(problem):
    designs = all_designs(problem, "DSAHS")
    rival, twin = (bmtd.evaluate(problem, designs.design(row)) for row in (0, -1))
    losses = np.full((2, len(problem.scenarios)), 1.0)
    losses[0, 0] = losses[1, 1:] = 0.0
    share = 1 / len(problem.scenarios)
    winners = dict.fromkeys(list(Topology)[1:], replace(twin, loss=losses[1]))
    winners[Topology.FC] = replace(rival, loss=losses[0])
    table = probability_of_best(problem, winners)
    assert list(table["probability"]) == pytest.approx([share, *[(1 - share) / 6] * 6])
    assert list(table["design_probability"]) == pytest.approx([share, *[1 - share] * 6])
    assert most_probable(table, winners) == "SAHS"


def test_a_choice_is_proven_only_by_the_other_bounds(problem):
    evaluation = bmtd.evaluate(problem, all_designs(problem, "FC").design(0))

    def judge(**given):
        outcomes = {
            Topology(t): Outcome(t, status, score and replace(evaluation, score=score), bound, 0.0)
            for t, (status, score, bound) in given.items()
        }
        selected = lowest_score(outcomes, 0.01)
        return selected, is_proven(outcomes, selected, 0.01)

    exact = ("optimal", 0.5, 0.5)
    assert judge(SAHS=exact, MAHS=("optimal", 0.495, 0.495)) == ("SAHS", True)
    assert judge(SAHS=exact, MAHS=("optimal", 0.48, 0.48)) == ("MAHS", True)
    assert judge(SAHS=exact, MAHS=("feasible", 0.6, 0.48)) == ("SAHS", False)
    assert judge(SAHS=exact, MAHS=("unknown", None, None)) == ("SAHS", False)
    assert judge(SAHS=exact, FC=("infeasible", None, None)) == ("SAHS", True)
    assert judge(SAHS=("feasible", 0.5, 0.1)) == ("SAHS", False)


def test_alternatives_are_distinct_feasible_and_ranked(monkeypatch, problem):
    use_brute_force(monkeypatch)
    result = bmtd.solve(problem, topologies=["SAHS", "MAHS"])
    found, table = result.near_optimal, result.alternatives
    assert len({each.design.key for each in found}) == len(found) > 3
    assert all(bmtd.evaluate(problem, each.design).feasible for each in found)
    assert set(table["topology"]) <= {"SAHS", "MAHS"}
    assert table["score"].is_monotonic_increasing
    assert (table["above_selected"][0], table["routes_changed"][0]) == (0, 0)


def test_a_start_is_kept_and_refutes_a_wrong_claim(monkeypatch, problem):
    best = all_designs(problem, "DMAHS").design(0)
    use_solver(
        monkeypatch, lambda _, asked: {t: Outcome(t, "infeasible", None, None, 0) for t in asked.topologies}
    )
    outcome = bmtd.solve(problem, starts=best, topologies="DMAHS").outcomes["DMAHS"]
    assert (outcome.design.key, outcome.status, outcome.bound) == (best.key, "feasible", None)


@pytest.mark.parametrize("how", ["signal", "exception", "stop"])
def test_an_interruption_keeps_designs_and_bounds(monkeypatch, problem, how):
    stop = threading.Event()

    def optimise(problem, request):
        request.progress({t: Outcome(t, "unknown", None, -5.0, 0.1) for t in request.topologies})
        if how == "exception":
            raise KeyboardInterrupt
        stop.set() if how == "stop" else signal.raise_signal(signal.SIGINT)
        assert request.expired
        return {}

    use_solver(monkeypatch, optimise)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = bmtd.solve(problem, stop=stop)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (result.interrupted, result.proven) == (True, False)
    assert list(result.table["bound"][1:]) == [-5.0] * 6
    assert (result.table["score"] <= result.table["enumeration_score"]).all()


def test_what_changes_from_todays_network(shared, paper):
    folder = shared / "reference/cab12"
    today, best = (
        read_design(folder / f"design_{name}.json", paper.network) for name in ("paper", "optimal")
    )
    result = bmtd.solve(paper, method="enumeration", starts=best, today=folder / "design_paper.json")
    changes = result.changes
    assert changes.hubs.to_numpy().tolist() == [["Cleveland", "resize", 135.0, best.hubs["Cleveland"]]]
    direct = changes.links[changes.links["link"] == "direct link"]["change"]
    assert (direct == "add").sum() - (direct == "drop").sum() == best.direct_links.sum() - 76
    assert len(changes.routes) == len(direct) == (today.first != best.first).sum()
    assert changes.metrics.iloc[0].tolist() == pytest.approx(
        ["score", 0.204526, 0.166164, -0.038362], abs=1e-6
    )
    assert "Take the hub at Cleveland from 135 parcels an hour" in result.summary()


def test_hubs_that_open_and_close_and_a_network_that_breaks_a_rule(problem):
    hubbed, direct = all_designs(problem, "SAHS").design(0), all_designs(problem, "FC").design(0)
    assert set(bmtd.compare_designs(problem, direct, hubbed).hubs["change"]) == {"open"}
    closing = bmtd.compare_designs(
        problem.changed(require={"closed_hubs": list(hubbed.hubs)}), hubbed, direct
    )
    assert set(closing.hubs["change"]) == {"close"}
    assert "must be closed" in closing.summary()
    assert bmtd.compare_designs(problem, direct, direct).summary() == "Nothing changes."


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topologies": []}, "at least one"),
        ({"topologies": "XY"}, "Unknown topology"),
        ({"method": "fast"}, "Unknown method"),
        ({"solver": "scip"}, "extensive"),
        ({"select": "luck"}, "score, probability"),
        ({"time_limit": math.nan}, "time_limit"),
        ({"tolerance": -1}, "tolerance"),
        ({"starts": "no-such.json", "method": "enumeration"}, "no such file"),
    ],
)
def test_bad_options_are_refused(problem, options, message):
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.solve(problem, **options)


@pytest.mark.parametrize("name", ["solve", "frontier", "sensitivity", "validate"])
def test_too_large_a_model_is_refused_before_any_work(monkeypatch, problem, name):
    question = getattr(bmtd, name)
    monkeypatch.setattr("bmtd.formulation.size.MAX_COEFFICIENTS", 1)
    monkeypatch.delattr(f"{question.__module__}.open_engine")
    with pytest.raises(bmtd.InputError, match="coefficients"):
        question(problem, *["design.json"] * (name == "validate"), method="extensive")


def test_an_unknown_solver_is_refused_before_the_enumeration(monkeypatch, problem):
    monkeypatch.delattr("bmtd.decision.solving.enumerate_designs")
    with pytest.raises(bmtd.InputError, match="Unknown solver"):
        bmtd.solve(problem, method="extensive", solver="hihgs")


def test_one_late_scenario_among_thousands_does_not_read_as_none(problem):
    arrival = bmtd.evaluate(problem, all_designs(problem, "FC").design(0)).arrival
    many = problem.on(problem.scenarios.take([arrival.argmax(), *[arrival.argmin()] * 4999]))
    many = many.changed(risk={"service_target": float(arrival.min())})
    result = bmtd.solve(many, topologies="FC", method="enumeration")
    assert "service reliability >99.9%" in result.summary()
