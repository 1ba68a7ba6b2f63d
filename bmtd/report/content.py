"""What the page and the figures show of a solve. It is stored as JSON, small for any number of scenarios."""

import hashlib
import json
from collections.abc import Mapping
from datetime import date
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict

from bmtd.core.breakdown import Fleet
from bmtd.core.evaluator import Metrics
from bmtd.core.settings import Risk, Weights
from bmtd.core.topology import Topology
from bmtd.decision.money import NO_UNITS, Money
from bmtd.report.geometry import Projection
from bmtd.solver.outcome import Status, TracePoint

Link = tuple[int, int]  # two node indices
Sample = list[float]  # ascending and equally likely: every scenario's value, or evenly spaced quantiles
Source = Literal["solve", "runner-up", "enumeration", "frontier", "sensitivity", "today"]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Places(Stored):
    """The nodes."""

    names: list[str]
    points: list[tuple[float, float]]
    projection: Projection
    volume: list[float]  # mean parcels a day, sent and received
    candidates: list[int]


class Drawing(Stored):
    """A design's links. The lists ignore direction; the counts are of links as they are paid for."""

    hubs: dict[int, float | None]  # capacity by node
    spokes: list[Link]
    hub_links: list[Link]
    direct: list[Link]  # the busiest first, and only those where they are too many to draw
    direct_pairs: int  # how long `direct` would be in full
    spoke_count: int
    hub_link_count: int
    direct_count: int


class Lane(NamedTuple):
    kind: str
    origin: int
    destination: int
    parcels: float  # on a mean day
    vehicles: int | None = None
    fill: float | None = None

    @property
    def link(self) -> tuple[str, Link]:
        """The list of a `Drawing` that shows it, and its entry there."""
        ends = self.origin, self.destination
        if self.kind in ("collection", "distribution"):
            return "spokes", ends if self.kind == "collection" else (self.destination, self.origin)
        return "direct" if self.kind == "direct" else "hub_links", (min(ends), max(ends))


class Profile(Stored):
    """A design and what it does."""

    label: str
    drawing: Drawing
    score: float
    parts: dict[str, float]
    metrics: Metrics
    cost_range: tuple[float, float]  # from the 5th to the 95th percentile
    arrival: Sample  # hours
    direct_share: float  # of the parcels
    feasible: bool
    costs: dict[str, float] = {}  # by component; older files lack them
    fleet: Fleet | None = None
    vehicles: dict[str, list[int]] | None = None  # on the links of each of the drawing's lists, both ways
    late: list[float] | None = None  # with promises: each node's late parcels a day, sent or received
    lanes: list[Lane] = []  # of the drawing's links, the busiest first; only for the plan and today


class StoredOutcome(Stored):
    """How one topology's solve ended."""

    topology: Topology
    status: Status
    design: int | None  # in `Content.designs`; topologies that build the same network share one
    bound: float | None
    gap: float | None
    seconds: float
    probability_best: float | None
    enumeration_score: float | None
    trace: list[TracePoint]
    hubs_proven: bool = False  # older files lack it, even where the status is optimal


class HubUse(Stored):
    """An open hub of the selected design."""

    name: str
    capacity: float | None
    spokes: int
    mean_load: float
    load: Sample  # parcels a day
    hold: Sample  # hours
    utilisation: Sample  # share of the day spent sorting
    ceiling: float | None  # the utilisation at which the hold time reaches its limit
    reliability: float  # share of the scenarios within the hold limit
    hold_limit: float | None = None  # its own; older files have only that of `Content.risk`


class TailPair(Stored):
    """A pair that is the last to arrive in some of the scenarios that make up the CVaR."""

    origin: str
    destination: str
    via: list[str]
    share: float  # of those scenarios
    hours: float  # its mean arrival where it is the last


class LatePair(Stored):
    """A pair whose promise the selected design misses on some days."""

    origin: str
    destination: str
    via: list[str]
    promise: float  # hours
    parcels: float  # late, on a mean day
    on_time_share: float
    on_time_today: float | None


class Option(Stored):
    """A feasible design that the sliders can pick."""

    source: Source
    label: str
    drawing: Drawing
    metrics: Metrics
    held: float  # the hold term of the score, before its weight
    extra: float = 0.0  # the user's own term of the score


class Rival(Stored):
    """Other topologies, or other hubs, and why they lost."""

    label: str
    why: str
    hubs: list[str] | None = None  # this and the rest only where there is a design
    above: float | None = None  # the plan: in money where only cost counts, and else in score
    place: tuple[float, float] | None = None  # expected cost and CVaR


class SavingRange(Stored):
    """Of today's cost less the plan's, scenario by scenario."""

    days: tuple[float, float]  # from the 5th to the 95th percentile
    mean: tuple[float, float] | None  # its 95% confidence interval, where the scenarios are a sample


class BacktestDay(Stored):
    """A day of the history; the later ones with their forecast."""

    day: date
    parcels: float
    holiday: bool
    expected: float | None = None
    low: float | None = None
    high: float | None = None


class Outlook(Stored):
    """The forecast behind the scenarios."""

    findings: list[str]
    warnings: list[str]
    backtest: list[BacktestDay]  # empty where the history is too short for one
    verdict: str


class Content(Stored):
    """Everything about one solve."""

    name: str
    input_hash: str
    seconds: float  # of the solve; with the hash it tells this solve from a later one
    method: str
    scenarios: int
    served_pairs: int
    max_allocations: int
    risk: Risk
    weights: Weights
    rates: dict[str, tuple[float, float]]  # (low, 1 / width) of each criterion that has a scale
    requirements: list[str]
    record: dict[str, str]  # how the result was made
    places: Places
    demand: list[list[float]]  # (origin, destination), mean parcels a day
    forecast: Outlook | None = None
    warnings: tuple[str, ...] = ()  # that reading the inputs gave

    selected: Topology | None
    fingerprint: str | None  # of the selected design
    by_probability: bool  # selected as the most probably best, not for the lowest score
    proven: bool  # no other topology can do better
    interrupted: bool
    tolerance: float
    diagnosis: list[str]
    standings: list[StoredOutcome]
    designs: list[Profile]  # the distinct ones
    enumeration: Profile | None  # the heuristic's winner
    candidate_count: int
    all_candidates: bool  # false where the enumeration ran over a subset
    candidates: list[tuple[float, float]]  # (expected cost, CVaR), thinned where they would overprint
    today: Profile | None
    changes: list[str]  # from today's network to the selected one
    hub_changes: dict[str, str] | None = None  # likewise: open, close, grow or shrink, by hub
    lane_changes: int = 0  # how many start, stop or get other vehicles
    saving: str | None = None  # where it comes from, in words
    omissions: str | None = None  # what the figures leave out, in words
    saving_range: SavingRange | None = None
    other_topologies: list[Rival] = []
    other_hubs: list[Rival] = []
    money: Money = NO_UNITS
    promises: str | None = None  # how many parcels are on time, in words
    vehicles: str | None = None  # how many run and how full they are, in words
    late_pairs: list[LatePair] = []  # those with the most late parcels
    hubs: list[HubUse]
    tail: list[TailPair]
    options: list[Option]  # the selected design first

    def design_of(self, topology: Topology | None) -> Profile | None:
        index = next((each.design for each in self.standings if each.topology is topology), None)
        return None if index is None else self.designs[index]

    @property
    def chosen(self) -> Profile | None:
        return self.design_of(self.selected)

    @property
    def optimal(self) -> bool:
        """The choice is proven, and so is the selected topology's own design."""
        return self.proven and any(
            s.topology is self.selected and s.status == "optimal" for s in self.standings
        )

    @property
    def lowest_bound(self) -> float | None:
        """On the score of every design of the solved topologies, if each has one."""
        bounds = [each.bound for each in self.standings if each.status != "infeasible"]
        return None if None in bounds else min((each for each in bounds if each is not None), default=None)

    @property
    def has_promises(self) -> bool:
        return any(design.late is not None for design in self.designs)

    @property
    def compared(self) -> list[Profile]:
        """The topologies' designs, then those that they are measured against."""
        return self.designs + [each for each in (self.enumeration, self.today) if each]


def fingerprint(design: Mapping[str, Any]) -> str:
    """Return a hash of the network that a design's JSON builds, whatever topology it is filed under."""
    return hashlib.sha256(json.dumps([design.get("hubs"), design.get("routes")]).encode()).hexdigest()
