"""From an instance file, or from arrays and DataFrames, to a problem with its scenarios."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.instance.catalogue import find_instance
from bmtd.instance.documents import Document, plain
from bmtd.instance.inputs import Inputs, read_inputs
from bmtd.io.limits import check_size
from bmtd.posterior import Posterior, fit
from bmtd.posterior.settings import ForecastSettings, PosteriorSettings

DEFAULT_SCENARIOS = 120
DEFAULT_SEED = 0

Fit = Callable[[Network, History, Settings, PosteriorSettings, ForecastSettings | None], Posterior]


def load_inputs(instance: str | Path, overrides: Mapping[str, Any] | None = None) -> Inputs:
    """Read and check an instance, up to but not including the fit."""
    document, overrides = Document.read(find_instance(instance)), overrides or {}
    if overrides.get("scenarios.folder") or overrides.get("history.folder"):
        # A folder that is named now takes the place of whatever the file has.
        document.data.pop("scenarios", None)
        document.data.pop("history", None)
    if overrides.get("today.design"):
        document.data.pop("today", None)
    for key, value in overrides.items():
        document.override(key, value)
    return read_inputs(document, {})


def document_of(
    name: str, settings: Mapping[str, Any] | Settings | None, candidate_hubs: Sequence[str] | int | None
) -> Document:
    """Return the instance file that settings given in Python stand for."""
    if not isinstance(settings, Mapping | Settings | None):
        raise InputError('settings: expected a dict of sections, such as {"costs": {"hub": 500}}.')
    document = Document({"name": name, **plain(settings or {})})
    if candidate_hubs is not None:
        listed = list(candidate_hubs) if isinstance(candidate_hubs, pd.Series | pd.Index) else candidate_hubs
        document.data["network"] = {**document.data.get("network", {}), "candidate_hubs": plain(listed)}
    return document


def draw_problem(
    inputs: Inputs, scenarios: int | None = None, seed: int | None = None, fit: Fit = fit
) -> Problem:
    """Fit the history if there is one, and draw or take the scenarios. The scale is left as given."""
    count, seed = _whole("scenarios", scenarios, 1), _whole("seed", seed, 0)
    network, assumptions = inputs.network, list(inputs.assumptions)
    provenance: dict[str, Any] = {"assumptions": assumptions}
    for key, section in (("tables", inputs.tables), ("units", inputs.units)):
        if given := section.model_dump(exclude_defaults=True):
            provenance[key] = given
    if inputs.warnings:
        provenance["warnings"] = list(inputs.warnings)
    for warning in inputs.warnings:
        warnings.warn(warning, stacklevel=4)
    posterior = None
    if inputs.history is not None:
        count, seed = count or DEFAULT_SCENARIOS, DEFAULT_SEED if seed is None else seed
        check_size("scenarios", network.size, count)
        posterior = fit(network, inputs.history, inputs.settings, inputs.posterior, inputs.forecast)
        assumptions += posterior.findings
        for warning in posterior.warnings:
            warnings.warn(warning, stacklevel=4)
        if posterior.warnings and inputs.forecast is None:  # a forecast's have their own place in the report
            provenance["warnings"] = [*inputs.warnings, *posterior.warnings]
        drawn, planning = guarded_draw(posterior, count, seed), posterior.mean_demand
        provenance["history_days"] = len(inputs.history.days)
        provenance["posterior"] = inputs.posterior.model_dump(mode="json", exclude={"saved_fit"})
        if inputs.forecast is not None:
            provenance["forecast"] = inputs.forecast.model_dump(mode="json", by_alias=True)
    else:
        drawn = fixed_scenarios(inputs, count, assumptions)
        planning = drawn.average(drawn.demand) if network.flows is None else network.flows
        if seed is not None:
            assumptions.append("The seed has no effect: without a history, no scenarios are drawn.")
            seed = None
    known = network, drawn, inputs.settings, inputs.served, planning
    return Problem(*known, inputs.name, posterior, seed, provenance, today=inputs.today)


def guarded_draw(posterior: Posterior, count: int, seed: int) -> Scenarios:
    """Draw an instance's own scenarios, or say why no plan can rest on them."""
    if posterior.guard:
        posterior.guard.check_fit()
    drawn = posterior.sample(count, seed)
    if not drawn.demand.any():
        raise InputError(
            f"None of the {count:,} drawn scenario(s) has a parcel, so there is nothing to plan for. The fit "
            f"expects {posterior.mean_demand.sum():.3g} a day. Draw more scenarios, or check the history."
        )
    return drawn


def fixed_scenarios(inputs: Inputs, count: int | None, assumptions: list[str]) -> Scenarios:
    """Return the given scenarios, or the first `count` of them; without any, the one that the flows make."""
    network, given = inputs.network, inputs.scenarios
    if given is None:
        assert network.flows is not None  # or no pair would be served, which reading refuses
        given = Scenarios.nominal(network.flows[None], network.distances, inputs.settings.times.speed)
    if count is not None and count > len(given):
        raise InputError(
            f"{count:,} scenarios were asked for, but {inputs.name} has {len(given):,} "
            "and no history to draw more from."
        )
    if count is not None and count < len(given):
        assumptions.append(f"Only the first {count:,} of the {len(given):,} given scenarios are used.")
        given = given.take(np.arange(count))
    if not given.demand.any():
        raise InputError(
            f"None of the {len(given):,} scenario(s) of {inputs.name} has a parcel, so there is nothing to "
            "plan for. Check their demand table."
        )
    return given


def _whole(name: str, value: Any, least: int) -> int | None:
    if value is not None and (not isinstance(value, Integral) or isinstance(value, bool) or value < least):
        raise InputError(f"{name} is {value!r}: it must be a whole number, at least {least}.")
    return None if value is None else int(value)
