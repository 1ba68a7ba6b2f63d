"""The night of a timetable: when vehicles leave and reach each depot, and each hub's queue."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MultipleLocator

from bmtd.decision.numbers import number
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, FONT, FULL, GREEN, HALF, INK, MUTED, ORANGE, RULE, SKY, VERMILION
from bmtd.report.timetable import QueuePoint, Timetable

_KINDS = {
    "collection": ("To a hub", BLUE),
    "hub_link": ("Between hubs", VERMILION),
    "distribution": ("From a hub", GREEN),
    "direct": ("Direct", ORANGE),
    "empty": ("Empty", MUTED),
}
_QUEUE_ROWS = 4


def night(timetable: Timetable, ax: Axes | None = None, *, narrow: bool = False) -> Axes:
    """Draw a row for each depot, the hubs last, and under those each hub's unsorted parcels."""
    runs, hubs = timetable.runs, timetable.networks["Plan"].hubs
    depots = sorted({end for run in runs for end in (run.origin, run.destination)} - set(hubs)) + hubs
    names, queued = [canvas.shortened(name) for name in depots], {}
    for hub in hubs:
        points = [each for each in timetable.queues if each.hub == hub]
        if any(each.most for each in points):
            names += [*[""] * (_QUEUE_ROWS - 1), f"Queue at {canvas.shortened(hub)}"]
            queued[len(names) - 1] = points
    ax = canvas.prepare_rows(
        ax, HALF if narrow else FULL, names, row=0.2, least=1.2, top=0.95 if narrow else 0.5
    )
    ax.hlines(range(len(depots)), 0, 1, transform=ax.get_yaxis_transform(), color=RULE, lw=0.7, zorder=1)
    entries: dict[str, Artist] = {
        "Departure": canvas.key(marker=">", ls="", color=INK, ms=4),
        "Arrival": canvas.key(marker="o", ls="", color=INK, mfc="white", ms=4),
    }
    row = {name: place for place, name in enumerate(depots)}
    for kind, (label, colour) in _KINDS.items():
        if ours := [run for run in runs if run.kind == kind]:
            # Kinds that leave together would hide each other, so each has its own height in the row.
            lift = 0.1 * (list(_KINDS).index(kind) - 2)
            leave, reach = zip(
                *((row[run.origin] + lift, row[run.destination] + lift) for run in ours), strict=True
            )
            ax.plot([run.arrival for run in ours], reach, "o", color=colour, mfc="white", ms=3.6, mew=0.9)
            ax.plot([run.departure for run in ours], leave, ">", color=colour, ms=4.2, mew=0)
            entries[label] = canvas.key(color=colour, lw=4)
    for base, points in queued.items():
        entries |= _queue(ax, base + 0.3, points)
    first, last = min(run.departure for run in runs), max(run.arrival for run in runs)
    ax.set_xlim(*canvas.span(first, last, 0.02))
    ax.xaxis.set_major_locator(MultipleLocator(max(math.ceil((last - first) / (5 if narrow else 13)), 1)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda hour, _: f"{round(hour) % 24:02d}:00"))
    canvas.name_axes(ax, "Time of day (clock)")
    canvas.legend(ax, entries)
    return ax


def _queue(ax: Axes, base: float, points: list[QueuePoint]) -> dict[str, Artist]:
    hour, mean, most = np.array([(each.hour, each.mean, each.most) for each in points]).T
    height = (_QUEUE_ROWS - 0.8) / most.max()
    peak = f"  at most {number(most.max(), 1)} parcels"
    ax.text(hour[most.argmax()], base - height * most.max(), peak, size=FONT - 1, color=INK, va="center")
    return {
        "Longest queue": ax.fill_between(hour, base, base - height * most, color=SKY, alpha=0.3, lw=0),
        "Mean queue": ax.fill_between(hour, base, base - height * mean, color=SKY, lw=0),
    }
