"""The epsilon-constraint search for the frontier of expected cost against CVaR.

A query asks for the cheapest design whose CVaR is at most epsilon. All queries draw on one archive of
designs and bounds, and one that the archive answers already costs no solve.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from bmtd.core.settings import Weights, threshold
from bmtd.core.topology import Topology, widest
from bmtd.decision.checkpointing import Checkpointer
from bmtd.decision.engine import Engine, Job, Log, in_a_line
from bmtd.decision.frontier.archive import OTHER, Archive, Entry, Group, Query

RESOLUTION = 1e-5  # relative; two points closer than this in CVaR may count as one
_CHEAPEST, _FASTEST = Query("cost", math.inf), Query("cvar", math.inf)
_FIRST_TRY_SECONDS = 60.0
_TIE_SECONDS = 5.0  # breaking an inner point's tie may take this long, or half as long as finding the point


class FrontierSearch:
    """Finds both ends of each topology's frontier, a grid between them, then what the grid has missed."""

    def __init__(
        self,
        engine: Engine,
        checkpointer: Checkpointer,
        archive: Archive,
        topologies: Group,
        points: int | None,
        log: Log | None,
    ) -> None:
        self._engine, self._archive, self._points, self._log = engine, archive, points, log
        self._checkpointer, self._topologies = checkpointer, topologies
        families = defaultdict(list)  # their frontiers lie close together, so one solve serves all
        for topology in topologies:
            families[topology.has_hubs, topology.allows_direct].append(topology)
        self._families: list[Group] = [tuple(family) for family in families.values()]
        self._epsilons = {topology: {math.inf} for topology in topologies}
        self._restore()

    def run(self) -> None:
        inner = (self._points or 2 + self._engine.workers.count) - 2
        # The fastest end is the hardest to prove. The grid needs only its CVaR, and does not wait long.
        jobs = [partial(self._lexicographic, family, _CHEAPEST) for family in self._families]
        self._engine.share([*jobs, *(partial(self._first_try, each) for each in self._families)], later=inner)
        self._ask([step for family in self._families for step in self._grid(family, inner)])
        self._fill_holes()
        settled = None
        # Any solve may find a faster design, which moves an end and opens a hole.
        while (fastest := [self._archive.best(t, _FASTEST) for t in self._topologies]) != settled:
            settled = fastest
            asked = ((t, epsilon) for t, epsilons in self._epsilons.items() for epsilon in epsilons)
            unfinished = self._jobs((t, e) for t, e in asked if self.is_open(t, Query("cost", e)))
            self._engine.share(unfinished + self._ends())
            self._fill_holes()
            self._engine.share(self._challenges())

    def points(self, topology: Topology) -> list[Entry]:
        """Return the best known answers to a topology's queries, cheapest first. None dominates another."""
        archive = self._archive
        epsilons = set(self._epsilons[topology])
        if fastest := archive.best(topology, _FASTEST):
            epsilons.add(fastest.cvar)
        answers = (
            archive.best(topology, Query("cost", epsilon)) for epsilon in sorted(epsilons, reverse=True)
        )
        points: list[Entry] = []
        for answer in filter(None, answers):
            if not points or threshold(answer.cvar) < points[-1].cvar:
                points.append(answer)
        # A design that was found late can split one point in two.
        while self._points is not None and len(points) > self._points:
            del points[min(range(1, len(points) - 1), key=lambda i: points[i - 1].cvar - points[i + 1].cvar)]
        return points

    def is_finished(self, topology: Topology) -> bool:
        """Tell whether both ends and every query are proven, and no point that was asked for is missing."""
        queries = [_FASTEST, *(Query("cost", each.cvar) for each in self.points(topology))]
        queries += [Query("cost", epsilon) for epsilon in self._epsilons[topology]]
        return not self._holes(topology) and not any(self.is_open(topology, query) for query in queries)

    def is_open(self, topology: Topology, query: Query) -> bool:
        return self._archive.gap(topology, query) > self._engine.request.tolerance + 1e-12

    def _restore(self) -> None:
        """Enter what an earlier run found, and ask its epsilons again: its trees are for those."""
        for design in self._checkpointer.designs:
            self._archive.add_design(design)
        for name, states in self._checkpointer.snapshot().solves.items():
            criterion, cap = name.split()
            for topology, state in states.items():
                self._archive.add_score_bound(topology, Query(criterion, float(cap)), state.bound)
        if (notes := self._checkpointer.notes).get("points") == self._points:
            for topology, epsilons in self._epsilons.items():
                epsilons.update(notes.get(topology, ()))
        else:
            self._checkpointer.notes = {"points": self._points}

    def _ends(self) -> list[Job]:
        """Return a job for each end of a family that is open."""
        return [
            partial(self._lexicographic, family, query)
            for query in (_CHEAPEST, _FASTEST)
            for family in self._families
            if any(self._needs_work(topology, query) for topology in family)
        ]

    def _challenges(self) -> list[Job]:
        """Return a job for each point that another topology may still beat between two of its own."""
        archive, jobs = self._archive, {}
        for point in (each for topology in self._topologies for each in self.points(topology)):
            query = Query("cost", point.cvar)
            rivals = tuple(t for t in widest(self._topologies) if archive.bound(t, query) < point.cost)
            if any(self.is_open(each, query) for each in rivals) and not archive.is_beaten(point):
                jobs[query] = partial(self._solve, rivals, query)
        return list(jobs.values())

    def _first_try(self, family: Group, deadline: float) -> None:
        self._solve(family, _FASTEST, min(deadline, time.monotonic() + _FIRST_TRY_SECONDS))

    def _grid(self, family: Group, count: int) -> list[tuple[Topology, float]]:
        """Return evenly spaced epsilons between the family's ends, for each topology that reaches them."""
        if asked := [(t, e) for t in family for e in self._epsilons[t] if e < math.inf]:  # by an earlier run
            return asked
        reach = {topology: [each.cvar for each in self.points(topology)] for topology in family}
        if not (ends := [cvar for cvars in reach.values() for cvar in cvars]):
            return []
        epsilons = np.linspace(min(ends), max(ends), count + 2)[1:-1].tolist()
        return [(t, e) for e in epsilons for t in family if e >= min(reach[t], default=math.inf)]

    def _holes(self, topology: Topology) -> list[tuple[float, float]]:
        """Return the ranges of CVaR in which to look for the points still wanted, the widest first."""
        points, holes = self.points(topology), []
        for upper, lower in pairwise(points):
            below = (epsilon for epsilon in self._epsilons[topology] if threshold(epsilon) < upper.cvar)
            low, high = max([lower.cvar, *below]), upper.cvar * (1 - RESOLUTION)
            if low < high:
                holes.append((low, high))
        wanted = len(holes) if self._points is None else max(self._points - len(points), 0)
        return sorted(holes, key=lambda hole: hole[0] - hole[1])[:wanted]

    def _missed(self, topology: Topology) -> Iterator[tuple[Topology, float]]:
        """Yield further epsilons. A wide hole's middle spreads the points; its top finds one or closes it."""
        points = self.points(topology)
        for low, high in self._holes(topology):
            wide = (
                self._points is not None
                and 3 * self._points * (high - low) > points[0].cvar - points[-1].cvar
            )
            yield topology, (low + high) / 2 if wide else high

    def _fill_holes(self) -> None:
        while not self._engine.request.expired and (
            missed := [step for topology in self._topologies for step in self._missed(topology)]
        ):
            self._ask(missed)

    def _ask(self, steps: list[tuple[Topology, float]]) -> None:
        for topology, epsilon in steps:
            self._epsilons[topology].add(epsilon)
        asked = {str(t): sorted(epsilons - {math.inf}) for t, epsilons in self._epsilons.items()}
        self._checkpointer.notes = self._checkpointer.notes | asked
        self._engine.share(self._jobs(steps), later=len(self._ends()))

    def _jobs(self, steps: Iterable[tuple[Topology, float]]) -> list[Job]:
        """Return one job for each epsilon that is open, the loosest first: its bound holds for the rest."""
        groups = defaultdict(list)
        for topology, epsilon in steps:
            if epsilon < math.inf and self._needs_work(topology, Query("cost", epsilon)):
                groups[epsilon].append(topology)
        return [
            partial(self._lexicographic, tuple(groups[epsilon]), Query("cost", epsilon))
            for epsilon in sorted(groups, reverse=True)
        ]

    def _needs_work(self, topology: Topology, query: Query) -> bool:
        second = self._archive.follow_up(topology, query)
        return self.is_open(topology, query) or (second is not None and self.is_open(topology, second))

    def _lexicographic(self, group: Group, query: Query, deadline: float) -> None:
        """Answer a query, then find the best in the other criterion among the designs that do as well."""
        now = time.monotonic()
        self._solve(group, query, now + 0.8 * (deadline - now))
        if query.cap < math.inf:  # between the ends no status depends on the second solve
            spent = time.monotonic() - now
            deadline = min(deadline, now + spent + max(spent / 2, _TIE_SECONDS))
        follow_ups = defaultdict(list)
        for topology in sorted(group, key=list(Topology).index, reverse=True):
            if second := self._archive.follow_up(topology, query):
                follow_ups[second].append(topology)
        for done, (second, same) in enumerate(follow_ups.items()):
            now = time.monotonic()
            self._solve(tuple(same), second, now + (deadline - now) / (len(follow_ups) - done))

    def _solve(self, group: Group, query: Query, deadline: float) -> None:
        archive, criterion, other = self._archive, query.criterion, OTHER[query.criterion]
        group = tuple(
            topology for topology in Topology if topology in group and self.is_open(topology, query)
        )
        if self._engine.request.expired or not group:
            return
        # A cap comes from a feasible design, or lies below one, so it never loosens the problem's own limit.
        cap = {} if query.cap == math.inf else {f"max_{other}": query.cap}
        problem = archive.problem.changed(risk=cap, weights=Weights(**{criterion: 1.0}))
        # The nearest designs on the wrong side of the cap are worth repairing.
        near = (query, Query(criterion, math.inf), Query(other, math.inf))
        starts = filter(None, (archive.best(topology, each) for topology in group for each in near))
        outcomes = self._checkpointer.run(
            self._engine,
            f"{criterion} {float(query.cap)!r}",
            problem,
            group,
            starts=[each.evaluation().design for each in starts],
            floors={t: archive.scaled(criterion, archive.bound(t, query)) for t in group},
            deadline=deadline,
        )
        if self._log is not None:
            self._log(in_a_line(str(query), outcomes))
        met = [design for each in outcomes.values() for design in each.designs]
        for design in {design.key: design for design in met}.values():
            archive.add_design(design)
        self._checkpointer.share(met)
        for topology, outcome in outcomes.items():
            archive.add_score_bound(topology, query, outcome.floor)
