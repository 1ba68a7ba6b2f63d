"""The network from its tables; its subset, scaling and candidate hubs."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.instance.sections import NetworkSettings
from bmtd.io.formats.matrices import nodes_of, read_pairs, to_matrix
from bmtd.io.limits import check_size
from bmtd.io.tables.grids import Source
from bmtd.io.tables.names import Names, cleaned, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import Table, firsts, read_table

EARTH_RADIUS = 6371.0088  # km, the mean


def read_network(
    nodes: Source | Sequence[Any] | None, distances: Any, flows: Any, reading: Reading
) -> Network:
    """Return a network in which every node is a candidate. Distances and flows are tables, arrays or None.

    Only faults that leave no network to go on with are raised. The others wait in `reading.faults`.
    """
    details: dict[str, Any] = {}
    known = None
    if isinstance(nodes, Path | pd.DataFrame):
        known, details = _read_nodes(nodes, reading)
    elif nodes is not None:
        check_size("network.nodes", len(nodes))
        known = Names([cleaned(node) for node in nodes], home="the list of nodes")
        if not all(known.names):
            raise InputError("network.nodes: a name is empty.")
    matrices: dict[str, Any] = {}
    for name, value, source in (("distances", "distance", distances), ("flows", "flow", flows)):
        if isinstance(source, Path | pd.DataFrame):
            reading.names = known.names if known else reading.names
            with reading.faults.gathered():
                table = read_pairs(source, name, value, reading, known)
                if not len(table):
                    raise InputError(f"{table.rows.source}: has a header but no rows.")
                known = known or Names(nodes_of(table), home=table.rows.file)
                matrix = to_matrix(table, value, known)
                if name == "distances":
                    matrix = _completed(matrix, table, known.names)
                matrices[name] = np.nan_to_num(matrix)
        elif source is not None:
            size = len(source) if hasattr(source, "__len__") else 0
            check_size(name, size)
            known = known or Names([str(i + 1) for i in range(size)])
            matrices[name] = source
    if known is None:
        reading.faults.settle()
    if known is None or (distances is None and "coordinates" not in details):
        raise InputError(
            "network.distances: give a table of distances, nodes with coordinates, or a benchmark."
        )
    if distances is None:
        matrices["distances"] = measure(details["coordinates"], geographic=details["geographic"])
        kind = "great-circle kilometres" if details["geographic"] else "straight lines"
        reading.assume(f"Distances are {kind} between the coordinates.")
    reading.names = known.names
    stand_in = np.zeros((len(known), len(known)))  # for a faulty table, so that the others are still checked
    return Network(known.names, matrices.get("distances", stand_in), matrices.get("flows"), **details)


def measure(points: Floats, *, geographic: bool) -> Floats:
    """Return straight-line distances, or great-circle kilometres between longitudes and latitudes."""
    if not geographic:
        return np.linalg.norm(points[:, None] - points, axis=2)
    lon, lat = np.radians(points.T)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    haversine = np.sin((lat[:, None] - lat) / 2) ** 2 + across
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(haversine, 0, 1)))


def shaped(network: Network, options: NetworkSettings, reading: Reading) -> Network:
    """Return the subset of the nodes that the settings ask for, with distances and flows scaled over it."""
    if not options.self_flows and network.flows is not None:
        network = replace(network, flows=network.flows * ~np.eye(network.size, dtype=bool))
    network = _subset(network, options)
    distances, flows = network.distances * (options.distance_factor or 1.0), network.flows
    if options.median_distance:
        if not distances.any():
            raise InputError("network.median_distance: every distance is 0.")
        distances = distances * (options.median_distance / np.median(distances[distances > 0]))
        reading.assume(f"Distances are scaled to a median of {options.median_distance:g}.")
    if target := options.mean_flow or options.total_flow:
        kind = "mean" if options.mean_flow else "total"
        if flows is None or not flows.any():
            raise InputError(f"network.{kind}_flow: there are no flows to scale.")
        flows = flows * (target / (flows[flows > 0].mean() if options.mean_flow else flows.sum()))
        reading.assume(f"Flows are scaled to a {kind} of {target:g}.")
    return replace(network, distances=distances, flows=flows)


def with_candidates(
    network: Network, options: NetworkSettings, demand: Floats | None, reading: Reading
) -> Network:
    """Return the network with its candidate hubs: those listed, or the busiest or most central few."""
    wanted = options.candidate_hubs
    if wanted is None:
        return network
    if not isinstance(wanted, int):
        chosen = _listed(network, wanted, "network.candidate_hubs")
    elif wanted > network.size:
        raise InputError(f"network.candidate_hubs is {wanted}, but there are {network.size} nodes.")
    elif options.candidate_rule == "central":
        chosen = _highest(-network.distances, wanted)
    elif demand is None:
        raise InputError("network.candidate_hubs: the busiest nodes cannot be found without any demand.")
    else:
        chosen = _highest(demand, wanted)
    names = tuple(network.nodes[i] for i in chosen)
    if isinstance(wanted, int):
        rule = "most central" if options.candidate_rule == "central" else "busiest"
        reading.assume(f"The candidate hubs are the {wanted} {rule} nodes: {', '.join(names)}.")
    return replace(network, candidate_hubs=names)


def _subset(network: Network, options: NetworkSettings) -> Network:
    count, key = options.first or options.busiest, "first" if options.first else "busiest"
    if options.subset is not None:
        kept = _listed(network, options.subset, "network.subset")
    elif count is None:
        return network
    elif not 2 <= count <= network.size:
        raise InputError(
            f"network.{key} is {count}: it must be from 2 to {network.size}, the number of nodes."
        )
    elif options.first:
        kept = list(range(count))
    elif network.flows is None:
        raise InputError("network.busiest: the busiest nodes cannot be found without flows.")
    else:
        kept = sorted(_highest(network.flows, count))
    square = np.ix_(kept, kept)
    return Network(
        nodes=tuple(network.nodes[i] for i in kept),
        distances=network.distances[square],
        flows=None if network.flows is None else network.flows[square],
        coordinates=None if network.coordinates is None else network.coordinates[kept],
        geographic=network.geographic,
        regions=network.regions and tuple(network.regions[i] for i in kept),
    )


def _highest(matrix: Floats, count: int) -> list[int]:
    """Return the nodes with the highest sum of row and column, highest first."""
    return np.argsort(-matrix.sum(axis=0) - matrix.sum(axis=1), kind="stable")[:count].tolist()


def _listed(network: Network, names: Sequence[str], place: str) -> list[int]:
    known = Names(network.nodes)
    found = [known.find(name) for name in names]
    wrong = [
        f"{place}: {known.unknown(name) if index < 0 else quoted(name) + ' is listed more than once.'}"
        for i, (name, index) in enumerate(zip(names, found, strict=True))
        if index < 0 or index in found[:i]
    ]
    if wrong:
        raise InputError(*wrong)
    return found


def _read_nodes(source: Source, reading: Reading) -> tuple[Names, dict[str, Any]]:
    """Return the names, and the keywords of `Network` that the other columns give."""
    table = read_table(source, "nodes", reading, ["node"], ["lat", "lon", "x", "y", "region"])
    codes, names = table.labels("node")
    check_size(table.rows.source, len(names))
    if len(names) < 2:
        raise InputError(f"{table.rows.source}: a network needs at least 2 nodes, and this has {len(names)}.")
    kept = firsts(codes)
    table.flag(
        ~kept & (codes >= 0), lambda row: table.repeats(codes, row, f"node {quoted(names[codes[row]])}")
    )
    garbled = np.array([*(min(name) < " " for name in names), False])
    table.flag(garbled[codes], lambda row: f"the name {quoted(names[codes[row]])} holds a control character.")
    total = (codes == len(names) - 1) & (names[-1].lower() in ("total", "sum", "grand total"))
    table.flag(total, lambda _: "this looks like a row of totals, not a node. Take it out.")
    details: dict[str, Any] = {}
    for across, up in (("x", "y"), ("lon", "lat")):
        if (across in table) != (up in table):
            table.fault(f'needs both "{across}" and "{up}", or neither.')
        elif across in table:
            points = np.stack([table.numbers(across, "any"), table.numbers(up, "any")], axis=1)
            if up == "lat":
                table.flag(np.abs(points[:, 0]) > 360, lambda _: "lon must lie between -360 and 360 degrees.")
                table.flag(np.abs(points[:, 1]) > 90, lambda _: "lat must lie between -90 and 90 degrees.")
            details = {"coordinates": np.nan_to_num(points[kept]), "geographic": up == "lat"}
    if "region" in table:
        region_codes, regions = table.labels("region")
        details["regions"] = tuple([*regions, ""][code] for code in region_codes[kept])
    return Names(names, home=table.rows.file), details


def _completed(distances: Floats, table: Table, nodes: tuple[str, ...]) -> Floats:
    """Fill in each missing distance from the reverse direction."""
    np.fill_diagonal(distances, 0.0)
    if np.isnan(distances).any():
        distances = np.where(np.isnan(distances), distances.T, distances)
        table.reading.assume("A distance that is given in one direction only holds for both.")
    if one_way := int(((distances == 0) & (distances.T > 0)).sum()):
        table.reading.assume(
            f"{one_way:,} distance(s) in {table.rows.file} are 0 in one direction only, and are taken as 0. "
            "Leave a cell empty to use the reverse direction."
        )
    if table.sound and len(missing := np.argwhere(np.triu(np.isnan(distances)))):
        origin, destination = (quoted(nodes[i]) for i in missing[0])
        more = (
            f", nor for {len(missing) - 1:,} more pairs. Is the file truncated?" if len(missing) > 1 else "."
        )
        table.fault(f"no distance between {origin} and {destination} in either direction{more}")
    return distances
