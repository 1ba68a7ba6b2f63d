"""What the page shows of a timetable."""

from pathlib import Path
from typing import Any

from bmtd.decision.money import Money
from bmtd.decision.timetable import RECORD
from bmtd.io.output.results import read_record
from bmtd.report.cells import Cell, Number, Table
from bmtd.report.content import Stored, fingerprint


class Run(Stored):
    kind: str
    origin: str
    destination: str
    departure: float  # hours
    arrival: float


class QueuePoint(Stored):
    hub: str
    hour: float
    mean: float  # parcels
    most: float


class OperatedNetwork(Stored):
    hubs: list[str]
    planned_cost: float
    cost: float
    fresh_cost: float | None
    planned_on_time_share: float | None
    on_time_share: float | None
    fresh_on_time_share: float | None


class Timetable(Stored):
    name: str
    input_hash: str
    summary: str
    money: Money
    fingerprint: str  # of the plan
    networks: dict[str, OperatedNetwork]
    runs: list[Run]
    queues: list[QueuePoint]

    def table(self) -> Table:
        """Return each network's figures as planned, as operated and on fresh days."""
        unit, plan = self.money.unit, self.networks["Plan"]
        days = {"planned_": "as planned", "": "as operated", "fresh_": "on fresh days"}
        costs = {f"{key}cost": f"Cost {name} ({unit})" for key, name in days.items()}
        shares = {f"{key}on_time_share": f"On time {name} (of the parcels)" for key, name in days.items()}
        shown = {key: heading for key, heading in (costs | shares).items() if getattr(plan, key) is not None}
        rows: list[list[Cell]] = [
            [
                *(name, ", ".join(each.hubs) or "none"),
                *(Number(getattr(each, key), "money" if key in costs else "share") for key in shown),
            ]
            for name, each in self.networks.items()
        ]
        return Table(["Network", "Hubs", *shown.values()], rows, text={1}, marked={0})


def read_timetable(folder: Path) -> Timetable:
    record = read_record(folder, RECORD, ("cost", "tables"))
    networks = {"Plan": record} | ({"Today": record["today"]} if record["today"] else {})
    networks |= {f"Alternative {n}": each for n, each in enumerate(record["alternatives"], start=1)}
    return Timetable.model_validate(
        {key: record[key] for key in ("name", "input_hash", "summary")}
        | {"money": Money.of_record(record), "fingerprint": fingerprint(record["design"])}
        | {"networks": networks, **{name: _rows(record["tables"][name]) for name in ("runs", "queues")}}
    )


def _rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
