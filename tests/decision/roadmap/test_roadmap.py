import json
import threading
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.decision.roadmap.finance import payback
from bmtd.io.formats.designs import design_from_json
from tests.brute import all_designs
from tests.decision.oracle import use_brute_force, use_solver
from tests.plans import two_towns

DAYS, RATE = 10, 0.15
NO_SUMS = {"opening_once": 0, "closing_once": 0}


def changing_years(seed):
    """Return three years in which another pair is the busiest, so that their best hubs differ."""
    rng, nodes = np.random.default_rng([26, seed]), tuple("ABC")
    served = np.roll(np.eye(3, dtype=bool), 1, axis=1)
    sums = {key: dict(zip(nodes, rng.uniform(0, 900, 3).tolist(), strict=True)) for key in NO_SUMS}
    settings = {
        "design": {"max_hubs": 1 + seed % 2},
        "costs": {"hub": 40, "direct_link": 150, "sorting": 1, "transport": 0.1, "opening": 3, "closing": 2}
        | sums,
        "risk": {"max_cost": [None, None, None, 1e4, 420][seed % 5]},
        "weights": {"cost": 0.7},
        "scale": {"cost": [100, 900], "cvar": [0, 1], "emission": [0, 1]},
    }
    network = Network(nodes, rng.uniform(30, 200, (3, 3)) * (1 - np.eye(3)), candidate_hubs=nodes)
    routes = np.where(served, seed % 3, -2)
    known = {
        "today": bmtd.Design(bmtd.Topology.SAHS, nodes, {seed % 3: None}, routes, routes),
        "provenance": {"units": {"days_per_year": DAYS, "discount_rate": RATE}},
    }
    years = {}
    for year in (2027, 2028, 2029):
        demand = served * rng.permutation([1, 4, 14])
        scenarios = bmtd.Scenarios.nominal(demand[None], network.distances, 60)
        years[year] = bmtd.Problem(
            network, scenarios, Settings.model_validate(settings), served, demand, **known
        )
    return years


def every_path(years):
    """Return the lowest present value, by trying every sequence of hub sets."""
    cheapest, first = [], years[2027]
    for problem in years.values():
        cheapest.append({})
        for topology in ("FC", "DMAHS"):
            designs = all_designs(problem.changed(costs=NO_SUMS), topology)
            for row, cost in enumerate(designs.expected_cost):
                hubs = frozenset(designs.design(row).hubs)
                cheapest[-1][hubs] = min(cost, cheapest[-1].get(hubs, np.inf))
    costs, values = first.settings.costs, []
    for path in product(*cheapest):
        values.append(0.0)
        for t, (old, new) in enumerate(pairwise([frozenset(first.today.hubs), *path])):
            once = sum(costs.opening_once[h] for h in new - old) + sum(
                costs.closing_once[h] for h in old - new
            )
            values[-1] += (once + DAYS * cheapest[t][new]) / (1 + RATE) ** t
    return min(values, default=None)


@pytest.mark.parametrize("seed", [1, 3, 8, 9, 17, 19, 22, 23, 27])
def test_the_roadmap_is_the_best_of_every_path(monkeypatch, seed):
    use_brute_force(monkeypatch)
    years = changing_years(seed)
    found, truth = bmtd.roadmap(years, tolerance=1e-9), every_path(years)
    assert found.status == ("infeasible" if truth is None else "optimal")
    assert (found.present_value, found.bound) == pytest.approx((truth, truth))
    assert all(each.feasible for each in found.evaluations)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [19, 27])
def test_the_tuned_solver_gives_the_best_path(seed):
    years = changing_years(seed)
    found = bmtd.roadmap(years, workers=1)
    assert found.status == "optimal"
    assert found.present_value == pytest.approx(every_path(years), rel=1e-5)


@pytest.mark.parametrize("solves", [1, 3, 4])
def test_a_stop_keeps_a_roadmap_and_a_valid_bound(monkeypatch, solves):
    requests, stop, years = use_brute_force(monkeypatch), threading.Event(), changing_years(7)
    solve = bmtd.decision.engine.Engine._solver(None)

    def stopping(problem, request):
        if len(requests) + 1 == solves:
            stop.set()
        return solve(problem, request)

    use_solver(monkeypatch, stopping)
    found = bmtd.roadmap(years, stop=stop)
    assert found.interrupted and len(requests) == solves
    assert found.bound - 1e-6 <= every_path(years) <= found.present_value + 1e-6


def discounted_towns(**costs):
    """Through the hub, the towns save 360 − 286 a day."""
    problem = two_towns(costs={"hub": 10}).changed(costs=costs)
    return replace(
        problem, provenance={"units": {"currency": "EUR", "days_per_year": 250, "discount_rate": 0.1}}
    )


def test_the_payback_and_the_files(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    problem = discounted_towns(opening_once=30_000)
    found = bmtd.roadmap(dict.fromkeys((2027, 2028), problem))
    assert found.summary().splitlines() == [
        "2027: open a hub at @Hub, for 30,000 EUR once.",
        "2028: no hub opens or closes.",
        "The present value of 2 years is 166,500 EUR, at a discount rate of 10%.",
        "That is 5,318 EUR (3.1%) less than the 171,818 EUR of staying as today.",
        "The one-off sums are paid back 1.7 years after the start of 2027.",
        "Proven the best roadmap, to a gap of 1e-05.",
    ]
    found.save(tmp_path)
    record = json.loads((tmp_path / "roadmap.json").read_text(encoding="utf-8"))
    assert (record["present_value"], record["bound"]) == pytest.approx(
        [30_000 + 250 * 286 * (1 + 1 / 1.1)] * 2
    )
    assert [(each["year"], each["hubs"]) for each in record["years"]] == [(2027, ["@Hub"]), (2028, ["@Hub"])]
    assert design_from_json(record["years"][1]["design"], problem.network).key == found.designs[2028].key
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["Roadmap"]["B2"].value == "@Hub"
    assert not bmtd.roadmap({2027: problem}).designs[2027].hubs  # one year does not repay it


def test_a_year_without_a_design_is_named(monkeypatch, tmp_path):
    use_brute_force(monkeypatch)
    problem = discounted_towns()
    found = bmtd.roadmap({2027: problem, 2028: problem.changed(risk={"min_on_time_share": 0.9})})
    assert (found.status, found.present_value, found.bound) == ("infeasible", None, None)
    found.save(tmp_path)
    assert "in 2028, no design meets" in bmtd.write_report(tmp_path).read_text(encoding="utf-8")


def test_a_payback_must_last():
    assert payback([10, 0], [20, 20]) == 0.5
    assert payback([10, 30, 0], [20, 10, 40]) == 2.25
    assert payback([10, 30], [20, 10]) is None


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The period lies too far")
def test_each_year_takes_the_moved_period_and_its_growth():
    roadmap = {"roadmap.years": [2027, 2028], "roadmap.growth": [1, 1.5]}
    years = bmtd.load_years("carrier", scenarios=5, overrides=roadmap)
    moved = bmtd.load(
        "carrier", scenarios=5, overrides={"forecast.from": "2028-01-04", "forecast.to": "2028-04-30"}
    )
    np.testing.assert_allclose(years[2028].scenarios.demand, 1.5 * moved.scenarios.demand)
    assert "Check 2028: The period lies too far" in bmtd.roadmap(years, method="enumeration").summary()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ([], "has no [roadmap]"),
        (["roadmap.years=[2027, 2029]"], "2029 after 2027"),
        (["roadmap.years=[2027]", "roadmap.growth=[1, 2]"], "one entry for each"),
        (["roadmap.years=[2027]"], "only cost counts"),
        (["roadmap.years=[2027]", "weights={cost=1}"], "days_per_year"),
    ],
)
def test_what_a_roadmap_cannot_use_is_refused(settings, cause, tmp_path):
    options = [word for each in settings for word in ("--set", each)]
    ran = CliRunner().invoke(app, ["roadmap", "demo", "--scenarios", "2", "--out", str(tmp_path), *options])
    assert ran.exit_code == 2
    assert cause in ran.output
