"""Hub and link costs that are given as tables."""

from typing import Any

import numpy as np

from bmtd.core.network import Network
from bmtd.io.formats.matrices import read_pairs, to_matrix
from bmtd.io.tables.grids import Source
from bmtd.io.tables.names import Names
from bmtd.io.tables.reading import Reading
from bmtd.io.tables.table import read_table

TABULAR = ("hub", "direct_link", "hub_link", "spoke")  # the keys of [costs] that may name a table


def read_costs(source: Source, key: str, whole: Network, kept: Network, reading: Reading) -> dict[str, Any]:
    """Return a table over the `whole` network as the setting for the nodes that are `kept`."""
    nodes = Names(whole.nodes)
    chosen = [whole.index(node) for node in kept.nodes]
    if key == "hub":
        table = read_table(source, key, reading, ["hub", "cost"])
        costs = table.spread(table.numbers("cost"), [table.indices("hub", nodes)], (whole.size,), "hub")
        return {whole.nodes[i]: float(costs[i]) for i in chosen if not np.isnan(costs[i])}
    costs = to_matrix(read_pairs(source, key, "cost", reading, nodes), "cost", nodes)
    return {
        whole.nodes[i]: {whole.nodes[j]: float(costs[i, j]) for j in chosen if not np.isnan(costs[i, j])}
        for i in chosen
    }
