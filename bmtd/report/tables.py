"""The page's tables, as text."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bmtd.decision.numbers import MISSING, gap, number, percent, score, setting
from bmtd.report import wording
from bmtd.report.content import Content, Profile

METRICS = {
    "expected_cost": "Expected cost (cost units)",
    "mean_arrival": "Mean arrival (hours)",
    "p95_arrival": "95th percentile of arrival (hours)",
    "cvar_arrival": "CVaR of arrival (hours)",
    "emission": "Emission (emission units)",
    "service_reliability": "On time (of scenarios)",
    "hold_reliability": "Hold within limit (of scenarios)",
}


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]  # the first cell names the row; a short row leaves its last cells empty
    text: Collection[int] = ()  # the columns, besides the first, that hold words and not numbers
    marked: Collection[int] = ()  # the rows that stand out


def metric(name: str, value: float | None) -> str:
    return percent(value) if name.endswith("reliability") else number(value)


def proofs(content: Content) -> Table:
    rows = []
    for each in content.standings:
        design = content.design_of(each.topology)
        hubs_proven = "yes" if each.hubs_proven or each.status == "optimal" else "no"
        rows.append(
            [
                each.topology,
                wording.rule(each.topology, content.max_allocations),
                each.status,
                MISSING if design is None else hubs_proven,
                score(design.score if design else None),
                score(each.bound),
                gap(each.gap),
                score(each.enumeration_score),
                f"{each.seconds:,.1f}",
            ]
        )
    columns = [
        "Topology",
        "Rule",
        "Status",
        "Hubs proven",
        "Score",
        "Lower bound",
        "Gap",
        "Enumeration's score",
        "Time (seconds)",
    ]
    chosen = [row for row, each in enumerate(content.standings) if each.topology is content.selected]
    return Table(columns, rows, text={1, 2, 3}, marked=chosen)


def designs(content: Content) -> Table:
    names = ["expected_cost", "mean_arrival", "cvar_arrival"]
    names += ["emission"] * any(design.metrics.emission for design in content.designs)
    names += ["service_reliability"] * (content.risk.service_target is not None)
    names += ["hold_reliability"] * (content.risk.hold_limit is not None)
    rows = [
        [
            design.label,
            wording.hub_list(design.drawing, content.places.names),
            f"{design.drawing.direct_count:,}",
            *(metric(name, getattr(design.metrics, name)) for name in names),
        ]
        for design in content.compared
    ]
    columns = ["Design", "Hubs (parcels an hour)", "Direct links", *(METRICS[name] for name in names)]
    return Table(columns, rows, text={1}, marked=_chosen(content, content.compared))


def parts(content: Content) -> Table:
    weights = {name: weight for name, weight in content.weights if weight}
    rows = [
        [design.label, *(score(design.parts[name]) for name in weights), score(design.score)]
        for design in content.compared
    ]
    columns = [f"{wording.CRITERIA[name]} (weight {setting(weight)})" for name, weight in weights.items()]
    return Table(["Design", *columns, "Score"], rows, marked=_chosen(content, content.compared))


def hubs(content: Content) -> Table:
    columns = ["Hub", "Spokes", "Mean load (parcels a day)"]
    rows = [[hub.name, f"{hub.spokes:,}", number(hub.mean_load)] for hub in content.hubs]
    if any(hub.capacity for hub in content.hubs):
        columns += ["Capacity (parcels an hour)", "Longest hold (hours)", METRICS["hold_reliability"]]
        for row, hub in zip(rows, content.hubs, strict=True):
            within = None if content.risk.hold_limit is None else hub.reliability
            row += [
                setting(hub.capacity) if hub.capacity else MISSING,
                number(hub.hold[-1], 3),
                percent(within),
            ]
    return Table(columns, rows)


def tail(content: Content) -> Table:
    rows = [
        [
            pair.origin,
            pair.destination,
            ", ".join(pair.via) or "direct",
            percent(pair.share),
            number(pair.hours),
        ]
        for pair in content.tail
    ]
    return Table(
        ["Origin", "Destination", "Via", "Share of the tail", "Mean arrival when last (hours)"], rows, {1, 2}
    )


def _chosen(content: Content, designs: Sequence[Profile]) -> list[int]:
    return [row for row, design in enumerate(designs) if design is content.chosen]
