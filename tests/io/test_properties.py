"""Seeded property tests: what is written is read back, and damage never ends in a traceback."""

import contextlib
import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import bmtd
from bmtd import Design, InputError, Scenarios
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.instance.inputs import SECTIONS
from bmtd.instance.loading import load_inputs
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.networks import read_network
from bmtd.io.tables import numbers
from bmtd.io.tables.names import cleaned
from bmtd.io.tables.reading import Reading

seeded = settings(derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck))
awkward = st.sampled_from(
    ["NA", "007", "7", "İzmir", "=SUM(A1)", "'=x", "-1", 'a"b', "a,b", "a;b", "to", "#1"]
)
names = awkward | st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6).filter(
    lambda name: name == cleaned(name)
)


@settings(seeded, max_examples=40)
@given(st.lists(names, min_size=2, max_size=4, unique=True), st.integers(1, 3), st.booleans(), st.data())
def test_scenario_folders_round_trip_exactly(nodes, count, by_leg, data):
    size, amounts = len(nodes), st.floats(0, 1e18)
    written = Scenarios(
        data.draw(arrays(float, (count, size, size), elements=amounts)),
        data.draw(arrays(float, (count, size, size), elements=amounts)),
        data.draw(arrays(float, (count, size), elements=st.floats(1e-9, 1))),
        data.draw(arrays(float, (count, 3, size, size) if by_leg else count, elements=amounts)),
    )
    network = Network(tuple(nodes), np.ones((size, size)), candidate_hubs=(nodes[-1],))
    with tempfile.TemporaryDirectory() as folder:
        bmtd.write_scenarios(written, network, folder)
        read = bmtd.read_scenarios(folder, network, Settings())
    for part in ("demand", "travel", "reliability", "cost"):
        np.testing.assert_array_equal(getattr(read, part), getattr(written, part))


@settings(seeded, max_examples=80)
@given(
    st.lists(names.filter(lambda name: name[0] != "'"), min_size=2, max_size=4, unique=True),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ",")]),
    st.permutations(range(3)),
    st.data(),
)
def test_any_dialect_gives_the_same_flows(nodes, separator, encoding, marks, order, data):
    size = len(nodes)
    flows = data.draw(arrays(int, (size, size), elements=st.integers(0, 10**9))) / 100
    local = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [["Origin", "Destination ", "FLOW"]]
    rows += [[nodes[i], nodes[j], f"{flows[i, j]:,.2f}".translate(local)] for i, j in np.ndindex(size, size)]
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([row[i] for i in order] for row in rows)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.csv"
        path.write_bytes(text.getvalue().encode(encoding))
        network = read_network(nodes, np.ones((size, size)), path, reading := Reading(VOCABULARY))
    assert reading.faults.found == []
    np.testing.assert_array_equal(network.flows, flows)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_is_parsed_exactly_under_either_mark(value):
    assert numbers.parse(repr(value), ".") == value
    assert numbers.parse(repr(value).replace(".", ","), ",") == value


@pytest.mark.parametrize(
    "file",
    ["instance.toml", "nodes.csv", "distances.csv", "history/hubs.csv", "history/cost.csv", "design.json"],
)
def test_damage_is_refused_with_a_message_or_leaves_valid_input(starter, file):
    network, path = load_inputs(starter).network, starter.parent / file
    bmtd.write_design(
        Design.fully_connected(network.nodes, network.flows > 0), starter.parent / "design.json"
    )
    sound, refused = path.read_bytes(), []
    junk = st.binary(max_size=3) | st.sampled_from(
        [b'"', b",", b"\n", b";", b"\0", b"-", b"[", b"1e999", b"\xfe"]
    )

    @settings(seeded, max_examples=40)
    @given(st.integers(0, len(sound)), st.sampled_from([0, 1, 5, 40, 10_000]), junk)
    def check(start, length, insert):
        path.write_bytes(sound[:start] + insert + sound[start + length :])
        try:
            bmtd.read_design(path, network) if file == "design.json" else load_inputs(starter)
        except InputError as error:
            refused.append(error)

    check()
    assert len(refused) >= 10


@pytest.mark.slow
def test_no_value_of_any_setting_ends_in_a_traceback(tmp_path):
    (path := tmp_path / "a.toml").write_text('[network]\nnodes = "n.csv"\nflows = "f.csv"\n')
    (tmp_path / "n.csv").write_text("node,x,y\nA,0,0\nB,1,1\n")
    (tmp_path / "f.csv").write_text("0,1\n1,0\n")
    keys = [*SECTIONS, *(f"{name}.{key}" for name, model in SECTIONS.items() for key in model.model_fields)]
    accepted = []
    for key in ["format", "name", *keys]:
        for value in (
            -1,
            1,
            10**30,
            np.nan,
            True,
            "",
            "x.csv",
            "\0",
            [],
            ["A"],
            [[1]],
            {},
            {"A": {"Z": 1}},
            None,
        ):
            with contextlib.suppress(InputError):
                accepted.append(load_inputs(path, {key: value}))
    assert len(keys) < len(accepted) < 5 * len(keys)
