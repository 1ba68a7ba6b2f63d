"""Noticing that a Dask cluster is gone. Dask itself would keep its tasks waiting for ever."""

import math
import threading
import time
from collections.abc import Callable
from typing import Any

PATIENCE = 30.0  # seconds for a scheduler, or a first worker, to come back
_POLL, _ANSWER = 0.5, 5.0  # seconds between two questions, and for an answer

NO_SCHEDULER = "The Dask scheduler no longer answers."
NO_WORKERS = "The Dask cluster's workers are all gone, or paused for lack of memory, and none came back."


def client_of(executor: object) -> Any:
    """Return the client behind an executor of Dask's, or None for any other."""
    return (
        getattr(executor, "_client", None) if type(executor).__module__.startswith("distributed.") else None
    )


def watch(client: Any, busy: Callable[[], bool], done: threading.Event, lost: Callable[[str], None]) -> None:
    """Ask the scheduler for its workers until `done` is set, or call `lost` with the cause.

    A cluster that has not had a worker yet, or is not `busy`, may be one that scales on demand.
    """
    deadline, had_workers = math.inf, False
    while True:
        try:
            workers = client.sync(client.scheduler.ncores_running, callback_timeout=_ANSWER)
            had_workers |= bool(workers)
            cause = NO_WORKERS if had_workers and not workers and busy() else None
        except Exception:  # which one depends on how far the connection has decayed
            cause = NO_SCHEDULER
        deadline = math.inf if cause is None else min(deadline, time.monotonic() + PATIENCE)
        if done.wait(_POLL):
            return
        if cause is not None and (is_closed(client) or time.monotonic() > deadline):
            return lost(cause)


def is_closed(client: Any) -> bool:
    """Tell whether the client has given up connecting again."""
    return client.status in ("closing", "closed")
