"""A first instance file for a folder of exports, with each guess marked."""

import json
import os
import re
import tomllib
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bmtd.core.errors import InputError
from bmtd.instance.catalogue import INSTANCE_FILE
from bmtd.instance.documents import Document
from bmtd.instance.drafting.deriving import Derived, derive, whole_columns
from bmtd.instance.drafting.logs import is_cancelled, status_column
from bmtd.instance.drafting.surveying import Finding, survey
from bmtd.instance.inputs import Inputs, read_inputs, screened
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import TABLE_ENDING
from bmtd.io.tables.columns import title
from bmtd.io.tables.names import cleaned, escaped
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.text import nearest_file
from bmtd.io.tables.units import UnitError, UnitSettings, unit_of

GUESS, TO_DECIDE = "# guess:", "# To decide:"

_WORKING_DAYS, _WRITE_OFF_YEARS = 250, 10
_CANDIDATES = 10  # where there are over twice as many nodes
_SLOWEST, _LONGEST = 4, 72  # of a typical trip: distance an hour, and hours
_HOURS = {"h": 1.0, "min": 1 / 60, "s": 1 / 3600}
_SECTIONS = ("network", "history", "tables.columns", "units")
# What no file says, by section.
_TO_FILL_IN = {
    "network": {"candidate_hubs": '["A", "B"]  # every node if left out'},
    "units": {"days_per_year": "250", "write_off_years": "10  # of one-off sums", "discount_rate": "0.08"},
    "forecast": {"from": "2030-01-07  # the days to plan for", "to": "2030-06-28"},
    "design": {
        "max_hubs": "3",
        "capacity_levels": "[5000, 10000]  # parcels an hour; today's go in [today] as capacity",
    },
    "vehicles": {
        "capacity": "1000  # parcels",
        "cost": "1.5  # per vehicle and unit of distance",
        "empty": "0.8  # an empty run's cost, as a share of a loaded one's",
        "whole_spot": "true  # spot hire is by the whole vehicle",
    },
    "costs": {
        "hub": "2000  # a day",
        "sorting": "0.2  # a parcel, at a hub",
        "direct_sorting": "0.1  # a parcel that its depot sorts for a direct run",
        "opening_once": "500000  # a one-off sum, for a hub that is not in [today]",
        "closing_once": "200000",
    },
    "times": {"speed": "60  # distance an hour", "handling": "1  # hours", "ready": '"19:30"'},
}
_SCORE = """\
# The score is the expected cost.
[weights]
cost = 1

[scale]
cost = [0, 1]
"""


@dataclass
class _Draft:
    """An instance whose settings each come with the reason for them."""

    source: Path
    notes: list[str]
    derived: list[Derived] = field(default_factory=list)
    settings: dict[str, dict[str, tuple[object, str]]] = field(default_factory=dict)  # by section and key
    questions: list[str] = field(default_factory=list)

    def guess(self, section: str, key: str, value: object, why: str) -> None:
        self.settings.setdefault(section, {})[key] = value, why

    def text(self, home: Path) -> str:
        head = [
            "# Drafted from a folder. Look over each guess, fill in what applies, then run: bmtd check",
            *(f"# {_one_line(note).rstrip('.')}." for note in self.notes),
            *(f"{TO_DECIDE} {_one_line(question)}" for question in self.questions),
            "format = 1",
            f"name = {_toml(self.source.resolve().name, home)}",
        ]
        parts = ["\n".join(head)]
        for name in dict.fromkeys([*_SECTIONS, *self.settings, *_TO_FILL_IN]):
            given = self.settings.get(name, {})
            lines = [
                f"{_toml(key, home) if '.' in name else key} = {_toml(value, home)}  {GUESS} {_one_line(why)}"
                for key, (value, why) in given.items()
            ]
            lines += [
                f"# {key} = {rest}" for key, rest in _TO_FILL_IN.get(name, {}).items() if key not in given
            ]
            parts += ["\n".join([f"{'# ' * (not given)}[{name}]", *lines])] * bool(lines)
        return "\n\n".join([*parts, _SCORE])

    def read(self) -> Inputs:
        """Read the draft as it stands, skipping what rows it must."""
        text = self.text(self.source)
        document = Document(tomllib.loads(text), self.source / INSTANCE_FILE)
        if "history" in document.data:
            document.data["history"]["unusable_rows"] = "skip"
        return screened(read_inputs(document, {each.key: each.table for each in self.derived}))


def draft(source: Path, home: Path) -> dict[Path, bytes]:
    """Return the files of an instance in the folder `home`, for the tables in the folder `source`."""
    reading = Reading(VOCABULARY)
    findings, unused = survey(source, _table_files(source), reading)
    chosen = _choose(findings)
    used = {path for found in chosen.values() for path in found.paths}
    for found in findings:
        rival = f"{chosen[found.key].path.name} serves" if found.key in chosen else "nothing calls for it"
        unused |= {path: f"it could be {found.key}, but {rival}" for path in found.paths if path not in used}
    notes = [f"{path.relative_to(source).as_posix()} is not used: {why}" for path, why in unused.items()]
    if not chosen.keys() & {"network.nodes", "network.distances", "network.flows", "history.demand"}:
        raise InputError(f"{source}: no table of nodes, distances, flows or daily demand was found.", *notes)

    plan = _Draft(source, notes)
    if log := chosen.get("history.demand"):
        with suppress(InputError):  # a damaged file, which the trial reports
            if "network.distances" not in chosen:
                plan.derived = derive(log, chosen.get("network.nodes"), reading)
            _filter(plan, log, reading)
    if plan.derived and (listed := chosen.pop("network.nodes", None)) and "lat" not in listed.columns:
        notes.append(f"{listed.path.name} is not used: it has no coordinates")
    for each in plan.derived:
        plan.guess("network", each.key, f"drafted_{each.key}.csv", each.why)
    _tables(plan, chosen)
    _columns(plan, chosen)
    _units(plan, chosen)
    _try(plan, chosen)
    tables = {
        Path(f"drafted_{each.key}.csv"): each.table.map(
            lambda cell: escaped(cell) if isinstance(cell, str) else cell
        )
        for each in plan.derived
    }
    files = {path: table.to_csv(index=False, lineterminator="\n") for path, table in tables.items()}
    return {path: text.encode() for path, text in ({Path(INSTANCE_FILE): plan.text(home)} | files).items()}


def _choose(findings: list[Finding]) -> dict[str, Finding]:
    """Take for each key the fullest table. A file of trips is surer than a column beside parcels."""
    uses, chosen = Counter(found.path for found in findings), dict[str, Finding]()

    def rank(found: Finding) -> tuple[int, ...]:
        return -min(len(found.columns), 4), -len(found.nodes), uses[found.path], -len(found.sample or ())

    for found in sorted(findings, key=rank):
        chosen.setdefault(found.key, found)
    log = chosen.get("history.demand")
    # Beside a table of flows, a file of travel times is no list of parcels.
    if log is None or ("network.flows" in chosen and "parcels" not in log.columns and uses[log.path] > 1):
        chosen = {key: found for key, found in chosen.items() if not key.startswith("history")}
    else:  # flows beside a log are mostly its sums, over no known period
        chosen.pop("network.flows", None)
    if "today.allocations" not in chosen:
        chosen = {key: found for key, found in chosen.items() if not key.startswith("today")}
    return chosen


def _tables(plan: _Draft, chosen: dict[str, Finding]) -> None:
    for key, found in sorted(chosen.items()):
        section, name = key.split(".")
        why = (
            f"it has {', '.join(dict.fromkeys(found.columns.values()))}"
            if found.columns
            else "it is a square matrix"
        )
        plan.guess(section, name, _files(found.paths), why)
    if "costs.hub" in chosen:
        plan.guess("network", "candidate_hubs", [*chosen["costs.hub"].nodes], "those that have a cost")
    if log := chosen.get("history.demand"):
        why = "a day's parcels are summed" if "parcels" in log.columns else "each row is one parcel"
        plan.guess(
            "history", "rows", "records", why + ", and times are averaged" * ("history.travel" in chosen)
        )


def _files(paths: list[Path]) -> Path | list[Path]:
    """Return a file, a pattern that matches these files and no other, or their list."""
    names, folder = [path.name for path in paths], paths[0].parent
    start = re.split(r"\d", names[0])[0]
    pattern = f"{start}*{''.join(paths[0].suffixes[-2:])}"
    matches = [path for path in sorted(folder.iterdir()) if fnmatchcase(path.name, pattern)]
    return paths[0] if len(paths) == 1 else folder / pattern if start and matches == paths else paths


def _filter(plan: _Draft, log: Finding, reading: Reading) -> None:
    if log.sample and (header := status_column(log.sample)):
        cells = {cell for block in whole_columns(log.sample, [header], reading) for cell in block[header]}
        texts = sorted({*map(cleaned, cells)} - {header})
        if kept := [text for text in texts if not is_cancelled(header, text)]:
            others = ", ".join(text for text in texts if text not in kept)
            plan.guess("history", "where", {header: kept}, f"without the cancelled rows, which have {others}")


def _try(plan: _Draft, chosen: dict[str, Finding]) -> None:
    """Read the draft once, to settle what only the whole tables show, and to name what is left."""
    try:
        inputs = plan.read()
    except InputError as error:
        first = error.problems[0].replace(f"{plan.source}{os.sep}", "").removeprefix(f"{INSTANCE_FILE}: ")
        if first.startswith("network.distances: give"):
            first = (
                "no file says where the places are. Name in [network] a table of nodes with node, lat and "
                "lon, or one of distances with origin, destination and distance."
            )
        elif not chosen.keys() & {"history.demand", "network.flows"}:
            first = "no file has the demand. Add flows, or a log with dates, origins and destinations."
        plan.questions.append(first)
        return
    plan.notes += [each for each in inputs.assumptions if each.startswith("Skipped")]
    plan.notes += [each for each in inputs.warnings if not each.startswith("Travel times are typically")]
    if any(note.startswith("Skipped") for note in plan.notes):
        plan.guess("history", "unusable_rows", "skip", "some rows cannot be used, as counted at the top")
    if inputs.network.size > 2 * _CANDIDATES and not chosen.keys() & {"costs.hub", "today.allocations"}:
        plan.guess(
            "network", "candidate_hubs", _CANDIDATES, f"the busiest of the {inputs.network.size} nodes"
        )
    if "history.travel" in chosen:
        _speed(plan, chosen["history.travel"], inputs)


def _speed(plan: _Draft, trips: Finding, inputs: Inputs) -> None:
    """Set the speed and, for durations without a unit, the largest unit in which trips make sense."""
    if inputs.history is None or (travel := inputs.history.travel) is None:
        return
    _, origins, destinations = known = np.nonzero(np.isfinite(travel) & (inputs.network.distances > 0))
    if not origins.size:
        return
    hours = float(np.median(travel[known]))
    speed = float(np.median(inputs.network.distances[origins, destinations] / travel[known]))
    header = trips.columns.get("hours")
    if (
        header
        and trips.sample
        and header not in trips.sample.spans
        and not unit_of(header, "time", UnitSettings()).base
    ):
        unit = next(
            (u for u, size in _HOURS.items() if speed / size >= _SLOWEST and hours * size <= _LONGEST), "s"
        )
        speed /= _HOURS[unit]
        why = f"it names no unit, and a typical trip is {hours:,.4g}, at {speed:,.3g} an hour"
        plan.guess("tables.columns", header, f"hours ({unit})", why)
    plan.guess("times", "speed", float(f"{speed:.3g}"), "distance an hour, the median over the trips")


def _table_files(source: Path) -> list[Path]:
    if not source.is_dir():
        raise InputError(f"{source}: there is no such folder.{nearest_file(source)}")
    return [
        path
        for path in sorted([*source.glob("*"), *source.glob("*/*")])
        if any(TABLE_ENDING.fullmatch(".".join(path.name.lower().split(".")[-count:])) for count in (1, 2))
        or path.suffix.lower() == ".zip"
        if path.is_file() and not any(part.startswith((".", "~$")) for part in path.relative_to(source).parts)
    ]


def _relative(path: Path, home: Path) -> str:
    with suppress(ValueError):  # on another drive
        return Path(os.path.relpath(path.resolve(), home.resolve())).as_posix()
    return path.resolve().as_posix()


def _one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _toml(value: object, home: Path) -> str:
    if isinstance(value, dict):
        return (
            f"{{ {', '.join(f'{_toml(key, home)} = {_toml(each, home)}' for key, each in value.items())} }}"
        )
    if isinstance(value, list):
        return f"[{', '.join(_toml(each, home) for each in value)}]"
    text = json.dumps(_relative(value, home) if isinstance(value, Path) else value, ensure_ascii=False)
    return text.replace("\x7f", "\\u007f")


def _columns(plan: _Draft, chosen: dict[str, Finding]) -> None:
    """Map the headers under which a table would not find its columns by itself."""
    meanings: dict[str, str] = {}
    for _, found in sorted(chosen.items(), key=lambda item: item[0] != "history.travel"):
        headers = [*found.sample.columns] if found.sample else []
        columns = dict(found.columns)
        if "departure" in columns and columns["departure"] == columns["day"]:
            # A departure gives the day too, unless another column goes by that name.
            rivals = [
                header for header in headers if title(header) in ("day", "date") and header != columns["day"]
            ]
            del columns["departure" if rivals else "day"]
        own = VOCABULARY.match(headers, [*columns])
        for column, header in columns.items():
            if header not in meanings and [headers[i] for i in own.get(column, [])] != [header]:
                meanings[header] = column
                plan.guess("tables.columns", header, column, f"in {found.path.name}")


def _units(plan: _Draft, chosen: dict[str, Finding]) -> None:
    for found in chosen.values():
        for column, header in found.columns.items():
            if (dimension := VOCABULARY.dimensions.get(column)) in ("money", "quantity"):
                with suppress(UnitError):  # which the trial reports
                    unit = unit_of(header, dimension, UnitSettings())
                    if unit.base:
                        plan.guess("units", "currency", unit.base, f"from {header}")
                    if unit.period == "once":
                        plan.guess(
                            "units", "write_off_years", _WRITE_OFF_YEARS, f"a common period, for {header}"
                        )
                    if unit.period not in (None, "day"):
                        plan.guess("units", "days_per_year", _WORKING_DAYS, f"five days a week, for {header}")
