"""How notes list things, and name days, lanes and rows."""

from collections.abc import Iterable, Sequence

from bmtd.core.history import History, Record
from bmtd.core.network import Network

SHOWN = 12  # items of a list

Place = tuple[int, int, int]  # the indices of a day, an origin and a destination


def listed(items: Iterable[str], shown: int = SHOWN, between: str = ", ") -> str:
    every = list(items)
    return between.join(every[:shown]) + (f" and {len(every) - shown:,} more" if len(every) > shown else "")


def amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def lane(network: Network, origin: int, destination: int) -> str:
    return f'"{network.nodes[origin]}" to "{network.nodes[destination]}"'


def rows_of(history: History, table: str, places: Sequence[Place]) -> list[list[Record]]:
    """Return the rows behind each cell; where those are not known, the cell itself as one without a place."""
    cells = [(history.days[day], int(origin), int(destination)) for day, origin, destination in places]
    found = history.locate(table, cells) if history.locate and cells else [[] for _ in cells]
    values = getattr(history, table)
    return [rows or [Record("", float(values[place]))] for rows, place in zip(found, places, strict=True)]


def row_words(network: Network, history: History, place: Place, row: Record, unit: str, usual: float) -> str:
    day, origin, destination = place
    return (
        f"{row.place + ': ' if row.place else ''}{amount(row.value)} {unit} from "
        f"{lane(network, origin, destination)} on {history.days[day]} (usually {amount(usual)})"
    )
