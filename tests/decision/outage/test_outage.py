import threading
import time
from dataclasses import replace
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.decision.outage import fallback
from bmtd.decision.outage.day import Outage
from bmtd.decision.outage.descent import bundled, descend
from bmtd.decision.outage.options import Options
from tests.decision.oracle import use_brute_force
from tests.plans import NAMES, two_towns


def through_the_hub(problem):
    routes = np.where(problem.served, 3, -2)
    return bmtd.Design(bmtd.Topology.SAHS, NAMES, {3: None}, routes, routes)


def three_hubs(seed):
    """Return a seeded outage in which three pairs have five routes each, and three keep theirs."""
    rng, nodes = np.random.default_rng([25, seed]), tuple("ABCDE")
    served = np.zeros((5, 5), dtype=bool)
    served[[3, 3, 4, 4, 1, 2], [4, 1, 3, 2, 4, 3]] = True
    distances = rng.uniform(30, 150, (5, 5)) + 200 * served
    np.fill_diagonal(distances, 0)
    demand = rng.integers(0, 12, (4, 5, 5)) * served * 1.0
    travel = distances / 60 * rng.uniform(0.7, 1.4, demand.shape)
    chances = rng.dirichlet(np.full(4, 3.0)) if seed % 5 == 0 else None
    settings = {
        "design": {"capacity_levels": [9]},
        "costs": {"transport": 0.02, "sorting": 0.4, "direct_sorting": 0.3, "late_parcel": 15 * (seed % 2)}
        | {"spoke": 12, "hub_link": 9, "direct_link": 20},
        "times": {"congestion": 0.2},
        "risk": {"promise": 6, "min_on_time_share": [0.2, 0.5, 0.6, 0.7, 1.0, 0.55, 0.65][seed % 7]},
        "weights": {"cost": 1},
        "scale": {"cost": [0, 1], "cvar": [0, 1], "emission": [0, 1]},
    }
    if seed % 3:
        settings["vehicles"] = {"capacity": 10, "cost": 0.5, "whole_spot": seed % 3 == 2}
    problem = bmtd.Problem(
        Network(nodes, distances, candidate_hubs=nodes[:3]),
        bmtd.Scenarios(demand, travel, rng.uniform(0.6, 1, (4, 5)), rng.uniform(0.8, 1.2, 4), chances),
        Settings.model_validate(settings),
        served,
        demand.mean(axis=0),
    )
    first, last = np.full((2, 5, 5), -2)
    order = rng.permutation(6)
    first[served] = np.array([0, 0, rng.integers(3), *rng.integers(1, 3, 3)])[order]
    last[served] = np.array([0, rng.integers(3), 0, *rng.integers(1, 3, 3)])[order]
    design = bmtd.Design(bmtd.Topology.MAHS, nodes, dict.fromkeys(range(3), 9.0), first, last)
    return Outage(problem, bmtd.evaluate(problem, design), 0)


def search(outage):
    return fallback.find_fallback(outage, 1e-7, time.monotonic() + 600, threading.Event())


@pytest.mark.parametrize(
    ("vehicles", "extra"),
    [
        ({}, 3 * 2 * (80 + 100) * 4.5 / 10 - 36),  # the usual day's spot hire falls away
        ({"empty": 0.5}, 450),  # the scheduled vehicles come home as on any day
        ({"whole_spot": True}, 3 * 2 * (80 + 100)),  # a second scheduled truck had left none
    ],
)
def test_with_one_hub_all_goes_direct_by_spot_hire(vehicles, extra):
    problem = two_towns(vehicles={"capacity": 10, "cost": 2, "spot": 3} | vehicles)
    (row,) = bmtd.outage(problem, through_the_hub(problem), method="enumeration").table.to_dict("records")
    assert (row["network"], row["hub"], row["proven"]) == ("plan", "@Hub", True)
    assert (row["extra_cost"], row["on_time_share"]) == pytest.approx((extra, 0.5))


def test_links_stay_paid_and_new_ones_cost():
    problem = two_towns(vehicles=None, costs={"transport": 0, "spoke": 7, "direct_link": 11, "sorting": 2})
    found = bmtd.outage(problem, through_the_hub(problem), method="enumeration")
    assert found.table["extra_cost"].tolist() == pytest.approx([2 * 11 - 2 * 9])


@pytest.mark.parametrize("seed", range(21))
def test_the_fallback_is_the_best_of_all_routings(monkeypatch, seed):
    outage = three_hubs(seed)
    best = min(outage.day(np.array(choice)).rank for choice in product(range(5), repeat=3))
    found = search(outage)
    assert found.proven
    assert found.day.rank == pytest.approx(best)
    assert found.bound == pytest.approx(best[1], abs=1e-3)

    monkeypatch.setattr(fallback, "_MOST_CONGESTED", -1)  # as on a large network
    rough = search(outage)
    assert rough.bound <= best[1] + 1e-6
    assert not rough.proven or rough.day.rank == pytest.approx(best)


@pytest.mark.parametrize("seed", [2, 5, 8])
def test_no_single_move_improves_the_local_search(seed):
    made = three_hubs(seed)
    free = {"late_parcel": 0, "spoke": 0, "hub_link": 0}  # which it leaves to the evaluator
    outage = Outage(made.problem.changed(costs=free), made.usual, 0)
    options = Options(outage)
    for start in bundled(options):
        choice = descend(options, start, outage.direct.evaluation.hold, 0.0)
        moves = (np.where(np.arange(3) == pair, route, choice) for pair, route in product(range(3), range(5)))
        assert outage.day(choice).extra_cost == pytest.approx(
            min(outage.day(each).extra_cost for each in moves)
        )


def test_the_command_takes_the_solves_scenarios_and_requirements(tmp_path):
    quick = ["--method", "enumeration", "--no-report"]
    solve = ["solve", "demo", "--scenarios", "3", "--seed", "4", "--close", "Midmoor", "--topology", "SAHS"]
    assert CliRunner().invoke(app, [*solve, "--out", str(tmp_path), *quick]).exit_code == 0
    ran = CliRunner().invoke(app, ["outage", "demo", str(tmp_path), *quick])
    assert ran.exit_code == 0 and "Warning" not in ran.output
    networks = pd.read_csv(tmp_path / "outage_networks.csv")
    assert networks["expected_cost"][0] == pytest.approx(bmtd.load_result(tmp_path).table["expected_cost"][0])
    assert not networks["hubs"].str.contains("Midmoor").any()
    ran = CliRunner().invoke(app, ["outage", "demo", str(tmp_path / "absent")])
    assert ran.exit_code == 2 and "holds no design.json" in ran.output


def test_the_break_even_is_where_the_yearly_costs_cross(monkeypatch):
    use_brute_force(monkeypatch)
    problem = two_towns()
    problem = replace(problem, network=replace(problem.network, candidate_hubs=(NAMES[0], NAMES[3])))
    problem = problem.changed(costs={"direct_link": 300}, risk={"min_on_time_share": None})
    plan = bmtd.solve(problem).design
    found = bmtd.outage(problem, plan)
    networks = found.networks.set_index("network")
    ours, (_, larger) = networks.loc["plan"], next(networks[networks["hubs"] == "=A1|@Hub"].iterrows())
    days = larger["break_even_days"]
    assert len(plan.hubs) == 1 and 0 < days < 125
    assert 250 * ours["expected_cost"] + days * ours["extra_cost"] == pytest.approx(
        250 * larger["expected_cost"] + days * larger["extra_cost"]
    )
    assert "It is the cheaper one if each hub is down on more than" in found.summary()


def test_an_idle_hub_is_an_alternative_without_any_solve():
    problem = two_towns(costs={"hub": 10, "opening": 5, "direct_link": 300})
    problem = replace(problem, network=replace(problem.network, candidate_hubs=NAMES[2:]))
    networks = bmtd.outage(problem, through_the_hub(problem), time_limit=0).networks.set_index("hubs")
    assert networks.loc["-Cork|@Hub", "expected_cost"] == pytest.approx(291 + 15)


def test_a_stop_leaves_routes_that_are_not_called_proven():
    outage, stop = three_hubs(1), threading.Event()
    stop.set()
    found = bmtd.outage(outage.problem, outage.usual.design, method="enumeration", stop=stop)
    assert found.interrupted and not found.table["proven"].any()
    assert found.routes["first_hub"].isna().all()


def test_the_files_and_the_workbook(tmp_path):
    problem = two_towns()
    problem = replace(problem, today=through_the_hub(problem))
    bmtd.solve(problem, method="enumeration").save(tmp_path)
    for _ in range(2):
        bmtd.outage(problem, tmp_path, method="enumeration").save(tmp_path)
    table, routes = (pd.read_csv(tmp_path / name) for name in ("outages.csv", "fallback_routes.csv"))
    assert table.iloc[:, :4].to_numpy().tolist() == [[name, "'@Hub", 450, 0.5] for name in ("plan", "today")]
    assert routes["origin"].tolist() == ["'=A1", "'+Bray"] * 2
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames[0] == "Summary"
    assert book.sheetnames[-3:] == ["Outages", "Outages by network", "Fallback routes"]
    assert (book["Fallback routes"]["C2"].value, book["Fallback routes"]["C2"].data_type) == ("=A1", "s")
