"""`bmtd validate`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bmtd
from bmtd.cli import options, series
from bmtd.cli.screen import Screen, cell
from bmtd.cli.session import Session
from bmtd.core.errors import InputError

if TYPE_CHECKING:
    from bmtd.decision.validation.result import Validation

_COMPARED = {
    "score": "score",
    "expected_cost": "cost",
    "p95_cost": "p95 cost",
    "mean_arrival": "mean h",
    "p95_arrival": "p95 h",
    "cvar_arrival": "CVaR h",
    "service_reliability": "service",
    "hold_reliability": "hold",
    "on_time_share": "on time",
}
_GAINS = {
    "cost_premium_percent": "cost premium %",
    "cvar_reduction_percent": "CVaR cut %",
    "p95_reduction_percent": "p95 cut %",
    "service_gain_points": "service pts",
    "hold_gain_points": "hold pts",
}


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text)


def validate(
    instance: options.Instance,
    design: Annotated[Path, typer.Argument(metavar="DESIGN", help="A design file, or a solve's folder.")],
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    fresh: Annotated[int | None, _option("--fresh", "N", "Fresh scenarios to draw; default 5,000.")] = None,
    on: Annotated[Path | None, _option("--on", "FOLDER", "Use these as the fresh scenarios.")] = None,
    replications: Annotated[
        int, _option("--replications", "N", "Solves for the gap bound; 0 for none.")
    ] = 10,
    confidence: Annotated[float, _option("--confidence", "P", "Of the intervals and the bound.")] = 0.95,
    amplification: Annotated[
        float | None, _option("--amplification", "X", "Stress: multiplies demand; default 1.22.")
    ] = None,
    disruption: Annotated[
        float | None, _option("--disruption", "P", "Stress: the chance of a disrupted day; default 0.26.")
    ] = None,
    slowdown: Annotated[
        float | None, _option("--slowdown", "X", "Stress: multiplies such a day's travel; default 1.25.")
    ] = None,
    stress: Annotated[
        Path | None, _option("--stress", "FOLDER", "Use these as the stress scenarios.")
    ] = None,
    topologies: options.Topologies = None,
    constraints: options.Constraints = None,
    time_limit: options.TimeLimit = None,
    tolerance: options.Tolerance = None,
    workers: options.WorkerCount = None,
    scheduler: options.Scheduler = None,
    verbose: options.Verbose = False,
    method: Annotated[options.Method, typer.Option(help="How each solve is done.")] = options.Method.auto,
    out: Annotated[
        Path | None, _option("--out", "DIR", "The folder to write to; default the solve's.")
    ] = None,
    no_report: options.NoReport = False,
) -> None:
    """Test a design on fresh scenarios and under stress, and bound its distance from the true optimum.

    For a solve's folder, --scenarios, --seed and today's network are by default those of the solve.
    """
    with Session(time_limit, verbose=verbose) as session:
        from bmtd.decision.result_files import RECORD, SELECTED, with_today
        from bmtd.io.formats.designs import design_from_json
        from bmtd.io.output.folders import mend
        from bmtd.io.output.results import input_hash
        from bmtd.solver.enumeration import with_default_scale

        knobs = {"amplification": amplification, "disruption": disruption, "slowdown": slowdown}
        given = {name: value for name, value in knobs.items() if value is not None}
        if stress is not None and given:
            raise InputError(f"Give either --stress or --{next(iter(given))}, not both.")
        if on is not None and fresh is not None:
            raise InputError("Give either --on or --fresh, not both.")
        stressed = stress or bmtd.Stress(**given)
        folder = design.parent if design.name == SELECTED else design
        mend(folder)
        record = bmtd.load_result(folder).record if (folder / RECORD).is_file() else {}
        out = out or (folder if record else options.DEFAULT_OUT)
        seed = record.get("seed") if seed is None else seed
        scenarios = scenarios or record.get("scenarios")
        problem = session.load(instance, overrides, scenarios, seed, out=out, constraints=constraints)
        if today := record.get("today"):  # it may have come from --today
            with contextlib.suppress(InputError, KeyError, TypeError):  # another network: the warning follows
                problem = with_today(problem, design_from_json(today["design"], problem.network))
            problem = with_default_scale(problem)
        if record and record.get("input_hash") != input_hash(problem):
            session.warn(
                f"The solve in {folder} had other scenarios or settings, so the in-sample figures are not "
                "its own. Give the same instance, --set options and --constraints."
            )
        reports = not no_report and (out / RECORD).is_file()
        reserve = series.seconds_to_write(problem, designs=30 if reports else 1)
        with session.solving(tolerance, workers, scheduler, reserve=reserve) as solving:
            found = bmtd.validate(
                problem,
                design,
                fresh=on or fresh,
                stress=stressed,
                replications=replications,
                confidence=confidence,
                seed=seed or 0,
                topologies=options.parse_topologies(topologies),
                method=method.value,
                log=session.note,
                **solving,
            )
        session.failures = found.failures
        found.save(out)
        _show(session, found)
        session.say(f"Results: {out}")
        if reports:
            session.report(out)


def _show(screen: Screen, found: "Validation") -> None:
    from bmtd.decision.validation.result import DESIGNS, SAMPLES

    header = ["metric"]
    rows: dict[str, list[object]] = {}
    money, compared = found.money, [name for name in _COMPARED if name in found.shown]
    ours = found.metrics[(found.metrics["design"] == "validated") & found.metrics["metric"].isin(found.shown)]
    for sample, count in found.samples.items():
        header += [f"{SAMPLES[sample].lower()} ({count:,})"]
        header += [f"{100 * found.confidence:g}% interval"] * (sample == "fresh")
        for row in ours[ours["sample"] == sample].to_dict("records"):
            interval = f"{cell(row['low'])} to {cell(row['high'])}" if row["low"] <= row["high"] else None
            rows.setdefault(row["metric"], [row["metric"]]).append(row["value"])
            rows[row["metric"]] += [interval] * (sample == "fresh")
    screen.table(header, rows.values(), title=DESIGNS["validated"])

    designs = found.designs.assign(design=found.designs["design"].map(DESIGNS)).drop(columns="note")
    screen.frame(designs.rename(columns={"direct_links": "direct links"}), title="Designs compared")
    idle = {f"{name.partition('_')[0]}_gain_points" for name in found.unset}
    gains = {name: heading for name, heading in _GAINS.items() if name not in idle}
    for sample in list(found.samples)[-2:]:
        table = found.comparison(sample)[compared].rename(index=DESIGNS, columns=_COMPARED)
        screen.frame(table.reset_index(), title=SAMPLES[sample])
        screen.table(
            ("gain over", *gains.values(), "saving" if money.only_cost else "score"),
            [
                (
                    DESIGNS[row["against"]],
                    *(cell(row[name], ".3f") for name in gains),
                    money.cost_of_step(row["score_gain"])
                    if money.only_cost
                    else cell(row["score_gain"], ".6f"),
                )
                for row in found.gains[found.gains["sample"] == sample].to_dict("records")
            ],
        )
    if len(found.limits):
        screen.frame(found.limits, title="Limits")
    screen.say()
    for line in filter(None, (*found.findings(), found.gap.explanation, found.gap.advice)):
        screen.say(line)
    for warning in found.warnings:
        screen.warn(warning)
