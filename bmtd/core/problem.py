"""A network, its scenarios and its settings, checked against each other."""

import html
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.core.scenarios import Scenarios
from bmtd.core.section import Section
from bmtd.core.settings import OTHERS, PerPair, Settings

T = TypeVar("T")
_OF_THE_DRAW = ("posterior", "forecast", "history_days")  # keys of `provenance`


class Sampler(Protocol):
    """A fitted posterior, as far as a problem needs one."""

    def sample(self, count: int, seed: int) -> Scenarios:
        """Draw predictive scenarios. The same count and seed give the same ones."""


class DesignConstraints(Protocol):
    """A user's own constraints, as far as the evaluator and a result need them."""

    @property
    def digest(self) -> str: ...

    def record(self) -> dict[str, Any]:
        """Return what a result says of them, as JSON values."""

    def uses(self, *terms: str) -> bool:
        """Tell whether they speak of any of these components of the model."""

    @property
    def uses_scenarios(self) -> bool:
        """They speak of hold times, arrivals, a scenario's cost or the vehicles."""

    @property
    def least_score(self) -> float:
        """A lower bound on the extra score; −inf if none is known."""

    @property
    def score_constant(self) -> float | None:
        """The constant of the extra score; None without an extra score."""

    def judge(self, evaluation: Any) -> tuple[list[str], float]:
        """Say which an evaluated design breaks, if any, and its extra score. Its topology plays no part."""

    def chooses_vehicles(self, problem: "Problem") -> bool:
        """Tell whether the cheapest vehicles may not be the best under them."""

    @property
    def best_fleet(self) -> Callable[["Problem", Any], Ints | None]:
        """It returns the best vehicles that they allow an evaluated design, if they allow any."""

    def on(self, problem: "Problem") -> "DesignConstraints":
        """Return them for this problem's scenarios."""

    def without_score(self) -> "DesignConstraints": ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that decides a design's score. Make one with `bmtd.load` or `bmtd.make_problem`."""

    network: Network
    scenarios: Scenarios
    settings: Settings
    served: Bools  # (origin, destination): the pairs that need a route
    planning_demand: Floats  # (origin, destination): what the enumeration's rules look at
    name: str = "instance"
    posterior: Sampler | None = None  # where the scenarios were drawn from one
    seed: int | None = None  # of that draw
    provenance: Mapping[str, Any] = field(default_factory=dict)  # JSON values: sources and assumptions
    today: Design | None = None  # the network as it is, from which opening and closing are measured
    own_scenarios: Scenarios | None = None  # the instance's, where `on` has put others in their place
    constraints: DesignConstraints | None = None  # the user's own; a design that breaks one misses a limit

    def __post_init__(self) -> None:
        size = self.network.size
        if self.scenarios.demand.shape[1] != size:
            raise InputError(
                f"The scenarios have {self.scenarios.demand.shape[1]} nodes, the network {size}."
            )
        if not self.served.any():
            raise InputError("No pair has any demand: give flows, a history or scenarios.")
        if (stray := self.scenarios.demand.any(axis=0) & ~self.served).any():
            origin, destination = (self.network.nodes[i] for i in np.argwhere(stray)[0])
            raise InputError(
                f'The scenarios have demand from "{origin}" to "{destination}", '
                "a pair that the instance does not serve, so no design has a route for it."
            )
        if self.today is not None and self.today.nodes != self.network.nodes:
            raise InputError("Today's network is for another list of nodes.")
        problems: list[str] = []
        for table in (
            *("hub_range", "hub_cost", "congestion", "grid", "levels", "forced_open", "forced_closed"),
            *("direct_link_cost", "hub_link_cost", "spoke_cost", "forced_direct", "forbidden_direct"),
            *("promise", "ready", "handling", "hold_limit", "min_hold_reliability", "_changes"),
        ):
            try:
                getattr(self, table)
            except InputError as error:
                problems.extend(error.problems)
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def __repr__(self) -> str:
        return (
            f"<Problem {self.name!r}: {', '.join(f'{size:,} {what}' for what, size in self._sizes.items())}>"
        )

    def _repr_html_(self) -> str:
        weights = ", ".join(f"{name} {weight:g}" for name, weight in self.settings.weights if weight)
        rows = {what: f"{size:,}" for what, size in self._sizes.items()} | {"weights": weights}
        if self.constraints is not None:
            rows["own constraints"] = ", ".join(self.constraints.record()["names"])
        cells = "".join(
            f"<tr><th>{what}</th><td>{html.escape(text)}</td></tr>" for what, text in rows.items()
        )
        return f"<table><caption>{html.escape(self.name)}</caption>{cells}</table>"

    @property
    def _sizes(self) -> dict[str, int]:
        sizes = {"nodes": self.network.size, "candidate hubs": len(self.network.candidates)}
        return sizes | {"pairs": len(self.pairs[0]), "scenarios": len(self.scenarios)}

    def changed(self, **sections: dict[str, Any] | Section | None) -> "Problem":
        """Return the problem with other settings, on the same scenarios and, unless named, the same scale."""
        return replace(self, settings=self.settings.changed(**sections))

    def on(self, scenarios: Scenarios) -> "Problem":
        """Return the problem on other scenarios, at the same scale, and without its posterior.

        A design that lists no vehicles still gets those that are best on the instance's own scenarios.
        Own constraints that speak of single scenarios are stated again, for these.
        """
        moved = replace(
            self,
            scenarios=scenarios,
            own_scenarios=self.own_scenarios or self.scenarios,
            posterior=None,
            seed=None,
            provenance={key: value for key, value in self.provenance.items() if key not in _OF_THE_DRAW},
        )
        return moved._restated()

    def replanned(self) -> "Problem":
        """Return the problem with its present scenarios as its own. A solve chooses vehicles for those."""
        return self if self.own_scenarios is None else replace(self, own_scenarios=None)

    @property
    def as_planned(self) -> "Problem":
        """The problem on the instance's own scenarios."""
        own = self.own_scenarios
        return self if own is None else replace(self, scenarios=own, own_scenarios=None)._restated()

    def _restated(self) -> "Problem":
        own = self.constraints and self.constraints.on(self)
        return self if own is self.constraints else replace(self, constraints=own)

    @property
    def has_extra_score(self) -> bool:
        """The user's own constraints add a term to the score."""
        return self.constraints is not None and self.constraints.score_constant is not None

    def without_extra_score(self) -> "Problem":
        """Return the problem with the same constraints, and a score of the five weights alone."""
        if self.constraints is None or not self.has_extra_score:
            return self
        return replace(self, constraints=self.constraints.without_score())

    @property
    def only_cost(self) -> bool:
        """The score is a function of expected cost alone."""
        return self.settings.weights.only_cost and not self.has_extra_score

    @cached_property
    def pairs(self) -> tuple[Ints, Ints]:
        """The origins and destinations of the served pairs."""
        origins, destinations = np.nonzero(self.served)
        return origins, destinations

    @cached_property
    def pair_demand(self) -> Floats:
        """Demand as (pair, scenario)."""
        return np.ascontiguousarray(self.scenarios.demand[:, *self.pairs].T)

    @cached_property
    def total_demand(self) -> float:
        """The parcels of all pairs in all scenarios."""
        return float(self.pair_demand.sum())

    @cached_property
    def no_demand(self) -> Ints:
        """Where `pair_demand` is 0, as flat indices."""
        return np.flatnonzero(self.pair_demand == 0)

    @cached_property
    def hub_range(self) -> tuple[int, int]:
        """The fewest and the most hubs that may open."""
        rules, available = self.settings.design, len(self.network.candidates)
        if rules.min_hubs > available:
            raise InputError(
                f"design.min_hubs is {rules.min_hubs}, but there are {available} candidate hubs."
            )
        return rules.min_hubs, min(rules.max_hubs or available, available)

    @cached_property
    def hub_cost(self) -> dict[int, float]:
        return self._by_hub("costs.hub", self.settings.costs.hub)

    @cached_property
    def awaits_today(self) -> bool:
        """Opening or closing has a cost, and there is no today's network yet to measure it from."""
        costs = self.settings.costs
        return self.today is None and _any_set(
            costs.opening, costs.closing, costs.opening_once, costs.closing_once
        )

    @cached_property
    def annuity(self) -> float:
        """What a one-off sum of 1 costs a day, by the instance's `[units]`; 0 where there is no such sum."""
        if not _any_set(self.settings.costs.opening_once, self.settings.costs.closing_once):
            return 0.0
        units = self.provenance.get("units", {})
        if missing := [key for key in ("write_off_years", "days_per_year") if not units.get(key)]:
            raise InputError(
                f"costs.opening_once and costs.closing_once need {' and '.join(missing)} in [units], "
                "to turn a one-off sum into a cost a day."
            )
        rate, years = units.get("discount_rate") or 0.0, units["write_off_years"]
        yearly = rate / -math.expm1(-years * math.log1p(rate)) if rate else 1 / years
        return float(yearly / units["days_per_year"])

    @cached_property
    def opening_cost(self) -> dict[int, float]:
        """By candidate hub that is closed today: the cost a day, with the annuity of its one-off sum."""
        return self._change_cost("opening")

    @cached_property
    def closing_cost(self) -> dict[int, float]:
        """By hub that is open today."""
        return self._change_cost("closing")

    @cached_property
    def promise(self) -> Floats | None:
        """(pair,), hours. None without a promise or a target."""
        risk = self.settings.risk
        given = risk.service_target if risk.promise is None else risk.promise
        if given is not None:
            return self._by_pair("risk.promise", given, self.served, risk.service_target)[self.pairs]
        if self.settings.costs.late_parcel:
            raise InputError("costs.late_parcel needs risk.promise or risk.service_target.")
        return None

    @cached_property
    def ready(self) -> Floats:
        """(node,): the hour at which its parcels are ready."""
        given = self.settings.times.ready
        table = {OTHERS: 0.0} | given if isinstance(given, dict) else {OTHERS: given}
        by_node: dict[int, float] = self._by_hub("times.ready", table, range(self.network.size))
        return np.array(list(by_node.values()))

    @cached_property
    def handling(self) -> Floats:
        """(node,), hours. A direct route takes its origin's, and a hub route that of both its ends."""
        by_node = self._by_hub("times.handling", self.settings.times.handling, range(self.network.size))
        return np.array(list(by_node.values()), dtype=np.float64)

    @cached_property
    def hold_limit(self) -> dict[int, float]:
        """By candidate hub, in hours; inf without a limit."""
        given = self.settings.risk.hold_limit
        return self._by_hub("risk.hold_limit", math.inf if given is None else given)

    @cached_property
    def min_hold_reliability(self) -> dict[int, float]:
        """By candidate hub; 0 without a limit."""
        return self._by_hub("risk.min_hold_reliability", self.settings.risk.min_hold_reliability or 0.0)

    @cached_property
    def congestion(self) -> dict[int, float]:
        return self._by_hub("times.congestion", self.settings.times.congestion)

    @cached_property
    def grid(self) -> dict[int, tuple[float, ...]]:
        """Each candidate's capacity levels, ascending. A hub with none sorts in no time."""
        given: dict[int, Any] = self._by_hub("design.capacity_levels", self.settings.design.capacity_levels)
        return {hub: tuple(sorted(set(levels))) for hub, levels in given.items()}

    @cached_property
    def levels(self) -> dict[int, tuple[float, ...]]:
        """The grid, but for the hubs whose capacity is fixed."""
        fixed = self.settings.require.capacity
        return self.grid | {self._hub(hub, "require.capacity"): (level,) for hub, level in fixed.items()}

    @cached_property
    def forced_open(self) -> frozenset[int]:
        return frozenset(self._hub(hub, "require.open_hubs") for hub in self.settings.require.open_hubs)

    @cached_property
    def forced_closed(self) -> frozenset[int]:
        return frozenset(self._hub(hub, "require.closed_hubs") for hub in self.settings.require.closed_hubs)

    @cached_property
    def forced_direct(self) -> Bools:
        marked = self._marked("require.direct_links", self.settings.require.direct_links)
        if (idle := marked & ~self.served).any():
            origin, destination = (self.network.nodes[i] for i in np.argwhere(idle)[0])
            raise InputError(f'require.direct_links: there is no demand from "{origin}" to "{destination}".')
        return marked

    @cached_property
    def forbidden_direct(self) -> Bools:
        return self._marked("require.no_direct_links", self.settings.require.no_direct_links)

    @cached_property
    def direct_link_cost(self) -> Floats:
        """(origin, destination); 0 from a node to itself, which needs no link."""
        needed = self.served & ~np.eye(self.network.size, dtype=bool)
        return self._by_pair("costs.direct_link", self.settings.costs.direct_link, needed)

    @cached_property
    def hub_link_cost(self) -> Floats:
        """(first hub, last hub); 0 where they are the same."""
        needed = np.outer(self._is_candidate, self._is_candidate) & ~np.eye(self.network.size, dtype=bool)
        return self._by_pair("costs.hub_link", self.settings.costs.hub_link, needed)

    @cached_property
    def spoke_cost(self) -> Floats:
        """(node, hub)."""
        needed = np.broadcast_to(self._is_candidate, self.served.shape)
        return self._by_pair("costs.spoke", self.settings.costs.spoke, needed)

    def rate(self, criterion: str) -> tuple[float, float]:
        """Return (low, slope) of cost, cvar or emission: it adds slope · (value − low) to the score."""
        weight, ends = getattr(self.settings.weights, criterion), getattr(self.settings.scale, criterion)
        if weight == 0:
            return 0.0, 0.0
        if ends is None:
            raise InputError(f"scale.{criterion} is needed, since weights.{criterion} is above 0.")
        low, high = ends
        # A range of no width is widened by its own size, so that the units still cancel.
        width = high - low if high - low > 1e-12 * max(abs(low), abs(high)) else abs(low) or 1.0
        return low, weight / width

    def _change_cost(self, key: str) -> dict[int, float]:
        if self.awaits_today:
            raise InputError(
                "costs.opening and costs.closing are measured from today's network, and none is given. "
                "Add [today] to the instance, or solve with --today."
            )
        daily, once = self._changes[key], self._changes[f"{key}_once"]
        return {hub: daily[hub] + self.annuity * once[hub] for hub in daily}

    @cached_property
    def _changes(self) -> dict[str, dict[int, float]]:
        """The four costs of change as they are given, each by the hubs that it can apply to."""
        is_open = sorted(self.today.capacity) if self.today else []
        closed = sorted(set(self.network.candidates) - set(is_open)) if self.today else []
        hubs = {"opening": closed, "opening_once": closed, "closing": is_open, "closing_once": is_open}
        return {
            key: self._by_hub(f"costs.{key}", getattr(self.settings.costs, key), hubs[key]) for key in hubs
        }

    @property
    def _is_candidate(self) -> Bools:
        return np.isin(np.arange(self.network.size), self.network.candidates)

    def _hub(self, name: str, place: str) -> int:
        index = self.network.index(name, place)
        if index not in self.network.candidates:
            raise InputError(f'{place}: "{name}" is not a candidate hub.')
        return index

    def _by_hub(self, place: str, given: T | dict[str, T], hubs: Iterable[int] | None = None) -> dict[int, T]:
        """Return a setting for each of these hubs, by default the candidates."""
        names = {hub: self.network.nodes[hub] for hub in (self.network.candidates if hubs is None else hubs)}
        if not isinstance(given, dict):
            return dict.fromkeys(names, given)
        for name in given.keys() - {OTHERS}:
            self.network.index(name, place)
        for name in names.values():
            if name not in given and OTHERS not in given:
                raise InputError(f'{place}: no value for "{name}". List it, or give "{OTHERS}" for the rest.')
        return {hub: given[name if name in given else OTHERS] for hub, name in names.items()}

    def _by_pair(self, place: str, given: PerPair, needed: Bools, default: float | None = None) -> Floats:
        if not isinstance(given, dict):
            return np.where(needed, given, 0.0)

        def where(name: str) -> int | slice:
            return slice(None) if name == OTHERS else self.network.index(name, place)

        table = np.full(needed.shape, np.nan if default is None else default)
        for origin in sorted(given, key=lambda name: name != OTHERS):
            for destination in sorted(given[origin], key=lambda name: name != OTHERS):
                table[where(origin), where(destination)] = given[origin][destination]
        if (missing := needed & np.isnan(table)).any():
            origin, destination = (self.network.nodes[i] for i in np.argwhere(missing)[0])
            raise InputError(
                f'{place}: no value from "{origin}" to "{destination}". '
                f'List it, or give "{OTHERS}" for the rest.'
            )
        return np.where(needed, table, 0.0)

    def _marked(self, place: str, links: tuple[tuple[str, str], ...]) -> Bools:
        marked = np.zeros(self.served.shape, dtype=bool)
        for origin, destination in links:
            marked[self.network.index(origin, place), self.network.index(destination, place)] = True
        return marked


def _any_set(*given: float | dict[str, float]) -> bool:
    return any(any(each.values()) if isinstance(each, dict) else each for each in given)
