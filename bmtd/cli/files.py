"""`bmtd init`, `bmtd sample` and `bmtd export`: writing an instance, its scenarios and its model."""

from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options
from bmtd.cli.session import Session
from bmtd.core.errors import InputError
from bmtd.core.topology import Topology


def init(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="FOLDER", help="A new or existing folder. With --from, that one by default."),
    ] = None,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="starter (the default), or carrier for a carrier's exports."),
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option("--from", metavar="FOLDER", help="Draft an instance for the tables found here."),
    ] = None,
) -> None:
    """Write an example instance to edit, or draft one for your own files."""
    with Session() as session:
        from bmtd.instance.drafting.writing import GUESS, TO_DECIDE

        if (folder := folder or source) is None:
            raise InputError("Name the folder to write to, or give --from FOLDER.")
        path = bmtd.init_instance(folder, example=example, source=source)
        if source is None:
            session.say(f"Wrote {path} and its tables. Next: bmtd solve {path}")
            return
        lines = path.read_text(encoding="utf-8").splitlines()
        notes = lines[1 : lines.index("format = 1")]
        for line in (
            *(line for line in lines if GUESS in line),
            *(note.removeprefix("# ") for note in notes),
        ):
            session.note(line)
        todo = "Settle what is to decide" if any(TO_DECIDE in note for note in notes) else "Fill in the costs"
        session.say(f"Wrote {path}. {todo}, and look over its guesses. Next: bmtd check {path}")


def sample(
    instance: options.Instance,
    out: options.Out = options.DEFAULT_OUT,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
) -> None:
    """Draw scenarios and write them as a scenario folder."""
    with Session() as session:
        problem = session.load(instance, overrides, scenarios, seed, out=out)
        bmtd.write_scenarios(problem.scenarios, problem.network, out)
        session.say(f"Scenarios: {len(problem.scenarios):,} in {out}")


def export(
    instance: options.Instance,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Its name ends in .mps or .lp.")],
    topology: Annotated[str, typer.Option(metavar="T", help=f"One of {', '.join(Topology)}.")],
    tangents: Annotated[
        int | None, typer.Option(metavar="N", min=2, help="Tangents to each hub's congestion curve.")
    ] = None,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    constraints: options.Constraints = None,
) -> None:
    """Write a topology's whole MIP for any solver."""
    with Session() as session:
        from bmtd.formulation.size import TANGENTS

        chosen = Topology.parse(topology)
        problem = session.load(instance, overrides, scenarios, seed, constraints=constraints)
        session.say(bmtd.export_model(problem, chosen, file, tangents=tangents or TANGENTS))
        session.say(f"Model: {file}")
