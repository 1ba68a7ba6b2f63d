"""Printing. Results go to standard output; progress, warnings and errors to standard error."""

import io
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    import pandas as pd

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_NUMBER = re.compile(r"[-+−<>]?[\d,.]+(e[-+]?\d+)?\s?[%hs]?|[-–]|")
_PADDING = 3  # columns between two cells


class Screen:
    """Two consoles on which any name stays plain text, whatever the width and the encoding."""

    def __init__(self) -> None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        self.out, self.err = _console(stderr=False), _console(stderr=True)

    def say(self, text: str = "", *, style: str = "") -> None:
        """Print a result."""
        self.out.print(plain(text, style), soft_wrap=True)

    def note(self, text: str, *, style: str = "") -> None:
        """Print something that is not a result."""
        self.err.print(plain(text, style), soft_wrap=True)

    def warn(self, text: str) -> None:
        self.note(f"Warning: {text}", style="yellow")

    @contextmanager
    def showing(self, logger: logging.Logger, lowest: int = logging.INFO) -> Iterator[None]:
        """Print a logger's messages as notes, such as how far a large file has been read."""
        handler, level = _Notes(self.note), logger.level
        logger.addHandler(handler)
        logger.setLevel(lowest)
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.setLevel(level)

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]], *, title: str = "") -> None:
        """Print a table. One that is too wide is continued below, so that no figure is cut short."""
        lines = [list(header), *([cell(value) for value in row] for row in rows)]
        widths = [max(cell_len(line[i]) for line in lines) + _PADDING for i in range(len(header))]
        parts = [[0]]
        for i in range(1, len(header)):
            if len(parts[-1]) > 1 and sum(widths[j] for j in (*parts[-1], i)) > self.out.width:
                parts.append([0])
            parts[-1].append(i)
        self.say()
        if title:
            self.say(title, style="bold")
        for number, part in enumerate(parts):
            if number:
                self.say()
            self.out.print(grid([[line[i] for i in part] for line in lines]))

    def frame(self, frame: "pd.DataFrame", *, title: str = "") -> None:
        """Print a DataFrame's columns, without its index."""
        self.table([str(name) for name in frame.columns], frame.itertuples(index=False), title=title)


class _Notes(logging.Handler):
    def __init__(self, note: Callable[[str], None]) -> None:
        super().__init__()
        self._note = note

    def emit(self, record: logging.LogRecord) -> None:
        self._note(record.getMessage())


def plain(text: str, style: str = "") -> Text:
    """Return text with no markup and no terminal control character."""
    return Text(_CONTROL.sub("?", text), style)


def cell(value: object, layout: str | None = None) -> str:
    """Format a value for a table: "-" where it does not exist, and a number by `layout` or to 6 digits."""
    if value is None or (isinstance(value, float) and value != value):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if layout is None and isinstance(value, float):
        layout = ",.0f" if abs(value) >= 1e5 else ",.6g"
    return str(value) if layout is None else format(value, layout)


def grid(lines: Sequence[Sequence[str]]) -> Table:
    """Lay out a header and its rows, with columns of numbers aligned to the right."""
    header, *rows = lines
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for i, name in enumerate(header):
        numbers = all(_NUMBER.fullmatch(row[i]) for row in rows)
        table.add_column(plain(name), justify="right" if numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain, row))
    return table


def _console(*, stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 400  # a file has no edge to wrap at
    return console
