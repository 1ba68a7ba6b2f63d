"""Which bounds and heuristics a problem gets, and the tables that its topologies share in a worker."""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from bmtd.core.problem import Problem
from bmtd.core.topology import Topology
from bmtd.formulation.needs import needs
from bmtd.solver.heuristics.hub_search import HubSearch
from bmtd.solver.heuristics.route_search import RouteSearch
from bmtd.solver.hub_set import HubSet, Pairs
from bmtd.solver.relaxations.allocation.relaxation import AllocationRelaxation
from bmtd.solver.relaxations.handover import Handover, Successor
from bmtd.solver.relaxations.hub_location.expand import HubTree
from bmtd.solver.relaxations.lagrangian.relaxation import LagrangianRelaxation
from bmtd.solver.relaxations.propagation.node import Propagator
from bmtd.solver.relaxations.simplex.relaxation import SimplexRelaxation
from bmtd.solver.search.branching import Pseudocosts
from bmtd.solver.search.depth_first import Relaxation, WarmStarts
from bmtd.solver.search.parameters import Switches, allocates
from bmtd.solver.search.pool import Hubs, Pool
from bmtd.solver.search.statistics import Meter
from bmtd.solver.search.tree import Heuristics, TreeSearch, without_bounds

CACHE_BYTES = 150e6  # for the hub sets' relaxations, and half as much each for their tables and searches
CHEAP_ROUTES = 15_000  # with no more, a hub set's Lagrangian bound takes about as long as the hub tree's


class Assembly:
    """What it keeps from one task to the next only saves time. `switches` have passed `switches_for`."""

    def __init__(self, problem: Problem, switches: Switches) -> None:
        self.problem, self.switches, self.meter = problem, switches, Meter()
        self._warm_starts = WarmStarts()
        hubs, count, pairs = problem.hub_range[1], len(problem.scenarios), len(problem.pairs[0])
        routes, legs = pairs * (1 + hubs**2), problem.network.size * hubs * count
        held = (
            250 * routes + 70 * legs + 17 * pairs * count + 2e6 + 8 * routes * count * (not switches.simplex)
        )

        def kept(size: float) -> Callable[..., Callable[..., Any]]:
            return lru_cache(int(np.clip(CACHE_BYTES / size, 1, 64)))

        self.search = lru_cache(None)(self._search)
        self.relaxation = kept(held)(self._relaxation)
        self._hub_set = kept(80 * routes + 40 * legs)(lambda hubs: HubSet(self._pairs, hubs))
        self._routes = kept(100 * routes + 60 * legs)(lambda t, hubs: RouteSearch(self._hub_set(hubs), t))

    def _search(self, topology: Topology) -> TreeSearch:
        pool, switches, heuristics = Pool(self.problem), self.switches, Heuristics()
        if switches.local_search:
            heuristics = HubSearch(pool, self._pairs, topology, partial(self._routes, topology))
        tree = lru_cache(1)(partial(self._hub_tree, topology))
        return TreeSearch(
            pool=pool,
            heuristics=heuristics,
            expand=(lambda *given: tree().expand(*given))
            if switches.hub_location
            else partial(without_bounds, self.problem),
            relaxation=partial(self.relaxation, topology),
            is_quick=partial(allocates, self.problem, switches, topology),
            warm_starts=self._warm_starts,
            meter=self.meter,
        )

    def _hub_tree(self, topology: Topology) -> HubTree:
        hubs, switches = self.problem.hub_range[1], self.switches
        cheap = switches.lagrangian and len(self._pairs.origin) * hubs**2 <= CHEAP_ROUTES
        return HubTree(self._pairs, topology, cheap or allocates(self.problem, switches, topology, hubs))

    def _relaxation(self, topology: Topology, hubs: Hubs) -> tuple[Relaxation, Pseudocosts]:
        """Return the quickest that sees all the terms, and what its splits have gained."""
        switches, rule = self.switches, Pseudocosts()
        if allocates(self.problem, switches, topology, len(hubs)):
            return AllocationRelaxation(self._hub_set(hubs), topology), rule
        linear: Callable[[], Successor] = partial(self._on_highs, topology, hubs)
        if not (switches.lagrangian or switches.simplex):
            return linear(), rule
        node = Propagator(self._hub_set(hubs), topology)
        linear = partial(SimplexRelaxation, node) if switches.simplex else linear
        if not switches.lagrangian:
            return linear(), rule
        wanted = needs(self.problem)  # no split closes the part of the gap that a bound cannot see
        blind = wanted.extra_score or wanted.added_terms
        return Handover(LagrangianRelaxation(node), linear, None if blind else rule, self.meter), rule

    def _on_highs(self, topology: Topology, hubs: Hubs) -> Successor:
        from bmtd.solver.program import Program  # Pyomo takes half a second to load
        from bmtd.solver.relaxations.linear.relaxation import LinearRelaxation

        with self.meter.stage("pyomo"):
            return LinearRelaxation(Program.of(self.problem, topology, hubs))

    @cached_property
    def _pairs(self) -> Pairs:
        """The compiled parts know one hold limit and one reliability, so they get the loosest."""
        problem = self.problem
        limit, least = max(problem.hold_limit.values()), min(problem.min_hold_reliability.values())
        if needs(problem).limits_by_hub:
            loosest = {"hold_limit": limit, "min_hold_reliability": least or None} if limit < math.inf else {}
            problem = problem.changed(risk={"hold_limit": None, "min_hold_reliability": None} | loosest)
        return Pairs(problem, self.switches)
