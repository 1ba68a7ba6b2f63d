"""An evaluation in detail: by hub, lane and pair. Each table is a dict of columns, for a DataFrame."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmtd.core.arrays import Floats, Ints
from bmtd.core.circulation import fleets
from bmtd.core.evaluator import Evaluation, charged_legs, pair_arrivals
from bmtd.core.lanes import Traffic
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Leg, LegKind
from bmtd.core.settings import LIMIT_SLACK

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Fleet:
    """All lanes together. A parcel counts once on each lane that it rides."""

    lanes: int
    vehicles: int
    fill: float
    spot_share: float


def hub_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return the `name`, capacity `level`, `depots`, `mean_load` and `mean_hold` of each open or closing hub.

    Its `cost` is the sum of `hub`, `capacity`, `sorting`, `opening` and `closing`, as in `Evaluation.costs`.
    """
    design, costs = evaluation.design, problem.settings.costs
    opened = sorted(design.capacity)
    closed = [hub for hub in problem.closing_cost if hub not in design.capacity]

    def column(values: Any, if_closed: float = 0.0) -> Floats:
        return np.append(np.array(values, dtype=np.float64), np.full(len(closed), if_closed))

    levels, load = (
        column([design.capacity[hub] for hub in opened], np.nan),
        problem.scenarios.average(evaluation.load),
    )
    reliability = column(problem.scenarios.average(problem.scenarios.reliability[:, opened]))
    paid_for = np.nan_to_num(levels) * (reliability if costs.capacity_basis == "effective" else 1.0)
    parts = {
        "hub": column([problem.hub_cost[hub] for hub in opened]),
        "capacity": costs.capacity * paid_for,
        "sorting": column(costs.sorting * load),
        "opening": column([problem.opening_cost.get(hub, 0.0) for hub in opened]),
        "closing": np.append(np.zeros(len(opened)), [problem.closing_cost[hub] for hub in closed]),
    }
    return {
        "name": np.array(design.nodes, dtype=object)[opened + closed],
        "level": levels,
        "depots": column(design.spokes[:, opened].sum(axis=0)),
        "mean_load": column(load),
        "mean_hold": column(problem.scenarios.average(evaluation.hold), np.nan),
        **parts,
        "cost": np.sum(list(parts.values()), axis=0),
    }


def fleet_totals(problem: Problem, evaluation: Evaluation) -> Fleet | None:
    """Return the totals of `lane_table`, or None without `[vehicles]`."""
    if evaluation.design.fleet is None:
        return None
    traffic = Traffic.of(problem, evaluation.design)
    counts, parcels = (
        evaluation.design.fleet[traffic.arcs],
        float(problem.scenarios.average(traffic.parcels, axis=1).sum()),
    )
    spot, room = (
        float(problem.scenarios.average(traffic.spot_parcels(counts), axis=1).sum()),
        counts @ traffic.setting("capacity"),
    )
    return Fleet(len(counts), int(counts.sum()), (parcels - spot) / (float(room) or 1), spot / (parcels or 1))


def lane_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return each lane's `kind`, `origin`, `destination`, `distance` and `mean_parcels`.

    With `[vehicles]` also `vehicles`; `fill`, the share of their room that is used; `spot_share`, the share
    of the parcels that go by spot hire; and the expected `cost` of both.
    """
    traffic, nodes = Traffic.of(problem, evaluation.design), np.array(problem.network.nodes, dtype=object)
    (kinds, origins, destinations), parcels = traffic.arcs, problem.scenarios.average(traffic.parcels, axis=1)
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
    spot = problem.scenarios.average(traffic.spot_parcels(counts), axis=1)
    return table | {
        "vehicles": counts,
        "fill": (parcels - spot) / (counts * traffic.setting("capacity")),
        "spot_share": spot / np.where(parcels > 0, parcels, 1.0),
        "cost": problem.scenarios.average(np.add(*traffic.costs(counts)), axis=1),
    }


def usual_spot_vehicles(problem: Problem, evaluation: Evaluation) -> tuple[Floats, float]:
    """Return the median of the whole spot vehicles that a day needs: on each lane, and on all together."""
    assert evaluation.design.fleet is not None
    traffic = Traffic.of(problem, evaluation.design)
    hired = traffic.spot_vehicles(evaluation.design.fleet[traffic.arcs])
    hired = np.vstack([hired, hired.sum(axis=0)])
    median = np.quantile(hired, 0.5, axis=1, weights=problem.scenarios.weights, method="inverted_cdf")
    return median[:-1], float(median[-1])


def empty_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return the `fleet`, `origin`, `destination`, `distance`, `vehicles` and `cost` of the empty runs."""
    assert evaluation.design.fleet is not None
    traffic, nodes = Traffic.of(problem, evaluation.design), np.array(problem.network.nodes, dtype=object)
    runs, fleet = traffic.empty_runs(evaluation.design.fleet[traffic.arcs]), fleets(problem)
    names = [
        ", ".join(leg.name.lower().replace("_", " ") for leg in Leg if fleet[leg] == each) for each in Leg
    ]
    return {
        "fleet": np.array(names, dtype=object)[runs.fleet],
        "origin": nodes[runs.origin],
        "destination": nodes[runs.destination],
        "distance": problem.network.distances[runs.origin, runs.destination],
        "vehicles": runs.vehicles,
        "cost": runs.cost @ problem.scenarios.weights,
    }


def pair_table(problem: Problem, evaluation: Evaluation) -> Columns:
    """Return each pair's `origin`, `destination`, `mean_parcels` and expected `cost` to serve.

    With a promise or a target also `promise` and `on_time_share`. The costs add up to the expected cost:
    a pair pays for what it alone causes, shares each lane, link and hub that it uses by mean parcels,
    and likewise shares the rest with all pairs.
    """
    nodes, parcels = (
        np.array(problem.network.nodes, dtype=object),
        problem.scenarios.average(problem.pair_demand, axis=1),
    )
    table = {
        "origin": nodes[problem.pairs[0]],
        "destination": nodes[problem.pairs[1]],
        "mean_parcels": parcels,
    }
    cost = own_costs(problem, evaluation) + _shared_costs(problem, evaluation)
    if problem.promise is not None:
        late = late_by_pair(problem, evaluation)
        table |= {"promise": problem.promise, "on_time_share": 1 - late / np.where(parcels > 0, parcels, 1.0)}
        cost += problem.settings.costs.late_parcel * late
    rest = np.array([evaluation.metrics.expected_cost - cost.sum()])
    everyone = np.arange(len(parcels))
    return table | {"cost": cost + _share(rest, np.zeros_like(everyone), everyone, parcels)}


def late_by_pair(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return (pair,): the mean parcels that arrive past their promise, which there must be."""
    assert problem.promise is not None
    past = pair_arrivals(problem, evaluation) > problem.promise[:, None] * (1 + LIMIT_SLACK)
    return problem.scenarios.average(problem.pair_demand * past, axis=1)


def own_costs(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return (pair,): transport, emission, sorting and the direct link."""
    design, costs, demand = evaluation.design, problem.settings.costs, problem.pair_demand
    multiplier, first, last = problem.scenarios.cost, design.first[problem.pairs], design.last[problem.pairs]
    cost = costs.sorting * problem.scenarios.average(demand, axis=1) * ((first >= 0) * 1.0 + (first != last))
    cost += problem.direct_link_cost[problem.pairs] * (first < 0)
    cost += (
        costs.direct_sorting * problem.scenarios.average(demand, axis=1) * design.direct_links[problem.pairs]
    )
    for kind, start, end, length in charged_legs(problem, design):
        factor = multiplier if multiplier.ndim == 1 else multiplier[:, kind, start, end].T
        rate = costs.transport * factor + costs.emission_price * costs.emission_rate
        cost += length * problem.scenarios.average(rate * demand, axis=1)
    return cost


def _shared_costs(problem: Problem, evaluation: Evaluation) -> Floats:
    """Return (pair,): its shares of the lanes, spokes, hub links and hubs that it uses."""
    design, size, parcels = (
        evaluation.design,
        problem.network.size,
        problem.scenarios.average(problem.pair_demand, axis=1),
    )
    pair = np.flatnonzero(design.first[problem.pairs] >= 0)
    i, j, first, last = (
        each[pair] for each in (*problem.pairs, *(x[problem.pairs] for x in (design.first, design.last)))
    )
    hubs, table = np.zeros(size), hub_table(problem, evaluation)
    fixed = table["hub"] + table["opening"] + table["capacity"]
    hubs[sorted(design.capacity)] = fixed[: len(design.capacity)]
    cost = _share(problem.hub_link_cost.ravel(), first * size + last, pair, parcels)
    for prices, one, other in (
        (hubs, first, last),
        (problem.spoke_cost.ravel(), i * size + first, j * size + last),
    ):
        both = one != other
        cost += _share(prices, np.append(one, other[both]), np.append(pair, pair[both]), parcels)
    if design.fleet is not None:
        traffic = Traffic.of(problem, design)
        lanes = problem.scenarios.average(np.add(*traffic.costs(design.fleet[traffic.arcs])), axis=1)
        cost += _share(lanes, traffic.lane, traffic.pair, parcels)
    return cost


def _share(prices: Floats, used: Ints, user: Ints, parcels: Floats) -> Floats:
    """Return (pair,): each used thing's price, split among its users by parcels, or evenly without any."""
    weight = np.where(np.bincount(used, parcels[user])[used] > 0, parcels[user], 1.0)
    paid = prices[used] * weight / np.bincount(used, weight)[used]
    return np.bincount(user, paid, minlength=len(parcels)).astype(np.float64)
