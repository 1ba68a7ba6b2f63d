"""A carrier's exports as they are: records, own headers, units and today's network."""

import bz2
import gzip
import io
import logging
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest

import bmtd
from bmtd import InputError
from bmtd.instance.loading import load_inputs
from bmtd.io.tables import grids

FILES = {
    "depots.csv": "Site;x;y;Sorted at\nAue;0;0;Bad\nBad;60;0;Bad\nCux;120;0;Dom\nDom;180;0;Dom\n",
    "tms.csv": "Ref;Day;Shipped;Von;Nach;Pieces;Weight (kg)\n"
    "1;Tue;06.05.2025 08:10;Aue;Dom;2;1,5\n2;Tue;06.05.2025 23:59:59;Aue;Dom;3;2\n"
    "3;Wed;07.05.2025;Aue;Cux;4;2\n4;Wed;07.05.2025 00:00;Bad;Aue;1.200;2\n",
    "gps.csv": "date,from,to,Trip (min)\n2025-05-06T01:00Z,Aue,Bad,60\n2025-05-06T03:00+02:00,Aue,Bad,90\n",
    "rent.csv": "hub,Rent per year (EUR)\nBad,250000\nDom,500000\n",
    "direct.csv": "from,to\nAue,Cux\nCux,Aue\n",
    "instance.toml": """
        network = { nodes = "depots.csv", candidate_hubs = ["Bad", "Dom"] }
        history = { demand = "tms.csv", travel = "gps.csv", rows = "records" }
        units = { currency = "EUR", days_per_year = 250 }
        today = { allocations = "depots.csv", direct_links = "direct.csv", capacity = { "*" = 70, Dom = 90 } }
        design.capacity_levels = [90, 200]
        costs.hub = "rent.csv"
        [tables.columns]
        Site = "node"
        "sorted at" = "hub"
        Shipped = "day"
        Von = "origin"
        Nach = "destination"
        Pieces = "parcels"
        Trip = "hours"
        "Rent per year (EUR)" = "cost"
    """,
}


@pytest.fixture
def exports(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def with_header(folder, file, old, new, column, **changes):
    (folder / file).write_text(FILES[file].replace(old, new), encoding="utf-8")
    return load_inputs(folder, {f'tables.columns."{new}"': column} | changes)


def test_records_are_summed_and_averaged_by_day(exports):
    inputs = load_inputs(exports)
    history = inputs.history
    assert history.days == ("2025-05-06", "2025-05-07")
    assert history.demand[history.demand > 0].tolist() == [5, 4, 1200]
    assert (history.travel[0, 0, 1], np.isfinite(history.travel).sum()) == (1.25, 1)
    assert inputs.settings.costs.hub == {"Bad": 1000, "Dom": 2000}
    said = "\n".join(inputs.assumptions)
    assert '"Trip (min)" in gps.csv is converted to hours (÷ 60)' in said
    assert "EUR per day, at 250 days a year (÷ 250)" in said
    assert "Sorted at" not in said
    assert "observed on 1 of the 12 arcs" in bmtd.check(exports).summary()
    assert bmtd.load(exports, scenarios=2).provenance["units"] == {"currency": "EUR", "days_per_year": 250}


def test_records_of_hubs_pool_their_trials(exports):
    (exports / "h.csv").write_text("day,hub,successes,trials\n2025-05-06,Bad,1,1\n2025-05-06,Bad,1,3\n")
    history = load_inputs(exports, {"history.hubs": "h.csv"}).history
    assert (history.reliability[0, 1], history.trials[0, 1]) == (0.5, 4)


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("any.csv", data)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_a_file_may_have_any_name_and_be_compressed(exports, pack):
    (exports / "dump.001").write_bytes(packed := pack(FILES["tms.csv"].encode()))
    assert load_inputs(exports, {"history.demand": "dump.001"}).history.demand.sum() == 1209
    (exports / "dump.001").write_bytes(packed[:-12])
    with pytest.raises(InputError, match="truncated or damaged"):
        load_inputs(exports, {"history.demand": "dump.001"})


def test_a_large_file_shows_its_progress_and_keeps_its_lines(exports, monkeypatch, caplog):
    monkeypatch.setattr(grids, "_PROGRESS", 4_000)
    rows = "".join(f"{i};Wed;07.05.2025 08:{i % 60:02};Cux;Aue;1;2\n" for i in range(5_000))
    (exports / "tms.csv").write_text(FILES["tms.csv"] + rows)
    with caplog.at_level(logging.INFO, "bmtd.io"):
        assert load_inputs(exports).history.demand[1, 2, 0] == 5_000
    assert "Reading tms.csv: 4,000 rows" in caplog.text
    (exports / "tms.csv").write_text(FILES["tms.csv"] + rows + "0;Wed;07.05.2025;Cux;Aue;x;2\n")
    with pytest.raises(InputError, match='line 5006: parcels is "x"'):
        load_inputs(exports)


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        *(("Time [s]", 75 / 3600), ("trip_minutes", 1.25), ("DurationMin", 1.25), ("Fahrzeit (Min.)", 1.25)),
        *(("Time in days", 1800), ("Min. trip time", 75), ("Time (h)", 75), ("hours (min)", 1.25)),
    ],
)
def test_units_of_time(exports, header, hours):
    inputs = with_header(exports, "gps.csv", "Trip (min)", header, "hours")
    assert inputs.history.travel[0, 0, 1] == pytest.approx(hours)


@pytest.mark.parametrize(
    ("header", "cost"),
    [
        *(
            ("Annual rent", 1_000),
            ("Rent (€/month)", 12_000),
            ("Rent p.a. (kEUR)", 1e6),
            ("Rent 2026", 250_000),
        ),
        *(("rent_eur_per_week", 52_000), ("Rent (EUR per day)", 250_000), ("Rent ('000 EUR / yr)", 1e6)),
    ],
)
def test_units_of_money(exports, header, cost):
    inputs = with_header(exports, "rent.csv", "Rent per year (EUR)", header, "cost")
    assert inputs.settings.costs.hub["Bad"] == pytest.approx(cost)


@pytest.mark.parametrize(
    ("file", "old", "new", "column", "message"),
    [
        ("gps.csv", "Trip (min)", "T (m)", "hours", r'minutes or months.*"T \(m\)" = "hours \(min\)"'),
        ("gps.csv", "Trip (min)", "T (shifts)", "hours", '"shifts" is not a known unit of time'),
        ("gps.csv", "Trip (min)", "Minutes (h)", "hours", "hours or minutes"),
        ("rent.csv", "Rent per year (EUR)", "Rent per sqm", "cost", '"sqm" is not a known unit'),
        ("rent.csv", "Rent per year (EUR)", "Rent (USD)", "cost", 'in USD, but units.currency is "EUR"'),
        ("rent.csv", "Rent per year (EUR)", "Rent per hour", "cost", '"per hour" cannot be converted'),
        ("tms.csv", "Pieces", "Load (pallets)", "parcels", r'"parcels \(as is\)"'),
    ],
)
def test_an_unknown_or_ambiguous_unit_is_an_error(exports, file, old, new, column, message):
    with pytest.raises(InputError, match=f"{file}, column.*{message}"):
        with_header(exports, file, old, new, column)


def test_a_currency_sign_in_the_cells_must_be_the_instances(exports):
    text = "hub;Rent per year (EUR)\nBad;250.000,00 €\nDom;€ 500.000\n"
    (exports / "rent.csv").write_text(text, encoding="utf-8")
    assert load_inputs(exports).settings.costs.hub == {"Bad": 1000, "Dom": 2000}
    (exports / "rent.csv").write_text(text.replace("€", "£"), encoding="utf-8")
    with pytest.raises(InputError, match="EUR or GBP"):
        load_inputs(exports)


def test_a_mapping_may_give_the_unit_and_cells_may_be_clock_times(exports):
    assert (
        with_header(exports, "gps.csv", "Trip (min)", "T (m)", "hours (min)").history.travel[0, 0, 1] == 1.25
    )
    (exports / "gps.csv").write_text("date,from,to,Trip (hh:mm)\n2025-05-06,Aue,Bad,1:45\n")
    assert load_inputs(exports).history.travel[0, 0, 1] == 1.75


def test_an_instance_that_says_nothing_of_units_keeps_its_own(starter, edit):
    before = load_inputs(starter).network
    edit(starter.parent / "flows.csv", "flow", "flow (tonnes)")
    edit(starter.parent / "distances.csv", "distance", "distance (m)")
    inputs = load_inputs(starter)
    assert (inputs.network.distances == before.distances).all() and (
        inputs.network.flows == before.flows
    ).all()
    assert '"tonnes" is not a known unit' in inputs.warnings[0]
    for changes, factor in (({"units.currency": "EUR"}, 1e-3), ({"units.distance": "mi"}, 1 / 1609.344)):
        converted = load_inputs(starter, changes | {"network.flows": None}).network.distances
        np.testing.assert_allclose(converted, before.distances * factor)


def test_figures_with_units_and_a_table_for_the_rest(exports):
    settings = load_inputs(exports, {"times.handling": "30 min", "costs.hub.Dom": "1000 per month"}).settings
    assert (settings.times.handling, settings.costs.hub) == (0.5, {"Bad": 1000, "Dom": 48})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tables.columns": {}}, r'no column "node" among "Site", "x", "y", "Sorted at".*"Site" = "node"'),
        ({"tables.columns.Ref": "parcel"}, 'not one of our columns. Did you mean "parcels"'),
        ({"tables.columns.origin": "Von"}, 'Your header comes first: "Von" = "origin"'),
        ({"units.days_per_year": None}, "rent.csv.*days_per_year = 250"),
        ({"history.rows": None}, 'line 3: duplicate of line 2.*rows = "records"'),
        ({"history.demand": None}, "travel needs a file of demand"),
        ({"times.handling": "3 shifts"}, 'times.handling is "3 shifts": "shifts" is not a known unit'),
        ({"today.capacity": {"Dom": 90}}, 'today.capacity: no value for "Bad"'),
        ({"network.candidate_hubs": ["Bad"]}, 'the hub "Dom" is not in network.candidate_hubs'),
        ({"today.allocations": None}, '"Aue" has no hub, and there is no direct link from "Aue" to "Dom"'),
        ({"costs.hub": "gps.csv"}, 'no column "cost"'),
    ],
)
def test_faults_say_what_to_write(exports, changes, message):
    with pytest.raises(InputError, match=message):
        load_inputs(exports, changes)


def test_times_in_another_unit_and_idle_costs_are_pointed_out(exports):
    inputs = with_header(exports, "gps.csv", "Trip (min)", "Trip", "hours", **{"costs.emission_price": 4})
    assert "typically 72.5 times distance / times.speed" in inputs.warnings[0]
    assert "costs.emission_price has no effect without costs.emission_rate." in inputs.assumptions
    with pytest.warns(UserWarning, match="typically"):
        bmtd.load(exports, scenarios=2)


def test_todays_network_from_tables_or_from_a_design(exports):
    problem = bmtd.load(exports, scenarios=2)
    today = problem.today
    assert (today.topology, today.hubs) == ("DSAHS", {"Bad": 70, "Dom": 90})
    assert today.routes == {("Aue", "Cux"): (), ("Aue", "Dom"): ("Bad", "Dom"), ("Bad", "Aue"): ("Bad",)}
    assert not bmtd.evaluate(problem, today).feasible  # 70 is no level
    bmtd.write_design(today, exports / "today.json")
    assert load_inputs(exports, {"today.design": "today.json"}).today.key == today.key


def test_a_solve_scores_today_even_where_it_breaks_a_rule_and_an_argument_wins(exports):
    problem = bmtd.load(exports, scenarios=2)
    result = bmtd.solve(problem, method="enumeration", workers=1)
    assert (result.today.design.key, result.today.feasible) == (problem.today.key, False)
    assert bmtd.solve(problem, method="enumeration", workers=1, today=result.design).today.feasible


def test_promises_costs_of_change_and_growth_from_tables(exports):
    for name, text in {
        "promises": "days,Aue,Bad,Cux,Dom\nAue,,1,1,2\nBad,1,,1,1\nCux,1,1,,1\nDom,2,1,1,\n",
        "change": "hub,Opening (EUR per year),Closing cost\nBad,500,7\nDom,750,\n",
        "growth": "Site,growth\nAue,1.5\n",
        "may": "day,from,to,parcels\n" + "".join(f"2025-05-{day},Aue,Bad,5\n" for day in range(10, 31)),
        "percent": "origin,growth\nAue,10%\n",
    }.items():
        (exports / f"{name}.csv").write_text(text)
    changes = {
        "risk": {"promise": "promises.csv", "min_on_time_share": 0.9},
        "history.demand": "may.csv",
        "costs.opening": "change.csv",
        "costs.closing": {"*": "change.csv", "Dom": 9},
        "forecast": {"from": "2025-06-02", "to": "2025-06-06", "growth": "growth.csv"},
    }
    inputs = load_inputs(exports, changes)
    costs = inputs.settings.costs
    assert inputs.settings.risk.promise["Aue"] == {"Bad": 24, "Cux": 24, "Dom": 48}
    assert (costs.opening, costs.closing) == ({"Bad": 2, "Dom": 3}, {"Bad": 7, "Dom": 9})
    assert inputs.forecast.growth == {"Aue": 1.5}
    with pytest.raises(InputError, match='line 2: growth is "10%": give a factor'):
        load_inputs(exports, changes | {"forecast.growth": "percent.csv"})


@pytest.mark.parametrize("stamp", ["1746519000123456789012", "08:10 6 May 2025"])
def test_time_stamps_that_are_no_dates_never_become_days_of_their_own(exports, stamp):
    (exports / "tms.csv").write_text(f"day,from,to,parcels\n{stamp},Aue,Bad,1\n")
    with pytest.raises(InputError, match="is not a date"):
        load_inputs(exports, {"history.travel": None})


def test_a_node_with_several_hubs_takes_the_shortest_route(exports):
    (exports / "a.csv").write_text("node,hub\nAue,Bad\nCux,Dom\nCux,Bad\n")
    today = load_inputs(exports, {"today.allocations": "a.csv", "today.direct_links": None}).today
    assert (today.topology, today.routes["Aue", "Cux"]) == ("RAHS", ("Bad",))


def test_every_shared_fault_is_read_rightly_or_explained(shared):
    explained = {
        "unclear-no-n-distances-first": '"n, flows, distances"; "n, distances, flows"',
        "unclear-word-after-n": '"n, flows, distances"; "n, distances, flows"',
        "unclear-one-row-per-shipment": "time of day is dropped",
        "unclear-other-column-names": '"src", "dst", "kg"',
        "unclear-workbook-as-benchmark": "is a workbook",
        "unwarned-cost-without-effect": "costs.capacity has no effect",
        "unwarned-unreachable-marker": '"A" to "B" is 2147483647',
        "unwarned-zero-distances": '"A" and "C" are 0 apart',
    }
    cases = sorted(Path(shared, "faults/files").iterdir())
    assert explained.keys() < {case.name for case in cases}
    for case in cases:
        if case.name not in explained:
            network = load_inputs(case).network
            assert (network.flows[0, 1], (network.flows * network.distances).sum()) == (5, 1090), case.name
            continue
        try:
            inputs = load_inputs(case)
            said = " ".join(inputs.assumptions + inputs.warnings)
        except InputError as error:
            said = str(error)
        assert explained[case.name] in said
