"""What `roadmap` returns, and what of it is saved."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.comparison import describe
from bmtd.decision.engine import how_it_ended
from bmtd.decision.money import Money
from bmtd.decision.numbers import amount, counted, listed, percent
from bmtd.decision.plan.files import add_sheets
from bmtd.decision.plan.sheets import Column, sheet_of
from bmtd.decision.plan.words import among
from bmtd.decision.roadmap.finance import Finance, Hubs, payback
from bmtd.io.formats.designs import design_text
from bmtd.io.output.files import Verbatim
from bmtd.io.output.folders import Content
from bmtd.io.output.results import SavedTables, origin_of, read_tables, write_record
from bmtd.io.output.workbook import CENTS, SHARE, TEXT, WHOLE, Sheet
from bmtd.solver.outcome import Status, gap, status_of

RECORD = "roadmap.json"
_COLUMNS = (
    *(
        "year",
        "topology",
        "hubs",
        "capacity",
        "opened",
        "closed",
        "one_off",
        "expected_cost",
        "on_time_share",
    ),
    *("present_value", "today_cost", "today_feasible", "balance", "file"),
)


@dataclass(frozen=True, eq=False)
class Roadmap:
    """A design for each year. Costs of a day leave out the one-off sums, which are paid as they fall due."""

    problem: Problem  # the first year's, as it was given
    finance: Finance
    topologies: tuple[Topology, ...]  # that were solved
    years: tuple[int, ...]
    evaluations: tuple[Evaluation, ...]  # by year; none where some year has no design
    today: tuple[Evaluation, ...]  # today's network in each year, if it is known
    floor: float  # on the present value; inf if no roadmap is feasible
    lacking: Mapping[int, bool]  # the years with no design, and whether each is proven to have none
    tolerance: float
    seconds: float
    interrupted: bool
    failures: tuple[str, ...] = ()  # why the search could not go on
    warnings: tuple[str, ...] = ()  # on the years' inputs

    @property
    def designs(self) -> dict[int, Design]:
        return {year: each.design for year, each in zip(self.years, self.evaluations, strict=False)}

    @property
    def present_value(self) -> float | None:
        return float(self.table["present_value"].sum()) if self.evaluations else None

    @property
    def bound(self) -> float | None:
        """No roadmap of the solved topologies has a lower present value."""
        floor = self.floor if self.present_value is None else min(self.floor, self.present_value)
        return None if floor == math.inf else floor

    @property
    def gap(self) -> float | None:
        return (
            None if self.present_value is None or self.bound is None else gap(self.present_value, self.bound)
        )

    @property
    def status(self) -> Status:
        return status_of(self.present_value, self.floor, self.tolerance)

    @property
    def today_present_value(self) -> float | None:
        """Of staying with today's hubs and routes."""
        costs = [self.finance.discount(t) * each.metrics.expected_cost for t, each in enumerate(self.today)]
        return self.finance.days * sum(costs) if costs else None

    @property
    def payback_years(self) -> float | None:
        """From the first year's start until the discounted savings cover the one-off sums for good."""
        if not (self.today and self.evaluations):
            return None
        table, discount = self.table, [self.finance.discount(t) for t in range(len(self.years))]
        savings = self.finance.days * (table["today_cost"] - table["expected_cost"])
        return payback((table["one_off"] * discount).tolist(), (savings * discount).tolist())

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each year. `balance` is the discounted gain over staying as today, by its end."""
        finance, rows, balance = self.finance, [], 0.0
        for t, (found, (before, after)) in enumerate(zip(self.evaluations, self._steps, strict=True)):
            row = describe(found) | {"year": self.years[t], "topology": str(found.design.topology)}
            row |= {
                "opened": "|".join(self._names(after - before)),
                "closed": "|".join(self._names(before - after)),
            }
            one_off = finance.one_off(before, after)
            value = finance.discount(t) * (one_off + finance.days * found.metrics.expected_cost)
            row |= {"one_off": one_off, "present_value": value, "file": f"roadmap/{self.years[t]}.json"}
            if self.today:
                cost = self.today[t].metrics.expected_cost
                balance += finance.discount(t) * finance.days * cost - value
                row |= {"today_cost": cost, "today_feasible": self.today[t].feasible, "balance": balance}
            rows.append(row)
        return pd.DataFrame(rows, columns=list(_COLUMNS))

    def summary(self) -> str:
        """Say what to do in which year, what it gains, when it has paid back, and how sure that is."""
        lines = how_it_ended(self.interrupted, self.failures, "designs and bounds") + list(self.warnings)
        if (value := self.present_value) is None:
            for year, proven in self.lacking.items():
                meets = "meets" if proven else "was found yet that meets"
                design = f"no design{among(self.topologies)} {meets}"
                lines.append(f"There is no roadmap: in {year}, {design} the rules and limits.")
            return "\n".join(lines)
        lines += self._actions()
        rate = f"at a discount rate of {percent(self.finance.rate)}"
        lines.append(
            f"The present value of {counted(len(self.years), 'year')} is {self._sum(value)}, {rate}."
        )
        lines += self._against_today(value)
        which = among(self.topologies)
        if self.status == "optimal":
            return "\n".join([*lines, f"Proven the best roadmap{which}, to a gap of {self.tolerance:g}."])
        room = f"{self._sum(value - (self.bound or 0.0))} ({percent(self.gap)})"
        return "\n".join([*lines, f"Not proven. Any roadmap{which} could be at most {room} cheaper."])

    def save(self, folder: str | Path) -> None:
        """Write roadmap.json, roadmap.csv and each year's design. The folder's plan.xlsx gets a sheet."""
        files: dict[str, Content] = {"roadmap.csv": self.table}
        files |= dict(zip(self.table["file"], self.designs.values(), strict=True))
        figures = ("present_value", "bound", "gap", "status", "today_present_value", "payback_years")
        record: dict[str, Any] = {
            **{name: getattr(self, name) for name in (*figures, "interrupted", "failures", "tolerance")},
            "seconds": self.seconds,
            "summary": self.summary(),
            "years": [
                {"year": year, "hubs": list(design.hubs), "design": Verbatim(design_text(design))}
                for year, design in self.designs.items()
            ],
            # A solve would need `write_off_years` to hash the one-off sums.
            **origin_of(self.problem.changed(costs={"opening_once": 0.0, "closing_once": 0.0})),
            "settings": self.problem.settings.model_dump(mode="json"),
            "tables": {"years": self.table.to_dict("list")},
        }
        write_record(Path(folder, RECORD), record, files)
        add_sheets(Path(folder), [self._sheet()])

    def __repr__(self) -> str:
        return f"Roadmap(present_value={self.present_value}, status={self.status})"

    @property
    def _steps(self) -> list[tuple[Hubs, Hubs]]:
        return list(pairwise([self.finance.today, *(frozenset(e.design.capacity) for e in self.evaluations)]))

    def _names(self, hubs: Hubs) -> list[str]:
        return [self.problem.network.nodes[hub] for hub in sorted(hubs)]

    def _sum(self, value: float) -> str:
        money = Money.of(self.problem)
        return " ".join(
            filter(None, [amount(value) if value >= 1e3 else money.figure(value), money.currency])
        )

    def _actions(self) -> Iterator[str]:
        for year, (before, after) in zip(self.years, self._steps, strict=True):
            steps = [
                f"{verb} {article if len(hubs) == 1 else plural} at {listed(self._names(hubs))}"
                for verb, article, plural, hubs in (
                    ("open", "a hub", "hubs", after - before),
                    ("close", "the hub", "the hubs", before - after),
                )
                if hubs
            ]
            paid = f", for {self._sum(once)} once" if (once := self.finance.one_off(before, after)) else ""
            yield f"{year}: {', and '.join(steps) or 'no hub opens or closes'}{paid}."
            for key, hub in self.finance.unpriced(before, after):
                name = self.problem.network.nodes[hub]
                yield f'costs.{key} has no value for "{name}", so this step counts as free. Give it one.'

    def _against_today(self, value: float) -> Iterator[str]:
        if (staying := self.today_present_value) is None:
            yield "Today's network is not given, so the roadmap begins with no hub."
            return
        if math.isclose(value, staying, rel_tol=1e-9):
            yield "That is the same as staying as today."
        else:
            share = f" ({percent(abs(value / staying - 1))})" if staying else ""
            change = f"{self._sum(abs(staying - value))}{share} {'less' if value < staying else 'more'}"
            yield f"That is {change} than the {self._sum(staying)} of staying as today."
        if self.table["one_off"].any():
            if (years := self.payback_years) is None:
                yield "The one-off sums are not paid back within these years."
            else:
                yield f"The one-off sums are paid back {years:.1f} years after the start of {self.years[0]}."
        if broken := [
            str(year) for year, each in zip(self.years, self.today, strict=True) if not each.feasible
        ]:
            yield f"Today's network breaks a rule or a limit in {listed(broken)}, so staying is no option."

    def _sheet(self) -> Sheet:
        money = Money.of(self.problem)
        currency, table = money.currency or "cost units", self.table.copy()
        for key in ("hubs", "capacity", "opened", "closed"):
            table[key] = [names.replace("|", ", ") for names in table[key]]
        columns: list[Column] = [
            ("year", "Year", "0"),
            ("opened", "Open", TEXT),
            ("closed", "Close", TEXT),
            ("hubs", "Hubs", TEXT),
            ("capacity", "Capacities (parcels an hour)", TEXT),
            ("one_off", f"One-off sums ({currency})", WHOLE),
            ("expected_cost", f"Cost ({money.unit})", CENTS),
            ("today_cost", f"Cost as today ({money.unit})", CENTS),
            ("on_time_share", "On time (of the parcels)", SHARE),
            ("present_value", f"Present value ({currency})", WHOLE),
            ("balance", f"Gain so far, discounted ({currency})", WHOLE),
        ]
        return sheet_of("Roadmap", table, columns, self.summary().splitlines())


def load_roadmap(folder: str | Path) -> SavedTables:
    """Read the roadmap.json in a folder. Its table "years" is `Roadmap.table`."""
    return read_tables(folder, RECORD, ("years",))
