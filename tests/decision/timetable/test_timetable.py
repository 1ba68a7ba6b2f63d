"""`bmtd.timetable` and its command, on networks that can be worked out by hand."""

import itertools
import json
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.decision.timetable.operated import Operated
from tests.decision.timetable.test_replay import random_night

INSTANCE = """
network = { nodes = "nodes.csv", flows = "flows.csv", candidate_hubs = ["Hub"] }
vehicles = { capacity = 100, cost = 2, empty = 0.5 }
times = { speed = 50, ready = "20:00" }
risk = { promise = { "=Near" = { End = 5 }, Far = { End = 20 } }, min_on_time_share = 0.9 }
today = { allocations = "today.csv" }
weights = { cost = 1 }
scale = { cost = [0, 1] }
"""


def write_instance(folder):
    """Near's parcels reach the hub after 1 hour and Far's after 10. From there it is 3 hours to the end."""
    (folder / "nodes.csv").write_text("node,x,y\nHub,0,0\n=Near,0,50\nFar,-500,0\nEnd,150,0\n")
    (folder / "flows.csv").write_text("origin,destination,flow\n=Near,End,70\nFar,End,30\n")
    (folder / "today.csv").write_text("node,hub\n=Near,Hub\nFar,Hub\nEnd,Hub\n")
    (folder / "instance.toml").write_text(INSTANCE)
    return folder


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return bmtd.load(write_instance(tmp_path_factory.mktemp("shared-truck"))).changed(
        vehicles={"empty": None}
    )


def test_a_shared_vehicle_that_cannot_wait_gets_a_second(problem):
    found = bmtd.timetable(problem, problem.today)
    assert (found.cost, found.on_time_share) == (2 * (50 + 500 + 2 * 150), 1)
    assert found.runs[["origin", "departure", "arrival", "mean_parcels", "past_shift"]].values.tolist() == [
        ["=Near", 20, 21, 70, False],
        ["Far", 20, 30, 30, True],
        ["Hub", 21, 24, 70, False],
        ["Hub", 30, 33, 30, False],
    ]
    assert "4 vehicles (1 added)" in found.summary()
    assert "optimal" not in found.summary()


def test_it_is_optimal_where_one_vehicle_may_wait(problem):
    found = bmtd.timetable(problem.changed(risk={"min_on_time_share": 0.3}), problem.today)
    assert (found.cost, found.on_time_share) == pytest.approx((2 * (50 + 500 + 150), 0.3))
    assert found.misses[["origin", "road", "sorting", "waiting"]].values.tolist() == [["=Near", 0, 0, 70]]
    assert "The timetable is optimal" in found.summary()


@pytest.mark.parametrize(("price", "cost"), [(4, 1400 + 70 * 4), (5, 1700)])
def test_late_parcels_are_weighed_against_a_vehicle(problem, price, cost):
    priced = problem.changed(risk={"min_on_time_share": None}, costs={"late_parcel": price})
    assert bmtd.timetable(priced, problem.today).cost == pytest.approx(cost)


def test_a_promise_out_of_reach_is_explained(problem):
    found = bmtd.timetable(problem.changed(risk={"promise": 12}), problem.today)
    assert not found.keeps_promise
    assert found.summary().splitlines()[:3] == [
        "No timetable has 90% on time: the roads alone allow 70%.",
        "1 pair with late parcels, the most first:",
        "  Far to End: 30 a day, mostly since driving and handling alone take longer than the promise.",
    ]
    # At 40 parcels an hour, 30 of Near's are still unsorted when their last vehicle must leave.
    found = bmtd.timetable(problem, replace(problem.today, capacity={0: 40.0}))
    assert found.on_time_share == pytest.approx(0.7)
    assert found.misses.loc[0, ["late_parcels", "sorting"]].tolist() == pytest.approx([30, 30])
    assert "No timetable was found" in found.summary()


def test_urgent_parcels_get_their_own_vehicle_between_hubs(problem):
    network = replace(problem.network, candidate_hubs=("Hub", "End"))
    last = np.where(problem.served, 3, -2)
    design = replace(problem.today, capacity={0: None, 3: None}, last=last)
    found = bmtd.timetable(replace(problem, network=network, today=None), design)
    assert found.runs.loc[found.runs["kind"] == "hub_link", "departure"].tolist() == [21, 30]
    assert (found.cost, found.on_time_share) == (1700, 1)


@pytest.mark.parametrize("seed", range(4))
def test_no_departures_on_a_grid_do_better(problem, seed):
    rng, days = np.random.default_rng(seed), 4
    world = problem.scenarios.take(np.zeros(days, dtype=int))
    factors = rng.uniform(0.7, 2, world.demand.shape), rng.uniform(0.9, 1.15, world.travel.shape)
    world = replace(world, demand=world.demand * factors[0], travel=world.travel * factors[1])
    problem = replace(problem, scenarios=world).changed(risk={"min_on_time_share": rng.uniform(0.5, 0.95)})
    design = replace(problem.today, capacity={0: 200.0})
    found = bmtd.timetable(replace(problem, today=None), design)
    depots = found.plan.operated.departures[:2]
    grid = (itertools.combinations_with_replacement([21.3, 21.55, 21.8, 30, 33], n) for n in (1, 2, 3))
    rivals = [Operated(problem, design, [*depots, np.array(hours)]) for hours in itertools.chain(*grid)]
    assert found.keeps_promise
    assert found.plan.bound <= found.cost <= min(each.cost for each in rivals if each.keeps_promise) + 1e-6


def test_without_a_promise_the_bound_is_met_and_fresh_days_keep_the_timetable():
    problem, design, _ = random_night(2)
    problem = problem.changed(risk={"promise": None}, vehicles={"empty": 0.7})
    busier = replace(problem.scenarios, demand=2 * problem.scenarios.demand)
    found = bmtd.timetable(problem, design, fresh=busier)
    assert found.on_time_share is None
    assert found.cost == pytest.approx(
        bmtd.evaluate(problem.changed(vehicles={"whole_spot": True}), design).metrics.expected_cost
    )
    assert found.plan.fresh.costs["vehicles"] == found.plan.operated.costs["vehicles"]
    assert found.plan.fresh.costs["spot_hire"] > 2 * found.plan.operated.costs["spot_hire"]
    assert found.runs["origin"].value_counts().to_dict() == found.runs["destination"].value_counts().to_dict()


def test_an_alternative_that_wins_as_operated_is_named(problem, tmp_path):
    direct = bmtd.Design.fully_connected(problem.network.nodes, problem.served)
    bmtd.write_design(problem.today, tmp_path / "design.json")
    bmtd.write_design(direct, tmp_path / "designs" / "FC.json")
    found = bmtd.timetable(problem, tmp_path)
    assert found.table["planned_cost"].tolist() == pytest.approx([1400, 1400, 1300 + 2 * np.hypot(50, 150)])
    assert "the alternative with no hub wins" in found.summary()


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"vehicles": None}, {}, "needs vehicles"),
        ({}, {"shift": 0}, "shift is 0"),
        ({}, {"fresh": 10}, "has no history"),
        ({}, {"alternatives": -1}, "alternatives is -1"),
        ({"vehicles": {"capacity": 1e-3}}, {}, "Check vehicles.capacity"),
    ],
)
def test_bad_input(problem, change, arguments, message):
    with pytest.raises(bmtd.InputError, match=message):
        bmtd.timetable(problem.changed(**change), problem.today, **arguments)


def test_the_command_writes_its_files_and_sheets(tmp_path):
    instance, out = str(write_instance(tmp_path)), tmp_path / "plan"
    bmtd.solve(bmtd.load(instance), method="enumeration", topologies="SAHS").save(out)
    done = CliRunner().invoke(app, ["timetable", instance, str(out), "--no-report"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    record, runs = json.loads((out / "timetable.json").read_text()), pd.read_csv(out / "timetable.csv")
    assert list(runs)[:6] == ["kind", "origin", "destination", "departure", "arrival", "mean_parcels"]
    assert runs["kind"].tolist().count("empty") >= 2
    assert (record["on_time_share"], record["today"]["cost"]) == (1, record["cost"])
    assert record["cost"] == pytest.approx(sum(record["costs"].values()))
    assert record["cost"] > record["planned_cost"]
    book = openpyxl.load_workbook(out / "plan.xlsx")
    assert {"Summary", "Timetable", "As operated", "Late as operated"} <= set(book.sheetnames)
    assert [cell.value for cell in book["Timetable"][2]][:5] == [
        "=Near",
        "Hub",
        "collection",
        "20:00",
        "21:00",
    ]
    assert book["Timetable"]["A2"].data_type == "s"
    assert next(row for row in book["Timetable"].values if row[0] == "Far")[4:9] == (
        "06:00 +1",
        500,
        10,
        10,
        "yes",
    )
    arguments = ["timetable", instance, str(out), "--no-report", "--set", "risk.promise=12"]
    assert CliRunner().invoke(app, arguments).exit_code == 1


@pytest.mark.slow
def test_the_report_shows_the_night_and_doubts_another_designs(tmp_path):
    problem = bmtd.load(write_instance(tmp_path)).changed(design={"capacity_levels": [500]})
    result = bmtd.solve(replace(problem, today=None), method="enumeration", topologies="SAHS")
    result.save(tmp_path)
    bmtd.timetable(result.problem, tmp_path).save(tmp_path)
    page = bmtd.write_report(tmp_path, result).read_text(encoding="utf-8")
    assert all(text in page for text in ('id="figure-night"', "Queue at Hub", "Cost as operated"))
    assert "another design" not in page
    direct = bmtd.Design.fully_connected(problem.network.nodes, problem.served)
    bmtd.timetable(result.problem, direct).save(tmp_path)
    assert "timetable is of another design" in bmtd.write_report(tmp_path).read_text(encoding="utf-8")
