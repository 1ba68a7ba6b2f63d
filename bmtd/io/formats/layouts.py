"""The layouts of benchmark files, and which of them a file's lines and numbers fit."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.io.formats.geometry import measure
from bmtd.io.formats.listings import Listing, subjects
from bmtd.io.formats.plausibility import LIKE_DISTANCES, UNLIKE_DISTANCES, misfit
from bmtd.io.limits import MAX_NODES, check_size

Layout = Literal[
    "n, flows, distances",
    "n, distances, flows",
    "n, coordinates, flows",
    "n, flows, coordinates",
    "n, coordinates, flows, distances",
    "n, coordinates, distances, flows",
    "n, flow-distance pairs",
    "n, distance-flow pairs",
    "n, flow triples, distance triples",
    "n, distance triples, flow triples",
    "n, coordinates, flow triples",
    "rows of origin, destination, flow, distance",
    "rows of origin, destination, distance, flow",
]
LAYOUTS: tuple[str, ...] = get_args(Layout)
MOST_PARAMETERS = 7  # numbers such as p and the cost factors, before or after the tables
_MOST_VECTORS = 4  # numbers for each node after the tables, such as hub costs and capacities
_KNOWN = "The known layouts are " + "; ".join(f'"{layout}"' for layout in LAYOUTS)


@dataclass(eq=False)
class Fit:
    """A file's numbers under one layout."""

    layout: str
    size: int
    start: int  # how many numbers stand before the tables
    end: int  # and how many before whatever follows them
    parts: dict[str, Floats] = field(default_factory=dict)  # flow, distance, coordinate
    by_lines: bool = True  # the lines are as the layout has them, not only the count of numbers
    confirmed: bool = False  # a heading says which part is which

    @property
    def distances(self) -> Floats:
        if "distance" in self.parts:
            return self.parts["distance"]
        return measure(self.parts["coordinate"], geographic=False)

    @property
    def is_usual(self) -> bool:
        """Whether the flows come before the distances, as in most files."""
        return next(part for part in self.parts if part != "coordinate") == "flow"

    def misfit(self) -> float:
        """Return how little the numbers are like what the layout takes them for, from 0 to 1."""
        flows = self.parts["flow"]
        if self.size > 2 and flows.diagonal().any() and not flows.diagonal(-1).any():
            return 1.0  # a line too many stands above them
        if "distance" in self.parts:
            return misfit(self.distances)
        measured, apart = self.distances, ~np.eye(self.size, dtype=bool)
        if self.size < 5 or not (flows.any() and measured.any()):
            return 0.0
        are_distances = np.allclose(
            flows[apart] / flows.sum(), measured[apart] / measured.sum(), rtol=0.1, atol=0
        )
        return float(are_distances)


def choose(listing: Listing, named: str | None) -> Fit:
    """Return the one reading that the lines and the numbers bear out, or the best one of a named layout."""
    fits = list(_fits(listing, named))
    fits = [fit for fit in fits if fit.by_lines] or fits
    fits = [fit for fit in fits if fit.confirmed] or fits
    if not fits:
        raise InputError(_no_fit(listing, named))
    ranked = sorted(((fit.misfit(), fit) for fit in fits), key=lambda each: (each[0], not each[1].is_usual))
    least, best = ranked[0]
    rivals = [(value, fit) for value, fit in ranked[1:] if not _agree(fit, best)]
    close = [fit for value, fit in rivals if value <= (LIKE_DISTANCES if best.is_usual else UNLIKE_DISTANCES)]
    is_bare = best.by_lines and best.is_usual and best.start <= 1 and best.end == len(listing.values)
    remedy = "Name the right one in [network], as in layout ="
    if close and named:
        raise InputError(
            f'{listing.path}: as "{named}", the tables may start on line {listing.lines[best.start]} or on '
            f"line {listing.lines[close[0].start]}. Take out the numbers above them, all but n."
        )
    if close:
        listed = " and ".join(dict.fromkeys(f'"{fit.layout}"' for fit in (best, *close)))
        raise InputError(f'{listing.path}: fits more than one layout: {listed}. {remedy} "{best.layout}".')
    if least > LIKE_DISTANCES and not (named or best.confirmed or is_bare):
        listed = " or ".join(dict.fromkeys(f'"{fit.layout}"' for _, fit in ranked))
        raise InputError(
            f"{listing.path}: has enough numbers for {listed}, but read that way they are not what they "
            f"should be: distances have a zero diagonal, and are nearly symmetric and metric. {remedy} "
            f'"{best.layout}". {_KNOWN}.'
        )
    return best


def _agree(one: Fit, other: Fit) -> bool:
    return np.array_equal(one.parts["flow"], other.parts["flow"]) and np.array_equal(
        one.distances, other.distances
    )


def _fits(listing: Listing, named: str | None) -> Iterator[Fit]:
    values = listing.values
    size = int(values[0]) if values[0].is_integer() and 2 <= values[0] <= MAX_NODES else 0
    for layout in [named] if named else LAYOUTS:
        is_rows = layout.startswith("rows")
        for start in range(0 if is_rows else 1, MOST_PARAMETERS + 2 if size else 1):
            fit = Fit(layout, size if start else _size_of_rows(listing), start, start)
            if start >= len(values) or (start > 1 and not _is_header(listing, start, size)):
                continue
            blocks = [layout] if is_rows else layout.split(", ")[1:]
            if all(_take(listing, fit, block, named=bool(named)) for block in blocks) and (
                named or _is_complete(listing, fit)
            ):
                yield fit


def _is_header(listing: Listing, start: int, size: int) -> bool:
    """Tell whether so many numbers are whole lines, none of which but the first may be a row of a table."""
    return bool(listing.starts[start]) and not {2, size} & {*listing.widths[listing.widths[0] : start]}


def _size_of_rows(listing: Listing) -> int:
    count = listing.run(0, 4)
    ends = listing.values[: 4 * count].reshape(count, 4)[:, :2]
    return int(min(ends.max() + (ends.min() == 0), MAX_NODES)) if count else 0


def _is_complete(listing: Listing, fit: Fit) -> bool:
    """Tell whether what follows the tables can be parameters and figures by node, but no further table."""
    rest, size = len(listing.values) - fit.end, fit.size
    if not fit.by_lines:  # with no help from the lines, only the plainest counts will do
        if fit.layout == "n, coordinates, flows":
            return fit.start == 1 and rest in (0, 4) and listing.widths[1] != size
        return fit.start == 1 and rest == 0 and "coordinate" not in fit.parts
    if not rest:
        return True
    flows, width = fit.parts["flow"], listing.widths[fit.end]
    is_doubled = ((flows[1:] == flows[:-1]).all(axis=1) & flows[1:].any(axis=1)).any()
    is_more = width == listing.widths[fit.end - 1] > 1 and (width != size or is_doubled)
    is_table = (listing.widths[fit.end :] == size).sum() > min(2, size - 1) * size
    is_short = rest <= _MOST_VECTORS * size + MOST_PARAMETERS
    return bool(listing.starts[fit.end] and is_short and not (is_more or is_table))


def _take(listing: Listing, fit: Fit, block: str, *, named: bool) -> bool:
    """Add the next block of numbers to a fit, if they are such a block and no heading says otherwise."""
    start, parts = fit.end, subjects(block)
    if block.startswith("rows") or block.endswith("triples"):
        arrays = _indexed(listing, fit, parts)
    elif block.endswith("pairs"):
        arrays = _pairs(listing, fit)
    else:
        arrays = _coordinates(listing, fit) if parts == ["coordinate"] else _matrix(listing, fit)
    if arrays is None:
        return False
    fit.parts |= zip(parts, arrays, strict=True)
    if named:
        return True
    if any(start < place < fit.end for place in listing.headings):
        return False
    said = subjects(listing.headings.get(start, "")) or subjects(listing.comments.get(start, ""))
    if len(said) == len(parts):
        fit.confirmed |= "coordinate" not in said
        return said == parts
    # A heading that is not understood may say anything, unless rows carry their own node numbers.
    return not start or start not in listing.headings or block.endswith("triples") or block.startswith("rows")


def _matrix(listing: Listing, fit: Fit) -> list[Floats] | None:
    """Rows may be wrapped, and may be numbered, as may the columns."""
    size, start = fit.size, fit.end
    for first in (0, 1):
        ids = np.arange(size) + first
        top = start + size * np.array_equal(listing.values[start : start + size], ids)
        if listing.run(top, size + 1) >= size:
            rows = listing.values[top : top + size * (size + 1)].reshape(size, size + 1)
            if np.array_equal(rows[:, 0], ids):
                fit.end = top + rows.size
                return [rows[:, 1:]]
    if start + size * size > len(listing.values):
        return None
    fit.end += size * size
    widths = listing.widths[start : fit.end].reshape(size, size)
    is_wrapped = (widths == widths[0]).all() and (widths[0, 0] in (1, size) or widths[0, 0] > 4)
    fit.by_lines &= bool(listing.starts[start : fit.end + 1 : size].all() and is_wrapped)
    return [listing.values[start : fit.end].reshape(size, size)]


def _coordinates(listing: Listing, fit: Fit) -> list[Floats] | None:
    """A line holds x and y, after the node's number or not."""
    size, start = fit.size, fit.end
    if listing.run(start, 3) >= size:
        rows = listing.values[start : start + 3 * size].reshape(size, 3)
        if rows[0, 0] in (0, 1) and (np.diff(rows[:, 0]) == 1).all():
            fit.end += rows.size
            return [rows[:, 1:]]
    if start + 2 * size > len(listing.values):
        return None
    fit.end += 2 * size
    fit.by_lines &= listing.run(start, 2) >= size
    return [listing.values[start : fit.end].reshape(size, 2)]


def _pairs(listing: Listing, fit: Fit) -> list[Floats] | None:
    """A line holds a pair's two values, row by row."""
    size, start = fit.size, fit.end
    if size < 3 or listing.run(start, 2) < size * size:
        return None
    fit.end += 2 * size * size
    return list(listing.values[start : fit.end].reshape(size, size, 2).transpose(2, 0, 1))


def _indexed(listing: Listing, fit: Fit, parts: list[str]) -> list[Floats] | None:
    """A line holds two node numbers and the values. The block ends at a heading, or where a pair repeats."""
    size, start, width = fit.size, fit.end, 2 + len(parts)
    limit = min((place for place in listing.headings if place > start), default=len(listing.values))
    count = min(listing.run(start, width), (limit - start) // width)
    rows = listing.values[start : start + count * width].reshape(count, width)
    ends = rows[:, :2] - (rows[:, :2].min(initial=1) > 0)
    if size < 2 or not count or ((ends % 1 != 0) | (ends < 0) | (ends >= size)).any():
        return None
    keys = (ends[:, 0] * size + ends[:, 1]).astype(np.int64)
    firsts = np.sort(np.unique(keys, return_index=True)[1])
    count = int((firsts == np.arange(len(firsts))).sum())
    tables = np.full((len(parts), size, size), np.nan)
    tables.reshape(len(parts), -1)[:, keys[:count]] = rows[:count, 2:].T
    fit.end += count * width
    lacking = np.isnan(tables[0])
    if lacking.diagonal().all() or parts == ["distance"]:
        np.fill_diagonal(lacking, False)
    is_delimited = len(parts) == 1 and start in listing.headings and fit.end == limit  # so it may be sparse
    if parts == ["distance"] and is_delimited:
        tables, lacking = np.where(lacking, tables.transpose(0, 2, 1), tables), lacking & lacking.T
    if lacking.any() and not (is_delimited and parts == ["flow"]):
        return None
    return list(np.nan_to_num(tables))


def _no_fit(listing: Listing, named: str | None) -> str:
    """Say why no layout fits, as nearly as the lines tell."""
    path, first, runs = listing.path, listing.values[0], listing.runs()
    line, count, width = max(runs, key=lambda run: run[1] * run[2])
    if width == 4 and count > 4 and (fault := _fault_of_rows(listing, line, count)):
        return fault
    if not (first.is_integer() and first >= 2):
        return (
            f"{path}, line {listing.lines[0]}: expected n, the number of nodes, and found {first:g}. "
            f"{_KNOWN}."
        )
    size = int(first)
    check_size(str(path), size)
    for place, heading in listing.headings.items():
        if not named and 0 < place < size * size and not subjects(heading):
            return (
                f'{path}, line {listing.heading_lines[place]}: the heading "{heading[:60]}" does not say '
                f"which table follows. Name the layout in [network], and headings are skipped. {_KNOWN}."
            )
    shown = ", ".join(f"{count:,} of {width:,} from line {line:,}" for line, count, width in runs[:6])
    wanted = f'the layout "{named}"' if named else "any known layout"
    return (
        f"{path}: does not fit {wanted} with n = {size}. By how many numbers they hold, its lines are: "
        f"{shown}{', …' * (len(runs) > 6)}.{_shortfall(listing, size)} {_KNOWN}."
    )


def _shortfall(listing: Listing, size: int) -> str:
    """Say so if the lines are those of a layout, but stop too soon."""
    for start, blocks in itertools.product(
        {1, int(listing.widths[0])}, ([(2 * size, size)], [(size, 2), (size, size)], [(size * size, 2)])
    ):
        widths = np.concatenate([np.full(count * width, width) for count, width in blocks])
        found = listing.widths[start : -listing.widths[-1]]
        if len(listing.values) - start < len(widths) and np.array_equal(found, widths[: len(found)]):
            return f" It ends {len(widths) + start - len(listing.values):,} number(s) short: is it truncated?"
    return ""


def _fault_of_rows(listing: Listing, line: int, count: int) -> str | None:
    """Say which pair is there twice or not at all, in lines of two node numbers and two values."""
    start = int((listing.lines == line).argmax())
    ends = listing.values[start : start + 4 * count].reshape(count, 4)[:, :2]
    if (ends % 1 != 0).any() or not 0 <= ends.min() <= 1 < ends.max() <= min(
        MAX_NODES, 2 * math.isqrt(count) + 2
    ):
        return None
    seen: dict[tuple[int, int], int] = {}
    for row, (origin, destination) in enumerate(ends.astype(int).tolist()):
        here = int(listing.lines[start + 4 * row])
        if (earlier := seen.setdefault((origin, destination), here)) != here:
            return f"{listing.path}, line {here}: duplicate of line {earlier}, with the same two nodes."
    nodes = range(int(ends.min()), int(ends.max()) + 1)
    for pair in itertools.permutations(nodes, 2):
        if pair not in seen:
            after = start + 4 * count
            if after < len(listing.values):
                return (
                    f"{listing.path}, line {listing.lines[after]}: expected two nodes, a flow and a distance."
                )
            cut = " Is the file truncated?" * (pair > max(seen))
            return f"{listing.path}: has no row from node {pair[0]} to node {pair[1]}.{cut}"
    return None
