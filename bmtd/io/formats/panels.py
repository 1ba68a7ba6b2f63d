"""Tables by scenario or by day, as arrays."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.scenarios import Leg, Scenarios
from bmtd.io.formats.probabilities import probabilities_in
from bmtd.io.formats.records import Files, Locator, Rows, parcels_of, tell_overlap, tell_unusable
from bmtd.io.limits import check_size
from bmtd.io.tables.cells import SHOWN
from bmtd.io.tables.columns import title
from bmtd.io.tables.days import align
from bmtd.io.tables.grids import Source
from bmtd.io.tables.names import Names, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.sifting import Filter
from bmtd.io.tables.stamps import is_date
from bmtd.io.tables.table import Joined, Options, Table, read_table
from bmtd.io.tables.trips import find_stamps, trip_hours

_PAIR = ("origin", "destination")
# Each table's required and optional columns, besides the scenario or day.
COLUMNS = {
    "demand": ((*_PAIR, "parcels"), ()),
    "travel": ((*_PAIR, "hours"), ()),
    "hubs": (("hub",), ("reliability", "successes", "trials")),
    "cost": (("multiplier",), (*_PAIR, "vehicle", "leg")),
    "covariates": ((), _PAIR),
}
SCENARIO_TABLES = ("demand", "travel", "hubs", "cost")
SCENARIO_SOURCES = (*SCENARIO_TABLES, "probabilities")
_RECORDS = (
    ' A time of day is dropped. For rows to be summed or averaged by day, set rows = "records" in [history].'
)
LEGS = tuple(leg.name.lower() for leg in Leg)


@dataclass(eq=False)
class _Panel:
    """One table, with its rows' places along the scenarios or days."""

    table: Table
    column: str  # "scenario" or "day"
    labels: tuple[str, ...]
    when: Ints  # (row,)
    nodes: Names
    records: bool  # rows are consignments or trips, so a day may have many for one place

    def __post_init__(self) -> None:
        self.axes: list[tuple[str, Ints, Names]] = [(self.column, self.when, Names(self.labels))]

    def by(self, *columns: str, known: Names | None = None) -> "_Panel":
        """Add an axis for each of these columns, over the nodes or over other names."""
        names = self.nodes if known is None else known
        self.axes += [(column, self.table.indices(column, names), names) for column in columns]
        return self

    def spread(self, values: Floats, *, mean: bool = True) -> Floats:
        """Return the values along the axes. Records are averaged or, without `mean`, summed."""
        columns, indices, names = zip(*self.axes, strict=True)
        shape = tuple(map(len, names))
        if self.table.skips:
            indices = (self._usable(), *indices[1:])
        if self.records:
            return self.table.pooled(values, indices, shape, mean=mean)
        return self.table.spread(
            values, indices, shape, ", ".join(columns), _RECORDS * (self.column == "day")
        )

    def covered(self) -> Bools:
        """(scenario or day,): whether the table mentions it."""
        when = self._usable() if self.table.skips else self.when
        return np.bincount(when[when >= 0], minlength=len(self.labels)) > 0

    def cells(self, values: Floats) -> Ints:
        """(row,): its place in the flat array of `spread`, or −1 if it adds nothing."""
        flat = self._usable()
        for _, indices, names in self.axes[1:]:
            flat = np.where((flat >= 0) & (indices >= 0), flat * len(names) + indices, -1)
        return np.where(np.isnan(values), -1, flat)

    def _usable(self) -> Ints:
        return np.where(self.table.cause_of < 0, self.when, -1)

    def complete(self, array: Floats, needed: Bools, default: float) -> Floats:
        """Report the needed entries that a scenario lacks, and fill in those that are not needed."""
        gaps = np.isnan(array) & needed
        gaps[~self.covered()] = False
        if self.table.sound and gaps.any():
            place = np.unravel_index(gaps.argmax(), gaps.shape)
            row = ", ".join(
                f"{c} {quoted(n.names[i])}" for (c, _, n), i in zip(self.axes, place, strict=True)
            )
            more = f", nor for {gaps.sum() - 1:,} more" if gaps.sum() > 1 else ""
            self.table.fault(f"no row for {row}{more}. Scenarios can have no gaps.")
        return np.nan_to_num(array, nan=default, copy=False)


def scenarios_from(
    sources: Mapping[str, Source], network: Network, speed: float, reading: Reading
) -> Scenarios:
    """Return the scenarios that these tables hold, or raise all that the reading has found wrong."""
    panels = _panels(sources, "scenario", network, reading, Rows())
    between = ~np.eye(network.size, dtype=bool)
    arrays: dict[str, Floats] = {}
    for name, panel in panels.items():
        with reading.faults.gathered():
            table = panel.table
            if name == "demand":
                arrays[name] = np.nan_to_num(panel.by(*_PAIR).spread(table.numbers("parcels")), copy=False)
            elif name == "travel":
                arrays[name] = panel.complete(panel.by(*_PAIR).spread(table.numbers("hours")), between, 0.0)
            elif name == "hubs":
                shares, _ = _reliability(table, history=False)
                candidates = np.isin(np.arange(network.size), network.candidates)
                arrays[name] = panel.complete(panel.by("hub").spread(shares), candidates, 1.0)
            elif name == "cost":
                arrays[name] = _scenario_cost(panel, between)
            else:
                panel.spread(np.zeros(len(table)))  # which finds a scenario that is there twice
    with reading.faults.gathered():
        tables = [(panel.table, panel.when) for panel in reversed(panels.values())]
        labels = next((panel.labels for panel in panels.values()), ())
        if (probabilities := probabilities_in(tables, labels)) is not None:
            arrays["probabilities"] = probabilities
    for name, panel in panels.items():
        _check_coverage(name, panel, panels)
    reading.faults.settle()
    return filled_in(arrays, network, speed)


def filled_in(arrays: Mapping[str, Floats], network: Network, speed: float) -> Scenarios:
    """Return scenarios from the arrays of some tables, with nothing uncertain where one is left out."""
    demand = arrays["demand"]
    return Scenarios(
        demand,
        arrays.get("travel", np.broadcast_to(network.distances / speed, demand.shape)),
        arrays.get("hubs", np.ones(demand.shape[:2])),
        arrays.get("cost", np.ones(len(demand))),
        probability=arrays.get("probabilities"),
    )


def history_from(
    sources: Mapping[str, Source | Files], network: Network, reading: Reading, rows: Rows
) -> History:
    """Return the history that these tables hold, or raise all that the reading has found wrong."""
    panels = _panels(sources, "day", network, reading, rows)
    arrays: dict[str, Floats] = {}
    covariates: dict[str, Floats] = {}
    vehicles: tuple[str, ...] = ()
    days = next((panel.labels for panel in panels.values()), ())
    locator = Locator(days, network.size)
    for name, panel in panels.items():
        with reading.faults.gathered():
            table, parcels = panel.table, None
            if name == "demand":
                parcels = parcels_of(panel.by(*_PAIR).table, rows)
                arrays[name] = np.nan_to_num(panel.spread(parcels, mean=False), copy=False)
                arrays[name][~panel.covered()] = np.nan
                tell_overlap(table, cells := panel.cells(parcels), network.size**2, days)
                if "parcels" in table:
                    locator.add(name, table, cells, parcels)
            elif name == "travel":
                arrays[name] = panel.spread(hours := _travel_history(panel.by(*_PAIR)))
                locator.add(name, table, panel.cells(hours), hours)
            elif name == "hubs":
                arrays |= _reliability_history(panel.by("hub"))
            elif name == "cost":
                arrays[name], vehicles = _cost_history(panel)
            else:
                covariates = _covariates(panel)
            tell_unusable(table, rows, parcels)
            if "probability" in map(title, table.others):
                reading.warn(
                    f"The probabilities in {table.rows.file} are not used: a history's days count alike."
                )
            if rows.records:
                how, used = "summed" if name == "demand" else "averaged", (table.cause_of < 0).sum()
                covered = panel.covered().sum()
                reading.assume(
                    f"The {used:,} rows of {table.rows.file} are {how} by day, over {covered:,} days."
                )
    reading.faults.settle()
    return History(days, vehicles=vehicles, covariates=covariates, locate=locator, is_clean=False, **arrays)


def _panels(
    sources: Mapping[str, Source | Files], column: str, network: Network, reading: Reading, rows: Rows
) -> dict[str, _Panel]:
    reading.names = network.nodes
    tables, where, read = {}, Filter(rows.where), 0
    for name, source in sources.items():
        with reading.faults.gathered():
            table, read = _table(source, name, column, reading, rows, where), read + 1
            if len(table):
                tables[name] = table
            elif column == "day" and name != "demand":
                reading.assume(f"The history's {name} table has no rows.")
            else:
                table.fault("has a header but no rows.")
    if read == len(sources):
        where.check_used()
    with reading.faults.gathered():
        labels, indices = align(list(tables.values()), column)
        if (
            labels
            and rows.records
            and not (is_date(labels[0]) or (labels[0].isdecimal() and len(labels[0]) < 8))
        ):
            place = next(iter(tables.values())).rows.source  # or each time stamp would be a day of its own
            raise InputError(f"{place}: day {quoted(labels[0])} is not a date, such as 2024-01-31 08:15.")
        if labels:
            check_size(next(iter(tables.values())).rows.source, network.size, len(labels), f"{column}s")
            nodes = reading.nodes(network.nodes)
            return {
                name: _Panel(table, column, labels, when, nodes, rows.records)
                for (name, table), when in zip(tables.items(), indices, strict=True)
            }
        for table in tables.values():
            tell_unusable(table, rows, None)
    return {}


def _table(
    source: Source | Files, name: str, column: str, reading: Reading, rows: Rows, where: Filter
) -> Table:
    """Read one table of a history or of scenarios, from all of its files."""
    required, optional = COLUMNS.get(name, (("probability",), ()))
    spare = ["probability", "weight"] if column == "scenario" and name != "probabilities" else []
    instead: dict[str, list[str]] = {}
    if column == "day" and name != "covariates":
        spare = ["year", "month"]
        if name == "travel":
            spare, instead = [*spare, "departure", "arrival"], {"day": ["departure"], "hours": ["arrival"]}
        elif name == "demand" and rows.records:
            instead = {"parcels": []}
    options = Options(name == "covariates", instead, where, rows.skips)
    parts = [
        read_table(each, name, reading, (column, *required), (*optional, *spare), options)
        for each in (source.paths if isinstance(source, Files) else [source])
    ]
    for part in parts:
        if "departure" in part and "day" not in part:
            part.columns["day"], part.headers["day"] = part.columns["departure"], part.headers["departure"]
        if name == "travel" and column == "day":
            find_stamps(part)
    counts = {
        header: sum((part.counts.get(header, Counter()) for part in parts), Counter())
        for header in rows.where
    }
    for header in rows.where:
        if counts[header] and (
            lacking := [part for part in parts if len(part) and header not in part.counts]
        ):
            raise InputError(
                f"{lacking[0].rows.source}: there is no column {quoted(header)}, for history.where."
            )
    filled = [part for part in parts if len(part)] or parts[:1]
    table = Joined(filled, source.name) if isinstance(source, Files) and len(filled) > 1 else filled[0]
    where.tell(table.rows.file, counts, reading)
    return table


def _check_coverage(name: str, panel: _Panel, panels: dict[str, _Panel]) -> None:
    if len(missing := np.flatnonzero(~panel.covered())):
        other = next(each for each, found in panels.items() if found.covered()[missing[0]])
        listed = ", ".join(quoted(panel.labels[i]) for i in missing[:SHOWN])
        more = f" and {len(missing) - SHOWN:,} more" if len(missing) > SHOWN else ""
        hint = " For a scenario with no demand at all, write one row with 0 parcels." * (name == "demand")
        panel.table.fault(
            f"the tables cover different scenarios: this one has no rows for {listed}{more}, "
            f"though the {other} table has.{hint}"
        )


def _reliability(table: Table, *, history: bool) -> tuple[Floats, Floats | None]:
    """Return each row's reliability, and its trials where it is given as counts."""
    if "successes" not in table or "trials" not in table:
        if "reliability" not in table:
            raise InputError(
                f'{table.rows.source}: needs the column "reliability", or "successes" and "trials".'
            )
        return table.numbers("reliability", "share", gaps=history), None
    successes = table.numbers("successes", "not negative" if history else "positive", gaps=history)
    trials = table.numbers("trials", gaps=history)
    table.unusable(
        successes > trials,
        "there are more successes than trials",
        lambda row: f"{successes[row]:g} successes in only {trials[row]:g} trials.",
    )
    trials[(trials == 0) | np.isnan(successes)] = np.nan
    if "reliability" in table:
        table.reading.assume("Hub reliability was taken from successes and trials, not from its own column.")
    return successes / trials, trials


def _reliability_history(panel: _Panel) -> dict[str, Floats]:
    shares, trials = _reliability(panel.table, history=True)
    if trials is None:
        return {"reliability": panel.spread(shares)}
    total = panel.spread(trials, mean=False)
    pooled = panel.spread(shares * trials, mean=False) / total if panel.records else panel.spread(shares)
    return {"reliability": np.minimum(pooled, 1.0), "trials": total}


def _by_arc(table: Table) -> bool:
    if ("origin" in table) != ("destination" in table):
        raise InputError(f'{table.rows.source}: needs both "origin" and "destination", or neither.')
    return "origin" in table


def _scenario_cost(panel: _Panel, between: Bools) -> Floats:
    table, count, size = panel.table, len(panel.labels), len(between)
    if "vehicle" in table:
        raise InputError(
            f'{table.rows.source}: scenarios give cost by "leg" ({", ".join(LEGS)}), not by vehicle.'
        )
    if "leg" in table:
        panel.by("leg", known=Names(LEGS, "leg", ", ".join(LEGS)))
    if by_arc := _by_arc(table):
        panel.by(*_PAIR)
    cost = panel.complete(
        panel.spread(table.numbers("multiplier")), between if by_arc else np.array(True), 1.0
    )
    if cost.ndim == 1:
        return cost
    side = size if by_arc else 1
    return np.broadcast_to(cost.reshape(count, -1, side, side), (count, len(Leg), size, size))


def _travel_history(panel: _Panel) -> Floats:
    """Return each row's hours."""
    table, ((_, origins, _), (_, destinations, _)) = panel.table, panel.axes[1:]
    moves = (origins != destinations) | (origins < 0)  # going from a node to itself takes no time
    hours = table.numbers("hours", gaps=True) if "hours" in table else trip_hours(table, moves)
    hours[~moves] = np.nan
    table.unusable(
        hours == 0, "hours is 0", lambda _: "hours is 0: it must be above 0. Leave out what was not observed."
    )
    return hours


def _cost_history(panel: _Panel) -> tuple[Floats, tuple[str, ...]]:
    table = panel.table
    if "leg" in table:
        raise InputError(f'{table.rows.source}: a history gives cost by "vehicle", not by leg.')
    multipliers = table.numbers("multiplier", "positive", gaps=True)
    if not _by_arc(table):
        if "vehicle" in table:
            raise InputError(f'{table.rows.source}: cost by vehicle needs "origin" and "destination" too.')
        return panel.spread(multipliers), ()
    if "vehicle" not in table:
        return panel.by(*_PAIR).spread(multipliers)[:, None], ("any",)
    vehicles = tuple(sorted(table.labels("vehicle")[1]))
    check_size(table.rows.source, len(panel.nodes), len(panel.labels) * len(vehicles), "days × vehicle types")
    return panel.by("vehicle", known=Names(vehicles or [""])).by(*_PAIR).spread(multipliers), vehicles


def _covariates(panel: _Panel) -> dict[str, Floats]:
    table = panel.table
    names = [column for column in table.columns if column not in ("day", *_PAIR)]
    if not names:
        raise InputError(f"{table.rows.source}: has no column of values.")
    if _by_arc(table):
        check_size(table.rows.source, len(panel.nodes), len(panel.labels) * len(names), "days × covariates")
        panel.by(*_PAIR)
    return {name: panel.spread(table.numbers(name, "any", gaps=True)) for name in names}
