"""Local worker processes."""

import contextlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import loky
from loky.backend import get_context

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky restarts a process that grows by this many bytes. Its default would take our caches for a leak.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


class Processes:
    """A pool of loky's, which neither forks nor imports the caller's script: no `__main__` guard is needed.

    Each process calls `prepare` before it takes tasks. The loss of one fails all tasks, and ends the pool.
    """

    def __init__(self, count: int, prepare: Callable[[], object] | None) -> None:
        self._arrivals, self._ready = get_context().Semaphore(0), 0
        self._pool = loky.ProcessPoolExecutor(
            count, initializer=_settle_in, initargs=(os.getpid(), prepare, self._arrivals), env=_ENVIRONMENT
        )

    @property
    def ready(self) -> int:
        """How many processes have started and prepared. Those that loky replaces count again."""
        while self._arrivals.acquire(False):
            self._ready += 1
        return self._ready

    def submit(self, function: Callable[..., Any], *arguments: object) -> "Future[Any]":
        """Queue a task. The first one starts the processes."""
        return self._pool.submit(function, *arguments)

    def kill(self) -> None:
        """Kill the processes. A thread waits for them to be gone, and keeps the semaphore until then."""
        threading.Thread(target=lambda: self._pool.shutdown(kill_workers=True)).start()


def _settle_in(parent: int, prepare: Callable[[], object] | None, arrivals: Any) -> None:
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
    if prepare is not None:
        with contextlib.suppress(Exception):  # a task will meet the same error, and can report it
            prepare()
    arrivals.release()
