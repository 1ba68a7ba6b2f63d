"""Which terms a problem has: each is modelled only where a price, a weight or a limit needs it."""

from dataclasses import dataclass

from bmtd.core.problem import Problem


@dataclass(frozen=True)
class Needs:
    cvar: bool  # value_at_risk and excess
    late: bool
    any_over: bool
    over: bool
    vehicles: bool
    promises: bool  # whether each pair is late in each scenario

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
    risk, weights = problem.settings.risk, problem.settings.weights
    penalised = risk.hold_limit is not None and weights.hold > 0
    return Needs(
        cvar=weights.cvar > 0 or risk.max_cvar is not None,
        late=risk.service_target is not None
        and (weights.late > 0 or risk.min_service_reliability is not None),
        any_over=penalised and risk.hold_penalty == "any",
        over=(penalised and risk.hold_penalty == "sum") or risk.min_hold_reliability is not None,
        vehicles=problem.settings.vehicles is not None,
        promises=bool(risk.min_on_time_share or problem.settings.costs.late_parcel),
    )
