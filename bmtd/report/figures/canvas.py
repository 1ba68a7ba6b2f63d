"""The look that all figures share.

Nothing here touches pyplot or rcParams. Margins are computed, not found by a layout engine, which would draw
each figure twice.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from bmtd.core.topology import Topology
from bmtd.decision.numbers import magnitude, setting

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
SKY, PURPLE, INK = "#56b4e9", "#cc79a7", "#1c2530"
MUTED, FAINT, RULE = "#5b6672", "#b4bcc6", "#e6e9ed"

FONT = 9.0  # points
FULL, HALF = 10.0, 4.9  # inches: a figure across the page, and one of two side by side
LINE_HEIGHT = 0.2  # inches, of a legend's row
LONGEST_NAME = 24  # characters; longer node names are cut in figures, never in tables
Style = dict[str, Any]  # keywords for Matplotlib
AS_TYPED: Style = {"parse_math": False, "usetex": False}  # a node called $x$ stays $x$

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, SKY, ORANGE, INK)
_DASHES = (
    "-",
    (0, (5, 2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (1, 1.4)),
    (0, (9, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (2, 3)),
)
_MARKERS = "osD^vPX"


def series(index: int) -> Style:
    """Return the colour and line style of a figure's nth line. No two of the first seven share either."""
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def topology_style(topology: Topology) -> Style:
    """Return the colour, line style and marker that a topology has in every figure."""
    index = (list(Topology).index(topology) - 1) % len(Topology)
    return series(index) | {"marker": _MARKERS[index]}


def prepare(
    ax: Axes | None,
    width: float,
    height: float,
    *,
    left: float = 0.65,
    right: float = 0.15,
    top: float = 0.12,
    bottom: float = 0.52,
    grid: Literal["x", "y", "both"] | None = "both",
) -> Axes:
    """Style the given axes, or new ones. `width` is the figure's and `height` the plot's, in inches."""
    if ax is None:
        total = height + top + bottom
        figure = Figure(figsize=(width, total), facecolor="white")
        figure.set_layout_engine("none")
        ax = figure.add_axes((left / width, bottom / total, 1 - (left + right) / width, height / total))
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(FAINT)
    ax.tick_params(color=FAINT, labelcolor=MUTED, labelsize=FONT - 0.5, length=3)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(9 if axis is ax.xaxis and width > 7 else 7, steps=[1, 2, 5, 10]))
    if grid:
        ax.grid(True, axis=grid, color=RULE, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def prepare_rows(
    ax: Axes | None,
    width: float,
    names: Sequence[str],
    *,
    row: float = 0.34,
    least: float = 0.0,
    **margins: float,
) -> Axes:
    """Prepare axes with one named row per entry, the first on top, and a margin as wide as the names."""
    left = max(text_width(name) for name in names) / 72 + 0.2
    height = max(row * (len(names) + 0.2), least)
    ax = prepare(ax, width, height, left=left, grid="x", **margins)
    spare = max(0.0, height / (1.6 * row) - len(names)) / 2  # keeps a few bars from growing fat
    ax.set_yticks([])
    for position, name in enumerate(names):
        # Line by line, since an SVG keeps a text's right edge in another font only if it has one line.
        for place, line in enumerate(lines := name.split("\n")):
            rise = 10.5 * ((len(lines) - 1) / 2 - place)
            beside = offset_copy(ax.get_yaxis_transform(), ax.figure.figure, x=-6, y=rise, units="points")
            ax.text(
                0,
                position,
                line,
                ha="right",
                va="center",
                size=FONT - 0.5,
                color=INK,
                transform=beside,
                **AS_TYPED,
            )
    ax.set_ylim(len(names) - 0.4 + spare, -0.6 - spare)
    return ax


def name_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set_xlabel(x, fontsize=FONT, color=INK, **AS_TYPED)
    ax.set_ylabel(y, fontsize=FONT, color=INK, **AS_TYPED)


def scaled(ax: Axes, axis: Literal["x", "y"], largest: float, quantity: str, unit: str) -> str:
    """Show an axis in thousands, millions or billions where that is shorter, and return its label."""
    factor, word = magnitude(largest)
    (ax.xaxis if axis == "x" else ax.yaxis).set_major_formatter(
        FuncFormatter(lambda value, _: f"{value / factor:,.8g}".replace("-", "−"))
    )
    return f"{quantity} ({word}s of {unit})" if word else f"{quantity} ({unit})"


def percent_axis(ax: Axes, end: float) -> None:
    """Let the x axis run from 0 to `end`, with no tick beyond 100."""
    ticks = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]).tick_values(0, min(end, 100))
    ax.set(xticks=[tick for tick in ticks if tick <= min(end, 100)], xlim=(0, end))


def end_label(ax: Axes, x: float, row: float, text: str, *, bold: bool = False) -> None:
    """Write a bar's value just after its end."""
    beside = offset_copy(ax.transData, ax.figure.figure, x=6, units="points")
    weight = "bold" if bold else "normal"
    ax.text(
        x, row, text, va="center", size=FONT - 0.5, color=INK, weight=weight, transform=beside, **AS_TYPED
    )


def legend_rows(labels: Sequence[str], width: float) -> tuple[int, int]:
    """Return the rows and columns in which a legend fits a width in inches."""
    widths = np.array([text_width(label) / 72 + 0.54 for label in labels])
    for rows in range(1, len(labels)):
        columns = np.array_split(widths, math.ceil(len(labels) / rows))  # as Matplotlib fills them
        if sum(map(max, columns)) <= width + 0.18:
            return rows, len(columns)
    return len(labels), 1


def legend_room(labels: Sequence[str], width: float) -> float:
    """Return the top margin, in inches, that a legend needs."""
    return 0.12 + LINE_HEIGHT * legend_rows(labels, width)[0]


def legend(ax: Axes, entries: dict[str, Artist], width: float | None = None) -> None:
    """Put a legend above the axes, where it can hide nothing."""
    columns = legend_rows(list(entries), width or size_in_points(ax)[0] / 72)[1]
    box = ax.legend(
        entries.values(),
        [" "] * len(entries),  # the names follow, since Matplotlib drops those that begin with "_"
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize=FONT - 0.5,
        labelcolor=INK,
        borderaxespad=0.3,
        borderpad=0.2,
        handlelength=2.4,
        handletextpad=0.6,
        columnspacing=1.5,
    )
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **AS_TYPED)


def legend_above(ax: Axes, entries: dict[str, Artist]) -> None:
    """Make a narrow figure of our own as much taller as its legend needs, and put the legend there."""
    figure, box = ax.figure.figure, ax.get_position()
    assert isinstance(figure, Figure)
    width, height = figure.get_size_inches()
    room = width * (1 - box.x0) - 0.2
    taller = box.y1 * height + legend_room(list(entries), room)
    figure.set_size_inches(width, taller)
    ax.set_position((box.x0, box.y0 * height / taller, box.width, box.height * height / taller))
    legend(ax, entries, room)


def colour_bar(ax: Axes, image: AxesImage, label: str) -> None:
    width = size_in_points(ax)[0]
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1 + 10 / width, 0, 10 / width, 1)))
    bar.set_label(label, size=FONT, color=INK)
    bar.ax.spines[:].set_visible(False)
    bar.ax.tick_params(color=FAINT, labelcolor=MUTED, labelsize=FONT - 0.5)
    bar.locator, bar.formatter = (
        MaxNLocator(7, steps=[1, 2, 5, 10]),
        FuncFormatter(lambda value, _: setting(value)),
    )


def key(**style: Any) -> Line2D:
    """Return a legend's sample of a line or marker."""
    return Line2D([], [], **style)


def size_in_points(ax: Axes) -> tuple[float, float]:
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def span(low: float, high: float, margin: float = 0.05) -> tuple[float, float]:
    """Return axis limits around a range. A very narrow one is widened, so that its ticks stay short."""
    width = max(high - low, 0.04 * max(abs(low), abs(high))) or 1.0
    middle, half = (low + high) / 2, width * (0.5 + margin)
    return middle - half, middle + half


def shortened(name: str, length: int = LONGEST_NAME) -> str:
    """Return a name on one line and at most this long. The cut is in the middle, as ends often differ."""
    name = " ".join("".join(letter if letter.isprintable() else " " for letter in name).split())
    widest, short = 0.66 * length, name  # ems
    while len(short) > length or text_width(short, 1.0) > widest:
        length = min(length, len(short) - 1)
        short = f"{name[: length - length // 3 - 1]}…{name[-(length // 3) :]}"
    return short


def text_width(text: str, size: float = FONT - 0.5) -> float:
    """Return the width in points of a text's longest line."""
    return size * max(sum(map(_letter_width, line)) for line in text.split("\n"))


@lru_cache(maxsize=4096)
def _letter_width(letter: str) -> float:
    """Return a letter's advance in ems. Scripts that the font may lack count as full width."""
    if ord(letter) >= 0x2E80:
        return 1.15
    font = FontProperties(family=["DejaVu Sans"], size=100)
    around, alone = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{letter}|", "||")
    )
    return (around - alone) / 100
