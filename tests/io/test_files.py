import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bmtd import InputError
from bmtd.core.network import Network
from bmtd.io.designs import design_from_json, design_to_json, read_design, write_design
from bmtd.io.files import check_writable, write_atomically, write_csv, write_json

NETWORK = Network(("İzmir", "007", "C"), np.ones((3, 3)))
DESIGN = {
    "format": 1,
    "topology": "DMAHS",
    "hubs": {"İzmir": 2.5, "C": None},
    "routes": [
        {"origin": "İzmir", "destination": "007", "via": []},
        {"origin": "007", "destination": "İzmir", "via": ["C", "İzmir"]},
        {"origin": "C", "destination": "C", "via": ["C"]},
    ],
}


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "a.txt", "old")
    monkeypatch.setattr(Path, "replace", full)
    with pytest.raises(InputError, match=r"a\.txt: cannot be written \(No space"):
        write_atomically(tmp_path / "a.txt", b"new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.txt", "old")]


def test_check_writable(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError, match="file"):
            check_writable(folder)


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"=a": ["=SUM(A1)", "@x", None], "b": [-1.5, 2, 3]}), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text() == "'=a,b\n'=SUM(A1),-1.5\n'@x,2.0\n,3.0\n"


def test_json_is_strict(tmp_path):
    write_json({"a": np.array([1.5, np.nan]), "b": (np.int64(2), -np.inf)}, tmp_path / "a.json")
    assert json.loads((tmp_path / "a.json").read_text()) == {"a": [1.5, None], "b": [2, None]}


def test_designs_round_trip(tmp_path):
    write_design(design_from_json(DESIGN, NETWORK), tmp_path / "d.json")
    design = read_design(tmp_path / "d.json", NETWORK)
    assert design_to_json(design) == DESIGN
    assert (design.first[1, 0], design.last[1, 0]) == (2, 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "Upgrade"),
        ({"topology": "STAR"}, "Unknown topology"),
        ({"hubs": ["C"]}, '"hubs" must be an object'),
        ({"hubs": {"C": -1, "Izmr": 1}}, r'(?s)capacity -1.*node "Izmr"'),
        ({"routes": DESIGN["routes"] * 2}, "route 4: a second route"),
        ({"routes": [{"origin": "C", "destination": "007", "via": ["C"] * 3}]}, "at most 2"),
        ({"routes": [{"origin": "C", "destination": "007"}]}, 'route 1: "via" is missing'),
    ],
)
def test_faulty_designs(change, message):
    with pytest.raises(InputError, match=message):
        design_from_json(DESIGN | change, NETWORK)
