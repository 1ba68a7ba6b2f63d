"""Which terms a problem has: each is modelled only where a price, a weight or a limit needs it."""

from dataclasses import dataclass

from bmtd.core.problem import Problem
from bmtd.formulation.terms import added_terms, chance, cvar, promises


@dataclass(frozen=True)
class Needs:
    cvar: bool  # value_at_risk and excess
    late: bool
    any_over: bool
    over: bool
    vehicles: bool
    promises: bool  # whether each pair is late in each scenario
    added_terms: bool = False  # a term that only the model knows; it adds no negative cost
    unequal_probabilities: bool = False
    limits_by_hub: bool = False  # hold_limit or min_hold_reliability is a table
    own_scenario_rows: bool = False  # own constraints speak of hold times, arrivals, cost[b] or vehicles
    extra_score: bool = False

    @property
    def only_the_model(self) -> bool:
        """The problem has something that only the Pyomo model and the evaluator know."""
        of_the_user = self.added_terms or self.own_scenario_rows or self.extra_score
        return of_the_user or self.unequal_probabilities or self.limits_by_hub

    @property
    def arrival(self) -> bool:
        """The latest arrival of each scenario counts."""
        return self.cvar or self.late

    @property
    def waits(self) -> bool:
        """Hold times count, as part of some arrival."""
        return self.arrival or self.promises

    @property
    def hold(self) -> bool:
        return self.any_over or self.over

    @property
    def scenarios(self) -> bool:
        """The hubs' loads count, scenario by scenario."""
        return self.waits or self.hold


def needs(problem: Problem) -> Needs:
    """Return the terms that the problem's model has."""
    risk, own = problem.settings.risk, problem.constraints
    return Needs(
        cvar=cvar.has_cvar(problem),
        late=chance.has_late(problem),
        any_over=chance.has_any_over(problem),
        over=chance.has_over(problem),
        vehicles=problem.settings.vehicles is not None,
        promises=promises.has_promises(problem),
        added_terms=bool(added_terms(problem)),
        unequal_probabilities=problem.scenarios.probability is not None,
        limits_by_hub=isinstance(risk.hold_limit, dict) or isinstance(risk.min_hold_reliability, dict),
        own_scenario_rows=own is not None and own.uses_scenarios,
        extra_score=problem.has_extra_score,
    )


def least_extra_score(problem: Problem) -> float:
    """Return a lower bound on the extra score of every feasible design: 0 without one, −inf if unknown."""
    return 0.0 if problem.constraints is None else problem.constraints.least_score
