"""An instance's settings as written: the TOML, the overrides, and where each key came from."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bmtd.core.errors import InputError
from bmtd.core.section import Section
from bmtd.core.settings import OTHERS
from bmtd.io.formats.records import Files
from bmtd.io.tables.grids import workbook_and_sheet
from bmtd.io.tables.names import quoted
from bmtd.io.tables.text import read_text

Keys = tuple[str | int, ...]


@dataclass
class Document:
    """Nested settings. Without a `path` they came from Python."""

    data: dict[str, Any]
    path: Path | None = None
    text: str = ""
    overridden: list[Keys] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Document":
        text = read_text(path)
        try:
            return cls(tomllib.loads(text), path, text)
        except RecursionError:
            raise InputError(f"{path}: the TOML is nested too deeply.") from None
        except ValueError as error:
            cause, _, where = str(error).partition(" (at ")
            number = int(found[1]) if (found := re.match(r"line (\d+)", where)) else text.count("\n") + 1
            line = text.split("\n")[number - 1].strip()
            hint = " Write paths with /, not \\." if "\\" in line else ""
            shown = f"in {quoted(line)}" if line else "at the end of the file"
            raise InputError(f"{path}, line {number}: not valid TOML ({cause}) {shown}.{hint}") from None

    def override(self, key: str, value: Any) -> None:
        """Set `section.key` as if the file said so. None, or the word none, takes the key out."""
        keys = _split(key) or tuple(part.strip() for part in key.split("."))
        table = self.data
        for depth, part in enumerate(keys[:-1]):
            inner = table.setdefault(part, {})
            if not isinstance(inner, dict):
                if depth == 0:
                    raise InputError(f"--set {key}: {'.'.join(keys[: depth + 1])} has no keys of its own.")
                for _ in keys[depth + 1 :]:  # one hub or pair is singled out, and the rest keep their value
                    table[part] = {OTHERS: table[part]}
            table = table[part]
        if value is None or (isinstance(value, str) and value.lower() == "none"):
            table[keys[-1]] = None
        else:
            table[keys[-1]] = plain(value)
        self.overridden.append(keys)

    def place(self, *keys: str | int) -> str:
        """Return where a key was set, or failing that its section, ready to stand before a message."""
        if any(keys[: len(each)] == each[: len(keys)] for each in self.overridden):
            return "--set: "
        if self.path is None:
            return ""
        section: Keys = ()
        lines: dict[Keys, int] = {}
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := re.match(r"\s*\[+([^\]]*)\]", line):
                named = section = _split(header[1]) or section
            else:
                named = section + _split(line.partition("=")[0]) if "=" in line else ()
            for length in range(1, len(named) + 1):
                lines.setdefault(named[:length], number)
        found = next((lines[keys[:n]] for n in range(len(keys), 0, -1) if keys[:n] in lines), None)
        return f"{self.path}, line {found}: " if found else f"{self.path}: "

    def placed(self, message: str) -> str:
        """Put the place before a message that starts with a key, such as costs.hub."""
        sections = "network|design|costs|times|risk|require|scale|posterior|forecast|today|history|tables"
        found = re.match(rf"({sections})\.(\w+)[: ]", message)
        return self.place(*found.groups()) + message if found else message

    def file(self, name: str, *keys: str) -> Path:
        """Return the file that a key names: beside the instance or, from an override, also in this folder."""
        if "\0" in name or len(name) > 250:
            raise InputError(f"{self.place(*keys)}{'.'.join(keys)} is {quoted(name)}, which is not a path.")
        path = Path(name.replace("\\", "/"))
        with suppress(RuntimeError):
            path = path.expanduser()
        beside = self.path.parent / path if self.path else path
        is_here = keys in self.overridden and not workbook_and_sheet(beside)[0].exists()
        return path if is_here else beside

    def files(self, names: str | Sequence[str], *keys: str) -> Path | Files:
        """Return the files that a key names, one by one or by patterns such as ship-*.csv."""
        paths: dict[Path, Path] = {}
        for name in (listed := [names] if isinstance(names, str) else names):
            for path in self._matches(name, *keys):
                if paths.setdefault(path.resolve(), path) is not path:
                    raise InputError(f"{self.place(*keys)}{'.'.join(keys)} names {path.name} twice.")
        found = tuple(paths.values())
        name = Path(listed[0]).name + f" and {len(listed) - 1} more" * (len(listed) > 1)
        return Files(name, found) if len(found) > 1 else found[0]

    def _matches(self, name: str, *keys: str) -> list[Path]:
        pattern, sheet = workbook_and_sheet(Path(name.replace("\\", "/")))
        path = self.file(name, *keys)
        wild = [i for i, part in enumerate(pattern.parts) if re.search(r"[*?[]", part)]
        if not wild or workbook_and_sheet(path)[0].exists():
            return [path]
        start = str(Path(*pattern.parts[: wild[0]]))
        for folder in [self.file(start, *keys), *[Path(start)] * (keys in self.overridden)]:
            with suppress(ValueError):  # as for ** within a name
                found = sorted(folder.glob("/".join(pattern.parts[wild[0] :])))
                if files := [
                    each for each in found if each.is_file() and not each.name.startswith(("~$", "."))
                ]:
                    return [Path(f"{each}#{sheet}") if sheet else each for each in files]
        raise InputError(f"{self.place(*keys)}{'.'.join(keys)}: no file matches {quoted(name)}.")


def plain(value: Any) -> Any:
    """Return a copy of settings from Python in the types that TOML has. DataFrames pass as they are."""
    if isinstance(value, Section):
        value = value.model_dump()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(each) for each in value]
    return str(value) if isinstance(value, Path) else copy.copy(value)


def _split(key: str) -> tuple[str, ...]:
    """Return the parts of a dotted TOML key, or nothing if it is not one."""
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        return ()
    parts = []
    while isinstance(table, dict) and table:
        part, table = next(iter(table.items()))
        parts.append(part)
    return tuple(parts)
