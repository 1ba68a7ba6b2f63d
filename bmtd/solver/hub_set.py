"""The model's terms on one set of open hubs, as the arrays that compiled loops read.

No table holds pairs × routes × scenarios: a route's hours are summed from its legs when they are needed.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints, Singles
from bmtd.core.problem import Problem
from bmtd.core.settings import allowed_failures, threshold
from bmtd.core.topology import Topology
from bmtd.formulation import terms
from bmtd.formulation.needs import least_extra_score, needs
from bmtd.formulation.routes import RouteTable
from bmtd.formulation.terms.congestion import utilisation_limit
from bmtd.solver.jit import inner, record, vectorised
from bmtd.solver.lanes import direct_lanes, lane_rates, node_prices
from bmtd.solver.search.parameters import ALL, Switches
from bmtd.solver.singles import aligned, padded

if TYPE_CHECKING:
    from bmtd.solver.own_rows import OwnRows

NEVER = -1e200  # the hours of a pair without demand, which no hold time makes up for
ROUNDING = 1e-12  # relative: limits are widened by this, so that no rounding of ours rules a design out

hold_time, hold_slope = inner(terms.hold_time), inner(terms.hold_slope)


@record
class Risk(NamedTuple):
    """What the risk terms add to the score, and their limits."""

    per_hour: float  # of CVaR
    per_late: float  # scenario
    per_any_over: float  # scenario
    per_over: float  # scenario and hub
    tail: float  # scenarios in the CVaR
    rank: int  # the value at risk is the rank-th latest arrival
    target: float  # inf where lateness does not count
    max_cvar: float
    may_be_late: int
    may_be_over: int
    has_cvar: bool
    has_arrival: bool
    has_hold: bool
    has_promises: bool
    late_cost: float  # of a parcel in a scenario
    most_late: float  # parcels, over all scenarios

    @classmethod
    def of(cls, problem: Problem) -> "Risk":
        risk, weights, count = problem.settings.risk, problem.settings.weights, len(problem.scenarios)
        wanted, tail = needs(problem), (1 - risk.alpha) * count
        return cls(
            per_hour=problem.rate("cvar")[1],
            per_late=wanted.late * weights.late / count,
            per_any_over=wanted.any_over * weights.hold / count,
            per_over=(wanted.over and risk.hold_penalty == "sum") * weights.hold / count,
            tail=tail,
            rank=min(count, max(1, math.ceil(tail))),
            target=threshold(risk.service_target if wanted.late else None) * (1 + ROUNDING),
            max_cvar=threshold(risk.max_cvar) * (1 + ROUNDING),
            may_be_late=allowed_failures(risk.min_service_reliability, count),
            may_be_over=allowed_failures(
                min(problem.min_hold_reliability.values(), default=0) or None, count
            ),
            has_cvar=wanted.cvar,
            has_arrival=wanted.arrival,
            has_hold=wanted.hold,
            has_promises=wanted.promises,
            late_cost=terms.late_parcel_cost(problem),
            most_late=problem.total_demand * (1 + ROUNDING) - terms.fewest_on_time(problem),
        )


@record
class Traffic(NamedTuple):
    """What the pairs bring to the hubs, and how long they take. Routes are numbered as in `RouteTable`."""

    origin: Ints  # (pair,)
    destination: Ints
    first: Ints  # (route,): −1 if direct
    last: Ints
    demand: Floats  # (pair, scenario + 1), the last being the mean
    total: Floats  # (scenario + 1,)
    direct: Floats  # hours, as in `terms.leg_hours`
    collection: Floats
    hub_link: Floats
    distribution: Floats
    capacity: Floats  # (hub, level), ascending, with the last repeated; 1 where a hub has no levels
    rate: Floats  # (hub, scenario): utilisation per load / capacity; 0 where a hub has no levels
    most_utilisation: Floats  # (hub, scenario): the largest load / capacity that meets the hold limit
    congestion: Floats  # (hub,)
    power: float
    promise: Floats  # (pair,), hours


@record
class Fleet(NamedTuple):
    """The lanes that pairs share, as in `terms.Lanes`. There are none without vehicles."""

    kind: Ints  # (lane,)
    length: Floats
    capacity: Floats
    vehicle_cost: Floats
    spot_cost: Floats  # (lane, scenario)
    collection: Ints  # (node, hub): a lane, or −1 where it is free
    hub_link: Ints
    distribution: Ints
    rate: Floats  # see `lane_rates`


class Pairs:
    """What all hub sets of a problem share."""

    def __init__(self, problem: Problem, switches: Switches = ALL) -> None:
        self.problem, self.risk, self.switches = problem, Risk.of(problem), switches
        self.origin, self.destination = (np.ascontiguousarray(end) for end in problem.pairs)
        self.demand = np.column_stack([terms.load(problem), terms.mean_load(problem)])
        self.total = self.demand.sum(axis=0)
        self.direct = terms.leg_hours(problem, []).direct
        self.most_utilisation = {hub: utilisation_limit(problem, hub) for hub in problem.network.candidates}
        (cost_low, self.per_cost), (emission_low, self.per_emission) = map(problem.rate, ("cost", "emission"))
        self.offset = -self.per_cost * cost_low - self.per_emission * emission_low
        self.offset -= self.risk.per_hour * problem.rate("cvar")[0]
        self.offset += least_extra_score(problem) if switches.lagrangian else 0.0
        self.direct_lane, self.lane_rate = direct_lanes(problem), lane_rates(problem)
        self.promise = terms.promise(problem) * (1 + ROUNDING)
        self.max_cost = threshold(problem.settings.risk.max_cost) * (1 + ROUNDING)

    @cached_property
    def demand_by_scenario(self) -> Floats:
        """(scenario + 1, pair)."""
        return np.ascontiguousarray(self.demand.T)

    @cached_property
    def demand_shares(self) -> Singles:
        """(pair, scenario + 1 and padding): the demand over the mean total."""
        count = len(self.total)
        shares = aligned(len(self.demand), padded(count) if count > 16 else count)
        shares[:, :count] = self.demand / (self.total[-1] + 1e-300)
        return shares

    @cached_property
    def in_singles(self) -> tuple[Singles, Singles]:
        """Demand and direct hours for the annealer, with empty scenarios added; none if time is no matter."""
        count = self.direct.shape[1] if self.risk.has_arrival or self.risk.has_hold else 0
        width = 64 if count > 48 else 16
        both = np.zeros((2, len(self.direct), -(-count // width) * width), dtype=np.float32)
        both[0, :, :count], both[1, :, :count] = self.demand[:, :count], self.direct[:, :count]
        return both[0], both[1]

    @cached_property
    def index(self) -> Ints:
        """(origin, destination): the pair, or −1."""
        found = np.full(self.problem.served.shape, -1)
        found[self.origin, self.destination] = np.arange(len(self.origin))
        return found

    @cached_property
    def edges(self) -> tuple[Ints, Ints]:
        """Two arrays (edge, 2): nodes i < j that exchange parcels, and their pairs each way, or −1."""
        i, j = np.nonzero(np.triu((self.index >= 0) | (self.index.T >= 0), 1))
        return np.column_stack([i, j]), np.column_stack([self.index[i, j], self.index[j, i]])

    @cached_property
    def volume(self) -> Floats:
        """(node, scenario): the demand of the pairs that start or end there."""
        return np.array([terms.load(self.problem)[pairs[pairs >= 0]].sum(axis=0) for pairs in self.at_node])

    @cached_property
    def at_node(self) -> Ints:
        """(node, place): the pairs that start or end there, then −1."""
        size = self.problem.network.size
        found = np.full((size, 2 * size), -1)
        for node, places in enumerate(found):
            touching = np.flatnonzero((self.origin == node) | (self.destination == node))
            places[: len(touching)] = touching
        return found


class HubSet:
    """A score is `constant`, plus `value` of the routes, plus per_cost · other costs, plus the risk terms.

    A route's `cost` has its shared lanes at their rates, which leaves each lane a surplus of 0 or more.
    With `empty` or `whole_spot` all that is only a lower bound: see `node_prices`.
    """

    def __init__(self, pairs: Pairs, hubs: tuple[int, ...]) -> None:
        self.pairs, self.hubs, self.problem, self.risk = pairs, hubs, pairs.problem, pairs.risk
        problem = pairs.problem
        self.table = table = RouteTable(problem, hubs)
        self.levels = [problem.levels[hub] for hub in hubs]
        self.cost = table.cost  # (pair, route)
        self.prices = prices = node_prices(table)
        self.direct_lane = pairs.direct_lane if prices is None else direct_lanes(problem, prices)
        if problem.settings.vehicles is not None:
            self.cost = self.cost + self.by_rate
            self.cost[:, 0] += self.direct_lane[0]
        self.value = pairs.per_cost * self.cost
        if pairs.per_emission:
            self.value += pairs.per_emission * table.emission
        self.spoke_cost = np.ascontiguousarray(terms.spoke_cost(problem, hubs))
        self.link_cost = terms.hub_link_cost(problem, hubs)
        self.level_cost = self._by_level([terms.level_cost(problem, hub) for hub in hubs], 0.0)
        self.fixed_cost = terms.constant_cost(problem) + float(terms.hub_cost(problem, hubs).sum())
        self.constant = pairs.offset + pairs.per_cost * self.fixed_cost
        sorts = np.array([bool(levels) for levels in self.levels])[:, None]
        reliability = np.ascontiguousarray(problem.scenarios.reliability[:, list(hubs)].T)
        most = np.array([pairs.most_utilisation[hub] for hub in hubs])[:, None] * reliability
        hours = terms.leg_hours(problem, hubs, direct=False)
        self.traffic = Traffic(
            *(pairs.origin, pairs.destination, table.first, table.last, pairs.demand, pairs.total),
            direct=pairs.direct,
            collection=np.ascontiguousarray(hours.collection),
            hub_link=np.ascontiguousarray(hours.hub_link),
            distribution=np.ascontiguousarray(hours.distribution),
            capacity=self._by_level([np.array(levels) for levels in self.levels], 1.0),
            rate=sorts / reliability,
            most_utilisation=np.where(sorts & self.risk.has_hold, most, np.inf),
            congestion=np.array([problem.congestion[hub] for hub in hubs], dtype=np.float64),
            power=float(problem.settings.times.congestion_power),
            promise=pairs.promise,
        )

    @cached_property
    def lanes(self) -> tuple[terms.Lanes, Floats]:
        """The lanes at the node prices, and the lengths that rates charge: less for a cheaper vehicle."""
        lanes = self.table.lanes
        length = self.problem.network.distances[lanes.start, lanes.end]
        if self.prices is None:
            return lanes, length
        cost = lanes.vehicle_cost + (
            self.prices[lanes.kind, lanes.end] - self.prices[lanes.kind, lanes.start]
        )
        return lanes._replace(vehicle_cost=cost), length * cost / np.maximum(
            cost, lanes.vehicle_cost + 1e-300
        )

    @cached_property
    def by_rate(self) -> Floats:
        """(pair, route): what its shared lanes cost at their rates."""
        lanes, rate = self.table.route_lanes[:, 1:], self.pairs.lane_rate[1:].T
        length = np.append(self.lanes[1], 0.0)
        return np.column_stack([np.zeros(len(rate)), (length[lanes] * rate[:, None]).sum(axis=2)])

    @cached_property
    def fleet(self) -> Fleet:
        problem, rate = self.problem, self.pairs.lane_rate
        if problem.settings.vehicles is None:
            none = (np.full(each.shape, -1) for each in (self.spoke_cost, self.link_cost, self.spoke_cost))
            return Fleet._make([np.zeros(0, np.int64), *np.zeros((3, 0)), np.zeros((0, 1)), *none, rate])
        lanes, length = self.lanes
        shared = (lanes.kind > 0) & (lanes.vehicle_cost > 0)
        number = np.append(np.where(shared, shared.cumsum() - 1, -1), -1)
        by_lane = (each[shared] for each in (lanes.kind, length, *lanes[3:6]))
        return Fleet._make([*by_lane, *(np.ascontiguousarray(number[each]) for each in lanes[7:]), rate])

    @cached_property
    def own_rows(self) -> "OwnRows | None":
        if self.problem.constraints is None:
            return None
        from bmtd.solver.own_rows import own_rows  # which loads SciPy

        return own_rows(self.table, self.level_cost.shape[1])

    def allocation_limit(self, topology: Topology) -> int:
        limit = topology.allocation_limit(self.problem.settings.design.max_allocations)
        return min(limit or len(self.hubs), len(self.hubs))

    def _by_level(self, values: list[Floats], without: float) -> Floats:
        table = np.full((len(values), max(1, *map(len, values))), without)
        for row, each in zip(table, values, strict=True):
            if len(each):
                row[:] = each[-1]
                row[: len(each)] = each
        return table


@vectorised
def route_hours(traffic: Traffic, p: int, r: int, hours: Floats) -> None:
    """Write a route's hours on the way in each scenario."""
    k, m, demand = traffic.first[r], traffic.last[r], traffic.demand[p]
    if k < 0:
        direct = traffic.direct[p]
        for b in range(len(direct)):
            hours[b] = direct[b] if demand[b] > 0 else NEVER
    else:
        inward, between = traffic.collection[traffic.origin[p], k], traffic.hub_link[k, m]
        outward = traffic.distribution[traffic.destination[p], m]
        for b in range(len(inward)):
            hours[b] = inward[b] + between[b] + outward[b] if demand[b] > 0 else NEVER


@inner
def hours_in(traffic: Traffic, p: int, r: int, b: int) -> float:
    """Return them for one scenario in which the pair has demand."""
    k, m = traffic.first[r], traffic.last[r]
    if k < 0:
        return float(traffic.direct[p, b])
    inward, outward = (
        traffic.collection[traffic.origin[p], k, b],
        traffic.distribution[traffic.destination[p], m, b],
    )
    return float(inward + traffic.hub_link[k, m, b] + outward)


@inner
def lanes_of(traffic: Traffic, fleet: Fleet, p: int, r: int) -> tuple[int, int, int]:
    """Return the shared lanes that a route drives; −1 for none."""
    k, m = traffic.first[r], traffic.last[r]
    if k < 0:
        return -1, -1, -1
    return (
        fleet.collection[traffic.origin[p], k],
        fleet.hub_link[k, m],
        fleet.distribution[traffic.destination[p], m],
    )


@vectorised
def lane_cost(fleet: Fleet, lane: int, flow: Floats, vehicles: float) -> float:
    spot, room, total = fleet.spot_cost[lane], vehicles * fleet.capacity[lane], 0.0
    for b in range(len(spot)):
        total += spot[b] * max(flow[b] - room, 0.0)
    return float(total + vehicles * fleet.vehicle_cost[lane])


@vectorised
def late_parcels(traffic: Traffic, p: int, r: int, hold: Floats, hours: Floats) -> float:
    """Return how many of a pair's parcels are late on a route, at hold times by (hub, scenario)."""
    route_hours(traffic, p, r, hours)
    k, m, demand, promise, total = (
        traffic.first[r],
        traffic.last[r],
        traffic.demand[p],
        traffic.promise[p],
        0.0,
    )
    first, second = hold[k], hold[m if m != k else -1]  # the last row is 0
    for b in range(len(first)):
        total += demand[b] if hours[b] + first[b] + second[b] > promise else 0.0
    return float(total)


@inner
def hold_at(traffic: Traffic, k: int, b: int, utilisation: float) -> float:
    """Return hub k's hold time in scenario b at a load / capacity."""
    return hold_time(max(utilisation, 0.0) * traffic.rate[k, b], traffic.congestion[k], traffic.power)


@inner
def ranked(values: Floats | Singles, rank: int, work: Floats | Singles) -> float:
    """Return the rank-th largest value, by quickselect."""
    low, high, rank = 0, len(values) - 1, rank - 1
    for b in range(len(values)):
        work[b] = values[b]
    while low < high:
        pivot, i, j = work[rank], low, high
        while i <= j:
            while work[i] > pivot:
                i += 1
            while work[j] < pivot:
                j -= 1
            if i <= j:
                work[i], work[j] = work[j], work[i]
                i, j = i + 1, j - 1
        low, high = (i if j < rank else low), (j if rank < i else high)
    return float(work[rank])


@vectorised
def excess_over(values: Floats, level: float) -> float:
    total = 0.0
    for b in range(len(values)):
        total += max(values[b] - level, 0.0)
    return total
