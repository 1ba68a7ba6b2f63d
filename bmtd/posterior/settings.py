"""The `[posterior]` section of an instance file."""

from typing import Annotated, Literal

from pydantic import Field

from bmtd.core.section import Section
from bmtd.core.settings import Count, Number, Positive

Model = Literal["conjugate", "day-effect", "hierarchical"]


class PosteriorSettings(Section):
    """Which model learns from the history, and its priors. The defaults of the priors are the paper's."""

    model: Model = "day-effect"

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

    # The vehicle type of each kind of leg, where the cost history has several.
    direct_vehicle: str | None = None
    spoke_vehicle: str | None = None
    hub_link_vehicle: str | None = None

    # The hierarchical model only.
    demand_covariates: tuple[str, ...] | None = None  # every covariate of the history
    travel_covariates: tuple[str, ...] | None = None
    cost_covariates: tuple[str, ...] | None = None
    weekdays: Annotated[bool, Field(strict=True)] = True  # day-of-week effects, where days are dates
    effect_scale: Positive = 1.0  # of the half-t prior on every standard deviation
    chains: Count = 4
    warmup: Annotated[int, Field(strict=True, ge=10)] = 400  # per chain
    draws: Annotated[int, Field(strict=True, ge=10)] = 500  # per chain
    fit_seed: Annotated[int, Field(strict=True, ge=0, lt=2**31)] = 0
    saved_fit: str | None = None  # a file: read if it exists, else written after the fit
