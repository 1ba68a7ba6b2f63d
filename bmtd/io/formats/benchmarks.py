"""The public hub-location benchmarks, as networks."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.io.formats.layouts import MOST_PARAMETERS, Fit, choose
from bmtd.io.formats.listings import Listing, read_listing
from bmtd.io.formats.networks import read_network
from bmtd.io.formats.plausibility import LIKE_DISTANCES
from bmtd.io.tables.reading import Reading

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


class Benchmark(NamedTuple):
    network: Network
    hub_costs: Floats | None = None  # (node,), where one number for each node follows the tables


def read_benchmark(path: Path, layout: str | None, reading: Reading, *, raw_distances: bool) -> Benchmark:
    """Return a benchmark's whole network. Unless `raw_distances`, they are in the literature's units."""
    if path.is_dir():
        reading.assume(f"{path.name} was read as cities.csv, with distance_km.csv and flow.csv in its order.")
        return Benchmark(
            read_network(path / "cities.csv", path / "distance_km.csv", path / "flow.csv", reading)
        )
    listing = read_listing(path, reading.settings.decimal)
    fit = choose(listing, layout)
    guessed = not (layout or fit.confirmed or fit.is_usual)
    reason = ", since the distances are symmetric and metric, and the flows are not" * guessed
    reading.assume(f"{path.name} was read as {fit.layout}{reason}.")
    if fit.misfit() > LIKE_DISTANCES:
        reading.warn(
            f"The numbers of {path.name} do not look like that layout's: distances have a zero diagonal and "
            "are nearly symmetric and metric, unlike flows. If the layout is another, set network.layout."
        )
    return Benchmark(_network(fit, path, reading, raw_distances), _unused(listing, fit, reading))


def _network(fit: Fit, path: Path, reading: Reading, raw_distances: bool) -> Network:
    flows, distances, points = fit.parts["flow"], fit.distances, fit.parts.get("coordinate")
    for name, values in (("flow", flows), ("distance", distances)):
        if (values < 0).any():
            origin, destination = np.argwhere(values < 0)[0] + 1
            raise InputError(f"{path}: the {name} from node {origin} to node {destination} is negative.")
    is_cab = len(flows) == len(CAB_CITIES) and flows[0, :4].tolist() == _CAB_FIRST_FLOWS
    if not raw_distances and is_cab and distances.max() > 1e6:
        distances = distances / 10_000
        reading.assume("The file's distances are divided by 10,000, which gives miles.")
    elif not raw_distances and "distance" not in fit.parts and np.abs(fit.parts["coordinate"]).max() > 10_000:
        distances = distances / 1_000
        reading.assume("Distances between the coordinates are divided by 1,000, as is usual for the AP data.")
    elif not raw_distances:
        reading.assume("Distances are in the file's own units.")
    network = Network(tuple(str(i + 1) for i in range(len(flows))), distances, flows, coordinates=points)
    if is_cab:
        names, places = tuple(CAB_CITIES), np.array(list(CAB_CITIES.values()))
        return replace(network, nodes=names, candidate_hubs=names, coordinates=places, geographic=True)
    return network


def _unused(listing: Listing, fit: Fit, reading: Reading) -> Floats | None:
    """Say which numbers stand before and after the tables, and return those that may be hub costs."""
    rest, widths, size = listing.values[fit.end :], listing.widths[fit.end :], fit.size
    extra = len(rest) - size  # parameters, if there are hub costs too
    in_one_line = widths == size
    if in_one_line.sum() == size:
        by_node = in_one_line
    elif 0 <= extra <= min(MOST_PARAMETERS, size - 1) and len(rest) != 4:  # four are p and the factors
        whole = rest == np.rint(rest)
        ends_with_parameters = extra > 0 and rest[size:].max() <= size < rest[:extra].max() and whole[size]
        by_node = np.arange(len(rest)) < size if ends_with_parameters else np.arange(len(rest)) >= extra
    else:
        by_node = np.zeros(len(rest), dtype=bool)
    others = rest[~by_node]
    for where, values in (("after n", listing.values[1 : fit.start]), ("after the tables", others)):
        if len(values) > MOST_PARAMETERS:
            reading.assume(f"The file's {len(values):,} further numbers {where} are not used.")
        elif values.any() and not (len(values) == 4 and not values[1:].any()):  # or a dummy such as 3 0 0 0
            listed = ", ".join(f"{value:g}" for value in values)
            reading.assume(
                f"The file's numbers {where} ({listed}) are not used: [design] sets p, and [costs] the "
                "factors."
            )
    return rest[by_node] if by_node.any() and len(others) <= MOST_PARAMETERS else None
