"""What `[network]` makes of the network as read: its subset, scaling and candidate hubs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError
from bmtd.core.network import Network
from bmtd.instance.sections import NetworkSettings
from bmtd.io.tables.names import Names, quoted
from bmtd.io.tables.reading import Reading


def shaped(network: Network, options: NetworkSettings, reading: Reading) -> Network:
    """Return the subset of the nodes that the settings ask for, with distances and flows scaled over it."""
    if not options.self_flows and network.flows is not None:
        network = replace(network, flows=network.flows * ~np.eye(network.size, dtype=bool))
    network = _subset(network, options, reading)
    distances, flows = network.distances * (options.distance_factor or 1.0), network.flows
    if options.median_distance:
        if not distances.any():
            raise InputError("network.median_distance: every distance is 0.")
        distances = distances * (options.median_distance / np.median(distances[distances > 0]))
        reading.assume(f"Distances are scaled to a median of {options.median_distance:g}.")
    if target := options.mean_flow or options.total_flow:
        kind = "mean" if options.mean_flow else "total"
        if flows is None or not flows.any():
            raise InputError(f"network.{kind}_flow: there are no flows to scale.")
        flows = flows * (target / (flows[flows > 0].mean() if options.mean_flow else flows.sum()))
        reading.assume(f"Flows are scaled to a {kind} of {target:g}.")
    return replace(network, distances=distances, flows=flows)


def with_candidates(
    network: Network, options: NetworkSettings, demand: Floats | None, reading: Reading
) -> Network:
    """Return the network with its candidate hubs: those listed, or the busiest or most central few."""
    wanted = options.candidate_hubs
    if wanted is None:
        return network
    if not isinstance(wanted, int):
        chosen = _listed(reading.nodes(network.nodes), wanted, "network.candidate_hubs")
    elif wanted > network.size:
        raise InputError(f"network.candidate_hubs is {wanted}, but there are {network.size} nodes.")
    elif options.candidate_rule == "central":
        chosen = _highest(-network.distances, wanted)
    elif demand is None:
        raise InputError("network.candidate_hubs: the busiest nodes cannot be found without any demand.")
    else:
        chosen = _highest(demand, wanted)
    names = tuple(network.nodes[i] for i in chosen)
    if isinstance(wanted, int):
        rule = "most central" if options.candidate_rule == "central" else "busiest"
        reading.assume(f"The candidate hubs are the {wanted} {rule} nodes: {', '.join(names)}.")
    return replace(network, candidate_hubs=names)


def _subset(network: Network, options: NetworkSettings, reading: Reading) -> Network:
    count, key = options.first or options.busiest, "first" if options.first else "busiest"
    if options.subset is not None:
        kept = _listed(reading.nodes(network.nodes), options.subset, "network.subset")
    elif count is None:
        return network
    elif not 2 <= count <= network.size:
        raise InputError(
            f"network.{key} is {count}: it must be from 2 to {network.size}, the number of nodes."
        )
    elif options.first:
        kept = list(range(count))
    elif network.flows is None:
        raise InputError("network.busiest: the busiest nodes cannot be found without flows.")
    else:
        kept = sorted(_highest(network.flows, count))
    square = np.ix_(kept, kept)
    return Network(
        nodes=tuple(network.nodes[i] for i in kept),
        distances=network.distances[square],
        flows=None if network.flows is None else network.flows[square],
        coordinates=None if network.coordinates is None else network.coordinates[kept],
        geographic=network.geographic,
        regions=network.regions and tuple(network.regions[i] for i in kept),
    )


def _highest(matrix: Floats, count: int) -> list[int]:
    """Return the nodes with the highest sum of row and column, highest first."""
    return np.argsort(-matrix.sum(axis=0) - matrix.sum(axis=1), kind="stable")[:count].tolist()


def _listed(known: Names, names: Sequence[str], place: str) -> list[int]:
    found = [known.find(name) for name in names]
    wrong = [
        f"{place}: {known.unknown(name) if index < 0 else quoted(name) + ' is listed more than once.'}"
        for i, (name, index) in enumerate(zip(names, found, strict=True))
        if index < 0 or index in found[:i]
    ]
    if wrong:
        raise InputError(*wrong)
    return found
