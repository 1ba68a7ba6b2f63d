"""`bmtd compare`."""

from pathlib import Path
from typing import Annotated

import typer

from bmtd.cli.session import Session

_MOST_ROWS = 40  # of a table on the screen; the files have all


def compare(
    folders: Annotated[
        list[Path],
        typer.Argument(metavar="DIR DIR...", help="The folders of finished solves, the baseline first."),
    ],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Also write compare.html and the tables here.")
    ] = None,
) -> None:
    """Set finished solves side by side, without solving."""
    with Session() as session:
        from bmtd.decision.runs.side_by_side import TITLES, side_by_side
        from bmtd.report.comparison import PAGE, render

        found = side_by_side(folders)
        if out is not None:
            found.save(out, {PAGE: render(found)})
        for name, title in TITLES.items():
            headings, rows = found.shown(name)
            if rows:
                session.table(headings, rows[:_MOST_ROWS], title=title)
            else:
                session.say(f"\n{title}: none.")
            if len(rows) > _MOST_ROWS:
                place = "--out DIR writes all" if out is None else f"compare_{name}.csv has all"
                session.say(f"{len(rows) - _MOST_ROWS:,} more: {place}.")
        session.say(f"\n{found.summary()}")
        for caution in found.cautions:
            session.say(f"Note: {caution}", style="yellow")
        if out is not None:
            session.say(f"\nComparison: {out / PAGE}")
