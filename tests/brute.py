"""Score every design of a tiny instance, at its best vehicles, from the definition of the problem.

It reads only the raw inputs and settings, and shares no code with the evaluator or the formulation.
"""

import collections
import dataclasses
import functools
import itertools
import math
import pickle

import numpy as np

from bmtd.core.design import Design
from bmtd.core.topology import Topology
from tests.brute_fleets import fleet_costs

EQUAL = 1 + 1e-9  # a value that equals its limit but for rounding meets it
MOST_ROUTINGS = 300_000


@dataclasses.dataclass(frozen=True)
class Designs:
    """The feasible designs of one topology, best first. Each array has one row per design."""

    problem: object
    topology: Topology
    score: np.ndarray
    expected_cost: np.ndarray
    cvar_arrival: np.ndarray
    mean_arrival: np.ndarray
    emission: np.ndarray
    service_reliability: np.ndarray
    hold_reliability: np.ndarray  # 1 − the share of scenarios in which any hub is over the limit
    on_time_share: np.ndarray  # NaN without a promise or a target
    worst_hub_reliability: np.ndarray  # the lowest of the hubs' own, which min_hold_reliability limits
    open: np.ndarray  # (design, node)
    capacity: np.ndarray  # (design, node); 0 where closed or without levels
    first: np.ndarray  # (design, served pair in row order): the first hub's node index, or −1 if direct
    last: np.ndarray
    arrival: np.ndarray  # (design, scenario), the latest
    cost: np.ndarray  # (design, scenario), but with the vehicles' cost at its mean
    load: np.ndarray  # (design, scenario, node)
    hold: np.ndarray  # (design, scenario, node)

    def __len__(self):
        return len(self.score)

    def hubs(self, index):
        """Return the open hubs of one design, as node indices."""
        return tuple(np.flatnonzero(self.open[index]).tolist())

    def design(self, index):
        """Return one design as the package's type."""
        first, last = np.full((2, *self.problem.served.shape), -2)
        first[self.problem.served], last[self.problem.served] = self.first[index], self.last[index]
        capacity = {hub: float(self.capacity[index, hub]) or None for hub in self.hubs(index)}
        return Design(self.topology, self.problem.network.nodes, capacity, first, last)


def best_score(problem, topology):
    """Return the optimal score, or inf if no design is feasible."""
    table, rows = _feasible(problem, Topology(topology))
    return float(table["score"][rows].min(initial=math.inf))


def all_designs(problem, topology):
    """Return every feasible design of a topology."""
    return _sorted(problem, Topology(topology), *_feasible(problem, Topology(topology)))


def single_allocations(problem):
    """Return every feasible SAHS design, where the pairs are too many to try each one's routes."""
    return _sorted(problem, Topology.SAHS, *_feasible(problem, Topology.SAHS, by_node=True))


def _sorted(problem, topology, table, rows):
    rows = rows[np.argsort(table["score"][rows], kind="stable")]
    names = [field.name for field in dataclasses.fields(Designs)[2:]]
    return Designs(problem, topology, **{name: table[name][rows] for name in names})


def _feasible(problem, topology, by_node=False):
    table, rules, name = _everything(problem, by_node), problem.settings.design, topology.value
    count = table["open"].sum(axis=1)
    if name == "FC":
        return table, np.flatnonzero(table["admissible"] & (count == 0))
    most = {"SAHS": 1, "RAHS": rules.max_allocations, "MAHS": math.inf}[name.removeprefix("D")]
    keep = table["admissible"] & (count >= rules.min_hubs) & (table["allocations"] <= most)
    if not name.startswith("D"):
        keep &= (table["first"] >= 0).all(axis=1)
    return table, np.flatnonzero(keep)


@functools.lru_cache(maxsize=2)
def _everything(problem, by_node):
    """Return the columns of every design of any topology, feasible or not."""
    table, settings = _measured(_Figures.of(problem), by_node), problem.settings
    risk, weights = settings.risk, settings.weights
    held = 1 - table["hold_reliability"] if risk.hold_penalty == "any" else table["hold_shares"]
    score = weights.late * (1 - table["service_reliability"]) + weights.hold * held
    for name, column in (("cost", "expected_cost"), ("cvar", "cvar_arrival"), ("emission", "emission")):
        if weight := getattr(weights, name):
            low, high = getattr(settings.scale, name)
            score = score + weight * (table[column] - low) / (high - low or abs(low) or 1.0)
    admissible = table["obeys"] & ~_above(table["cvar_arrival"], risk.max_cvar)
    admissible &= ~_above(table["expected_cost"], risk.max_cost)
    admissible &= table["service_reliability"] >= (risk.min_service_reliability or 0) - 1e-12
    least = [_lookup(risk.min_hold_reliability, node) or 0 for node in problem.network.nodes]
    admissible &= (1 - table["own_shares"] >= np.array(least) - 1e-12).all(axis=1)
    if risk.min_on_time_share is not None:
        admissible &= table["on_time_share"] * EQUAL >= risk.min_on_time_share
    return table | {"score": score, "admissible": admissible}


@dataclasses.dataclass(frozen=True)
class _Figures:
    """Equal for problems that differ only in weights, scale and limits, whose designs do the same."""

    key: bytes
    problem: object = dataclasses.field(compare=False)

    @classmethod
    def of(cls, problem):
        network, world = problem.network, problem.scenarios
        limits = {name for name, _ in problem.settings.risk if name.startswith(("min_", "max_"))}
        settings = problem.settings.model_dump_json(exclude={"weights": True, "scale": True, "risk": limits})
        names = network.nodes, network.candidate_hubs, problem.today and sorted(problem.today.capacity)
        names += (problem.provenance.get("units"),)
        arrays = network.distances, problem.served, world.demand, world.travel, world.reliability, world.cost
        arrays += (chances(problem),)
        return cls(pickle.dumps([settings, repr(names), *(each.tobytes() for each in arrays)]), problem)


@functools.lru_cache(maxsize=3)
def _measured(figures, by_node):
    """Return the columns that need no weight, scale or limit."""
    problem = figures.problem
    candidates = sorted(problem.network.nodes.index(hub) for hub in problem.network.candidate_hubs)
    most = problem.settings.design.max_hubs or len(candidates)
    parts = []
    for count in range(most + 1):
        for hubs in itertools.combinations(candidates, count):
            routings = _routings(problem, hubs, by_node)
            for levels in itertools.product(*(_levels(problem, hub) for hub in hubs)):
                parts.append(_at_levels(problem, dict(zip(hubs, levels, strict=True)), routings))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _lookup(value, *names):
    """Read a setting that is one value, or a table by node in which "*" stands for the rest."""
    if not isinstance(value, dict):
        return value
    for key in (names[0], "*"):
        if key in value and (found := _lookup(value[key], *names[1:])) is not None:
            return found
    return None


def _levels(problem, hub):
    name, settings = problem.network.nodes[hub], problem.settings
    if name in settings.require.capacity:
        return [settings.require.capacity[name]]
    return sorted(set(_lookup(settings.design.capacity_levels, name))) or [0.0]


def _one_route(problem, i, j, k, m):
    """Return what the pair (i, j) does in each scenario on the route over k and m, or direct if k is −1."""
    costs, world, nodes = problem.settings.costs, problem.scenarios, problem.network.nodes
    demand = world.demand[:, i, j]
    if k < 0:
        legs = [(0, i, j, 1.0)]
    else:
        legs = [(1, i, k, costs.collection), (2, k, m, costs.transfer), (1, m, j, costs.distribution)]
    cost, emission = np.zeros((2, len(demand)))
    hours = np.full(
        len(demand),
        sum(_lookup(problem.settings.times.handling, nodes[end]) for end in (i, j)[: 1 + (k >= 0)]),
    )
    for kind, start, end, factor in legs:
        if start != end:
            moved = demand * factor * problem.network.distances[start, end]
            multiplier = world.cost if world.cost.ndim == 1 else world.cost[:, kind, start, end]
            cost += costs.transport * multiplier * moved
            emission += costs.emission_rate * moved
            hours += world.travel[:, start, end]
    if k < 0 and i != j:
        cost += _lookup(costs.direct_link, nodes[i], nodes[j]) + costs.direct_sorting * demand
    passes = np.array([node in (k, m) for node in range(len(nodes))], dtype=float)
    return cost + costs.emission_price * emission, emission, hours, passes


def _choices(problem, hubs, by_node):
    """Return (pair, routing): every combination of routes, or those that give each node one hub."""
    (origins, destinations), routes = np.nonzero(problem.served), 1 + len(hubs) ** 2
    if by_node and hubs:
        options = [[hubs.index(i)] if i in hubs else range(len(hubs)) for i in range(len(problem.served))]
        hub_of = np.array(list(itertools.product(*options))).T
        return np.unique(1 + hub_of[origins] * len(hubs) + hub_of[destinations], axis=1)
    assert routes ** len(origins) <= MOST_ROUTINGS, "The routings are too many for brute force."
    if not hubs:
        return np.zeros((len(origins), 1), dtype=int)
    return np.indices([routes] * len(origins)).reshape(len(origins), -1)


def _routings(problem, hubs, by_node):
    """Return what every combination of routes over these hubs does, whatever the capacities."""
    costs, nodes, require = problem.settings.costs, problem.network.nodes, problem.settings.require
    pairs = np.argwhere(problem.served).tolist()
    options = np.array([(-1, -1), *itertools.product(hubs, hubs)])
    choices = _choices(problem, hubs, by_node)
    count, size = choices.shape[1], len(nodes)
    spoke, link = np.zeros((2, count, size, size), dtype=bool)
    cost, emission, load, obeys, journeys = 0.0, 0.0, 0.0, np.ones(count, dtype=bool), []
    lanes = collections.defaultdict(list)  # the demand of each pair that can drive one, and where it does
    for (i, j), choice in zip(pairs, choices, strict=True):
        effects = zip(*(_one_route(problem, i, j, k, m) for k, m in options), strict=True)
        pair_cost, pair_emission, hours, passes = (np.array(each)[choice] for each in effects)
        demand = problem.scenarios.demand[:, i, j]
        cost, emission = cost + pair_cost, emission + pair_emission
        load = load + demand[None, :, None] * passes[:, None, :]
        promise = _lookup(problem.settings.risk.promise, nodes[i], nodes[j])
        journeys.append(
            (hours, passes, demand, problem.settings.risk.service_target if promise is None else promise)
        )
        driving = collections.defaultdict(list)
        for option, (k, m) in enumerate(options.tolist()):
            for lane in [("direct", i, j)] if k < 0 else [("in", i, k), ("hub_link", k, m), ("out", m, j)]:
                driving[lane].append(option)
        for lane, routes in driving.items():
            lanes[lane].append((demand, np.isin(np.arange(len(options)), routes)[choice]))
        rows = np.flatnonzero(choice > 0)
        k, m = options[choice[rows]].T
        spoke[rows, i, k] = spoke[rows, j, m] = link[rows, k, m] = True
        if (nodes[i], nodes[j]) in require.direct_links:
            obeys &= choice == 0
        if (nodes[i], nodes[j]) in require.no_direct_links:
            obeys &= choice > 0

    fixed = np.full(count, costs.node * size)
    if problem.settings.vehicles is not None and problem.settings.vehicles.empty:
        fixed += fleet_costs(problem, lanes)
    elif problem.settings.vehicles is not None:
        fixed += sum(_lane_cost(problem, *lane, users) for lane, users in lanes.items() if lane[1] != lane[2])
    if problem.today is not None:
        for changed, daily, once in (
            (set(hubs) - set(problem.today.capacity), costs.opening, costs.opening_once),
            (set(problem.today.capacity) - set(hubs), costs.closing, costs.closing_once),
        ):
            fixed += sum(_lookup(daily, nodes[k]) + _a_day(problem, _lookup(once, nodes[k])) for k in changed)
    for k in hubs:
        fixed += _lookup(costs.hub, nodes[k])
        fixed += sum(spoke[:, i, k] * _lookup(costs.spoke, nodes[i], nodes[k]) for i in range(size))
        fixed += sum(link[:, k, m] * _lookup(costs.hub_link, nodes[k], nodes[m]) for m in hubs if m != k)
    for k in hubs:
        spoke[:, k, k] = True  # an allocation, paid for above only where it is used
    names = {nodes[k] for k in hubs}
    obeys &= names >= set(require.open_hubs) and names.isdisjoint(require.closed_hubs)
    return {
        "cost": cost + fixed[:, None] + costs.sorting * load.sum(axis=2),
        "emission": emission @ chances(problem),
        "load": load,
        "journeys": journeys,
        "obeys": obeys,
        "allocations": spoke.sum(axis=2).max(axis=1),
        "first": options[choices.T, 0],
        "last": options[choices.T, 1],
    }


def _a_day(problem, one_off):
    """Return the daily payment whose present value over the write-off years is this sum."""
    if not one_off:
        return 0.0
    units = problem.provenance["units"]
    rate, years = units.get("discount_rate", 0), units["write_off_years"]
    return one_off / ((1 - (1 + rate) ** -years) / rate if rate else years) / units["days_per_year"]


def _lane_cost(problem, kind, start, end, users):
    """Return, by routing, the lane's expected cost at its best number of vehicles, or 0 if not driven."""
    vehicles, multiplier = problem.settings.vehicles, problem.scenarios.cost
    kind = kind if kind in ("direct", "hub_link") else "spoke"
    if multiplier.ndim > 1:
        multiplier = multiplier[:, ("direct", "spoke", "hub_link").index(kind), start, end]
    # Many routings put the same pairs on the lane, so each set of its users is priced once.
    if 2 ** len(users) < len(users[0][1]):
        sets = np.arange(2 ** len(users))[:, None] >> np.arange(len(users)) & 1
        which = sum(drives * 2**place for place, (_, drives) in enumerate(users))
    else:
        sets, which = np.column_stack([drives for _, drives in users]), slice(None)
    loads = sets @ np.array([demand for demand, _ in users]) / _lookup(vehicles.capacity, kind)
    loads = np.ceil(loads - 1e-9) if vehicles.whole_spot else loads
    # The cost is piecewise linear in the number, so a best one is next to some scenario's load.
    numbers = np.maximum(np.hstack([np.floor(loads), np.ceil(loads), np.ones((len(loads), 1))]), 1)
    spot = _lookup(vehicles.spot, kind) or 1.5
    trips = (
        ((n + spot * np.maximum(loads - n, 0)) * multiplier) @ chances(problem) for n in numbers.T[..., None]
    )
    price = _lookup(vehicles.cost, kind) * problem.network.distances[start, end]
    costs = price * functools.reduce(np.minimum, trips) * sets.any(axis=1)
    return costs[which]


def _at_levels(problem, levels, routings):
    settings, world, nodes = problem.settings, problem.scenarios, problem.network.nodes
    risk, load, cost = settings.risk, routings["load"], routings["cost"]
    hold = np.zeros(load.shape)
    for hub, level in levels.items():
        if level:
            effective = level * world.reliability[:, hub]
            u = load[:, :, hub] / effective
            congestion = _lookup(settings.times.congestion, nodes[hub])
            hold[:, :, hub] = u + congestion * u**settings.times.congestion_power
            paid = effective if settings.costs.capacity_basis == "effective" else level
            cost = cost + settings.costs.capacity * paid
    arrival, late_parcels = np.zeros((2, *cost.shape))
    for hours, passes, demand, promise in routings["journeys"]:
        arrives = hours + np.einsum("dbn,dn->db", hold, passes)
        arrival = np.maximum(arrival, arrives * (demand > 0))
        late_parcels += demand * _above(arrives, promise)
    cost = cost + settings.costs.late_parcel * late_parcels
    chance = chances(problem)
    on_time = np.maximum(1 - late_parcels @ chance / (world.demand.sum(axis=(1, 2)) @ chance or 1.0), 0)

    # The Rockafellar–Uryasev function is piecewise linear, so its minimum is at one of the values.
    tails = (z + np.maximum(arrival - z[:, None], 0) @ chance / (1 - risk.alpha) for z in arrival.T)
    cvar = functools.reduce(np.minimum, tails)
    late = _mean(problem, _above(arrival, risk.service_target))
    over = np.stack([_above(hold[..., k], _lookup(risk.hold_limit, node)) for k, node in enumerate(nodes)], 1)
    any_share, own_share = _mean(problem, over.any(axis=1)), _mean(problem, over)
    promised, count = risk.promise is not None or risk.service_target is not None, len(cost)
    return {
        "on_time_share": on_time if promised else np.full(count, np.nan),
        "expected_cost": cost @ chance,
        "cost": cost,
        "cvar_arrival": cvar,
        "mean_arrival": arrival @ chance,
        "service_reliability": 1 - late,
        "hold_reliability": 1 - any_share,
        "worst_hub_reliability": 1 - own_share.max(axis=1),
        "own_shares": own_share,
        "hold_shares": own_share.sum(axis=1),
        "open": np.tile([node in levels for node in range(len(nodes))], (count, 1)),
        "capacity": np.tile([levels.get(node, 0.0) for node in range(len(nodes))], (count, 1)),
        "arrival": arrival,
        "hold": hold,
    } | {name: routings[name] for name in ("emission", "load", "obeys", "allocations", "first", "last")}


def chances(problem):
    given, count = problem.scenarios.probability, len(problem.scenarios)
    return np.full(count, 1 / count) if given is None else given


def _mean(problem, flags):
    """Return the probability of each flag, whose last axis is the scenarios. All of them make exactly 1."""
    return np.average(flags, axis=-1, weights=problem.scenarios.probability)


def _above(values, limit):
    return values > (math.inf if limit is None else limit * EQUAL)
