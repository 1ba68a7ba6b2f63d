"""What a validation found, and its files."""

from collections.abc import Callable
from dataclasses import MISSING, asdict, dataclass, fields
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from bmtd.core.errors import InputError
from bmtd.decision.money import NO_UNITS, Money
from bmtd.decision.numbers import percent
from bmtd.io.output.results import read_record, write_record

FILE_NAME = "validation.json"

# The values of the columns `design` and `against`, and of `sample`, with their names in plain words.
DESIGNS = {
    "validated": "This design",
    "today": "Today's network",
    "deterministic": "Deterministic optimum",
    "cost_priority": "Cost-priority baseline",
    "enumeration": "Enumeration's winner",
    "FC": "Fully connected",
}
SAMPLES = {"in_sample": "In sample", "fresh": "Fresh scenarios", "stress": "Under stress"}

COLUMNS = {
    "designs": ["design", "topology", "hubs", "capacity", "direct_links", "note"],
    "metrics": ["sample", "design", "metric", "value", "low", "high"],
    "gains": [
        *("sample", "against", "cost_premium_percent", "cvar_reduction_percent", "p95_reduction_percent"),
        *("service_gain_points", "hold_gain_points", "score_gain", "score_gain_low", "score_gain_high"),
    ],
    "limits": ["sample", "limit", "hub", "required", "value", "low", "high", "verdict"],
    "replications": [
        "seed",
        "design_score",
        "best_score",
        "bound",
        "gap",
        "same_design",
        "winner_fresh_score",
    ],
}


@dataclass(frozen=True)
class GapBound:
    """How far the design's true score may lie above the true Bayes optimum.

    `valid`: by at most `bound`, at the validation's confidence. `relaxed`: likewise, but the bound includes
    the price of the instance's limits. `void`: the design breaks a rule or a limit. `none`: not computed.
    """

    status: Literal["valid", "relaxed", "void", "none"]
    explanation: str
    bound: float | None = None
    estimate: float | None = None  # the mean gap of the replications, which errs on the high side
    advice: str | None = None  # on the number of scenarios
    suggested_scenarios: int | None = None


@dataclass(frozen=True, eq=False)
class Validation:
    """A design and its rivals, in sample, on fresh scenarios and under stress. `COLUMNS` lists the tables."""

    instance: str
    input_hash: str  # as in result.json
    design: dict[str, Any]  # as in design.json
    confidence: float  # of the intervals `low` to `high`, and of the gap bound
    samples: dict[str, int]  # how many scenarios each sample has
    stress: dict[str, float] | None  # amplification, disruption and slowdown; None for given scenarios
    seed: int
    gap: GapBound
    warnings: tuple[str, ...]
    designs: pd.DataFrame  # one row per design compared
    metrics: pd.DataFrame  # one row per sample, design and metric
    gains: pd.DataFrame  # of the validated design, per sample and rival, as in the paper's Tables 10 and 19
    limits: pd.DataFrame  # the validated design against each limit: met, doubtful or failed
    replications: pd.DataFrame  # the solves behind the gap bound
    failures: tuple[str, ...] = ()  # why solves could not go on
    money: Money = NO_UNITS
    unset: tuple[str, ...] = ()  # the metrics for which the instance has no limit or rate

    @property
    def has_promises(self) -> bool:
        return bool((self.metrics["metric"] == "on_time_share").any())

    @property
    def shown(self) -> list[str]:
        """The metrics that are worth a reader's time."""
        idle = {*self.unset, *(["score"] if self.money.only_cost else [])}
        return [name for name in self.metrics["metric"].unique() if name not in idle]

    def comparison(self, sample: str = "fresh") -> pd.DataFrame:
        """Return one sample's metrics with a row per design, as in the paper's Table 18."""
        if sample not in self.samples:
            raise InputError(f'There is no sample "{sample}". Choose from {", ".join(self.samples)}.')
        rows = self.metrics[self.metrics["sample"] == sample]
        table = rows.pivot_table(index="design", columns="metric", values="value", sort=False)
        return table.rename_axis(columns=None)

    def summary(self) -> str:
        """Say how the score holds up, how far the optimum may be, and what to beware of."""
        lines: list[str | None] = [f"Failed: {cause}" for cause in self.failures]
        lines += [*self.findings(), self.gap.explanation, self.gap.advice]
        return "\n".join([*filter(None, lines), *(f"Warning: {warning}" for warning in self.warnings)])

    def findings(self) -> list[str]:
        """Say how the design does on each sample: in money where only cost counts, and beside today."""
        tables = {SAMPLES[sample].lower(): self.comparison(sample) for sample in self.samples}

        def line(title: str, metric: str, write: Callable[[float], str]) -> str:
            said = [
                f"{sample} {write(table[metric]['validated'])}"
                + (f" (today {write(table[metric]['today'])})" if "today" in table.index else "")
                for sample, table in tables.items()
            ]
            return f"{title}: {', '.join(said)}."

        if self.money.only_cost:
            first = line(f"Expected cost in {self.money.unit}", "expected_cost", self.money.figure)
        else:
            first = line("Score", "score", "{:.6f}".format)
        return [first, *([line("On time", "on_time_share", percent)] if self.has_promises else [])]

    def save(self, folder: str | Path) -> None:
        """Write validation.json, and each table as validation_<name>.csv."""
        tables = {name: getattr(self, name) for name in COLUMNS}
        record = vars(self) | {name: table.to_dict("records") for name, table in tables.items()}
        files = {f"validation_{name}.csv": table for name, table in tables.items()}
        write_record(
            Path(folder) / FILE_NAME, record | {"gap": asdict(self.gap), "money": asdict(self.money)}, files
        )


def as_table(name: str, rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return rows as the table of this name, with NaN for what does not exist."""
    known = [{key: value for key, value in row.items() if value is not None} for row in rows]
    return pd.DataFrame(known, columns=COLUMNS[name])


def load_validation(folder: str | Path) -> Validation:
    """Read what `Validation.save` wrote."""
    names = tuple(field.name for field in fields(Validation) if field.default is MISSING)
    record = read_record(folder, FILE_NAME, names)
    try:
        found: dict[str, Any] = {
            name: as_table(name, record[name]) if name in COLUMNS else record[name] for name in names
        }
        found |= {"gap": GapBound(**record["gap"]), "warnings": tuple(record["warnings"])}
        found["failures"] = tuple(record.get("failures", ()))
        found["unset"] = tuple(record.get("unset", ()))
        if money := record.get("money"):
            found["money"] = Money(**money | {"rate": money["rate"] and tuple(money["rate"])})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder}: {FILE_NAME} is not as bmtd writes it ({error}).") from None
    return Validation(**found)
