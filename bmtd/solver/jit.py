"""Compilation of the inner loops that NumPy cannot serve."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile a function on first use, and keep the machine code on disk where that is possible."""
    try:
        return cast(F, numba.njit(function, cache=True, nogil=True, error_model="numpy"))
    except RuntimeError:  # Numba found no folder that it may write to
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def inner(function: F) -> F:
    """Compile a function that only kernels call, which is quicker without a Python entry point."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, nogil=True, error_model="numpy", **options))
