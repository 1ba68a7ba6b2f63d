import dataclasses

import numpy as np
import pytest

from bmtd.core.design import Design
from bmtd.core.evaluator import evaluate, evaluate_capacities, pair_arrivals
from bmtd.core.statistics import cvar
from bmtd.core.topology import Topology
from bmtd.decision.problems import load
from bmtd.io.formats.designs import read_design
from bmtd.io.formats.folders import read_scenarios
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

METRICS = (
    "expected_cost",
    "cvar_arrival",
    "mean_arrival",
    "emission",
    "service_reliability",
    "hold_reliability",
)


def spread(designs, count):
    return np.unique(np.linspace(0, len(designs) - 1, count).astype(int))


@pytest.mark.parametrize("carrier", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_figures_agree_with_brute_force(seed, carrier):
    problem = tiny_problem(seed, carrier=carrier, **UNCONSTRAINED)
    for topology in (Topology.FC, Topology.SAHS, Topology.DMAHS):
        designs = all_designs(problem, topology)
        assert len(designs) > 0
        for index in spread(designs, 8):
            found, hubs = evaluate(problem, designs.design(index)), list(designs.hubs(index))
            assert found.feasible
            assert found.score == pytest.approx(designs.score[index], rel=1e-10, abs=1e-12)
            for name in METRICS:
                assert getattr(found.metrics, name) == pytest.approx(getattr(designs, name)[index], rel=1e-10)
            share = found.metrics.on_time_share
            assert (np.nan if share is None else share) == pytest.approx(
                designs.on_time_share[index], nan_ok=True
            )
            assert sum(found.costs.values()) == pytest.approx(found.metrics.expected_cost, rel=1e-12)
            assert found.metrics.p95_arrival == pytest.approx(np.percentile(designs.arrival[index], 95))
            np.testing.assert_allclose(found.arrival, designs.arrival[index], rtol=1e-12)
            np.testing.assert_allclose(found.load, designs.load[index][:, hubs], rtol=1e-12)
            np.testing.assert_allclose(found.hold, designs.hold[index][:, hubs], rtol=1e-12)
            np.testing.assert_allclose(pair_arrivals(problem, found).max(axis=0, initial=0), found.arrival)


@pytest.mark.parametrize("seed", range(30))
def test_feasibility_agrees_with_brute_force(seed):
    problem = tiny_problem(seed, carrier=seed > 14)
    everything = all_designs(
        problem.changed(design={"min_hubs": 0, "max_hubs": None}, **UNCONSTRAINED), "DMAHS"
    )
    for topology in Topology:
        feasible = all_designs(problem, topology)
        for index in spread(everything, 12):
            listed = np.ones(len(feasible), dtype=bool)
            for name in ("open", "capacity", "first", "last"):
                listed &= (getattr(feasible, name) == getattr(everything, name)[index]).all(axis=1)
            assert evaluate(problem, everything.design(index).under(topology)).feasible == listed.any()
        for index in spread(feasible, 3) if len(feasible) else ():
            assert evaluate(problem, feasible.design(index)).violations == ()


@pytest.mark.parametrize("seed", range(6))
def test_loss_is_the_score_of_one_scenario(seed):
    problem = tiny_problem(seed, carrier=True, **UNCONSTRAINED)
    design = all_designs(problem, "MAHS").design(0)
    alone = [problem.on(problem.scenarios.take([b])) for b in range(len(problem.scenarios))]
    assert evaluate(problem, design).loss == pytest.approx([evaluate(each, design).score for each in alone])


def test_several_capacities_score_as_they_do_one_by_one():
    problem = tiny_problem(0, design={"capacity_levels": (20.0, 70.0)}, **UNCONSTRAINED)
    design = all_designs(problem, "MAHS").design(0)
    capacities = [dict.fromkeys(design.capacity, level) for level in (20.0, 70.0)]
    together = [each.score for each in evaluate_capacities(problem, design, capacities)]
    assert together == [
        evaluate(problem, dataclasses.replace(design, capacity=each)).score for each in capacities
    ]
    assert together[0] != together[1]


@pytest.mark.parametrize(("alpha", "expected"), [(0, 2.5), (0.5, 3.5), (0.6, (4 + 0.6 * 3) / 1.6), (0.9, 4)])
def test_cvar_splits_a_scenario(alpha, expected):
    assert cvar(np.array([3.0, 1.0, 4.0, 2.0]), alpha) == pytest.approx(expected)


def test_a_value_equal_to_its_limit_meets_it():
    problem = tiny_problem(0, **UNCONSTRAINED)
    design = Design.fully_connected(problem.network.nodes, problem.served)
    free = evaluate(problem, design)

    def missed(factor):
        risk = {
            "service_target": factor * float(free.arrival.max()),
            "min_service_reliability": 1.0,
            "max_cvar": factor * free.metrics.cvar_arrival,
            "max_cost": factor * free.metrics.expected_cost,
        }
        return evaluate(problem.changed(risk=risk), design).missed_limits

    assert missed(1.0) == ()
    assert len(missed(1 - 1e-7)) == 3


@pytest.mark.parametrize(
    ("name", "score", "cost", "tail", "stressed_tail"),
    [
        ("design_paper.json", 0.204526, 1_268_284.12, 55.41712, 69.88666),
        ("design_optimal.json", 0.166164, 1_258_124.96, 48.79799, 58.36661),
    ],
)
def test_reference_designs(shared, name, score, cost, tail, stressed_tail):
    folder = shared / "reference" / "cab12"
    problem = load(folder / "paper.toml")
    design = read_design(folder / name, problem.network)
    found = evaluate(problem, design)
    assert found.feasible
    assert found.score == pytest.approx(score, abs=1e-6)
    assert found.metrics.expected_cost == pytest.approx(cost, abs=0.01)
    assert found.metrics.cvar_arrival == pytest.approx(tail, abs=1e-5)
    stress = problem.on(read_scenarios(folder / "stress", problem.network, problem.settings))
    assert evaluate(stress, design).metrics.cvar_arrival == pytest.approx(stressed_tail, abs=1e-5)
