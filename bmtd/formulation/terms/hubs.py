"""Hubs: which are open, at what capacity, and what that costs."""

from typing import Any

import numpy as np

from bmtd.core.arrays import Floats
from bmtd.core.problem import Problem
from bmtd.formulation import pyo
from bmtd.formulation.algebra import (
    Model,
    add_cost,
    add_rows,
    add_variables,
    impossible,
    total,
    weighted,
)
from bmtd.formulation.terms.demand import Hubs, probability


def constant_cost(problem: Problem) -> float:
    """Return what every design pays, in FC too. That includes closing all of today's hubs: see `hub_cost`."""
    return problem.settings.costs.node * problem.network.size + sum(problem.closing_cost.values())


def hub_cost(problem: Problem, hubs: Hubs) -> Floats:
    """Return (hub,): what it adds to have the hub open; below 0 where closing it costs more."""
    opening, closing = problem.opening_cost, problem.closing_cost
    added = [problem.hub_cost[hub] + opening.get(hub, 0.0) - closing.get(hub, 0.0) for hub in hubs]
    return np.array(added, dtype=np.float64)


def level_cost(problem: Problem, hub: int) -> Floats:
    """Return the cost of each of `problem.levels[hub]`."""
    return float(probability(problem) @ _capacity_price(problem, hub)) * np.array(
        problem.levels[hub], dtype=np.float64
    )


def _capacity_price(problem: Problem, hub: int) -> Floats:
    """Return (scenario,): the cost of a unit of installed capacity."""
    costs, reliability = problem.settings.costs, problem.scenarios.reliability[:, hub]
    return costs.capacity * (
        reliability if costs.capacity_basis == "effective" else np.ones_like(reliability)
    )


def add_hubs(model: Model) -> None:
    """Between min_hubs and max_hubs open, and a pair's routes through k add up to at most open[k].

    In the model of one hub set, `open` is the constant 1.
    """
    frame = model.frame
    problem, table = frame.problem, frame.table
    fewest, most = problem.hub_range if frame.topology.has_hubs else (0, 0)
    if not frame.whole:
        model.open = pyo.Param(model.hubs, initialize=1)
        add_cost(model, constant_cost(problem) + float(hub_cost(problem, table.hubs).sum()))
        is_allowed = problem.forced_open <= set(table.hubs) and problem.forced_closed.isdisjoint(table.hubs)
        if not (is_allowed and fewest <= len(table.hubs) <= most):
            model.hub_count = pyo.Constraint(expr=impossible(model))
        return
    is_open = add_variables(
        model, "open", frame.hubs, np.ones(len(frame.hubs), dtype=bool), within=pyo.Binary
    )
    add_cost(model, constant_cost(problem) + weighted(hub_cost(problem, table.hubs), is_open))
    if fewest > len(is_open):
        model.hub_count = pyo.Constraint(expr=impossible(model))
    elif len(is_open):
        model.hub_count = pyo.Constraint(expr=(fewest, total(is_open), most))
    required = [frame.nodes[hub] for hub in sorted(problem.forced_open)]
    rows = {hub: model.open[hub] == 1 if hub in model.hubs else impossible(model) for hub in required}
    add_rows(model, "required_hub", rows)
    passing = {
        (*pair, hub): total(routes) <= is_open[k]
        for p, pair in enumerate(frame.pairs)
        for k, hub in enumerate(frame.hubs)
        if (routes := frame.routes(p, table.through[:, k]))
    }
    add_rows(model, "route_needs_hub", passing)


def add_capacity(model: Model) -> None:
    """An open hub has one of its capacity levels: Σ level[k,e] = open[k]."""
    frame = model.frame
    levels = [frame.problem.levels[hub] for hub in frame.table.hubs]
    counts = np.array([len(each) for each in levels], dtype=np.int64)
    keys = [(hub, level) for hub, each in zip(frame.hubs, levels, strict=True) for level in each]
    exists = np.arange(counts.max(initial=0)) < counts[:, None]
    level = add_variables(model, "level", keys, exists, within=pyo.Binary)
    rows = {
        hub: total(level[k, exists[k]]) == model.open[hub] for k, hub in enumerate(frame.hubs) if counts[k]
    }
    add_rows(model, "one_level", rows)
    add_cost(
        model, _levels_at(model, [level_cost(frame.problem, hub) for hub in frame.table.hubs]), _level_costs
    )


def _level_costs(model: Model) -> list[Any]:
    problem, hubs = model.frame.problem, model.frame.table.hubs
    prices = [np.outer(_capacity_price(problem, hub), problem.levels[hub]) for hub in hubs]
    return [_levels_at(model, [each[b] for each in prices]) for b in model.scenarios]


def _levels_at(model: Model, prices: list[Floats]) -> Any:
    """Return the cost of the chosen levels, given each hub's prices."""
    return weighted(np.concatenate([np.zeros(0), *prices]), np.fromiter(model.level.values(), dtype=object))
