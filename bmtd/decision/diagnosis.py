"""When nothing is feasible: which constraint is the cause, and what can be had instead."""

import math
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields, replace

import pandas as pd

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.settings import LIMIT_SLACK, Costs, Weights, allowed_failures, threshold
from bmtd.core.topology import Topology, widest
from bmtd.decision.comparison import filed_under, in_words
from bmtd.decision.engine import Engine
from bmtd.decision.numbers import precise
from bmtd.solver.enumeration import CRITERIA, enumerate_designs
from bmtd.solver.outcome import Outcome

MOST_SECONDS = 60.0  # the answer to a solve is known by now, so its explanation gets a time of its own

_SHARES = _SERVICE, _HOLD, _ON_TIME = "min_service_reliability", "min_hold_reliability", "min_on_time_share"
# The weight that measures each limit.
_WEIGHT = {_SERVICE: "late", _HOLD: "hold", _ON_TIME: "cost", "max_cvar": "cvar", "max_cost": "cost"}
_BEST = {
    _SERVICE: "the best service reliability",
    _HOLD: "the best hold reliability of a design's worst hub",
    _ON_TIME: "the best on-time share",
    "max_cvar": "the lowest CVaR",
    "max_cost": "the lowest expected cost",
}
_CLOSE_ENOUGH = 1e-3  # the gap to which cost and CVaR are minimised


@dataclass(frozen=True, eq=False)
class Attainable:
    """How near a design can come to one limit of `[risk]`, under all of `[require]`."""

    limit: str
    required: float
    with_other_limits: bool  # whether they were kept or dropped
    best: float | None  # found
    bound: float | None  # no design does better
    impossible: bool  # proven: no design meets the limit
    design: Design | None  # the one that attains `best`

    def __str__(self) -> str:
        asked, best = f"{self.limit} = {precise(self.required)}", _BEST[self.limit]
        if self.with_other_limits:
            lead = f"Where the other limits hold, but not {asked}"
        elif self.impossible:
            lead = f"No design meets {asked}"
        elif self.best is not None and _meets(self.limit, self.best, self.required):
            lead = f"{asked} can be met on its own"
        else:
            lead = f"No design was found that meets {asked}"
        if self.best is None:
            return f"{lead}: no design was found to show {best}."
        found = f"{lead}: {best} found is {precise(self.best)}"
        if self.bound is None:
            return f"{found}."
        if math.isclose(self.best, self.bound):
            return f"{found}, and no design does better."
        # No reliability is above 1, and no cost or time is below 0 but for rounding.
        if self.bound >= 1 if self.limit in _SHARES else self.bound <= 1e-9 * self.best:
            return f"{found}; no useful bound was proven."
        return f"{found}, and no design does better than {precise(self.bound)}."


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Why a solve found no design."""

    contradictions: tuple[str, ...]  # of the requirements with each other, the hub count or a topology
    attainable: tuple[Attainable, ...]
    infeasible: bool  # proven; otherwise the solve stopped before it found a design
    constraints_are_cause: bool | None = None  # only the user's own rule every design out; None if unknown
    on_constraints: str | None = None  # the same in words, where there are any

    @property
    def causes(self) -> tuple[str, ...]:
        """The limits that are each proven impossible on their own, and "constraints" for the user's."""
        limits = (each.limit for each in self.attainable if each.impossible and not each.with_other_limits)
        return (*(["constraints"] if self.constraints_are_cause else []), *limits)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each `Attainable`."""
        columns = [field.name for field in fields(Attainable) if field.name != "design"]
        return pd.DataFrame([vars(each) for each in self.attainable], columns=columns)

    def summary(self) -> str:
        """Say what the cause is and what can be had, one finding to a line."""
        lines = [*filter(None, [self.on_constraints]), *self.contradictions]
        lines += [str(each) for each in self.attainable if not each.with_other_limits]
        if together := [each for each in self.attainable if each.with_other_limits]:
            lines.append(f"{' and '.join(each.limit for each in together)} cannot hold together.")
            lines += [str(each) for each in together if each.best is not None]
        return "\n".join(lines or ["More time may find one."])


def without_design(infeasible: bool, diagnosis: Diagnosis | None) -> list[str]:
    """Return the lines of a summary that has no design to tell of."""
    verdict = "No design is feasible." if infeasible else "No feasible design was found."
    return [verdict] if diagnosis is None else [verdict, diagnosis.summary()]


def diagnose_outcomes(
    engine: Engine, problem: Problem, topologies: tuple[Topology, ...], outcomes: Collection[Outcome]
) -> Diagnosis | None:
    """Find out why none of these outcomes has a design, or return None if one has."""
    if any(each.design for each in outcomes):
        return None
    infeasible = all(each.status == "infeasible" for each in outcomes)
    return diagnose(engine, problem, topologies, infeasible=infeasible)


def diagnose(
    engine: Engine, problem: Problem, topologies: tuple[Topology, ...], *, infeasible: bool
) -> Diagnosis:
    """Find out whether the user's own constraints are the cause, and then which limits are."""
    problem = problem.without_extra_score()
    if problem.constraints is None:
        return _diagnose_limits(engine, problem, topologies, infeasible)
    free = replace(problem, constraints=None)
    found, impossible = _any_design(engine, free, topologies)
    if impossible:
        said = "Your own constraints are not the cause: no design is feasible without them either."
        diagnosis = _diagnose_limits(engine, free, topologies, True)
        return replace(diagnosis, constraints_are_cause=False, on_constraints=said)
    if found is None:
        said = "Your own constraints may not be the cause: no design was found without them either."
    else:
        said = f"Your own constraints {'are' if infeasible else 'may be'} the cause: without them, "
        said += " ".join([f"{in_words(found)} is feasible.", *evaluate(problem, found.design).missed_limits])
    is_cause = True if found and infeasible else None
    unlimited = problem.changed(risk=dict.fromkeys(_WEIGHT))
    if unlimited.settings != problem.settings and _any_design(engine, unlimited, topologies)[1]:
        return Diagnosis(
            (), (), True, True, f"{said} No design meets them even without the limits of [risk]."
        )
    diagnosis = _diagnose_limits(engine, problem, topologies, infeasible)
    return replace(diagnosis, constraints_are_cause=is_cause, on_constraints=said)


def _any_design(
    engine: Engine, problem: Problem, topologies: tuple[Topology, ...]
) -> tuple[Evaluation | None, bool]:
    """Return a feasible design if one is found, and whether it is proven that there is none."""
    now = time.monotonic()
    deadline = now + min(MOST_SECONDS, engine.request.deadline - now) / 3
    # Any design scores at most 1 here, and so is optimal at this tolerance.
    asked = problem.changed(weights=Weights(late=1.0))
    starts, floors = enumerate_designs(asked).starts, dict.fromkeys(topologies, 0.0)
    outcomes = engine.run(asked, topologies, starts=starts, floors=floors, tolerance=1.0, deadline=deadline)
    found = next((each.evaluation for each in outcomes.values() if each.evaluation), None)
    return found, all(each.status == "infeasible" for each in outcomes.values())


def _diagnose_limits(
    engine: Engine, problem: Problem, topologies: tuple[Topology, ...], infeasible: bool
) -> Diagnosis:
    """Optimise each limit's own figure without the others; if none is the cause, with them too."""
    ruled_out = {topology: _contradiction(problem, topology) for topology in topologies}
    possible = [topology for topology, reason in ruled_out.items() if reason is None]
    contradictions = tuple(
        f"{', '.join(t for t in topologies if ruled_out[t] == reason)}: {reason}"
        for reason in dict.fromkeys(filter(None, ruled_out.values()))
    )
    limits = [limit for limit in _WEIGHT if possible and getattr(problem.settings.risk, limit) is not None]
    search = _Search(engine, problem, widest(possible), limits, infeasible)
    rounds = 2 if infeasible and len(limits) > 1 else 1
    found = [search.attain(limit, False, rounds * len(limits) - i) for i, limit in enumerate(limits)]
    if rounds == 2 and not any(each.impossible for each in found):
        found += [search.attain(limit, True, len(limits) - i) for i, limit in enumerate(limits)]
    return Diagnosis(contradictions, tuple(found), infeasible)


def _contradiction(problem: Problem, topology: Topology) -> str | None:
    """Return why no design obeys the rules. If there is no reason, one does: all through one hub."""
    fewest, most = problem.hub_range
    available = len(problem.network.candidates) - len(problem.forced_closed)
    needs_hub = not topology.allows_direct or bool((problem.forbidden_direct & problem.served).any())
    if not topology.has_hubs:
        if problem.forced_open:
            return "has no hubs, but require.open_hubs names one."
        return "has only direct routes, but require.no_direct_links forbids one." if needs_hub else None
    if len(problem.forced_open) > most:
        return f"require.open_hubs names {len(problem.forced_open)} hubs, but design.max_hubs is {most}."
    if available < (needed := max(fewest, int(needs_hub))):
        return f"require.closed_hubs leaves {available} of the candidate hubs, but {needed} must open."
    if problem.forced_direct.any() and not topology.allows_direct:
        return "has no direct routes, but require.direct_links asks for one."
    return None


class _Search:
    """The re-solves of one diagnosis, which share their designs and their time."""

    def __init__(
        self,
        engine: Engine,
        problem: Problem,
        topologies: tuple[Topology, ...],
        limits: list[str],
        infeasible: bool,
    ) -> None:
        self.engine, self.problem, self.topologies = engine, problem, topologies
        self.limits, self.infeasible = limits, infeasible
        self.deadline = min(engine.request.deadline, time.monotonic() + MOST_SECONDS)
        self.designs = list(self._promising())

    def attain(self, limit: str, with_others: bool, shares: int) -> Attainable:
        """Optimise one limit's figure, in one of so many shares of the time that is left."""
        now, given = time.monotonic(), getattr(self.problem.settings.risk, limit)
        required = max(self.problem.min_hold_reliability.values()) if limit == _HOLD else given
        deadline = now + (self.deadline - now) / shares
        dropped = dict.fromkeys([limit] if with_others else self.limits)
        relaxed = self.problem.changed(risk=dropped, weights=Weights(**{_WEIGHT[limit]: 1.0}))
        impossible = self.infeasible and (with_others or len(self.limits) == 1)  # that is what was solved
        count, bound = len(relaxed.scenarios), None
        # Only among equally likely scenarios, under one limit, does a reliability move in known steps.
        in_steps = relaxed.scenarios.probability is None and not isinstance(given, dict)
        if limit == _HOLD and not in_steps:
            asked = relaxed.changed(risk={_HOLD: given, "hold_penalty": "any"})
            impossible = impossible or self._solve(asked, 0.0, 1.0, deadline) == math.inf
            bound = required if impossible else 1.0
        elif limit == _SERVICE and not in_steps:
            bound = 1 - self._solve(relaxed, 1 - required if impossible else 0.0, _CLOSE_ENOUGH, deadline)
            impossible |= bound + LIMIT_SLACK < required
            bound = bound if bound > -math.inf else None
        elif limit in (_SERVICE, _HOLD):
            failures = allowed_failures(required, count) + 1 if impossible else 0
            least = self._least_lateness if limit == _SERVICE else self._least_holding
            failures = least(relaxed, failures, deadline)
            bound = (count - failures) / count if failures <= count else None
            impossible = failures > allowed_failures(required, count)
        elif limit == _ON_TIME:
            bound = min(self._most_on_time(relaxed, deadline), required if impossible else 1.0)
            impossible |= threshold(bound) < required
            bound = bound if bound >= 0 else None
        else:
            low, slope = relaxed.rate(_WEIGHT[limit])
            floor = slope * ((required if impossible else 0.0) - low)
            floor = self._solve(relaxed, floor, _CLOSE_ENOUGH, deadline)
            if math.isfinite(floor):
                bound = low + floor / slope
            impossible |= low + floor / slope > threshold(required)
        best = self._best(relaxed, limit)
        figure, design = (_figure(relaxed, limit, best), best.design) if best else (None, None)
        return Attainable(limit, required, with_others, figure, bound, impossible, design)

    def _least_lateness(self, problem: Problem, failures: int, deadline: float) -> int:
        """Return how many scenarios are late at least. The score moves in steps of one scenario."""
        count = len(problem.scenarios)
        floor = self._solve(problem, failures / count, 0.9 / count, deadline)
        return math.ceil(min(floor, 2.0) * count - 0.01)

    def _most_on_time(self, problem: Problem, deadline: float) -> float:
        """Return a bound on the on-time share. Late parcels become the only cost, unless cost is limited."""
        own = problem.constraints
        if problem.settings.risk.max_cost is not None or (
            own is not None and own.uses("expected_cost", "cost", "vehicles")
        ):
            return 1.0 if self._solve(problem, -math.inf, 1.0, deadline) < math.inf else -math.inf
        price = 1 / (float(problem.scenarios.average(problem.pair_demand.sum(axis=0))) or 1.0)
        emits = {"emission_rate", "collection", "transfer", "distribution"}  # own constraints may limit that
        only_late = Costs(
            transport=0.0, late_parcel=price, **problem.settings.costs.model_dump(include=emits)
        )
        priced = problem.changed(costs=only_late, vehicles=None, scale={"cost": (0.0, 1.0)})
        return 1 - self._solve(priced, 0.0, _CLOSE_ENOUGH, deadline)

    def _least_holding(self, problem: Problem, failures: int, deadline: float) -> int:
        """Return how often the worst hub exceeds the limit at least. No score says that, so bisect."""
        count = len(problem.scenarios)
        while True:
            best = self._best(problem, _HOLD)
            attained = round(count * (1 - _figure(problem, _HOLD, best))) if best else count + 1
            if failures >= attained:
                return failures
            allowed = (failures + attained - 1) // 2
            asked = problem.changed(risk={_HOLD: 1 - allowed / count, "hold_penalty": "any"})
            if self._solve(asked, 0.0, 1.0, deadline) == math.inf:  # at this tolerance any design will do
                failures = allowed + 1
            elif self._best(asked, _HOLD) is None:
                return failures

    def _solve(self, problem: Problem, floor: float, tolerance: float, deadline: float) -> float:
        """Keep the designs that a solve finds, and return its bound over all topologies."""
        if self.engine.request.expired or time.monotonic() >= deadline:
            return floor
        floors = dict.fromkeys(self.topologies, floor)
        outcomes = self.engine.run(
            problem,
            self.topologies,
            starts=self.designs,
            floors=floors,
            tolerance=tolerance,
            deadline=deadline,
        )
        self.designs += [each.design for each in outcomes.values() if each.design is not None]
        return max(floor, min(each.floor for each in outcomes.values()))

    def _best(self, problem: Problem, limit: str) -> Evaluation | None:
        feasible = [
            found
            for design in self.designs
            for found in filed_under(problem, evaluate(problem, design), self.topologies)
        ]
        sign = -1 if limit in _SHARES else 1
        return min(feasible, key=lambda each: sign * _figure(problem, limit, each), default=None)

    def _promising(self) -> Iterator[Design]:
        """Yield the enumeration's best candidate for each limit under each topology."""
        for limit in self.limits:
            enumeration = enumerate_designs(self.problem.changed(weights=Weights(**{_WEIGHT[limit]: 1.0})))
            yield from (enumeration.leader(topology) for topology in self.topologies)


def _figure(problem: Problem, limit: str, evaluation: Evaluation) -> float:
    if limit == _HOLD:
        return float(problem.scenarios.average(~evaluation.over).min(initial=1.0))
    metric = limit.removeprefix("min_") if limit in _SHARES else CRITERIA[_WEIGHT[limit]]
    return float(getattr(evaluation.metrics, metric))


def _meets(limit: str, figure: float, required: float) -> bool:
    return threshold(figure) >= required if limit in _SHARES else figure <= threshold(required)
