"""Writing a scenario folder."""

import codecs
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.core.scenarios import Scenarios
from bmtd.io.formats.panels import LEGS, SCENARIO_TABLES
from bmtd.io.output.folders import replace_files

_PROBABILITIES = "probabilities.csv"


def write_scenarios(scenarios: Scenarios, network: Network, folder: str | Path) -> None:
    """Write a scenario folder from which `read_scenarios` gets the very same numbers.

    Earlier scenarios are replaced. Other tables of the same names, such as a history's, are not.
    """
    for name in (*(f"{table}.csv" for table in SCENARIO_TABLES), _PROBABILITIES):
        if _holds_other_data(path := Path(folder, name)):
            raise InputError(f"{path}: is not a table of scenarios, so it is kept. Choose another folder.")
    number = {"scenario": [str(i + 1) for i in range(len(scenarios))]}
    pair = {"origin": network.nodes, "destination": network.nodes}
    has_demand = scenarios.demand > 0
    has_demand[~has_demand.any(axis=(1, 2)), 0, 1] = True  # a row of 0 shows that the scenario exists
    hubs = np.isin(np.arange(network.size), network.candidates) | (scenarios.reliability != 1).any(axis=0)
    cost_axes = number if scenarios.cost.ndim == 1 else {**number, "leg": LEGS, **pair}
    tables = {}
    if scenarios.probability is not None:
        tables[_PROBABILITIES] = long_table(scenarios.probability, np.array(True), "probability", **number)
    tables |= {
        "travel.csv": long_table(
            scenarios.travel, ~np.eye(network.size, dtype=bool), "hours", **number, **pair
        ),
        "hubs.csv": long_table(scenarios.reliability, hubs, "reliability", **number, hub=network.nodes),
        "cost.csv": long_table(scenarios.cost, np.array(True), "multiplier", **cost_axes),
        "demand.csv": long_table(scenarios.demand, has_demand, "parcels", **number, **pair),
    }
    # Demand comes last, since a folder without it is refused.
    replace_files(Path(folder), tables, stale=[_PROBABILITIES])


def long_table(array: Floats, kept: Bools, value: str, **axes: Sequence[str]) -> pd.DataFrame:
    """Return one row for each kept entry of an array, with a column of labels for each axis."""
    places = np.nonzero(np.broadcast_to(kept, array.shape))
    values = array[places]
    whole = (values == np.rint(values)).all() and np.abs(values).max(initial=0) < 2**53
    labels = {
        column: pd.Categorical.from_codes(codes, pd.Index(list(names)))
        for (column, names), codes in zip(axes.items(), places, strict=True)
    }
    return pd.DataFrame({**labels, value: values.astype(np.int64) if whole else values})


def _holds_other_data(path: Path) -> bool:
    """Tell whether a file is there that does not start as `write_scenarios` starts its tables."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return not file.read(16).removeprefix(codecs.BOM_UTF8).startswith(b"scenario,")
