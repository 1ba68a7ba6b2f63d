"""The decorators that mark functions for compiling, and the compiling itself."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from bmtd.solver.jit import private
from bmtd.solver.jit.digests import OPTIONS, digest, global_names, is_own_module, named

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=type)

# Kernels allocate nothing: their callers pass every array. So they can do without Numba's reference
# counting, which would take most of their time to run and to compile.
_KERNEL = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER = _KERNEL | {"no_cpython_wrapper": True}

# Makes a constant a plain integer. Numba would compile a function again for each constant passed to it.
int64 = cast(Callable[[int], int], np.int64)

_thread = threading.local()
_linking = threading.RLock()
_callees: dict[str, Any] = {}  # Numba's dispatchers, by name and digest


class NotCompiledError(Exception):
    """A kernel is not on disk, and this thread may not compile it."""


class Kernel:
    """A function that is compiled on first use. Its machine code is kept on disk where that is possible."""

    def __init__(self, function: Callable[..., Any]) -> None:
        OPTIONS[function] = _KERNEL
        self.function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: object) -> object:
        if (compiled := self._compiled) is self.function:
            return compiled(*arguments)
        return compiled(*[getattr(each, "packed", each) for each in arguments])

    @cached_property
    def _compiled(self) -> Any:
        import numba  # which takes a third of a second

        if numba.config.DISABLE_JIT:
            return self.function
        with _linking:
            known: dict[object, str] = {}
            copy = _copy(self.function, known)
            _link(copy, self.function, known)
        dispatcher = _jit(copy, self.function)
        if private.keep_on_disk(dispatcher, copy.__qualname__, _before_compiling):
            return dispatcher
        _before_compiling()  # Numba's own cache does not tell beforehand
        try:
            return _jit(copy, self.function, cache=True)
        except RuntimeError:  # it found no folder that it may write to
            return dispatcher


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return cast(F, Kernel(function))


def inner(function: F) -> F:
    """Let kernels call a function. To Python it stays as it is."""
    OPTIONS[function] = _INNER
    return function


def vectorised(function: F) -> F:
    """Compile such a function with its sums in any order. It must meet no NaN."""
    OPTIONS[function] = _INNER | {"fastmath": ("reassoc", "contract", "nsz", "nnan")}
    return function


def record(fields: R) -> R:
    """Let kernels take a named tuple of arrays and numbers by address, and read its fields by name."""

    def pack(self: Any) -> Any:
        if not private.has("records"):
            return self
        from bmtd.solver.jit.records import Packed

        return Packed(self)

    names = {"packed": cached_property(pack), "__module__": fields.__module__, "__doc__": fields.__doc__}
    return cast(R, type(fields.__name__, (fields,), names))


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


def compiled_name(function: Callable[..., Any], known: dict[object, str]) -> str:
    return f"{function.__name__}_{digest(function, known)}"


def _copy(function: Any, known: dict[object, str]) -> Any:
    """Copy a function under a name that holds its digest, and no trace of its module.

    Numba names its symbols and its files after that, so no two versions of a function can be mixed up.
    """
    cells = tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, {"__name__": __package__}, None, function.__defaults__, cells)
    copy.__qualname__ = compiled_name(function, known)
    return copy


def _link(copy: Any, function: Any, known: dict[object, str]) -> None:
    """Give a copy the function's globals, with dispatchers in place of the functions that it calls."""
    names = global_names(function.__code__)

    def linked(value: Any) -> Any:
        if is_own_module(value):
            module, members = ModuleType(value.__name__), named(vars(value), names).items()
            vars(module).update({name: linked(each) for name, each in members if not is_own_module(each)})
            return module
        if not (isinstance(value, FunctionType) and value in OPTIONS):
            return value
        if (name := (callee := _copy(value, known)).__qualname__) not in _callees:
            _callees[name] = _jit(callee, value)
            _link(callee, value, known)
        return _callees[name]

    copy.__globals__.update({name: linked(each) for name, each in named(function.__globals__, names).items()})
    for cell, original in zip(copy.__closure__ or (), function.__closure__ or (), strict=True):
        cell.cell_contents = linked(original.cell_contents)


def _jit(copy: Any, function: Any, **more: object) -> Any:
    import numba

    options = {
        name: set(value) if isinstance(value, tuple) else value
        for name, value in OPTIONS[function].items()
        if name not in private.OPTIONS or private.has(name)
    }
    return numba.njit(copy, **options, **more)
