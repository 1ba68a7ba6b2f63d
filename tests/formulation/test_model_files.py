"""The files in models/, and the examples in docs/extending.md."""

import re
import runpy
from pathlib import Path

import pytest

import bmtd
from tests.brute import best_score
from tests.tiny import tiny_problem

ROOT = Path(__file__).resolve().parents[2]
MODELS, STARTER = ROOT / "models", ROOT / "instances" / "starter"


@pytest.fixture
def run(monkeypatch):
    def run_file(topology, *arguments):
        monkeypatch.syspath_prepend(MODELS)
        monkeypatch.setattr("sys.argv", ["model", *arguments])
        with pytest.raises(SystemExit) as ended:
            runpy.run_path(str(MODELS / f"{topology.lower()}.py"), run_name="__main__")
        return ended.value.code

    return run_file


@pytest.mark.parametrize("seed", [7, 20])  # between them, any two topologies differ
@pytest.mark.parametrize("topology", bmtd.Topology)
def test_each_file_finds_its_topologys_optimum(run, monkeypatch, capsys, topology, seed):
    problem = tiny_problem(seed, risk={"min_service_reliability": None, "min_hold_reliability": None})
    monkeypatch.setattr(bmtd, "load", lambda *_, **__: problem, raising=False)
    assert run(topology, "tiny") == 0
    status, figures, *_ = capsys.readouterr().out.splitlines()
    assert status == f"{topology}: optimal"
    assert float(figures.split()[1].rstrip(",")) == pytest.approx(best_score(problem, topology), abs=2e-5)


def test_a_file_runs_on_an_instance_file(run, capsys):
    assert run("SAHS", str(STARTER / "instance.toml"), "--scenarios", "3") == 0
    assert "\nhub " in capsys.readouterr().out


def test_bad_input_gets_a_message(run, capsys, tmp_path):
    assert run("FC", str(tmp_path / "missing.toml")) == 2
    assert "missing.toml" in capsys.readouterr().err


def test_the_examples_in_the_docs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8"), {}
    for example in re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL):
        exec(example, names)
    assert names["outcome"].status == "optimal"
    assert names["outcome"].design.direct_links.sum() <= 2
    assert "open(Midvale)" in (tmp_path / "dsahs.mps").read_text(encoding="ascii")
    for component in re.findall(r"`(\w+)\[[a-z, ]+\]`", page):
        assert component == "over" or names["model"].component(component) is not None
