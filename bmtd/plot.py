"""The report's figures, one function each.

Each draws on `ax`, or on a new figure that needs no display, and returns the axes:

    bmtd.plot.network(result).figure.savefig("network.pdf")

The first argument is what `solve`, `frontier`, `sensitivity` or `validate` returned, or the folder that holds
its report. No setting of Matplotlib is changed.
"""

import os
import weakref
from pathlib import Path

from matplotlib.axes import Axes

from bmtd.core.arguments import none_is_default
from bmtd.core.errors import InputError
from bmtd.core.topology import Topology
from bmtd.decision.frontier.analysis import Frontier
from bmtd.decision.money import Money
from bmtd.decision.result import Result
from bmtd.decision.sensitivity.analysis import Sensitivity
from bmtd.decision.validation.result import Validation
from bmtd.report import studies
from bmtd.report.catalogue import draw
from bmtd.report.content import Content
from bmtd.report.data import ReportData, read_report_data
from bmtd.report.gather import gather

__all__ = [
    "arrival",
    "backtest",
    "demand",
    "designs",
    "frontier",
    "hold",
    "network",
    "probability_best",
    "progress",
    "regret",
    "scores",
    "tail",
    "today",
    "tradeoff",
    "utilisation",
    "validation",
]

Folder = str | os.PathLike[str]

_gathered: weakref.WeakKeyDictionary[Result, Content] = weakref.WeakKeyDictionary()


def network(result: Result | Folder, ax: Axes | None = None, *, topology: str | None = None) -> Axes:
    """Draw the selected design, or one topology's, on the nodes' coordinates or else by their distances."""
    data = _report_data(result)
    if topology is None or data.content is None:
        return draw(data, "network", ax)
    if (design := data.content.design_of(Topology.parse(topology))) is None:
        raise InputError(f"This result has no design of {topology}.")
    return draw(data, "network", ax, design=design)


def today(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the network that the solve was given as `today`."""
    return draw(_report_data(result), "today", ax)


def designs(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the topologies' distinct designs side by side."""
    return draw(_report_data(result), "designs", ax)


def scores(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw each topology's score as the sum of its parts."""
    return draw(_report_data(result), "scores", ax)


def probability_best(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw each distinct design's probability of being best."""
    return draw(_report_data(result), "probability_best", ax)


def progress(result: Result | Folder, ax: Axes | None = None, *, topology: str | None = None) -> Axes:
    """Draw the best score and the lower bound over time, of all topologies together or of one."""
    data = _report_data(result)
    if topology is None or data.content is None:
        return draw(data, "progress", ax)
    standings = [each for each in data.content.standings if each.topology is Topology.parse(topology)]
    if not standings:
        raise InputError(f"{topology} was not solved in this result.")
    return draw(data, "progress", ax, standings=standings)


def tradeoff(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw expected cost against CVaR, with the enumeration's candidates behind the solved designs."""
    return draw(_report_data(result), "tradeoff", ax)


def arrival(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the last arrival against the service target."""
    return draw(_report_data(result), "arrival", ax)


def hold(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the distribution of each hub's hold time against the limit."""
    return draw(_report_data(result), "hold", ax)


def utilisation(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the share of the day that each hub spends sorting or, without capacities, its load."""
    return draw(_report_data(result), "utilisation", ax)


def tail(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the pairs that arrive last in the scenarios that make up the CVaR."""
    return draw(_report_data(result), "tail", ax)


def demand(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the mean demand of each pair as a heat map."""
    return draw(_report_data(result), "demand", ax)


def backtest(result: Result | Folder, ax: Axes | None = None) -> Axes:
    """Draw the history's daily totals, and over its later weeks the forecast from the earlier ones."""
    return draw(_report_data(result), "backtest", ax)


def frontier(result: Frontier | Folder, ax: Axes | None = None) -> Axes:
    """Draw each topology's frontier of expected cost and CVaR, and their union."""
    return draw(_report_data(result), "frontier", ax)


def regret(result: Sensitivity | Folder, ax: Axes | None = None) -> Axes:
    """Draw the regret of keeping each design under each profile of weights."""
    return draw(_report_data(result), "regret", ax)


@none_is_default()
def validation(result: Validation | Folder, ax: Axes | None = None, *, metric: str = "score") -> Axes:
    """Draw one metric of a design and its rivals, in sample, on fresh scenarios and under stress."""
    return draw(_report_data(result), "validation", ax, metric=metric)


def _report_data(source: Result | Frontier | Sensitivity | Validation | Folder) -> ReportData:
    if isinstance(source, Result):
        if source not in _gathered:
            _gathered[source] = gather(source)
        return ReportData(_gathered[source])
    if isinstance(source, Frontier):
        alpha, money = source.problem.settings.risk.alpha, Money.of(source.problem)
        return ReportData(frontier=studies.frontier_from(source.table, alpha, money=money))
    if isinstance(source, Sensitivity):
        return ReportData(sensitivity=studies.sensitivity_from(source.table, source.designs, source.regret))
    if isinstance(source, Validation):
        return ReportData(validation=source)
    if isinstance(source, str | os.PathLike):
        return read_report_data(Path(source))
    raise InputError(f"A figure needs a result or its folder, not a {type(source).__name__}.")
