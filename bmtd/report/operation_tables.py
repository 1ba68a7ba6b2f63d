"""The tables of the outages and the roadmap."""

from bmtd.decision.numbers import MISSING
from bmtd.report.cells import Cell, Number, Table
from bmtd.report.studies import Outages, Roadmap


def outages(study: Outages) -> Table:
    on_time = any(each.on_time_share is not None for each in study.outages)
    rows: list[list[Cell]] = [
        [
            *(_network(each.network), each.hub, Number(each.extra_cost, "change")),
            *[Number(each.on_time_share, "share")] * on_time,
            *(Number(each.parcels), "yes" if each.proven else "no"),
        ]
        for each in study.outages
    ]
    columns = ["Network", "Hub that is down", f"Extra cost of the day ({_currency(study)})"]
    columns += ["On time (of the parcels)"] * on_time + ["Rerouted (parcels)", "Fallback proven best"]
    marked = [row for row, each in enumerate(study.outages) if each.network == "plan"]
    return Table(columns, rows, text={1, len(columns) - 1}, marked=marked)


def networks(study: Outages) -> Table:
    in_days, rows = study.money.days_per_year is not None, []
    for each in study.networks:
        often: Cell = Number(each.break_even_days) if in_days else Number(each.break_even_share, "share")
        if each.break_even_share is None:
            often = MISSING if each.network == "plan" else "never"
        costs = Number(each.expected_cost, "money"), Number(each.extra_cost, "change")
        rows.append([_network(each.network), _names(each.hubs) or "none", *costs, often])
    columns = ["Network", "Hubs", f"An ordinary day ({study.money.unit})"]
    columns.append(f"One day down for each hub ({_currency(study)})")
    columns.append(f"Cheaper than the plan from ({'days a year' if in_days else 'of the days'})")
    return Table(columns, rows, text={1}, marked={0})


def years(study: Roadmap) -> Table:
    first, currency, unit = study.years[0], _currency(study), study.money.unit
    numbers = {
        f"One-off sums ({currency})": ("one_off", Number(0, "money")),
        f"Cost ({unit})": ("expected_cost", Number(0, "money")),
        f"Cost as today ({unit})": ("today_cost", Number(0, "money")),
        "On time (of the parcels)": ("on_time_share", Number(0, "share")),
        f"Gain so far, discounted ({currency})": ("balance", Number(0, "change")),
    }
    numbers = {title: entry for title, entry in numbers.items() if getattr(first, entry[0]) is not None}
    rows: list[list[Cell]] = [
        [
            *(str(each.year), _names(each.opened) or MISSING, _names(each.closed) or MISSING),
            _names(each.hubs) or "none",
            *(cell._replace(value=getattr(each, key)) for key, cell in numbers.values()),
        ]
        for each in study.years
    ]
    return Table(["Year", "Open", "Close", "Hubs", *numbers], rows, text={1, 2, 3})


def _network(name: str) -> str:
    return name.replace("-", "\u00a0").capitalize()


def _names(joined: str | None) -> str:
    return (joined or "").replace("|", ", ")


def _currency(study: Outages | Roadmap) -> str:
    return study.money.currency or "cost units"
