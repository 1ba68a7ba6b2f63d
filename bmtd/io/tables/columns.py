"""Finding columns by their headers."""

import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property

from bmtd.io.tables.names import cleaned, folded

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


def title(cell: object) -> str:
    """Return a header cell in lower case, without a unit in brackets."""
    return _UNIT.sub("", folded(cleaned(cell)[:200]).replace("_", " ").lstrip("# "))


@dataclass(frozen=True)
class Vocabulary:
    """The columns that a family of tables may have."""

    other_names: Mapping[str, Sequence[str]]  # by column: the other headers it goes by, the preferred first
    labels: Set[str]  # columns of names, which say nothing of the decimal mark
    counts: Set[str]  # columns that are likely to hold whole numbers

    def is_known(self, cell: object) -> bool:
        """Tell whether a cell names a column of any table."""
        return title(cell) in self._known

    def match(self, header: Iterable[object], wanted: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions in a header row of each wanted column that it has."""
        titles = [title(cell) for cell in header]
        found = {}
        for column in wanted:
            names = [column, *(name for name in self.other_names[column] if name not in wanted)]
            if (used := next((name for name in names if name in titles), None)) is not None:
                found[column] = [i for i, each in enumerate(titles) if each == used]
        return found

    @cached_property
    def _known(self) -> set[str]:
        return {*self.other_names, *(name for names in self.other_names.values() for name in names)}
