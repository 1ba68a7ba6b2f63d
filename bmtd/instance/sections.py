"""The sections of an instance file that say where the data is."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from bmtd.core.section import Section
from bmtd.core.settings import Count, Positive
from bmtd.io.formats.layouts import Layout
from bmtd.io.formats.panels import COLUMNS
from bmtd.io.formats.records import Rows
from bmtd.io.tables.names import cleaned

Flag = Annotated[bool, Field(strict=True)]
# Benchmarks number their nodes, so a name may be written without quotes.
Name = Annotated[str, BeforeValidator(lambda name: cleaned(name) if type(name) in (int, str) else name)]
Sources = str | Annotated[tuple[str, ...], Field(min_length=1)]  # each a file, or a pattern for several


def _texts(values: object) -> object:
    listed = values if isinstance(values, list | tuple) else [values]
    return [each if isinstance(each, list | dict) else cleaned(each) for each in listed]


Values = Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_texts)]


class NetworkSettings(Section):
    nodes: str | tuple[Name, ...] | None = None  # a table, or the names
    distances: str | None = None
    flows: str | None = None
    benchmark: str | None = None  # a name, a file or a folder
    layout: Layout | None = None  # of a benchmark file
    candidate_hubs: Count | tuple[Name, ...] | None = None  # how many, or which
    candidate_rule: Literal["busiest", "central"] = "busiest"

    first: Count | None = None
    busiest: Count | None = None
    subset: tuple[Name, ...] | None = None

    distance_factor: Positive | None = None
    median_distance: Positive | None = None
    mean_flow: Positive | None = None
    total_flow: Positive | None = None
    self_flows: Flag = True

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for rivals in (
            ("first", "busiest", "subset"),
            ("distance_factor", "median_distance"),
            ("mean_flow", "total_flow"),
            *(("benchmark", table) for table in ("nodes", "distances", "flows")),
        ):
            if len(given := [key for key in rivals if getattr(self, key) is not None]) > 1:
                raise ValueError(f"give only one of {' and '.join(given)}")
        if self.layout is not None and self.benchmark is None:
            raise ValueError("layout has a meaning only with a benchmark file")
        if self.candidate_hubs == ():
            raise ValueError("candidate_hubs is empty; leave it out to make every node a candidate")
        return self


class ScenarioSettings(Section):
    folder: str | None = None


class HistorySettings(Section):
    folder: str | None = None
    demand: Sources | None = None
    travel: Sources | None = None
    hubs: Sources | None = None
    cost: Sources | None = None
    covariates: Sources | None = None
    rows: Literal["days", "records"] = "days"
    unusable_rows: Literal["refuse", "skip"] = "refuse"
    where: dict[str, Values] = Field(default={})  # by header: the values of the rows to keep
    simulate: Flag = False
    days: Count = 120  # of a simulated history
    seed: Annotated[int, Field(strict=True, ge=0)] = 0  # of a simulated history

    @property
    def files(self) -> dict[str, str | tuple[str, ...]]:
        """The tables that are named one by one."""
        return {name: file for name in COLUMNS if (file := getattr(self, name)) is not None}

    @property
    def rules(self) -> Rows:
        return Rows(self.rows == "records", self.unusable_rows == "skip", self.where)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.simulate and self.where:
            raise ValueError("where has no meaning with simulate = true")
        if self.simulate + (self.folder is not None) + bool(self.files) > 1:
            raise ValueError("give only one of a folder, files by name and simulate = true")
        if self.files and self.demand is None:
            raise ValueError(f"{next(iter(self.files))} needs a file of demand too")
        if not self.simulate and (idle := sorted(self.model_fields_set & {"days", "seed"})):
            raise ValueError(f"{idle[0]} has a meaning only with simulate = true")
        return self


class TodaySettings(Section):
    design: str | None = None
    allocations: str | None = None
    direct_links: str | None = None
    capacity: Positive | dict[str, Positive] | None = None  # parcels an hour

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        has_tables = self.allocations is not None or self.direct_links is not None
        if self.design is not None and (has_tables or self.capacity is not None):
            raise ValueError("give either design, or allocations, direct_links and capacity")
        if self.design is None and not has_tables:
            raise ValueError("give a design file, or a table of allocations or of direct_links")
        return self
