"""Shipment and trip logs that need no script first, and are never misread in silence."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bmtd
from bmtd import InputError
from bmtd.instance.loading import draw_problem, load_inputs
from bmtd.io.formats.geometry import measure
from bmtd.io.tables import grids

NODES = "node,code,lat,lon\nAue,101,50.6,12.7\nBad,102,48.8,8.2\nCux,103,53.9,8.7\nDom,104,50.9,7.0\n"
HEAD = "date,from,to,parcels\n"
SHIP = HEAD + "2025-05-06,Aue,Bad,5\n2025-05-07,Bad,Cux,7\n"
SKIP = {"history.unusable_rows": "skip"}


@pytest.fixture
def read(tmp_path):
    def read(changes=None, **files):
        for name, text in ({"nodes": NODES, "ship": SHIP} | files).items():
            (tmp_path / f"{name}.csv").write_text(text, encoding="utf-8")
        (tmp_path / "instance.toml").write_text(
            'network.nodes = "nodes.csv"\nhistory = { demand = "ship.csv", rows = "records" }\n'
        )
        keys = {"trips": "history.travel", "km": "network.distances", "od": "network.flows"}
        return load_inputs(tmp_path, {keys[n]: f"{n}.csv" for n in files if n in keys} | (changes or {}))

    return read


def parcels(inputs):
    return np.nansum(inputs.history.demand)


def said(inputs):
    return "\n".join(inputs.assumptions + inputs.warnings)


def remarks(*cells, separator=","):
    rows = [f"2025-05-{day:02},Aue,Bad,10," for day in range(1, len(cells) + 1)]
    head = "date,from,to,parcels,remark\n".replace(",", separator)
    return head + "".join(
        f"{row.replace(',', separator)}{cell}\n" for row, cell in zip(rows, cells, strict=True)
    )


@pytest.mark.parametrize("chunk", [2, 2_000])
@pytest.mark.parametrize("separator", ",\t;")
@pytest.mark.parametrize(
    "cells",
    [
        ("ok", '"glass', "ok", "ok", 'a 27" screen', "ok"),
        ("ok", '"', '"', '"', "ok"),
        ("ok", '"glass', "ok", '"left, at door"'),
        ("ok", '"glass', "ok"),
    ],
)
def test_a_stray_quote_swallows_no_rows(read, monkeypatch, cells, separator, chunk):
    monkeypatch.setattr(grids, "_CHUNK", chunk)
    inputs = read(ship=remarks(*cells, separator=separator))
    assert parcels(inputs) == 10 * len(cells)
    assert "ship.csv, line 3" in inputs.warnings[0]


@pytest.mark.parametrize("chunk", [2, 2_000])
def test_a_remark_of_several_lines_is_one_cell(read, monkeypatch, chunk):
    monkeypatch.setattr(grids, "_CHUNK", chunk)
    text = remarks('"Ring twice\nHigh St 4, Aue, Saxony, DE, EU\n\nor ""call"""', "ok")
    inputs = read(ship=text)
    assert (parcels(inputs), inputs.warnings) == (20, ())
    with pytest.raises(InputError, match="line 7: parcels"):
        read(ship=text + "2025-05-06,Aue,Bad,x,\n")


def test_points_in_text_are_not_taken_for_decimal_in_silence(read, tmp_path):
    def workbook(*counts, **changes):
        book = openpyxl.Workbook()
        for row in (HEAD.strip().split(","), *(["2025-05-06", "Aue", "Bad", each] for each in counts)):
            book.active.append(row)
        book.save(tmp_path / "ship.xlsx")
        return parcels(read({"history.demand": "ship.xlsx"} | changes))

    with pytest.raises(InputError, match=r'row 3: parcels "4\.100" is ambiguous'):
        workbook(8, "4.100")
    assert workbook(8, "4.100", **{"tables.decimal": ","}) == workbook(8, "4,100") == 4108
    assert workbook(1.125, 2) == workbook("1.125", "2.0") == 3.125
    assert "line 4, parcels" in read(ship=SHIP + "2025-05-07,Bad,Cux,4.100\n").warnings[0]


@pytest.mark.parametrize(
    "form", ["25-05-{:02}", "25/05/{:02} 08:00", "25.05.{:02}", "{:02}-05-25", "{:02}-May-25"]
)
def test_two_digit_years_stay_in_their_year(read, form):
    rows = "".join(f"{form.format(day)},Aue,Bad,1\n" for day in range(9, 20))
    assert read(ship=HEAD + rows).history.days == tuple(f"2025-05-{day:02}" for day in range(9, 20))


def test_a_year_that_may_be_first_needs_a_setting(read):
    rows = HEAD + "25-05-14,Aue,Bad,1\n25-05-15,Aue,Bad,1\n"
    with pytest.raises(InputError, match=r'line 2.*2014-05-25 or 2025-05-14.*"year-first"'):
        read(ship=rows)
    assert "year-first" in read(ship=rows.replace("-", "")).warnings[0]
    for text in (rows, rows.replace("-", "")):
        assert read({"tables.date_order": "year-first"}, ship=text).history.days[0] == "2025-05-14"


@pytest.mark.parametrize(
    ("departure", "arrival"),
    [
        ("2025-05-16 22:15", "2025-05-17 01:45"),
        ("2025-05-16T22:15:00.123+02:00", "2025-05-16T23:45:00Z"),
        ("2025-05-16 22:15:00 CEST", "2025-05-17 00:45:00 BST"),
        ("16-MAY-25 10.15.00.000000 PM", "17-MAY-25 01.45.00.000000 AM"),
        ("16.05.2025 22.15", "17.05.2025 01.45"),
        ("16MAY2025:22:15:00", "17MAY2025:01:45:00"),
        ("2025-05-16-22.15.00.000000", "2025-05-17-01.45.00.000000"),
        ("May 16 2025  9:15PM", "May 17 2025 12:45AM"),
        ("Fri May 16 22:15:00 CEST 2025", "Sat May 17 01:45:00 CEST 2025"),
        ("16/May/2025:22:15:00 +0200", "17/May/2025:01:45:00 +0200"),
        ("5/16/2025 8:30", "5/16/2025 12:00:00 PM"),
        ("5/16/2025 20:30", "5/17/2025"),
        ("16. Mai 2025 22:15 Uhr", "17. Mai 2025 01:45 Uhr"),
        ("16 de mayo de 2025 22h15", "17 de mayo de 2025 1h45"),
        ("20250516221500", "20250517T0145"),
        ("1747433700", "1747446300000"),
        ("45793.875", "45794.020833"),
        ("2025-05-16 22:15", "01:45"),
    ],
)
def test_a_trip_lasts_from_departure_to_arrival(read, departure, arrival):
    other = "Cux,Dom,2025-05-20 08:00,2025-05-20 09:00\n"
    history = read(trips=f"from,to,departure,arrival\nAue,Bad,{departure},{arrival}\n{other}").history
    assert history.travel[history.days.index("2025-05-16"), 0, 1] == 3.5


@pytest.mark.parametrize(
    "day",
    ["2025-03-16+01:00", "2025-03-16T08", "16. Mär 2025", "So 16.03.2025", "2025年3月16日", "16 mars 2025"],
)
def test_other_spellings_of_a_date(read, day):
    assert read(ship=f"{HEAD}{day},Aue,Bad,1\n").history.days == ("2025-03-16",)


def test_stamps_under_other_headers_and_one_log_for_both_tables(read):
    log = "Out,In,from,to\n2025-05-06 23:00,2025-05-07 01:00,Aue,Bad\n"
    log += "2025-05-06 10:00,2025-05-06 13:00,Aue,Bad\n"
    for columns in ({"Out": "departure", "In": "arrival"}, {"Out": "day", "In": "hours"}):
        history = read({"tables.columns": columns, "history.travel": "ship.csv"}, ship=log).history
        assert (history.days, history.demand.sum(), history.travel[0, 0, 1]) == (("2025-05-06",), 2, 2.5)
    clocks = "date,from,to,departure,arrival\n2025-05-06,Aue,Bad,23:00,1:15\n"
    assert read(trips=clocks).history.travel[0, 0, 1] == 2.25


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-05-06 10:00,2025-05-06 09:00", "line 2.*the arrival is not after the departure"),
        ("2025-05-06 10:00,2025-05-06 12:00Z", "line 2.*time zones cannot be compared"),
        ("2025-05-06,2025-05-08", "need times of day"),
    ],
)
def test_stamps_that_give_no_travel_time(read, row, message):
    with pytest.raises(InputError, match=message):
        read(trips=f"from,to,departure,arrival\nAue,Bad,{row}\n")


def test_a_day_of_the_month_never_pools_the_months(read):
    text = "year,month,day,from,to\n2025,1,6,Aue,Bad\n2025,2,6,Aue,Bad\n"
    assert read(ship=text).history.days == ("2025-01-06", "2025-02-06")
    with pytest.raises(InputError, match='needs a column "year"'):
        read(ship=text.replace("year", "other"))


def test_a_row_is_a_parcel_and_an_identifier_is_no_count(read):
    text = "Parcel ID,date,from,to,Pieces\n7001,2025-05-06,Aue,Bad,2\n7002,2025-05-06,Aue,Bad,3\n"
    inputs = read(ship=text)
    assert parcels(inputs) == 2 and '"Pieces" = "parcels"' in inputs.warnings[0]
    assert not read(ship=text.replace("Pieces", "Zone")).warnings
    assert (
        "looks like an identifier"
        in read({"tables.columns": {"Parcel ID": "parcels"}}, ship=text).warnings[0]
    )
    with pytest.raises(InputError, match='no column "parcels"'):
        read({"history.rows": "days"}, ship=text.replace("Pieces", "Zone"))


@pytest.mark.parametrize("demand", ["m?.csv", ["m1.csv", "m[23].csv"]])
def test_each_of_several_files_is_read_in_its_own_way(read, demand):
    files = {"m1": SHIP, "m2": "To;From;Parcels;Date\nAue;Dom;1.200,0;20.06.2025\n", "m3": HEAD}
    files |= {
        "t1": "date,from,to,hours\n2025-05-06,Aue,Bad,2\n",
        "t2": "date,from,to,hours (min)\n2025-05-06,Aue,Bad,180\n",
    }
    history = read({"history.demand": demand, "history.travel": "t?.csv"}, **files).history
    assert (history.demand.sum(), len(history.days), history.travel[0, 0, 1]) == (1212, 3, 2.5)
    locate = pickle.loads(pickle.dumps(history)).locate
    assert locate("travel", [("2025-05-06", 0, 1), ("never", 0, 1)]) == [
        [("t1.csv, line 2", 2), ("t2.csv, line 2", 3)],
        [],
    ]
    with pytest.raises(InputError, match=r'm3\.csv, line 2: node "Eck"'):
        read({"history.demand": demand}, **files | {"m3": HEAD + "2025-07-01,Eck,Aue,1\n"})


def test_files_that_are_missing_or_overlap(read):
    for demand, message in (("z*.csv", "no file matches"), (["ship.csv", "s*.csv"], "names ship.csv twice")):
        with pytest.raises(InputError, match=message):
            read({"history.demand": demand})
    inputs = read(
        {"history.demand": "ship*.csv"}, ship2=HEAD + "2025-05-07,Bad,Cux,7\n2025-05-08,Bad,Cux,1\n"
    )
    assert "very same pairs on 1 day(s), from 2025-05-07" in inputs.warnings[0]


def test_codes_and_numbers_with_a_point_name_nodes_in_every_table(read):
    inputs = read(
        {"tables.names": {"Old Dom": "Dom"}, "costs.hub": "rent.csv", "network.candidate_hubs": [102]},
        ship=HEAD + "2025-05-06,101.0,Bad,5\n2025-05-06,Aue,102,1\n2025-05-06,old dom,103,2\n",
        rent="hub,cost\n102,70\n",
        od=",101,102\n101,0,3\n102,4,0\n",
    )
    assert inputs.history.demand[0, [0, 3], [1, 2]].tolist() == [6, 2]
    assert (inputs.settings.costs.hub, inputs.network.flows[1, 0]) == ({"Bad": 70}, 4)
    with pytest.raises(InputError, match='node "101" is not in'):
        read(nodes=NODES.replace("102", "101"), ship=HEAD + "2025-05-06,101,Cux,5\n")


def test_a_filter_keeps_the_rows_with_its_values(read):
    text = "date,from,to,parcels,Status,Void\n" + "".join(
        f"2025-05-06,Aue,{row}\n"
        for row in ("Bad,1,Done,0.0", "Bad,2,done,1.0", ",4,Cancelled,0", "Bad,8,Late,0")
    )
    inputs = read({"history.where": {"status": ["Done", "Late"], "Void": 0}}, ship=text)
    assert parcels(inputs) == 9 and '1 with "Cancelled"' in said(inputs)
    assert 'Did you mean "Late"' in read({"history.where.Status": ["Done", "Lates"]}, ship=text).warnings[0]
    for where, message in (
        ({"Staus": "Done"}, 'Did you mean "Status"'),
        ({"Status": "Sent"}, "no row of ship"),
    ):
        with pytest.raises(InputError, match=message):
            read({"history.where": where}, ship=text)


def test_unusable_rows_are_refused_or_counted_by_cause(read):
    odd = ("06,Aue,,2", "06,Eck,Bad,3", "08,Eck,Bad,3", "06,Aue,Bad,-1", "06,Aue,Bad,1,5", "36,Aue,Bad,4")
    files = {
        "ship": SHIP + "".join(f"2025-05-{row}\n" for row in odd),
        "trips": "date,from,to,hours\n"
        + "".join(f"2025-05-06,Aue,Bad,{hours}\n" for hours in (4, 0, -1, "?")),
    }
    with pytest.raises(InputError, match=r'6 of its 8 rows cannot be used.*unusable_rows = "skip"'):
        read(**files)
    inputs = read(SKIP, **files)
    assert (parcels(inputs), inputs.history.travel[0, 0, 1]) == (12, 4)
    assert np.isnan(inputs.history.demand[2]).all()  # a day of skipped rows was not observed
    assert "Skipped 6 of the 8 rows of ship.csv, with 52.0% of the parcels" in inputs.warnings[0]
    assert '2 where origin is unknown, as "Eck" (24.0% of the parcels, first in line 5)' in inputs.warnings[0]
    with pytest.raises(InputError, match="none of its rows can be used"):
        read(SKIP, ship=HEAD + "2025-05-06,Eck,Bad,3\n")


def test_a_placeholder_date_is_pointed_out_or_skipped(read):
    text = HEAD + "2025-05-06,Aue,Bad,1\n" * 200 + "1900-01-01,Aue,Bad,1\n"
    assert "1900-01-01 (ship.csv, line 202)" in read(ship=text).warnings[0]
    assert read(SKIP, ship=text).history.days == ("2025-05-06",)


@pytest.mark.parametrize(
    "row",
    [
        "Total,,,12",
        "Total,-,-,12",
        "2025-05-06 Total,,,5",
        "(2 rows affected)",
        ",Gesamt,,12",
        "2025-05-06,Aue Total,,5",
        "2025-05-06,Aue,Subtotal,5",
        HEAD.strip(),
    ],
)
def test_totals_and_a_repeated_header_are_no_parcels(read, row):
    inputs = read(ship=f"{SHIP}{row}\n", nodes=NODES + "Total,,,\n")
    assert (parcels(inputs), inputs.network.size) == (12, 4)
    assert "left out: line 4" in said(inputs)


def test_a_node_may_be_called_like_a_total(read):
    inputs = read(
        nodes=NODES.replace("Aue", "SUM").replace("Bad", "Total Cux"), ship=HEAD + "1,SUM,Total Cux,5\n"
    )
    assert parcels(inputs) == 5


@pytest.mark.parametrize(
    "table",
    [
        "Sum,Column Labels,,\nRow Labels,Bad,Cux,Grand Total\nAue,1,2,3\nBad,,4,4\nGrand Total,1,6,7\n",
        "from,Bad,Cux,All\nAue,1,2,3\nBad,,4,4\nAll,1,6,7\n",
        ",Aue,Bad,Cux,Summe\nAue,,1,2,3\nBad,,,4,4\nCux,0,,,0\n",
    ],
)
def test_a_pivot_table_loses_its_totals(read, table):
    flows = read(od=table).network.flows
    assert (flows[0, 1], flows[0, 2], flows[1, 2], flows.sum()) == (1, 2, 4, 7)


@pytest.mark.parametrize(
    "cell", ["150 min", '"2,5 h"', "2h30", "2 h 30 min", "PT2H30M", "0 days 02:30:00", "9000s", "2:30 h"]
)
def test_a_travel_time_with_its_unit_in_the_cell(read, cell):
    travel = read(
        trips=f"date,from,to,hours\n2025-05-06,Aue,Bad,{cell}\n2025-05-06,Bad,Aue,1 day\n"
    ).history.travel
    assert (travel[0, 0, 1], travel[0, 1, 0]) == pytest.approx((2.5, 24))


def test_other_units_in_cells(read):
    inputs = read(
        {"costs.hub": "rent.csv", "units.days_per_year": 250, "network.candidate_hubs": ["Bad"]},
        ship=HEAD + "2025-05-06,Aue,Bad,5 pcs\n2025-05-06,Aue,Bad,2\n",
        km="from,to,distance\nAue,Bad,450 km\nAue,Cux,300 mi\n",
        rent="hub,cost\nBad,EUR 5000 per year\n",
    )
    assert (parcels(inputs), inputs.settings.costs.hub) == (7, {"Bad": 20})
    assert inputs.network.distances[0, 1:3] == pytest.approx([450, 482.8032])
    with pytest.raises(InputError, match='line 3: hours is "95": it needs a unit'):
        read(trips="date,from,to,hours\n2025-05-06,Aue,Bad,90 min\n2025-05-06,Aue,Bad,95\n")
    with pytest.raises(InputError, match='line 4: parcels is "3 pallets"'):
        read(ship=SHIP + "2025-05-06,Aue,Bad,3 pallets\n")


def test_missing_distances_are_estimated_with_the_networks_detour(read):
    straight = measure(read().network.coordinates, geographic=True)
    rows = [
        f"{a},{b},{1.3 * straight[i, j]}\n" for a, b, i, j in (("Aue", "Bad", 0, 1), ("Aue", "Cux", 0, 2))
    ]
    inputs = read(km="from,to,distance\n" + "".join(rows))
    np.testing.assert_allclose(inputs.network.distances, 1.3 * straight)
    assert 'no distances for "Dom". They are estimated as straight lines × 1.3' in said(inputs)
    assert 'no distance between "Bad" and "Cux"' in inputs.warnings[0]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        (NODES.replace("50.9,7.0", "0,0"), '"Dom" lies at 0, 0'),
        (NODES.replace("48.8,8.2", "8.2,48.8"), '"Bad".*swapped'),
        (
            "node,lat,lon\nAue,40.7,-74\nBad,41.9,-87.6\nCux,33.7,84.4\nDom,32.8,-96.8\n",
            '"Cux".*lon the wrong sign',
        ),
    ],
)
def test_a_misplaced_node_is_named(read, nodes, message):
    assert pd.Series(read(nodes=nodes).warnings).str.contains(message).tolist() == [True]


def test_an_island_is_not_misplaced_but_swapped_columns_show_in_the_distances(read):
    spain = "node,lat,lon\nAue,40.4,-3.7\nBad,41.4,2.2\nCux,37.4,-6\nDom,28.1,-15.4\nEck,43.3,-2.9\n"
    assert not read(nodes=spain).warnings
    km = pd.DataFrame(read().network.distances).to_csv(header=False, index=False)
    assert not read(km=km).warnings
    assert "lat and lon swapped" in read(km=km, nodes=NODES.replace("lat,lon", "lon,lat")).warnings[0]


@pytest.mark.parametrize("header", ["One-off cost (EUR)", "Capex", "Einmalkosten", "Cost (one-time)"])
@pytest.mark.parametrize("column", ["cost", "cost (as is)"])
def test_a_one_off_sum_is_never_charged_daily(read, header, column):
    changes = {"costs.hub": "rent.csv", "tables.columns": {header: column}, "network.candidate_hubs": ["Bad"]}
    with pytest.raises(InputError, match="one-off sum"):
        read(changes, rent=f"hub,{header}\nBad,500000\n")


def test_one_off_sums_of_opening_are_written_off(read, tmp_path):
    changes = {"costs.opening": "rent.csv", "today.allocations": "today.csv", "times.ready": "rent.csv"}
    changes |= {"tables.columns": {"Capex (kEUR)": "opening"}, "network.candidate_hubs": ["Bad", "Cux"]}
    files = {
        "rent": "hub,Capex (kEUR),ready\nCux,500,19:30\n",
        "today": "node,hub\nAue,Bad\nCux,Bad\nDom,Bad\n",
    }
    with pytest.raises(InputError, match="a one-off sum needs a write-off period"):
        read(changes, **files)
    inputs = read(changes | {"units": {"write_off_years": 5, "days_per_year": 250}}, **files)
    assert (inputs.settings.costs.opening_once, inputs.settings.times.ready) == ({"Cux": 5e5}, {"Cux": 19.5})
    assert draw_problem(inputs, 2).opening_cost == {2: 400}
    assert read({"times.ready": "19:30"}).settings.times.ready == 19.5
    with pytest.raises(InputError, match="per year, and so no one-off sum"):
        read({"costs.opening_once": "5000 per year"})


def test_a_barcode_chooses_no_candidate_hub(read):
    days = pd.bdate_range("2025-03-03", periods=40).date
    rows = "".join(f"{day},Aue,Bad,{90 + day.day}\n{day},Bad,Dom,50\n{day},Cux,Dom,9\n" for day in days)
    inputs = read({"network.candidate_hubs": 1}, ship=f"{HEAD}{rows}{days[9]},Cux,Dom,4006381333931\n")
    assert inputs.network.candidate_hubs == ("Bad",)


def test_self_flows_can_be_left_out_of_a_history(read):
    inputs = read({"network.self_flows": False}, ship=SHIP + "2025-05-06,Aue,Aue,4\n")
    assert parcels(inputs) == 12 and "leaves out 25.0% of the parcels" in said(inputs)


def test_frames_take_the_same_rules():
    log = pd.DataFrame({"from": "A", "to": ["B", "B", None], "departure": pd.Timestamp("2025-05-06 08:00")})
    log["arrival"] = log["departure"] + pd.Timedelta("90min")
    with pytest.warns(UserWarning):
        problem = bmtd.make_problem(
            nodes=pd.DataFrame({"node": ["A", "B"], "x": [0, 90], "y": 0}),
            history={"demand": log, "travel": log},
            settings={"history": {"rows": "records", "unusable_rows": "skip"}},
        )
    assert "Skipped 1 of the 3 rows of demand" in problem.provenance["warnings"][0]


@pytest.mark.parametrize(
    ("case", "total"),
    [
        *(("clock-with-points", 20), ("departure-and-arrival", 90), ("file-per-month", 180)),
        *(("ids-with-point-zero", 20), ("row-per-parcel", 3), ("stray-quote", 100), ("unusable-rows", 90)),
    ],
)
def test_the_shared_exports(shared, case, total):
    assert parcels(load_inputs(shared / "faults/exports" / case, SKIP if "unusable" in case else {})) == total
