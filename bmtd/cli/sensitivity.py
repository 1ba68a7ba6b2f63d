"""`bmtd sensitivity`."""

from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options, series, what_if
from bmtd.cli.session import Session
from bmtd.core.errors import InputError

_CHOICES = ["profile", "design", "topology", "hubs", "score", "expected_cost", "cvar_arrival", "status"]
_DESIGNS = ["design", "topology", "hubs", "capacity", "direct_links", "chosen", "max_regret", "mean_regret"]

Profile = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[NAME:]WEIGHTS", help="Your own weights, such as green:cost=0.6,emission=0.4. Repeatable."
    ),
]
Grid = Annotated[int | None, typer.Option(metavar="N", min=2, help="Give each weight of --vary N levels.")]
Vary = Annotated[
    str | None, typer.Option(metavar="WEIGHTS", help="The weights that --grid trades off; default cost,cvar.")
]
Keep = Annotated[
    Path | None, typer.Option(metavar="FILE|FOLDER", help="Also show the regret of keeping this design.")
]


def sensitivity(
    instance: options.Instance,
    out: options.OutOrResumed = None,
    resume: options.Resume = None,
    profile: Profile = None,
    grid: Grid = None,
    vary: Vary = None,
    keep: Keep = None,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    topology: options.Topologies = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    method: Annotated[options.Method, typer.Option(help="How each profile is solved.")] = options.Method.auto,
    open_hub: what_if.Open = None,
    close_hub: what_if.Close = None,
    capacity: what_if.Capacity = None,
    direct: what_if.Direct = None,
    no_direct: what_if.NoDirect = None,
    constraints: options.Constraints = None,
    no_report: options.NoReport = False,
    verbose: options.Verbose = False,
) -> None:
    """Solve under other weights: the paper's five profiles, a grid, or your own."""
    out = out or resume or options.DEFAULT_OUT
    with Session(time_limit, verbose=verbose) as session:
        if vary is not None and grid is None:
            raise InputError("--vary names the weights of a grid, so it needs --grid N.")
        topologies, profiles = options.parse_topologies(topology), _parse_profiles(profile or [])
        requirements = what_if.WhatIf(open_hub, close_hub, capacity, direct, no_direct)
        problem = session.load(
            instance, overrides, scenarios, seed, change=requirements, out=out, constraints=constraints
        )
        starts = series.earlier_designs(session, problem, out)
        reserve = series.seconds_to_write(problem, len(topologies) * 6)
        with session.solving(tolerance, workers, scheduler, reserve=reserve) as keywords:
            found = bmtd.sensitivity(
                problem,
                profiles=profiles or None,
                grid=grid,
                vary=[name.strip() for name in (vary or "cost,cvar").split(",")],
                keep=keep,
                topologies=topologies,
                method=method.value,
                starts=starts,
                log=series.timed_log(session),
                resume=resume,
                checkpoint=out,
                **keywords,
            )
        session.found, session.failures = bool(found.choices), found.failures
        found.save(out)
        if found.choices:
            shown = _DESIGNS + ["on_time_share"] * problem.settings.has_promises
            session.frame(found.table[_CHOICES], title="The choice under each profile")
            session.frame(found.designs[shown], title="The regret of keeping one design")
        session.say(f"\n{found.summary()}\n\nResults: {out / 'sensitivity.csv'}")
        if not no_report:
            session.report(out)


def _parse_profiles(texts: list[str]) -> dict[str, dict[str, float]]:
    profiles = {}
    for text in texts:
        name, _, listed = text.rpartition(":")
        terms = [term.partition("=") for term in listed.split(",")]
        try:
            weights = {key.strip(): float(value) for key, _, value in terms}
        except ValueError:
            raise InputError(f"--profile {text}: expected weights such as cost=0.6,cvar=0.4.") from None
        name = name.strip() or listed
        if len(weights) < len(terms) or name in profiles:
            raise InputError(f"--profile {text}: a weight or the name is given twice.")
        profiles[name] = weights
    return profiles
