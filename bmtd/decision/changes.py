"""What changes from one design to another, such as from today's network to the optimum."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem

_LINKS = {"direct link": "direct_links", "hub link": "hub_links", "spoke": "spokes"}


@dataclass(frozen=True, eq=False)
class Changes:
    """Two designs on the same scenarios and scale. The first need not be feasible."""

    before: Evaluation
    after: Evaluation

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

    def summary(self) -> str:
        """Say what to do, one step to a line, and what it does to the score, the cost and the tail."""
        before, after = self.before, self.after
        lines = [f"The design before is not feasible. {fault}" for fault in before.violations]
        for hub, change in zip(self.hubs["hub"], self.hubs["change"], strict=True):
            old, new = (_capacity(each.design, hub) for each in (before, after))
            lines.append(
                {
                    "open": f"Open {hub}, with {new}.",
                    "close": f"Close {hub}.",
                    "resize": f"Take {hub} from {old} to {new}.",
                }[change]
            )
        for kind in _LINKS:
            counts = self.links.loc[self.links["link"] == kind, "change"].value_counts().sort_index()
            if steps := [f"{change} {count:,}" for change, count in counts.items()]:
                lines.append(f"{kind.capitalize()}s: {', '.join(steps)}.")
        if len(self.routes):
            lines.append(f"Reroute {len(self.routes):,} pair{'s' * (len(self.routes) > 1)}.")
        if before.design.key == after.design.key and before.design.vehicles == after.design.vehicles:
            return "\n".join([*lines, "Nothing changes."])
        lines.append(
            f"The score goes from {before.score:.6f} to {after.score:.6f}, expected cost from "
            f"{amount(before.metrics.expected_cost)} to {amount(after.metrics.expected_cost)} and CVaR from "
            f"{before.metrics.cvar_arrival:.4g} to {after.metrics.cvar_arrival:.4g} hours."
        )
        return "\n".join(lines)


def compare_designs(problem: Problem, before: Design, after: Design) -> Changes:
    """Return what changes from one design to another, with their metrics beside each other."""
    return Changes(evaluate(problem, before), evaluate(problem, after))


def amount(value: float) -> str:
    """Format money, which may be in cents or in millions."""
    return f"{value:,.0f}" if abs(value) >= 1e5 else f"{value:,.6g}"


def _capacity(design: Design, hub: str) -> str:
    level = design.hubs.get(hub)
    return f"{level:g} parcels an hour" if level else "no sorting delay"
