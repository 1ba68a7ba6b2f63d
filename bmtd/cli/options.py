"""The arguments and options that several commands share."""

import math
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from bmtd.core.errors import InputError
from bmtd.core.topology import Topology

DEFAULT_OUT = Path("bmtd-out")


class Method(StrEnum):
    auto = "auto"
    decomposition = "decomposition"
    extensive = "extensive"
    enumeration = "enumeration"


def finite(value: float | None) -> float | None:
    """Refuse NaN and infinity, which pass a range check."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


Instance = Annotated[
    str, typer.Argument(metavar="INSTANCE", help="An instance file, or a built-in name such as demo.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting to a TOML value. Repeatable."),
]
ScenarioCount = Annotated[
    int | None, typer.Option("--scenarios", metavar="B", min=1, help="How many scenarios to draw.")
]
Seed = Annotated[
    int | None, typer.Option("--seed", metavar="N", min=0, help="The same seed gives the same scenarios.")
]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
OutOrResumed = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help=f"The folder to write to; default --resume's, or {DEFAULT_OUT}."
    ),
]
Resume = Annotated[
    Path | None,
    typer.Option(
        "--resume",
        metavar="DIR",
        exists=True,
        file_okay=False,
        help="Go on with that folder's designs, bounds and open nodes.",
    ),
]
Topologies = Annotated[
    list[str] | None,
    typer.Option("--topology", metavar="T", help=f"One of {', '.join(Topology)}. Repeatable; default all."),
]
TimeLimit = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="S", min=0, callback=finite, help="Seconds for the whole command."),
]
Tolerance = Annotated[
    float | None,
    typer.Option(
        "--tolerance", metavar="GAP", min=0, callback=finite, help="The gap at which a design is optimal."
    ),
]
WorkerCount = Annotated[
    int | None,
    typer.Option("--workers", metavar="N", min=1, help="Subproblems to solve at once; default one a core."),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster at this address."),
]
Constraints = Annotated[
    Path | None,
    typer.Option("--constraints", metavar="FILE.py", help="Apply this file's function constraints(model)."),
]
Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Show the log of the search.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]


def parse_topologies(names: list[str] | None) -> tuple[Topology, ...]:
    """Read `--topology`, which may also be a list with commas. Without it, all seven are meant."""
    return tuple(Topology.parse(name) for listed in names or Topology for name in listed.split(","))


def parse_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Read `--set section.key=value`. A plain word needs no quotes, since a shell would strip them."""
    overrides = {}
    for assignment in assignments or ():
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text:
            raise InputError(f"--set {assignment}: expected section.key=value, such as risk.alpha=0.95.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            if text[0] in "[{\"'":
                raise InputError(
                    f"--set {assignment}: the value is not valid TOML. Put names in quotes, and the whole "
                    "in the shell's quotes: --set 'require.open_hubs=[\"Boston\"]'."
                ) from None
            overrides[key] = text
    return overrides
