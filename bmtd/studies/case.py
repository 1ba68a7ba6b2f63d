"""One solve to be measured, and the table of what was measured."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bmtd.core.errors import InputError
from bmtd.core.topology import Topology
from bmtd.decision.engine import Method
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
    *("hubs_proven", "cpu_seconds", "search_nodes", "root_bound", "pairs", "routes", "coefficients"),
    *(f"scale_{criterion}_{end}" for criterion in ("cost", "cvar", "emission") for end in ("low", "high")),
    *("machine", "versions"),
]
VALUES = ("stochastic_solution", "perfect_information")
_VALUE_COLUMNS = [
    *("mean_value_score", "wait_and_see"),
    *(name + end for name in VALUES for end in ("", "_is", "_low", "_high")),
]


@dataclass(frozen=True)
class Case:
    """The arguments of `load` and `solve`, as JSON values."""

    instance: str
    overrides: Mapping[str, Any] = field(default_factory=dict)
    scenarios: int | None = None
    seed: int | None = None
    topologies: tuple[str, ...] = tuple(Topology)
    method: Method = "auto"
    solver: str = "highs"
    time_limit: float = 600.0  # seconds, for the solve alone
    tolerance: float = DEFAULT_TOLERANCE
    workers: int | None = None
    fresh: int = 0  # how many fresh scenarios to score the designs on
    constraints: str | None = None  # a file, as for --constraints
    draws: tuple[int, ...] = ()  # the scenarios are the first of a sample that was drawn up to these sizes
    value: bool = False  # also measure the value of the stochastic solution and of perfect information

    def __post_init__(self) -> None:
        for name in ("time_limit", "tolerance", "fresh"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(f"{name} must be finite and not negative, found {getattr(self, name)}.")

    @property
    def label(self) -> str:
        """The method as a table names it."""
        return {"auto": "tuned", "extensive": f"extensive-{self.solver}"}.get(self.method, self.method)

    def __str__(self) -> str:
        """Name the case by what a study varies. A study's file holds its rows under this name."""
        count = "" if self.scenarios is None else f", B = {self.scenarios}"
        seed = "" if self.seed is None else f", seed {self.seed}"
        return f"{self.instance}{count}{seed}, {self.label}"


def as_table(rows: list[Row], *, value: bool = False) -> pd.DataFrame:
    """Return rows with the same columns, whatever became of their cases, and NaN for what does not exist."""
    known = [{name: value for name, value in row.items() if value is not None} for row in rows]
    return pd.DataFrame(known, columns=_COLUMNS + _VALUE_COLUMNS * value)


def by_case(table: pd.DataFrame) -> pd.DataFrame:
    """Return one row per case: its best score, and the largest gap, which is unknown if any is."""
    infeasible = table["status"] == "infeasible"
    table = table.assign(
        proven=infeasible | (table["status"] == "optimal"),
        gap=table["gap"].mask(infeasible, 0),
        bound=table["bound"].mask(infeasible, math.inf),
    )
    cases = table.groupby(["instance", "scenarios", "seed", "method"], sort=False, dropna=False)
    worst: dict[str, Any] = {
        "gap": lambda gaps: gaps.max(skipna=False),
        "proven": "all",
        "seconds": "max",
        "peak_mb": "max",
        "bound": lambda bounds: bounds.min(skipna=False),
        "cpu_seconds": "max",
        "search_nodes": lambda counts: counts.sum(min_count=1),
    }
    return cases.agg({"score": "min", **worst}).reset_index().replace({"bound": {math.inf: math.nan}})
