import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd.core.topology import Topology
from bmtd.decision.validation.estimates import metric_rows
from bmtd.decision.validation.gap import gap_bound, replication_row, without_limits
from bmtd.solver.outcome import Outcome
from tests.brute import best_score
from tests.tiny import UNCONSTRAINED, tiny_problem


@dataclass
class Urn:
    """A posterior that draws from a few scenarios, so that the problem on all of them is the truth."""

    scenarios: bmtd.Scenarios

    def sample(self, count, seed):
        return self.scenarios.take(np.random.default_rng(seed).integers(len(self.scenarios), size=count))


def with_urn(seed, **changes):
    problem = tiny_problem(seed, **UNCONSTRAINED).changed(**changes)
    return replace(problem, posterior=Urn(problem.scenarios))


def direct(problem):
    return bmtd.Design.fully_connected(problem.network.nodes, problem.served)


def optimum(problem):
    return min(best_score(problem, topology) for topology in Topology)


def validated(problem, design=None, **options):
    with ThreadPoolExecutor(1) as executor:
        return bmtd.validate(problem, design or direct(problem), executor=executor, **options)


@pytest.fixture(scope="module")
def problem():
    return with_urn(7, risk={"alpha": 0.7}, weights={"cvar": 0.5})


@pytest.fixture(scope="module")
def found(problem):
    return validated(problem, replications=4, fresh=3000)


def test_tables_18_and_19(shared):
    folder = shared / "reference/cab12"
    problem = bmtd.load(folder / "paper.toml")
    found = bmtd.validate(
        problem, folder / "design_paper.json", stress=folder / "stress", method="enumeration"
    )
    table = found.comparison("stress").loc[["validated", "cost_priority", "FC"]]
    table[["expected_cost", "p95_cost"]] /= 1e6
    columns = ["expected_cost", "p95_cost", "mean_arrival", "p95_arrival", "cvar_arrival", "hold_reliability"]
    table_18 = [
        [1.255, 1.290, 45.119, 67.430, 69.887, 0.694],
        [0.824, 0.872, 91.983, 128.113, 131.633, 0.000],
        [1.194, 1.225, 50.433, 76.758, 79.305, 1.000],
    ]
    assert table[columns].to_numpy() == pytest.approx(np.array(table_18), abs=5e-4)
    gains = found.gains.set_index(["sample", "against"]).loc[("stress", "cost_priority")]
    assert list(gains[:5]) == pytest.approx([52.371, 46.908, 47.366, 11.111, 69.444], abs=5e-4)
    assert (found.gap.status, list(found.samples)) == ("none", ["in_sample", "stress"])
    assert any("no history" in warning for warning in found.warnings)


def test_replications_use_valid_bounds_and_the_bound_holds(problem, found):
    for row in found.replications.itertuples():
        exact = optimum(problem.on(problem.posterior.sample(len(problem.scenarios), row.seed)))
        assert exact - 2e-4 * max(1, abs(exact)) <= row.bound <= exact + 1e-7
    true_gap = bmtd.evaluate(problem, direct(problem)).score - optimum(problem)
    assert found.gap.status == "valid"
    assert found.gap.bound >= true_gap > 0.01
    assert found.gap.suggested_scenarios > len(problem.scenarios)


def test_the_deterministic_design_is_the_optimum_on_mean_inputs(problem, found):
    mean = problem.on(problem.scenarios.mean())
    best = bmtd.solve(mean, method="extensive", executor=ThreadPoolExecutor(1))
    assert best.score == pytest.approx(optimum(mean), abs=1e-5)
    score = found.comparison("in_sample").loc["deterministic", "score"]
    assert score == pytest.approx(bmtd.evaluate(problem, best.design).score)


def test_the_design_is_not_flattered_by_the_bias_of_a_small_sample_cvar():
    truth = with_urn(1, risk={"alpha": 0.75}, weights={"cvar": 5.0})
    ours, solved = bmtd.evaluate(truth, direct(truth)), [Outcome(Topology.FC, "unknown", None, 0.0, 0.0)]
    replicas = [truth.on(truth.posterior.sample(2, seed)) for seed in range(600)]
    scores = np.array([replication_row(replica, solved, truth, ours)["design_score"] for replica in replicas])
    plain = np.array([bmtd.evaluate(replica, ours.design).score for replica in replicas])
    assert scores.mean() == pytest.approx(ours.score, abs=3 * scores.std() / 600**0.5)
    assert plain.mean() < ours.score - 5 * plain.std() / 600**0.5


def test_the_gap_bound_has_its_confidence(problem):
    rng = np.random.default_rng(0)

    def bound():
        rows = [
            {"gap": gap, "design_score": gap, "best_score": 0, "bound": 0} for gap in rng.normal(1, 0.2, 5)
        ]
        return gap_bound(problem, rows, 0.9).bound

    assert np.mean([bound() >= 1 for _ in range(2000)]) == pytest.approx(0.9, abs=0.02)


def test_a_replication_without_a_bound_is_not_left_out(problem):
    ours = bmtd.evaluate(problem, direct(problem))
    known = Outcome(Topology.FC, "optimal", ours, ours.score, 0.0)
    lost = Outcome(Topology.DMAHS, "unknown", None, None, 0.0)
    rows = [
        replication_row(problem, outcomes, problem, ours) for outcomes in ([known], [known], [known, lost])
    ]
    assert gap_bound(problem, rows[:2], 0.95).bound == pytest.approx(0, abs=1e-12)
    assert gap_bound(problem, rows, 0.95).bound is None


def test_intervals_hold_the_true_figures():
    demo = bmtd.load("demo", scenarios=10, overrides={"risk.service_target": 22})
    truth, design = demo.on(demo.posterior.sample(20_000, 1)), direct(demo)

    def rows(problem):
        return pd.DataFrame(metric_rows(problem, bmtd.evaluate(problem, design), 0.9)).set_index("metric")

    true = rows(truth)["value"].drop(["mean_hold", "hold_reliability"])
    tables = (rows(truth.on(Urn(truth.scenarios).sample(600, seed))).loc[true.index] for seed in range(120))
    held = np.mean([true.between(table["low"], table["high"]) for table in tables], axis=0)
    assert held.min() > 0.8
    assert held.mean() < 0.96


def limited(problem, required):
    arrival = np.sort(bmtd.evaluate(problem, direct(problem)).arrival)
    return problem.changed(risk={"service_target": float(arrival[-2]), "min_service_reliability": required})


def test_a_chance_constraint_that_fails_out_of_sample_warns_and_voids_the_bound(problem):
    strict = limited(problem, 0.95)
    lucky = np.argsort(bmtd.evaluate(strict, direct(strict)).arrival)[:-1]
    found = validated(replace(strict, scenarios=strict.scenarios.take(lucky)), fresh=500)
    assert list(found.limits["verdict"][:2]) == ["met", "failed"]
    assert any("min_service_reliability = 0.95 fails on fresh" in warning for warning in found.warnings)
    assert (found.gap.status, found.gap.bound) == ("void", None)


def test_under_a_chance_constraint_the_replications_drop_it(problem):
    loose = limited(problem, 0.6)
    found = validated(loose, fresh=500, replications=2)
    assert found.gap.status == "relaxed"
    for row in found.replications.itertuples():
        replica = without_limits(loose, loose.posterior.sample(len(loose.scenarios), row.seed))
        assert row.bound <= optimum(replica) + 1e-7


def test_stress(problem):
    days = problem.posterior.sample(4000, 0)
    stressed = bmtd.Stress(amplification=1.5, disruption=0.3, slowdown=2.0).apply(days, 0)
    slower = stressed.travel.sum(axis=(1, 2)) / days.travel.sum(axis=(1, 2))
    assert np.array_equal(stressed.demand, 1.5 * days.demand)
    assert set(slower) == {1.0, 2.0}
    assert (slower == 2).mean() == pytest.approx(0.3, abs=0.02)


def test_held_out_scenarios_stand_in_for_a_posterior(problem):
    held_out = problem.posterior.sample(50, 3)
    found = validated(replace(problem, posterior=None), fresh=held_out)
    assert (
        found.comparison().loc["validated", "score"]
        == bmtd.evaluate(problem.on(held_out), direct(problem)).score
    )
    assert (found.gap.status, found.warnings) == ("none", ())


def test_a_stop_keeps_the_figures_and_claims_no_bound(problem):
    (stop := threading.Event()).set()
    found = validated(problem, fresh=100, stop=stop)
    assert (found.gap.bound, found.samples["fresh"]) == (None, 100)


def test_a_short_time_limit_draws_fewer_fresh_scenarios_unless_they_are_asked_for(problem, monkeypatch):
    monkeypatch.setattr("bmtd.decision.validation.analysis._FEWEST_CELLS", 50 * problem.network.size**2)
    hurried, asked = (validated(problem, time_limit=0, fresh=fresh) for fresh in (None, 80))
    assert (hurried.samples["fresh"], asked.samples["fresh"]) == (50, 80)
    assert ["time limit" in " ".join(each.warnings) for each in (hurried, asked)] == [True, False]


def test_files_round_trip_and_a_newer_format_is_refused(found, tmp_path):
    found.save(tmp_path)
    again = bmtd.load_validation(tmp_path)
    assert (again.summary(), again.gap, again.design) == (found.summary(), found.gap, found.design)
    for name in ("designs", "metrics", "gains", "limits", "replications"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(found, name))
    assert len(pd.read_csv(tmp_path / "validation_metrics.csv")) == len(found.metrics)
    (tmp_path / "validation.json").write_text(json.dumps({"format": 2}), encoding="utf-8")
    with pytest.raises(bmtd.InputError, match="Upgrade"):
        bmtd.load_validation(tmp_path)


@pytest.mark.parametrize(
    "options", [{"replications": 1}, {"confidence": 95}, {"fresh": 0}, {"fresh": 10**9}, {"seed": -1}]
)
def test_bad_options(problem, options):
    with pytest.raises(bmtd.InputError):
        validated(problem, **options)
