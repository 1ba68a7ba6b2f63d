"""The frontier and the sensitivity study, checked and typed, from their tables."""

from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from bmtd.core.evaluator import Metrics
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from bmtd.decision.frontier.analysis import load_frontier
from bmtd.decision.money import NO_UNITS, Money
from bmtd.decision.sensitivity.analysis import load_sensitivity
from bmtd.io.output.results import SavedTables
from bmtd.report.content import Stored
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


def _about(saved: SavedTables) -> dict[str, Any]:
    record, settings = saved.record, Settings.model_validate(saved.record["settings"])
    about = {key: record[key] for key in ("name", "input_hash", "summary")}
    return about | {"money": Money.of_record(record), "has_promises": settings.has_promises}


def _rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    return [row | {"metrics": {name: row.get(name) for name in (*METRICS, "on_time_share")}} for row in rows]
