"""`bmtd frontier`."""

from typing import Annotated

import typer

import bmtd
from bmtd.cli import options, series, what_if
from bmtd.cli.session import Session

_SHOWN = ["topology", "expected_cost", "cvar_arrival", "hubs", "capacity", "direct_links", "status"]


def frontier(
    instance: options.Instance,
    out: options.OutOrResumed = None,
    resume: options.Resume = None,
    points: Annotated[
        int, typer.Option(metavar="N", min=2, max=1000, help="Points for each topology, both ends included.")
    ] = 10,
    every: Annotated[bool, typer.Option("--all-points", help="Find every point. For small cases.")] = False,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    topology: options.Topologies = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    method: Annotated[options.Method, typer.Option(help="How each point is found.")] = options.Method.auto,
    open_hub: what_if.Open = None,
    close_hub: what_if.Close = None,
    capacity: what_if.Capacity = None,
    direct: what_if.Direct = None,
    no_direct: what_if.NoDirect = None,
    constraints: options.Constraints = None,
    no_report: options.NoReport = False,
    verbose: options.Verbose = False,
) -> None:
    """Trace expected cost against CVaR, for each topology and for their union."""
    out = out or resume or options.DEFAULT_OUT
    with Session(time_limit, verbose=verbose) as session:
        topologies = options.parse_topologies(topology)
        requirements = what_if.WhatIf(open_hub, close_hub, capacity, direct, no_direct)
        problem = session.load(
            instance, overrides, scenarios, seed, change=requirements, out=out, constraints=constraints
        )
        starts = series.earlier_designs(session, problem, out)
        reserve = series.seconds_to_write(problem, len(topologies) * min(points, 30))
        with session.solving(tolerance, workers, scheduler, reserve=reserve) as keywords:
            found = bmtd.frontier(
                problem,
                points=None if every else points,
                topologies=topologies,
                method=method.value,
                starts=starts,
                log=series.timed_log(session),
                resume=resume,
                checkpoint=out,
                **keywords,
            )
        session.found, session.failures = bool(found.points), found.failures
        found.save(out)
        if found.points:
            shown = _SHOWN + ["on_time_share"] * problem.settings.has_promises
            session.frame(found.union[shown], title="The frontier over all topologies")
        session.say(f"\n{found.summary()}\n\nResults: {out / 'frontier.csv'}")
        if not no_report:
            session.report(out)
