"""The plot of each study."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter, NullLocator

from bmtd.core.topology import Topology
from bmtd.report.figures.canvas import (
    AS_TYPED,
    FONT,
    MUTED,
    key,
    legend,
    name_axes,
    prepare,
    series,
    shortened,
)
from bmtd.studies.case import VALUES, by_case

_PANELS = {
    "seconds": "Time to solve (seconds)",
    "peak_mb": "Peak memory (MB)",
    "gap": "Largest gap (score units)",
}


def effort(table: pd.DataFrame, across: str) -> Figure:
    """Plot time, memory and gap across "instance" or "scenarios": a line per method.

    A point is the median over the seeds, and its bar their range. Across "scenarios", a last panel has
    the best score, with a bar from the lowest bound to the highest score.
    """
    labels = _PANELS | ({"score": "Best score"} if across == "scenarios" else {})
    figure, panels = _panels(len(labels))
    other = "scenarios" if across == "instance" else "instance"
    cases = by_case(table).dropna(subset="seconds")
    places = list(dict.fromkeys(table[across]))
    cases["x"] = cases[across].map(places.index) if across == "instance" else cases[across]
    several = across == "scenarios" and cases[other].nunique() > 1
    several |= across == "instance" and cases.groupby("instance")[other].nunique().max() > 1
    entries: dict[str, Any] = {}
    for number, (names, rows) in enumerate(
        cases.groupby(["method", other] if several else ["method"], sort=False)
    ):
        style = series(number)
        entries[", ".join(shortened(str(name)) for name in names)] = key(**style)
        seeds = rows.groupby("x")
        points = seeds.agg({**dict.fromkeys(labels, "median"), "proven": "all"})
        for ax, column in zip(panels, labels, strict=True):
            ax.plot(points.index, points[column], **style)
            lowest = seeds["bound" if column == "score" else column].min()
            _intervals(ax, points.index, lowest, seeds[column].max(), style["color"])
            faces = [style["color"] if proven else "white" for proven in points["proven"]]
            ax.scatter(
                points.index, points[column], c=faces, edgecolors=style["color"], zorder=3, clip_on=False
            )
    entries["not proven"] = key(linestyle="", marker="o", color=MUTED, markerfacecolor="white")
    for ax, (column, label) in zip(panels, labels.items(), strict=True):
        name_axes(ax, "Instance" if across == "instance" else "Scenarios (B)", label)
        if column == "seconds" and (cases[column] > 0).any():
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
            ax.yaxis.set_minor_formatter(NullFormatter())
            ax.set_ylim(cases[column].min() / 3.2, cases[column].max() * 3.2)
        elif column != "score":
            ax.set_ylim(bottom=0)
        if across == "instance":
            ax.set_xticks(range(len(places)), [shortened(name, 14) for name in places], **AS_TYPED)
            ax.set_xlim(-0.4, len(places) - 0.6)
        else:
            ax.set_xscale("log")
            ax.set_xticks(places, [f"{count:,}" for count in places])
            ax.xaxis.set_minor_locator(NullLocator())
    legend(panels[0], entries, figure.get_figwidth() - 1)
    return figure


def gains(table: pd.DataFrame) -> Figure:
    """Plot what the exact design gains over the enumeration's: a dot per topology and seed.

    In sample, its bar reaches up to what the bound allows. On fresh scenarios it is the 95% interval.
    """
    table = table.assign(gain_low=table["gain"], gain_high=table["enumeration_score"] - table["bound"])
    return _by_topology(table, {"gain": "Gain in sample", "fresh_gain": "Gain on fresh scenarios"})


def values(table: pd.DataFrame) -> Figure:
    """Plot both values: a dot per topology and seed, with a bar between its proven bounds."""
    names = ("Value of the stochastic solution", "Value of perfect information")
    return _by_topology(table, dict(zip(VALUES, names, strict=True)))


def _by_topology(table: pd.DataFrame, labels: dict[str, str]) -> Figure:
    """Give each of two columns a panel, with bars from COLUMN_low to COLUMN_high."""
    figure, panels = _panels(2)
    places = [topology for topology in Topology if topology in set(table["topology"])]
    groups = table.groupby(["instance", "scenarios", "method"], sort=False)
    entries: dict[str, Any] = {}
    for number, ((instance, count, method), rows) in enumerate(groups):
        colour = series(number)["color"]
        style = {"color": colour, "linestyle": "", "marker": "osD^v"[number % 5], "alpha": 0.7}
        entries[f"{shortened(str(instance))}, B = {count:,}, {method}"] = key(**style)
        seeds = rows.groupby("topology")["topology"]
        within = (seeds.cumcount() + 0.5) / seeds.transform("size")
        x = rows["topology"].map(places.index) + 0.6 * ((number + within) / groups.ngroups - 0.5)
        for ax, column in zip(panels, labels, strict=True):
            ax.plot(x, rows[column], **style)
            _intervals(ax, x, rows[f"{column}_low"], rows[f"{column}_high"], colour)
    panels[1].sharey(panels[0])
    for ax, label in zip(panels, labels.values(), strict=True):
        ax.axhline(0, color=MUTED, linewidth=0.8)
        ax.set_xticks(range(len(places)), places, fontsize=FONT - 0.5)
        ax.set_xlim(-0.5, len(places) - 0.5)
        name_axes(ax, "Topology", f"{label} (score units)")
    legend(panels[0], entries, figure.get_figwidth() - 1)
    return figure


def _intervals(ax: Axes, x: Any, low: Any, high: Any, colour: str) -> None:
    ax.vlines(x, low, high, color=colour, linewidth=1.2, alpha=0.7)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(12, 4.2), facecolor="white")
    axes = figure.subplots(
        1, count, gridspec_kw={"left": 0.07, "right": 0.98, "top": 0.85, "wspace": 0.1 * count + 0.05}
    )
    return figure, [prepare(ax, 0, 0) for ax in axes]
