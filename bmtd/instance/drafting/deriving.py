"""Tables of nodes and distances for a log that comes without usable ones."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components, shortest_path

from bmtd.instance.drafting.logs import end_column
from bmtd.instance.drafting.samples import Sample, amount, header_row, is_absent, says
from bmtd.instance.drafting.surveying import Finding
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.tables.grids import Cells, read_blocks
from bmtd.io.tables.names import cleaned, key
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.sifting import is_total
from bmtd.io.tables.units import UnitError, UnitSettings, unit_of

MOST_NODES = 150
_FEW_NODES = 30  # so many may all be sites to choose from, whether or not the log names them
_KEPT = 25  # values of which a position or a distance is the median


@dataclass(frozen=True)
class Derived:
    """A table to write beside the instance, for a key of `[network]`."""

    key: str
    table: pd.DataFrame
    why: str


@dataclass
class _Scan:
    """What a whole log says of its places, which go by `key`."""

    rows: Counter[str] = field(default_factory=Counter)
    spellings: dict[str, str] = field(default_factory=dict)
    points: defaultdict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))
    lengths: defaultdict[tuple[str, str], list[float]] = field(default_factory=lambda: defaultdict(list))


def whole_columns(sample: Sample, headers: Sequence[str], reading: Reading) -> Iterator[dict[str, Cells]]:
    """Yield some columns of all the rows that a sample stands for, in blocks."""
    for path in sample.paths:
        blocks = read_blocks(path, path.name, reading)
        top = header_row(head := next(blocks))
        places = {cleaned(cell): i for i, cell in enumerate(head.cells[top])}
        for block in chain([head.take(slice(top + 1, None))], blocks):
            cells = block.widened(head.cells.shape[1])
            yield {header: cells[:, places[header]] for header in headers}


def derive(log: Finding, listed: Finding | None, reading: Reading) -> list[Derived]:
    """Return the tables that stand in for a list of nodes that is missing, too long or without positions."""
    places = _listed_places(listed, reading) if listed and "lat" in listed.columns else None
    if (
        listed
        and listed.sample
        and places is None
        and len(VOCABULARY.match(listed.sample.numbers, ["x", "y"])) == 2
    ):
        return []
    is_whole = places is not None and not places["node"].duplicated().any() and places["lat"].notna().all()
    if places is not None and is_whole and len(places) <= _FEW_NODES:
        return []
    assert log.sample is not None
    sample, ends = log.sample, [log.columns["origin"], log.columns["destination"]]
    lengths = [
        header
        for header in sample.numbers
        if header not in ends and not says(header, "segment|osrm|district")
    ]
    length = sample.find("distance", lengths)
    scan = _scanned(sample, ends, length, reading)
    if listed and places is not None:
        names = [places[column].map(key).map(scan.rows) for column in ("node", "code") if column in places]
        places["rows"] = sum(names[1:], names[0])
        if is_whole and len(places) <= min(MOST_NODES, 2 * (places["rows"] > 0).sum()):
            return []
        places = places[(places["rows"] > 0) | (len(places) <= _FEW_NODES)].dropna()
        source = f"in {listed.path.name} with a position"
        if places["node"].duplicated().any():
            places[["lat", "lon"]] = places.groupby("node")[["lat", "lon"]].transform("median")
            source += ", the median where it has several"
        return _nodes(places.drop_duplicates("node"), source)
    if len(scan.points) > len(scan.rows) / 2:
        rows = [
            (scan.spellings[name], *np.median(each, axis=0), scan.rows[name])
            for name, each in scan.points.items()
        ]
        places = pd.DataFrame(rows, columns=["node", "lat", "lon", "rows"])
        return _nodes(places, f"in {log.path.name}, each at the median of its positions there")
    return _distances(scan, length, log.path.name) if length and scan.lengths else []


def _listed_places(listed: Finding, reading: Reading) -> pd.DataFrame:
    assert listed.sample is not None
    blocks = list(whole_columns(listed.sample, [*listed.columns.values()], reading))
    places = pd.DataFrame(
        {
            column: [
                (amount if column in ("lat", "lon") else cleaned)(cell)
                for each in blocks
                for cell in each[header]
            ]
            for column, header in listed.columns.items()
        }
    )
    places.loc[places["lon"].isna(), "lat"] = np.nan
    return places[[bool(name) and not is_total(name, reading) for name in places["node"]]].copy()


def _scanned(sample: Sample, ends: list[str], length: str | None, reading: Reading) -> _Scan:
    scan, names = _Scan(), dict[object, str]()
    points = {
        end: (lat, lon)
        for end, origin in zip(ends, (True, False), strict=True)
        if (lat := end_column(sample, "lat", origin=origin))
        and (lon := end_column(sample, "lon", origin=origin))
    }
    for block in whole_columns(sample, [*ends, *chain(*points.values()), *filter(None, [length])], reading):
        for cell, rows in Counter(chain(*(block[end] for end in ends))).items():
            if cell not in names:
                text = cleaned(cell)
                names[cell] = "" if is_absent(text) or is_total(text, reading) else key(text)
                scan.spellings.setdefault(names[cell], text.removesuffix(".0"))
            scan.rows[names[cell]] += rows
        for end, (lat, lon) in points.items():
            for cell, north, east in zip(block[end], block[lat], block[lon], strict=True):
                if len(scan.points.get(name := names[cell], ())) < _KEPT and name:
                    point = amount(north), amount(east)
                    if point[0] and point[1]:
                        scan.points[name].append((point[0], point[1]))
        if length and not points:
            for origin, destination, cell in zip(*(block[each] for each in (*ends, length)), strict=True):
                pair = names[origin], names[destination]
                if len(scan.lengths.get(pair, ())) < _KEPT and (value := amount(cell) or 0) > 0:
                    scan.lengths[pair].append(value)
    del scan.rows[""]
    return scan


def _nodes(places: pd.DataFrame, source: str) -> list[Derived]:
    kept = places.nlargest(MOST_NODES, "rows").sort_index().drop(columns="rows")
    return [
        Derived(
            "nodes", kept.round(6), f"{_how_many(len(kept), len(places))} places of the log that are {source}"
        )
    ]


def _distances(scan: _Scan, header: str, file: str) -> list[Derived]:
    """Return the median logged distances and, for the other pairs, the shortest way over those."""
    names = [name for name, _ in scan.rows.most_common(MOST_NODES)]
    position, given = {name: i for i, name in enumerate(names)}, np.zeros((len(names), len(names)))
    for (origin, destination), lengths in scan.lengths.items():
        if origin != destination and origin in position and destination in position:
            given[position[origin], position[destination]] = np.median(lengths)
    given = np.where(given > 0, given, given.T)
    groups = connected_components(given, directed=False)[1]
    kept = np.flatnonzero(groups == np.bincount(groups, [scan.rows[name] for name in names]).argmax())
    if len(kept) < 2:
        return []
    given = given[np.ix_(kept, kept)]
    try:
        unit = unit_of(header, "distance", UnitSettings()).base
    except UnitError:
        unit = None
    labels, (origins, destinations) = (
        np.array([scan.spellings[names[i]] for i in kept]),
        np.nonzero(1 - np.eye(len(kept))),
    )
    distances = np.where(given > 0, given, shortest_path(given))[origins, destinations].round(3)
    table = pd.DataFrame(
        {
            "origin": labels[origins],
            "destination": labels[destinations],
            f"distance{f' ({unit})' * bool(unit)}": distances,
        }
    )
    why = f"medians of {header} in {file}, between {_how_many(len(kept), len(scan.rows))} places"
    if unseen := len(table) - int((given > 0).sum()):
        why += f"; {unseen:,} of the {len(table):,} pairs have no trip, and go by way of other places"
    return [Derived("distances", table, why)]


def _how_many(kept: int, total: int) -> str:
    return f"the {total:,}" if kept == total else f"the busiest {kept:,} of the {total:,}"
