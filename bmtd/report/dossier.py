"""What a folder holds, read and checked for the page."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from bmtd.core.errors import InputError
from bmtd.decision import result_files, validation_result
from bmtd.decision.result_files import SavedResult, load_result
from bmtd.decision.validation_result import Validation, load_validation
from bmtd.io.files import write_atomically
from bmtd.io.results import read_record
from bmtd.io.text import FORMAT
from bmtd.report.content import Content, Stored
from bmtd.report.studies import Frontier, Sensitivity

CONTENT_FILE = "report.json"

T = TypeVar("T")


class _File(Stored):
    format: int
    content: Content


@dataclass
class Dossier:
    """The results that go on one page."""

    content: Content | None = None
    bare_result: SavedResult | None = None  # a solve that left no content for the page
    frontier: Frontier | None = None
    sensitivity: Sensitivity | None = None
    validation: Validation | None = None
    doubts: dict[str, str] = field(default_factory=dict)  # by study: why it does not belong with the rest
    unreadable: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """The instance's."""
        return self.content.name if self.content else "instance"

    @property
    def joined_frontier(self) -> Frontier | None:
        """The frontier, if it may be drawn among the solve's designs."""
        return None if "frontier" in self.doubts else self.frontier


def store_content(content: Content, folder: Path) -> None:
    write_atomically(folder / CONTENT_FILE, _File(format=FORMAT, content=content).model_dump_json() + "\n")


def read_dossier(folder: Path, content: Content | None = None) -> Dossier:
    """Read a folder. A damaged file costs only its own section, with a warning."""
    dossier = Dossier(content)

    def read(name: str, reader: Callable[[Path], T]) -> T | None:
        try:
            return reader(folder) if (folder / name).exists() else None
        except InputError as error:
            dossier.unreadable.append(str(error))
            return None

    if content is None:
        dossier.content, saved = read(CONTENT_FILE, _read_content), read(result_files.RECORD, load_result)
        if saved and not (dossier.content and _same_solve(dossier.content, saved)):
            dossier.content, dossier.bare_result = None, saved
    dossier.validation = read(validation_result.FILE_NAME, load_validation)
    if not any(
        (dossier.content, dossier.bare_result, dossier.frontier, dossier.sensitivity, dossier.validation)
    ):
        nothing = f"{folder}: holds no result of solve, frontier, sensitivity or validate."
        raise InputError(*dossier.unreadable or [nothing])
    for problem in dossier.unreadable:
        warnings.warn(f"Left out of the report: {problem}", stacklevel=3)
    return dossier


def _read_content(folder: Path) -> Content:
    try:
        return _File.model_validate(read_record(folder, CONTENT_FILE, ("content",))).content
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(
            f"{folder / CONTENT_FILE}, {place}: {first['msg']}. Solve again to rewrite it."
        ) from None


def _same_solve(content: Content, saved: SavedResult) -> bool:
    return (content.input_hash, content.seconds) == (
        saved.record.get("input_hash"),
        saved.record.get("seconds"),
    )
