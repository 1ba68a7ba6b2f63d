"""Which risk terms a problem has: each is modelled only where a weight or a limit needs it."""

from dataclasses import dataclass

from bmtd.core.problem import Problem


@dataclass(frozen=True)
class Needs:
    cvar: bool  # value_at_risk and excess
    late: bool
    any_over: bool
    over: bool

    @property
    def arrival(self) -> bool:
        return self.cvar or self.late

    @property
    def hold(self) -> bool:
        return self.any_over or self.over

    @property
    def scenarios(self) -> bool:
        """False where the problem is the classical one on mean demand."""
        return self.arrival or self.hold


def needs(problem: Problem) -> Needs:
    """Return the risk variables that the problem's model has."""
    risk, weights = problem.settings.risk, problem.settings.weights
    penalised = risk.hold_limit is not None and weights.hold > 0
    return Needs(
        cvar=weights.cvar > 0 or risk.max_cvar is not None,
        late=risk.service_target is not None
        and (weights.late > 0 or risk.min_service_reliability is not None),
        any_over=penalised and risk.hold_penalty == "any",
        over=(penalised and risk.hold_penalty == "sum") or risk.min_hold_reliability is not None,
    )
