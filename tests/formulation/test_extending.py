"""What docs/extending.md says of the components, and of adding a term."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bmtd
from bmtd.core.settings import Costs
from tests.tiny import tiny_problem

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")

WITH_THE_NEW_TERM = """
from concurrent.futures import ThreadPoolExecutor
import bmtd
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

moved = 0
for seed, topology in ((1, "MAHS"), (2, "DSAHS"), (3, "DMAHS"), (4, "SAHS")):
    before = tiny_problem(seed, weights={"cost": 0.6}, **UNCONSTRAINED)
    problem, designs = before.changed(costs={"peak_load": 8.0}), all_designs(before, topology)
    scores = designs.score + before.rate("cost")[1] * 8.0 * designs.load.max(axis=1).sum(axis=1)
    moved += scores.min() < scores[0] - 1e-3
    for method in ("extensive", "decomposition", "auto"):
        with ThreadPoolExecutor(1) as executor:
            result = bmtd.solve(problem, topologies=topology, method=method, workers=1, executor=executor)
        assert result.proven and abs(result.score - scores.min()) < 2e-5, (topology, method)
assert moved, "the term changes no design"
"""


def test_every_listed_component_exists():
    risk = {"service_target": 5.0, "hold_limit": 0.1, "min_hold_reliability": 0.5, "hold_penalty": "any"}
    problem = tiny_problem(10, risk=risk, weights=dict.fromkeys(["cvar", "late", "hold"], 0.1))
    problem = problem.changed(
        vehicles={"capacity": 10.0, "cost": 1.0, "empty": 0.5}, costs={"late_parcel": 1.0}
    )
    model = bmtd.build_model(problem, "DSAHS")
    listed = {name: index.count(",") + 1 for name, index in re.findall(r"`(\w+)\[([a-z, ]+)\]`", PAGE)}
    assert len(listed) > 15
    assert {name: getattr(model, name).dim() for name in listed} == listed


@pytest.mark.slow
def test_the_added_term_reaches_every_exact_method(tmp_path):
    for folder in ("bmtd", "tests"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    ((name, source),) = re.findall(r"^# (bmtd/\S+)\n(.*?)^```", PAGE, flags=re.MULTILINE | re.DOTALL)
    (tmp_path / name).write_text(source, encoding="utf-8")
    edits = re.findall(r"^--- (.*)\n (.*\n)((?:\+.*\n)+)", PAGE, flags=re.MULTILINE)
    assert len(edits) == 3
    for name, line, added in edits:
        text = (tmp_path / name).read_text(encoding="utf-8")
        assert text.count(line) == 1, name
        (tmp_path / name).write_text(
            text.replace(line, line + re.sub(r"(?m)^\+", "", added)), encoding="utf-8"
        )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", WITH_THE_NEW_TERM], cwd=tmp_path, env=environment, check=True)


def restated(source):
    """Yield what reads a price, a factor or a time from the inputs, or raises to the congestion's power."""
    inputs = {
        "costs": set(Costs.model_fields),
        "times": {"handling"},
        "vehicles": {"cost", "spot", "capacity", "by_leg"},
        "scenarios": {"travel", "travel_by_arc"},
        "problem": {"hub_cost", "direct_link_cost", "hub_link_cost", "spoke_cost"},
    }
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            if node.attr in inputs.get(ast.unparse(node.value).rpartition(".")[2], ()):
                yield ast.unparse(node)
        elif (
            isinstance(node, ast.BinOp)
            and isinstance(node.op, ast.Pow)
            and "power" in ast.unparse(node.right)
        ):
            yield ast.unparse(node)


def test_each_term_is_stated_once():
    found = {
        path.relative_to(ROOT / "bmtd").as_posix(): set(restated(path.read_bytes()))
        for package in ("formulation", "solver")
        for path in (ROOT / "bmtd" / package).rglob("*.py")
    }
    assert "costs.transport" in found["formulation/terms/transport.py"]
    assert "utilisation ** power" in found["formulation/terms/hold_curve.py"]
    assert {name: each for name, each in found.items() if each and "formulation/terms/" not in name} == {}
