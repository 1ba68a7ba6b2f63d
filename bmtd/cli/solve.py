"""`bmtd solve`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bmtd
from bmtd.cli import options, what_if
from bmtd.cli.screen import Screen, cell
from bmtd.cli.session import Session
from bmtd.core.errors import InputError

if TYPE_CHECKING:
    from bmtd import Problem, Result


class Select(StrEnum):
    score = "score"
    probability = "probability"


class FigureFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


Solver = Annotated[
    str, typer.Option(metavar="NAME", help="With --method extensive: highs, scip, or another that Pyomo has.")
]
Start = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE|FOLDER", help="Start from a design, or from an earlier run's. Repeatable."),
]
Today = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The design of today's network: show what changes.")
]


def solve(
    instance: options.Instance,
    out: options.OutOrResumed = None,
    resume: options.Resume = None,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    topology: options.Topologies = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    method: Annotated[
        options.Method,
        typer.Option(help="Tuned search, HiGHS by hub set, whole model to --solver, or the heuristic."),
    ] = options.Method.auto,
    solver: Solver = "highs",
    no_presolve: Annotated[
        bool, typer.Option("--no-presolve", help="With --method extensive: turn the solver's presolve off.")
    ] = False,
    select: Annotated[
        Select, typer.Option(help="Select the lowest score, or the highest probability of being best.")
    ] = Select.score,
    start: Start = None,
    today: Today = None,
    open_hub: what_if.Open = None,
    close_hub: what_if.Close = None,
    capacity: what_if.Capacity = None,
    direct: what_if.Direct = None,
    no_direct: what_if.NoDirect = None,
    constraints: options.Constraints = None,
    figures: Annotated[FigureFormat | None, typer.Option(help="Also save the report's figures.")] = None,
    no_report: options.NoReport = False,
    verbose: options.Verbose = False,
) -> None:
    """Find each topology's best design, prove it, and select one."""
    out = out or resume or options.DEFAULT_OUT
    with Session(time_limit, verbose=verbose) as session:
        if figures and no_report:
            raise InputError("--figures saves the figures of the report, so it cannot go with --no-report.")
        topologies = options.parse_topologies(topology)
        requirements = what_if.WhatIf(open_hub, close_hub, capacity, direct, no_direct)
        problem = session.load(
            instance, overrides, scenarios, seed, change=requirements, out=out, constraints=constraints
        )
        reserve = _seconds_to_write(problem, drawings=(not no_report) + bool(figures))
        with session.solving(tolerance, workers, scheduler, reserve=reserve) as keywords:
            result = bmtd.solve(
                problem,
                topologies=topologies,
                method=method.value,
                solver=solver,
                presolve=not no_presolve,
                select=select.value,
                starts=start,
                today=today,
                progress=session.progress,
                resume=resume,
                checkpoint=out,
                **keywords,
            )
        session.found, session.failures = result.design is not None, result.failures
        result.save(out)
        _show(session, result)
        session.say(f"\nResults: {out / 'result.json'}")
        if (out / "plan.xlsx").is_file() and result.design is not None:
            session.say(f"Plan: {out / 'plan.xlsx'}")
        if not no_report:
            session.report(out, result)
        if figures:
            session.say(f"Figures: {len(bmtd.save_figures(out, figures.value))} in {out / 'figures'}")


def _seconds_to_write(problem: "Problem", *, drawings: int) -> float:
    """Estimate the time that the results take: evaluations grow with pairs × scenarios, files with pairs."""
    pairs = int(problem.served.sum())
    workbook = 0.3 + 6e-4 * pairs
    figures = drawings * (1.5 if problem.today is None else 3.0)
    return (1 + drawings) * pairs * (1e-4 + 3e-7 * len(problem.scenarios)) + figures + workbook


def _show(screen: Screen, result: "Result") -> None:
    """Print a row for each topology: in money where only cost counts, and else in scores."""
    from bmtd.decision.money import Money

    money, rows = Money.of(result.problem), []
    for row in result.table.to_dict("records"):
        cells = {"topology": row["topology"] + " *" * row["selected"], "status": row["status"]}
        if money.only_cost:
            cost, floor = row["expected_cost"], money.cost_at(result.outcomes[row["topology"]].bound)
            share = None if floor is None or not cost else abs(1 - floor / cost)
            cells |= {"cost": cost, "bound": floor, "gap": cell(share, ".2%")}
            cells["enumeration"] = money.cost_at(row["enumeration_score"])
        else:
            cells |= {name: cell(row[name], ".6f") for name in ("score", "bound", "gap")}
            cells |= {"enumeration": cell(row["enumeration_score"], ".6f"), "cost": row["expected_cost"]}
        if result.problem.settings.has_promises:
            cells["on time"] = cell(row["on_time_share"], ".1%")
        cells |= {"CVaR (h)": cell(row["cvar_arrival"], ".2f"), "time": f"{row['seconds']:.1f} s"}
        rows.append(cells | {"hubs": row["hubs"] or None})
    screen.table(list(rows[0]), [list(cells.values()) for cells in rows])
    screen.say()
    screen.say(result.summary())
