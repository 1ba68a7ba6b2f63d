"""Finding columns by their headers."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from bmtd.core.errors import suggestion
from bmtd.io.tables.names import cleaned, folded, quoted
from bmtd.io.tables.units import Dimension

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_MOST_QUOTED = 20  # headers in a message


def title(cell: object) -> str:
    """Return a header cell in lower case, without a unit in brackets."""
    return _UNIT.sub("", spelling(cell))


def spelling(cell: object) -> str:
    """Return a header cell in lower case, with spaces between its words."""
    return _plain(str(cell)[:200])


def spaced(header: str) -> str:
    """Return the words of a header, also where it joins them as in PULocationID or pickup.zone."""
    return spelling(
        re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})|(?<=\w)\.(?=\w)", " ", header[:200])
    )


@lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    return folded(cleaned(text)).replace("_", " ").lstrip("# ")


def mapping_line(header: str, column: str) -> str:
    """Return the line of `[tables.columns]` that maps a header to a column."""
    return f'{json.dumps(header, ensure_ascii=False)} = "{column}"'


@dataclass(frozen=True)
class Vocabulary:
    """The columns that a family of tables may have."""

    other_names: Mapping[str, Sequence[str]]  # by column: the other headers it goes by, the preferred first
    labels: Set[str]  # columns of names, which say nothing of the decimal mark
    counts: Set[str]  # columns that are likely to hold whole numbers
    dimensions: Mapping[str, Dimension]  # of the columns whose headers may name a unit
    clues: Mapping[str, str]  # by column: how words in its headers tend to start, the surest first
    mapped: Mapping[str, str] = field(default_factory=dict)  # the user's headers, each with one of ours

    def is_known(self, cell: object) -> bool:
        """Tell whether a cell names a column of any table."""
        return title(self.meaning(cell) or cell) in self.names

    def meaning(self, cell: object) -> str | None:
        """Return what the user has mapped a header to, whether they quoted it with its unit or without."""
        return (self._mapped.get(spelling(cell)) or self._mapped.get(title(cell))) if self.mapped else None

    def match(self, header: Iterable[object], wanted: Sequence[str]) -> dict[str, list[int]]:
        """Return the positions in a header row of each wanted column that it has. A mapped header wins."""
        meanings = [(self.meaning(cell), cell) for cell in header]
        titles = [title(meaning or cell) for meaning, cell in meanings]
        found = {}
        for column in wanted:
            names = [column, *(name for name in self.other_names[column] if name not in wanted)]
            if (used := next((name for name in names if name in titles), None)) is not None:
                places = [i for i, each in enumerate(titles) if each == used]
                found[column] = [i for i in places if meanings[i][0]] or places
        return found

    def guess(self, column: str, headers: Iterable[str]) -> str | None:
        """Return the header whose words best suggest the column. Nothing is ever read on such a guess."""
        words = {each: spaced(each) for each in headers}
        clues = self.clues.get(column, column).split()
        return next((each for clue in clues for each in words if re.search(rf"\b{clue}", words[each])), None)

    def missing(self, columns: Sequence[str], header: Sequence[str], unused: Sequence[str]) -> list[str]:
        """Say for each column that the header lacks it, and which line would map an unused one to it."""
        shown = [quoted(text) for text in header if text]
        listed = ", ".join(shown[:_MOST_QUOTED]) + ", …" * (len(shown) > _MOST_QUOTED)
        free, guesses, messages = list(unused), {}, []
        for column in columns:
            if guess := self.guess(column, free) or next((h for h in free if suggestion(column, [h])), None):
                guesses[column] = guess
                free.remove(guess)
        if len(free) == 1 == len(rest := [column for column in columns if column not in guesses]):
            guesses[rest[0]] = free[0]
        for column in columns:
            asked = (
                f" Is it {quoted(guesses[column])}? Then rename it" if column in guesses else " Rename one"
            )
            line = mapping_line(guesses.get(column, "Your header"), column)
            remedy = f"{asked}, or add under [tables.columns] the line {line}" if unused else ""
            messages.append(f'there is no column "{column}" among {listed}.{remedy}')
        return messages

    @cached_property
    def names(self) -> set[str]:
        """Every name that a column goes by."""
        return {*self.other_names, *(name for names in self.other_names.values() for name in names)}

    @cached_property
    def _mapped(self) -> dict[str, str]:
        return {spelling(header): column for header, column in self.mapped.items()}
