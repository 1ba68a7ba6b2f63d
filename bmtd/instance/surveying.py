"""What the files of a folder seem to hold, judged by their headers and first rows."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from bmtd.core.errors import InputError
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.matrices import read_pairs
from bmtd.io.formats.plausibility import LIKE_DISTANCES, misfit
from bmtd.io.tables.columns import title
from bmtd.io.tables.grids import HEAD, Grid, read_blocks, sheet_names
from bmtd.io.tables.names import Names, cleaned, folded
from bmtd.io.tables.numbers import duration, is_number
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.stamps import is_date

_MOSTLY = 0.8  # of a column's cells
_SAMPLE = 300  # rows
_PAIR = ("origin", "destination")
# The keys that a table may serve for, by the column of its values.
_BY_DAY_AND_PAIR = {"parcels": "history.demand", "hours": "history.travel", "multiplier": "history.cost"}
_BY_DAY_AND_HUB = {"reliability": "history.hubs", "trials": "history.hubs"}
_BY_PAIR = {"distance": "network.distances", "promise": "risk.promise", "flow": "network.flows"}
_BY_HUB = {
    "opening": "costs.opening",
    "closing": "costs.closing",
    "cost": "costs.hub",
    "capacity": "today.capacity",
}


@dataclass(frozen=True)
class Finding:
    """A table that may serve for a key of the instance, such as history.demand."""

    key: str
    path: Path
    columns: dict[str, str] = field(default_factory=dict)  # ours, each with the file's header
    nodes: tuple[str, ...] = ()  # those that it names, where that matters


@dataclass(frozen=True)
class _Sample:
    """The first rows of a file or sheet."""

    path: Path
    cells: dict[str, list[str]]  # by header, without the empty ones

    def having(self, test: Callable[[str], bool]) -> list[str]:
        """Return the headers of the columns in which most cells pass a test."""
        return [
            name for name, cells in self.cells.items() if cells and np.mean([*map(test, cells)]) >= _MOSTLY
        ]

    @cached_property
    def dates(self) -> list[str]:
        """The columns of dates, or else a column of ours that numbers the days."""
        numbered = [name for name in self.cells if title(name) == "day"]
        return self.having(lambda text: is_date(text) and (len(text) == 8 or not is_number(text))) or numbered

    @cached_property
    def numbers(self) -> list[str]:
        """The columns of numbers, and of durations such as 5:41 that are not times of day."""
        clocks = self.having(lambda text: not np.isnan(duration(text)))
        durations = [
            name for name in clocks if re.search("dur|dauer|trip|trans|trav|driv|fahr", folded(name))
        ]
        return [name for name in (*self.having(is_number), *durations) if name not in self.dates]

    def find(self, column: str, headers: list[str]) -> str | None:
        """Return the header that is ours for a column or, failing that, suggests it."""
        places = VOCABULARY.match(headers, [column]).get(column)
        return headers[places[0]] if places else VOCABULARY.guess(column, headers)


def survey(folder: Path, files: list[Path]) -> tuple[list[Finding], dict[Path, str]]:
    """Return what the files seem to hold, and why each of the others is of no use."""
    reading = Reading(VOCABULARY)
    grids: dict[Path, Grid] = {}
    unread = dict.fromkeys(files, "")
    for _ in range(2):  # the names in a later file may tell the code page of an earlier one
        for file in list(unread):
            try:
                grids |= _first_blocks(file, reading)
                del unread[file]
            except InputError as error:
                unread[file] = error.problems[0].replace(f"{folder}{os.sep}", "")
    findings = [found for path, grid in grids.items() if (found := _matrix(path, grid, reading))]
    matrices = {found.path for found in findings}
    samples = [_sample(path, grid) for path, grid in grids.items() if path not in matrices]
    findings += filter(None, map(_node_table, samples))
    nodes = {folded(node) for found in findings for node in found.nodes} or _ends(samples)
    findings += [found for sample in samples for found in _other_tables(sample, nodes)]
    used = {found.path for found in findings}
    return findings, unread | {path: "its columns were not recognised" for path in grids if path not in used}


def _first_blocks(file: Path, reading: Reading) -> dict[Path, Grid]:
    sheets = sheet_names(file)
    paths = [Path(f"{file}#{sheet}") for sheet in sheets] if len(sheets) > 1 else [file]
    grids = {path: next(read_blocks(path, path.name, reading)) for path in paths}
    reading.names += tuple(
        {cleaned(cell) for grid in grids.values() for cell in grid.cells[:_SAMPLE, :2].flat}
    )
    return grids


def _ends(samples: list[_Sample]) -> set[str]:
    """Return the names in all columns that seem to be of origins or destinations."""
    columns = [
        sample.cells.get(sample.find(end, [*sample.cells]) or "", []) for sample in samples for end in _PAIR
    ]
    return {folded(name) for column in columns for name in column}


def _sample(path: Path, grid: Grid) -> _Sample:
    filled = (grid.cells[:HEAD] != "").sum(axis=1)
    top = int((filled > filled.max() / 2).argmax())
    columns = zip(map(cleaned, grid.cells[top]), grid.cells[top + 1 : top + _SAMPLE].T, strict=True)
    return _Sample(
        path, {header: [*filter(None, map(cleaned, cells))] for header, cells in columns if header}
    )


def _matrix(path: Path, grid: Grid, reading: Reading) -> Finding | None:
    """A square matrix holds what its name says or else, as its numbers suggest, distances or flows."""
    height, width = grid.cells.shape
    if not width - 1 <= height <= width + HEAD:
        return None
    trial = Reading(VOCABULARY, names=reading.names)
    try:
        pairs = read_pairs(path, "matrix", "distance", trial, None)
        nodes = Names(pairs.nodes())
        values = pairs.matrix(nodes)
    except InputError:
        return None
    if pairs.form == "rows" or trial.faults.found or len(nodes) > width:
        return None
    said = [f"{path.name} {cleaned(grid.cells[0, 0])}"]
    key = next((key for column, key in _BY_PAIR.items() if VOCABULARY.guess(column, said)), None)
    if key is None and not any(VOCABULARY.guess(column, said) for column in ("hours", "cost")):
        is_metric = misfit(np.nan_to_num(np.where(np.isnan(values), values.T, values))) <= LIKE_DISTANCES
        key = "network.distances" if is_metric else "network.flows"
    return Finding(key, path, nodes=nodes.names if pairs.form == "labelled" else ()) if key else None


def _node_table(sample: _Sample) -> Finding | None:
    """A table of nodes has coordinates, or says in its name that it lists nodes."""
    distinct = [name for name, cells in sample.cells.items() if len({*cells}) == len(cells) > 1]
    names = [name for name in distinct if name not in (*sample.numbers, *sample.dates)] or distinct
    lat, lon = (sample.find(column, sample.numbers) for column in ("lat", "lon"))
    has_points = bool(lat and lon) or len(VOCABULARY.match(sample.numbers, ["x", "y"])) == 2
    if not names or not (has_points or VOCABULARY.guess("node", [sample.path.name])):
        return None
    node = sample.find("node", names) or names[0]
    columns = {"node": node} | ({"lat": lat, "lon": lon} if lat and lon else {})
    return Finding("network.nodes", sample.path, columns, tuple(sample.cells[node]))


def _other_tables(sample: _Sample, nodes: set[str]) -> list[Finding]:
    """Tell tables apart by how many of their columns name nodes, and by whether they have dates."""
    places = sample.having(lambda text: folded(text) in nodes)
    if all(map(is_number, nodes)):  # small counts would pass for such names
        places = [
            name for name in places if any(sample.find(each, [name]) for each in (*_PAIR, "node", "hub"))
        ]
    values = [name for name in sample.numbers if name not in places]
    day = {"day": sample.find("day", sample.dates) or sample.dates[0]} if sample.dates else {}
    origin, destination, hub = (VOCABULARY.guess(column, places) for column in (*_PAIR, "hub"))
    if not places:
        return _valued(sample, day, values, {"multiplier": "history.cost"}) if day else []
    if len(places) > 1 and hub and not (origin and destination):
        columns = {"node": next(name for name in places if name != hub), "hub": hub}
        return [Finding("today.allocations", sample.path, columns, tuple(sample.cells[hub]))]
    if len(places) > 1:
        origin = origin or next(name for name in places if name != destination)
        pair = {"origin": origin, "destination": destination or next(n for n in places if n != origin)}
        if day:
            guessed = [
                Finding("history.demand", sample.path, day | pair | {"parcels": each}) for each in values
            ]
            return _valued(sample, day | pair, values, _BY_DAY_AND_PAIR) or guessed[:1]
        is_list = not values or "direct" in folded(sample.path.name)
        links = [Finding("today.direct_links", sample.path, pair)]
        return links if is_list else _valued(sample, pair, values, _BY_PAIR)
    return _valued(sample, day | {"hub": places[0]}, values, _BY_DAY_AND_HUB if day else _BY_HUB)


def _valued(
    sample: _Sample, columns: dict[str, str], values: list[str], keys: dict[str, str]
) -> list[Finding]:
    """Return a table for each of the keys whose column is among the values. A header serves for one."""
    findings, free = [], list(values)
    hubs = tuple(sample.cells[columns["hub"]]) if "hub" in columns else ()
    for value, key in keys.items():
        if header := sample.find(value, free):
            free.remove(header)
            findings.append(Finding(key, sample.path, columns | {value: header}, hubs))
    return findings
