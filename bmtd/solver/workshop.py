"""What a worker keeps between tasks: compiled models, and what it has learned."""

import threading
from collections import OrderedDict, defaultdict
from functools import lru_cache, partial

import numpy as np

from bmtd.core.design import Design
from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.solver.branch_and_cut.branching import Experience
from bmtd.solver.branch_and_cut.node import Region
from bmtd.solver.branch_and_cut.relaxation import Relaxation
from bmtd.solver.branch_and_cut.simplex import Simplex
from bmtd.solver.heuristics.improve import Improver
from bmtd.solver.heuristics.timing import timing_of
from bmtd.solver.hub_tree.legs import Legs
from bmtd.solver.tasks import Task

PROBLEMS_KEPT = 4
CACHE_BYTES = 450e6  # for each problem's route tables and compiled models

_local = threading.local()


def workshop_for(task: Task) -> "Workshop | None":
    """Return this thread's workshop for the task's problem, or None if the problem is not at hand."""
    kept: OrderedDict[str, Workshop] = _local.__dict__.setdefault("workshops", OrderedDict())
    if task.key not in kept:
        if task.problem is None:
            return None
        kept[task.key] = Workshop(task.problem)
        while len(kept) > PROBLEMS_KEPT:
            kept.popitem(last=False)
    kept.move_to_end(task.key)
    return kept[task.key]


def _empty_pool(topology: Topology, hubs: tuple[int, ...]) -> list[tuple[float, Design]]:
    """Start a list of the best scores and designs of a topology on these hubs."""
    return []


class Workshop:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        routes = len(problem.pairs[0]) * (1 + problem.hub_range[1] ** 2)
        room = int(np.clip(CACHE_BYTES / (routes * (12 * len(problem.scenarios) + 400)), 2, 200))
        self.table = lru_cache(room)(partial(RouteTable, problem))
        self._timing = lru_cache(room)(lambda hubs: timing_of(self.table(hubs)))
        self.improver = lru_cache(room)(self._improver)
        self.relaxation = lru_cache(2 * room)(self._relaxation)  # topologies share their tables
        self.pool = lru_cache(100)(_empty_pool)
        self.legs = lru_cache(2)(partial(Legs.of, problem))
        self.simplex = Simplex()
        self.experience = {topology: Experience() for topology in Topology}
        self.tried: dict[Topology, dict[tuple[int, ...], float]] = defaultdict(dict)  # best scores by hubs
        self.walks: dict[tuple[Topology, tuple[int, ...]], tuple[float, Design]] = {}  # where shaking stands
        self.nearest_miss: dict[Topology, tuple[float, Design]] = {}
        self.polish_credit = self.dive_credit = 0.0  # seconds

    def _improver(self, hubs: tuple[int, ...], topology: Topology) -> Improver:
        return Improver(self.table(hubs), topology, self._timing(hubs))

    def _relaxation(self, region: Region) -> Relaxation:
        return Relaxation(self.problem, self.table(region.hubs), region)
