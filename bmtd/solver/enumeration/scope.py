"""Which hub sets the enumeration tries: all, or as many as a fixed amount of work allows.

The work is counted from the problem's size, never timed, so the choice is the same on every machine.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.solver.enumeration.candidates import QUANTILES, HubSet

# One unit of work is one pair in one scenario under one routing. To be complete is worth somewhat more.
COMPLETE_BUDGET = 4.2e8
SUBSET_BUDGET = 2.5e8
_FEW_SETS = 4  # where fewer fit the budget, only the outer quantiles are used


@dataclass(frozen=True)
class Scope:
    """The hub sets and quantiles that are enumerated."""

    hub_sets: tuple[HubSet, ...]
    quantiles: tuple[float, ...]
    possible: int  # how many hub sets the problem allows

    @property
    def complete(self) -> bool:
        return len(self.hub_sets) == self.possible and self.quantiles == QUANTILES


def choose_scope(problem: Problem) -> Scope:
    """Return everything if that fits its budget, else the leading sets of `_greedy_sets` that do."""
    ranked = _by_centrality(problem)
    fewest, most = problem.hub_range
    sizes = range(max(fewest, 1), most + 1)
    counts = {size: math.comb(len(ranked), size) for size in sizes}
    possible = sum(counts.values())
    if possible <= COMPLETE_BUDGET and (
        sum(count * _work(problem, size, QUANTILES) for size, count in counts.items()) <= COMPLETE_BUDGET
    ):
        every = (hubs for size in sizes for hubs in itertools.combinations(ranked, size))
        return Scope(tuple(every), QUANTILES, possible)

    for quantiles in (QUANTILES, (QUANTILES[0], QUANTILES[-1])):
        chosen: list[HubSet] = []
        spent = 0.0
        for hubs in _greedy_sets(problem, ranked, sizes):
            spent += _work(problem, len(hubs), quantiles)
            if chosen and spent > SUBSET_BUDGET:
                break
            chosen.append(hubs)
        if len(chosen) >= _FEW_SETS or spent <= SUBSET_BUDGET:
            break
    return Scope(tuple(chosen), quantiles, possible)


def _work(problem: Problem, hubs: int, quantiles: tuple[float, ...]) -> float:
    """Return the work of one hub set: following each routing, then scoring it at each capacity."""
    pairs, scenarios, arcs = len(problem.pairs[0]), len(problem.scenarios), problem.served.size
    kinds = min(pairs, hubs * (hubs + 1) // 2 + 1)  # of routes, by the hubs that they pass
    by_arc = 1 if problem.scenarios.cost.ndim == 1 else 4
    following = 60_000 + pairs * (scenarios * (by_arc + hubs / 40) + 30 + hubs + kinds / 8) + 1000 * kinds
    scoring = 40_000 + 3 * arcs + scenarios * (8 + 4 * hubs + kinds * (0.3 + hubs / 100))
    if problem.settings.vehicles is not None:
        following += 80_000 + 2 * pairs * scenarios
    if problem.settings.has_promises:
        scoring += pairs * scenarios / 2
    levels = max(1, *map(len, problem.grid.values()))
    allocation_rules = 1 if hubs == 1 else 3
    return allocation_rules * (1 + len(quantiles)) * (following + levels * scoring) + arcs * hubs * 4


def _greedy_sets(problem: Problem, ranked: list[int], sizes: range) -> Iterator[HubSet]:
    """Yield distinct hub sets, the most telling first.

    Each is grown from a seed by adding the hub that brings the demand nearest to a hub. The seeds are the
    most central candidate, the most remote, then the rest by centrality; the sizes are the smallest, the
    largest, then the rest upwards. So the ends of the scale come early. Sets follow in the order of
    (place of the size) × (place of the seed).
    """
    weights, distances = _node_weights(problem), _round_trips(problem, ranked)
    seeds, ordered_sizes = _ends_first(range(len(ranked))), _ends_first(sizes)
    chains = {seed: [seed] for seed in seeds}
    seen = set()
    places = itertools.product(range(len(ordered_sizes)), range(len(seeds)))
    for size_place, seed_place in sorted(places, key=lambda at: ((at[0] + 1) * (at[1] + 1), at[1])):
        size, chain = ordered_sizes[size_place], chains[seeds[seed_place]]
        while len(chain) < size:
            nearest = distances[:, chain].min(axis=1, keepdims=True)
            totals = _rounded(weights @ np.minimum(distances, nearest))
            totals[chain] = np.inf
            chain.append(int(totals.argmin()))
        hubs = tuple(ranked[place] for place in sorted(chain[:size]))
        if hubs not in seen:
            seen.add(hubs)
            yield hubs


def _by_centrality(problem: Problem) -> list[int]:
    """Return the candidates by demand-weighted distance to all nodes, then by name: never by node order."""
    network = problem.network
    totals = _rounded(_node_weights(problem) @ _round_trips(problem, list(network.candidates)))
    return [hub for *_, hub in sorted(zip(totals, network.candidate_hubs, network.candidates, strict=True))]


def _node_weights(problem: Problem) -> Floats:
    return problem.planning_demand.sum(axis=0) + problem.planning_demand.sum(axis=1)


def _round_trips(problem: Problem, hubs: list[int]) -> Floats:
    """(node, hub)."""
    return (problem.network.distances + problem.network.distances.T)[:, hubs]


def _rounded(totals: Floats) -> Floats:
    """Drop the last digits, which depend on the order of the sum and on the units."""
    return (totals / float(totals.max() or 1.0)).round(9)


def _ends_first(values: range) -> list[int]:
    return list(dict.fromkeys([values[0], values[-1], *values]))
