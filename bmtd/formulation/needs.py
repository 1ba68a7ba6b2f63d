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
    return Needs(
        cvar=cvar.has_cvar(problem),
        late=chance.has_late(problem),
        any_over=chance.has_any_over(problem),
        over=chance.has_over(problem),
        vehicles=problem.settings.vehicles is not None,
        promises=promises.has_promises(problem),
        added_terms=bool(added_terms(problem)),
    )
