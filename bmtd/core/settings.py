"""The settings that define a problem. Each class is one section of an instance file."""

import datetime
import math
import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, field_validator, model_validator

from bmtd.core.errors import InputError
from bmtd.core.scenarios import Leg, Scenarios
from bmtd.core.section import GrowingSection, Section

OTHERS = "*"  # in a table by node: every node that is not listed
LIMIT_SLACK = 1e-9  # relative; a value that equals its limit but for rounding meets it

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1)]
PerHub = Amount | dict[str, Amount]
PerPair = Amount | dict[str, dict[str, Amount]]
Levels = tuple[Positive, ...]
Markup = Annotated[Number, Field(ge=1)]


def _clock_hours(given: Any) -> Any:
    """Turn a clock time, such as "19:30", into hours."""
    if isinstance(given, datetime.time):
        return given.hour + given.minute / 60 + given.second / 3600
    if isinstance(given, str):
        if not (found := re.fullmatch(r"(\d{1,2}):([0-5]\d)", given.strip())):
            raise ValueError(f'"{given}" is neither hours nor a clock time such as "19:30"')
        return int(found[1]) + int(found[2]) / 60
    return given


ClockHours = Annotated[Amount, BeforeValidator(_clock_hours)]

SPOT = 1.5  # the usual price of spot hire, in units of a scheduled vehicle's
_LEGS = tuple(leg.name.lower() for leg in Leg)


# The keys that results of the first release record. Any later key counts only where it is set.
_FIRST_KEYS = {
    "costs": (
        *("node", "hub", "direct_link", "hub_link", "spoke", "capacity", "capacity_basis", "sorting"),
        *("transport", "collection", "transfer", "distribution", "emission_rate", "emission_price"),
    ),
    "risk": (
        *("alpha", "service_target", "hold_limit", "hold_penalty", "min_service_reliability"),
        *("min_hold_reliability", "max_cvar", "max_cost"),
    ),
}


class DesignRules(Section):
    min_hubs: Annotated[int, Field(strict=True, ge=0)] = 1
    max_hubs: Count | None = None  # every candidate
    max_allocations: Count = 2
    capacity_levels: Levels | dict[str, Levels] = ()  # parcels an hour; none means no sorting delay

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_hubs is not None and self.min_hubs > self.max_hubs:
            raise ValueError(f"min_hubs ({self.min_hubs}) is above max_hubs ({self.max_hubs})")
        return self


class Vehicles(GrowingSection):
    """Scheduled vehicles and spot hire. `capacity`, `cost` and `spot` may be tables by kind of leg."""

    always_written = ("capacity", "cost", "spot")

    capacity: Positive | dict[str, Positive]  # parcels
    cost: Amount | dict[str, Amount]  # of a vehicle, for a unit of distance
    spot: Markup | dict[str, Markup] = SPOT
    empty: Share | None = None  # an empty run's cost, as a share of a scheduled one's; None: none come home
    whole_spot: Annotated[bool, Field(strict=True)] = False  # spot hire is by the whole vehicle

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.keys() <= cls.model_fields.keys():
            for name in ("capacity", "cost"):
                if name not in given:
                    raise ValueError(f"{name} is missing")
        return given

    @model_validator(mode="after")
    def _every_leg(self) -> Self:
        for name, table in self:
            if isinstance(table, dict):
                if unknown := table.keys() - {*_LEGS, OTHERS}:
                    raise ValueError(f'{name} has "{min(unknown)}", which is none of {", ".join(_LEGS)}')
                if name != "spot" and OTHERS not in table and (missing := set(_LEGS) - table.keys()):
                    raise ValueError(f'{name} has no value for {min(missing)}. List it, or give "{OTHERS}"')
        return self

    def by_leg(self, name: str) -> tuple[float, ...]:
        """Return a key's values in the order of `Leg`."""
        given = getattr(self, name)
        table: dict[str, float] = given if isinstance(given, dict) else {OTHERS: given}
        return tuple(table.get(leg, table.get(OTHERS, SPOT)) for leg in _LEGS)


class Costs(GrowingSection):
    always_written = (*_FIRST_KEYS["costs"], "late_parcel", "opening", "closing")

    node: Amount = 0.0
    hub: PerHub = 0.0
    direct_link: PerPair = 0.0
    hub_link: PerPair = 0.0
    spoke: PerPair = 0.0  # by node, then hub
    capacity: Amount = 0.0
    capacity_basis: Literal["installed", "effective"] = "installed"
    sorting: Amount = 0.0
    transport: Amount = 1.0  # with vehicles, 0 unless given
    collection: Amount = 1.0
    transfer: Amount = 1.0
    distribution: Amount = 1.0
    emission_rate: Amount = 0.0
    emission_price: Amount = 0.0
    late_parcel: Amount = 0.0  # for each parcel past its promise
    opening: PerHub = 0.0  # of an open hub that is closed today
    closing: PerHub = 0.0  # of a closed hub that is open today
    direct_sorting: Amount = 0.0  # for each parcel on a direct route between two nodes
    opening_once: PerHub = 0.0  # a one-off sum, which `Problem.annuity` spreads over the days
    closing_once: PerHub = 0.0


class Times(GrowingSection):
    always_written = ("speed", "handling", "congestion", "congestion_power")

    speed: Positive = 58.0  # distance an hour
    handling: PerHub = 0.0  # hours; a table is by node
    congestion: PerHub = 0.0
    congestion_power: Annotated[Number, Field(ge=1)] = 2.0
    ready: ClockHours | dict[str, ClockHours] = 0.0  # when a node's parcels are ready, for timetables


class Risk(Section):
    alpha: Annotated[Number, Field(ge=0, lt=1)] = 0.9
    service_target: Amount | None = None  # hours
    hold_limit: PerHub | None = None  # hours
    hold_penalty: Literal["any", "sum"] = "any"
    min_service_reliability: Share | None = None
    min_hold_reliability: Share | dict[str, Share] | None = None
    max_cvar: Amount | None = None  # hours
    max_cost: Amount | None = None  # expected cost
    promise: PerPair | None = None  # hours; service_target where none is given
    min_on_time_share: Share | None = None

    @model_validator(mode="after")
    def _limits_exist(self) -> Self:
        if self.min_service_reliability is not None and self.service_target is None:
            raise ValueError("min_service_reliability needs a service_target")
        if self.min_hold_reliability is not None and self.hold_limit is None:
            raise ValueError("min_hold_reliability needs a hold_limit")
        if self.min_on_time_share is not None and self.promise is None and self.service_target is None:
            raise ValueError("min_on_time_share needs a promise or a service_target")
        return self


class Weights(Section):
    cost: Amount = 0.0
    cvar: Amount = 0.0
    emission: Amount = 0.0
    late: Amount = 0.0
    hold: Amount = 0.0

    @model_validator(mode="after")
    def _not_all_zero(self) -> Self:
        if not any(self.model_dump().values()):
            raise ValueError("at least one weight must be above 0")
        return self

    @property
    def only_cost(self) -> bool:
        return not (self.cvar or self.emission or self.late or self.hold)


class Scale(Section):
    """The range [low, high] that maps each criterion to [0, 1]."""

    cost: tuple[Number, Number] | None = None
    cvar: tuple[Number, Number] | None = None
    emission: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name, ends in self:
            if ends is not None and ends[0] > ends[1]:
                raise ValueError(f"{name}: low ({ends[0]:g}) is above high ({ends[1]:g})")
        return self


class Requirements(Section):
    """A planner's decisions, which every design must respect."""

    open_hubs: tuple[str, ...] = ()
    closed_hubs: tuple[str, ...] = ()
    capacity: dict[str, Positive] = Field(default={})  # a hub's capacity if it opens, on the grid or not
    direct_links: tuple[tuple[str, str], ...] = ()
    no_direct_links: tuple[tuple[str, str], ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if both := set(self.open_hubs) & set(self.closed_hubs):
            raise ValueError(f'"{min(both)}" is in both open_hubs and closed_hubs')
        if links := set(self.direct_links) & set(self.no_direct_links):
            raise ValueError(f"{list(min(links))} is in both direct_links and no_direct_links")
        return self


PAPER_WEIGHTS = Weights(cost=0.47, cvar=0.33, emission=0.05, late=0.08, hold=0.07)


class Settings(Section):
    design: DesignRules = DesignRules()
    vehicles: Vehicles | None = None
    costs: Costs = Field(default=Costs(), validate_default=True)
    times: Times = Times()
    risk: Risk = Risk()
    weights: Weights = PAPER_WEIGHTS
    scale: Scale = Scale()
    require: Requirements = Requirements()

    @field_validator("costs")
    @classmethod
    def _default_transport(cls, costs: Costs, info: ValidationInfo) -> Costs:
        """Vehicles take the place of the cost by the parcel, unless that is given too."""
        if "transport" in costs.model_fields_set:
            return costs
        transport = 0.0 if info.data.get("vehicles") else Costs().transport
        return Costs.model_construct(costs.model_fields_set, **dict(costs) | {"transport": transport})

    @property
    def has_promises(self) -> bool:
        """Whether the instance speaks of service by the parcel, and not only of a day's last parcel."""
        risk = self.risk
        return risk.promise is not None or risk.min_on_time_share is not None or self.costs.late_parcel > 0

    def identity(self) -> dict[str, Any]:
        """Return the settings as JSON values that stay the same when a later version adds a key."""
        values = self.model_dump(mode="json", exclude=set() if self.vehicles else {"vehicles"})
        for name, first in _FIRST_KEYS.items():
            used = {*first, *getattr(self, name).model_dump(exclude_defaults=True)}
            values[name] = {key: value for key, value in values[name].items() if key in used}
        values["times"].pop("ready", None)  # it changes no score
        return values

    def changed(self, **sections: dict[str, Any] | Section | None) -> "Settings":
        """Return a validated copy. A dict changes the keys that it names, a section replaces the whole."""
        merged = self.model_dump()
        if "transport" not in self.costs.model_fields_set:
            del merged["costs"]["transport"]
        for name, change in sections.items():
            whole = change is None or isinstance(change, Section)
            merged[name] = change if whole else {**(merged.get(name) or {}), **dict(change or {})}
        try:
            return Settings.model_validate(merged)
        except ValidationError as error:
            causes: dict[str, str] = {}  # a value that may take several forms fails once for each
            for found in error.errors():
                key = ".".join(map(str, found["loc"][:2]))
                cause = "unknown key" if found["type"] == "extra_forbidden" else found["msg"]
                causes.setdefault(key, cause.removeprefix("Value error, "))
            raise InputError(*(f"{key}: {cause}." for key, cause in causes.items())) from None


def threshold(limit: float | None) -> float:
    """Return the largest value that meets `limit`."""
    return math.inf if limit is None else limit * (1 + LIMIT_SLACK)


def allowed_failures(reliability: float | None, scenarios: int) -> int:
    """Return how many equally likely scenarios may fail under a chance constraint."""
    return scenarios if reliability is None else math.floor((1 - reliability) * scenarios + LIMIT_SLACK)


def allowed_share(reliability: float | None, scenarios: Scenarios) -> float:
    """Return the highest probability of failing that meets a chance constraint, with room for rounding."""
    if scenarios.probability is None:
        return (allowed_failures(reliability, len(scenarios)) + LIMIT_SLACK) / len(scenarios)
    return 1 - (reliability or 0.0) + LIMIT_SLACK
