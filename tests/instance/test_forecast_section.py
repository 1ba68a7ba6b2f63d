"""[forecast], from the instance file to the problem and its check."""

import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

import bmtd
from tests.carriers import CLOSED, Carrier

pytestmark = pytest.mark.filterwarnings("ignore:The history has .* weeks")

CARRIER = Carrier(shock=0.02, size=5, weeks=15, last=date(2026, 9, 19), closed=-60)
INSTANCE = """
[network]
distances = "distances.csv"
[history]
demand = "demand.csv"
[forecast]
from = 2026-09-21
to = 2026-10-30
weekdays = ["Mon", "tuesday"]
"""


@pytest.fixture
def instance(tmp_path):
    nodes = CARRIER.network.nodes
    pd.DataFrame(CARRIER.network.distances, nodes, nodes).to_csv(tmp_path / "distances.csv")
    CARRIER.export().to_csv(tmp_path / "demand.csv", index=False)
    (path := tmp_path / "instance.toml").write_text(INSTANCE, encoding="utf-8")
    return path


def test_the_problem_is_the_periods(instance):
    with pytest.warns(UserWarning, match="too short to tell trend from season"):
        problem = bmtd.load(instance)
    truth = CARRIER.truth(2, 41, [0, 1])
    for demand in (
        problem.planning_demand,
        *(s.demand.mean(0) for s in (problem.scenarios, problem.posterior.sample(200, 9))),
    ):
        assert demand.sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.array_equal(problem.served, truth > 0)
    assert any(f'"D{CLOSED}" closed' in each for each in problem.provenance["assumptions"])
    assert problem.provenance["forecast"]["from"] == "2026-09-21"


def test_without_it_a_pattern_gets_a_note(instance):
    problem = bmtd.load(instance, overrides={"forecast": None})
    assert "weekly pattern" in problem.provenance["assumptions"][-1]
    assert problem.served[CLOSED].any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("to = 2026-10-30", "", "line 6: forecast: give the first and the last day"),
        ("2026-10-30", "2026-01-30", "ends on 2026-01-30, before it starts"),
        ("2026-10-30", '"30.10.2026"', "line 8: forecast.to: '30.10.2026' is not a date"),
        ("2026-10-30", "2062-10-30", "line 8: forecast.to: 2062-10-30 is more than 10 years"),
        ('"tuesday"', '"Di"', "'Di' is not a weekday"),
        ('"Mon", "tuesday"', '"Sun"', "line 9: forecast.weekdays: no day to plan for"),
        ("from = 2026-09-21", "from = 2026-10-28", "none of the weekdays .Monday, Tuesday. falls in"),
        ("weekdays", "growth = {D9 = 2}\nweekdays", 'line 9: forecast.growth: node "D9" is not in'),
        ("weekdays", 'growth = {"*" = 0}\nweekdays', "no demand is left"),
    ],
)
def test_bad_settings(instance, edit, old, new, message):
    edit(instance, old, new)
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.load(instance)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(day=rows["day"].factorize()[0] + 1), 'days are dates, and one is "1"'),
        (lambda rows: rows[rows["day"] > "2026-09-14"], "at least 10 days, and the history has them on 5"),
    ],
)
def test_a_history_that_cannot_be_forecast(instance, change, message):
    change(CARRIER.export()).to_csv(instance.with_name("demand.csv"), index=False)
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.load(instance)


def test_it_needs_a_history():
    settings = {"forecast": {"from": date(2027, 1, 1), "to": pd.Timestamp("2027-02-01")}}
    with pytest.raises(bmtd.InputError, match=r"needs a \[history\]"):
        bmtd.make_problem(distances=1 - np.eye(2), flows=1 - np.eye(2), settings=settings)


def test_check_backtests_it(instance, tmp_path):
    found = bmtd.check(instance, holdout=24)
    later = found.backtest.dropna()
    assert len(later) == found.held_out_days == 8
    assert later["parcels"].between(later["low"], later["high"]).mean() >= 0.75
    assert found.coverage["coverage"].min() >= 0.75
    assert "of the 8 tested" in found.summary()
    assert any("closed after" in each for each in found.assumptions)
    found.save(tmp_path / "checked")
    assert len(pd.read_csv(tmp_path / "checked" / "check_backtest.csv")) == 30
    assert any("too few days" in each for each in bmtd.check(instance, holdout=85).warnings)


def test_an_ordinary_instance_imports_no_other_model():
    script = (
        "import sys; from bmtd.instance.loading import *; draw_problem(load_inputs('demo')); "
        "sys.exit([m for m in sys.modules if '.forecast' in m or '.hierarchical' in m] or None)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
