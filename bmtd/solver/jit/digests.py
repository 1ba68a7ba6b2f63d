"""A hash of all that is compiled into a kernel: its code, its callees' code, and the constants they read.

Files, line numbers, comments and docstrings are no part of it.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from enum import EnumType
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba's options for each function that may be compiled.
OPTIONS: dict[Callable[..., Any], Mapping[str, object]] = {}

_RECORDS = Path(__file__).with_name("records.py").read_bytes()  # which writes code into every kernel


def hashed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def digest(function: Any, known: dict[object, str] | None = None) -> str:
    """Hash a function of `OPTIONS`. `known` holds those that are hashed already."""
    known = {} if known is None else known
    if function not in known:
        known[function] = function.__name__  # stands in where it calls itself
        names = global_names(function.__code__)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        values = (*cells, function.__defaults__, *named(function.__globals__, names).items())
        code = list(_code(function.__code__, function.__doc__))
        known[function] = hashed(_RECORDS, OPTIONS[function], code, _describe(values, names, known))
    return known[function]


def global_names(code: CodeType) -> list[str]:
    """Return the names that this code may look up in its module, or in a module that it names."""
    nested = (name for each in code.co_consts if isinstance(each, CodeType) for name in global_names(each))
    return [*code.co_names, *nested]


def named(space: Mapping[str, object], names: list[str]) -> dict[str, object]:
    return {name: space[name] for name in names if name in space}


def is_own_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("bmtd.")


def _code(code: CodeType, docstring: str | None = None) -> Iterator[object]:
    yield code.co_code, code.co_exceptiontable, code.co_names, code.co_varnames[: code.co_argcount]
    for each in code.co_consts:
        yield list(_code(each)) if isinstance(each, CodeType) else None if each is docstring else each


def _describe(value: Any, names: list[str], known: dict[object, str]) -> object:
    if isinstance(value, FunctionType) and value in OPTIONS:
        return digest(value, known)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(each, names, known) for each in value]
    if is_own_module(value):
        members = named(vars(value), names).items()
        return _describe(tuple(each for each in members if not is_own_module(each[1])), names, known)
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, EnumType):
        return dict(value.__members__)
    if isinstance(value, int | float | str | np.generic | None):
        return value
    return getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)
