"""Matrices as people label them, and distances that look wrong."""

import re

import openpyxl
import pytest

from bmtd import InputError
from bmtd.instance.loading import load_inputs

DISTANCES, FLOWS = "0,12,20\n12,0,17\n20,17,0\n", "0,9,1\n2,0,6\n8,3,0\n"
NAMED = ",P,Q,R\nP,0,12,20\nQ,12,0,17\nR,20,17,0\n"
TRIPS = "<NUMBER OF ZONES> 3\n<TOTAL OD FLOW> 29.0\n<END OF METADATA>\n~ a remark\n\n" + (
    "Origin \t1\n 1 : 0.0;  2 :  9.0;\n 3 : 1.0;\nOrigin \t2\n1 : 2; 3 : 6;\nOrigin \t3\n1 : 8; 2 : 3;\n"
)


def read(folder, distances=DISTANCES, flows=FLOWS, **network):
    (folder / "d.csv").write_text(distances)
    (folder / "f.csv").write_text(flows)
    (folder / "instance.toml").write_text('[network]\ndistances = "d.csv"\nflows = "f.csv"\n')
    return load_inputs(folder, {f"network.{key}": value for key, value in network.items()})


def assert_is_the_network(inputs, nodes):
    assert inputs.network.nodes == tuple(nodes)
    assert inputs.network.distances.tolist() == [[0, 12, 20], [12, 0, 17], [20, 17, 0]]
    assert inputs.network.flows.tolist() == [[0, 9, 1], [2, 0, 6], [8, 3, 0]]
    assert inputs.warnings == ()


@pytest.mark.parametrize(
    ("distances", "nodes"),
    [
        (",P,Q,R\nP,,,\nQ,12,,\nR,20,17,\n", "PQR"),
        (",P,Q\nQ,12,\nR,20,17\n", "PQR"),
        (",Q,R\nP,12,20\nQ,,17\n", "PQR"),
        (NAMED.replace("P,0,12", "P,0,"), "PQR"),
        ("0" + NAMED, "PQR"),
        ("P,Q,R\n" + DISTANCES, "PQR"),
        ("0,1,2\n" + DISTANCES, "012"),
        ("P,0,12,20\nQ,12,0,17\nR,20,17,0\n", "PQR"),
        ("0,1,2,3\n1,0,12,20\n2,12,0,17\n3,20,17,0\n", "123"),
        ("0,0,1,2\n0,0,12,20\n1,12,0,17\n2,20,17,0\n", "012"),
        (",1,2,3\n1,,12,20\n2,12,,17\n3,20,17,\n", "123"),
        ("-,12,20\n12,-,17\n20,17,-\n", "123"),
        ("0\n12,0\n20,17,0\n", "123"),
        (" 0 12  20\n12  0 17\n20 17  0\n", "123"),
        (",,P,Q,R\nName,No,1,2,3\nP,1,0,12,20\nQ,2,12,0,17\nR,3,20,17,0\n", "PQR"),
        ("Road km\nNo,Name,1,2,3\n1,P,0,12,20\n2,Q,12,0,17\n3,R,20,17,0\n", "PQR"),
        ("origin,destination,distance\nP,Q,12\nP,R,20\nQ,R,17\n", "PQR"),
    ],
)
def test_the_nodes_keep_their_order_under_any_labels(tmp_path, distances, nodes):
    assert_is_the_network(read(tmp_path, distances), nodes)


def test_listed_nodes_say_whether_numbers_are_labels(tmp_path):
    distances = "0,71,73,79\n71,0,12,20\n73,12,0,17\n79,20,17,0\n"
    assert_is_the_network(read(tmp_path, distances, nodes=[71, 73, 79]), ["71", "73", "79"])
    assert_is_the_network(read(tmp_path, ",12,20\n12,,17\n20,17,\n", nodes=list("PQR")), "PQR")
    with pytest.raises(InputError, match=r"same first row and column as d\.csv"):
        read(tmp_path, distances, "0,71,73,79\n71,0,9,1\n73,2,0,6\n79,8,3,0\n")


@pytest.mark.parametrize(("distances", "nodes"), [(DISTANCES, "123"), (NAMED, "PQR")])
def test_a_tntp_trip_table(tmp_path, distances, nodes):
    assert_is_the_network(read(tmp_path, distances, TRIPS), nodes)
    assert (
        "sum to 18, but it states 29" in read(tmp_path, distances, TRIPS.rpartition("Origin")[0]).warnings[0]
    )


def test_sheets_are_found_by_name_by_columns_or_as_given(tmp_path):
    book = openpyxl.Workbook()
    for title, text in (("km", NAMED), ("Volumes", "from,to,flow\nP,Q,4\n"), ("Other", NAMED)):
        sheet = book.create_sheet(title)
        for line in text.split():
            sheet.append(line.split(","))
    book.save(tmp_path / "b.xlsx")
    read(tmp_path)
    network = load_inputs(tmp_path, {"network.distances": "b.xlsx#km", "network.flows": "b.xlsx"}).network
    assert (network.distances[0, 1], network.flows[0, 1]) == (12, 4)
    for key, file, message in (
        ("distances", "b.xlsx#Km2", 'no sheet "Km2", but "km"'),
        ("distances", "b.xlsx", 'b.xlsx#Volumes, row 1: there is no column "distance"'),
    ):
        with pytest.raises(InputError, match=message):
            load_inputs(tmp_path, {f"network.{key}": file})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"distances": "12\n20,17\n", "flows": "0,1\n1,0\n"}, "triangle that lacks its diagonal"),
        ({"distances": ",P,Q,R\nP,0,12,20\nQ,0,17\nR,0\n"}, "moved to the left"),
        ({"distances": NAMED.replace("Q,12,0,17\n", "")}, r'a column for "Q", but no row\.$'),
        ({"distances": NAMED + "S,1,2,3\n"}, 'a row for "S", but no column'),
        ({"distances": "origin,destination,distance\nQ,P,12\nR,P,20\nR,Q,17\n"}, "in one order"),
        ({"flows": "1,2,9\n1,3,1\n2,1,2\n2,3,6\n3,1,8\n"}, "put the line origin,destination,flow above"),
        ({"flows": "src,dst,t\n1,2,9\n1,3,1\n2,1,2\n"}, 'among "src", "dst", "t".*"src" = "origin"'),
        ({"distances": NAMED, "flows": "src,dst,t\nP,Q,9\nP,R,1\n"}, '"t" = "flow"'),
        ({"distances": "0,0\n3,4\n6,8\n9,1\n"}, "4 rows of 2 cells are not a square matrix"),
        ({"distances": NAMED.replace("P,0", "P,#REF!")}, 'line 2: distance is "#REF!"'),
        ({"distances": NAMED.replace("R\n", "R,Note\n")}, 'a column for "Note", but no row'),
        ({"flows": TRIPS.replace("3 : 6", "3 = 6")}, 'line 10: expected "Origin 1"'),
        ({"distances": "<NUMBER OF ZONES> 3\n<NUMBER OF LINKS> 1\n1 2 5 ;\n"}, "list of road links"),
    ],
)
def test_a_refusal_names_the_true_cause(tmp_path, tables, message):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path, **tables)
    assert "truncated" not in str(caught.value)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        (
            {"distances": NAMED.replace("P,0,12", "P,0,4294967295")},
            '"P" to "Q" is 4294967295.*way back is 12',
        ),
        ({"distances": NAMED.replace("12", "99999").replace("20", "99999")}, r'\(and 3 more\).*"no route"'),
        ({"distances": NAMED.replace("12", "2147483.647")}, "no route"),
        ({"distances": NAMED.replace("P,0,12", "P,0,1200")}, "way back is only 12"),
        ({"distances": NAMED.replace("12", "1200")}, "only 37 by way of another node"),
        ({"distances": NAMED.replace("20", "0")}, '"P" and "R" are 0 apart'),
        ({"distances": FLOWS, "flows": DISTANCES}, "look swapped"),
        ({"distances": "1,2,12\n1,3,20\n2,3,17\n"}, "to itself is 1. Is it a matrix"),
        ({"distances": "0,1,2,3\n1,0,1,2\n2,1,0,1\n3,2,1,0\n", "flows": "from,to,flow\n1,2,1\n"}, "either"),
        ({"flows": "0,9,1\n,0,6\n,,0\n"}, "is a triangle"),
    ],
)
def test_what_looks_wrong_gets_a_warning(tmp_path, tables, warning):
    assert any(re.search(warning, each) for each in read(tmp_path, **tables).warnings)
