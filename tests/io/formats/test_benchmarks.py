import hashlib
import http.server
import itertools
import threading
from functools import partial

import numpy as np
import pandas as pd
import pytest

import bmtd
from bmtd import Design, InputError, Topology
from bmtd.instance import catalogue
from bmtd.instance.loading import load_inputs

SMALL = "3\n0 1 2\n3 0 4\n5 6 0\n0 7 8\n7 0 9\n8 9 0\n"
ROWS = "1 2 1 7\n1 3 2 8\n2 1 3 7\n2 3 4 9\n3 1 5 8\n3 2 6 9\n"


def instance(folder, benchmark):
    path = folder / "benchmark.toml"
    path.write_text(f"[network]\nbenchmark = '{benchmark}'\n", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        (SMALL, "n, flows, distances"),
        ("3\n0 0\n7 0\n-3 4\n0 1 2\n3 0 4\n5 6 0\n", "n, coordinates, flows"),
        ("3\n0 0\n7 0\n-3 4\n0 1 2\n3 0 4\n5 6 0\n2\n3\n0.75\n2\n", "n, coordinates, flows"),
        ("A 3 x 3 case\n1 2 1. 7\n1 3 2 8\n2 1 3 7\n2 3 4 9\n3 1 5 8\n3 2 6 9 ;\n", "rows of origin"),
    ],
)
def test_layouts(tmp_path, text, layout):
    (tmp_path / "small.txt").write_text(text)
    inputs = load_inputs(instance(tmp_path, "small.txt"))
    assert inputs.network.flows.tolist() == [[0, 1, 2], [3, 0, 4], [5, 6, 0]]
    assert inputs.network.distances[0, 1] == 7
    assert layout in " ".join(inputs.assumptions)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALL[:-3], "truncated"),
        (SMALL[:-6], "truncated"),  # as many numbers as coordinates and flows would have
        (SMALL.replace("4", "x"), 'line 3: "x"'),
        (SMALL.replace("4", "-4"), "from node 2 to node 3 is negative"),
        ("1000000\n1 2\n", "limit"),
        ("<html>", "no known benchmark layout"),
        (SMALL.replace("3 0 4", "3 0"), "1 of 3 from line 2, 1 of 2 from line 3.*The known layouts"),
        ("4" + SMALL[1:], "with n = 4.*6 of 3 from line 2. The known"),
        (SMALL[2:], 'line 1: expected n.*"n, distances, flows"'),
        (SMALL.replace("3\n", "3\nALL\n", 1), 'line 2: the heading "ALL".*"n, distances, flows"'),
        (SMALL + "0 1 1\n1 0 1\n1 1 0\n", "does not fit"),
        (
            "3\n0 2 2\n2 0 3\n2 3 0\n0 7 8\n7 0 9\n8 9 0\n",
            'layout: "n, flows, distances" and "n, distances, flows"',
        ),
        ("3 2\n0 1 9\n4 0 1\n1 8 0\n0 1 2\n9 0 4\n7 1 0\n", "not what they should be"),
        (ROWS + "1 3 2 8\n", "line 7: duplicate of line 2"),
        (ROWS.replace("2 1 3 7\n", ""), r"no row from node 2 to node 1\.$"),
        ("<NUMBER OF ZONES> 2\nOrigin 1\n2 : 1;\n", "TNTP.*as flows"),
    ],
)
def test_faulty_benchmarks(tmp_path, text, message):
    (tmp_path / "small.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        load_inputs(instance(tmp_path, "small.txt"))


def test_a_named_layout_settles_doubts_and_skips_headings(tmp_path):
    (tmp_path / "small.txt").write_text("3\nALL\n0 2 2\n2 0 3\n2 3 0\n0 7 8\n7 0 9\n8 9 0\n")
    for layout, flow in (("n, flows, distances", 2), ("n, distances, flows", 7)):
        assert (
            load_inputs(instance(tmp_path, "small.txt"), {"network.layout": layout}).network.flows[0, 1]
            == flow
        )
    with pytest.raises(InputError, match='does not fit the layout "n, flow-distance pairs"'):
        load_inputs(instance(tmp_path, "small.txt"), {"network.layout": "n, flow-distance pairs"})


def test_headings_say_which_table_is_which(tmp_path):
    (tmp_path / "small.txt").write_text(
        "n = 3\n# distances\n0 2 2\n2 0 3\n2 3 0\nFlows:\n0 7 8\n7 0 9\n8 9 0\nEOF"
    )
    assert load_inputs(instance(tmp_path, "small.txt")).network.flows[0, 1] == 7


def test_odd_distances_in_the_plainest_layout_are_read_with_a_warning(tmp_path):
    (tmp_path / "small.txt").write_text("3\n0 1 9\n4 0 1\n1 8 0\n0 7 8\n5 0 9\n4 9 0\n")
    inputs = load_inputs(instance(tmp_path, "small.txt"))
    assert inputs.network.distances[0, 1] == 7
    assert "do not look like that layout's" in inputs.warnings[0]


@pytest.mark.parametrize(
    "tail", ["80 65 91\n", "80\n65\n91\n", "2\n0.5\n80\n65\n91\n", "80\n65\n91\n2 0.5\n"]
)
def test_trailing_hub_costs_count_only_when_asked_for(tmp_path, tail):
    (tmp_path / "small.txt").write_text(SMALL + tail)
    inputs = load_inputs(path := instance(tmp_path, "small.txt"))
    assert inputs.settings.costs.hub == 0
    assert 'hub = "benchmark"' in inputs.assumptions[-1]
    assert load_inputs(path, {"costs.hub": "benchmark"}).settings.costs.hub == {"1": 80, "2": 65, "3": 91}


def test_every_public_file_is_recognised(tmp_path, data):
    def read(name):
        return load_inputs(instance(tmp_path, name)).network

    for name in catalogue.BENCHMARKS.keys() - {"cab"}:
        assert read(name).size == int(name.lstrip("abcprt"))
    cab = read("CAB")
    assert cab.distances[0, 1] == pytest.approx(576.9631)
    assert cab.nodes == tuple(pd.read_csv(data / "cab25_cities.csv").city)
    for file, miles in (("orlib/cab25-rows.txt", 0.01), ("orlib/cab25-coordinates.txt", 60)):
        assert read(file).nodes == cab.nodes
        np.testing.assert_array_equal(read(file).flows, cab.flows)
        np.testing.assert_allclose(read(file).distances, cab.distances, atol=miles)
    np.testing.assert_allclose(read(data / "orlib/ap25.txt").distances, read("AP25").distances)


def test_turkish_hub_and_link_costs_follow_a_subset(tmp_path, data):
    changes = {
        "network.subset": ["Afyon", "Adana"],
        "costs.hub": "tr81/cities.csv",
        "costs.hub_link": "tr81/fixed_link_cost.csv",
    }
    problem = bmtd.load(instance(tmp_path, "TR81"), overrides=changes)
    assert problem.hub_cost == {0: 473.810696, 1: 478.957924}
    assert problem.hub_link_cost.tolist() == [[0, 0.526807426535], [0.518652184845, 0]]


def cheapest_routes(problem, hubs):
    costs, d = problem.settings.costs, problem.network.distances
    ends = np.array(list(itertools.product(hubs, repeat=2)))
    lengths = [
        costs.collection * d[:, [k]] + costs.transfer * d[k, m] + costs.distribution * d[[m]] for k, m in ends
    ]
    first, last = np.where(problem.served, ends[np.argmin(lengths, axis=0)].transpose(2, 0, 1), -2)
    return Design(Topology.MAHS, problem.network.nodes, dict.fromkeys(hubs), first, last)


def test_published_optima_can_be_stated_through_settings(tmp_path, shared, data):
    published = pd.read_csv(shared / "reference/published_optima.csv").query("topology == 'MAHS'")
    rows = published[published.hubs.notna() | ((published.dataset == "CAB") & (published.p == 2))]
    assert len(rows) == 17
    for row in rows.itertuples():
        changes = {"design.min_hubs": row.p, "design.max_hubs": row.p, "costs.transfer": row.transfer}
        changes |= {"weights.cost": 1, "scale": {name: [0, 1] for name in ("cost", "cvar", "emission")}}
        if row.dataset == "AP":
            changes |= {"costs.collection": 3, "costs.distribution": 2}
            choices = [[int(hub) - 1 for hub in row.hubs.split()]]
        else:
            changes |= {"network.first": row.n, "network.total_flow": 1}
            choices = itertools.combinations(range(row.n), 2)
        problem = bmtd.load(instance(tmp_path, f"{row.dataset}{row.n}"), overrides=changes)
        best = min(bmtd.evaluate(problem, cheapest_routes(problem, hubs)).score for hubs in choices)
        assert best == pytest.approx(row.objective, abs=0.02 if row.dataset == "AP" else 0.002), row


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """The folder of a server on the loopback address, which stands in for the public mirror."""
    (folder := tmp_path / "mirror").mkdir()
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=str(folder))
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(catalogue, "MIRROR", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(catalogue, "CHECKSUMS", {"AP25.txt": hashlib.sha256(SMALL.encode()).hexdigest()})
        yield folder
        server.shutdown()


def test_lookup_order_is_instance_folder_data_folder_cache_download(tmp_path, mirror, monkeypatch):
    path = instance(tmp_path, "AP25")
    (mirror / "AP25.txt").write_bytes(SMALL.encode())
    assert load_inputs(path).network.flows[0, 1] == 1
    (mirror / "AP25.txt").unlink()
    assert load_inputs(path).network.flows[0, 1] == 1
    (own := tmp_path / "own").mkdir()
    (own / "AP25.txt").write_text(SMALL.replace("1", "11"))
    monkeypatch.setenv("BMTD_DATA", str(own))
    assert load_inputs(path).network.flows[0, 1] == 11
    (path.parent / "AP25.txt").write_text(SMALL.replace("1", "12"))
    assert load_inputs(path).network.flows[0, 1] == 12


@pytest.mark.parametrize(
    ("served", "cause"), [(None, "could not be downloaded"), ("other", "wrong checksum")]
)
def test_a_failed_download_says_where_to_get_the_file_and_where_to_put_it(tmp_path, mirror, served, cause):
    if served:
        (mirror / "AP25.txt").write_text(served)
    with pytest.raises(InputError, match=rf"{cause}.*Get it from https://.*cache.AP25\.txt.*BMTD_DATA"):
        load_inputs(instance(tmp_path, "AP25"))
    assert not (tmp_path / "cache" / "AP25.txt").exists()
