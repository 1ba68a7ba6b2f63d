"""What a forecast found in the history, and why to doubt it, in a planner's words."""

from collections.abc import Iterator
from datetime import date
from typing import TypeVar

import numpy as np

from bmtd.core.arrays import Ints
from bmtd.core.network import Network
from bmtd.posterior.dates import YEAR, day_of_year, iso, weekday
from bmtd.posterior.forecast.days import regular_weekdays
from bmtd.posterior.forecast.demand import DemandModel
from bmtd.posterior.forecast.period import PeriodDemand
from bmtd.posterior.forecast.volume import Season
from bmtd.posterior.screening.words import SHOWN, amount, listed
from bmtd.posterior.settings import WEEKDAYS, ForecastSettings

T = TypeVar("T")

_FULL_CYCLE = 400  # days: a year, and some weeks to compare with the year before
_FURTHEST = 1.5 * YEAR  # after the history, and no further than the history is long
_MATTERS = 0.05  # in logs
_SIDES = {(0, 1): "", (0,): " as an origin", (1,): " as a destination"}


def findings(
    network: Network, model: DemandModel, demand: PeriodDemand, forecast: ForecastSettings
) -> Iterator[str]:
    names = ", ".join(WEEKDAYS[i][:3] for i in np.unique(weekday(demand.days)))
    yield (
        f"Scenarios are ordinary days ({names}) from {forecast.first} to {forecast.last}, with "
        f"{amount(demand.mean.sum())} parcels on average"
        f"{'' if forecast.growth == 1 else ', forecast.growth included'}. {_of_level(demand, forecast.level)}"
    )
    yield from _of_volume(model)
    yield from _of_depots(network, model, demand)
    if len(model.holidays):
        yield (
            f"{len(model.holidays):,} day(s) far below their neighbours are taken for holidays or incomplete "
            f"exports, and left out: {_spans(model.holidays)}."
        )
    span = np.arange(model.days[0], model.days[-1])
    if (missing := np.setdiff1d(span[np.isin(weekday(span), regular_weekdays(model.days))], model.days)).size:
        yield (
            f"{len(missing):,} working day(s) without any parcels are taken for holidays or missing from the "
            f"export, and left out: {_spans(missing, model.days)}."
        )


def doubts(model: DemandModel, demand: PeriodDemand, forecast: ForecastSettings) -> Iterator[str]:
    first, last, period = model.days[0], model.days[-1], demand.days
    length, ahead = last - first + 1, period[-1] - last
    if length < _FULL_CYCLE:
        unseen = ((period - first) % 365 >= length).mean()
        blind = (
            f" {unseen:.0%} of the period lies in a time of year that it has not seen, so a peak there is "
            "not in their mean; forecast.growth can add one."
        )
        yield (
            f"The history has {length / 7:.0f} weeks, too short to tell trend from season: that takes over "
            f"13 months. Their level is the less certain for it.{blind if unseen >= 0.01 else ''}"
        )
    if ahead > min(length, _FURTHEST):
        yield (
            f"The period lies too far ahead for the trend to be trusted: it ends {ahead / 7:.0f} weeks after "
            f"a history of {length / 7:.0f} weeks."
        )
    if period[0] <= last:
        yield f"The period starts on {forecast.first}, and the history runs to {iso(last)}. Check the year."
    for episode in model.volume.episodes:
        if isinstance(episode, Season) and length < YEAR and episode.covers(model.days[-1:])[0]:
            yield (
                f"The history ends in a peak or dip that began on {_day_and_month(episode.start)}. "
                "It is taken to pass; if it lasts, say so in forecast.growth."
            )
    if idle := [
        name
        for i, name in enumerate(WEEKDAYS)
        if name in (forecast.weekdays or ()) and i not in weekday(model.days)
    ]:
        yield f"The history has no parcels on a {' or '.join(idle)}, so no scenario is such a day."


def _of_level(demand: PeriodDemand, level: str | float) -> str:
    expected = demand.mean.sum() / demand.factor
    low, high = (amount(expected * demand.factor_at(end)) for end in (0.05, 0.95))
    doubt = f"it may turn out {low} to {high} (90%)"
    if level == "drawn":
        return f"Each draws its own level, as {doubt}, so they vary more than the days will."
    if level == "expected":
        return f"That is the expected level, and {doubt}; forecast.level = 0.8 plans for its 80% quantile."
    return f"That is the level's {float(level):.0%} quantile: {amount(expected)} are expected, and {doubt}."


def _of_volume(model: DemandModel) -> Iterator[str]:
    volume = model.volume
    mean, deviation = volume.growth
    low, trend, high = np.expm1(mean + 1.645 * deviation * np.arange(-1, 2))
    regular = regular_weekdays(volume.days)
    shares = (volume.week * model.rates.sum(axis=(1, 2)))[regular]
    pattern = ", ".join(
        f"{WEEKDAYS[i][:3]} {share:.0%}" for i, share in zip(regular, shares / shares.mean(), strict=True)
    )
    yield f"The trend is {trend:+.1%} a year (90%: {low:+.1%} to {high:+.1%}). The week runs {pattern}."

    season = volume.part(volume.days, "cycle", "fortnights", "year_end")
    for episode, size in volume.sizes.items():
        if isinstance(episode, Season):
            season += size * episode.covers(volume.days)
        elif abs(size) > _MATTERS:
            whose = "The other depots'" if episode.start in model.openings.changes else "The"
            yield f"{whose} volume shifted by {np.expm1(size):+.0%} on {iso(episode.start)}, and stays there."
    season -= np.median(season)
    extremes = [
        f"{np.expm1(season[day]):+.0%} around {_day_and_month(day_of_year(volume.days[[day]])[0])}"
        for day in (season.argmax(), season.argmin())
        if abs(season[day]) > _MATTERS
    ]
    if extremes:
        yield f"The season reaches {' and '.join(extremes)}."


def _of_depots(network: Network, model: DemandModel, demand: PeriodDemand) -> Iterator[str]:
    openings, size = model.openings, network.size
    mean = np.zeros((size, size))
    mean[demand.served] = demand.mean
    for node, name, day in _by_depot(network, openings.opened):
        ramps = [model.depots.ramps[end] for end in (node, size + node) if end in model.depots.ramps]
        first, now = ramps[0].at(np.array([0, model.days[-1] - day]))[0] if ramps else (1.0, 1.0)
        ramp = f" It started at {first:.0%} of its full volume, and is at {now:.0%}." if first < 0.85 else ""
        if now < 0.9:
            ramp += " Where that ends is an estimate: correct it in forecast.growth if you know better."
        yield (
            f"{name} opened on {iso(day)}: the days before do not count for it.{ramp} In the period it ships "
            f"{amount(mean[node].sum())} parcels a day."
        )
    for _, name, day in _by_depot(network, openings.closed):
        yield f"{name} closed after {iso(day)}: it has no demand from then on, and needs no routes."
    paused = {
        int(end): _spans(model.days[on], model.days[~on], 3)
        for end, on in enumerate(openings.interrupted.T)
        if on.any()
    }
    if paused:
        named = listed(f"{name} ({spans})" for _, name, spans in _by_depot(network, paused))
        yield f"Days on which a depot was shut, or is missing from the export, do not count for it: {named}."
    if shifts := {end: shift for end, shift in model.depots.shifts.items() if abs(shift[1]) > 2 * _MATTERS}:
        named = listed(
            f'"{network.nodes[end % size]}" {("ships", "receives")[end // size]} {np.expm1(change):+.0%} '
            f"since about {iso(day)}"
            for end, (day, change) in shifts.items()
        )
        yield f"Some depots' levels shifted, and stay there: {named}."
    if peaks := [
        f'"{network.nodes[end % size]}" {("ships", "receives")[end // size]} {np.expm1(change):+.0%} from '
        f"{_day_and_month(season.start)} to {_day_and_month((season.end - 1) % 365)}"
        for end, seasons in model.depots.seasons.items()
        for season, change in seasons
        if abs(change) > 2 * _MATTERS
    ]:
        yield f"Some depots have a season of their own, which comes back each year: {listed(peaks)}."
    if network.flows is not None and (
        unseen := dict.fromkeys(
            np.flatnonzero(~openings.known & np.append(mean.any(axis=1), mean.any(axis=0))).tolist()
        )
    ):
        named = listed(name for _, name, _ in _by_depot(network, unseen))
        yield f"The flow table gives the demand of what the history never shows: {named}."


def _by_depot(network: Network, facts: dict[int, T]) -> Iterator[tuple[int, str, T]]:
    """Yield a node, its name and a fact about its ends: once, where both have the same."""
    for node, name in enumerate(network.nodes):
        own = {side: facts[end] for side in (0, 1) if (end := side * network.size + node) in facts}
        for fact in dict.fromkeys(own.values()):
            yield node, f'"{name}"{_SIDES[tuple(side for side in own if own[side] == fact)]}', fact


def _spans(days: Ints, others: Ints | None = None, shown: int = SHOWN) -> str:
    """List days. Those with none of the `others` between them are joined."""
    breaks = np.diff(days) > 1 if others is None else np.diff(np.searchsorted(others, days)) > 0
    runs = np.split(days, np.flatnonzero(breaks) + 1)
    return listed((" to ".join(map(iso, np.unique(run[[0, -1]]))) for run in runs), shown)


def _day_and_month(place: int) -> str:
    day = date.fromordinal(int(place) + 1)
    return f"{day.day} {day:%b}"
