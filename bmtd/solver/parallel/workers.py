"""Where subproblems run: local processes, or any `concurrent.futures` executor."""

import contextlib
import logging
import re
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, InvalidStateError
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self, TypeVar

from bmtd.core.errors import OUT_OF_MEMORY, InputError
from bmtd.solver.parallel import dask_watch, memory

if TYPE_CHECKING:
    from bmtd.solver.parallel.processes import Processes

T = TypeVar("T")
Call = tuple[Any, ...]  # a function and its arguments

MOST_LOSSES = 3  # in a row, before a single worker is given up
_FORGIVEN_AFTER = 50  # tasks a worker: a loss after so many is the first of a new row
_CANCEL_SECONDS = 1.0
_WATCH_SECONDS = 0.5  # between two looks at processes that are not ready

log = logging.getLogger("bmtd")


class Workers:
    """A pool that several solves may share, from several threads. Use it in a `with` block.

    Without an executor it owns `count` local processes, by default one per core. With one, `count` is how
    many tasks to keep under way, and the executor is left running.

    A task whose worker crashes or runs out of memory is sent again. If that goes on, `count` is halved. When
    a single worker fails too, or none becomes ready, or a Dask cluster is gone, `on_failure` gets the cause,
    and every task ends with a `BrokenExecutor`.
    """

    def __init__(
        self,
        count: int | None = None,
        executor: Executor | None = None,
        on_failure: Callable[[str], None] = lambda _: None,
    ) -> None:
        if count is not None and count < 1:
            raise InputError(f"workers must be at least 1, found {count}.")
        self._asked, self._given, self._on_failure = count, executor, on_failure
        self.created = time.monotonic()
        self._dask = dask_watch.client_of(executor)
        self._own: Processes | None = None
        self._prepare: Callable[[], object] | None = None
        self._starter: threading.Thread | None = None
        self._attempts: dict[Future[Any], Future[Any] | None] = {}  # by the future that the caller holds
        self._generation = 0  # rises with each loss, so that the tasks that it fails count as one
        self._losses = self._successes = 0
        self._failure: str | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()

    def __enter__(self) -> Self:
        if self._dask is not None:
            _in_background(dask_watch.watch, self._dask, self._attempts.__len__, self._closed, self._give_up)
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self.kill()

    @cached_property
    def count(self) -> int:
        if count := self._asked or getattr(self._given, "_max_workers", None):
            return count
        import loky  # a solve that needs no worker does without it

        return loky.cpu_count()

    @property
    def ready(self) -> int:
        """How many workers can take a task without first starting up."""
        if self._given is not None:
            return self.count
        return 0 if (own := self._own) is None else min(own.ready, self.count)

    def start(self, prepare: Callable[[], object] | None = None) -> None:
        """Start the local processes, unless they run, and return at once. Each calls `prepare` first."""

        def launch() -> None:
            with self._lock, contextlib.suppress(Exception):  # the first task will meet the same error
                if self._starter is threading.current_thread():  # `kill` has not come in between
                    self._processes().submit(int)

        if self._given is None and self._own is None and self._starter is None:
            self._prepare, self._starter = prepare, threading.Thread(target=launch)
            self._starter.start()

    def submit(self, function: Callable[..., T], *arguments: object) -> "Future[T]":
        """Run a task, starting the processes if need be."""
        answer: Future[T] = Future()
        self._attempts[answer] = None
        answer.add_done_callback(lambda _: self._attempts.pop(answer, None))
        self._send(answer, (function, *arguments))
        return answer

    def abandon(self, futures: Iterable["Future[Any]"]) -> None:
        """Give up tasks whose answers are no longer needed. Local ones soon end by themselves."""
        attempts = []
        for answer in list(futures):
            attempts.append(self._attempts.get(answer))
            _settle(answer, error=CancelledError())
        if self._given is not None and any(attempts):  # Dask waits for its scheduler, which may be gone
            _in_background(lambda: [each.cancel() for each in attempts if each]).join(_CANCEL_SECONDS)

    def kill(self) -> None:
        """End the local processes and their tasks at once, whatever they are doing. The pool stays usable."""
        if self._given is None:
            with self._lock:
                self._starter = None
                self.abandon(self._attempts)
                self._end_processes()

    def _processes(self) -> "Processes":
        from bmtd.solver.parallel.processes import Processes

        if self._own is None:
            self._own = Processes(self.count, self._prepare)
            _in_background(self._await_ready, self._own)
        return self._own

    def _await_ready(self, own: "Processes") -> None:
        while not self._closed.wait(_WATCH_SECONDS) and self._own is own and not own.ready:
            if own.is_stuck():
                self._give_up(f"No worker became ready{_likely_cause()}.")
                return self.kill()

    def _end_processes(self) -> None:
        self._generation += 1
        if self._own is not None:
            self._own.kill()
            self._own = None

    def _send(self, answer: "Future[Any]", call: Call) -> None:
        with self._lock if self._given is None else contextlib.nullcontext():
            if self._failure is not None:
                _settle(answer, error=BrokenExecutor(self._failure))
            if answer.done():
                return
            generation = self._generation
            try:
                attempt = (self._given or self._processes()).submit(*call)
            except Exception as error:
                attempt = Future()
                attempt.set_exception(error)
        self._attempts[answer] = attempt
        if answer.done():  # in the meantime
            self._attempts.pop(answer, None)
        attempt.add_done_callback(partial(self._receive, answer, call, generation))

    def _receive(self, answer: "Future[Any]", call: Call, generation: int, attempt: "Future[Any]") -> None:
        """Pass on how a task ended. This runs in a thread of the pool's, which must not wait for the lock."""
        error = CancelledError() if attempt.cancelled() else attempt.exception()
        if answer.done():
            return
        if error is None:
            self._successes += 1
            _settle(answer, attempt.result())
        elif self._dask is not None and dask_watch.is_closed(self._dask):
            _in_background(self._give_up, dask_watch.NO_SCHEDULER)
        elif self._dask is not None and attempt.cancelled():  # as all are when it connects again
            _in_background(self._send, answer, call)
        elif (loss := _loss(error)) or (self._given is None and generation != self._generation):
            try:
                _in_background(self._recover, answer, call, generation, loss)
            except (RuntimeError, MemoryError):  # there is no room even for a thread
                self._on_failure(OUT_OF_MEMORY)
                _settle(answer, error=BrokenExecutor(OUT_OF_MEMORY))
        else:
            _settle(answer, error=error)

    def _recover(self, answer: "Future[Any]", call: Call, generation: int, loss: str) -> None:
        with self._lock:
            if generation == self._generation and not self._closed.is_set():
                self._end_processes()  # which frees their memory
                self._count_loss(loss)
        self._send(answer, call)

    def _count_loss(self, loss: str) -> None:
        self._losses = 1 if self._successes >= _FORGIVEN_AFTER * self.count else self._losses + 1
        self._successes = 0
        if self._losses == 1 or (self.count == 1 and self._losses < MOST_LOSSES):
            log.warning("A worker %s. Its subproblems are solved again.", loss)
        elif self.count > 1:
            self.count, self._losses = self.count // 2, 1
            log.warning("Another worker %s. Going on with %d at a time.", loss, self.count)
        else:
            advice = " Use fewer scenarios or candidate hubs." if "memory" in loss else ""
            self._give_up(f"The workers kept failing, even one at a time: the last {loss}.{advice}")

    def _give_up(self, cause: str) -> None:
        with self._lock:
            if self._failure is None and not self._closed.is_set():
                self._on_failure(cause)
            self._failure = self._failure or cause
        for answer in list(self._attempts):
            _settle(answer, error=BrokenExecutor(self._failure))


def _loss(error: BaseException) -> str:
    """Say what became of a worker, or nothing if the error is the task's own."""
    if memory.ran_out(error):
        return "ran out of memory"
    if isinstance(error, BrokenExecutor) and "SIGKILL" not in str(error):
        signal = re.search(r"SIG[A-Z]+|EXIT\(\d+\)", str(error))
        return f"crashed ({signal[0] if signal else ' '.join(str(error).split())}){_likely_cause()}"
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":  # the latter is Dask's
        return "was killed, most likely for lack of memory"
    return ""


def _likely_cause() -> str:
    cap = memory.cap()
    return "" if cap is None else f", most likely for lack of memory under the cap of {cap // memory.MB:,} MB"


def _settle(answer: "Future[Any]", result: object = None, *, error: BaseException | None = None) -> None:
    """End a future, unless another thread has."""
    with contextlib.suppress(InvalidStateError):
        if error is None:
            answer.set_result(result)
        else:
            answer.set_exception(error)


def _in_background(function: Callable[..., object], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
