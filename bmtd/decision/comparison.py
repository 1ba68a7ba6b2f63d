"""Choosing among the topologies' best designs."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bmtd.core.arrays import Floats
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules
from bmtd.core.topology import Topology
from bmtd.solver.enumeration import METRICS, min_max
from bmtd.solver.outcome import Outcome, gap

DESIGN_COLUMNS = ("hubs", "capacity", "direct_links", *METRICS, "on_time_share")
PROBABILITY_COLUMNS = (
    *("topology", "same_as", "probability", "design_probability", "mean_loss"),
    *("paper_probability", "paper_mean_loss"),
)
_TIE = 1e-10  # relative; losses this close differ only by rounding
_VARIANTS = 3  # how many of the alternatives may have the same hubs and capacities


def lowest_score(outcomes: Mapping[Topology, Outcome], tolerance: float) -> Topology | None:
    """Return the simplest topology whose score is within the tolerance of the lowest."""
    scores = {topology: each.score for topology, each in outcomes.items() if each.score is not None}
    lowest = min(scores.values(), default=0.0)
    return next((t for t in Topology if t in scores and gap(scores[t], lowest) <= tolerance), None)


def is_proven(outcomes: Mapping[Topology, Outcome], selected: Topology | None, tolerance: float) -> bool:
    """Tell whether no other topology's bound is below the selected score by more than the tolerance.

    A topology without a feasible rival is held against its own bound, so that nothing is proven by default.
    """
    if selected is None or (score := outcomes[selected].score) is None:
        return False
    rivals = [each for t, each in outcomes.items() if t is not selected and each.status != "infeasible"]
    bounds = [each.bound for each in rivals or [outcomes[selected]]]
    return all(bound is not None and gap(score, bound) <= tolerance for bound in bounds)


def probability_of_best(problem: Problem, winners: Mapping[Topology, Evaluation]) -> pd.DataFrame:
    """Return the share of scenarios in which each winner has the lowest loss. Winners that tie share one.

    `same_as` is the simplest topology that builds the same network, and `design_probability` the share of
    that network when each is counted once. The `paper_` columns are the paper's Table 17: by network too,
    with cost, arrival and emission scaled over the winners within each scenario, and no penalties.
    """
    if not winners:
        return pd.DataFrame(columns=list(PROBABILITY_COLUMNS))
    topologies = [topology for topology in Topology if topology in winners]
    found, weights = [winners[topology] for topology in topologies], problem.settings.weights
    keys = [each.design.key for each in found]
    twins = [keys.index(key) for key in keys]
    distinct, network = np.unique(twins, return_inverse=True)
    loss = np.array([each.loss + each.parts.get("extra", 0.0) for each in found])
    paper_loss = (
        weights.cost * min_max(np.array([each.cost for each in found]))
        + weights.cvar * min_max(np.array([each.arrival for each in found]))
        + weights.emission * min_max(np.array([each.emission for each in found]))
    )
    mean = partial(problem.scenarios.average, axis=1)
    columns = (
        [str(topology) for topology in topologies],
        [str(topologies[twin]) for twin in twins],
        mean(_wins(loss)),
        mean(_wins(loss[distinct]))[network],
        mean(loss),
        mean(_wins(paper_loss[distinct]))[network],
        mean(paper_loss),
    )
    return pd.DataFrame(dict(zip(PROBABILITY_COLUMNS, columns, strict=True)))


def most_probable(probability: pd.DataFrame, winners: Mapping[Topology, Evaluation]) -> Topology | None:
    """Return the topology whose network is most often best; of equals the lower score, then the simplest."""
    shares = dict(zip(probability["topology"], probability["design_probability"].round(12), strict=True))
    listed = [topology for topology in Topology if topology in winners]
    return min(listed, key=lambda topology: (-shares[topology], winners[topology].score), default=None)


def filed_under(
    problem: Problem, evaluation: Evaluation, topologies: Iterable[Topology]
) -> Iterator[Evaluation]:
    """Yield the evaluation as that of each of these topologies under which its design is feasible."""
    if evaluation.missed_limits:
        return
    for topology in topologies:
        design = evaluation.design.under(topology)
        inherited = evaluation.feasible and topology.includes(evaluation.design.topology)
        if inherited or not broken_rules(problem, design):
            yield replace(evaluation, design=design, broken_rules=())


def varied(ranked: Iterable[Evaluation]) -> Iterator[Evaluation]:
    """Pass on distinct networks, and only a few for each choice of hubs and capacities."""
    seen: set[object] = set()
    variants: Counter[object] = Counter()
    for each in ranked:
        hubs = frozenset(each.design.capacity.items())
        if each.design.key not in seen and variants[hubs] < _VARIANTS:
            seen.add(each.design.key)
            variants[hubs] += 1
            yield each


def describe(evaluation: Evaluation | None) -> dict[str, object]:
    """Return a design and its metrics as the cells of a table's row, by `DESIGN_COLUMNS`."""
    if evaluation is None:
        return dict.fromkeys(DESIGN_COLUMNS, np.nan) | {"hubs": None, "capacity": None}
    hubs = evaluation.design.hubs
    return {
        "hubs": "|".join(hubs),
        "capacity": "|".join(
            f"{level:.12g}" if level else "" for level in hubs.values() if any(hubs.values())
        ),
        "direct_links": int(evaluation.design.direct_links.sum()),
        **{name: np.nan if value is None else value for name, value in vars(evaluation.metrics).items()},
    }


def in_words(evaluation: Evaluation) -> str:
    """Say what a design builds: 'DSAHS with hub Cleveland (202.5 an hour) and 61 direct links'."""
    design = evaluation.design
    hubs = [name + (f" ({level:g} an hour)" if level else "") for name, level in design.hubs.items()]
    opened = f"hub{'s' * (len(hubs) > 1)} {', '.join(hubs)}" if hubs else "no hub"
    links = int(design.direct_links.sum())
    return f"{design.topology} with {opened} and {links or 'no'} direct link{'s' * (links != 1)}"


def _wins(loss: Floats) -> Floats:
    """Return (design, scenario): each one's share of that scenario."""
    lowest = loss.min(axis=0)
    wins = loss <= lowest + _TIE * np.maximum(1.0, np.abs(lowest))
    return wins / wins.sum(axis=0)
