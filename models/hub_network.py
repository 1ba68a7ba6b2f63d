"""The paper's MIP in plain Pyomo, for all seven topologies. The numbers are those of the rows in README.md.

    python hub_network.py INSTANCE --topology DSAHS --scenarios 5

Copy this file and change it. It takes only the data from bmtd, and has bmtd check the design at the end.
It need not follow the package's later terms, and refuses a problem that has one.
"""

import argparse
import math
import time
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

import bmtd

TANGENTS = 12  # to begin with, for each hub and scenario
VEHICLE = {"direct": "direct", "collection": "spoke", "hub_link": "hub_link", "distribution": "spoke"}


def build(problem: bmtd.Problem, topology: str = "DMAHS") -> pyo.ConcreteModel:
    if later := later_terms(problem):
        raise bmtd.InputError(f"This model does not have {', '.join(later)}. Use bmtd.build_model.")
    m = pyo.ConcreteModel(name=str(topology))
    add_data(m, problem)
    add_design(m, problem, bmtd.Topology(topology))
    add_hold_times(m, problem)
    add_arrivals(m, problem)
    add_risk(m, problem)
    add_promises(m, problem)
    add_vehicles(m, problem)
    add_objective(m, problem)
    return m


def later_terms(problem: bmtd.Problem) -> list[str]:
    """Name what the problem has and this file has not."""
    settings = problem.settings
    found = {
        "probabilities": problem.scenarios.probability is not None,
        "handling by node": isinstance(settings.times.handling, dict),
        "hold_limit by hub": isinstance(settings.risk.hold_limit, dict),
        "min_hold_reliability by hub": isinstance(settings.risk.min_hold_reliability, dict),
        "direct_sorting": settings.costs.direct_sorting,
        "empty runs": settings.vehicles and settings.vehicles.empty is not None,
        "whole_spot": settings.vehicles and settings.vehicles.whole_spot,
    }
    return [name for name, is_there in found.items() if is_there]


def add_data(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """The sets, by node name, and the tables."""
    names, drawn = problem.network.nodes, problem.scenarios
    at = {name: position for position, name in enumerate(names)}
    m.nodes = pyo.Set(initialize=names)
    m.hubs = pyo.Set(initialize=problem.network.candidate_hubs)
    m.levels = pyo.Set(m.hubs, initialize=lambda _, k: problem.levels[at[k]])
    m.timed_hubs = pyo.Set(initialize=[k for k in m.hubs if m.levels[k]])  # the others sort in no time
    m.hub_levels = pyo.Set(initialize=[(k, e) for k in m.hubs for e in m.levels[k]], dimen=2)
    m.hub_pairs = pyo.Set(initialize=[(k, l) for k in m.hubs for l in m.hubs if k != l], dimen=2)
    m.pairs = pyo.Set(initialize=[(names[i], names[j]) for i, j in np.argwhere(problem.served)])
    m.scenarios = pyo.RangeSet(0, len(drawn) - 1)

    def table(values: Any, *sets: Any) -> pyo.Param:
        """Turn an array or a dict by position into a parameter by name."""

        def entry(_: Any, *key: Any) -> float:
            place = tuple(at.get(part, part) for part in key)
            return float(values.get(*place, 0.0) if isinstance(values, dict) else values[place])

        return pyo.Param(*sets, initialize=entry)

    m.distance = table(problem.network.distances, m.nodes, m.nodes)
    m.demand = table(drawn.demand, m.scenarios, m.pairs)
    m.travel = table(drawn.travel, m.scenarios, m.nodes, m.nodes)
    m.reliability = table(drawn.reliability, m.scenarios, m.hubs)
    m.congestion = table(problem.congestion, m.hubs)
    m.hub_cost = table(problem.hub_cost, m.hubs)
    m.opening_cost = table(problem.opening_cost, m.hubs)  # 0 for a hub that is open today
    m.closing_cost = table(problem.closing_cost, m.hubs)  # 0 for one that is closed
    m.direct_link_cost = table(problem.direct_link_cost, m.pairs)
    m.hub_link_cost = table(problem.hub_link_cost, m.hub_pairs)
    m.spoke_cost = table(problem.spoke_cost, m.nodes, m.hubs)
    m.journeys = pyo.Set(initialize=[key for key in m.demand if m.demand[key] > 0], dimen=3)

    @m.Param(m.scenarios, list(VEHICLE), m.nodes, m.nodes)
    def multiplier(_, b, kind, start, end):
        vehicle = ("direct", "spoke", "hub_link").index(VEHICLE[kind])
        return float(drawn.cost[b] if drawn.cost.ndim == 1 else drawn.cost[b, vehicle, at[start], at[end]])


def add_design(m: pyo.ConcreteModel, problem: bmtd.Problem, topology: bmtd.Topology) -> None:
    """All that is chosen before the scenario is known."""
    m.open = pyo.Var(m.hubs, within=pyo.Binary)  # x
    m.level = pyo.Var(m.hub_levels, within=pyo.Binary)  # q
    m.direct = pyo.Var(m.pairs, within=pyo.Binary)  # z
    m.route = pyo.Var(m.pairs, m.hubs, m.hubs, within=pyo.Binary)  # y
    m.spoke = pyo.Var(m.nodes, m.hubs, within=pyo.Binary)  # s
    m.hub_link = pyo.Var(m.hub_pairs, within=pyo.Binary)  # v

    @m.Expression(m.pairs, m.hubs)
    def through(m, i, j, k):  # θ
        return sum(m.route[i, j, k, l] + m.route[i, j, l, k] for l in m.hubs if l != k) + m.route[i, j, k, k]

    @m.Constraint(m.pairs)
    def one_route(m, i, j):  # (1)
        return m.direct[i, j] + sum(m.route[i, j, k, l] for k in m.hubs for l in m.hubs) == 1

    fewest, most = problem.hub_range if topology.has_hubs else (0, 0)
    m.hub_count = pyo.Constraint(expr=(fewest, sum(m.open.values()), most))  # (2)

    @m.Constraint(m.pairs, m.hubs)
    def route_needs_hub(m, i, j, k):  # (3)
        return m.through[i, j, k] <= m.open[k]

    @m.Constraint(m.timed_hubs)
    def one_level(m, k):  # (4)
        return sum(m.level[k, e] for e in m.levels[k]) == m.open[k]

    @m.Constraint(m.pairs, m.hubs)
    def route_needs_first_spoke(m, i, j, k):  # (5)
        return sum(m.route[i, j, k, l] for l in m.hubs) <= m.spoke[i, k]

    @m.Constraint(m.pairs, m.hubs)
    def route_needs_last_spoke(m, i, j, l):  # (6)
        return sum(m.route[i, j, k, l] for k in m.hubs) <= m.spoke[j, l]

    @m.Constraint(m.pairs, m.hub_pairs)
    def route_needs_hub_link(m, i, j, k, l):  # (7)
        return m.route[i, j, k, l] <= m.hub_link[k, l]

    r = topology.allocation_limit(problem.settings.design.max_allocations) or len(m.hubs)

    @m.Constraint(m.nodes)
    def allocation_limit(m, i):  # (8)
        return sum(m.open[k] if k == i else m.spoke[i, k] for k in m.hubs) <= r

    if not topology.allows_direct:
        m.no_direct = pyo.Constraint(expr=sum(m.direct.values()) == 0)  # (9)

    require, m.required = problem.settings.require, pyo.ConstraintList()  # (10)
    for variable, keys, value in (
        (m.open, require.open_hubs, 1),
        (m.open, require.closed_hubs, 0),
        (m.direct, require.direct_links, 1),
        (m.direct, require.no_direct_links, 0),
    ):
        for key in filter(variable.__contains__, keys):
            m.required.add(variable[key] == value)


def add_hold_times(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """What each hub carries in each scenario, and for how many hours it holds a parcel."""
    m.power = pyo.Param(initialize=problem.settings.times.congestion_power)

    @m.Param(m.scenarios)
    def total_demand(m, b):  # W
        return sum(m.demand[b, p] for p in m.pairs)

    @m.Param(m.scenarios, m.timed_hubs)
    def highest_utilisation(m, b, k):  # U
        return m.total_demand[b] / (min(m.levels[k]) * m.reliability[b, k])

    @m.Param(m.scenarios, m.timed_hubs)
    def longest_hold(m, b, k):  # M
        return hold_time(m, k, m.highest_utilisation[b, k])

    m.level_load = pyo.Var(m.scenarios, m.hub_levels, within=pyo.NonNegativeReals)  # ℓ
    m.utilisation = pyo.Var(m.scenarios, m.timed_hubs, within=pyo.NonNegativeReals)  # u
    m.hold = pyo.Var(m.scenarios, m.timed_hubs, bounds=lambda m, b, k: (0, m.longest_hold[b, k]))  # H

    @m.Expression(m.scenarios, m.hubs)
    def hub_load(m, b, k):  # L
        return sum(m.demand[b, p] * m.through[p, k] for p in m.pairs)

    @m.Constraint(m.scenarios, m.timed_hubs)
    def levels_carry_load(m, b, k):  # (11)
        return sum(m.level_load[b, k, e] for e in m.levels[k]) == m.hub_load[b, k]

    @m.Constraint(m.scenarios, m.hub_levels)
    def load_needs_level(m, b, k, e):  # (12)
        return m.level_load[b, k, e] <= m.total_demand[b] * m.level[k, e]

    @m.Constraint(m.scenarios, m.timed_hubs)
    def utilisation_of_load(m, b, k):  # (13)
        return m.reliability[b, k] * m.utilisation[b, k] == sum(
            m.level_load[b, k, e] / e for e in m.levels[k]
        )

    m.tangents = pyo.ConstraintList()
    for b, k in m.hold:
        for point in np.linspace(0, m.highest_utilisation[b, k], TANGENTS).tolist():
            add_tangent(m, b, k, point)


def hold_time(m: pyo.ConcreteModel, k: str, utilisation: float) -> float:
    """f. Any other convex, rising curve will do, with its slope in `add_tangent`."""
    return utilisation + m.congestion[k] * utilisation**m.power.value


def add_tangent(m: pyo.ConcreteModel, b: int, k: str, point: float) -> None:
    slope = 1 + m.congestion[k] * m.power.value * point ** (m.power.value - 1)
    m.tangents.add(m.hold[b, k] >= hold_time(m, k, point) + slope * (m.utilisation[b, k] - point))  # (14)


def add_arrivals(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """When each pair that has demand arrives in each scenario, and when the last one does."""
    handling = problem.settings.times.handling
    m.wait = pyo.Var(m.journeys, m.timed_hubs, within=pyo.NonNegativeReals)  # g
    m.latest_arrival = pyo.Var(m.scenarios, within=pyo.NonNegativeReals)  # A

    @m.Constraint(m.journeys, m.timed_hubs)
    def wait_at_hub(m, b, i, j, k):  # (15)
        return m.wait[b, i, j, k] >= m.hold[b, k] - m.longest_hold[b, k] * (1 - m.through[i, j, k])

    @m.Expression(m.journeys)
    def arrival(m, b, i, j):  # a
        by_hubs = sum(
            (m.travel[b, i, k] + m.travel[b, k, l] + m.travel[b, l, j] + 2 * handling) * m.route[i, j, k, l]
            for k in m.hubs
            for l in m.hubs
        )
        waits = sum(m.wait[b, i, j, k] for k in m.timed_hubs)
        return (m.travel[b, i, j] + handling) * m.direct[i, j] + by_hubs + waits

    @m.Constraint(m.journeys)
    def pair_arrival(m, b, i, j):  # (16)
        return m.latest_arrival[b] >= m.arrival[b, i, j]

    @m.Param(m.scenarios)
    def never_later(m, b):  # Ā
        longest_hold = max((m.longest_hold[b, k] for k in m.timed_hubs), default=0.0)
        return 3 * float(problem.scenarios.travel[b].max()) + 2 * handling + 2 * longest_hold


def add_risk(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """CVaR by Rockafellar and Uryasev, the shares of scenarios that miss a limit, and the limits on those."""
    risk, count = problem.settings.risk, len(m.scenarios)
    m.value_at_risk = pyo.Var(within=pyo.NonNegativeReals)  # η
    m.excess = pyo.Var(m.scenarios, within=pyo.NonNegativeReals)  # ξ
    m.late = pyo.Var(m.scenarios, within=pyo.Binary)  # λ
    m.over = pyo.Var(m.scenarios, m.hubs, within=pyo.Binary)  # o
    m.any_over = pyo.Var(m.scenarios, within=pyo.Binary)  # ω

    m.cvar = pyo.Expression(expr=m.value_at_risk + sum(m.excess.values()) / ((1 - risk.alpha) * count))
    m.late_share = pyo.Expression(expr=sum(m.late.values()) / count)
    penalised = m.over if risk.hold_penalty == "sum" else m.any_over
    m.hold_share = pyo.Expression(expr=sum(penalised.values()) / count)

    @m.Constraint(m.scenarios)
    def excess_over_value_at_risk(m, b):  # (17)
        return m.excess[b] >= m.latest_arrival[b] - m.value_at_risk

    @m.Constraint(m.scenarios if risk.service_target is not None else [])
    def late_if_past_target(m, b):  # (18)
        return m.latest_arrival[b] <= risk.service_target + m.never_later[b] * m.late[b]

    @m.Constraint(m.scenarios if risk.hold_limit is not None else [], m.timed_hubs)
    def over_if_past_limit(m, b, k):  # (19)
        return m.hold[b, k] <= risk.hold_limit + m.longest_hold[b, k] * m.over[b, k]

    @m.Constraint(m.scenarios, m.hubs)
    def over_at_any(m, b, k):  # (20)
        return m.over[b, k] <= m.any_over[b]

    if risk.max_cvar is not None:
        m.cvar_limit = pyo.Constraint(expr=m.cvar <= risk.max_cvar)  # (21)
    if risk.min_service_reliability is not None:
        m.service_chance = pyo.Constraint(expr=m.late_share <= 1 - risk.min_service_reliability)  # (22)

    @m.Constraint(m.hubs if risk.min_hold_reliability is not None else [])
    def hold_chance(m, k):  # (23)
        return sum(m.over[b, k] for b in m.scenarios) / count <= 1 - risk.min_hold_reliability


def add_promises(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """The parcels that arrive after their pair's promise, summed over the scenarios."""
    least = problem.settings.risk.min_on_time_share
    at_risk = list(m.journeys) if least or problem.settings.costs.late_parcel else []
    promise = dict(zip(m.pairs, problem.promise.tolist(), strict=True)) if at_risk else {}
    m.past_promise = pyo.Var(at_risk, within=pyo.Binary)  # π
    m.late_parcels = pyo.Expression(expr=sum(m.demand[key] * m.past_promise[key] for key in at_risk))

    @m.Constraint(at_risk)
    def past_promise_if_late(m, b, i, j):  # (24)
        return m.arrival[b, i, j] <= promise[i, j] + m.never_later[b] * m.past_promise[b, i, j]

    if least and at_risk:
        most = (1 - least) * sum(m.total_demand.values())
        m.on_time_limit = pyo.Constraint(expr=m.late_parcels <= most)  # (25)


def drivers(m: pyo.ConcreteModel) -> dict[tuple[str, str, str], dict[tuple[str, str], Any]]:
    """Return δ: by lane (kind, start, end) and pair, the sum of the pair's routes that drive the lane."""
    drives = defaultdict(lambda: defaultdict(int))
    for i, j in m.pairs:
        drives["direct", i, j][i, j] += m.direct[i, j]
    for i, j, k, l in m.route:
        for lane in ("collection", i, k), ("hub_link", k, l), ("distribution", l, j):
            drives[lane][i, j] += m.route[i, j, k, l]
    return {(kind, start, end): by_pair for (kind, start, end), by_pair in drives.items() if start != end}


def add_vehicles(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """The flow on each lane and, with [vehicles], what is scheduled there and what is left for spot hire."""
    drives, given = drivers(m), problem.settings.vehicles
    m.lanes = pyo.Set(initialize=list(drives), dimen=3)
    m.vehicle_lanes = pyo.Set(initialize=list(drives) if given else [], dimen=3)
    m.vehicles = pyo.Var(m.vehicle_lanes, within=pyo.NonNegativeIntegers)  # n
    m.spot = pyo.Var(m.scenarios, m.vehicle_lanes, within=pyo.NonNegativeReals)  # σ

    def setting(key: str, kind: str) -> float:
        return given.by_leg(key)[("direct", "spoke", "hub_link").index(VEHICLE[kind])]

    @m.Expression(m.scenarios, m.lanes)
    def flow(m, b, *lane):  # F
        return sum(m.demand[b, pair] * driven for pair, driven in drives[lane].items())

    @m.Constraint([(*pair, *lane) for lane in m.vehicle_lanes for pair in drives[lane]])
    def route_needs_vehicle(m, i, j, *lane):  # (26)
        return drives[lane][i, j] <= m.vehicles[lane]

    @m.Constraint(m.scenarios, m.vehicle_lanes)
    def lane_carries_flow(m, b, *lane):  # (27)
        return m.flow[b, lane] <= setting("capacity", lane[0]) * (m.vehicles[lane] + m.spot[b, lane])

    @m.Expression(m.scenarios, m.vehicle_lanes)
    def vehicle_cost(m, b, kind, *arc):
        trip = setting("cost", kind) * m.distance[arc] * m.multiplier[b, kind, arc]
        return trip * (m.vehicles[kind, arc] + setting("spot", kind) * m.spot[b, kind, arc])


def add_objective(m: pyo.ConcreteModel, problem: bmtd.Problem) -> None:
    """Expected cost and emission, and the score."""
    costs, weights, count = problem.settings.costs, problem.settings.weights, len(m.scenarios)
    factor = dict(zip(VEHICLE, (1, costs.collection, costs.transfer, costs.distribution), strict=True))
    hauled = {
        (b, kind, *arc): factor[kind] * m.distance[arc] * flow for (b, kind, *arc), flow in m.flow.items()
    }
    m.emission = pyo.Expression(expr=costs.emission_rate * sum(hauled.values()) / count)  # (28)

    def paid_share(k: str) -> float:
        mean_reliability = sum(m.reliability[b, k] for b in m.scenarios) / count
        return mean_reliability if costs.capacity_basis == "effective" else 1.0

    fixed_cost = (
        costs.node * len(m.nodes)
        + sum((m.hub_cost[k] + m.opening_cost[k]) * m.open[k] for k in m.hubs)
        + sum(problem.closing_cost.values())
        - sum(m.closing_cost[k] * m.open[k] for k in m.hubs)
        + sum(costs.capacity * paid_share(k) * e * m.level[k, e] for k, e in m.hub_levels)
        + pyo.sum_product(m.direct_link_cost, m.direct)
        + pyo.sum_product(m.hub_link_cost, m.hub_link)
        + pyo.sum_product(m.spoke_cost, m.spoke)
    )
    running_cost = (
        costs.transport * sum(m.multiplier[key] * hauled[key] for key in hauled)
        + costs.sorting * sum(m.hub_load.values())
        + sum(m.vehicle_cost.values())
        + costs.late_parcel * m.late_parcels
    ) / count
    m.expected_cost = pyo.Expression(  # (29)
        expr=fixed_cost + running_cost + costs.emission_price * m.emission
    )
    if problem.settings.risk.max_cost is not None:
        m.cost_limit = pyo.Constraint(expr=m.expected_cost <= problem.settings.risk.max_cost)  # (30)

    def weighed(criterion: str, value: Any) -> Any:
        """Return weight · (value − low) / (high − low), with the range of [scale]."""
        low, slope = problem.rate(criterion)
        return slope * (value - low)

    m.score = pyo.Objective(  # (31)
        expr=weighed("cost", m.expected_cost)
        + weighed("cvar", m.cvar)
        + weighed("emission", m.emission)
        + weights.late * m.late_share
        + weights.hold * m.hold_share
    )


class Solution(NamedTuple):
    status: str  # "optimal", "infeasible", or "stopped" before either was proven
    bound: float  # on the objective
    found: bool  # the variables hold a design; unless it is optimal, its hold times may be understated


def solve(m: pyo.ConcreteModel, solver: str = "highs", time_limit: float = math.inf) -> Solution:
    """Solve by outer approximation: add the tangents that a solution violates, until there are none."""
    deadline, added, bound, found = time.monotonic() + time_limit, set(), -math.inf, False
    name = "scip_direct" if solver == "scip" else solver
    if name not in pyo.SolverFactory or not (engine := pyo.SolverFactory(name)).available(False):
        raise RuntimeError(f'The solver "{solver}" is unknown or not installed.')
    options = {"mip_rel_gap": 1e-6, "mip_feasibility_tolerance": 1e-8} if "highs" in solver else {}
    while (seconds := deadline - time.monotonic()) > 0:
        limit = {"timelimit": math.ceil(seconds)} if seconds < math.inf else {}
        results = engine.solve(m, load_solutions=False, options=options, **limit)
        ending = results.solver.termination_condition
        if ending == pyo.TerminationCondition.infeasible:
            return Solution("infeasible", math.inf, False)
        if ending not in (pyo.TerminationCondition.optimal, pyo.TerminationCondition.maxTimeLimit):
            raise RuntimeError(f'{solver} ended with the status "{ending}".')
        if results.problem.lower_bound is not None:
            bound = max(bound, results.problem.lower_bound)
        if len(results.solution):
            m.solutions.load_from(results)
            found = True
        if ending != pyo.TerminationCondition.optimal:
            break
        points = {(b, k, round(abs(each.value), 9)) for (b, k), each in m.utilisation.items()}
        violated = {(b, k, u) for b, k, u in points - added if m.hold[b, k].value < hold_time(m, k, u) - 1e-8}
        if not violated:
            return Solution("optimal", bound, True)
        for b, k, u in sorted(violated):
            add_tangent(m, b, k, u)
        added |= violated
    return Solution("stopped", bound, found)


def chosen_design(m: pyo.ConcreteModel, problem: bmtd.Problem) -> bmtd.Design:
    """Return the design that the variables hold. A route is −1 if direct, and −2 where there is no pair."""
    at = problem.network.index
    first, last = np.where([problem.served] * 2, -1, -2)
    for (i, j, k, l), route in m.route.items():
        if route.value > 0.5:
            first[at(i), at(j)], last[at(i), at(j)] = at(k), at(l)
    capacity = {at(k): None for k in m.hubs if m.open[k].value > 0.5}
    capacity |= {at(k): e for k, e in m.hub_levels if m.level[k, e].value > 0.5}
    return bmtd.Design(bmtd.Topology(m.name), problem.network.nodes, capacity, first, last)


def main(topology: str = "DMAHS") -> int:
    parser = argparse.ArgumentParser(description="Solve the whole MIP of one topology.")
    parser.add_argument("instance", help="a TOML file or a built-in name")
    parser.add_argument("--topology", type=str.upper, choices=list(map(str, bmtd.Topology)), default=topology)
    parser.add_argument("--scenarios", type=int, help="how many to draw; the whole model suits only a few")
    parser.add_argument("--seed", type=int)
    parser.add_argument("--solver", default="highs")
    parser.add_argument("--time-limit", type=float, default=math.inf, help="seconds")
    given = parser.parse_args()
    try:
        problem = bmtd.load(given.instance, scenarios=given.scenarios, seed=given.seed)
        m = build(problem, given.topology)
        solution = solve(m, given.solver, given.time_limit)
    except (bmtd.InputError, RuntimeError) as error:
        parser.exit(2, f"{error}\n")
    print(f"{given.topology}: {solution.status}")
    if not solution.found:
        return 1
    checked = bmtd.evaluate(problem, chosen_design(m, problem))  # it knows nothing of changes to this file
    print(f"score {checked.score:.6f}, objective {pyo.value(m.score):.6f}, bound {solution.bound:.6f}")
    for hub, capacity in checked.design.hubs.items():
        print(f"hub {hub}" + (f", capacity {capacity:g}" if capacity else ""))
    for violation in checked.violations:
        print(violation)
    return 0 if checked.feasible else 1


if __name__ == "__main__":
    raise SystemExit(main())
