"""What changes from one design to another, such as from today's network to the optimum."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.decision.money import Money
from bmtd.decision.numbers import counted, listed, setting

LANE = ["kind", "origin", "destination"]  # the columns that name one
_NAMED = 4  # things in a sentence; the tables have all
_LINKS = {"direct link": "direct_links", "hub link": "hub_links", "spoke": "spokes"}


@dataclass(frozen=True, eq=False)
class Changes:
    """Two designs on the same scenarios and scale. The first need not be feasible."""

    before: Evaluation
    after: Evaluation
    money: Money = field(default_factory=Money)

    @cached_property
    def metrics(self) -> pd.DataFrame:
        """The score and each metric: before, after and the change."""
        before, after = ({"score": each.score, **vars(each.metrics)} for each in (self.before, self.after))
        rows = [(name, before[name], after[name]) for name in before if before[name] is not None]
        table = pd.DataFrame(rows, columns=["metric", "before", "after"])
        return table.assign(change=table["after"] - table["before"])

    @cached_property
    def hubs(self) -> pd.DataFrame:
        """The hubs to open, close or resize, with their capacities."""
        before, after = self.before.design.hubs, self.after.design.hubs
        rows = [
            (hub, "open" if hub not in before else "resize" if hub in after else "close")
            for hub in before | after
            if before.get(hub, 0) != after.get(hub, 0)
        ]
        table = pd.DataFrame(rows, columns=["hub", "change"])
        return table.assign(
            capacity_before=table["hub"].map(before).astype(float),
            capacity_after=table["hub"].map(after).astype(float),
        )

    @property
    def hub_verbs(self) -> dict[str, str]:
        """Open, close, grow or shrink, for each of `hubs`. A hub without a capacity has no limit."""
        rows = self.hubs.fillna({"capacity_before": np.inf, "capacity_after": np.inf})
        return {
            hub: change if change != "resize" else "grow" if new > old else "shrink"
            for hub, change, old, new in rows.itertuples(index=False)
        }

    @cached_property
    def depots(self) -> pd.DataFrame:
        """The nodes that are allocated to other hubs."""
        rows = [(depot, "|".join(old), "|".join(new)) for depot, old, new in self.moves]
        return pd.DataFrame(rows, columns=["depot", "hubs_before", "hubs_after"])

    @cached_property
    def moves(self) -> list[tuple[str, tuple[str, ...], tuple[str, ...]]]:
        """The same, as (node, its hubs before, its hubs after)."""
        before, after = self.before.design, self.after.design
        nodes = zip(after.nodes, allocations(before), allocations(after), strict=True)
        return [(node, old, new) for node, old, new in nodes if old != new]

    @cached_property
    def lanes(self) -> pd.DataFrame:
        """The lanes to start, stop or resize. With vehicles it has their counts, the largest change first."""
        designs = self.before.design, self.after.design
        before, after = (each.lanes * 1 if each.fleet is None else each.fleet for each in designs)
        kind, origin, destination = changed = np.nonzero(before != after)
        old, new, nodes = before[changed], after[changed], np.array(designs[1].nodes, dtype=object)
        names = np.array([str(each) for each in LegKind])[kind], nodes[origin], nodes[destination]
        table = pd.DataFrame(dict(zip(LANE, names, strict=True)))
        table["change"] = np.where(old == 0, "start", np.where(new == 0, "stop", "resize"))
        if designs[1].fleet is not None:
            table["vehicles_before"], table["vehicles_after"] = old, new
        return table.iloc[np.argsort(-np.abs(new - old), kind="stable")].reset_index(drop=True)

    @cached_property
    def links(self) -> pd.DataFrame:
        """The links to add or drop. A spoke's origin is the node and its destination the hub."""
        nodes, rows = self.after.design.nodes, []
        for kind, name in _LINKS.items():
            before, after = getattr(self.before.design, name), getattr(self.after.design, name)
            for i, j in np.argwhere(before != after):
                rows.append((kind, nodes[i], nodes[j], "add" if after[i, j] else "drop"))
        return pd.DataFrame(rows, columns=["link", "origin", "destination", "change"])

    @cached_property
    def routes(self) -> pd.DataFrame:
        """The pairs that take another route, with the hubs that they pass."""
        before, after = self.before.design.routes, self.after.design.routes
        rows = [
            (*pair, "|".join(via), "|".join(after[pair]))
            for pair, via in before.items()
            if via != after[pair]
        ]
        return pd.DataFrame(rows, columns=["origin", "destination", "via_before", "via_after"])

    def steps(self) -> dict[str, str]:
        """Say what to do about "Hubs", "Depots" and "Lanes". What does not change is left out."""
        said = {"Hubs": self._hub_steps(), "Depots": self._depot_steps(), "Lanes": self._lane_steps()}
        return {topic: " ".join(sentences) for topic, sentences in said.items() if sentences}

    def summary(self) -> str:
        """Say what to do, and what it does to the score, the cost and the tail."""
        before, after, money = self.before, self.after, self.money
        lines = [f"The design before is not feasible. {fault}" for fault in before.violations]
        if not (steps := self.steps()):
            return "\n".join([*lines, "Nothing changes."])
        old, new = before.metrics, after.metrics
        score = f"The score goes from {before.score:.6f} to {after.score:.6f}, expected cost"
        effect = (
            f"{'Expected cost goes' if money.only_cost else score} from {money.figure(old.expected_cost)} to "
            f"{money.daily(new.expected_cost)} and CVaR from {old.cvar_arrival:.4g} to "
            f"{new.cvar_arrival:.4g} hours."
        )
        return "\n".join([*lines, *steps.values(), effect])

    def _hub_steps(self) -> list[str]:
        said = []
        for hub, change in self.hub_verbs.items():
            old, new = (_capacity(each.design, hub) for each in (self.before, self.after))
            steps = {"open": f"Open a hub at {hub}, with {new}.", "close": f"Close the hub at {hub}."}
            said.append(steps.get(change, f"Take the hub at {hub} from {old} to {new}."))
        return said

    def _depot_steps(self) -> list[str]:
        groups: dict[tuple[tuple[str, ...], ...], list[str]] = {}
        for depot, old, new in self.moves:
            groups.setdefault((old, new), []).append(depot)
        largest = sorted(groups.items(), key=lambda group: -len(group[1]))[:_NAMED]
        told = [
            f"{_some(depots)} from {listed(list(old)) or 'no hub'} to {listed(list(new)) or 'no hub'}"
            for (old, new), depots in largest
        ]
        if rest := len(self.moves) - sum(len(depots) for _, depots in largest):
            told.append(f"and {counted(rest, 'other')}")
        return [f"Move {counted(len(self.moves), 'depot')}: {'; '.join(told)}."] if told else []

    def _lane_steps(self) -> list[str]:
        said, before, after = [], self.before.design, self.after.design
        # A road can lose a lane of one kind and gain one of another. Those come last, and with their kind.
        kept = np.argwhere(before.lanes.any(axis=0) & after.lanes.any(axis=0)).tolist()
        roads = {(after.nodes[i], after.nodes[j]) for i, j in kept}
        for change in ("start", "stop"):
            if len(lanes := self.lanes.loc[self.lanes["change"] == change, LANE]):
                names = [
                    f"{i} to {j}" + f" ({kind.replace('_', ' ')})" * ((i, j) in roads)
                    for kind, i, j in sorted(
                        lanes.itertuples(index=False), key=lambda lane: lane[1:] in roads
                    )
                ]
                said.append(f"{change.capitalize()} {counted(len(lanes), 'lane')}: {_some(names)}.")
        if resized := int((self.lanes["change"] == "resize").sum()):
            said.append(f"Change the number of vehicles on {counted(resized, 'lane')}.")
        if rerouted := int(((before.first != after.first) | (before.last != after.last)).sum()):
            said.append(f"Reroute {counted(rerouted, 'pair')}.")
        return said


def compare_designs(problem: Problem, before: Design, after: Design) -> Changes:
    """Return what changes from one design to another, with their metrics beside each other."""
    return Changes(evaluate(problem, before), evaluate(problem, after), Money.of(problem))


def allocations(design: Design) -> list[tuple[str, ...]]:
    """Return each node's hubs. An open hub is among its own."""
    hubs = sorted(design.capacity)
    return [
        tuple(design.nodes[hub] for hub in hubs if hub == node or design.spokes[node, hub])
        for node in range(len(design.nodes))
    ]


def _some(names: list[str]) -> str:
    return listed(
        names if len(names) <= _NAMED else [*names[: _NAMED - 1], f"{len(names) - _NAMED + 1:,} more"]
    )


def _capacity(design: Design, hub: str) -> str:
    level = design.hubs.get(hub)
    return f"{setting(level)} parcels an hour" if level else "no sorting delay"
