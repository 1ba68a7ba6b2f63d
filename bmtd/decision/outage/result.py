"""What `outage` returns, and what of it is saved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.decision.engine import how_it_ended
from bmtd.decision.money import Money
from bmtd.decision.numbers import counted, listed, number, percent
from bmtd.decision.outage.fallback import Fallback
from bmtd.decision.plan.files import add_sheets
from bmtd.decision.plan.sheets import Column, sheet_of
from bmtd.io.formats.designs import design_to_json
from bmtd.io.output.folders import Content
from bmtd.io.output.results import SavedTables, origin_of, read_tables, write_record
from bmtd.io.output.workbook import CENTS, SHARE, TENTHS, TEXT, Sheet

RECORD = "outages.json"
_OWN = ("plan", "today")
_OUTAGES = ("network", "hub", "extra_cost", "on_time_share", "pairs", "parcels", "extra_cost_bound", "proven")
_ROUTES = ("network", "hub", "origin", "destination", "first_hub", "last_hub", "mean_parcels")


@dataclass(frozen=True, eq=False)
class Tested:
    """A network, with the fallback for each of its hubs."""

    name: str
    usual: Evaluation
    fallbacks: tuple[Fallback, ...]

    @property
    def extra_cost(self) -> float:
        """Of one day down for each hub."""
        return sum(each.day.extra_cost for each in self.fallbacks)

    def break_even(self, plan: "Tested") -> float | None:
        """Return the share of days from which this is the cheaper network, if each hub is down that often."""
        dearer = self.usual.metrics.expected_cost - plan.usual.metrics.expected_cost
        safer = plan.extra_cost - self.extra_cost
        if dearer < 0:
            return 0.0
        most = 1 / max(len(self.fallbacks), len(plan.fallbacks), 1)  # only one hub is down at a time
        return dearer / safer if safer > 0 and dearer <= most * safer else None


@dataclass(frozen=True, eq=False)
class Outages:
    """What a day costs, and how many parcels are on time, when one hub is down."""

    problem: Problem
    tested: tuple[Tested, ...]  # the plan first
    tolerance: float
    seconds: float
    interrupted: bool
    failures: tuple[str, ...] = ()  # why the solve for more hubs could not go on

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each hub of each network. `pairs` and `parcels` are those that must be rerouted."""
        rows = [
            (
                *(name, hub, found.day.extra_cost, found.day.on_time_share, len(found.outage.displaced)),
                *(self._parcels[found.outage.displaced].sum(), found.bound, found.proven),
            )
            for name, hub, found in self._fallbacks()
        ]
        table = pd.DataFrame(rows, columns=list(_OUTAGES)).astype({"on_time_share": float})
        return table.assign(extra_cost_bound=table["extra_cost_bound"].replace(-math.inf, math.nan))

    @cached_property
    def networks(self) -> pd.DataFrame:
        """One row for each network: an ordinary day, a day down for each hub, and when it beats the plan."""
        plan, days = self.tested[0], Money.of(self.problem).days_per_year
        rows = [
            {
                "network": each.name,
                "hubs": "|".join(each.usual.design.hubs),
                "expected_cost": each.usual.metrics.expected_cost,
                "on_time_share": each.usual.metrics.on_time_share,
                "extra_cost": each.extra_cost,
                "break_even_share": None if each is plan else each.break_even(plan),
            }
            for each in self.tested
        ]
        table = pd.DataFrame(rows).astype({"on_time_share": float, "break_even_share": float})
        return table.assign(break_even_days=table["break_even_share"] * (days or math.nan))

    @cached_property
    def routes(self) -> pd.DataFrame:
        """The fallback of each rerouted pair. The hubs are empty where it goes direct."""
        names, rows = np.array([*self.problem.network.nodes, None], dtype=object), []  # DIRECT is −1
        for name, hub, found in self._fallbacks():
            pairs = found.outage.displaced
            places = (*(end[pairs] for end in self.problem.pairs), *found.outage.routes[found.day.choice].T)
            cells = zip(*(names[each] for each in places), self._parcels[pairs], strict=True)
            rows += [(name, hub, *row) for row in cells]
        return pd.DataFrame(rows, columns=list(_ROUTES))

    def summary(self) -> str:
        """Say what the plan's outages cost, and from how many an alternative with more hubs is cheaper."""
        lines = how_it_ended(self.interrupted, self.failures, "fallbacks")
        plan, money = self.tested[0], Money.of(self.problem)
        required = self.problem.settings.risk.min_on_time_share
        for hub, found in zip(plan.usual.design.hubs, plan.fallbacks, strict=True):
            extra, share = found.day.extra_cost, found.day.on_time_share
            amount = " ".join(filter(None, [money.figure(abs(extra)), money.currency]))
            service = "" if share is None else f", with {percent(share)} of the parcels on time"
            missed = f", short of the {percent(required)} required" if found.day.shortfall else ""
            change = "more" if extra >= 0 else "less"
            lines.append(f"A day without the hub at {hub} costs {amount} {change}{service}{missed}.")
        lines += ["The plan has no hub that could be down."] * (not plan.fallbacks)
        lines += self._with_more_hubs(money) if plan.fallbacks else []
        if unproven := int((~self.table["proven"]).sum()):
            lines.append(f"Not proven the best in the time: {counted(unproven, 'fallback')}.")
        return "\n".join(lines)

    def save(self, folder: str | Path) -> None:
        """Write outages.csv, fallback_routes.csv, outages.json and the files of the alternatives.

        The folder's plan.xlsx gets their sheets.
        """
        is_own, own_routes = self.table["network"].isin(_OWN), self.routes["network"].isin(_OWN)
        files: dict[str, Content] = {
            "outages.csv": self.table[is_own],
            "fallback_routes.csv": self.routes[own_routes],
            "outage_networks.csv": self.networks,
            "outages/alternatives.csv": self.table[~is_own],
            "outages/fallback_routes.csv": self.routes[~own_routes],
        }
        files |= {f"outages/{e.name}.json": e.usual.design for e in self.tested if e.name not in _OWN}
        record = {
            **{name: getattr(self, name) for name in ("interrupted", "failures", "tolerance", "seconds")},
            "summary": self.summary(),
            **origin_of(self.problem),
            "design": design_to_json(self.tested[0].usual.design),
            "tables": {"outages": self.table.to_dict("list"), "networks": self.networks.to_dict("list")},
        }
        write_record(Path(folder, RECORD), record, files)
        add_sheets(Path(folder), self._sheets())

    def __repr__(self) -> str:
        return f"Outages({len(self.table)} in {counted(len(self.tested), 'network')})"

    @cached_property
    def _parcels(self) -> np.ndarray:
        return self.problem.pair_demand @ self.problem.scenarios.weights

    def _fallbacks(self) -> Iterator[tuple[str, str, Fallback]]:
        for each in self.tested:
            for hub, found in zip(each.usual.design.hubs, each.fallbacks, strict=True):
                yield each.name, hub, found

    def _with_more_hubs(self, money: Money) -> Iterator[str]:
        plan = self.tested[0]
        larger = [e for e in self.tested if e.name not in _OWN and len(e.fallbacks) > len(plan.fallbacks)]
        if not larger:
            is_full = len(plan.fallbacks) >= self.problem.hub_range[1]
            yield "The instance allows no more hubs." if is_full else "No design with more hubs was found."
        for each in larger:
            hubs = listed(list(each.usual.design.hubs))
            costs = each.usual.metrics.expected_cost, plan.usual.metrics.expected_cost
            if (share := each.break_even(plan)) is None:
                verdict = "No number of outages makes it the cheaper one."
            elif not share:
                verdict = "It is no dearer even without an outage."
            else:
                days = money.days_per_year
                often = f"{number(share * days, 2)} days a year" if days else f"{percent(share)} of the days"
                verdict = f"It is the cheaper one if each hub is down on more than {often}."
            yield (
                f"The best network found with hubs at {hubs} ({each.name}) costs "
                f"{money.difference(*costs) or 'the same'}. {verdict}"
            )

    def _sheets(self) -> list[Sheet]:
        money = Money.of(self.problem)
        currency = money.currency or "cost units"
        which: list[Column] = [("network", "Network", TEXT), ("hub", "Hub that is down", TEXT)]
        on_time: Column = ("on_time_share", "On time (of the parcels)", SHARE)
        outages: list[Column] = [
            ("extra_cost", f"Extra cost of the day ({currency})", CENTS),
            on_time,
            ("parcels", "Rerouted (parcels)", TENTHS),
            ("proven", "Fallback proven best", TEXT),
        ]
        networks: list[Column] = [
            ("hubs", "Hubs", TEXT),
            ("expected_cost", f"Ordinary cost ({money.unit})", CENTS),
            on_time,
            ("extra_cost", f"Extra cost of one day down for each hub ({currency})", CENTS),
            ("break_even_share", "Cheaper than the plan from (of the days, each hub)", SHARE),
            ("break_even_days", "Cheaper than the plan from (days a year, each hub)", TENTHS),
        ]
        routes: list[Column] = [(key, key.replace("_", " ").capitalize(), TEXT) for key in _ROUTES[2:-1]]
        routes.append(("mean_parcels", "Parcels (a day)", TENTHS))
        table = self.table.assign(proven=self.table["proven"].map({True: "yes", False: "no"}))
        named = self.networks.assign(hubs=self.networks["hubs"].str.replace("|", ", "))
        return [
            sheet_of("Outages", table, which + outages, self.summary().splitlines()),
            sheet_of("Outages by network", named, which + networks),
            sheet_of("Fallback routes", self.routes, which + routes),
        ]


def load_outages(folder: str | Path) -> SavedTables:
    """Read the outages.json in a folder, with the tables "outages" and "networks"."""
    return read_tables(folder, RECORD, ("outages", "networks"))
