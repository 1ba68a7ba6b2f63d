"""Each bound, cut and pruning rule, node by node, against every design of a tiny instance.

The cutoff is set well above the optimum, so that many designs have to survive every rule.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from bmtd.core.topology import Topology
from bmtd.formulation.constraints import compile_constraints
from bmtd.solver.assembly import Assembly
from bmtd.solver.hub_set import Pairs
from bmtd.solver.nodes import Kind
from bmtd.solver.relaxations.hub_location.expand import HubTree
from bmtd.solver.relaxations.hub_location.root import root_of
from bmtd.solver.relaxations.lagrangian.splits import Splitter
from bmtd.solver.relaxations.linear.relaxation import LinearRelaxation
from bmtd.solver.relaxations.simplex import brancher
from bmtd.solver.search.parameters import ALL, UNCOMPILED, allocates, switches_for
from bmtd.solver.search.tree import without_bounds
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


def follow_hubs(problem, designs, cheap_leaves=None):
    """Return the number of leaves. Each good design must be in one, with no bound above it on the way."""
    cutoff, good = best_few(designs, np.flatnonzero(designs.open.any(axis=1)))
    leaves, expand = 0, partial(without_bounds, problem)
    if cheap_leaves is not None:
        expand = HubTree(Pairs(problem), designs.topology, cheap_leaves).expand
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
                stack.append((expand(node, lambda: cutoff, lambda _: None, math.inf), part))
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


def test_the_hub_tree_without_bounds_lists_each_hub_set_once():
    assert sum(follow_hubs(*case) for case in cases(range(40))) > 60


def follow(problem, designs, switches):
    """Search one hub set to the end. Each good design must be alone in a leaf, with no bound above it."""
    fullest = designs.open.sum(axis=1).argmax()
    cutoff, good = best_few(designs, np.flatnonzero((designs.open == designs.open[fullest]).all(axis=1)))
    assembly, reached, kinds = Assembly(problem, switches_for(problem, switches)), {}, Counter()
    relaxation, rule = assembly.relaxation(designs.topology, designs.hubs(fullest))
    relaxation.reset()
    stack = [(relaxation.save(), None, -math.inf)]
    while stack:
        saved, decision, bound = stack.pop()
        relaxation.restore(saved)
        if decision:
            relaxation.apply(decision)
        if (bound := max(bound, relaxation.bound(cutoff, math.inf))) >= cutoff:
            continue
        solution = relaxation.solution()
        if (branching := relaxation.split(rule, cutoff - bound)) is None:
            key = solution.key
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
        if allocates(problem, switches_for(problem, ALL), Topology.SAHS, 2):
            seen += follow(problem, designs, ALL)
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
    seen = sum(
        (follow(*case, replace(UNCOMPILED, simplex=True)) for case in cases(seeds, **options)), Counter()
    )
    assert seen["followed"] > 5 * len(seeds) and seen[Kind.COLUMN] and seen[Kind.ROUTES]
    assert len(seeds) < 50 or (seen[Kind.UTILISATION] and seen[Kind.FLAG])


@pytest.mark.parametrize(
    ("seeds", "options"),
    [
        (range(3), {}),
        pytest.param(range(3, 40), {}, marks=pytest.mark.slow),
        pytest.param(range(10), {"carrier": True}, marks=pytest.mark.slow),
        pytest.param(range(12), {"constrained": True}, marks=pytest.mark.slow),
    ],
)
def test_the_branch_and_cut_on_the_model_keeps_every_good_design(seeds, options, tune):
    tune(LinearRelaxation, few_pairs=0)  # or these problems are too small to split an interval
    seen = sum((follow(*case, UNCOMPILED) for case in cases(seeds, **options)), Counter())
    assert seen["followed"] > 2 * len(seeds) and seen[Kind.ROUTES]
    assert len(seeds) < 30 or (seen[Kind.UTILISATION] and seen[Kind.LEVEL] and seen[Kind.VARIABLE])


@pytest.mark.parametrize(
    ("seeds", "lumps", "simplex"),
    [
        (range(24), 3, True),
        pytest.param([*range(24, 96), 199], 3, True, marks=pytest.mark.slow),
        pytest.param(range(96, 168), 0.7, True, marks=pytest.mark.slow),
        pytest.param(range(168, 192), 0.7, False, marks=pytest.mark.slow),
    ],
)
def test_the_lagrangian_bound_keeps_every_good_design(seeds, lumps, simplex, tune):
    tune(Splitter, lumps=lumps)
    switches = replace(UNCOMPILED, lagrangian=True, simplex=simplex)
    timed = [case for case in cases(seeds) if switches_for(case[0], switches).lagrangian]
    seen = sum((follow(*case, switches) for case in timed), Counter())
    assert (
        seen["followed"] > 2 * len(seeds)
        and seen[Kind.UTILISATION]
        and seen[Kind.COLUMN]
        and seen[Kind.ROUTES]
    )
