"""A solve's folder: writing it, reading it, and starting from it."""

import contextlib
import math
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.settings import Weights
from bmtd.core.topology import Topology
from bmtd.io.formats.designs import design_from_json, read_design
from bmtd.io.output.results import Content, read_record, remove, write_design, write_record
from bmtd.solver.outcome import Outcome

RECORD, SELECTED = "result.json", "design.json"
FINISHED, _UNFINISHED = "designs/{}.json", "unfinished/{}.json"  # by topology

Source = Design | str | os.PathLike[str]  # a design, a design file or the folder of an earlier solve


def write_result(folder: Path, record: Mapping[str, Any], files: Mapping[str, Content]) -> None:
    """Write result.json with its files, and clear what a `Checkpoint` left."""
    unfinished = [name for name in map(_UNFINISHED.format, Topology) if (folder / name).is_file()]
    if unfinished and SELECTED not in files and not (folder / RECORD).exists():
        unfinished.append(SELECTED)  # a `Checkpoint` of a run that was killed wrote it
    write_record(folder / RECORD, record, files)
    for name in unfinished:
        remove(folder, name)


@dataclass(frozen=True, eq=False)
class SavedResult:
    """A result as `Result.save` wrote it. It holds no scenarios, so its designs need their problem."""

    path: Path
    record: Mapping[str, Any]  # all of result.json

    @property
    def selected(self) -> Topology | None:
        return self.record["selected"] and Topology.parse(self.record["selected"])

    @property
    def proven(self) -> bool:
        return bool(self.record["proven"])

    @property
    def table(self) -> pd.DataFrame:
        """One row for each topology: how its solve ended, and its metrics."""
        rows = [
            {"topology": topology}
            | {name: each.get(name) for name in ("status", "score", "bound", "gap", "seconds")}
            | (each.get("metrics") or {})
            for topology, each in self.record["topologies"].items()
        ]
        return pd.DataFrame(rows)

    @property
    def probability(self) -> pd.DataFrame:
        return pd.DataFrame(self.record.get("probability"))

    @property
    def alternatives(self) -> pd.DataFrame:
        return pd.DataFrame(self.record.get("alternatives"))

    def designs(self, problem: Problem) -> dict[Topology, Design]:
        """Return the best design of each topology that has one."""
        return {
            Topology.parse(name): design_from_json(found, problem.network, place=f"{self.path}, {name}")
            for name, each in self.record["topologies"].items()
            if (found := each.get("design")) is not None
        }

    def summary(self) -> str:
        return str(self.record.get("summary", ""))


def load_result(folder: str | Path) -> SavedResult:
    """Read the result.json in a folder."""
    record = read_record(folder, RECORD, ("selected", "proven", "topologies"))
    topologies = record["topologies"]
    if not isinstance(topologies, dict) or not all(isinstance(each, dict) for each in topologies.values()):
        raise InputError(f'{folder}: in {RECORD}, "topologies" must hold an object for each topology.')
    return SavedResult(Path(folder), record)


class Checkpoint:
    """A `progress` function that saves designs as they improve, so that a run that is killed leaves them.

    They go to unfinished/, which `Result.save` clears, and an earlier result stays whole until then.
    """

    def __init__(self, folder: str | Path) -> None:
        self._folder = Path(folder)
        self._saved: dict[str, float] = {}
        self._rest_until = 0.0

    def __call__(self, outcomes: Mapping[Topology, Outcome]) -> None:
        started = time.monotonic()
        found = {_UNFINISHED.format(t): each.evaluation for t, each in outcomes.items() if each.evaluation}
        if not found or started < self._rest_until:
            return
        if not (self._folder / RECORD).exists():
            found[SELECTED] = min(found.values(), key=lambda each: each.score)
        for name, each in found.items():
            if each.score < self._saved.get(name, math.inf):
                write_design(each.design, self._folder / name)
                self._saved[name] = each.score
        self._rest_until = started + 20 * (time.monotonic() - started)  # at most a twentieth of the time


def read_designs(problem: Problem, sources: Source | Iterable[Source]) -> tuple[Design, ...]:
    """Return the designs that these sources hold: of a folder, each topology's, finished or not."""
    designs = []
    for source in [sources] if isinstance(sources, Design | str | os.PathLike) else sources:
        if isinstance(source, Design) or not Path(source).is_dir():
            designs.append(read_one_design(problem, source).design)
            continue
        if not (paths := _design_files(Path(source))):
            raise InputError(f"{source}: this folder holds no design of an earlier solve.")
        designs += [read_one_design(problem, path).design for path in paths]
    return tuple(designs)


def fitting_designs(problem: Problem, folder: Path) -> tuple[Design, ...]:
    """Return those designs of a solve in this folder, if there was one, that fit the problem's network."""
    designs = []
    for path in _design_files(folder):
        with contextlib.suppress(InputError):  # the folder may be that of another instance
            designs.append(read_one_design(problem, path).design)
    return tuple(designs)


def _design_files(folder: Path) -> list[Path]:
    names = [SELECTED, *(place.format(t) for place in (FINISHED, _UNFINISHED) for t in Topology)]
    return [path for name in names if (path := folder / name).is_file()]


def read_one_design(problem: Problem, source: Source) -> Evaluation:
    """Evaluate a design, a design file, or the selected design of a folder."""
    design, place = _read(problem, source)
    return _evaluated(problem, design, place)


def with_today(problem: Problem, source: Source | None) -> Problem:
    """Return the problem with this as today's network, which wins over the instance's own."""
    if source is None:
        return problem
    design, place = _read(problem, source)
    problem = replace(problem, today=design)
    _evaluated(problem.changed(weights=Weights(late=1.0)), design, place)  # a check that needs no scale
    return problem


def _read(problem: Problem, source: Source) -> tuple[Design, str]:
    if isinstance(source, Design):
        return source, ""
    path = Path(source, SELECTED) if Path(source).is_dir() else Path(source)
    return read_design(path, problem.network), f"{path}: "


def _evaluated(problem: Problem, design: Design, place: str) -> Evaluation:
    if faults := malformations(problem, design):
        raise InputError(*(place + fault for fault in faults))
    return evaluate(problem, design)
