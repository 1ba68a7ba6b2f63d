"""`bmtd roadmap`."""

from typing import Annotated

import typer

import bmtd
from bmtd.cli import options, series, what_if
from bmtd.cli.session import Session
from bmtd.cli.solve import Today

_SHOWN = ["year", "topology", "hubs", "capacity", "one_off", "expected_cost", "today_cost", "on_time_share"]


def roadmap(
    instance: options.Instance,
    out: options.Out = options.DEFAULT_OUT,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    topology: options.Topologies = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    method: Annotated[options.Method, typer.Option(help="How each year is solved.")] = options.Method.auto,
    today: Today = None,
    open_hub: what_if.Open = None,
    close_hub: what_if.Close = None,
    constraints: options.Constraints = None,
    no_report: options.NoReport = False,
    verbose: options.Verbose = False,
) -> None:
    """Plan the years of [roadmap] at once: which hub opens or closes when, and the payback."""
    with Session(time_limit, verbose=verbose) as session:
        from bmtd.decision.roadmap.analysis import daily
        from bmtd.decision.roadmap.years import draw_years
        from bmtd.formulation.user_code import read_constraints
        from bmtd.instance.loading import load_inputs
        from bmtd.io.output.folders import claimed

        topologies = options.parse_topologies(topology)
        inputs = load_inputs(instance, options.parse_overrides(overrides))
        inputs = what_if.WhatIf(open_hub, close_hub, None, None, None)(inputs)
        function = None if constraints is None else read_constraints(constraints)
        with claimed(out):
            years = draw_years(inputs, scenarios, seed)
            first = daily(next(iter(years.values())))
            for assumption in first.provenance["assumptions"]:
                session.note(f"Assumed: {assumption}")
            starts = () if first.awaits_today else series.earlier_designs(session, first, out)
            reserve = series.seconds_to_write(first, designs=300)
            with session.solving(tolerance, workers, scheduler, reserve=reserve) as keywords:
                found = bmtd.roadmap(
                    years,
                    today=today,
                    topologies=topologies,
                    constraints=function,
                    method=method.value,
                    starts=starts,
                    log=series.timed_log(session),
                    **keywords,
                )
            session.found, session.failures = bool(found.evaluations), found.failures
            found.save(out)
            if found.evaluations:
                session.frame(found.table[_SHOWN].dropna(axis=1, how="all"), title="The roadmap")
            session.say(f"\n{found.summary()}\n\nResults: {out / 'roadmap.json'}")
            if not no_report:
                session.report(out)
