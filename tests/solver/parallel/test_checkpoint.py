"""A checkpoint gives back what was put in it, or nothing."""

import hashlib
import io
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

from bmtd import InputError, Topology
from bmtd.solver.nodes import Decision, Kind, Node, Tree
from bmtd.solver.outcome import TracePoint
from bmtd.solver.parallel.checkpoint import Checkpoint, DamagedCheckpoint, State, read_checkpoint
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

DECISIONS = tuple(Decision(kind, 70_000 * kind, -1, 0.1 + kind / 3, kind % 2) for kind in Kind)
TREE = Tree(
    (Node(0.1, (), (0, 299)), Node(-1 / 3, (2, 1), (), DECISIONS), Node(0.2, (1,), (), DECISIONS[::-2])), 0.7
)


@pytest.fixture(scope="module")
def saved():
    designs = all_designs(tiny_problem(1, **UNCONSTRAINED), Topology.DMAHS)
    first, second, third = (designs.design(row) for row in (0, 1, len(designs) - 1))
    trace = (TracePoint(0.5, None, -1.0), TracePoint(2.0, 0.3, None))
    solves = {
        "one": {
            Topology.DMAHS: State(-1 / 3, (first, second), TREE, True, trace, 2.5),
            Topology.FC: State(math.inf),
        },
        "twö": {
            Topology.SAHS: State(-math.inf, tree=Tree((), math.inf)),
            Topology.MAHS: State(0.0, tree=TREE),
        },
    }
    return Checkpoint({"seed": 1}, 1e-5, solves, (third, first), {"points": None})


def read(tmp_path, content, **keywords):
    (tmp_path / "file").write_bytes(content)
    return read_checkpoint(tmp_path / "file", **keywords)


def signed(body):
    return f"bmtd checkpoint, sha256 {hashlib.sha256(body).hexdigest()}\n".encode() + body


def plain(checkpoint):
    def described(designs):
        return [(design.topology, design.nodes, design.key) for design in designs]

    states = {
        (name, topology): vars(state) | {"designs": described(state.designs)}
        for name, each in checkpoint.solves.items()
        for topology, state in each.items()
    }
    return (
        checkpoint.fingerprint,
        checkpoint.tolerance,
        checkpoint.notes,
        described(checkpoint.designs),
        states,
    )


def test_every_number_comes_back_exactly(saved, tmp_path):
    assert plain(read(tmp_path, saved.content)) == plain(saved)
    assert plain(read(tmp_path, Checkpoint({}, 0.0, {}).content)) == ({}, 0.0, {}, [], {})
    assert read(tmp_path, saved.content, trees=False).solves["twö"]["MAHS"] == State(0.0)


def test_a_stored_file_of_format_1_opens_whole():
    """Never write that file again: it stands for the checkpoints that users hold."""
    stored = read_checkpoint(Path(__file__).with_name("format1.checkpoint"))
    state = stored.solves["score"]["DSAHS"]
    assert (stored.fingerprint, stored.tolerance, stored.notes) == ({"seed": 1}, 1e-5, {"points": 3})
    assert (state.bound, state.hubs_proven, state.seconds) == (0.25, True, 2.5)
    assert state.trace == (TracePoint(0.5, None, -1.0),) and stored.solves["score"]["FC"] == State(math.inf)
    for design in (*state.designs, *stored.designs):
        assert design.hubs == {"B": 40.0} and design.routes == {("A", "B"): ("B",), ("B", "A"): ()}
    kinds = Kind.COLUMN, Kind.FLAG, Kind.UTILISATION, Kind.ROUTES, Kind.ALLOCATION, Kind.LEVEL
    decisions = tuple(Decision(kind, 1, 2, 0.5, 1) for kind in kinds)
    assert state.tree == Tree((Node(0.25, (), (0, 1)), Node(0.3, (1,), (), decisions)), 0.7)


def test_a_change_anywhere_is_noticed(saved, tmp_path):
    content = saved.content
    for place in (*range(0, len(content), 23), len(content) - 1):
        before, byte, after = content[:place], content[place], content[place + 1 :]
        for damaged in (before, before + after, before + bytes([byte ^ 1]) + after):
            with pytest.raises(DamagedCheckpoint):
                read(tmp_path, damaged)


def test_a_pickle_is_never_loaded(saved, tmp_path):
    record, arrays = saved.content.split(b"\n", 2)[1], io.BytesIO()
    np.savez(arrays, routes=np.array([{}], dtype=object))
    for packed in (pickle.dumps({}), arrays.getvalue()):
        with pytest.raises(DamagedCheckpoint):
            read(tmp_path, signed(record + b"\n" + packed))


def test_a_later_format_is_refused(saved, tmp_path):
    body = saved.content.partition(b"\n")[2].replace(b'"format": 1', b'"format": 2', 1)
    with pytest.raises(InputError, match="Upgrade"):
        read(tmp_path, signed(body))


def test_a_large_tree_takes_about_a_byte_for_each_decision(tmp_path):
    random, depth = np.random.default_rng(0), 20
    choices = [
        Decision(Kind.ALLOCATION, i, j, 0.0, side) for i in range(25) for j in range(4) for side in (0, 1)
    ]
    paths = random.integers(len(choices), size=(5000, depth)).tolist()
    tree = Tree(
        tuple(Node(random.random(), (1, 2), (), tuple(choices[k] for k in path)) for path in paths), 1.0
    )
    content = Checkpoint({}, 0.0, {"": {Topology.SAHS: State(0.0, tree=tree)}}).content
    assert len(content) < len(paths) * (depth + 10)
    assert read(tmp_path, content).solves[""]["SAHS"].tree == tree
