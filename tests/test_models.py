"""The plain Pyomo model in models/, and its README."""

import importlib
import math
import re
import runpy
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bmtd
from tests.brute import all_designs, best_score
from tests.mixed import mixed_problem
from tests.tiny import UNCONSTRAINED, tiny_problem

ROOT = Path(__file__).resolve().parents[1]
MODELS, STARTER = ROOT / "models", ROOT / "instances" / "starter" / "instance.toml"
README = (MODELS / "README.md").read_text(encoding="utf-8")


@pytest.fixture
def plain(monkeypatch):
    monkeypatch.syspath_prepend(MODELS)
    return importlib.import_module("hub_network")


@pytest.fixture
def run(monkeypatch):
    def run_file(path, *arguments):
        monkeypatch.setattr("sys.argv", ["model", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(path), run_name="__main__")
        return ended.value.code

    return run_file


@pytest.mark.parametrize("seed", range(42))
def test_it_has_the_optima_of_brute_force(plain, seed):
    problem, topology = mixed_problem(seed, carrier=seed % 2, extreme=False), list(bmtd.Topology)[seed % 7]
    solution = plain.solve(model := plain.build(problem, topology))
    if (best := best_score(problem, topology)) == math.inf:
        assert solution.status == "infeasible"
        return
    checked = bmtd.evaluate(problem, plain.chosen_design(model, problem))
    assert (solution.status, checked.violations) == ("optimal", ())
    assert [checked.score, pyo.value(model.score), solution.bound] == pytest.approx([best] * 3, 1e-5, 1e-5)


def test_it_refuses_a_term_that_it_does_not_have(plain):
    with pytest.raises(bmtd.InputError, match="does not have handling by node, direct_sorting"):
        plain.build(tiny_problem(1, times={"handling": {"*": 1.0}}, costs={"direct_sorting": 1.0}))


def test_another_objective_is_exact_under_congestion(plain, monkeypatch):
    monkeypatch.setattr(plain, "TANGENTS", 2)
    congested = {
        "times": {"congestion": 0.5, "congestion_power": 3.0},
        "design": {"capacity_levels": (30.0,)},
    }
    problem = tiny_problem(10, **congested, **UNCONSTRAINED)
    model = plain.build(problem, "MAHS")
    model.score.set_value(sum(model.latest_arrival.values()) / len(model.scenarios))
    assert plain.solve(model).bound == pytest.approx(all_designs(problem, "MAHS").mean_arrival.min())


@pytest.mark.parametrize("topology", bmtd.Topology)
def test_each_topology_has_its_file(plain, run, monkeypatch, capsys, topology):
    problem = tiny_problem(7, risk={"min_service_reliability": None, "min_hold_reliability": None})
    monkeypatch.setattr(bmtd, "load", lambda *_, **__: problem, raising=False)
    assert run(MODELS / f"{topology.lower()}.py", "tiny") == 0
    status, figures, *_ = capsys.readouterr().out.splitlines()
    assert status == f"{topology}: optimal"
    assert float(figures.split()[1].rstrip(",")) == pytest.approx(best_score(problem, topology), abs=2e-5)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_copy_runs_alone(run, capsys, tmp_path, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    copy = shutil.copy(MODELS / "hub_network.py", tmp_path)
    options = "--topology", "sahs", "--scenarios", 2, "--solver", solver, "--time-limit", 600
    assert run(copy, STARTER, *options) == 0
    assert re.match(r"SAHS: optimal\n.*\nhub ", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("arguments", "named"), [(["missing.toml"], "missing.toml"), ([STARTER, "--solver", "higs"], "higs")]
)
def test_bad_input_gets_a_message(run, capsys, arguments, named):
    assert run(MODELS / "hub_network.py", *arguments, "--scenarios", 1) == 2
    assert named in capsys.readouterr().err


def test_the_rows_are_numbered_and_named_as_in_the_readme():
    rows = re.findall(r"^\| (\d+) \|.*\| `(\w+)` \|$", README, flags=re.MULTILINE)
    source = (MODELS / "hub_network.py").read_text(encoding="utf-8")
    lines = {number: line for line, number in re.findall(r"(.*)  # \((\d+)\)$", source, flags=re.MULTILINE)}
    assert [number for number, _ in rows] == list(lines) == [str(n + 1) for n in range(len(lines))]
    assert [name for number, name in rows if not re.search(rf"(def |m\.){name}\b", lines[number])] == []


def test_the_readmes_example(plain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(re.search(r"```python.*?\n(.*?)```", README, flags=re.DOTALL)[1], names := {})
    assert names["solution"].status == "optimal"
