import numpy as np
import pytest

from bmtd.core.evaluator import evaluate
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.route_search import RouteSearch
from bmtd.solver.hub_set import HubSet, Pairs
from tests.brute import all_designs
from tests.tiny import UNCONSTRAINED, tiny_problem


@pytest.mark.parametrize("seed", range(30))
def test_annealing_reaches_the_best_design_on_its_hubs(seed):
    """Its estimate of the score leads there only if it agrees with the evaluator's, limits included."""
    topology = (Topology.MAHS, Topology.DMAHS, Topology.DSAHS)[seed // 3 % 3]
    problem = tiny_problem(seed, carrier=seed >= 20, require=UNCONSTRAINED["require"])
    if not (designs := all_designs(problem, topology)).open.any():
        designs = all_designs(problem := tiny_problem(seed, **UNCONSTRAINED), topology)
    best = np.flatnonzero(designs.open.any(axis=1))[0]
    search, rng = (
        RouteSearch(HubSet(Pairs(problem), designs.hubs(best)), topology),
        np.random.default_rng(seed),
    )
    found = [evaluate(problem, search.improve(*search.start_from(None), 500, 3, rng)) for _ in range(10)]
    assert min(each.score for each in found if each.feasible) == pytest.approx(designs.score[best], abs=1e-5)
