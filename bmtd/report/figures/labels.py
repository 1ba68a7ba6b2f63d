"""Labels for points that overlap neither each other nor the points."""

from collections.abc import Callable, Collection, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bmtd.core.arrays import Floats
from bmtd.report.figures.canvas import AS_TYPED, FONT, INK, size_in_points, text_width

_ANGLES = np.radians([0, 180, 90, 270, 40, 140, 320, 220, 20, 160, 340, 200, 65, 115, 295, 245])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_REACHES = (1.0, 11.0, 22.0, 36.0)  # points from the marker's edge; all but the first get a leader line
_FEW, _TRIES, _FAIR_PRICE = 40, 6, 24.0
_CELL = 3.0  # points
_BACKING = {"boxstyle": "square,pad=0.08", "facecolor": "white", "edgecolor": "none", "alpha": 0.8}


def label_points(
    ax: Axes,
    points: Floats,
    names: Sequence[str],
    radii: Floats,
    *,
    bold: Collection[int] = (),
    size: float = FONT - 0.5,
    ink: Floats | None = None,
) -> int:
    """Name the points, the first with priority, and return how many found no room.

    The axes' limits must be final. `radii` are the markers', in points. Points beyond the names are only
    avoided. `ink` has rows (x, y, weight) for what else is drawn: labels cover as little of it as they can.
    """
    room = np.array(size_in_points(ax))
    low, high = np.array([ax.get_xlim(), ax.get_ylim()]).T
    per_point = (high - low) / room
    centres = (points - low) / per_point
    sizes = [
        (text_width(name, size) * (1.16 if i in bold else 1.0) + 3, 1.25 * size * (name.count("\n") + 1) + 1)
        for i, name in enumerate(names)
    ]
    marks = np.zeros((0, 3)) if ink is None else ink
    edges = [np.arange(0, side + _CELL, _CELL) for side in room]
    cells, _ = np.histogramdd((marks[:, :2] - low) / per_point, edges, weights=marks[:, 2])
    inked = np.pad(cells.cumsum(0).cumsum(1), (1, 0))
    boxes = _arrange(partial(_place, centres, radii, np.array(sizes), room, inked), len(names))
    leaders = []
    for i, box in boxes.items():
        nearest = np.clip(centres[i], box[:2], box[2:])
        if np.hypot(*(nearest - centres[i])) > 1.42 * radii[i] + _REACHES[1] / 3:
            leaders.append([points[i], low + nearest * per_point])
        # Anchored at the side that faces its point, a label stays close to it in a narrower font too.
        side = 0 if box[0] > centres[i, 0] else 2 if box[2] < centres[i, 0] else 1
        anchor = np.array([np.linspace(box[0] + 1.5, box[2] - 1.5, 3)[side], (box[1] + box[3]) / 2])
        x, y = low + anchor * per_point
        ax.text(
            x,
            y,
            names[i],
            ha=("left", "center", "right")[side],
            va="center",
            fontsize=size,
            fontweight="bold" if i in bold else "normal",
            color=INK,
            bbox=_BACKING,
            zorder=6,
            **AS_TYPED,
        )
    ax.add_collection(LineCollection(leaders, colors=INK, linewidths=0.6, zorder=3.5), autolim=False)
    return len(names) - len(boxes)


def _arrange(place: Callable[[list[int]], tuple[dict[int, Floats], Floats]], count: int) -> dict[int, Floats]:
    """Place the labels in order. While one fares badly, and they are few, try again with that one first."""
    order, tries = list(range(count)), []
    for _ in range(_TRIES if count <= _FEW else 1):
        boxes, prices = place(order)
        tries.append(((prices**2).sum(), boxes))
        if prices.max() < _FAIR_PRICE:
            break
        order.insert(0, order.pop(order.index(int(prices.argmax()))))
    return min(tries, key=lambda each: each[0])[1]


def _place(
    centres: Floats, radii: Floats, sizes: Floats, room: Floats, inked: Floats, order: list[int]
) -> tuple[dict[int, Floats], Floats]:
    """Return a box (left, bottom, right, top) for each label that fits, and how badly each one fares.

    `inked` is a summed-area table of the ink, by cell.
    """
    reach = np.repeat(_REACHES, len(_DIRECTIONS))
    directions = np.tile(_DIRECTIONS, (len(_REACHES), 1))
    # On the square around the marker, so that a label at a corner clears the marker's box as well.
    outward = directions / np.abs(directions).max(axis=1, keepdims=True)
    taken = np.hstack(
        [centres - radii[:, None], centres + radii[:, None]]
    )  # markers, then labels and leaders
    placed, prices = {}, np.full(len(sizes), 10 * _FAIR_PRICE)
    for i in order:
        size = sizes[i]
        middles = centres[i] + outward * (radii[i] + size / 2) + directions * reach[:, None]
        boxes = np.hstack([middles - size / 2, middles + size / 2])
        gaps = _clearance(boxes, taken)
        free = (boxes[:, :2] >= 0).all(axis=1) & (boxes[:, 2:] <= room).all(axis=1) & (gaps.min(axis=1) > 0)
        if not free.any():
            continue
        # A good place is near, hides little, could not be taken for another point's, and has a clear leader.
        x0, y0, x1, y1 = np.clip((boxes / _CELL).round().astype(int), 0, np.tile(inked.shape, 2) - 1).T
        hidden = np.abs(inked[x1, y1] - inked[x0, y1] - inked[x1, y0] + inked[x0, y0])
        rival = np.delete(gaps[:, : len(centres)], i, axis=1).min(axis=1, initial=np.inf)
        doubt = np.clip(gaps[:, i] + 3 - rival, 0, 8)
        way = np.clip(centres[i], boxes[:, :2], boxes[:, 2:]) - centres[i]
        leaders = np.tile(
            centres[i] + np.array([0.3, 0.55, 0.8])[:, None, None] * way, 2
        )  # as boxes of no size
        near = taken[(gaps.min(axis=0) < _REACHES[-1]) & (np.arange(len(taken)) != i)]
        blocked = (_clearance(leaders.reshape(-1, 4), near) < 0).any(axis=1).reshape(3, -1).any(axis=0)
        price = 1.3 * reach + 3 * np.abs(directions.prod(axis=1))  # beside or above reads best
        price += 1.4 * np.sqrt(hidden) + 4 * doubt + 30 * (blocked & (reach > _REACHES[0]))
        best = np.where(free, price, np.inf).argmin()
        placed[i], prices[i] = boxes[best], price[best]
        taken = np.vstack([taken, boxes[best], *(leaders[:, best] if reach[best] > _REACHES[0] else ())])
    return placed, prices


def _clearance(boxes: Floats, others: Floats) -> Floats:
    """Return the gap between each box and each other box, negative where they overlap."""
    gaps = np.maximum(others[:, :2] - boxes[:, None, 2:], boxes[:, None, :2] - others[:, 2:])
    return np.maximum(gaps[..., 0], gaps[..., 1])
