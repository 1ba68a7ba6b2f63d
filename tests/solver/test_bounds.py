"""Each bound, cut and pruning rule, node by node, against every design of a tiny instance.

The cutoff is set well above the optimum, so that many designs have to survive every rule.
"""

import math

import numpy as np
import pytest

from bmtd.core.settings import threshold
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.solver.branch_and_cut import anchor, lp, relaxation
from bmtd.solver.branch_and_cut.box import Box
from bmtd.solver.branch_and_cut.branching import Experience
from bmtd.solver.branch_and_cut.expand import expand
from bmtd.solver.branch_and_cut.node import Decision, Node, Region
from bmtd.solver.branch_and_cut.point import Point, with_links
from bmtd.solver.branch_and_cut.risk import Risks
from bmtd.solver.branch_and_cut.rounds import Context
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.hub_tree.expand import expand_hubs
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.hub_tree.soonest import first_bound
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem

WITH_HUBS = [topology for topology in Topology if topology.has_hubs]
SURVIVORS = 40


def cases(count):
    """Yield instances and topologies that have designs with hubs."""
    for seed in range(count):
        designs = all_designs(tiny_problem(seed), WITH_HUBS[seed % len(WITH_HUBS)])
        if designs.open.any():
            yield designs


def best_few(designs, among):
    """Return a cutoff, and the designs among some that score below it."""
    cutoff = designs.score[among[min(SURVIVORS, len(among) - 1)]] + 1e-6
    return cutoff, [index for index in among if designs.score[index] < cutoff - 1e-7]


def holds_hubs(node, designs, index):
    problem, hubs = designs.problem, set(designs.hubs(index))
    if isinstance(node, HubNode):
        opened, others = (
            {problem.network.candidates[k] for k in part} for part in (node.opened, node.undecided)
        )
        return opened <= hubs <= opened | others
    if hubs != set(node.region.hubs):
        return False
    choice = RouteTable(problem, node.region.hubs).choice(designs.design(index))
    return node.region.allowed(len(choice))[np.arange(len(choice)), choice].all()


@pytest.mark.slow
def test_the_hub_tree_keeps_every_good_design_above_its_bounds():
    leaves = 0
    for designs in cases(60):
        problem, topology = designs.problem, designs.topology
        cutoff, good = best_few(designs, np.flatnonzero(designs.open.any(axis=1)))
        legs = Legs.of(problem, topology)
        assert first_bound(problem, legs) <= designs.score[good[0]] + 1e-9
        stack = [(HubNode.root(problem, topology), good)]
        while stack:
            node, inside = stack.pop()
            assert all(node.bound <= designs.score[index] + 1e-9 for index in inside)
            if isinstance(node, Node):
                leaves += 1
                continue
            children = expand_hubs(node, problem, legs, lambda c=cutoff: c, lambda hubs: None, math.inf)
            parts = [[index for index in inside if holds_hubs(child, designs, index)] for child in children]
            assert sorted(index for part in parts for index in part) == sorted(inside)
            stack += zip(children, parts, strict=True)
    assert leaves > 50


class Embedded:
    """A design as a point of the compiled model, with its true risk variables."""

    def __init__(self, relaxed, designs, index):
        model, hubs, risk = relaxed.model, list(relaxed.region.hubs), designs.problem.settings.risk
        self.score, x = designs.score[index], np.zeros(relaxed.columns)
        choice = relaxed.table.choice(designs.design(index))
        x[model.route[np.arange(len(choice)), choice]] = 1
        capacity = designs.capacity[index, hubs]
        x[relaxed.level_columns[(relaxed.capacity == capacity) & (relaxed.level_columns >= 0)]] = 1
        box = Box(relaxed, Node(-math.inf, relaxed.region))
        point = Point(box, x)
        x = with_links(box, point, x)
        arrival, over = designs.arrival[index], designs.hold[index][:, hubs] > threshold(risk.hold_limit)
        late, value_at_risk = arrival > threshold(risk.service_target), relaxed.value_at_risk(arrival)
        totals = [
            (np.array([model.value_at_risk]), np.zeros(1, int), [value_at_risk]),
            (model.excess, relaxed.tail_group, np.maximum(arrival - value_at_risk, 0)),
            (model.late, relaxed.late_group, late),
            (model.any_over, relaxed.hold_group, over.any(axis=1)),
            *((model.over[:, k], relaxed.hold_group, over[:, k]) for k in range(len(hubs))),
        ]
        for columns, group, values in totals:
            if columns[0] >= 0:
                x[columns] = np.bincount(group, values)
        self.x, self.extended = x, np.append(x, point.load)
        self.load, self.levels = point.load, relaxed.by_level(x)
        self.quantities = {
            "utilisation": point.load / np.where(capacity > 0, capacity, np.inf),
            "overrun": over,
            "late": late[:, None],
            "value_at_risk": np.array([[value_at_risk]]),
        }

    def has_loads_within(self, warm):
        low, high = (np.einsum("ek,ebk->bk", self.levels, each) for each in (warm.level_low, warm.level_high))
        return bool(((low - 1e-6 <= self.load) & (self.load <= high + 1e-6)).all())

    def within(self, node):
        zero, one = np.unpackbits(node.fixed, axis=1, count=len(self.x)).astype(bool)
        return not (self.x[zero].any() or (self.x[one] < 1).any()) and all(
            low <= self.quantities[name][scenario, hub] <= high
            for name, scenario, hub, low, high in node.decisions
        )


def follow(designs):
    """Follow the good designs of one hub set down its tree. Return the cuts checked and what was split on."""
    problem, topology, cuts, quantities = designs.problem, designs.topology, 0, set()
    fullest = designs.open.sum(axis=1).argmax()
    cutoff, good = best_few(designs, np.flatnonzero((designs.open == designs.open[fullest]).all(axis=1)))
    table = RouteTable(problem, designs.hubs(fullest))
    region = Region.of(topology, table.hubs, table.allowed(topology))
    relaxed, offered = relaxation.Relaxation(problem, table, region), []
    context = Context(
        Simplex(), Experience(), lambda: cutoff, lambda _, x, whole: offered.append(x), math.inf
    )
    decided = np.append(relaxed.route_columns, relaxed.level_columns[relaxed.level_columns >= 0])
    stack = [(Node(-math.inf, region), [Embedded(relaxed, designs, index) for index in good])]
    for _ in range(40):
        if not stack:
            break
        node, inside = stack.pop(0)
        offered.clear()
        children = expand(node, relaxed, context)
        for design in inside:
            homes = [child for child in children if design.within(child)]
            assert homes or any(np.allclose(x[decided], design.x[decided]) for x in offered)
            for child in homes:
                assert child.bound <= design.score + 1e-8 * max(1, abs(design.score))
                if child.warm and relaxed.has_loads:
                    assert design.has_loads_within(child.warm)
                if child.warm:
                    assert child.warm.cuts.violation(design.extended).max(initial=0) < 1e-6
                    cuts += len(child.warm.cuts)
        for child in children:
            quantities |= {decision.quantity for decision in child.decisions}
            stack.append((child, [design for design in inside if design.within(child)]))
    return cuts, quantities


def results_of(owner, name, monkeypatch):
    """Return a list that collects what a method returns."""
    method, results = getattr(owner, name), []
    monkeypatch.setattr(owner, name, lambda *arguments: results.append(method(*arguments)) or results[-1])
    return results


@pytest.mark.slow
@pytest.mark.parametrize("as_if_large", [False, True])
def test_branch_and_cut_keeps_every_good_design_within_its_cuts_and_bounds(as_if_large, monkeypatch):
    if as_if_large:  # switch on what tiny instances would not need: groups, sketches, pricing and anchors
        for name in ("TAIL_GROUPS", "LATE_GROUPS", "HOLD_GROUPS"):
            monkeypatch.setattr(relaxation, name, 2)
        monkeypatch.setattr(lp, "SKETCH_FROM", 0)
        monkeypatch.setattr(lp, "SPARE_COLUMNS", 1)
        monkeypatch.setattr(anchor, "WORTHWHILE", 2.0)
    cuts, quantities = zip(*map(follow, cases(60)), strict=True)
    assert sum(cuts) > 5000
    assert set().union(*quantities) >= {"utilisation", "late", "value_at_risk"}


@pytest.mark.slow
@pytest.mark.parametrize("limit", ["max_cvar", "min_service_reliability"])
def test_no_good_design_has_a_route_or_a_load_that_a_limit_rules_out(limit, monkeypatch):
    dropped, capped = (results_of(Box, name, monkeypatch) for name in ("_drop_slow_routes", "_cap_loads"))
    for seed in range(12):
        problem, topology = tiny_problem(seed, **UNCONSTRAINED), WITH_HUBS[seed % len(WITH_HUBS)]
        free = all_designs(problem, topology)
        risk = {
            "max_cvar": {"max_cvar": float(np.quantile(free.cvar_arrival, 0.1, method="lower"))},
            "min_service_reliability": {
                "service_target": float(np.quantile(np.median(free.arrival, axis=1), 0.1)),
                "min_service_reliability": 0.5,
            },
        }[limit]
        designs = all_designs(problem.changed(risk=risk, weights={"cvar": 0.3}), topology)
        if designs.open.any():
            follow(designs)
    assert sum(dropped) > 5
    assert sum(capped) > 5


def test_no_design_below_a_cap_on_the_value_at_risk_uses_a_dropped_route():
    dropped = 0
    for seed in range(12):
        problem = tiny_problem(seed, **UNCONSTRAINED).changed(weights={"cvar": 0.3})
        designs = all_designs(problem, Topology.DMAHS)
        fullest = designs.open.sum(axis=1).argmax()
        table = RouteTable(problem, designs.hubs(fullest))
        region = Region.of(Topology.DMAHS, table.hubs, table.allowed(Topology.DMAHS))
        relaxed = relaxation.Relaxation(problem, table, region)
        same = np.flatnonzero((designs.open == designs.open[fullest]).all(axis=1))
        values = np.sort(designs.arrival[same])[:, -relaxed.tail_rank]
        cap = float(np.quantile(values, 0.05))
        box = Box(relaxed, Node(-math.inf, region, decisions=(Decision("value_at_risk", 0, 0, 0.0, cap),)))
        assert box.tighten()
        for index in same[values <= cap][:: 1 + len(same) // 4000]:
            choice = table.choice(designs.design(index))
            assert box.allowed[np.arange(len(choice)), choice].all()
        dropped += (~box.allowed).sum()
    assert dropped > 20


@pytest.mark.slow
@pytest.mark.parametrize("penalty", ["any", "sum"])
def test_the_overflow_cut_holds_where_the_hubs_lack_room(penalty, monkeypatch):
    found = results_of(Risks, "_overflow", monkeypatch)
    for seed in range(12):
        problem = tiny_problem(seed, **UNCONSTRAINED).changed(design={"capacity_levels": (20, 30, 45)})
        limit = float(np.quantile(all_designs(problem, "MAHS").hold.max(axis=2), 0.1)) or 1.0
        risk = {"hold_limit": limit, "hold_penalty": penalty}
        follow(all_designs(problem.changed(risk=risk, weights={"hold": 0.3}), "MAHS"))
    assert sum(bool((each.value == 1).any()) for each in found) > 20
    assert sum(len(each.column) > 0 for each in found) > 20
