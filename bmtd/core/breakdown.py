"""An evaluation in detail: by lane and by pair. Each table is a dict of columns, ready for a DataFrame."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Floats, Ints
from bmtd.core.evaluator import Evaluation, charged_legs, pair_arrivals
from bmtd.core.lanes import Traffic
from bmtd.core.problem import Problem
from bmtd.core.scenarios import LegKind
from bmtd.core.settings import LIMIT_SLACK

Columns = dict[str, NDArray[Any]]


def lane_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return each lane's `kind`, `origin`, `destination`, `distance` and `mean_parcels`.

    With `[vehicles]` also `vehicles`; `fill`, the share of their room that is used; `spot_share`, the share
    of the parcels that go by spot hire; and the expected `cost` of both.
    """
    traffic, nodes = Traffic.of(problem, evaluation.design), np.array(problem.network.nodes, dtype=object)
    (kinds, origins, destinations), parcels = traffic.arcs, traffic.parcels.mean(axis=1)
    table = {
        "kind": np.array([str(kind) for kind in LegKind], dtype=object)[kinds],
        "origin": nodes[origins],
        "destination": nodes[destinations],
        "distance": traffic.distance,
        "mean_parcels": parcels,
    }
    if evaluation.design.fleet is None:
        return table
    counts = evaluation.design.fleet[traffic.arcs]
    spot = traffic.spot_parcels(counts).mean(axis=1)
    return table | {
        "vehicles": counts,
        "fill": (parcels - spot) / (counts * traffic.setting("capacity")),
        "spot_share": spot / np.where(parcels > 0, parcels, 1.0),
        "cost": np.add(*traffic.costs(counts)).mean(axis=1),
    }


def pair_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return each pair's `origin`, `destination`, `mean_parcels` and expected `cost` to serve.

    With a promise or a target also `promise` and `on_time_share`. The costs add up to the expected cost:
    a pair pays for what it alone causes, shares each lane, link and hub that it uses by mean parcels,
    and likewise shares the rest with all pairs.
    """
    nodes, parcels = np.array(problem.network.nodes, dtype=object), problem.pair_demand.mean(axis=1)
    table = {
        "origin": nodes[problem.pairs[0]],
        "destination": nodes[problem.pairs[1]],
        "mean_parcels": parcels,
    }
    cost = _own_costs(problem, evaluation) + _shared_costs(problem, evaluation)
    if problem.promise is not None:
        past = pair_arrivals(problem, evaluation) > problem.promise[:, None] * (1 + LIMIT_SLACK)
        late = (problem.pair_demand * past).mean(axis=1)
        table |= {"promise": problem.promise, "on_time_share": 1 - late / np.where(parcels > 0, parcels, 1.0)}
        cost += problem.settings.costs.late_parcel * late
    rest = np.array([evaluation.metrics.expected_cost - cost.sum()])
    everyone = np.arange(len(parcels))
    return table | {"cost": cost + _share(rest, np.zeros_like(everyone), everyone, parcels)}


def _own_costs(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return (pair,): transport, emission, sorting and the direct link."""
    design, costs, demand = evaluation.design, problem.settings.costs, problem.pair_demand
    multiplier, first, last = problem.scenarios.cost, design.first[problem.pairs], design.last[problem.pairs]
    cost = costs.sorting * demand.mean(axis=1) * ((first >= 0) * 1.0 + (first != last))
    cost += problem.direct_link_cost[problem.pairs] * (first < 0)
    for kind, start, end, length in charged_legs(problem, design):
        factor = multiplier if multiplier.ndim == 1 else multiplier[:, kind, start, end].T
        rate = costs.transport * factor + costs.emission_price * costs.emission_rate
        cost += length * (rate * demand).mean(axis=1)
    return cost


def _shared_costs(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return (pair,): its shares of the lanes, spokes, hub links and hubs that it uses."""
    design, size, parcels = evaluation.design, problem.network.size, problem.pair_demand.mean(axis=1)
    pair = np.flatnonzero(design.first[problem.pairs] >= 0)
    i, j, first, last = (
        each[pair] for each in (*problem.pairs, *(x[problem.pairs] for x in (design.first, design.last)))
    )
    costs, hubs = problem.settings.costs, np.zeros(size)
    for hub, level in design.capacity.items():
        paid_share = (
            problem.scenarios.reliability[:, hub].mean() if costs.capacity_basis == "effective" else 1
        )
        hubs[hub] = problem.hub_cost[hub] + problem.opening_cost.get(hub, 0.0)
        hubs[hub] += costs.capacity * paid_share * (level or 0.0)
    cost = _share(problem.hub_link_cost.ravel(), first * size + last, pair, parcels)
    for prices, one, other in (
        (hubs, first, last),
        (problem.spoke_cost.ravel(), i * size + first, j * size + last),
    ):
        both = one != other
        cost += _share(prices, np.append(one, other[both]), np.append(pair, pair[both]), parcels)
    if design.fleet is not None:
        traffic = Traffic.of(problem, design)
        lanes = np.add(*traffic.costs(design.fleet[traffic.arcs])).mean(axis=1)
        cost += _share(lanes, traffic.lane, traffic.pair, parcels)
    return cost


def _share(prices: Floats, used: Ints, user: Ints, parcels: Floats) -> Floats:
    """Return (pair,): each used thing's price, split among its users by parcels, or evenly without any."""
    weight = np.where(np.bincount(used, parcels[user])[used] > 0, parcels[user], 1.0)
    paid = prices[used] * weight / np.bincount(used, weight)[used]
    return np.bincount(user, paid, minlength=len(parcels)).astype(np.float64)
