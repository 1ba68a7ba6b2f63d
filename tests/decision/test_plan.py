"""The plan: its words, its tables and its workbook."""

import io
import json
import tempfile
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest

import bmtd
from bmtd.core.settings import Weights
from bmtd.decision.money import Money
from bmtd.decision.plan.tables import COMPONENTS
from bmtd.io.formats.designs import design_from_json
from bmtd.io.output.workbook import TEXT, Sheet, with_sheets
from tests.brute import all_designs
from tests.inline import Inline
from tests.plans import NAMES, two_towns
from tests.tiny import UNCONSTRAINED, tiny_problem

PAIRS, CHANGES = "Service and cost by pair", "Changes from today"


@pytest.fixture(scope="module")
def result():
    return bmtd.solve(two_towns(), method="extensive", executor=Inline(), workers=1)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("plan"))
    return folder


def sheets(folder):
    """Return each sheet as a table whose headings have no units, and the summary by its figures."""
    found = {}
    for page in openpyxl.load_workbook(folder / "plan.xlsx"):
        headings, *rows = page.values
        found[page.title] = pd.DataFrame(rows, columns=[each.partition(" (")[0] for each in headings])
    return found | {"Summary": found["Summary"].dropna(subset="Unit").set_index("Figure")}


def test_the_summary_speaks_of_money_service_and_steps(result):
    a, b, c, h = NAMES
    assert result.summary().splitlines()[1:] == [
        "Expected cost 291.00 EUR a day (72,750 EUR a year), CVaR 5 hours.",
        "It costs 69.00 EUR a day (17,250 EUR a year, 19.2%) less than today's 360.00 EUR a day.",
        "50% of the parcels arrive within the promised 4.5 hours, against 50% today. At least 40% must be.",
        "It schedules 3 vehicles on 3 lanes, 56.7% full, with 5.6% of the load by spot hire. "
        "A usual day needs 0 spot vehicles. "
        "Today: 2 vehicles on 2 lanes, 45% full, with 0% of the load by spot hire.",
        "The figures leave out the vehicles' way home (vehicles.empty), the unused room in spot vehicles "
        "(vehicles.whole_spot), the time that sorting takes (design.capacity_levels), a vehicle's wait for "
        "its last parcel (bmtd timetable) and pickup and delivery.",
        result.summary().splitlines()[6],
        "The enumeration's best costs 291.00 EUR a day.",
        result.saving.summary(),
        "From today's network:",
        f"  Open a hub at {h}, with no sorting delay.",
        f"  Move 4 depots: {a}, {b}, {c} and {h} from no hub to {h}.",
        f"  Start 3 lanes: {a} to {h}, {b} to {h} and {h} to {c}. Stop 2 lanes: {a} to {c} and {b} to {c}. "
        "Reroute 2 pairs.",
    ]
    assert result.summary().splitlines()[6].startswith("Proven optimal")


def test_the_bound_is_turned_into_money_whatever_the_scale():
    problem = two_towns().changed(weights=Weights(cost=0.5), scale={"cost": (100.0, 300.0)})
    found = bmtd.solve(problem, method="enumeration", topologies=["FC", "SAHS"])
    lower = replace(found.outcomes["SAHS"], bound=0.5 * (261.9 - 100) / 200)
    summary = replace(found, outcomes=found.outcomes | {"SAHS": lower}).summary()
    assert (
        "Any plan of FC or SAHS could be at most 29.10 EUR a day (7,275 EUR a year, 10%) cheaper" in summary
    )
    assert "Not every topology has a bound" in found.summary()
    assert "score" not in summary.lower()
    assert "Score " in bmtd.solve(problem.changed(weights={"cvar": 0.1}), method="enumeration").summary()


def test_a_what_if_says_what_it_holds_for_and_how_hubs_change_size():
    problem = two_towns(design={"capacity_levels": (1000, 20_000)}, require={"capacity": {NAMES[3]: 20_000}})
    problem = problem.changed(risk={"min_on_time_share": None})
    planned = bmtd.solve(problem, method="enumeration", topologies="SAHS").design
    today = replace(planned, capacity={3: 1000.0})
    found = bmtd.solve(problem, method="extensive", executor=Inline(), workers=1, today=today)
    assert "Take the hub at @Hub from 1,000 parcels an hour to 20,000 parcels an hour." in found.summary()
    assert "plan that meets the requirements" in found.summary()


def test_a_margin_is_never_rounded_down():
    assert "at most 1,235 EUR" in Money("EUR").margin(5000.0, 3765.9)
    assert "at most 0.01 EUR a day cheaper" in Money("EUR", 250).margin(5000.0, 4999.998)


def test_today_and_the_lanes_are_saved(result, folder):
    record = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    today = bmtd.evaluate(result.problem, design_from_json(record["today"]["design"], result.problem.network))
    assert (record["today"]["score"], record["today"]["metrics"]) == (360, vars(today.metrics))
    assert record["plan"]["cost_bound"] == pytest.approx(291, rel=1e-5)
    lanes = pd.read_csv(folder / "selected_lanes.csv")
    assert list(lanes) == [
        *("kind", "origin", "destination", "distance", "mean_parcels"),
        *("vehicles", "fill", "spot_share", "cost"),
    ]
    assert lanes["cost"].tolist() == result.lanes["cost"].tolist() == pytest.approx([40, 80, 156])


def test_names_stay_text_and_numbers_have_formats(folder):
    book = openpyxl.load_workbook(folder / "plan.xlsx")
    assert book.sheetnames == ["Summary", "Hubs", "Depots", "Lanes", PAIRS, CHANGES]
    cells = [cell for page in book for row in page for cell in row if cell.value is not None]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert all((cell.number_format == "@") == (cell.data_type == "s") for cell in cells)
    assert "General" not in {cell.number_format for cell in cells}
    assert tuple(cell.value for cell in book["Depots"]["A"][1:]) == NAMES
    assert book["Lanes"]["I1"].value == "Cost (EUR a day)"
    assert sheets(folder)["Summary"].loc["Cost a year"].tolist() == ["EUR a year", 72750, 90000, -17250]


def test_names_that_a_workbook_could_choke_on(tmp_path):
    problem = two_towns()
    network = replace(problem.network, nodes=("#N/A", "007", "a\x07b", NAMES[3]))
    problem = replace(problem, network=network, today=replace(problem.today, nodes=network.nodes))
    bmtd.solve(problem, method="enumeration").save(tmp_path)
    cells = openpyxl.load_workbook(tmp_path / "plan.xlsx")["Depots"]["A"][1:4]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        ("#N/A", "s"),
        ("007", "s"),
        ("a\ufffdb", "s"),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_sheets_add_up_to_the_summary(seed, tmp_path):
    problem = tiny_problem(seed, carrier=seed > 1, **UNCONSTRAINED)
    designs = all_designs(problem, "DMAHS")
    if problem.settings.vehicles and seed % 2:
        problem = problem.changed(vehicles={"empty": 0.6, "whole_spot": True}, costs={"direct_sorting": 0.3})
    today = None if seed == 0 else designs.design(len(designs.expected_cost) // 2)
    result = bmtd.solve(problem, method="enumeration", topologies="DMAHS" if seed % 6 else "FC", today=today)
    result.save(tmp_path)
    book = sheets(tmp_path)
    summary = book["Summary"]

    def total(sheet, column):
        return pytest.approx(book[sheet][column].astype(float).sum(), abs=1e-8)

    def paid(*names):
        return summary["Plan"].reindex([f"Cost: {COMPONENTS[name].lower()}" for name in names]).sum()

    plan = summary["Plan"]
    assert COMPONENTS.keys() >= result.evaluation.costs.keys()
    assert plan["Cost a day"] == pytest.approx(result.metrics.expected_cost) == paid(*COMPONENTS)
    assert plan["Cost a day"] == total(PAIRS, "Cost to serve")
    assert plan["Cost a day"] == total("Depots", "Cost to serve")
    assert paid("hub", "capacity", "sorting", "opening", "closing") == total("Hubs", "Cost")
    for sheet, column in ((PAIRS, "Parcels"), ("Depots", "Sent"), ("Depots", "Received")):
        assert plan["Parcels"] == total(sheet, column)
    assert plan["Lanes"] == len(book["Lanes"])
    if problem.settings.vehicles:
        lanes = book["Lanes"]
        assert paid("vehicles", "spot_hire") == total("Lanes", "Cost")
        assert plan["Vehicles"] == total("Lanes", "Vehicles")
        depots = book["Depots"]
        assert plan["Vehicles"] == total("Depots", "Vehicles in")
        assert ("Empty runs" in book) == bool(seed % 2)
        if seed % 2:
            assert paid("empty_runs") == total("Empty runs", "Cost")
            assert plan["Empty runs"] == total("Depots", "Empty runs out")
            arrive, leave = (depots[f"Vehicles {way}"] + depots[f"Empty runs {way}"] for way in ("in", "out"))
            assert arrive.tolist() == leave.tolist()
        hired = (lanes["Spot share"] * lanes["Parcels"]).sum()
        assert plan["Spot share"] == pytest.approx(hired / lanes["Parcels"].sum())
    if problem.promise is not None:
        on_time = (book[PAIRS]["On time"] * book[PAIRS]["Parcels"]).sum()
        assert plan["On-time share"] == pytest.approx(on_time / plan["Parcels"])
        assert plan["Parcels past their promise"] == total("Depots", "Late")
    assert (CHANGES in book) == (today is not None)
    if today is not None:
        assert summary.loc["Cost a day", "Today"] == total(PAIRS, "Cost to serve today")
        assert summary.loc["Cost a day", "Today"] == total(CHANGES, "Cost today")
        assert summary.loc["Cost a day", "Change"] == total(CHANGES, "Change in cost")
        steps = book[CHANGES]["Change"].tolist()
        assert summary.loc["Lanes", "Change"] == steps.count("start") - steps.count("stop")
        assert summary.loc["Hubs", "Change"] == steps.count("open") - steps.count("close")


def test_without_temporary_files_the_rest_is_still_saved(result, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.warns(UserWarning, match="plan.xlsx is left out"):
        result.save(tmp_path)
    assert bmtd.load_result(tmp_path).selected == result.selected


def test_todays_local_parcels_stay_at_their_depot(tmp_path):
    (tmp_path / "nodes.csv").write_text("node,x,y\nH,0,0\nA,30,0\n")
    (tmp_path / "flows.csv").write_text("origin,destination,flow\nA,A,10\nH,H,5\nA,H,10\nH,A,10\n")
    (tmp_path / "today.csv").write_text("node,hub\nA,H\nH,H\n")
    (tmp_path / "instance.toml").write_text(
        'network = { nodes = "nodes.csv", flows = "flows.csv", candidate_hubs = ["H"] }\n'
        'vehicles = { capacity = 10, cost = 1 }\ntoday = { allocations = "today.csv" }\n'
    )
    problem = bmtd.load(tmp_path)
    assert problem.today.routes["A", "A"] == problem.today.routes["H", "H"] == ()
    assert bmtd.evaluate(problem, problem.today).metrics.expected_cost == 60


def test_sheets_join_a_workbook_and_replace_their_namesakes(folder):
    def sheet(*values):
        return Sheet("More", ["Name"], [[value] for value in values], [[TEXT]] * len(values))

    content = with_sheets((folder / "plan.xlsx").read_bytes(), [sheet("old")])
    book = openpyxl.load_workbook(io.BytesIO(with_sheets(content, [sheet("=1+1", "b")])))
    assert book.sheetnames[-2:] == [CHANGES, "More"]
    assert [cell.value for cell in book["More"]["A"]] == ["Name", "=1+1", "b"]
    assert {cell.data_type for page in book for row in page for cell in row if cell.value} == {"s", "n"}
    with pytest.raises(bmtd.InputError, match="workbook cannot be read"):
        with_sheets(content[:100], [sheet("a")])


def test_what_is_left_out_follows_the_instance():
    problem = two_towns(vehicles={"capacity": 10, "cost": 2, "empty": 0.5, "whole_spot": True})
    said = bmtd.solve(problem, method="enumeration", topologies="FC").summary()
    assert (
        "leave out sorting the 100% of the parcels that go direct (costs.direct_sorting) and pickup" in said
    )
    problem = problem.changed(costs={"direct_sorting": 1, "opening": 0})
    assert "leave out pickup" in bmtd.solve(problem, method="enumeration", topologies="FC").summary()
    said = bmtd.solve(problem, method="enumeration", topologies="SAHS").summary()
    assert "leave out the cost of opening hubs (costs.opening_once)" in said
