"""The cache of compiled kernels. Each `compile_anew` stands for a new process."""

import shutil
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from bmtd.core.errors import InputError
from bmtd.solver import jit, jit_cache

FACTOR = 2


@jit.inner
def scaled(x):
    return FACTOR * x


def double(x):
    return scaled(x)


def first_of(pair):
    return pair.first


def compile_anew(function):
    return jit.kernel(function)


@pytest.fixture
def entries(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: sorted(tmp_path.rglob("*.nb?"))


@pytest.fixture
def saves(monkeypatch):
    """The names of the entries that were written, and so compiled."""
    names, write = [], jit_cache.write_atomically
    monkeypatch.setattr(jit_cache, "write_atomically", lambda *each: (names.append(each[0]), write(*each)))
    return names


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:100], flip_a_bit])
def test_a_damaged_entry_is_compiled_again_once(entries, saves, damage):
    assert compile_anew(double)(3) == compile_anew(double)(3) == 6 and len(saves) == 1
    (entry,) = entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compile_anew(double)(4) == compile_anew(double)(4) == 8 and len(saves) == 2


def test_other_sources_replace_the_stale_entries(entries, monkeypatch):
    compile_anew(double)(3)
    (stale,) = entries()
    stale.with_name("annealing.anneal-12.py311.nbi").touch()
    monkeypatch.setattr(jit, "_SOURCES", "other")
    assert compile_anew(double)(3) == 6
    assert [path.name.split(".")[1] for path in entries()] == ["other"]


def test_a_constant_from_anywhere_counts(entries, saves, monkeypatch):
    compile_anew(double)(3)
    monkeypatch.setitem(globals(), "FACTOR", 3)
    compile_anew(double)(3)
    assert len(set(saves)) == 2


def test_the_order_of_a_named_tuples_fields_counts(entries):
    for fields in (["first", "second"], ["second", "first"]):
        assert compile_anew(first_of)(namedtuple("Pair", fields)(first=1, second=2)) == 1


def read_fields(outer):
    outer.table[1, 2] = outer.inner.count + outer.share
    return outer.table[0, 1], len(outer.inner.values), outer.inner.values[-1], outer.small, outer.flag


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda table: table[::-1, ::2]])
def test_a_record_gives_a_kernel_its_very_fields(entries, layout):
    inner = jit.record(namedtuple("Inner", "values count"))(np.arange(5, dtype=np.float32), -3)
    outer = jit.record(namedtuple("Outer", "flag table small inner share"))
    table = layout(np.arange(12.0).reshape(2, 6))
    for flag in (True, np.False_):
        found = compile_anew(read_fields)(outer(flag, table, np.float32(0.25), inner, 0.5))
        assert found == (table[0, 1], 5, 4.0, 0.25, flag) and table[1, 2] == -2.5
    assert len(entries()) == 1


def test_kernels_that_are_compiled_at_once_keep_an_entry_each(entries, saves):
    values = [3, 1.5, 3, 1.5]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda x: compile_anew(double)(x), values)) == [6, 3.0, 6, 3.0]
    saves.clear()
    assert [compile_anew(double)(x) for x in values] == [6, 3.0, 6, 3.0]
    assert len(entries()) == 2 and not saves


def test_a_cache_that_cannot_be_written_is_no_error(entries, monkeypatch):
    def full(*_):
        raise InputError("No space left on device")

    monkeypatch.setattr(jit_cache, "write_atomically", full)
    assert compile_anew(double)(3) == 6 and not entries()


@pytest.mark.parametrize(
    ("name", "text", "counts"),
    [
        ("solver/deep/callee.py", "from bmtd.solver.jit import inner\n", True),
        ("solver/callee.py", "from bmtd.solver import jit\n", True),
        ("solver/intrinsics.py", "from numba import extending\n", True),
        ("formulation/terms.py", "def term(): ...\n", True),
        ("solver/coordinator.py", "import math\n", False),
    ],
)
def test_the_hash_follows_the_files_that_kernels_are_made_of(tmp_path, monkeypatch, name, text, counts):
    (path := tmp_path / name).parent.mkdir(parents=True)
    (tmp_path / "solver").mkdir(exist_ok=True)
    monkeypatch.setattr(jit, "__file__", shutil.copy(jit.__file__, tmp_path / "solver"))
    hashes = set()
    for edit in ("x = 1\n", "x = 2\n"):
        path.write_text(text + edit, encoding="utf-8")
        hashes.add(jit._hash_sources())
    assert len(hashes) == 1 + counts
