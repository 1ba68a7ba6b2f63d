"""A plan in sentences, for the summary, the page and the workbook."""

from bmtd.core.breakdown import Fleet
from bmtd.core.evaluator import Evaluation
from bmtd.core.settings import Requirements
from bmtd.core.topology import Topology
from bmtd.decision.numbers import counted, listed, percent, setting
from bmtd.decision.plan.tables import Plan


def figures(plan: Plan) -> list[str]:
    """Say what the plan costs and how it serves, beside today's network."""
    metrics, risk, money = plan.chosen.metrics, plan.problem.settings.risk, plan.money
    said = [f"cost {money.in_full(metrics.expected_cost)}", f"CVaR {metrics.cvar_arrival:.4g} hours"]
    if risk.service_target is not None:
        said.append(f"service reliability {percent(metrics.service_reliability)}")
    if risk.hold_limit is not None:
        said.append(f"hold reliability {percent(metrics.hold_reliability)}")
    lead = "Expected" if money.only_cost else f"Score {plan.chosen.score:.6f}: expected"
    lines = [f"{lead} {', '.join(said)}."]
    if plan.today:
        before = plan.today.evaluation.metrics.expected_cost
        difference = money.difference(metrics.expected_cost, before)
        verdict = f"{difference} than" if difference else "the same as"
        lines.append(f"It costs {verdict} today's {money.daily(before)}.")
    return [*lines, *filter(None, [promises(plan), vehicles(plan)]), omissions(plan)]


def promises(plan: Plan) -> str | None:
    """Say how many parcels are on time."""
    share, required = plan.chosen.metrics.on_time_share, plan.problem.settings.risk.min_on_time_share
    if share is None:
        return None
    today = f", against {percent(plan.today.evaluation.metrics.on_time_share)} today" if plan.today else ""
    asked = "" if required is None else f" At least {100 * required:g}% must be."
    assert plan.problem.promise is not None
    soonest, latest = setting(plan.problem.promise.min()), setting(plan.problem.promise.max())
    promise = f"the promised {latest}" if soonest == latest else f"their promise of {soonest} to {latest}"
    return f"{percent(share)} of the parcels arrive within {promise} hours{today}.{asked}"


def vehicles(plan: Plan) -> str | None:
    """Say how many vehicles run, and how well they are used."""
    if plan.planned.fleet is None:
        return None
    today = f" Today: {_fleet(plan.today.fleet)}." if plan.today and plan.today.fleet else ""
    said, empty = (
        f"A usual day needs {counted(plan.planned.spot_vehicles, 'spot vehicle')}",
        plan.planned.empty_runs,
    )
    if empty is not None:
        said += f" and {counted(int(empty['vehicles'].sum()), 'empty run')}"
    return f"It schedules {_fleet(plan.planned.fleet)}. {said}.{today}"


def omissions(plan: Plan) -> str:
    """Say what this instance's figures leave out, each with the key or the command that brings it in."""
    problem, design = plan.problem, plan.chosen.design
    fleet, costs, parcels = (
        problem.settings.vehicles,
        problem.settings.costs,
        plan.planned.pairs["mean_parcels"],
    )
    direct = float(parcels[design.direct_links[problem.pairs]].sum() / (parcels.sum() or 1))
    moves = plan.changes.hub_verbs.values() if plan.changes else ()
    unpriced = [
        name
        for verb, name in (("open", "opening"), ("close", "closing"))
        if verb in moves and not plan.chosen.costs[name]
    ]
    keys = ", ".join(f"costs.{name}_once" for name in unpriced)
    left_out = {
        "the cost of vehicles that are not full ([vehicles])": fleet is None,
        "the vehicles' way home (vehicles.empty)": fleet and fleet.empty is None,
        "the unused room in spot vehicles (vehicles.whole_spot)": fleet and not fleet.whole_spot,
        f"sorting the {percent(direct)} of the parcels that go direct (costs.direct_sorting)": (
            direct and (fleet or costs.sorting) and not costs.direct_sorting
        ),
        f"the cost of {listed(unpriced)} hubs ({keys})": unpriced,
        "the time that sorting takes (design.capacity_levels)": None in design.capacity.values(),
        "a vehicle's wait for its last parcel (bmtd timetable)": fleet and design.capacity,
        "how days differ ([history] or [scenarios])": len(problem.scenarios) == 1,
        "pickup and delivery": True,
    }
    return f"The figures leave out {listed([name for name, applies in left_out.items() if applies])}."


def margin(plan: Plan) -> str:
    """Say how much better any plan could be at most."""
    if plan.bound is None:
        return "Not every topology has a bound, so a much better plan may exist."
    is_restricted = plan.problem.settings.require != Requirements() or plan.problem.constraints is not None
    which = among(plan.topologies) + " that meets the requirements" * is_restricted
    if (floor := plan.cost_bound) is None:
        return f"No plan{which} scores below {plan.bound:.6f}."
    return plan.money.margin(plan.chosen.metrics.expected_cost, floor, which)


def standing(plan: Plan, other: Evaluation) -> str:
    """Return 'scores 0.2' for another design or, where only cost counts, 'costs 150 EUR a day'."""
    cost = f"costs {plan.money.daily(other.metrics.expected_cost)}"
    return cost if plan.money.only_cost else f"scores {other.score:.6f}"


def from_today(plan: Plan) -> list[str]:
    """Say what to change."""
    if plan.changes is None:
        return []
    said = steps(plan)
    if not plan.money.only_cost:
        said.append(f"Today's network {standing(plan, plan.changes.before)}.")
    return ["From today's network:", *(f"  {step}" for step in said)]


def steps(plan: Plan) -> list[str]:
    """Say what to do about hubs, depots and lanes, and then any limit that today's network breaks."""
    if plan.changes is None:
        return []
    said, faults = [*plan.changes.steps().values()] or ["Nothing changes."], plan.changes.before.violations
    if others := [fault for fault in faults if "min_on_time_share" not in fault]:
        said.append(f"Today's network is not feasible. {' '.join(others)}")
    if len(others) < len(faults):
        said.append("Today's network has too few parcels on time, so it is no option.")
    return said


def among(topologies: tuple[Topology, ...]) -> str:
    """Return the words that limit a claim to the solved topologies, unless all were solved."""
    names = listed([str(each) for each in topologies]).replace(" and ", " or ")
    return "" if len(topologies) == len(Topology) else f" of {names}"


def _fleet(fleet: Fleet) -> str:
    return (
        f"{counted(fleet.vehicles, 'vehicle')} on {counted(fleet.lanes, 'lane')}, "
        f"{percent(fleet.fill)} full, with {percent(fleet.spot_share)} of the load by spot hire"
    )
