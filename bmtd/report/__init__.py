"""The report and its figures. Matplotlib is imported only once something is drawn."""

from pathlib import Path
from typing import TYPE_CHECKING

from bmtd.core.errors import InputError
from bmtd.io.output.files import write_atomically

if TYPE_CHECKING:
    from bmtd.decision.result import Result

__all__ = ["save_figures", "write_report"]


def write_report(folder: str | Path, result: "Result | None" = None) -> Path:
    """Write report.html from all the results in a folder, and return its path.

    Give the `result` of a solve once: what the page needs of it stays in the folder as report.json, so that
    a later call adds the results of `frontier`, `sensitivity` and `validate` without it.
    """
    from bmtd.report.dossier import read_dossier, store_content
    from bmtd.report.gather import gather
    from bmtd.report.page import render

    folder, content = Path(folder), None
    if result is not None:
        store_content(content := gather(result), folder)
    page = folder / "report.html"
    write_atomically(page, render(read_dossier(folder, content), folder))
    return page


def save_figures(folder: str | Path, format: str = "png", *, dpi: float = 200) -> list[Path]:
    """Write each figure of a folder's report to figures/NAME.png, .svg or .pdf, and return the paths."""
    from bmtd.report.catalogue import figures
    from bmtd.report.dossier import read_dossier
    from bmtd.report.export import FORMATS, rendered

    suffix = str(format).lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f'Unknown figure format "{format}". Choose from {", ".join(FORMATS)}.')
    if not 10 <= dpi <= 1200:
        raise InputError(f"dpi is {dpi}, and must lie between 10 and 1200.")
    paths = []
    for name, draw in figures(read_dossier(Path(folder))).items():
        paths.append(Path(folder, "figures", f"{name}.{suffix}"))
        write_atomically(paths[-1], rendered(draw(), suffix, dpi))
    return paths
