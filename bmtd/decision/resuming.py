"""What a run takes over from the folder of an earlier one, and when it must not."""

import contextlib
import logging
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.settings import Scale
from bmtd.core.topology import Topology
from bmtd.decision.result_files import RECORD, UNFINISHED, fitting, fitting_designs
from bmtd.io.output.fingerprint import differences, differences_from_record, fingerprint
from bmtd.io.output.folders import Content, mend, names_inside
from bmtd.io.output.results import read_record
from bmtd.solver.enumeration import with_default_scale
from bmtd.solver.parallel.checkpoint import Checkpoint, DamagedCheckpoint, State, read_checkpoint

Command = Literal["solve", "frontier", "sensitivity"]

log = logging.getLogger("bmtd.decision")


def finished_checkpoint(command: Command) -> str:
    """Return the name of the checkpoint that is one of a result's files."""
    return f"{command}.checkpoint"


def unfinished_checkpoint(command: Command) -> str:
    """Return the name of the one that a run writes as it goes, while an earlier result stays whole."""
    return f"{UNFINISHED}/{command}.checkpoint"


def checkpoint_files(
    command: Command, folder: Path, latest: Checkpoint | None
) -> tuple[dict[str, Content], Iterable[str]]:
    """Return the checkpoint as a file of a result, and the names of the files that it outdates."""
    if latest is None:
        return {}, ()
    return {finished_checkpoint(command): latest.content}, _superseded(command, folder, latest)


def _superseded(command: Command, folder: Path, latest: Checkpoint) -> Iterator[str]:
    """Yield the name of a folder's unfinished checkpoint, unless it has a better bound for this problem."""
    if not (folder / (name := unfinished_checkpoint(command))).is_file():
        return
    with contextlib.suppress(DamagedCheckpoint, InputError):
        left = read_checkpoint(folder / name, trees=False)
        if not differences(left.fingerprint, latest.fingerprint) and any(
            state.bound > latest.solves.get(solve, {}).get(topology, State(-math.inf)).bound
            for solve, states in left.solves.items()
            for topology, state in states.items()
        ):
            return
    yield name


def furthest(old: Mapping[Topology, State], new: Mapping[Topology, State]) -> dict[Topology, State]:
    """Return each topology's state with the higher bound; of equals the new one."""
    return dict(old) | {t: state for t, state in new.items() if t not in old or state.bound >= old[t].bound}


class WarmStart:
    """Where a run begins: its problem, on the scale of the run that it continues, and what is known of it."""

    def __init__(self, command: Command, problem: Problem, tolerance: float) -> None:
        self._command, self._tolerance = command, tolerance
        self.problem = problem = with_default_scale(problem.replanned())
        default = with_default_scale(problem.changed(scale=Scale())).settings.scale
        by_default = [name for name, ends in problem.settings.scale if ends == getattr(default, name)]
        self._fingerprint = fingerprint(problem) | {"default_scale": by_default}
        self._taken: list[Checkpoint] = []
        self._designs: list[Design] = []

    def resume(self, folder: Path) -> None:
        """Take over a folder's checkpoints, or else its designs. Refuse those of another problem."""
        if not folder.is_dir():
            raise InputError(f"{folder}: there is no such folder to resume from.")
        mend(folder)
        names = finished_checkpoint(self._command), unfinished_checkpoint(self._command)
        found = list(filter(None, (_read(folder / name) for name in names)))
        changes = [self._take(each) for each in found]
        record = self._record(folder)
        if found and all(changes):
            raise _refusal(folder, changes[-1])
        if not found and record:
            problem = self._on_scale(record.get("scale"), self._fingerprint["default_scale"])
            if changed := differences_from_record(record, problem):
                raise _refusal(folder, changed)
            self._adopt(problem)
        if self._command == "solve":
            self._designs += fitting_designs(self.problem, folder)
        elif not found:
            files = [name for name in names_inside(record.get("files")) if name.endswith(".json")]
            self._designs += [each.design for each in fitting(self.problem, folder, files).values()]
        if found:
            log.info("Going on with the designs, bounds and open nodes in %s.", folder)
        elif self._designs or record:
            log.info("Going on from the designs in %s. Their bounds are proven again.", folder)
        elif any((folder / name).exists() for name in names) or not _holds_files(folder):
            warnings.warn(f"{folder}: holds nothing to go on from, so this run starts afresh.", stacklevel=2)
        else:
            raise InputError(f"{folder}: holds no earlier run of {self._command} that suits this problem.")

    def recover(self, folder: Path) -> None:
        """Take over the checkpoint that a killed run left, if it is of this problem."""
        path = folder / unfinished_checkpoint(self._command)
        try:
            left = _read(path)
        except InputError as error:
            warnings.warn(f"{error} It will be replaced.", stacklevel=2)
            return
        if left is not None and (changed := self._take(left)):
            warnings.warn(f"{path}: is of another problem, and will be replaced: {changed[0]}.", stacklevel=2)
        elif left is not None:
            log.info("Going on with the bounds and open nodes that an unfinished run left in %s.", folder)

    def checkpoint(self) -> Checkpoint:
        """Return all that was taken over, as one."""
        solves: dict[str, dict[Topology, State]] = {}
        notes: dict[str, Any] = {}
        shared = list(self._designs)
        for each in self._taken:
            notes |= each.notes
            shared += each.designs
            for name, states in each.solves.items():
                if self._tolerance < each.tolerance:  # the nodes that it closed may not be closed now
                    states = {t: replace(state, tree=None, hubs_proven=False) for t, state in states.items()}
                solves[name] = furthest(solves.get(name, {}), states)
                shared += [design for state in states.values() for design in state.designs[:1]]
        held = {each.key for states in solves.values() for state in states.values() for each in state.designs}
        if self._command == "solve":  # where no solve but the one needs them
            shared = [design for design in shared if design.key not in held]
        return Checkpoint(self._fingerprint, self._tolerance, solves, tuple(shared), notes)

    def _take(self, found: Checkpoint) -> list[str]:
        """Take over a checkpoint, or return how its problem differs."""
        theirs = found.fingerprint
        by_default = [] if self._taken else theirs["default_scale"]
        problem = self._on_scale(theirs["settings"]["scale"], by_default)
        if not (
            changed := differences(theirs, self._fingerprint | {"settings": problem.settings.identity()})
        ):
            self._adopt(problem)
            self._taken.append(found)
        return changed

    def _on_scale(self, scale: Any, by_default: list[str]) -> Problem:
        """Return the problem with an earlier default for each range that is a default here too.

        A default depends on the enumeration's rounding and version, and the earlier bounds on that default.
        """
        with contextlib.suppress(InputError, KeyError, TypeError):
            names = [name for name in self._fingerprint["default_scale"] if name in by_default]
            return self.problem.changed(scale={name: scale[name] for name in names if scale[name]})
        return self.problem

    def _adopt(self, problem: Problem) -> None:
        self.problem = problem
        self._fingerprint |= {"settings": problem.settings.identity()}

    def _record(self, folder: Path) -> dict[str, Any]:
        name = RECORD if self._command == "solve" else f"{self._command}.json"
        try:
            return read_record(folder, name, ("input_hash",)) if (folder / name).exists() else {}
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
            return {}


def _read(path: Path) -> Checkpoint | None:
    try:
        return read_checkpoint(path) if path.exists() else None
    except DamagedCheckpoint as error:
        warnings.warn(f"{path}: is damaged ({error}), so none of its bounds is used.", stacklevel=2)
        return None


def _holds_files(folder: Path) -> bool:
    return any(path.is_file() and not path.name.startswith(".") for path in folder.rglob("*"))


def _refusal(folder: Path, changes: list[str]) -> InputError:
    advice = "Give the same instance and options to resume. A solve can take just the designs, with --start."
    return InputError(*(f"{folder}: is a run of another problem: {each}." for each in changes), advice)
