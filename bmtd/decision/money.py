"""Costs in an instance's own terms: its currency, by the day and by the year."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bmtd.core.problem import Problem
from bmtd.core.settings import Weights
from bmtd.decision.numbers import amount, number, percent

_SAME = 1e-9  # relative; costs this close differ only by rounding


@dataclass(frozen=True)
class Money:
    """How to show a cost. Without `[units]` it is a bare number."""

    currency: str | None = None
    days_per_year: float | None = None
    rate: tuple[float, float] | None = None  # where only cost counts: score = slope · (cost − low)

    @classmethod
    def of(cls, problem: Problem) -> "Money":
        units, settings = problem.provenance.get("units", {}), problem.settings
        is_scaled = problem.only_cost and settings.scale.cost is not None
        return cls(
            units.get("currency"), units.get("days_per_year"), problem.rate("cost") if is_scaled else None
        )

    @classmethod
    def of_record(cls, record: Mapping[str, Any]) -> "Money":
        """The same from the record of a solve, a frontier or a sensitivity study."""
        units, weights = (
            record.get("provenance", {}).get("units", {}),
            Weights(**record["settings"]["weights"]),
        )
        only_cost = weights.only_cost and not (record.get("constraints") or {}).get("extra_score")
        ends = record["scale"]["cost"] if only_cost else None
        rate = (ends[0], weights.cost / (ends[1] - ends[0])) if ends and ends[0] < ends[1] else None
        return cls(units.get("currency"), units.get("days_per_year"), rate)

    @property
    def only_cost(self) -> bool:
        return self.rate is not None

    @property
    def unit(self) -> str:
        """For an axis or a column of costs."""
        return f"{self.currency} a day" if self.currency else "cost units"

    def cost_at(self, score: float | None) -> float | None:
        """Return the expected cost that a score or a bound stands for, where only cost counts."""
        if score is None or self.rate is None:
            return None
        return max(self.rate[0] + score / self.rate[1], 0.0)

    def cost_of_step(self, step: float) -> float:
        """Return the cost that a difference of two scores stands for. Only cost may count."""
        assert self.rate is not None
        return step / self.rate[1]

    def figure(self, cost: float) -> str:
        in_cents = 1 <= abs(cost) < 1e3 or (0 < abs(cost) < 1 and math.isclose(cost, round(cost, 2)))
        if in_cents if self.currency else 100 <= abs(cost) < 1e4:
            return f"{cost:,.2f}".replace("-", "−")
        if self.currency or abs(cost) >= 1e4:
            return number(cost)
        return f"{cost:,.6g}".replace("-", "−")

    def signed(self, cost: float, before: float) -> str:
        """Return the change in a cost, with its sign."""
        if math.isclose(cost, before, rel_tol=_SAME):
            return "0"
        is_whole = max(cost, before) >= 1e4  # as `figure` shows them
        size = f"{abs(cost - before):,.0f}" if is_whole else self.figure(abs(cost - before))
        return ("+" if cost > before else "−") + size

    def daily(self, cost: float) -> str:
        period = "a day" if self.currency or self.days_per_year else None
        return " ".join(filter(None, [self.figure(cost), self.currency, period]))

    def yearly(self, cost: float) -> str | None:
        if self.days_per_year is None:
            return None
        return " ".join(filter(None, [amount(cost * self.days_per_year), self.currency, "a year"]))

    def in_full(self, cost: float, of: float = 0.0) -> str:
        """Return '21,484 EUR a day (5.371 million EUR a year, 12.7%)', the last as a share `of` a cost."""
        notes = ", ".join(filter(None, [self.yearly(cost), percent(cost / of) if of else None]))
        return self.daily(cost) + (f" ({notes})" if notes else "")

    def difference(self, cost: float, other: float) -> str | None:
        """Say how much less or more a cost is than another, unless they are the same."""
        if math.isclose(cost, other, rel_tol=_SAME):
            return None
        return f"{self.in_full(abs(cost - other), other)} {'less' if cost < other else 'more'}"

    def at_most(self, cost: float, floor: float) -> float:
        """Return how far a cost is above a lower bound, rounded up at the last digit that is shown."""
        if (room := cost - floor) <= _SAME * cost:
            return 0.0
        step = 1.0 if room >= 1e3 else 0.01
        if room < 1 and (not self.currency or cost < 100):  # where a cent would be much
            step = 10.0 ** (math.floor(math.log10(room)) - 3)
        return max(math.ceil(room / step - 1e-6), 1) * step

    def margin(self, cost: float, floor: float, among: str = "") -> str:
        """Say how much cheaper any plan could be, given a lower bound on the cost."""
        if not (most := self.at_most(cost, floor)):
            return f"No plan{among} costs less."
        room = self.daily(most) if most < 1e-4 * cost else self.in_full(most, cost)
        return f"Any plan{among} could be at most {room} cheaper."


NO_UNITS = Money()
