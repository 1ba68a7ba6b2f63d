import numpy as np
import pytest

from bmtd import InputError
from bmtd.core.network import Network
from bmtd.io.formats.designs import design_from_json, design_to_json, read_design
from bmtd.io.output.results import write_design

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


LANE = {"kind": "hub_link", "origin": "C", "destination": "İzmir", "count": 3}


def test_vehicles_round_trip():
    design = design_from_json(DESIGN | {"vehicles": [LANE | {"count": 3.0}]}, NETWORK)
    assert design.vehicles == {("hub_link", "C", "İzmir"): 3}
    assert design_to_json(design) == DESIGN | {"vehicles": [LANE]}
    assert design_from_json(DESIGN | {"vehicles": []}, NETWORK).vehicles is None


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
        ({"vehicle": [LANE]}, 'Is it "vehicle"'),
        ({"vehicles": 3}, '"vehicles" must be a list'),
        ({"vehicles": [LANE, LANE]}, "vehicles 2: a second hub_link lane"),
        ({"vehicles": [LANE | {"kind": "hublink"}]}, 'Did you mean "hub_link"'),
        *(({"vehicles": [LANE | {"count": n}]}, "not a whole number") for n in (0, 1.5, "2", True, 1e99)),
    ],
)
def test_faulty_designs(change, message):
    with pytest.raises(InputError, match=message):
        design_from_json(DESIGN | change, NETWORK)
