"""A table of the page. The numbers of a column share one precision."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import Literal, NamedTuple

from bmtd.decision.numbers import MISSING, percent

Kind = Literal["plain", "money", "change", "score", "share"]
_PHONE_LETTERS = 44  # across the narrowest screen


class Number(NamedTuple):
    value: float | None
    kind: Kind = "plain"  # a "change" is money with its sign
    like: float = 0.0  # a larger number beside it, whose precision it takes
    interval: tuple[float, float] | None = None


Cell = str | Number


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]  # the first cell names the row; a short row leaves its last cells empty
    text: Collection[int] = ()  # the columns, besides the first, that hold words and not numbers
    marked: Collection[int] = ()  # the rows that stand out
    has_units: bool = True  # what stands in a heading's brackets is set below it

    @cached_property
    def written(self) -> list[tuple[str, ...]]:
        """The rows as text."""
        return list(zip(*map(in_one_precision, zip_longest(*self.rows, fillvalue="")), strict=True))

    @property
    def is_wide(self) -> bool:
        """Too wide for a phone, where each row then becomes a card."""
        columns = zip(self.columns, *self.written, strict=False)
        return (
            sum(_narrowest(cells, i == 0 or i in self.text) for i, cells in enumerate(columns))
            > _PHONE_LETTERS
        )


def in_one_precision(cells: Sequence[Cell]) -> list[str]:
    numbers = [cell for cell in cells if isinstance(cell, Number) and cell.value is not None]
    size = max((max(abs(cell.value or 0.0), cell.like) for cell in numbers), default=0.0)
    return [cell if isinstance(cell, str) else _written(cell, size) for cell in cells]


def _written(cell: Number, size: float) -> str:
    if cell.value is None:
        return MISSING
    value, *ends = (_text(each, cell.kind, size) for each in (cell.value, *(cell.interval or ())))
    return f"{value} ({ends[0]} to {ends[1]})" if ends else value


def _text(value: float, kind: Kind, size: float) -> str:
    if kind == "share":
        text = percent(value)
        return text if "." in text else text.replace("%", ".0%")
    digits = 7 if kind == "score" else 4  # of the column's largest number
    decimals = min(max(digits - 1 - math.floor(math.log10(size)), 0), 8) if size else 0
    if kind == "score" and size < 100:
        decimals = 6
    elif kind in ("money", "change") and size >= 1:
        decimals = 2 if size < 1e4 else 0
    sign = "+" if kind == "change" and round(value, decimals) else ""
    return f"{round(value, decimals) + 0.0:{sign},.{decimals}f}".replace("-", "−")


def _narrowest(cells: Iterable[str], wraps: bool) -> int:
    heading, *rest = cells
    pieces = [*heading.split(), *(word for cell in rest for word in (cell.split() if wraps else [cell]))]
    return 2 + max([*map(len, pieces), *(min(len(cell) // 2, 30) for cell in rest)], default=0)
