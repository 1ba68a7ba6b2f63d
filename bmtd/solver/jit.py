"""Compilation of the inner loops that NumPy cannot serve."""

import contextlib
import hashlib
import os
import random
import threading
from collections.abc import Callable, Iterator
from functools import cache, cached_property, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=type)

# Kernels allocate nothing: their callers pass every array. So they can do without Numba's reference
# counting, which would take most of their time to run and to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# Makes a constant a plain integer. Numba would compile a function again for each constant passed to it.
int64 = cast(Callable[[int], int], np.int64)


def _hash_sources() -> str:
    """Hash every file that may end up in a kernel: those here that compile, and the score's terms."""
    digest, solver = hashlib.sha256(), Path(__file__).parent
    terms = solver.parent / "formulation" / "terms.py"
    for path in [terms, *sorted(solver.rglob("*.py"))]:
        with contextlib.suppress(OSError):
            source = path.read_bytes()
            if path == terms or b"jit" in source or b"numba" in source:
                digest.update(source)
    return digest.hexdigest()[:16]


_SOURCES = _hash_sources()  # now, since the files may be edited before a kernel is first used


class NotCompiledError(Exception):
    """A kernel is not on disk, and this thread may not compile it."""


_thread = threading.local()
_dispatchers: dict[Callable[..., Any], Callable[[], Any]] = {}  # by kernel


@contextlib.contextmanager
def without_compiling() -> Iterator[None]:
    """Let this thread only load kernels. Compiling cannot be interrupted, so it is left to the workers."""
    _thread.refuses = True
    try:
        yield
    finally:
        _thread.refuses = False


def _before_compiling() -> None:
    if getattr(_thread, "refuses", False):
        raise NotCompiledError


def record(fields: R) -> R:
    """Let kernels take a named tuple of arrays and numbers by address, and read its fields by name."""

    def pack(self: Any) -> Any:
        from bmtd.solver.jit_records import Packed

        return Packed(self)

    names = {"packed": cached_property(pack), "__module__": fields.__module__, "__doc__": fields.__doc__}
    return cast(R, type(fields.__name__, (fields,), names))


def _native(argument: object) -> object:
    return getattr(argument, "packed", argument)


def kernel(function: F) -> F:
    """Compile a function on first use, and keep the machine code on disk where that is possible."""

    @cache
    def compiled() -> F:
        from bmtd.solver.jit_cache import KernelCache

        dispatcher: Any = _jit(function)
        try:
            dispatcher._cache = KernelCache(function, _SOURCES, _before_compiling)
        except RuntimeError:  # Numba found no folder that it may write to
            _before_compiling()
        return cast(F, dispatcher)

    @wraps(function)
    def wrapper(*arguments: object) -> object:
        if compiled() is function:  # Numba is turned off
            return function(*arguments)
        return compiled()(*map(_native, arguments))

    _dispatchers[wrapper] = compiled
    return cast(F, wrapper)


def compile_in_any_order(kernels: list[Callable[..., Any]], **arguments: object) -> None:
    """Have kernels ready for these arguments, by name, and for numbers in the other places.

    Workers that start with nothing on disk then share the compiling: each finds what the others have saved.
    """
    from numba import typeof

    for each in random.Random(os.getpid()).sample(kernels, len(kernels)):
        dispatcher: Any = _dispatchers[each]() if each in _dispatchers else None
        if getattr(dispatcher, "signatures", None) == []:  # it is a plain function where Numba is turned off
            kinds = {name: kind for name, kind in each.__annotations__.items() if name != "return"}
            values = (arguments[name] if name in arguments else kind(0) for name, kind in kinds.items())
            dispatcher.compile(tuple(typeof(_native(value)) for value in values))


def inner(function: F) -> F:
    """Compile a function that only kernels call."""
    return _jit(function, no_cpython_wrapper=True)


def vectorised(function: F) -> F:
    """Compile such a function with its sums in any order. It must meet no NaN."""
    return _jit(function, no_cpython_wrapper=True, fastmath={"reassoc", "contract", "nsz", "nnan"})


def _jit(function: F, **options: object) -> F:
    import numba  # which takes a third of a second

    return cast(F, numba.njit(function, **_OPTIONS, **options))
