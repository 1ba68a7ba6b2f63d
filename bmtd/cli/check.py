"""`bmtd check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import bmtd
from bmtd.cli.options import Instance, Overrides, Seed, parse_overrides
from bmtd.cli.screen import Screen, cell
from bmtd.cli.session import Session
from bmtd.core.errors import InputError

if TYPE_CHECKING:
    from bmtd.instance.checking import Check


def check(
    instance: Instance,
    overrides: Overrides = None,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            metavar="NAME",
            help="conjugate, day-effect or hierarchical. Repeatable; default the instance's.",
        ),
    ] = None,
    holdout: Annotated[
        Path | None, typer.Option("--holdout", metavar="FOLDER", help="Test on the days in this folder.")
    ] = None,
    holdout_days: Annotated[
        int | None,
        typer.Option("--holdout-days", metavar="N", min=0, help="Test on the last N days; default a third."),
    ] = None,
    seed: Seed = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="Write check.json and CSV tables here.")
    ] = None,
) -> None:
    """Check the inputs, and test the posterior on held-out days."""
    with Session() as session:
        from bmtd.io.output.files import check_writable

        if holdout is not None and holdout_days is not None:
            raise InputError("Give either --holdout or --holdout-days, not both.")
        if out is not None:
            check_writable(out)
        found = bmtd.check(
            instance,
            overrides=parse_overrides(overrides),
            models=models,
            holdout=holdout or holdout_days,
            seed=seed or 0,
        )
        _show(session, found)
        if out is not None:
            found.save(out)
            session.say(f"Tables: {out}")


def _show(screen: Screen, found: "Check") -> None:
    screen.say(f"{found.name}: {found.description}")
    for assumption in found.assumptions:
        screen.note(f"Assumed: {assumption}")
    screen.frame(found.data, title="Data")
    if len(found.posterior):
        wide = found.posterior.pivot_table(index="figure", columns="model", values="value", sort=False)
        screen.frame(wide.reset_index(), title="Posterior")
    if len(found.parameters):
        screen.frame(found.parameters.drop(columns="model").round({"r_hat": 3, "ess": 0}), title="Parameters")
    if len(found.coverage):
        screen.table(
            ("model", "quantity", "values", "covered", "expected", "width / history's"),
            [
                (model, quantity, count, cell(held, ".1%"), cell(expected, ".1%"), cell(width, ".2f"))
                for model, quantity, count, held, expected, width in found.coverage.itertuples(index=False)
            ],
            title=f"90% predictive intervals on {found.held_out_days:,} held-out days",
        )
    if len(found.backtest):
        screen.say()
        screen.say(f"Backtest: {found.backtest_summary}")
    screen.say()
    for warning in found.warnings:
        screen.warn(warning)
    screen.say("The inputs are valid.")
