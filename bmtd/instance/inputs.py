"""From an instance's settings to everything that is known before the fit."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bmtd.core.arrays import Bools, Floats
from bmtd.core.design import Design
from bmtd.core.errors import InputError
from bmtd.core.history import History
from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings, Vehicles
from bmtd.instance.catalogue import find_benchmark
from bmtd.instance.documents import Document
from bmtd.instance.doubts import idle_settings, travel_doubts
from bmtd.instance.figures import BENCHMARK, convert_figures, take_tables
from bmtd.instance.sections import HistorySettings, NetworkSettings, ScenarioSettings, TodaySettings
from bmtd.instance.shaping import shaped, with_candidates
from bmtd.instance.today import read_today
from bmtd.instance.validation import unknown_columns, unknown_key, validated
from bmtd.instance.years import RoadmapSettings
from bmtd.io.formats.arrays import given_history, given_scenarios
from bmtd.io.formats.benchmarks import Benchmark, read_benchmark
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import read_history, scenarios_in
from bmtd.io.formats.networks import read_network
from bmtd.io.formats.panels import history_from
from bmtd.io.formats.plausibility import distance_doubts, position_doubts
from bmtd.io.formats.records import Rows
from bmtd.io.formats.version import FORMAT, check_format
from bmtd.io.limits import check_size
from bmtd.io.tables.faults import Faults
from bmtd.io.tables.names import Names, cleaned
from bmtd.io.tables.reading import Reading, TableSettings
from bmtd.io.tables.units import UnitSettings
from bmtd.posterior.screening.cleaning import clean
from bmtd.posterior.settings import ForecastSettings, PosteriorSettings
from bmtd.posterior.world import simulate_history

SECTIONS: dict[str, Any] = {
    "network": NetworkSettings,
    "scenarios": ScenarioSettings,
    "history": HistorySettings,
    "tables": TableSettings,
    "units": UnitSettings,
    "posterior": PosteriorSettings,
    "forecast": ForecastSettings,
    "today": TodaySettings,
    "roadmap": RoadmapSettings,
    **{name: each.annotation for name, each in Settings.model_fields.items()},
    "vehicles": Vehicles,  # which, unlike the others, may be absent
}
_KEYS = ["format", "name", *SECTIONS]
_OF_ROWS = {"rows", "unusable_rows", "where"}  # keys of [history] that name no source
_OPTIONAL = {*Settings.model_fields, "forecast", "today", "roadmap"}  # not there unless given


@dataclass(frozen=True, eq=False)
class Inputs:
    """An instance, read and checked. It has a history, given scenarios or neither."""

    name: str
    network: Network
    settings: Settings
    posterior: PosteriorSettings
    tables: TableSettings
    units: UnitSettings
    records: bool = False  # the history's rows are consignments or trips
    rows: Rows = field(default_factory=Rows)  # that, and which of them are used
    history: History | None = None
    forecast: ForecastSettings | None = None
    idle: Bools | None = None  # (origin, destination): pairs of a depot that is gone in the forecast's period
    scenarios: Scenarios | None = None
    today: Design | None = None
    assumptions: tuple[str, ...] = ()  # what the readers took for granted, in sentences
    warnings: tuple[str, ...] = ()  # what is valid, but looks like a mistake
    roadmap: RoadmapSettings | None = None

    @property
    def observed_demand(self) -> Floats | None:
        """(origin, destination): the mean over the history or the given scenarios."""
        if self.history is None:
            return None if self.scenarios is None else self.scenarios.average(self.scenarios.demand)
        days = np.maximum((~np.isnan(self.history.demand)).sum(axis=0), 1)
        return np.nansum(self.history.demand, axis=0) / days

    @property
    def served(self) -> Bools:
        """(origin, destination): the pairs with any demand in the flows, the history or the scenarios."""
        demands = [each for each in (self.network.flows, self.observed_demand) if each is not None]
        served = sum(demands, np.zeros(self.network.distances.shape)) > 0
        return served if self.idle is None else served & ~self.idle


def read_inputs(document: Document, given: Mapping[str, Any]) -> Inputs:
    """Read and check an instance, reporting its faults together.

    `given` holds what Python hands over in place of files: nodes, distances, flows, scenarios, history.
    """
    check_format(document.data.get("format", FORMAT), document.place("format").removesuffix(": "))
    faults = Faults()
    with faults.gathered():
        inputs = _read(document, given, faults)
    faults.found[:] = map(document.placed, faults.found)
    faults.settle()
    return inputs


def _read(document: Document, given: Mapping[str, Any], faults: Faults) -> Inputs:
    """Go on for as long as there is something to check against. A faulty section stands at its defaults."""
    name = _name(document, faults)
    faults.add(*(unknown_key(document, (key,), _KEYS, SECTIONS) for key in document.data if key not in _KEYS))
    sections = _sections(document, ("tables", "units"), faults)
    table_settings, units = sections.get("tables", TableSettings()), sections.get("units", UnitSettings())
    reading = Reading(VOCABULARY, table_settings, units, faults=faults)
    faults.add(*unknown_columns(document, table_settings.columns, VOCABULARY))
    convert_figures(document, reading)
    tables = take_tables(document)
    sections = _sections(document, SECTIONS, faults)
    if not {"network", "tables", "units"} <= sections.keys():
        faults.settle()
    options = sections["network"]
    if isinstance(options.candidate_hubs, tuple):
        reading.names = options.candidate_hubs

    whole = _network(document, options, given, reading)
    known = Names(whole.network.nodes)
    faults.add(
        *(
            f"tables.names: {known.unknown(name)}"
            for name in table_settings.names.values()
            if known.find(name) < 0
        )
    )
    network = shaped(whole.network, options, reading)
    for table in tables:
        with faults.gathered():
            table.fill_in(document, whole, network, reading)
    if not faults.found:  # or a cell's fault would be told again as a setting's
        sections |= _sections(document, {table.section for table in tables}, faults)
    if whole.hub_costs is not None and not any(table.key == "hub" for table in tables):
        reading.assume(
            "The file ends with a number for each node, which is not used. "
            f'If they are hub costs, set hub = "{BENCHMARK}" in [costs].'
        )
    settings = Settings(**{key: sections[key] for key in Settings.model_fields if key in sections})
    if "roadmap" not in sections:  # which spends the sums in their years
        faults.add(*_lacking_write_off(settings, units))
    # Without flows, the busiest nodes are known only once the history or the scenarios are read.
    waits = isinstance(options.candidate_hubs, int) and network.flows is None
    sound_hubs = False
    if not waits:
        with reading.faults.gathered():
            network, sound_hubs = with_candidates(network, options, network.flows, reading), True
    if not (waits or sound_hubs):
        network = _with_known_hubs(network, options)

    inputs = Inputs(name, network, settings, _posterior(document, sections), reading.settings, reading.units)
    # A stand-in that serves every pair, so that the settings are checked even if a table is faulty.
    served = ~np.eye(network.size, dtype=bool)
    with reading.faults.gathered():
        inputs = _with_observations(inputs, document, sections, given, reading)
        if not options.self_flows:
            inputs = _without_self_flows(inputs, reading)
        inputs = _with_forecast(inputs, document, sections.get("forecast"), reading)
        if waits:
            demand = screened(inputs).observed_demand  # or a barcode in a count would choose a hub
            network, sound_hubs = with_candidates(network, options, demand, reading), True
        reading.faults.settle()
        served = inputs.served
    inputs = replace(inputs, network=network)
    if sound_hubs:  # a problem checks the settings against the network, which need not wait for the fit
        demand = served.astype(np.float64)
        nominal = Scenarios.nominal(demand[None], network.distances, 1.0)
        problem = Problem(network, nominal, settings, served, demand)
        if "today" in sections and not faults.found:
            inputs = replace(inputs, today=read_today(problem, sections["today"], document, reading))
            replace(problem, today=inputs.today)  # which checks the costs of changing it
    faults.settle()
    return replace(
        inputs,
        assumptions=(*reading.assumptions, *idle_settings(settings)),
        warnings=(*reading.warnings, *_doubts(inputs)),
        roadmap=sections.get("roadmap"),
    )


def screened(inputs: Inputs) -> Inputs:
    """Return the inputs with their history as the fit will take it, which also says what it left out."""
    if inputs.history is None:
        return inputs
    return replace(
        inputs, history=clean(inputs.network, inputs.history, inputs.posterior, inputs.forecast)[0]
    )


def _lacking_write_off(settings: Settings, units: UnitSettings) -> Iterator[str]:
    lacking = {"write_off_years": 10, "days_per_year": 250}
    lines = " and ".join(f"{key} = {value}" for key, value in lacking.items() if getattr(units, key) is None)
    for key in ("opening_once", "closing_once"):
        sums = getattr(settings.costs, key)
        if lines and (any(sums.values()) if isinstance(sums, dict) else sums):
            yield f"costs.{key}: a one-off sum needs a write-off period. Give it in [units], as in {lines}."


def _doubts(inputs: Inputs) -> Iterator[str]:
    yield from position_doubts(inputs.network)
    yield from distance_doubts(inputs.network)
    if inputs.scenarios is not None:
        yield from travel_doubts(inputs.scenarios.travel, inputs.network, None)
    elif inputs.history is not None and inputs.history.travel is not None:
        yield from travel_doubts(inputs.history.travel, inputs.network, inputs.settings.times.speed)


def _name(document: Document, faults: Faults) -> str:
    name = document.data.get("name") or (document.path.stem if document.path else "instance")
    if not isinstance(name, str):
        faults.add(f"{document.place('name')}name is {name!r}: it must be text in quotes.")
    return cleaned(name)


def _sections(document: Document, names: Iterable[str], faults: Faults) -> dict[str, Any]:
    """Return those of these sections that are in order."""
    sections = {}
    for name in names:
        with faults.gathered():
            if name not in _OPTIONAL or document.data.get(name) is not None:
                sections[name] = validated(document, name, SECTIONS[name], SECTIONS)
    return sections


def _network(
    document: Document, options: NetworkSettings, given: Mapping[str, Any], reading: Reading
) -> Benchmark:
    if options.benchmark is not None:
        if given.keys() & {"nodes", "distances", "flows"}:
            raise InputError("network.benchmark: give either a benchmark or nodes, distances and flows.")
        path = find_benchmark(options.benchmark, lambda name: document.file(name, "network", "benchmark"))
        return read_benchmark(
            path, options.layout, reading, raw_distances=options.distance_factor is not None
        )
    sources = {key: given.get(key, getattr(options, key)) for key in ("nodes", "distances", "flows")}
    for key, source in sources.items():
        if isinstance(source, str):
            sources[key] = document.file(source, "network", key)
    return Benchmark(read_network(**sources, reading=reading))


def _with_known_hubs(network: Network, options: NetworkSettings) -> Network:
    """Return the network with what is usable of a faulty list of candidates, to check the tables against."""
    listed = options.candidate_hubs if isinstance(options.candidate_hubs, tuple) else ()
    return replace(network, candidate_hubs=tuple(node for node in network.nodes if node in listed))


def _posterior(document: Document, sections: dict[str, Any]) -> PosteriorSettings:
    options: PosteriorSettings = sections.get("posterior", PosteriorSettings())
    if options.saved_fit is None:
        return options
    return options.model_copy(
        update={"saved_fit": str(document.file(options.saved_fit, "posterior", "saved_fit"))}
    )


def _without_self_flows(inputs: Inputs, reading: Reading) -> Inputs:
    history, scenarios, own = inputs.history, inputs.scenarios, np.eye(inputs.network.size, dtype=bool)
    if (observed := history or scenarios) is None or not (dropped := np.nansum(observed.demand[:, own])):
        return inputs
    share, demand = dropped / np.nansum(observed.demand), observed.demand * ~own
    reading.assume(f"network.self_flows leaves out {share:.1%} of the parcels, which stay at their node.")
    return replace(
        inputs,
        history=history and replace(history, demand=demand),
        scenarios=replace(scenarios, demand=demand) if scenarios else None,
    )


def _with_forecast(
    inputs: Inputs, document: Document, forecast: ForecastSettings | None, reading: Reading
) -> Inputs:
    """Add the planning period, and what it and a history of records mean for the other settings."""
    if inputs.records and inputs.posterior.unobserved_arcs is None:
        inputs = replace(inputs, posterior=inputs.posterior.model_copy(update={"unobserved_arcs": "speed"}))
    if forecast is None:
        return inputs
    if inputs.history is None:
        if inputs.scenarios is None:
            raise InputError(f"{document.place('forecast')}[forecast] needs a [history] to learn from.")
        reading.assume("[forecast] has no effect, since the scenarios are given.")
        return inputs
    from bmtd.posterior.forecast.predictive import idle_pairs  # most instances need none of it

    return replace(
        inputs, forecast=forecast, idle=idle_pairs(inputs.network, inputs.history, forecast, inputs.posterior)
    )


def _with_observations(
    inputs: Inputs, document: Document, sections: dict[str, Any], given: Mapping[str, Any], reading: Reading
) -> Inputs:
    network, speed = inputs.network, inputs.settings.times.speed
    past, future = sections.get("history", HistorySettings()), sections.get("scenarios", ScenarioSettings())
    has_history = past.simulate or past.folder is not None or bool(past.files) or "history" in given
    rows = past.rules
    inputs = replace(inputs, records=rows.records, rows=rows)
    if has_history and (future.folder is not None or "scenarios" in given):
        raise InputError(f"{document.place('scenarios')}give either scenarios or a history, not both.")
    if document.data.get("posterior") and not has_history:
        reading.assume("[posterior] has no effect, since there is no history.")
    if "scenarios" in given:
        return replace(inputs, scenarios=given_scenarios(given["scenarios"], network, speed, reading))
    if "history" in given:
        return replace(inputs, history=given_history(given["history"], network, reading, rows))
    if future.folder is not None:
        folder: Path = document.file(future.folder, "scenarios", "folder")
        return replace(inputs, scenarios=scenarios_in(folder, network, speed, reading))
    if past.folder is not None:
        folder = document.file(past.folder, "history", "folder")
        return replace(inputs, history=read_history(folder, network, reading=reading, records=rows))
    if past.files:
        files = {name: document.files(file, "history", name) for name, file in past.files.items()}
        return replace(inputs, history=history_from(files, network, reading, rows))
    if past.simulate:
        reading.faults.settle()
        check_size(f"{document.place('history', 'days')}history.days", network.size, past.days, "days")
        reading.assume(f"The history is simulated: {past.days} days around the flows, with seed {past.seed}.")
        return replace(inputs, history=simulate_history(network, speed, past.days, past.seed))
    for name in ("scenarios", "history"):
        if name in sections and isinstance(keys := document.data.get(name), dict) and keys.keys() <= _OF_ROWS:
            other = ", or a file of demand" * (name == "history")
            raise InputError(f"{document.place(name)}[{name}] needs a folder{other}.")
    return inputs
