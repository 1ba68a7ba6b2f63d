"""What a folder holds, read and checked for the page."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from bmtd.core.errors import InputError
from bmtd.decision import result_files, timetable
from bmtd.decision.frontier import analysis as frontier
from bmtd.decision.outage import result as outages
from bmtd.decision.result_files import SavedResult, load_result
from bmtd.decision.roadmap import result as roadmap
from bmtd.decision.sensitivity import analysis as sensitivity
from bmtd.decision.validation import result as validation_result
from bmtd.decision.validation.result import Validation, load_validation
from bmtd.io.formats.version import FORMAT
from bmtd.io.output.drawn import PAGE_CONTENT
from bmtd.io.output.files import write_atomically
from bmtd.io.output.folders import mend
from bmtd.io.output.results import read_record
from bmtd.report.content import Content, Stored, fingerprint
from bmtd.report.studies import (
    Frontier,
    Outages,
    Roadmap,
    Sensitivity,
    read_frontier,
    read_outages,
    read_roadmap,
    read_sensitivity,
)
from bmtd.report.timetable import Timetable, read_timetable

T = TypeVar("T")


class _File(Stored):
    format: int
    content: Content


@dataclass
class ReportData:
    """The results that go on one page."""

    content: Content | None = None
    bare_result: SavedResult | None = None  # a solve that left no content for the page
    frontier: Frontier | None = None
    sensitivity: Sensitivity | None = None
    validation: Validation | None = None
    timetable: Timetable | None = None
    outages: Outages | None = None
    roadmap: Roadmap | None = None
    misfits: dict[str, str] = field(default_factory=dict)  # like `doubts`, for what no hash shows
    unreadable: list[str] = field(default_factory=list)

    @property
    def origins(self) -> dict[str, tuple[str, str]]:
        """The instance's name and the hash of the inputs, by result. The first sets what the page is of."""
        found = {}
        if self.content:
            found["solve"] = self.content.name, self.content.input_hash
        elif self.bare_result:
            record = self.bare_result.record
            found["solve"] = str(record.get("name", "")), str(record.get("input_hash"))
        for part, study in (
            ("frontier", self.frontier),
            ("sensitivity", self.sensitivity),
            ("timetable", self.timetable),
            ("outage study", self.outages),
        ):
            if study:
                found[part] = study.name, study.input_hash
        if self.validation:
            found["validation"] = self.validation.instance, self.validation.input_hash
        if self.roadmap and not found:  # its years have scenarios of their own, and so other hashes
            found["roadmap"] = self.roadmap.name, self.roadmap.input_hash
        return found

    @property
    def name(self) -> str:
        return next(iter(self.origins.values()))[0]

    @property
    def doubts(self) -> dict[str, str]:
        """Why a study does not belong with the rest, by study."""
        (first, (_, ours)), *rest = self.origins.items()
        return self.misfits | {
            part.replace(
                " study", "s"
            ): f'This {part} comes from other inputs than the {first} (instance "{name}", hash '
            f"{theirs[:8]} against {ours[:8]}): the network, the scenarios or a setting differ. Its figures "
            "cannot be compared with the rest, and are shown in this section alone."
            for part, (name, theirs) in rest
            if theirs != ours
        }

    @property
    def joined(self) -> tuple[Frontier | None, Sensitivity | None]:
        """The studies whose designs may stand among the solve's."""
        doubts = self.doubts
        return (
            None if "frontier" in doubts else self.frontier,
            None if "sensitivity" in doubts else self.sensitivity,
        )


def store_content(content: Content, folder: Path) -> None:
    write_atomically(folder / PAGE_CONTENT, _File(format=FORMAT, content=content).model_dump_json() + "\n")


def read_report_data(folder: Path, content: Content | None = None) -> ReportData:
    """Read a folder. A damaged file costs only its own section, with a warning."""
    mend(folder)
    data = ReportData(content)

    def read(name: str, reader: Callable[[Path], T]) -> T | None:
        try:
            return reader(folder) if (folder / name).exists() else None
        except InputError as error:
            data.unreadable.append(str(error))
        except (KeyError, TypeError, ValueError):
            data.unreadable.append(f"{folder / name}: is damaged. Run its command again.")
        return None

    data.frontier = read(frontier.RECORD, read_frontier)
    data.sensitivity = read(sensitivity.RECORD, read_sensitivity)
    data.validation = read(validation_result.FILE_NAME, _read_validation)
    data.timetable = read(timetable.RECORD, read_timetable)
    data.outages, data.roadmap = read(outages.RECORD, read_outages), read(roadmap.RECORD, read_roadmap)
    saved = read(result_files.RECORD, load_result) if content is None or data.roadmap else None
    if content is None:
        data.content = read(PAGE_CONTENT, _read_content)
        if saved and not (data.content and _same_solve(data.content, saved)):
            data.content, data.bare_result = None, saved
    data.misfits = dict(_misfits(data, saved))
    if not data.origins:
        nothing = f"{folder}: holds no result of solve, frontier, sensitivity, validate, outage or roadmap."
        raise InputError(*data.unreadable or [nothing])
    for problem in data.unreadable:
        warnings.warn(f"Left out of the report: {problem}", stacklevel=3)
    return data


def _misfits(data: ReportData, saved: SavedResult | None) -> Iterator[tuple[str, str]]:
    if data.content and data.content.selected:
        if data.validation and fingerprint(data.validation.design) != data.content.fingerprint:
            yield "validation", "This validation is of another design than the selected one."
        if data.timetable and data.timetable.fingerprint != data.content.fingerprint:
            yield "timetable", "This timetable is of another design than the selected one."
        if data.outages and data.outages.fingerprint != data.content.fingerprint:
            yield "outages", "These outages are of another design than the selected one."
    if data.roadmap and saved:
        ours, theirs = data.roadmap.settings, saved.record.get("settings", {})
        differing = [f"[{name}]" for name in ours if name != "scale" and ours[name] != theirs.get(name)]
        if differing := ["the name"] * (data.roadmap.name != saved.record.get("name")) + differing:
            yield "roadmap", f"This roadmap's instance differs from the solve's in {', '.join(differing)}."


def _read_content(folder: Path) -> Content:
    return _File.model_validate(read_record(folder, PAGE_CONTENT, ("content",))).content


def _read_validation(folder: Path) -> Validation:
    study = load_validation(folder)
    study.summary()  # fails here, and not halfway through the page, if a sample's rows are missing
    return study


def _same_solve(content: Content, saved: SavedResult) -> bool:
    return (content.input_hash, content.seconds) == (
        saved.record.get("input_hash"),
        saved.record.get("seconds"),
    )
