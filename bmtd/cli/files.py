"""`bmtd init`, `bmtd sample` and `bmtd export`: writing an instance, its scenarios and its model."""

from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options
from bmtd.cli.session import Session
from bmtd.core.topology import Topology


def init(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or existing folder.")]) -> None:
    """Write a small commented instance, to edit into your own."""
    with Session() as session:
        path = bmtd.init_instance(folder)
        session.say(f"Wrote {path} and its tables. Next: bmtd solve {path}")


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
) -> None:
    """Write a topology's whole MIP for any solver."""
    with Session() as session:
        from bmtd.formulation.size import TANGENTS

        chosen = Topology.parse(topology)
        problem = session.load(instance, overrides, scenarios, seed)
        session.say(bmtd.export_model(problem, chosen, file, tangents=tangents or TANGENTS))
        session.say(f"Model: {file}")
