"""The scalars of a hub set's linear program, and the rows that every node has.

Each column stands for a design's own value: a link is 1 just where it is used, the value at risk is the
rank-th latest arrival, and the excess and the counts are totals over a group of scenarios.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.solver.hub_set import HubSet
from bmtd.solver.jit import record
from bmtd.solver.relaxations.propagation.box import ENTRIES, PERMANENT, ROWS, Box

LATE, ANY_OVER, OVER = 0, 1, 2  # the kinds of flag that a scenario has; hub k's own is OVER + k
TAIL_GROUPS = 32  # of scenarios that share a column: for the excess,
LATE_GROUPS = 30  # for lateness,
HOLD_GROUPS = 16  # and for overruns

Row = tuple[Ints, Floats, float]  # columns, values and the right side


@record
class Columns(NamedTuple):
    """Where each scalar is; −1 where the problem has no need of it."""

    level: Ints  # (hub, level): the hub has this level or a higher one; the lowest has none
    spoke: Ints  # (node, hub)
    hub_link: Ints  # (first hub, last hub)
    value_at_risk: int
    excess: int  # the first of `groups`; scenario b is in group b % groups
    flag: Ints  # (kind,): likewise
    groups: Ints  # (kind + 1,), the last being those of the excess
    vehicles: int  # the first lane's. They are in no row: cuts are made from their bounds
    surplus: int  # the first lane's cost beyond its rates, in vehicles
    late_parcels: int  # in percent of all parcels
    integer: Bools  # (scalar,)
    branched: Bools  # (scalar,): split where it is fractional; levels and flags have splits of their own
    at_node: Ints  # see `Pairs.at_node`


def root_program(hub_set: HubSet, topology: Topology) -> tuple[Columns, Box]:
    """Return the program without cuts."""
    table, risk, wanted = hub_set.table, hub_set.risk, needs(hub_set.problem)
    hubs, count, per_cost = len(hub_set.hubs), len(hub_set.problem.scenarios), hub_set.pairs.per_cost
    groups = np.minimum([LATE_GROUPS, *[HOLD_GROUPS] * (hubs + 1), TAIL_GROUPS], count)
    sizes, limit = (
        [np.bincount(np.arange(count) % each) for each in groups],
        hub_set.allocation_limit(topology),
    )
    scalars = _Scalars()
    steps = np.diff(hub_set.level_cost, prepend=0.0)
    level = scalars.add(np.diff(hub_set.traffic.capacity, prepend=np.inf) > 0, money=steps)
    foreign = np.arange(hub_set.problem.network.size)[:, None] != hub_set.hubs
    counted, linked = (hub_set.spoke_cost > 0) | (foreign & (limit < hubs)), hub_set.link_cost > 0
    if (own := hub_set.own_rows) is not None:
        counted.flat[own.spoke.indices] = linked.flat[own.hub_link.indices] = True
    spoke, hub_link = (
        scalars.add(counted, money=hub_set.spoke_cost),
        scalars.add(linked, money=hub_set.link_cost),
    )
    longest, everywhere = table.longest_arrival, sizes[-1] > 0
    var = scalars.add(np.array([wanted.cvar]), score=risk.per_hour, upper=longest, integer=False)
    per_excess = risk.per_hour / risk.tail
    excess = scalars.add(everywhere & wanted.cvar, score=per_excess, upper=longest * sizes[-1], integer=False)
    kinds = [(wanted.late, risk.per_late), (wanted.any_over, risk.per_any_over)]
    kinds += [(wanted.over, risk.per_over)] * hubs
    flags = [
        scalars.add((size > 0) & exists, score=price, upper=size)
        for (exists, price), size in zip(kinds, sizes[:-1], strict=True)
    ]
    fleet, percent = hub_set.fleet, hub_set.problem.total_demand / 100 or 1.0
    lanes, busiest = np.ones(len(fleet.kind), dtype=bool), hub_set.pairs.total.max()
    most = np.ceil(busiest / fleet.capacity) + 1
    vehicles, surplus = scalars.count, scalars.count + len(lanes)
    scalars.add(lanes, upper=most)
    scalars.add(lanes, money=fleet.vehicle_cost, upper=most, integer=False)
    late = scalars.add(
        np.array([risk.has_promises]),
        money=risk.late_cost * percent,
        upper=risk.most_late / percent,
        integer=False,
    )
    first_own = scalars.count
    if own is not None:
        scalars.add(
            np.ones(len(own.domain.upper), dtype=bool), upper=own.domain.upper, integer=own.domain.integer
        )
    money, score, upper, integer = map(np.concatenate, zip(*scalars.parts, strict=True))

    rows: list[Row] = [
        (level[k, e : e + 2], np.array([1.0, -1.0]), 0.0) for k, e in np.argwhere(level[:, 1:] >= 0) if e
    ]
    if limit < hubs:  # an open hub is allocated to itself
        rows += [_at_most(spoke[i, others], limit - (not others.all())) for i, others in enumerate(foreign)]
    allowances = [risk.may_be_late, count, *[risk.may_be_over] * hubs]
    rows += [_at_most(each, most) for each, most in zip(flags, allowances, strict=True) if most < count]
    if risk.max_cvar < np.inf:
        rows.append(_at_most(np.append(var, excess), risk.max_cvar, np.append(1, everywhere / risk.tail)))
    allowed, least = table.allowed(topology).ravel(), hub_set.fixed_cost + steps[:, 0].sum()
    costs = np.append(money, hub_set.cost.ravel() * allowed)
    if own is not None:
        from bmtd.solver.relaxations.propagation.own_constraints import rows_of

        rows += rows_of(hub_set, own, (level, spoke, hub_link), first_own, costs, least)
    if hub_set.pairs.max_cost < np.inf:
        unit = 1e-2 * (hub_set.pairs.max_cost or costs.max() or 1.0)
        paid = np.flatnonzero(costs)
        rows.append(_at_most(paid, (hub_set.pairs.max_cost - least) / unit, costs[paid] / unit))

    ends = np.column_stack([table.first, np.where(table.last == table.first, -1, table.last)]) % (hubs + 1)
    box = Box.empty(len(money), hub_set.pairs.demand, ends, sum(len(row[0]) for row in rows), len(rows))
    box.constant[0] = hub_set.constant + per_cost * steps[:, 0].sum()
    box.cost[:], box.upper[:] = np.append(score + per_cost * money, hub_set.value), np.append(upper, allowed)
    box.lower[first_own : len(money)] = 0.0 if own is None else own.domain.lower
    for row, (columns, values, rhs) in enumerate(rows):
        begin = box.row_start[row]
        end = box.row_start[row + 1] = box.size[ENTRIES] = begin + len(columns)
        box.column[begin:end], box.value[begin:end], box.rhs[row] = columns, values, rhs
    box.size[ROWS] = box.size[PERMANENT] = len(rows)
    firsts = np.array([each[0] for each in flags])
    places = (
        level,
        spoke,
        hub_link,
        int(var[0]),
        int(excess[0]),
        firsts,
        groups,
        vehicles,
        surplus,
        int(late[0]),
    )
    branched = np.isin(np.arange(len(integer)), np.append(spoke, hub_link))
    branched[first_own:] = integer[first_own:]
    return Columns(*places, integer, branched, hub_set.pairs.at_node), box


class _Scalars:
    def __init__(self) -> None:
        self.count = 0
        self.parts: list[tuple[Floats, Floats, Floats, Bools]] = []

    def add(
        self,
        where: Bools,
        *,
        money: Floats | float = 0.0,
        score: float = 0.0,
        upper: ArrayLike = 1.0,
        integer: Bools | bool = True,
    ) -> Ints:
        """Add a column from 0 to `upper` at each marked place, which costs money or adds to the score."""
        columns, count = np.full(where.shape, -1), int(where.sum())
        columns[where] = self.count + np.arange(count)
        self.count += count
        money, upper = (np.broadcast_to(each, where.shape)[where].astype(float) for each in (money, upper))
        self.parts.append((money, np.full(count, score), upper, np.full(count, integer)))
        return columns


def _at_most(columns: Ints, most: float, values: Floats | None = None) -> Row:
    return columns, -np.ones(len(columns)) if values is None else -values, -float(most)
