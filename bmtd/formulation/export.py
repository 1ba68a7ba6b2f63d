"""The whole model as a file for any MIP solver."""

import json
import re
import tempfile
import textwrap
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyomo.core import ConcreteModel
from pyomo.repn.plugins.lp_writer import LPWriter
from pyomo.repn.plugins.mps import ProblemWriter_mps

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.constraints import compile_constraints
from bmtd.formulation.model import complete, empty_model
from bmtd.formulation.own_constraints import own_constraints
from bmtd.formulation.size import TANGENTS
from bmtd.formulation.terms.congestion import hold_error
from bmtd.formulation.user_code import Constraints
from bmtd.io.output.files import check_writable, write_atomically

COMMENT = {".lp": "\\", ".mps": "*"}


@none_is_default()
def export_model(
    problem: Problem,
    topology: Topology | str,
    path: str | Path,
    *,
    tangents: int = TANGENTS,
    constraints: Constraints | None = None,
) -> str:
    """Write a topology's whole MIP as .mps or .lp. Its objective is the score.

    Return a note on how the file treats congestion, which also stands at the top of the file.
    """
    path = Path(path)
    if (suffix := path.suffix.lower()) not in COMMENT:
        raise InputError(f"{path}: the file's name must end in .mps or .lp.")
    if constraints is not None:
        problem = compile_constraints(problem, constraints)
    model = empty_model(problem, topology, tangents=tangents)
    check_writable(path.parent)
    complete(model)
    note, labels = _congestion_note(model, tangents), _node_labels(problem.network.nodes)
    lines = [
        f"bmtd model, format 1: topology {model.name}. The objective is the score.",
        *textwrap.wrap(note, 100),
    ]
    lines += [f"Node {label} is {json.dumps(node)[:200]}" for node, label in labels.items() if label != node]
    if own := own_constraints(problem):
        for kind, names in (("own_constraint", own.names), ("own_variable", own.variables)):
            lines += [f"{kind}({number}) is {json.dumps(name)[:200]}" for number, name in enumerate(names)]
    header = "".join(f"{COMMENT[suffix]} {line}\n" for line in lines)
    with tempfile.TemporaryDirectory() as folder:
        draft, options = Path(folder) / f"model{suffix}", {"labeler": _labeller(labels)}
        if suffix == ".lp":
            with draft.open("w", encoding="ascii") as file:
                LPWriter().write(model, file, **options)
        else:
            ProblemWriter_mps(int_marker=True)(
                model, draft, lambda _: True, options | {"skip_objective_sense": True}
            )
        write_atomically(path, header.encode("ascii") + draft.read_bytes())
    return note


def _congestion_note(model: ConcreteModel, tangents: int) -> str:
    if "hold" not in model.frame.variables:
        return "The model is exact: nothing depends on arrival times, so congestion needs no tangents."
    if not (error := hold_error(model.frame, tangents)):
        return "The model is exact: congestion is absent or linear."
    return (
        f"Congestion is approximated from below by {tangents} tangents for each hub and scenario, which "
        f"understate a hold time by at most {error:.3g} hours. The hold limit is exact. The file's "
        "optimum is a lower bound on the true one, and its design may be slower than it seems: evaluate it."
    )


def _node_labels(nodes: tuple[str, ...]) -> dict[str, str]:
    """Return a distinct label for each node that both formats accept: letters, digits and a full stop."""
    plain = [re.sub("[^A-Za-z0-9]", "", node)[:24] for node in nodes]
    uses = Counter(plain)
    return {
        node: label if label and uses[label] == 1 else f"{label}.{number}"
        for number, (node, label) in enumerate(zip(nodes, plain, strict=True), start=1)
    }


def _labeller(nodes: dict[str, str]) -> Callable[[Any], str]:
    def part(key: object) -> str:
        return nodes.get(key, key) if isinstance(key, str) else str(key).replace("+", "").replace("-", "m")

    def label(component: Any) -> str:
        name, index = component.parent_component().local_name, component.index()
        if index is None:
            return name
        return f"{name}({'_'.join(map(part, index if isinstance(index, tuple) else [index]))})"

    return label
