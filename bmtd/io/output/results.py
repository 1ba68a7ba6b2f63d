"""Result folders: a command's JSON record, and the files that belong to it."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd._version import __version__
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.io.formats.designs import design_text
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.io.output.drawn import drawn_from
from bmtd.io.output.files import json_text, write_atomically
from bmtd.io.output.folders import Content, mend, names_inside, replace_files
from bmtd.io.tables.text import read_json

_PACKAGES = ("highspy", "pyomo", "numpy", "scipy", "pandas", "numba")


def input_hash(problem: Problem) -> str:
    """Return a SHA-256 of all that decides a score: the network, scenarios, settings and own constraints."""
    network = problem.network
    described = [network.nodes, network.candidate_hubs, problem.settings.identity()]
    if problem.today and any([*problem.opening_cost.values(), *problem.closing_cost.values()]):
        described.append(sorted(problem.today.hubs))
        if problem.annuity:
            described.append(f"{problem.annuity:.12g}")
    if problem.constraints is not None:
        described.append(problem.constraints.digest)
    return _hash(described, problem.scenarios, network.distances, problem.served, problem.planning_demand)


def scenario_hash(problem: Problem) -> str:
    """Return a SHA-256 of the scenarios alone, which tells whether two runs faced the same days."""
    return _hash(problem.network.nodes, problem.scenarios)


def _hash(described: object, scenarios: Scenarios, *arrays: np.ndarray) -> str:
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for array in (*arrays, scenarios.demand, scenarios.travel, scenarios.reliability, scenarios.cost):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array, dtype="<f8").data)
    if scenarios.probability is not None:
        digest.update(scenarios.probability.astype("<f8").tobytes())
    return digest.hexdigest()


def origin_of(problem: Problem) -> dict[str, Any]:
    """Return what a record says of where it came from."""
    versions = {"bmtd": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(PackageNotFoundError):
            versions[package] = version(package)
    settings = problem.settings.model_dump(mode="json")
    return {
        "name": problem.name,
        "scenarios": len(problem.scenarios),
        "seed": problem.seed,
        "input_hash": input_hash(problem),
        "scale": settings["scale"],
        "settings": settings,
        "constraints": problem.constraints and problem.constraints.record(),
        "provenance": problem.provenance,
        "versions": versions,
    }


def write_design(design: Design, path: str | Path) -> None:
    """Write a design file."""
    write_atomically(path, design_text(design) + "\n")


def write_record(
    path: Path, record: Mapping[str, Any], files: Mapping[str, Content], stale: Iterable[str] = ()
) -> None:
    """Put a record and its files in the place of the record at `path`, its files and the `stale` ones.

    The record lists its files, so that no file is ever removed that we did not write.
    """
    text = json_text({"format": FORMAT, **record, "files": list(files)})
    replace_files(path.parent, {**files, path.name: text}, chain(_belonging(path, text), stale))


def read_record(folder: str | Path, name: str, keys: tuple[str, ...]) -> dict[str, Any]:
    """Read the record of this name, which must have these keys."""
    mend(folder)
    path = Path(folder, name)
    record = read_json(path)
    if not isinstance(record, dict):
        raise InputError(f"{path}: expected a JSON object, as bmtd writes in {name}.")
    check_format(record.get("format"), str(path))
    if missing := [key for key in keys if key not in record]:
        raise InputError(f'{path}: "{missing[0]}" is missing, so this is no {name} that bmtd wrote.')
    return record


@dataclass(frozen=True, eq=False)
class SavedTables:
    """A saved frontier or sensitivity analysis. The design files that it names are relative to `folder`."""

    folder: Path
    record: Mapping[str, Any]  # the whole JSON file
    tables: Mapping[str, pd.DataFrame]

    def summary(self) -> str:
        return str(self.record["summary"])


def read_tables(folder: str | Path, name: str, tables: tuple[str, ...]) -> SavedTables:
    """Read a record that holds these tables, each by its columns."""
    record = read_record(folder, name, ("summary", "input_hash", "tables"))
    try:
        return SavedTables(Path(folder), record, {key: pd.DataFrame(record["tables"][key]) for key in tables})
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{Path(folder, name)}: its tables are damaged. Run the command again.") from None


def _belonging(path: Path, replacement: str) -> Iterator[str]:
    """Yield the names of the files that go with the record at this path."""
    try:
        old = read_record(path.parent, path.name, ("files",))
    except InputError:
        return
    yield from names_inside(old["files"])
    if (new := json.loads(replacement)) != old:
        yield from drawn_from(path, old, new)
