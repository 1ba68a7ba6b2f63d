"""Running under a cap on memory, such as `ulimit -v`, where a library that is refused some may not say so.

OpenBLAS then asks again for ever or ends the process, LLVM aborts, and the loader raises an `ImportError`.
"""

import contextlib
import errno
import mmap
import os
import sys

MB = 2**20
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_AMPLE = 2048 * MB  # with so much to spare at the start, the libraries need no care
_MARGIN = 24 * MB  # for any import, and for the threads and messages after it
_BLAS = 112 * MB  # for a copy of OpenBLAS with its buffer. NumPy loads one, and the first of these another:
_SCIPY = frozenset({"scipy.linalg", "scipy.special"})
_REFUSALS = ("failed to map segment", "cannot allocate memory", "can't start new thread", "bad_alloc")
_M_ARENA_MAX = -8  # of glibc's mallopt


def cap() -> int | None:
    """Return the bytes that this process may map, if there is a limit."""
    if sys.platform == "win32":
        return None
    import resource

    limits = (resource.getrlimit(each)[0] for each in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((each for each in limits if each != resource.RLIM_INFINITY), default=None)


def has_room(size: int) -> bool:
    """Tell whether the cap, if any, leaves so many bytes."""
    try:
        if cap() is not None:
            mmap.mmap(-1, size, access=mmap.ACCESS_COPY).close()
    except (OSError, MemoryError):
        return False
    return True


def is_tight() -> bool:
    return not has_room(_AMPLE)


def guard() -> None:
    """Under a tight cap, map less, and refuse in good time what would not fit. Call it before NumPy loads."""
    if not is_tight():
        return
    os.environ.update(ONE_THREAD)  # each has a stack and a buffer
    with contextlib.suppress(ImportError, OSError, AttributeError):
        import ctypes

        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)  # or each thread reserves 64 MB
    sys.meta_path.insert(0, _Imports())
    import numpy as np

    np.ones((256, 256)) @ np.ones((256, 256))  # OpenBLAS takes its buffer now, while there is room


def ran_out(error: BaseException | None) -> bool:
    """Tell whether an error, or one that led to it, comes from a lack of memory."""
    while error is not None:
        if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
            return True
        if isinstance(error, ImportError | OSError | RuntimeError | SystemError) and cap() is not None:
            refused = any(words in str(error).lower() for words in _REFUSALS)
            if refused or not has_room(_MARGIN):
                return True
        error = error.__cause__ or error.__context__
    return False


class _Imports:
    """Finds no module, but raises where there is no room for one."""

    def find_spec(self, name: str, *_: object) -> None:
        loads_blas = name == "numpy" or (name in _SCIPY and _SCIPY.isdisjoint(sys.modules))
        if not has_room(_BLAS if loads_blas else _MARGIN):
            raise MemoryError(f"There is no room to import {name}.")
