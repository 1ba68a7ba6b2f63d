"""Each bound, cut and pruning rule, node by node, against every design of a tiny instance.

The cutoff is set well above the optimum, so that many designs have to survive every rule.
"""

import math
from collections import Counter

import numpy as np
import pytest

from bmtd.core.topology import Topology
from bmtd.formulation.constraints import compile_constraints
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.nodes import Kind
from bmtd.solver.relaxations.allocation.relaxation import AllocationRelaxation, applies
from bmtd.solver.relaxations.hub_location.expand import HubTree
from bmtd.solver.relaxations.hub_location.root import root_of
from bmtd.solver.relaxations.lagrangian import relaxation as cost_sharing
from bmtd.solver.relaxations.lagrangian import splits
from bmtd.solver.relaxations.simplex import brancher
from bmtd.solver.relaxations.simplex.relaxation import LinearRelaxation
from tests.brute import all_designs, single_allocations
from tests.constrained import Seeded
from tests.mixed import mixed_problem
from tests.tiny import tiny_problem

WITH_HUBS = [topology for topology in Topology if topology.has_hubs]
SURVIVORS = 20


def cases(seeds, topologies=WITH_HUBS, *, carrier=False, constrained=False):
    """Yield problems with their designs, where some have hubs."""
    for seed in seeds:
        problem = (mixed_problem if seed % 4 else tiny_problem)(seed, carrier=carrier)
        topology = topologies[seed // 4 % len(topologies)]
        designs = all_designs(problem, topology)
        if constrained:
            designs = (constraints := Seeded(problem, seed)).designs(problem, topology)
            problem = compile_constraints(problem, constraints)
        if designs.open.any():
            yield problem, designs


def room(score):
    return 1e-7 * max(1, abs(score))


def best_few(designs, among):
    """Return a cutoff, and the designs among some that score below it; fewer where many tie."""
    scores = designs.score[among]
    edge = scores[min(SURVIVORS, len(among) - 1)]
    cutoff = edge + (10 if (scores <= edge + 10 * room(edge)).sum() < 4 * SURVIVORS else -10) * room(edge)
    return cutoff, among[scores < cutoff - room(cutoff)]


def dense_cases(seeds, *, carrier=False):
    for seed in seeds:
        problem = mixed_problem(seed, carrier=carrier, dense=True)
        if (designs := single_allocations(problem)).open.any():
            yield problem, designs


def follow_hubs(problem, designs, cheap_leaves):
    """Return the number of leaves. Each good design must be in one, with no bound above it on the way."""
    cutoff, good = best_few(designs, np.flatnonzero(designs.open.any(axis=1)))
    tree, leaves = HubTree(Pairs(problem), designs.topology, cheap_leaves), 0
    stack = [(root_of(problem, designs.topology).open, good)]
    while stack:
        nodes, inside = stack.pop()
        parts = [
            [i for i in inside if {*n.hubs} <= {*designs.hubs(i)} <= {*n.hubs, *n.undecided}] for n in nodes
        ]
        assert sorted(index for part in parts for index in part) == sorted(inside)
        for node, part in zip(nodes, parts, strict=True):
            assert all(node.bound <= score + room(score) for score in designs.score[part])
            if node.undecided:
                stack.append((tree.expand(node, lambda: cutoff, lambda _: None, math.inf), part))
            leaves += not node.undecided
    return leaves


@pytest.mark.parametrize(
    ("carrier", "cheap_leaves"),
    [(False, False), (False, True), pytest.param(True, False, marks=pytest.mark.slow)],
)
def test_the_hub_tree_keeps_every_good_design_above_its_bounds(carrier, cheap_leaves):
    assert sum(follow_hubs(*case, cheap_leaves) for case in cases(range(40), carrier=carrier)) > 30


@pytest.mark.parametrize("carrier", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_hub_tree_keeps_every_good_single_allocation_of_many_pairs(carrier):
    assert sum(follow_hubs(*case, False) for case in dense_cases(range(20), carrier=carrier)) > 20


def follow(problem, designs, relax):
    """Search one hub set to the end. Each good design must be alone in a leaf, with no bound above it."""
    fullest = designs.open.sum(axis=1).argmax()
    cutoff, good = best_few(designs, np.flatnonzero((designs.open == designs.open[fullest]).all(axis=1)))
    hub_set = HubSet(Pairs(problem), designs.hubs(fullest))
    relaxation, reached, kinds = relax(hub_set, designs.topology), {}, Counter()
    stack = [(relaxation.save(), None, -math.inf)]
    while stack:
        saved, decision, bound = stack.pop()
        relaxation.restore(saved)
        if decision:
            relaxation.apply(decision)
        if (bound := max(bound, relaxation.bound(cutoff, math.inf))) >= cutoff:
            continue
        solution = relaxation.solution()
        if (branching := relaxation.branching(cutoff - bound)) is None:
            key = hub_set.design(designs.topology, *solution).key
            reached[key] = min(bound, reached.get(key, math.inf))
        else:
            saved, kinds[branching.decision.kind] = relaxation.save(), 1
            stack += [(saved, branching.decision._replace(side=side), bound) for side in (0, 1)]
    for index in good:
        bound, score = reached[designs.design(index).key], designs.score[index]
        assert bound <= score + room(score), (bound, score)
    return kinds + Counter(followed=len(good))


def test_the_allocation_bound_keeps_every_good_design():
    seen = Counter()
    for problem, designs in (*cases(range(60), [Topology.SAHS]), *dense_cases(range(20))):
        if applies(Pairs(problem), Topology.SAHS, 2):
            seen += follow(problem, designs, lambda hub_set, _: AllocationRelaxation(hub_set))
    assert seen["followed"] > 100 and seen[Kind.ALLOCATION] and seen[Kind.LEVEL]


@pytest.mark.parametrize(
    ("seeds", "options"),
    [
        (range(12), {}),
        pytest.param(range(12, 96), {}, marks=pytest.mark.slow),
        pytest.param(range(22), {"carrier": True}, marks=pytest.mark.slow),
        pytest.param(range(36), {"constrained": True}, marks=pytest.mark.slow),
    ],
)
def test_the_linear_program_keeps_every_good_design(seeds, options, monkeypatch):
    if len(seeds) > 50:
        monkeypatch.setattr(brancher, "FEW_PAIRS", 0)  # or these problems are too small to split an interval
    seen = sum((follow(*case, LinearRelaxation) for case in cases(seeds, **options)), Counter())
    assert seen["followed"] > 5 * len(seeds) and seen[Kind.COLUMN] and seen[Kind.ROUTES]
    assert len(seeds) < 50 or (seen[Kind.USE] and seen[Kind.FLAG])


@pytest.mark.parametrize(
    ("seeds", "lumps"),
    [
        (range(24), splits.LUMPS),
        pytest.param([*range(24, 96), 199], splits.LUMPS, marks=pytest.mark.slow),
        pytest.param(range(96, 168), 0.7, marks=pytest.mark.slow),
    ],
)
def test_cost_sharing_keeps_every_good_design(seeds, lumps, monkeypatch):
    monkeypatch.setattr(splits, "LUMPS", lumps)
    timed = [case for case in cases(seeds) if cost_sharing.applies(Pairs(case[0]))]
    seen = sum((follow(*case, cost_sharing.SharingRelaxation) for case in timed), Counter())
    assert seen["followed"] > 2 * len(seeds) and seen[Kind.USE] and seen[Kind.COLUMN] and seen[Kind.ROUTES]
