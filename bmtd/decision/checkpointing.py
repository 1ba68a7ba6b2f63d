"""Solves that go on where they stopped: in the next time share, or in a later run."""

import contextlib
import math
import os
import threading
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.engine import Engine, Outcomes, Progress, same_hubs
from bmtd.decision.resuming import Command, WarmStart, furthest, unfinished_checkpoint
from bmtd.io.output.files import remove_drafts, write_atomically
from bmtd.io.output.folders import claimed
from bmtd.solver.outcome import Outcome
from bmtd.solver.parallel.checkpoint import Checkpoint, State

Folder = str | os.PathLike[str]

SHORTEST_PAUSE, LONGEST_PAUSE = 2.0, 25.0  # seconds between two writes
_PAUSE_PER_WRITE = 100  # between those, writing takes a hundredth of the time
_EARLIER_POINTS = 400  # of a trace


class Checkpointer:
    """Runs the named solves of one command, each from its last state. Several threads may use it.

    A name must always stand for the very same variant of `problem`, since a tree holds for no other.
    """

    def __init__(self, problem: Problem, earlier: Checkpoint) -> None:
        self.problem, self._earlier = problem, earlier
        # The command's own, as JSON values. Replace it whole, since a thread reads it.
        self.notes: dict[str, Any] = dict(earlier.notes)
        self._shared = {design.key: design for design in earlier.designs}
        self._states = {name: dict(states) for name, states in earlier.solves.items()}
        # By solve under way: its name, the states that it began with, and its latest outcomes.
        self._running: dict[object, tuple[str, Mapping[Topology, State], Mapping[Topology, Outcome]]] = {}
        self._snapshot: Checkpoint | None = None
        self._lock = threading.Lock()

    @property
    def designs(self) -> tuple[Design, ...]:
        """Every distinct design that is known."""
        known = self.snapshot()
        own = (
            each for states in known.solves.values() for state in states.values() for each in state.designs
        )
        return tuple({design.key: design for design in (*known.designs, *own)}.values())

    def share(self, designs: Iterable[Design]) -> None:
        """Keep designs that other solves may need."""
        with self._lock:
            self._shared |= {design.key: design for design in designs}
            self._snapshot = None

    def run(
        self,
        engine: Engine,
        name: str,
        problem: Problem,
        topologies: tuple[Topology, ...],
        *,
        starts: Iterable[Design] = (),
        floors: Mapping[Topology, float] | None = None,
        deadline: float = math.inf,
        progress: Progress | None = None,
    ) -> Outcomes:
        """Do as `Engine.run` does, with the designs, bounds and trees that this solve had before."""
        with self._lock:
            before, token = dict(self._states.get(name, {})), object()
        floors = dict(floors or {})
        for topology in topologies:
            if bounds := [state.bound for wider, state in before.items() if wider.includes(topology)]:
                floors[topology] = max(*bounds, floors.get(topology, -math.inf))

        def note(outcomes: Mapping[Topology, Outcome]) -> None:
            with self._lock:
                self._running[token], self._snapshot = (name, before, outcomes), None
            if progress is not None:
                progress(outcomes)

        outcomes = engine.run(
            problem,
            topologies,
            starts=(*(design for state in before.values() for design in state.designs), *starts),
            floors=floors,
            trees={
                t: state.tree for t, state in before.items() if t in topologies and state.tree is not None
            },
            deadline=deadline,
            progress=note,
        )
        after = _advanced(before, outcomes)
        with self._lock:
            self._running.pop(token, None)
            self._states[name], self._snapshot = furthest(self._states.get(name, {}), after), None
        return {
            t: replace(
                each, trace=after[t].trace, hubs_proven=after[t].hubs_proven, runners_up=after[t].designs[1:]
            )
            for t, each in outcomes.items()
        }

    def snapshot(self) -> Checkpoint:
        """Return the present state: the same object for as long as nothing changes."""
        with self._lock:
            if self._snapshot is None or self._snapshot.notes is not self.notes:
                solves = dict(self._states)
                for name, before, outcomes in self._running.values():
                    solves[name] = furthest(solves.get(name, {}), _advanced(before, outcomes))
                shared = tuple(self._shared.values())
                self._snapshot = replace(self._earlier, solves=solves, designs=shared, notes=self.notes)
            return self._snapshot


@contextlib.contextmanager
def checkpointing(
    command: Command, engine: Engine, problem: Problem, resume: Folder | None, folder: Folder | None
) -> Iterator[Checkpointer]:
    """Go on from the folder `resume`, and from what a killed run left in `folder`. Save there meanwhile.

    The enumeration is a baseline, which an exact run's designs would falsify, so it leaves `folder` alone.
    """
    if not problem.total_demand:
        raise InputError("No scenario has a parcel, so there is nothing to plan for.")
    start = WarmStart(command, problem, engine.request.tolerance)
    with contextlib.nullcontext() if folder is None else claimed(Path(folder)):
        if resume is not None:
            start.resume(Path(resume))
        if folder is None or engine.method == "enumeration":
            yield Checkpointer(start.problem, start.checkpoint())
            return
        if resume is None or not Path(resume).samefile(folder):
            start.recover(Path(folder))
        checkpointer = Checkpointer(start.problem, start.checkpoint())
        with _saving(checkpointer, Path(folder, unfinished_checkpoint(command))):
            yield checkpointer


@contextlib.contextmanager
def _saving(checkpointer: Checkpointer, path: Path) -> Iterator[None]:
    """Write the checkpoint at the end, and meanwhile from a thread, which no long step can put off."""
    ended, written, has_warned = threading.Event(), None, False

    def save() -> None:
        nonlocal written, has_warned
        try:
            if (latest := checkpointer.snapshot()) is not written and latest.solves:
                write_atomically(path, latest.content)
                written = latest
        except (InputError, MemoryError) as error:  # the solve goes on, and its result may find a place
            cause = error if isinstance(error, InputError) else f"{path}: there is no memory to write it."
            if not has_warned:
                warnings.warn(f"{cause} If this run is killed, its bounds are lost.", stacklevel=1)
            has_warned = True

    def keep_saving() -> None:
        pause = SHORTEST_PAUSE
        while not ended.wait(pause):
            started = time.thread_time()
            save()
            pause = min(max(_PAUSE_PER_WRITE * (time.thread_time() - started), SHORTEST_PAUSE), LONGEST_PAUSE)

    remove_drafts(path.parent)
    thread = threading.Thread(target=keep_saving, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        save()


def _advanced(
    before: Mapping[Topology, State], outcomes: Mapping[Topology, Outcome]
) -> dict[Topology, State]:
    """Return the states after these outcomes. Their clock goes on from where the last run's stopped."""
    offset, after = max((state.seconds for state in before.values()), default=0.0), {}
    for topology, outcome in outcomes.items():
        old = before.get(topology, State(-math.inf))
        earlier = old.trace if len(old.trace) <= _EARLIER_POINTS else old.trace[::-2][::-1]
        trace = (*earlier, *(replace(point, seconds=offset + point.seconds) for point in outcome.trace))
        kept = old.hubs_proven and same_hubs(old.designs[0], outcome.design)
        designs = () if outcome.design is None else (outcome.design, *(outcome.runners_up or old.designs[1:]))
        after[topology] = State(
            bound=outcome.floor,
            designs=designs,
            tree=None if outcome.settled else outcome.tree,
            hubs_proven=bool(designs) and (outcome.hubs_proven or kept),
            trace=trace,
            seconds=offset + outcome.seconds if outcome.trace or outcome.seconds else old.seconds,
        )
    return after
