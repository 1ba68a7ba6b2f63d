"""A plan by hub, depot, lane and pair, beside today's network."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.breakdown import (
    Fleet,
    empty_table,
    fleet_totals,
    hub_table,
    lane_table,
    pair_table,
    usual_spot_vehicles,
)
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.decision.changes import Changes, allocations
from bmtd.decision.money import Money

COMPONENTS = {  # of `Evaluation.costs`
    "hub": "Hub rent",
    "capacity": "Hub capacity",
    "sorting": "Sorting",
    "direct_sorting": "Sorting at depots",
    "opening": "Opening hubs",
    "closing": "Closing hubs",
    "vehicles": "Scheduled vehicles",
    "spot_hire": "Spot hire",
    "empty_runs": "Empty runs",
    "transport": "Transport by the parcel",
    "direct_link": "Direct links",
    "hub_link": "Hub links",
    "spoke": "Spokes",
    "node": "Depots",
    "emission": "Emission",
    "late_parcel": "Late parcels",
}


@dataclass(frozen=True, eq=False)
class Operations:
    """What one design does on an average day. Parcels and costs are means over the scenarios."""

    problem: Problem
    evaluation: Evaluation

    @cached_property
    def lanes(self) -> pd.DataFrame:
        return pd.DataFrame(lane_table(self.problem, self.evaluation))

    @cached_property
    def fleet(self) -> Fleet | None:
        return fleet_totals(self.problem, self.evaluation)

    @cached_property
    def spot_vehicles(self) -> int:
        """The whole ones that the median day needs. There must be `[vehicles]`."""
        return int(usual_spot_vehicles(self.problem, self.evaluation)[1])

    @cached_property
    def empty_runs(self) -> pd.DataFrame | None:
        """None unless vehicles come home."""
        if (vehicles := self.problem.settings.vehicles) is None or vehicles.empty is None:
            return None
        return pd.DataFrame(empty_table(self.problem, self.evaluation))

    @cached_property
    def hubs(self) -> pd.DataFrame:
        return pd.DataFrame(hub_table(self.problem, self.evaluation))

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """`pair_table` with each pair's hubs and, with a promise, its `late_parcels`."""
        table, design = pd.DataFrame(pair_table(self.problem, self.evaluation)), self.evaluation.design
        names = np.array([*design.nodes, None], dtype=object)  # DIRECT is −1
        table["first_hub"], table["last_hub"] = (
            names[hubs[self.problem.pairs]] for hubs in (design.first, design.last)
        )
        if "on_time_share" in table:
            table["late_parcels"] = table["mean_parcels"] * (1 - table["on_time_share"])
        return table

    @cached_property
    def depots(self) -> pd.DataFrame:
        """Each node's `hubs`, parcels and vehicles. Its `cost` and its service are those of what it sends."""
        (origins, destinations), nodes = self.problem.pairs, self.problem.network.nodes

        def total(column: str, ends: np.ndarray = origins) -> np.ndarray:
            return np.bincount(ends, self.pairs[column], minlength=len(nodes))

        table = pd.DataFrame({"depot": nodes, "sent": total("mean_parcels"), "cost": total("cost")})
        table["received"] = total("mean_parcels", destinations)
        table["hubs"] = [", ".join(hubs) or None for hubs in allocations(self.evaluation.design)]
        if "late_parcels" in self.pairs:
            table["late_parcels"] = total("late_parcels")
            table["on_time_share"] = 1 - table["late_parcels"] / table["sent"].where(table["sent"] > 0)
        for name, runs in (("vehicles", self.lanes), ("empty", self.empty_runs)):
            if runs is not None and "vehicles" in runs:
                for way, end in (("in", "destination"), ("out", "origin")):
                    counts = runs.groupby(end)["vehicles"].sum()
                    table[f"{name}_{way}"] = counts.reindex(list(nodes), fill_value=0).to_numpy()
        return table


@dataclass(frozen=True, eq=False)
class Plan:
    """The selected design, today's network if it is known, and what is proven."""

    problem: Problem
    chosen: Evaluation
    changes: Changes | None  # from today's network
    bound: float | None  # on the score, over all of `topologies`
    topologies: tuple[Topology, ...]  # that were solved

    @cached_property
    def money(self) -> Money:
        return Money.of(self.problem)

    @cached_property
    def planned(self) -> Operations:
        return Operations(self.problem, self.chosen)

    @cached_property
    def today(self) -> Operations | None:
        return Operations(self.problem, self.changes.before) if self.changes else None

    @property
    def cost_bound(self) -> float | None:
        """No design of the solved topologies costs less. It is known where only cost counts."""
        floor = self.money.cost_at(self.bound)
        return None if floor is None else min(floor, self.chosen.metrics.expected_cost)
