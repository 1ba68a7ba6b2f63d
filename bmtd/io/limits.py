"""The sizes past which input is refused, before its memory is taken."""

from bmtd.core.errors import InputError

MAX_NODES = 1_000
MAX_SCENARIOS = 200_000  # also days of history
MAX_CELLS = 50_000_000  # scenarios × nodes²: 400 MB for one array
MAX_FILE_BYTES = 1_000_000_000  # of one file, once unpacked


def check_size(place: str, nodes: int, count: int = 1, unit: str = "scenarios") -> None:
    """Refuse a network of `nodes` with `count` scenarios or days if it is past a limit."""
    if nodes > MAX_NODES:
        raise InputError(f"{place}: {nodes:,} nodes are more than the limit of {MAX_NODES:,}.")
    most = min(MAX_SCENARIOS, MAX_CELLS // max(nodes, 1) ** 2)
    if count > most:
        raise InputError(f"{place}: {count:,} {unit} are more than the limit of {most:,} for {nodes} nodes.")
