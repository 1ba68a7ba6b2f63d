"""Compilation of the inner loops that NumPy cannot serve. Numba is imported when a kernel is first called."""

from bmtd.solver.jit.kernels import (
    NotCompiledError,
    compile_in_any_order,
    inner,
    int64,
    kernel,
    record,
    vectorised,
    without_compiling,
)

__all__ = [
    "NotCompiledError",
    "compile_in_any_order",
    "inner",
    "int64",
    "kernel",
    "record",
    "vectorised",
    "without_compiling",
]
