"""Designs as JSON."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.errors import InputError, suggestion
from bmtd.core.network import Network
from bmtd.core.scenarios import LegKind
from bmtd.core.topology import Topology
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.io.tables.faults import Faults
from bmtd.io.tables.names import Names, quoted
from bmtd.io.tables.text import read_json


def design_text(design: Design) -> str:
    """Return a design as JSON, one route or lane to a line. Each name is encoded once, as they are many."""
    names = [json.dumps(node, ensure_ascii=False) for node in design.nodes]
    hubs = {hub: None if level is None else float(level) for hub, level in design.hubs.items()}
    head = {"format": FORMAT, "topology": design.topology.value, "hubs": hubs}
    pairs = np.nonzero(design.first != NO_ROUTE)
    routes = []
    for i, j, first, last in np.stack([*pairs, design.first[pairs], design.last[pairs]], axis=1).tolist():
        via = "" if first == DIRECT else names[first] if first == last else f"{names[first]}, {names[last]}"
        routes.append(f'{{"origin": {names[i]}, "destination": {names[j]}, "via": [{via}]}}')
    opening = json.dumps(head, ensure_ascii=False, allow_nan=False).removesuffix("}")
    lists = {"routes": routes}
    if (fleet := design.fleet) is not None:
        kinds, lanes = list(LegKind), np.nonzero(fleet)
        lists["vehicles"] = [
            f'{{"kind": "{kinds[kind]}", "origin": {names[i]}, "destination": {names[j]}, "count": {count}}}'
            for kind, i, j, count in np.stack([*lanes, fleet[lanes]], axis=1).tolist()
        ]
    return (
        opening + "".join(f', "{key}": [\n' + ",\n".join(rows) + "\n]" for key, rows in lists.items()) + "}"
    )


def design_to_json(design: Design) -> dict[str, Any]:
    """Return a design as JSON values."""
    return dict(json.loads(design_text(design)))


def read_design(path: str | Path, network: Network) -> Design:
    """Read a design file. Whether the design obeys its topology is for `evaluate` to say."""
    return design_from_json(read_json(path), network, place=str(path))


def design_from_json(data: Any, network: Network, *, place: str = "design") -> Design:
    """Return the design that these JSON values describe. `place` says where they came from."""
    if isinstance(data, dict):
        check_format(data.get("format", FORMAT), place)
    _check_shape(data, {"topology": str, "hubs": dict, "routes": list}, place)
    faults, nodes = Faults(), Names(network.nodes)

    def index(name: object, where: str) -> int:
        if (found := nodes.find(str(name))) < 0:
            raise InputError(f"{where}: {nodes.unknown(str(name))}")
        return found

    with faults.gathered(f"{place}: "):
        topology = Topology.parse(data["topology"])
    capacity: dict[int, float | None] = {}
    for name, level in data["hubs"].items():
        with faults.gathered():
            if level is not None and not (type(level) in (int, float) and 0 < level <= sys.float_info.max):
                raise InputError(
                    f"{place}, hubs: {quoted(name)} has capacity {level!r}, not a number above 0 or null."
                )
            if (hub := index(name, f"{place}, hubs")) in capacity:
                raise InputError(f"{place}, hubs: {quoted(name)} is listed more than once.")
            capacity[hub] = None if level is None else float(level)
    first, last = (np.full((network.size, network.size), NO_ROUTE, dtype=np.int64) for _ in range(2))
    for number, route in enumerate(data["routes"], start=1):
        where = f"{place}, route {number}"
        with faults.gathered():
            _check_shape(route, {"origin": object, "destination": object, "via": list}, where)
            pair = index(route["origin"], where), index(route["destination"], where)
            via = [index(hub, where) for hub in route["via"]] or [DIRECT]
            if len(via) > 2:
                raise InputError(f"{where}: passes {len(via)} hubs, and a route may pass at most 2.")
            if first[pair] != NO_ROUTE:
                origin, destination = (quoted(network.nodes[i]) for i in pair)
                raise InputError(f"{where}: a second route from {origin} to {destination}.")
            first[pair], last[pair] = via[0], via[-1]
    fleet = None
    with faults.gathered():
        fleet = _fleet(data, network, index, place, faults)
    faults.settle()
    return Design(topology, network.nodes, capacity, first, last, fleet)


def _fleet(
    data: dict[str, Any], network: Network, index: Callable[[object, str], int], place: str, faults: Faults
) -> Ints | None:
    """Return the vehicles that a design lists, if any."""
    if "vehicles" not in data and (near := suggestion("vehicles", data)):
        raise InputError(f'{place}: "vehicles" is missing.' + near.replace("Did you mean", "Is it"))
    if data.get("vehicles") in (None, []):
        return None
    _check_shape(data, {"vehicles": list}, place)
    kinds = [str(kind) for kind in LegKind]
    fleet = np.zeros((len(kinds), network.size, network.size), dtype=np.int64)
    for number, lane in enumerate(data["vehicles"], start=1):
        where = f"{place}, vehicles {number}"
        with faults.gathered():
            _check_shape(lane, {"kind": str, "origin": object, "destination": object, "count": object}, where)
            kind, count = lane["kind"], lane["count"]
            if kind not in kinds:
                hint = suggestion(kind, kinds) or f" Choose from {', '.join(kinds)}."
                raise InputError(f"{where}: there is no kind {quoted(kind)}.{hint}")
            if type(count) not in (int, float) or not 1 <= count < 2**53 or count % 1:
                raise InputError(f"{where}: the count is {count!r}, not a whole number of at least 1.")
            arc = kinds.index(kind), index(lane["origin"], where), index(lane["destination"], where)
            if fleet[arc]:
                origin, destination = (quoted(network.nodes[i]) for i in arc[1:])
                raise InputError(f"{where}: a second {kind} lane from {origin} to {destination}.")
            fleet[arc] = count
    return fleet


def _check_shape(data: Any, keys: dict[str, type], place: str) -> None:
    if not isinstance(data, dict):
        raise InputError(f"{place}: expected an object with the keys {', '.join(keys)}.")
    kinds: dict[type, str] = {str: "text", dict: "an object", list: "a list"}
    wrong = [
        f'{place}: "{key}" must be {kinds[kind]}.'
        if key in data
        else f'{place}: "{key}" is missing.' + suggestion(key, data).replace("Did you mean", "Is it")
        for key, kind in keys.items()
        if key not in data or not isinstance(data[key], kind)
    ]
    if wrong:
        raise InputError(*wrong)
