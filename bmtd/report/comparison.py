"""compare.html: finished solves side by side."""

from bmtd.decision.runs.side_by_side import TITLES, SideBySide
from bmtd.report.cells import Table
from bmtd.report.templating import environment

PAGE = "compare.html"
_MOST_ROWS = 500  # of a table; the CSV files have all


def render(found: SideBySide) -> str:
    """Return the page, which is one file."""
    sections = {}
    for name, title in TITLES.items():
        headings, rows = found.shown(name)
        table = Table(
            headings, rows[:_MOST_ROWS], text=range(len(headings) - len(found.runs)), has_units=False
        )
        sections[name] = title, table, max(len(rows) - _MOST_ROWS, 0)
    return environment().get_template("compare.html").render(found=found, sections=sections)
