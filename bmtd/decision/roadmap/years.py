"""`load_years`: a problem for each year of an instance's `[roadmap]`."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.instance.inputs import Inputs
from bmtd.instance.loading import draw_problem, load_inputs
from bmtd.posterior.settings import ForecastSettings


def load_years(
    instance: str | Path,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[int, Problem]:
    """Read an instance with `[roadmap]`, and return each year's problem for `roadmap`. See `load`."""
    return draw_years(load_inputs(instance, overrides), scenarios, seed)


def draw_years(inputs: Inputs, scenarios: int | None, seed: int | None) -> dict[int, Problem]:
    """Every year is drawn with the same seed, so that the years differ by their trend and not by chance."""
    if inputs.roadmap is None:
        raise InputError(f"{inputs.name} has no [roadmap]. Add one, with a line like: years = [2027, 2028].")
    years, problems, drawn = inputs.roadmap.years, {}, None
    for year, growth in zip(years, inputs.roadmap.growth or [1.0] * len(years), strict=True):
        if drawn is None or inputs.forecast is not None:
            forecast = inputs.forecast and _moved(inputs.forecast, year)
            drawn = draw_problem(replace(inputs, forecast=forecast), scenarios, seed)
        doubts = [*drawn.provenance.get("warnings", ()), *getattr(drawn.posterior, "warnings", ())]
        problems[year] = replace(
            drawn,
            scenarios=replace(drawn.scenarios, demand=growth * drawn.scenarios.demand),
            planning_demand=growth * drawn.planning_demand,
            provenance={**drawn.provenance, "warnings": list(dict.fromkeys(doubts))},
            posterior=None,  # it knows nothing of the growth
        )
    return problems


def _moved(forecast: ForecastSettings, year: int) -> ForecastSettings:
    """Return the period that starts in this year."""

    def moved(day: date) -> date:
        to = day.year + year - forecast.first.year
        try:
            return day.replace(year=to)
        except ValueError:  # 29 February
            return day.replace(year=to, day=28)

    period = {"from": moved(forecast.first), "to": moved(forecast.last)}
    try:
        return ForecastSettings.model_validate(forecast.model_dump(by_alias=True) | period)
    except ValidationError as error:
        cause = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError(f"roadmap.years: with [forecast] moved to {year}, {cause}.") from None
