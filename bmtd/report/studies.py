"""The frontier, the sensitivity study, the outages and the roadmap, checked and typed, from their tables."""

from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from bmtd.core.evaluator import Metrics
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from bmtd.decision.frontier.analysis import load_frontier
from bmtd.decision.money import NO_UNITS, Money
from bmtd.decision.outage.result import load_outages
from bmtd.decision.roadmap.result import load_roadmap
from bmtd.decision.sensitivity.analysis import load_sensitivity
from bmtd.io.output.results import SavedTables
from bmtd.report.content import Stored, fingerprint
from bmtd.solver.enumeration import METRICS


class Study(Stored):
    name: str = ""  # the instance's
    input_hash: str = ""
    summary: str = ""
    money: Money = NO_UNITS
    has_promises: bool = False


class Built(Stored):
    """A design, as a row of a table describes it."""

    topology: Topology
    hubs: str | None  # joined by "|"
    capacity: str | None  # likewise
    direct_links: int
    metrics: Metrics


class Point(Built):
    file: str = Field(alias="design")
    status: str
    gap: float | None
    union: bool

    @property
    def place(self) -> tuple[float, float]:
        return self.metrics.expected_cost, self.metrics.cvar_arrival


class Frontier(Study):
    alpha: float
    points: list[Point]

    @property
    def union(self) -> list[Point]:
        return sorted((point for point in self.points if point.union), key=lambda point: point.place)

    @property
    def ranked(self) -> list[Point]:
        """The union, and then the rest."""
        return self.union + [point for point in self.points if not point.union]

    def curves(self) -> list[tuple[list[Topology], list[Point]]]:
        """Return each distinct curve with the topologies that share it."""
        curves: dict[object, tuple[list[Topology], list[Point]]] = {}
        for topology in Topology:
            if points := [point for point in self.points if point.topology is topology]:
                shape = tuple(f"{p.place[0]:.8g} {p.place[1]:.8g} {p.status}" for p in points)
                curves.setdefault(shape, ([], points))[0].append(topology)
        return list(curves.values())


class Choice(Stored):
    """What one profile of weights selects."""

    profile: str
    cost_weight: float
    cvar_weight: float
    emission_weight: float
    late_weight: float
    hold_weight: float
    topology: Topology | None
    design: str | None  # its label
    status: str
    proven: bool
    score: float | None


class Contender(Built):
    """A design that some profile selects, or the one to keep."""

    design: str  # its label
    file: str
    feasible: bool
    chosen: int  # by so many profiles
    max_regret: float | None


class Regret(Stored):
    design: str
    profile: str
    regret: float | None


class Sensitivity(Study):
    choices: list[Choice]
    designs: list[Contender]
    regret: list[Regret]


class Outage(Stored):
    network: str
    hub: str
    extra_cost: float
    on_time_share: float | None
    parcels: float
    proven: bool


class TestedNetwork(Stored):
    network: str
    hubs: str  # joined by "|"
    expected_cost: float
    extra_cost: float
    break_even_share: float | None
    break_even_days: float | None


class Outages(Study):
    fingerprint: str  # of the plan
    outages: list[Outage]
    networks: list[TestedNetwork]


class Year(Stored):
    year: int
    hubs: str  # these three are joined by "|"
    opened: str
    closed: str
    one_off: float
    expected_cost: float
    on_time_share: float | None
    today_cost: float | None
    balance: float | None


class Roadmap(Study):
    settings: dict[str, Any]
    years: list[Year]


def frontier_from(points: pd.DataFrame, alpha: float, **about: Any) -> Frontier:
    return Frontier.model_validate({"alpha": alpha, "points": _rows(points), **about})


def sensitivity_from(
    choices: pd.DataFrame, designs: pd.DataFrame, regret: pd.DataFrame, **about: Any
) -> Sensitivity:
    tables = {"choices": _rows(choices), "designs": _rows(designs), "regret": _rows(regret)}
    return Sensitivity.model_validate(tables | about)


def read_frontier(folder: Path) -> Frontier:
    saved = load_frontier(folder)
    return frontier_from(saved.tables["points"], saved.record["settings"]["risk"]["alpha"], **_about(saved))


def read_sensitivity(folder: Path) -> Sensitivity:
    saved = load_sensitivity(folder)
    return sensitivity_from(
        *(saved.tables[name] for name in ("choices", "designs", "regret")), **_about(saved)
    )


def read_outages(folder: Path) -> Outages:
    saved = load_outages(folder)
    tables = {name: _rows(table) for name, table in saved.tables.items()}
    return Outages.model_validate(
        {"fingerprint": fingerprint(saved.record["design"]), **tables, **_about(saved)}
    )


def read_roadmap(folder: Path) -> Roadmap:
    saved = load_roadmap(folder)
    own = {"settings": saved.record["settings"], "years": _rows(saved.tables["years"])}
    return Roadmap.model_validate(own | _about(saved))


def _about(saved: SavedTables) -> dict[str, Any]:
    record, settings = saved.record, Settings.model_validate(saved.record["settings"])
    about = {key: record[key] for key in ("name", "input_hash", "summary")}
    return about | {"money": Money.of_record(record), "has_promises": settings.has_promises}


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [row | {"metrics": {name: row.get(name) for name in (*METRICS, "on_time_share")}} for row in rows]
