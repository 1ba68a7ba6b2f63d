"""Where a plan's saving comes from: rerouting on today's hubs, and changing the hubs."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology, widest
from bmtd.decision.comparison import filed_under
from bmtd.decision.engine import Engine
from bmtd.decision.money import Money
from bmtd.decision.numbers import percent, score
from bmtd.solver.enumeration import Enumeration
from bmtd.solver.outcome import status_of

_TIME_SHARE, _MOST_SECONDS = 0.1, 20.0  # of a solve, for the search on today's hubs


@dataclass(frozen=True, eq=False)
class Rerouting:
    """The search among the designs that open and close no hub. Their capacities are free."""

    problem: Problem  # with those hubs required
    topologies: tuple[Topology, ...]
    designs: tuple[Design, ...]
    floor: float  # on their scores; inf if none is feasible


@dataclass(frozen=True, eq=False)
class Saving:
    """The step from today's network to the plan, split at the best design on today's hubs."""

    money: Money
    today: Evaluation
    rerouted: Evaluation | None  # None where no feasible one is known
    plan: Evaluation
    proven: bool  # `rerouted` is the best of those, or there is none

    @property
    def parts(self) -> tuple[float, float] | None:
        """What rerouting saves and what the hubs add: in money where only cost counts, and else in score."""
        if self.rerouted is None:
            return None
        today, rerouted, plan = (
            each.metrics.expected_cost if self.money.only_cost else each.score
            for each in (self.today, self.rerouted, self.plan)
        )
        return today - rerouted, rerouted - plan

    def summary(self) -> str:
        if (parts := self.parts) is None:
            known = "meets" if self.proven else "was found that meets"
            return f"No design on today's hubs {known} the rules and limits."
        if self.plan.design.key == self.today.design.key:
            return "The plan keeps today's hubs and routes."
        if self.rerouted is self.plan:
            return "The plan opens and closes no hub: all of the change comes from rerouting and resizing."
        (first, second), total = parts, sum(parts)
        shares = [f" ({percent(part / total)})" if min(parts) >= 0 < total else "" for part in parts]
        said = (
            f"Rerouting and resizing on today's hubs {self._effect(first)}{shares[0]}, "
            f"and changing the hubs then {self._effect(second)}{shares[1]}."
        )
        return said if self.proven else f"{said} Today's hubs may allow more: that search had no proof yet."

    def record(self) -> dict[str, Any]:
        """Return the key `saving` of result.json."""
        rerouting, hubs = self.parts or (None, None)
        measure = "cost" if self.money.only_cost else "score"
        return {"measure": measure, "rerouting": rerouting, "hubs": hubs, "proven": self.proven}

    def _effect(self, gain: float) -> str:
        if self.money.only_cost:
            return f"{'saves' if gain >= 0 else 'costs'} {self.money.daily(abs(gain))}"
        return f"{'lowers' if gain >= 0 else 'raises'} the score by {score(abs(gain))}"


def reroute(
    engine: Engine, enumeration: Enumeration, topologies: tuple[Topology, ...], starts: Iterable[Design]
) -> Rerouting | None:
    """Search on today's hubs for a small share of the time, if today's network is known."""
    problem = enumeration.problem
    if problem.today is None:
        return None
    hubs = tuple(problem.today.hubs)
    closed = tuple(name for name in problem.network.candidate_hubs if name not in hubs)
    kept = problem.changed(
        design={"min_hubs": len(hubs), "max_hubs": len(hubs) or 1},
        require={"open_hubs": hubs, "closed_hubs": closed},
    )
    if not hubs:  # then there is one design, whatever the topology
        topologies, starts = (Topology.FC,), [Design.fully_connected(problem.network.nodes, problem.served)]
    table = enumeration.table
    same = table[table["hubs"].map(lambda names: set(names.split("|")) == set(hubs))]
    known = [enumeration.design(row) for row in same.drop_duplicates("topology").index]
    known += [each for each in starts if each.capacity.keys() == problem.today.capacity.keys()]
    now = time.monotonic()
    seconds = min(_TIME_SHARE * (engine.request.deadline - now), _MOST_SECONDS)
    outcomes = engine.run(kept, widest(topologies), starts=known, deadline=now + seconds).values()
    found = tuple(each.design for each in outcomes if each.design)
    return Rerouting(kept, topologies, found, min(each.floor for each in outcomes))


def split(
    rerouting: Rerouting, today: Evaluation, plan: Evaluation, met: Iterable[Design], tolerance: float
) -> Saving:
    """Split the saving. The solve itself may have `met` a better design on today's hubs."""
    problem, hubs = rerouting.problem, today.design.capacity.keys()
    best: Evaluation | None = plan
    if plan.design.capacity.keys() != hubs:
        same = {each.key: each for each in (*rerouting.designs, *met) if each.capacity.keys() == hubs}
        scored = (evaluate(problem, design.unscheduled()) for design in same.values())
        feasible = (found for each in scored for found in filed_under(problem, each, rerouting.topologies))
        best = min(feasible, key=lambda each: each.score, default=None)
    status = status_of(best.score if best else None, rerouting.floor, tolerance)
    return Saving(Money.of(problem), today, best, plan, status in ("optimal", "infeasible"))
