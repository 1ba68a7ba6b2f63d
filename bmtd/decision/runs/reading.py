"""What a comparison needs of one solve's result.json, of this version or of 0.1.0."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from bmtd.core.breakdown import Fleet
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Metrics
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from bmtd.decision.money import Money
from bmtd.decision.result_files import RECORD, SavedResult, load_result
from bmtd.io.formats.designs import design_from_json

_HOW = ("name", "scenarios", "seed", "method", "select", "tolerance")


@dataclass(frozen=True, eq=False)
class Run:
    """A finished solve. What belongs to the selected design is None where it found none."""

    settings: Settings
    choices: dict[str, Any]  # every setting and option, by its dotted name
    unrecorded: frozenset[str]  # the sections of `choices` that this run's version did not write
    input_hash: str
    scenario_hash: str | None  # version 0.1.0 has none
    money: Money
    status: str
    bound: float | None  # on the score, over the solved topologies
    today_cost: float | None
    score: float | None = None
    metrics: Metrics | None = None
    design: Design | None = None
    costs: Mapping[str, float] | None = None
    fleet: Fleet | None = None


def read_run(folder: Path) -> Run:
    """Read a solve's folder, or its result.json."""
    folder = folder.parent if folder.name == RECORD and folder.is_file() else folder
    try:
        return _run(saved := load_result(folder))
    except InputError:
        if folder.is_dir() and not (folder / RECORD).exists():
            raise InputError(f"{folder}: has no {RECORD}, so it holds no finished solve.") from None
        raise
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        raise InputError(f"{saved.path / RECORD}: is damaged. Solve again.") from None


def _run(saved: SavedResult) -> Run:
    record, settings = saved.record, Settings.model_validate(saved.record["settings"])
    outcomes, today, known = record["topologies"], record.get("today"), record.get("provenance", {})
    bounds = [each["bound"] for each in outcomes.values() if each["status"] != "infeasible"]
    chosen: dict[str, Any] = {}
    status = "no design found" if bounds else "infeasible"
    if saved.selected is not None:
        outcome, plan = outcomes[saved.selected], record.get("plan") or {}
        status = "proven optimal" if saved.proven and outcome["status"] == "optimal" else "not proven"
        chosen = {
            "score": float(outcome["score"]),
            "metrics": TypeAdapter(Metrics).validate_python(outcome["metrics"]),
            "design": _design(outcome["design"], f"{saved.path / RECORD}, {saved.selected}"),
            "costs": TypeAdapter(dict[str, float] | None).validate_python(plan.get("costs")),
            "fleet": TypeAdapter(Fleet | None).validate_python(plan.get("fleet")),
        }
    choices = {name: record[name] for name in _HOW} | {
        "topologies": [str(each) for each in Topology if each in outcomes],
        "network": {"candidate_hubs": record.get("candidate_hubs")},
        "today": today and _described(today["design"]),
        "constraints": record.get("constraints"),
        **{section: known.get(section) for section in ("units", "posterior", "forecast")},
        **settings.model_dump(mode="json"),
    }
    return Run(
        settings=settings,
        choices=dict(_flat(choices)),
        unrecorded=frozenset(() if "candidate_hubs" in record else ("network", "today")),
        input_hash=str(record["input_hash"]),
        scenario_hash=record.get("scenario_hash"),
        money=Money.of_record(record),
        status=status
        + ", interrupted" * bool(record.get("interrupted"))
        + ", failed" * bool(record.get("failures")),
        bound=None if None in bounds or not bounds else float(min(bounds)),
        today_cost=today and float(today["metrics"]["expected_cost"]),
        **chosen,
    )


def _design(data: dict[str, Any], place: str) -> Design:
    """Read a design on the nodes that it names, since a record holds no network."""
    ends = (route[end] for route in data["routes"] for end in ("origin", "destination"))
    nodes = tuple(dict.fromkeys([*ends, *data["hubs"]]))
    nodes += (f"{nodes[0]} ",) * (len(nodes) == 1)  # a network has at least two
    return design_from_json(data, Network(nodes, np.zeros((len(nodes), len(nodes)))), place=place)


def _described(design: dict[str, Any]) -> dict[str, Any]:
    listed = sorted(json.dumps(route, sort_keys=True) for route in design["routes"])
    routes = hashlib.sha256("".join(listed).encode()).hexdigest()
    return {"hubs": sorted(design["hubs"]), "capacity": design["hubs"], "routes (hash)": routes[:8]}


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + key, value
