"""Seeded networks in every layout: each is read rightly, and a damaged one is never read wrongly."""

import itertools

import numpy as np
import pytest

from bmtd import InputError
from bmtd.io.formats.layouts import LAYOUTS, choose
from bmtd.io.formats.listings import read_listing

HEADERS = ["{n}", "{n} 2", "{n} 2 0.6 4 1.5", "{n}\n2\n0.75"]


def world(size):
    random = np.random.default_rng(size)
    points = random.integers(10, 900, (size, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2).round(2)
    flows = random.lognormal(4, 1.5, (size, size)).round() * ~np.eye(size, dtype=bool)
    return {"coordinates": points, "flow": flows, "distance": distances}


def lines_of(layout, parts, first=1):
    size = len(parts["flow"])
    pairs = list(np.ndindex(size, size))
    blocks = [layout] if layout.startswith("rows") else layout.split(", ")[1:]
    for block in blocks:
        tables = [parts[name] for name in sorted(("flow", "distance"), key=block.find) if name in block]
        if block == "coordinates":
            rows = parts[block]
        elif block in ("flows", "distances"):
            rows = tables[0]
        else:
            ends = [] if "pairs" in block else [first]
            rows = [[*(k + e for e in ends for k in pair), *(t[pair] for t in tables)] for pair in pairs]
        yield from (" ".join(f"{value:g}" for value in row) for row in rows)


def is_read_rightly(tmp_path, lines, parts):
    (path := tmp_path / "case.txt").write_text("\n".join(lines) + "\n")
    fit = choose(read_listing(path, None), None)
    same_flows = np.array_equal(fit.parts["flow"], parts["flow"])
    return same_flows and np.allclose(fit.distances, parts["distance"], atol=0.01)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_is_found_under_any_header_and_trailer(tmp_path, layout):
    for size, header in itertools.product((3, 4, 5, 10), HEADERS):
        parts, costs = world(size), [str(500 + 7 * i) for i in range(size)]
        for trailer in ([], ["2", "3", "0.75", "2"], costs, ["2", "3", "0.75", "2", *costs, *costs]):
            lines = [header.format(n=size), *lines_of(layout, parts, first=size % 2), *trailer]
            assert is_read_rightly(tmp_path, lines, parts), lines


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_lost_or_doubled_line_is_refused(tmp_path, layout):
    parts = world(6)
    lines = ["6", *lines_of(layout, parts)]
    for at in (4, len(lines) // 2 + 3, len(lines) - 2):
        for damaged in (lines[:at] + lines[at + 1 :], lines[: at + 1] + lines[at:], lines[:at]):
            with pytest.raises(InputError):
                is_read_rightly(tmp_path, damaged, parts)


@pytest.mark.parametrize("per_line", [1, 5, 7, 12, 288])
@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_matrices_may_be_wrapped_anyhow(tmp_path, layout, per_line):
    parts = world(12)
    rows = [line.split() for line in lines_of(layout, parts)]
    for runs in (rows, [list(itertools.chain(*rows))]):
        lines = [" ".join(run[i : i + per_line]) for run in runs for i in range(0, len(run), per_line)]
        assert is_read_rightly(tmp_path, ["12", *lines], parts)


def test_numbered_rows_decimal_commas_and_sparse_triples(tmp_path):
    parts = world(5)
    for layout in ("n, coordinates, flows", "n, flows, distances"):
        lines = [f"{i % 5 + 1} {line}" for i, line in enumerate(lines_of(layout, parts))]
        assert is_read_rightly(tmp_path, ["5", *(line.replace(".", ",") for line in lines)], parts)
    parts["flow"][0, 1:3] = 0
    triples = {
        name: [f"{i + 1} {j + 1} {parts[name][i, j]}" for i, j in np.argwhere(kept)]
        for name, kept in (("flow", parts["flow"]), ("distance", np.triu(parts["distance"])))
    }
    assert is_read_rightly(tmp_path, ["5", "DEMAND", *triples["flow"], "LENGTH", *triples["distance"]], parts)


def test_hub_costs_above_the_flows_are_not_taken_for_their_first_row(tmp_path):
    parts = world(5)
    lines = list(lines_of("n, coordinates, flows", parts))
    with pytest.raises(InputError, match="not what they should be"):
        is_read_rightly(tmp_path, ["5", *lines[:5], "9 8 7 6 5", *lines[5:]], parts)
