"""What identifies a problem, in enough parts to say how two differ."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.settings import Settings
from bmtd.io.output.results import input_hash

_LONGEST = 60  # characters of a value that a message quotes
_DRAWN = {
    "demand": "the scenarios' demand",
    "travel": "the scenarios' travel times",
    "reliability": "the scenarios' hub reliability",
    "cost": "the scenarios' cost multipliers",
}
_PARTS = {
    "nodes": "the nodes or their order",
    "candidates": "the candidate hubs or their order",
    "distances": "the distances",
    "served": "the pairs with demand",
    "today": "today's hubs",
    "probability": "the scenarios' probabilities",
    "annuity": "the annuity of one-off sums, from [units]",
    "constraints": "your own constraints",
    **_DRAWN,
}


def fingerprint(problem: Problem) -> dict[str, Any]:
    """Return the settings, and a SHA-256 of each other input on which a bound rests, as JSON values."""
    network, scenarios = problem.network, problem.scenarios
    parts: dict[str, Any] = {"nodes": network.nodes, "candidates": network.candidate_hubs}
    parts |= {"distances": network.distances, "served": problem.served}
    parts |= {name: getattr(scenarios, name) for name in _DRAWN}
    if scenarios.probability is not None:
        parts["probability"] = scenarios.probability
    if problem.today and any([*problem.opening_cost.values(), *problem.closing_cost.values()]):
        parts["today"] = sorted(problem.today.hubs)
        if problem.annuity:
            parts["annuity"] = f"{problem.annuity:.12g}"
    if problem.constraints is not None:
        parts["constraints"] = problem.constraints.digest
    return {
        "scenarios": len(scenarios),
        "seed": None if problem.seed is None else int(problem.seed),
        "settings": problem.settings.identity(),
        "digests": {name: _digest(part) for name, part in parts.items()},
    }


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Say how two fingerprints differ, a clause for each difference."""
    old, new = before["digests"], now["digests"]
    changed = [name for name in old | new if old.get(name) != new.get(name)]
    found = list(_changed_values(before["settings"], now["settings"]))
    if _DRAWN.keys() & changed and (draws := _changed_draws(before, now)):
        found, changed = found + draws, [name for name in changed if name not in _DRAWN]
    if "nodes" in changed:  # and with them every table
        changed = ["nodes"]
    return found + [f"there is a change in {_PARTS.get(name, name)}" for name in changed]


def differences_from_record(record: Mapping[str, Any], problem: Problem) -> list[str]:
    """Say how a problem differs from that of a result's record, which has one hash for all inputs."""
    if record.get("input_hash") == input_hash(problem):
        return []
    found = _changed_draws(record, {"scenarios": len(problem.scenarios), "seed": problem.seed})
    try:
        settings = Settings().changed(**record["settings"])
    except (InputError, KeyError, TypeError):
        settings = problem.settings
    found += _changed_values(settings.identity(), problem.settings.identity())
    if record.get("constraints") != (problem.constraints and problem.constraints.record()):
        found.append(f"there is a change in {_PARTS['constraints']}")
    return found or ["there is a change in the network or the scenarios"]


def _digest(part: Any) -> str:
    if not isinstance(part, np.ndarray):
        return hashlib.sha256(json.dumps(part).encode()).hexdigest()
    digest = hashlib.sha256(repr(part.shape).encode())
    digest.update(np.ascontiguousarray(part, dtype="<f8").data)
    return digest.hexdigest()


def _changed_draws(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    names = {"scenarios": "the number of scenarios", "seed": "the seed"}
    return [
        clause for key, name in names.items() for clause in _changed_values(before.get(key), now[key], name)
    ]


def _changed_values(before: Any, now: Any, place: str = "") -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for key in before | now:
            yield from _changed_values(before.get(key), now.get(key), f"{place}.{key}" if place else key)
    elif before != now:
        yield f"{place} was {_shown(before)} and is now {_shown(now)}"


def _shown(value: Any) -> str:
    text = "not set" if value is None else json.dumps(value, ensure_ascii=False, default=int)
    return text if len(text) <= _LONGEST else text[:_LONGEST] + "…"
