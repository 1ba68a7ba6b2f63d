"""What the replies say of the search's effort: each topology's statistics, and a log like a MIP solver's."""

import logging
import math
import time
from collections import defaultdict

from bmtd.core.topology import Topology
from bmtd.solver.outcome import gap
from bmtd.solver.parallel.incumbents import Incumbents
from bmtd.solver.parallel.open_nodes import OpenNodes
from bmtd.solver.parallel.tasks import Reply
from bmtd.solver.search.statistics import Statistics

log = logging.getLogger("bmtd.search")

LINE_SECONDS = 2.0  # between a topology's lines, unless it has a better design or is done
_LINE = "%1s %8s  %-8s %9s %8s %14s %14s %9s  %s"


class Records:
    def __init__(self, incumbents: Incumbents, trees: dict[Topology, OpenNodes]) -> None:
        self._incumbents, self._trees = incumbents, trees
        self._effort: dict[Topology, Statistics] = defaultdict(Statistics)
        self._roots: dict[Topology, dict[tuple[int, ...], float]] = defaultdict(dict)
        self._due: dict[Topology, float] = {}

    def note(self, topology: Topology, reply: Reply, improved: bool) -> None:
        self._effort[topology] += reply.statistics
        self._roots[topology] = reply.roots | self._roots[topology]
        incumbents, now, tree = self._incumbents, time.monotonic(), self._trees[topology]
        score, bound = incumbents.score(topology), incumbents.bound(topology)
        if not log.isEnabledFor(logging.DEBUG) or not (
            improved or not len(tree) or now >= self._due.get(topology, now)
        ):
            return
        if not self._due:
            log.debug(
                _LINE, "", "seconds", "topology", "nodes", "open", "best", "bound", "gap", "busiest stage"
            )
        self._due[topology], seconds = now + LINE_SECONDS, reply.statistics.seconds
        figures = (
            f"{each:.6f}" if math.isfinite(each) else "-" for each in (score, bound, gap(score, bound))
        )
        counts = f"{now - incumbents.started:.1f}", topology, self._effort[topology].nodes, len(tree)
        log.debug(_LINE, "*" * improved, *counts, *figures, max(seconds, key=seconds.__getitem__, default=""))

    def statistics(self) -> dict[Topology, Statistics]:
        """A looser topology's root bound holds for all that it includes."""
        roots = {
            topology: tree.unsplit_bound(self._roots[topology]) for topology, tree in self._trees.items()
        }
        found = {}
        for topology in self._incumbents.topologies:
            known = [bound for other, bound in roots.items() if other.includes(topology)]
            root = min(max(known, default=math.inf), self._incumbents.bound(topology))
            own = self._effort[topology]
            found[topology] = Statistics(own.nodes, root if math.isfinite(root) else None, own.seconds)
        return found
