"""A benchmark file as a list of numbers, with the lines that they stand on and the words between them."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.io.formats.tntp import is_tntp
from bmtd.io.tables.names import quoted
from bmtd.io.tables.text import read_text

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.A)
_ASSIGNMENT = re.compile(r"\s*(?:param\s+)?([^\W\d][\w ]*?)\s*[:=]+\s*([-+.\deE]+)\s*;?\s*")
_SIZE = re.compile(r"(?i)n|(num(ber)?[ _]?(of)?[ _]?)?nodes|dimension")
_SUBJECTS = {
    "flow": r"flows?|demands?|volumes?|weights?|traffic|w|wij",
    "distance": r"distances?|dist|lengths?|costs?|c|cij|d|dij",
    "coordinate": r"coordinates?|coords?",
}
_LONGEST_HEADING = 8  # words; more are prose


@dataclass(frozen=True, eq=False)
class Listing:
    """The numbers of a file. A heading or comment is filed under the index of the number that follows it."""

    path: Path
    values: Floats  # (number,)
    lines: Ints  # (number,): the line that it stands on
    headings: dict[int, str]  # lines of words
    heading_lines: dict[int, int]
    comments: dict[int, str]

    @cached_property
    def starts(self) -> Bools:
        """(number + 1,): whether it is the first of its line. So is the end of the file."""
        return np.diff(self.lines, prepend=0, append=0) != 0

    @cached_property
    def widths(self) -> Ints:
        """(number,): how many its line holds."""
        return np.bincount(self.lines)[self.lines]

    def run(self, start: int, width: int) -> int:
        """Return how many lines in a row, from this number on, hold `width` numbers each."""
        if start >= len(self.values) or not self.starts[start]:
            return 0
        return int(np.append(self.widths[start:] != width, True).argmax()) // width

    def runs(self) -> list[tuple[int, int, int]]:
        """Return (first line, count, width) of each run of lines that hold equally many numbers."""
        edges = np.flatnonzero(np.diff(self.widths, prepend=0, append=0)).tolist()
        return [
            (int(self.lines[start]), (end - start) // int(self.widths[start]), int(self.widths[start]))
            for start, end in pairwise(edges)
        ]


def subjects(text: str) -> list[str]:
    """Return which of flow, distance and coordinate a heading mentions, in its order."""
    words = re.findall(r"[a-z]+", text.lower())
    found = [name for word in words for name, pattern in _SUBJECTS.items() if re.fullmatch(pattern, word)]
    is_about_hubs = bool({"hub", "fixed"} & set(words))
    return [] if len(words) > _LONGEST_HEADING or is_about_hubs else list(dict.fromkeys(found))


def read_listing(path: Path, decimal: str | None) -> Listing:
    """Read a file of numbers. Prose may stand above them, and lines of words alone among them."""
    text = read_text(path)
    if is_tntp(text):
        raise InputError(
            f"{path}: is a TNTP file, not a whole benchmark. Give a trip table as flows in [network]."
        )
    if decimal == "," or (
        decimal is None and "." not in text and re.search(r"(?m)(^|[ \t;])\d+,\d+[ \t;]+\d", text)
    ):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    values: list[float] = []
    lines: list[int] = []
    headings, heading_lines, comments = {}, {}, {}
    for number, whole in enumerate(text.split("\n"), start=1):
        line, _, comment = whole.partition("#")
        if (named := _ASSIGNMENT.fullmatch(line)) and (values or _SIZE.fullmatch(named[1])):
            line = named[2]
        words = re.sub(r"[,;\[\]\x1a]", " ", line).split()
        odd = [word for word in words if not (_NUMBER.fullmatch(word) and math.isfinite(float(word)))]
        if (
            odd
            and values
            and (len(odd) < len(words) or re.fullmatch(r"(?i)[-+]?(nan?|inf\w*|\W*|.*\d)", odd[0]))
        ):
            raise InputError(f"{path}, line {number}: {quoted(odd[0])} is not a finite number.")
        if odd:
            headings[len(values)], heading_lines[len(values)] = line.strip(), number
        elif words:
            values += map(float, words)
            lines += [number] * len(words)
        elif comment:
            comments[len(values)] = comment
    if not values:
        raise InputError(f"{path}: has no lines of numbers, so it is in no known benchmark layout.")
    return Listing(path, np.array(values), np.array(lines), headings, heading_lines, comments)
