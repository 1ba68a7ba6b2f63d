import itertools
import math

import numpy as np
import pytest

import bmtd
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.hub_ranking import HubRanking
from bmtd.solver.heuristics.route_search import RouteSearch
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.parallel.tasks import Task, run_task
from bmtd.solver.search.parameters import ALL


@pytest.fixture(scope="module")
def problem():
    return bmtd.load("demo", scenarios=10)


def test_without_scores_the_lowest_linear_terms_rank_first():
    ranking = HubRanking(range(4), lambda hubs: -float(hubs[1]))
    assert ranking.best([(0, 1), (0, 3), (1, 2)], {(2, 3): math.inf}) == (0, 3)


def test_the_ranking_learns_which_hub_the_linear_terms_underrate():
    ranking, rivals = HubRanking(range(7), lambda hubs: 0.1 * (0 in hubs)), [(1, 6), (0, 6)]
    scores = {hubs: 1.0 - (0 in hubs) for hubs in itertools.combinations(range(6), 2)}
    assert ranking.best(rivals, {}) == (1, 6)
    assert ranking.best(rivals, scores) == (0, 6)


def test_a_new_hub_inherits_the_routes_of_the_one_that_it_replaces(problem):
    a, b, c = sorted(problem.network.candidates)[:3]
    old, new = (RouteSearch(HubSet(Pairs(problem), hubs), Topology.DMAHS) for hubs in ((a, b), (a, c)))
    choice = np.arange(len(problem.pairs[0])) % 5
    design = old.design(choice, np.zeros(2, dtype=np.int64))
    assert new.start_from(design)[0].argmax(axis=1).tolist() == choice.tolist()


def test_a_worker_reports_only_the_hub_sets_that_are_news(problem):
    hubs = (problem.network.candidates[0],)
    terms = Topology.MAHS, math.inf, math.inf, 1e-5, 0, 0.0, 60.0
    reply = run_task(Task("news", problem, ALL, *terms, screened={hubs: -1.0}))
    assert reply.screened and hubs not in reply.screened
