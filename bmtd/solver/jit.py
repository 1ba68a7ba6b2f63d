"""Compilation of the inner loops that NumPy cannot serve."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing: their callers pass every array. So they can do without Numba's reference
# counting, which would take most of their time to run and to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# Makes a constant a plain integer. Numba would compile a function again for each constant passed to it.
whole = cast(Callable[[int], int], np.int64)


def kernel(function: F) -> F:
    """Compile a function on first use, and keep the machine code on disk where that is possible."""

    @cache
    def compiled() -> F:
        try:
            return _jit(function, cache=True)
        except RuntimeError:  # Numba found no folder that it may write to
            return _jit(function)

    return cast(F, wraps(function)(lambda *arguments: compiled()(*arguments)))


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _jit(function, no_cpython_wrapper=True)


def vectorised(function: F) -> F:
    """Compile such a function with its sums in any order. No bound may rest on it."""
    return _jit(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract", "nsz", "nnan", "arcp"})


def _jit(function: F, **options: object) -> F:
    import numba  # which the coordinator never needs

    return cast(F, numba.njit(function, **_OPTIONS, **options))
