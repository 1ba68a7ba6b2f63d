"""The topologies compared: the parts of each score, the chance of being best, and the road to the proof."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Patch

from bmtd.core.arrays import Floats
from bmtd.decision import numbers
from bmtd.decision.money import Money
from bmtd.report.content import Content, Profile, StoredOutcome
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, FULL, HALF, INK, VERMILION
from bmtd.report.wording import PARTS

SCORE_AXIS = "Score (no unit, lower is better)"
_FILLS = {
    "cost": (BLUE, ""),
    "cvar": (canvas.ORANGE, ""),
    "emission": (canvas.GREEN, "||||"),
    "late": (canvas.PURPLE, "////"),
    "hold": (canvas.SKY, "\\" * 4),
    "extra": (canvas.FAINT, ""),
}
_COSTS = {  # in place of the score's parts, where only cost counts
    "Scheduled vehicles": (("vehicles", "empty_runs"), BLUE, ""),
    "Spot hire": (("spot_hire",), canvas.SKY, "\\" * 4),
    "Transport, links, depots": (
        ("transport", "direct_link", "hub_link", "spoke", "node"),
        VERMILION,
        "xxxx",
    ),
    "Hubs and sorting": (("hub", "capacity", "sorting", "direct_sorting"), canvas.ORANGE, ""),
    "Opening and closing": (("opening", "closing"), canvas.FAINT, ""),
    "Emission": (("emission",), canvas.GREEN, "||||"),
    "Late parcels": (("late_parcel",), canvas.PURPLE, "////"),
}


def scores(content: Content, ax: Axes | None = None, *, narrow: bool = False) -> Axes:
    """Draw each topology's score as the sum of its parts or, where only cost counts, its cost."""
    money = content.money
    rows = {str(each.topology): content.design_of(each.topology) for each in content.standings}
    rows |= {each.label: each for each in (content.enumeration, content.today) if each}
    ax = canvas.prepare_rows(
        ax, HALF if narrow else FULL, list(rows), row=0.3, least=0.9, top=0.54 if money.only_cost else 0.36
    )
    drawn = {row: design for row, design in enumerate(rows.values()) if design}
    entries: dict[str, Artist] = {}
    above, below = np.zeros(len(drawn)), np.zeros(len(drawn))
    for title, values, colour, hatch in _parts(content, list(drawn.values())):
        style: canvas.Style = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0.6}
        starts = np.where(values < 0, below, above)
        bars = [
            [(start, row - 0.33), (end, row - 0.33), (end, row + 0.33), (start, row + 0.33)]
            for row, start, end in zip(drawn, starts, starts + values, strict=True)
        ]
        ax.add_collection(PolyCollection(bars, **style), autolim=False)  # far quicker than `barh`
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
        entries[title] = Patch(**style)
    totals = {row: _shown(money, design.score) for row, design in drawn.items()}
    if not money.only_cost:
        marker: canvas.Style = {"markersize": 5.5, "mfc": "white", "mec": INK}
        (entries["Score, their sum"],) = ax.plot(list(totals.values()), list(drawn), "D", **marker)
    open_bounds = {
        row: _shown(money, each.bound)
        for row, each in enumerate(content.standings)
        if each.status != "optimal" and each.bound is not None
    }
    if open_bounds:
        (entries["Bound"],) = ax.plot(list(open_bounds.values()), list(open_bounds), "|", ms=13, mew=2, c=INK)
    ends = dict(zip(drawn, above, strict=True))
    for row, design in enumerate(rows.values()):
        chosen = row < len(content.standings) and content.standings[row].topology is content.selected
        write = money.figure if money.only_cost else numbers.score
        text = write(totals[row]) if design else f"no design ({content.standings[row].status})"
        text += ", selected" if chosen else ""
        end = max(ends.get(row, 0), open_bounds.get(row, 0))
        canvas.end_label(ax, end, row, text, bold=chosen)
    ax.axvline(0, color=INK, linewidth=0.8)
    low, high = canvas.span(
        min([below.min(), *open_bounds.values()]), max([above.max(), *open_bounds.values()]), 0.01
    )
    ax.set_xlim(low, high + (high - low) * 112 / max(canvas.size_in_points(ax)[0] - 112, 50))
    canvas.name_axes(ax, _axis(ax, "x", money, high))
    if narrow:
        ax.locator_params(axis="x", nbins=4)
    (canvas.legend_above if narrow else canvas.legend)(ax, entries)
    return ax


def probability_best(content: Content, ax: Axes | None = None) -> Axes:
    """Draw the share of the scenarios in which each distinct design has the lowest loss."""
    groups = [
        [each for each in content.standings if each.design == index] for index in range(len(content.designs))
    ]
    shares = [sum(each.probability_best or 0 for each in group) for group in groups]
    names = [textwrap.fill(design.label.replace("= ", "=\u00a0"), 22) for design in content.designs]
    ax = canvas.prepare_rows(ax, HALF, names, least=2.5, top=0.34)
    colours = [BLUE if design is content.chosen else canvas.FAINT for design in content.designs]
    ax.barh(range(len(shares)), 100 * np.array(shares), height=0.6, color=colours)
    for row, share in enumerate(shares):
        canvas.end_label(ax, 100 * share, row, numbers.percent(share))
    canvas.percent_axis(ax, 130 * max(shares) or 100)
    canvas.name_axes(ax, "Best in the scenario (% of scenarios)")
    canvas.legend(ax, {"Selected": Patch(color=BLUE), "Other": Patch(color=canvas.FAINT)})
    return ax


def progress(standings: Sequence[StoredOutcome], money: Money, ax: Axes | None = None) -> Axes:
    """Draw the best score and the lowest bound among these topologies over time."""
    ax = canvas.prepare(ax, HALF, 2.5, left=0.85, top=0.34)
    times = np.unique([point.seconds for each in standings for point in each.trace])
    best = np.min([_history(each, "score", times) for each in standings], axis=0)
    bound = np.min([_history(each, "bound", times) for each in standings], axis=0)
    best, bound = (np.where(np.isfinite(line), line, np.nan) for line in (best, bound))
    best, bound = (np.array([_shown(money, value) for value in line]) for line in (best, bound))
    ax.fill_between(times, bound, best, step="post", color=canvas.SKY, alpha=0.16, linewidth=0)
    entries: dict[str, Artist] = {}
    for index, (name, line) in enumerate({"Best design": best, "Lower bound": bound}.items()):
        (entries[name],) = ax.step(times, line, where="post", linewidth=1.8, **canvas.series(index))
    ax.plot(times[-1], bound[-1], "o", markersize=4, color=VERMILION)
    ax.plot(times[-1], best[-1], "o", markersize=4, color=BLUE)
    # The first bounds can be so weak that they would flatten everything after them.
    known = np.concatenate([best, bound[times >= 0.1 * times[-1]]])
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.zeros(1)
    ax.set(xlim=(0, 1.04 * times[-1] or 1), ylim=canvas.span(known.min(), known.max(), 0.12))
    ax.ticklabel_format(useOffset=False)
    canvas.name_axes(ax, "Time spent solving (seconds)", _axis(ax, "y", money, known.max()))
    canvas.legend(ax, entries)
    return ax


def _parts(content: Content, designs: list[Profile]) -> Iterator[tuple[str, Floats, str, str]]:
    """Yield each part's name, its value in each design, and its colour and hatch."""
    if content.money.only_cost:
        for title, (names, colour, hatch) in _COSTS.items():
            if (
                values := np.array([sum(each.costs.get(name, 0.0) for name in names) for each in designs])
            ).any():
                yield title, values, colour, hatch
        return
    for name, (colour, hatch) in _FILLS.items():
        if getattr(content.weights, name, any(name in each.parts for each in designs)):
            yield PARTS[name], np.array([each.parts.get(name, 0.0) for each in designs]), colour, hatch


def _shown(money: Money, score: float) -> float:
    return score if (cost := money.cost_at(score)) is None else cost


def _axis(ax: Axes, axis: Literal["x", "y"], money: Money, largest: float) -> str:
    return canvas.scaled(ax, axis, largest, "Cost", money.unit) if money.only_cost else SCORE_AXIS


def _history(outcome: StoredOutcome, field: str, times: Floats) -> Floats:
    """Return a topology's score or bound at each time: infinite before there is one, or if infeasible."""
    unknown = np.inf if field == "score" else -np.inf
    values = [unknown if (value := getattr(point, field)) is None else value for point in outcome.trace]
    moments = [point.seconds for point in outcome.trace]
    history = np.array([unknown, *values])[np.searchsorted(moments, times, side="right")]
    if outcome.status == "infeasible":
        history[times >= max(moments, default=0.0)] = np.inf
    return history
