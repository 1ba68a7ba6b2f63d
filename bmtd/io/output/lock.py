"""One writer to a folder at a time. The system ends a lock with its process, however that ends."""

import contextlib
import os
import platform
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from bmtd.core.errors import InputError
from bmtd.io.output.files import writing

_NAME = ".bmtd-lock"
_held: set[tuple[int, Path]] = set()  # by thread and folder


@contextlib.contextmanager
def locked(folder: Path, patience: float = 0.0) -> Iterator[None]:
    """Hold a folder's lock, which this thread may hold already. Wait for it up to `patience` seconds."""
    holder, path = (threading.get_ident(), folder.resolve()), folder.absolute() / _NAME
    if holder in _held:
        yield
        return
    deadline = time.monotonic() + patience
    while (descriptor := _acquire(path)) is None:
        if time.monotonic() >= deadline:
            raise InputError(
                f"{folder}: is in use by another run of bmtd{_owner(path)}. "
                "Wait for it to end, or choose another folder."
            )
        time.sleep(0.05)
    _held.add(holder)
    try:
        with contextlib.suppress(OSError):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {platform.node()}".encode())
        yield
    finally:
        _held.discard(holder)
        if os.name == "nt":  # there only a closed file can be removed, and only if nobody else has it open
            os.close(descriptor)
        with contextlib.suppress(OSError):
            path.unlink()
        if os.name != "nt":
            os.close(descriptor)


def _acquire(path: Path) -> int | None:
    """Return the descriptor that holds the lock, or None if another does."""
    from filelock import lock_descriptor  # which only a writer needs

    while True:
        with writing(path):
            # The file that another user's run has left behind may only be readable.
            mode = os.O_RDWR if os.access(path, os.W_OK) or not path.exists() else os.O_RDONLY
            descriptor = os.open(path, mode | os.O_CREAT, 0o666)
        try:
            taken = lock_descriptor(descriptor, blocking=False)
        except OSError:  # a file system without locks is no reason to refuse the work
            return descriptor
        with contextlib.suppress(OSError):
            # The last holder may have removed the file since it was opened here.
            if taken and os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
        if not taken:
            return None


def _owner(path: Path) -> str:
    with contextlib.suppress(OSError):
        if text := path.read_text(encoding="utf-8", errors="replace")[:100]:
            return f" ({text})"
    return ""
