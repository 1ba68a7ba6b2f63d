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
import psutil
from loky.backend import get_context

from bmtd.solver.parallel import memory

READY_SECONDS, READY_CPU_SECONDS = 90.0, 15.0  # a process needs about one, or five without cached bytecode
_POOL_BYTES = 32 * memory.MB  # for loky's threads: it does not recover where one cannot start
# loky restarts a process that grows by this many bytes. Its default would take our caches for a leak.
_ENVIRONMENT = memory.ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"}


class Processes:
    """A pool of loky's, which neither forks nor imports the caller's script: no `__main__` guard is needed.

    Each process calls `prepare` before it takes tasks. The loss of one fails all tasks, and ends the pool.
    """

    def __init__(self, count: int, prepare: Callable[[], object] | None) -> None:
        if not memory.has_room(_POOL_BYTES):
            raise MemoryError
        self._arrivals, self._ready = get_context().Semaphore(0), 0
        self._started = time.monotonic()
        self._pool = loky.ProcessPoolExecutor(
            count, initializer=_settle_in, initargs=(os.getpid(), prepare, self._arrivals), env=_ENVIRONMENT
        )
        self._members = getattr(self._pool, "_processes", {})  # by process id

    @property
    def ready(self) -> int:
        """How many processes have started and prepared. Those that loky replaces count again."""
        while self._arrivals.acquire(False):
            self._ready += 1
        return self._ready

    def is_stuck(self) -> bool:
        """Tell whether no process is ready, long after one should have been."""
        if self.ready:
            return False
        with contextlib.suppress(psutil.Error):
            if any(
                sum(psutil.Process(pid).cpu_times()[:2]) > READY_CPU_SECONDS for pid in list(self._members)
            ):
                return True
        return time.monotonic() - self._started > READY_SECONDS

    def submit(self, function: Callable[..., Any], *arguments: object) -> "Future[Any]":
        """Queue a task. The first one starts the processes."""
        return self._pool.submit(_run, function, *arguments)

    def kill(self) -> None:
        """Kill the processes. A thread waits for them to be gone, and keeps the semaphore until then."""
        try:
            threading.Thread(target=lambda: self._pool.shutdown(kill_workers=True)).start()
        except RuntimeError:  # there is no memory for a thread
            self._pool.shutdown(wait=False, kill_workers=True)
        if memory.is_tight():  # nor, it may be, for loky's own
            for process in list(self._members.values()):
                process.terminate()


def _run(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a task. A lack of memory becomes a `MemoryError` here, where it can still be told."""
    try:
        return function(*arguments)
    except Exception as error:
        if memory.ran_out(error):
            raise MemoryError from None
        raise


def _settle_in(parent: int, prepare: Callable[[], object] | None, arrivals: Any) -> None:
    """Leave Ctrl-C to the parent, which saves the results, and end if the parent dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if memory.is_tight():  # libraries that abort say so at length; the parent names the cause
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    # Pyomo makes a process lock on import, which a killed worker would leak. Workers start no processes.
    multiprocessing.Lock = threading.Lock  # type: ignore[assignment]

    def watch() -> None:
        first = os.getppid()
        while os.getppid() in (parent, first):
            time.sleep(1.0)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    memory.guard()
    if prepare is not None:
        with contextlib.suppress(Exception):  # a task will meet the same error, and can report it
            prepare()
    arrivals.release()
