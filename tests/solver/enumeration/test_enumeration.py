import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Scale, Settings
from bmtd.io.formats.designs import read_design
from bmtd.solver.enumeration import enumerate_designs, heuristic, non_dominated, with_default_scale
from bmtd.solver.enumeration.candidates import routings
from bmtd.solver.enumeration.scope import choose_scope
from tests.brute import best_score
from tests.tiny import UNCONSTRAINED, tiny_problem


def scattered(size, order=None, **design):
    """Random nodes with asymmetric distances and self-flows, listed in this order."""
    rng = np.random.default_rng(size)
    order = np.arange(size) if order is None else order
    distances, flows = rng.uniform(10, 900, (2, size, size))[:, order][:, :, order]
    network = Network(tuple(f"n{i}" for i in order), distances, flows)
    settings = Settings.model_validate({"design": design, "costs": {"direct_link": 1e4, "transfer": 0.5}})
    return Problem(
        network, Scenarios.nominal(flows[None], network.distances, 58.0), settings, flows > 0, flows
    )


def test_all_841_candidates_of_the_paper(shared):
    found = enumerate_designs(bmtd.load(shared / "reference/cab12/paper.toml"))
    expected = pd.read_csv(shared / "reference/cab12/expected_candidates.csv").fillna({"hubs": ""})
    keys = ["topology", "hubs", "capacity", "direct_quantile"]
    ours, theirs = (table.sort_values(keys, ignore_index=True) for table in (found.table, expected))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)
    assert found.complete
    assert len(found.pareto) == expected["pareto"].sum()
    winner = read_design(shared / "reference/cab12/design_paper.json", found.problem.network)
    assert (found.winner.design.topology, found.winner.design.key) == ("DSAHS", winner.key)
    assert found.baseline.design.hubs == {"Cleveland": 135.0}
    assert not found.baseline.design.direct_links.any()


@pytest.mark.parametrize("seed", range(16))
def test_each_row_is_what_the_evaluator_says_of_its_design(seed):
    problem = tiny_problem(seed)
    found = enumerate_designs(problem)
    for row in range(0, len(found), 3):
        evaluation = found.evaluation(row)
        assert evaluation.score == pytest.approx(found.table["score"][row], abs=1e-12)
        assert evaluation.feasible == found.feasible[row]
    for topology, winner in found.winners.items():
        assert winner.feasible
        assert winner.score >= best_score(problem, topology) - 1e-12
        assert winner.score == pytest.approx(found.table["score"][found.rows((topology,))].min())


def test_routes_follow_the_rules_on_asymmetric_data():
    problem, hubs = scattered(7), (4, 1, 6, 2)
    d = problem.network.distances
    made = {design.topology: design for design, quantile in routings(problem, hubs, ())}
    for topology, choices, discount in (("SAHS", 1, 1), ("RAHS", 2, 0.66), ("MAHS", 4, 0.62)):
        near = [sorted(hubs, key=d[i].__getitem__)[:choices] for i in range(7)]
        for i, j in itertools.product(range(7), repeat=2):
            _, *best = min((d[i, k] + discount * d[k, m] + d[m, j], k, m) for k in near[i] for m in near[j])
            assert [made[topology].first[i, j], made[topology].last[i, j]] == best


def test_requirements_and_limits_leave_the_scale_alone_but_decide_the_winners():
    free = scattered(5, max_hubs=2)
    strict = free.changed(require={"open_hubs": ["n3"]}, risk={"max_cvar": 25.0})
    assert with_default_scale(strict).settings.scale == with_default_scale(free).settings.scale
    found = enumerate_designs(strict)
    assert "FC" not in found.winners
    assert "n3" in found.winner.design.hubs
    assert found.winner.metrics.cvar_arrival <= 25
    assert not found.table["pareto"][~found.table["feasible"]].any()


def test_a_given_range_is_kept_and_the_others_are_the_extremes():
    found = enumerate_designs(scattered(5, max_hubs=2).changed(scale=Scale(cost=(0.0, 1.0))))
    scale, cvar = found.problem.settings.scale, found.table["cvar_arrival"]
    assert (scale.cost, scale.cvar) == ((0, 1), (cvar.min(), cvar.max()))


def test_the_scale_and_the_solve_enumerate_once(monkeypatch):
    calls = []
    monkeypatch.setattr(heuristic, "choose_scope", lambda p: calls.append(p) or choose_scope(p))
    problem = with_default_scale(scattered(4, max_hubs=1))
    bmtd.solve(problem.changed(weights={"cvar": 0.9}), method="enumeration")
    assert len(calls) == 1
    enumerate_designs(problem.changed(costs={"hub": 5.0}))
    enumerate_designs(replace(problem.changed(costs={"hub": 5.0}), planning_demand=problem.planning_demand.T))
    assert len(calls) == 3


def test_levels_by_hub_and_no_hub_at_all():
    problem = scattered(3, min_hubs=0, capacity_levels={"n0": (10.0, 20.0), "n1": (15.0,), "n2": ()})
    table = enumerate_designs(problem).table
    single = table[table["topology"] == "SAHS"]
    assert set(single["capacity"][single["hubs"] == "n0|n1|n2"]) == {"10|15|", "20|15|"}
    assert sorted(table["topology"][table["hubs"] == ""]) == ["DMAHS", "DRAHS", "DSAHS", "FC"]


def test_a_subset_says_so_and_does_not_depend_on_the_order_of_the_nodes(monkeypatch):
    monkeypatch.setattr("bmtd.solver.enumeration.scope.SUBSET_BUDGET", 1.5e7)
    plain = enumerate_designs(scattered(20))
    shuffled = enumerate_designs(scattered(20, np.random.default_rng(1).permutation(20)))
    assert not plain.complete
    assert "subset" in plain.summary()
    assert {1, 20} <= set(plain.table["hubs"].str.count(r"\|") + 1)
    np.testing.assert_allclose(shuffled.table["score"], plain.table["score"], atol=1e-9)


def test_the_scope_of_large_problems_is_small_and_not_empty():
    scope = choose_scope(scattered(200, min_hubs=20, max_hubs=20))
    assert 1 <= len(scope.hub_sets) <= 10
    assert {len(set(hubs)) for hubs in scope.hub_sets} == {20}


def test_cab25_with_six_candidates_is_complete():
    problem = scattered(25, capacity_levels=(1.0, 2.0, 3.0, 4.0))
    network = replace(problem.network, candidate_hubs=problem.network.nodes[:6])
    assert choose_scope(replace(problem, network=network).on(problem.scenarios.take([0] * 120))).complete


def test_non_dominated_agrees_with_the_definition():
    points = np.random.default_rng(0).integers(0, 5, (80, 3)).astype(float)
    beaten = [any((other <= point).all() and (other < point).any() for other in points) for point in points]
    assert non_dominated(points).tolist() == [not each for each in beaten]


def test_without_limits_every_topology_has_a_winner():
    assert len(enumerate_designs(tiny_problem(1, **UNCONSTRAINED)).winners) == 7
