"""The private parts of Numba that make kernels quicker to compile, load and call. None is essential."""

import importlib
import pickle
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

from bmtd.solver.jit import cache as disk
from bmtd.solver.jit.digests import hashed

OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
PARTS = {
    **{option: [f"numba.core.cpu:CPUTargetOptions.{option}"] for option in OPTIONS},
    "cache": [
        "numba.core.caching:NullCache.load_overload",
        "numba.core.caching:NullCache.save_overload",
        "numba.core.compiler:CompileResult._rebuild",
        "numba.core.compiler:CompileResult._reduce",
        "numba.core.runtime:rtsys.initialize",
        "numba.core.serialize:dumps",
    ],
    "records": [
        "numba.core.base:BaseContext.get_abi_sizeof",
        "numba.core.base:BaseContext.make_array",
        "numba.core.base:BaseContext.populate_array",
        "numba.core.typing.templates:AttributeTemplate",
        "bmtd.solver.jit.records:Packed",
    ],
}


@cache
def has(part: str) -> bool:
    """Tell whether this release of Numba has all that one of `PARTS` needs."""
    try:
        for module, names in (each.split(":") for each in PARTS[part]):
            reduce(getattr, names.split("."), importlib.import_module(module))
    except (ImportError, AttributeError):
        return False
    return True


def keep_on_disk(dispatcher: Any, name: str, on_miss: Callable[[], None]) -> bool:
    """Give a dispatcher our cache in place of Numba's, if that can be done."""
    if not (has("cache") and hasattr(dispatcher, "_cache")):
        return False
    entries = _Entries(name, on_miss)
    dispatcher._cache.load_overload, dispatcher._cache.save_overload = entries.load, entries.save
    return True


class _Entries:
    """One kernel's machine code, for each set of argument types."""

    def __init__(self, name: str, on_miss: Callable[[], None]) -> None:
        self._name, self._on_miss = name, on_miss

    def load(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult
        from numba.core.runtime import rtsys

        if (entry := disk.load(self._file(signature))) is None:
            return self._on_miss()
        rtsys.initialize(context)  # Numba's own cache loads the whole compiler here, and SciPy's BLAS with it
        return CompileResult._rebuild(context, *pickle.loads(entry))

    def save(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if not compiled.library.has_dynamic_globals:  # which are addresses in this process
            disk.save(self._file(signature), dumps(compiled._reduce()))

    def _file(self, signature: Any) -> str:
        return f"{self._name}.{disk.machine()}.{hashed(*_types(signature))}.nbc"


def _types(types: Any) -> Iterator[object]:
    """Describe Numba's types. The fields of a named tuple become positions, and its class is pickled."""
    for each in types:
        yield str(each), getattr(each, "fields", None), getattr(each, "instance_class", None)
        yield from _types(getattr(each, "types", ()))
