"""How the selected design serves its parcels: arrival, hold time, hub utilisation and the tail."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from bmtd.decision.numbers import number, percent, setting
from bmtd.report.content import Content, Profile, Sample
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, HALF, INK, VERMILION, shortened

_HEIGHT, _TOP = 2.5, 0.52  # inches: the plot, and the legend above it
_MOST_CURVES = 6
_MOST_HUBS = 20
_MOST_PAIRS = 8


def arrival(content: Content, design: Profile, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the day's last arrival against the service target."""
    curves = {f"Selected ({content.selected})": design.arrival}
    for other in (content.today, content.enumeration):
        if other and other.arrival not in curves.values():
            curves[other.label] = other.arrival
    risk, cvar = content.risk, design.metrics.cvar_arrival
    return _distributions(
        ax,
        curves,
        "Arrival of the last parcel (hours)",
        ("Target", risk.service_target, risk.min_service_reliability),
        (f"Selected's CVaR, {number(cvar, 3)} h", cvar),
    )


def hold(content: Content, ax: Axes | None = None) -> Axes:
    """Draw the distribution of the hold time at the slowest hubs against the limit."""
    slowest = sorted(content.hubs, key=lambda hub: (hub.reliability, -hub.hold[-1]))[:_MOST_CURVES]
    curves = {shortened(hub.name): hub.hold for hub in slowest}
    where = "the hub" if len(slowest) == len(content.hubs) else f"the {len(slowest)} slowest hubs"
    hours, required = content.risk.hold_limit, content.risk.min_hold_reliability
    if isinstance(hours, dict):  # by hub: a line is drawn only where these hubs share it
        own = {hub.hold_limit for hub in slowest}
        hours = own.pop() if len(own) == 1 else None
    limit = ("Limit", hours, None if hours is None or isinstance(required, dict) else required)
    return _distributions(ax, curves, f"Hold time at {where} (hours)", limit)


def utilisation(content: Content, ax: Axes | None = None) -> Axes:
    """Draw a histogram of how much of the day each hub spends sorting or, without capacities, of its load."""
    hubs = sorted(content.hubs, key=lambda hub: -hub.mean_load)[:_MOST_HUBS]
    sized = all(hub.capacity for hub in hubs)
    samples = [100 * np.array(hub.utilisation) if sized else np.array(hub.load) for hub in hubs]
    ceilings = {row: 100 * hub.ceiling for row, hub in enumerate(hubs) if sized and hub.ceiling is not None}
    ax = canvas.prepare_rows(ax, HALF, [shortened(hub.name, 18) for hub in hubs], least=_HEIGHT, top=_TOP)
    end = 1.08 * max([*(sample[-1] for sample in samples), *ceilings.values()]) or 1
    edges = np.linspace(0, end, 41)
    for row, sample in enumerate(samples):
        counts = np.histogram(sample, edges)[0]
        ax.stairs(
            row + 0.35 - 0.75 * counts / counts.max(), edges, baseline=row + 0.35, fill=True, color=canvas.SKY
        )
    floors = np.arange(len(hubs)) + 0.35
    ax.hlines(floors, 0, end, color=canvas.FAINT, linewidth=0.8)
    entries: dict[str, Artist] = {"Scenarios": Patch(color=canvas.SKY)}
    (entries["Median"],) = ax.plot([np.median(each) for each in samples], floors, "o", mfc="white", mec=INK)
    if ceilings:
        rows = np.array(list(ceilings))
        ax.vlines(list(ceilings.values()), rows - 0.45, rows + 0.35, color=INK, linewidth=1.2)
        entries["At the hold limit"] = canvas.key(color=INK, linestyle="", marker="|", markersize=11, mew=1.2)
    ax.set(xlim=(0, end), ylim=(len(hubs) - 0.5, -0.6))
    label = "Time spent sorting (% of a 24-hour day)"
    canvas.name_axes(ax, label if sized else canvas.scaled(ax, "x", end, "Load", "parcels a day"))
    canvas.legend(ax, entries)
    return ax


def tail(content: Content, ax: Axes | None = None) -> Axes:
    """Draw the pairs that arrive last in the scenarios that make up the CVaR."""
    pairs = content.tail[:_MOST_PAIRS]
    names = [
        f"{shortened(pair.origin, 14)} → {shortened(pair.destination, 14)}\n"
        + ("via " + ", ".join(shortened(hub, 12) for hub in pair.via) if pair.via else "direct")
        for pair in pairs
    ]
    ax = canvas.prepare_rows(ax, HALF, names, row=0.35, least=_HEIGHT + 0.4, top=_TOP - 0.4)
    shares = np.array([100 * pair.share for pair in pairs])
    ax.barh(range(len(pairs)), shares, height=0.58, color=BLUE)
    for row, pair in enumerate(pairs):
        canvas.end_label(ax, shares[row], row, f"{number(pair.hours, 3)} h")
    canvas.percent_axis(ax, 1.3 * shares.max())
    canvas.name_axes(ax, "Last to arrive (% of the tail)")
    return ax


def _distributions(
    ax: Axes | None,
    curves: Mapping[str, Sample],
    quantity: str,
    limit: tuple[str, float | None, float | None],
    mark: tuple[str, float] | None = None,
) -> Axes:
    """Draw cumulative distributions. `limit` is its name, its hours and the share that must meet it."""
    name, hours, required = limit
    styles = {label: canvas.series(index) for index, label in enumerate(curves)}
    verticals = {}
    if mark:
        verticals[mark[0]] = mark[1]
        styles[mark[0]] = {"color": BLUE, "linewidth": 1.2, "linestyle": (0, (1, 1.6))}
    if hours is not None:
        verticals[label := f"{name}, {setting(hours)} h"] = hours
        styles[label] = {"color": INK, "linewidth": 1.2}
    entries: dict[str, Artist] = {label: canvas.key(**style) for label, style in styles.items()}
    needed: canvas.Style = {
        "marker": "D",
        "linestyle": "",
        "markersize": 5,
        "mfc": "white",
        "mec": INK,
        "zorder": 4,
    }
    if required is not None:
        entries[f"Required, {percent(required)}"] = canvas.key(**needed)

    room = HALF - 0.8
    ax = canvas.prepare(ax, HALF, _HEIGHT, top=max(canvas.legend_room(list(entries), room), _TOP))
    ends = [*verticals.values(), *(end for sample in curves.values() for end in (sample[0], sample[-1]))]
    left, right = canvas.span(min(ends), max(ends))
    left = max(left, 0)
    for index, (label, sample) in enumerate(curves.items()):
        shares = np.linspace(0, 100, len(sample) + 1)
        width = 2.0 if index == 0 else 1.5
        ax.step([left, *sample, right], [*shares, 100], where="post", linewidth=width, **styles[label])
    for label, x in verticals.items():
        ax.plot([x, x], [-2, 102], **styles[label])
    if hours is not None:
        ax.axvspan(hours, right, color=VERMILION, alpha=0.06, linewidth=0)
        if required is not None:
            ax.plot(hours, 100 * required, **needed)
    ax.set(xlim=(left, right), ylim=(-2, 102), yticks=range(0, 101, 25))
    canvas.name_axes(ax, quantity, "Scenarios within that time (%)")
    canvas.legend(ax, entries)
    return ax
