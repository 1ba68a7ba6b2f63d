"""The list of commands."""

from typing import Annotated

import typer

import bmtd
from bmtd.cli import (
    check,
    compare,
    designs,
    files,
    frontier,
    outage,
    roadmap,
    sensitivity,
    solve,
    study,
    timetable,
    validate,
)
from bmtd.cli.compile import compile_loops

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        import highspy

        typer.echo(f"bmtd {bmtd.__version__} (HiGHS {highspy.Highs().version()}, Pyomo {version('pyomo')})")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the versions and exit."),
    ] = False,
) -> None:
    """Design an express parcel network under uncertainty, and prove the design optimal.

    Start with: bmtd solve demo

    Exit status: 0 with a design, 1 with none, 2 for bad input, 3 when the solve failed, 130 when interrupted.
    """


app.command()(files.init)
app.command()(check.check)
app.command()(solve.solve)
app.command()(compare.compare)
app.command()(validate.validate)
app.command()(timetable.timetable)
app.command()(outage.outage)
app.command()(roadmap.roadmap)
app.command()(frontier.frontier)
app.command()(sensitivity.sensitivity)
app.command("enumerate")(designs.enumerate_candidates)
app.command()(designs.evaluate)
app.command()(files.sample)
app.command()(files.export)
app.command()(study.study)
app.command("compile")(compile_loops)
