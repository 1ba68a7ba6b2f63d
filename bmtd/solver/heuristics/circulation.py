"""The annealer's whole spot vehicles and empty runs: a minimum-cost circulation, kept up move by move.

Each lane gets its best vehicles at the nodes' potentials. That leaves some nodes with spare vehicles, and
gives a Lagrangian bound, which rejects most moves. For the others, successive shortest paths restore the
balance, by empty runs or by a vehicle more or less on a lane. Direct lanes keep the vehicles that
`HubSet.direct_lane` gives them. All costs are at the hub set's node prices.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import Fleet, HubSet, lane_cost
from bmtd.solver.jit import inner, int64, record, vectorised

MOST_LOADS = 5_000  # a day, in vehicles: with more, one path for each is too slow, and the prices must do
EMPTY, FEWER_EMPTY = -1, -2  # the arcs of a path that are no lane


@record
class Circulation(NamedTuple):
    """A place is a node in one fleet. There are none unless vehicles come home."""

    whole_spot: bool
    ends: Ints  # (lane, 2), places
    direct: Ints  # (pair, 3): the places and the vehicles of its direct lane
    first: Ints  # (place + 1,), into the next
    incident: Ints  # lanes
    empty: Floats  # (place, place): the cost of a run; inf between fleets
    runs: Floats  # (place, place)
    vehicles: Floats  # (lane,); 0 where no pair drives it
    margin: Floats  # (lane, 2): the cost of one vehicle more, and of one less; NaN until it is needed
    potential: Floats  # (place,)
    spare: Floats  # (place,): vehicles and runs that arrive, less those that leave
    distance: Floats  # (2, place): on the shortest path, and the same while the place is unsettled
    path: Ints  # (place, 2): the place before, and the arc
    added: Floats  # (lane + 1,): what balancing has added to each lane's cost; last, to all and by the runs


def circulation_of(hub_set: HubSet) -> Circulation:
    problem, vehicles, size = hub_set.problem, hub_set.problem.settings.vehicles, hub_set.problem.network.size
    ends, direct, empty = np.zeros((0, 2), np.int64), np.zeros((0, 3), np.int64), np.zeros((0, 0))
    capacity = hub_set.fleet.capacity.min(initial=np.inf)
    if (prices := hub_set.prices) is not None and hub_set.pairs.total.max() <= MOST_LOADS * capacity < np.inf:
        lanes = hub_set.lanes[0]
        names, fleet = np.unique(terms.fleets(problem), return_inverse=True)
        places = size * fleet[lanes.kind, None] + np.column_stack([lanes.start, lanes.end])
        ends = places[(lanes.kind > 0) & (lanes.vehicle_cost > 0)]
        direct = np.column_stack([*problem.pairs, np.minimum(hub_set.direct_lane[1], MOST_LOADS)]).astype(
            np.int64
        )
        empty = np.full((size * len(names),) * 2, np.inf)
        for number, name in enumerate(names):
            ours = slice(number * size, (number + 1) * size)
            # A little less than it costs, so that no potentials make a scheduled vehicle free.
            empty[ours, ours] = 0.999 * terms.empty_cost(problem, name) + prices[name] - prices[name, :, None]
    order, count = np.argsort(ends.ravel(), kind="stable"), len(empty)
    return Circulation(
        whole_spot=bool(vehicles and vehicles.whole_spot),
        ends=ends,
        direct=direct,
        first=np.searchsorted(ends.ravel()[order], np.arange(count + 1)),
        incident=order // 2,
        empty=empty,
        runs=np.zeros(empty.shape),
        vehicles=np.zeros(len(ends)),
        margin=np.zeros((len(ends), 2)),
        potential=np.zeros(count),
        spare=np.zeros(count),
        distance=np.zeros((2, count)),
        path=np.zeros((count, 2), np.int64),
        added=np.zeros(len(ends) + 1),
    )


@vectorised
def price_lane(state: Circulation, fleet: Fleet, lane: int, flow: Floats, vehicles: float) -> float:
    """Return `lane_cost`, with spot hire by the whole vehicle where it is so."""
    if not state.whole_spot:
        return lane_cost(fleet, lane, flow, vehicles)
    spot, share, total = fleet.spot_cost[lane], 1 / fleet.capacity[lane], 0.0
    for b in range(len(spot)):
        total += spot[b] * max(np.ceil(flow[b] * share - 1e-8) - vehicles, 0.0)
    return float(total * fleet.capacity[lane] + vehicles * fleet.vehicle_cost[lane])


@inner
def toll(state: Circulation, lane: int) -> float:
    """Return what the potentials add to a vehicle on the lane."""
    if not len(state.spare):
        return 0.0
    return float(state.potential[state.ends[lane, 1]] - state.potential[state.ends[lane, 0]])


@inner
def count_direct(state: Circulation, p: int, sign: float) -> None:
    """Count the vehicles of a pair's direct lane in, with a sign of 1, or out."""
    if len(state.spare):
        state.spare[state.direct[p, 0]] -= sign * state.direct[p, 2]
        state.spare[state.direct[p, 1]] += sign * state.direct[p, 2]


@inner
def recount(state: Circulation, lane: int, vehicles: float) -> None:
    """Note that a lane has a new flow, and so many vehicles, which the caller pays for."""
    if len(state.spare):
        state.spare[state.ends[lane, 0]] -= vehicles - state.vehicles[lane]
        state.spare[state.ends[lane, 1]] += vehicles - state.vehicles[lane]
        state.added[-1] -= state.added[lane]
        state.vehicles[lane], state.added[lane], state.margin[lane, 0] = vehicles, 0.0, np.nan


@inner
def bring_home(state: Circulation, fleet: Fleet, flow: Floats, enough: float) -> float:
    """Return what it adds to balance the vehicles, or a lower bound on that which is above `enough`."""
    while True:
        bound, source = state.added[-1], int64(-1)
        for place in range(len(state.spare)):
            bound += state.potential[place] * state.spare[place]
            source = place if state.spare[place] > 0 else source
        if source < 0 or bound > enough:
            return float(bound)
        place = _shortest_path(state, fleet, flow, source)
        state.spare[source] -= 1
        state.spare[place] += 1
        while place != source:
            before, arc = state.path[place, 0], state.path[place, 1]
            if arc == EMPTY:
                state.runs[before, place] += 1
                state.added[-1] += state.empty[before, place]
            elif arc == FEWER_EMPTY:
                state.runs[place, before] -= 1
                state.added[-1] -= state.empty[place, before]
            else:
                fewer = int64(state.ends[arc, 0] != before)
                state.vehicles[arc] += 1 - 2 * fewer
                state.added[arc] += state.margin[arc, fewer]
                state.added[-1] += state.margin[arc, fewer]
                state.margin[arc, 0] = np.nan
            place = before


@inner
def _shortest_path(state: Circulation, fleet: Fleet, flow: Floats, source: int) -> int:
    """Return the nearest place that lacks a vehicle, by Dijkstra's method, and renew the potentials."""
    distance, unsettled, potential = state.distance[0], state.distance[1], state.potential
    for place in range(len(distance)):
        distance[place] = unsettled[place] = np.inf
    here = int64(source)
    distance[here] = 0.0
    while state.spare[here] >= 0:
        unsettled[here] = np.inf
        for place in range(len(distance)):
            if state.runs[place, here] > 0:
                _relax(state, here, place, int64(FEWER_EMPTY), -state.empty[place, here])
            else:
                _relax(state, here, place, int64(EMPTY), state.empty[here, place])
        for entry in range(state.first[here], state.first[here + 1]):
            _relax_lane(state, fleet, flow, here, state.incident[entry])
        here = _least(unsettled)
    for place in range(len(distance)):
        potential[place] += max(distance[here] - distance[place], 0.0)
    return here


@inner
def _relax_lane(state: Circulation, fleet: Fleet, flow: Floats, here: int, lane: int) -> None:
    """Try one vehicle more on a lane that starts here, or one less on a lane that ends here."""
    count, fewer = state.vehicles[lane], int64(state.ends[lane, 0] != here)
    if count > fewer:
        if np.isnan(state.margin[lane, 0]):
            now = price_lane(state, fleet, lane, flow[lane], count)
            state.margin[lane, 0] = price_lane(state, fleet, lane, flow[lane], count + 1) - now
            state.margin[lane, 1] = price_lane(state, fleet, lane, flow[lane], count - 1) - now
        _relax(state, here, state.ends[lane, 1 - fewer], lane, state.margin[lane, fewer])


@inner
def _least(values: Floats) -> int:
    found, least = int64(0), np.inf
    for place in range(len(values)):
        if values[place] < least:
            found, least = place, values[place]
    return found


@inner
def _relax(state: Circulation, here: int, place: int, arc: int, cost: float) -> None:
    reached = state.distance[0, here] + max(cost + state.potential[place] - state.potential[here], 0.0)
    if reached < state.distance[0, place]:
        state.distance[0, place] = state.distance[1, place] = reached
        state.path[place, 0], state.path[place, 1] = here, arc
