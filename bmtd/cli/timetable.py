"""`bmtd timetable`."""

from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options, series
from bmtd.cli.screen import cell
from bmtd.cli.session import Session
from bmtd.core.errors import InputError

_COLUMNS = {
    "planned_cost": ("planned", ",.0f"),
    "cost": ("operated", ",.0f"),
    "fresh_cost": ("fresh", ",.0f"),
    "planned_on_time_share": ("on time planned", ".1%"),
    "on_time_share": ("operated", ".1%"),
    "fresh_on_time_share": ("fresh", ".1%"),
    "vehicles": ("vehicles", ","),
}


def timetable(
    instance: options.Instance,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A solve's folder.")],
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    fresh: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Fresh scenarios to test on; default 500.")
    ] = None,
    on: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Use these as the fresh scenarios.")
    ] = None,
    alternatives: Annotated[
        int, typer.Option(metavar="N", min=0, help="How many of the solve's designs on other hubs to try.")
    ] = 2,
    shift: Annotated[float, typer.Option(metavar="HOURS", help="The most that a driver may drive.")] = 9.0,
    constraints: options.Constraints = None,
    no_report: options.NoReport = False,
) -> None:
    """Give a plan departures by the clock, and replay every scenario by them.

    --scenarios, --seed and today's network are by default those of the solve. The exit status is 1 where the
    plan as operated misses min_on_time_share.
    """
    with Session() as session:
        from bmtd.decision.result_files import RECORD
        from bmtd.io.formats.folders import on_folder

        if on is not None and fresh is not None:
            raise InputError("Give either --on or --fresh, not both.")
        if not folder.is_dir():
            raise InputError(f"{folder}: is not a folder. Give the --out of an earlier solve.")
        problem = series.load_as_solved(session, instance, folder, overrides, scenarios, seed, constraints)
        days = fresh if on is None else on_folder(problem, on).scenarios
        found = bmtd.timetable(
            problem, folder, fresh=days, alternatives=alternatives, shift=shift, log=session.note
        )
        found.save(folder)
        table = found.table.dropna(axis=1, how="all")
        shown = {name: each for name, each in _COLUMNS.items() if name in table}
        session.table(
            ["network", *(heading for heading, _ in shown.values()), "hubs"],
            [
                [row["network"], *(cell(row[name], form) for name, (_, form) in shown.items()), row["hubs"]]
                for row in table.to_dict("records")
            ],
        )
        session.say(f"\n{found.summary()}\n\nTimetable: {folder / 'timetable.csv'}")
        session.found = found.keeps_promise
        if not no_report and (folder / RECORD).is_file():
            session.report(folder)
