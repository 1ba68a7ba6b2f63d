"""`bmtd study`."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import bmtd
from bmtd.cli import options
from bmtd.cli.session import Session


class Question(StrEnum):
    networks = "networks"
    enumeration = "enumeration"
    scenarios = "scenarios"
    value = "value"


def study(
    question: Annotated[
        Question, typer.Argument(metavar="QUESTION", help="networks, enumeration, scenarios or value.")
    ],
    instances: Annotated[
        list[str] | None, typer.Argument(metavar="[INSTANCE]...", help="By default, cases from the CAB data.")
    ] = None,
    out: options.Out = options.DEFAULT_OUT,
    overrides: options.Overrides = None,
    scenarios: Annotated[
        list[int] | None, typer.Option(metavar="B", min=1, help="A number of scenarios. Repeatable.")
    ] = None,
    seed: Annotated[list[int] | None, typer.Option(metavar="N", min=0, help="A seed. Repeatable.")] = None,
    topology: options.Topologies = None,
    method: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="auto, decomposition or extensive. Repeatable.")
    ] = None,
    solver: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="For extensive. Repeatable; default highs and scip."),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="S", min=0, callback=options.finite, help="Seconds for each solve; default 600."
        ),
    ] = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    fresh: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Score the designs on this many new scenarios.")
    ] = None,
) -> None:
    """Measure the solver. Run the same command again to continue.

    \b
    networks     How far does each method get on each instance?
    enumeration  What does the optimum gain over the paper's heuristic?
    scenarios    How do time, memory and gap grow with the number of scenarios?
    value        What are the stochastic solution and perfect information worth?
    """
    with Session() as session:
        limit: dict[str, Any] = {} if time_limit is None else {"time_limit": time_limit}
        session.keep_results()
        found = bmtd.study(
            question.value,
            instances or (),
            out=out,
            scenarios=scenarios or (),
            seeds=seed or (),
            methods=method or (),
            solvers=solver or (),
            topologies=options.parse_topologies(topology),
            tolerance=tolerance,
            workers=workers,
            fresh=fresh,
            overrides=options.parse_overrides(overrides),
            log=session.note,
            stop=session.stop,
            **limit,
        )
        session.found, session.failures = bool(found.table["score"].notna().any()), found.failures
        if len(found.table):
            session.frame(found.overview)
            if question is Question.value:
                for topology_name, note in (
                    found.table[["topology", "note"]].dropna().drop_duplicates().values
                ):
                    session.say(f"{topology_name}: {note}")
            session.say(f"\nResults: {out / f'study_{question}'}.csv, .tex, .png and .pdf")
