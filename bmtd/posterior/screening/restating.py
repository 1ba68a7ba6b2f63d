"""Set apart what is true in a history, but is no day-to-day scatter, and would spoil the fit of the rest."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bmtd.core.arrays import Floats, Ints
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.posterior.dates import ordinals
from bmtd.posterior.observations import mean_by_cell
from bmtd.posterior.screening.changes import Change, changes
from bmtd.posterior.screening.counts import Spike, spikes
from bmtd.posterior.screening.words import lane, listed, row_words, rows_of
from bmtd.posterior.settings import PosteriorSettings

_DOUBTED = 10.0  # times its lane's busy day: a bulk order that gets a warning
_FEWEST_DAYS = 10  # for bulk orders to have a frequency


@dataclass(frozen=True, eq=False)
class BulkOrders:
    """Parcels on top of a lane's usual day. A scenario has those of one past day, which mostly are none."""

    days: int
    places: Ints  # (order, 3): its day among these, its origin and its destination
    parcels: Floats  # (order,)

    def scaled(self, factors: Floats) -> "BulkOrders":
        """Return them times an (origin, destination) factor."""
        return replace(self, parcels=self.parcels * factors[*self.places.T[1:]])

    def add_mean(self, demand: Floats) -> None:
        np.add.at(demand, tuple(self.places.T[1:]), self.parcels / self.days)

    def add_draws(self, demand: Floats, generator: Generator) -> None:
        days = generator.integers(self.days, size=len(demand))
        for (day, origin, destination), parcels in zip(self.places, self.parcels, strict=True):
            demand[days == day, origin, destination] += parcels


@dataclass(frozen=True, eq=False)
class Restated:
    """`history` shows every lane at its present level, with NaN on its other days, and no bulk orders."""

    history: History
    given: History
    changes: tuple[Change, ...] = ()
    spikes: tuple[Spike, ...] = ()

    @property
    def orders(self) -> BulkOrders | None:
        if not self.spikes:
            return None
        known = np.array([np.nansum(day) > 0 for day in self.given.demand])
        places = np.array([each.place for each in self.spikes])
        parcels = self.given.demand[*places.T] - [each.usual for each in self.spikes]
        places[:, 0] = known.cumsum()[places[:, 0]] - 1
        return BulkOrders(int(known.sum()), places, parcels)

    def network(self, network: Network) -> Network:
        """Return the network with a flow table that does not pull a lane back to its old level."""
        lasting = [each for each in self.changes if each.kind in ("stop", "start", "shift")]
        if network.flows is None or not lasting:
            return network
        flows, present = network.flows.copy(), mean_by_cell(self.history.demand)
        for each in lasting:
            flows[each.lanes] = present[each.lanes]
        return replace(network, flows=flows)

    def findings(self, network: Network) -> Iterator[str]:
        days = self.given.days

        def named(kind: str) -> Iterator[tuple[str, Change]]:
            for each in (each for each in self.changes if each.kind == kind):
                if each.origin is not None and each.destination is not None:
                    yield lane(network, each.origin, each.destination), each
                elif each.origin is not None:
                    yield f'all from "{network.nodes[each.origin]}"', each
                elif each.destination is not None:
                    yield f'all to "{network.nodes[each.destination]}"', each

        for opening, items in {
            "These lanes stopped, and have no parcels in the scenarios": [
                f"{name} (after {days[each.first - 1]})" for name, each in named("stop")
            ],
            "These lanes started, and the days before do not count for them": [
                f"{name} (on {days[each.last + 1]})" for name, each in named("start")
            ],
            "These lanes shifted, and are drawn at their new level": [
                f"{name} ({each.factor - 1:+.0%} by {days[each.last + 1]})" for name, each in named("shift")
            ],
            "These lanes shifted, and are drawn at their average; [forecast] takes the new level": [
                f"{name} ({each.factor - 1:+.0%} by {days[each.last + 1]})"
                for name, each in named("small shift")
            ],
            "These lanes were at another level for a while, and those days do not count for them": [
                f"{name} ({each.factor - 1:+.0%} within {days[each.first]} to {days[each.last]})"
                for name, each in named("spell")
            ],
            "These lanes paused, and are taken to go on as before": [
                f"{name} ({days[each.first]} to {days[each.last]})" for name, each in named("pause")
            ],
        }.items():
            if items:
                yield f"{opening}: {listed(items)}."
        yield from self._of_orders(network, [each for each in self.spikes if each.times <= _DOUBTED])

    def warnings(self, network: Network) -> Iterator[str]:
        for words in self._of_orders(network, [each for each in self.spikes if each.times > _DOUBTED]):
            yield f"{words} If one is a mistake, correct the table."

    def _of_orders(self, network: Network, orders: list[Spike]) -> Iterator[str]:
        orders = sorted(orders, key=lambda each: -each.times)
        named = []
        for each, rows in zip(orders, rows_of(self.given, "demand", [s.place for s in orders]), strict=True):
            row = max(rows, key=lambda row: row.value)._replace(value=self.given.demand[each.place])
            named.append(row_words(network, self.given, each.place, row, "parcels", each.usual))
        if named:
            yield (
                f"{len(named):,} large count(s) are taken for bulk orders. They stay in the scenarios, on "
                f"their own lane and as rare as they were: {listed(named, 5, '; ')}."
            )


def restate(history: History, options: PosteriorSettings, *, forecast: bool) -> Restated:
    """Find the bulk orders and the changes. A forecast has its own model of whole depots."""
    if not options.screen:
        return Restated(history, history)
    demand, dates = history.demand, ordinals(history.days)
    orders = spikes(demand) if len(demand) >= _FEWEST_DAYS else []
    if orders:
        demand = demand.copy()
        for each in orders:
            demand[each.place] = each.usual
    found = changes(demand, dates, forecast=forecast)
    if found and not orders:
        demand = demand.copy()
    for change in sorted(found, key=lambda each: each.kind == "stop"):
        if change.kind == "stop":
            known = np.array([np.isfinite(day).any() for day in history.demand])
            demand[known, *change.lanes] = 0.0
        elif change.kind != "small shift":
            cells = demand[:, *change.lanes]
            used = (cells > 0).any(axis=0)
            cells[change.first : change.last + 1] = np.where(
                used, np.nan, cells[change.first : change.last + 1]
            )
    orders = [each for each in orders if np.nansum(demand[:, *each.place[1:]]) > 0]
    return Restated(replace(history, demand=demand), history, tuple(found), tuple(orders))
