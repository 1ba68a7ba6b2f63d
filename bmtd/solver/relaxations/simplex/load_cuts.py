"""Cuts on the hubs' loads: their bounds, and the overruns of the hold limit."""

from bmtd.solver.hub_set import ROUNDING, Traffic
from bmtd.solver.jit import inner, kernel
from bmtd.solver.relaxations.propagation.columns import ANY_OVER, OVER, Columns
from bmtd.solver.relaxations.propagation.domain import HIGH, LOW, UNKNOWN, VISITS, YES, Domain
from bmtd.solver.relaxations.simplex.lp import Lp, add_entry, add_load, end_row, has_room
from bmtd.solver.relaxations.simplex.point import VIOLATED, Point, capacity_at

BOUNDS_A_ROUND = 2  # for each hub and side, besides those on the mean


@inner
def _add_levels(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, k: int, factor: float) -> None:
    """Add factor · (capacity − the lowest left) to the row that is being written."""
    for e in range(1, traffic.capacity.shape[1]):
        size = traffic.capacity[k, e]
        if columns.level[k, e] >= 0 and domain.capacity[LOW, k] < size <= domain.capacity[HIGH, k]:
            add_entry(lp, columns.level[k, e], factor * (size - traffic.capacity[k, e - 1]))


@inner
def _add_room(
    traffic: Traffic,
    columns: Columns,
    domain: Domain,
    lp: Lp,
    k: int,
    b: int,
    utilisation: float,
    factor: float,
) -> float:
    """Add factor · (utilisation · capacity − load) to the open row. Return its constant part."""
    _add_levels(traffic, columns, domain, lp, k, factor * utilisation)
    add_load(lp, k, b, -factor)
    return float(factor * utilisation * domain.capacity[LOW, k])


@inner
def _unsorted(traffic: Traffic, domain: Domain, b: int) -> float:
    """Return by how much the loads surely exceed what the lowest capacities sort within the hold limit."""
    beyond = domain.work[VISITS, b] * (1 - 1e-9) - 1e-9 * traffic.total[b]
    for k in range(len(traffic.rate)):
        beyond -= min(traffic.most_utilisation[k, b] * domain.capacity[LOW, k], 1e200)
    return float(beyond)


@kernel
def weigh_overruns(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, point: Point) -> float:
    """Write the chords' values at the point, and return their worth.

    From the limit to the highest load, the chord from 0 to 1 lies below an overrun's step. So does the one
    from the lowest capacities to those that could sort all the loads together.
    """
    (hubs, count), worth = traffic.rate.shape, 0.0
    for b in range(count):
        point.flag[ANY_OVER, b], beyond = 0.0, _unsorted(traffic, domain, b)
        if beyond > 1e-4 * traffic.total[b] and domain.flag[ANY_OVER, b] == UNKNOWN:
            added = 0.0
            for k in range(hubs):
                added += traffic.most_utilisation[k, b] * (
                    capacity_at(traffic, columns, lp, k) - domain.capacity[LOW, k]
                )
            point.flag[ANY_OVER, b] = min(max(1 - added / beyond, 0.0), 1.0)
    for k in range(hubs):
        capacity = capacity_at(traffic, columns, lp, k) * (1 + ROUNDING)
        for b in range(count):
            beyond = lp.load[k, b] - traffic.most_utilisation[k, b] * capacity
            doubtful = beyond > 0 and domain.flag[OVER + k, b] == UNKNOWN
            point.flag[OVER + k, b] = beyond / point.reach[k, b] if doubtful else 0.0
            if domain.flag[ANY_OVER, b] == UNKNOWN:
                point.flag[ANY_OVER, b] = max(point.flag[ANY_OVER, b], point.flag[OVER + k, b])
    for kind in range(ANY_OVER, OVER + hubs):
        for b in range(count):
            worth += point.price[kind] * min(max(point.flag[kind, b], 0.0), 1.0)
    return worth


@kernel
def cut_loads(traffic: Traffic, columns: Columns, domain: Domain, lp: Lp, point: Point) -> None:
    """Add the worst of the bounds that the point breaks, and each group's chords after `weigh_overruns`."""
    hubs, count = traffic.rate.shape
    short = domain.work[0]
    unit = 100 / (traffic.total[count] + 1e-300)  # percent of the mean demand
    for k in range(hubs):
        capacity = capacity_at(traffic, columns, lp, k)
        for side in range(2 if traffic.rate[k, 0] > 0 else 0):
            sign, utilisation = float((2 * side - 1) * unit), domain.utilisation[side, k]
            for b in range(count + 1):
                short[b] = sign * (lp.load[k, b] - utilisation[b] * capacity)
            for turn in range(BOUNDS_A_ROUND + 1):
                worst = count
                for b in range(count if turn else 0):
                    worst = b if short[b] > short[worst] else worst
                if short[worst] > VIOLATED and has_room(lp, traffic.capacity.shape[1]):
                    end_row(
                        lp,
                        -_add_room(traffic, columns, domain, lp, k, worst, utilisation[worst], sign) - 1e-10,
                    )
                short[worst] = 0.0

    for kind in range(ANY_OVER, OVER + hubs):
        for g in range(columns.groups[kind] if columns.flag[kind] >= 0 else 0):
            j, sure, asked, members = columns.flag[kind] + g, 0.0, 0.0, count // columns.groups[kind] + 1
            for b in range(g, count, columns.groups[kind]):
                sure, asked = sure + (domain.flag[kind, b] == YES), asked + point.flag[kind, b]
            if sure + asked < lp.x[j] + VIOLATED or not has_room(lp, members * traffic.capacity.size + 1):
                continue
            add_entry(lp, j, 1.0)
            for b in range(g, count, columns.groups[kind]):
                if point.flag[kind, b] > 0:
                    k = max(kind - OVER, 0)
                    while k < hubs and point.flag[OVER + k, b] < point.flag[kind, b]:
                        k += 1
                    if k == hubs:
                        sure, factor = sure + 1, 1 / _unsorted(traffic, domain, b)
                        for m in range(hubs):
                            _add_levels(
                                traffic, columns, domain, lp, m, factor * traffic.most_utilisation[m, b]
                            )
                        continue
                    limit, factor = traffic.most_utilisation[k, b] * (1 + ROUNDING), 1 / point.reach[k, b]
                    sure -= _add_room(traffic, columns, domain, lp, k, b, limit, factor)
            end_row(lp, sure - 1e-10)
