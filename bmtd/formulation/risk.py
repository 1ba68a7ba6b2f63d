"""The risk blocks. Each variable is the total over a group of scenarios; in the whole model, over one.

The scenario blocks, or the tuned solver's cuts, tie these variables to the design.
"""

import numpy as np
from pyomo.core import ConcreteModel, Constraint, Expression, NonNegativeIntegers, Var

from bmtd.core.arrays import Ints
from bmtd.core.settings import allowed_failures, threshold
from bmtd.formulation.frame import Frame, Variables, add_rows, add_variables, total
from bmtd.formulation.needs import needs


def add_cvar(model: ConcreteModel) -> None:
    """Rockafellar–Uryasev: CVaR = min over z of z + E[(A − z)+] / (1 − alpha), at most max_cvar."""
    frame: Frame = model.frame
    if not needs(frame.problem).cvar:
        return
    risk, longest = frame.problem.settings.risk, frame.table.longest_arrival
    model.value_at_risk = Var(bounds=(0, longest))
    excess = _add_totals(model, "excess", frame.groups[0], longest)
    tail = (1 - risk.alpha) * len(frame.problem.scenarios)
    model.cvar = Expression(expr=model.value_at_risk + total(excess) / tail)
    if risk.max_cvar is not None:
        unit = risk.max_cvar or longest or 1.0
        model.cvar_limit = Constraint(expr=model.cvar / unit <= threshold(risk.max_cvar) / unit)


def add_lateness(model: ConcreteModel) -> None:
    """Count the late scenarios; min_service_reliability limits them."""
    frame: Frame = model.frame
    if not needs(frame.problem).late:
        return
    least, count = frame.problem.settings.risk.min_service_reliability, len(frame.problem.scenarios)
    late = _add_totals(model, "late", frame.groups[1], 1, within=NonNegativeIntegers)
    model.late_share = Expression(expr=total(late) / count)
    if least is not None:
        model.service_chance = Constraint(expr=total(late) <= allowed_failures(least, count))


def add_hold_risk(model: ConcreteModel) -> None:
    """Count the scenarios in which each hub, or any, is over hold_limit; min_hold_reliability limits them."""
    frame: Frame = model.frame
    wanted, risk, count = needs(frame.problem), frame.problem.settings.risk, len(frame.problem.scenarios)
    sizes = frame.groups[2].tolist()
    keys = [(g, hub) for g in range(len(sizes)) for hub in frame.hubs]
    if wanted.over:
        everywhere = np.ones((len(sizes), len(frame.hubs)), dtype=bool)
        over = add_variables(
            model,
            "over",
            keys,
            everywhere,
            within=NonNegativeIntegers,
            bounds=lambda _, g, hub: (0, sizes[g]),
        )
        if risk.hold_penalty == "sum":
            model.hold_share = Expression(expr=total(over.flat) / count)
        if risk.min_hold_reliability is not None:
            most = allowed_failures(risk.min_hold_reliability, count)
            add_rows(
                model, "hold_chance", {hub: total(over[:, k]) <= most for k, hub in enumerate(frame.hubs)}
            )
    if wanted.any_over:
        any_over = _add_totals(model, "any_over", frame.groups[2], 1, within=NonNegativeIntegers)
        model.hold_share = Expression(expr=total(any_over) / count)
        if wanted.over:
            add_rows(model, "over_at_any", {key: model.over[key] <= any_over[key[0]] for key in keys})


def add_risk(model: ConcreteModel) -> None:
    """Add the risk blocks that the problem's weights and limits need."""
    add_cvar(model)
    add_lateness(model)
    add_hold_risk(model)


def _add_totals(model: ConcreteModel, name: str, sizes: Ints, most: float, **options: object) -> Variables:
    """Add a variable for each group, to which each of its scenarios gives at most `most`."""
    upper = (sizes * most).tolist()
    keys, everywhere = list(range(len(sizes))), np.ones(len(sizes), dtype=bool)
    return add_variables(model, name, keys, everywhere, bounds=lambda _, g: (0, upper[g]), **options)
