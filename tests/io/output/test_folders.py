import errno
import itertools
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from bmtd import InputError
from bmtd.io.output import folders
from bmtd.io.output.folders import claimed, mend, replace_files
from tests.folders import content, kept_in

MINE = {"notes.txt": "mine", "designs/mine.json": "mine"}
OLD = {"a.csv": "old", "designs/b.json": "old", "figures/stale.png": "old", "record.json": "old"}
NEW = {"a.csv": "new", "designs/b.json": "new", "more/c.json": "new", "record.json": "new"}
MOVES = len(OLD) + len(NEW)


class Killed(BaseException):
    """Stands for a kill, once `_retreat` is made to die too."""


@pytest.fixture
def folder(tmp_path):
    replace_files(tmp_path / "out", MINE | OLD)
    return tmp_path / "out"


def replace(folder):
    replace_files(folder, NEW, OLD)


def break_calls(monkeypatch, name, error, when):
    """Make those calls of a function of the module fail whose number `when` picks."""
    function, calls = getattr(folders, name), itertools.count()

    def broken(*arguments):
        if when(next(calls)):
            raise error
        return function(*arguments)

    monkeypatch.setattr(folders, name, broken)


def test_a_replacement_leaves_the_new_files_and_the_users(folder):
    replace(folder)
    assert content(folder) == MINE | NEW and not (folder / "figures").exists()


@pytest.mark.parametrize(
    ("step", "number"), [*(("store", n) for n in range(len(NEW) + 1)), *(("_move", n) for n in range(MOVES))]
)
def test_a_failure_at_any_step_keeps_the_old_files_and_puts_the_new_elsewhere(
    folder, monkeypatch, step, number
):
    break_calls(monkeypatch, step, OSError(errno.EACCES, "Permission denied"), lambda n: n == number)
    with pytest.raises(InputError, match=r"cannot be written \(Permission denied\)") as raised:
        replace(folder)
    assert content(folder) == MINE | OLD and not (folder / "more").exists()
    assert content(kept_in(raised.value)) == NEW


@pytest.mark.parametrize("number", range(MOVES))
def test_a_kill_at_any_move_mixes_nothing_and_is_made_good(folder, monkeypatch, number):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        break_calls(patch, "_move", Killed, lambda n: n >= number)
        break_calls(patch, "_retreat", Killed, lambda n: True)
        replace(folder)
    visible = {name: text for name, text in content(folder).items() if not name.startswith(".")}
    assert len(set(visible.values()) - {"mine"}) <= 1 and ("record.json" in visible) == (number == 0)
    mend(folder)
    assert content(folder) == MINE | NEW


def test_a_killed_replacement_that_cannot_be_completed_is_taken_back(folder, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        break_calls(patch, "_move", Killed, lambda n: n >= 2)
        replace(folder)
    (folder / "more").write_text("mine")
    with pytest.warns(UserWarning, match="A killed run") as caught:
        mend(folder)
    assert content(folder) == MINE | OLD | {"more": "mine"} and content(kept_in(caught[0].message)) == NEW


def test_a_folder_of_the_users_in_a_files_place_is_not_moved(folder):
    (folder / "a.csv").unlink()
    replace_files(folder / "a.csv", {"mine.txt": "mine"})
    before = content(folder)
    with pytest.raises(InputError, match=r"a\.csv: cannot be written"):
        replace(folder)
    assert content(folder) == before


def test_the_temporary_folder_is_the_last_resort(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "file").touch()
    with pytest.raises(InputError) as raised:
        replace(tmp_path / "file" / "out")
    assert kept_in(raised.value).parent == tmp_path and content(kept_in(raised.value)) == NEW


def test_a_subfolder_may_be_on_another_disk(folder, monkeypatch):
    rename = Path.replace

    def within_a_disk(source, target):
        if (source.parent == folder / "designs") != (target.parent == folder / "designs"):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", within_a_disk)
    replace(folder)
    assert content(folder) == MINE | NEW


def test_another_thread_is_refused_but_not_the_holder(folder, monkeypatch):
    monkeypatch.setattr(folders, "_PATIENCE", 0.0)
    with claimed(folder), ThreadPoolExecutor(1) as other:
        error = other.submit(replace, folder / ".." / "out").exception()
        assert f"in use by another run of bmtd (process {os.getpid()} " in str(error)
        assert content(kept_in(error)) == NEW
        replace(folder)
    assert content(folder) == MINE | NEW


def test_writers_that_wait_take_turns(folder):
    inside = []

    def enter(_):
        with claimed(folder, patience=60):
            inside.append(None)
            replace(folder)
            return len(inside), inside.pop()

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(enter, range(24))) == {(1, None)}


def test_a_lock_ends_with_its_process(folder):
    script = "import sys, pathlib, bmtd.io.output.lock as lock\n"
    script += "with lock.locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, folder], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="in use"), claimed(folder):
            pass
        holder.kill()
        holder.wait()
    replace(folder)
    assert content(folder) == MINE | NEW


def test_a_file_system_without_locks_can_be_written(folder, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.lock_descriptor", unsupported)
    replace(folder)
    assert content(folder) == MINE | NEW
