"""From a rough wish for routes to a good design on one set of hubs."""

import numpy as np

from bmtd.core.arrays import Floats, Ints
from bmtd.core.design import Design
from bmtd.core.settings import allowed_failures, threshold
from bmtd.core.topology import Topology
from bmtd.formulation.routes import RouteTable
from bmtd.solver.heuristics.annealing import Landscape, anneal

CURVE_POINTS = 2048
SAMPLE = 300  # with many more scenarios than this, annealing sees a sample and only the last descent all


class Improver:
    """Annealing for one topology on the hubs of one route table."""

    def __init__(self, table: RouteTable, topology: Topology) -> None:
        self.table, self.topology, self.problem = table, topology, table.problem
        self.levels = [self.problem.levels[hub] for hub in table.hubs]
        self.land = _landscape(table, topology)

    def improve(
        self,
        wish: Floats,
        levels: Ints,
        sweeps: float,
        heat: float,
        rng: np.random.Generator,
        insistence: float = 1.0,
    ) -> Design | None:
        """Anneal from the routes that `wish` (pair, route) rates highest, for `sweeps` moves a pair.

        A `heat` of 1 forgets the start; 0.01 is a descent. `insistence` multiplies the penalty for
        missing a limit. Return None if some pair can have no route.
        """
        land = self.land._replace(per_miss=self.land.per_miss * insistence)
        choice = self._nearest_legal(wish)
        if not np.isfinite(land.value[np.arange(len(choice)), choice]).all():
            return None
        levels = levels.copy()
        self._anneal(land, choice, levels, sweeps, heat, rng)
        return self.design(choice, levels)

    def shake(self, design: Design, sweeps: float, rng: np.random.Generator) -> Design:
        """Close a little-used spoke or hub link, perhaps make another free, and let the routes settle.

        Annealing rarely does this by itself: a link pays off only once many pairs have moved.
        """
        land, table = self.land, self.table
        wish, levels = self.wish_from(design)
        choice, hubs = wish.argmax(axis=1), len(land.hubs)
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

    def design(self, choice: Ints, levels: Ints) -> Design:
        chosen = [
            options[level] if options else None for options, level in zip(self.levels, levels, strict=True)
        ]
        return self.table.design(self.topology, choice, dict(zip(self.table.hubs, chosen, strict=True)))

    def wish_from(self, design: Design | None) -> tuple[Floats, Ints]:
        """Return a start: a design's own routes on the same hubs, else its direct links and cheap routes."""
        value, table = self.land.value, self.table
        levels = np.array([max(len(options) - 1, 0) for options in self.levels])
        wish = np.zeros(value.shape)
        choice = value.argmin(axis=1)
        if design is not None:
            if design.capacity.keys() == set(table.hubs):
                choice = table.choice(design)
            else:
                choice = np.where(design.first[self.problem.pairs] < 0, 0, 1 + value[:, 1:].argmin(axis=1))
            for position, hub in enumerate(table.hubs):
                if design.capacity.get(hub) in self.levels[position]:
                    levels[position] = self.levels[position].index(design.capacity[hub] or 0.0)
        wish[np.arange(len(choice)), choice] = 1.0
        return wish, levels

    @staticmethod
    def _anneal(
        land: Landscape, choice: Ints, levels: Ints, sweeps: float, heat: float, rng: np.random.Generator
    ) -> None:
        steps, count = int(sweeps * len(choice)) + 200, land.demand.shape[1]
        hot, cold = heat * land.unit, 0.1 * min(heat, 0.1) * land.unit
        if count > 2 * SAMPLE:
            sample = _sampled(land, rng.choice(count, SAMPLE, replace=False))
            anneal(sample, choice, levels, steps, hot, cold, int(rng.integers(2**62)))
            steps, hot = steps * SAMPLE // count + 4 * len(choice), cold
        anneal(land, choice, levels, steps, hot, cold, int(rng.integers(2**62)))

    def _nearest_legal(self, wish: Floats) -> Ints:
        """Allocate each node to the hubs that it wishes for most, then take the routes that are left."""
        land, problem = self.land, self.problem
        count = len(land.hubs)
        by_hubs = wish[:, 1:].reshape(-1, count, count) * problem.pair_demand.mean(axis=1)[:, None, None]
        use = -1e-9 * by_hubs.max() * problem.network.distances[:, land.hubs].argsort(axis=1).argsort(axis=1)
        np.add.at(use, land.origins, by_hubs.sum(axis=2))
        np.add.at(use, land.destinations, by_hubs.sum(axis=1))
        use[land.hubs, np.arange(count)] = np.inf
        allocated = np.argsort(-use, axis=1, kind="stable").argsort(axis=1) < land.limit
        legal = np.isfinite(land.value)
        legal[:, 1:] &= (allocated[land.origins, :, None] & allocated[land.destinations, None, :]).reshape(
            len(wish), -1
        )
        wished = np.where(legal, wish, 0.0)
        return np.where(
            wished.max(axis=1) > 0, wished.argmax(axis=1), np.where(legal, land.value, np.inf).argmin(axis=1)
        )


def _sampled(land: Landscape, scenarios: Ints) -> Landscape:
    share = len(scenarios) / land.demand.shape[1]
    return land._replace(
        **{name: getattr(land, name).take(scenarios, axis=-1) for name in ("rate", "demand", "hours")},
        **{name: getattr(land, name) / share for name in ("per_late", "per_any_over", "per_over")},
        **{name: getattr(land, name) * share for name in ("tail", "may_be_late", "may_be_over")},
    )


def _landscape(table: RouteTable, topology: Topology) -> Landscape:
    problem, hubs = table.problem, np.array(table.hubs)
    settings, scenarios = problem.settings, len(problem.scenarios)
    risk, weights, (origins, destinations) = settings.risk, settings.weights, problem.pairs
    per_cost, per_hour = problem.rate("cost")[1], problem.rate("cvar")[1]
    timed = per_hour > 0 or any(
        limit is not None for limit in (risk.service_target, risk.hold_limit, risk.max_cvar)
    )
    count = scenarios if timed else 0

    value = per_cost * table.cost + problem.rate("emission")[1] * table.emission
    level_cost = np.full((len(hubs), max(1, *(len(problem.levels[hub]) for hub in table.hubs))), np.inf)
    level_cost[:, 0], rate = 0.0, np.zeros((*level_cost.shape, count))
    for position, hub in enumerate(table.hubs):
        levels = np.array(problem.levels[hub])
        level_cost[position, : len(levels)] = table.capacity_cost(position)
        rate[position, : len(levels)] = 1 / np.outer(levels, problem.scenarios.reliability[:count, hub])
    demand = np.ascontiguousarray(problem.pair_demand[:, :count])
    busiest = float((rate * demand.sum(axis=0)).max(initial=0.0)) or 1.0
    curve = (np.arange(CURVE_POINTS + 2) * busiest / CURVE_POINTS) ** settings.times.congestion_power
    hours = table.hours.transpose(1, 2, 0) if timed else np.zeros((*value.shape, 0))

    at_node = np.full((problem.network.size, 2 * problem.network.size), -1)
    for node, places in enumerate(at_node):
        touching = np.flatnonzero((origins == node) | (destinations == node))
        places[: len(touching)] = touching
    high, low = np.maximum(table.first, table.last), np.minimum(table.first, table.last)
    # What one pair's route can change: its own cost, and its share of the time terms.
    latest = float(problem.scenarios.travel.max(axis=(1, 2)).mean())
    unit = 0.5 * value.std(axis=1).mean() + 0.2 * (
        per_hour * latest + weights.late + weights.hold
    ) * timed / len(value)
    unchangeable = settings.costs.node * problem.network.size + sum(
        problem.hub_cost[hub] for hub in table.hubs
    )
    return Landscape(
        value=np.where(table.allowed(topology), value, np.inf),
        cost_share=table.cost,
        origins=np.ascontiguousarray(origins),
        destinations=np.ascontiguousarray(destinations),
        at_node=at_node,
        first=table.first,
        last=table.last,
        kind=np.where(low < 0, 0, 1 + high * (high + 1) // 2 + low),
        hubs=hubs,
        spoke=problem.spoke_cost.take(hubs, axis=1),
        link=problem.hub_link_cost[np.ix_(hubs, hubs)],
        level_cost=level_cost,
        rate=rate,
        congestion=np.array([problem.congestion[hub] for hub in table.hubs], dtype=np.float64),
        curve=curve,
        demand=demand,
        hours=np.ascontiguousarray(hours, dtype=np.float32),
        curve_density=CURVE_POINTS / busiest,
        limit=topology.allocation_limit(settings.design.max_allocations) or len(hubs),
        per_cost=per_cost,
        per_hour=per_hour,
        per_late=weights.late / scenarios,
        per_any_over=weights.hold / scenarios * (risk.hold_penalty == "any"),
        per_over=weights.hold / scenarios * (risk.hold_penalty == "sum"),
        tail=(1 - risk.alpha) * scenarios,
        target=threshold(risk.service_target),
        hold_limit=threshold(risk.hold_limit),
        may_be_late=float(allowed_failures(risk.min_service_reliability, scenarios)),
        may_be_over=float(allowed_failures(risk.min_hold_reliability, scenarios)),
        max_cvar=threshold(risk.max_cvar),
        max_cost=max(threshold(risk.max_cost) - unchangeable, 0.0),
        unit=float(unit) or 1.0,
        per_miss=10 * float(unit) or 1.0,
    )
