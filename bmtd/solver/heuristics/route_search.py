"""From a rough start to a good design on one set of hubs."""

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.topology import Topology
from bmtd.solver.heuristics.annealing import anneal
from bmtd.solver.heuristics.landscape import Landscape, landscape_of
from bmtd.solver.heuristics.side_terms import side_terms_of
from bmtd.solver.heuristics.smoothing import Schedule, smooth_descent
from bmtd.solver.heuristics.timing import timing_of
from bmtd.solver.hub_set import HubSet

BLURS = (1.0, 0.7, 0.4, 0.15, 0.03, 0.0)  # by phase
SAMPLE = 512  # with many more scenarios than this, annealing sees a sample and only the last descent all


class RouteSearch:
    """Annealing for one topology on one hub set."""

    def __init__(self, hub_set: HubSet, topology: Topology) -> None:
        self.hub_set, self.topology, self.problem = hub_set, topology, hub_set.problem
        self.table, self.levels = hub_set.table, hub_set.levels
        self.land, self.timing = landscape_of(hub_set, topology), timing_of(hub_set)

    def improve(
        self, shares: Floats, levels: Ints, sweeps: float, heat: float, rng: np.random.Generator
    ) -> Design | None:
        """Anneal from the routes that `shares` (pair, route) rates highest, for `sweeps` moves a pair.

        A `heat` of 1 forgets the start; 0.01 is a descent. Return None if some pair can have no route.
        """
        land = self.land
        choice = self._nearest_legal(shares)
        if not np.isfinite(land.value[np.arange(len(choice)), choice]).all():
            return None
        levels = levels.copy()
        self._anneal(land, choice, levels, sweeps, heat, rng)
        return self.design(choice, levels)

    def descend(self, start: Design | None, schedule: Schedule, rng: np.random.Generator) -> Design | None:
        """Move whole nodes on a smoothed score. Return None if some pair can have no route."""
        choice = self._nearest_legal(self.start_from(start)[0])
        if not np.isfinite(self.land.value[np.arange(len(choice)), choice]).all():
            return None
        if not self.hub_set.pairs.switches.descent:
            return self.improve(*self.start_from(start), 20, 0.3, rng)
        return self.design(*smooth_descent(self.hub_set, self.land, choice, schedule, rng))

    def shake(self, design: Design, sweeps: float, rng: np.random.Generator) -> Design:
        """Close a little-used spoke or hub link, perhaps make another free, and let the routes settle.

        Annealing rarely does this by itself: a link pays off only once many pairs have moved.
        """
        land, table = self.land, self.table
        shares, levels = self.start_from(design)
        choice, hubs = shares.argmax(axis=1), len(land.hubs)
        users = np.zeros((len(land.spoke) + hubs, hubs))  # the spokes, then the hub links
        pairs = np.flatnonzero(choice > 0)
        first, last = table.first[choice[pairs]], table.last[choice[pairs]]
        for places in ((land.origins[pairs], first), (land.destinations[pairs], last), (first - hubs, last)):
            np.add.at(users, places, 1.0)
        prices = np.vstack([land.spoke, land.link])
        matters = prices > 0
        matters[:-hubs] |= land.limit < hubs
        penalty = np.zeros(land.value.shape)
        if (used := matters & (users > 0)).any():
            row, hub = np.unravel_index(np.argmax(used * rng.random(used.shape) / (2 + users)), used.shape)
            if row < len(land.spoke):
                uses = np.outer(land.origins == row, table.first == hub) | np.outer(
                    land.destinations == row, table.last == hub
                )
            else:
                uses = np.broadcast_to(
                    (table.first == row - len(land.spoke)) & (table.last == hub), penalty.shape
                )
            penalty[uses] = 1e3 * land.unit
        if (unused := matters & (users == 0)).any() and rng.random() < 0.4:
            prices.flat[rng.choice(np.flatnonzero(unused))] = 0.0
        shaken = land._replace(value=land.value + penalty, spoke=prices[:-hubs], link=prices[-hubs:])
        self._anneal(shaken, choice, levels, 0.75 * sweeps, 10 ** rng.uniform(-1, -0.3), rng)
        self._anneal(land, choice, levels, 0.25 * sweeps, 0.05, rng)
        return self.design(choice, levels)

    def blend(self, parents: list[Design], sweeps: float, rng: np.random.Generator) -> Design:
        """Anneal from the first design over only the routes that some of them use, then descend over all."""
        starts, levels = zip(*map(self.start_from, parents), strict=True)
        choice, used = starts[0].argmax(axis=1), np.any(starts, axis=0)
        narrow = self.land._replace(value=np.where(used, self.land.value, np.inf))
        self._anneal(narrow, choice, levels[0], 0.7 * sweeps, 10 ** rng.uniform(-1, -0.5), rng)
        self._anneal(self.land, choice, levels[0], 0.3 * sweeps, 0.04, rng)
        return self.design(choice, levels[0])

    def design(self, choice: Ints, levels: Ints) -> Design:
        return self.table.design_at(self.topology, choice, levels)

    def start_from(self, design: Design | None) -> tuple[Floats, Ints]:
        """Return a start: the cheapest routes, or a design's. A hub that is gone hands its own to another."""
        value, table = self.land.value, self.table
        levels = np.array([max(len(options) - 1, 0) for options in self.levels])
        shares = np.zeros(value.shape)
        choice = value.argmin(axis=1)
        if design is not None:
            is_new = np.array([hub not in design.capacity for hub in table.hubs])
            apart = self.problem.network.distances[:, table.hubs]
            heir = np.where(is_new | ~is_new.any(), apart, np.inf).argmin(axis=1)
            heir[list(table.hubs)] = range(len(is_new))
            first, last = design.first[self.problem.pairs], design.last[self.problem.pairs]
            choice = np.where(first < 0, 0, 1 + heir[first] * len(is_new) + heir[last])
            for position, hub in enumerate(table.hubs):
                if design.capacity.get(hub) in self.levels[position]:
                    levels[position] = self.levels[position].index(design.capacity[hub] or 0.0)
        shares[np.arange(len(choice)), choice] = 1.0
        return shares, levels

    def _anneal(
        self,
        land: Landscape,
        choice: Ints,
        levels: Ints,
        sweeps: float,
        heat: float,
        rng: np.random.Generator,
    ) -> None:
        """Cool down in phases, over which the penalties for lateness and overruns sharpen into steps.

        A step does not reward a move towards its limit. A ramp does, and leads to much better designs.
        """
        if not self.hub_set.pairs.switches.annealing:
            return
        steps, count, timing = int(sweeps * len(choice)) + 200, len(self.problem.scenarios), self.timing
        sampled = timing.demand.shape[1] > 2 * SAMPLE
        if sampled:
            timing = timing.sampled(rng.choice(count, SAMPLE, replace=False), count)
        heats = land.unit * np.geomspace(heat, 0.1 * min(heat, 0.1), len(BLURS) + 1)
        widest = min(2 * heat, 0.3) * 1.3 * 0.03 ** (rng.random() ** 2)
        for phase, blur in enumerate(BLURS):
            length = steps // len(BLURS)
            if sampled and blur == 0:
                timing, length = self.timing, length * SAMPLE // count + 4 * len(choice)
            terms = length, float(heats[phase]), float(heats[phase + 1]), int(rng.integers(2**62))
            side = side_terms_of(self.hub_set, choice, levels)
            anneal(land, timing._replace(blur=widest * blur), side, choice, levels, *terms)

    def _nearest_legal(self, shares: Floats) -> Ints:
        """Allocate each node to the hubs that it uses most, then take the routes that are left."""
        land, problem = self.land, self.problem
        count = len(land.hubs)
        by_hubs = shares[:, 1:].reshape(-1, count, count) * problem.pair_demand.mean(axis=1)[:, None, None]
        use = -1e-9 * by_hubs.max() * problem.network.distances[:, land.hubs].argsort(axis=1).argsort(axis=1)
        np.add.at(use, land.origins, by_hubs.sum(axis=2))
        np.add.at(use, land.destinations, by_hubs.sum(axis=1))
        use[land.hubs, np.arange(count)] = np.inf
        allocated = np.argsort(-use, axis=1, kind="stable").argsort(axis=1) < land.limit
        legal = np.isfinite(land.value)
        legal[:, 1:] &= (allocated[land.origins, :, None] & allocated[land.destinations, None, :]).reshape(
            len(shares), -1
        )
        liked = np.where(legal, shares, 0.0)
        return np.where(
            liked.max(axis=1) > 0, liked.argmax(axis=1), np.where(legal, land.value, np.inf).argmin(axis=1)
        )
