"""Which figures a set of results has."""

from collections.abc import Callable
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from bmtd.core.errors import InputError
from bmtd.report.content import Content
from bmtd.report.data import ReportData
from bmtd.report.figures import backtest, maps, night, regret, scores, service, tradeoff, validation

_SOLVE = "a solve, and in a folder its report.json"
_WIDE = ("network", "today", "designs", "scores", "tradeoff", "frontier", "backtest", "night")
_NEEDS = {
    "today": "a solve that was given today's network",
    "hold": "a solve whose design has a hub with a capacity",
    "utilisation": "a solve whose design has a hub",
    "backtest": "a solve of an instance with [forecast], and a history of some weeks",
    "frontier": "a frontier with at least one point",
    "regret": "a sensitivity study that found a design",
    "validation": "a validation",
}


def figures(data: ReportData) -> dict[str, Callable[..., Axes]]:
    """Return, by name, a function for each figure that has something to show. It takes the keyword `ax`."""
    found = _of_solve(data.content, data) if data.content else {}
    if data.frontier and data.frontier.points:
        found["frontier"] = partial(tradeoff.frontier, data.frontier)
    if data.sensitivity and any(choice.design for choice in data.sensitivity.choices):
        found["regret"] = partial(regret.regret, data.sensitivity)
    if data.timetable and data.timetable.runs:
        found["night"] = partial(night.night, data.timetable)
    if study := data.validation:
        leading = "expected_cost" if study.money.only_cost else "score"
        found["validation"] = partial(validation.intervals, study, metric=leading)
        found["validation_cvar"] = partial(validation.intervals, study, metric="cvar_arrival")
    return found


def narrow_figures(data: ReportData) -> dict[str, Callable[..., Axes]]:
    """Return the wide figures again, for half of the page or a phone."""
    shown = ((name, draw) for name, draw in figures(data).items() if name in _WIDE)
    return {f"{name}-narrow": partial(draw, narrow=True) for name, draw in shown}


def draw(data: ReportData, name: str, ax: Axes | None, **choices: Any) -> Axes:
    """Draw one figure, or say what it lacks."""
    if name not in (found := figures(data)):
        needs = _NEEDS.get(name, "a solve that found a design" if data.content else _SOLVE)
        raise InputError(f'There is nothing to draw for "{name}": it needs {needs}.')
    return found[name](ax=ax, **choices)


def _of_solve(content: Content, data: ReportData) -> dict[str, Callable[..., Axes]]:
    found: dict[str, Callable[..., Axes]] = {"network": partial(maps.network, content, design=content.chosen)}
    if content.today:
        found["today"] = partial(maps.network, content, content.today)
    if chosen := content.chosen:
        found["designs"] = partial(maps.designs, content)
        found["scores"] = partial(scores.scores, content)
        found["probability_best"] = partial(scores.probability_best, content)
        found["progress"] = partial(scores.progress, standings=content.standings, money=content.money)
        found["tradeoff"] = partial(tradeoff.tradeoff, content, *data.joined)
        found["arrival"] = partial(service.arrival, content, chosen)
    if content.tail:
        found["tail"] = partial(service.tail, content)
    if any(hub.capacity for hub in content.hubs):
        found["hold"] = partial(service.hold, content)
    if content.hubs:
        found["utilisation"] = partial(service.utilisation, content)
    if content.forecast and content.forecast.backtest:
        found["backtest"] = partial(backtest.backtest, content.forecast.backtest)
    found["demand"] = partial(maps.demand, content)
    return found
