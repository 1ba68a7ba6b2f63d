"""The report and the figures that were drawn from a record, and so go when it is replaced."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

PAGE, PAGE_CONTENT, FIGURES = "report.html", "report.json", "figures"

_PAGE_MARK = '<meta name="generator" content="bmtd '
_SOLVE = "result.json"
_SUFFIXES = (".png", ".svg", ".pdf")
_SOURCES = {  # of the figures that are not drawn from the solve alone
    "tradeoff": {_SOLVE, "frontier.json", "sensitivity.json"},
    "frontier": {"frontier.json"},
    "regret": {"sensitivity.json"},
    "validation": {"validation.json"},
    "validation_cvar": {"validation.json"},
    "night": {"timetable.json"},
}
_UNMARKED = {  # the figures of version 0.1.0, which did not mark them
    *("network", "today", "designs", "scores", "probability_best", "progress", "arrival", "tail", "hold"),
    *("utilisation", "demand", *_SOURCES.keys() - {"night"}),
}


def mark(file_name: str) -> str:
    """Return the metadata that tells a figure of ours from the user's files, and from a renamed copy."""
    return f"bmtd: {FIGURES}/{file_name}"


def drawn_from(path: Path, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Yield the names of the files that show the `old` record at this path, and not the `new` one."""
    folder, is_unmarked = path.parent, "failures" not in old  # a key that came with the marks
    for figure in sorted((folder / FIGURES).glob("*.*")):
        if path.name not in _SOURCES.get(figure.stem, {_SOLVE}) or figure.suffix not in _SUFFIXES:
            continue
        if (is_unmarked and figure.stem in _UNMARKED) or _holds(figure, mark(figure.name)):
            yield f"{FIGURES}/{figure.name}"
    if path.name == _SOLVE and (content := _page_content(folder)):
        if all(content.get(key) == new.get(key) for key in ("input_hash", "seconds")):
            return  # the report was written before its result was saved
        yield PAGE_CONTENT
    if path.name in {"outages.json", "roadmap.json"}.union(*_SOURCES.values()) and _holds(
        folder / PAGE, _PAGE_MARK
    ):
        yield PAGE


def _page_content(folder: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((folder / PAGE_CONTENT).read_bytes())["content"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _holds(path: Path, text: str) -> bool:
    with contextlib.suppress(OSError):
        return text.encode() in path.read_bytes()
    return False
