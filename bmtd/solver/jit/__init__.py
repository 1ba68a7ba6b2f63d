"""Compilation of the inner loops that NumPy cannot serve. Numba is imported when a kernel is first called."""

from bmtd.solver.jit.kernels import (
    NotCompiledError,
    inner,
    int64,
    kernel,
    record,
    vectorised,
    without_compiling,
)

__all__ = ["NotCompiledError", "inner", "int64", "kernel", "record", "vectorised", "without_compiling"]
