"""plan.xlsx: which sheets it has, and their columns. No sheet has a row of totals; the summary has those."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from bmtd.core.breakdown import usual_spot_vehicles
from bmtd.core.problem import Problem
from bmtd.decision.changes import LANE
from bmtd.decision.plan import words
from bmtd.decision.plan.tables import COMPONENTS, Operations, Plan
from bmtd.io.output.workbook import CENTS, FINE, SHARE, TENTHS, TEXT, WHOLE, Sheet, workbook

_OF_HUBS, _OF_LANES = ("hub", "capacity", "sorting", "opening", "closing"), ("vehicles", "spot_hire")
_PARCELS = "parcels a day"

Column = tuple[str, str, str]  # its key in a table, its heading and its number format
Figure = tuple[str, str, str, float | None]  # its name, unit, number format and value


def plan_workbook(plan: Plan, proof: str) -> bytes:
    """Return the file's content. `proof` says how sure the choice is."""
    sheets = [_summary(plan, proof), _hubs(plan), _depots(plan), _lanes(plan)]
    if plan.planned.empty_runs is not None:
        sheets.append(_empty_runs(plan))
    return workbook([*sheets, _pairs(plan), *([_changes(plan)] if plan.today else [])])


def _summary(plan: Plan, proof: str) -> Sheet:
    sides = [plan.planned, *([plan.today] if plan.today else [])]
    paid = [name for name in COMPONENTS if any(side.evaluation.costs.get(name) for side in sides)]
    rows, formats = [], []
    for same in zip(*(_figures(plan, side, paid) for side in sides), strict=True):
        (name, unit, layout, _), values = same[0], [value for *_, value in same]
        if values[0] is not None:
            if plan.today:
                values.append(None if values[1] is None else values[0] - values[1])
            rows.append([name, unit, *values])
            formats.append([TEXT, TEXT, *[layout] * len(values)])
    problem, days = plan.problem, plan.money.days_per_year
    notes = [f"Plan for {problem.name}", *words.figures(plan), proof, *words.from_today(plan)]
    year = f" A year has {days:g} such days." if days else ""
    notes.append(f"Parcels and costs are means over {len(problem.scenarios):,} scenarios of a day.{year}")
    headings = ["Figure", "Unit", "Plan", *(["Today", "Change"] if plan.today else [])]
    return Sheet("Summary", headings, rows, formats, notes)


def _figures(plan: Plan, side: Operations, paid: list[str]) -> Iterator[Figure]:
    found, money, fleet = side.evaluation, plan.money, side.fleet
    metrics, currency = found.metrics, money.currency or "cost units"
    cost, parcels = metrics.expected_cost, float(side.pairs["mean_parcels"].sum())
    late = None if found.late_parcels is None else float(plan.problem.scenarios.average(found.late_parcels))
    yield "Cost a day", money.unit, CENTS, cost
    yield "Cost a year", f"{currency} a year", WHOLE, money.days_per_year and cost * money.days_per_year
    yield "Cost per parcel", currency, FINE, cost / parcels if parcels else None
    yield "Parcels", _PARCELS, TENTHS, parcels
    yield "On-time share", "of the parcels", SHARE, metrics.on_time_share
    yield "Parcels past their promise", _PARCELS, TENTHS, late
    yield "Last arrival on the worst days (CVaR)", "hours", TENTHS, metrics.cvar_arrival
    yield "Hubs", "open", WHOLE, len(found.design.hubs)
    yield "Lanes", "one way each", WHOLE, len(side.lanes)
    if fleet:
        yield "Vehicles", "a day", WHOLE, fleet.vehicles
        yield "Fill", "of the vehicles' room", SHARE, fleet.fill
        yield "Spot share", "of the lanes' parcels", SHARE, fleet.spot_share
        yield "Spot vehicles", "on the median day", WHOLE, side.spot_vehicles
    if side.empty_runs is not None:
        yield "Empty runs", "a day", WHOLE, int(side.empty_runs["vehicles"].sum())
    is_plan, floor = side is plan.planned, plan.cost_bound
    if not money.only_cost:
        yield "Score", "lower is better", "0.000000", found.score
        yield "Lower bound on the score", "lower is better", "0.000000", plan.bound if is_plan else None
    elif floor is not None:
        yield "Lower bound on the cost", money.unit, CENTS, floor if is_plan else None
        yield "Further saving, at most", money.unit, CENTS, cost - floor if is_plan else None
    for name in paid:
        yield f"Cost: {COMPONENTS[name].lower()}", money.unit, CENTS, found.costs.get(name, 0.0)


def _hubs(plan: Plan) -> Sheet:
    table, unit = plan.planned.hubs, plan.money.unit
    if plan.changes and plan.today:
        table = table.merge(plan.today.hubs, how="outer", on="name", suffixes=("", "_today"))
        verbs = plan.changes.hub_verbs
        table["change"] = [verbs.get(name, "keep") for name in table["name"]]
    columns: list[Column] = [
        ("name", "Hub", TEXT),
        ("change", "Change", TEXT),
        ("level", "Capacity (parcels an hour)", TENTHS),
        ("level_today", "Capacity today (parcels an hour)", TENTHS),
        ("depots", "Depots served", WHOLE),
        ("mean_load", f"Load ({_PARCELS})", TENTHS),
        ("mean_load_today", f"Load today ({_PARCELS})", TENTHS),
        ("mean_hold", "Mean hold (hours)", CENTS),
        *((name, f"{COMPONENTS[name]} ({unit})", CENTS) for name in _OF_HUBS if table[name].any()),
        ("cost", f"Cost ({unit})", CENTS),
        ("cost_today", f"Cost today ({unit})", CENTS),
    ]
    return sheet_of("Hubs", table, columns)


def _depots(plan: Plan) -> Sheet:
    columns: list[Column] = [
        ("depot", "Depot", TEXT),
        ("hubs", "Hubs", TEXT),
        ("hubs_today", "Hubs today", TEXT),
        ("sent", f"Sent ({_PARCELS})", TENTHS),
        ("received", f"Received ({_PARCELS})", TENTHS),
        *_service_and_cost(plan),
        ("vehicles_in", "Vehicles in (a day)", WHOLE),
        ("vehicles_out", "Vehicles out (a day)", WHOLE),
        ("empty_in", "Empty runs in (a day)", WHOLE),
        ("empty_out", "Empty runs out (a day)", WHOLE),
    ]
    return sheet_of("Depots", _beside_today(plan, "depots"), columns)


def _lanes(plan: Plan) -> Sheet:
    columns: list[Column] = [
        ("kind", "Kind", TEXT),
        ("origin", "Origin", TEXT),
        ("destination", "Destination", TEXT),
        distance_column(plan.problem),
        ("mean_parcels", "Parcels (a day)", TENTHS),
        ("vehicles", "Vehicles (a day)", WHOLE),
        ("fill", "Fill (of their room)", SHARE),
        ("spot_share", "Spot share (of the parcels)", SHARE),
        ("cost", f"Cost ({plan.money.unit})", CENTS),
        ("spot_vehicles", "Spot vehicles (on its median day)", WHOLE),
    ]
    table = plan.planned.lanes
    if plan.planned.fleet:
        table = table.assign(spot_vehicles=usual_spot_vehicles(plan.problem, plan.chosen)[0])
    return sheet_of("Lanes", table, columns)


def _empty_runs(plan: Plan) -> Sheet:
    assert plan.planned.empty_runs is not None
    columns: list[Column] = [
        ("origin", "Origin", TEXT),
        ("destination", "Destination", TEXT),
        ("fleet", "Fleet (by kinds of leg)", TEXT),
        distance_column(plan.problem),
        ("vehicles", "Vehicles (a day)", WHOLE),
        ("cost", f"Cost ({plan.money.unit})", CENTS),
    ]
    return sheet_of("Empty runs", plan.planned.empty_runs, columns)


def distance_column(problem: Problem) -> Column:
    unit = problem.provenance.get("units", {}).get("distance") or "distance units"
    return "distance", f"Distance ({unit})", TENTHS


def _pairs(plan: Plan) -> Sheet:
    table = _beside_today(plan, "pairs")
    table["unit_cost"] = table["cost"] / table["mean_parcels"].where(table["mean_parcels"] > 0)
    columns: list[Column] = [
        ("origin", "Origin", TEXT),
        ("destination", "Destination", TEXT),
        ("first_hub", "First hub", TEXT),
        ("last_hub", "Last hub", TEXT),
        ("mean_parcels", "Parcels (a day)", TENTHS),
        ("promise", "Promise (hours)", TENTHS),
        *_service_and_cost(plan),
        ("unit_cost", f"Cost per parcel ({plan.money.currency or 'cost units'})", FINE),
    ]
    return sheet_of("Service and cost by pair", table, columns)


def _service_and_cost(plan: Plan) -> list[Column]:
    return [
        ("on_time_share", "On time (of those sent)", SHARE),
        ("on_time_share_today", "On time today (of those sent)", SHARE),
        ("late_parcels", f"Late ({_PARCELS})", TENTHS),
        ("cost", f"Cost to serve ({plan.money.unit})", CENTS),
        ("cost_today", f"Cost to serve today ({plan.money.unit})", CENTS),
    ]


def _changes(plan: Plan) -> Sheet:
    """One row for each step, and then the rest of the costs, so that the costs add up to the summary's."""
    changes, today, planned = plan.changes, plan.today, plan.planned
    assert changes is not None and today is not None
    hubs = _with_costs(changes.hubs.rename(columns={"hub": "name"}), today.hubs, planned.hubs, ["name"])
    hubs["change"] = hubs["name"].map(changes.hub_verbs)
    hubs = hubs.rename(columns={"capacity_before": "before", "capacity_after": "after"})
    depots = changes.depots.rename(columns={"depot": "name"})
    for column in ("hubs_before", "hubs_after"):
        depots[column] = depots[column].str.replace("|", ", ")
    lanes = _with_costs(changes.lanes, today.lanes, planned.lanes, LANE)
    lanes = lanes.rename(columns={"origin": "name", "vehicles_before": "before", "vehicles_after": "after"})
    lanes["what"] = [f"{kind.replace('_', ' ')} lane" for kind in lanes["kind"]]
    steps = [
        hubs[hubs["change"].notna()].assign(what="hub", unit="parcels an hour"),
        depots.assign(what="depot", change="move"),
        lanes[lanes["change"].notna()].assign(unit="vehicles a day" if planned.fleet else None),
    ]
    rest = [
        (f"all other {name}", *table.loc[table["change"].isna(), ["cost_before", "cost_after"]].sum())
        for name, table in (("hubs", hubs), ("lanes", lanes))
    ]
    for name in (name for name in COMPONENTS if name not in _OF_HUBS + _OF_LANES):
        rest.append(
            (
                COMPONENTS[name].lower(),
                *(each.costs.get(name, 0.0) for each in (changes.before, changes.after)),
            )
        )
    others = pd.DataFrame(
        [row for row in rest if any(row[1:])], columns=["what", "cost_before", "cost_after"]
    )
    table = pd.concat([part.astype(object) for part in (*steps, others)])
    table["cost_change"], unit = table["cost_after"] - table["cost_before"], plan.money.unit
    columns: list[Column] = [
        ("what", "What", TEXT),
        ("change", "Change", TEXT),
        ("name", "Place or origin", TEXT),
        ("destination", "Destination", TEXT),
        ("hubs_before", "Hubs today", TEXT),
        ("hubs_after", "Hubs planned", TEXT),
        ("before", "Today", WHOLE),
        ("after", "Plan", WHOLE),
        ("unit", "Unit", TEXT),
        ("cost_before", f"Cost today ({unit})", CENTS),
        ("cost_after", f"Cost planned ({unit})", CENTS),
        ("cost_change", f"Change in cost ({unit})", CENTS),
    ]
    return sheet_of("Changes from today", table, columns)


def _with_costs(
    steps: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame, keys: list[str]
) -> pd.DataFrame:
    """Return the steps, and a row with no `change` for all else, with the cost before and after."""
    steps = steps.astype(dict.fromkeys(keys, object))
    for name, table in (("cost_before", before), ("cost_after", after)):
        costs = table.reindex(columns=[*keys, "cost"]).astype(dict.fromkeys(keys, object))
        steps = steps.merge(costs.rename(columns={"cost": name}), how="outer", on=keys)
    return steps.fillna({"cost_before": 0.0, "cost_after": 0.0}) if "cost" in after else steps


def _beside_today(plan: Plan, name: str) -> pd.DataFrame:
    """Return a table with today's columns as well. Both have the same rows."""
    table: pd.DataFrame = getattr(plan.planned, name)
    return table.join(getattr(plan.today, name).add_suffix("_today")) if plan.today else table.copy()


def sheet_of(name: str, table: pd.DataFrame, columns: Sequence[Column], notes: Sequence[str] = ()) -> Sheet:
    """Return those of the columns that the table has."""
    keys, headings, formats = zip(*(column for column in columns if column[0] in table), strict=True)
    rows: list[Any] = list(zip(*(table[key].tolist() for key in keys), strict=True))
    return Sheet(name, headings, rows, [formats] * len(rows), notes)
