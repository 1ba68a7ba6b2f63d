"""The report and its figures. Matplotlib is imported only once something is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.io.output.drawn import FIGURES, PAGE, mark
from bmtd.io.output.files import write_atomically
from bmtd.io.output.folders import replace_files

if TYPE_CHECKING:
    from bmtd.decision.result import Result

__all__ = ["save_figures", "write_report"]


def write_report(folder: str | Path, result: "Result | None" = None) -> Path:
    """Write report.html from all the results in a folder, and return its path.

    Give the `result` of a solve once: what the page needs of it stays in the folder as report.json, so that
    a later call adds the results of `frontier`, `sensitivity` and `validate` without it.
    """
    from bmtd.report.data import read_report_data, store_content
    from bmtd.report.gather import gather
    from bmtd.report.page import render

    folder, content = Path(folder), None
    if result is not None:
        store_content(content := gather(result), folder)
    page = folder / PAGE
    write_atomically(page, render(read_report_data(folder, content), folder))
    return page


@none_is_default()
def save_figures(folder: str | Path, format: str = "png", *, dpi: float = 200) -> list[Path]:
    """Write each figure of a folder's report to figures/NAME.png, .svg or .pdf, and return the paths."""
    from bmtd.report.catalogue import figures
    from bmtd.report.data import read_report_data
    from bmtd.report.export import FORMATS, rendered

    suffix = str(format).lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f'Unknown figure format "{format}". Choose from {", ".join(FORMATS)}.')
    if not 10 <= dpi <= 1200:
        raise InputError(f"dpi is {dpi}, and must lie between 10 and 1200.")
    drawings = {f"{name}.{suffix}": draw for name, draw in figures(read_report_data(Path(folder))).items()}
    files = {
        f"{FIGURES}/{name}": rendered(draw(), suffix, dpi, mark(name)) for name, draw in drawings.items()
    }
    replace_files(Path(folder), files)
    return [Path(folder, name) for name in files]
