"""That the hub tree's bounds see what they are for. `test_bounds.py` checks that they are valid."""

import math

import numpy as np
import pytest

from bmtd.core.network import Network
from bmtd.core.problem import Problem
from bmtd.core.scenarios import Scenarios
from bmtd.core.settings import Settings
from bmtd.core.topology import Topology
from bmtd.solver.hub_set import Pairs
from bmtd.solver.relaxations.hub_location.ancestors import Ancestors
from bmtd.solver.relaxations.hub_location.expand import HubTree
from bmtd.solver.relaxations.hub_location.root import root_of
from tests.brute import best_score, single_allocations


def problem_of(distances, demand, travel, hubs, **settings):
    nodes, count = tuple("abcdefghi"[: len(distances)]), len(demand)
    world = Scenarios(demand, travel, np.ones((count, len(nodes))), np.ones(count))
    scale = dict.fromkeys(("cost", "cvar", "emission"), (0.0, 1.0))
    network = Network(nodes, distances, candidate_hubs=nodes[:hubs])
    return Problem(
        network, world, Settings.model_validate(settings | {"scale": scale}), demand.any(0), demand[0]
    )


def root_bound(problem, topology, cutoff):
    (root,) = root_of(problem, topology).open
    children = HubTree(Pairs(problem), topology, False).expand(root, lambda: cutoff, lambda _: None, math.inf)
    return min((child.bound for child in children), default=cutoff)


@pytest.mark.parametrize("topology", [Topology.SAHS, Topology.MAHS, Topology.DMAHS])
def test_a_pair_cannot_follow_the_luck_of_the_day(topology):
    demand, travel = np.zeros((2, 4, 4)), np.full((2, 4, 4), 10.0)
    demand[:, 2, 3] = travel[0, 2, 0] = travel[0, 0, 3] = travel[1, 2, 1] = travel[1, 1, 3] = 1.0
    travel[:, 2, 3] = 30.0
    settings = {"weights": {"cvar": 1.0}, "risk": {"alpha": 0.0}, "times": {"handling": 0.0}}
    problem = problem_of(1 - np.eye(4), demand, travel, 2, **settings)
    assert best_score(problem, topology) == pytest.approx(11.0)
    assert root_bound(problem, topology, 12.0) == pytest.approx(11.0)


def test_load_that_is_too_dear_to_send_direct_needs_capacity():
    demand = np.zeros((1, 4, 4))
    demand[0, 2, 3] = 100.0
    problem = problem_of(
        *(1 - np.eye(4), demand, np.ones((1, 4, 4)), 2),
        design={"capacity_levels": [10.0, 100.0], "min_hubs": 1, "max_hubs": 1},
        costs={"capacity": 1.0, "direct_link": 1000.0, "transport": 0.0},
        times={"congestion": 0.0},
        risk={"hold_limit": 1.0},
        weights={"cost": 1.0, "hold": 500.0},
    )
    best = best_score(problem, Topology.DMAHS)
    assert root_bound(problem, Topology.DMAHS, best + 1) == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_hub_tree_alone_closes_a_p_hub_median_of_single_allocation(seed):
    rng = np.random.default_rng(seed)
    points = rng.random((8, 2))
    problem = problem_of(
        *(np.linalg.norm(points[:, None] - points, axis=2), rng.random((1, 8, 8)), np.ones((1, 8, 8)), 5),
        design={"min_hubs": 2, "max_hubs": 2},
        costs={"transport": 1.0, "transfer": 0.4},
        weights={"cost": 1.0},
    )
    cutoff, tree = (
        single_allocations(problem).score[0] * (1 - 1e-4),
        HubTree(Pairs(problem), Topology.SAHS, False),
    )
    nodes = list(root_of(problem, Topology.SAHS).open)
    while nodes:
        node = nodes.pop()
        assert node.undecided
        nodes += tree.expand(node, lambda: cutoff, lambda _: None, math.inf)


def test_only_a_node_that_holds_another_is_its_ancestor():
    ancestors, hubs = Ancestors(), np.array([3, 1, 2, 0])
    ancestors.put(hubs, hubs < 0, "root", 0)
    ancestors.put(hubs[:3], hubs[:3] == 3, "child", 0)
    state, places = ancestors.nearest(np.array([2, 3]), np.array([False, True]))
    assert (state, places.tolist()) == ("child", [2, 0])
    assert ancestors.nearest(np.array([2, 3]), np.array([True, False]))[0] == "root"
    assert ancestors.nearest(np.array([4, 3]), np.array([False, True])) is None
