"""Expected cost against CVaR."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from bmtd.core.arrays import Floats
from bmtd.report.content import Content, Profile
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, FULL, HALF, INK, VERMILION
from bmtd.report.figures.labels import label_points
from bmtd.report.studies import Frontier, Sensitivity


def tradeoff(
    content: Content,
    frontier: Frontier | None,
    sensitivity: Sensitivity | None,
    ax: Axes | None = None,
    *,
    narrow: bool = False,
) -> Axes:
    """Draw the solved designs in front of the enumeration's candidates and, if there is one, the frontier."""
    ax = canvas.prepare(ax, HALF if narrow else FULL, 3.9, left=0.8, top=0.54)
    entries: dict[str, Artist] = {}
    shown: list[Floats] = []

    def mark(name: str, points: Sequence[tuple[float, float]], **style: Any) -> None:
        if points:
            shown.append(np.array(points))
            (entries[name],) = ax.plot(*shown[-1].T, **{"linestyle": "", **style})

    optimal = {each.design for each in content.standings if each.status == "optimal"}
    others = [
        (i in optimal, design) for i, design in enumerate(content.designs) if design is not content.chosen
    ]
    mark(
        "Selected",
        _places([content.chosen]),
        marker="*",
        ms=14,
        mfc=VERMILION,
        mec="white",
        mew=0.5,
        zorder=5,
    )
    dot = {"marker": "o", "markersize": 7, "zorder": 4}
    mark("Optimum of a topology", _places([d for exact, d in others if exact]), mfc=BLUE, mec="white", **dot)
    mark(
        "Best found, not proven",
        _places([d for exact, d in others if not exact]),
        mfc="white",
        mec=BLUE,
        **dot,
    )
    if frontier:
        steps = {"linestyle": "-", "drawstyle": "steps-post", "linewidth": 1.2, "color": canvas.GREEN}
        mark(
            "Frontier",
            [point.place for point in frontier.union],
            marker="s",
            markersize=3.5,
            zorder=3,
            **steps,
        )
    mark(
        "Enumeration's best",
        _places([content.enumeration]),
        marker="D",
        ms=8,
        mfc="none",
        mec=INK,
        zorder=4,
    )
    mark("Today", _places([content.today]), marker="^", ms=8, mfc=canvas.PURPLE, mec=INK, zorder=4)
    rivals = {
        each.place: " + ".join(map(canvas.shortened, each.hubs))
        for each in content.other_hubs
        if each.place and each.hubs
    }
    mark(
        "Best known with other hubs",
        list(rivals),
        marker="s",
        ms=5,
        mfc=canvas.ORANGE,
        mec=INK,
        mew=0.6,
        zorder=3.5,
    )
    spare = [each.metrics for each in content.options if each.source == "runner-up"]
    spare += [each.metrics for each in sensitivity.designs if each.feasible] if sensitivity else []
    mark(
        "Other good designs",
        [(m.expected_cost, m.cvar_arrival) for m in spare],
        marker="+",
        ms=5,
        c=BLUE,
        zorder=2.5,
    )
    cloud = {"marker": "o", "markersize": 3.2, "markeredgewidth": 0, "color": canvas.FAINT, "zorder": 2}
    mark("Enumeration's candidates", content.candidates, **cloud)

    _frame(ax, np.vstack(shown), content.risk.alpha, content.money.unit)
    (canvas.legend_above if narrow else canvas.legend)(ax, entries)
    named = sorted(content.designs, key=lambda design: design is not content.chosen)
    names = {place: each.label for place, each in zip(_places(named), named, strict=True)}
    names = {place: textwrap.fill(name, 24) if narrow else name for place, name in names.items()}
    names |= {place: name for place, name in rivals.items() if place not in names}
    points = np.array([*names, *_places([content.enumeration, content.today])])
    ink = np.pad(np.vstack(shown), ((0, 0), (0, 1)), constant_values=3.0)
    label_points(ax, points, list(names.values()), np.full(len(points), 9.0), bold=[0], ink=ink)
    return ax


def frontier(study: Frontier, ax: Axes | None = None, *, narrow: bool = False) -> Axes:
    """Draw each topology's frontier and that of their union. Between two points a frontier is a step."""
    ax = canvas.prepare(ax, HALF if narrow else FULL, 4.0, left=0.8, top=0.5)
    entries: dict[str, Artist] = {}
    union = np.array([point.place for point in study.union])
    band: canvas.Style = {
        "color": canvas.RULE,
        "linewidth": 9,
        "solid_capstyle": "round",
        "marker": "o",
        "markersize": 13,
    }
    ax.step(*union.T, where="post", zorder=1.8, **band)
    entries["All topologies"] = canvas.key(color=canvas.RULE, linewidth=8, solid_capstyle="butt")
    shown = [union]
    for topologies, points in study.curves():
        style: canvas.Style = canvas.topology_style(topologies[0]) | {"linewidth": 1.4, "markersize": 5}
        shown.append(np.array([point.place for point in points]))
        (entries[" = ".join(topologies)],) = ax.step(*shown[-1].T, where="post", **style)
        unproven = shown[-1][[point.status != "optimal" for point in points]]
        style |= {"linestyle": "", "markerfacecolor": "white"}
        ax.plot(*unproven.T, **style)
    if any(point.status != "optimal" for point in study.points):
        entries["Hollow: not proven"] = canvas.key(linestyle="", marker="o", mfc="white", mec=INK)
    _frame(ax, np.vstack(shown), study.alpha, study.money.unit)
    (canvas.legend_above if narrow else canvas.legend)(ax, entries)
    return ax


def _places(designs: Sequence[Profile | None]) -> list[tuple[float, float]]:
    return [(each.metrics.expected_cost, each.metrics.cvar_arrival) for each in designs if each]


def _frame(ax: Axes, points: Floats, alpha: float, unit: str) -> None:
    (cheapest, quickest), (dearest, slowest) = points.min(axis=0), points.max(axis=0)
    ax.set(xlim=canvas.span(cheapest, dearest, 0.06), ylim=canvas.span(quickest, slowest, 0.1))
    ax.ticklabel_format(axis="y", useOffset=False)
    cost = canvas.scaled(ax, "x", dearest, "Expected cost", unit)
    canvas.name_axes(ax, cost, f"CVaR of the last arrival, α = {alpha:g} (hours)")
