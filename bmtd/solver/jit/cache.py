"""The kernels' machine code on disk.

Numba's own files follow only the kernel's own source file, are trusted unchecked, are not read from a folder
that is read-only, and are numbered through an index, which two processes that compile at once can mix up.
Here an entry is one file. Its name says what it was compiled from, and its content starts with a checksum.
"""

import contextlib
import hashlib
import os
import sys
from functools import cache
from pathlib import Path

from bmtd.io.output.files import store
from bmtd.solver.jit.digests import hashed

INSTALLED = Path(__file__).with_name("__pycache__")


def folders() -> list[Path]:
    """Return where entries are looked for. They are saved in the first that may be written to."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "bmtd"]
    import platformdirs

    return [INSTALLED, platformdirs.user_cache_path("bmtd") / "kernels"]


@cache
def machine() -> str:
    """Hash what machine code depends on besides its source: the compiler and the processor."""
    from importlib.metadata import version

    from llvmlite import binding

    processor, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and processor != "generic":
        with contextlib.suppress(RuntimeError):  # LLVM cannot tell on every system
            features = binding.get_host_cpu_features().flatten()
    compiler = sys.implementation.cache_tag, version("numba"), binding.llvm_version_info
    return hashed(compiler, binding.get_process_triple(), processor or binding.get_host_cpu_name(), features)


def load(name: str) -> bytes | None:
    """Return an entry, or None if it is absent or damaged: it is then compiled and saved again."""
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return content[32:]
    return None


def save(name: str, entry: bytes) -> Path | None:
    """Return the folder that took it, if any did. A full disk costs only the next start its time."""
    for folder in folders():
        with contextlib.suppress(OSError):
            store(folder / name, hashlib.sha256(entry).digest() + entry)
            return folder
    return None
