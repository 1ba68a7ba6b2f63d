"""Today's network, from a design file or from tables of allocations and direct links."""

from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Bools, Ints
from bmtd.core.design import DIRECT, NO_ROUTE, Design
from bmtd.core.errors import InputError
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.settings import OTHERS
from bmtd.core.topology import Topology
from bmtd.instance.documents import Document
from bmtd.instance.sections import TodaySettings
from bmtd.io.formats.designs import read_design
from bmtd.io.tables.names import Names, quoted
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import read_table


def read_today(problem: Problem, options: TodaySettings, document: Document, reading: Reading) -> Design:
    """Return a design that can be scored on the problem. It may break any of its limits."""
    if options.design is None:
        design = _from_tables(problem, options, document, reading)
    else:
        path = document.file(options.design, "today", "design")
        design = read_design(path / "design.json" if path.is_dir() else path, problem.network)
        first, last = (np.where(problem.served, each, NO_ROUTE) for each in (design.first, design.last))
        if idle := int((first != design.first).sum()):
            reading.assume(f"{idle:,} of today's routes have no demand, and are left out.")
        design = replace(design, first=first, last=last)
    if faults := malformations(problem, design):
        raise InputError(*(f"today.design: {fault}" for fault in faults))
    hubs, links = ", ".join(design.hubs) or "none", design.direct_links.sum()
    reading.assume(f"Today's network is {design.topology}, with {links:,} direct links. Its hubs: {hubs}.")
    return design


def _from_tables(problem: Problem, options: TodaySettings, document: Document, reading: Reading) -> Design:
    network, served = problem.network, problem.served
    nodes, own = Names(network.nodes), np.eye(network.size, dtype=bool)

    def marked(key: str, columns: tuple[str, str]) -> Bools:
        marks = np.zeros(served.shape, dtype=bool)
        if (file := getattr(options, key)) is not None:
            table = read_table(document.file(file, "today", key), key, reading, columns)
            ends = [table.indices(column, nodes, gaps=column == "hub") for column in columns]
            marks[ends[0][ends[1] >= 0], ends[1][ends[1] >= 0]] = True
        return marks

    allocated, direct = (
        marked("allocations", ("node", "hub")),
        marked("direct_links", ("origin", "destination")),
    )
    reading.faults.settle()
    hubs = np.flatnonzero(allocated.any(axis=0))
    if others := [network.nodes[hub] for hub in hubs if hub not in network.candidates]:
        raise InputError(
            f"today.allocations: the hub {quoted(others[0])} is not in network.candidate_hubs. Add it there "
            "and, if it is to close, to require.closed_hubs."
        )
    allocated[hubs, hubs] = True
    alone = allocated.sum(axis=1) == 0
    if idle := int((direct & ~served & ~own).sum()):
        reading.assume(f"{idle:,} of today's direct links have no demand, and are left out.")
    direct = (direct | own) & served  # parcels within one depot stay there
    if (stranded := served & ~direct & (alone[:, None] | alone)).any():
        origin, destination = np.argwhere(stranded)[0]
        raise InputError(
            f"today.allocations: {quoted(network.nodes[origin if alone[origin] else destination])} has no "
            f"hub, and there is no direct link from {quoted(network.nodes[origin])} to "
            f"{quoted(network.nodes[destination])}."
        )
    most = int(allocated.sum(axis=1).max())
    if most > 1:
        reading.assume(
            "Where a node has several hubs today, each pair takes its shortest route through them."
        )
    first, last = (
        np.where(direct, DIRECT, np.where(served, each, NO_ROUTE))
        for each in _shortest(problem, allocated, hubs)
    )
    kind = "SAHS" if most == 1 else "RAHS" if most <= problem.settings.design.max_allocations else "MAHS"
    topology = Topology("D" * bool(direct.any()) + kind) if len(hubs) else Topology.FC
    return Design(topology, network.nodes, _capacities(problem, options, hubs.tolist()), first, last)


def _shortest(problem: Problem, allocated: Bools, hubs: Ints) -> tuple[Ints, Ints]:
    """Return each pair's first and last hub on the shortest route that the allocations allow."""
    distances, costs = problem.network.distances, problem.settings.costs
    collection = np.where(allocated, costs.collection * distances, np.inf)  # (node, hub)
    distribution = np.where(allocated, costs.distribution * distances.T, np.inf)
    best = np.full(distances.shape, np.inf)
    first, last = (np.full(distances.shape, NO_ROUTE) for _ in range(2))
    for hub in hubs:
        to_hub = collection[:, hubs] + costs.transfer * distances[hubs, hub]  # (origin, first hub)
        lengths = to_hub.min(axis=1)[:, None] + distribution[:, hub]
        better = lengths < best
        first = np.where(better, hubs[to_hub.argmin(axis=1)][:, None], first)
        best, last = np.minimum(best, lengths), np.where(better, hub, last)
    return first, last


def _capacities(problem: Problem, options: TodaySettings, hubs: list[int]) -> dict[int, float | None]:
    network = problem.network
    given = options.capacity if isinstance(options.capacity, dict) else {OTHERS: options.capacity}
    for name in given.keys() - {OTHERS}:
        network.index(name, "today.capacity")
    found: dict[int, float | None] = {}
    for hub in hubs:
        name, levels = network.nodes[hub], problem.grid[hub]
        found[hub] = given.get(name, given.get(OTHERS)) or (levels[0] if len(levels) == 1 else None)
        if levels and found[hub] is None:
            raise InputError(f"today.capacity: no value for {quoted(name)}, which is a hub today.")
    return found
