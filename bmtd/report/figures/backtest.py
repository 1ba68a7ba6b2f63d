"""The forecast against days that it has not seen."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from bmtd.report.content import BacktestDay
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import BLUE, FAINT, FULL, HALF, INK, MUTED, SKY, VERMILION


def backtest(days: list[BacktestDay], ax: Axes | None = None, *, narrow: bool = False) -> Axes:
    """Draw each day's total, and the interval of the later ones."""
    ax = canvas.prepare(ax, HALF if narrow else FULL, 2.8, left=0.75, top=0.34)
    when, holiday = date2num([each.day for each in days]), np.array([each.holiday for each in days])
    parcels, expected, low, high = np.array(
        [(each.parcels, each.expected, each.low, each.high) for each in days], dtype=float
    ).T
    later, inside = np.isfinite(expected), (parcels >= low) & (parcels <= high)
    entries: dict[str, Artist] = {
        "90% interval": ax.bar(
            when[later], (high - low)[later], 1.0, low[later], color=SKY, alpha=0.45, lw=0
        )[0],
        "Expected": ax.plot(when[later], expected[later], "_", ms=3, color=BLUE)[0],
    }
    for name, chosen, marker, colour in (
        ("Fitted day", ~later & ~holiday, "o", FAINT),
        ("Later day, inside", inside & ~holiday, "o", INK),
        ("Later day, outside", later & ~inside & ~holiday, "D", VERMILION),
        ("Holiday", holiday, "x", MUTED),
    ):
        if chosen.any():
            (entries[name],) = ax.plot(when[chosen], parcels[chosen], marker, ms=2.6, color=colour)
    ax.xaxis.set_major_locator(
        locator := AutoDateLocator(minticks=3 if narrow else 5, maxticks=7 if narrow else None)
    )
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    ax.set_ylim(0, 1.05 * (top := np.nanmax([parcels, high])))
    canvas.name_axes(ax, "Day (date)", canvas.scaled(ax, "y", top, "Volume", "parcels"))
    (canvas.legend_above if narrow else canvas.legend)(ax, entries)
    return ax
