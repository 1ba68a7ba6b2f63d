"""Where subproblems run: local processes, or any `concurrent.futures` executor."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any, Self, TypeVar

import loky

from bmtd.core.errors import InputError

T = TypeVar("T")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky restarts a process that grows by this many bytes. Its default would take our caches for a leak.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


class Workers:
    """A pool that several solves may share, from several threads. Use it in a `with` block.

    Without an executor it owns `count` local processes, by default one per core. They are started by
    loky, which neither forks nor imports the caller's script again, so no `__main__` guard is needed.
    With an executor, `count` is how many tasks to keep under way, and the executor is left running.
    """

    def __init__(self, count: int | None = None, executor: Executor | None = None) -> None:
        if count is not None and count < 1:
            raise InputError(f"workers must be at least 1, found {count}.")
        self.count: int = count or getattr(executor, "_max_workers", None) or loky.cpu_count()
        self._given = executor
        self._own: Any = None
        self._lock = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def submit(self, function: Callable[..., T], *arguments: object) -> "Future[T]":
        """Run a task. A crashed process fails the tasks under way; later ones get new processes."""
        if self._given is not None:
            return self._given.submit(function, *arguments)
        with self._lock:
            if self._own is not None:
                with contextlib.suppress(BrokenExecutor):
                    return self._own.submit(function, *arguments)
            self._own = loky.ProcessPoolExecutor(
                self.count, initializer=_settle_in, initargs=(os.getpid(),), env=_ENVIRONMENT
            )
            return self._own.submit(function, *arguments)

    def abandon(self, futures: Iterable["Future[Any]"]) -> None:
        """Give up tasks whose answers are no longer needed. Local ones soon end by themselves."""
        for future in futures if self._given is not None else ():
            future.cancel()

    def kill(self) -> None:
        """End the local processes at once, whatever they are doing. The pool stays usable."""
        with self._lock:
            if self._own is not None:
                self._own.shutdown(wait=True, kill_workers=True)
                self._own = None


def _settle_in(parent: int) -> None:
    """Leave Ctrl-C to the parent, which saves the results, and end if the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Pyomo makes a process lock on import, which a killed worker would leak. Workers start no processes.
    multiprocessing.Lock = threading.Lock  # type: ignore[assignment]

    def watch() -> None:
        first = os.getppid()
        while os.getppid() in (parent, first):
            time.sleep(1.0)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
