"""The cheapest path of hub sets through the years, with a lower bound.

Only the one-off sums tie the years together. Each sum is spread evenly over the horizon, as a price a day
for not being as today, and each year is solved with those prices. What a path pays beyond them is never
negative, and is nothing where all changes come at the start: a Lagrangian decomposition by year.

Each year's hub sets are split into boxes, in which some hubs are open and some closed. The shortest path
through the boxes, by their solves' bounds and by what any step between two of them must still pay, is a lower
bound. The search works on that path: it solves a box further, or splits one where the years disagree.
"""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, TypeVar

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.problem import Problem
from bmtd.core.rules import malformations
from bmtd.core.topology import Topology, widest
from bmtd.decision.comparison import filed_under
from bmtd.decision.engine import Engine
from bmtd.decision.roadmap.finance import Finance, Hubs
from bmtd.solver.outcome import Outcome, gap

T = TypeVar("T")
_FIRST_SECONDS, _LEAST_SECONDS = 30.0, 5.0  # of a box's solve; each further one gets twice as long


@dataclass(eq=False)
class _Box:
    year: int
    open: Hubs
    closed: Hubs
    floors: dict[Topology, float]  # on the cost of a day, with the prices
    trees: dict[Topology, Any] = field(default_factory=dict)
    seconds: float = 0.0  # that its last solve was allowed
    done: bool = False  # more time would not help

    @property
    def floor(self) -> float:
        return min(self.floors.values())

    def holds(self, hubs: Hubs) -> bool:
        return self.open <= hubs and not self.closed & hubs


class RoadmapSearch:
    """`years` are the problems with no one-off sums, and with the cost of a day as their score."""

    def __init__(
        self,
        engine: Engine,
        years: Sequence[Problem],
        finance: Finance,
        topologies: tuple[Topology, ...],
        progress: Callable[[float, float], None],  # called with the best present value and the bound
    ) -> None:
        self._engine, self._years, self._finance = engine, years, finance
        self._topologies, self._progress = topologies, progress
        candidates = frozenset(years[0].network.candidates)
        self._today = _Box(-1, finance.today, candidates - finance.today, {})
        self._weights = [finance.days * finance.discount(year) for year in range(len(years))]
        # A limit on the cost, and own constraints, must see the true cost.
        is_free = all(each.settings.risk.max_cost is None and each.constraints is None for each in years)
        self._prices = {
            hub: is_free * finance.one_off(finance.today, finance.today ^ {hub}) / sum(self._weights)
            for hub in candidates
        }
        self._boxes = [
            [_Box(year, each.forced_open, each.forced_closed, dict.fromkeys(widest(topologies), 0.0))]
            for year, each in enumerate(years)
        ]
        self._known: list[dict[Hubs, Evaluation]] = [{} for _ in years]  # the best feasible of each hub set
        self._seeds: dict[Hubs, Design] = {}  # the latest, which another year may have to repair
        self._seen: set[object] = set()

    def offer(self, designs: Iterable[Design]) -> None:
        """Try designs in every year."""
        for design in designs:
            if design.key in self._seen:
                continue
            self._seen.add(design.key)
            design, hubs = design.unscheduled(), frozenset(design.capacity)
            self._seeds[hubs] = design
            for problem, known in zip(self._years, self._known, strict=True):
                if not malformations(problem, design):
                    found = next(filed_under(problem, evaluate(problem, design), self._topologies), None)
                    if found and (hubs not in known or found.score < known[hubs].score):
                        known[hubs] = found

    def best(self) -> tuple[float, list[Evaluation]]:
        """Return the lowest present value among the known designs and its path, or inf and no path."""
        finance = self._finance

        def step(year: int, before: Hubs, after: Hubs) -> float:
            cost = finance.days * self._known[year][after].metrics.expected_cost
            return finance.discount(year) * (finance.one_off(before, after) + cost)

        value, path = _shortest_path(finance.today, self._known, step)
        return value, [known[hubs] for known, hubs in zip(self._known, path, strict=False)]

    def bound(self) -> float:
        return self._lowest()[0]

    def lacking(self) -> dict[int, bool]:
        """Return the years without a feasible design, each with whether it is proven to have none."""
        years = (year for year, known in enumerate(self._known) if not known)
        return {year: all(box.floor == math.inf for box in self._boxes[year]) for year in years}

    def run(self) -> None:
        request = self._engine.request
        while not request.expired:
            (bound, path), value = self._lowest(), self.best()[0]
            self._progress(value, bound)
            if bound == math.inf or (value < math.inf and gap(value, bound) <= request.tolerance / 2):
                return
            gaps = {box: self._gap(box) for box in path if not box.done}
            unsolved = [box for box in gaps if not box.seconds and len(self._boxes[box.year]) == 1]
            unpaid, box, hub = max(
                self._disagreements(path), key=lambda each: each[0], default=(0, path[0], 0)
            )
            if not unsolved and unpaid > max([0.0, *gaps.values()]):
                self._split(box, hub)
            elif gaps:
                self._solve(unsolved[0] if unsolved else max(gaps, key=gaps.__getitem__), len(gaps))
            else:
                return

    def _lowest(self) -> tuple[float, list[_Box]]:
        def step(year: int, before: _Box, after: _Box) -> float:
            opened = sum(self._beyond_prices(year, hub, True) for hub in before.closed & after.open)
            closed = sum(self._beyond_prices(year, hub, False) for hub in before.open & after.closed)
            return self._weights[year] * after.floor + opened + closed

        return _shortest_path(self._today, self._boxes, step)

    def _beyond_prices(self, year: int, hub: int, opens: bool) -> float:
        """Return what a change pays beyond its hub's price from that year on, which a change back ends."""
        finance, one, none = self._finance, frozenset([hub]), frozenset[int]()
        paid = finance.discount(year) * (finance.one_off(none, one) if opens else finance.one_off(one, none))
        priced = self._prices[hub] * sum(self._weights[year:])
        return paid + priced if opens == (hub in finance.today) else max(paid - priced, 0.0)

    def _best_in(self, box: _Box) -> tuple[float, Hubs | None]:
        """Return the box's best known cost of a day, with the prices, and its hubs."""
        priced = (
            (found.score + sum(self._prices[hub] for hub in hubs ^ self._finance.today), hubs)
            for hubs, found in self._known[box.year].items()
            if box.holds(hubs)
        )
        return min(priced, key=lambda each: each[0], default=(math.inf, None))

    def _gap(self, box: _Box) -> float:
        return self._weights[box.year] * (self._best_in(box)[0] - box.floor)

    def _disagreements(self, path: list[_Box]) -> Iterable[tuple[float, _Box, int]]:
        """Yield what each change between the boxes' best designs pays unseen, and a box and hub to split."""
        steps = [(self._today, self._today.open), *((box, self._best_in(box)[1]) for box in path)]
        for (before, old), (after, new) in pairwise(steps):
            if old is not None and new is not None:
                for hub, box in product(sorted(old ^ new), (after, before)):
                    if hub not in box.open | box.closed:
                        yield self._beyond_prices(after.year, hub, hub in new), box, hub

    def _split(self, box: _Box, hub: int) -> None:
        boxes = self._boxes[box.year]
        boxes.remove(box)
        boxes.append(_Box(box.year, box.open, box.closed | {hub}, dict(box.floors)))
        if len(box.open) < self._years[box.year].hub_range[1]:
            boxes.append(_Box(box.year, box.open | {hub}, box.closed, dict(box.floors)))

    def _solve(self, box: _Box, waiting: int) -> None:
        engine, started = self._engine, time.monotonic()
        left = engine.request.deadline - started
        share = max(left / waiting, _LEAST_SECONDS if box.seconds else 0.0)
        box.seconds = min(2 * box.seconds or _FIRST_SECONDS, share, left)

        def note(outcomes: Mapping[Topology, Outcome]) -> None:
            self.offer(each.design for each in outcomes.values() if each.design)
            box.floors |= {t: max(each.floor, 0.0) for t, each in outcomes.items()}
            self._progress(self.best()[0], self.bound())

        starts = [found.design for found in self._known[box.year].values()] + list(self._seeds.values())
        problem = self._priced(box)
        outcomes = engine.run(
            problem,
            tuple(box.floors),
            starts=[e for e in starts if box.holds(frozenset(e.capacity)) and not malformations(problem, e)],
            floors=dict(box.floors),
            trees=box.trees,
            deadline=started + box.seconds,
            tolerance=engine.request.tolerance / 2,
            progress=note,
        )
        self.offer(design for each in outcomes.values() for design in reversed(each.designs))
        note(outcomes)
        box.trees = {t: each.tree for t, each in outcomes.items() if each.tree is not None}
        gave_up = time.monotonic() - started < box.seconds / 2
        box.done = gave_up or all(each.settled for each in outcomes.values())

    def _priced(self, box: _Box) -> Problem:
        problem = self._years[box.year]
        nodes = problem.network.nodes
        costs = {
            key: {nodes[hub]: cost + self._prices[hub] for hub, cost in daily.items()} or 0.0
            for key, daily in (("opening", problem.opening_cost), ("closing", problem.closing_cost))
        }
        hubs = {"open_hubs": box.open, "closed_hubs": box.closed}
        require = {key: tuple(nodes[hub] for hub in sorted(each)) for key, each in hubs.items()}
        return problem.changed(costs=costs, require=require)


def _shortest_path(
    start: T, layers: Sequence[Iterable[T]], step: Callable[[int, T, T], float]
) -> tuple[float, list[T]]:
    """Return the length and the states of the shortest path that has one state of each layer."""
    reached: list[tuple[float, list[T]]] = [(0.0, [start])]
    for year, layer in enumerate(layers):
        reached = [
            min(((length + step(year, path[-1], to), [*path, to]) for length, path in reached), key=_length)
            for to in (layer if reached else ())
        ]
    length, path = min(reached, key=_length, default=(math.inf, []))
    return length, path[1:]


def _length(entry: tuple[float, Any]) -> float:
    return entry[0]
