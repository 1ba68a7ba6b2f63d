"""A timetable's findings in sentences."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bmtd.core.evaluator import Evaluation
from bmtd.decision.money import Money
from bmtd.decision.numbers import counted, listed, number, percent, setting
from bmtd.decision.timetable.operated import CAUSES, Operated
from bmtd.decision.timetable.search import SAME_COST

REASONS = dict(
    zip(
        CAUSES,
        (
            "driving and handling alone take longer than the promise",
            "the last hub has not sorted them in time",
            "they wait for their vehicle",
        ),
        strict=True,
    )
)
_NAMED = 5  # pairs
_FRESH_MARGIN = 0.01  # of the parcels: a larger shortfall on fresh days is told


@dataclass(frozen=True, eq=False)
class Network:
    """One design: as planned, as operated, and by the same timetable on fresh days."""

    planned: Evaluation
    operated: Operated
    bound: float  # no timetable for these routes costs less
    fresh: Operated | None

    @property
    def optimal(self) -> bool:
        return self.operated.keeps_promise and self.operated.cost <= self.bound * (1 + SAME_COST)

    def figures(self) -> dict[str, Any]:
        operated, fresh = self.operated, self.fresh
        return {
            "hubs": list(self.planned.design.hubs),
            "cost": operated.cost,
            "on_time_share": operated.on_time_share,
            "keeps_promise": operated.keeps_promise,
            "bound": self.bound,
            "optimal": self.optimal,
            "vehicles": int(operated.counts.sum()),
            "spot_vehicles": operated.spot_vehicles,
            "planned_cost": self.planned.metrics.expected_cost,
            "planned_on_time_share": self.planned.metrics.on_time_share,
            "fresh_scenarios": len(fresh.problem.scenarios) if fresh else 0,
            "fresh_cost": fresh and fresh.cost,
            "fresh_on_time_share": fresh and fresh.on_time_share,
        }


def clock(hours: float) -> str:
    """Return '19:30', or '03:15 +1' for the next day."""
    days, minutes = divmod(round(60 * hours), 24 * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}" + f" +{days}" * (days > 0)


def findings(
    plan: Network, today: Network | None, alternatives: Sequence[Network], runs: pd.DataFrame, shift: float
) -> Iterator[str]:
    operated, planned, money = plan.operated, plan.planned.metrics, Money.of(plan.operated.problem)
    if not operated.keeps_promise:
        yield from _missed(operated)
    before = money.daily(planned.expected_cost)
    yield f"As operated, the plan costs {money.in_full(operated.cost)}, against {before} as planned."
    if (share := operated.on_time_share) is not None:
        required, before = operated.problem.settings.risk.min_on_time_share, percent(planned.on_time_share)
        asked = "" if required is None else f" At least {100 * required:g}% must be."
        yield f"{percent(share)} of the parcels are on time, against {before} as planned.{asked}"
    yield _vehicles(plan, runs, shift)
    if plan.optimal:
        yield "The timetable is optimal: none for these routes costs less."
    elif room := money.at_most(operated.cost, plan.bound):
        most = money.in_full(room, operated.cost)
        yield f"Not proven. A timetable for these routes could be at most {most} cheaper."
    yield _fresh(plan, money)
    if today is not None:
        yield from _against_today(plan, today, money)
    if alternatives:
        yield from _against_rivals(plan, alternatives, money)
    home = ", the vehicles' way home (vehicles.empty)" * (operated.traffic.vehicles.empty is None)
    yield f"The replay leaves out drivers' breaks, limits on docks{home} and which vehicle drives which run."


def _missed(operated: Operated) -> Iterator[str]:
    misses, required = operated.misses, operated.problem.settings.risk.min_on_time_share or 0.0
    attainable = 1 - misses["road"].sum() / operated.parcels
    if attainable < required:
        yield f"No timetable has {100 * required:g}% on time: the roads alone allow {percent(attainable)}."
    else:
        yield f"No timetable was found that has {100 * required:g}% on time."
    yield f"{counted(len(misses), 'pair')} with late parcels, the most first:"
    for row in misses.head(_NAMED).to_dict("records"):
        late, why = number(row["late_parcels"], 2), REASONS[max(CAUSES, key=row.__getitem__)]
        yield f"  {row['origin']} to {row['destination']}: {late} a day, mostly since {why}."


def _vehicles(plan: Network, runs: pd.DataFrame, shift: float) -> str:
    operated, fleet = plan.operated, plan.planned.design.fleet
    assert fleet is not None
    change = operated.counts - fleet[operated.traffic.arcs]
    steps = {"added": change[change > 0].sum(), "dropped": -change[change < 0].sum()}
    changed = ", ".join(f"{count:,} {verb}" for verb, count in steps.items() if count)
    said = f"It schedules {counted(int(operated.counts.sum()), 'vehicle')}" + f" ({changed})" * bool(changed)
    if empty := int((runs["kind"] == "empty").sum()):
        said += f" and {counted(empty, 'empty run')}"
    said += f", and hires {setting(round(operated.spot_vehicles, 1))} on an average day."
    if long := int(runs["past_shift"].sum()):
        said += f" {counted(long, 'run')} can pass a driver's {setting(shift)} hours."
    return said


def _fresh(plan: Network, money: Money) -> str:
    if (fresh := plan.fresh) is None:
        return "The departures were chosen on these scenarios, and tried on no others."
    said = f"On {counted(len(fresh.problem.scenarios), 'fresh scenario')} it costs {money.daily(fresh.cost)}"
    if (share := fresh.on_time_share) is None:
        return f"{said}."
    said += f", with {percent(share)} on time (standard error {100 * fresh.standard_error:.2f} points)."
    is_short = share < (fresh.problem.settings.risk.min_on_time_share or 0.0) - _FRESH_MARGIN
    return said + " That falls short of the promise." * is_short


def _against_today(plan: Network, today: Network, money: Money) -> Iterator[str]:
    operated = money.difference(plan.operated.cost, today.operated.cost) or "the same"
    planned = money.difference(*(each.planned.metrics.expected_cost for each in (plan, today))) or "the same"
    yield f"Today's network, with a timetable chosen in the same way, {_standing(today.operated, money)}."
    yield f"Against it, the plan costs {operated} as operated, and {planned} as planned."
    if not today.operated.keeps_promise:
        least = money.daily(today.bound)
        yield f"Today's network misses the promise. With no regard for it, it would cost {least} or more."


def _against_rivals(plan: Network, alternatives: Sequence[Network], money: Money) -> Iterator[str]:
    def named(network: Network) -> str:
        return f"alternative with {listed(list(network.planned.design.hubs)) or 'no hub'}"

    for each in alternatives:
        yield f"The {named(each)} {_standing(each.operated, money)}."
    fit = [each for each in (plan, *alternatives) if each.operated.keeps_promise]
    if (winner := min(fit, key=lambda each: each.operated.cost, default=plan)) is plan:
        yield "As operated, none of them beats the plan."
    else:
        why = "" if plan.operated.keeps_promise else "keeps the promise, and "
        difference = money.difference(winner.operated.cost, plan.operated.cost) or "the same"
        yield f"As operated, the {named(winner)} wins: it {why}costs {difference}."


def _standing(operated: Operated, money: Money) -> str:
    share = "" if operated.on_time_share is None else f", with {percent(operated.on_time_share)} on time"
    return f"costs {money.daily(operated.cost)} as operated{share}"
