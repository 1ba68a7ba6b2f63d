"""The layouts in which the public hub-location benchmarks circulate."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.io.formats.networks import measure, read_network
from bmtd.io.limits import check_size
from bmtd.io.tables.names import quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.text import read_text

# The cities of the CAB data (O'Kelly 1987) in its order, at their centres' longitude and latitude.
# The positions serve only for drawing.
CAB_CITIES = {
    "Atlanta": (-84.4, 33.7),
    "Baltimore": (-76.6, 39.3),
    "Boston": (-71.1, 42.4),
    "Chicago": (-87.6, 41.9),
    "Cincinnati": (-84.5, 39.1),
    "Cleveland": (-81.7, 41.5),
    "Dallas-Fort Worth": (-97.0, 32.8),
    "Denver": (-105.0, 39.7),
    "Detroit": (-83.0, 42.3),
    "Houston": (-95.4, 29.8),
    "Kansas City": (-94.6, 39.1),
    "Los Angeles": (-118.2, 34.1),
    "Memphis": (-90.0, 35.1),
    "Miami": (-80.2, 25.8),
    "Minneapolis": (-93.3, 45.0),
    "New Orleans": (-90.1, 30.0),
    "New York": (-74.0, 40.7),
    "Philadelphia": (-75.2, 40.0),
    "Phoenix": (-112.1, 33.4),
    "Pittsburgh": (-80.0, 40.4),
    "St. Louis": (-90.2, 38.6),
    "San Francisco": (-122.4, 37.8),
    "Seattle": (-122.3, 47.6),
    "Tampa": (-82.5, 27.9),
    "Washington": (-77.0, 38.9),
}
_CAB_FIRST_FLOWS = [0, 6469, 7629, 20036]  # from Atlanta: they identify the data in any layout
_TRAILER = 4  # numbers after the flows: p, then the collection, transfer and distribution factors
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)
Rows = list[tuple[int, list[float]]]  # line number and values


def read_benchmark(path: Path, reading: Reading, *, raw_distances: bool) -> Network:
    """Return a benchmark's whole network. Unless `raw_distances`, they are in the literature's units."""
    if path.is_dir():
        reading.assume(f"{path.name} was read as cities.csv, with distance_km.csv and flow.csv in its order.")
        return read_network(path / "cities.csv", path / "distance_km.csv", path / "flow.csv", reading)
    rows = _numeric_rows(path)
    layout, flows, distances, points = (_from_arcs if len(rows[0][1]) == 4 else _from_blocks)(
        rows, path, reading
    )
    reading.assume(f"{path.name} was read as {layout}.")
    for name, values in (("flow", flows), ("distance", distances)):
        if (values < 0).any():
            origin, destination = np.argwhere(values < 0)[0] + 1
            raise InputError(f"{path}: the {name} from node {origin} to node {destination} is negative.")
    is_cab = len(flows) == len(CAB_CITIES) and flows[0, :4].tolist() == _CAB_FIRST_FLOWS
    if not raw_distances and is_cab and distances.max() > 1e6:
        distances = distances / 10_000
        reading.assume("The file's distances are divided by 10,000, which gives miles.")
    elif not raw_distances and points is not None and np.abs(points).max() > 10_000:
        distances = distances / 1_000
        reading.assume("Distances between the coordinates are divided by 1,000, as is usual for the AP data.")
    elif not raw_distances:
        reading.assume("Distances are in the file's own units.")
    network = Network(tuple(str(i + 1) for i in range(len(flows))), distances, flows, coordinates=points)
    if is_cab:
        names, places = tuple(CAB_CITIES), np.array(list(CAB_CITIES.values()))
        return replace(network, nodes=names, candidate_hubs=names, coordinates=places, geographic=True)
    return network


def _numeric_rows(path: Path) -> Rows:
    """Return the lines of numbers. Prose may stand above them, but not among them."""
    rows: Rows = []
    for number, line in enumerate(read_text(path).split("\n"), start=1):
        words = re.sub("[,;\x1a]", " ", line.partition("#")[0]).split()
        odd = [word for word in words if not (_NUMBER.fullmatch(word) and math.isfinite(float(word)))]
        if odd and rows:
            raise InputError(f"{path}, line {number}: {quoted(odd[0])} is not a finite number.")
        if words and not odd:
            rows.append((number, [float(word) for word in words]))
    if not rows:
        raise InputError(f"{path}: has no lines of numbers, so it is in no known benchmark layout.")
    return rows


def _from_blocks(rows: Rows, path: Path, reading: Reading) -> tuple[str, Floats, Floats, Floats | None]:
    first, *rest = (value for _, values in rows for value in values)
    if not first.is_integer() or first < 2:
        raise InputError(f"{path}, line {rows[0][0]}: expected the number of nodes, found {first:g}.")
    size, values = int(first), np.array(rest)
    check_size(str(path), size)
    square, shape = size * size, (size, size)
    if len(values) == 2 * square:
        return "n, flows, distances", values[:square].reshape(shape), values[square:].reshape(shape), None
    end = 2 * size + square
    in_full_rows = any(len(row) == size > 2 for _, row in rows[1:2])  # so the file starts with a matrix
    if len(values) - end not in (0, _TRAILER) or in_full_rows:
        raise InputError(
            f"{path}, line {rows[-1][0]}: the file ends after {len(values):,} numbers. {size} nodes need "
            f"{2 * square:,} (flows, distances) or {end:,} (coordinates, flows). Is it truncated?"
        )
    if values[end + 1 :].any():
        hubs, collection, transfer, distribution = values[end:]
        reading.assume(
            f"The file's p = {hubs:g} and factors {collection:g}, {transfer:g}, {distribution:g} "
            "are not used: [design] and [costs] set them."
        )
    points = values[: 2 * size].reshape(size, 2)
    flows = values[2 * size : end].reshape(shape)
    return "n, coordinates, flows", flows, measure(points, geographic=False), points


def _from_arcs(rows: Rows, path: Path, _: Reading) -> tuple[str, Floats, Floats, None]:
    size = math.isqrt(len(rows) - 1) + 1
    check_size(str(path), size)
    tables = np.full((2, size, size), np.nan)
    for line, values in rows:
        if len(values) != 4 or not all(end.is_integer() and 1 <= end <= size for end in values[:2]):
            raise InputError(
                f"{path}, line {line}: expected two node numbers up to {size}, a flow and a distance. "
                "Is the file truncated?"
            )
        origin, destination = int(values[0]) - 1, int(values[1]) - 1
        if not np.isnan(tables[0, origin, destination]):
            raise InputError(f"{path}, line {line}: duplicate of an earlier row.")
        tables[:, origin, destination] = values[2:]
    if len(missing := np.argwhere(np.isnan(tables[0]) & ~np.eye(size, dtype=bool)) + 1):
        raise InputError(
            f"{path}: no row from node {missing[0, 0]} to node {missing[0, 1]}. Is it truncated?"
        )
    flows, distances = np.nan_to_num(tables)
    return "rows of origin, destination, flow, distance", flows, distances, None
