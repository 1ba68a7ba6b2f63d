"""`bmtd init`: the examples, and drafts for a folder of exports."""

import tomllib

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import bmtd
from bmtd import InputError
from bmtd.cli.app import app
from bmtd.instance.catalogue import examples
from bmtd.instance.loading import load_inputs


def assert_reads_the_same(drafted, finished):
    assert (drafted.network.nodes, drafted.history.days) == (finished.network.nodes, finished.history.days)
    assert drafted.network.candidate_hubs == finished.network.candidate_hubs
    assert drafted.settings.costs.hub == finished.settings.costs.hub
    assert drafted.today.routes == finished.today.routes
    np.testing.assert_array_equal(drafted.network.distances, finished.network.distances)
    np.testing.assert_array_equal(drafted.history.demand, finished.history.demand)
    np.testing.assert_array_equal(drafted.history.travel, finished.history.travel)


def test_the_carrier_is_written_out_and_its_draft_reads_the_same(tmp_path):
    path = bmtd.init_instance(tmp_path / "exports", example="carrier")
    with pytest.raises(InputError, match="is there already"):
        bmtd.init_instance(path.parent, source=path.parent)
    path.unlink()
    done = CliRunner().invoke(app, ["init", "--from", str(path.parent)])
    assert done.exit_code == 0
    assert '"Driving time (min)" = "hours"  # guess' in done.output
    assert_reads_the_same(load_inputs(path), load_inputs("carrier"))


@pytest.mark.slow
def test_the_shared_carrier_loads_and_its_draft_reads_the_same(shared, tmp_path):
    finished = load_inputs(shared / "carrier")
    assert finished.history.demand[0, 0, 1] == 1528
    assert finished.history.travel[0, 1, 0] == pytest.approx((341 + 315 + 283) / 180)
    assert finished.today.hubs == {"Hannover": 20_000, "Nürnberg": 20_000}
    assert_reads_the_same(load_inputs(bmtd.init_instance(tmp_path, source=shared / "carrier")), finished)


def test_a_draft_of_other_headers_sheets_and_stray_files(tmp_path):
    book = openpyxl.Workbook()
    for title, rows in {
        "Standorte": [["Nr", "Niederlassung", "Breite", "Länge"], [1, "Aue", 50, 12], [2, "Bad", 51, 11]],
        "Mieten": [["Standort", "Monatsmiete (EUR)"], ["Bad", 2500]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "stamm.xlsx")
    (tmp_path / "sendungen.txt").write_text(
        "Sendungen im Mai\nVersanddatum;Pickup time;Empfang;Absender;Volume (m3);Colli\n"
        "06.05.2025;08:10;Aue;Bad;0,5;3\n06.05.2025;09:10;Aue;Bad;0,5;4\n"
    )
    (tmp_path / "staff.csv").write_text("person,age\nA,3\nB,4\nC,5\n")
    (tmp_path / "empty.csv").touch()
    path = bmtd.init_instance(tmp_path / "plan", source=tmp_path)
    inputs, text = load_inputs(path), path.read_text(encoding="utf-8")
    assert (inputs.history.demand.tolist(), inputs.history.travel) == ([[[0, 0], [7, 0]]], None)
    assert (inputs.settings.costs.hub, inputs.network.geographic) == ({"Bad": 120}, True)
    assert tomllib.loads(text)["network"]["nodes"] == "../stamm.xlsx#Standorte"
    assert "# staff.csv is not used" in text and "# empty.csv is not used" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": "nowhere"}, "no such folder"),
        ({"source": "."}, "no table of nodes"),
        ({"example": "carier"}, 'Did you mean "carrier"'),
        ({"example": "carrier", "source": examples()["carrier"]}, "not both"),
    ],
)
def test_nothing_is_written_on_bad_input(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        bmtd.init_instance("new", **options)
    assert list(tmp_path.iterdir()) == []
