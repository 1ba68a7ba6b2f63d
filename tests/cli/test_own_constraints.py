import sys
from pathlib import Path

import pandas as pd
import pytest

RULES = """import pyomo.environ as pyo

def constraints(model):
    model.one_direct = pyo.Constraint(expr=sum(model.direct.values()) == 1)
"""


@pytest.mark.slow
def test_a_file_of_constraints_is_applied_and_recorded(run, record, starter):
    Path("rules.py").write_text(RULES, encoding="utf-8")
    given = starter, "--scenarios", 2, "--constraints", "rules.py"
    run("solve", *given, "--topology", "DSAHS", "--workers", 1, "--no-report")
    assert record()["constraints"]["names"] == ["one_direct"]
    assert pd.read_csv("bmtd-out/topologies.csv")["direct_links"].tolist() == [1]
    run("evaluate", *given, "bmtd-out")
    run("export", *given, "--topology", "DSAHS", "model.lp")
    assert 'own_constraint(0) is "one_direct"' in Path("model.lp").read_text(encoding="utf-8")

    Path("rules.py").write_text(RULES.replace("== 1", "== 2"), encoding="utf-8")
    assert "breaks the own constraint one_direct" in run("evaluate", *given, "bmtd-out", status=1).output


def test_the_file_may_import_one_beside_it(run, starter, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("own").mkdir()
    Path("own/shared_rules.py").write_text(RULES.replace("== 1", "== 0"), encoding="utf-8")
    Path("own/rules.py").write_text("from shared_rules import constraints", encoding="utf-8")
    run("enumerate", starter, "--scenarios", 2, "--constraints", "own/rules.py")
    assert set(pd.read_csv("bmtd-out/candidates.csv").query("feasible")["direct_links"]) == {0}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RULES.replace("model.direct", "modle.direct"), "rules.py, line 4: NameError"),
        (RULES.replace("(model):", "(model)"), "rules.py, line 3: SyntaxError"),
        (RULES.replace("def constraints", "def rules"), 'rules.py: there is no function "constraints"'),
        ("raise SystemExit(0)", "rules.py, line 1: SystemExit"),
    ],
)
def test_an_error_in_the_file_shows_its_line(run, starter, text, message):
    Path("rules.py").write_text(text, encoding="utf-8")
    output = run("solve", starter, "--scenarios", 2, "--constraints", "rules.py", status=2).output
    assert message in output
    assert "Traceback" not in output
