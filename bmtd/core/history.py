"""What a planner has observed, day by day."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bmtd.core.arrays import Floats

Cell = tuple[str, int, int]  # a day's label, an origin and a destination


class Record(NamedTuple):
    """A row of a user's table."""

    place: str  # its file and line, as an error names them
    value: float  # parcels or hours


@dataclass(frozen=True, eq=False)
class History:
    """Daily observations. NaN marks what was not observed, and None a table that was not given.

    A day that the demand table does not mention has NaN for every pair; on other days a missing pair is 0.
    """

    days: tuple[str, ...]  # in time order: ISO dates where the labels are dates
    demand: Floats  # (day, origin, destination), parcels
    travel: Floats | None = None  # (day, origin, destination), hours
    reliability: Floats | None = None  # (day, node), in [0, 1]: as given, or successes / trials
    trials: Floats | None = None  # (day, node), where reliability was given as counts
    cost: Floats | None = None  # (day,) or (day, vehicle, origin, destination), multiplier
    vehicles: tuple[str, ...] = ()  # the vehicle axis of `cost`
    covariates: Mapping[str, Floats] = field(default_factory=dict)  # (day,) or (day, origin, destination)
    # Given "demand" or "travel" and some cells: the rows that were summed or averaged into each, if known.
    locate: Callable[[str, Sequence[Cell]], list[list[Record]]] | None = None
    is_clean: bool = False  # what cannot be right has been left out, and reported
