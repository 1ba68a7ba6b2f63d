"""`bmtd compare`: the settings in which runs differ, and their money, service, hubs, depots and lanes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.evaluator import Metrics
from bmtd.core.scenarios import LegKind
from bmtd.decision.changes import LANE, allocations
from bmtd.decision.numbers import MISSING, counted, listed, number, percent, score, setting
from bmtd.decision.plan.tables import COMPONENTS
from bmtd.decision.runs.reading import Run, read_run
from bmtd.io.output.folders import Content
from bmtd.io.output.results import write_record

RECORD = "compare.json"
TITLES = {
    "settings": "Settings that differ",
    "figures": "Money and service",
    "hubs": "Hubs, in parcels an hour",
    "depots": "Depots whose hubs differ",
    "lanes": "Lanes that differ, in vehicles a day",
}
_KEYS = {
    "settings": ["setting"],
    "figures": ["figure", "unit"],
    "hubs": ["hub"],
    "depots": ["depot"],
    "lanes": LANE,
}
_SHARES = _PARCELS, _DAYS, _ROOM, _LOAD = "of the parcels", "of the days", "of their room", "of the load"
_LOWER = "lower is better"

Rows = dict[tuple[str, ...], Any]  # one run's cells, by the keys of their rows


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Runs by name. The first is the one that the others are measured against."""

    runs: Mapping[str, Run]

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of `TITLES`, each with a column for every run."""
        runs = self.runs.values()
        left_out = {section for run in runs for section in run.unrecorded}
        # Against a run on given scenarios, every prior would be a difference.
        if any("posterior.model" not in run.choices for run in runs):
            left_out.add("posterior")
        settings: list[Rows] = [
            {(key,): value for key, value in run.choices.items() if key.partition(".")[0] not in left_out}
            for run in runs
        ]
        designs = [run.design for run in runs]
        found = [index for index, design in enumerate(designs) if design]

        def of_designs(cells: Callable[[Design], Rows]) -> list[Rows]:
            return [cells(design) if design else {} for design in designs]

        return {
            "settings": self._table("settings", settings, range(len(runs))),
            "figures": self._table("figures", [self._figures(run) for run in runs]),
            "hubs": self._table("hubs", of_designs(_hubs)),
            "depots": self._table("depots", of_designs(_depots), found),
            "lanes": self._table("lanes", of_designs(_lanes), found),
        }

    @cached_property
    def cautions(self) -> list[str]:
        """Why the runs' figures may differ for other reasons than their designs and settings."""
        (first, base), *rest = self.runs.items()
        return [f"{first} and {name} {doubt}" for name, run in rest for doubt in _doubts(base, run)]

    def summary(self) -> str:
        """Say how each run differs from the first in cost, service and hubs."""
        (first, base), *rest = self.runs.items()
        return "\n".join([_alone(first, base), *(_against(name, run, first, base) for name, run in rest)])

    def shown(self, name: str) -> tuple[list[str], list[list[str]]]:
        """Return a table's headings and rows as text."""
        table, keys = self.tables[name], len(_KEYS[name])
        rows = [
            [*row[:keys], *(_text(value, row[1] if name == "figures" else None) for value in row[keys:])]
            for row in table.itertuples(index=False)
        ]
        return [*(key.capitalize() for key in _KEYS[name]), *self.runs], rows

    def save(self, folder: Path, more: Mapping[str, Content]) -> None:
        """Write compare.json, each table as compare_NAME.csv, and `more` files."""
        record = {
            "runs": list(self.runs),
            "summary": self.summary(),
            "cautions": self.cautions,
            "tables": {name: table.to_dict("list") for name, table in self.tables.items()},
        }
        files = {f"compare_{name}.csv": table for name, table in self.tables.items()}
        write_record(folder / RECORD, record, {**files, **more})

    def _table(self, name: str, columns: list[Rows], differing: Sequence[int] | None = None) -> pd.DataFrame:
        """Return all rows, or those in which the columns `differing` do not agree."""
        keys = dict.fromkeys(key for column in columns for key in column)
        rows = []
        for key in keys if name in ("figures", "settings") else sorted(keys):
            cells = [column.get(key) for column in columns]
            among = [cells[index] for index in differing or ()]
            if any(cell is not None for cell in cells) if differing is None else among[1:] != among[:-1]:
                rows.append([*key, *(_joined(cell) if isinstance(cell, list) else cell for cell in cells)])
        return pd.DataFrame(rows, columns=[*_KEYS[name], *self.runs], dtype=object)

    def _figures(self, run: Run) -> Rows:
        runs, money, metrics, design = list(self.runs.values()), run.money, run.metrics, run.design
        currencies = {each.money.currency for each in runs}
        unit = money.unit if len(currencies) == 1 else "its currency a day"
        cost, base = metrics.expected_cost if metrics else None, runs[0].metrics
        floor = money.cost_at(run.bound)

        def less(other: float | None) -> float | None:
            return None if cost is None or other is None else cost - other

        def metric(name: str, wanted: bool = True) -> float | None:
            return getattr(metrics, name) if metrics and wanted else None

        risk, in_money = run.settings.risk, all(each.money.only_cost for each in runs)
        yearly = None if cost is None or money.days_per_year is None else cost * money.days_per_year
        paid = [name for name in COMPONENTS if any((each.costs or {}).get(name) for each in runs)]
        return {
            ("Status", ""): run.status,
            ("Topology", ""): design and str(design.topology),
            ("Cost a day", unit): cost,
            ("Cost a year", unit.replace("a day", "a year")): yearly,
            ("Against the first run", unit): less(base.expected_cost)
            if base and len(currencies) == 1
            else None,
            ("Against today", unit): less(run.today_cost),
            ("Further saving, at most", unit): None
            if cost is None or floor is None
            else money.at_most(cost, floor),
            ("Score", _LOWER): None if in_money else run.score,
            ("Lower bound on the score", _LOWER): None if in_money else run.bound,
            ("On time", _PARCELS): metric("on_time_share"),
            ("Every parcel on time", _DAYS): metric("service_reliability", risk.service_target is not None),
            ("Hold within its limit", _DAYS): metric("hold_reliability", risk.hold_limit is not None),
            ("Last arrival, on average", "hours"): metric("mean_arrival"),
            ("Last arrival on the worst days (CVaR)", "hours"): metric("cvar_arrival"),
            ("Emission", "emission units"): metric("emission", run.settings.costs.emission_rate > 0),
            ("Hubs", "open"): design and len(design.hubs),
            ("Lanes", "one way each"): design and int(design.lanes.sum()),
            ("Direct links", "one way each"): design and int(design.direct_links.sum()),
            ("Vehicles", "a day"): run.fleet and run.fleet.vehicles,
            ("Fill", _ROOM): run.fleet and run.fleet.fill,
            ("Spot share", _LOAD): run.fleet and run.fleet.spot_share,
            **{(f"Cost: {COMPONENTS[name].lower()}", unit): (run.costs or {}).get(name) for name in paid},
        }


def side_by_side(folders: Sequence[Path]) -> SideBySide:
    """Read the folders of two or more solves. The faults of all are reported together."""
    if len(folders) < 2:
        raise InputError("Give the folders of at least two solves: bmtd compare DIR DIR.")
    places = [folder.resolve() for folder in folders]
    runs: list[Run] = []
    faults: list[str] = []
    for index, folder in enumerate(folders):
        try:
            if places[index] in places[:index]:
                raise InputError(f"{folder}: is given twice.")
            runs.append(read_run(folder))
        except InputError as error:
            faults += error.problems
    if faults:
        raise InputError(*faults)
    short, taken = [place.name for place in places], {key for keys in _KEYS.values() for key in keys}
    names = [
        name if short.count(name) == 1 and name not in taken else f"{folder.as_posix()}/"
        for name, folder in zip(short, folders, strict=True)
    ]
    return SideBySide(dict(zip(names, runs, strict=True)))


def _doubts(one: Run, other: Run) -> Iterator[str]:
    def differ(*sections: str) -> bool:
        ours, theirs = (
            {key: value for key, value in run.choices.items() if key.partition(".")[0] in sections}
            for run in (one, other)
        )
        return ours != theirs

    hashes = {one.scenario_hash, other.scenario_hash}
    if one.input_hash != other.input_hash:
        if differ("scenarios", "seed", "forecast") if None in hashes else len(hashes) > 1:
            yield "were solved on different scenarios, on which even one design has other figures."
        elif None in hashes:
            yield "may have been solved on different scenarios: version 0.1.0 did not record enough to tell."
        elif one.settings == other.settings and not differ("network", "today", "constraints"):
            yield "have the same settings and scenarios, but other tables of the network, such as distances."
    if one.money.currency != other.money.currency:
        currencies = (run.money.currency or "none" for run in (one, other))
        yield "have different currencies ({} and {}), so their costs cannot be compared.".format(*currencies)
    weights, scales = one.settings.weights, (one.settings.scale, other.settings.scale)
    rescaled = [
        name for name, ends in scales[0] if getattr(weights, name) and ends != getattr(scales[1], name)
    ]
    if weights != other.settings.weights:
        yield "have different weights, so their scores cannot be compared."
    if rescaled:
        yield f"have different scales for {listed(rescaled)}, so their scores cannot be compared."
    if one.settings.risk.promise != other.settings.risk.promise:
        yield "have different promises, so their on-time shares measure different things."
    if one.settings.risk.alpha != other.settings.risk.alpha:
        yield "have different levels of alpha, so their CVaRs measure different things."


def _alone(name: str, run: Run) -> str:
    if run.metrics is None or run.design is None:
        return f"{name} has no design ({run.status})."
    return _in_brief(name, run.money.in_full(run.metrics.expected_cost), run.metrics, run.design)


def _in_brief(name: str, cost: str, metrics: Metrics, design: Design) -> str:
    share = metrics.on_time_share
    service = "" if share is None else f", with {percent(share)} of the parcels on time"
    return f"{name} costs {cost}{service}. Hubs: {listed(list(design.hubs)) or 'none'}."


def _against(name: str, run: Run, first: str, base: Run) -> str:
    if (
        not (run.metrics and run.design and base.metrics and base.design)
        or run.money.currency != base.money.currency
    ):
        return _alone(name, run)
    difference = run.money.difference(run.metrics.expected_cost, base.metrics.expected_cost)
    cost = f"{difference} than {first}" if difference else f"the same as {first}"
    ours, theirs = _lanes(run.design).keys(), _lanes(base.design).keys()
    lanes = "The lanes are the same."
    if ours != theirs:
        lanes = f"It adds {counted(len(ours - theirs), 'lane')} and drops {len(theirs - ours):,}."
    return f"{_in_brief(name, cost, run.metrics, run.design)} {lanes}"


def _hubs(design: Design) -> Rows:
    return {(hub,): level or "open" for hub, level in design.hubs.items()}


def _depots(design: Design) -> Rows:
    return {
        (node,): sorted(hubs) for node, hubs in zip(design.nodes, allocations(design), strict=True) if hubs
    }


def _lanes(design: Design) -> Rows:
    kinds, nodes = [str(kind) for kind in LegKind], design.nodes
    driven = {
        (kinds[kind], nodes[i], nodes[j]): "driven" for kind, i, j in np.argwhere(design.lanes).tolist()
    }
    return dict((design.vehicles or driven).items())


def _joined(values: list[Any]) -> str:
    return ", ".join(" to ".join(each) if isinstance(each, list) else _text(each) for each in values)


def _text(value: Any, unit: str | None = None) -> str:
    if value is None:
        return MISSING
    if isinstance(value, str | bool):
        return str(value)
    if unit is None or isinstance(value, int):
        return setting(value) if float(f"{value:.6g}") == value else f"{value:,.12g}"
    return percent(value) if unit in _SHARES else score(value) if unit == _LOWER else number(value)
