"""The money of a roadmap: discounting, and the one-off sums of opening and closing hubs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.settings import OTHERS

Hubs = frozenset[int]


@dataclass(frozen=True)
class Finance:
    """Years are numbered from 0, and all of a year's money counts at its start."""

    today: Hubs
    opening: dict[int, float]  # by candidate hub; one that is missing has no sum in the instance
    closing: dict[int, float]
    days: float  # a year
    rate: float

    @classmethod
    def of(cls, problem: Problem, today: Design | None) -> Self:
        units, costs = problem.provenance.get("units", {}), problem.settings.costs
        if not units.get("days_per_year"):
            raise InputError("A roadmap needs days_per_year in [units], to add up a year's costs.")
        names = {hub: problem.network.nodes[hub] for hub in problem.network.candidates}

        def by_hub(given: float | dict[str, float]) -> dict[int, float]:
            table = given if isinstance(given, dict) else {OTHERS: given}
            found = {hub: table.get(name, table.get(OTHERS)) for hub, name in names.items()}
            return {hub: value for hub, value in found.items() if value is not None}

        hubs = frozenset(today.capacity if today else ())
        sums = by_hub(costs.opening_once), by_hub(costs.closing_once)
        return cls(hubs, *sums, units["days_per_year"], units.get("discount_rate") or 0.0)

    def discount(self, year: int) -> float:
        return float((1 + self.rate) ** -year)

    def one_off(self, before: Hubs, after: Hubs) -> float:
        opened = sum(self.opening.get(hub, 0.0) for hub in after - before)
        return opened + sum(self.closing.get(hub, 0.0) for hub in before - after)

    def unpriced(self, before: Hubs, after: Hubs) -> Iterator[tuple[str, int]]:
        """Yield the key and the hub of each change that has no sum, such as closing a hub that is new."""
        yield from (("opening_once", hub) for hub in sorted(after - before - self.opening.keys()))
        yield from (("closing_once", hub) for hub in sorted(before - after - self.closing.keys()))


def payback(one_offs: Sequence[float], savings: Sequence[float]) -> float | None:
    """Return the years after which the savings have covered the one-off sums for good, or None.

    A sum is paid at the start of its year, and a year's saving comes in evenly.
    """
    balance, covered = 0.0, 0.0
    for year, (paid, saved) in enumerate(zip(one_offs, savings, strict=True)):
        balance -= paid
        if balance < 0 < saved:
            covered = year - balance / saved
        balance += saved
    return covered if balance >= 0 else None
