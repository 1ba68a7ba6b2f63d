"""The kernels' machine code on disk, in the folders that Numba chooses.

Numba's own files follow only the kernel's own source file, are trusted unchecked, and are numbered through
an index, which two processes that compile at once can mix up. Here each entry is one file, whose name says
what it was compiled from and whose content starts with a checksum.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from numbers import Number
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from bmtd.core.errors import InputError
from bmtd.io.output.files import write_atomically

Key = tuple[Any, ...]  # Numba's: the types of the arguments, the processor, and hashes of the function


class KernelCache(FunctionCache):
    """Takes the place of a dispatcher's cache. `sources` is a hash of the kernels' source files."""

    def __init__(self, function: Callable[..., Any], sources: str, on_miss: Callable[[], None]) -> None:
        super().__init__(function)
        self._on_miss = on_miss
        self._cache_file = _Entries(Path(self.cache_path), function, sources)

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            self._on_miss()
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(InputError, OSError):  # a full disk costs only the next start its time
            super().save_overload(signature, compiled)


class _Entries:
    def __init__(self, folder: Path, function: Callable[..., Any], sources: str) -> None:
        self._folder, self._function, self._sources = folder, function, sources

    def load(self, key: Key) -> Any:
        """Return an entry, or None if it is absent or damaged: it is then compiled and saved again."""
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, entry = content[:32], content[32:]
        return pickle.loads(entry) if hashlib.sha256(entry).digest() == checksum else None

    def save(self, key: Key, data: Any) -> None:
        entry = dumps(data)
        write_atomically(self._path(key), hashlib.sha256(entry).digest() + entry)
        for path in self._folder.glob("*.nb[ci]"):
            if self._sources not in path.name:
                path.unlink(missing_ok=True)

    def _path(self, key: Key) -> Path:
        function, (signature, *rest) = self._function, key
        described = (
            *(function.__module__, function.__qualname__, numba.__version__, sys.version, rest),
            *(list(_types(signature)), list(_constants(function, set()))),
        )
        variant = hashlib.sha256(repr(described).encode()).hexdigest()[:24]
        return self._folder / f"{function.__name__}.{self._sources}.{variant}.nbc"


def _types(types: Any) -> Iterator[object]:
    """Describe Numba's types, with the fields of named tuples, which are compiled into positions."""
    for each in types:
        yield str(each), getattr(each, "fields", None)
        yield from _types(getattr(each, "types", ()))


def _constants(function: Callable[..., Any], seen: set[object]) -> Iterator[object]:
    """Yield the global numbers that are compiled into a function, whichever file they come from."""
    seen.add(function)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if isinstance(value, Number):
            yield name, value
        elif (callee := getattr(value, "py_func", None)) is not None and callee not in seen:
            yield from _constants(callee, seen)
