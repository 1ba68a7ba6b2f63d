"""The decision in plain words."""

from bmtd.core.topology import Topology
from bmtd.decision.numbers import amount, counted, listed, number, percent, score, setting
from bmtd.decision.validation.result import Validation
from bmtd.report.cells import Number, in_one_precision
from bmtd.report.content import Content, Drawing, Profile, SavingRange
from bmtd.report.studies import Outages

CRITERIA = {
    "cost": "Expected cost",
    "cvar": "Tail arrival",
    "emission": "Emission",
    "late": "Late arrival",
    "hold": "Long hold",
}
PARTS = CRITERIA | {"extra": "Own term"}  # of a score


def headline(content: Content) -> str:
    if content.chosen is None:
        return "No design meets the requirements" if _impossible(content) else "No design was found yet"
    drawing = content.chosen.drawing
    if content.today and content.hub_changes is not None:
        return _from_today(content, content.hub_changes, content.chosen, content.today)
    if not drawing.hubs:
        return "Open no hub, and send every parcel direct"
    names = [content.places.names[hub] for hub in drawing.hubs]
    hubs = f"a hub at {names[0]}" if len(names) == 1 else f"hubs at {listed(names)}"
    hubs = hubs if len(names) <= 4 else f"{len(names)} hubs"
    direct = counted(drawing.direct_count, "direct link") if drawing.direct_count else "no direct link"
    return f"Open {hubs}, with {direct}"


def badge(content: Content) -> str:
    if content.chosen is None:
        state = "Proven infeasible" if _impossible(content) else "Not settled"
    elif content.optimal:
        state = "Proven optimal"
    else:
        state = "Most often the best" if content.by_probability else "Best found, not proven"
    return state + (" · interrupted" if content.interrupted else "")


def tiles(content: Content, design: Profile) -> list[tuple[str, str, str]]:
    """Return the leading figures, each as (what, value, note)."""
    metrics, risk, money, today = design.metrics, content.risk, content.money, content.today
    cost = metrics.expected_cost

    def in_money(what: str, value: float, *notes: str) -> tuple[str, str, str]:
        shown = money.figure(value) if money.currency else amount(value)
        return what, shown, "\n".join(filter(None, [money.unit, money.yearly(value), *notes]))

    found = [in_money("Expected cost", cost)]
    if today and money.difference(cost, before := today.metrics.expected_cost):
        share = [f"{percent(abs(cost / before - 1))} of today's cost"] if before else []
        if (spread := content.saving_range) is not None:
            ends = sorted(end if cost < before else -end for end in spread.days)
            share.append(f"90% of days: {_between(content, *ends)}")
        found.append(
            in_money("Less than today" if cost < before else "More than today", abs(cost - before), *share)
        )
    if content.has_promises:
        within = f", within {setting(risk.promise)} h" if isinstance(risk.promise, float) else ""
        notes = [
            "of the parcels" + within,
            *([f"today {percent(today.metrics.on_time_share)}"] if today else []),
        ]
        notes += [f"required {percent(risk.min_on_time_share)}"] * (risk.min_on_time_share is not None)
        found.append(("On time", percent(metrics.on_time_share), "\n".join(notes)))
    else:
        tail = f"in the {_tail(content)}" if content.scenarios > 1 else "in the one scenario"
        found.append(("Last parcel arrives after", f"{number(metrics.cvar_arrival, 3)} h", tail))
        if risk.service_target is not None:
            within = f"of scenarios, target {setting(risk.service_target)} h"
            found.append(("Every parcel on time", percent(metrics.service_reliability), within))
    if (floor := money.cost_at(content.lowest_bound)) is not None and cost:
        room = money.at_most(cost, floor)
        found.append(in_money("Further saving, at most", room, f"{percent(room / cost)} of the plan's cost"))
    elif content.enumeration and not money.only_cost:
        rival = f"enumeration: {score(content.enumeration.score)}"
        found.append(("Score, lower is better", score(design.score), rival))
    return found


def decision(content: Content, design: Profile) -> dict[str, str]:
    """Return the answer to each of a planner's questions."""
    answers = {"What to build": _build(content, design), "What it costs": _cost(content, design)}
    if today := content.today:
        broken = "" if today.feasible else " Today's network breaks a rule or a limit of the instance."
        answers["Against today"] = _comparison(content, design, today, "today's network") + broken
    if content.saving:
        answers["Where that comes from"] = content.saving
    if content.saving_range:
        answers["How sure that is"] = _sureness(content, content.saving_range)
    if content.vehicles:
        answers["Its vehicles"] = content.vehicles
    answers |= {
        "How reliable it is": _reliability(content, design),
        "Whether it is proven": _proof(content, design),
        "What it gains": _gain(content, design),
    }
    if content.omissions:
        answers["What is left out"] = content.omissions
    if content.requirements:
        answers["What was required"] = " ".join(content.requirements)
    return answers


def elsewhere(validation: Validation | None, outages: Outages | None) -> dict[str, str]:
    """Return what a validation and the outages of the selected design add to the decision."""
    answers = {"On other days": _validated(validation)} if validation else {}
    if outages and (own := [each for each in outages.outages if each.network == "plan"]):
        worst = max(own, key=lambda each: each.extra_cost)
        shares = [each.on_time_share for each in own if each.on_time_share is not None]
        cost = f"{outages.money.figure(worst.extra_cost)} {outages.money.currency or 'cost units'}"
        which = "A day" if len(own) == 1 else "The dearest case, a day"
        said = f"{which} without the hub at {worst.hub}{',' * (len(own) > 1)} has an extra cost of {cost}."
        lowest = (
            f" The {'lowest ' * (len(own) > 1)}on-time share is {percent(min(shares))}." if shares else ""
        )
        answers["If a hub is down"] = said + lowest
    return answers


def _validated(study: Validation) -> str:
    said = []
    for sample, where in (("fresh", "On {:,} fresh scenarios"), ("stress", "Under stress")):
        if sample in study.samples:
            ours = study.comparison(sample).to_dict("index")["validated"]
            cost = study.money.daily(ours["expected_cost"])
            share = f" has {percent(ours['on_time_share'])} on time," if "on_time_share" in ours else ""
            said.append(
                f"{where.format(study.samples[sample])} it costs {cost},{share} "
                f"and its tail arrival is {number(ours['cvar_arrival'], 3)} hours."
            )
    return " ".join([*said, *study.warnings])


def failure(content: Content) -> str:
    """Say why there is no design."""
    names = listed([each.topology for each in content.standings])
    if _impossible(content):
        return f"It is proven that no design of {names} meets every requirement and limit."
    unsettled = listed([each.topology for each in content.standings if each.status != "infeasible"])
    return (
        f"The search {_ended(content)} before it found a design. That is no proof that there is none: "
        f"{unsettled} may still have one. Allow more time, or relax a limit."
    )


def in_brief(content: Content, design: Profile) -> str:
    """Return a map's caption."""
    said = [f"Costs {content.money.daily(design.metrics.expected_cost)}"]
    if design.fleet:
        said.append(f"{counted(design.fleet.vehicles, 'vehicle')} on {counted(design.fleet.lanes, 'lane')}")
    if content.has_promises:
        said.append(f"{percent(design.metrics.on_time_share)} on time")
    return " · ".join(said)


def hub_list(drawing: Drawing, names: list[str], most: int = 6) -> str:
    """Return the open hubs, each with its capacity in brackets."""
    hubs = [
        names[hub] + (f"\u00a0({setting(level)})" if level else "") for hub, level in drawing.hubs.items()
    ]
    if len(hubs) > most:
        hubs[most - 1 :] = [f"and {len(hubs) - most + 1} more"]
    return ", ".join(hubs) or "none"


def rule(topology: Topology, max_allocations: int) -> str:
    """Say what a topology allows."""
    if not topology.has_hubs:
        return "fully connected, with no hub"
    most = topology.allocation_limit(max_allocations)
    hubs = "any number of hubs" if most is None else "one hub" if most == 1 else f"up to {most} hubs"
    return f"{hubs} per node" + (", plus direct links" if topology.allows_direct else "")


def _from_today(content: Content, verbs: dict[str, str], design: Profile, today: Profile) -> str:
    steps = []
    for verb in ("open", "close", "grow", "shrink"):
        if hubs := [hub for hub in verbs if verbs[hub] == verb]:
            one, several = ("a hub", "hubs") if verb == "open" else ("the hub", "the hubs")
            named = f"{one if len(hubs) == 1 else several} at {listed(hubs)}"
            steps.append(f"{verb} {named if len(hubs) <= 2 else counted(len(hubs), 'hub')}")
    kept = "keep today's hubs" if design.drawing.hubs else "go on without a hub"
    steps = steps or [kept]
    steps += [f"change {counted(content.lane_changes, 'lane')}"] if content.lane_changes else []
    text, cost, before = ", ".join(steps), design.metrics.expected_cost, today.metrics.expected_cost
    if content.money.difference(cost, before):
        change = content.money.daily(abs(cost - before))
        text += f", and save {change}" if cost < before else f", for {change} more"
    return text[0].upper() + text[1:]


def _build(content: Content, design: Profile) -> str:
    drawing, topology = design.drawing, content.selected
    assert topology is not None
    kind = f"The topology is {topology}: {rule(topology, content.max_allocations)}."
    if not drawing.hubs:
        return f"{counted(drawing.direct_count, 'direct link')}, one for each pair with demand. {kind}"
    hubs, unit = [], " parcels an hour"
    for hub in content.hubs:
        hubs.append(f"{hub.name} ({setting(hub.capacity)}{unit})" if hub.capacity else hub.name)
        unit = "" if hub.capacity else unit  # said once
    counts = {
        "spoke": drawing.spoke_count,
        "hub link": drawing.hub_link_count,
        "direct link": drawing.direct_count,
    }
    links = listed([counted(count, name) for name, count in counts.items() if count])
    direct = f" {percent(design.direct_share)} of the parcels go direct." if drawing.direct_count else ""
    return f"{'A hub' if len(hubs) == 1 else 'Hubs'} at {listed(hubs)}, with {links}.{direct} {kind}"


def _cost(content: Content, design: Profile) -> str:
    low, high = (
        content.money.figure(end) if content.money.currency else amount(end) for end in design.cost_range
    )
    cost = design.metrics.expected_cost
    text = f"{content.money.figure(cost)} {content.money.unit}"
    if content.scenarios > 1 and low != high:
        text += f" on average, and between {low} and {high} in nine scenarios of ten"
    emission = design.metrics.emission
    text += f". That is {yearly}" if (yearly := content.money.yearly(cost)) else ""
    return f"{text}." + (f" It emits {amount(emission)} emission units." if emission else "")


def _sureness(content: Content, spread: SavingRange) -> str:
    unit = content.money.unit
    text = f"In nine scenarios of ten, the saving against today is {_between(content, *spread.days)} {unit}."
    if spread.mean is None:
        return text
    mean = _between(content, *spread.mean)
    return (
        f"{text} Its mean is {mean} with 95% confidence, if the posterior is right. "
        "The plan was chosen on these scenarios, which flatters it: bmtd validate tries fresh ones."
    )


def _between(content: Content, low: float, high: float) -> str:
    return " to ".join(in_one_precision([Number(end, "money", _cost_of(content)) for end in (low, high)]))


def _cost_of(content: Content) -> float:
    return content.chosen.metrics.expected_cost if content.chosen else 0.0


def _reliability(content: Content, design: Profile) -> str:
    metrics, risk = design.metrics, content.risk
    mean = number(metrics.mean_arrival, 3)
    if content.scenarios == 1:
        said = [f"With one scenario, nothing is uncertain: the last parcel arrives after {mean} hours."]
    else:
        cvar = number(metrics.cvar_arrival, 3)
        said = [
            f"The last parcel arrives after {mean} hours on average,",
            f"and after {cvar} in the {_tail(content)}.",
        ]
    limits: list[tuple[str, object, float]] = [
        ("Every parcel is in", risk.service_target, metrics.service_reliability)
    ]
    if any(design.drawing.hubs.values()):
        limits.append(("Every hub clears its parcels", risk.hold_limit, metrics.hold_reliability))
    for subject, hours, share in limits:
        within = f"{setting(hours)} hours" if isinstance(hours, float) else "its limit"
        if hours is not None and content.scenarios > 1:
            said.append(f"{subject} within {within} in {percent(share)} of the scenarios.")
        elif hours is not None:
            said.append(f"{subject if share else 'Not ' + subject.lower()} within {within}.")
    if risk.service_target is None and not content.promises:
        said.append("No service target is set.")
    return " ".join(filter(None, [content.promises, *said]))


def _proof(content: Content, design: Profile) -> str:
    names, money = [str(each.topology) for each in content.standings], content.money
    among = (
        "any of the seven topologies"
        if len(names) == len(Topology)
        else listed(names).replace(" and ", " or ")
    )
    where = f"On these {content.scenarios:,} scenarios" if content.scenarios > 1 else "In this scenario"
    rest = "" if len(names) == len(Topology) else " The other topologies were not solved."
    if content.optimal:
        margin = content.tolerance * max(1.0, abs(design.score))  # the gap is relative above 1
        better = f"scores lower by more than {margin:g}"
        if (floor := money.cost_at(content.lowest_bound)) is not None:  # the figure of the tile
            room = money.at_most(design.metrics.expected_cost, floor)
            better = f"is cheaper by more than {money.daily(room)}" if room else "is cheaper"
        return f"Yes. {where}, no design of {among} {better}.{rest}"
    alive, bound = [each for each in content.standings if each.status != "infeasible"], content.lowest_bound
    if content.by_probability:
        lowest = min(content.designs, key=lambda each: each.score)
        measure, lower = "score", f"scores lower, at {score(lowest.score)}"
        if money.only_cost:
            measure, lower = "mean cost", f"costs less, at {money.daily(lowest.metrics.expected_cost)}"
        opening = f"It was chosen for being the best in the most scenarios, not for its {measure}."
        opening += "" if lowest is design else f" {lowest.label} {lower}."
    elif content.proven:
        opening = (
            f"In part. No other topology does better, but {content.selected} itself may have a better design."
        )
    elif content.method == "enumeration":
        opening = "No. Ready-made designs were compared, and nothing was searched."
    elif all(each.status == "optimal" for each in alive):
        opening = "No. Each topology is solved to the tolerance, but that is too coarse to prove the choice."
    else:
        opening = f"No. The search {_ended(content)} before it had a proof."
    if bound is None:
        return f"{opening} Not every topology has a bound, so a much better design may exist.{rest}"
    if (floor := money.cost_at(bound)) is not None:
        return (
            f"{opening} {where}, no design of {among} costs less than {money.daily(floor)}. "
            f"{money.margin(design.metrics.expected_cost, floor, ' of these' * bool(rest))}{rest}"
        )
    return (
        f"{opening} {where}, no design of {among} scores below {score(bound)}, "
        f"so this one is at most {score(design.score - bound)} from the best.{rest}"
    )


def _gain(content: Content, design: Profile) -> str:
    tried = f"{content.candidate_count:,} rule-made designs" + (
        "" if content.all_candidates else " (a subset of all)"
    )
    if content.enumeration is None:
        return "None of the enumeration's rule-made designs is feasible, and this one is."
    if abs(content.enumeration.score - design.score) <= 1e-9 * max(1, abs(design.score)):
        return f"Nothing over the enumeration: the best of its {tried} does as well."
    return _comparison(content, design, content.enumeration, f"the best of the enumeration's {tried}")


def _comparison(content: Content, design: Profile, other: Profile, name: str) -> str:
    ours, theirs = design.metrics, other.metrics
    sooner, tail = theirs.cvar_arrival - ours.cvar_arrival, "is as fast in the tail"
    cost = f"costs {content.money.difference(ours.expected_cost, theirs.expected_cost) or 'the same'}"
    if abs(sooner) > 1e-9 * theirs.cvar_arrival:
        tail = f"is {number(abs(sooner), 2)} hours {'faster' if sooner > 0 else 'slower'} in the tail"
    text = f"Compared with {name}, it {cost} and {tail}."
    if ours.service_reliability != theirs.service_reliability:
        before, after = percent(theirs.service_reliability), percent(ours.service_reliability)
        text += f" The share of scenarios on time goes from {before} to {after}."
    if content.money.only_cost:
        return text
    return f"{text} The score goes from {score(other.score)} to {score(design.score)}."


def _tail(content: Content) -> str:
    return f"worst {percent(1 - content.risk.alpha)} of scenarios"


def _ended(content: Content) -> str:
    return "was interrupted" if content.interrupted else "stopped"


def _impossible(content: Content) -> bool:
    return all(each.status == "infeasible" for each in content.standings)
