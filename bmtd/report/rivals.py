"""Why another topology lost, and why other hubs did."""

from collections.abc import Iterator, Mapping

from bmtd.core.design import Design
from bmtd.core.evaluator import Evaluation, evaluate
from bmtd.core.topology import Topology
from bmtd.decision.comparison import filed_under
from bmtd.decision.money import Money
from bmtd.decision.numbers import counted, listed, score
from bmtd.decision.plan.tables import COMPONENTS
from bmtd.decision.result import Result
from bmtd.report.content import Rival
from bmtd.report.wording import PARTS
from bmtd.solver.outcome import gap

_BEST_SETS, _MOST_SETS = 3, 12


def other_topologies(result: Result, plan: Evaluation) -> Iterator[Rival]:
    """Yield one rival for the topologies that have the same story."""
    groups: dict[tuple[object, str], list[Topology]] = {}
    for topology, outcome in result.outcomes.items():
        if topology is result.selected:
            continue
        if outcome.evaluation is None:
            is_proven = outcome.status == "infeasible"
            why = (
                "None of its designs meets the rules and limits." if is_proven else "No design was found yet."
            )
        else:
            is_open = outcome.status != "optimal" and gap(plan.score, outcome.floor) > result.tolerance
            why = (
                _why(result, plan, outcome.evaluation) + " A better design of it is not ruled out." * is_open
            )
        groups.setdefault((outcome.design and outcome.design.key, why), []).append(topology)
    for (_, why), topologies in groups.items():
        yield _rival(", ".join(topologies), result, plan, result.winners.get(topologies[0]), why)


def other_hubs(result: Result, plan: Evaluation) -> Iterator[Rival]:
    """Yield the best known of other hub sets: overall, with each closed hub, and without each open one."""
    problem, topologies, enumeration = result.problem, tuple(result.outcomes), result.enumeration
    met = [design for each in result.outcomes.values() for design in each.designs]
    met += result.rerouting.designs if result.rerouting else ()
    searched = {each.key: each for each in met if each.capacity.keys() != plan.design.capacity.keys()}
    best: dict[frozenset[str], tuple[float, Evaluation | int]] = {}  # by hubs: a design, or a candidate's row
    candidates = enumeration.table.iloc[enumeration.rows(topologies)].drop_duplicates("hubs")
    for row, hubs, value in zip(candidates.index, candidates["hubs"], candidates["score"], strict=True):
        best[frozenset(filter(None, hubs.split("|")))] = value, int(row)
    for design in searched.values():
        for found in filed_under(problem, evaluate(problem, design), topologies):
            if found.score < best.get(hubs := frozenset(design.hubs), (float("inf"),))[0]:
                best[hubs] = found.score, found
    own = frozenset(plan.design.hubs)
    ranked = sorted(best.keys() - {own, frozenset()}, key=lambda hubs: (best[hubs][0], sorted(hubs)))
    shown = set(ranked[:_BEST_SETS])
    for hub in problem.network.candidate_hubs:
        shown.update([hubs for hubs in ranked if hub in hubs ^ own][:1])
    for hubs in [each for each in ranked if each in shown][:_MOST_SETS]:
        known = best[hubs][1]
        other = enumeration.evaluation(known) if isinstance(known, int) else known
        why = _why(result, plan, other) + " Its routes are rule-made." * isinstance(known, int)
        yield _rival(str(other.design.topology), result, plan, other, why)


def _rival(label: str, result: Result, plan: Evaluation, other: Evaluation | None, why: str) -> Rival:
    if other is None:
        return Rival(label=label, why=why)
    cost, in_money = other.metrics.expected_cost, Money.of(result.problem).only_cost
    above = cost - plan.metrics.expected_cost if in_money else other.score - plan.score
    place = cost, other.metrics.cvar_arrival
    return Rival(label=label, why=why, hubs=list(other.design.hubs), above=above, place=place)


def _why(result: Result, plan: Evaluation, other: Evaluation) -> str:
    if other.design.key == plan.design.key:
        return "It ends in the plan's own network, and of equals the simplest topology is selected."
    money, built = Money.of(result.problem), _difference(plan.design, other.design)
    if abs(gap(other.score, plan.score)) <= result.tolerance:
        return f"{built} It is as good as the plan, within the tolerance."
    ours, theirs = (each.costs if money.only_cost else each.parts for each in (plan, other))
    names: Mapping[str, str] = COMPONENTS if money.only_cost else PARTS
    changes = {
        names.get(key, key).lower(): theirs.get(key, 0.0) - ours.get(key, 0.0) for key in ours | theirs
    }
    worst, best = max(changes, key=changes.__getitem__), min(changes, key=changes.__getitem__)
    write = money.daily if money.only_cost else score
    effects = [f"loses most on {worst} ({write(changes[worst])})"] * (changes[worst] > 0)
    effects += [f"gains most on {best} ({write(-changes[best])})"] * (changes[best] < 0)
    return f"{built} It {', and '.join(effects)}."


def _difference(plan: Design, other: Design) -> str:
    ours, theirs = plan.hubs, other.hubs
    said = [
        f"{verb} {listed(hubs)}"
        for verb, hubs in (
            (
                "adds the hub" + "s" * (len(theirs.keys() - ours) > 1),
                [hub for hub in theirs if hub not in ours],
            ),
            ("does without", [hub for hub in ours if hub not in theirs]),
            ("resizes", [hub for hub in ours if theirs.get(hub, ours[hub]) != ours[hub]]),
        )
        if hubs
    ]
    if more := int(other.direct_links.sum()) - int(plan.direct_links.sum()):
        said.append(f"has {counted(abs(more), ('more' if more > 0 else 'fewer') + ' direct link')}")
    if rerouted := int(((plan.first != other.first) | (plan.last != other.last)).sum()):
        said.append(f"routes {counted(rerouted, 'pair')} differently")
    return f"It {'; '.join(said)}."
