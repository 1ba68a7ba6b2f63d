"""`bmtd enumerate` and `bmtd evaluate`: scoring designs without a solver."""

import json
from pathlib import Path
from typing import Annotated

import typer

import bmtd
from bmtd.cli import options
from bmtd.cli.screen import cell
from bmtd.cli.session import Session
from bmtd.core.errors import InputError


def enumerate_candidates(
    instance: options.Instance,
    out: options.Out = options.DEFAULT_OUT,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    constraints: options.Constraints = None,
) -> None:
    """Score the rule-made designs of the paper's heuristic."""
    with Session() as session:
        from bmtd.decision.result_files import save_enumeration

        problem = session.load(instance, overrides, scenarios, seed, out=out, constraints=constraints)
        enumeration = bmtd.enumerate_designs(problem)
        save_enumeration(enumeration, out)
        if winner := enumeration.winner:
            best = enumeration.table[enumeration.feasible].drop_duplicates("topology")
            shown = ["topology", "hubs", "capacity", "direct_links", "expected_cost", "cvar_arrival", "score"]
            session.frame(best[shown], title="The best candidate of each topology")
        session.found = winner is not None
        session.say(f"\n{enumeration.summary()}\nCandidates: {out / 'candidates.csv'}")


def evaluate(
    instance: options.Instance,
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN", help="A design file, or the folder of an earlier solve.")
    ],
    on: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Score on these scenarios, at the instance's scale.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    overrides: options.Overrides = None,
    scenarios: options.ScenarioCount = None,
    seed: options.Seed = None,
    constraints: options.Constraints = None,
) -> None:
    """Check a design against the rules, and score it."""
    with Session() as session:
        from bmtd.decision.comparison import in_words
        from bmtd.decision.result_files import read_one_design
        from bmtd.io.formats.folders import on_folder
        from bmtd.io.formats.version import FORMAT

        problem = session.load(instance, overrides, scenarios, seed, constraints=constraints)
        if on is not None:
            problem = on_folder(problem, on)
        found = read_one_design(problem, design)
        if as_json:
            record = {
                "format": FORMAT,
                "topology": found.design.topology,
                "score": found.score,
                "metrics": vars(found.metrics),
                "parts": found.parts,
                "feasible": found.feasible,
                "violations": found.violations,
            }
            typer.echo(json.dumps(record, indent=1))
        else:
            session.say(f"{in_words(found)}, on {len(problem.scenarios):,} scenarios")
            metrics = [(name, cell(value, ",.9g")) for name, value in vars(found.metrics).items()]
            extra = (
                [("of it extra_score", cell(found.parts["extra"], ".6f"))] if "extra" in found.parts else []
            )
            session.table(["metrics", "value"], [("score", cell(found.score, ".6f")), *extra, *metrics])
        for limit in found.missed_limits:
            session.warn(limit)
        if found.broken_rules:
            raise InputError(*(f"{design}: {rule}" for rule in found.broken_rules))
        session.found = found.feasible or on is not None  # the limits bind on the instance's own scenarios
