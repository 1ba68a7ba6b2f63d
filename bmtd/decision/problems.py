"""`load` and `make_problem`: an instance's problem, ready to solve.

Reading and drawing belong to `bmtd.instance`. This adds the two steps that need the solver: the default
scale, which comes from the enumeration, and a worker process for a fit under a time limit.
"""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.instance.inputs import Inputs, read_inputs
from bmtd.instance.loading import document_of, draw_problem, load_inputs
from bmtd.posterior import Posterior, fit
from bmtd.posterior.settings import ForecastSettings, PosteriorSettings
from bmtd.solver.enumeration import with_default_scale
from bmtd.solver.parallel.workers import Workers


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


@none_is_default()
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
    document = document_of(name, settings, candidate_hubs)
    tables, count = (scenarios, None) if isinstance(scenarios, Mapping | Scenarios) else (None, scenarios)
    given = {"nodes": nodes, "distances": distances, "flows": flows, "history": history, "scenarios": tables}
    inputs = read_inputs(document, {key: value for key, value in given.items() if value is not None})
    return build_problem(inputs, count, seed)


def build_problem(
    inputs: Inputs, scenarios: int | None = None, seed: int | None = None, seconds: float | None = None
) -> Problem:
    """Draw the problem and fill in its scale. A hierarchical fit of more than `seconds` is given up."""
    return with_default_scale(draw_problem(inputs, scenarios, seed, partial(_fit_within, seconds)))


def _fit_within(
    seconds: float | None,
    network: Network,
    history: History,
    settings: Settings,
    options: PosteriorSettings,
    forecast: ForecastSettings | None,
) -> Posterior:
    """Markov chains cannot be cut short, so under a limit they run in a process that can be ended."""
    arguments = network, history, settings, options, forecast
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
