"""From one evaluated design to what the page keeps of it."""

from dataclasses import replace

import numpy as np

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.breakdown import fleet_totals, lane_table, late_by_pair
from bmtd.core.design import DIRECT, Design
from bmtd.core.evaluator import Evaluation, pair_arrivals
from bmtd.core.problem import Problem
from bmtd.core.settings import threshold
from bmtd.core.statistics import quantile, tail
from bmtd.decision.plan.tables import Plan
from bmtd.formulation.terms.congestion import utilisation_limit
from bmtd.report.content import Drawing, HubUse, Lane, LatePair, Link, Profile, Sample, TailPair

MAP_LINKS = 1500  # direct links that a drawing keeps; more would be a blot and a large file
THUMBNAIL_LINKS = 300
_QUANTILES = 200  # of a distribution; up to this many scenarios are kept as they are
_TAIL_PAIRS = _LATE_PAIRS = 20


def rounded(values: Floats) -> list[float]:
    """Return six significant digits of each value, which keeps the stored file small."""
    return [float(f"{value:.6g}") for value in values.tolist()]


def sample(values: Floats, probability: Floats | None = None) -> Sample:
    """Return the values in order or, of many or weighted ones, quantiles from the least to the greatest."""
    if probability is not None:
        shares = (np.arange(1, _QUANTILES - 1) + 0.5) / _QUANTILES
        return rounded(
            np.array([values.min(), *(quantile(values, q, probability) for q in shares), values.max()])
        )
    ranks = np.linspace(0, len(values) - 1, min(len(values), _QUANTILES)).round().astype(int)
    return rounded(np.sort(values)[ranks])


def drawing(design: Design, demand: Floats, most_direct: int = MAP_LINKS) -> Drawing:
    """Return a design's links. `demand` (origin, destination) decides which direct links are the busiest."""
    direct = _undirected(design.direct_links)
    carried = demand * design.direct_links
    busiest = np.argsort(-(carried + carried.T)[*direct.T], kind="stable")[:most_direct]
    spokes = np.argwhere(design.spokes)
    return Drawing(
        hubs=dict(sorted(design.capacity.items())),
        spokes=_links(spokes[spokes[:, 0] != spokes[:, 1]]),
        hub_links=_links(_undirected(design.hub_links)),
        direct=_links(direct[busiest]),
        direct_pairs=len(direct),
        spoke_count=len(spokes),
        hub_link_count=int(design.hub_links.sum()),
        direct_count=int(design.direct_links.sum()),
    )


def profile(
    label: str, problem: Problem, evaluation: Evaluation, demand: Floats, *, mapped: bool = False
) -> Profile:
    """A `mapped` design gets a large map, which tells its lanes."""
    probability = problem.scenarios.probability
    low, high = (quantile(evaluation.cost, share, probability) for share in (0.05, 0.95))
    links, fleet = drawing(evaluation.design, demand), evaluation.design.fleet
    return Profile(
        label=label,
        drawing=links,
        score=evaluation.score,
        parts=evaluation.parts,
        metrics=evaluation.metrics,
        cost_range=(low, high),
        arrival=sample(evaluation.arrival, probability),
        direct_share=demand[evaluation.design.first == DIRECT].sum() / (demand.sum() or 1),
        feasible=evaluation.feasible,
        costs=evaluation.costs,
        fleet=fleet_totals(problem, evaluation),
        vehicles=None if fleet is None else _vehicles(links, fleet),
        late=_late_by_node(problem, evaluation) if problem.settings.has_promises else None,
        lanes=_lanes(problem, evaluation, links) if mapped else [],
    )


def late_pairs(plan: Plan) -> list[LatePair]:
    """Return the pairs with the most late parcels."""
    if not plan.problem.settings.has_promises:
        return []
    table = plan.planned.pairs.assign(today=plan.today.pairs["on_time_share"] if plan.today else None)
    return [
        LatePair(
            **{name: row[name] for name in ("origin", "destination", "promise", "on_time_share")},
            via=[hub for hub in dict.fromkeys((row["first_hub"], row["last_hub"])) if isinstance(hub, str)],
            parcels=row["late_parcels"],
            on_time_today=row["today"],
        )
        for row in table[table["late_parcels"] > 0].nlargest(_LATE_PAIRS, "late_parcels").to_dict("records")
    ]


def hub_uses(problem: Problem, evaluation: Evaluation) -> list[HubUse]:
    design, average, probability = evaluation.design, problem.scenarios.average, problem.scenarios.probability
    uses = []
    for column, (hub, capacity) in enumerate(sorted(design.capacity.items())):
        load, hold = evaluation.load[:, column], evaluation.hold[:, column]
        limit = problem.hold_limit[hub]
        sorted_a_day = 24 * (capacity or np.inf) * problem.scenarios.reliability[:, hub]
        uses.append(
            HubUse(
                name=design.nodes[hub],
                capacity=capacity,
                spokes=int(design.spokes[:, hub].sum()),
                mean_load=average(load),
                load=sample(load, probability),
                hold=sample(hold, probability),
                utilisation=sample(load / sorted_a_day, probability),
                ceiling=None if limit == np.inf else utilisation_limit(problem, hub) / 24,
                reliability=average(hold <= threshold(limit)),
                hold_limit=None if limit == np.inf else limit,
            )
        )
    return uses


def tail_pairs(problem: Problem, evaluation: Evaluation) -> list[TailPair]:
    """Return the pairs that arrive last in the scenarios of the CVaR, weighted as the CVaR weights those.

    Pairs that tie share a scenario.
    """
    order, weights = tail(evaluation.arrival, problem.settings.risk.alpha, problem.scenarios.probability)
    worst = order[weights > 1e-12]
    # Only the tail is followed again: a tenth of the work and of the memory.
    in_tail = replace(evaluation, hold=evaluation.hold[worst])
    arrivals = pair_arrivals(replace(problem, constraints=None).on(problem.scenarios.take(worst)), in_tail)
    latest = evaluation.arrival[worst]
    last = arrivals >= latest * (1 - 1e-9)  # (pair, scenario)
    credit = last * (weights[: len(worst)] / np.maximum(last.sum(axis=0), 1))
    shares, design = credit.sum(axis=1), evaluation.design
    found = []
    for pair in np.argsort(-shares, kind="stable")[: min(_TAIL_PAIRS, np.count_nonzero(shares))]:
        i, j = (end[pair] for end in problem.pairs)
        via = [
            design.nodes[hub] for hub in dict.fromkeys((design.first[i, j], design.last[i, j])) if hub >= 0
        ]
        hours = credit[pair] @ latest / shares[pair]
        found.append(
            TailPair(
                origin=design.nodes[i], destination=design.nodes[j], via=via, share=shares[pair], hours=hours
            )
        )
    return found


def _lanes(problem: Problem, evaluation: Evaluation, links: Drawing) -> list[Lane]:
    table, index = lane_table(problem, evaluation), {name: i for i, name in enumerate(problem.network.nodes)}
    ends = ([index[name] for name in table[end]] for end in ("origin", "destination"))
    fleet = (table["vehicles"].tolist(), rounded(table["fill"])) if "vehicles" in table else ()
    lanes = [
        Lane(*row) for row in zip(table["kind"], *ends, rounded(table["mean_parcels"]), *fleet, strict=True)
    ]
    drawn = set(links.direct)
    kept = (lane for lane in lanes if lane.kind != "direct" or lane.link[1] in drawn)
    return sorted(kept, key=lambda lane: -lane.parcels)


def _vehicles(links: Drawing, fleet: Ints) -> dict[str, list[int]]:
    direct, collection, hub_link, distribution = fleet
    both_ways = {
        "direct": direct + direct.T,
        "spokes": collection + distribution.T,
        "hub_links": hub_link + hub_link.T,
    }
    return {kind: [int(counts[link]) for link in getattr(links, kind)] for kind, counts in both_ways.items()}


def _late_by_node(problem: Problem, evaluation: Evaluation) -> list[float]:
    late = np.zeros(problem.served.shape)
    late[problem.pairs] = late_by_pair(problem, evaluation)
    return rounded(late.sum(axis=0) + late.sum(axis=1) - late.diagonal())


def _undirected(links: Bools) -> Ints:
    return np.argwhere(np.triu(links | links.T, 1))


def _links(ends: Ints) -> list[Link]:
    return [(start, end) for start, end in ends.tolist()]
