"""Reading scenario and history folders."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from bmtd.core.errors import InputError, suggestion
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.panels import COLUMNS, SCENARIO_SOURCES, history_from, scenarios_from
from bmtd.io.formats.records import Rows
from bmtd.io.tables.reading import Reading, TableSettings
from bmtd.io.tables.text import nearest_file
from bmtd.io.tables.units import UnitSettings

TABLE_ENDING = re.compile(r"(csv|tsv|txt)(\.(gz|bz2|xz|zip))?|xls[xm]?")


def read_scenarios(folder: str | Path, network: Network, settings: Settings) -> Scenarios:
    """Read a scenario folder: demand and, where they are there, travel, hubs, cost and probabilities.

    What the reader takes for granted, such as a file that it leaves out, comes as a warning.
    """
    return _with_warnings(folder, network, settings, Reading(VOCABULARY))


def scenarios_in(folder: Path, network: Network, speed: float, reading: Reading) -> Scenarios:
    """Read a scenario folder as part of a larger reading."""
    return scenarios_from(_files(folder, SCENARIO_SOURCES, reading), network, speed, reading)


def on_folder(problem: Problem, folder: str | Path) -> Problem:
    """Return the problem on a folder's scenarios, read under the instance's own `[tables]` and `[units]`."""
    tables, units = (problem.provenance.get(key, {}) for key in ("tables", "units"))
    reading = Reading(VOCABULARY, TableSettings(**tables), UnitSettings(**units))
    scenarios = _with_warnings(folder, problem.network, problem.settings, reading)
    try:
        return problem.on(scenarios)
    except InputError as error:
        raise InputError(*(f"{folder}: {fault}" for fault in error.problems)) from None


def read_history(
    folder: str | Path, network: Network, *, reading: Reading | None = None, records: bool | Rows = False
) -> History:
    """Read a history folder: demand and, where they are there, travel, hubs, cost and covariates."""
    reading = reading or Reading(VOCABULARY)
    rows = records if isinstance(records, Rows) else Rows(records)
    return history_from(_files(Path(folder), COLUMNS, reading), network, reading, rows)


def _with_warnings(folder: str | Path, network: Network, settings: Settings, reading: Reading) -> Scenarios:
    scenarios = scenarios_in(Path(folder), network, settings.times.speed, reading)
    for sentence in (*reading.assumptions, *reading.warnings):
        warnings.warn(f"{folder}: {sentence}", stacklevel=3)
    return scenarios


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
        if not TABLE_ENDING.fullmatch(ending) or not stem or stem.startswith("~$"):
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
