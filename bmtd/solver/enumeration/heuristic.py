"""Every candidate evaluated and ranked, and the scale that their extremes give."""

import weakref
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bmtd.core.arrays import Bools, Floats, Ints
from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, Metrics, evaluate, evaluate_capacities
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Scale, Weights
from bmtd.core.topology import Topology
from bmtd.solver.enumeration.candidates import Candidate, HubSet, capacities, routings
from bmtd.solver.enumeration.scope import Scope, choose_scope

CRITERIA = {"cost": "expected_cost", "cvar": "cvar_arrival", "emission": "emission"}  # weight -> metric
METRICS = tuple(field.name for field in fields(Metrics) if field.name != "on_time_share")  # always there
_BASELINE_WEIGHTS = {"expected_cost": 0.82, "mean_arrival": 0.18}


@dataclass(frozen=True, eq=False)
class _Survey:
    """Every candidate with what the evaluator found. Nothing here depends on weights or scale."""

    scope: Scope
    candidates: tuple[Candidate, ...]
    figures: pd.DataFrame  # by candidate: direct_links, the metrics, late, hold, extra, lawful, feasible


class Enumeration:
    """The paper's rule-made designs, scored. Rows are numbered from the best; ties go to the simplest.

    A candidate that breaks a rule, a requirement or a limit is listed last and never wins.
    """

    def __init__(self, problem: Problem, survey: _Survey) -> None:
        self.problem = problem
        self._scope = survey.scope
        figures, weights = survey.figures, problem.settings.weights
        score = weights.late * figures["late"] + weights.hold * figures["hold"] + figures["extra"]
        for criterion, metric in CRITERIA.items():
            low, slope = problem.rate(criterion)
            score += slope * (figures[metric] - low)
        simplicity = [list(Topology).index(candidate.topology) for candidate in survey.candidates]
        order = np.lexsort(np.array([simplicity, score.round(12), ~figures["lawful"], ~figures["feasible"]]))
        self._candidates = [survey.candidates[row] for row in order]
        self._figures = figures.assign(score=score).iloc[order].reset_index(drop=True)

    def __len__(self) -> int:
        return len(self._candidates)

    @property
    def complete(self) -> bool:
        """False where the candidates would be too many, so that a subset was used."""
        return self._scope.complete

    @property
    def feasible(self) -> Bools:
        """By row: the candidate obeys every rule, requirement and limit."""
        return self._figures["feasible"].to_numpy()

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row per candidate. Promises add `on_time_share`, an infeasible candidate `feasible`."""
        network = self.problem.network
        built = {
            (hubs, level): self._describe(hubs, level)
            for hubs, level in {(candidate.hubs, candidate.level) for candidate in self._candidates}
        }
        described = [built[candidate.hubs, candidate.level] for candidate in self._candidates]
        promised = ["on_time_share"] if self.problem.settings.has_promises else []
        table = pd.DataFrame(
            {
                "topology": [str(candidate.topology) for candidate in self._candidates],
                "hubs": ["|".join(network.nodes[hub] for hub in hubs) for hubs, _ in described],
                "capacity": [capacity for _, capacity in described],
                "direct_quantile": np.array([each.quantile for each in self._candidates], dtype=float),
            }
        ).join(self._figures[["direct_links", *METRICS, *promised, "score"]])
        losses = table[["expected_cost", "cvar_arrival", "service_reliability", "hold_reliability"]]
        table["pareto"] = False
        table.loc[self.feasible, "pareto"] = non_dominated(losses.to_numpy()[self.feasible] * [1, 1, -1, -1])
        return table if self.feasible.all() else table.assign(feasible=self.feasible)

    @property
    def pareto(self) -> pd.DataFrame:
        """The rows that no other beats on cost, CVaR, service reliability and hold reliability."""
        return self.table[self.table["pareto"]]

    @cached_property
    def winners(self) -> dict[Topology, Evaluation]:
        """The best feasible candidate of each topology that has one."""
        return {
            topology: self.evaluation(row) for topology, row in self._leaders.items() if self.feasible[row]
        }

    @property
    def winner(self) -> Evaluation | None:
        """The best feasible candidate."""
        return self.winners.get(self._candidates[0].topology)

    @cached_property
    def baseline(self) -> Evaluation | None:
        """The paper's deterministic cost-priority baseline. It obeys the rules but is blind to limits."""
        loss = sum(w * min_max(self._figures[name].to_numpy()) for name, w in _BASELINE_WEIGHTS.items())
        loss = np.where(self._figures["lawful"], np.round(loss, 12), np.inf)
        return self.evaluation(int(loss.argmin())) if np.isfinite(loss.min()) else None

    @property
    def starts(self) -> tuple[Design, ...]:
        """Each topology's winner or, where it has none, its best infeasible candidate."""
        return tuple(self.leader(topology) for topology in Topology)

    def leader(self, topology: Topology) -> Design:
        """Return a topology's first row as a design, feasible or not."""
        return self.design(self._leaders[topology])

    def rows(self, topologies: tuple[Topology, ...]) -> Ints:
        """Return the rows of the feasible candidates of these topologies, best first."""
        return np.flatnonzero(self.feasible & [each.topology in topologies for each in self._candidates])

    def design(self, row: int) -> Design:
        """Build the design in this row of the table."""
        return self._candidates[row].build(self.problem)

    def evaluation(self, row: int) -> Evaluation:
        """Evaluate the design in this row of the table, with the cheapest vehicles as there."""
        design, own = self.design(row), self.problem.constraints
        if own is not None and own.chooses_vehicles(self.problem):
            design = evaluate(replace(self.problem, constraints=None), design).design
        return evaluate(self.problem, design)

    def summary(self) -> str:
        """Say how many candidates there are, whether they are a subset, and which wins."""
        lines = [f"{len(self):,} candidates, of which {self.feasible.sum():,} are feasible."]
        if not self.complete:
            scope = self._scope
            possible = f"{scope.possible:,}" if scope.possible < 10**15 else "over 10^15"
            lines.append(
                f"All would be too many, so this is a subset: {len(scope.hub_sets):,} of {possible} "
                f"hub sets, at the quantiles {', '.join(map(str, scope.quantiles))}."
            )
        if self.winner is not None:
            design = self.winner.design
            hubs = ", ".join(design.hubs) or "none"
            lines.append(f"The best is {design.topology} (hubs: {hubs}), at {self.winner.score:.6f}.")
        return "\n".join(lines)

    @cached_property
    def _leaders(self) -> dict[Topology, int]:
        first = {candidate.topology: row for row, candidate in reversed(list(enumerate(self._candidates)))}
        return {topology: first[topology] for topology in Topology}

    def _describe(self, hubs: HubSet, level: int) -> tuple[list[int], float | str]:
        """Return the hubs in the instance's order, and their one capacity or, if they differ, each one's."""
        listed = [hub for hub in self.problem.network.candidates if hub in hubs]
        capacity = capacities(self.problem, hubs)[level]
        if len(set(capacity.values())) > 1:
            return listed, "|".join(f"{capacity[hub]:.12g}" if capacity[hub] else "" for hub in listed)
        return listed, next(iter(capacity.values()), None) or np.nan


def enumerate_designs(problem: Problem) -> Enumeration:
    """Run the paper's heuristic. Other weights or another scale reuse the work of the last call."""
    problem = problem.replanned()
    return Enumeration(with_default_scale(problem), _survey(problem))


def with_default_scale(problem: Problem) -> Problem:
    """Fill each range that `[scale]` leaves out with the extremes over the candidates.

    Infeasible candidates count too, so that requirements and limits leave the scores comparable.
    Where their costs depend on a today's network that is still to come, the scale waits for it.
    """
    missing = [criterion for criterion, ends in problem.settings.scale if ends is None]
    if not missing or problem.awaits_today:
        return problem
    figures = _survey(problem).figures
    columns = {criterion: figures[CRITERIA[criterion]] for criterion in missing}
    return problem.changed(scale={name: (float(c.min()), float(c.max())) for name, c in columns.items()})


def non_dominated(points: Floats) -> Bools:
    """Mark the rows that no other row equals or beats in every column and beats in one. Less is better."""
    kept = np.zeros(len(points), dtype=bool)
    waiting = np.lexsort(points.T[::-1])
    while waiting.size:
        leader, rest = points[waiting[0]], points[waiting]
        kept[waiting[(rest == leader).all(axis=1)]] = True
        waiting = waiting[(rest < leader).any(axis=1)]
    return kept


def min_max(values: Floats) -> Floats:
    """Scale along the first axis to [0, 1]; to 0 where all values are equal."""
    low, width = values.min(axis=0), np.ptp(values, axis=0)
    return (values - low) / np.where(width > 1e-12 * np.abs(low), width, np.inf)


_last_survey: weakref.WeakKeyDictionary[Scenarios, tuple[tuple[object, ...], _Survey]]
_last_survey = weakref.WeakKeyDictionary()


def _survey(problem: Problem) -> _Survey:
    # Under these weights the evaluator needs no scale, and two parts of its score are plain shares.
    settings = problem.settings.changed(weights=Weights(late=1.0, hold=1.0), scale=Scale())
    changing = [
        {hub: cost for hub, cost in each.items() if cost}
        for each in (problem.opening_cost, problem.closing_cost)
    ]
    given = problem.network, settings, problem.served.tobytes(), problem.planning_demand.tobytes()
    key = (*given, changing, problem.constraints and problem.constraints.digest)
    known = _last_survey.get(problem.scenarios)
    if known is not None and known[0] == key:
        return known[1]
    neutral, scope = replace(problem.replanned(), settings=settings), choose_scope(problem)
    found = [row for hubs in ((), *scope.hub_sets) for row in _try_hubs(neutral, hubs, scope.quantiles)]
    survey = _Survey(scope, tuple(row[0] for row in found), pd.DataFrame([row[1] for row in found]))
    _last_survey[problem.scenarios] = key, survey
    return survey


def _try_hubs(
    problem: Problem, hubs: HubSet, quantiles: tuple[float, ...]
) -> Iterator[tuple[Candidate, dict[str, float]]]:
    """Yield the candidates of one hub set with their figures. Identical routings are evaluated once."""
    evaluated: dict[object, list[Evaluation]] = {}
    for design, quantile in routings(problem, hubs, quantiles):
        if design.key not in evaluated:
            levels = capacities(problem, hubs)
            evaluated[design.key] = list(evaluate_capacities(problem, design, levels, brief=True))
        topology, direct_links = design.topology, int(design.direct_links.sum())
        for level, found in enumerate(evaluated[design.key]):
            lawful = not found.broken_rules
            if topology != found.design.topology and not (
                lawful and topology.includes(found.design.topology)
            ):
                lawful = not broken_rules(problem, found.design.under(topology))
            if lawful and found.missed_limits and (own := problem.constraints):  # the baseline obeys those
                lawful = not own.judge(found)[0]
            yield (
                Candidate(topology, hubs, level, quantile),
                {
                    "direct_links": direct_links,
                    **vars(found.metrics),
                    "late": found.parts["late"],
                    "hold": found.parts["hold"],
                    "extra": found.parts.get("extra", 0.0),
                    "lawful": lawful,
                    "feasible": lawful and not found.missed_limits,
                },
            )
