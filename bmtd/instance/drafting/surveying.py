"""What the files of a folder seem to hold, judged by their headers and values."""

import os
import re
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from bmtd.core.errors import InputError
from bmtd.instance.drafting.logs import (
    END,
    START,
    Ends,
    count_column,
    day_column,
    end_column,
    find_ends,
    travel_columns,
)
from bmtd.instance.drafting.samples import MOSTLY, Sample, amount, says
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.matrices import read_pairs
from bmtd.io.formats.plausibility import LIKE_DISTANCES, misfit
from bmtd.io.tables.grids import HEAD, Grid, read_blocks, sheet_names, stacked
from bmtd.io.tables.names import Names, cleaned, folded, key, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.units import is_one_off

_BLOCKS = 10  # of a file, which make its sample
_PAIR = ("origin", "destination")
# The keys that a table may serve for, by the column of its values.
_BY_DAY_AND_HUB = {"reliability": "history.hubs", "trials": "history.hubs"}
_BY_PAIR = {"distance": "network.distances", "promise": "risk.promise", "flow": "network.flows"}
_ONCE = {"closing_once": "costs.closing_once", "opening_once": "costs.opening_once"}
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
    sample: Sample | None = None  # of any table but a matrix

    @property
    def paths(self) -> list[Path]:
        """A history's table may have a file for each month."""
        return self.sample.paths if self.sample and self.key.startswith("history") else [self.path]


def survey(folder: Path, files: list[Path], reading: Reading) -> tuple[list[Finding], dict[Path, str]]:
    """Return what the files seem to hold, and why each of the others is of no use."""
    grids: dict[Path, Grid] = {}
    unused = dict.fromkeys(files, "")
    for _ in range(2):  # the names in a later file may tell the code page of an earlier one
        for file in list(unused):
            try:
                grids |= _first_rows(file, reading)
                del unused[file]
            except InputError as error:
                unused[file] = error.problems[0].replace(f"{folder}{os.sep}", "")
    findings = [found for path, grid in grids.items() if (found := _matrix(path, grid, reading))]
    samples = _samples(
        {path: grid for path, grid in grids.items() if all(path != each.path for each in findings)}
    )
    # Each column that may list the nodes, and then the labels of each matrix.
    columns = [(sample, header) for sample in samples for header in _keys(sample)]
    labels = [{*map(key, found.nodes)} for found in findings]
    ends = {
        sample: find_ends(
            sample, [{*each.counts(h)} if each is not sample else set() for each, h in columns] + labels
        )
        for sample in samples
    }
    nodes = set[str]().union(*labels)
    if listed := _node_table(columns, ends):
        assert listed.sample is not None
        findings.append(listed)
        nodes.update(
            *(
                listed.sample.counts(listed.columns[each])
                for each in ("node", "code")
                if each in listed.columns
            )
        )
    if not nodes:
        nodes.update(
            *(
                each.counts(end)
                for each, found in ends.items()
                if found
                for end in (found.origin, found.destination)
            )
        )
    for sample in samples:
        findings += (tables := _tables(sample, ends[sample], nodes, listed))
        if not tables and not (listed and listed.sample is sample):
            unused |= dict.fromkeys(sample.paths, _lack(sample, ends[sample]))
        elif not any(each.key.startswith("history") for each in tables):
            unused |= dict.fromkeys(sample.paths[1:], f"it has the same columns as {sample.path.name}")
    return findings, unused


def _first_rows(file: Path, reading: Reading) -> dict[Path, Grid]:
    sheets = sheet_names(file)
    paths = [Path(f"{file}#{sheet}") for sheet in sheets] if len(sheets) > 1 else [file]
    grids = {path: stacked(islice(read_blocks(path, path.name, reading), _BLOCKS)) for path in paths}
    texts = {cleaned(cell) for grid in grids.values() for cell in grid.cells[:300, :2].flat}
    reading.names += tuple(text for text in texts if not text.isascii())
    return grids


def _samples(grids: dict[Path, Grid]) -> list[Sample]:
    """Return a sample for each set of headers, from the longest of the files that have it."""
    alike: dict[frozenset[str], list[Sample]] = {}
    for path, grid in grids.items():
        sample = Sample.of(path, grid)
        alike.setdefault(frozenset(sample.columns), []).append(sample)
    samples = []
    for group in alike.values():
        if (longest := max(group, key=len)).dates or longest.day_of_month:
            samples.append(replace(longest, paths=[each.path for each in group]))
        else:
            samples += group
    return samples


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
    use = next((use for column, use in _BY_PAIR.items() if VOCABULARY.guess(column, said)), None)
    if use is None and not any(VOCABULARY.guess(column, said) for column in ("hours", "cost")):
        is_metric = misfit(np.nan_to_num(np.where(np.isnan(values), values.T, values))) <= LIKE_DISTANCES
        use = "network.distances" if is_metric else "network.flows"
    return Finding(use, path, nodes=nodes.names if pairs.form == "labelled" else ()) if use else None


def _points(sample: Sample) -> dict[str, str]:
    lat, lon = (sample.find(column, sample.numbers) for column in ("lat", "lon"))
    if not (lat and lon) and len(plane := VOCABULARY.match(sample.numbers, ["y", "x"])) == 2:
        # Maps write degrees as x and y: with many decimals, and over a region well away from the origin.
        up, across = (sample.numbers[plane[axis][0]] for axis in ("y", "x"))
        north, east = (
            np.abs([amount(text) or np.nan for text in sample.some[each]]) for each in (up, across)
        )
        is_fine = up in sample.having(lambda text: bool(re.search(r"[.,]\d{3}", text)))
        if is_fine and np.nanmax(north) < min(72, 1.5 * np.nanmin(north)) and np.nanmax(east) <= 180:
            lat, lon = up, across
    return {"lat": lat, "lon": lon} if lat and lon else {}


def _has_two_points(sample: Sample) -> bool:
    return all(end_column(sample, "lat", origin=origin) for origin in (True, False))


def _keys(sample: Sample) -> list[str]:
    """Return the columns that may list nodes, in a table that has no start and end."""
    names = [header for header in sample.names if not says(header, "hub")]
    if _has_two_points(sample) or all(any(says(header, clue) for header in names) for clue in (START, END)):
        return []
    is_gazetteer = bool(_points(sample)) and not sample.dates  # which may have many points for a place
    return [header for header in sample.names if is_gazetteer or _is_distinct(sample, header)]


def _is_distinct(sample: Sample, header: str) -> bool:
    counts = sample.counts(header)
    return 1 < len(counts) >= MOSTLY * max(counts.total(), len(sample) / 2)


def _node_table(columns: list[tuple[Sample, str]], ends: dict[Sample, Ends | None]) -> Finding | None:
    """The table of nodes has coordinates or says so in its name, and has the names that the others use."""
    pairs = [(sample, found) for sample, found in ends.items() if found]

    def use(sample: Sample, header: str) -> float:
        names = sample.counts(header)
        shares = (
            min(each.share_in(f.origin, names), each.share_in(f.destination, names))
            for each, f in pairs
            if each is not sample
        )
        return sum(share for share in shares if share >= 0.5)

    def merit(sample: Sample) -> tuple[bool, bool, int]:
        has_points = bool(_points(sample)) or len(VOCABULARY.match(sample.numbers, ["x", "y"])) == 2
        return has_points, bool(VOCABULARY.guess("node", [sample.path.name])), len(sample)

    uses = {column: use(*column) for column in columns}
    is_named = any(found.listed is not None and found.listed < len(columns) for _, found in pairs)
    has_log = any(day_column(sample) for sample, _ in pairs)
    lists = [
        sample
        for sample, header in columns
        if any(merit(sample)[:2]) and (uses[sample, header] or not (is_named or has_log))
    ]
    if (sample := max(lists, key=merit, default=None)) is None:
        return None
    keys = [header for each, header in columns if each is sample]
    used = max(keys, key=lambda header: (uses[sample, header], len(sample.counts(header))))
    texts = [
        h
        for h in keys
        if h not in sample.numbers
        and len(sample.counts(h)) == sample.counts(h).total() >= sample.counts(used).total()
    ]
    named = [header for header in texts if not says(header, r"code|\bid\b|address|street|manager")]
    node = sample.find("node", named) or (used if uses[sample, used] else (texts or keys)[0])
    others = [
        header for header in keys if header != node and uses[sample, header] and not says(header, "hub")
    ]
    others = [header for header in others if header == used or _is_distinct(sample, header)]
    code = max(others, key=lambda header: uses[sample, header], default=None)
    if code and code in texts and sample.share_in(code, sample.counts(node)) == 1:
        code = None
    found = {"node": node} | ({"code": code} if code else {}) | _points(sample)
    return Finding("network.nodes", sample.path, found, tuple(sample.texts(node)), sample)


def _tables(sample: Sample, ends: Ends | None, nodes: set[str], listed: Finding | None) -> list[Finding]:
    """Tell tables apart by how many of their columns name nodes, and by whether they have dates."""
    is_list = listed is not None and listed.sample is sample
    places = [
        header
        for header in sample.names
        if sample.share_in(header, nodes) >= MOSTLY
        if header not in sample.numbers or any(sample.find(each, [header]) for each in ("node", "hub"))
    ]
    if listed and is_list:
        places = [
            listed.columns["node"],
            *(header for header in places if header not in listed.columns.values()),
        ]
    day = {"day": header} if not is_list and (header := day_column(sample)) else {}
    hub = VOCABULARY.guess("hub", places[is_list:])
    is_directed = ends is not None and says(ends.origin, START) and says(ends.destination, END)
    if len(places) > 1 and hub and not day and not is_directed:
        columns = {"node": next(name for name in places if name != hub), "hub": hub}
        return [Finding("today.allocations", sample.path, columns, tuple(sample.texts(hub)), sample)]
    if ends and not is_list:
        pair = {"origin": ends.origin, "destination": ends.destination}
        return _by_day_and_pair(sample, day | pair) if day else _by_pair(sample, pair)
    if not places:
        return _valued(sample, day, {"multiplier": "history.cost"}) if day else []
    return _valued(sample, day | {"hub": places[0]}, _BY_DAY_AND_HUB if day else _ONCE | _BY_HUB)


def _by_day_and_pair(sample: Sample, keys: dict[str, str]) -> list[Finding]:
    findings = _valued(sample, keys, {"multiplier": "history.cost"}) if len(sample.columns) < 7 else []
    count = count_column(sample, [*keys.values()])
    travel = travel_columns(sample, [*keys.values(), count or ""])
    if count or not findings:
        findings.append(
            Finding("history.demand", sample.path, keys | ({"parcels": count} if count else {}), (), sample)
        )
    if travel:
        findings.append(Finding("history.travel", sample.path, keys | travel, (), sample))
    return findings


def _by_pair(sample: Sample, pair: dict[str, str]) -> list[Finding]:
    if _repeats(sample, *pair.values()):
        return []
    has_values = any(header not in pair.values() for header in sample.numbers)
    if "direct" in folded(sample.path.name) or not has_values:
        return [Finding("today.direct_links", sample.path, pair, (), sample)]
    return _valued(sample, pair, _BY_PAIR)


def _repeats(sample: Sample, *headers: str) -> bool:
    return len({*zip(*(sample.columns[header] for header in headers), strict=True)}) < MOSTLY * len(sample)


def _valued(sample: Sample, columns: dict[str, str], keys: dict[str, str]) -> list[Finding]:
    """Return a table for each of the keys whose column is among the numbers. A header serves for one."""
    findings, free = (
        [],
        [header for header in (*sample.numbers, *sample.spans) if header not in columns.values()],
    )
    hubs = tuple(sample.texts(columns["hub"])) if "hub" in columns else ()
    for value, use in keys.items():
        once = [header for header in free if is_one_off(header)]
        header = sample.find(value, once if value in _ONCE else [each for each in free if each not in once])
        if header := header or (once[0] if once and value == "opening_once" else None):
            free.remove(header)
            findings.append(Finding(use, sample.path, columns | {value: header}, hubs, sample))
    return findings


def _lack(sample: Sample, ends: Ends | None) -> str:
    """Say what a table would need to be of use."""
    if not len(sample):
        return "it has no rows"
    if ends:
        has = f"it has origins and destinations, in {quoted(ends.origin)} and {quoted(ends.destination)}"
        return f"{has}, but no dates" + ", distances, flows or promises" * (
            not _repeats(sample, ends.origin, ends.destination)
        )
    if _has_two_points(sample):
        return "it has the positions of both ends, but no names for them, such as depots or zones"
    if day := day_column(sample):
        return f"it has dates, in {quoted(day)}, but no origins and destinations, which share their names"
    if _points(sample):
        return "it has coordinates, but no column that lists the origins and destinations"
    listed = ", ".join(map(quoted, list(sample.columns)[:6])) + ", …" * (len(sample.columns) > 6)
    return f"it has no origins and destinations, no coordinates and no costs of hubs among {listed}"
