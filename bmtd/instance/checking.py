"""Check an instance before it is solved: its inputs, its posterior, and its predictions of unseen days."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pandas as pd

from bmtd.core.arguments import none_is_default
from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.core.statistics import quantile
from bmtd.instance.inputs import Inputs
from bmtd.instance.loading import DEFAULT_SCENARIOS, fixed_scenarios, guarded_draw, load_inputs
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import read_history
from bmtd.io.limits import MAX_CELLS
from bmtd.io.output.results import write_record
from bmtd.io.tables.reading import Reading
from bmtd.posterior import fit
from bmtd.posterior.coverage import LEVEL, POOR, TOTAL, coverage
from bmtd.posterior.forecast.backtest import backtest
from bmtd.posterior.observations import on_days
from bmtd.posterior.screening.cleaning import clean
from bmtd.posterior.settings import Model

_DRAWS = 4_000
_FEWEST_DAYS = 10  # with demand, for a split
_TABLES = ("data", "posterior", "parameters", "coverage", "pairs", "backtest")


@dataclass(frozen=True, eq=False)
class Check:
    """What an instance holds and how well its history is modelled. Without one, only `data` has rows."""

    name: str
    description: str  # the network's size, and where the scenarios come from
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    data: pd.DataFrame  # one row per quantity: how much was observed, and its range
    held_out_days: int = 0
    posterior: pd.DataFrame = field(default_factory=pd.DataFrame)  # model, figure, value; of all days
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a hierarchical fit, with diagnostics
    coverage: pd.DataFrame = field(default_factory=pd.DataFrame)  # of 90% intervals, by model and quantity
    pairs: pd.DataFrame = field(default_factory=pd.DataFrame)  # the same by model and pair
    backtest: pd.DataFrame = field(default_factory=pd.DataFrame)  # of a forecast: daily totals, intervals
    backtest_summary: str = ""

    def summary(self) -> str:
        """Say what the instance is, how each model covers the daily total, and what to beware of."""
        lines = [f"{self.name}: {self.description}"]
        lines += [
            f"{row['model']}: the {LEVEL:.0%} interval for the daily total holds {row['coverage']:.0%} "
            f"of {row['observations']} held-out days."
            for row in self.coverage.to_dict("records")
            if row["quantity"] == TOTAL
        ]
        lines += filter(None, [self.backtest_summary])
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def save(self, folder: str | Path) -> None:
        """Write check.json, and each table that has rows as check_<name>.csv."""
        tables = {name: getattr(self, name) for name in _TABLES}
        record = vars(self) | {name: table.to_dict("records") for name, table in tables.items()}
        files = {f"check_{name}.csv": table for name, table in tables.items() if len(table)}
        write_record(Path(folder) / "check.json", record, files)


@none_is_default()
def check(
    instance: str | Path,
    *,
    overrides: Mapping[str, Any] | None = None,
    models: str | Iterable[str] | None = None,
    holdout: int | str | Path | None = None,
    seed: int = 0,
) -> Check:
    """Read an instance, summarise its data and its posterior, and test the posterior on held-out days.

    Args:
        instance: An instance file or a built-in name. Bad input raises `InputError`.
        overrides: As in `load`.
        models: The posterior models to compare; by default the instance's.
        holdout: How many of the last days to hold out (default a third; 0 for none), or a folder of
            other days in the layout of a history.
        seed: Of the predictive draws.
    """
    inputs = load_inputs(instance, overrides)
    chosen, history = _models(inputs, models), inputs.history
    found = Check(inputs.name, _description(inputs), inputs.assumptions, inputs.warnings, _data(inputs))
    if history is None:
        if models or holdout:
            raise InputError(f"{inputs.name} has no history, so there is no model to test on held-out days.")
        fixed_scenarios(inputs, None, [])
        return found

    network = inputs.network
    history, findings, flaws = clean(network, history, inputs.posterior, inputs.forecast)
    warnings = [*inputs.warnings, *flaws, *_gaps(inputs, history)]
    reading = Reading(VOCABULARY, inputs.tables, inputs.units)
    fitted, held_out = _split(inputs, history, holdout, reading)
    if held_out is not None:  # those of another folder have not been cleaned yet
        held_out, noted, flaws = clean(network, held_out, inputs.posterior, inputs.forecast)
        findings += tuple(f"For the held-out days: {each}" for each in (*reading.assumptions, *noted))
        warnings += (*reading.warnings, *(f"In the held-out days: {each}" for each in flaws))
    assumptions = (*found.assumptions, *findings)
    if held_out is None and holdout is None:
        warnings.append(f"With fewer than {_FEWEST_DAYS} days of demand, none are held out.")
    trial = None
    if inputs.forecast is not None and held_out is not None:
        if tested := backtest(fitted, held_out, inputs.forecast, seed, inputs.posterior):
            found = replace(found, backtest=tested.table, backtest_summary=tested.summary())
            trial, held_out = tested.period, on_days(held_out, np.isin(held_out.days, tested.tested["day"]))
            warnings += tested.doubts
        else:
            held_out = None
            warnings.append("There are too few days on either side of the split to test the forecast.")
    tables: dict[str, list[pd.DataFrame]] = {}
    draws = min(_DRAWS, MAX_CELLS // 4 // network.size**2)
    for model in chosen:
        options = inputs.posterior.model_copy(update={"model": model})
        posterior = fit(network, history, inputs.settings, options, inputs.forecast)
        guarded_draw(posterior, min(DEFAULT_SCENARIOS, draws), seed)  # what stops a solve stops the check
        warnings += posterior.warnings
        assumptions += tuple(each for each in posterior.findings if each not in assumptions)
        parts = {"posterior": pd.DataFrame(posterior.summary().items(), columns=["figure", "value"])}
        if posterior.parameters is not None:
            parts["parameters"] = posterior.parameters
        if held_out is not None:
            if trial or fitted is not history:
                unsaved = options.model_copy(update={"saved_fit": None, "guard": False})
                posterior = fit(network, fitted, inputs.settings, unsaved, trial)
                # That a test has a shorter history than the plan says nothing about the plan.
                new = [each for each in posterior.warnings if each not in warnings and not trial]
                warnings += (f"Without the held-out days: {each}" for each in new)
            drawn = posterior.sample(draws, seed)
            parts["coverage"], parts["pairs"] = coverage(network, drawn, fitted, held_out, options)
            warnings += _poor(model, parts["coverage"])
        for name, table in parts.items():
            tables.setdefault(name, []).append(table.assign(model=model)[["model", *table.columns]])
    joined: dict[str, Any] = {name: pd.concat(each, ignore_index=True) for name, each in tables.items()}
    days = len(held_out.days) if held_out else 0
    return replace(
        found, assumptions=assumptions, warnings=tuple(dict.fromkeys(warnings)), held_out_days=days, **joined
    )


def _models(inputs: Inputs, models: str | Iterable[str] | None) -> list[str]:
    chosen = list(dict.fromkeys([models] if isinstance(models, str) else models or [inputs.posterior.model]))
    for model in chosen:
        if model not in (known := get_args(Model)):
            raise InputError(
                f'Unknown model "{model}". Choose from {", ".join(known)}.{suggestion(model, known)}'
            )
    return chosen


def _split(
    inputs: Inputs, history: History, holdout: int | str | Path | None, reading: Reading
) -> tuple[History, History | None]:
    """Return the days to fit and the days to test on."""
    if isinstance(holdout, str | Path):
        return history, read_history(holdout, inputs.network, reading=reading, records=inputs.rows)
    days = np.flatnonzero(np.isfinite(history.demand).any(axis=(1, 2)))
    if holdout is None:
        holdout = len(days) // 3 if len(days) >= _FEWEST_DAYS else 0
    if not 0 <= holdout < len(days):
        raise InputError(
            f"holdout is {holdout}: with {len(days)} days of demand it must be 0 to {len(days) - 1}."
        )
    if holdout == 0:
        return history, None
    early = np.arange(len(history.days)) < days[-holdout]
    return on_days(history, early), on_days(history, ~early)


def _description(inputs: Inputs) -> str:
    network, source = inputs.network, "one scenario, from the flows"
    if inputs.history is not None:
        days = inputs.history.days
        source = f"{len(days):,} days of history, {days[0]} to {days[-1]}"
    elif inputs.scenarios is not None:
        source = f"{len(inputs.scenarios):,} given scenarios"
    hubs, pairs = len(network.candidates), inputs.served.sum()
    return f"{network.size} nodes, {hubs} candidate hubs, {pairs:,} served pairs; {source}."


def _data(inputs: Inputs) -> pd.DataFrame:
    network, source = inputs.network, inputs.history or inputs.scenarios
    arcs = ~np.eye(network.size, dtype=bool)
    tables: dict[str, Floats] = {"distance": network.distances[arcs]}
    if network.flows is not None:
        tables["flow per pair"] = network.flows[inputs.served]
    fixed = set(tables)
    if source is not None:
        tables |= {TOTAL: source.demand.sum(axis=(1, 2)), "demand per pair": source.demand[:, inputs.served]}
        if source.travel is not None:
            tables["travel per arc"] = source.travel[:, arcs]
        if source.reliability is not None:
            tables["hub reliability"] = source.reliability[:, list(network.candidates)]
        if source.cost is not None:
            tables["cost"] = source.cost if source.cost.ndim == 1 else source.cost[..., arcs]
    tables |= inputs.history.covariates if inputs.history else {}
    rows = []
    for name, values in tables.items():
        known = values[np.isfinite(values)]
        figures = [known.mean(), *np.quantile(known, [0, 0.05, 0.95, 1])] if known.size else [np.nan] * 5
        if inputs.scenarios and inputs.scenarios.probability is not None and name not in fixed:
            weights = np.repeat(inputs.scenarios.probability, size := known.size // len(values)) / size
            figures[0], figures[2:4] = (
                known @ weights,
                [quantile(known, end, weights) for end in (0.05, 0.95)],
            )
        rows.append((name, known.size, values.size - known.size, *figures))
    return pd.DataFrame(rows, columns=["quantity", "observed", "missing", "mean", "min", "p05", "p95", "max"])


def _gaps(inputs: Inputs, history: History) -> Iterator[str]:
    """Say what the history never shows, so that the prior or the other cells have to stand in."""
    network = inputs.network
    arcs = network.size * (network.size - 1)
    if history.travel is None:
        yield "The history has no travel times, so they are drawn from the prior around distance / speed."
    elif inputs.forecast is None and (seen := _observed_arcs(history.travel)) < arcs:  # a forecast says so
        yield (
            f"Travel times were observed on {seen:,} of the {arcs:,} arcs. "
            f"Those of the other {arcs - seen:,} are inferred from their distances."
        )
    if history.reliability is not None:
        idle = [
            network.nodes[hub] for hub in network.candidates if np.isnan(history.reliability[:, hub]).all()
        ]
        if idle:
            yield f"These candidate hubs have no reliability on record: {', '.join(idle)}."


def _observed_arcs(travel: Floats) -> int:
    return int((np.isfinite(travel).any(axis=0) & ~np.eye(travel.shape[1], dtype=bool)).sum())


def _poor(model: str, table: pd.DataFrame) -> Iterator[str]:
    for row in table.to_dict("records"):
        if row["coverage"] < POOR and row["observations"] >= _FEWEST_DAYS:
            yield (
                f"The {model} model's {LEVEL:.0%} interval for {row['quantity']} holds only "
                f"{row['coverage']:.0%} of the held-out values, so its scenarios understate the risk."
            )
