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
from bmtd.solver.branch_and_cut.node import Node, Region
from bmtd.solver.branch_and_cut.point import Point, with_links
from bmtd.solver.branch_and_cut.rounds import Context
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.hub_tree.expand import expand_hubs
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.hub_tree.node import HubNode
from bmtd.solver.hub_tree.soonest import first_bound
from tests.brute import all_designs
from tests.tiny import tiny_problem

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
        self.quantities = {
            "utilisation": point.load / np.where(capacity > 0, capacity, np.inf),
            "overrun": over,
            "late": late[:, None],
            "value_at_risk": np.array([[value_at_risk]]),
        }

    def within(self, node):
        zero, one = np.unpackbits(node.fixed, axis=1, count=len(self.x)).astype(bool)
        return not (self.x[zero].any() or (self.x[one] < 1).any()) and all(
            low <= self.quantities[name][scenario, hub] <= high
            for name, scenario, hub, low, high in node.decisions
        )


@pytest.mark.parametrize("as_if_large", [False, True])
def test_branch_and_cut_keeps_every_good_design_within_its_cuts_and_bounds(as_if_large, monkeypatch):
    if as_if_large:  # switch on what tiny instances would not need: groups, sketches, pricing and anchors
        for name in ("TAIL_GROUPS", "LATE_GROUPS", "HOLD_GROUPS"):
            monkeypatch.setattr(relaxation, name, 2)
        monkeypatch.setattr(lp, "SKETCH_FROM", 0)
        monkeypatch.setattr(lp, "SPARE_COLUMNS", 1)
        monkeypatch.setattr(anchor, "WORTHWHILE", 2.0)
    cuts, quantities = 0, set()
    for designs in cases(60):
        problem, topology = designs.problem, designs.topology
        fullest = designs.open.sum(axis=1).argmax()
        cutoff, good = best_few(designs, np.flatnonzero((designs.open == designs.open[fullest]).all(axis=1)))
        table = RouteTable(problem, designs.hubs(fullest))
        region = Region.of(topology, table.hubs, table.allowed(topology))
        relaxed, offered = relaxation.Relaxation(problem, table, region), []
        context = Context(
            Simplex(), Experience(), lambda c=cutoff: c, lambda _, x, whole, o=offered: o.append(x), math.inf
        )
        stack = [(Node(-math.inf, region), [Embedded(relaxed, designs, index) for index in good])]
        for _ in range(40):
            if not stack:
                break
            node, inside = stack.pop(0)
            offered.clear()
            children = expand(node, relaxed, context)
            decided = np.append(relaxed.route_columns, relaxed.level_columns[relaxed.level_columns >= 0])
            for design in inside:
                homes = [child for child in children if design.within(child)]
                assert homes or any(np.allclose(x[decided], design.x[decided]) for x in offered)
                for child in homes:
                    assert child.bound <= design.score + 1e-8 * max(1, abs(design.score))
                    if child.warm:
                        assert child.warm.cuts.violation(design.extended).max(initial=0) < 1e-6
                        cuts += len(child.warm.cuts)
            for child in children:
                quantities |= {decision.quantity for decision in child.decisions}
                stack.append((child, [design for design in inside if design.within(child)]))
    assert cuts > 5000
    assert quantities >= {"utilisation", "late", "value_at_risk"}
