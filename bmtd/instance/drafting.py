"""A first instance file for a folder of exports, with each guess marked."""

import json
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

from bmtd.core.errors import InputError
from bmtd.instance.surveying import Finding, survey
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import TABLE_ENDING
from bmtd.io.tables.columns import mapping_line
from bmtd.io.tables.text import nearest_file
from bmtd.io.tables.units import UnitError, UnitSettings, unit_of

GUESS = "# guess:"

_WORKING_DAYS = 250
_TO_FILL_IN = """\
# No file says what follows. Fill in what applies, with money per day and times in hours.

# [forecast]             # the days to plan for
# from = 2030-01-07
# to = 2030-06-28

# [design]
# max_hubs = 3
# capacity_levels = [5000, 10000]  # parcels an hour; today's go in [today] as capacity

# [vehicles]
# capacity = 1000        # parcels
# cost = 1.5             # per vehicle and unit of distance

# [times]
# speed = 60             # distance an hour
# handling = 1

# The score is the expected cost.
[weights]
cost = 1

[scale]
cost = [0, 1]
"""


def draft(source: Path, home: Path) -> str:
    """Return the text of an instance file in the folder `home` for the tables in the folder `source`."""
    findings, unused = survey(source, _table_files(source))
    chosen: dict[str, Finding] = {}
    uses = Counter(found.path for found in findings)  # a file of trips is surer than a column beside parcels
    for found in sorted(findings, key=lambda each: (-len(each.columns), -len(each.nodes), uses[each.path])):
        chosen.setdefault(found.key, found)
    if "history.demand" not in chosen:
        chosen = {key: found for key, found in chosen.items() if not key.startswith("history")}
    if "today.allocations" not in chosen:
        chosen = {key: found for key, found in chosen.items() if not key.startswith("today")}
    used = {found.path for found in chosen.values()}
    unused |= {found.path: f"it may serve as {found.key}" for found in findings if found.path not in used}
    notes = [f"{path.relative_to(source).as_posix()} is not used: {why}" for path, why in unused.items()]
    if not chosen.keys() & {"network.nodes", "network.distances", "network.flows", "history.demand"}:
        raise InputError(f"{source}: no table of nodes, distances, flows or daily demand was found.", *notes)

    sections: dict[str, list[str]] = {name: [] for name in ("network", "history", "tables.columns", "units")}
    for key, found in sorted(chosen.items()):
        section, name = key.split(".")
        why = f"it has {', '.join(found.columns.values())}" if found.columns else "it is a square matrix"
        sections.setdefault(section, []).append(_line(name, _relative(found.path, home), why))
    sections["network"] += _candidates(chosen)
    if "history.demand" in chosen:
        sections["history"].append(
            _line("rows", "records", "a day's parcels are summed, and its times averaged")
        )
    sections["tables.columns"], sections["units"] = _columns(chosen), _units(chosen)
    head = [
        "# Drafted from the files of a folder. Look over each guess, then run: bmtd check",
        *(f"# {_one_line(note).rstrip('.')}." for note in notes),
        "format = 1",
        f"name = {json.dumps(source.resolve().name, ensure_ascii=False)}",
    ]
    parts = [head, *([f"[{name}]", *lines] for name, lines in sections.items() if lines)]
    return "\n\n".join([*("\n".join(part) for part in parts), _TO_FILL_IN])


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


def _line(key: str, value: object, why: str) -> str:
    return f"{key} = {json.dumps(value, ensure_ascii=False)}  {GUESS} {_one_line(why)}"


def _candidates(chosen: dict[str, Finding]) -> list[str]:
    if "costs.hub" not in chosen:
        return ['# candidate_hubs = ["A", "B"]  # every node if left out']
    return [_line("candidate_hubs", [*dict.fromkeys(chosen["costs.hub"].nodes)], "those that have a cost")]


def _columns(chosen: dict[str, Finding]) -> list[str]:
    """Map the headers that are not ours already."""
    lines: dict[str, str] = {}
    for found in chosen.values():
        for column, header in found.columns.items():
            if not VOCABULARY.match([header], [column]):
                lines.setdefault(
                    header, f"{mapping_line(header, column)}  {GUESS} in {_one_line(found.path.name)}"
                )
    return list(lines.values())


def _units(chosen: dict[str, Finding]) -> list[str]:
    lines = {}
    for found in chosen.values():
        for column, header in found.columns.items():
            if (dimension := VOCABULARY.dimensions.get(column)) in ("money", "quantity"):
                with suppress(UnitError):  # which `check` reports
                    unit = unit_of(header, dimension, UnitSettings())
                    if unit.base:
                        lines["currency"] = _line("currency", unit.base, f"from {header}")
                    if unit.period not in (None, "day"):
                        lines["days"] = _line(
                            "days_per_year", _WORKING_DAYS, f"five days a week, for {header}"
                        )
    return list(lines.values())
