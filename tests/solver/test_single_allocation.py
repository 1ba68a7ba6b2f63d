"""The parts that only single allocation has. `test_bounds.py` follows designs through their bounds."""

import itertools
import math

import numpy as np
import pytest

from bmtd.core.evaluator import evaluate
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.hub_swaps import HubSwaps
from bmtd.solver.hub_set import Pairs
from bmtd.solver.parallel.scheduler import Scheduler
from bmtd.solver.relaxations.allocation.shares import Shares
from bmtd.solver.relaxations.hub_location.opening import Opening
from bmtd.solver.search import depth_first
from tests.brute import single_allocations
from tests.inline import solve_inline
from tests.mixed import mixed_problem, verdict


@pytest.mark.parametrize("seed", range(12))
def test_no_cluster_sorts_less_than_its_share_demands(seed):
    pairs = Pairs(mixed_problem(seed, dense=seed % 3 > 0))
    shares, demand = Shares(pairs), pairs.demand[:, :-1]
    inside = np.array(list(itertools.product([False, True], repeat=len(pairs.index))))
    load, share = (inside[:, pairs.origin] | inside[:, pairs.destination]) @ demand, inside @ shares.of_node
    assert (shares.least_load(share) <= load).all()
    assert (share <= shares.most_share(load)).all()
    for own in share[:: len(share) // 8]:
        assert (shares.least_share(own.sum() / (shares.of_node.sum() or 1)) <= own + 1e-12).all()


@pytest.mark.parametrize("seed", range(20))
def test_an_opening_agrees_with_trying_every_hub_set(seed):
    rng = np.random.default_rng(seed)
    value, by_count = (np.where(rng.random(n) < 0.2, np.inf, rng.normal(size=n)) for n in (5, 6))
    opening = Opening(1.0, value, rng.random(5) < 0.25, by_count)
    sets = np.array([s for s in itertools.product([False, True], repeat=5) if (s >= opening.is_open).all()])
    total = 1.0 + np.where(sets, value, 0).sum(axis=1) + by_count[sets.sum(axis=1)]
    assert opening.best()[0] == pytest.approx(total.min())
    for found, side in zip(opening.forced(), (~sets, sets), strict=True):
        assert found == pytest.approx(np.where(side, total[:, None], np.inf).min(axis=0))


@pytest.mark.parametrize(
    "seed", [*range(4), *(pytest.param(i, marks=pytest.mark.slow) for i in range(4, 24))]
)
def test_a_rising_ceiling_with_interruptions_reaches_the_optimum(seed, no_heuristics, monkeypatch, tune):
    tune(Scheduler, dive=0.0)
    if seed % 2:
        tune(Scheduler, slice=1e-6)
        tune(Scheduler, tree_slice=0.0)
        monkeypatch.setattr(depth_first, "PATIENCE", 2)
    problem = mixed_problem(seed, dense=True).changed(risk={"max_cost": None})
    outcome = solve_inline(problem, topologies=(Topology.SAHS,))[Topology.SAHS]
    assert verdict(outcome, single_allocations(problem).score.min(initial=math.inf), 1e-5) is None
    assert outcome.status in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", range(10))
def test_hub_swaps_obey_the_rules(seed):
    problem = mixed_problem(seed, dense=True)
    swaps, designs = HubSwaps(Pairs(problem), Topology.SAHS), single_allocations(problem)
    for hubs in {designs.hubs(i) for i in range(len(designs))} - {()}:
        if (design := swaps.record_from(hubs)) is not None:
            assert not evaluate(problem, design).broken_rules
