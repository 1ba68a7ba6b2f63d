"""The page's tables, as text."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bmtd.decision.money import Money
from bmtd.decision.numbers import MISSING, gap, number, percent, score, setting
from bmtd.decision.plan.tables import COMPONENTS
from bmtd.report import wording
from bmtd.report.content import Content, Profile

_HEADINGS = {
    "mean_arrival": "Mean arrival (hours)",
    "p95_arrival": "95th percentile of arrival (hours)",
    "cvar_arrival": "CVaR of arrival (hours)",
    "emission": "Emission (emission units)",
    "service_reliability": "On time (of scenarios)",
    "hold_reliability": "Hold within limit (of scenarios)",
    "on_time_share": "On time (of the parcels)",
}


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]  # the first cell names the row; a short row leaves its last cells empty
    text: Collection[int] = ()  # the columns, besides the first, that hold words and not numbers
    marked: Collection[int] = ()  # the rows that stand out
    has_units: bool = True  # what stands in a heading's brackets is set below it


def headings(money: Money) -> dict[str, str]:
    """Return each metric's heading, with its unit in brackets."""
    return {"expected_cost": f"Expected cost ({money.unit})"} | _HEADINGS


def metric(name: str, value: float | None) -> str:
    return percent(value) if name.endswith(("reliability", "share")) else number(value)


def proofs(content: Content) -> Table:
    """Return how each topology's solve ended: in money where only cost counts, and else in scores."""
    rows, money = [], content.money
    for each in content.standings:
        design = content.design_of(each.topology)
        hubs = MISSING if design is None else "yes" if each.hubs_proven or each.status == "optimal" else "no"
        scores = design.score if design else None, each.bound, each.enumeration_score
        if money.only_cost:
            cost, floor, rule_made = map(money.cost_at, scores)
            share = None if floor is None or not cost else max(1 - floor / cost, 0.0)
            figures = [number(cost), number(floor), percent(share), number(rule_made)]
        else:
            figures = [score(scores[0]), score(each.bound), gap(each.gap), score(each.enumeration_score)]
        rule = wording.rule(each.topology, content.max_allocations)
        rows.append([each.topology, rule, each.status, hubs, *figures, f"{each.seconds:,.1f}"])
    measures = ["Score", "Lower bound", "Gap", "Enumeration's score"]
    if money.only_cost:
        unit = f" ({money.unit})"
        measures = ["Cost" + unit, "Lower bound" + unit, "Gap (of the cost)", "Enumeration's best" + unit]
    columns = ["Topology", "Rule", "Status", "Hubs proven", *measures, "Time (seconds)"]
    chosen = [row for row, each in enumerate(content.standings) if each.topology is content.selected]
    return Table(columns, rows, text={1, 2, 3}, marked=chosen)


def designs(content: Content) -> Table:
    names = ["expected_cost", "mean_arrival", "cvar_arrival"]
    names += ["emission"] * any(design.metrics.emission for design in content.designs)
    names += ["on_time_share"] * content.has_promises
    names += ["service_reliability"] * (content.risk.service_target is not None)
    names += ["hold_reliability"] * (content.risk.hold_limit is not None)
    rows = [
        [
            design.label,
            wording.hub_list(design.drawing, content.places.names),
            f"{design.drawing.direct_count:,}",
            *(metric(name, getattr(design.metrics, name)) for name in names),
            *([f"{design.fleet.vehicles:,}", percent(design.fleet.fill)] if design.fleet else []),
        ]
        for design in content.compared
    ]
    columns = [
        "Design",
        "Hubs (parcels an hour)",
        "Direct links",
        *map(headings(content.money).__getitem__, names),
    ]
    columns += ["Vehicles (a day)", "Fill (of their room)"] * any(each.fleet for each in content.designs)
    return Table(columns, rows, text={1}, marked=_chosen(content, content.compared))


def costs(content: Content, design: Profile) -> Table:
    """Return a design's expected cost by component, beside today's."""
    sides, money = [design, *([content.today] if content.today else [])], content.money
    amounts = {title: [side.costs.get(name, 0.0) for side in sides] for name, title in COMPONENTS.items()}
    amounts = {title: values for title, values in amounts.items() if any(values)}
    amounts["In all"] = [side.metrics.expected_cost for side in sides]
    rows = [
        [title, *map(money.figure, values), *(money.signed(values[0], before) for before in values[1:])]
        for title, values in amounts.items()
    ]
    columns = [f"Cost ({money.unit})", "Plan", *(["Today", "Change"] if content.today else [])]
    return Table(columns, rows, marked={len(rows) - 1})


def late(content: Content) -> Table:
    rows = [
        [
            *(pair.origin, pair.destination, ", ".join(pair.via) or "direct", setting(pair.promise)),
            *(number(pair.parcels, 2), percent(pair.on_time_share)),
            *([percent(pair.on_time_today)] if content.today else []),
        ]
        for pair in content.late_pairs
    ]
    columns = ["Origin", "Destination", "Via", "Promise (hours)", "Late (parcels a day)"]
    columns += [_HEADINGS["on_time_share"], *(["On time today (of the parcels)"] if content.today else [])]
    return Table(columns, rows, text={1, 2})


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
        columns += ["Capacity (parcels an hour)", "Longest hold (hours)", _HEADINGS["hold_reliability"]]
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
