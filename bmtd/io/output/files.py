"""Writing files: whole or not at all, and safe to open in a spreadsheet."""

import contextlib
import json
import math
import os
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bmtd.core.errors import InputError
from bmtd.io.tables.names import escaped

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Verbatim:
    """A value that is JSON text already."""

    text: str


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Write UTF-8 text or bytes, so that a reader sees the old file or the new one and never a part."""
    with writing(Path(path)):
        store(Path(path), content)


def store(path: Path, content: str | bytes) -> None:
    """Do the same, but raise the system's own error."""
    draft = path.parent / f".{uuid.uuid4().hex}.part"
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("xb") as file:
            file.write(content.encode("utf-8") if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(folder: Path) -> None:
    """Remove what a process that was killed in `store` has left. No other may be writing here."""
    for draft in folder.glob(f".{'[0-9a-f]' * 32}.part"):
        with contextlib.suppress(OSError):
            draft.unlink()


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report an error of the system's as this file's."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None


def write_csv(frame: "pd.DataFrame", path: str | Path) -> None:
    write_atomically(path, csv_text(frame))


def write_json(data: Any, path: str | Path) -> None:
    write_atomically(path, json_text(data))


def csv_text(frame: "pd.DataFrame") -> str:
    """Return a table without its index. Text that a spreadsheet would run as a formula gets an apostrophe."""
    safe = frame.rename(columns=_inert)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            cells = [_inert(cell) for cell in safe.iloc[:, position].tolist()]
            safe.isetitem(position, np.array(cells, dtype=object))  # `map` would turn 1 into 1.0
    text = safe.to_csv(index=False, lineterminator="\n")
    # Without a byte-order mark, Excel reads anything beyond ASCII in the local code page.
    return text if text.isascii() else "\ufeff" + text


def json_text(data: Any) -> str:
    """Return strict JSON. NumPy values become plain ones, and a number that is not finite becomes null.

    A `Verbatim` value is written as it is.
    """
    mark, texts = uuid.uuid4().hex, []

    def set_aside(value: object) -> str:
        if not isinstance(value, Verbatim):
            raise TypeError(f"{type(value).__name__} is not a JSON value")
        texts.append(value.text)
        return mark

    text = json.dumps(_plain(data), indent=1, ensure_ascii=False, allow_nan=False, default=set_aside)
    pieces = zip(text.split(f'"{mark}"'), [*texts, "\n"], strict=True)
    return "".join(before + verbatim for before, verbatim in pieces)


def check_writable(folder: str | Path) -> None:
    """Make the folder if need be, and fail now if a file cannot be written in it."""
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except FileExistsError:
        raise InputError(f"{folder}: is a file, where a folder is needed.") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot write to this folder ({error.strerror}).") from None


def _inert(cell: Any) -> Any:
    return escaped(cell) if isinstance(cell, str) else cell


def _plain(data: Any) -> Any:
    if isinstance(data, np.ndarray | np.generic):
        data = data.tolist()
    if isinstance(data, Mapping):
        return {key: _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
