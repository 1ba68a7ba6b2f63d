"""The network on its map, and the demand between its nodes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from bmtd.core.arrays import Floats
from bmtd.decision.numbers import counted
from bmtd.report.content import Content, Drawing, Link, Places, Profile
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import AS_TYPED, FONT, FULL, INK, MUTED, Style, shortened
from bmtd.report.figures.labels import label_points
from bmtd.report.geometry import flattened
from bmtd.report.profiles import THUMBNAIL_LINKS

_DIRECT: Style = {"color": canvas.GREEN, "linestyle": (0, (4, 2.5)), "zorder": 1.5}
_SPOKE: Style = {"color": canvas.BLUE, "solid_capstyle": "round", "zorder": 2}
_HUB_LINK: Style = {"color": canvas.VERMILION, "solid_capstyle": "round", "zorder": 3}
_HUB: Style = {"marker": "s", "facecolor": canvas.ORANGE, "edgecolor": INK, "zorder": 5}
_CANDIDATE: Style = {"marker": "s", "facecolor": "white", "edgecolor": INK, "zorder": 4}
_NODE: Style = {"marker": "o", "facecolor": INK, "edgecolor": "white", "zorder": 4}

_AXIS_NAMES = {
    "geographic": ("Longitude (degrees east)", "Latitude (degrees north)"),
    "plane": ("x (coordinate units)", "y (coordinate units)"),
    "scaling": ("First axis of the scaled distances (distance units)", "Second axis (distance units)"),
}
_BEND = 0.06  # of a hub link, so that it hides no spoke between the same places
_NAMED_ROWS = 50  # of the heat map


def network(places: Places, design: Profile | None, ax: Axes | None = None) -> Axes:
    """Draw a design's hubs and links, or the bare nodes."""
    points, flat = np.array(places.points), flattened(places.points, places.projection)
    width, height = np.ptp(flat, axis=0)
    tallest = 6.0 if len(points) <= 30 else 7.5
    inches = float(np.clip((FULL - 2.6) * height / width + 0.8, 3.0, tallest)) if width else tallest
    ax = canvas.prepare(ax, FULL, inches, left=0.75, top=0.36, grid=None)
    canvas.name_axes(ax, *_AXIS_NAMES[places.projection])
    _frame(ax, points, stretch=width / np.ptp(points[:, 0]) if width else 1.0)

    hubs = design.drawing.hubs if design else {}
    entries = _draw_links(ax, points, design.drawing) if design else {}
    volume = np.array(places.volume)
    diameters = (3.5 + 6.5 * np.sqrt(volume / (volume.max() or 1))) * (1 if len(points) <= 50 else 0.7)
    diameters[list(hubs)] = 13 if len(points) <= 50 else 10
    # Where every node may be a hub, marking the candidates says nothing.
    closed = set(places.candidates) - set(hubs) if len(places.candidates) < len(points) else set()
    kinds = (
        ("Open hub", list(hubs), _HUB),
        ("Candidate hub, closed" if design else "Candidate hub", sorted(closed), _CANDIDATE),
        ("Node, sized by its parcels", sorted(set(range(len(points))) - closed - set(hubs)), _NODE),
    )
    for name, nodes, style in kinds:
        if nodes:
            ax.scatter(points[nodes, 0], points[nodes, 1], s=diameters[nodes] ** 2, linewidths=0.9, **style)
            entries[name] = canvas.key(
                linestyle="",
                marker=style["marker"],
                markersize=7,
                mfc=style["facecolor"],
                mec=style["edgecolor"],
            )
    canvas.legend(ax, entries)

    order = sorted(range(len(points)), key=lambda node: (node not in hubs, -volume[node]))
    names = [shortened(places.names[node]) for node in order[:100]]
    size = FONT if len(points) <= 15 else FONT - 1 if len(points) <= 30 else FONT - 2
    ink = _ink(ax, points, design.drawing) if design else None
    unplaced = label_points(
        ax, points[order], names, diameters[order] / 2, bold=range(len(hubs)), size=size, ink=ink
    )
    if unnamed := unplaced + len(points) - len(names):
        note = f"No room to name {counted(unnamed, 'node')}"
        ax.annotate(note, (1, 0), (0, -31), "axes fraction", "offset points", ha="right", size=7, color=MUTED)
    return ax


def designs(content: Content, ax: Axes | None = None) -> Axes:
    """Draw each distinct design small, side by side. The panels share one pair of axes."""
    shown = content.compared
    flat = flattened(content.places.points, content.places.projection)
    flat = (flat - (flat.min(axis=0) + flat.max(axis=0)) / 2) / (np.ptp(flat, axis=0).max() or 1) * 0.84
    columns = len(shown) if len(shown) <= 4 else 4 if len(shown) in (7, 8) else 3
    rows, inches = math.ceil(len(shown) / columns), FULL / max(columns, 3)
    above = 0.62 / inches  # room for a panel's title, in widths of a panel
    pitch = np.ptp(flat[:, 1]) + above + 0.1
    ax = canvas.prepare(ax, FULL, rows * pitch * inches, left=0, right=0, top=0, bottom=0, grid=None)
    ax.set_axis_off()
    spare = (max(columns, 3) - columns) / 2
    ax.set(xlim=(-0.5 - spare, columns - 0.5 + spare), ylim=(-rows * pitch, 0), aspect="equal")
    for index, design in enumerate(shown):
        row, column = divmod(index, columns)
        points = flat + np.array([column, -row * pitch - above - flat[:, 1].max()])
        drawing = design.drawing
        _draw_links(ax, points, drawing.model_copy(update={"direct": drawing.direct[:THUMBNAIL_LINKS]}), 0.65)
        ax.scatter(points[:, 0], points[:, 1], s=14 if len(points) <= 50 else 6, linewidths=0.4, **_NODE)
        hubs = list(drawing.hubs)
        ax.scatter(points[hubs, 0], points[hubs, 1], s=48, linewidths=0.8, **_HUB)
        chosen = design is content.chosen
        built = f"{counted(len(drawing.hubs), 'hub')}, {counted(drawing.direct_count, 'direct link')}"
        lines: tuple[tuple[str, Style], ...] = (
            (design.label, {"fontweight": "bold", "color": canvas.BLUE if chosen else INK}),
            (built + (" (selected)" if chosen else ""), {"color": MUTED}),
        )
        for line, (text, style) in enumerate(lines):
            size = min(FONT - 0.5, (FONT - 0.5) * inches * 60 / canvas.text_width(text))
            ax.text(column, -row * pitch - above * (0.38 + 0.3 * line), text, ha="center", size=size, **style)
    return ax


def demand(content: Content, ax: Axes | None = None) -> Axes:
    """Draw the mean demand of each pair, with the busiest nodes first."""
    order = np.argsort(-np.array(content.places.volume), kind="stable")
    matrix = np.array(content.demand)[np.ix_(order, order)]
    named = range(0, len(order), math.ceil(len(order) / _NAMED_ROWS))
    names = [shortened(content.places.names[order[i]]) for i in named]
    side = float(np.clip(0.17 * len(names) + 1.8, 3.2, 6.6))
    margin = max(map(canvas.text_width, names)) / 72 + 0.4
    ax = canvas.prepare(ax, side + margin + 1.15, side, left=margin, right=1.15, bottom=margin, grid=None)
    # A few pairs usually dwarf the rest; the square root keeps the small ones apart.
    image = ax.imshow(
        np.ma.masked_equal(matrix, 0),
        cmap="YlGnBu",
        norm=PowerNorm(0.5, vmin=0, vmax=matrix.max() or 1),
        interpolation="none",
    )
    size = min(FONT - 0.5, 0.75 * min(canvas.size_in_points(ax)) / len(names))
    ax.set(xticks=[], yticks=[])
    for i, name in zip(named, names, strict=True):  # plain texts, at a fifth of the price of ticks
        style = {"size": size, "color": INK, **AS_TYPED}
        ax.text(-0.012, i, name, ha="right", va="center", transform=ax.get_yaxis_transform(), **style)
        style |= {"rotation": 90, "rotation_mode": "anchor"}
        ax.text(i, -0.012, name, ha="right", va="center", transform=ax.get_xaxis_transform(), **style)
    canvas.name_axes(ax, "Destination", "Origin")
    ax.xaxis.labelpad = ax.yaxis.labelpad = max(canvas.text_width(name, size) for name in names) + 12
    ax.spines[:].set_visible(False)
    canvas.colour_bar(ax, image, "Mean demand (parcels a day)")
    return ax


def _frame(ax: Axes, points: Floats, stretch: float) -> None:
    """Set limits that fill the axes, keep the map's shape and leave room for names at the edge."""
    room = np.array(canvas.size_in_points(ax))
    extent = np.ptp(points, axis=0) * (stretch, 1)
    per_point = (extent / np.maximum(room - (130, 56), 0.6 * room)).max() or 1 / room.max()
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, room * per_point / (stretch, 1) / 2
    ax.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    ax.set_aspect(1 / stretch)
    ax.ticklabel_format(useOffset=False)


def _draw_links(ax: Axes, points: Floats, drawing: Drawing, weight: float = 1.0) -> dict[str, Artist]:
    """Draw each kind of link as one broken line, and return the legend's entries."""
    shown = len(drawing.direct)
    cut = f", the busiest {shown / drawing.direct_pairs:.0%}" if shown < drawing.direct_pairs else ""
    kinds = (
        ("Hub link", drawing.hub_links, _HUB_LINK, 3.6 if len(drawing.hub_links) <= 10 else 2.2, 1.0),
        (
            "Spoke",
            drawing.spokes,
            _SPOKE,
            1.6 if len(drawing.spokes) <= 20 else 1.2,
            _opacity(drawing.spokes, 60),
        ),
        (f"Direct link{cut}", drawing.direct, _DIRECT, 0.9, _opacity(drawing.direct, 20)),
    )
    entries: dict[str, Artist] = {}
    for name, links, style, width, alpha in kinds:
        if links:
            ax.plot(
                *_broken_line(points, links, _BEND if style is _HUB_LINK else 0.0),
                linewidth=width * weight,
                alpha=alpha,
                **style,
            )
            entries[name] = canvas.key(linewidth=width, **style)
    return entries


def _opacity(links: Sequence[Link], few: int) -> float:
    """Fade links where there are more than a few, so that they do not bury the rest."""
    return float(np.clip(math.sqrt(few / (len(links) or 1)), 0.16, 1.0))


def _ink(ax: Axes, points: Floats, drawing: Drawing) -> Floats:
    """Return dots (x, y, weight) along the links, for the labels to keep off."""
    per_unit = np.array(canvas.size_in_points(ax)) / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    dots = [np.zeros((0, 3))]
    for links, bend, weight in (
        (drawing.hub_links, _BEND, 4.0),
        (drawing.spokes, 0.0, 1.5),
        (drawing.direct[:THUMBNAIL_LINKS], 0.0, 0.3),
    ):
        if links:
            along = _along(points, links, bend, 150)
            step = np.linalg.norm((along[:, 1] - along[:, 0]) * per_unit, axis=1)
            dots.append(np.column_stack([along.reshape(-1, 2), np.repeat(weight * step, 150)]))
    return np.vstack(dots)


def _broken_line(points: Floats, links: Sequence[Link], bend: float) -> Floats:
    along = _along(points, links, bend, 17 if bend else 2)
    return np.concatenate([along, np.full((len(links), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def _along(points: Floats, links: Sequence[Link], bend: float, count: int) -> Floats:
    """Return (link, count, 2) points along each link, which bows out by `bend` times its length."""
    start, end = points[np.array(links).T][:, :, None]
    way = np.linspace(0, 1, count)[:, None]
    return start + way * (end - start) + 4 * bend * way * (1 - way) * (end - start)[..., ::-1] * (-1, 1)
