"""What a search needs to go on after its process has ended, and the file that holds it.

The file is data, and nothing in it is ever run. Its first line has a SHA-256 of all the rest. The second
is a JSON record, and then come the routes and the open nodes as arrays, in NumPy's npz format.
"""

import hashlib
import io
import json
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, count, islice
from pathlib import Path
from typing import Any

import numpy as np

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.topology import Topology
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.solver.nodes import Decision, Kind, Node, Tree
from bmtd.solver.outcome import TracePoint

Arrays = Mapping[str, np.ndarray]

_DECISION = np.dtype([("kind", "<i4"), ("i", "<i8"), ("j", "<i8"), ("value", "<f8"), ("side", "<i4")])
_LISTS = ("hubs", "undecided", "decisions")  # the fields of a node that vary in length


class DamagedCheckpoint(Exception):
    """The file is not as it was written, so nothing in it can be trusted. The message says how."""


@dataclass(frozen=True)
class State:
    """How far the search of one topology has come."""

    bound: float  # inf where it is infeasible, −inf where nothing is known
    designs: tuple[Design, ...] = ()  # feasible ones, best first
    tree: Tree | None = None
    hubs_proven: bool = False  # those of the first design
    trace: tuple[TracePoint, ...] = ()
    seconds: float = 0.0  # where the trace ends


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The state of a command's solves. Each has a name that says which variant of the problem it solves."""

    fingerprint: Mapping[str, Any]  # of the problem
    tolerance: float  # at which nodes were closed
    solves: Mapping[str, Mapping[Topology, State]]
    designs: tuple[Design, ...] = ()  # that the solves share
    notes: Mapping[str, Any] = field(default_factory=dict)  # the command's own, as JSON values

    @cached_property
    def content(self) -> bytes:
        """The file."""
        states = [(name, t, state) for name, each in self.solves.items() for t, state in each.items()]
        every = chain(self.designs, *(state.designs for *_, state in states))
        designs = {design.key: design for design in every}
        place = {key: number for number, key in enumerate(designs)}
        record = {
            "format": FORMAT,
            "fingerprint": self.fingerprint,
            "tolerance": self.tolerance,
            "notes": self.notes,
            "nodes": next((design.nodes for design in designs.values()), ()),
            "designs": [
                [design.topology, [[int(hub), level] for hub, level in design.capacity.items()]]
                for design in designs.values()
            ],
            "shared": [place[design.key] for design in self.designs],
            "states": [
                {"solve": name, "topology": topology, "designs": [place[each.key] for each in state.designs]}
                | _state_record(state)
                for name, topology, state in states
            ],
        }
        routes = np.array([(design.first, design.last) for design in designs.values()], dtype="<i2")
        nodes = [node for *_, state in states if state.tree is not None for node in state.tree.open]
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, array in {"routes": routes, **_node_arrays(nodes)}.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        body = json.dumps(record, allow_nan=False, default=float).encode() + b"\n" + file.getvalue()
        return _first_line(body) + b"\n" + body


def read_checkpoint(path: Path, *, trees: bool = True) -> Checkpoint:
    """Read a checkpoint, with or without its open nodes. One of a later format is an `InputError`."""
    try:
        first, _, body = path.read_bytes().partition(b"\n")
    except OSError as error:
        raise DamagedCheckpoint(f"it cannot be read: {error.strerror}") from None
    if first != _first_line(body):
        raise DamagedCheckpoint("its checksum does not match")
    text, _, packed = body.partition(b"\n")
    try:
        record = json.loads(text)
        check_format(record["format"], str(path))
        with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
            return _checkpoint(record, arrays, trees)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, EOFError, zipfile.BadZipFile):
        raise DamagedCheckpoint("its content is not what bmtd writes") from None


def _first_line(body: bytes) -> bytes:
    return f"bmtd checkpoint, sha256 {hashlib.sha256(body).hexdigest()}".encode()


def _state_record(state: State) -> dict[str, Any]:
    """Bounds are text, since JSON has no infinity."""
    tree = state.tree
    return {
        "bound": str(float(state.bound)),
        "tree": tree
        and {"open": len(tree.open), "closed": str(float(tree.closed)), "relaxations": tree.relaxations},
        "hubs_proven": bool(state.hubs_proven),
        "trace": [[point.seconds, point.score, point.bound] for point in state.trace],
        "seconds": state.seconds,
    }


def _node_arrays(nodes: Sequence[Node]) -> Arrays:
    """Each list of all nodes lies end to end in one array. Decisions recur, so they are numbered."""
    numbers: defaultdict[Decision, int] = defaultdict(count().__next__)
    arrays = {"bounds": np.array([node.bound for node in nodes], dtype="<f8")}
    for name in _LISTS:
        lists = [getattr(node, name) for node in nodes]
        items = chain.from_iterable(lists)
        arrays[name] = _narrow(map(numbers.__getitem__, items) if name == "decisions" else items)
        arrays[f"{name}_lengths"] = _narrow(map(len, lists))
    return arrays | {"distinct_decisions": np.array([tuple(each) for each in numbers], dtype=_DECISION)}


def _narrow(numbers: Iterable[int]) -> np.ndarray:
    array = np.fromiter(numbers, dtype=np.int64)
    return array.astype(np.min_scalar_type(array.max(initial=0)))


def _nodes(arrays: Arrays) -> Iterator[Node]:
    distinct = [Decision(Kind(kind), *rest) for kind, *rest in arrays["distinct_decisions"].tolist()]
    fields = [arrays["bounds"].tolist()]
    for name in _LISTS:
        values, lengths = arrays[name].tolist(), arrays[f"{name}_lengths"].tolist()
        if sum(lengths) != len(values):
            raise ValueError(name)
        items = map(distinct.__getitem__, values) if name == "decisions" else iter(values)
        fields.append([tuple(islice(items, length)) for length in lengths])
    return map(Node._make, zip(*fields, strict=True))


def _checkpoint(record: Mapping[str, Any], arrays: Arrays, trees: bool) -> Checkpoint:
    routes = arrays["routes"].astype(np.int64)
    designs = [
        Design(Topology(topology), tuple(record["nodes"]), dict(capacity), first, last)
        for (topology, capacity), (first, last) in zip(record["designs"], routes, strict=True)
    ]
    nodes = _nodes(arrays) if trees else iter(())
    solves: dict[str, dict[Topology, State]] = {}
    for each in record["states"]:
        topology, tree = Topology(each["topology"]), None
        if trees and each["tree"] is not None:
            tree = Tree(tuple(islice(nodes, each["tree"]["open"])), float(each["tree"]["closed"]))
            tree = tree._replace(relaxations=each["tree"].get("relaxations", tree.relaxations))
            if len(tree.open) != each["tree"]["open"]:
                raise ValueError("open")
        solves.setdefault(each["solve"], {})[topology] = State(
            bound=float(each["bound"]),
            designs=tuple(designs[number].under(topology) for number in each["designs"]),
            tree=tree,
            hubs_proven=each["hubs_proven"],
            trace=tuple(TracePoint(*point) for point in each["trace"]),
            seconds=each["seconds"],
        )
    shared = tuple(designs[number] for number in record["shared"])
    return Checkpoint(record["fingerprint"], record["tolerance"], solves, shared, record["notes"])
