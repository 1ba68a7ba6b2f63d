"""What the readers of one instance share."""

import codecs
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from pydantic import Field, field_validator

from bmtd.core.section import Section
from bmtd.io.tables.columns import Vocabulary
from bmtd.io.tables.faults import Faults
from bmtd.io.tables.names import Names
from bmtd.io.tables.units import UnitSettings


class TableSettings(Section):
    """The `[tables]` section: answers for tables that could be read in more than one way."""

    encoding: str | None = None  # of files that are not Unicode
    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    columns: dict[str, str] = Field(default={})  # the user's headers, each with one of ours
    names: dict[str, str] = Field(default={})  # further names for nodes, each with the node's own

    @field_validator("encoding")
    @classmethod
    def _known(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "a".encode(codecs.lookup(name).name)
        except (LookupError, ValueError):
            raise ValueError(f'"{name}" is not a known encoding, such as "cp1252"') from None
        return name


@dataclass
class Reading:
    """The columns and settings for tables, and what has been found so far."""

    vocabulary: Vocabulary
    settings: TableSettings = field(default_factory=TableSettings)
    units: UnitSettings = field(default_factory=UnitSettings)
    names: tuple[str, ...] = ()  # names that are known already, which tell code pages apart
    date_order: str | None = None  # of day and month, once a date has shown it
    faults: Faults = field(default_factory=Faults)
    assumptions: list[str] = field(default_factory=list)  # sentences for the user, without paths
    warnings: list[str] = field(default_factory=list)  # the same, for what is valid but looks like a mistake
    _unused: dict[str, list[str]] = field(default_factory=dict)  # by file: the columns that no table has used

    def __post_init__(self) -> None:
        self.vocabulary = replace(self.vocabulary, mapped=self.settings.columns)

    @property
    def declares_units(self) -> bool:
        """Whether the instance maps columns or has `[units]`. In others, brackets may hold any remark."""
        return bool(self.settings.columns or self.units.model_dump(exclude_none=True))

    def nodes(self, names: Sequence[str], home: str = "the network") -> Names:
        """Return the nodes, to be found by their names or their codes."""
        return Names(names, home=home, others=self.settings.names)

    def leave_out(self, file: str, headers: list[str]) -> None:
        """Note the columns that a table did not use. Another table in the same file may yet use them."""
        start = f"Columns of {file} that were not used: "
        self._unused[file] = unused = [each for each in self._unused.get(file, headers) if each in headers]
        self.assumptions[:] = [each for each in self.assumptions if not each.startswith(start)]
        if unused:
            self.assume(f"{start}{', '.join(unused)}.")

    def warn(self, sentence: str) -> None:
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def assume(self, sentence: str) -> None:
        if sentence not in self.assumptions:
            self.assumptions.append(sentence)
