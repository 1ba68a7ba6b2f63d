"""The best vehicles for a design where the user's own constraints speak of them, or of cost[b]."""

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.evaluator import Evaluation
from bmtd.core.problem import Problem
from bmtd.core.rules import broken_rules
from bmtd.core.statistics import tail
from bmtd.core.topology import Topology
from bmtd.formulation.feasibility import Domain, best_solution
from bmtd.formulation.frame import Frame
from bmtd.formulation.matrices import compile_model
from bmtd.formulation.model import chosen_fleet, hub_set_model
from bmtd.formulation.propagation import Rows


def best_fleet(problem: Problem, evaluation: Evaluation) -> Ints | None:
    """Solve the model of the design's hubs with all else at its true values. None if no vehicles will do."""
    design = evaluation.design
    topology = Topology.DMAHS if design.capacity else Topology.FC
    if broken_rules(problem, design.under(topology)):
        return None
    model = hub_set_model(problem, topology, tuple(sorted(design.capacity)))
    frame: Frame = model.frame
    worst, shares = tail(evaluation.arrival, problem.settings.risk.alpha, problem.scenarios.probability)
    value_at_risk = evaluation.arrival[worst[shares > 0][-1:]]
    levels = [np.isclose(problem.levels[k], design.capacity[k] or 0.0, 1e-9, 0) for k in frame.table.hubs]
    true = {
        "route": np.eye(len(frame.table.first))[frame.table.choice(design)],
        "hold": evaluation.hold,
        "latest_arrival": evaluation.arrival,
        "value_at_risk": value_at_risk,
        "excess": np.maximum(evaluation.arrival - value_at_risk, 0.0),
        "late": evaluation.late,
        "over": evaluation.over,
        "any_over": evaluation.over.any(axis=1),
        "late_parcels": evaluation.late_parcels,
    }
    pinned = dict(zip(map(id, model.level.values()), np.concatenate([[], *levels]), strict=True))
    for name in true.keys() & frame.variables.keys():
        where = frame.exists[name]
        pinned |= zip(map(id, frame.variables[name][where]), np.asarray(true[name])[where], strict=True)
    form, columns = compile_model(model)
    values = np.array([pinned.get(id(column), np.nan) for column in columns], dtype=np.float64)
    lower, upper = (np.where(np.isnan(values), each, values) for each in (form.lower, form.upper))
    rows = Rows(form.matrix, form.row_lower, form.row_upper)
    if (point := best_solution(rows, Domain(lower, upper, form.integer), form.objective)) is None:
        return None
    for column, number in zip(columns, point.tolist(), strict=True):
        column.set_value(number, skip_validation=True)
    return chosen_fleet(model)
