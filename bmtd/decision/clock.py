"""The clock for the times that are reported. It stands still while the solver's loops are compiled."""

import contextlib
import threading
import time
from collections.abc import Iterator

_lock = threading.Lock()
_state: tuple[float, float | None] = (
    0.0,
    None,
)  # the seconds that it has stood, and what it shows if it stands


def now() -> float:
    behind, shown = _state
    return time.monotonic() - behind if shown is None else shown


@contextlib.contextmanager
def stopped() -> Iterator[None]:
    """Stop the clock. Another thread that would do so waits."""
    global _state
    with _lock:
        _state = _state[0], (shown := now())
        try:
            yield
        finally:
            _state = time.monotonic() - shown, None
