"""A bound on the risk terms, and probing: trying each choice that is left against the cutoff.

Loads and slowest routes only grow as nodes are allocated, and hold times are least at the largest capacity
left. So the arrivals, lateness and overruns worked out from them are lower bounds.
"""

from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.solver.hub_set import NEVER, ROUNDING, HubSet, Risk, Traffic, hold_time
from bmtd.solver.jit import inner, int64, kernel, record, vectorised
from bmtd.solver.relaxations.allocation.arrivals import time_terms
from bmtd.solver.relaxations.allocation.loads import Leaving, find_homes, raise_load
from bmtd.solver.relaxations.allocation.shares import shares_of

OUT, IN = 0, 1
AGAIN = 0.9  # the loads are raised again when at most this share of the gap is left


@record
class Partial(NamedTuple):
    """What is known of a node's designs. Pairs *count* once both their ends are allocated."""

    allowed: Bools  # (node, hub)
    levels: Bools  # (hub, level)
    hub_of: Ints  # (node,): −1 until it is counted in the following
    linked: Bools  # (first hub, last hub)
    load: Floats  # (hub, scenario): of the pairs with an end allocated there
    least: Floats  # (hub, scenario): a lower bound on its load in the end
    loose: Floats  # (scenario,): the demand of the pairs with no end allocated
    slowest: Floats  # (hub, hub, scenario): hours on the way of the counted pairs, in either direction
    reach: (
        Floats  # (OUT or IN, node, hub, scenario): the slowest leg between that hub and the node's partners
    )
    shared: Floats  # (node, hub, scenario): the node's demand with those partners


@record
class Network(NamedTuple):
    pair: Ints  # (origin, destination), or −1
    volume: Floats  # (node, scenario): all that starts or ends there
    link_value: Floats  # (first hub, last hub)
    level_value: Floats  # (hub, level)
    share: Floats  # (hub, level, scenario): the most of all parcels' ends that it serves without an overrun
    leaving: Leaving
    # To work in, and for the results.
    hold: Floats  # (hub + 1, scenario), the last for a probe
    spare: Floats  # (scenario,): by how much the shares at the largest levels exceed the whole
    overs: Floats  # (scenario,): the hubs that are over the limit
    arrival: Floats  # (hub + 1, scenario): the latest over routes that avoid the hub, or over all
    through: Floats  # (hub, scenario): the latest over routes that pass it, but for its own hold time
    work: Floats  # (4, scenario)
    by_node: Floats  # (node, hub): a bound where the node takes that hub
    by_level: Floats  # (hub, level)


def start(hub_set: HubSet) -> tuple[Partial, Network]:
    traffic, per_cost = hub_set.traffic, hub_set.pairs.per_cost
    (nodes, hubs), count = hub_set.spoke_cost.shape, traffic.rate.shape[1]
    allowed = np.ones((nodes, hubs), dtype=bool)
    allowed[hub_set.pairs.at_node[:, 0] < 0, 1:] = False  # a node without parcels needs no choice
    allowed[list(hub_set.hubs)] = np.eye(hubs, dtype=bool)
    partial = Partial(
        allowed=allowed,
        levels=np.diff(traffic.capacity, prepend=0.0) > 0,
        hub_of=np.full(nodes, -1),
        linked=np.zeros((hubs, hubs), bool),
        load=np.zeros((hubs, count)),
        least=np.zeros((hubs, count)),
        loose=traffic.total[:-1].copy(),
        slowest=np.full((hubs, hubs, count), NEVER),
        reach=np.full((2, nodes, hubs, count), NEVER),
        shared=np.zeros((nodes, hubs, count)),
    )
    pairs, room = hub_set.pairs, traffic.capacity[..., None] * traffic.most_utilisation[:, None]
    share = shares_of(pairs).most_share(room) if hub_set.risk.has_hold else np.ones(room.shape)
    values = per_cost * hub_set.link_cost, per_cost * hub_set.level_cost, np.ascontiguousarray(share)
    work = (hubs + 1, count), count, count, (hubs + 1, count), (hubs, count), (4, count)
    empty = map(np.zeros, (*work, (nodes, hubs), traffic.capacity.shape))
    return partial, Network._make(
        [pairs.index, pairs.volume, *values, Leaving.of(pairs.index, pairs.volume), *empty]
    )


@vectorised
def _raise(values: Floats, a: Floats, b: Floats, c: Floats) -> None:
    for s in range(len(values)):
        values[s] = max(values[s], a[s] + b[s] + c[s])


@vectorised
def _meet(reach: Floats, shared: Floats, leg: Floats, demand: Floats) -> None:
    for b in range(len(reach)):
        reach[b] = max(reach[b], leg[b] if demand[b] > 0 else NEVER)
        shared[b] += demand[b]


@inner
def _allocate(traffic: Traffic, state: Partial, net: Network, i: int, k: int) -> None:
    hubs, count = state.load.shape
    state.hub_of[i] = k
    for b in range(count):
        state.load[k, b] += net.volume[i, b] - state.shared[i, k, b]
        state.least[k, b] = max(state.least[k, b], state.load[k, b])
        state.loose[b] -= net.volume[i, b]
    for m in range(hubs):
        for b in range(count):
            state.loose[b] += state.shared[i, m, b]
    for j in range(len(state.hub_of)):
        for way in range(2):
            p, m = net.pair[j, i] if way == OUT else net.pair[i, j], state.hub_of[j]
            if p >= 0 and (m < 0 or j == i):
                leg = traffic.distribution[i, k] if way == OUT else traffic.collection[i, k]
                _meet(state.reach[way, j, k], state.shared[j, k], leg, traffic.demand[p])
            elif p >= 0:
                state.linked[m if way == OUT else k, k if way == OUT else m] = True
    for m in range(hubs):
        slowest = state.slowest[min(k, m), max(k, m)]
        _raise(slowest, traffic.collection[i, k], traffic.hub_link[k, m], state.reach[OUT, i, m])
        _raise(slowest, traffic.distribution[i, k], traffic.hub_link[m, k], state.reach[IN, i, m])


@vectorised
def _holds(traffic: Traffic, k: int, load: Floats, capacity: float, hold: Floats) -> None:
    rate, congestion, per_load = traffic.rate[k], traffic.congestion[k], (1 - ROUNDING) / capacity
    for b in range(
        len(hold) if traffic.power == 2 else 0
    ):  # the usual power, which the compiler can then expand
        hold[b] = hold_time(max(load[b], 0.0) * per_load * rate[b], congestion, 2)
    for b in range(len(hold) if traffic.power != 2 else 0):
        hold[b] = hold_time(max(load[b], 0.0) * per_load * rate[b], congestion, traffic.power)


@inner
def _largest(state: Partial, k: int) -> int:
    level = 0
    for e in range(state.levels.shape[1]):
        level = e if state.levels[k, e] else level
    return level


@inner
def _risk(
    traffic: Traffic, risk: Risk, state: Partial, net: Network, k: int, load: Floats, e: int, i: int
) -> float:
    """Return the risk terms with hub k at this load and level, and with node i there unless it is −1."""
    (hubs, count), total, size = state.load.shape, 0.0, traffic.capacity[k, e]
    if risk.has_hold:
        own = any_over = overs = 0
        top, most, slack = _largest(state, k), traffic.most_utilisation[k], 1 + 4 * ROUNDING
        before, then, now = traffic.capacity[k, top], net.share[k, top], net.share[k, e]
        for b in range(count):
            over = int64(load[b] > most[b] * size * slack)
            others = int64(net.overs[b]) - int64(state.least[k, b] > most[b] * before * slack)
            hubs_over = max(over + others, int64((net.work[3, b] > 0) | (net.spare[b] + now[b] < then[b])))
            own, any_over, overs = own + over, any_over + int64(hubs_over > 0), overs + hubs_over
        if own > risk.may_be_over:
            return np.inf
        total += risk.per_any_over * any_over + risk.per_over * overs
    if not risk.has_arrival:
        return total
    arrival, hold = net.work[0], net.hold[hubs]
    _holds(traffic, k, load, size, hold)
    for b in range(count):
        arrival[b] = net.through[k, b]
    for m in range(hubs if i >= 0 else 0):
        out, back, far, near = (
            traffic.hub_link[k, m],
            traffic.hub_link[m, k],
            state.reach[OUT, i, m],
            state.reach[IN, i, m],
        )
        collection, distribution, other, twice = (
            traffic.collection[i, k],
            traffic.distribution[i, k],
            net.hold[m],
            1.0 * (m != k),
        )
        for b in range(count):
            hours = max(collection[b] + out[b] + far[b], near[b] + back[b] + distribution[b])
            arrival[b] = max(arrival[b], hours + twice * other[b])
    for b in range(count):
        arrival[b] = max(arrival[b] + hold[b], net.arrival[k, b])
    return total + time_terms(risk, arrival, net.work[1])


@inner
def _prepare(traffic: Traffic, risk: Risk, state: Partial, net: Network) -> None:
    """Work out what the probes share. `work[3]` is above 0 where the loose demand fits into no hub."""
    hubs, count = state.load.shape
    for b in range(count):
        net.overs[b], net.spare[b], net.work[3, b] = 0.0, -1.0, state.loose[b] - 1e-9 * traffic.total[b]
    for k in range(hubs):
        top = _largest(state, k)
        size = traffic.capacity[k, top]
        if risk.has_arrival:
            _holds(traffic, k, state.least[k], size, net.hold[k])
        for b in range(count):
            room = traffic.most_utilisation[k, b] * size * (1 + 4 * ROUNDING)
            net.overs[b] += state.least[k, b] > room
            net.spare[b] += net.share[k, top, b]
            net.work[3, b] += state.load[k, b] - room
            net.arrival[k, b], net.through[k, b] = 0.0, state.slowest[k, k, b]
    for k in range(hubs if risk.has_arrival else 0):
        for m in range(k, hubs):
            slowest, first, second, twice = state.slowest[k, m], net.hold[k], net.hold[m], 1.0 * (m != k)
            for other in range(hubs):
                latest = net.arrival[other] if other != k and other != m else net.through[other]
                a, c = 1.0 * (other != k), twice * (other != m)
                for b in range(count):
                    latest[b] = max(latest[b], slowest[b] + a * first[b] + c * second[b])


@inner
def _probe_levels(traffic: Traffic, risk: Risk, state: Partial, net: Network, fixed: float) -> float:
    """Return a bound. `fixed` has the links and the cheapest levels."""
    _prepare(traffic, risk, state, net)
    bound = fixed
    for k in range(len(state.levels)):
        least = cheapest = np.inf
        for e in range(state.levels.shape[1]):
            if state.levels[k, e]:
                cheapest = min(cheapest, net.level_value[k, e])
                terms = _risk(traffic, risk, state, net, k, state.least[k], e, int64(-1))
                net.by_level[k, e] = fixed + net.level_value[k, e] - cheapest + terms
                least = min(least, net.by_level[k, e])
        bound = max(bound, least)
    return bound


@kernel
def probe(
    traffic: Traffic, risk: Risk, state: Partial, net: Network, belief: Floats, room: float
) -> tuple[float, int]:
    """Drop the choices whose bounds, beyond the cost bound that `belief` is from, reach `room`.

    Return that bound for what is left, and how many nodes or levels this has decided.
    """
    (nodes, hubs), count = state.allowed.shape, len(state.loose)
    for i in range(nodes):
        choices, last = 0, int64(0)
        for k in range(hubs):
            choices, last = choices + state.allowed[i, k], k if state.allowed[i, k] else last
        if choices == 1 and state.hub_of[i] < 0:
            _allocate(traffic, state, net, i, last)
    fixed = 0.0
    for k in range(hubs):
        cheapest = np.inf
        for e in range(state.levels.shape[1]):
            cheapest = min(cheapest, net.level_value[k, e] if state.levels[k, e] else np.inf)
        fixed += cheapest
        for m in range(hubs):
            fixed += net.link_value[k, m] * state.linked[k, m]
    if not fixed < room:
        return np.inf, 0
    bound, gap, decided = _probe_levels(traffic, risk, state, net, fixed), np.inf, 0
    while (risk.has_arrival or risk.has_hold) and 0 < room - bound < AGAIN * gap:
        if gap == np.inf:
            find_homes(traffic, net.leaving, state.allowed, state.hub_of, state.shared, belief)
        gap = room - bound
        for k in range(hubs):
            raise_load(traffic, net.leaving, k, gap, state.load[k], state.least[k])
        bound = _probe_levels(traffic, risk, state, net, fixed)
    if bound >= room:
        return np.inf, 0
    for i in range(nodes):
        if state.hub_of[i] >= 0:
            continue
        cheapest, least, left, load = np.inf, np.inf, 0, net.work[2]
        for k in range(hubs):
            cheapest = min(cheapest, belief[i, k] if state.allowed[i, k] else np.inf)
        for k in range(hubs):
            if state.allowed[i, k]:
                value = belief[i, k] - cheapest
                if bound + value < room:
                    for b in range(count):
                        joined = state.load[k, b] + net.volume[i, b] - state.shared[i, k, b]
                        load[b] = max(joined, state.least[k, b])
                    value += max(
                        bound,
                        fixed + _risk(traffic, risk, state, net, k, load, _largest(state, k), i),
                    )
                else:
                    value = np.inf
                net.by_node[i, k], state.allowed[i, k] = value, value < room
                least, left = min(least, value), left + (value < room)
        if left == 0:
            return np.inf, 0
        decided += left == 1
    for k in range(hubs):
        for e in range(state.levels.shape[1]):
            if state.levels[k, e] and net.by_level[k, e] >= room:
                state.levels[k, e], decided = False, decided + 1
    return bound, decided
