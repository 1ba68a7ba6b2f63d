"""Replacing several files of a folder together: all of them, or none.

The new files are written to a hidden subfolder, and then a plan that lists them. All old files move out
before a new one moves in, so the folder never shows both. A move that fails takes the others back. After a
kill, the next run that opens the folder finds the plan and completes it.
"""

import contextlib
import errno
import json
import os
import re
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.io.formats.designs import design_text
from bmtd.io.output.files import check_writable, csv_text, store, writing
from bmtd.io.output.lock import locked

Content = Design | pd.DataFrame | str | bytes

_WORK, _PLAN = ".bmtd-replacing", "plan.json"
_PATIENCE = 2.0  # seconds to wait for another writer
_INSIDE = re.compile(r"([\w-]+/)?[\w-]+\.\w+")  # a name that cannot lead out of the folder


@contextlib.contextmanager
def claimed(folder: str | Path, patience: float = 0.0) -> Iterator[None]:
    """Make a folder, try it, lock it, and complete what a killed run left half done in it."""
    folder = Path(folder)
    check_writable(folder)
    with locked(folder, patience):
        _recover(folder)
        yield


def mend(folder: str | Path) -> None:
    """Before reading a folder, complete a replacement that was cut short, if there is one."""
    if os.path.lexists(Path(folder, _WORK, _PLAN)):
        with contextlib.suppress(InputError), claimed(folder, _PATIENCE):
            pass


def replace_files(folder: Path, files: Mapping[str, Content], stale: Iterable[str] = ()) -> None:
    """Write `files` and remove the `stale` ones, which are listed only once the folder is locked.

    The last of the files is the first to go and the last to come. If anything fails, the folder stays as it
    was, and the error says where the files were put instead.
    """
    try:
        with claimed(folder, _PATIENCE):
            _replace(folder, files, sorted(set(stale) - files.keys()))
    except InputError as error:
        raise InputError(f"{error} {_keep_elsewhere(folder, files)}") from None


def names_inside(listed: object) -> list[str]:
    """Return those entries of a list from a file that name a file within its folder."""
    names = listed if isinstance(listed, list) else ()
    return [name for name in names if isinstance(name, str) and _INSIDE.fullmatch(name)]


def tidy(folder: Path, names: Iterable[str]) -> None:
    """Remove the subfolders of these files that are empty."""
    for subfolder in {Path(name).parent for name in names} - {Path()}:
        with contextlib.suppress(OSError):
            (folder / subfolder).rmdir()


def _replace(folder: Path, files: Mapping[str, Content], stale: Sequence[str]) -> None:
    work = folder / _WORK
    try:
        for name, content in files.items():
            with writing(folder / name):
                store(work / "new" / name, _encoded(content))
        with writing(folder):
            store(work / _PLAN, json.dumps({"files": list(files), "stale": stale}))
    except BaseException:
        shutil.rmtree(work, ignore_errors=True)
        raise
    try:
        _advance(folder, list(files), stale)
    except BaseException:
        _retreat(folder, list(files), stale)  # if that fails too, the plan stays for the next run
        _finish(folder, [*files, *stale])
        raise
    _finish(folder, stale)


def _recover(folder: Path) -> None:
    work = folder / _WORK
    try:
        plan = json.loads((work / _PLAN).read_bytes())
        names, stale = names_inside(plan["files"]), names_inside(plan["stale"])
    except (OSError, ValueError, KeyError, TypeError):  # without a plan, nothing has moved
        shutil.rmtree(work, ignore_errors=True)
        return
    try:
        _advance(folder, names, stale)
    except InputError as error:
        _retreat(folder, names, stale)
        files = {name: (work / "new" / name).read_bytes() for name in names}
        kept = _keep_elsewhere(folder, files)
        warnings.warn(f"A killed run had a result to write. {error} {kept}", stacklevel=1)
    _finish(folder, [*names, *stale])


def _advance(folder: Path, names: Sequence[str], stale: Sequence[str]) -> None:
    """Move the old files out and the new ones in, from wherever this or `_retreat` had got to."""
    new, old = folder / _WORK / "new", folder / _WORK / "old"
    waiting = [name for name in names if (new / name).exists()]
    for name in [*reversed(waiting), *stale]:
        with writing(folder / name):
            if (folder / name).is_dir():
                if name in waiting:
                    raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            elif os.path.lexists(folder / name):
                _move(folder / name, old / name)
    for name in waiting:
        with writing(folder / name):
            _move(new / name, folder / name)


def _retreat(folder: Path, names: Sequence[str], stale: Sequence[str]) -> None:
    new, old = folder / _WORK / "new", folder / _WORK / "old"
    for name in reversed(names):
        with writing(folder / name):
            if not (new / name).exists():
                _move(folder / name, new / name)
    for name in [*stale, *names]:
        with writing(folder / name):
            if os.path.lexists(old / name) and not os.path.lexists(folder / name):
                _move(old / name, folder / name)


def _finish(folder: Path, names: Iterable[str]) -> None:
    (folder / _WORK / _PLAN).unlink()
    shutil.rmtree(folder / _WORK, ignore_errors=True)
    tidy(folder, names)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError as error:
        if error.errno != errno.EXDEV:  # a subfolder that is a link to another disk
            raise
        store(target, source.read_bytes())
        source.unlink()


def _keep_elsewhere(folder: Path, files: Mapping[str, Content]) -> str:
    """Write the files beside the folder, or else among the temporary files. Say where."""
    folder = folder.resolve()
    for beside in (True, False):
        with contextlib.suppress(OSError):
            parent = folder.parent if beside else tempfile.gettempdir()
            place = Path(parent, f"{folder.name}-unsaved-{uuid.uuid4().hex[:6]}")
            place.mkdir()
            try:
                for name, content in files.items():
                    store(place / name, _encoded(content))
            except OSError:
                shutil.rmtree(place, ignore_errors=True)
                raise
            return f"Nothing was replaced, and the new files are in {place}"
    return "Nothing was replaced, and no other folder could take the new files."


def _encoded(content: Content) -> str | bytes:
    if isinstance(content, Design):
        return design_text(content) + "\n"
    return csv_text(content) if isinstance(content, pd.DataFrame) else content
