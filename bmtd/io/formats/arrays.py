"""Scenarios and histories that are handed over in Python, as DataFrames or as arrays."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.arrays import checked, refuse
from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.scenarios import Scenarios
from bmtd.io.formats.panels import COLUMNS, SCENARIO_SOURCES, filled_in, history_from, scenarios_from
from bmtd.io.formats.records import Rows
from bmtd.io.limits import check_size
from bmtd.io.tables.reading import Reading


def given_scenarios(
    given: Scenarios | Mapping[str, Any], network: Network, speed: float, reading: Reading
) -> Scenarios:
    """Return scenarios from tables or arrays that are named as the files of a folder are."""
    if isinstance(given, Scenarios):
        given = {
            "demand": given.demand,
            "travel": given.travel,
            "hubs": given.reliability,
            "cost": given.cost,
            "probabilities": given.probability,
        }
    if _are_frames(given, "scenarios", SCENARIO_SOURCES):
        return scenarios_from(given, network, speed, reading)
    demand = checked("demand", given["demand"], _shape(given["demand"], network, "scenarios"))
    return filled_in({**given, "demand": demand}, network, speed)


def given_history(given: Mapping[str, Any], network: Network, reading: Reading, rows: Rows) -> History:
    """Return a history from tables or arrays. In an array, NaN marks what was not observed."""
    if _are_frames(given, "history", COLUMNS):
        return history_from(given, network, reading, rows)
    if "covariates" in given:
        raise InputError("history: covariates need the tables as DataFrames.")
    shape = _shape(given["demand"], network, "days")
    shapes = {"demand": shape, "travel": shape, "hubs": shape[:2], "cost": shape[:1]}
    arrays = {name: checked(name, values, shapes[name], gaps=True) for name, values in given.items()}
    if "travel" in arrays:
        arrays["travel"][:, np.eye(network.size, dtype=bool)] = np.nan
    for name in arrays.keys() - {"demand"}:
        refuse(name, arrays[name], arrays[name] == 0, "must be above 0, or NaN if it was not observed")
    if "hubs" in arrays:
        refuse("hubs", arrays["hubs"], arrays["hubs"] > 1, "must lie in (0, 1]")
    days = tuple(str(day + 1) for day in range(shape[0]))
    return History(days, arrays["demand"], arrays.get("travel"), arrays.get("hubs"), cost=arrays.get("cost"))


def _are_frames(given: Mapping[str, Any], place: str, known: Iterable[str]) -> bool:
    if not isinstance(given, Mapping) or "demand" not in given:
        raise InputError(f'{place}: expected a dict with "demand" and any of {", ".join(list(known)[1:])}.')
    for name in given:
        if name not in known:
            hint = suggestion(str(name), known) or f" Known tables: {', '.join(known)}."
            raise InputError(f'{place}: unknown table "{name}".{hint}')
    kinds = {isinstance(table, pd.DataFrame) for table in given.values()}
    if len(kinds) > 1:
        raise InputError(f"{place}: give every table as a DataFrame, or every one as an array.")
    return kinds.pop()


def _shape(demand: Any, network: Network, unit: str) -> tuple[int, int, int]:
    count = max(len(demand), 1) if hasattr(demand, "__len__") else 1
    check_size("demand", network.size, count, unit)
    return count, network.size, network.size
