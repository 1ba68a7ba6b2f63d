"""A solve's folder: writing it, reading it, and starting from it."""

import contextlib
import math
import os
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from bmtd.core.arguments import several
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.settings import Weights
from bmtd.core.topology import Topology
from bmtd.decision.engine import Progress
from bmtd.io.formats.designs import design_from_json, read_design
from bmtd.io.output.files import remove_drafts
from bmtd.io.output.folders import Content, mend, replace_files
from bmtd.io.output.results import input_hash, read_record, write_design, write_record
from bmtd.solver.enumeration import Enumeration
from bmtd.solver.outcome import Outcome, gap

RECORD, SELECTED = "result.json", "design.json"
UNFINISHED = "unfinished"  # the subfolder for what a solve saves while it runs
FINISHED, _SO_FAR = "designs/{}.json", UNFINISHED + "/{}.json"  # by topology
CANDIDATES, _WINNER = "candidates.csv", "enumeration_design.json"
_ROUNDING = 1e-12  # of a score

Source = Design | str | os.PathLike[str]  # a design, a design file or the folder of an earlier solve


def write_result(
    folder: Path,
    problem: Problem,
    winners: Mapping[Topology, Evaluation],
    record: Mapping[str, Any],
    files: Mapping[str, Content],
    stale: Iterable[str],
) -> None:
    """Write result.json with its files, and clear the unfinished designs, but for any better one."""

    def superseded() -> Iterator[str]:
        names = {t: name for t in Topology if (folder / (name := _SO_FAR.format(t))).is_file()}
        if names and not (folder / RECORD).exists():
            yield SELECTED  # `UnfinishedDesigns` wrote it
        found = fitting(problem, folder, names.values())
        for topology, name in names.items():
            if name not in found or not _beats(found[name], winners.get(topology)):
                yield name

    write_record(folder / RECORD, record, files, chain(superseded(), stale))


def save_enumeration(enumeration: Enumeration, folder: Path) -> None:
    """Write the candidates and their winner, or remove an earlier winner if there is none."""
    with contextlib.suppress(InputError):
        if load_result(folder).record.get("input_hash") != input_hash(enumeration.problem):
            message = f"{folder}: holds a solve of other inputs, whose {CANDIDATES} is replaced."
            warnings.warn(message, stacklevel=2)
    files: dict[str, Content] = {_WINNER: enumeration.winner.design} if enumeration.winner else {}
    replace_files(folder, files | {CANDIDATES: enumeration.table}, [_WINNER])


def _beats(found: Evaluation, other: Evaluation | None) -> bool:
    return found.feasible and (other is None or gap(other.score, found.score) > _ROUNDING)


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
            | {"hubs_proven": each.get("hubs_proven", each.get("status") == "optimal")}
            for topology, each in self.record["topologies"].items()
        ]
        return pd.DataFrame(rows)

    @property
    def probability(self) -> pd.DataFrame:
        return pd.DataFrame(self.record.get("probability"))

    @property
    def alternatives(self) -> pd.DataFrame:
        return pd.DataFrame(self.record.get("alternatives"))

    @property
    def statistics(self) -> pd.DataFrame:
        """Each topology's nodes, root bound and CPU seconds by stage. Older results have no rows."""
        found = {name: each.get("statistics") for name, each in self.record["topologies"].items()}
        return pd.json_normalize([{"topology": name} | each for name, each in found.items() if each], sep="_")

    def designs(self, problem: Problem) -> dict[Topology, Design]:
        """Return the best design of each topology that has one."""
        return {
            Topology.parse(name): design_from_json(found, problem.network, place=f"{self.path}, {name}")
            for name, each in self.record["topologies"].items()
            if (found := each.get("design")) is not None
        }

    def summary(self) -> str:
        return str(self.record.get("summary", ""))

    def __repr__(self) -> str:
        return f"SavedResult({str(self.path)!r}, selected={self.selected}, proven={self.proven})"


def load_result(folder: str | Path) -> SavedResult:
    """Read the result.json in a folder."""
    record = read_record(folder, RECORD, ("selected", "proven", "topologies"))
    topologies = record["topologies"]
    if not isinstance(topologies, dict) or not all(isinstance(each, dict) for each in topologies.values()):
        raise InputError(f'{folder}: in {RECORD}, "topologies" must hold an object for each topology.')
    return SavedResult(Path(folder), record)


class UnfinishedDesigns:
    """A `progress` function that saves designs as they improve, so that a run that is killed leaves them.

    They go to unfinished/, and an earlier result stays whole until `Result.save`. The designs that a killed
    run has left there are the `starts`, and only better ones replace them. The caller holds the lock.
    """

    def __init__(
        self, folder: str | os.PathLike[str], problem: Problem, then: Progress | None = None
    ) -> None:
        self._then = then  # the caller's own `progress`
        self._folder, self._rest_until, self._has_warned = Path(folder), 0.0, False
        remove_drafts(self._folder / UNFINISHED)
        names = [name for name in map(_SO_FAR.format, Topology) if (self._folder / name).is_file()]
        found = fitting(problem, self._folder, names)
        self.starts = tuple(each.design for each in found.values())
        self._saved = {name: each.score for name, each in found.items() if each.feasible}
        if self._saved and (self._folder / SELECTED).exists():
            self._saved[SELECTED] = min(self._saved.values())
        if unfit := [Path(name).name for name in names if name not in self._saved]:
            place = self._folder / UNFINISHED
            message = f"{place}: these do not suit this problem, and will be replaced: {', '.join(unfit)}."
            warnings.warn(message, stacklevel=2)

    def __call__(self, outcomes: Mapping[Topology, Outcome]) -> None:
        self._save(outcomes)
        if self._then is not None:
            self._then(outcomes)

    def _save(self, outcomes: Mapping[Topology, Outcome]) -> None:
        started = time.monotonic()
        found = {_SO_FAR.format(t): each.evaluation for t, each in outcomes.items() if each.evaluation}
        if not found or started < self._rest_until:
            return
        if not (self._folder / RECORD).exists():
            found[SELECTED] = min(found.values(), key=lambda each: each.score)
        try:
            for name, each in found.items():
                if each.score < self._saved.get(name, math.inf):
                    write_design(each.design, self._folder / name)
                    self._saved[name] = each.score
        except InputError as error:  # the solve goes on, and its result may find a place
            if not self._has_warned:
                warnings.warn(f"{error} If this run is killed, its designs are lost.", stacklevel=2)
            self._has_warned = True
        self._rest_until = started + 20 * (time.monotonic() - started)  # at most a twentieth of the time


def read_designs(problem: Problem, sources: Source | Iterable[Source] | None) -> tuple[Design, ...]:
    """Return the designs that these sources hold: of a folder, each topology's, finished or not."""
    designs = []
    for source in () if sources is None else several(sources):
        if not (isinstance(source, str | os.PathLike) and Path(source).is_dir()):
            designs.append(read_one_design(problem, source).design)
            continue
        if not (names := _design_files(Path(source))):
            raise InputError(f"{source}: this folder holds no design of an earlier solve.")
        designs += [read_one_design(problem, Path(source, name)).design for name in names]
    return tuple(designs)


def fitting_designs(problem: Problem, folder: Path) -> tuple[Design, ...]:
    """Return those designs of a solve in this folder, if there was one, that fit the problem's network."""
    return tuple(each.design for each in fitting(problem, folder, _design_files(folder)).values())


def fitting(problem: Problem, folder: Path, names: Iterable[str]) -> dict[str, Evaluation]:
    """Evaluate those of a folder's design files that fit the problem."""
    found = {}
    for name in names:
        with contextlib.suppress(InputError):  # the folder may be that of another instance
            found[name] = read_one_design(problem, folder / name)
    return found


def _design_files(folder: Path) -> list[str]:
    mend(folder)
    names = [SELECTED, *(place.format(t) for place in (FINISHED, _SO_FAR) for t in Topology)]
    return [name for name in names if (folder / name).is_file()]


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
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a design, its file or the folder of a solve, found {type(source).__name__}."
        )
    mend(Path(source))
    path = Path(source, SELECTED) if Path(source).is_dir() else Path(source)
    return read_design(path, problem.network), f"{path}: "


def _evaluated(problem: Problem, design: Design, place: str) -> Evaluation:
    if faults := malformations(problem, design):
        raise InputError(*(place + fault for fault in faults))
    return evaluate(problem, design)
