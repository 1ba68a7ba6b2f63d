"""What a search has done, and where its time went."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Statistics:
    """The effort of one topology's own search. Much of its bound may come from a looser topology's."""

    nodes: int = 0  # that were bounded, in the hub tree and on hub sets
    root_bound: float | None = None  # the bound before any split within a hub set
    seconds: Mapping[str, float] = field(default_factory=dict)  # of CPU, by stage

    def __add__(self, other: "Statistics") -> "Statistics":
        """Return those of both searches, one after the other."""
        seconds = Counter(self.seconds)
        seconds.update(other.seconds)
        root = other.root_bound if self.root_bound is None else self.root_bound
        return Statistics(self.nodes + other.nodes, root, dict(seconds))

    def record(self) -> dict[str, Any]:
        seconds = {stage: round(each, 4) for stage, each in sorted(self.seconds.items())}
        return {"nodes": self.nodes, "root_bound": self.root_bound, "seconds": seconds}


class Meter:
    """Counts one thread's nodes and CPU seconds. A stage within another counts only for itself."""

    def __init__(self) -> None:
        self.nodes = 0
        self.roots: dict[tuple[int, ...], float] = {}  # each hub set's bound before any split
        self._seconds: dict[str, float] = {}
        self._stages: list[str] = []
        self._since = 0.0

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._book()
        self._stages.append(name)
        try:
            yield
        finally:
            self._book()
            self._stages.pop()

    def take(self) -> tuple[Statistics, dict[tuple[int, ...], float]]:
        """Return what was counted since the last call, and the root bounds."""
        taken = Statistics(self.nodes, None, self._seconds), self.roots
        self.nodes, self._seconds, self.roots = 0, {}, {}
        return taken

    def _book(self) -> None:
        since, self._since = self._since, time.thread_time()
        if self._stages:
            self._seconds[self._stages[-1]] = self._seconds.get(self._stages[-1], 0.0) + self._since - since
