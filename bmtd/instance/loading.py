"""From an instance file, or from arrays and DataFrames, to a problem that is ready to solve."""

import time
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.instance.catalogue import find_instance
from bmtd.instance.documents import Document, plain
from bmtd.instance.inputs import Inputs, read_inputs
from bmtd.io.limits import check_size
from bmtd.posterior import Posterior, fit
from bmtd.solver.enumeration import with_default_scale
from bmtd.solver.parallel.workers import Workers

DEFAULT_SCENARIOS = 120
DEFAULT_SEED = 0


def load(
    instance: str | Path,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """Read an instance file or a built-in instance, fit its history and draw its scenarios.

    `scenarios` is how many to draw (120 by default), or how many of a scenario folder to use (all by
    default). `overrides` changes settings, as in `{"risk.alpha": 0.95}`; the value None takes one out.
    """
    return build_problem(load_inputs(instance, overrides), scenarios, seed)


def make_problem(
    *,
    nodes: pd.DataFrame | Sequence[str] | None = None,
    distances: pd.DataFrame | ArrayLike | None = None,
    flows: pd.DataFrame | ArrayLike | None = None,
    candidate_hubs: Sequence[str] | int | None = None,
    history: Mapping[str, pd.DataFrame | ArrayLike] | None = None,
    scenarios: Mapping[str, pd.DataFrame | ArrayLike] | Scenarios | int | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | Settings | None = None,
    name: str = "instance",
) -> Problem:
    """Make a problem from arrays and DataFrames, under the same rules and checks as from files.

    A DataFrame has the columns of the file that it stands for, and an array is in the order of the nodes.
    `history` and `scenarios` are dicts with "demand" and any of "travel", "hubs" and "cost"; with a
    history, `scenarios` is how many to draw. `settings` holds the sections of an instance file, as in
    `{"costs": {"hub": 500}}`.
    """
    if not isinstance(settings, Mapping | Settings | None):
        raise InputError('settings: expected a dict of sections, such as {"costs": {"hub": 500}}.')
    document = Document({"name": name, **plain(settings or {})})
    if candidate_hubs is not None:
        listed = list(candidate_hubs) if isinstance(candidate_hubs, pd.Series | pd.Index) else candidate_hubs
        document.data["network"] = {**document.data.get("network", {}), "candidate_hubs": plain(listed)}
    tables, count = (scenarios, None) if isinstance(scenarios, Mapping | Scenarios) else (None, scenarios)
    given = {"nodes": nodes, "distances": distances, "flows": flows, "history": history, "scenarios": tables}
    inputs = read_inputs(document, {key: value for key, value in given.items() if value is not None})
    return build_problem(inputs, count, seed)


def load_inputs(instance: str | Path, overrides: Mapping[str, Any] | None = None) -> Inputs:
    """Read and check an instance, up to but not including the fit."""
    document, overrides = Document.read(find_instance(instance)), overrides or {}
    if overrides.get("scenarios.folder") or overrides.get("history.folder"):
        # A folder that is named now takes the place of whatever the file has.
        document.data.pop("scenarios", None)
        document.data.pop("history", None)
    for key, value in overrides.items():
        document.override(key, value)
    return read_inputs(document, {})


def build_problem(
    inputs: Inputs, scenarios: int | None = None, seed: int | None = None, seconds: float | None = None
) -> Problem:
    """Fit the history if there is one, draw or take the scenarios, and fill in the scale.

    A hierarchical fit that takes more than `seconds` is given up.
    """
    count, seed = _whole("scenarios", scenarios, 1), _whole("seed", seed, 0)
    network, assumptions = inputs.network, list(inputs.assumptions)
    provenance: dict[str, Any] = {"assumptions": assumptions}
    if tables := inputs.tables.model_dump(exclude_none=True):
        provenance["tables"] = tables
    posterior = None
    if inputs.history is not None:
        count, seed = count or DEFAULT_SCENARIOS, DEFAULT_SEED if seed is None else seed
        check_size("scenarios", network.size, count)
        posterior = _fit_within(seconds, inputs, inputs.history)
        for warning in posterior.warnings:
            warnings.warn(warning, stacklevel=3)
        drawn, planning = posterior.sample(count, seed), posterior.mean_demand
        provenance["history_days"] = len(inputs.history.days)
        provenance["posterior"] = inputs.posterior.model_dump(mode="json", exclude={"saved_fit"})
    else:
        drawn = _fixed_scenarios(inputs, count, assumptions)
        planning = drawn.demand.mean(axis=0) if network.flows is None else network.flows
        if seed is not None:
            assumptions.append("The seed has no effect: without a history, no scenarios are drawn.")
            seed = None
    problem = Problem(
        network, drawn, inputs.settings, inputs.served, planning, inputs.name, posterior, seed, provenance
    )
    return with_default_scale(problem)


def _fit_within(seconds: float | None, inputs: Inputs, history: History) -> Posterior:
    """Markov chains cannot be cut short, so under a limit they run in a process that can be ended."""
    options = inputs.posterior
    arguments = inputs.network, history, inputs.settings, options
    is_saved = options.saved_fit is not None and Path(options.saved_fit).exists()
    if seconds is None or options.model != "hierarchical" or is_saved:
        return fit(*arguments)
    deadline = time.monotonic() + seconds
    with Workers(1) as workers:
        running = workers.submit(fit, *arguments)
        while time.monotonic() < deadline:
            if wait([running], timeout=0.2).done:  # one long wait would hold up signals
                return running.result()
    raise InputError(
        "The hierarchical fit did not end within the time limit, so nothing was solved. Allow more time, or "
        'set posterior.saved_fit = "fit.npz" and fit once with: bmtd check INSTANCE --holdout-days 0'
    )


def _fixed_scenarios(inputs: Inputs, count: int | None, assumptions: list[str]) -> Scenarios:
    """Return the given scenarios, or the first `count` of them; without any, the one that the flows make."""
    network, given = inputs.network, inputs.scenarios
    if given is None:
        assert network.flows is not None  # or no pair would be served, which reading refuses
        given = Scenarios.nominal(network.flows[None], network.distances, inputs.settings.times.speed)
    if count is None or count == len(given):
        return given
    if count > len(given):
        raise InputError(
            f"{count:,} scenarios were asked for, but {inputs.name} has {len(given):,} "
            "and no history to draw more from."
        )
    assumptions.append(f"Only the first {count:,} of the {len(given):,} given scenarios are used.")
    return given.take(np.arange(count))


def _whole(name: str, value: Any, least: int) -> int | None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value < least):
        raise InputError(f"{name} is {value!r}: it must be a whole number, at least {least}.")
    return None if value is None else int(value)
