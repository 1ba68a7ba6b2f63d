"""A bound under single allocation that sees slow routes: a best-first search over a few nodes' hubs.

Each remote node must use one hub for all its pairs and scenarios, and a busy node makes its hub slow. So the
allocations of some twenty nodes decide most of the latest arrivals, whichever hubs the others use. A partial
allocation is bounded by its reduced costs, the best opening with its hubs, and the arrivals of its own
pairs at its own loads and the largest capacities. The lowest bound among the search's leaves holds for all.
"""

import time
from typing import NamedTuple

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.formulation import terms
from bmtd.solver.hub_set import NEVER, ROUNDING, Pairs, Risk, hold_time
from bmtd.solver.jit import inner, int64, kernel, record, vectorised
from bmtd.solver.relaxations.allocation.arrivals import lower, time_terms
from bmtd.solver.relaxations.hub_location.opening import Opening

CRITICAL = 24  # the farthest nodes that are tried,
BUSY = 8  # and the busiest
FIRST = 16  # splits for each case, before the first check
MOST = 512  # splits in all
WORK = 60_000  # splits times scenarios, after which they are not doubled
HOPELESS = 0.04  # stop when doubling the splits closes less than this share of the gap
PARENT, NODE, HUB, CASE = range(4)


@record
class Core(NamedTuple):
    """The nodes that the search allocates. Hours are as in `terms.leg_hours`."""

    reduced: Floats  # (node, hub)
    liked: Ints  # (node, hub): its hubs, the likely ones first
    collection: Floats
    hub_link: Floats
    distribution: Floats
    alone: Floats  # (node, hub, scenario): the hours to or from its farthest partner, by the quickest way
    absent: Floats  # (origin, destination, scenario): NEVER where the pair has no demand, else 0
    volume: Floats  # (node, scenario): all that starts or ends there
    shared: Floats  # (node, node, scenario): their demand with each other
    rate: Floats  # (hub, scenario): utilisation per load
    congestion: Floats  # (hub,)
    power: float
    soonest: Floats  # (scenario,): a lower bound on the latest arrival
    value: Floats  # (hub,), as in `Opening`
    is_open: Bools
    ranked: Ints
    by_count: Floats  # (case, count)
    least_load: Floats  # (case, scenario): of every open hub


@record
class _Tree(NamedTuple):
    step: Ints  # (entry, PARENT to CASE); a root has no parent
    bound: Floats  # (entry,); inf once it is split
    size: Ints  # (1,): the entries
    recent: Ints  # (node,), the last to be split on first
    # The entry that is being split.
    path: Ints  # (node,): the allocated ones
    hub_of: Ints  # (node,), or −1
    used: Bools  # (hub,)
    load: Floats  # (hub, scenario)
    hold: Floats
    through: Floats  # the latest over the routes that pass the hub, but for its own hold time
    arrival: Floats  # (scenario,)
    opened: Floats  # (hub,): the best opening with it and the used ones
    work: Floats  # (4, scenario)


class CriticalNodes:
    def __init__(self, pairs: Pairs, hubs: Ints) -> None:
        problem, count = pairs.problem, pairs.demand.shape[1] - 1
        self.pairs, self.hubs = pairs, hubs
        longest = np.zeros(len(pairs.index))
        for end in (pairs.origin, pairs.destination):
            np.maximum.at(longest, end, pairs.direct.mean(axis=1))
        self.nodes = nodes = np.array(
            [
                *dict.fromkeys(
                    [*np.argsort(-longest)[:CRITICAL], *np.argsort(-pairs.volume.sum(axis=1))[:BUSY]]
                )
            ]
        )
        sent, received = (
            np.where(index[..., None] >= 0, pairs.demand[index, :count], 0.0)
            for index in (pairs.index[nodes], pairs.index.T[nodes])
        )
        self.absent = np.where([sent > 0, received > 0], 0.0, NEVER)  # (way, node, partner, scenario)
        self.shared = np.ascontiguousarray((sent + received)[:, nodes])
        largest = np.array([max(problem.levels[hub], default=np.inf) for hub in hubs])
        self.rate = (1 - 4 * ROUNDING) / (largest[:, None] * problem.scenarios.reliability[:, hubs].T)
        self.congestion = np.array([problem.congestion[hub] for hub in hubs], dtype=np.float64)

    def bound(
        self,
        positions: Ints,
        opening: Opening,
        reduced: Floats,
        soonest: Floats,
        cases: tuple[Floats, Floats],
        cutoff: float,
        deadline: float,
    ) -> float:
        """`cases` has `Core.by_count` and `least_load`, and the opening's own lower bounds are not used."""
        core, room = self._core(positions, opening, reduced, soonest, cases), cutoff - opening.base
        (nodes, hubs), count, roots = core.reduced.shape, len(soonest), len(core.by_count)
        entries = roots + 2 * MOST * hubs
        tree = _Tree(
            *(np.empty((entries, 4), np.int64), np.empty(entries), np.array([roots]), np.arange(nodes)),
            *(np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(hubs, bool)),
            *(*np.zeros((3, hubs, count)), np.zeros(count), np.zeros(hubs), np.zeros((4, count))),
        )
        tree.step[:roots], tree.step[:roots, CASE], tree.bound[:roots] = -1, np.arange(roots), -np.inf
        bound, splits = split(core, self.pairs.risk, tree, FIRST * roots, room), FIRST * roots
        while bound < room and splits < min(MOST, WORK / count) and time.monotonic() < deadline:
            before, bound, splits = bound, split(core, self.pairs.risk, tree, splits, room), 2 * splits
            if bound - before <= HOPELESS * (room - before):
                break
        return opening.base + bound if bound < room else np.inf

    def _core(
        self,
        positions: Ints,
        opening: Opening,
        reduced: Floats,
        soonest: Floats,
        cases: tuple[Floats, Floats],
    ) -> Core:
        nodes, problem, packed = self.nodes, self.pairs.problem, np.ascontiguousarray
        inward, between, outward = terms.leg_hours(problem, self.hubs[positions], direct=False)[1:]
        alone = np.full((len(nodes), *between.shape[1:]), NEVER)
        for absent, own, link, other in (
            (self.absent[0], inward, between, outward),
            (self.absent[1], outward, between.transpose(1, 0, 2), inward),
        ):
            work = np.empty((len(other) + 1, len(soonest)))
            _farthest(absent, packed(own[nodes]), packed(link), packed(other), work, alone)
        return Core(
            reduced=packed(reduced[nodes]),
            liked=packed(np.argsort(reduced[nodes] + self.pairs.risk.per_hour * alone.mean(axis=2).clip(0))),
            collection=packed(inward[nodes]),
            hub_link=packed(between),
            distribution=packed(outward[nodes]),
            alone=alone,
            absent=packed(self.absent[0][:, nodes]),
            volume=packed(self.pairs.volume[nodes]),
            shared=self.shared,
            rate=packed(self.rate[positions]),
            congestion=self.congestion[positions],
            power=float(problem.settings.times.congestion_power),
            soonest=soonest,
            value=opening.value,
            is_open=opening.is_open,
            ranked=opening.ranked(),
            by_count=cases[0],
            least_load=cases[1],
        )


@vectorised
def _raise(values: Floats, a: Floats, b: Floats) -> None:
    for s in range(len(values)):
        values[s] = max(values[s], a[s] + b[s])


@kernel
def _farthest(absent: Floats, own: Floats, link: Floats, other: Floats, work: Floats, alone: Floats) -> None:
    nodes, hubs, count = alone.shape
    latest = work[len(other)]
    for k in range(hubs):
        for j in range(len(other)):
            for b in range(count):
                work[j, b] = 1e300
            for m in range(hubs):
                lower(work[j], link[k, m], other[j, m])
        for i in range(nodes):
            for b in range(count):
                latest[b] = NEVER
            for j in range(len(other)):
                _raise(latest, work[j], absent[i, j])
            _raise(alone[i, k], latest, own[i, k])


@vectorised
def _meet(core: Core, i: int, k: int, j: int, m: int, hold: Floats, latest: Floats) -> None:
    """Count both pairs of node i at hub k and node j at another or the same hub m, with m's hold time."""
    out, back, twice = core.hub_link[k, m], core.hub_link[m, k], 1.0 * (k != m)
    sent, received = core.absent[i, j], core.absent[j, i]
    from_i, to_i, from_j, to_j = (
        core.collection[i, k],
        core.distribution[i, k],
        core.collection[j, m],
        core.distribution[j, m],
    )
    for b in range(len(latest)):
        hours = max(from_i[b] + out[b] + to_j[b] + sent[b], from_j[b] + back[b] + to_i[b] + received[b])
        latest[b] = max(latest[b], hours + twice * hold[b])


@vectorised
def _join(core: Core, tree: _Tree, depth: int, case: int, i: int, k: int, load: Floats, hold: Floats) -> None:
    """Write hub k's load and hold time once node i has joined the first nodes of the path."""
    least, rate, congestion = core.least_load[case], core.rate[k], core.congestion[k]
    for b in range(len(load)):
        load[b] = tree.load[k, b] + core.volume[i, b]
    for d in range(depth):
        if tree.hub_of[tree.path[d]] == k:
            shared = core.shared[i, tree.path[d]]
            for b in range(len(load)):
                load[b] -= shared[b]
    for b in range(len(load) if core.power == 2 else 0):  # which the compiler can then expand
        hold[b] = hold_time(max(load[b], least[b]) * rate[b], congestion, 2)
    for b in range(len(load) if core.power != 2 else 0):
        hold[b] = hold_time(max(load[b], least[b]) * rate[b], congestion, core.power)


@inner
def _visit(core: Core, tree: _Tree, entry: int) -> tuple[int, float]:
    """Work out an entry's loads, arrivals and openings. Return its depth and its reduced costs."""
    (hubs, count), depth, reduced, case = tree.load.shape, int64(0), 0.0, tree.step[entry, CASE]
    for i in range(len(tree.hub_of)):
        tree.hub_of[i] = -1
    for k in range(hubs):
        tree.used[k] = core.is_open[k]
        for b in range(count):
            tree.load[k, b], tree.through[k, b], tree.arrival[b] = 0.0, NEVER, core.soonest[b]
    while tree.step[entry, PARENT] >= 0:
        i, k, entry = tree.step[entry, NODE], tree.step[entry, HUB], tree.step[entry, PARENT]
        _join(core, tree, depth, case, i, k, tree.load[k], tree.hold[k])
        tree.path[depth], tree.hub_of[i], tree.used[k] = i, k, True
        depth, reduced = depth + 1, reduced + core.reduced[i, k]
    for d in range(depth):
        i = tree.path[d]
        k = tree.hub_of[i]
        _follow(core, tree, depth, i, k, tree.through[k])
        _raise(tree.arrival, tree.through[k], tree.hold[k])
    for k in range(hubs):
        total, number = 0.0, 0
        for m in range(hubs):
            if tree.used[m] or m == k:
                total, number = total + core.value[m], number + 1
        tree.opened[k] = total + core.by_count[case, number]
        for m in core.ranked:
            if not (tree.used[m] or m == k):
                total, number = total + core.value[m], number + 1
                tree.opened[k] = min(tree.opened[k], total + core.by_count[case, number])
    return depth, reduced


@inner
def _follow(core: Core, tree: _Tree, depth: int, i: int, k: int, latest: Floats) -> None:
    """Count the pairs of node i at hub k, without that hub's hold time."""
    for b in range(len(latest)):
        latest[b] = max(tree.through[k, b], core.alone[i, k, b])
    for d in range(depth):
        j = tree.path[d]
        _meet(core, i, k, j, tree.hub_of[j], tree.hold[tree.hub_of[j]], latest)


@inner
def _probe(core: Core, risk: Risk, tree: _Tree, depth: int, case: int, i: int, k: int) -> float:
    """Return the time terms with node i at hub k."""
    latest, hold = tree.work[0], tree.work[1]
    _join(core, tree, depth, case, i, k, tree.work[2], hold)
    _follow(core, tree, depth, i, k, latest)
    for b in range(len(latest)):
        latest[b] = max(latest[b] + hold[b], tree.arrival[b])
    return time_terms(risk, latest, tree.work[3])


@kernel
def split(core: Core, risk: Risk, tree: _Tree, splits: int, room: float) -> float:
    """Split the lowest entry so many times, each on the node whose best hub is worst. Return the bound."""
    nodes, hubs = core.reduced.shape
    while True:
        entry = int64(0)
        for other in range(tree.size[0]):
            entry = other if tree.bound[other] < tree.bound[entry] else entry
        bound, case, splits = tree.bound[entry], tree.step[entry, CASE], splits - 1
        if splits < 0 or bound >= room:
            return bound
        depth, reduced = _visit(core, tree, entry)
        if depth == nodes:
            return bound
        now, chosen, most = time_terms(risk, tree.arrival, tree.work[3]), int64(-1), -np.inf
        for place in range(nodes):
            i = tree.recent[place]
            least = np.inf if tree.hub_of[i] < 0 else -np.inf
            for k in core.liked[i]:
                if least <= most:
                    break
                linear = reduced + core.reduced[i, k] + tree.opened[k]
                if linear + now < min(least, room):
                    least = min(least, linear + _probe(core, risk, tree, depth, case, i, k))
            if least > most:
                chosen, most = place, least
        i = tree.recent[chosen]
        for place in range(chosen, 0, -1):  # a good node early lets the others' probes stop soon
            tree.recent[place] = tree.recent[place - 1]
        tree.recent[0] = i
        tree.bound[entry] = np.inf
        for k in range(hubs):
            value, new = reduced + core.reduced[i, k] + tree.opened[k], tree.size[0]
            if value + now < room:
                tree.bound[new] = max(bound, value + _probe(core, risk, tree, depth, case, i, k))
                step = tree.step[new]
                step[PARENT], step[NODE], step[HUB], step[CASE] = entry, i, k, case
                tree.size[0] += tree.bound[new] < room
