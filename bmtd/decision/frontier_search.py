"""The epsilon-constraint search for the frontier of expected cost against CVaR.

A probe asks for the cheapest design whose CVaR is at most epsilon. All probes draw on one ledger of
designs and bounds, and one that the ledger answers already costs no solve.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from bmtd.core.settings import Weights, threshold
from bmtd.core.topology import Topology
from bmtd.decision.engine import Engine, Job, Log, floor_of, in_a_line
from bmtd.decision.frontier_ledger import OTHER, Group, Known, Ledger, Probe

RESOLUTION = 1e-5  # relative; two points closer than this in CVaR may count as one
_TIE_SECONDS = 10.0  # breaking an inner point's tie may take this long, or as long as finding the point


class FrontierSearch:
    """Finds both ends of each topology's frontier, a grid between them, then what the grid has missed."""

    def __init__(
        self, engine: Engine, ledger: Ledger, topologies: Group, points: int | None, log: Log | None
    ) -> None:
        self._engine, self._ledger, self._points, self._log = engine, ledger, points, log
        self._topologies = topologies
        families = defaultdict(list)  # their frontiers lie close together, so one solve serves all
        for topology in topologies:
            families[topology.has_hubs, topology.allows_direct].append(topology)
        self._families: list[Group] = [tuple(family) for family in families.values()]
        self._epsilons = {topology: {math.inf} for topology in topologies}

    def run(self) -> None:
        inner = (self._points or 2 + self._engine.workers.count) - 2
        grid_size = inner * sum(family[0].has_hubs for family in self._families)
        ends: list[Job] = [partial(self._point, family, math.inf) for family in self._families]
        ends += [partial(self._fastest, family) for family in self._families]
        self._engine.share(ends, later=grid_size)
        self._probe([step for family in self._families for step in self._grid(family, inner)])
        if self._engine.request.deadline < math.inf:  # time that the easy probes left over
            self._engine.share(
                ends + self._jobs((t, e) for t, asked in self._epsilons.items() for e in asked)
            )
        halve = self._points is not None
        while not self._engine.request.expired and (missed := self._missed(halve) or self._missed(False)):
            self._probe(missed)
            halve = False

    def points(self, topology: Topology) -> list[Known]:
        """Return the best known answers to a topology's probes, cheapest first. None dominates another."""
        ledger = self._ledger
        epsilons = set(self._epsilons[topology])
        if fastest := ledger.best(topology, Probe("cvar", math.inf)):
            epsilons.add(fastest.cvar)
        answers = (
            ledger.best(topology, Probe("cost", epsilon)) for epsilon in sorted(epsilons, reverse=True)
        )
        points: list[Known] = []
        for answer in filter(None, answers):
            if not points or threshold(answer.cvar) < points[-1].cvar:
                points.append(answer)
        while (
            self._points is not None and len(points) > self._points
        ):  # late designs can split a point in two
            del points[min(range(1, len(points) - 1), key=lambda i: points[i - 1].cvar - points[i + 1].cvar)]
        return points

    def is_finished(self, topology: Topology) -> bool:
        """Tell whether both ends and every probe are proven, and no point that was asked for is missing."""
        probes = [Probe("cvar", math.inf), *(Probe("cost", each.cvar) for each in self.points(topology))]
        probes += [Probe("cost", epsilon) for epsilon in self._epsilons[topology]]
        return not self._holes(topology) and not any(self.is_open(topology, probe) for probe in probes)

    def is_open(self, topology: Topology, probe: Probe) -> bool:
        return self._ledger.gap(topology, probe) > self._engine.request.tolerance + 1e-12

    def _grid(self, family: Group, count: int) -> list[tuple[Topology, float]]:
        """Return evenly spaced epsilons between the family's ends."""
        ends = [each.cvar for topology in family for each in self.points(topology)]
        if not ends:
            return []
        epsilons = np.linspace(min(ends), max(ends), count + 2)[1:-1].tolist()
        return [(topology, epsilon) for epsilon in epsilons for topology in family]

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

    def _missed(self, halve: bool) -> list[tuple[Topology, float]]:
        """Return further epsilons. A hole's middle spreads the points; its top finds one or closes it."""
        return [
            (topology, (low + high) / 2 if halve else high)
            for topology in self._topologies
            for low, high in self._holes(topology)
        ]

    def _probe(self, steps: list[tuple[Topology, float]]) -> None:
        for topology, epsilon in steps:
            self._epsilons[topology].add(epsilon)
        self._engine.share(self._jobs(steps))

    def _jobs(self, steps: Iterable[tuple[Topology, float]]) -> list[Job]:
        """Return one job for each epsilon that is open, the loosest first: its bound holds for the rest."""
        groups = defaultdict(list)
        for topology, epsilon in steps:
            probe = Probe("cost", epsilon)
            second = self._ledger.follow_up(topology, probe)
            if self.is_open(topology, probe) or (second and self.is_open(topology, second)):
                groups[epsilon].append(topology)
        return [partial(self._point, tuple(groups[e]), e) for e in sorted(groups, reverse=True)]

    def _point(self, group: Group, epsilon: float, deadline: float) -> None:
        self._lexicographic(group, Probe("cost", epsilon), deadline)

    def _fastest(self, group: Group, deadline: float) -> None:
        self._lexicographic(group, Probe("cvar", math.inf), deadline)

    def _lexicographic(self, group: Group, probe: Probe, deadline: float) -> None:
        """Answer a probe, then find the best in the other criterion among the designs that do as well."""
        now = time.monotonic()
        self._solve(group, probe, now + 0.7 * (deadline - now))
        if probe.cap < math.inf:  # between the ends no status depends on the second solve
            spent = time.monotonic() - now
            deadline = min(deadline, now + spent + max(spent, _TIE_SECONDS))
        seconds = defaultdict(list)
        for topology in reversed(group):
            if second := self._ledger.follow_up(topology, probe):
                seconds[second].append(topology)
        for done, (second, same) in enumerate(seconds.items()):
            now = time.monotonic()
            self._solve(tuple(same), second, now + (deadline - now) / (len(seconds) - done))

    def _solve(self, group: Group, probe: Probe, deadline: float) -> None:
        ledger, criterion, other = self._ledger, probe.criterion, OTHER[probe.criterion]
        group = tuple(
            topology for topology in Topology if topology in group and self.is_open(topology, probe)
        )
        if self._engine.request.expired or not group:
            return
        # A cap comes from a feasible design, or lies below one, so it never loosens the problem's own limit.
        cap = {} if probe.cap == math.inf else {f"max_{other}": probe.cap}
        problem = ledger.problem.changed(risk=cap, weights=Weights(**{criterion: 1.0}))
        # The nearest designs on the wrong side of the cap are worth repairing.
        near = (probe, Probe(criterion, math.inf), Probe(other, math.inf))
        starts = filter(None, (ledger.best(topology, each) for topology in group for each in near))
        outcomes = self._engine.run(
            problem,
            group,
            starts=[each.evaluation().design for each in starts],
            floors={t: ledger.scaled(criterion, ledger.bound(t, probe)) for t in group},
            deadline=deadline,
        )
        if self._log is not None:
            self._log(in_a_line(str(probe), outcomes))
        met = [design for each in outcomes.values() for design in (each.design, *each.runners_up) if design]
        for design in {design.key: design for design in met}.values():
            ledger.add_design(design)
        low, slope = problem.rate(criterion)
        for topology, outcome in outcomes.items():
            ledger.add_bound(topology, probe, low + floor_of(outcome) / slope)
