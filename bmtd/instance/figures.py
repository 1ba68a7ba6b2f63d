"""Settings that are not plain numbers: tables by hub or by pair, and figures with a unit."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.core.settings import OTHERS
from bmtd.instance.catalogue import find_data
from bmtd.instance.documents import Document
from bmtd.io.formats.benchmarks import Benchmark
from bmtd.io.formats.figures import read_by_node, read_by_pair
from bmtd.io.tables.grids import Source
from bmtd.io.tables.names import quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.units import Dimension, OneOffError, UnitError, conversion, unit_of

BENCHMARK = "benchmark"  # as costs.hub: the figures that follow the benchmark's tables

# The keys that may name a table, each with the column of its values.
_BY_NODE = {
    ("costs", "hub"): "cost",
    ("costs", "opening"): "opening",
    ("costs", "closing"): "closing",
    ("costs", "opening_once"): "opening_once",
    ("costs", "closing_once"): "closing_once",
    ("times", "ready"): "ready",
    ("forecast", "growth"): "growth",
    ("today", "capacity"): "capacity",
}
_BY_PAIR = {
    ("costs", "direct_link"): "cost",
    ("costs", "hub_link"): "cost",
    ("costs", "spoke"): "cost",
    ("risk", "promise"): "promise",
}
# The keys whose figures may have a unit.
_DIMENSIONS: dict[tuple[str, str], Dimension] = {
    ("times", "handling"): "time",
    **{("risk", key): "time" for key in ("promise", "service_target", "hold_limit", "max_cvar")},
    **{keys: "money" for keys in (*_BY_NODE, *_BY_PAIR) if keys[0] == "costs"},
    **dict.fromkeys([("costs", "node"), ("costs", "capacity"), ("risk", "max_cost")], "money"),
}
_FIGURE = re.compile(r"\s*(\d{1,15}(?:\.\d+)?)\s*([^\W\d][^.]*(?:p\.a\.)?|[/€$£%][^.]*)?")


@dataclass(frozen=True)
class TableSetting:
    """A setting that names a table, for all hubs or pairs or, under "*", for those that it does not list."""

    section: str
    key: str
    source: str | pd.DataFrame
    listed: dict[str, Any]

    def fill_in(self, document: Document, whole: Benchmark, kept: Network, reading: Reading) -> None:
        """Put the table's values in the document. One-off sums of opening or closing go to their own key."""
        section, once = document.data[self.section], f"{self.key}_once"
        try:
            section[self.key] = self._read(document, whole, kept, reading)
        except InputError as error:
            is_free = (self.section, once) in _BY_NODE and once not in section
            if not (is_free and isinstance(error.__cause__, OneOffError)):
                raise
            section[once] = TableSetting(self.section, once, self.source, {})._read(
                document, whole, kept, reading
            )
            section[once] |= dict.fromkeys(self.listed, 0.0)
            section[self.key] = {OTHERS: 0.0} | self.listed
            reading.assume(f"The table of costs.{self.key} holds one-off sums, so it serves as costs.{once}.")

    def _read(self, document: Document, whole: Benchmark, kept: Network, reading: Reading) -> dict[str, Any]:
        """Return the setting for the nodes that are `kept`, from a table over the `whole` network."""
        values, chosen = self._values(document, whole, reading), map(whole.network.index, kept.nodes)
        places = dict(zip(kept.nodes, chosen, strict=True))

        def named(row: Floats) -> dict[str, Any]:
            return {node: float(row[i]) for node, i in places.items() if not np.isnan(row[i])}

        if values.ndim == 1:
            return named(values) | self.listed
        everywhere = self.listed.get(OTHERS, {})
        return self.listed | {
            node: named(values[i]) | everywhere | own if isinstance(own, dict) else own
            for node, i in places.items()
            for own in [self.listed.get(node, {})]
        }

    def _values(self, document: Document, whole: Benchmark, reading: Reading) -> Floats:
        keys, source, nodes = (self.section, self.key), self.source, reading.nodes(whole.network.nodes)
        if not isinstance(source, str):
            table: Source = source
        elif (*keys, source) != ("costs", "hub", BENCHMARK):
            path = document.file(source, *keys)
            table = path if path.exists() else find_data(source) or path
        elif whole.hub_costs is None:
            raise InputError("costs.hub: there is no benchmark file with one further number for each node.")
        else:
            return whole.hub_costs
        read = read_by_node if keys in _BY_NODE else read_by_pair
        return read(table, self.key, (_BY_NODE | _BY_PAIR)[keys], nodes, reading)


def take_tables(document: Document) -> list[TableSetting]:
    """Return the settings that name tables. Until the nodes are known, a number stands in for each."""
    found = []
    for section, key, value in _settings(document, *_BY_NODE, *_BY_PAIR):
        listed = value if isinstance(value, dict) else {}
        source = listed.get(OTHERS, value)
        if (section, key) in _BY_PAIR and isinstance(source, dict):
            listed, source = listed | {OTHERS: _without_others(source)}, source.get(OTHERS)
        else:
            listed = _without_others(listed)
        if isinstance(source, pd.DataFrame) or (isinstance(source, str) and not _is_figure(source)):
            found.append(TableSetting(section, key, source, listed))
            document.data[section][key] = 1.0
    return found


def convert_figures(document: Document, reading: Reading) -> None:
    """Put numbers in our units in the place of figures such as "30 min" and "1500000 per year"."""

    def converted(value: Any, section: str, key: str) -> Any:
        if isinstance(value, dict):
            return {name: converted(each, section, key) for name, each in value.items()}
        if not (isinstance(value, str) and (found := _FIGURE.fullmatch(value)) and found[2]):
            return value
        dimension = _DIMENSIONS[section, key]
        try:
            factor, ours = conversion(
                unit_of(f"({found[2]})", dimension, reading.units),
                dimension,
                reading.units,
                once=key.endswith("_once"),
            )
        except UnitError as error:
            reading.faults.add(f"{section}.{key} is {quoted(value)}: {error}.")
            return float(found[1])
        if factor != 1:
            reading.assume(f"{section}.{key}: {quoted(value)} is {float(found[1]) * factor:,.7g} {ours}.")
        return float(found[1]) * factor

    for section, key, value in _settings(document, *_DIMENSIONS):
        document.data[section][key] = converted(value, section, key)


def _settings(document: Document, *keys: tuple[str, str]) -> Iterator[tuple[str, str, Any]]:
    for section, key in keys:
        if isinstance(table := document.data.get(section), dict) and key in table:
            yield section, key, table[key]


def _is_figure(text: str) -> bool:
    return bool(_FIGURE.fullmatch(text) or re.fullmatch(r"\s*\d+:[\d:]*[ apmAPM]*", text))


def _without_others(table: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in table.items() if name != OTHERS}
