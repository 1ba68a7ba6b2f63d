"""The network from its tables of nodes, distances and flows."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.io.formats.geometry import measure
from bmtd.io.formats.matrices import Pairs, read_pairs
from bmtd.io.limits import check_size
from bmtd.io.tables.cells import firsts
from bmtd.io.tables.grids import Source
from bmtd.io.tables.names import Names, cleaned, key, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import Options, Table, read_table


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
        known = reading.nodes([cleaned(node) for node in nodes], home="the list of nodes")
        if not all(known.names):
            raise InputError("network.nodes: a name is empty.")
    matrices: dict[str, Any] = {}
    tables: dict[str, Pairs] = {}
    for name, value, source in (("distances", "distance", distances), ("flows", "flow", flows)):
        if isinstance(source, Path | pd.DataFrame):
            reading.names = known.names if known else reading.names
            with reading.faults.gathered():
                tables[name] = pairs = read_pairs(source, name, value, reading, known)
                if not len(pairs.table):
                    raise InputError(f"{pairs.table.rows.source}: has a header but no rows.")
                known = known or reading.nodes(pairs.nodes(), home=pairs.table.rows.file)
                matrix = _distances(pairs, known, details) if name == "distances" else _flows(pairs, known)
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
    if nodes is None and len(tables) == len(matrices) == 2 and tables["flows"].form == "unlabelled":
        _check_order(tables["distances"], tables["flows"], known, **matrices)
    if distances is None:
        matrices["distances"] = measure(details["coordinates"], geographic=details["geographic"])
        kind = "great-circle kilometres" if details["geographic"] else "straight lines"
        reading.assume(f"Distances are {kind} between the coordinates.")
    reading.names = known.names
    stand_in = np.zeros((len(known), len(known)))  # for a faulty table, so that the others are still checked
    return Network(known.names, matrices.get("distances", stand_in), matrices.get("flows"), **details)


def _read_nodes(source: Source, reading: Reading) -> tuple[Names, dict[str, Any]]:
    """Return the names, and the keywords of `Network` that the other columns give."""
    optional = ["code", "lat", "lon", "x", "y", "region"]
    table = read_table(source, "nodes", reading, ["node"], optional, Options(instead={"node": ["code"]}))
    if "node" not in table:
        table.columns["node"] = table.columns.pop("code")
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
    if "code" in table:
        _add_codes(table, [[*names, ""][code] for code in codes])
    return reading.nodes(names, home=table.rows.file), details


def _add_codes(table: Table, nodes: list[str]) -> None:
    """Let the nodes' codes name them in every other table, unless a code could mean two of them."""
    reading, own = table.reading, {key(node): node for node in nodes}
    meant: dict[str, set[str]] = {}
    for code, node in zip(map(cleaned, table.columns["code"]), nodes, strict=True):
        if code and node:
            meant.setdefault(code, set()).update({node, own.get(key(code), node)})
    if shared := [code for code, found in meant.items() if len(found) > 1]:
        both = " and ".join(map(quoted, sorted(meant[shared[0]])[:2]))
        more = f", nor are {len(shared) - 1:,} more" * (len(shared) > 1)
        reading.warn(
            f"In {table.rows.file}, {quoted(shared[0])} stands for {both}. It is not used as a code{more}."
        )
    codes = {code: min(found) for code, found in meant.items() if len(found) == 1}
    reading.settings = reading.settings.model_copy(update={"names": codes | reading.settings.names})


def _check_order(first: Pairs, second: Pairs, nodes: Names, distances: Floats, flows: Floats) -> None:
    """Refuse flows without labels where the distances, which give the nodes, leave their order in doubt."""
    file, edge = first.table.rows.file, distances[0]
    is_shared = np.array_equal(edge, flows[0]) and np.array_equal(edge, flows[:, 0])
    if not first.is_in_order(nodes):
        second.table.fault(
            f"has no labels, and the rows of {file} do not run through the nodes in one order. "
            "Label the matrix, or list network.nodes."
        )
    elif first.form == "unlabelled" and is_shared and len(set(edge)) > 2 and (distances != flows).any():
        second.table.fault(
            f"has the same first row and column as {file}, so they look like labels. "
            'Write "node" in the corner of each, or list network.nodes.'
        )


def _flows(pairs: Pairs, nodes: Names) -> Floats:
    flows = pairs.matrix(nodes)
    above, below = (np.isnan(each[np.triu_indices(len(nodes), 1)]) for each in (flows, flows.T))
    if pairs.form != "rows" and len(nodes) > 2 and above.all() != below.all():
        pairs.table.reading.warn(
            f"{pairs.table.rows.file} is a triangle, so there is no flow in the other direction of any pair."
        )
    return flows


def _distances(pairs: Pairs, known: Names, details: dict[str, Any]) -> Floats:
    """Return the distances, with each missing one taken from the reverse direction or the coordinates."""
    distances, table, nodes = pairs.matrix(known), pairs.table, known.names
    if (own := distances.diagonal() > 0).any():
        finding = (
            f"the distance from {quoted(nodes[own.argmax()])} to itself is {distances.diagonal()[own][0]:g}"
        )
        gaps = np.isnan(distances) & ~np.eye(len(nodes), dtype=bool)
        if pairs.form != "rows" and (gaps if pairs.form == "unlabelled" else gaps & gaps.T).any():
            table.fault(
                f"{finding}. Is it a triangle that lacks its diagonal, or has its rows moved to the left?"
            )
        elif pairs.form == "unlabelled":
            table.reading.warn(f"In {table.rows.file}, {finding}. Is it a matrix of distances?")
        else:
            table.reading.assume(f"In {table.rows.file}, {finding}. Such distances are taken as 0.")
    np.fill_diagonal(distances, 0.0)
    if (np.isnan(distances) & ~np.isnan(distances.T)).any():
        distances = np.where(np.isnan(distances), distances.T, distances)
        table.reading.assume("A distance that is given in one direction only holds for both.")
    if one_way := int(((distances == 0) & (distances.T > 0)).sum()):
        table.reading.assume(
            f"{one_way:,} distance(s) in {table.rows.file} are 0 in one direction only, and are taken as 0. "
            "Leave a cell empty to use the reverse direction."
        )
    if table.sound and "coordinates" in details and np.isnan(distances).any():
        straight = measure(details["coordinates"], geographic=details["geographic"])
        distances = _estimated(distances, straight, nodes, table)
    if table.sound and len(missing := np.argwhere(np.triu(np.isnan(distances)))):
        origin, destination = (quoted(nodes[i]) for i in missing[0])
        more = f", nor for {len(missing) - 1:,} more pairs." if len(missing) > 1 else "."
        table.fault(f"no distance between {origin} and {destination} in either direction{more}")
    return distances


def _estimated(distances: Floats, straight: Floats, nodes: Sequence[str], table: Table) -> Floats:
    """Fill in distances as straight lines times the detour factor, the median over the given ones."""
    gaps, given = np.isnan(distances), (distances > 0) & (straight > 0)
    if not given.any():
        return distances
    detour = float(np.median(distances[given] / straight[given]))
    how = f"estimated as straight lines × {detour:.3g}, the network's own detour factor"
    if (new := gaps.sum(axis=1) == len(nodes) - 1).any():
        listed = ", ".join(quoted(nodes[i]) for i in np.flatnonzero(new)[:5]) + ", …" * int(new.sum() > 5)
        table.reading.assume(f"{table.rows.file} has no distances for {listed}. They are {how}.")
    if len(others := np.argwhere(np.triu(gaps & ~new & ~new[:, None]))):  # as in a file that was cut short
        origin, destination = (quoted(nodes[i]) for i in others[0])
        more = f", nor for {len(others) - 1:,} more pairs" * (len(others) > 1)
        table.reading.warn(
            f"{table.rows.file} has no distance between {origin} and {destination}{more}: {how}."
        )
    return np.where(gaps, detour * straight, distances)
