"""The cache of compiled kernels. Each `compile_anew` stands for a new process."""

from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor
from enum import IntEnum
from types import ModuleType

import numba
import numpy as np
import pytest

from bmtd.solver import jit
from bmtd.solver.jit import cache, kernels, private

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
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: sorted(tmp_path.rglob("*.nb?"))


@pytest.fixture
def saves(monkeypatch):
    """The names of the entries that were written, and so compiled."""
    names, write = [], cache.save
    monkeypatch.setattr(cache, "save", lambda *each: (names.append(each[0]), write(*each)))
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


SOURCE = """
FACTOR, TABLE, UNUSED = 2, np.array([1, 2]), 7
class Kind(IntEnum):
    ONE = 1
@jit.inner
def callee(x, shift=0):
    'Words.'
    return FACTOR * x + TABLE[1] + Kind.ONE.value + shift
def caller(x):
    return callee(x) + terms.LIMIT - 0
"""


def caller_in(module, source):
    terms = ModuleType("bmtd.terms")
    space = {"__name__": module, "np": np, "jit": jit, "IntEnum": IntEnum, "terms": terms}
    exec(compile("terms.LIMIT = 10" + source, module, "exec"), space)
    return compile_anew(space["caller"])


@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("UNUSED = 2,", "UNUSED = 3,", 22),
        ("[1, 2]", "[1, 4]", 21),
        ("ONE = 1", "ONE = 2", 20),
        ("shift=0", "shift=5", 24),
        ("FACTOR * x", "FACTOR + x", 18),
        ("- 0", "- 1", 18),
        ("class", "terms.LIMIT = 0\nclass", 9),
        ("), 7", "), 8", 19),
        ("Words", "Other words", 19),
        ("@jit", "\n# A comment.\n@jit", 19),
    ],
)
def test_a_kernel_is_compiled_again_only_for_what_goes_into_it(entries, old, new, value):
    assert caller_in("here", SOURCE)(3) == 19 and old in SOURCE
    assert caller_in("moved", SOURCE.replace(old, new))(3) == value
    assert len(entries()) == 1 + (value != 19)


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


def test_a_cache_that_cannot_be_written_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    assert compile_anew(double)(3) == 6


def test_a_read_only_install_is_read_and_the_users_cache_takes_the_rest(tmp_path, monkeypatch):
    install, own, store = tmp_path / "install", tmp_path / "own", cache.store
    monkeypatch.setattr(cache, "folders", lambda: [install, own])
    compile_anew(double)(3)

    def refuse(path, content):
        if path.parent == install:
            raise PermissionError
        store(path, content)

    monkeypatch.setattr(cache, "store", refuse)
    with jit.without_compiling():
        assert compile_anew(double)(4) == 8
        with pytest.raises(jit.NotCompiledError):
            compile_anew(double)(0.5)
    assert compile_anew(double)(0.5) == 1.0
    assert len(list(install.iterdir())) == len(list(own.iterdir())) == 1


def test_this_numba_has_every_private_part():
    assert all(private.has(part) for part in private.PARTS)


Pair = jit.record(namedtuple("Pair", "first values"))


def weighted(pair):
    return scaled(pair.first) * pair.values[1]


@pytest.mark.parametrize(
    ("part", "hidden"),
    [
        ("cache", "numba.core.caching.NullCache"),
        ("records", "numba.core.typing.templates.AttributeTemplate"),
        ("no_cpython_wrapper", "numba.core.cpu._options_mixin.no_cpython_wrapper"),
        ("_nrt", "numba.core.cpu._options_mixin._nrt"),
    ],
)
def test_a_missing_private_part_is_done_without(entries, monkeypatch, part, hidden):
    compile_anew(double)(3)  # Numba has now imported what it needs itself
    before = entries()
    monkeypatch.delattr(hidden)
    monkeypatch.setattr(private, "has", private.has.__wrapped__)
    monkeypatch.setattr(kernels, "_callees", {})
    assert not private.has(part)
    for factor in (5, 5, 7):  # Numba's own cache would overlook the change
        monkeypatch.setitem(globals(), "FACTOR", factor)
        assert compile_anew(weighted)(Pair(3, np.array([1.0, 0.5]))) == 1.5 * factor
    assert sum(path.suffix == ".nbc" for path in entries() if path not in before) == 2
