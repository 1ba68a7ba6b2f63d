"""The page's tables, as text."""

from collections.abc import Sequence

from bmtd.decision.money import Money
from bmtd.decision.numbers import MISSING
from bmtd.decision.plan.tables import COMPONENTS
from bmtd.report import wording
from bmtd.report.cells import Cell, Number, Table
from bmtd.report.content import Content, Profile, Rival

_LANES = 15
_HEADINGS = {
    "mean_arrival": "Mean arrival (hours)",
    "p95_arrival": "95th percentile of arrival (hours)",
    "cvar_arrival": "CVaR of arrival (hours)",
    "emission": "Emission (emission units)",
    "service_reliability": "On time (of scenarios)",
    "hold_reliability": "Hold within limit (of scenarios)",
    "on_time_share": "On time (of the parcels)",
}


def headings(money: Money) -> dict[str, str]:
    """Return each metric's heading, with its unit in brackets."""
    return {"expected_cost": f"Expected cost ({money.unit})"} | _HEADINGS


def metric(name: str, value: float | None) -> Number:
    if name.endswith(("reliability", "share")):
        return Number(value, "share")
    return Number(value, "money" if name.endswith("cost") else "score" if name == "score" else "plain")


def proofs(content: Content) -> Table:
    """Return how each topology's solve ended: in money where only cost counts, and else in scores."""
    rows: list[list[Cell]] = []
    money = content.money
    for each in content.standings:
        design = content.design_of(each.topology)
        hubs = MISSING if design is None else "yes" if each.hubs_proven or each.status == "optimal" else "no"
        scores = design.score if design else None, each.bound, each.enumeration_score
        if money.only_cost:
            cost, floor, rule_made = map(money.cost_at, scores)
            share = None if floor is None or not cost else max(1 - floor / cost, 0.0)
            figures = [Number(value, "money", cost or 0.0) for value in (cost, floor, rule_made)]
            figures.insert(2, Number(share, "share"))
        else:
            figures = [Number(value, "score") for value in (*scores[:2], each.gap, scores[2])]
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
    rows: list[list[Cell]] = [
        [
            design.label,
            wording.hub_list(design.drawing, content.places.names),
            f"{design.drawing.direct_count:,}",
            *(metric(name, getattr(design.metrics, name)) for name in names),
            *((f"{design.fleet.vehicles:,}", Number(design.fleet.fill, "share")) if design.fleet else ()),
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
    size = max(amounts["In all"])
    rows: list[list[Cell]] = [
        [
            title,
            *(Number(value, "money", size) for value in values),
            *(Number(values[0] - before, "change", size) for before in values[1:]),
        ]
        for title, values in amounts.items()
    ]
    columns = [f"Cost ({money.unit})", "Plan", *(["Today", "Change"] if content.today else [])]
    return Table(columns, rows, marked={len(rows) - 1})


def lanes(content: Content, design: Profile) -> Table:
    names, has_fleet = content.places.names, design.fleet is not None
    rows: list[list[Cell]] = [
        [
            *(
                f"{names[lane.origin]} → {names[lane.destination]}",
                lane.kind.replace("_", " "),
                Number(lane.parcels),
            ),
            *((f"{lane.vehicles:,}", Number(lane.fill, "share")) if has_fleet else ()),
        ]
        for lane in design.lanes[:_LANES]
    ]
    columns = ["Lane", "Kind", "Parcels (a day)", *["Vehicles (a day)", "Fill (of their room)"] * has_fleet]
    return Table(columns, rows, text={1})


def rivals(content: Content, found: Sequence[Rival]) -> Table:
    money, size = content.money, max(each.metrics.expected_cost for each in content.designs)
    rows: list[list[Cell]] = [
        [
            each.label,
            MISSING if each.hubs is None else ", ".join(each.hubs) or "none",
            Number(each.above, "change", size) if money.only_cost else Number(each.above, "score"),
            each.why,
        ]
        for each in found
    ]
    above = f"Above the plan ({money.unit if money.only_cost else 'in score'})"
    return Table(["Topology", "Hubs", above, "Against the plan"], rows, text={1, 3})


def late(content: Content) -> Table:
    rows: list[list[Cell]] = [
        [
            *(pair.origin, pair.destination, ", ".join(pair.via) or "direct", Number(pair.promise, like=100)),
            *(Number(pair.parcels), Number(pair.on_time_share, "share")),
            *([Number(pair.on_time_today, "share")] if content.today else []),
        ]
        for pair in content.late_pairs
    ]
    columns = ["Origin", "Destination", "Via", "Promise (hours)", "Late (parcels a day)"]
    columns += [_HEADINGS["on_time_share"], *(["On time today (of the parcels)"] if content.today else [])]
    return Table(columns, rows, text={1, 2})


def parts(content: Content) -> Table:
    weights = {name: weight for name, weight in content.weights if weight}
    own = ["extra"] * any("extra" in design.parts for design in content.compared)
    rows: list[list[Cell]] = [
        [
            design.label,
            *(Number(design.parts.get(name), "score") for name in (*weights, *own)),
            Number(design.score, "score"),
        ]
        for design in content.compared
    ]
    columns = [f"{wording.CRITERIA[name]} (weight {weight:g})" for name, weight in weights.items()]
    columns += [wording.PARTS[name] for name in own]
    return Table(["Design", *columns, "Score"], rows, marked=_chosen(content, content.compared))


def hubs(content: Content) -> Table:
    columns = ["Hub", "Spokes", "Mean load (parcels a day)"]
    rows: list[list[Cell]] = [[hub.name, f"{hub.spokes:,}", Number(hub.mean_load)] for hub in content.hubs]
    if any(hub.capacity for hub in content.hubs):
        is_limited = content.risk.hold_limit is not None
        columns += ["Capacity (parcels an hour)", "Longest hold (hours)"]
        columns += [_HEADINGS["hold_reliability"]] * is_limited
        for row, hub in zip(rows, content.hubs, strict=True):
            row += [Number(hub.capacity), Number(hub.hold[-1])]
            row += [Number(hub.reliability, "share")] * is_limited
    return Table(columns, rows)


def tail(content: Content) -> Table:
    rows: list[list[Cell]] = [
        [
            pair.origin,
            pair.destination,
            ", ".join(pair.via) or "direct",
            Number(pair.share, "share"),
            Number(pair.hours),
        ]
        for pair in content.tail
    ]
    return Table(
        ["Origin", "Destination", "Via", "Share of the tail", "Mean arrival when last (hours)"], rows, {1, 2}
    )


def _chosen(content: Content, designs: Sequence[Profile]) -> list[int]:
    return [row for row, design in enumerate(designs) if design is content.chosen]
