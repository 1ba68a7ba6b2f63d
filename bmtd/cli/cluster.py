"""`--scheduler`: a Dask cluster as a `concurrent.futures` executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

from bmtd.core.errors import InputError, install_hint

_PATIENCE = 10.0  # seconds to wait for the scheduler, and again for its first worker
_PARTING = 2.0  # and for it to see us off


@contextmanager
def connected(address: str, seconds_left: float | None) -> Iterator[tuple[Executor, int]]:
    """Yield the cluster's executor and its number of worker threads. The cluster is left running."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--scheduler needs Dask. {install_hint('cluster')}") from None
    if not address.strip():
        raise InputError("--scheduler: expected an address, such as tcp://127.0.0.1:8786.")
    patience = _PATIENCE if seconds_left is None else min(_PATIENCE, max(seconds_left, 1.0))
    try:
        client = Client(address, timeout=patience, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers there ({error}).") from None
    try:
        try:
            client.wait_for_workers(1, timeout=patience)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: the cluster has no workers.") from None
        # Tasks are not pure: one with a time limit may answer differently when it is sent again.
        yield client.get_executor(pure=False), sum(client.nthreads().values())
    finally:
        with suppress(Exception):  # a scheduler that is gone must not cost the results
            client.close(timeout=_PARTING)
