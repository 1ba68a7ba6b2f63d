"""The `[posterior]` and `[forecast]` sections of an instance file."""

from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from bmtd.core.section import Section
from bmtd.core.settings import Amount, Count, Number, Positive

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")

Model = Literal["conjugate", "day-effect", "hierarchical"]
Flag = Annotated[bool, Field(strict=True)]


class PosteriorSettings(Section):
    """Which model learns from the history, and its priors. The defaults of the priors are the paper's."""

    model: Model = "day-effect"
    screen: Flag = True  # leave out absurd values, and set apart bulk orders and lanes that change
    guard: Flag = True  # stop at scenarios that are far from the fit or the history
    days_per_entry: Annotated[Number, Field(ge=1)] | None = None  # where the history has totals, as by week

    # Demand per pair: Gamma(max(demand_rate · flow, demand_min_shape), demand_rate).
    demand_rate: Positive = 8.0  # days of history that the flow table is worth
    demand_min_shape: Positive = 0.15
    # Log travel time per arc: Normal–Inverse-Gamma around log(max(distance / speed, travel_floor)).
    travel_floor: Positive = 0.1  # hours
    travel_kappa: Positive = 3.0
    travel_alpha: Annotated[Number, Field(gt=1)] = 3.0
    travel_beta: Positive = 0.10
    # Reliability per hub: Beta(reliability_successes, reliability_failures).
    reliability_successes: Positive = 18.0
    reliability_failures: Positive = 4.5
    reliability_trials: Positive = 30.0  # what a day's share is worth against the prior, without counts
    # Log cost multiplier: Normal–Inverse-Gamma.
    cost_mean: Number = 0.0
    cost_kappa: Positive = 3.0
    cost_alpha: Annotated[Number, Field(gt=1)] = 3.0
    cost_beta: Positive = 0.08

    # Arcs without any travel time: left to the model, or from the speed of the observed ones. By default
    # the latter with a forecast or a history of records.
    unobserved_arcs: Literal["model", "speed"] | None = None

    # The vehicle type of each kind of leg, where the cost history has several.
    direct_vehicle: str | None = None
    spoke_vehicle: str | None = None
    hub_link_vehicle: str | None = None

    # The hierarchical model only.
    demand_covariates: tuple[str, ...] | None = None  # every covariate of the history
    travel_covariates: tuple[str, ...] | None = None
    cost_covariates: tuple[str, ...] | None = None
    weekdays: Flag = True  # day-of-week effects, where days are dates
    effect_scale: Positive = 1.0  # of the half-t prior on every standard deviation
    chains: Count = 4
    warmup: Annotated[int, Field(strict=True, ge=10)] = 400  # per chain
    draws: Annotated[int, Field(strict=True, ge=10)] = 500  # per chain
    fit_seed: Annotated[int, Field(strict=True, ge=0, lt=2**31)] = 0
    saved_fit: str | None = None  # a file: read if it exists, else written after the fit


def _date(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    with suppress(TypeError, ValueError):
        return date.fromisoformat(value)
    raise ValueError(f"{value!r} is not a date. Write it as 2027-01-31")


def _weekday(value: Any) -> str:
    for name in WEEKDAYS:
        if len(text := str(value).strip().capitalize()) > 1 and name.startswith(text):
            return name
    raise ValueError(f"{value!r} is not a weekday. Choose from {', '.join(name[:3] for name in WEEKDAYS)}")


def _level(value: Any) -> str | float:
    if value in ("expected", "drawn") or (isinstance(value, float) and 0 < value < 1):
        return value
    raise ValueError(f'{value!r} is no level. Give "expected", "drawn" or a quantile, such as 0.8')


Date = Annotated[date, BeforeValidator(_date)]
Weekday = Annotated[str, BeforeValidator(_weekday)]


class ForecastSettings(Section):
    """The days that the network is planned for."""

    model_config = ConfigDict(defer_build=True)  # most instances have none

    first: Date = Field(alias="from")
    last: Date = Field(alias="to")
    weekdays: tuple[Weekday, ...] | None = None  # those on which the history has regular traffic
    growth: Positive | dict[str, Amount] = 1.0  # a further factor on demand: one, or by origin
    # Of the volume, which is in doubt: its mean, a quantile, or a new draw in each scenario.
    level: Annotated[str | float, BeforeValidator(_level)] = "expected"

    @model_validator(mode="before")
    @classmethod
    def _has_period(cls, given: Any) -> Any:
        if isinstance(given, dict) and not {"from", "to"} <= given.keys():
            raise ValueError("give the first and the last day, as in: from = 2027-01-11 and to = 2027-06-30")
        return given

    @model_validator(mode="after")
    def _has_days(self) -> Self:
        if self.last < self.first:
            raise ValueError(f"the period ends on {self.last}, before it starts on {self.first}")
        if self.weekdays == ():
            raise ValueError("weekdays is empty; leave it out to plan for those that the history has")
        length = min((self.last - self.first).days + 1, 7)
        present = {WEEKDAYS[(self.first.weekday() + day) % 7] for day in range(length)}
        if self.weekdays and not present & set(self.weekdays):
            raise ValueError(
                f"none of the weekdays ({', '.join(self.weekdays)}) falls in {self.first} to {self.last}"
            )
        return self
