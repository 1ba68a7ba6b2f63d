import dataclasses
import math
import re

import highspy
import numpy as np
import pytest

import bmtd
from bmtd.core.network import Network
from bmtd.formulation.terms import hold_time
from bmtd.formulation.terms.congestion import tangent
from tests.brute import best_score
from tests.tiny import UNCONSTRAINED, tiny_problem

LINEAR = {"congestion_power": 1.0}


def optimum(path):
    highs = highspy.Highs()
    for option, setting in {"output_flag": False, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-9}.items():
        highs.setOptionValue(option, setting)
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize("suffix", [".lp", ".MPS"])
@pytest.mark.parametrize(
    ("seed", "topology"),
    [
        (14, "SAHS"),
        (9, "FC"),
        (12, "FC"),
        (23, "DRAHS"),
        (8, "MAHS"),
        (31, "DSAHS"),
        (34, "MAHS"),
        (33, "FC"),
    ],
)
def test_a_file_with_linear_congestion_is_exact(tmp_path, suffix, seed, topology):
    problem, path = tiny_problem(seed, carrier=seed > 30, times=LINEAR), tmp_path / "new" / f"model{suffix}"
    assert "The model is exact" in bmtd.export_model(problem, topology, path)
    assert list(path.parent.iterdir()) == [path]
    assert optimum(path.rename(path.with_suffix(suffix.lower()))) == pytest.approx(
        best_score(problem, topology), abs=1e-6
    )


def test_a_file_with_curved_congestion_is_a_lower_bound_and_says_how_close(tmp_path):
    times, design = {"congestion": 0.5, "congestion_power": 2.0}, {"capacity_levels": (30.0,)}
    problem = tiny_problem(
        10, times=times, design=design, weights={"cvar": 0.3, "late": 0.0}, **UNCONSTRAINED
    )
    best, path, found = best_score(problem, "MAHS"), tmp_path / "model.lp", []
    reliability = problem.scenarios.reliability[:, problem.network.candidates]
    highest = (problem.pair_demand.sum(axis=0)[:, None] / (30 * reliability)).max()
    for tangents in (3, 33):
        note = bmtd.export_model(problem, "MAHS", path, tangents=tangents)
        assert note in " ".join(line.removeprefix("\\ ") for line in path.read_text("ascii").splitlines())
        error = float(re.search(r"at most (\S+) hours", note)[1])
        slope, intercept = tangent(np.linspace(0, highest, tangents), 0.5, 2.0)
        grid = np.linspace(0, highest, 6401)
        short = hold_time(grid, 0.5, 2.0) - (np.outer(grid, slope) + intercept).max(axis=1)
        assert error == pytest.approx(short.max(), rel=0.01)
        found.append(optimum(path))
        assert best - 2.02 * error * problem.rate("cvar")[1] <= found[-1] <= best + 1e-9
    assert found[0] < found[1]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_odd_node_names_stay_apart(tmp_path, suffix):
    same_for_all = dict.fromkeys(("hub", "spoke", "hub_link"), 5.0) | {"direct_link": 200.0}
    changes = {"times": LINEAR | {"congestion": 0.1}, "design": {"capacity_levels": (40.0, 1e-5 + 1e2)}}
    problem = tiny_problem(7, costs=same_for_all, **changes, **UNCONSTRAINED)
    names = ("a b", "a\n_b: <=", "İ→*", "3e5")[: problem.network.size]
    hubs = tuple(names[hub] for hub in problem.network.candidates)
    problem = dataclasses.replace(problem, network=Network(names, problem.network.distances, None, hubs))
    bmtd.export_model(problem, "DSAHS", path := tmp_path / f"model{suffix}")
    assert 'Node ab.1 is "a b"' in path.read_text("ascii")
    assert optimum(path) == pytest.approx(best_score(problem, "DSAHS"), abs=1e-6)


def test_bad_paths_are_refused(tmp_path):
    with pytest.raises(bmtd.InputError, match=r"must end in \.mps or \.lp"):
        bmtd.export_model(tiny_problem(0), "FC", tmp_path / "model.txt")
    (tmp_path / "file").touch()
    with pytest.raises(bmtd.InputError, match="is a file"):
        bmtd.export_model(tiny_problem(0), "FC", tmp_path / "file" / "model.lp")
