"""Marks on disk that say a group of kernels is compiled. Reading them needs neither Numba nor LLVM."""

import contextlib
import importlib
import os
import platform
import sys
import time
from functools import cache
from importlib.metadata import version
from pathlib import Path

from bmtd.solver.jit import cache as disk
from bmtd.solver.jit.digests import hashed
from bmtd.solver.jit.kernels import Kernel, compiled_name

_SOLVER = Path(__file__).parents[1]
_STALE_SECONDS = 7 * 86400  # until then, another checkout or install may want an entry


@cache
def all_kernels() -> tuple[str, ...]:
    """Return the names under which the solver's kernels are saved."""
    names, known = set(), dict[object, str]()
    for path in _SOLVER.rglob("*.py"):
        if b"\n@kernel" in path.read_bytes():
            module = ".".join(("bmtd", "solver", *path.relative_to(_SOLVER).with_suffix("").parts))
            found = (
                each for each in vars(importlib.import_module(module)).values() if isinstance(each, Kernel)
            )
            names |= {compiled_name(each.function, known) for each in found}
    return tuple(sorted(names))


def is_marked(group: str) -> bool:
    """Tell whether the group was compiled from today's code for this machine, and is all still there."""
    listed = disk.load(_file(group))
    return listed is not None and set(listed.decode().split()) <= {path.name for path in _files()}


def mark(group: str) -> bool:
    """Note that the group is compiled, and clear out old entries. Return False if nothing can be written."""
    if (folder := disk.save(_file(group), "\n".join(sorted(entries(disk.machine()))).encode())) is None:
        return False
    for path in (*folder.glob("*.nbc"), *folder.glob("*.compiled")):
        with contextlib.suppress(OSError):
            current = path.name.startswith((*all_kernels(), _sources()))
            if not current and time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()
    return True


def entries(machine: str = "") -> set[str]:
    """Return the names of the files that hold today's kernels, for one machine or for any."""
    return {path.name for path in _files() if path.name.startswith(all_kernels()) and machine in path.name}


def folders_in_use() -> list[Path]:
    return [folder for folder in disk.folders() if any(folder.glob(f"{_sources()}.*.compiled"))]


def _files() -> list[Path]:
    found: list[Path] = []
    for folder in disk.folders():
        with contextlib.suppress(OSError):
            found += folder.glob("*.nbc")
    return found


def _file(group: str) -> str:
    return f"{_sources()}.{_machine()}.{hashed(group)}.compiled"


def _sources() -> str:
    return hashed(all_kernels())


@cache
def _machine() -> str:
    """Stand in for `cache.machine`, which loads LLVM."""
    processor = [os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")]
    if processor[0] != "generic":
        try:
            lines = Path("/proc/cpuinfo").read_text("utf-8", "replace").partition("\n\n")[0].splitlines()
            processor += [
                line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))
            ]
        except OSError:
            processor.append(platform.processor())
    return hashed(sys.implementation.cache_tag, sys.platform, platform.machine(), version("numba"), processor)
