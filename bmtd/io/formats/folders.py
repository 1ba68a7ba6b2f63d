"""Scenario and history folders."""

import codecs
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats
from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.io.formats.panels import COLUMNS, LEGS, SCENARIO_TABLES, history_from, scenarios_from
from bmtd.io.output.files import check_writable, write_csv
from bmtd.io.tables.reading import Reading, TableSettings
from bmtd.io.tables.text import nearest_file

_ENDINGS = ("csv", "tsv", "txt", "xlsx", "xlsm", "xls", "csv.gz", "tsv.gz", "txt.gz")


def read_scenarios(folder: str | Path, network: Network, settings: Settings) -> Scenarios:
    """Read a scenario folder: demand and, where they are there, travel, hubs and cost.

    What the reader takes for granted, such as a file that it leaves out, comes as a warning.
    """
    return _with_warnings(folder, network, settings, TableSettings())


def scenarios_in(folder: Path, network: Network, speed: float, reading: Reading) -> Scenarios:
    """Read a scenario folder as part of a larger reading."""
    return scenarios_from(_files(folder, SCENARIO_TABLES, reading), network, speed, reading)


def on_folder(problem: Problem, folder: str | Path) -> Problem:
    """Return the problem on a folder's scenarios, read under the instance's own `[tables]`."""
    tables = TableSettings(**problem.provenance.get("tables", {}))
    scenarios = _with_warnings(folder, problem.network, problem.settings, tables)
    try:
        return problem.on(scenarios)
    except InputError as error:
        raise InputError(*(f"{folder}: {fault}" for fault in error.problems)) from None


def read_history(folder: str | Path, network: Network, *, reading: Reading | None = None) -> History:
    """Read a history folder: demand and, where they are there, travel, hubs, cost and covariates."""
    reading = reading or Reading()
    return history_from(_files(Path(folder), COLUMNS, reading), network, reading)


def write_scenarios(scenarios: Scenarios, network: Network, folder: str | Path) -> None:
    """Write a scenario folder from which `read_scenarios` gets the very same numbers.

    Earlier scenarios are replaced. Other tables of the same names, such as a history's, are not.
    """
    check_writable(folder)
    for name in SCENARIO_TABLES:
        if _holds_other_data(path := Path(folder, f"{name}.csv")):
            raise InputError(f"{path}: is not a table of scenarios, so it is kept. Choose another folder.")
    number = {"scenario": [str(i + 1) for i in range(len(scenarios))]}
    pair = {"origin": network.nodes, "destination": network.nodes}
    has_demand = scenarios.demand > 0
    has_demand[~has_demand.any(axis=(1, 2)), 0, 1] = True  # a row of 0 shows that the scenario exists
    hubs = np.isin(np.arange(network.size), network.candidates) | (scenarios.reliability != 1).any(axis=0)
    cost_axes = number if scenarios.cost.ndim == 1 else {**number, "leg": LEGS, **pair}
    for name, array, kept, value, axes in (
        ("demand", scenarios.demand, has_demand, "parcels", {**number, **pair}),
        ("travel", scenarios.travel, ~np.eye(network.size, dtype=bool), "hours", {**number, **pair}),
        ("hubs", scenarios.reliability, hubs, "reliability", {**number, "hub": network.nodes}),
        ("cost", scenarios.cost, np.array(True), "multiplier", cost_axes),
    ):
        write_csv(long_table(array, kept, value, **axes), Path(folder) / f"{name}.csv")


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


def _with_warnings(
    folder: str | Path, network: Network, settings: Settings, tables: TableSettings
) -> Scenarios:
    reading = Reading(tables)
    scenarios = scenarios_in(Path(folder), network, settings.times.speed, reading)
    for assumption in reading.assumptions:
        warnings.warn(f"{folder}: {assumption}", stacklevel=3)
    return scenarios


def _holds_other_data(path: Path) -> bool:
    """Tell whether a file is there that does not start as `write_scenarios` starts its tables."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return not file.read(16).removeprefix(codecs.BOM_UTF8).startswith(b"scenario,")


def _files(folder: Path, names: Iterable[str], reading: Reading) -> dict[str, Path]:
    """Return the file of each table that the folder has, whatever its letter case and ending."""
    try:
        present = sorted(folder.iterdir())
    except FileNotFoundError:
        raise InputError(f"{folder}: there is no such folder.{nearest_file(folder)}") from None
    except OSError as error:
        raise InputError(f"{folder}: cannot be read as a folder ({error.strerror}).") from None
    found: dict[str, Path | None] = dict.fromkeys(names)
    for path in present:
        stem, _, ending = path.name.lower().partition(".")
        if ending not in _ENDINGS or not stem or stem.startswith("~$"):
            continue
        if stem not in found:
            reading.assume(f"{path.name} was not read.{suggestion(stem, found)}")
        elif other := found[stem]:
            reading.faults.add(f"{folder}: has both {other.name} and {path.name}. Keep one.")
        else:
            found[stem] = path
    if found["demand"] is None:
        raise InputError(f"{folder}: has no demand.csv.{nearest_file(folder / 'demand.csv')}")
    return {name: path for name, path in found.items() if path}
