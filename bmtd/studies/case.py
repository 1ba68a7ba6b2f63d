"""One solve to be measured, and the table of what was measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bmtd.core.errors import InputError
from bmtd.core.topology import Topology
from bmtd.solver.outcome import DEFAULT_TOLERANCE

Row = dict[str, Any]  # one topology of one case
NOT_MEASURED = ("refused", "failed")  # statuses beside those of a solve

_COLUMNS = [
    *("instance", "nodes", "candidates", "scenarios", "seed", "method", "topology", "selected", "status"),
    *("score", "bound", "gap", "seconds", "settled_seconds", "load_seconds", "peak_mb", "hubs"),
    *(
        "expected_cost",
        "cvar_arrival",
        "service_reliability",
        "hold_reliability",
        "enumeration_score",
        "gain",
    ),
    *("fresh_score", "fresh_enumeration_score", "fresh_gain", "fresh_gain_low", "fresh_gain_high", "note"),
]


@dataclass(frozen=True)
class Case:
    """The arguments of `load` and `solve`, as JSON values."""

    instance: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    scenarios: int | None = None
    seed: int | None = None
    topologies: tuple[str, ...] = tuple(Topology)
    solver: str | None = None  # of the extensive model; None is the tuned method
    time_limit: float = 600.0  # seconds, for the solve alone
    tolerance: float = DEFAULT_TOLERANCE
    workers: int | None = None
    fresh: int = 0  # how many fresh scenarios to score the designs on

    def __post_init__(self) -> None:
        for name in ("time_limit", "tolerance", "fresh"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be finite and not negative, found {getattr(self, name)}.")

    @property
    def method(self) -> str:
        return "tuned" if self.solver is None else f"extensive-{self.solver}"

    def __str__(self) -> str:
        """Name the case by what a study varies. A study's file holds its rows under this name."""
        count = "" if self.scenarios is None else f", B = {self.scenarios}"
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.instance}{count}{seed}, {self.method}"


def as_table(rows: list[Row]) -> pd.DataFrame:
    """Return rows with the same columns, whatever became of their cases, and NaN for what does not exist."""
    known = [{name: value for name, value in row.items() if value is not None} for row in rows]
    return pd.DataFrame(known, columns=_COLUMNS)


def by_case(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row per case: its best score, and the largest gap, which is unknown if any is."""
    infeasible = table["status"] == "infeasible"
    table = table.assign(
        proven=infeasible | (table["status"] == "optimal"), gap=table["gap"].mask(infeasible, 0)
    )
    cases = table.groupby(["instance", "scenarios", "seed", "method"], sort=False, dropna=False)
    worst: dict[str, Any] = {
        "gap": lambda gaps: gaps.max(skipna=False),
        "proven": "all",
        "seconds": "max",
        "peak_mb": "max",
    }
    return cases.agg({"score": "min", **worst}).reset_index()
