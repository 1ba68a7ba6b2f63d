import json
import threading
import time

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd.io.formats.designs import read_design
from tests.brute import all_designs
from tests.decision.oracle import use_brute_force, use_solver
from tests.tiny import UNCONSTRAINED, tiny_problem

FREE_CAPACITY = {"costs": {"capacity": 0.0}, "design": {"capacity_levels": (20.0, 70.0)}}  # costs tie


def true_frontier(problem, *topologies):
    designs = [all_designs(problem, topology) for topology in topologies]
    figures = {each for d in designs for each in zip(d.expected_cost.round(7), d.cvar_arrival, strict=True)}
    points = []
    for cost, cvar in sorted(figures):
        if not points or cvar < points[-1][1] * (1 - 1e-9):
            points.append((cost, cvar))
    return np.reshape(points, (-1, 2))


def figures(table):
    return table[["expected_cost", "cvar_arrival"]].to_numpy(dtype=float)


def assert_is_whole_frontier(found, problem, topologies):
    assert found.proven
    assert set(found.table["status"]) <= {"optimal"}
    for topology in topologies:
        own = found.table[found.table["topology"] == topology]
        np.testing.assert_allclose(figures(own), true_frontier(problem, topology))
    np.testing.assert_allclose(figures(found.union), true_frontier(problem, *topologies))


@pytest.mark.parametrize(
    ("seed", "changes"), [*((seed, {}) for seed in (7, 8, 16, 22, 27, 29, 32)), (33, FREE_CAPACITY)]
)
def test_all_points_are_the_brute_force_frontier(monkeypatch, seed, changes):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed, **changes)
    assert_is_whole_frontier(bmtd.frontier(problem, points=None, tolerance=1e-9), problem, bmtd.Topology)


@pytest.mark.slow
def test_the_tuned_solver_gives_the_brute_force_frontier():
    problem, topologies = tiny_problem(27), ("FC", "MAHS", "DSAHS")
    found = bmtd.frontier(problem, points=None, topologies=topologies, tolerance=1e-7, workers=2)
    assert_is_whole_frontier(found, problem, topologies)


@pytest.mark.parametrize("seed", [2, 6, 22, 33])
@pytest.mark.parametrize("points", [2, 4])
def test_a_few_points_have_both_ends_and_none_is_dominated(monkeypatch, seed, points):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed, **UNCONSTRAINED, **FREE_CAPACITY)
    found = bmtd.frontier(problem, points=points, topologies=["SAHS", "DSAHS", "DMAHS"], tolerance=1e-9)
    for topology, own in found.table.groupby("topology"):
        truth, ours = true_frontier(problem, topology), figures(own)
        assert len(ours) == min(points, len(truth))
        np.testing.assert_allclose(ours[[0, -1]], truth[[0, -1]])
        assert all(np.isclose(truth, point).all(axis=1).any() for point in ours)


@pytest.mark.parametrize("seed", [5, 7, 9])
def test_no_design_of_any_topology_beats_a_point_of_the_union(monkeypatch, seed):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed, **UNCONSTRAINED)
    truth = true_frontier(problem, *bmtd.Topology)
    union = figures(bmtd.frontier(problem, points=2, tolerance=1e-9).union)
    assert all(np.isclose(truth, point).all(axis=1).any() for point in union)
    np.testing.assert_allclose(union[[0, -1]], truth[[0, -1]])


@pytest.mark.parametrize("seed", [7, 22])
def test_a_wide_tolerance_ends_proven_with_valid_bounds(monkeypatch, seed):
    use_brute_force(monkeypatch)
    problem = tiny_problem(seed)
    found = bmtd.frontier(problem, points=5, tolerance=0.03)
    assert found.proven
    for row in found.table.itertuples():
        designs = all_designs(problem, row.topology)
        cheapest = designs.expected_cost[designs.cvar_arrival <= row.cvar_arrival + 1e-9].min()
        assert row.expected_cost - 0.03 * 1000 <= row.cost_bound + 1e-6 <= cheapest + 2e-6


def test_points_that_no_weighting_reaches_are_found(monkeypatch):
    use_brute_force(monkeypatch)
    points = figures(bmtd.frontier(tiny_problem(22), points=None, topologies="DMAHS").table)
    slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
    assert (np.diff(slopes) < 0).any()  # the frontier is not convex


def test_a_solver_that_proves_nothing_gives_no_optimal_point(monkeypatch):
    use_solver(monkeypatch, lambda problem, request: {})
    found = bmtd.frontier(tiny_problem(1, **UNCONSTRAINED), topologies="DMAHS")
    assert set(found.table["status"]) == {"feasible"}
    assert not found.proven
    assert "Not proven for DMAHS" in found.summary()


def test_a_stop_leaves_the_points_known_so_far(monkeypatch):
    requests, stop = use_brute_force(monkeypatch), threading.Event()
    problem = tiny_problem(1, **UNCONSTRAINED)
    found = bmtd.frontier(problem, topologies="DMAHS", workers=1, stop=stop, log=lambda line: stop.set())
    assert (len(requests), found.interrupted, found.proven) == (1, True, False)
    assert figures(found.table)[0, 0] == pytest.approx(true_frontier(problem, "DMAHS")[0, 0])


def test_each_solve_gets_a_share_of_the_time(monkeypatch):
    requests, started = use_brute_force(monkeypatch), time.monotonic()
    bmtd.frontier(tiny_problem(1, **UNCONSTRAINED), topologies="DMAHS", workers=1, time_limit=1e6)
    deadlines = [request.deadline for request in requests]
    assert deadlines[0] - started < 1e6 / 5 < max(deadlines) - started <= 1e6 + 60


def test_the_files_and_their_replacement(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    problem = tiny_problem(1, **UNCONSTRAINED)
    bmtd.frontier(problem, points=4).save(tmp_path)
    table = pd.read_csv(tmp_path / "frontier.csv")
    assert list(table.columns[:5]) == ["topology", "expected_cost", "cvar_arrival", "status", "design"]
    for row in table.itertuples():
        found = bmtd.evaluate(problem, read_design(tmp_path / row.design, problem.network))
        assert (found.feasible, found.design.topology) == (True, row.topology)
        assert found.metrics.expected_cost == pytest.approx(row.expected_cost)
    np.testing.assert_allclose(figures(bmtd.load_frontier(tmp_path).tables["points"]), figures(table))

    nothing = bmtd.frontier(problem.changed(risk={"max_cost": 1.0}))
    nothing.save(tmp_path)
    assert nothing.diagnosis.causes == ("max_cost",)
    assert not (tmp_path / "frontier").exists()
    assert bmtd.load_frontier(tmp_path).tables["points"].empty

    record = json.loads((tmp_path / "frontier.json").read_text(encoding="utf-8"))
    (tmp_path / "frontier.json").write_text(json.dumps(record | {"tables": 3}), encoding="utf-8")
    with pytest.raises(bmtd.InputError, match="damaged"):
        bmtd.load_frontier(tmp_path)


def test_one_point_is_refused():
    with pytest.raises(bmtd.InputError, match="at least 2"):
        bmtd.frontier(tiny_problem(0), points=1)
