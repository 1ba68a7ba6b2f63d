"""The risk blocks. The scenario blocks tie their variables to the design."""

from pyomo.core import Binary, ConcreteModel, Constraint, Expression, Var

from bmtd.core.settings import allowed_failures, threshold
from bmtd.formulation.frame import Frame, add_rows, total
from bmtd.formulation.needs import needs


def add_cvar(model: ConcreteModel) -> None:
    """Rockafellar–Uryasev: CVaR = min over z of z + E[(A − z)+] / (1 − alpha), at most max_cvar."""
    frame: Frame = model.frame
    if not needs(frame.problem).cvar:
        return
    risk, longest = frame.problem.settings.risk, frame.table.longest_arrival
    model.value_at_risk = Var(bounds=(0, longest))
    model.excess = Var(model.scenarios, bounds=(0, longest))
    tail = (1 - risk.alpha) * len(model.scenarios)
    model.cvar = Expression(expr=model.value_at_risk + total(model.excess.values()) / tail)
    if risk.max_cvar is not None:
        unit = risk.max_cvar or longest or 1.0
        model.cvar_limit = Constraint(expr=model.cvar / unit <= threshold(risk.max_cvar) / unit)


def add_lateness(model: ConcreteModel) -> None:
    """Count the late scenarios; min_service_reliability limits them."""
    frame: Frame = model.frame
    if not needs(frame.problem).late:
        return
    least, count = frame.problem.settings.risk.min_service_reliability, len(model.scenarios)
    model.late = Var(model.scenarios, within=Binary)
    model.late_share = Expression(expr=total(model.late.values()) / count)
    if least is not None:
        model.service_chance = Constraint(expr=total(model.late.values()) <= allowed_failures(least, count))


def add_hold_risk(model: ConcreteModel) -> None:
    """Count the scenarios in which each hub, or any, is over hold_limit; min_hold_reliability limits them."""
    frame: Frame = model.frame
    wanted, risk, count = needs(frame.problem), frame.problem.settings.risk, len(model.scenarios)
    if wanted.over:
        over = model.over = Var(model.scenarios, model.hubs, within=Binary)
        if risk.hold_penalty == "sum":
            model.hold_share = Expression(expr=total(over.values()) / count)
        if risk.min_hold_reliability is not None:
            most = allowed_failures(risk.min_hold_reliability, count)
            rows = {hub: total(over[b, hub] for b in model.scenarios) <= most for hub in model.hubs}
            add_rows(model, "hold_chance", rows)
    if wanted.any_over:
        any_over = model.any_over = Var(model.scenarios, within=Binary)
        model.hold_share = Expression(expr=total(any_over.values()) / count)
        if wanted.over:
            add_rows(model, "over_at_any", {(b, hub): over[b, hub] <= any_over[b] for b, hub in over})


def add_risk(model: ConcreteModel) -> None:
    """Add the risk blocks that the problem's weights and limits need."""
    add_cvar(model)
    add_lateness(model)
    add_hold_risk(model)
