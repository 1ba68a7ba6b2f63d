"""Live progress on a terminal, and a few plain lines anywhere else."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from rich.console import Group
from rich.live import Live

from bmtd.cli.screen import Screen, cell, grid, plain
from bmtd.core.topology import Topology

if TYPE_CHECKING:
    from bmtd.solver.outcome import Outcome

_HEADER = ("topology", "status", "best score", "bound", "gap", "hubs", "time")
_QUIET_SECONDS = 5.0  # between two plain lines on a topology of which nothing new is proven


class Progress:
    """Shows each topology's best score, bound and gap. Call it with the outcomes so far."""

    def __init__(self, screen: Screen, elapsed: Callable[[], float]) -> None:
        self._screen, self._elapsed = screen, elapsed
        self._outcomes: dict[Topology, Outcome] = {}
        self._printed: dict[Topology, tuple[float, list[str]]] = {}
        self._live: Live | None = None
        self._lock = threading.Lock()

    def __call__(self, outcomes: "Mapping[Topology, Outcome]") -> None:
        with self._lock:
            self._outcomes = dict(outcomes)
            if self._live is None:
                for outcome in outcomes.values():
                    self._print_line(outcome)

    def start(self) -> None:
        console = self._screen.err
        if console.is_terminal and not console.is_dumb_terminal:
            self._live = Live(
                console=console, get_renderable=self._render, transient=True, redirect_stdout=False
            )
            self._live.start()

    def stop(self) -> None:
        if self._live is not None:
            self._live.stop()
            self._live = None

    def _render(self) -> Group:
        rows = [self._row(outcome) for outcome in self._outcomes.values()]
        clock = plain(f"Solving, {self._elapsed():.0f} s. Ctrl-C stops and keeps the best designs.", "dim")
        return Group(grid([_HEADER, *rows]), clock) if rows else Group(clock)

    def _print_line(self, outcome: "Outcome") -> None:
        *row, _ = self._row(outcome)
        when, before = self._printed.get(outcome.topology, (-math.inf, [row[0], "unknown", *"----"]))
        is_news = (row[1], row[-1]) != (before[1], before[-1])
        if is_news or (row != before and time.monotonic() - when >= _QUIET_SECONDS):
            self._printed[outcome.topology] = time.monotonic(), row
            topology, status, score, bound, gap, hubs = row
            self._screen.note(
                f"{self._elapsed():7.1f} s  {topology:<5}  {status:<10}  "
                f"best {score:>10}  bound {bound:>10}  gap {gap:>8}"
                + ("  hubs proven" if hubs == "proven" and status != "optimal" else "")
            )

    @staticmethod
    def _row(outcome: "Outcome") -> list[str]:
        figures = (
            cell(value, ",.2f" if abs(value or 0) >= 1e3 else ".6f")  # a score that large is money
            for value in (outcome.score, outcome.bound, outcome.gap)
        )
        hubs = "proven" if outcome.hubs_proven else "-"
        return [outcome.topology, outcome.status, *figures, hubs, f"{outcome.seconds:.1f} s"]
