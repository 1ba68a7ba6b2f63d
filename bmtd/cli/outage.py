"""`bmtd outage`."""

from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options, series
from bmtd.cli.session import Session


def outage(
    instance: options.Instance,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A solve's folder, which gets the results.")],
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    topology: options.Topologies = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    method: Annotated[
        options.Method, typer.Option(help="How the alternative with more hubs is found.")
    ] = options.Method.auto,
    constraints: options.Constraints = None,
    no_report: options.NoReport = False,
    verbose: options.Verbose = False,
) -> None:
    """Take each hub down for a day: fallback routes, extra cost and on-time share.

    Without --time-limit, it searches for at most 35 seconds, and without --topology, in those of the solve.
    """
    with Session(time_limit, verbose=verbose) as session:
        topologies = options.parse_topologies(topology) if topology else None
        problem = series.load_as_solved(session, instance, folder, overrides, scenarios, seed, constraints)
        reserve = series.seconds_to_write(problem, designs=300)
        with session.solving(tolerance, workers, scheduler, reserve=reserve) as keywords:
            log = series.timed_log(session)
            found = bmtd.outage(
                problem, folder, topologies=topologies, method=method.value, log=log, **keywords
            )
        session.failures = found.failures
        found.save(folder)
        if len(found.table):
            session.frame(found.table.drop(columns="extra_cost_bound"), title="A day with one hub down")
        session.frame(found.networks.dropna(axis=1, how="all"), title="The networks")
        session.say(f"\n{found.summary()}\n\nResults: {folder / 'outages.csv'}")
        if not no_report:
            session.report(folder)
