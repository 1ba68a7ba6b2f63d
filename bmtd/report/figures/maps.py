"""The network on its map, and the demand between its nodes."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm

from bmtd.core.arrays import Floats
from bmtd.decision.numbers import counted, number
from bmtd.report.content import Content, Drawing, Link, Places, Profile
from bmtd.report.figures import canvas
from bmtd.report.figures.canvas import AS_TYPED, FONT, FULL, HALF, INK, MUTED, Style, shortened
from bmtd.report.figures.labels import label_points
from bmtd.report.geometry import flattened
from bmtd.report.profiles import THUMBNAIL_LINKS

_DIRECT: Style = {"color": canvas.GREEN, "linestyle": (0, (4, 2.5)), "zorder": 1.5}
_SPOKE: Style = {"color": canvas.BLUE, "solid_capstyle": "round", "zorder": 2}
_HUB_LINK: Style = {"color": canvas.VERMILION, "solid_capstyle": "round", "zorder": 3}
_HUB: Style = {"marker": "s", "facecolor": canvas.ORANGE, "edgecolor": INK, "zorder": 5}
_CANDIDATE: Style = {"marker": "s", "facecolor": "white", "edgecolor": INK, "zorder": 4}
_NODE: Style = {"marker": "o", "facecolor": INK, "edgecolor": "white", "zorder": 4}
_LATE: Style = {"facecolor": canvas.PURPLE, "edgecolor": "none", "alpha": 0.6, "zorder": 3.2}

_AXIS_NAMES = {
    "geographic": ("Longitude (degrees east)", "Latitude (degrees north)"),
    "plane": ("x (coordinate units)", "y (coordinate units)"),
    "scaling": ("First axis of the scaled distances (distance units)", "Second axis (distance units)"),
}
# Of a link's length. Links between the same places bow apart: so do two hubs' spokes to each other.
_BENDS = {"direct": 0.0, "spokes": 0.045, "hub_links": 0.12}
_NAMED_ROWS = 50  # of the heat map
_THINNEST, _THICKEST, _HALO = 0.5, 7.0, 34.0  # points: lanes, and the ring of the most late parcels


class _Scales(NamedTuple):
    """What the thickest lane and the largest ring stand for."""

    vehicles: int
    late: float

    @classmethod
    def of(cls, designs: Sequence[Profile]) -> "_Scales":
        counts = (count for each in designs for kind in (each.vehicles or {}).values() for count in kind)
        return cls(max(counts, default=0), max((max(each.late or [0]) for each in designs), default=0))


def network(
    content: Content, design: Profile | None, ax: Axes | None = None, *, narrow: bool = False
) -> Axes:
    """Draw a design's hubs and links, or the bare nodes. A `narrow` map has no axes, to leave it the room."""
    places = content.places
    points, flat = np.array(places.points), flattened(places.points, places.projection)
    width, height = np.ptp(flat, axis=0)
    # The plan and today's network stand side by side, so they share their scales and their margins.
    alike = [each for each in (design, content.chosen, content.today) if each]
    scales = _Scales.of(alike)
    across, spare = (HALF, 1.0) if narrow else (FULL, 2.6)
    tallest = 6.0 if len(points) <= 30 else 7.5
    inches = float(np.clip((across - spare) * height / width + 0.8, 3.0, tallest)) if width else tallest
    legends = [list(_keys(places, each, scales)) for each in (design, *alike)]
    top = 0.04 + max(canvas.legend_room(names, across - (0.1 if narrow else 0.9)) for names in legends)
    if narrow:
        ax = canvas.prepare(ax, HALF, inches, left=0.05, right=0.05, top=top, bottom=0.2, grid=None)
        ax.set_axis_off()
    else:
        ax = canvas.prepare(ax, FULL, inches, left=0.75, top=top, grid=None)
        canvas.name_axes(ax, *_AXIS_NAMES[places.projection])
    _frame(ax, points, width / np.ptp(points[:, 0]) if width else 1.0, 70 if narrow else 130)

    hubs, volume = design.drawing.hubs if design else {}, np.array(places.volume)
    if design:
        _draw_links(ax, points, design, scales.vehicles)
    diameters = (3.5 + 6.5 * np.sqrt(volume / (volume.max() or 1))) * (1 if len(points) <= 50 else 0.7)
    diameters[list(hubs)] = 13 if len(points) <= 50 else 10
    for _, nodes, style in _node_kinds(places, design):
        ax.scatter(points[nodes, 0], points[nodes, 1], s=diameters[nodes] ** 2, linewidths=0.9, **style)
    if design and design.late and (late := np.flatnonzero(design.late)).size:
        # Around the marker, so that the area that shows is in proportion to the parcels.
        areas = diameters[late] ** 2 + _HALO**2 * np.array(design.late)[late] / scales.late
        ax.scatter(points[late, 0], points[late, 1], s=areas, **_LATE)
    canvas.legend(ax, _keys(places, design, scales))

    order = sorted(range(len(points)), key=lambda node: (node not in hubs, -volume[node]))
    names = [shortened(places.names[node]) for node in order[:100]]
    size = FONT if len(points) <= 15 else FONT - 1 if len(points) <= 30 or narrow else FONT - 2
    ink = _ink(ax, points, design.drawing) if design else None
    unplaced = label_points(
        ax, points[order], names, diameters[order] / 2, bold=range(len(hubs)), size=size, ink=ink
    )
    if unnamed := unplaced + len(points) - len(names):
        note = f"No room to name {counted(unnamed, 'node')}"
        below = (0, -9 if narrow else -31)
        ax.annotate(note, (1, 0), below, "axes fraction", "offset points", ha="right", size=7, color=MUTED)
    return ax


def designs(content: Content, ax: Axes | None = None, *, narrow: bool = False) -> Axes:
    """Draw each distinct design small, side by side. The panels share one pair of axes."""
    shown = content.compared
    flat = flattened(content.places.points, content.places.projection)
    flat = (flat - (flat.min(axis=0) + flat.max(axis=0)) / 2) / (np.ptp(flat, axis=0).max() or 1) * 0.84
    columns = len(shown) if len(shown) <= 4 else 4 if len(shown) in (7, 8) else 3
    across, columns, fewest = (HALF, min(columns, 2), 2) if narrow else (FULL, columns, 3)
    rows, inches = math.ceil(len(shown) / columns), across / max(columns, fewest)
    most_vehicles = _Scales.of(shown).vehicles
    above = 0.62 / inches  # room for a panel's title, in widths of a panel
    pitch = np.ptp(flat[:, 1]) + above + 0.1
    ax = canvas.prepare(ax, across, rows * pitch * inches, left=0, right=0, top=0, bottom=0, grid=None)
    ax.set_axis_off()
    spare = (max(columns, fewest) - columns) / 2
    ax.set(xlim=(-0.5 - spare, columns - 0.5 + spare), ylim=(-rows * pitch, 0), aspect="equal")
    for index, design in enumerate(shown):
        row, column = divmod(index, columns)
        points = flat + np.array([column, -row * pitch - above - flat[:, 1].max()])
        drawing = design.drawing
        _draw_links(ax, points, design, most_vehicles, small=True)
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


def _frame(ax: Axes, points: Floats, stretch: float, margin: float) -> None:
    """Set limits that fill the axes, keep the map's shape and leave room for names at the edge."""
    room = np.array(canvas.size_in_points(ax))
    extent = np.ptp(points, axis=0) * (stretch, 1)
    per_point = (extent / np.maximum(room - (margin, 56), 0.6 * room)).max() or 1 / room.max()
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, room * per_point / (stretch, 1) / 2
    ax.set(xlim=(middle[0] - half[0], middle[0] + half[0]), ylim=(middle[1] - half[1], middle[1] + half[1]))
    ax.set_aspect(1 / stretch)
    ax.ticklabel_format(useOffset=False)


def _node_kinds(places: Places, design: Profile | None) -> Iterator[tuple[str, list[int], Style]]:
    hubs, count = set(design.drawing.hubs if design else ()), len(places.names)
    # Where every node may be a hub, marking the candidates says nothing.
    closed = set(places.candidates) - hubs if len(places.candidates) < count else set()
    for name, nodes, style in (
        ("Open hub", hubs, _HUB),
        ("Candidate hub, closed" if design else "Candidate hub", closed, _CANDIDATE),
        ("Node, sized by its parcels", set(range(count)) - closed - hubs, _NODE),
    ):
        if nodes:
            yield name, sorted(nodes), style


def _link_kinds(drawing: Drawing) -> Iterator[tuple[str, str, Style, float, float]]:
    """Yield the kinds that a drawing has: each one's name, its field, its style, width and opacity."""
    shown = len(drawing.direct)
    cut = f", the busiest {shown / drawing.direct_pairs:.0%}" if shown < drawing.direct_pairs else ""
    if drawing.hub_links:
        yield "Hub link", "hub_links", _HUB_LINK, 3.6 if len(drawing.hub_links) <= 10 else 2.2, 1.0
    if drawing.spokes:
        yield (
            "Spoke",
            "spokes",
            _SPOKE,
            1.6 if len(drawing.spokes) <= 20 else 1.2,
            _opacity(drawing.spokes, 60),
        )
    if drawing.direct:
        yield f"Direct link{cut}", "direct", _DIRECT, 0.9, _opacity(drawing.direct, 20)


def _keys(places: Places, design: Profile | None, scales: _Scales) -> dict[str, Artist]:
    """Return the entries of a map's legend."""
    entries: dict[str, Artist] = {}
    for name, _, style, width, _ in _link_kinds(design.drawing) if design else ():
        entries[name] = canvas.key(linewidth=1.6 if scales.vehicles else width, **style)
    for count in sorted({math.ceil(scales.vehicles / 5), scales.vehicles} - {0}):
        line: Style = {"linewidth": _lane_width(count, scales.vehicles), "solid_capstyle": "butt"}
        entries[f"{counted(count, 'vehicle')} a day"] = canvas.key(color=MUTED, **line)
    for name, _, style in _node_kinds(places, design):
        colours = {"mfc": style["facecolor"], "mec": style["edgecolor"]}
        entries[name] = canvas.key(linestyle="", marker=style["marker"], markersize=7, **colours)
    if design and any(design.late or ()):
        ring: Style = {
            "marker": "o",
            "markersize": _HALO / 3,
            "mfc": canvas.PURPLE,
            "mec": "none",
            "alpha": 0.6,
        }
        entries[f"{number(scales.late / 9, 2)} late parcels a day"] = canvas.key(linestyle="", **ring)
    return entries


def _lane_width(count: int, most: int) -> float:
    """The busiest lane is the thickest, unless all have so few vehicles that each would be a bar."""
    return _THINNEST + (_THICKEST - _THINNEST) * count / max(most, 10)


def _draw_links(ax: Axes, points: Floats, design: Profile, most_vehicles: int, small: bool = False) -> None:
    """Draw each kind of link as one broken line or, with vehicles, each link as wide as it has some."""
    weight = 0.65 if small else 1.0
    for _, kind, style, width, alpha in _link_kinds(design.drawing):
        kept = slice(THUMBNAIL_LINKS if small and kind == "direct" else None)
        curves = link_curves(points, kind, getattr(design.drawing, kind)[kept], 13 if _BENDS[kind] else 2)
        if design.vehicles is None:
            ax.plot(*_broken_line(curves), linewidth=width * weight, alpha=alpha, **style)
            continue
        lanes = LineCollection(
            list(curves),
            linewidths=[weight * _lane_width(count, most_vehicles) for count in design.vehicles[kind][kept]],
            alpha=min(alpha, 0.8),
            **{key: value for key, value in style.items() if key != "solid_capstyle"},
        )
        ax.add_collection(lanes, autolim=False)


def _opacity(links: Sequence[Link], few: int) -> float:
    """Fade links where there are more than a few, so that they do not bury the rest."""
    return float(np.clip(math.sqrt(few / (len(links) or 1)), 0.16, 1.0))


def _ink(ax: Axes, points: Floats, drawing: Drawing) -> Floats:
    """Return dots (x, y, weight) along the links, for the labels to keep off."""
    per_unit = np.array(canvas.size_in_points(ax)) / np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1)
    dots = [np.zeros((0, 3))]
    for kind, weight in (("hub_links", 4.0), ("spokes", 1.5), ("direct", 0.3)):
        if links := getattr(drawing, kind)[:THUMBNAIL_LINKS]:
            along = link_curves(points, kind, links, 150)
            step = np.linalg.norm((along[:, 1] - along[:, 0]) * per_unit, axis=1)
            dots.append(np.column_stack([along.reshape(-1, 2), np.repeat(weight * step, 150)]))
    return np.vstack(dots)


def _broken_line(curves: Floats) -> Floats:
    return np.concatenate([curves, np.full((len(curves), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def _sides(points: Floats, spokes: Sequence[Link]) -> Floats:
    """Return ±1 for each spoke, so that it bows away from the one that leaves its hub closest to it."""
    nodes, hubs = np.array(spokes).T
    angle = np.arctan2(*(points[nodes] - points[hubs]).T[::-1])
    apart = (angle - angle[:, None] + np.pi) % (2 * np.pi) - np.pi
    apart += 1e-9 * (nodes - nodes[:, None])  # for those in one line
    apart[(hubs != hubs[:, None]) | (nodes == nodes[:, None])] = np.inf
    sides = np.sign(apart[np.arange(len(nodes)), np.abs(apart).argmin(axis=1)])
    return np.where([(hub, node) in spokes for node, hub in spokes], 1.0, sides)


def link_curves(points: Floats, kind: str, links: Sequence[Link], count: int) -> Floats:
    """Return (link, count, 2) points along each link of one of a drawing's lists."""
    start, end = points[np.array(links, dtype=np.int64).reshape(-1, 2).T][:, :, None]
    way = np.linspace(0, 1, count)[:, None]
    bend = _BENDS[kind] * (_sides(points, links)[:, None, None] if kind == "spokes" and links else 1.0)
    return start + way * (end - start) + 4 * bend * way * (1 - way) * (end - start)[..., ::-1] * (-1, 1)
