"""The one record that passes from the replay to the choice of departures."""

from typing import NamedTuple

from bmtd.core.arrays import Floats


class Stream(NamedTuple):
    """A lane's parcels, in batches that become ready one after another, each evenly from start to end."""

    start: Floats  # (scenario, batch), hours
    end: Floats
    parcels: Floats  # (scenario, batch, pair of the lane)
