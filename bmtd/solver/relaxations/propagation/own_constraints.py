"""A user's own constraints as permanent rows of the linear program."""

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.solver.hub_set import HubSet
from bmtd.solver.own_rows import OwnRows


def rows_of(
    hub_set: HubSet,
    own: OwnRows,
    places: tuple[Ints, Ints, Ints],
    first_own: int,
    costs: Floats,
    fixed: float,
) -> list[tuple[Ints, Floats, float]]:
    """Return (columns, values, right side). `places` has the columns of the levels, spokes and hub links.

    Expected cost is `fixed` plus `costs` times the columns, among which the user's start at `first_own`.
    """
    (level, spoke, hub_link), first_route = places, len(costs) - hub_set.cost.size
    by_level = own.level.toarray().reshape(len(own.least), *level.shape)
    steps, by_cost = np.diff(by_level, prepend=0.0), own.expected_cost @ np.ones(1)
    blocks = [(own.spoke, spoke.ravel()), (own.hub_link, hub_link.ravel())]
    blocks += [
        (own.own, first_own + np.arange(own.own.shape[1])),
        (own.route, np.arange(first_route, len(costs))),
    ]
    rows = []
    for row, least in enumerate(own.least - steps[:, :, 0].sum(axis=1) - by_cost * fixed):
        parts = [(level[level >= 0], steps[row][level >= 0])]
        for matrix, columns in blocks:
            entries = slice(*matrix.indptr[row : row + 2])
            parts.append((columns[matrix.indices[entries]], matrix.data[entries]))
        if by_cost[row]:
            parts.append((np.arange(len(costs)), by_cost[row] * costs))
        columns, place = np.unique(np.concatenate([each[0] for each in parts]), return_inverse=True)
        values = np.bincount(place, np.concatenate([each[1] for each in parts]), len(columns))
        unit = float(abs(values).max(initial=0.0)) or abs(least) or 1.0
        rows.append((columns[values != 0], values[values != 0] / unit, float(least / unit)))

    # A link that helps to meet a row counts only where some route uses it.
    traffic, hubs = hub_set.traffic, len(level)
    for matrix, columns in blocks[:2]:
        for place in np.unique(matrix.indices[matrix.data > 0]):
            i, k = divmod(place, hubs)
            if matrix is own.spoke:
                uses = np.outer(traffic.origin == i, traffic.first == k)
                uses |= np.outer(traffic.destination == i, traffic.last == k)
            else:
                uses = np.broadcast_to((traffic.first == i) & (traffic.last == k), hub_set.cost.shape)
            routes = first_route + np.flatnonzero(uses)
            rows.append((np.append(routes, columns[place]), np.append(np.ones(len(routes)), -1.0), 0.0))
    return rows
