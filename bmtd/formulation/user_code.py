"""A user's `constraints` function: reading it from a file, and showing its errors at their line."""

import contextlib
import inspect
import linecache
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bmtd.core.errors import InputError

Constraints = Callable[[Any], object]  # called with a Pyomo model


def read_constraints(path: Path) -> Constraints:
    """Run a Python file, and return its function `constraints`."""
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    module = sys.modules["bmtd_constraints"] = types.ModuleType("bmtd_constraints")
    module.__file__ = str(path)
    if (folder := str(path.resolve().parent)) not in sys.path:
        sys.path.append(folder)  # like a script, it may import the files beside it
    with _errors_in(str(path)):
        exec(compile(source, str(path), "exec"), vars(module))
    if not callable(function := getattr(module, "constraints", None)):
        raise InputError(f'{path}: there is no function "constraints". Write: def constraints(model): ...')
    return function


def users_errors(function: Constraints) -> contextlib.AbstractContextManager[None]:
    """Turn any error into an `InputError` that names the function's file, and the line there if any."""
    if not callable(function):
        raise InputError(f"constraints must be a function of the model, found {type(function).__name__}.")
    inner = inspect.unwrap(getattr(function, "func", function))  # of a partial
    code = getattr(inner, "__code__", None) or getattr(type(inner).__call__, "__code__", None)
    return _errors_in(code.co_filename if code else "constraints")


@contextlib.contextmanager
def _errors_in(file: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        lines = [each.lineno for each in traceback.extract_tb(error.__traceback__) if each.filename == file]
        line = lines[-1] if lines else None
        text = str(error.args[0]) if isinstance(error, KeyError) and error.args else str(error)
        if isinstance(error, SyntaxError) and error.filename == file:
            line, text = error.lineno, error.msg
        linecache.checkcache(file)
        shown = linecache.getline(file, line or 0).strip()
        place, source = f"{file}, line {line}" if line else file, f"\n    {shown}" if shown else ""
        causes = error.problems if isinstance(error, InputError) else [f"{type(error).__name__}: {text}"]
        raise InputError(*(f"{place}: {cause}{source}" for cause in causes)) from error
