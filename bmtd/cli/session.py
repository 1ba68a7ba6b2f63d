"""What every command shares while it runs: the clock, errors, signals, workers and the exit status.

with Session(time_limit) as session:
    problem = session.load(instance, overrides, scenarios, seed)
    with session.solving(tolerance, workers, scheduler) as options:
        result = bmtd.solve(problem, progress=session.progress, **options)
    result.save(out)
    session.found = result.design is not None
"""

import contextlib
import logging
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import typer

from bmtd.cli import BAD_INPUT, FAILED, INTERRUPTED, NO_DESIGN
from bmtd.cli.cluster import connected
from bmtd.cli.options import parse_overrides
from bmtd.cli.progress import Progress
from bmtd.cli.screen import Screen
from bmtd.core.errors import OUT_OF_MEMORY, InputError
from bmtd.decision import clock
from bmtd.solver.parallel import memory

if TYPE_CHECKING:
    from bmtd.core.problem import Problem
    from bmtd.decision.result import Result
    from bmtd.instance.inputs import Inputs

_MOST_SLOWNESS = 5.0
_ECHO_SECONDS = 2.0  # a signal to a process group can arrive twice; a second one this soon is the same one


class Session(Screen):
    """One run of a command. Do all of its work, heavy imports included, inside the `with` block."""

    launched: ClassVar[float | None] = None  # when the process began, by `clock.now`

    def __init__(self, time_limit: float | None = None, *, verbose: bool = False) -> None:
        super().__init__()
        self.found = True  # set it to False for exit status 1
        self.failures: Sequence[str] = ()  # set them for exit status 3
        self.stop = threading.Event()
        self.progress = Progress(self, self.elapsed)
        self._time_limit, self._verbose = time_limit, verbose
        self._started = self.launched or clock.now()
        self._has_results = False
        self._signalled = 0.0
        self._slowness = 1.0  # seconds on the clock for each second of work, which a busy machine raises
        self._cleanup = contextlib.ExitStack()

    def __enter__(self) -> Self:
        self._cleanup.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: self.warn(str(message))
        for name in ("bmtd.io", "bmtd.decision"):
            self._cleanup.enter_context(self.showing(logging.getLogger(name)))
        if self._verbose:
            self._cleanup.enter_context(self.showing(logging.getLogger("bmtd.search"), logging.DEBUG))
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
                if number := getattr(signal, name, None):
                    self._cleanup.callback(signal.signal, number, signal.signal(number, self._on_signal))
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._cleanup.close()
        # A library that is interrupted while it is imported may raise another error in its place.
        abandoned = isinstance(error, KeyboardInterrupt) or (self._signalled and not self._has_results)
        if abandoned or (error is None and self.stop.is_set()):
            self.note("Interrupted.")
            raise typer.Exit(INTERRUPTED)
        if isinstance(error, BrokenExecutor):  # outside a solve, as in a fit
            self.note(f"Error: {error}", style="red")
            raise typer.Exit(FAILED)
        if memory.ran_out(error):
            for cause in dict.fromkeys((*self.failures, OUT_OF_MEMORY)):
                self.note(f"Error: {cause}", style="red")
            raise typer.Exit(FAILED)
        problems = _problems(error)
        for cause in (*self.failures, *problems):
            self.note(f"Error: {cause}", style="red")
        if problems:
            raise typer.Exit(BAD_INPUT)
        if error is None and self.failures:
            raise typer.Exit(FAILED)
        if error is None and not self.found:
            raise typer.Exit(NO_DESIGN)

    def elapsed(self) -> float:
        return clock.now() - self._started

    def remaining(self, reserve: float = 0.0) -> float | None:
        """Return the seconds left of `--time-limit`, less those kept in reserve, or None without a limit."""
        if self._time_limit is None:
            return None
        return max(self._time_limit - self.elapsed() - reserve, 0.01)

    def load(
        self,
        instance: str,
        overrides: list[str] | None,
        scenarios: int | None,
        seed: int | None,
        *,
        change: "Callable[[Inputs], Inputs] | None" = None,
        out: Path | None = None,
        constraints: Path | None = None,
    ) -> "Problem":
        """Load an instance, and show its size and what was assumed in reading it.

        Before the fit, which can take minutes, `change` is applied, and the folder `out` is made, tried and
        locked for the rest of the command.
        """
        from bmtd.decision.engine import with_constraints
        from bmtd.decision.problems import build_problem
        from bmtd.formulation.user_code import read_constraints
        from bmtd.instance.loading import load_inputs
        from bmtd.io.output.folders import claimed

        # So far the process has only imported, so the rest of its time was spent waiting for the machine.
        self._slowness = min(max(self.elapsed() / max(time.process_time(), 0.1), 1.0), _MOST_SLOWNESS)
        inputs = load_inputs(instance, parse_overrides(overrides))
        function = None if constraints is None else read_constraints(constraints)
        if change is not None:
            inputs = change(inputs)
        if out is not None:
            self._cleanup.enter_context(claimed(out))
        problem = build_problem(inputs, scenarios, seed, self.remaining())
        self._describe(problem)
        return with_constraints(problem, function)

    def _describe(self, problem: "Problem") -> None:
        network, count = problem.network, len(problem.scenarios)
        self.note(
            f"{problem.name}: {network.size} nodes, {len(network.candidates)} candidate hubs, "
            f"{problem.served.sum():,} served pairs, {count:,} scenario{'s' * (count > 1)}"
            + ("" if problem.seed is None else f" (seed {problem.seed})")
        )
        for assumption in problem.provenance.get("assumptions", ()):
            self.note(f"Assumed: {assumption}")

    def keep_results(self) -> None:
        """From here on, let Ctrl-C and SIGTERM only set `stop`, so that the results get written."""
        self._has_results = True

    @contextlib.contextmanager
    def solving(
        self, tolerance: float | None, workers: int | None, scheduler: str | None, *, reserve: float = 1.0
    ) -> Iterator[dict[str, Any]]:
        """Yield the keywords time_limit, workers, executor, stop and, if it is given, tolerance.

        It calls `keep_results`. `reserve` is how many seconds an idle machine needs to write them.
        """
        from bmtd.decision.numbers import counted

        with contextlib.ExitStack() as stack:
            executor = None
            if scheduler is not None:
                executor, threads = stack.enter_context(connected(scheduler, self.remaining()))
                workers = workers or threads
                self.note(f"Solving on the cluster at {scheduler}, {counted(workers, 'subproblem')} at once.")
            self.keep_results()
            self.progress.start()
            stack.callback(self.progress.stop)
            yield {
                "time_limit": self.remaining(reserve * self._slowness),
                "workers": workers,
                "executor": executor,
                "stop": self.stop,
            } | ({} if tolerance is None else {"tolerance": tolerance})

    def report(self, folder: Path, result: "Result | None" = None) -> None:
        """Write report.html from all that the folder holds."""
        from bmtd.report import write_report

        self.say(f"Report: {write_report(folder, result)}")

    def _on_signal(self, *_: object) -> None:
        self._signalled = self._signalled or time.monotonic()
        self.stop.set()
        if not self._has_results or time.monotonic() - self._signalled > _ECHO_SECONDS:
            raise KeyboardInterrupt


def _problems(error: BaseException | None) -> tuple[str, ...]:
    """Return the messages of an error that the user can mend. Any other error is a bug, and is left alone."""
    if isinstance(error, InputError):
        return error.problems
    if isinstance(error, OSError) and not isinstance(error, BrokenPipeError):
        return (f"{error.filename}: {error.strerror}." if error.filename else str(error),)
    return ()
