"""Tables as people save them."""

import gzip
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from bmtd import InputError
from bmtd.core.network import Network
from bmtd.io import limits
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import read_history
from bmtd.io.formats.networks import read_network
from bmtd.io.tables.reading import Reading, TableSettings

NETWORK = Network(("NA", "007", "İzmir"), np.ones((3, 3)))
CLEAN = "day,origin,destination,parcels\n2024-01-31,NA,007,1234.5\n2024-02-01,İzmir,NA,7\n"
SEMICOLONS = CLEAN.replace(",", ";")


def history(folder, content, name="demand.csv", **settings):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_history(folder, NETWORK, reading=Reading(VOCABULARY, TableSettings(**settings)))


def network(folder, settings=None, **tables):
    paths = dict.fromkeys(("nodes", "distances", "flows"))
    for name, content in tables.items():
        paths[name] = folder / f"{name}.csv"
        paths[name].write_bytes(content.encode() if isinstance(content, str) else content)
    reading = Reading(VOCABULARY, TableSettings(**settings or {}))
    found = read_network(**paths, reading=reading)
    reading.faults.settle()
    return found


def dated(first, second):
    return CLEAN.replace("2024-01-31", first).replace("2024-02-01", second)


def assert_is_the_clean_table(found):
    expected = np.zeros((2, 3, 3))
    expected[0, 0, 1], expected[1, 2, 0] = 1234.5, 7
    assert found.days == ("2024-01-31", "2024-02-01")
    np.testing.assert_array_equal(found.demand, expected)


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1254")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": SEMICOLONS,
    "decimal comma": SEMICOLONS.replace("1234.5", "1234,5"),
    "quoted decimal comma": CLEAN.replace("1234.5", '"1234,5"'),
    "thousands comma": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands point": SEMICOLONS.replace("1234.5", "1.234,5"),
    "thousands space": SEMICOLONS.replace("1234.5", "1\u202f234,5"),
    "thousands apostrophe": CLEAN.replace("1234.5", "1’234.5"),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Parcels, by day, 2024\nOrigin;all\n\n" + SEMICOLONS,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "comment": CLEAN + "# checked\n",
    "spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "upper case": CLEAN.upper().replace("İZMIR", "İZMİR"),
    "other names": CLEAN.replace("day,origin,destination,parcels", "Date,From,To,Demand (parcels)"),
    "decomposed accent": CLEAN.replace("İ", "I\u0307"),
    "order": "parcels,x,destination,day,origin\n7,,NA,2024-02-01,İzmir\n1234.5,a,007,2024-01-31,NA\n",
    "day first": dated("31/01/2024", "01/02/2024"),
    "month first": dated("1/31/24", "2/1/24"),
    "dotted": dated("31.01.2024", "01.02.2024"),
    "month name": dated("31 Jan 2024", '"Thursday, February 1st, 2024"'),
    "serial": dated("45322", "45323"),
    "compact": dated("20240131", "20240201"),
    "time stamp": dated("2024/1/31 00:00", "2024-02-01T00:00:00Z"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_table(tmp_path, form):
    assert_is_the_clean_table(history(tmp_path, FORMS[form]))


def test_gzip_and_a_name_in_capitals(tmp_path):
    assert_is_the_clean_table(history(tmp_path, gzip.compress(CLEAN.encode()), "Demand.CSV.gz"))


def test_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Export")
    for row in (
        ["Parcels"],
        [],
        ["Day", "Origin", "Destination", "Parcels"],
        [datetime(2024, 1, 31), "NA", "007", 1234.5],
        ["2024-02-01", "İzmir", "NA", "7"],
    ):
        sheet.append(row)
    path = tmp_path / "demand.xlsx"
    book.save(path)
    assert_is_the_clean_table(read_history(tmp_path, NETWORK))
    with pytest.raises(InputError, match="truncated"):
        history(tmp_path, path.read_bytes()[:-200], path.name)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="several sheets"):
        read_history(tmp_path, NETWORK)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("day,origin,destination,parcels\n", "no rows"),
        (CLEAN.replace("parcels", "parcel"), 'line 1: there is no column "parcels".*Is it "parcel"'),
        (CLEAN.replace("parcels", "parcels,Parcels"), "twice"),
        (CLEAN.replace("İzmir", "İzmr"), 'line 3: node "İzmr" is not in the network. Did you mean "İzmir"'),
        (CLEAN.replace("007", "7"), "line 2.*leading zeros"),
        (CLEAN + "\n31 Jan 2024,NA,007,3\n", "line 5: duplicate of line 2"),
        (CLEAN.replace(",7\n", ",-7\n"), "line 3.*negative"),
        (CLEAN.replace(",7\n", ",inf\n"), "line 3.*finite"),
        (CLEAN.replace(",7\n", ",nan\n"), "line 3.*finite"),
        (CLEAN.replace(",7\n", ",\n"), "line 3: parcels is empty"),
        (CLEAN.replace("1234.5", "1234,5"), "line 2: more cells than the header"),
        (SEMICOLONS.replace(";7\n", ";7,5\n"), "line 3.*number"),
        (CLEAN[:-6], "line 3.*truncated"),
        (CLEAN.replace(",NA,007", ',"NA,007'), "line 2: a quote is never closed"),
        (gzip.compress(CLEAN.encode())[:-9], "truncated"),
        (CLEAN.encode("utf-16")[:-1], "truncated"),
        (CLEAN + "Total,NA,007,9\n", 'line 4: day "Total" is not a date'),
        (dated("2024-02-30", "2024-02-01"), "line 2.*not a date"),
        ('"A title\non two lines"\n' + CLEAN.replace(",7\n", ",x\n"), "line 5"),
    ],
)
def test_faults_name_their_line_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"demand\.csv.*{message}"):
        history(tmp_path, content)


def test_ambiguous_dates_need_a_setting_or_another_table(tmp_path):
    table = dated("01/02/2024", "02/02/2024")
    with pytest.raises(InputError, match=r"line 2.*2024-01-02 or 2024-02-01.*date_order"):
        history(tmp_path, table)
    assert history(tmp_path, table, date_order="month-first").days[0] == "2024-01-02"
    assert history(tmp_path, "day,multiplier\n13/02/2024,1\n", "cost.csv").days[0] == "2024-02-01"


def test_a_declared_order_holds_for_dates_with_points_too(tmp_path):
    table = dated("01.31.2024", "02.01.2024")
    assert_is_the_clean_table(history(tmp_path, table, date_order="month-first"))


def test_ambiguous_thousands_need_a_setting(tmp_path):
    table = SEMICOLONS.replace("1234.5", "1.234")
    with pytest.raises(InputError, match=r"line 2.*1\.234 or 1234.*decimal"):
        history(tmp_path, table)
    assert history(tmp_path, table, decimal=",").demand.max() == 1234
    assert history(tmp_path, table, decimal=".").demand[0].max() == 1.234
    assert history(tmp_path, CLEAN.replace("1234.5", '"1,234"')).demand.max() == 1234


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Zürich", "cp1252"),
        ("São Paulo", "cp1252"),
        ("İzmir", "cp1254"),
        ("Łódź", "cp1250"),
        ("Омск", "cp1251"),
    ],
)
def test_spelling_reveals_the_code_page(tmp_path, name, page):
    assert network(tmp_path, nodes=f"node,x,y\n{name},0,0\nB,1,1\n".encode(page)).nodes == (name, "B")


@pytest.mark.parametrize(("name", "page"), [("Plzeň", "cp1250"), ("北京", "gbk")])
def test_a_doubtful_code_page_needs_a_setting(tmp_path, name, page):
    nodes = f"node,x,y\n{name},0,0\nB,1,1\n".encode(page)
    with pytest.raises(InputError, match=r"line 2: the file is not UTF-8.*encoding"):
        network(tmp_path, nodes=nodes)
    assert network(tmp_path, {"encoding": page}, nodes=nodes).nodes[0] == name


@pytest.mark.parametrize(
    "distances",
    [
        "origin,destination,distance\nA,B,1.5\nC,A,2\nB,C,3\n",
        ",A,B,C\nA,0,1.5,2\nB,1.5,0,3\nC,2,3,0\n",
        "Distances\n\nkm;C;A;B\nB;3;1,5;-\nA;2;-;1,5\nC;-;2;3\n",
        '"A","B","C"\n"A",0,1.5,2\n"B",1.5,0,3\n"C",2,3,0\n',
        "origin,A,B,C\nA,0\nB,1.5,0\nC,2,3,0\n",
        ",A,B,C\nA,NA,1.5,2\nB,1.5,X,3\nC,2,3,n/a\n",
        "0,1.5,2\n1.5,0,3\n2,3,0\n",
    ],
)
def test_forms_of_a_distance_table(tmp_path, distances):
    found = network(tmp_path, nodes="node\nA\nB\nC\n", distances=distances)
    assert found.distances.tolist() == [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]]


def test_rows_are_origins_and_nodes_may_come_from_the_distances(tmp_path):
    found = network(tmp_path, distances=",2,1\n2,0,5\n1,6,0\n", flows="origin,destination,flow\n1,2,9\n")
    assert found.nodes == ("2", "1")
    assert (found.distances.tolist(), found.flows.tolist()) == ([[0, 5], [6, 0]], [[0, 0], [9, 0]])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"distances": "origin,destination,distance\nA,B,1\nB,C,1\n"}, 'no distance between "A" and "C"'),
        ({"distances": ",A,B,C\nA,0,1,2\nB,1,0,3\n"}, "square matrix.*truncated"),
        ({"distances": "0,1\n1,0\n"}, "2 rows, for 3 nodes"),
        ({"distances": ",A,B,C\nA,0,1,2\nB,1,0,-3\nC,2,3,0\n"}, "line 3.*negative"),
        ({"nodes": "node\nA\nB\n"}, "give a table of distances"),
        ({"nodes": "node,x,y\nA,0,0\nB,1,1\nA,2,2\n"}, 'line 4: duplicate of line 2.*"A"'),
        ({"nodes": "node,lat,lon\nA,0,0\nB,120,1\n"}, "line 3: lat must lie"),
        ({"nodes": "node,x,y\nA,0,0\nB,1,1\nTotal,1,1\n"}, "line 4.*totals"),
    ],
)
def test_faulty_networks(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        network(tmp_path, **{"nodes": "node\nA\nB\nC\n", **tables})


def test_distances_from_coordinates(tmp_path):
    assert network(tmp_path, nodes="node,x,y\nA,0,0\nB,−3,4\n").distances[0, 1] == 5
    globe = network(tmp_path, nodes="Name,Latitude,Longitude\nA,0,0\nB,0,90\nC,60,0\nD,60,180\n")
    assert globe.geographic
    assert globe.distances[[0, 2], [1, 3]] == pytest.approx([10_007.6, 6_671.7], abs=0.1)


def test_a_packed_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5_000)
    with pytest.raises(InputError, match="limit of 5,000 bytes"):
        history(tmp_path, gzip.compress((CLEAN + "\n" * 10_000).encode()), "demand.csv.gz")


def test_a_frame_names_the_row_of_a_fault():
    reading = Reading(VOCABULARY)
    flows = pd.DataFrame({"origin": ["A", "B"], "destination": ["B", "A"], "flow": [1.0, np.nan]})
    read_network(["A", "B"], np.ones((2, 2)), flows, reading)
    assert reading.faults.found == ["flows, row 1: flow is empty: it must be a finite number."]
